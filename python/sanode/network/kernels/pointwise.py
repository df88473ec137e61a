"""The field and its derivatives at one input: the state followed by the time features."""

import math
from typing import Any

import numpy as np

from sanode.checks import Array
from sanode.network.kernels.activations import activate, slope
from sanode.network.kernels.compiling import inlined, kernel
from sanode.network.kernels.lanes import LANES, load, muladd, spread, store, total


@inlined
def encode_time(inputs: Array, dim: int, frequency: float, t: float) -> None:
    """Fill in φ(t). The number of features tells the encodings apart."""
    if inputs.size == dim + 1:
        inputs[dim] = t
    elif inputs.size == dim + 2:
        inputs[dim] = math.sin(frequency * t)
        inputs[dim + 1] = math.cos(frequency * t)


@inlined
def _units(theta: Array, activation: int, inputs: Array, first: int) -> Any:
    """σ of the vector of units whose first weight is at flat position `first`."""
    width = theta.shape[2]
    z = load(theta, first + inputs.size * width)
    for m in range(inputs.size):
        z = muladd(load(theta, first + m * width), inputs[m], z)
    return activate(activation, z)


@inlined
def evaluate(theta: Array, activation: int, inputs: Array, slopes: Array, row: int) -> None:
    """slopes[row] = f."""
    dim, rows, width = theta.shape
    for j in range(dim):
        running = spread(0.0)
        for block in range(width // LANES):
            first = j * rows * width + block * LANES
            value = _units(theta, activation, inputs, first)
            running = muladd(load(theta, first + (rows - 1) * width), value, running)
        slopes[row, j] = total(running)


@inlined
def _add(array: Array, at: int, vector: Any, factor: float) -> None:
    store(array, at, muladd(vector, factor, load(array, at)))


@inlined
def pull_back(
    theta: Array,
    activation: int,
    inputs: Array,
    j: int,
    cotangent: float,
    gradient: Array,
    shift: int,
    scratch: Array,
    by_state: Array,
) -> None:
    """Add cotangent·∂f_j/∂θ to `gradient` from flat position `shift`, and ∂f_j/∂x to `by_state`."""
    dim, rows, width = theta.shape
    base = j * rows * width
    # The first two sums ride along in registers, which spares the plane a second pass.
    by_first = by_second = spread(0.0)
    second_row = min(dim - 1, 1) * width
    for block in range(width // LANES):
        first = base + block * LANES
        value = _units(theta, activation, inputs, first)
        outer = first + (rows - 1) * width
        by_z = load(theta, outer) * cotangent * slope(activation, value)
        by_first = muladd(load(theta, first), by_z, by_first)
        by_second = muladd(load(theta, first + second_row), by_z, by_second)
        if dim > 2:
            store(scratch, block * LANES, by_z)
        for m in range(inputs.size):
            _add(gradient, shift + first + m * width, by_z, inputs[m])
        _add(gradient, shift + outer - width, by_z, 1.0)
        _add(gradient, shift + outer, value, cotangent)
    by_state[0] += total(by_first)
    if dim > 1:
        by_state[1] += total(by_second)
    for m in range(2, dim):
        running = spread(0.0)
        for block in range(width // LANES):
            weights = load(theta, base + m * width + block * LANES)
            running = muladd(weights, load(scratch, block * LANES), running)
        by_state[m] += total(running)


@kernel
def values(theta: Array, activation: int, frequency: float, t: Array, x: Array) -> Array:
    dim, rows, _ = theta.shape
    inputs, slopes = np.empty(rows - 2), np.empty((t.size, dim))
    for point in range(t.size):
        for m in range(dim):
            inputs[m] = x[point, m]
        encode_time(inputs, dim, frequency, t[point])
        evaluate(theta, activation, inputs, slopes, point)
    return slopes


@kernel
def jacobians(theta: Array, activation: int, frequency: float, t: Array, x: Array) -> Array:
    dim, rows, width = theta.shape
    inputs, scratch, unused = np.empty(rows - 2), np.empty(width), np.zeros(theta.size)
    by_state = np.zeros((t.size, dim, dim))
    for point in range(t.size):
        for m in range(dim):
            inputs[m] = x[point, m]
        encode_time(inputs, dim, frequency, t[point])
        for j in range(dim):
            pull_back(theta, activation, inputs, j, 1.0, unused, 0, scratch, by_state[point, j])
    return by_state
