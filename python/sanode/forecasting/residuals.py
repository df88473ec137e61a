"""The whiteness and independence tests on a model's one-step prediction errors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from sanode.checks import Array
from sanode.data.phrases import counted, quoted
from sanode.forecasting.baselines import Series
from sanode.forecasting.examination import Forecaster, Stretch
from sanode.text import Row

# That a right model leaves a band anywhere: at any lag, of any column or pair.
_FALSE_ALARM = 0.01
_MOST_ROWS, _FEWEST_ROWS, _MOST_LAGS, _ROWS_A_LAG = 400, 25, 20, 5
# In standard deviations. Smaller residuals are a solver's or a fit's, and never white.
_NEGLIGIBLE = 1e-3
# Larger ones come from a model that has overflowed, and cannot be squared.
_LOST = 1e100


@dataclass(frozen=True, eq=False)
class Correlation:
    """Of a `column`'s residuals with the `other` signal, 1, 2, … samples earlier."""

    column: str
    other: str
    values: Array
    band: float
    """With probability 0.99, no value of a right model is larger in size."""

    @property
    def passed(self) -> bool:
        return self.excess <= 1

    @property
    def excess(self) -> float:
        return float(np.abs(self.values).max() / self.band)

    def peak_text(self) -> str:
        lag = int(np.argmax(np.abs(self.values)))
        where = f"at a lag of {counted(lag + 1, 'sample')}"
        return f"{self.values[lag]:.2f} {where}, band ±{self.band:.2f}"


@dataclass(frozen=True, eq=False)
class Residuals:
    """Each test is given for the column, and the input, that come out worst in it."""

    samples: int
    autocorrelation: Correlation
    input_correlation: Correlation | None

    def rows(self) -> list[Row]:
        """A sentence for each test, with what it means."""
        own, cross = self.autocorrelation, self.input_correlation
        text = f"white over {self.samples} samples: past errors say nothing of the next one"
        if not own.passed:
            text = (
                f"autocorrelated in {quoted(own.column)} ({own.peak_text()}): the model misses "
                "some dynamics, or the noise is coloured"
            )
        if cross is None:
            return [("residuals", text)]
        other = "uncorrelated with past inputs: they show no effect that the model misses"
        if not cross.passed:
            other = (
                f"correlated in {quoted(cross.column)} with past {quoted(cross.other)} "
                f"({cross.peak_text()}): the model misses a part of that input's effect"
            )
        return [("residuals", text), ("", other)]


def residual_tests(
    stretches: Sequence[Stretch],
    signals: Sequence[Series],
    deviations: Array,
    names: Sequence[str],
    input_names: Sequence[str],
    predict: Forecaster,
) -> Residuals | None:
    """On the first rows that can be forecast. None if residuals are too few, or negligible."""
    parts, inputs, left = [], [], _MOST_ROWS
    for i, (t, x, first) in enumerate(stretches):
        rows = np.arange(first + 1, min(first + 1 + left, len(t)))
        if len(rows) >= _ROWS_A_LAG:
            ahead = np.vstack([predict(i, k - 1, np.array([k])) for k in rows.tolist()])
            if not np.isfinite(ahead).all() or (np.abs(ahead - x[rows]) > _LOST * deviations).any():
                return None
            times, u = signals[i]
            parts.append((x[rows] - ahead) / deviations)
            inputs.append(u[np.searchsorted(times, t[rows]).clip(max=len(u) - 1)])
            left -= len(rows)
    samples = _MOST_ROWS - left
    if samples < _FEWEST_ROWS:
        return None
    squares = np.ma.masked_invalid(np.concatenate(parts)) ** 2
    tested = (squares.mean(axis=0).filled(0) > _NEGLIGIBLE**2) & (
        squares.count(axis=0) >= _FEWEST_ROWS
    )
    columns, counts = np.flatnonzero(tested), squares.count(axis=0)
    if not columns.size:
        return None
    lags = min(_MOST_LAGS, samples // _ROWS_A_LAG, max(map(len, parts)) - 1)
    errors = {j: _standardized([part[:, j] for part in parts], lags) for j in columns.tolist()}
    varying = np.flatnonzero(np.any([np.ptp(u, axis=0) for u in inputs], axis=0))
    drives = {m: _standardized([u[:, m] for u in inputs], lags) for m in varying.tolist()}

    own, cross = [], []
    for j, error in errors.items():
        values = _correlations(error, error, lags)
        band = _quantile(lags * len(errors)) / math.sqrt(counts[j])
        own.append(Correlation(names[j], names[j], values, band))
        for m, drive in drives.items():
            # Bartlett's formula: two slow signals are often alike by chance.
            widening = max(1 + 2 * values @ _correlations(drive, drive, lags), 1)
            band = _quantile(lags * len(errors) * len(drives)) * math.sqrt(widening / counts[j])
            cross.append(
                Correlation(names[j], input_names[m], _correlations(error, drive, lags), band)
            )
    worst_cross = max(cross, key=lambda test: test.excess, default=None)
    return Residuals(samples, max(own, key=lambda test: test.excess), worst_cross)


def _standardized(parts: Sequence[Array], gap: int) -> Array:
    """Joined, with mean 0 and length 1. Missing values are 0, as is a `gap` after each part."""
    joined = np.concatenate([np.r_[part, np.full(gap, np.nan)] for part in parts])
    centred = np.nan_to_num(joined - np.nanmean(joined))
    return centred / (np.hypot.reduce(centred) or 1)


def _correlations(later: Array, earlier: Array, lags: int) -> Array:
    return np.array([later[lag:] @ earlier[:-lag] for lag in range(1, lags + 1)])


def _quantile(tests: int) -> float:
    """Of the normal distribution, two-sided, with Bonferroni's correction."""
    return NormalDist().inv_cdf(1 - _FALSE_ALARM / (2 * tests))
