"""The exact flow of a field, to far below any error of fit."""

import math

import numpy as np

from sanode.checks import Array
from sanode.network.arrays import FieldArrays
from sanode.network.drive import Drive
from sanode.network.kernels.adaptive import advance

STEP_TOLERANCE = 1e-12
# Sampled inputs make many short steps, each of which errs far less than it is allowed to.
DRIVEN = 1e3
# A kernel cannot be interrupted, so it comes back to Python after this many steps.
_STEPS_A_CALL = 20_000

# Dormand and Prince's pair: the stages, the step, and its error. SciPy's is slow to import.
DORMAND_PRINCE = np.array(
    [
        [0, 0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0],
        [-71 / 57600, 0, 71 / 16695, -71 / 1920, 17253 / 339200, -22 / 525, 1 / 40],
    ]
)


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
    allowed = STEP_TOLERANCE * field.state_scales()
    if drive is not None:
        times = np.union1d(t, drive.corners(t[0], t[-1]))
        lines, rows, allowed = drive.lines(times), times.searchsorted(t), allowed * DRIVEN
        # The field has no clock, and counting from afar would cost the times their digits.
        times -= times[0]
    states = np.full((times.size, field.dim), np.nan)
    x = np.array(x0, dtype=np.float64)
    given = (
        *(field.packed if drive is None else field.padded),
        DORMAND_PRINCE,
        allowed,
        times,
        lines,
    )
    now, step, filled, taken = times[0], math.inf, 0, 0
    while filled < times.size and step > 0 and taken < most_steps:
        now, step, filled = advance(*given, states, x, now, step, filled, _STEPS_A_CALL)
        taken += _STEPS_A_CALL
    return states[rows]
