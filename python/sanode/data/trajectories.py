"""`Trajectories`: one or more runs of samples, checked once and never changed."""

import copy
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any

import numpy as np

from sanode.checks import Array
from sanode.data.cleaning import Rows, Run, clean_run
from sanode.data.conversion import Origin, as_times, as_values, earliest, offset
from sanode.data.phrases import counted, listed, quoted
from sanode.data.progression import filled
from sanode.data.signals import shifted, warn_of_gaps
from sanode.errors import InputError
from sanode.limits import MAX_COLUMNS
from sanode.text import Summarized, summary

_SHAPES = "Give x as (n,), (n, d) or (runs, n, d), or as a list of runs with a list of t."
_NOTES_SHOWN = 12


class Trajectories(Summarized):
    """Samples of one system: run `i` has the states `x[i]`, (n, d), at the times `t[i]`, (n,).

    `x` may be (n,), (n, d) or (runs, n, d), or a list of runs with a list of `t`. Arrays, lists,
    tensors and DataFrames serve alike. Rows with NaN are dropped, or filled in where most rows have
    one. Backward time is reversed and replicates are averaged, each with a sentence in `notes`.
    Durations become seconds, and dates seconds since the earliest. The arrays are read-only copies.

    `inputs` drive the system, and are shaped like `x` with columns of their own: run `i` has
    `inputs[i]`, (n, m). A parameter is an input that stays constant in each run.
    """

    t: tuple[Array, ...]
    x: tuple[Array, ...]
    inputs: tuple[Array, ...]
    names: tuple[str, ...]
    input_names: tuple[str, ...]
    time_name: str
    notes: tuple[str, ...]
    # Internal: each run's times and states as recorded, with NaN in the cells that were not.
    measured: tuple[tuple[Array, Array], ...]
    # Internal: each run's times and inputs, in the rows that have no state too.
    signals: tuple[tuple[Array, Array], ...]
    # Internal: what time counts from, unless it was given as plain numbers.
    origin: Origin | None = None

    def __init__(
        self,
        t: Any,
        x: Any,
        names: Sequence[str] | None = None,
        *,
        inputs: Any = None,
        input_names: Sequence[str] | None = None,
        time_name: str = "t",
        notes: Iterable[str] = (),
    ) -> None:
        remarks = list(notes)
        runs, self.origin = split_runs(t, x), earliest(t if _holds_runs(t) else [t])
        if self.origin is not None:
            remarks.append(f"Time is in seconds since {self.origin}.")
        self.names = state_names(_labels(x) if names is None else names, runs[0][1].shape[1])
        self.time_name, self.input_names = str(time_name), ()
        if inputs is not None:
            runs = _with_inputs(runs, t, inputs)
            count = runs[0][1].shape[1] - self.dim
            given = _labels(inputs) if input_names is None else input_names
            self.input_names = _input_names(given, count, self.names)
        elif input_names is not None and _as_names(input_names):
            raise InputError("There are input_names, but no inputs. Give inputs too.")

        names = (self.time_name, *self.names, *self.input_names)
        cleaned = []
        for index, (run_t, run_x) in enumerate(runs):
            prefix = f"Run {index}: " if len(runs) > 1 else ""
            try:
                rows = Rows(np.arange(len(run_t)))
                run = clean_run(run_t, run_x, names, rows, inputs=len(self.input_names))
            except InputError as error:
                raise InputError(f"{prefix}{error}") from None
            if len(run.t) < 2:
                raise InputError(
                    f"{prefix}A run needs complete samples at 2 or more times, not {len(run.t)}."
                )
            remarks += [prefix + change for change in run.notes]
            cleaned.append(run)
        self._hold(cleaned, remarks)

    @classmethod
    def _of_runs(
        cls,
        runs: Sequence[Run],
        names: Sequence[str],
        time_name: str,
        notes: Iterable[str],
        inputs: int = 0,
        origin: Origin | None = None,
    ) -> "Trajectories":
        """For the reader, which cleans the runs itself so that its notes can name lines.

        The last `inputs` columns are inputs.
        """
        data, dim = cls.__new__(cls), len(names) - inputs
        data.names, data.time_name = state_names(names[:dim], dim), time_name
        data.input_names = _input_names(names[dim:], inputs, data.names)
        data.origin = origin
        data._hold(runs, notes)
        return data

    def _hold(self, runs: Sequence[Run], notes: Iterable[str]) -> None:
        self.notes, dim = tuple(notes), self.dim
        self.t = tuple(_frozen(run.t) for run in runs)
        self.x = tuple(_frozen(run.x[:, :dim]) for run in runs)
        self.inputs = tuple(_frozen(run.x[:, dim:]) for run in runs)
        measured = list(zip(self.t, self.x, strict=True))
        signals = list(zip(self.t, self.inputs, strict=True))
        for i, run in enumerate(runs):
            t, cells = run.measured
            if cells is not run.x:
                seen = ~np.isnan(cells[:, :dim]).all(axis=1)
                measured[i] = _frozen(t[seen]), _frozen(cells[seen, :dim])
                signals[i] = _frozen(t), _frozen(filled(t, cells[:, dim:]))
        self.measured, self.signals = tuple(measured), tuple(signals)
        warn_of_gaps(np.concatenate([run.measured[1][:, dim:] for run in runs]), self.input_names)

    def _counted_from(self, origin: Origin | None) -> "Trajectories":
        """The same runs with their times from another origin, if both are known."""
        if not (shift := offset(self.origin, origin)):
            return self
        data = copy.copy(self)
        data.origin, data.t = origin, tuple(_frozen(t + shift) for t in self.t)
        data.measured = tuple((_frozen(t + shift), x) for t, x in self.measured)
        data.signals = tuple((_frozen(shifted(t, shift)), u) for t, u in self.signals)
        return data

    def _with_columns(self, names: Sequence[str]) -> "Trajectories":
        """These of its columns, in this order."""
        places = {name: j for j, name in enumerate(self.names)}
        data, order = copy.copy(self), [places[name] for name in names]
        data.names, data.x = tuple(names), tuple(_frozen(x[:, order]) for x in self.x)
        kept = [(t, x, ~np.isnan(x[:, order]).all(axis=1)) for t, x in self.measured]
        data.measured = tuple((_frozen(t[rows]), _frozen(x[rows][:, order])) for t, x, rows in kept)
        return data

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A copy of an array is writable, and a pickle may be older than some of the members.
        t, none = state["t"], tuple(x[:, :0] for x in state["x"])
        self.measured = tuple(zip(t, state["x"], strict=True))
        self.inputs, self.input_names, self.signals = none, (), tuple(zip(t, none, strict=True))
        vars(self).update(state)
        for array in chain(self.t, self.x, self.inputs, *self.measured, *self.signals):
            array.flags.writeable = False

    @property
    def dim(self) -> int:
        """The number of state components."""
        return len(self.names)

    def __len__(self) -> int:
        return len(self.t)

    def __str__(self) -> str:
        lengths = [len(t) for t in self.t]
        fewest, most = min(lengths), max(lengths)
        each = f"{most}" if fewest == most else f"{fewest} to {most}"
        start, end = min(t[0] for t in self.t), max(t[-1] for t in self.t)
        steps = np.concatenate([np.diff(t) for t in self.t])
        step = f"step {np.median(steps):.6g}"
        if np.ptp(steps) > 0.01 * steps.max():
            step = f"steps of {steps.min():.3g} to {steps.max():.3g}"
        rows = [
            ("rows", str(sum(lengths))),
            ("time", f"{self.time_name}, from {start:.12g} to {end:.12g}, {step}"),
            ("states", listed(self.names, 20)),
            *[("inputs", listed(self.input_names, 20))] * bool(self.input_names),
            ("runs", "1" if len(self) == 1 else f"{len(self)}, of {each} rows"),
            *(("note", note) for note in self.notes[:_NOTES_SHOWN]),
        ]
        if len(self.notes) > _NOTES_SHOWN:
            rows.append(("", f"and {counted(len(self.notes) - _NOTES_SHOWN, 'more note')}"))
        return summary("Trajectories", rows)


