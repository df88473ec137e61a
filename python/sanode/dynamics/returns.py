"""Poincaré return maps and return times."""

import math
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import DenseOutput
from scipy.optimize import brentq

from sanode.bridge import session
from sanode.checks import Array, positive, start_states
from sanode.dynamics.backend import check_backend, on_backend
from sanode.dynamics.stepping import EPSILON, Stepper, finest_tolerance, solver_name
from sanode.dynamics.subject import Subject, resolve
from sanode.errors import InputError, NumericalError
from sanode.progress import Progress, Reporter, reporting
from sanode.text import Summarized, summary

_MAX_STEPS = 20_000
_NO_TIME_LIMIT = 1e100
_SAMPLES_A_STEP = 4
# A start that would reach the section within this share of the field's time scale is on it.
_ON_SECTION = 1e-6


@dataclass(frozen=True, repr=False, eq=False)
class Returns(Summarized):
    """Where and when each start came back to the section, measured by `solver`."""

    points: Array
    times: Array
    solver: str

    def __str__(self) -> str:
        times = f"{self.times.min():.11g} to {self.times.max():.11g}"
        rows = [("starts", str(self.times.size)), ("return times", times), ("solver", self.solver)]
        return summary("First returns to a section (measured)", rows)


@dataclass(frozen=True)
class _Section:
    point: Array
    normal: Array
    radius: float
    max_time: float

    def side(self, time: float, piece: DenseOutput) -> float:
        return float(self.normal @ (piece(time) - self.point))


_Return = tuple[float, Array, str]


def return_map(
    subject: object,
    x0: ArrayLike,
    point: ArrayLike,
    *,
    normal: ArrayLike | None = None,
    radius: float | None = None,
    max_time: float | None = None,
    backend: str = "auto",
    progress: Progress = False,
) -> Returns:
    """The first crossings of a section by the trajectories from `x0`, (d,) or (runs, d).

    The section is the plane through `point` across `normal`, by default the field at `point`. Only
    crossings along the normal count, and with a `radius` only those that near to `point`. The
    trajectories start at the field's time 0. One that does not return is a `NumericalError`.
    """
    field = resolve(subject)
    starts, centre = start_states(x0, field.dim), field.state("point", point)
    across = field.rhs(0.0, centre) if normal is None else field.state("normal", normal)
    if not (np.isfinite(across).all() and across.any()):
        raise InputError("The section has no direction. Give a normal, or a point that moves.")
    section = _Section(
        centre,
        across / np.abs(across).max(),
        math.inf if radius is None else positive("radius", radius),
        _NO_TIME_LIMIT if max_time is None else positive("max_time", max_time),
    )
    found: list[_Return] = []
    with reporting(progress) as report:
        check_backend(backend, field, report)
        for start in np.atleast_2d(starts):
            report("Following returns", len(found) * field.dim / starts.size)
            problem = (field, section, start, _time_to_leave(field, section, start))
            julia, scipy = partial(_on_julia, *problem, report), partial(_on_scipy, *problem)
            found.append(on_backend(backend, field, report, julia=julia, scipy=scipy))
    times, points, solvers = zip(*found, strict=True)
    return Returns(
        np.reshape(points, starts.shape),
        np.reshape(times, starts.shape[:-1]),
        " and ".join(dict.fromkeys(solvers)),
    )


def _time_to_leave(field: Subject, section: _Section, start: Array) -> float:
    """A start on the section may lie a hair behind it. That first crossing is not a return."""
    speed = abs(section.normal @ field.rhs(0.0, start))
    distance = abs(section.normal @ (start - section.point))
    rounding = 100 * EPSILON * np.abs(section.normal) @ (np.abs(start) + np.abs(section.point))
    rate = np.abs(np.linalg.eigvals(np.nan_to_num(field.jacobian(0.0, start)))).max()
    is_on_section = distance <= rounding or 0 < distance * rate < _ON_SECTION * speed
    return float(2 * (distance + rounding) / speed) if is_on_section and speed > 0 else 0.0


def _on_scipy(field: Subject, section: _Section, start: Array, not_before: float) -> _Return:
    stepper = Stepper(field, start, (0.0, section.max_time), finest_tolerance(field))
    for step in islice(stepper, _MAX_STEPS):
        piece, times = step.dense_output(), np.linspace(step.t_old, step.t, _SAMPLES_A_STEP + 1)
        behind = np.array([section.side(time, piece) < 0 for time in times])
        for i in np.flatnonzero(behind[:-1] & ~behind[1:]):
            time = brentq(section.side, times[i], times[i + 1], (piece,), xtol=EPSILON * step.t)
            if time > not_before and math.dist(piece(time), section.point) <= section.radius:
                return time, piece(time), solver_name(stepper.stiff)
    raise _no_return(start)


def _on_julia(
    field: Subject, section: _Section, start: Array, not_before: float, report: Reporter
) -> _Return:
    limits = {"not_before": not_before, "max_steps": _MAX_STEPS}
    request = {**field.message(), **vars(section), **limits, "x0": start}
    reply = session.call("section_return", request, report)
    if "time" not in reply:
        raise _no_return(start)
    return float(reply["time"]), reply["state"], reply["solver"]


def _no_return(start: Array) -> NumericalError:
    return NumericalError(
        f"The trajectory from {np.array2string(start, precision=6, threshold=8)} did not return "
        f"to the section within max_time or {_MAX_STEPS} steps. Check the normal and the radius."
    )
