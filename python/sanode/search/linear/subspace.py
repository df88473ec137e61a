"""A first linear model of any order, by a subspace method that starts from a long ARX model.

It follows Jansson's SSARX (2003), which feedback does not bias: the ARX model says what the past
implies for the future, and the leading principal components of that are the states.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from sanode.checks import Array
from sanode.fitting.training_data import TrainingData
from sanode.network.drive import Timing
from sanode.search.linear.state_space import StateSpace

_MOST_LAGS, _MOST_REGRESSORS, _ROWS_A_REGRESSOR = 80, 600, 4
# In the data's unit of time. Samples that lie closer are averaged.
_FINEST_SPACING = 0.08
_RIDGES = np.geomspace(1e-12, 0.1, 23)
# A pole that is negative has no logarithm, and one below this is too fast for the samples to show.
_LEAST_POLE = 0.1


def sampling(data: TrainingData) -> float:
    """The spacing at which the data are read as a sequence."""
    return data.interval * max(int(_FINEST_SPACING * data.unit / data.interval), 1)


def sequences(data: TrainingData, timing: Timing) -> list[Array]:
    """Each run's columns and inputs at that spacing, centred and over their scales."""
    spacing, found = sampling(data), []
    count = round(spacing / data.interval)
    held = timing if timing.is_impulsive else replace(timing, between="hold")
    for (t, _), x, drive in zip(
        data.runs, data.by_run(data.whole), data.drives(timing), strict=True
    ):
        grid = t[0] + spacing * np.arange(min(int((t[-1] - t[0]) / spacing + 1e-3) + 1, 4 * len(t)))
        x = scipy.ndimage.uniform_filter1d(x, count | 1, axis=0, mode="nearest") if count > 2 else x
        parts = [np.interp(grid, t, column) for column in x.T]
        parts += [] if drive is None else list(replace(drive, timing=held).means(grid, spacing).T)
        found.append((np.column_stack(parts) - data.frame.centre) / data.frame.scale)
    return found


def _triangle(matrix: Array) -> Array:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


