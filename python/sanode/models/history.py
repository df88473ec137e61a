"""The samples that a forecast starts from, without their outliers, and the state that they show."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sanode import checks
from sanode.checks import Array
from sanode.data.outliers import without_wild_values
from sanode.data.phrases import listed, quoted
from sanode.data.trajectories import Trajectories
from sanode.errors import InputError
from sanode.network.drive import Drive

if TYPE_CHECKING:
    from sanode.models.model import Model

_LONGEST = 20_000
# The last rows have too few after them to be judged as others are. They are judged by their
# innovations, against those of some rows before.
_LAST_ROWS, _FEWEST_EARLIER, _MOST_EARLIER = 4, 3, 40
# An outlier's innovation is beyond each of these: so many times the noise, the largest earlier
# innovation, the predicted change, and the column's standard deviation.
_BEYOND_NOISE, _BEYOND_EARLIER, _BEYOND_CHANGE, _HARMLESS = 8.0, 4.0, 0.5, 0.05


@dataclass(frozen=True, eq=False)
class History:
    """The samples `x`, with NaN for outliers, the inputs so far, and the state at `t[-1]`."""

    t: Array
    x: Array
    drive: Drive | None
    state: Array

    @classmethod
    def of(cls, model: "Model", run: Trajectories, when: float, constants: Array) -> "History":
        """For a forecast from `when`. A run without inputs is taken to have had the `constants`."""
        t, x = _usable_rows(model, run, when)
        constants = constants * (not model._inputs.timing.is_impulsive)
        signal = run.signals[0] if run.input_names else (t[:1], constants[None])
        drive = model._inputs.drive(*signal)
        course = model._course(t[0], t[-1], drive)
        states = model.observer.states(course, t, x)
        if (wild := _final_outliers(model, t, x, states, drive)).any():
            values = [f"{quoted(model.names[j])} = {x[i, j]:.6g}" for i, j in np.argwhere(wild)]
            checks.warn(
                f"Left out {listed(values, 4)} at the end of the history, far from what the "
                "samples before lead to. If the state did jump, start the history after the jump."
            )
            x = np.where(wild, np.nan, x)
            states = model.observer.states(course, t, x)
        return cls(t, x, drive, states[-1])


def _usable_rows(model: "Model", run: Trajectories, when: float) -> tuple[Array, Array]:
    t, x = run.measured[0]
    if t[-1] > when + max(1e-6 * np.diff(t).min(), 4 * np.spacing(abs(when))):
        raise InputError(
            f"The history goes on to t = {t[-1]:.12g}, past the first time asked for, "
            f"{when:.12g}. Count times as the history does, from its last sample on."
        )
    model._check_span(t[-1:])
    rows = np.flatnonzero(t >= model._span[0])[-_LONGEST:]
    rows = rows[model.observer.forgotten_before(t[rows], max(len(rows) - _MOST_EARLIER, 0)) :]
    t, x = t[rows], x[rows]
    model._check_span(t)
    if (count := np.count_nonzero(~np.isnan(x))) < model.dim:
        raise InputError(
            f"The history has {count} values, too few to fix a state of {model.dim}. Give a "
            f"longer one: {model.observer.first_row(model.record.t) + 1} samples or more."
        )
    last = _first_gated(model, t)
    return t, np.vstack([without_wild_values(t, x, model.observer.noise)[:last], x[last:]])


def _first_gated(model: "Model", t: Array) -> int:
    return max(len(t) - _LAST_ROWS, model.observer.first_row(t) + 1 + _FEWEST_EARLIER)


def _final_outliers(
    model: "Model", t: Array, x: Array, states: Array, drive: Drive | None
) -> np.ndarray:
    """Innovation gating: which of the last values the state before them cannot lead to."""
    observer, wild = model.observer, np.zeros(x.shape, dtype=bool)
    least = np.maximum(_BEYOND_NOISE * observer.noise, _HARMLESS * observer.column_spreads)

    def misses(start: int, stop: int) -> tuple[Array, Array]:
        """Of the rows after `start` and before `stop`, with the change that was predicted."""
        times = t[start:stop]
        shown = model._shown(model._follow(states[start], times, drive), times, drive)
        missed = np.abs(x[start + 1 : stop] - shown[1:])
        return np.nan_to_num(missed), np.abs(shown[1:] - shown[0])

    first = observer.first_row(t)
    for row in range(_first_gated(model, t), len(t)):
        missed, change = misses(row - 1, len(t))
        limit = np.maximum(least, _BEYOND_CHANGE * change)
        if (missed[0] > limit[0]).any():
            earlier = range(max(row - 1 - _MOST_EARLIER, first), row - 1)
            usual = np.max([misses(start, start + 2)[0][0] for start in earlier], axis=0)
            limit = np.maximum(
                limit, _BEYOND_EARLIER * usual * np.arange(1, len(limit) + 1)[:, None]
            )
            if (columns := missed[0] > limit[0]).any():
                wild[row:] = (missed > limit) & columns
                break
    return wild
