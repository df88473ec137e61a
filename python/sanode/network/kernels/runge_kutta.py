"""Fixed-step rollouts and their discrete adjoint.

Both methods are Runge–Kutta schemes in which a stage looks only at the one before, so a
`scheme` is two rows: how far each stage advances, and its weight in the step.
"""

import numpy as np
from numpy.typing import NDArray

from sanode.checks import Array
from sanode.network.kernels.compiling import inlined
from sanode.network.kernels.pointwise import encode_time, evaluate, pull_back

Indices = NDArray[np.int64]

SCHEMES = {
    "euler": np.array([[0.0], [1.0]]),
    "rk4": np.array([[0.0, 0.5, 0.5, 1.0], [1 / 6, 1 / 3, 1 / 3, 1 / 6]]),
}


@inlined
def recall_stage(
    inputs: Array, dim: int, stages: Array, node: int, stage: int, frequency: float, t: float
) -> None:
    for m in range(dim):
        inputs[m] = stages[node, stage, m]
    encode_time(inputs, dim, frequency, t)


@inlined
def forward(
    theta: Array,
    activation: int,
    frequency: float,
    scheme: Array,
    times: Array,
    offsets: Indices,
    starts: Array,
    stages: Array,
) -> None:
    """Fill stages[node, stage] with each stage's state. Stage 0 is the state at the node."""
    dim, rows, _ = theta.shape
    count = scheme.shape[1]
    inputs, slopes, mean = np.empty(rows - 2), np.empty((1, dim)), np.empty(dim)
    for segment in range(offsets.size - 1):
        for m in range(dim):
            stages[offsets[segment], 0, m] = starts[segment, m]
        for node in range(offsets[segment], offsets[segment + 1] - 1):
            h = times[node + 1] - times[node]
            for stage in range(count):
                t = times[node] + scheme[0, stage] * h
                recall_stage(inputs, dim, stages, node, stage, frequency, t)
                evaluate(theta, activation, inputs, slopes, 0)
                for m in range(dim):
                    mean[m] = scheme[1, stage] * slopes[0, m] + (mean[m] if stage else 0.0)
                    if stage + 1 < count:
                        advance = scheme[0, stage + 1] * h * slopes[0, m]
                        stages[node, stage + 1, m] = stages[node, 0, m] + advance
                    else:
                        stages[node + 1, 0, m] = stages[node, 0, m] + h * mean[m]


@inlined
def backward(
    theta: Array,
    activation: int,
    frequency: float,
    scheme: Array,
    times: Array,
    offsets: Indices,
    stages: Array,
    cotangents: Array,
    by_theta: Array,
    by_starts: Array,
) -> None:
    """The gradient of Σ cotangents[node]·state[node]: added to `by_theta`, set in `by_starts`."""
    dim, rows, width = theta.shape
    count = scheme.shape[1]
    inputs, scratch = np.empty(rows - 2), np.empty(width)
    by_end, by_slope, by_stage = np.empty(dim), np.empty(dim), np.zeros(dim)
    for segment in range(offsets.size - 1):
        last = offsets[segment + 1] - 1
        for m in range(dim):
            by_starts[segment, m] = cotangents[last, m]
        for node in range(last - 1, offsets[segment] - 1, -1):
            h = times[node + 1] - times[node]
            for m in range(dim):
                by_end[m] = by_starts[segment, m]
                by_starts[segment, m] += cotangents[node, m]
            for stage in range(count - 1, -1, -1):
                for m in range(dim):
                    by_slope[m] = h * scheme[1, stage] * by_end[m]
                    if stage + 1 < count:
                        by_slope[m] += h * scheme[0, stage + 1] * by_stage[m]
                    by_stage[m] = 0.0
                t = times[node] + scheme[0, stage] * h
                recall_stage(inputs, dim, stages, node, stage, frequency, t)
                for j in range(dim):
                    pull_back(
                        theta, activation, inputs, j, by_slope[j], by_theta, 0, scratch, by_stage
                    )
                for m in range(dim):
                    by_starts[segment, m] += by_stage[m]
