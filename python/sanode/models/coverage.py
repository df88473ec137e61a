"""Where the training data determine a field."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from sanode.checks import Array
from sanode.forecasting.observer import far_apart
from sanode.models.excitation import Excitation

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
# Finer data would cost the covariance its digits.
_FINEST = 1e-6
# As shares of the data's precision: the size of a polynomial's further terms, and a slope's noise.
_FURTHER_TERMS, _SLOPE_NOISE = 0.3, 0.5
# A regression on all terms overstates the error of a law, so it has until the error of a horizon.
_WEIGHT_OF_LAW = _ASTRAY / 0.4


@dataclass(frozen=True, eq=False)
class Coverage:
    """`points` are states, each followed by its inputs, that span the training data.

    The doubt at a place is the standard error of the slope there, by the Gauss–Newton covariance
    of a very wide layer fitted at those points; that is, of a Gaussian process. The trained field's
    own would be too sure, since few terms extrapolate with confidence, right or wrong.

    Where a polynomial explains the data, they have also bounded whatever else the field holds. The
    doubt is then at most that of a regression on all terms of up to two degrees more, in which the
    further terms are no larger than the data's precision would hide.
    """

    points: Array
    reach: Array
    """For each column, the distance over which the field is taken to stay alike."""
    held: Array
    """For each column, the value at which it is held, or NaN."""
    law: Array | None = None
    """The polynomial's degree and the data's precision, then each column's mean, then its scale."""
    excitation: Excitation | None = None
    """For inputs that vary within a run."""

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
        excitation = None
        if "excitation.spacing" in arrays:
            excitation = Excitation(*(arrays[f"excitation.{e.name}"] for e in fields(Excitation)))
        points, reach, held = (arrays[f"coverage.{name}"] for name in _SAVED)
        return cls(points, reach, held, arrays.get("coverage.law"), excitation)

    def arrays(self) -> dict[str, Array]:
        arrays = {f"coverage.{name}": getattr(self, name) for name in _SAVED}
        if self.law is not None:
            arrays["coverage.law"] = self.law
        if self.excitation is not None:
            arrays |= {f"excitation.{name}": value for name, value in vars(self.excitation).items()}
        return arrays

    def has_shape(self, dim: int, columns: int, inputs: int) -> bool:
        size = len(self.held)
        return bool(
            self.points.shape[1:] == self.reach.shape == self.held.shape
            and np.isnan(self.held).sum() == dim + inputs
            and (self.law is None or self.law.shape == (2 + 2 * size,))
            and (self.excitation is None or self.excitation.has_shape(size - dim + columns))
        )

    def holding(self, values: Array) -> "Coverage":
        """With the last of the free columns held at these values, where they are not NaN."""
        held = self.held.copy()
        held[np.flatnonzero(np.isnan(held))[-len(values) :]] = values
        return replace(self, held=held)

    def with_held(self, values: Array, inputs: int) -> Array:
        """`values`, whose last columns are so many free inputs, with the held ones among those."""
        first = np.count_nonzero(np.isnan(self.held)) - inputs
        whole = np.tile(self.held[first:], (len(values), 1))
        others, free = np.split(values, [values.shape[1] - inputs], axis=1)
        whole[:, np.isnan(self.held[first:])] = free
        return np.hstack([others, whole])

    def doubt(self, points: Array) -> Array:
        """In typical slopes, and 0 among the data. `points` lack the columns that are held."""
        whole = self.with_held(points, points.shape[1])
        doubt = np.maximum(self._standard_error(whole) - self._usual, 0)
        if self.law is None or not doubt.any():
            return doubt
        return np.minimum(doubt, self._doubt_of_law(whole))

    def gathered(self, t: Array, points: Array, unit: float) -> Array:
        """The error, in spreads, that doubt adds along a path. A spread takes about a `unit`."""
        doubt, errors = np.minimum(self.doubt(points), 1 / _FINEST), np.zeros(len(t))
        for i, span in enumerate(np.diff(t) / unit):
            level = _FADING * (doubt[i] + doubt[i + 1]) / 2
            errors[i + 1] = level + (errors[i] - level) * math.exp(-span / _FADING)
        return errors

    def leaves_at(self, t: Array, points: Array, unit: float) -> float | None:
        """When a path has gathered enough error to be astray."""
        errors = self.gathered(t, points, unit)
        if not (beyond := np.flatnonzero(errors > _ASTRAY)).size:
            return None
        i = beyond[0] - 1
        share = (_ASTRAY - errors[i]) / (errors[i + 1] - errors[i])
        faded = math.expm1((t[i] - t[i + 1]) / unit / _FADING)
        return float(t[i] - _FADING * unit * math.log1p(share * faded))

    def _doubt_of_law(self, points: Array) -> Array:
        """Bayesian polynomial regression, in its kernel form."""
        own, others = self._standardized(self.points), self._standardized(points)
        with np.errstate(over="ignore", invalid="ignore"):
            shared = self._kernel(own @ others.T)
            explained = solve_triangular(self._law_factor, shared, lower=True, check_finite=False)
            left = self._kernel(np.sum(others**2, axis=1)) - np.sum(explained**2, axis=0)
        error = np.sqrt(np.abs(np.nan_to_num(left, nan=np.inf)))
        # A motion larger than the data's is allowed an error in proportion.
        size = np.clip(np.linalg.norm(others, axis=1), 1, 1 / _FINEST)
        return _WEIGHT_OF_LAW * np.maximum(error - self._precision, 0) / size

    @property
    def _precision(self) -> float:
        assert self.law is not None
        return max(float(self.law[1]), _FINEST)

    def _standardized(self, points: Array) -> Array:
        assert self.law is not None
        centre, scale = self.law[2:].reshape(2, -1)
        return (points - centre) / scale / math.sqrt(len(scale))

    def _kernel(self, products: Array) -> Array:
        assert self.law is not None
        further = _FURTHER_TERMS * self._precision * (1 + products)
        return (1 + products) ** int(self.law[0]) * (1 + further**2)

    @cached_property
    def _law_factor(self) -> Array:
        own = self._standardized(self.points)
        covariance = self._kernel(own @ own.T)
        noise = (_SLOPE_NOISE * self._precision) ** 2 + 1e-13 * np.trace(covariance)
        return cholesky(covariance + noise * np.eye(len(own)), lower=True)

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
