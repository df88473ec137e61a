"""Forward sensitivities of a rollout: the variational equation and the shooting Jacobians."""

import numpy as np

from sanode.checks import Array
from sanode.network.kernels.compiling import borrowing, inlined, kernel
from sanode.network.kernels.lanes import LANES, load, muladd, spread, store
from sanode.network.kernels.pointwise import linearize
from sanode.network.kernels.runge_kutta import Indices, recall_stage

# RK4's stages. Those that Euler's method lacks are zeros.
_STAGES = 4


@inlined
def _aligned(size: int) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    memory = np.zeros(size + LANES)
    skip = -np.int64(memory.ctypes.data // np.uint64(8)) % LANES
    return memory[skip : skip + size]


@borrowing
def _linearize_step(
    scheme: Array, h: float, jacobians: Array, by_slope: Array, step: Array
) -> None:
    """The next state's derivatives: `by_slope[:, stage]` by a slope, `step` by this state."""
    count, dim = scheme.shape[1], len(step)
    for a in range(dim):
        for b in range(dim):
            step[a, b] = 1.0 if a == b else 0.0
            for stage in range(count):
                by_slope[a, stage, b] = h * scheme[1, stage] if a == b else 0.0
        for stage in range(count - 1, -1, -1):
            for b in range(dim):
                by_stage = 0.0
                for j in range(dim):
                    by_stage += by_slope[a, stage, j] * jacobians[stage, j, b]
                step[a, b] += by_stage
                if stage:
                    by_slope[a, stage - 1, b] += h * scheme[0, stage] * by_stage


@borrowing
def _advance_weights(
    old: Array, new: Array, step: Array, by_slope: Array, inputs: Array, units: Array
) -> None:
    """new = step·old + Σ by_slope·∂f/∂θ, where slope j depends on component j's weights alone."""
    (dim, size), rows, width = old.shape, inputs.shape[1] + 2, units.shape[3]
    apart = 2 * dim * width
    for j in range(dim):
        for m in range(rows):
            own, source = (j * rows + m) * width, (2 * j + (m == rows - 1)) * width
            x = (1.0, 1.0, 1.0, 1.0)
            if m < rows - 2:
                x = (inputs[0, m], inputs[1, m], inputs[2, m], inputs[3, m])
            for a in range(dim):
                first, second = x[0] * by_slope[a, 0, j], x[1] * by_slope[a, 1, j]
                third, fourth = x[2] * by_slope[a, 2, j], x[3] * by_slope[a, 3, j]
                for block in range(width // LANES):
                    at, unit = own + block * LANES, source + block * LANES
                    running = muladd(load(units, unit), first, load(units, unit + apart) * second)
                    running = muladd(load(units, unit + 2 * apart), third, running)
                    running = muladd(load(units, unit + 3 * apart), fourth, running)
                    for b in range(dim):
                        running = muladd(load(old, b * size + at), step[a, b], running)
                    store(new, a * size + at, running)


@kernel
def sensitivities(
    theta: Array,
    activation: int,
    frequency: float,
    scheme: Array,
    times: Array,
    offsets: Indices,
    stages: Array,
    rows: Indices,
    weights: Array,
    by_start: Array,
    by_theta: Array,
) -> None:
    """For each node with rows[node] = r ≥ 0, the derivatives of weights[r]·state.

    `by_start` is (rows, d, d). `by_theta` is (rows, d, theta.size), or empty to skip it.
    """
    dim, count, size = len(theta), scheme.shape[1], theta.size
    inputs, slopes = np.zeros((_STAGES, theta.shape[1] - 2)), np.empty((1, dim))
    units = _aligned(_STAGES * dim * 2 * theta.shape[2]).reshape(_STAGES, dim, 2, -1)
    jacobians, by_slope = np.empty((count, dim, dim)), np.zeros((dim, _STAGES, dim))
    step, flow, column = np.empty((dim, dim)), np.empty((dim, dim)), np.empty(dim)
    old, new = _aligned(dim * size).reshape(dim, size), _aligned(dim * size).reshape(dim, size)
    for segment in range(offsets.size - 1):
        for a in range(dim):
            for b in range(dim):
                flow[a, b] = 1.0 if a == b else 0.0
        for block in range(old.size // LANES):
            store(old, block * LANES, spread(0.0))
        for node in range(offsets[segment], offsets[segment + 1]):
            row = rows[node]
            for a in range(dim if row >= 0 else 0):
                for b in range(dim):
                    by_start[row, a, b] = weights[row, a] * flow[a, b]
                for block in range(size // LANES if by_theta.size else 0):
                    scaled = load(old, a * size + block * LANES) * weights[row, a]
                    store(by_theta, (row * dim + a) * size + block * LANES, scaled)
            if node + 1 == offsets[segment + 1]:
                break

            h = times[node + 1] - times[node]
            for stage in range(count):
                t = times[node] + scheme[0, stage] * h
                recall_stage(inputs[stage], dim, stages, node, stage, frequency, t)
                linearize(theta, activation, inputs[stage], slopes, jacobians, stage, units, True)
            _linearize_step(scheme, h, jacobians, by_slope, step)

            for b in range(dim):
                for a in range(dim):
                    column[a] = flow[a, b]
                for a in range(dim):
                    flow[a, b] = 0.0
                    for j in range(dim):
                        flow[a, b] += step[a, j] * column[j]
            if by_theta.size:
                _advance_weights(old, new, step, by_slope, inputs, units)
                old, new = new, old
