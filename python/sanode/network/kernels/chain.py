"""Least squares in the starts of chained segments, whose normal matrix is block tridiagonal."""

import math

import numpy as np

from sanode.checks import Array
from sanode.network.kernels.compiling import borrowing, kernel
from sanode.network.kernels.runge_kutta import Indices

# Keeps a start where it is in the directions that no sample sees.
_RIDGE, _RELATIVE_RIDGE = 1e-12, 1e-14
# A stable segment forgets its start, which spares most of its rows.
_FORGOTTEN = 1e-16


@borrowing
def _add_row(target: Array, to: int, factor: float, source: Array, row: int) -> None:
    for p in range(target.shape[1]):
        target[to, p] += factor * source[row, p]


@kernel
def eliminate(by_starts: Array, edges: Indices, links: Array, columns: Array) -> Array:
    """Take from each of the `columns` all that a change of the starts explains, and return that.

    Segment s owns the rows `edges[s]` to `edges[s + 1] - 1` of `by_starts`, (rows, d). The
    derivative of its last d rows by the next start is −diag(links[s]). `columns` is (rows, p), and
    the result (segments·d, p).
    """
    dim, segments = by_starts.shape[1], edges.size - 1
    size, reach = segments * dim, 2 * dim
    # bands[i, k] is entry (i, i − k) of the normal matrix, and then of its Cholesky factor.
    bands, changes = np.zeros((size, reach)), np.zeros((size, columns.shape[1]))
    for s in range(segments):
        for r in range(edges[s], edges[s + 1]):
            for b in range(dim):
                entry = by_starts[r, b]
                if not abs(entry) < _FORGOTTEN:
                    _add_row(changes, s * dim + b, entry, columns, r)
                    for c in range(b + 1):
                        bands[s * dim + b, b - c] += entry * by_starts[r, c]
        for a in range(dim if s + 1 < segments else 0):
            i, r = (s + 1) * dim + a, edges[s + 1] - dim + a
            if links[s, a] != 0.0:
                _add_row(changes, i, -links[s, a], columns, r)
                bands[i, 0] += links[s, a] ** 2
                for b in range(dim):
                    bands[i, dim + a - b] -= links[s, a] * by_starts[r, b]

    for i in range(size):
        least = _RIDGE + _RELATIVE_RIDGE * bands[i, 0]
        for j in range(max(i - reach + 1, 0), i + 1):
            entry = bands[i, i - j]
            for k in range(max(i - reach + 1, 0), j):
                entry -= bands[i, i - k] * bands[j, j - k]
            bands[i, i - j] = entry / bands[j, 0] if j < i else math.sqrt(abs(entry) + least)
            if j < i:
                _add_row(changes, i, -bands[i, i - j], changes, j)
        for p in range(changes.shape[1]):
            changes[i, p] /= bands[i, 0]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, min(i + reach, size)):
            _add_row(changes, i, -bands[j, j - i], changes, j)
        for p in range(changes.shape[1]):
            changes[i, p] /= bands[i, 0]

    for s in range(segments):
        for r in range(edges[s], edges[s + 1]):
            for b in range(dim):
                if not abs(by_starts[r, b]) < _FORGOTTEN:
                    _add_row(columns, r, -by_starts[r, b], changes, s * dim + b)
        for a in range(dim if s + 1 < segments else 0):
            if links[s, a] != 0.0:
                _add_row(columns, edges[s + 1] - dim + a, links[s, a], changes, (s + 1) * dim + a)
    return changes
