"""How far along a run each sample is, counting what happens as well as how long it takes."""

import numpy as np

from sanode.checks import Array

_PARTS = 400


def filled(t: Array, x: Array) -> Array:
    """`x` with each NaN interpolated in time; zero in a column that has no value at all."""
    if not np.isnan(x).any():
        return x
    columns = []
    for column in x.T:
        known = ~np.isnan(column)
        columns.append(np.interp(t, t[known], column[known]) if known.any() else 0 * t)
    return np.column_stack(columns)


def progression(t: Array, x: Array) -> Array:
    """From 0 to 1: the mean of the shares of the run's time, and of its path, that lie behind.

    By time alone, most of a decay would be its rest at the end. `x` is in spreads.
    """
    x, elapsed = filled(t, x), (t - t[0]) / (t[-1] - t[0])
    # The scatter within a part counts both an oscillation and a trend, and little of the noise.
    firsts = np.unique(np.linspace(0, len(t) - 1, min(_PARTS, len(t) // 3) + 2).astype(int))
    ranges = np.maximum.reduceat(x, firsts[:-1]) - np.minimum.reduceat(x, firsts[:-1])
    ranges = np.maximum(ranges, np.abs(np.diff(x[firsts], axis=0)))
    path = np.concatenate([[0], np.cumsum(np.linalg.norm(ranges, axis=1))])
    if not path[-1] > 0:
        return elapsed
    return (elapsed + np.interp(t, t[firsts], path / path[-1])) / 2