def split_runs(t: Any, x: Any) -> list[tuple[Array, Array]]:
    """Every accepted shape of `t` and `x` as pairs of (n,) and (n, d), with no check of values."""
    if _holds_runs(t):
        if not hasattr(x, "__len__") or len(x) != len(t):
            raise InputError(f"t holds {counted(len(t), 'run')}, but x does not. {_SHAPES}")
        origin = earliest(t)
        pairs = [(_times(a, origin), _states(b)) for a, b in zip(t, x, strict=True)]
    else:
        times = _times(t, None)
        if isinstance(x, list | tuple) and len(x) and len(getattr(x[0], "shape", ())) == 2:
            pairs = [(times, _states(run)) for run in x]
        else:
            states = _states(x)
            pairs = [(times, run) for run in states] if states.ndim == 3 else [(times, states)]
    if not pairs:
        raise InputError(f"x holds no run. {_SHAPES}")

    runs = []
    for times, states in pairs:
        if states.ndim not in (1, 2) or len(states) != len(times):
            transposed = states.ndim == 2 and states.shape[1] == len(times)
            raise InputError(
                f"A run of x has shape {states.shape}, but its t has {len(times)} times. "
                + ("Transpose x, so that each row is a sample." if transposed else _SHAPES)
            )
        runs.append((times, states[:, None] if states.ndim == 1 else states))
    dims = sorted({states.shape[1] for _, states in runs})
    if len(dims) > 1:
        raise InputError(f"The runs have {listed(dims)} columns. Give each the same columns.")
    return runs


