"""Outliers in a column: dropouts, and values far from a smooth curve through their neighbours."""

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from sanode.checks import Array
from sanode.data.outliers.stretches import MOST_SHARE, dropouts

_NEIGHBOURS = 4
_FEWEST_SAMPLES = 4 * _NEIGHBOURS
# In units of the noise, and of the neighbours' own scatter about a smooth curve.
_BEYOND_NOISE, _BEYOND_SCATTER = 8.0, 12.0
# Below this share of a column's range, a value does no harm.
_HARMLESS = 0.01
_MOST_IN_A_ROW = 3
# After so many kinks in turn that are the signal's own, the smaller ones are taken to be so too.
_MOST_INNOCENT = 60


def wild_cells(t: Array, x: Array, noise: Array) -> NDArray[np.bool_]:
    """Which values are dropouts, or far from a curve that their neighbours follow smoothly.

    A step is none, since its two sides disagree. Nor is a sharp peak, whose flanks are rough.
    """
    wild = np.zeros(x.shape, dtype=bool)
    for j, column in enumerate(x.T):
        rows = np.flatnonzero(~np.isnan(column))
        if len(rows) >= _FEWEST_SAMPLES:
            wild[rows, j] = dropouts(column[rows], _least(column[rows], noise[j]))
            rows = rows[~wild[rows, j]]
            wild[rows, j] = _wild_values(t[rows], column[rows], noise[j])
    return wild


def without_wild_values(t: Array, x: Array, noise: Array) -> Array:
    """`x` with NaN in place of its wild values."""
    return np.where(wild_cells(t, x, noise), np.nan, x)


def _least(x: Array, noise: float) -> float:
    low, high = np.quantile(x, [MOST_SHARE / 2, 1 - MOST_SHARE / 2])
    return float(max(_BEYOND_NOISE * noise, _HARMLESS * (high - low)))


def _wild_values(t: Array, x: Array, noise: float) -> NDArray[np.bool_]:
    least = _least(x, noise)
    wild = np.zeros(len(x), dtype=bool)
    # Only a value that its neighbours' chord misses is worth a closer look.
    share = (t[1:-1] - t[:-2]) / (t[2:] - t[:-2])
    kinks = np.pad(np.abs(x[1:-1] - x[:-2] - share * (x[2:] - x[:-2])), 1, mode="edge")
    usual = scipy.ndimage.median_filter(kinks, 8 * _NEIGHBOURS + 1, mode="mirror")
    suspects = np.flatnonzero(kinks > np.maximum(least / 3, 3 * usual))
    if len(suspects) > 4 * MOST_SHARE * len(x) + 8:
        return wild
    # A second pass sees those that had another among their neighbours.
    for _ in range(2):
        innocent = 0
        for row in suspects[np.argsort(-kinks[suspects], kind="stable")]:
            if not wild[row]:
                group = _wild_group(t, x, wild, row, least)
                wild[group], innocent = True, 0 if group else innocent + 1
            if innocent > _MOST_INNOCENT:
                break
        if not wild.any():
            break
    return wild if wild.sum() <= max(MOST_SHARE * len(x), 1) else np.zeros_like(wild)


def _wild_group(t: Array, x: Array, wild: NDArray[np.bool_], row: int, least: float) -> list[int]:
    """The fewest values around `row` that are all far from a smooth curve through the rest."""
    near = np.arange(max(row - 3 * _NEIGHBOURS, 0), min(row + 3 * _NEIGHBOURS + 1, len(x)))
    near = near[~wild[near]]
    for size in range(1, _MOST_IN_A_ROW + 1):
        for group in sliding_window_view(near, min(size, len(near))):
            if row not in group:
                continue
            before, after = near[near < group[0]], near[near > group[-1]]
            one_sided = min(len(before), len(after)) < 2
            others = np.r_[before[-_NEIGHBOURS:], after[:_NEIGHBOURS]]
            if one_sided:
                others = np.r_[before[-2 * _NEIGHBOURS :], after[: 2 * _NEIGHBOURS]]
            if len(others) < _NEIGHBOURS + 2:
                continue
            misses, scatter = _misses(t, x, others, group)
            limit = max(least, _BEYOND_SCATTER * scatter)
            if one_sided:
                # A run may begin with a transient that is over within one step.
                limit = max(limit, 5 * np.ptp(np.delete(x, group)))
            if misses.min() > limit:
                return group.tolist()
    return []


def _misses(t: Array, x: Array, fitted: np.ndarray, tested: np.ndarray) -> tuple[Array, float]:
    """How far a cubic through the `fitted` rows is from the `tested`, and from its own."""
    rows = np.r_[fitted, tested]
    basis = np.vander((t[rows] - t[tested[0]]) / np.ptp(t[rows]), 4)
    inverse = np.linalg.pinv(basis[: len(fitted)])
    misses = np.abs(x[rows] - basis @ (inverse @ x[fitted]))
    # Across a gap the cubic itself is unsure.
    leverage = np.sqrt(1 + np.sum((basis[len(fitted) :] @ inverse) ** 2, axis=1))
    scatter = np.hypot.reduce(misses[: len(fitted)]) / np.sqrt(len(fitted) - 4)
    return misses[len(fitted) :] / leverage, float(scatter)
