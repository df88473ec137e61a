"""The exact flow of a field, to far below any error of fit."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from sanode.checks import Array
from sanode.fields.field import Field
from sanode.fields.kernels.adaptive import advance
from sanode.fields.rollout import FieldRollout, Samples
from sanode.fields.steppers import STEPPERS, Grid, scheme
from sanode.network.arrays import TIME_FEATURES, FieldArrays
from sanode.network.drive import Drive
from sanode.network.flow import DRIVEN, STEP_TOLERANCE
from sanode.network.flow import flow as network_flow

# A kernel cannot be interrupted, so it comes back to Python after this many steps.
_STEPS_A_CALL, _STEPS_A_TRIAL = 5000, 200
# The implicit stepper has a low order, but its errors die out. Its tolerance is also relative,
# since stiff kinetics pass through many decades.
_IMPLICIT_SHARE = 1e-8
# A field that slides along a jump would shrink the step to nothing. In the usual time scale.
_LEAST_STEP_AT_A_JUMP = 1e-3
# A state that runs away may turn ever faster, long before it overflows. It is given up if it is so
# many standard deviations off, a call no longer covers the usual time scale, and so many are to go.
_FAR, _MOST_CALLS = 20.0, 100

_tolerated = ContextVar("tolerated", default=0.0)


@contextmanager
def tolerating(share: float) -> Iterator[None]:
    """Inside, a step may err by this share of a standard deviation, which takes far fewer."""
    token = _tolerated.set(share)
    try:
        yield
    finally:
        _tolerated.reset(token)


def flow(
    field: Field | FieldArrays,
    x0: Array,
    t: Array,
    most_steps: float = math.inf,
    drive: Drive | None = None,
) -> Array:
    """The states at the times `t`, from `x0` at `t[0]`; (len(t), d).

    Rows are NaN from where the state overflows or runs away, or `most_steps` have been taken.
    """
    field = Field.of(field)
    if isinstance(field.body, FieldArrays):
        return network_flow(field.body, x0, t, most_steps, drive)
    times = np.array(t, dtype=np.float64)
    rows: slice | np.ndarray = slice(None)
    if drive is not None:
        times = np.union1d(t, drive.corners(t[0], t[-1]))
        rows = times.searchsorted(t)
    clock = np.column_stack([times, np.ones(len(times))])[:, :, None]
    lines = np.repeat(clock, TIME_FEATURES[field.encoding], axis=2)
    lines = lines if drive is None else np.concatenate([lines, drive.lines(times)], axis=2)
    if field.is_linear:
        rises = np.column_stack([np.ones(len(times)), np.diff(times, append=times[-1])])
        grid = Grid(times, lines * rises[:, :, None], np.array([0, len(times)]))
        if grid.has_few_lengths:
            nothing = Samples(np.empty(0, np.int64), np.empty((0, 0)), np.empty((0, 0)))
            states = FieldRollout(Field(field.body), "exact", grid, nothing, x0[None]).states
            return np.where(np.isfinite(states), states, np.nan)[rows]
    share = max(STEP_TOLERANCE * (1 if drive is None else DRIVEN), _tolerated.get())
    allowed = share * field.state_scales()
    # Counting from afar would cost the times their digits. The `lines` hold any clock.
    return _adaptively(field, x0, times - times[0], lines, allowed, most_steps)[rows]


def _adaptively(
    field: Field, x0: Array, times: Array, lines: Array, allowed: Array, most_steps: float
) -> Array:
    """Explicit steps, and implicit ones for as long as those get further."""
    states, x = np.full((times.size, field.dim), np.nan), np.array(x0, dtype=np.float64)
    least = _LEAST_STEP_AT_A_JUMP * _time_scale(field) if field.rate.terms.uses("sign") else 0.0
    now, step, filled, calls, budget = 0.0, math.inf, 0, 0, _STEPS_A_CALL
    stepper, gained = "dopri5", {"dopri5": 0.0, "rosenbrock": 0.0}
    while filled < times.size and step > 0 and calls * _STEPS_A_CALL < most_steps:
        share = _IMPLICIT_SHARE * (stepper == "rosenbrock")
        control, before = (share, float(STEPPERS[stepper][2]), least), now
        given = (field.rate.form, scheme(stepper, field), control, allowed, times, lines, states, x)
        now, step, filled = advance(*given, now, step, filled, budget)
        gained[stepper], calls = (now - before) * _STEPS_A_CALL / budget, calls + 1
        if filled == times.size or not step > 0:
            break
        pace = max(gained.values())
        is_far = np.abs((x - field.rate.origin[: field.dim]) / field.state_scales()).max() > _FAR
        endless = pace * _MOST_CALLS < times[-1] - now and pace < _time_scale(field)
        if calls > len(gained) and is_far and endless:
            break
        # Only a stiff field gives the implicit stepper a turn, and then each has one now and then.
        point = np.append(x, lines[filled - 1, 0])
        jacobian = np.nan_to_num(field.rate.evaluated(point[None], field.dim)[1][0])
        stiff = step * np.abs(np.linalg.eigvals(jacobian)).max() > 0.3
        leader, other = sorted(gained, key=gained.__getitem__, reverse=True)
        stepper = (other if calls & (calls - 1) == 0 else leader) if stiff else "dopri5"
        budget = _STEPS_A_CALL if stepper == leader else _STEPS_A_TRIAL
    return states


def _time_scale(field: Field) -> float:
    """About how long the state takes to move by its scale."""
    rate = field.rate
    points = rate.origin + rate.scale * np.vstack([np.eye(rate.arguments), -np.eye(rate.arguments)])
    speed = np.abs(np.nan_to_num(rate(points)) / field.state_scales()).max()
    return 1 / speed if speed > 0 else 0.0
