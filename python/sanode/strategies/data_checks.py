"""What all strategies check and say about their input."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

import numpy as np

from sanode import checks
from sanode.checks import Array
from sanode.data.conversion import check_order
from sanode.data.phrases import listed, quoted
from sanode.data.trajectories import Trajectories
from sanode.errors import InputError
from sanode.fitting.knowledge import NOTHING, Knowledge
from sanode.limits import MAX_DIMENSION
from sanode.models.reports import Report
from sanode.strategies.survey import Surveyed

Result = TypeVar("Result")

# In the frame's unit of time, in which a cycle takes about 2π.
_LONGEST_GAP = 1e6
_STIFFNESS = 1e4

# Not a warnings filter, which all threads would share.
_announcing = ContextVar("announcing", default=True)


def checked(name: str, data: object) -> Trajectories:
    if not isinstance(data, Trajectories):
        raise InputError(
            f"{name} must be Trajectories, not {type(data).__name__}. Make them with "
            "sanode.read(path), sanode.Trajectories(t, x) or sanode.simulate(system, x0, t)."
        )
    return data


def trainable(data: object, known: Knowledge = NOTHING) -> Surveyed:
    if isinstance(data, Surveyed):
        return data
    data = checked("data", data)
    if data.dim > MAX_DIMENSION:
        raise InputError(
            f"The data have {data.dim:,} columns, and a field has at most {MAX_DIMENSION} states. "
            "Choose some of them, or use sanode.fit, which reduces them to principal components."
        )
    check_motion(data)
    data = Surveyed(data, known)
    check_times(data)
    return data


def check_motion(data: Trajectories) -> None:
    rows = sum(map(len, data.t))
    if rows < 4:
        raise InputError(f"The data have {rows} rows, and a fit needs at least 4. Give more.")
    if not any(np.ptp(x, axis=0).any() for x in data.x):
        raise InputError("No column changes with time, so there is nothing to learn. Check them.")


def check_times(data: Surveyed) -> None:
    _check_gaps(data)


def without_inputs(data: Surveyed, strategy: str) -> Surveyed:
    if data.input_names:
        raise InputError(
            f"The {strategy} strategy cannot use inputs, and these data have "
            f"{listed(map(quoted, data.input_names))}. Choose the field strategy, which can."
        )
    if fault := stiffness(data):
        raise InputError(fault)
    return data


def checked_validation(validation: object, data: Trajectories) -> Trajectories:
    validation = checked("validation", validation)
    if validation.dim != data.dim:
        raise InputError(
            f"validation has {validation.dim} columns and the data {data.dim}. Give the same ones."
        )
    check_order("validation", validation.names, data.names)
    own, theirs = data.input_names, validation.input_names
    if len(own) != len(theirs) or (own != theirs and set(own) == set(theirs)):
        raise InputError(
            f"The data have the inputs {list(own)}, and validation {list(theirs)}. "
            "Give the same ones, in the same order."
        )
    return validation._counted_from(data.origin)


def _check_gaps(data: Surveyed) -> None:
    """Errors are measured by following a model through each gap, which must not take hours."""
    gaps = []
    for t in data.t:
        steps = np.diff(t)
        neighbour = np.minimum(np.append(steps[1:], np.inf), np.append(np.inf, steps[:-1]))
        gaps += [(steps[i], t[i]) for i in np.flatnonzero(steps > 1000 * neighbour)]
    if gaps:
        length, start = max(gaps)
        if length > _LONGEST_GAP * data.frame.unit:
            raise InputError(
                f"A run has no sample from t = {start:.12g} to {start + length:.12g}, which is too "
                "long to follow a model through. Give the parts as separate runs or files."
            )


def stiffness(data: Surveyed) -> str:
    """A column that settles at once, and then follows slower ones, needs an implicit solver."""
    if not data.spans_many_scales:
        return ""
    t, x = max(zip(data.t, data.x, strict=True), key=lambda run: np.ptp(run[0]))
    halfway = np.abs(x - x[0]) >= np.ptp(x, axis=0) / 2
    times = np.maximum(t[halfway.argmax(axis=0)], t[1]) - t[0]
    fast = int(np.argmin(np.where(np.ptp(x, axis=0) > 0, times, np.inf)))
    late = x[t - t[0] > times.max() / 10, fast]
    follows = np.ptp(late) > 0.05 * np.ptp(x[:, fast]) + 10 * data.noise[fast]
    if not (follows and times.max() > _STIFFNESS * times[fast]):
        return ""
    return (
        f"These data are stiff: {quoted(data.names[fast])} settles in about {times[fast]:.2g}, "
        f"and then follows a motion that takes {times.max():.2g}. This strategy would step "
        "through all of that at the faster pace. Choose the field strategy, which need not."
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


def despite_ctrl_c(measure: Callable[[], Result]) -> Result:
    """Training is over, so one Ctrl-C must not lose it. A second one does stop the work."""
    try:
        return measure()
    except KeyboardInterrupt:
        return measure()


def is_announcing() -> bool:
    return _announcing.get()


def announce(report: Report) -> None:
    """A missed aim is never silent, even for a caller who does not read the report."""
    if is_announcing():
        for text in (*report.warnings, *report.failures):
            checks.warn(text)


@contextmanager
def unannounced() -> Iterator[None]:
    """For a caller that announces the model which it keeps."""
    token = _announcing.set(False)
    try:
        yield
    finally:
        _announcing.reset(token)
