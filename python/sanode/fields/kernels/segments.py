"""Many segments of a field at once, with the sensitivities of their outputs."""

import math
from typing import Any

import numpy as np

from sanode.checks import Array
from sanode.fields.kernels.buffers import add, clear, get, put, zeros
from sanode.fields.kernels.evaluation import Form, add_by_weights, differentiate, evaluate, work_for
from sanode.fields.kernels.steps import (
    Scheme,
    derivative_room,
    linearize,
    prepare_lane,
    room_for,
    take_step,
)
from sanode.network.kernels.compiling import borrowing, called, kernel
from sanode.network.kernels.lanes import LANES, if_less, spread
from sanode.network.kernels.runge_kutta import Indices


@called
def _multiply(matrix: Array, reach: Indices, old: Array, new: Array) -> None:
    """new += matrix·old, where row a of the matrix spans reach[a]."""
    columns = old.shape[1]
    for a in range(len(new)):
        for b in range(reach[a, 0], reach[a, 1]):
            factor = get(matrix, a * len(old) + b)
            for p in range(columns):
                add(new, a * columns + p, factor, get(old, b * columns + p))


@borrowing
def _flush(buffer: Array, entry: int) -> None:
    """A sensitivity that dies away would end subnormal, which some processors crawl on."""
    value = get(buffer, entry)
    put(buffer, entry, if_less(value * 1e140 * (value * 1e140), 1e-280, 0.0, value))


@called
def _write(source: Array, count: int, lane: int, row: int, wanted: Any) -> None:
    _, _, weights, scales, by_start, by_theta = wanted
    dim = by_start.shape[1]
    for a in range(count):
        weight = weights[row + a]
        for b in range(dim):
            by_start[row + a, b] = weight * source[a, b, lane]
        for p in range(by_theta.shape[1]):
            by_theta[row + a, p] = weight * source[a, np.uint64(dim + p), lane] * scales[dim + p]


@kernel
def follow(
    form: Form,
    output: Form,
    gain: Array,
    scheme: Scheme,
    grid: Any,
    samples: Any,
    starts: Array,
    states: Array,
    shown: Array,
    wanted: Any,
) -> None:
    """Fill in the state at every node, and what the `output` map shows at each sample.

    Segment s runs from starts[s] through the nodes from offsets[s] up to offsets[s + 1]. An
    `output` with no values shows the first states. With a `gain` K, a sample y then moves the
    state by K(y − shown), as in a Kalman filter.

    If `wanted` has rows, the weighted derivatives of sample r's outputs go to the rows from
    first_rows[r] on, and those of segment s's last state to the rows from end_rows[s] on. Their
    columns are the start's components, then the weights of f, of the output and K, times `scales`.
    """
    times, lines, kinds, offsets = grid
    sample_at, inputs, targets = samples
    first_rows, end_rows, _, scales, by_start, by_theta = wanted
    dim, count, size, zero = starts.shape[1], shown.shape[1], by_theta.shape[1], np.int64(0)
    room, derivatives = room_for(form, scheme, dim), derivative_room(scheme, dim)
    x, reading, reach = room[0], work_for(output, 1), scheme[4]
    mapped, derived = reading[2].size > 0, len(by_start) > 0
    columns = dim + size if derived else 0
    old, new, seen = zeros(dim, columns), zeros(dim, columns), zeros(count, columns)
    by_state, misses, pulls = zeros(count, dim), zeros(1, count), zeros(dim, count)
    identity, scratch = zeros(1, count * count), zeros(1, max(form[9], output[9]))
    diagonal, whole = np.empty((count, 2), np.int64), np.empty((max(dim, count), 2), np.int64)
    for j in range(count):
        diagonal[j, 0], diagonal[j, 1] = j, j + 1
        put(identity, j * count + j, spread(1.0))
    own_weights = len(form[8]) * form[9] + form[4].size + form[1][2]
    rows = np.empty(LANES, np.int64)
    for first in range(0, len(starts), LANES):
        lanes, longest = min(LANES, len(starts) - first), 0
        for lane in range(LANES):
            own = first + min(lane, lanes - 1)
            longest = max(longest, offsets[own + 1] - offsets[own])
            for m in range(dim):
                x[0, m, lane] = starts[own, m]
        clear(old)
        for a in range(dim if derived else 0):
            put(old, a * columns + a, spread(scales[a]))
        for taken in range(longest):
            put(room[1], 0, spread(0.0))
            sampled = False
            for lane in range(lanes):
                node, end = offsets[first + lane] + taken, offsets[first + lane + 1]
                rows[lane] = sample_at[node] if node < end else -1
                sampled |= rows[lane] >= 0
                if node + 1 < end:
                    prepare_lane(lane, node, times, lines, kinds, room)
                for m in range(dim if node < end else 0):
                    states[node, m] = x[0, m, lane]
                if derived and node + 1 == end and end_rows[first + lane] >= 0:
                    _write(old, dim, lane, end_rows[first + lane], wanted)
            if sampled and mapped:
                for m in range(dim):
                    put(reading[0], m, get(x, m))
                for lane in range(lanes):
                    for m in range(inputs.shape[1] if rows[lane] >= 0 else 0):
                        reading[0][0, dim + m, lane] = inputs[rows[lane], m]
                evaluate(output, reading, zero, lanes)
            if sampled and derived and mapped:
                differentiate(output, reading, zero, lanes, by_state)
                clear(seen)
                for j in range(count):
                    whole[j, 0], whole[j, 1] = 0, dim
                _multiply(by_state, whole, old, seen)
                if size:
                    at = dim + own_weights
                    add_by_weights(
                        output, reading, zero, lanes, identity, diagonal, seen, at, scratch
                    )
            elif sampled and derived and gain.size:
                for p in range(count * columns):
                    put(seen, p, get(old, p))
            if sampled and gain.size:
                clear(misses)
                clear(pulls)
            for lane in range(lanes if sampled else 0):
                r = rows[lane]
                for j in range(count if r >= 0 else 0):
                    shown[r, j] = reading[2][0, j, lane] if mapped else x[0, j, lane]
                    if gain.size and not math.isnan(targets[r, j]):
                        misses[0, j, lane] = targets[r, j] - shown[r, j]
                        for a in range(dim):
                            pulls[a, j, lane] = -gain[a, j]
                if derived and r >= 0 and first_rows[r] >= 0:
                    _write(seen if mapped else old, count, lane, first_rows[r], wanted)
            if sampled and gain.size:
                for a in range(dim):
                    whole[a, 0], whole[a, 1] = 0, count
                    for j in range(count):
                        add(x, a, get(misses, j), gain[a, j])
                        if size:
                            add(
                                old,
                                (a + 1) * columns - gain.size + a * count + j,
                                get(misses, j),
                                1.0,
                            )
                _multiply(pulls, whole, seen, old)
            if taken + 1 == longest:
                break
            take_step(form, scheme, room, lanes)
            if derived:
                linearize(form, scheme, room, lanes, derivatives)
                by_slope = derivatives[0]
                clear(new)
                _multiply(derivatives[1], reach, old, new)
                for stage in range(len(by_slope) if size else 0):
                    add_by_weights(form, room[3], stage, lanes, by_slope, reach, new, dim, scratch)
                old, new = new, old
                for p in range(dim * columns if taken % 16 == 15 else 0):
                    _flush(old, p)