@dataclass(frozen=True, eq=False)
class Arx:
    """y(k) = weights·(1, u(k), then y and u at k − 1, k − 2, ...), by least squares."""

    runs: list[Array]
    columns: int
    lags: int

    @classmethod
    def of(cls, data: TrainingData, timing: Timing, order: int = 0) -> "Arx":
        """With the lags that Akaike's criterion chooses, or enough for a model of this order."""
        kept = vars(data).setdefault("_arx", {})
        if timing not in kept:
            runs, size = sequences(data, timing), data.columns + data.inputs
            most = min(
                _MOST_LAGS, _MOST_REGRESSORS // size, int(np.median(list(map(len, runs)))) // 3
            )
            most = max(min(most, sum(map(len, runs)) // (_ROWS_A_REGRESSOR * size)), 1)
            kept[timing] = runs, most, cls(runs, data.columns, most)._best_lags()
        runs, most, lags = kept[timing]
        # Rounded up, so that neighbouring orders share their regression.
        lags = min(4 * math.ceil(max(lags, 2 * order / data.columns, 8) / 4), most)
        return kept.setdefault((timing, lags), cls(runs, data.columns, lags))

    @cached_property
    def _table(self) -> tuple[Array, Array, np.ndarray]:
        """The regressors, the columns, and whether each row is followed by the next sample."""
        windows = [
            np.lib.stride_tricks.sliding_window_view(run, self.lags + 1, axis=0)[..., ::-1]
            for run in self.runs
            if len(run) > self.lags
        ]
        table = np.vstack([own.transpose(0, 2, 1).reshape(len(own), -1) for own in windows])
        followed = np.concatenate([np.arange(len(own)) + 1 < len(own) for own in windows])
        return (
            np.column_stack([np.ones(len(table)), table[:, self.columns :]]),
            table[:, : self.columns],
            followed,
        )

    @cached_property
    def _past(self) -> Array:
        """The weights of the earlier samples, (columns, lags, columns + inputs)."""
        size = self.runs[0].shape[1]
        return self._weights[:, -self.lags * size :].reshape(self.columns, self.lags, size)

    @cached_property
    def _weights(self) -> Array:
        """With the ridge that generalized cross-validation chooses for each column.

        Without one, the response at frequencies that the inputs lack would be anything.
        """
        regressors, y, _ = self._table
        values, vectors = np.linalg.eigh(regressors.T @ regressors)
        values = np.maximum(values, 0)[:, None] + _RIDGES * len(y)
        along = vectors.T @ (regressors.T @ y)
        shares = 1 - _RIDGES * len(y) / values
        left = np.sum(y**2, axis=0) - ((2 - shares) / values).T @ along**2
        free = np.maximum(len(y) - shares.sum(axis=0), 1)[:, None]
        return (vectors @ (along / values[:, np.argmin(np.maximum(left, 0) / free**2, axis=0)])).T

    def _best_lags(self) -> int:
        (regressors, y, _), size = self._table, self.runs[0].shape[1]
        values = _triangle(np.hstack([regressors, y]))[:, -self.columns :]
        left = np.cumsum(values[::-1] ** 2, axis=0)[::-1] / len(y)
        counts = np.minimum(
            1 + size - self.columns + size * np.arange(1, self.lags + 1), len(left) - 1
        )
        criterion = np.log(left[counts] + _RIDGES[0]).mean(axis=1) + 2 * counts / np.maximum(
            len(y) - counts, 1
        )
        return int(np.argmin(criterion)) + 1

    @cached_property
    def has_feedthrough(self) -> bool:
        """Whether the present inputs say more of the columns, by the Bayesian criterion."""
        (regressors, y, _), inputs = self._table, self.runs[0].shape[1] - self.columns
        order = np.roll(np.arange(regressors.shape[1]), -1 - inputs)
        squares = _triangle(np.hstack([regressors[:, order], y]))[:, -self.columns :] ** 2
        left, gained = (
            squares[len(order) :].sum(axis=0),
            squares[len(order) - inputs : len(order)].sum(axis=0),
        )
        gain = len(y) * np.log1p(gained / (left + _RIDGES[0] * len(y))).sum()
        return bool(gain > inputs * self.columns * math.log(len(y)))

    @cached_property
    def radius(self) -> float:
        """The largest modulus of its poles."""
        companion = np.eye(self.lags * self.columns, k=-self.columns)
        companion[: self.columns] = self._past[..., : self.columns].reshape(self.columns, -1)
        return float(np.abs(np.linalg.eigvals(companion)).max())

    @property
    def is_stable(self) -> bool:
        """Whether no mode grows much over a run. An integrator is on the edge, and passes."""
        return math.log(max(self.radius, 1)) * min(max(map(len, self.runs)), 500) < 2

    @cached_property
    def simulated(self) -> "Arx":
        """That of the response to the inputs alone, whose states are none of the disturbance's."""
        runs, first = [run.copy() for run in self.runs], self.runs[0].shape[1] - self.columns + 1
        past = self._past[:, ::-1].reshape(self.columns, -1)
        for run in runs:
            now = self._weights[:, 0] + run[:, self.columns :] @ self._weights[:, 1:first].T
            for k in range(self.lags, len(run)):
                run[k, : self.columns] = now[k] + past @ run[k - self.lags : k].ravel()
        return Arx(runs, self.columns, self.lags)

    @cached_property
    def simulation_error(self) -> float:
        """The RMS over the columns, which a linear model of enough states should reach too."""
        misses = np.vstack(self.simulated.runs) - np.vstack(self.runs)
        return float(np.sqrt(np.mean(misses[:, : self.columns] ** 2)))

    @cached_property
    def _states(self) -> Array:
        """At each row, the principal components of the future that the past implies."""
        columns, past = self.columns, self._table[0][:, -self._past[0].size :]
        future: list[Array] = []
        for ahead in range(self.lags):
            own = np.pad(self._past[:, ahead:], ((0, 0), (0, ahead), (0, 0))).reshape(columns, -1)
            future.append(
                own + sum(self._past[:, j, :columns] @ future[-1 - j] for j in range(ahead))
            )
        sizes = np.linalg.norm(future, axis=(1, 2))
        # An unstable mode would hide all the others in the far future.
        damped = np.array(future) / (
            1 if self.is_stable else np.maximum.accumulate(sizes)[:, None, None]
        )
        found = (past - past.mean(axis=0)) @ damped.reshape(-1, past.shape[1]).T
        # As in MOESP, the weighting leaves out what the coming inputs explain.
        inputs = self._table[0][:, : 1 + self.runs[0].shape[1] - columns]
        coming = np.hstack([np.roll(inputs[:, 1:], -ahead, axis=0) for ahead in range(self.lags)])
        rows = slice(max(len(found) - self.lags, len(found) // 2))
        triangle = _triangle(np.hstack([coming, found])[rows])
        axes = np.linalg.svd(triangle[coming.shape[1] :, coming.shape[1] :])[2]
        found = found @ axes.T
        return found / np.maximum(found.std(axis=0), 1e-300)

    def reduced(self, order: int, spacing: float, innovations: bool) -> StateSpace | None:
        """The model of this order in continuous time, for inputs that are held."""
        (regressors, y, followed), states = self._table, self._states[:, :order]
        if states.shape[1] < order or followed.sum() < 2 * order:
            return None
        inputs = regressors[:, 1 : 1 + self.runs[0].shape[1] - self.columns]
        given = np.column_stack([states, inputs, np.ones(len(y))])
        output = np.linalg.lstsq(given, y, rcond=1e-9)[0].T
        errors = y - given @ output.T
        rows = np.flatnonzero(followed)
        step = np.linalg.lstsq(np.hstack([given, errors])[rows], states[rows + 1], rcond=1e-9)[0].T

        poles, modes = np.linalg.eig(step[:, :order])
        poles, moved = poles.astype(complex), poles.astype(complex)
        moved[(np.abs(poles) < _LEAST_POLE) | ((poles.imag == 0) & (poles.real < 0))] = _LEAST_POLE
        if self.is_stable:
            moved = np.where(np.abs(moved) > 1, 1 / moved.conj(), moved)
        rates, modal = np.log(moved) / spacing, np.linalg.solve(modes, step[:, order:])
        # Each mode keeps its static gain, or its slope if it is an integrator.
        slow = np.abs(1 - poles) < 0.05
        factors = np.where(slow, 1 / spacing, rates / np.where(slow, 1, poles - 1))[:, None]
        forcing = (modes @ (factors * modal)).real[:, : -self.columns]
        motion = np.hstack([(modes * rates @ np.linalg.inv(modes)).real, forcing])
        model = StateSpace(motion, output, states)
        if not innovations:
            return model
        # The steady-state Kalman gain for that process noise, which makes a stable predictor.
        noise = np.atleast_2d(np.cov(errors.T)) + 1e-12 * np.eye(self.columns)
        pull, seen = step[:, -self.columns :], output[:, :order]
        process = pull @ noise @ pull.T + 1e-3 * noise.max() * np.eye(order)
        stepping = scipy.linalg.expm(spacing * motion[:, :order])
        variance = scipy.linalg.solve_discrete_are(
            stepping.T, seen.T, (process + process.T) / 2, noise / 4
        )
        gain = np.linalg.solve(seen @ variance @ seen.T + noise / 4, seen @ variance).T
        return replace(model, gain=gain)
