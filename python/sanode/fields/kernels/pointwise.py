"""A map at many points."""

import numpy as np

from sanode.checks import Array
from sanode.fields.kernels.buffers import clear, zeros
from sanode.fields.kernels.evaluation import Form, add_by_weights, differentiate, evaluate, work_for
from sanode.network.kernels.compiling import kernel
from sanode.network.kernels.lanes import LANES


@kernel
def at_points(form: Form, points: Array, values: Array, by_points: Array, by_theta: Array) -> None:
    """Fill in the values, and each of the derivatives whose last axis is not empty."""
    work, count, size = work_for(form, 1), values.shape[1], by_theta.shape[2]
    jacobian, rows = zeros(count, by_points.shape[2]), zeros(count, size)
    identity, scratch = zeros(1, count * count if size else 0), zeros(1, form[9])
    reach, stage = np.empty((count, 2), np.int64), np.int64(0)
    for j in range(count if size else 0):
        reach[j, 0], reach[j, 1] = j, j + 1
        for lane in range(LANES):
            identity[0, j * count + j, lane] = 1.0
    for first in range(0, len(points), LANES):
        lanes = min(LANES, len(points) - first)
        for lane in range(lanes):
            for m in range(points.shape[1]):
                work[0][0, m, lane] = points[first + lane, m]
        evaluate(form, work, stage, lanes)
        if jacobian.size or size:
            differentiate(form, work, stage, lanes, jacobian)
        if size:
            clear(rows)
            add_by_weights(form, work, stage, lanes, identity, reach, rows, stage, scratch)
        for lane in range(lanes):
            for j in range(count):
                values[first + lane, j] = work[2][0, j, lane]
                for m in range(by_points.shape[2]):
                    by_points[first + lane, j, m] = jacobian[j, m, lane]
                for p in range(size):
                    by_theta[first + lane, j, p] = rows[j, p, lane]
