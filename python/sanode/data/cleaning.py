"""From rows as they were recorded to a run: finite values at strictly increasing times."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sanode.checks import Array
from sanode.data.phrases import counted, listed, option, quoted
from sanode.data.progression import filled
from sanode.data.repeated_stamps import Ticks
from sanode.data.signals import with_steps
from sanode.errors import InputError

_SEVERAL_RUNS = (
    f"If these are several runs, give them as a list or as several files, or name the column "
    f"that tells them apart with {option('run')}."
)


@dataclass(frozen=True)
class Rows:
    """What messages call each row: `word` 'line' and `numbers` 3, 4, 5, say."""

    numbers: NDArray[np.int64]
    word: str = "row"

    def __getitem__(self, which: Any) -> "Rows":
        return Rows(self.numbers[which], self.word)

    def at(self, index: int | np.integer) -> str:
        return f"{self.word} {self.numbers[index]}"

    def __str__(self) -> str:
        return f"{self.word}{'s' if len(self.numbers) > 1 else ''} {listed(self.numbers)}"


@dataclass(frozen=True)
class Run:
    """Finite samples at strictly increasing times, and every value that was recorded."""

    t: Array
    x: Array
    measured: tuple[Array, Array]
    """Times and states of each row that has a value, with NaN in its other cells."""
    notes: list[str]


def clean_run(
    t: Array,
    x: Array,
    names: Sequence[str],
    rows: Rows,
    resolutions: Sequence[float] = (),
    inputs: int = 0,
) -> Run:
    """The usable samples of one run, and a note on each change.

    `names` has time's name first. `resolutions` are the steps to which such a clock is rounded.
    The last `inputs` columns are inputs, which have no say in whether a sample is complete.
    """
    notes: list[str] = []
    if not (np.isfinite(t).all() and np.isfinite(x).all()):
        _refuse_infinities(np.column_stack([t, x]), names, rows)
        kept = _usable_rows(t, x, names, rows, notes)
        t, x, rows = t[kept], x[kept], rows[kept]

    if runs_backwards(t, names[0], rows):
        notes.append("Time runs backwards, so the rows were reversed.")
        t, x, rows = t[::-1], x[::-1], rows[::-1]
    dim = x.shape[1] - inputs
    if (repeats := np.r_[False, np.diff(t) == 0]).any():
        if inputs and (stepped := with_steps(t, x, dim)):
            notes.append(f"Repeated times were read as steps of an input ({rows[repeats]}).")
            t, x, rows = *stepped[:2], rows[stepped[2]]
        else:
            t, x, rows = _with_distinct_times(t, x, rows, resolutions, notes)
    missing = np.isnan(x)
    if not missing.any():
        return Run(t, x, (t, x), notes)
    for j in dim + np.flatnonzero(missing[:, dim:].all(axis=0)):
        raise InputError(
            f"The input {quoted(names[1 + j])} has no value. Fill it in, or leave out the run."
        )
    seen = ~missing[:, :dim].all(axis=1)
    cells = np.hstack([x[:, :dim], filled(t, x[:, dim:])])
    return Run(*_completed(t[seen], cells[seen], names, rows[seen], notes), (t, x), notes)


def runs_backwards(t: Array, name: str, rows: Rows) -> bool:
    """Whether time falls. It is an error if it goes both ways."""
    steps = np.diff(t)
    backward = np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0)
    turns = np.flatnonzero(steps > 0 if backward else steps < 0)
    if turns.size:
        i = turns[0]
        raise InputError(
            f"Time {quoted(name)} turns back from {t[i]:.12g} at {rows.at(i)} to "
            f"{t[i + 1]:.12g} at {rows.at(i + 1)}. {_SEVERAL_RUNS} In a table, "
            f"{option('layout')} 'runs' begins one at each turn. Otherwise sort the rows by time."
        )
    return bool(backward)


def _refuse_infinities(cells: Array, names: Sequence[str], rows: Rows) -> None:
    infinite = np.argwhere(np.isinf(cells))
    if infinite.size:
        i, j = infinite[0]
        raise InputError(
            f"Column {quoted(names[j])} is infinite at {rows.at(i)}. "
            "Remove that row, or mark the value as missing with NaN."
        )


def _usable_rows(
    t: Array, x: Array, names: Sequence[str], rows: Rows, notes: list[str]
) -> NDArray[np.intp]:
    """The rows that have a time and some value."""
    missing = np.isnan(np.column_stack([t, x]))
    complete = missing.sum(axis=1) == 0
    usable = ~missing[:, 0] & (missing[:, 1:].sum(axis=1) < x.shape[1])
    ordered = _is_ordered(t[usable])
    if not ordered and _are_enough(complete[usable]):
        # A part of a row that is out of order is a remark or a total, and no sample.
        usable = complete
    kept = np.flatnonzero(usable)
    if not usable.all():
        notes.append(f"Dropped {_lacking(missing, names, rows, ~usable)}.")
    if not ordered and all(_is_ordered(t[usable & ~gaps]) for gaps in missing.T[1:]):
        # Each channel may have a stretch of rows to itself.
        return kept if usable is complete else kept[np.argsort(t[kept], kind="stable")]
    return kept


def _is_ordered(t: Array) -> bool:
    steps = np.diff(t)
    return bool((steps >= 0).all() or (steps <= 0).all())


def _are_enough(complete: NDArray[np.bool_]) -> bool:
    return bool(complete.sum() >= max(2, len(complete) / 2))


def _lacking(
    missing: NDArray[np.bool_], names: Sequence[str], rows: Rows, which: NDArray[np.bool_]
) -> str:
    where = listed(quoted(names[j]) for j in np.flatnonzero(missing[which].any(axis=0)).tolist())
    return f"{counted(int(which.sum()), 'row')} with no value for {where} ({rows[which]})"


def _completed(
    t: Array, x: Array, names: Sequence[str], rows: Rows, notes: list[str]
) -> tuple[Array, Array]:
    """The complete rows or, where those are too few, all rows with their gaps filled."""
    missing = np.isnan(x)
    if not missing.any():
        return t, x
    complete = missing.sum(axis=1) == 0
    lacking = _lacking(missing, names[1:], rows, ~complete)
    if _are_enough(complete) or missing.all(axis=0).any():
        notes.append(f"Dropped from the complete samples: {lacking}.")
        return t[complete], x[complete]
    notes.append(
        f"Too few samples are complete, with {lacking}. Where whole samples are needed, those "
        "cells are interpolated in time, and held level beyond a column's first and last value."
    )
    return t, filled(t, x)


def _with_distinct_times(
    t: Array, x: Array, rows: Rows, resolutions: Sequence[float], notes: list[str]
) -> tuple[Array, Array, Rows]:
    """Rows that share a stamp are successive samples, replicates, or parts of one sample."""
    ticks = Ticks(t)
    repeated = rows[np.repeat(ticks.sizes > 1, ticks.sizes)]
    known = ~np.isnan(x)
    counts = np.add.reduceat(known.astype(np.int64), ticks.firsts)
    if counts.max() > 1:
        verdicts = {
            Ticks(t[given]).explain(column[given])
            for column, given in zip(x.T, known.T, strict=True)
            if given.any()
        }
        if "runs" in verdicts:
            raise InputError(
                f"Time stamps repeat ({repeated}), and the rows that share one differ too steadily "
                f"to be replicates. {_SEVERAL_RUNS} If they are coarser than the sampling, "
                f"leave them out with {option('columns')} and give the step with {option('dt')}."
            )
        # Nobody takes replicates second after second.
        ticking = ticks.fill_each(resolutions) or ticks.are_cut_at_the_ends()
        coarse = "samples" in verdicts or ("open" in verdicts and ticking)
        if (
            coarse
            and "replicates" not in verdicts
            and (np.diff(spread := ticks.spread()) > 0).all()
        ):
            notes.append(
                "The time stamps are coarser than the sampling, so the rows that share one were "
                f"spread evenly up to the next ({repeated})."
            )
            return spread, x, rows
        stamps = counted(int((counts > 1).any(axis=1).sum()), "repeated time stamp")
        notes.append(f"Averaged the replicates at {stamps} ({repeated}).")
    # Averaging the offsets from one of the values leaves identical rows exactly as they are.
    base = np.fmax.reduceat(x, ticks.firsts)
    offsets = np.where(known, x - np.repeat(base, ticks.sizes, axis=0), 0)
    means = base + np.add.reduceat(offsets, ticks.firsts) / np.maximum(counts, 1)
    return t[ticks.firsts], means, rows[ticks.firsts]
