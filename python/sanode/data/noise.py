"""The size of the measurement noise, told from the samples alone."""

from statistics import NormalDist

import numpy as np

from sanode.checks import Array
from sanode.data.trajectories import Trajectories

_ORDERS = (1, 2, 3, 4, 6, 8, 12)
_MOST_STENCILS = 10_000
# A lower quantile sees past spikes, but it understates noise whose size varies. So it counts only
# where it is smaller than the median's estimate by the factor beside it.
_QUANTILES = ((0.5, 1.0), (0.25, 2.0), (0.1, 4.0))


def estimate_noise(data: Trajectories) -> Array:
    """The standard deviation of each column's noise, (d,), taken as independent between samples.

    A divided difference of order k removes any polynomial of lower degree. Scaled to unit norm, it
    leaves the noise at its own size, plus whatever of the signal is too sharp for the sampling.
    Every order therefore overestimates, and the one with the least upper confidence limit is used.
    """
    t, x = np.concatenate(data.t), np.concatenate(data.x)
    samples_left = np.concatenate([np.arange(len(times))[::-1] for times in data.t])
    rounding = np.array([_rounding_noise(column) for column in x.T])
    estimate, least_limit = rounding.copy(), np.full(data.dim, np.inf)
    for order in _ORDERS:
        starts = np.flatnonzero(samples_left >= order)
        if order > 1 and len(starts) < max(order, 3):
            break
        # Overlapping stencils share samples, so they are not independent.
        independent = len(starts) / np.sqrt(order)
        if len(starts) > _MOST_STENCILS:
            starts = np.random.default_rng(0).choice(starts, _MOST_STENCILS, replace=False)
        sizes = np.abs(_unit_differences(t, x, starts[:, None] + np.arange(order + 1)))
        for share, handicap in _QUANTILES:
            if share < 0.5 and share * len(starts) < 5:
                continue
            scale = np.quantile(sizes, share, axis=0) / NormalDist().inv_cdf((1 + share) / 2)
            limit = scale * handicap * np.exp(2 * np.sqrt((1 - share) / (share * independent)))
            # A coarse converter repeats its value often, and those zeros do not show quiet.
            better = (limit < least_limit) & (scale >= 0.3 * rounding)
            estimate[better], least_limit[better] = scale[better], limit[better]
    return np.maximum(estimate, rounding)


def _rounding_noise(column: Array) -> float:
    """The noise of rounding to levels so coarse that neighbouring samples often share one."""
    if np.mean(np.diff(column) == 0) < 0.01:
        return 0.0
    spacings = np.diff(np.unique(column))
    if len(spacings) < 5:
        return 0.0
    return float(spacings.min() / np.sqrt(12))


def _unit_differences(t: Array, x: Array, stencils: np.ndarray) -> Array:
    """The divided difference of `x` over each row of indices, with weights of unit norm."""
    nodes = t[stencils] - t[stencils[:, :1]]
    nodes /= nodes[:, -1:]
    weights = np.ones_like(nodes)
    for j in range(nodes.shape[1]):
        apart = nodes - nodes[:, j : j + 1]
        weights /= np.where(apart == 0, 1, apart)
        weights /= np.abs(weights).max(axis=1, keepdims=True)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    first = x[stencils[:, 0]]
    return sum(
        (weights[:, j, None] * (x[stencils[:, j]] - first) for j in range(1, nodes.shape[1])),
        start=np.zeros_like(first),
    )
