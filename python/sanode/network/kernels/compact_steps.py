"""Runge–Kutta steps of a compact field, a polynomial plus one shared layer, and their derivatives.

A `form` is (terms, coefficients, origin, layer, activation): see `network.compact`. The field's
arguments are the state followed by φ, and `drive[node, stage]` is φ at each stage of a step.

Such a field is too small to fill a vector, so each lane follows a segment of its own. A buffer's
last axis is the lanes, and `_get` and `_put` count its other entries in C order.
"""

from typing import Any

import numpy as np

from sanode.checks import Array
from sanode.network.kernels.activations import activate, slope
from sanode.network.kernels.compiling import borrowing, inlined, kernel
from sanode.network.kernels.lanes import LANES, load, muladd, spread, store
from sanode.network.kernels.runge_kutta import Indices

Form = tuple[Any, ...]


@borrowing
def _get(buffer: Array, entry: int) -> Any:
    return load(buffer, entry * LANES)


@borrowing
def _put(buffer: Array, entry: int, vector: Any) -> None:
    store(buffer, entry * LANES, vector)


@borrowing
def _add(buffer: Array, entry: int, first: Any, second: Any) -> None:
    _put(buffer, entry, muladd(first, second, _get(buffer, entry)))


@inlined
def _buffer(first: int, second: int, value: float = 0.0) -> Array:
    """On a cache line, so that no vector straddles two."""
    memory = np.full((first * second + 1) * LANES, value)
    skip = -np.int64(memory.ctypes.data // np.uint64(8)) % LANES
    return memory[skip : skip + first * second * LANES].reshape(first, second, LANES)


@inlined
def step_buffers(form: Form, count: int, dim: int) -> tuple[Array, ...]:
    """The state and the step; then each stage's arguments, factors, units' values and slope."""
    arguments, factors = (
        _buffer(count, form[2].size + 1, 1.0),
        _buffer(count, form[2].size + 1, 1.0),
    )
    values, slopes = _buffer(count, form[3].shape[1]), _buffer(count, dim)
    return _buffer(1, dim)[0], np.zeros(LANES), arguments, factors, values, slopes


@inlined
def derivative_buffers(form: Form, count: int, dim: int) -> tuple[Array, Array, Array]:
    """The field's Jacobian, and a step's derivatives by each stage's slope and by the state."""
    return _buffer(dim, form[2].size + 1), _buffer(count, dim * dim), _buffer(dim, dim)


@borrowing
def prepare_lane(lane: int, node: int, h: float, drive: Array, buffers: Any) -> None:
    x, step, arguments = buffers[0], buffers[1], buffers[2]
    step[lane] = h
    for stage in range(drive.shape[1]):
        for m in range(drive.shape[2]):
            arguments[stage, len(x) + m, lane] = drive[node, stage, m]


@borrowing
def _monomial(terms: Indices, k: int, factors: Array, first: int) -> Any:
    pair = _get(factors, first + terms[k, 1]) * _get(factors, first + terms[k, 2])
    return pair * (_get(factors, first + terms[k, 3]) * _get(factors, first + terms[k, 4]))


@borrowing
def take_step(form: Form, scheme: Array, buffers: Any) -> None:
    """Move the state one step on, and leave each stage's values in `buffers`."""
    terms, coefficients, origin, layer, activation = form
    x, step, arguments, factors, values, slopes = buffers
    dim, size, width, h = len(x), origin.size, layer.shape[1], _get(step, 0)
    for stage in range(scheme.shape[1]):
        given, own = stage * (size + 1), stage * dim
        for m in range(dim):
            advance = h * scheme[0, stage] * _get(slopes, own - dim + m) if stage else spread(0.0)
            _put(arguments, given + m, _get(x, m) + advance)
            _put(slopes, own + m, spread(0.0))
        for m in range(size):
            _put(factors, given + m, _get(arguments, given + m) - origin[m])
        for i in range(width):
            z = spread(layer[size, i])
            for m in range(size):
                z = muladd(_get(arguments, given + m), layer[m, i], z)
            _put(values, stage * width + i, activate(activation, z))
        for j in range(dim):
            running = spread(0.0)
            for i in range(width):
                running = muladd(_get(values, stage * width + i), layer[size + 1 + j, i], running)
            _put(slopes, own + j, running)
        for k in range(coefficients.size):
            _add(slopes, own + terms[k, 0], _monomial(terms, k, factors, given), coefficients[k])
    for m in range(dim):
        mean = spread(0.0)
        for stage in range(scheme.shape[1]):
            mean = muladd(_get(slopes, stage * dim + m), scheme[1, stage], mean)
        _add(x, m, h, mean)


@borrowing
def _jacobian(form: Form, buffers: Any, stage: int, jacobian: Array) -> None:
    terms, coefficients, origin, layer, activation = form
    factors, values = buffers[3], buffers[4]
    dim, row, width = len(jacobian), origin.size + 1, layer.shape[1]
    for entry in range(dim * row):
        _put(jacobian, entry, spread(0.0))
    for i in range(width):
        steepness = slope(activation, _get(values, stage * width + i))
        for j in range(dim):
            by_z = steepness * layer[row + j, i]
            # In a saved field most units feed one component.
            for m in range(dim if layer[row + j, i] != 0.0 else 0):
                _add(jacobian, j * row + m, by_z, layer[m, i])
    for k in range(coefficients.size):
        own, a, b, c = terms[k, 0] * row, terms[k, 1], terms[k, 2], terms[k, 3]
        first, second = _get(factors, stage * row + a), _get(factors, stage * row + b)
        constant = _get(factors, stage * row + terms[k, 4]) * coefficients[k]
        third = _get(factors, stage * row + c) * constant
        _add(jacobian, own + a, second, third)
        if b < dim:
            _add(jacobian, own + b, first, third)
        if c < dim:
            _add(jacobian, own + c, first * second, constant)


@borrowing
def linearize(form: Form, scheme: Array, buffers: Any, derivatives: Any) -> None:
    """Fill in the `derivatives` of the step that `buffers` hold, from its last stage back."""
    jacobian, by_slope, by_state = derivatives
    count, dim, row, h = len(by_slope), len(by_state), jacobian.shape[1], _get(buffers[1], 0)
    for a in range(dim):
        for b in range(dim):
            _put(by_state, a * dim + b, spread(1.0 if a == b else 0.0))
            _put(by_slope, ((count - 1) * dim + a) * dim + b, spread(0.0))
    for stage in range(count - 1, -1, -1):
        _jacobian(form, buffers, stage, jacobian)
        for a in range(dim):
            own = (stage * dim + a) * dim
            _add(by_slope, own + a, h, scheme[1, stage])
            for b in range(dim):
                by_stage = spread(0.0)
                for j in range(dim):
                    by_stage = muladd(
                        _get(by_slope, own + j), _get(jacobian, j * row + b), by_stage
                    )
                _add(by_state, a * dim + b, by_stage, 1.0)
                if stage:
                    _put(by_slope, own - dim * dim + b, by_stage * h * scheme[0, stage])


@borrowing
def _advance_columns(by_state: Array, old: Array, new: Array) -> None:
    dim, columns = old.shape[:2]
    for a in range(dim):
        factor = _get(by_state, a * dim)
        for p in range(columns):
            _put(new, a * columns + p, factor * _get(old, p))
        for b in range(1, dim):
            factor = _get(by_state, a * dim + b)
            for p in range(columns):
                _add(new, a * columns + p, factor, _get(old, b * columns + p))


@borrowing
def _add_weights(form: Form, buffers: Any, by_slope: Array, rows: Array, scratch: Array) -> None:
    """Add Σ by_slope·∂f/∂θ to the `rows`, whose first columns are those of the start."""
    terms, coefficients, origin, layer, activation = form
    arguments, factors, values = buffers[2], buffers[3], buffers[4]
    (dim, columns), row, width = rows.shape[:2], origin.size + 1, layer.shape[1]
    for a in range(dim):
        first = a * columns + dim
        for stage in range(len(by_slope)):
            own = (stage * dim + a) * dim
            for i in range(width):
                _put(scratch, i, spread(0.0))
            for j in range(dim):
                factor = _get(by_slope, own + j)
                for i in range(width):
                    _add(
                        rows, first + (row + j) * width + i, factor, _get(values, stage * width + i)
                    )
                    _add(scratch, i, factor, layer[row + j, i])
            for i in range(width):
                steepness = slope(activation, _get(values, stage * width + i))
                _put(scratch, i, _get(scratch, i) * steepness)
            for m in range(row):
                factor = _get(arguments, stage * row + m)
                for i in range(width):
                    _add(rows, first + m * width + i, factor, _get(scratch, i))
    for stage in range(len(by_slope)):
        for k in range(coefficients.size):
            monomial = _monomial(terms, k, factors, stage * row)
            for a in range(dim):
                factor = _get(by_slope, (stage * dim + a) * dim + terms[k, 0])
                _add(rows, a * columns + dim + layer.size + k, factor, monomial)


@kernel
def follow(
    form: Form,
    scheme: Array,
    times: Array,
    drive: Array,
    offsets: Indices,
    starts: Array,
    states: Array,
    rows: Indices,
    weights: Array,
    by_start: Array,
    by_theta: Array,
) -> None:
    """Fill in the state at every node, and at rows[node] = r ≥ 0 the derivatives of weights[r]·it.

    Without `rows` there are no derivatives, and without columns in `by_theta` none by the weights.
    """
    dim, count, size = starts.shape[1], scheme.shape[1], by_theta.shape[2]
    buffers, derivatives = step_buffers(form, count, dim), derivative_buffers(form, count, dim)
    x, scratch = buffers[0], _buffer(1, form[3].shape[1])
    old, new = _buffer(dim, dim + size), _buffer(dim, dim + size)
    for first in range(0, len(starts), LANES):
        lanes, longest = min(LANES, len(starts) - first), 0
        for lane in range(lanes):
            longest = max(longest, offsets[first + lane + 1] - offsets[first + lane])
            for m in range(dim):
                x[m, lane] = starts[first + lane, m]
        for a in range(dim):
            for p in range(dim + size):
                _put(old, a * (dim + size) + p, spread(1.0 if a == p else 0.0))
        for taken in range(longest):
            _put(buffers[1], 0, spread(0.0))
            for lane in range(lanes):
                node, end = offsets[first + lane] + taken, offsets[first + lane + 1]
                if node + 1 < end:
                    prepare_lane(lane, node, times[node + 1] - times[node], drive, buffers)
                for m in range(dim if node < end else 0):
                    states[node, m] = x[m, lane]
                r = rows[node] if rows.size and node < end else -1
                for a in range(dim if r >= 0 else 0):
                    weight = weights[r, a]
                    for b in range(dim):
                        by_start[r, a, b] = weight * old[a, b, lane]
                    for p in range(size if weight != 0.0 else 0):
                        by_theta[r, a, p] = weight * old[a, np.uint64(dim + p), lane]
            if taken + 1 < longest:
                take_step(form, scheme, buffers)
            if taken + 1 < longest and rows.size:
                linearize(form, scheme, buffers, derivatives)
                _advance_columns(derivatives[2], old, new)
                if size:
                    _add_weights(form, buffers, derivatives[1], new, scratch)
                old, new = new, old
