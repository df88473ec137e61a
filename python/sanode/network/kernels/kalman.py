"""The extended Kalman filter along a compact field."""

import math
from typing import Any

import numpy as np

from sanode.checks import Array
from sanode.network.kernels.compact_steps import (
    Form,
    derivative_buffers,
    linearize,
    prepare_lane,
    step_buffers,
    take_step,
)
from sanode.network.kernels.compiling import borrowing, kernel
from sanode.network.kernels.runge_kutta import Indices

# A miss of more standard deviations than this shows that the filter is too sure of itself.
_SURPRISE = 5.0
# In spreads. No forecast comes back from so far.
_LOST = 1e3


@borrowing
def _is_near(x: Array, covariance: Array, prior: Array) -> bool:
    for m in range(prior.shape[1]):
        if not ((x[m] - prior[0, m]) ** 2 < _LOST**2 * prior[1, m] and covariance[m, m] < math.inf):
            return False
    return True


@borrowing
def _forget(x: Array, covariance: Array, prior: Array) -> None:
    for a in range(x.size):
        for b in range(x.size):
            covariance[a, b] = 0.0
    for m in range(prior.shape[1]):
        x[m], covariance[m, m] = prior[0, m], prior[1, m]


@borrowing
def _doubt(surprise: float, covariance: Array, prior: Array) -> None:
    """Widen the covariance until a miss is no surprise, but never beyond the state's spread."""
    factor = max(surprise / _SURPRISE**2, 1.0)
    for m in range(prior.shape[1]):
        factor = min(factor, prior[1, m] / abs(covariance[m, m]))
    for a in range(len(covariance) if factor > 1.0 or factor < 0.1 else 0):
        for b in range(len(covariance)):
            covariance[a, b] *= factor


@borrowing
def _variance(seen: Array, j: int, covariance: Array, gain: Array) -> float:
    """That of column j, whose gradient is lane 0 of seen[j]. `gain` gets its covariances."""
    for a in range(gain.size):
        gain[a] = 0.0
        for b in range(len(seen)):
            gain[a] += covariance[a, b] * seen[j, b, 0]
    variance = 0.0
    for b in range(len(seen)):
        variance += gain[b] * seen[j, b, 0]
    return abs(variance)


@borrowing
def _absorb(miss: float, variance: float, x: Array, covariance: Array, gain: Array) -> None:
    """Condition on one measurement. `variance` is that of the `miss`."""
    for a in range(x.size):
        x[a] += gain[a] * miss / variance
        for b in range(x.size):
            covariance[a, b] -= gain[a] * gain[b] / variance


@borrowing
def _step(
    form: Form, scheme: Array, node: int, h: float, drive: Array, x: Array, room: Any
) -> None:
    """One step from `x`, with its derivative, left in lane 0 of the `room`."""
    buffers, derivatives = room
    prepare_lane(0, node, h, drive, buffers)
    for m in range(len(buffers[0])):
        buffers[0][m, 0] = x[m]
    take_step(form, scheme, buffers)
    linearize(form, scheme, buffers, derivatives)


@borrowing
def _carry(step: Array, covariance: Array, half: Array) -> None:
    """P ← ΦPΦᵀ, where Φ is lane 0 of `step` on the state and the identity beyond it."""
    dim, size = half.shape
    for a in range(dim):
        for b in range(size):
            entry = 0.0
            for j in range(dim):
                entry += step[a, j, 0] * covariance[j, b]
            half[a, b] = entry
    for a in range(dim):
        for b in range(a, size):
            entry = 0.0 if b < dim else half[a, b]
            for j in range(dim if b < dim else 0):
                entry += half[a, j] * step[b, j, 0]
            covariance[a, b] = covariance[b, a] = entry


@kernel
def filtered(
    form: Form,
    scheme: Array,
    times: Array,
    drive: Array,
    readout: Form,
    rows: Indices,
    samples: Array,
    inputs: Array,
    noise: Array,
    drift: Array,
    prior: Array,
    x: Array,
    covariance: Array,
    states: Array,
) -> float:
    """Carry `x` and its `covariance` through `times`, and return the sum of the squared misses.

    Where rows[node] = r ≥ 0, samples[r] measures the first components of x + readout(x, inputs[r]),
    with the variances `noise`, and states[r] gets the estimate. A NaN is not measured. `drift` is
    the variance that each component gains in a unit of time. A filter that is lost starts again
    from `prior`, the state's usual mean and variance, and its misses count as infinite. Entries of
    `x` past the state do not move: a copy of the first state there becomes its smoothed estimate.
    """
    dim, count = drift.size, scheme.shape[1]
    moving = step_buffers(form, count, dim), derivative_buffers(form, count, dim)
    reading = step_buffers(readout, 1, dim), derivative_buffers(readout, 1, dim)
    euler, gain, half = np.array([[0.0], [1.0]]), np.empty(x.size), np.empty((dim, x.size))
    # Without a read-out its derivative never changes, and working it out costs dim³.
    missed, plain = 0.0, readout[1].size + readout[3].size == 0
    _step(readout, euler, 0, 1.0, inputs, x, reading)
    for node in range(times.size):
        r = rows[node]
        if r >= 0 and not _is_near(x, covariance, prior):
            missed = math.inf
            _forget(x, covariance, prior)
        for j in range(samples.shape[1] if r >= 0 else 0):
            if not math.isnan(samples[r, j]):
                if not plain:
                    _step(readout, euler, r, 1.0, inputs, x, reading)
                miss = samples[r, j] - (x[j] if plain else reading[0][0][j, 0])
                seen = reading[1][2]
                missed += miss * miss / noise[j]
                surprise = miss * miss / (_variance(seen, j, covariance, gain) + noise[j])
                _doubt(surprise, covariance, prior)
                _absorb(miss, _variance(seen, j, covariance, gain) + noise[j], x, covariance, gain)
        for m in range(dim if r >= 0 else 0):
            states[r, m] = x[m]
        if node + 1 == times.size:
            break
        h = times[node + 1] - times[node]
        _step(form, scheme, node, h, drive, x, moving)
        for m in range(dim):
            x[m] = moving[0][0][m, 0]
        _carry(moving[1][2], covariance, half)
        for m in range(dim):
            covariance[m, m] += drift[m] * h
    return missed
