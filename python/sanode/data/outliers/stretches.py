"""Dropouts of any length: stretches that a signal jumps into, and out of again."""

import numpy as np
from numpy.typing import NDArray

from sanode.checks import Array

Mask = NDArray[np.bool_]

# Tukey's fences, on quantiles that this share of dropouts does not move. For normal values they lie
# at five standard deviations.
_TAIL, _FENCE = 0.15, 2.0
# A jump is this many times the changes in the rows beside it. Less will do where the value sticks.
_ABRUPT, _ABRUPT_IF_STUCK, _ROWS_BESIDE = 10.0, 3.0, 3
# More than this share of the samples are no accidents, but spikes that are sampled too slowly.
MOST_SHARE = 0.05


def spans(mask: Mask) -> NDArray[np.intp]:
    """The first row of each stretch of True, and the row after its last, (stretches, 2)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def beyond_fences(x: Array) -> Mask:
    low, high = np.quantile(x, [_TAIL, 1 - _TAIL], axis=0)
    return (x < low - _FENCE * (high - low)) | (x > high + _FENCE * (high - low))


def dropouts(x: Array, least: float) -> Mask:
    """Stretches that lie far from the rest or stick at one value, between jumps above `least`."""
    far, changes = beyond_fences(x), np.abs(np.diff(x))
    ordinary = np.pad(np.where(far[1:] | far[:-1], 0, changes), _ROWS_BESIDE + 1)
    # Entry i is about the change from row i − 1 to row i.
    jumps = np.pad(changes, 1, constant_values=np.inf)
    beside = np.lib.stride_tricks.sliding_window_view(ordinary, _ROWS_BESIDE).max(axis=1)
    before, after = beside[: len(jumps)], beside[_ROWS_BESIDE + 1 :]

    def edges(found: NDArray[np.intp]) -> tuple[Array, Array]:
        """The lesser jump of each stretch, and the largest change beside it."""
        return jumps[found].min(axis=1), np.maximum(before[found[:, 0]], after[found[:, 1]])

    stuck, spikes = np.zeros((2, len(x)), dtype=bool)
    level = spans(changes == 0) + np.array([0, 1])
    jump, usual = edges(level)
    # A signal that is level on either side too is a staircase.
    moving = (before[level[:, 0]] > 0) & (after[level[:, 1]] > 0)
    for start, stop in level[moving & (jump > np.maximum(least, _ABRUPT_IF_STUCK * usual))]:
        stuck[start:stop] = True

    distant, centre = spans(far), np.median(x)
    for (start, stop), jump, usual in zip(distant, *edges(distant), strict=True):
        values = x[start:stop]
        sticks = len(values) > 1 and not np.ptp(values) and usual > 0
        limit = max(least, (_ABRUPT_IF_STUCK if sticks else _ABRUPT) * usual)
        # A run may begin with a transient that is over within one step, or end with a real jump.
        inside = start > 0 and stop < len(x)
        if jump > max(limit, np.abs(values - centre).max() / 2) and (sticks or inside):
            (stuck if sticks else spikes)[start:stop] = True
    if spikes.mean() > MOST_SHARE:
        # Unless they share one value, which is then a logger's mark for a missing one.
        spikes &= not np.ptp(x[spikes]) and (len(distant) == 1 or np.mean(changes > 0) > 0.5)
    return spikes | (stuck & (stuck.mean() < 2 * _TAIL))
