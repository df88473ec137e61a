"""What both strategies check and say about their input."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

import numpy as np

from sanode import checks
from sanode.checks import Array
from sanode.data.noise import estimate_noise
from sanode.data.trajectories import Trajectories
from sanode.errors import InputError, SanodeWarning
from sanode.fitting.frame import Frame, centre_and_scale
from sanode.models.reports import Report

Result = TypeVar("Result")

_SCANT_ROWS = 60
_NOISY = 0.05
# In the frame's unit of time, in which a cycle takes about 2π.
_LONGEST_GAP = 1e6

# Not a warnings filter, which all threads would share.
_announcing = ContextVar("announcing", default=True)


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
    _check_gaps(data)
    return data


def _check_gaps(data: Trajectories) -> None:
    """Errors are measured by following a model through each gap, which must not take hours."""
    gaps = []
    for t in data.t:
        steps = np.diff(t)
        neighbour = np.minimum(np.append(steps[1:], np.inf), np.append(np.inf, steps[:-1]))
        gaps += [(steps[i], t[i]) for i in np.flatnonzero(steps > 1000 * neighbour)]
    if gaps:
        length, start = max(gaps)
        frame = Frame.of(list(zip(data.t, data.x, strict=True)), estimate_noise(data))
        if length > _LONGEST_GAP * frame.unit:
            raise InputError(
                f"A run has no sample from t = {start:.12g} to {start + length:.12g}, which is too "
                "long to follow a model through. Give the parts as separate runs or files."
            )


def duration(name: str, value: object, data: Trajectories) -> float:
    """A length of time. One far below the sampling step was given in another unit."""
    length = checks.positive(name, value)
    step = float(np.median(np.concatenate([np.diff(t) for t in data.t])))
    if length < step / 2:
        raise InputError(
            f"{name} = {length:g} is shorter than the sampling step, {step:.6g}. "
            "Give it in the data's unit of time."
        )
    return length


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
    samples = np.concatenate(data.x)
    if constant := [data.names[j] for j in np.flatnonzero(np.ptp(samples, axis=0) == 0)]:
        found.append(
            f"Nothing changes in {', '.join(constant)}. A constant column slows a fit, and drifts "
            "in its predictions. Leave it out."
        )
    shares = noise / centre_and_scale(samples)[1]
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
    if _announcing.get():
        for text in (*report.warnings, *report.failures):
            warnings.warn(text, SanodeWarning, stacklevel=3)


@contextmanager
def unannounced() -> Iterator[None]:
    """For a caller that announces the model which it keeps."""
    token = _announcing.set(False)
    try:
        yield
    finally:
        _announcing.reset(token)
