"""`read`: tables as they were saved, as `Trajectories`."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from sanode.checks import Array, one_of, positive
from sanode.data.cleaning import clean_run
from sanode.data.phrases import listed, option, quoted
from sanode.data.trajectories import Trajectories, state_names
from sanode.errors import InputError
from sanode.tables.layout import Layout, Request, lay_out
from sanode.tables.sources import load_table
from sanode.tables.stamps import Stamps, spelled_moment
from sanode.text import printable


def read(
    path: Any,
    time: str | int | None = None,
    columns: Sequence[str | int] | str | int | None = None,
    run: str | int | None = None,
    dt: float | None = None,
    *,
    decimal: str | None = None,
    day_first: bool | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> Trajectories:
    """Read samples from a text table, .xlsx, .npy or .npz. The result's `notes` say what was done.

    Columns are given by name or by their index in the file, counted from 0.

    Args:
        path: A file, "-" for standard input, a DataFrame, or a list of these for several runs.
        time: The column of time. By default it is found by its name or by being monotone.
        columns: The states. By default, every other column of numbers that is not constant.
        run: The column that tells runs apart.
        dt: The step between rows, for a table without time.
        decimal: "." or ",", where numbers such as 1,234 leave it open.
        day_first: Whether 01/02/2024 is in February, where the dates leave it open.
        encoding: The encoding of a text file, where the guess spoils its names.
        sheet: The sheet of a workbook, where several hold numbers.

    Raises:
        InputError: The table is faulty or ambiguous. The message names the cause and the cure.
    """
    if dt is not None:
        dt = positive(option("dt"), dt)
        if time is not None:
            raise InputError(f"Give {option('time')} or {option('dt')}, not both.")
    if decimal is not None:
        one_of(option("decimal"), decimal, (".", ","))
    wanted = None if columns is None else _as_list(columns)
    if wanted == []:
        raise InputError(f"{option('columns')} is empty. Name at least one column.")
    sources = (
        list(path)
        if isinstance(path, list | tuple | Iterator) and not hasattr(path, "read")
        else [path]
    )
    if not sources:
        raise InputError("The list of files is empty. Name at least one.")

    request = Request(time, wanted, run, dt, day_first)
    titles = [_title(source, index, len(sources)) for index, source in enumerate(sources)]
    layouts = []
    for source, title in zip(sources, titles, strict=True):
        with _blaming(title):
            table = load_table(source, decimal=decimal, encoding=encoding, sheet=sheet)
            layouts.append(lay_out(table, request))
    return _combine(layouts, titles, keep_constants=wanted is not None)


def _as_list(columns: object) -> list[object]:
    return (
        list(columns)
        if isinstance(columns, Iterable) and not isinstance(columns, str)
        else [columns]
    )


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
        raise InputError(f"{prefix}The table does not fit in memory. Thin it out.") from None


def _combine(layouts: list[Layout], titles: list[str], keep_constants: bool) -> Trajectories:
    notes: list[str] = []
    several = len(layouts) > 1
    for layout, title in zip(layouts, titles, strict=True):
        shared = [note for note in layout.notes if all(note in other.notes for other in layouts)]
        notes += [note if note in shared else f"{title}: {note}" for note in layout.notes]
    states = _matched_states(layouts, titles, notes)
    if not keep_constants:
        _set_aside_constants(states, notes, titles[0])
    names = list(states[0])
    with _blaming(titles[0]):
        state_names(names, len(names))

    runs = []
    clocks = _on_one_clock(layouts, notes)
    for layout, title, t, columns in zip(layouts, titles, clocks, states, strict=True):
        x = np.column_stack(list(columns.values()))
        for index, rows in enumerate(layout.runs.rows):
            label = f"run {quoted(layout.runs.labels[index])}" if layout.runs.labels else ""
            where = ", ".join(part for part in (title, label) if part)
            with _blaming(where):
                run = clean_run(
                    t[rows], x[rows], [layout.time_name, *names], layout.table.rows[rows]
                )
            prefix = f"In {where if several else label}: " if several or label else ""
            notes += [prefix + change for change in run.notes]
            if len(run.t) < 2:
                notes.append(f"{prefix}Fewer than 2 complete samples are too few for a run.")
            else:
                runs.append(run)
    if not runs:
        with _blaming(titles[0]):
            raise InputError(f"No run is left. {' '.join(notes[-3:])} Give a longer record.")
    return Trajectories._of_runs(runs, names, layouts[0].time_name, dict.fromkeys(notes))


def _matched_states(
    layouts: list[Layout], titles: list[str], notes: list[str]
) -> list[dict[str, Array]]:
    """Each table's states in the order of the first."""
    names = list(layouts[0].states)
    for layout, title in zip(layouts, titles, strict=True):
        if set(layout.states) != set(names):
            raise InputError(
                f"{title} has the states {listed(map(quoted, layout.states))}, but {titles[0]} has "
                f"{listed(map(quoted, names))}. Give the runs the same column names, or choose "
                f"common ones with {option('columns')}."
            )
        if layout.time_name != layouts[0].time_name:
            notes.append(
                f"{title}: time is called {quoted(layout.time_name)}, and was taken to have the "
                f"unit of {quoted(layouts[0].time_name)}."
            )
    return [{name: layout.states[name] for name in names} for layout in layouts]


def _set_aside_constants(states: list[dict[str, Array]], notes: list[str], title: str) -> None:
    for name in list(states[0]):
        values = np.concatenate([columns[name] for columns in states])
        values = values[~np.isnan(values)]
        if len(values) > 1 and np.isfinite(values[0]) and np.all(values == values[0]):
            notes.append(f"Set aside column {quoted(name)}, which is constant at {values[0]:.12g}.")
            for columns in states:
                del columns[name]
    if not states[0]:
        with _blaming(title):
            raise InputError("Every state is constant. Give a record in which something changes.")


def _on_one_clock(layouts: list[Layout], notes: list[str]) -> list[Array]:
    """Each table's times as floats. Dates count from the earliest in any of them."""
    clocks = [layout.time for layout in layouts]
    stamps = [clock for clock in clocks if isinstance(clock, Stamps)]
    kinds = {clock.kind if isinstance(clock, Stamps) else "count" for clock in clocks}
    if len(kinds) > 1:
        raise InputError("Some tables give time as dates, or as clock times, and others do not.")
    origin = 0
    if stamps and kinds != {"clock"}:
        origin = min(clock.earliest() for clock in stamps)
        dated = kinds == {"date"}
        notes.append(
            f"Time is in seconds since {spelled_moment(origin)}."
            if dated
            else f"Time counts from {origin}, since a float cannot hold all its digits."
        )
    elif stamps:
        notes.append("Time is in seconds since 0:00.")
    notes += [note for clock in stamps for note in clock.notes]
    return [c.since(origin) if isinstance(c, Stamps) else c - origin for c in clocks]
