"""The exact flow of a field, to far below any error of fit."""

import math

import numpy as np
from scipy.integrate import RK45

from sanode.checks import Array
from sanode.network.arrays import FieldArrays
from sanode.network.drive import Drive
from sanode.network.kernels.adaptive import advance

_STEP_TOLERANCE = 1e-12
# Sampled inputs make many short steps, each of which errs far less than it is allowed to.
_DRIVEN = 1e3
# A kernel cannot be interrupted, so it comes back to Python after this many steps.
_STEPS_A_CALL = 20_000

_TABLEAU = np.zeros((8, 7))
_TABLEAU[:6, :5], _TABLEAU[6, :6], _TABLEAU[7] = RK45.A, RK45.B, RK45.E


def flow(
    field: FieldArrays,
    x0: Array,
    t: Array,
    most_steps: float = math.inf,
    drive: Drive | None = None,
) -> Array:
    """The states at the times `t`, from `x0` at `t[0]`; (len(t), d).

    Rows are NaN from where the state overflows, or `most_steps` have been taken.
    """
    times, lines = np.array(t, dtype=np.float64), np.empty((0, 0, 0))
    rows: slice | np.ndarray = slice(None)
    allowed = _STEP_TOLERANCE * field.state_scales()
    if drive is not None:
        times = np.union1d(t, drive.corners(t[0], t[-1]))
        lines, rows, allowed = drive.lines(times), times.searchsorted(t), allowed * _DRIVEN
        # The field has no clock, and counting from afar would cost the times their digits.
        times -= times[0]
    states = np.full((times.size, field.dim), np.nan)
    x = np.array(x0, dtype=np.float64)
    given = (*(field.packed if drive is None else field.padded), _TABLEAU, allowed, times, lines)
    now, step, filled, taken = times[0], math.inf, 0, 0
    while filled < times.size and step > 0 and taken < most_steps:
        now, step, filled = advance(*given, states, x, now, step, filled, _STEPS_A_CALL)
        taken += _STEPS_A_CALL
    return states[rows]
