"""Slopes averaged over short windows, which a regression can fit without differences of noise."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from sanode.checks import Array
from sanode.fitting.frame import Run
from sanode.network.kernels.runge_kutta import Indices

# A window reaches this many rows either way, and more where it must to span `_SPAN` of time.
_REACH, _MOST_REACH, _SPAN = 4, 40, 0.5
_MOST_WINDOWS, _WINDOWS_AT_ONCE = 6000, 500


def mean_slopes(runs: list[Run]) -> Iterator[tuple[int, Indices, csr_array, Array]]:
    """A run, some of its rows, a matrix that averages them over windows, and each window's slope.

    The weight is a smooth bump, so the slope follows by parts. The runs are in a frame.
    """
    least_stride = sum(len(t) for t, _ in runs) / _MOST_WINDOWS
    for run, (t, x) in enumerate(runs):
        for found in _windows(t, x, least_stride):
            yield run, *found


def _windows(t: Array, x: Array, least_stride: float) -> Iterator[tuple[Indices, csr_array, Array]]:
    reach = int(np.clip(_SPAN / 2 / np.median(np.diff(t)), _REACH, _MOST_REACH))
    reach = min(reach, (len(t) - 1) // 2)
    if reach < 2:
        return
    stride = max(reach / 2, least_stride)
    middles = np.arange(reach, len(t) - reach, stride).astype(int)
    for part in np.array_split(middles, -(-len(middles) * reach // (_REACH * _WINDOWS_AT_ONCE))):
        rows = part[:, None] + np.arange(-reach, reach + 1)
        steps = np.diff(t[rows], axis=1)
        # A window across a gap says nothing.
        rows = rows[steps.max(axis=1) < 4 * np.median(steps, axis=1)]
        if not len(rows):
            continue
        half = (t[rows[:, -1:]] - t[rows[:, :1]]) / 2
        s, widths = (t[rows] - t[rows[:, :1]]) / half - 1, np.gradient(t[rows], axis=1)
        bump = widths * (1 - s**2) ** 4
        fall = widths * 8 * s * (1 - s**2) ** 3
        # Exact for a straight line, however the samples are spaced.
        bump /= bump.sum(axis=1, keepdims=True)
        fall -= bump * fall.sum(axis=1, keepdims=True)
        fall /= np.sum(fall * s * half, axis=1, keepdims=True)
        used, places = np.unique(rows.ravel(), return_inverse=True)
        edges = np.arange(0, rows.size + 1, rows.shape[1])
        slopes = np.einsum("wr,wrj->wj", fall, x[rows])
        yield used, csr_array((bump.ravel(), places, edges)), slopes
