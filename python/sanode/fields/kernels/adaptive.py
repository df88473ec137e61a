"""An embedded pair with step control, which lands on every output time."""

import math

import numpy as np

from sanode.checks import Array
from sanode.fields.kernels.evaluation import Form
from sanode.fields.kernels.steps import EXPLICIT, Scheme, room_for, take_step
from sanode.network.kernels.compiling import kernel

_ROUNDING = 4e-16


@kernel
def advance(
    form: Form,
    scheme: Scheme,
    control: tuple[float, float, float],
    allowed: Array,
    times: Array,
    lines: Array,
    states: Array,
    x: Array,
    t: float,
    h: float,
    filled: int,
    budget: int,
) -> tuple[float, float, int]:
    """Carry `x` from `t`, filling `states` from row `filled`, for at most `budget` steps.

    A step may err by `allowed` in each component, plus a share of its size. The `control` is that
    share, the order of the error, and a step so short that it is always taken. `lines` are the
    other arguments' values and slopes after each time. Returns the new (t, h, filled); h = 0 means
    that the state overflowed or the step shrank to nothing.
    """
    dim, others, tableau = x.size, lines.shape[2], scheme[1]
    room, stages = room_for(form, scheme, dim), tableau.shape[1]
    moved, step, slopes = room[0], room[1], room[4]
    share, order, least = control
    lanes = np.int64(scheme[0] != EXPLICIT)
    for _ in range(budget):
        while filled < times.size and times[filled] <= t:
            for m in range(dim):
                states[filled, m] = x[m]
            filled += 1
        if filled == times.size:
            break
        end = min(t + h, times[filled])
        length = step[0, 0, 0] = end - t
        if length == 0.0:
            return t, 0.0, filled
        for m in range(others):
            rise = lines[filled - 1, 1, m]
            step[0, 1 + m, 0] = lines[filled - 1, 0, m] + (t - times[filled - 1]) * rise
            step[0, 1 + others + m, 0] = length * rise
        for m in range(dim):
            moved[0, m, 0] = x[m]
        take_step(form, scheme, room, lanes)

        excess = 0.0
        for m in range(dim):
            error = 0.0
            for stage in range(stages):
                error += tableau[stages + 1, stage] * slopes[stage, m, 0]
            ratio = abs(length * error) / (allowed[m] + (share + _ROUNDING) * abs(x[m]))
            finite = math.isfinite(ratio) and math.isfinite(moved[0, m, 0])
            excess = max(excess, ratio if finite else math.inf)
        proposal = length * min(5.0, max(0.2, 0.9 * (excess + 1e-30) ** (-1 / order)))
        if excess <= 1.0 or (length <= 1.01 * least and excess < math.inf):
            for m in range(dim):
                x[m] = moved[0, m, 0]
            # A step cut short by an output time says little about the next one.
            h = max(h if end == times[filled] else 0.0, proposal, least)
            t = end
        elif t + proposal == end:
            return t, 0.0, filled
        else:
            h = proposal
    return t, h, filled
