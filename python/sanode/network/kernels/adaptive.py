"""An embedded Runge–Kutta pair with step control, which lands on every output time."""

import math

import numpy as np

from sanode.checks import Array
from sanode.network.kernels.compiling import kernel
from sanode.network.kernels.pointwise import encode_time, evaluate

_ROUNDING = 4e-16


@kernel
def advance(
    theta: Array,
    activation: int,
    frequency: float,
    tableau: Array,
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

    `tableau` has a row for each stage, the last of which is the solution, then a row of error
    weights. `allowed` is the error of a step in each component. Returns the new (t, h, filled);
    h = 0 means that the state overflowed or the step shrank to nothing. A field with inputs has
    no clock, and `lines` gives their values and slopes after each time.
    """
    dim = theta.shape[0]
    count = tableau.shape[1]
    inputs, slopes = np.empty(theta.shape[1] - 2), np.empty((count, dim))
    for _ in range(budget):
        while filled < times.size and times[filled] <= t:
            for m in range(dim):
                states[filled, m] = x[m]
            filled += 1
        if filled == times.size:
            break
        end = min(t + h, times[filled])
        step = end - t
        if step == 0.0:
            return t, 0.0, filled

        for stage in range(count):
            elapsed = 0.0
            for earlier in range(stage):
                elapsed += tableau[stage, earlier]
            for m in range(dim):
                change = 0.0
                for earlier in range(stage):
                    change += tableau[stage, earlier] * slopes[earlier, m]
                inputs[m] = x[m] + step * change
            encode_time(inputs, dim, frequency, t + elapsed * step)
            for m in range(lines.shape[2]):
                since = t - times[filled - 1] + elapsed * step
                inputs[dim + m] = lines[filled - 1, 0, m] + since * lines[filled - 1, 1, m]
            evaluate(theta, activation, inputs, slopes, stage)

        excess = 0.0
        for m in range(dim):
            error = 0.0
            for stage in range(count):
                error += tableau[count, stage] * slopes[stage, m]
            ratio = abs(step * error) / (allowed[m] + _ROUNDING * abs(x[m]))
            finite = math.isfinite(ratio) and math.isfinite(inputs[m])
            excess = max(excess, ratio if finite else math.inf)

        proposal = step * min(5.0, max(0.2, 0.9 * (excess + 1e-30) ** -0.2))
        if excess <= 1.0:
            for m in range(dim):
                x[m] = inputs[m]
            # A step cut short by an output time says little about the next one.
            h = max(h, proposal) if end == times[filled] else proposal
            t = end
        elif t + proposal == end:
            return t, 0.0, filled
        else:
            h = proposal
    return t, h, filled
