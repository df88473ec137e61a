"""The size of forecast errors by lead time, from which prediction intervals are made.

These are empirical prediction intervals: the variance is that of rolling-origin forecast errors,
pooled over each octave of lead times and made nondecreasing by isotonic regression.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from sanode.checks import Array
from sanode.forecasting.examination import Examination

# In standard deviations. One forecast that overflows must leave the others a say.
_LARGEST_ERROR = 10.0
# With fewer degrees of freedom, Student's quantiles say more of the tails than the data can.
_FEWEST_DEGREES = 4.0
# Past the last lead time, a variance goes on growing as the power that its last octaves show. A
# lower power than the first is sampling error, and the second is that of a drift in phase.
_LAST_OCTAVES, _POWERS = 3, (0.5, 2.0)


@dataclass(frozen=True, eq=False)
class Calibration:
    lead: Array
    variances: tuple[Array, ...]
    """For each column, the mean square error at each lead time, in its own unit."""
    span: float
    """The length of time over which the errors were measured."""

    def __post_init__(self) -> None:
        table = np.array([self.lead, *self.variances])
        valid = table.size and np.isfinite(table).all() and (table >= 0).all() and self.span > 0
        if not (valid and self.lead[0] > 0 and (np.diff(self.lead) > 0).all()):
            raise ValueError("its forecast errors by lead time are out of range")

    @classmethod
    def of(cls, examination: Examination, predicted: Sequence[Array]) -> "Calibration":
        """From each forecast's columns at its rows. Some forecast must have a row."""
        deviations, leads, squares, ends = examination.deviations, [], [], {}
        for forecast, found in zip(examination.forecasts, predicted, strict=True):
            t, x, first = examination.stretches[forecast.stretch]
            samples, ends[forecast.stretch] = x[forecast.rows], t[-1] - t[first]
            with np.errstate(over="ignore", invalid="ignore"):
                misses = np.abs(found[:, : x.shape[1]] - samples) / deviations
            squares.append(
                np.where(np.isnan(samples), np.nan, np.fmin(misses, _LARGEST_ERROR) ** 2)
            )
            leads.append(t[forecast.rows] - t[forecast.start])
        errors = np.concatenate(leads), np.concatenate(squares)
        return cls.of_errors(*errors, deviations, examination.lead[0], float(sum(ends.values())))

    @classmethod
    def of_errors(
        cls, lead: Array, squares: Array, deviations: Array, step: float, span: float
    ) -> "Calibration":
        """From squared errors over the `deviations`, at lead times of a `step` and more."""
        octaves = np.floor(np.log2(np.maximum(lead / step, 1)) + 0.01)
        bins = np.unique(octaves, return_inverse=True)[1]
        middles = np.exp(np.bincount(bins, np.log(lead)) / np.bincount(bins))
        pooled = [
            _nondecreasing(bins, column) for column in np.minimum(squares, _LARGEST_ERROR**2).T
        ]
        return cls(middles, tuple(np.array(pooled) * deviations[:, None] ** 2), span)

    def pooled_with(self, others: Sequence["Calibration"]) -> "Calibration":
        """With the errors on other stretches, by the mean of their sizes, lest one decide alone."""
        every = [self, *others]
        lead = max((one.lead for one in every), key=np.max)
        tables = [
            [np.interp(np.log(lead), np.log(one.lead), np.sqrt(curve)) for curve in one.variances]
            for one in every
        ]
        spans = [one.span for one in every]
        return Calibration(lead, tuple(np.average(tables, axis=0, weights=spans) ** 2), sum(spans))

    def half_widths(self, lead: Array, level: float, most: Array) -> Array:
        """(len(lead), columns). No variance is extrapolated beyond its column's `most`."""
        logarithms, own = np.log(np.maximum(lead, self.lead[0])), np.log(self.lead)
        beyond, found = np.maximum(logarithms - own[-1], 0), []
        for curve, limit in zip(self.variances, most, strict=False):
            curve = np.maximum(curve, np.finfo(float).tiny)
            # Errors stay alike for about as long as they took to grow to half of their variance.
            lasting = self.lead[np.searchsorted(curve, curve / 2)]
            degrees = np.maximum(self.span / lasting, _FEWEST_DEGREES)
            quantiles = scipy.special.stdtrit(degrees, (1 + level) / 2)
            widths = np.log(np.maximum.accumulate(quantiles * np.sqrt(curve)))
            room = max(np.log(limit) - np.log(curve[-1]), 0)
            growth = np.minimum(_last_power(own, np.log(curve)) * beyond, room) / 2
            found.append(np.exp(np.interp(logarithms, own, widths) + growth))
        return np.column_stack(found)


def _nondecreasing(bins: np.ndarray, squares: Array) -> Array:
    """The mean in each bin. A column that was never measured gets its whole variance."""
    counts = np.bincount(bins, ~np.isnan(squares))
    if not (used := np.flatnonzero(counts)).size:
        return np.ones(len(counts))
    sums = np.bincount(bins, np.nan_to_num(squares))
    totals, sizes = (np.append(0, np.cumsum(values[used])) for values in (sums, counts))
    # The max–min formula of isotonic regression: means[i, j] is that of the bins from i to j.
    means = (totals[1:] - totals[:-1, None]) / np.maximum(sizes[1:] - sizes[:-1, None], 1)
    fitted = [means[: k + 1, k:].min(axis=1).max() for k in range(len(used))]
    return np.interp(np.arange(len(counts)), used, fitted)


def _last_power(log_lead: Array, log_variance: Array) -> float:
    first = max(len(log_lead) - 1 - _LAST_OCTAVES, 0)
    if first == len(log_lead) - 1:
        return 1.0  # One lead time shows no growth, so take that of a random walk.
    power = (log_variance[-1] - log_variance[first]) / (log_lead[-1] - log_lead[first])
    return float(min(power, _POWERS[1])) if power > _POWERS[0] else 0.0
