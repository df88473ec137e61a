"""`read`: tables as they were saved, as `Trajectories`."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from sanode.checks import one_of, positive
from sanode.data.cleaning import Run, clean_run
from sanode.data.conversion import Origin
from sanode.data.phrases import listed, option, quoted
from sanode.data.signals import InputTable
from sanode.data.trajectories import Trajectories, state_names
from sanode.errors import InputError
from sanode.tables.names import SECONDS, unit_of
from sanode.tables.roles.layout import Layout, lay_out
from sanode.tables.roles.parts import Part, merged, parameter_notes, summary_notes
from sanode.tables.sources import load_tables
from sanode.tables.stamps import Stamps
from sanode.tables.steps import level_of
from sanode.tables.table import Request
from sanode.text import printable

_LAYOUTS = ("wide", "long", "transposed", "runs", "channels")


def read(
    path: Any,
    time: str | int | None = None,
    columns: Sequence[str | int] | str | int | None = None,
    run: str | int | None = None,
    dt: float | None = None,
    *,
    inputs: Sequence[str | int] | str | int | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    layout: str | None = None,
    time_format: str | None = None,
) -> Trajectories:
    """Read samples from text, .xlsx, NumPy, MATLAB, HDF5 or Parquet. `notes` say what was done.

    Columns are given by name or by their index in the file, counted from 0.

    Args:
        path: A file, "-" for standard input, a DataFrame, or a list of these for several runs.
        time: The column of time. By default it is found by its name or by being monotonic.
        columns: The states. By default, every other column of numbers that is not constant.
        run: The column of run labels.
        dt: The step between rows, for a table without time.
        inputs: The columns that drive the system. A parameter is an input that is constant
            within each run.
        decimal: "." or ",", where numbers such as 1,234 are ambiguous.
        day_first: Whether 01/02/2024 is in February, where the dates are ambiguous.
        encoding: The encoding of a text file, where it is detected wrongly.
        sheet: The sheet of a workbook, where several hold numbers, or one array or group.
        layout: Where the shape is ambiguous: "wide" for one sample per row, "long" for one value
            per row, "transposed" for one variable per row, and "runs" or "channels" for groups
            side by side, or along the last axis of an array that has its samples first.
        time_format: How times are written, as in `strptime`, or "number" for plain numbers.

    Raises:
        InputError: The table is faulty or ambiguous. The message names the cause and the cure.
    """
    wanted = None if columns is None else _as_list(columns)
    drivers = [] if inputs is None else _as_list(inputs)
    request = Request(
        time, wanted, run, dt, decimal, day_first, encoding, sheet, layout, time_format, drivers
    )
    return _combine(*_laid_out(path, request), keep_constants=wanted is not None)


def read_columns(path: Any, names: Sequence[str], **options: Any) -> Trajectories:
    """As `read`, for a model with these columns. Any of them may be constant."""
    layouts, titles = _laid_out(path, Request(**options))
    if options.get("columns") is None and all(set(names) <= set(own.names) for own in layouts):
        layouts = [replace(layout, names=list(names)) for layout in layouts]
    keep = options.get("columns") is not None or len(layouts[0].names) == len(names)
    return _combine(layouts, titles, keep_constants=keep)


def read_inputs(path: Any, names: Sequence[str], **options: Any) -> InputTable:
    """These columns of one table, as inputs. The options are those of `read`."""
    (layout,), (title,) = _laid_out(path, replace(Request(**options), columns=[*names]))
    with _blaming(title):
        if (runs := len({part.run for part in layout.parts})) > 1:
            raise InputError(f"It has {runs} runs of inputs. Give one.")
        origin = _origin(layout.parts, [])
        t, u = _cleaned(layout.parts, origin, layout.time_name, [], layout.names).measured
        if len(t) < 2:
            raise InputError("It needs inputs at 2 or more times. Give more rows.")
    return InputTable(t, u, origin)


def _laid_out(path: Any, request: Request) -> tuple[list[Layout], list[str]]:
    """The runs of each table, and its title in messages."""
    dt, decimal, layout, form = request.dt, request.decimal, request.layout, request.time_format
    request = replace(request, inputs=list(request.inputs or []))
    if dt is not None:
        request = replace(request, dt=positive(option("dt"), dt))
        if request.time is not None:
            raise InputError(f"Give {option('time')} or {option('dt')}, not both.")
    if decimal is not None:
        one_of(option("decimal"), decimal, (".", ","))
    if layout is not None:
        one_of(option("layout"), layout, _LAYOUTS)
    if form is not None and (dt is not None or not re.search("%|^number$", str(form))):
        raise InputError(
            f"{option('time_format')} takes a format such as '%H%M%S', or 'number', and does not "
            f"go with {option('dt')}."
        )
    if request.columns == []:
        raise InputError(f"{option('columns')} is empty. Name at least one column.")
    several = isinstance(path, list | tuple | Iterator) and not hasattr(path, "read")
    if not (sources := list(path) if several else [path]):
        raise InputError("The list of files is empty. Name at least one.")

    titles = [_title(source, index, len(sources)) for index, source in enumerate(sources)]
    layouts = []
    for source, title in zip(sources, titles, strict=True):
        with _blaming(title):
            layouts.append(lay_out(load_tables(source, request), request))
    return layouts, titles


def _as_list(items: object) -> list[object]:
    return list(items) if isinstance(items, Iterable) and not isinstance(items, str) else [items]


def _title(source: object, index: int, count: int) -> str:
    if isinstance(source, str | os.PathLike):
        return "Standard input" if source == "-" else printable(str(source))
    return f"Table {index}" if count > 1 else ""


@contextmanager
def _blaming(title: str) -> Iterator[None]:
    prefix = f"{title}: " if title else ""
    try:
        yield
    except InputError as error:
        raise InputError(f"{prefix}{error}") from None
    except MemoryError:
        raise InputError(f"{prefix}The table does not fit in memory. Save fewer rows.") from None


def _combine(layouts: list[Layout], titles: list[str], keep_constants: bool) -> Trajectories:
    notes: list[str] = []
    several = len(layouts) > 1
    shared = set.intersection(*(set(layout.notes) for layout in layouts))
    for layout, title in zip(layouts, titles, strict=True):
        notes += [note if note in shared else f"{title}: {note}" for note in layout.notes]
    names, inputs = _matched_names(layouts, titles, notes), layouts[0].inputs
    parts = [part for layout in layouts for part in layout.parts]
    with _blaming(titles[0]):
        names = names if keep_constants else _without_constants(names, parts, notes)
        state_names(names, len(names))

    runs, kept = [], []
    origin = _origin(parts, notes)
    for layout, title in zip(layouts, titles, strict=True):
        by_run: dict[tuple[str, ...], list[Part]] = {}
        for part in layout.parts:
            by_run.setdefault(part.run, []).append(part)
        for key, members in by_run.items():
            label = f"run {quoted(', '.join(key))}" if key else ""
            where = ", ".join(part for part in (title, label) if part)
            prefix = f"In {where if several else label}: " if several or label else ""
            if absent := [n for n in names if not any(n in part.states for part in members)]:
                notes.append(f"{prefix}Dropped the run, which lacks {listed(map(quoted, absent))}.")
                continue
            with _blaming(where):
                run = _cleaned(members, origin, layout.time_name, names, inputs)
            notes += [prefix + change for change in run.notes]
            if len(run.t) < 2:
                notes.append(f"{prefix}Dropped the run, which has fewer than 2 complete samples.")
            else:
                runs.append(run)
                kept.append(members)
    if not runs:
        with _blaming(titles[0]):
            raise InputError(
                f"No run is left. {' '.join(notes[-3:])} Give a longer record, or choose states "
                f"that it has with {option('columns')}."
            )
    notes += parameter_notes(kept, inputs)
    notes += [] if keep_constants else summary_notes(runs[0].x, names)
    return Trajectories._of_runs(
        runs, names + inputs, layouts[0].time_name, dict.fromkeys(notes), len(inputs), origin
    )


def _cleaned(
    parts: list[Part], origin: Origin | None, time_name: str, states: list[str], inputs: list[str]
) -> Run:
    names = states + inputs
    clocks = [part.time for part in parts]
    zero = origin.whole if origin else 0
    times = [c.since(zero) if isinstance(c, Stamps) else c - zero for c in clocks]
    t, x, rows = merged(parts, times, names, time_name)
    unit = SECONDS.get((unit_of(time_name) or time_name).lower())
    # Numbers beyond a billion are seconds since 1970.
    resolutions = [1.0] if unit == 1 or np.any(t[:1] > 1e9) else []
    if isinstance(clocks[0], Stamps):
        resolutions = [1.0, 60.0]
    return clean_run(t, x, [time_name, *names], rows, resolutions, len(inputs))


def _matched_names(layouts: list[Layout], titles: list[str], notes: list[str]) -> list[str]:
    """The states of the first table, which all must have."""
    names = layouts[0].names
    for layout, title in zip(layouts, titles, strict=True):
        for kind, argument, own, first in (
            ("inputs", "inputs", layout.inputs, layouts[0].inputs),
            ("states", "columns", layout.names, names),
        ):
            if set(own) != set(first):
                raise InputError(
                    f"{title} has the {kind} {listed(map(quoted, own))}, but {titles[0]} has "
                    f"{listed(map(quoted, first))}. Give the runs the same column names, or "
                    f"choose common ones with {option(argument)}."
                )
        if layout.time_name != layouts[0].time_name:
            notes.append(
                f"{title}: time is called {quoted(layout.time_name)}, and was taken to have the "
                f"unit of {quoted(layouts[0].time_name)}."
            )
    return names


def _without_constants(names: list[str], parts: list[Part], notes: list[str]) -> list[str]:
    varying = []
    for name in names:
        values = np.concatenate([part.states[name] for part in parts if name in part.states])
        if np.isfinite(level := level_of(values)) and np.sum(values == level) > 1:
            notes.append(f"Ignored column {quoted(name)}, which is constant at {level:.12g}.")
        else:
            varying.append(name)
    if not varying:
        raise InputError("Every state is constant. Give a record in which something changes.")
    return varying


def _origin(parts: list[Part], notes: list[str]) -> Origin | None:
    """What time counts from. Dates count from the earliest in any table."""
    clocks = [part.time for part in parts]
    stamps = [clock for clock in clocks if isinstance(clock, Stamps)]
    kinds = {clock.kind if isinstance(clock, Stamps) else "count" for clock in clocks}
    if len(kinds) > 1:
        raise InputError("Some tables give time as dates, or as clock times, and others do not.")
    origin = None
    if stamps and kinds != {"clock"}:
        origin = Origin(min(clock.earliest() for clock in stamps), dated=kinds == {"date"})
        exact = f"Time counts from {origin}, since double precision cannot hold all its digits."
        notes.append(f"Time is in seconds since {origin}." if origin.dated else exact)
    elif stamps:
        notes.append("Time is in seconds since 0:00.")
    notes += [note for clock in stamps for note in clock.notes]
    return origin
