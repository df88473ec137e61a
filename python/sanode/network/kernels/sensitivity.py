"""Forward sensitivities of a rollout: the variational equation and the shooting Jacobians."""

import numpy as np

from sanode.checks import Array
from sanode.network.kernels.compiling import inlined, kernel
from sanode.network.kernels.lanes import LANES, load, muladd, spread, store
from sanode.network.kernels.pointwise import pull_back
from sanode.network.kernels.runge_kutta import Indices, recall_stage


@inlined
def _linearize_step(
    scheme: Array, h: float, jacobians: Array, by_slope: Array, step: Array
) -> None:
    """The next state's derivatives: `by_slope[stage]` by each slope, `step` by this state."""
    count, dim, _ = jacobians.shape
    for a in range(dim):
        for b in range(dim):
            step[a, b] = 1.0 if a == b else 0.0
            for stage in range(count):
                by_slope[stage, a, b] = h * scheme[1, stage] if a == b else 0.0
        for stage in range(count - 1, -1, -1):
            for b in range(dim):
                by_stage = 0.0
                for j in range(dim):
                    by_stage += by_slope[stage, a, j] * jacobians[stage, j, b]
                step[a, b] += by_stage
                if stage:
                    by_slope[stage - 1, a, b] += h * scheme[0, stage] * by_stage


@inlined
def _advance_weights(old: Array, new: Array, step: Array, by_slope: Array, local: Array) -> None:
    """new = step·old + Σ by_slope·local, where slope j depends on component j's weights alone."""
    dim, size = old.shape
    own = size // dim
    for j in range(dim):
        for block in range(own // LANES):
            at = j * own + block * LANES
            for a in range(dim):
                running = spread(0.0)
                for b in range(dim):
                    running = muladd(load(old, b * size + at), step[a, b], running)
                for stage in range(local.shape[0]):
                    running = muladd(load(local, stage * size + at), by_slope[stage, a, j], running)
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
    dim, _, width = theta.shape
    count, size = scheme.shape[1], theta.size
    inputs, scratch, row_of_f = np.empty(theta.shape[1] - 2), np.empty(width), np.empty(dim)
    jacobians, by_slope = np.empty((count, dim, dim)), np.empty((count, dim, dim))
    step, flow, column = np.empty((dim, dim)), np.empty((dim, dim)), np.empty(dim)
    local, old, new = np.empty((count, size)), np.empty((dim, size)), np.empty((dim, size))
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
            for block in range(local.size // LANES):
                store(local, block * LANES, spread(0.0))
            for stage in range(count):
                t = times[node] + scheme[0, stage] * h
                recall_stage(inputs, dim, stages, node, stage, frequency, t)
                for j in range(dim):
                    for m in range(dim):
                        row_of_f[m] = 0.0
                    shift = stage * size
                    pull_back(theta, activation, inputs, j, 1.0, local, shift, scratch, row_of_f)
                    for m in range(dim):
                        jacobians[stage, j, m] = row_of_f[m]
            _linearize_step(scheme, h, jacobians, by_slope, step)

            for b in range(dim):
                for a in range(dim):
                    column[a] = flow[a, b]
                for a in range(dim):
                    flow[a, b] = 0.0
                    for j in range(dim):
                        flow[a, b] += step[a, j] * column[j]
            if by_theta.size:
                _advance_weights(old, new, step, by_slope, local)
                old, new = new, old
