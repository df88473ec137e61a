"""The extended Kalman filter along a field."""

import math
from typing import Any

import numpy as np

from sanode.checks import Array
from sanode.fields.kernels.buffers import zeros
from sanode.fields.kernels.evaluation import Form, differentiate, evaluate, work_for
from sanode.fields.kernels.steps import (
    Scheme,
    derivative_room,
    linearize,
    prepare_lane,
    room_for,
    take_step,
)
from sanode.network.kernels.compiling import borrowing, called, kernel
from sanode.network.kernels.runge_kutta import Indices

# A miss of more standard deviations than this shows that the filter is too sure of itself.
_SURPRISE = 5.0
# In standard deviations. No forecast comes back from so far.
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
    """Widen the covariance until a miss is no surprise, but never beyond the state's variance."""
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
    for b in range(seen.shape[1]):
        factor = seen[j, b, 0]
        for a in range(gain.size if factor != 0.0 else 0):
            gain[a] += factor * covariance[b, a]
    variance = 0.0
    for b in range(seen.shape[1]):
        variance += gain[b] * seen[j, b, 0]
    return abs(variance)


@borrowing
def _absorb(miss: float, variance: float, x: Array, covariance: Array, gain: Array) -> None:
    """Condition on one measurement. `variance` is that of the `miss`."""
    for a in range(x.size):
        x[a] += gain[a] * miss / variance
        share = gain[a] / variance
        for b in range(x.size):
            covariance[a, b] -= share * gain[b]


@called
def _carry(step: Array, reach: Indices, covariance: Array, half: Array) -> None:
    """P ← ΦPΦᵀ, where Φ is lane 0 of `step` on the state and the identity beyond it."""
    dim, size = half.shape
    # Twice P ← (ΦP)ᵀ, so that every inner loop runs along a row.
    for _ in range(2):
        for a in range(dim):
            for b in range(size):
                half[a, b] = 0.0
            for j in range(reach[a, 0], reach[a, 1]):
                factor = step[a, j, 0]
                for b in range(size):
                    half[a, b] += factor * covariance[j, b]
        for a in range(dim, size):
            for b in range(dim):
                covariance[b, a] = covariance[a, b]
        for a in range(dim):
            for b in range(size):
                covariance[b, a] = half[a, b]
    for a in range(size):
        for b in range(a):
            covariance[a, b] = covariance[b, a]


@called
def _read(output: Form, reading: Any, x: Array, inputs: Array, r: int, seen: Array) -> None:
    """The outputs at `x` in lane 0 of the `reading`, and their gradients in `seen`."""
    dim, zero = seen.shape[1], np.int64(0)
    for m in range(dim):
        reading[0][0, m, 0] = x[m]
    for m in range(inputs.shape[1]):
        reading[0][0, dim + m, 0] = inputs[r, m]
    evaluate(output, reading, zero, zero)
    differentiate(output, reading, zero, zero, seen)


@called
def _feed_back(
    pull: Array, misses: Array, seen: Array, x: Array, covariance: Array, work: Array
) -> None:
    """x += K·misses, and so P ← (I − KH)P(I − KH)ᵀ. A miss that is NaN was not measured."""
    dim, count = pull.shape
    for j in range(count):
        for a in range(0 if math.isnan(misses[j]) else dim):
            x[a] += pull[a, j] * misses[j]
    for _ in range(2):
        for j in range(count):
            for b in range(x.size):
                work[j, b] = 0.0
            for m in range(0 if math.isnan(misses[j]) else dim):
                for b in range(x.size):
                    work[j, b] += seen[j, m, 0] * covariance[m, b]
        for a in range(dim):
            for j in range(count):
                for b in range(x.size):
                    covariance[a, b] -= pull[a, j] * work[j, b]
        for a in range(x.size):
            for b in range(a):
                covariance[a, b], covariance[b, a] = covariance[b, a], covariance[a, b]


@kernel
def filtered(
    form: Form,
    output: Form,
    pull: Array,
    scheme: Scheme,
    grid: Any,
    samples: Any,
    noise: Array,
    drift: Array,
    prior: Array,
    x: Array,
    covariance: Array,
    states: Array,
) -> float:
    """Carry `x` and its `covariance` along the `grid`, and return the sum of the squared misses.

    Where rows[node] = r ≥ 0, targets[r] measures the `output` with the variances `noise`, and
    states[r] gets the estimate. A NaN is not measured. `drift` is the covariance that the state
    gains in a unit of time. `pull` is the gain of an innovations model, or empty. A filter that
    is lost starts again from `prior`, the state's usual mean and variance, and its misses count
    as infinite. Entries of `x` past the state do not move: a copy of the first state there
    becomes its smoothed estimate.
    """
    times, lines, kinds, _ = grid
    rows, inputs, targets = samples
    dim, count, alone = len(drift), targets.shape[1], np.int64(0)
    room, derivatives = room_for(form, scheme, dim), derivative_room(scheme, dim)
    reading, seen = work_for(output, 1), zeros(count, dim)
    gain, half, misses = np.empty(x.size), np.empty((dim, x.size)), np.empty(count)
    work = np.empty((count, x.size))
    missed, mapped = 0.0, reading[2].size > 0
    for j in range(count):
        seen[j, j, 0] = 1.0
    for node in range(times.size):
        r = rows[node]
        if r >= 0 and not _is_near(x, covariance, prior):
            missed = math.inf
            _forget(x, covariance, prior)
        for j in range(count if r >= 0 else 0):
            if not math.isnan(targets[r, j]):
                if mapped:
                    _read(output, reading, x, inputs, r, seen)
                miss = targets[r, j] - (reading[2][0, j, 0] if mapped else x[j])
                missed += miss * miss / noise[j]
                surprise = miss * miss / (_variance(seen, j, covariance, gain) + noise[j])
                # An innovations model follows the data by its own gain.
                _doubt(0.0 if pull.size else surprise, covariance, prior)
                _absorb(miss, _variance(seen, j, covariance, gain) + noise[j], x, covariance, gain)
        if r >= 0 and pull.size:
            if mapped:
                _read(output, reading, x, inputs, r, seen)
            for j in range(count):
                misses[j] = targets[r, j] - (reading[2][0, j, 0] if mapped else x[j])
            _feed_back(pull, misses, seen, x, covariance, work)
        for m in range(dim if r >= 0 else 0):
            states[r, m] = x[m]
        if node + 1 == times.size:
            break
        prepare_lane(0, node, times, lines, kinds, room)
        for m in range(dim):
            room[0][0, m, 0] = x[m]
        take_step(form, scheme, room, alone)
        linearize(form, scheme, room, alone, derivatives)
        for m in range(dim):
            x[m] = room[0][0, m, 0]
        _carry(derivatives[1], scheme[4], covariance, half)
        for a in range(dim):
            for b in range(dim):
                covariance[a, b] += drift[a, b] * (times[node + 1] - times[node])
    return missed
