"""Free simulations of a model along its own training runs, and what they show of it."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sanode.checks import Array
from sanode.data.progression import filled
from sanode.data.trajectories import Trajectories
from sanode.forecasting.examination import LONGEST_LEAD, Forecaster, Stretch
from sanode.forecasting.score import normalized_rmse

# Runs, each with the first of its rows from which a forecast may start, if that is fixed.
Parts = Sequence[tuple[int, int | None]]

_MOST_RUNS, _MOST_ROWS, _FEWEST_LATE_ROWS = 12, 2000, 10
_STARTS_IN_ALL = 4
# In the data's range, beyond their extremes.
_ASTRAY = 2.0
# In standard deviations: data that vary by this much beyond their noise are still moving.
_MOVING = 0.3
# The noise is only an estimate.
_NOISE_MARGIN = 1.3
# Of the data's variation, the share that a flat simulation stays below.
_FLAT = 0.1
# A steady oscillation keeps this share of its size, and swings this often, in a quarter of a run.
_STEADY, _SWINGS = 0.7, 3
_NUDGE, _NUDGED_STARTS = 1e-4, 7


class Forecasting(Protocol):
    """A model, as the verdict sees it."""

    def _forecaster(
        self, data: Trajectories, parts: Parts
    ) -> tuple[list[Stretch], list[int], Forecaster]: ...


@dataclass(frozen=True, eq=False)
class FreeRun:
    """From the state at `start` of a `run`, with no later sample. It is in standard deviations."""

    run: int
    start: float
    t: Array
    x: Array
    predicted: Array

    @property
    def error(self) -> float:
        return normalized_rmse(self.predicted, self.x, np.ones(self.x.shape[1]))

    def leaves_at(self, lower: Array, upper: Array) -> float | None:
        """When it first is far outside this box."""
        margin = np.where(upper > lower, _ASTRAY * (upper - lower), np.inf)
        inside = ((self.predicted >= lower - margin) & (self.predicted <= upper + margin)).all(1)
        return None if inside.all() else float(self.t[np.argmin(inside)])

    def goes_flat(self, noise: Array) -> bool:
        """Whether it is at rest in its second half, while the data go on moving there."""
        late = self.t >= (self.start + self.t[-1]) / 2
        if late.sum() < _FEWEST_LATE_ROWS or not np.isfinite(self.predicted).all():
            return False
        x = np.ma.masked_invalid(self.x[late])
        moving = np.sqrt(
            np.maximum(x.var(axis=0).filled(0) - (_NOISE_MARGIN * noise) ** 2, 0).mean()
        )
        with np.errstate(over="ignore", invalid="ignore"):
            own = np.sqrt(self.predicted[late].var(axis=0).mean())
        return bool(moving > _MOVING and own < _FLAT * moving)


def free_runs(
    model: Forecasting, data: Trajectories, centre: Array, scale: Array, unit: float
) -> list[FreeRun]:
    """Along some of the runs from their beginning, and from later starts too if runs are few."""
    runs = range(len(data))[:: -(-len(data) // _MOST_RUNS)]
    each = max(_STARTS_IN_ALL // len(runs), 1)
    parts = [
        (run, k * len(data.measured[run][0]) // (each + 1) or None)
        for run in runs
        for k in range(each)
    ]
    stretches, sources, predict = model._forecaster(data, parts)
    found = []
    for i, (t, x, first) in enumerate(stretches):
        if first + 1 < len(t):
            rows = _rows_ahead(t, first, 3 * LONGEST_LEAD * unit)
            with np.errstate(over="ignore", invalid="ignore"):
                both = (np.array([x[rows], predict(i, first, rows)]) - centre) / scale
            found.append(FreeRun(sources[i], float(t[first]), t[rows], *both))
    return found


def continuation(
    model: Forecasting, data: Trajectories, centre: Array, scale: Array, unit: float
) -> FreeRun | None:
    """The forecast from the end of the longest run, if that ends in a steady oscillation.

    It should go on oscillating, so the run's last part stands in for the samples to come.
    """
    run = int(np.argmax([t[-1] - t[0] for t, _ in data.measured]))
    t, x = data.measured[run]
    first = int(np.searchsorted(t, t[-1] - min((t[-1] - t[0]) / 4, LONGEST_LEAD * unit)))
    count = len(t) - first
    if not 2 * _FEWEST_LATE_ROWS <= count <= first:
        return None
    before, late = np.split(filled(t[-2 * count :], (x[-2 * count :] - centre) / scale), 2)
    sizes = np.linalg.norm(before.std(axis=0)), np.linalg.norm(late.std(axis=0))
    widest = late[:, np.argmax(late.std(axis=0))]
    sides = np.sign(widest - widest.mean())[np.abs(widest - widest.mean()) > widest.std() / 2]
    if not min(sizes) > _STEADY * max(sizes) or np.count_nonzero(np.diff(sides)) < _SWINGS:
        return None
    times, longer = np.r_[t, t[first:] + (t[-1] - t[first - 1])], copy.copy(data)
    longer.measured = (
        *data.measured[:run],
        (times, np.r_[x, x[first:]]),
        *data.measured[run + 1 :],
    )
    stretches, _, predict = model._forecaster(longer, [(run, len(t) - 1)])
    if not stretches or stretches[0][0][-1] < times[-1]:
        return None  # The model ends with its data.
    times, x, start = stretches[0]
    rows = _rows_ahead(times, start, np.inf)
    with np.errstate(over="ignore", invalid="ignore"):
        both = (np.array([x[rows], predict(0, start, rows)]) - centre) / scale
    return FreeRun(run, float(t[-1]), times[rows], *both)


def sensitivity(
    model: Forecasting, data: Trajectories, scale: Array, leads: Sequence[float]
) -> Array:
    """By what factor a small error in the starting state has grown at each of the `leads`.

    It is the median over starts along the data, each with an offset on the samples before it.
    """
    rng, growths = np.random.default_rng(0), []
    for k in range(_NUDGED_STARTS):
        run = k * len(data) // _NUDGED_STARTS
        t, x = data.measured[run]
        nudged, offset = copy.copy(data), _NUDGE * scale * rng.normal(size=data.dim)
        nudged.measured = (*data.measured[:run], (t, x + offset), *data.measured[run + 1 :])
        parts = [(run, (k + 1) * len(t) // (2 * _NUDGED_STARTS))]
        (stretches, _, predict), (*_, twin) = (model._forecaster(d, parts) for d in (data, nudged))
        if not stretches or stretches[0][2] + 1 >= len(stretches[0][0]):
            continue
        t, _, first = stretches[0]
        rows = np.r_[first, _rows_ahead(t, first, max(leads))]
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            paths = predict(0, first, rows[1:]), twin(0, first, rows[1:])
            apart = np.abs((paths[0] - paths[1]) / scale).max(axis=1)
            apart = np.nan_to_num(apart, nan=np.inf, posinf=np.inf) / max(apart[0], 1e-300)
        ends = np.searchsorted(t[rows[1:]] - t[first], leads).clip(0, len(apart) - 1)
        # The largest over the later half of the way, since an oscillating error passes zero.
        growths.append([apart[end // 2 : end + 1].max() for end in ends])
    if not growths:
        return np.zeros(len(leads))
    return np.quantile(np.nan_to_num(growths, nan=0), 0.5, axis=0, method="lower")


def _rows_ahead(t: Array, first: int, longest: float) -> np.ndarray:
    last = max(int(np.searchsorted(t, t[first] + longest, side="right")) - 1, first + 1)
    return np.unique(np.linspace(first + 1, last, _MOST_ROWS).round().astype(np.int64))
