"""The exact flow of a field, to far below any error of fit."""

import math

import numpy as np
from scipy.integrate import RK45

from sanode.checks import Array
from sanode.network.arrays import FieldArrays
from sanode.network.kernels.adaptive import advance

_STEP_TOLERANCE = 1e-12
# A kernel cannot be interrupted, so it comes back to Python after this many steps.
_STEPS_A_CALL = 20_000

_TABLEAU = np.zeros((8, 7))
_TABLEAU[:6, :5], _TABLEAU[6, :6], _TABLEAU[7] = RK45.A, RK45.B, RK45.E


def flow(field: FieldArrays, x0: Array, t: Array, most_steps: float = math.inf) -> Array:
    """The states at the times `t`, from `x0` at `t[0]`; (len(t), d).

    Rows are NaN from where the state overflows, or `most_steps` have been taken.
    """
    times = np.array(t, dtype=np.float64)
    states = np.full((times.size, field.dim), np.nan)
    x = np.array(x0, dtype=np.float64)
    allowed = _STEP_TOLERANCE * field.state_scales()
    now, step, filled, taken = times[0], math.inf, 0, 0
    while filled < times.size and step > 0 and taken < most_steps:
        now, step, filled = advance(
            *field.packed, _TABLEAU, allowed, times, states, x, now, step, filled, _STEPS_A_CALL
        )
        taken += _STEPS_A_CALL
    return states