def state_names(names: Any, dim: int) -> tuple[str, ...]:
    """`names` checked against the dimension, or x0, x1, ... for None."""
    if not 1 <= dim <= MAX_COLUMNS:
        raise InputError(
            f"The data have {dim:,} state columns, but 1 to {MAX_COLUMNS:,} are allowed. "
            "Choose some of them, and check that each row is one sample."
        )
    if names is None:
        return tuple(f"x{j}" for j in range(dim))
    given = _as_names(names)
    if len(given) != dim:
        raise InputError(
            f"names has {counted(len(given), 'item')}, but x has {counted(dim, 'column')}. "
            "Give one name a column."
        )
    for name, count in Counter(given).items():
        if count > 1:
            raise InputError(f"The name {quoted(name)} stands twice. Give each column its own.")
    return given


def _as_names(names: Any) -> tuple[str, ...]:
    single = isinstance(names, str) or not isinstance(names, Iterable)
    return (str(names),) if single else tuple(map(str, names))


def _with_inputs(runs: list[tuple[Array, Array]], t: Any, inputs: Any) -> list[tuple[Array, Array]]:
    try:
        signals = split_runs(t, inputs)
    except InputError as error:
        raise InputError(re.sub(r"\bx\b", "inputs", str(error))) from None
    if len(signals) != len(runs):
        raise InputError(
            f"x holds {counted(len(runs), 'run')}, but inputs {len(signals)}. "
            "Give inputs shaped like x, with a column for each input."
        )
    return [(t, np.hstack([x, u])) for (t, x), (_, u) in zip(runs, signals, strict=True)]


def _input_names(given: Any, count: int, states: tuple[str, ...]) -> tuple[str, ...]:
    names = tuple(f"u{m}" for m in range(count)) if given is None else _as_names(given)
    if len(names) != count:
        raise InputError(
            f"input_names has {counted(len(names), 'item')}, but inputs has "
            f"{counted(count, 'column')}. Give one name a column."
        )
    for m, name in enumerate(names):
        if name in (*states, *names[:m]):
            raise InputError(
                f"The name {quoted(name)} stands twice. Give each input its own with input_names."
            )
    return names


def _holds_runs(t: Any) -> bool:
    if isinstance(t, list | tuple):
        return len(t) > 0 and (isinstance(t[0], list | tuple | range) or _rank(t[0]) > 0)
    return _rank(t) == 2 and t.shape[1] > 1 and not hasattr(t, "columns")


def _rank(value: Any) -> int:
    return len(getattr(value, "shape", ()))


def _times(value: Any, origin: Origin | None) -> Array:
    times = as_times(value, origin)
    if times.ndim != 1:
        raise InputError(f"t has shape {times.shape}. Give one time for each row of x.")
    return times


def _states(value: Any) -> Array:
    return as_values("x", value)


def _labels(x: Any) -> list[str] | None:
    """The column names of a DataFrame or a Series, or of a list of them."""
    runs = x if isinstance(x, list | tuple) and len(x) and _rank(x[0]) else [x]
    found = []
    for run in runs:
        labels = list(getattr(run, "columns", [getattr(run, "name", None)]))
        if all(isinstance(label, str) for label in labels):
            found.append(labels)
    if any(labels != found[0] for labels in found):
        raise InputError("The runs name their columns differently. Give the same, in one order.")
    return found[0] if found else None


def _frozen(values: Array) -> Array:
    array = np.ascontiguousarray(values)
    array.flags.writeable = False
    return array
