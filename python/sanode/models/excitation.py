"""Which courses of the columns and the inputs together the training data have excited.

Lagged values of both are the regressors of an ARX model. Inputs that are persistently exciting
give them every direction that the system allows. One sine, or pure feedback, leaves directions
empty, and a prediction that moves in those has a high leverage: the data cannot have tested it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sanode.checks import Array

LAGS = 6
_MOST_WINDOWS = 4000
# A window is at most this share of the longest run, so that the run holds several.
_LONGEST_WINDOW = 0.25
# Lesser differences than this many standard deviations tell nothing, even in exact data.
_LEAST_PRECISION = 1e-3
# What the training windows have in empty directions, times this, is noise.
_USUAL = 1.5


@dataclass(frozen=True, eq=False)
class Excitation:
    """A window is `LAGS` rows of the columns and the inputs, `spacing` apart, standardized."""

    spacing: Array
    """One number."""
    centre: Array
    weights: Array
    """One over each standard deviation, and 0 for what never changed."""
    directions: Array
    """The principal directions of the training windows, times their sizes over the precision."""
    usual: Array
    """For each number of lags, the most that a training window has in empty directions."""

    @classmethod
    def of(
        cls, runs: Sequence[tuple[Array, Array]], unit: float, precision: float
    ) -> "Excitation | None":
        """From each run's times and values, whose standard deviation takes a `unit` to change.

        `precision` is in standard deviations. None if the runs are too short.
        """
        step = float(np.median(np.concatenate([np.diff(t) for t, _ in runs])))
        longest = max(np.ptp(t) for t, _ in runs)
        # Whole steps spare evenly sampled data any interpolation.
        spacing = step * max(round(min(unit, _LONGEST_WINDOW * longest / (LAGS - 1)) / step), 1)
        values = np.concatenate([x for _, x in runs])
        centre = values.mean(axis=0)
        weights = 1 / np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), np.inf)
        found = []
        for t, x in runs:
            starts = t[t <= t[-1] - (LAGS - 1) * spacing + 1e-6 * step]
            starts = starts[:: -(-len(values) // _MOST_WINDOWS)]
            found.append(interpolated(starts[:, None] + spacing * np.arange(LAGS), t, x))
        windows = np.concatenate(found)
        if len(windows) < LAGS:
            return None
        rows = ((windows - centre) * weights).reshape(len(windows), -1)
        _, sizes, directions = np.linalg.svd(rows / np.sqrt(len(rows)), full_matrices=False)
        sizes /= max(precision, _LEAST_PRECISION)
        kept = (sizes[:, None] * directions)[sizes > 0.1]
        own = cls(np.array([spacing]), centre, weights, kept, np.zeros(LAGS))
        own.usual[:] = [_USUAL * own._unexcited(windows[:, : k + 1]).max() for k in range(LAGS)]
        return own

    def has_shape(self, size: int) -> bool:
        shapes = [self.spacing.shape, self.centre.shape, self.weights.shape, self.usual.shape]
        expected = [(1,), (size,), (size,), (LAGS,)]
        return shapes == expected and self.directions.shape[1:] == (LAGS * size,)

    def shares(self, windows: Array) -> Array:
        """How much of each window, (n, lags, size), lies in directions that were not excited."""
        sizes = np.linalg.norm((windows - self.centre) * self.weights, axis=(1, 2))
        typical = np.sqrt(windows.shape[1] * np.count_nonzero(self.weights))
        # A signal is judged by its own size, unless it is nearly at rest or runs away.
        size = np.clip(np.maximum(sizes, np.sqrt(np.mean(sizes**2))), typical / 10, 1.5 * typical)
        return np.maximum(self._unexcited(windows) - self.usual[windows.shape[1] - 1], 0) / size

    def _unexcited(self, windows: Array) -> Array:
        """The root of the ridge leverage. Where the data have no size, it is the window's own."""
        rows = ((windows - self.centre) * self.weights).reshape(len(windows), -1)
        known = self.directions[:, : rows.shape[1]]
        _, sizes, directions = np.linalg.svd(known, full_matrices=False)
        explained = (rows @ directions.T) ** 2 @ (sizes**2 / (1 + sizes**2))
        return np.sqrt(np.maximum(np.sum(rows**2, axis=1) - explained, 0))


def interpolated(times: Array, t: Array, x: Array) -> Array:
    """The columns of `x` at `times` of any shape, along a new last axis."""
    return np.stack([np.interp(times, t, column) for column in x.T], axis=-1)
