"""The options that say what the user knows, checked against the data."""

import numpy as np

from sanode.data.phrases import quoted
from sanode.data.trajectories import Trajectories
from sanode.errors import InputError
from sanode.fitting.knowledge import Knowledge
from sanode.strategies.data_checks import checked


def knowledge(data: object, between: object) -> Knowledge:
    data, doses = checked("data", data), isinstance(between, str) and between == "impulse"
    if doses:
        _check_doses(data)
    return Knowledge(doses)


def _check_doses(data: Trajectories) -> None:
    for m, name in enumerate(data.input_names):
        if not any(np.ptp(u[:, m]) for _, u in data.signals):
            raise InputError(
                f'With between="impulse" every input is an amount given at once, but '
                f"{quoted(name)} is the same in all rows of each run. Put 0 in the rows without a "
                "dose, or leave that input out."
            )
