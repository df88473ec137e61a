"""Fixed-step rollouts and their discrete adjoint.

Both methods are Runge–Kutta schemes in which a stage looks only at the one before, so a
`scheme` is two rows: how far each stage advances, and its weight in the step.
"""

import numpy as np
from numpy.typing import NDArray

from sanode.checks import Array
from sanode.network.kernels.compiling import borrowing, inlined
from sanode.network.kernels.lanes import LANES
from sanode.network.kernels.pointwise import add_by_weights, encode_time, evaluate, linearize

Indices = NDArray[np.int64]

SCHEMES = {
    "euler": np.array([[0.0], [1.0]]),
    "rk4": np.array([[0.0, 0.5, 0.5, 1.0], [1 / 6, 1 / 3, 1 / 3, 1 / 6]]),
}
# A stage waits for the one before, so this many segments take turns to keep the processor busy.
_ABREAST = 4
_POINTS_AT_ONCE = 128


@borrowing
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
    jacobians: Array,
) -> None:
    """Fill stages[node, stage] with each stage's state. Stage 0 is the state at the node.

    `jacobians` gets ∂f/∂x at each stage in turn, unless it is empty.
    """
    dim, rows, width = theta.shape
    count = scheme.shape[1]
    inputs, slopes, scratch = np.empty(rows - 2), np.empty((1, dim)), np.empty(width)
    mean = np.empty((_ABREAST, dim))
    for first in range(0, offsets.size - 1, _ABREAST):
        abreast, longest = min(_ABREAST, offsets.size - 1 - first), 0
        for segment in range(first, first + abreast):
            longest = max(longest, offsets[segment + 1] - offsets[segment])
            for m in range(dim):
                stages[offsets[segment], 0, m] = starts[segment, m]
        for taken in range(longest - 1):
            for stage in range(count):
                for k in range(abreast):
                    node = offsets[first + k] + taken
                    if node + 1 >= offsets[first + k + 1]:
                        continue
                    h = times[node + 1] - times[node]
                    t = times[node] + scheme[0, stage] * h
                    recall_stage(inputs, dim, stages, node, stage, frequency, t)
                    if jacobians.size:
                        at = node * count + stage
                        linearize(theta, activation, inputs, slopes, jacobians, at, scratch, False)
                    else:
                        evaluate(theta, activation, inputs, slopes, 0)
                    for m in range(dim):
                        so_far = mean[k, m] if stage else 0.0
                        mean[k, m] = scheme[1, stage] * slopes[0, m] + so_far
                        if stage + 1 < count:
                            advance = scheme[0, stage + 1] * h * slopes[0, m]
                            stages[node, stage + 1, m] = stages[node, 0, m] + advance
                        else:
                            stages[node + 1, 0, m] = stages[node, 0, m] + h * mean[k, m]


@inlined
def backward(
    theta: Array,
    activation: int,
    frequency: float,
    scheme: Array,
    times: Array,
    offsets: Indices,
    stages: Array,
    jacobians: Array,
    cotangents: Array,
    by_theta: Array,
    by_starts: Array,
) -> None:
    """The gradient of Σ cotangents[node]·state[node]: added to `by_theta`, set in `by_starts`.

    Without the `jacobians` of `forward`, it evaluates the field twice at each stage.
    """
    dim, rows, width = theta.shape
    count, point = scheme.shape[1], 0
    seen, pulls = np.empty((_POINTS_AT_ONCE, rows - 2)), np.empty((_POINTS_AT_ONCE, dim))
    slopes, scratch = np.empty((1, dim)), np.empty(max(width, _POINTS_AT_ONCE * LANES))
    inputs, by_end, by_stage = np.empty(rows - 2), np.empty(dim), np.zeros(dim)
    known = jacobians if jacobians.size else np.empty((1, dim, dim))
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
                t = times[node] + scheme[0, stage] * h
                recall_stage(inputs, dim, stages, node, stage, frequency, t)
                for m in range(rows - 2):
                    seen[point, m] = inputs[m]
                at = node * count + stage if jacobians.size else 0
                if not jacobians.size:
                    linearize(theta, activation, inputs, slopes, known, at, scratch, False)
                for j in range(dim):
                    pulls[point, j] = h * scheme[1, stage] * by_end[j]
                    if stage + 1 < count:
                        pulls[point, j] += h * scheme[0, stage + 1] * by_stage[j]
                for m in range(dim):
                    pulled = 0.0
                    for j in range(dim):
                        pulled += pulls[point, j] * known[at, j, m]
                    by_stage[m] = pulled
                    by_starts[segment, m] += pulled
                point += 1
                if point == _POINTS_AT_ONCE:
                    add_by_weights(theta, activation, seen, pulls, point, by_theta, scratch)
                    point = 0
    add_by_weights(theta, activation, seen, pulls, point, by_theta, scratch)
