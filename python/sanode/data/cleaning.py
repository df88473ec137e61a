"""From rows as they were recorded to a run: finite values at strictly increasing times."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sanode.checks import Array
from sanode.data.phrases import counted, listed, option, quoted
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


def clean_run(
    t: Array, x: Array, names: Sequence[str], rows: Rows
) -> tuple[Array, Array, list[str]]:
    """The usable samples of one run, and a note on each change. `names` has time's name first."""
    notes = []
    if not (np.isfinite(t).all() and np.isfinite(x).all()):
        cells = np.column_stack([t, x])
        _refuse_infinities(cells, names, rows)
        missing = np.isnan(cells)
        lacking = missing.any(axis=1)
        where = listed(quoted(names[j]) for j in np.flatnonzero(missing.any(axis=0)).tolist())
        notes.append(
            f"Dropped {counted(int(lacking.sum()), 'row')} with no value for {where} "
            f"({rows[lacking]})."
        )
        t, x, rows = t[~lacking], x[~lacking], rows[~lacking]

    steps = np.diff(t)
    backward = np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0)
    turns = np.flatnonzero(steps > 0 if backward else steps < 0)
    if turns.size:
        i = turns[0]
        raise InputError(
            f"Time {quoted(names[0])} turns back from {t[i]:.12g} at {rows.at(i)} to "
            f"{t[i + 1]:.12g} at {rows.at(i + 1)}. {_SEVERAL_RUNS} Otherwise sort the rows by time."
        )
    if backward:
        notes.append("Time runs backwards, so the rows were reversed.")
        t, x, rows = t[::-1], x[::-1], rows[::-1]
    if (steps == 0).any():
        t, x, note = _average_replicates(t, x, rows)
        notes.append(note)
    return t, x, notes


def _refuse_infinities(cells: Array, names: Sequence[str], rows: Rows) -> None:
    infinite = np.argwhere(np.isinf(cells))
    if infinite.size:
        i, j = infinite[0]
        raise InputError(
            f"Column {quoted(names[j])} is infinite at {rows.at(i)}. "
            "Remove that row, or mark the value as missing with NaN."
        )


def _average_replicates(t: Array, x: Array, rows: Rows) -> tuple[Array, Array, str]:
    firsts = np.flatnonzero(np.r_[True, np.diff(t) > 0])
    sizes = np.diff(np.r_[firsts, len(t)])
    # Averaging the offsets from each first row leaves identical rows exactly as they are.
    offsets = x - np.repeat(x[firsts], sizes, axis=0)
    means = x[firsts] + np.add.reduceat(offsets, firsts) / sizes[:, None]
    repeated = rows[np.repeat(sizes > 1, sizes)]
    if _differ_systematically(offsets[firsts[sizes > 1] + 1], np.ptp(x, axis=0)):
        raise InputError(
            f"Time stamps repeat ({repeated}), and the rows that share one differ too steadily "
            f"to be replicates. {_SEVERAL_RUNS} If the clock is coarser than the sampling, "
            f"leave it out with {option('columns')} and give the step with {option('dt')}."
        )
    stamps = counted(int((sizes > 1).sum()), "repeated time stamp")
    return t[firsts], means, f"Averaged the replicates at {stamps} ({repeated})."


def _differ_systematically(differences: Array, extent: Array) -> bool:
    """Replicates differ by noise, which changes from stamp to stamp. Separate runs do not."""
    if len(differences) < 4:
        return False
    relative = differences / np.where(extent > 0, extent, 1)
    power = np.mean(relative**2, axis=0)
    persistent = np.mean(relative[1:] * relative[:-1], axis=0)
    beyond_chance = np.clip(4 / np.sqrt(len(differences)), 0.5, 0.85)
    return bool(np.any((persistent > beyond_chance * power) & (power > 0.005**2)))
