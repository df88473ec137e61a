"""The tolerance of the model predictive strategy, and the rule that it sets."""

import math
from dataclasses import dataclass

import numpy as np

from sanode.checks import Array
from sanode.models.piecewise import distances

_DEFAULT_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class Allowance:
    """A sample is met when the norm of its error over `by_column` is at most 1."""

    by_column: Array
    tolerance: float
    """The Euclidean error that is promised."""
    noise: float
    """The Euclidean size of the data's noise."""
    below_noise: bool
    """Whether the tolerance cannot be met, so that `by_column` is set by the noise instead."""

    @classmethod
    def of(cls, tolerance: float | None, scale: Array, noise: Array, rows: int) -> "Allowance":
        """Without a tolerance each column is allowed 1 % of its spread, so units do not matter."""
        # The largest of many normal errors, which count twice: a reset starts from noise too.
        scatter = math.sqrt(2) * (math.sqrt(2 * math.log(rows)) + math.sqrt(len(noise))) * noise
        size = float(np.hypot.reduce(noise))
        if tolerance is None:
            by_column = np.maximum(_DEFAULT_SHARE * scale, scatter)
            return cls(by_column, float(by_column.max()), size, False)
        below_noise = tolerance < 0.5 * scatter.max()
        by_column = np.maximum(tolerance, scatter if below_noise else 0 * scatter)
        return cls(by_column, tolerance, size, bool(below_noise))

    def used(self, predicted: Array, x: Array) -> Array:
        """The share of the allowance that each sample's error takes."""
        return distances(predicted / self.by_column, x / self.by_column)

    def weights(self, scale: Array) -> tuple[Array, float]:
        """Column weights in a frame of this scale, and the allowance in the weighted residuals."""
        strictness = scale / self.by_column
        # Even a column too small to matter to the tolerance is learned, since others depend on it.
        return np.maximum(strictness / strictness.max(), 0.1), float(1 / strictness.max())
