"""What both strategies check and say about their input."""

import warnings
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from sanode.checks import Array
from sanode.data.trajectories import Trajectories
from sanode.errors import InputError, SanodeWarning
from sanode.models.reports import Report
from sanode.training.frame import centre_and_scale

Result = TypeVar("Result")

_SCANT_ROWS = 60
_NOISY = 0.05


def checked(name: str, data: object) -> Trajectories:
    if not isinstance(data, Trajectories):
        raise InputError(
            f"{name} must be Trajectories, not {type(data).__name__}. Make them with "
            "sanode.read(path), sanode.Trajectories(t, x) or sanode.simulate(system, x0, t)."
        )
    return data


def trainable(data: object) -> Trajectories:
    data = checked("data", data)
    rows = sum(map(len, data.t))
    if rows < 4:
        raise InputError(f"The data have {rows} rows, and a fit needs at least 4. Give more.")
    if not any(np.ptp(x, axis=0).any() for x in data.x):
        raise InputError("No column changes with time, so there is nothing to learn. Check them.")
    return data


def column_weights(noise: Array) -> Array:
    """In a frame, columns count alike, except that the noisier ones count for less."""
    level = max(float(noise.min()), 0.01)
    return level / np.maximum(noise, level)


def cautions(data: Trajectories, noise: Array) -> list[str]:
    """Plain warnings about scant or noisy data. `noise` is in the data's units."""
    found = []
    rows = sum(map(len, data.t))
    if rows < _SCANT_ROWS:
        found.append(
            f"There are only {rows} rows. The model is kept small and regularized, and is no more "
            "than a sketch of the dynamics."
        )
    shares = noise / centre_and_scale(np.concatenate(data.x))[1]
    if shares.max() > _NOISY:
        found.append(
            f"The data are noisy or coarsely sampled: about {shares.max():.0%} of the spread of "
            f"{data.names[int(np.argmax(shares))]} is scatter from one sample to the next. "
            "No error can be much lower than that."
        )
    return found


def despite_ctrl_c(measure: Callable[[], Result]) -> Result:
    """Training is over, so one Ctrl-C must not lose it. A second one does stop the work."""
    try:
        return measure()
    except KeyboardInterrupt:
        return measure()


def announce(report: Report) -> None:
    """A missed aim is never silent, even for a caller who does not read the report."""
    for text in (*report.warnings, *report.failures):
        warnings.warn(text, SanodeWarning, stacklevel=3)
