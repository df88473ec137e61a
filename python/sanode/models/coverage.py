"""Where the training data determine a field."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from sanode.checks import Array
from sanode.models.observer import far_apart

_SAVED = ("points", "reach", "held")
_MOST_POINTS, _MOST_CANDIDATES = 300, 6000
# In spreads: how far a law is taken to stay alike, unless the data show it to be simpler.
USUAL_REACH = 2.0
_LEAST_DOUBT = 1e-3
# Doubt up to this many times that at the data themselves is part of the measured error.
_USUAL = 2.0
# In spreads.
_ASTRAY = 0.1
# In the time of one spread's motion. Doubt fades, or every long path would gather too much.
_FADING = 12.0


@dataclass(frozen=True, eq=False)
class Coverage:
    """`points` are states, each followed by its inputs, that span the training data.

    The doubt at a place is the standard error of the slope there, by the Gauss–Newton covariance
    of a very wide layer fitted at those points; that is, of a Gaussian process. The trained field's
    own would be too sure, since few terms extrapolate with confidence, right or wrong.
    """

    points: Array
    reach: Array
    """For each column, the distance over which the field is taken to stay alike."""
    held: Array
    """For each column, the value at which it is held, or NaN."""

    @classmethod
    def of(cls, points: Array, reach: Array) -> "Coverage":
        extremes = points[np.r_[points.argmin(axis=0), points.argmax(axis=0)]]
        odds = (np.arange(_MOST_CANDIDATES) * (np.sqrt(5) - 1) / 2 % 1 * len(points)).astype(int)
        points = np.vstack([extremes, points[np.unique(odds)]])
        chosen = points[far_apart(points / reach, _MOST_POINTS)]
        return cls(chosen, reach, np.full(len(reach), np.nan))

    @classmethod
    def from_arrays(cls, arrays: dict[str, Array]) -> "Coverage | None":
        if "coverage.held" not in arrays:
            return None
        return cls(*(arrays[f"coverage.{name}"] for name in _SAVED))

    def arrays(self) -> dict[str, Array]:
        return {f"coverage.{name}": getattr(self, name) for name in _SAVED}

    def has_shape(self, dim: int, columns: int, inputs: int) -> bool:
        same = self.points.shape[1:] == self.reach.shape == self.held.shape
        return bool(same and np.isnan(self.held).sum() == dim + inputs)

    def holding(self, values: Array) -> "Coverage":
        """With the last of the free columns held at these values, where they are not NaN."""
        held = self.held.copy()
        held[np.flatnonzero(np.isnan(held))[-len(values) :]] = values
        return replace(self, held=held)

    def doubt(self, points: Array) -> Array:
        """In typical slopes, and 0 among the data. `points` lack the columns that are held."""
        whole = np.tile(self.held, (len(points), 1))
        whole[:, np.isnan(self.held)] = points
        return np.maximum(self._standard_error(whole) - self._usual, 0)

    def leaves_at(self, t: Array, points: Array, unit: float) -> float | None:
        """When a path has gathered enough doubt to be astray. A spread takes about a `unit`."""
        doubt, gathered = self.doubt(points), 0.0
        for i, span in enumerate(np.diff(t) / unit):
            level = _FADING * (doubt[i] + doubt[i + 1]) / 2
            if level > _ASTRAY:
                wait = _FADING * math.log((level - gathered) / (level - _ASTRAY))
                if wait < span:
                    return float(t[i] + wait * unit)
            gathered = level + (gathered - level) * math.exp(-span / _FADING)
        return None

    @cached_property
    def _factor(self) -> Array:
        noise = _LEAST_DOUBT**2 * np.eye(len(self.points))
        return cholesky(self._likeness(self.points) + noise, lower=True)

    @cached_property
    def _usual(self) -> float:
        """The doubt at a point when it is left out, so at data that are not among the points."""
        inverse = solve_triangular(self._factor, np.eye(len(self.points)), lower=True)
        return _USUAL * float(np.quantile(np.sum(inverse**2, axis=0) ** -0.5, 0.75))

    def _likeness(self, points: Array) -> Array:
        own, others = ((x - self.points[0]) / self.reach for x in (self.points, points))
        squares = np.sum(own**2, axis=1)[:, None] + np.sum(others**2, axis=1)
        return np.exp(own @ others.T - squares / 2)

    def _standard_error(self, points: Array) -> Array:
        explained = solve_triangular(self._factor, self._likeness(points), lower=True)
        return np.sqrt(np.maximum(1 - np.sum(explained**2, axis=0), 0))
