"""The field and its derivatives at one input: the state followed by the time features."""

import math
from typing import Any

import numpy as np

from sanode.checks import Array
from sanode.network.kernels.activations import RELU, activate, sloped
from sanode.network.kernels.compiling import borrowing, kernel
from sanode.network.kernels.lanes import LANES, load, muladd, spread, store, total

# So many inputs are written out, in the loops that matter. LLVM will not unroll a loop whose length
# it learns only after inlining, nor keep an array of sums in registers.
_FEW = 4


@borrowing
def encode_time(inputs: Array, dim: int, frequency: float, t: float) -> None:
    """Fill in φ(t). The number of features tells the encodings apart."""
    if inputs.size == dim + 1:
        inputs[dim] = t
    elif inputs.size == dim + 2:
        inputs[dim] = math.sin(frequency * t)
        inputs[dim + 1] = math.cos(frequency * t)


@borrowing
def _units(theta: Array, activation: int, inputs: Array, first: int) -> Any:
    """σ of the vector of units whose first weight is at flat position `first`."""
    _, rows, width = theta.shape
    z = load(theta, first + (rows - 2) * width)
    for m in range(_FEW):
        if m < rows - 2:
            z = muladd(load(theta, first + m * width), inputs[m], z)
    for m in range(_FEW, rows - 2):
        z = muladd(load(theta, first + m * width), inputs[m], z)
    return activate(activation, z)


@borrowing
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


@borrowing
def linearize(
    theta: Array,
    activation: int,
    inputs: Array,
    slopes: Array,
    jacobians: Array,
    at: int,
    units: Array,
    keep: bool,
) -> None:
    """slopes[0] = f and jacobians[at] = ∂f/∂x.

    With `keep`, units[at, j] gets the W·σ′ and the σ of component j. If not, `units` is scratch.
    """
    dim, rows, width = theta.shape
    for j in range(dim):
        base, own = j * rows * width, 2 * (at * dim + j) * width if keep else 0
        # The first two sums ride along in registers, which spares the plane a second pass.
        running = by_first = by_second = spread(0.0)
        second_row = min(dim - 1, 1) * width
        for block in range(width // LANES):
            first = base + block * LANES
            value = _units(theta, activation, inputs, first)
            outer = load(theta, first + (rows - 1) * width)
            running, by_z = muladd(outer, value, running), sloped(activation, value, outer)
            by_first = muladd(load(theta, first), by_z, by_first)
            by_second = muladd(load(theta, first + second_row), by_z, by_second)
            if keep or dim > 2:
                store(units, own + block * LANES, by_z)
            if keep:
                store(units, own + width + block * LANES, value)
        slopes[0, j], jacobians[at, j, 0] = total(running), total(by_first)
        if dim > 1:
            jacobians[at, j, 1] = total(by_second)
        for m in range(2, dim):
            running = spread(0.0)
            for block in range(width // LANES):
                weights = load(theta, base + m * width + block * LANES)
                running = muladd(weights, load(units, own + block * LANES), running)
            jacobians[at, j, m] = total(running)


@borrowing
def _add(array: Array, at: int, vector: Any, factor: Any) -> None:
    store(array, at, muladd(vector, factor, load(array, at)))


@borrowing
def add_by_weights(
    theta: Array,
    activation: int,
    inputs: Array,
    pulls: Array,
    points: int,
    gradient: Array,
    scratch: Array,
) -> None:
    """Add Σ pulls[point, j]·∂f_j/∂θ at inputs[point] to `gradient`, for the first `points`.

    The points are the innermost loop, so that the weights and their sums stay in registers.
    """
    dim, rows, width = theta.shape
    size = rows - 2
    for j in range(dim):
        for block in range(width // LANES):
            first = j * rows * width + block * LANES
            by_0 = by_1 = by_2 = by_3 = by_bias = by_outer = spread(0.0)
            # A smooth activation is faster in a loop of its own, with all the registers.
            for point in range(points if activation != RELU else 0):
                store(scratch, point * LANES, _units(theta, activation, inputs[point], first))
            for point in range(points):
                x, pull = inputs[point], pulls[point, j]
                if activation == RELU:
                    value = _units(theta, RELU, x, first)
                else:
                    value = load(scratch, point * LANES)
                by_z = sloped(activation, value, pull)
                by_bias, by_outer = by_bias + by_z, muladd(value, pull, by_outer)
                by_0 = muladd(by_z, x[0], by_0)
                if size > 1:
                    by_1 = muladd(by_z, x[1], by_1)
                if size > 2:
                    by_2 = muladd(by_z, x[2], by_2)
                if size > 3:
                    by_3 = muladd(by_z, x[3], by_3)
                if size > _FEW:
                    store(scratch, point * LANES, by_z)
            outer, few = load(theta, first + (size + 1) * width), (by_0, by_1, by_2, by_3)
            for m in range(min(size, _FEW)):
                _add(gradient, first + m * width, few[m], outer)
            for m in range(_FEW, size):
                running = spread(0.0)
                for point in range(points):
                    running = muladd(load(scratch, point * LANES), inputs[point, m], running)
                _add(gradient, first + m * width, running, outer)
            _add(gradient, first + size * width, by_bias, outer)
            _add(gradient, first + (size + 1) * width, by_outer, 1.0)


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
    inputs, slopes, scratch = np.empty(rows - 2), np.empty((1, dim)), np.empty(width)
    by_state = np.empty((t.size, dim, dim))
    for point in range(t.size):
        for m in range(dim):
            inputs[m] = x[point, m]
        encode_time(inputs, dim, frequency, t[point])
        linearize(theta, activation, inputs, slopes, by_state, point, scratch, False)
    return by_state
