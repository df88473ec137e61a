"""What a model has to beat: the mean, the last value, and a linear AR or ARX model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import ClassVar

import numpy as np

from sanode.checks import Array
from sanode.forecasting.examination import Examination, Forecaster, Stretch, lead_weights
from sanode.network.kernels.compiling import kernel
from sanode.network.kernels.runge_kutta import Indices

# A run's times and values: its samples, with NaN in the unmeasured cells, or its inputs.
Series = tuple[Array, Array]

_ORDERS = (1, 2, 3, 5, 8, 12, 20, 30, 50)
_MOST_REGRESSORS, _ROWS_A_REGRESSOR = 320, 4
_MOST_ROWS, _MOST_RUNS = 8000, 400
# Samples beyond this many in a unit of time are stepped over, so that the lags span some motion.
_STEPS_A_UNIT = 20
# No regression row spans a gap of more steps than this.
_GAP = 3
# Of the rows' number: enough to settle collinear regressors, and too little to bias the others.
_LEAST_RIDGE = 1e-11
_TRIAL_STARTS, _TRIAL_STEPS, _ONE_STEP_STARTS = 16, 1000, 100
# A simulation holds its last value from this many values on, which bounds its memory.
_MOST_VALUES = 20_000_000


@dataclass(frozen=True, eq=False)
class Baselines:
    """x[k] = c + Σ A[j] x[k − j] + Σ B[j] u[k − j], for j up to the order and x's from 1.

    The columns and then the inputs are standardized by `centre` and `scale`, and interpolated onto
    a grid that has this `step` and ends at the forecast's start. `weights[i]` is the model of
    `orders[i]`, with a row for c and then one for each variable at each lag from 0. The last order
    is the chosen one, and the lower ones serve starts that have too short a history for it.
    """

    SAVED: ClassVar = ("centre", "scale", "step", "orders", "weights")

    centre: Array
    scale: Array
    step: Array
    """One number."""
    orders: Array
    weights: Array

    @classmethod
    def fitted(cls, runs: Sequence[Series], signals: Sequence[Series], unit: float) -> "Baselines":
        """By least squares on the `runs`, which have the inputs `signals`.

        The order is the one whose multi-step forecasts of those runs have the least final
        prediction error. In a `unit` of time the state moves by about its standard deviation.
        """
        pairs = [pair for pair in zip(runs, signals, strict=True) if len(pair[0][0]) > 1]
        centre, scale = np.hstack([moments([pair[i][1] for pair in pairs]) for i in (0, 1)])
        pairs = pairs[:: -(-len(pairs) // _MOST_RUNS)]
        usual = float(np.median(np.concatenate([np.diff(t) for (t, _), _ in pairs])))
        step = usual * max(math.floor(unit / usual / _STEPS_A_UNIT), 1)
        sampled = [_Sampled(*pair, centre, scale, step) for pair in pairs]
        orders, weights, penalties = _regressions(sampled)
        every = cls(centre, scale, np.array([step]), np.array(orders, float), weights)

        stretches = [(t, x, min(orders[-1] - 1, len(t) // 4)) for (t, x), _ in pairs]
        trial = Examination(stretches, scale[: every.dim], _TRIAL_STARTS, _TRIAL_STEPS * step)
        candidates = [every._up_to(i) for i in range(len(orders))]
        losses = [candidate._loss(trial, sampled) for candidate in candidates]
        return candidates[int(np.argmin(np.add(losses, penalties)))]

    @property
    def dim(self) -> int:
        return self.weights.shape[-1]

    def has_shape(self, columns: int, inputs: int) -> bool:
        """The kernel trusts its shapes, so a file's are checked."""
        count = columns + inputs
        return (
            self.centre.shape == self.scale.shape == (count,)
            and self.step.shape == (1,)
            and 0 < self.step[0] < math.inf
            and self.orders.tolist() == list(_ORDERS[: max(len(self.orders), 1)])
            and self.weights.shape == (len(self.orders), 1 + (self.orders[-1] + 1) * count, columns)
        )

    def holding(self, held: Array) -> "Baselines":
        """With the inputs constant that are not NaN in `held`."""
        values = (np.r_[np.full(self.dim, np.nan), held] - self.centre) / self.scale
        free = np.isnan(values)
        lags = self.weights[:, 1:].reshape(len(self.orders), -1, len(free), self.dim)
        constant = self.weights[:, :1] + (np.nan_to_num(values) @ lags).sum(axis=1, keepdims=True)
        weights = np.hstack([constant, lags[:, :, free].reshape(len(lags), -1, self.dim)])
        return replace(self, centre=self.centre[free], scale=self.scale[free], weights=weights)

    def forecasters(
        self, stretches: Sequence[Stretch], signals: Sequence[Series]
    ) -> dict[str, Forecaster]:
        """Each baseline's forecasts along the `stretches`, which have the inputs `signals`."""

        @cache
        def sampled(i: int) -> _Sampled:
            return _Sampled(stretches[i][:2], signals[i], self.centre, self.scale, self.step[0])

        def mean(i: int, start: int, rows: Indices) -> Array:
            return self._in_units(np.zeros((len(rows), self.dim)))

        def last(i: int, start: int, rows: Indices) -> Array:
            latest = sampled(i).past(start, 1)
            return self._in_units(np.repeat(latest, len(rows), axis=0))

        def linear(i: int, start: int, rows: Indices) -> Array:
            return self._forecast(sampled(i), start, rows)

        return {"mean": mean, "last": last, "linear": linear}

    def one_step_errors(self, runs: Sequence[Series], signals: Sequence[Series]) -> Array:
        """The linear model's RMSE in each column one sample ahead, late in the longest run."""
        i = int(np.argmax([len(t) for t, _ in runs]))
        (t, x), linear = runs[i], self.forecasters([(*runs[i], 0)], [signals[i]])["linear"]
        rows = np.unique(np.linspace(len(t) // 2, len(t) - 1, _ONE_STEP_STARTS).astype(np.int64))
        misses = np.vstack([linear(0, row - 1, np.array([row])) for row in rows]) - x[rows]
        squares = np.ma.masked_invalid(misses / self.scale[: self.dim]) ** 2
        return self.scale[: self.dim] * np.sqrt(squares.mean(axis=0).filled(np.inf))

    def _up_to(self, i: int) -> "Baselines":
        rows = 1 + (int(self.orders[i]) + 1) * len(self.centre)
        return replace(self, orders=self.orders[: i + 1], weights=self.weights[: i + 1, :rows])

    def _loss(self, trial: Examination, sampled: Sequence["_Sampled"]) -> float:
        errors = trial.errors_of(lambda i, start, rows: self._forecast(sampled[i], start, rows))
        if not (judged := trial.judged_leads(errors)).any():
            return 0.0
        means = np.nanmean(np.clip(errors[:, judged], 1e-6, 10), axis=0)
        return float(np.average(np.log(means), weights=lead_weights(trial.lead[judged])))

    def _forecast(self, run: "_Sampled", start: int, rows: Indices) -> Array:
        now, count = run.t[start], len(self.centre)
        known = (now - run.t[0]) / run.step + 1.001
        chosen = int(np.searchsorted(self.orders, known)) - 1
        order, ahead = int(self.orders[chosen]), (run.t[rows] - now) / run.step
        steps = min(math.ceil(ahead.max(initial=1)), _MOST_VALUES // count)
        path = np.zeros((order + steps, count))
        path[:order, : self.dim] = run.past(start, order)[::-1]
        path[:, self.dim :] = run.inputs(now + run.step * np.arange(1 - order, steps + 1))
        _recur(np.ascontiguousarray(self.weights[chosen].T), order, path)
        columns = path[order - 1 :, : self.dim].T
        with np.errstate(over="ignore", invalid="ignore"):
            found = [np.interp(ahead, np.arange(steps + 1), column) for column in columns]
            return self._in_units(np.column_stack(found))

    def _in_units(self, x: Array) -> Array:
        return self.centre[: self.dim] + self.scale[: self.dim] * x


class _Sampled:
    """A standardized run, read at any times."""

    def __init__(
        self, run: Series, signal: Series, centre: Array, scale: Array, step: float
    ) -> None:
        (self.t, x), self.step, self.dim, self.count = run, step, run[1].shape[1], len(centre)
        self._signal = signal[0], (signal[1] - centre[self.dim :]) / scale[self.dim :]
        columns = ((x - centre[: self.dim]) / scale[: self.dim]).T
        known = [(self.t[~np.isnan(column)], column[~np.isnan(column)]) for column in columns]
        # A column that was never measured is at its mean.
        self._known = [(t, values) if len(t) else (self.t[:1], np.zeros(1)) for t, values in known]

    def regression_rows(self) -> Array:
        """The numbers of the grid's points that follow a sample, unless a gap does too."""
        steps = (self.t - self.t[0]) / self.step
        rows = np.unique(np.floor(steps[:-1][np.diff(steps) <= _GAP] + 0.5)) + 1
        return rows[rows <= steps[-1] + 1e-3]

    def at(self, times: Array) -> Array:
        return np.stack([np.interp(times, *known) for known in self._known], axis=-1)

    def past(self, start: int, lags: int) -> Array:
        """At this row and the steps before it, (lags, d). No later sample is used."""
        times, past = self.t[start] - self.step * np.arange(lags), np.zeros((lags, self.dim))
        for j, (t, values) in enumerate(self._known):
            if seen := int(np.searchsorted(t, self.t[start], side="right")):
                past[:, j] = np.interp(times, t[:seen], values[:seen])
        return past

    def inputs(self, times: Array) -> Array:
        """Their means over a step about these times. On an even grid those are the samples."""
        means = np.empty((*times.shape, self.count - self.dim))
        for m in range(means.shape[-1]):
            edges, integrals = self._integrals
            centres = np.clip(times, edges[0] + self.step / 2, edges[-1] - self.step / 2)
            lower, upper = (
                np.interp(centres + half * self.step, edges, integrals[m]) for half in (-0.5, 0.5)
            )
            means[..., m] = (upper - lower) / self.step
        return means

    @cached_property
    def _integrals(self) -> tuple[Array, Array]:
        t, u = self._signal
        edges = np.r_[t[0] - self.step, (t[1:] + t[:-1]) / 2, t[-1] + self.step]
        areas = np.pad(u.T * np.diff(edges), ((0, 0), (1, 0)))
        return edges, np.ascontiguousarray(np.cumsum(areas, axis=1))


def moments(runs: Sequence[Array]) -> Array:
    """The mean and the standard deviation of each column, in two rows. A constant's is 1."""
    moments = np.tile([[0.0], [1.0]], runs[0].shape[1])
    for j, column in enumerate(np.concatenate(runs).T):
        if (known := column[~np.isnan(column)]).size:
            extent = np.ptp(known)
            # Dividing first keeps squares within range whatever the units.
            moments[:, j] = (
                known.mean(),
                extent * np.std((known - known[0]) / extent) if extent else 1,
            )
    return moments


def _regressions(runs: Sequence[_Sampled]) -> tuple[list[int], Array, list[float]]:
    """The orders that the data allow, their weights, and the logarithm of Akaike's FPE factor."""
    dim, count, step = runs[0].dim, runs[0].count, runs[0].step
    orders = [p for p in _ORDERS if p == 1 or (p + 1) * count <= _MOST_REGRESSORS]
    # One grid for each run, so that a value is the same whichever lag it stands at.
    grids = [run.regression_rows() for run in runs]
    stride, back = max(-(-sum(map(len, grids)) // _MOST_ROWS), 1), np.arange(orders[-1] + 1)
    blocks = []
    for run, grid in zip(runs, grids, strict=True):
        times = run.t[0] + step * (grid[::-stride, None] - back)
        values = np.dstack([run.at(times), run.inputs(times)])
        blocks.append(values.reshape(len(times), len(back) * count))
    history = np.concatenate([grid[::-stride] for grid in grids])
    design = np.column_stack([np.ones(len(history)), np.concatenate(blocks)])
    targets = design[:, 1 : 1 + dim].copy()
    design[:, 1 : 1 + dim] = 0

    weights, penalties = np.zeros((len(orders), design.shape[1], dim)), []
    for i, order in enumerate(orders):
        rows, size = history >= order, 1 + (order + 1) * count
        samples, unknowns = int(rows.sum()), size - dim
        if order > 1 and samples < _ROWS_A_REGRESSOR * unknowns:
            break
        weights[i, :size] = _ridge_regression(design[rows, :size], targets[rows])
        penalties.append(math.log((samples + unknowns) / max(samples - unknowns, 1)) / 2)
    return orders[: len(penalties)], weights[: len(penalties)], penalties


def _ridge_regression(design: Array, targets: Array) -> Array:
    """With a standard normal prior on each weight, against the residual variance of its column.

    The lags of a smooth input are nearly collinear, and would get huge weights without it.
    """
    squares, directions = np.linalg.eigh(design.T @ design)
    rows = max(len(design), 1)
    squares = np.maximum(squares, 0)[:, None] + _LEAST_RIDGE * rows
    projected = directions.T @ (design.T @ targets)
    residuals = targets - design @ (directions @ (projected / squares))
    return directions @ (projected / (squares + np.sum(residuals**2, axis=0) / rows))


@kernel
def _recur(weights: Array, order: int, path: Array) -> None:
    """Fill in the columns of `path` from row `order` on. They are 0 there, beside the inputs."""
    count = path.shape[1]
    found = np.empty(len(weights))
    for k in range(order, len(path)):
        for j in range(len(weights)):
            total = weights[j, 0]
            for lag in range(order + 1):
                for m in range(count):
                    total += weights[j, 1 + lag * count + m] * path[k - lag, m]
            found[j] = total
        for j in range(len(weights)):
            path[k, j] = found[j]
