"""Periodic orbits and their Floquet multipliers, measured in floating point."""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sanode.bridge import session
from sanode.checks import Array, positive
from sanode.dynamics.backend import check_backend, on_backend
from sanode.dynamics.orbits.guesses import Search
from sanode.dynamics.orbits.minimal_loop import close, minimal_loop
from sanode.dynamics.orbits.multipliers import monodromy_of, multipliers_of
from sanode.dynamics.orbits.newton import Ring, shoot
from sanode.dynamics.path import Path
from sanode.dynamics.stepping import Stepper, finest_tolerance, solver_name
from sanode.dynamics.subject import Subject, resolve
from sanode.errors import InputError, NumericalError
from sanode.progress import Progress, Reporter, reporting
from sanode.systems.failures import Divergence
from sanode.text import Summarized, summary

# A spectral radius this near to 1 says nothing about stability.
_NEUTRAL = 1e-6
_MAX_FORCING_LAPS = 1000
_STEPS_OFF_A_JUMP = 40


@dataclass(frozen=True, repr=False, eq=False)
class Orbit(Summarized):
    """A periodic orbit. Every figure is measured; `certify` proves them.

    `monodromy` is the derivative of the flow over one period from `point`. `multipliers` are its
    eigenvalues, largest first, without the flow direction if the field is `autonomous`; if it is
    not, `point` is the state at the field's time 0. Multipliers of modulus below `resolution` are
    rounding noise. `residual` is the gap left in the orbit, relative to its size.
    """

    period: float
    point: Array
    monodromy: Array
    multipliers: np.ndarray
    solver: str
    names: tuple[str, ...]
    autonomous: bool
    residual: float
    resolution: float

    @property
    def spectral_radius(self) -> float:
        return float(np.abs(self.multipliers).max())

    @property
    def stability(self) -> str:
        """One of "stable", "unstable" and, for a spectral radius of about 1, "neutral"."""
        if abs(self.spectral_radius - 1) <= max(_NEUTRAL, 100 * self.residual):
            return "neutral"
        return "stable" if self.spectral_radius < 1 else "unstable"

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON. A multiplier is a pair of its real and imaginary parts."""
        return {
            "status": "measured",
            "solver": self.solver,
            "stability": self.stability,
            "autonomous": self.autonomous,
            "period": self.period,
            "names": list(self.names),
            "point": self.point.tolist(),
            "spectral_radius": self.spectral_radius,
            "multipliers": [[value.real, value.imag] for value in self.multipliers.tolist()],
            "monodromy": self.monodromy.tolist(),
            "residual": self.residual,
            "resolution": self.resolution,
        }

    def __str__(self) -> str:
        point = [f"{name} = {x:.8g}" for name, x in zip(self.names, self.point, strict=True)]
        multipliers = _listed([self._shown(value) for value in self.multipliers])
        return summary(
            f"Periodic orbit: {self.stability} (measured, not proved)",
            [
                ("period", f"{self.period:.11g}"),
                ("point", _listed(point)),
                ("multipliers", multipliers + ("  (across the flow)" if self.autonomous else "")),
                ("spectral radius", self._shown(self.spectral_radius)),
                ("solver", self.solver),
            ],
        )

    def _shown(self, value: complex) -> str:
        if abs(value) < self.resolution:
            return f"below {self.resolution:.0e}"
        return f"{value.real:.7g}{value.imag:+.7g}i" if value.imag else f"{value.real:.7g}"


class _Unconfirmed(NumericalError):
    """A loop that closed roughly does not close at full accuracy."""


def find_orbit(
    subject: object,
    x0: ArrayLike | None = None,
    period: float | None = None,
    backend: str = "auto",
    *,
    progress: Progress = False,
) -> Orbit:
    """A periodic orbit, stable or not, of a `System`, a `SANODE` or a cycle model.

    `x0` and `period` are rough guesses. The orbit near `x0` is preferred, then the one on which
    its trajectory settles, then a short one that it passes. A model and a built-in system bring
    their own `x0`. The period found is the minimal one, and an equilibrium is never returned: if
    there is nothing else, a `NumericalError` says what the trajectory did.
    """
    return locate(resolve(subject), x0, period, backend, progress)[0]


def locate(
    field: Subject, x0: ArrayLike | None, period: float | None, backend: str, progress: Progress
) -> tuple[Orbit, Ring]:
    """`find_orbit`'s orbit, and states all around it: one cannot retrace an unstable orbit."""
    start, guess = _guesses(field, x0, period)
    if field.autonomous and field.switches.has_jumps:
        start = _off_the_jumps(field, start)
    # With no hint from the user or the data, what is wanted is the attractor, if it is a cycle.
    search = Search(field, start, guess, relax_first=x0 is None and guess is None)
    passed = None  # an unstable orbit that the trajectory lingered near, on its way elsewhere
    doubt = ""
    with reporting(progress) as report:
        check_backend(backend, field, report)
        for attempt, arc in enumerate(search, start=1):
            report(f"Searching for an orbit: attempt {attempt}", None)
            shot = close(field, arc)
            if shot is None or (loop := minimal_loop(field, shot)) is None:
                continue
            chosen = "scipy" if backend == "auto" and shot.stiff else backend
            julia = partial(_refine_on_julia, field, loop, report)
            scipy = partial(_refine_on_scipy, field, loop)
            try:
                orbit = on_backend(chosen, field, report, julia=julia, scipy=scipy)
            except (_Unconfirmed, Divergence):
                doubt = " A loop closed roughly, but the solver could not confirm it."
                continue
            if not (arc.attracting and orbit.stability == "unstable"):
                return orbit, loop
            passed = passed or (orbit, loop)
    if passed is not None:
        return passed
    raise NumericalError(
        f"No periodic orbit was found from x0 = ({_listed([f'{x:.6g}' for x in start])}): its "
        f"trajectory {search.outcome}.{doubt} If there is an orbit, give a state nearer to it as "
        "x0, and its rough period."
    )


def _guesses(
    field: Subject, x0: ArrayLike | None, period: float | None
) -> tuple[Array, float | None]:
    if not field.autonomous and field.period is None:
        raise InputError(
            "This field depends on time and has no period, so it has no periodic orbit. Give a "
            'System the period of its forcing, or use the "periodic" or "autonomous" encoding.'
        )
    if field.autonomous and field.dim == 1:
        raise NumericalError("No periodic orbit: one autonomous equation cannot oscillate.")
    if x0 is None and field.start is None:
        raise InputError("Give x0, a state near the orbit: this field has no default start.")
    start = field.state("x0", field.start if x0 is None else x0)
    if period is None:
        return start, field.period_guess
    guess = positive("period", period)
    if field.period is None:
        return start, guess
    laps = guess / field.period
    if not 0.5 < laps < _MAX_FORCING_LAPS or abs(laps - round(laps)) > 0.25:
        raise InputError(
            f"An orbit of this field lasts from 1 to {_MAX_FORCING_LAPS} whole forcing periods of "
            f"{field.period:.10g}, not {guess:g}. Leave period out, or give such a multiple."
        )
    return start, round(laps) * field.period


def _off_the_jumps(field: Subject, start: Array) -> Array:
    """A state soon after `start`. From one on a jump of the field, a lap has no derivative."""
    path = Path(start)
    with suppress(Divergence):
        path.extend(islice(Stepper(field, start, (0.0, 1e100), 1e-9), _STEPS_OFF_A_JUMP))
    # Steps are short near a jump.
    return path.x[np.argmax(np.diff(path.t))] if len(path) else start


def _refine_on_scipy(field: Subject, loop: Ring) -> Orbit:
    tolerance = finest_tolerance(field)
    shot = shoot(field, loop, tolerance, least_size=0.5, max_steps=None)
    if shot is None:
        raise _Unconfirmed
    accuracy = 10 * max(tolerance, loop.rounding, shot.residual)
    multipliers, resolution = multipliers_of(shot, field.autonomous, accuracy)
    return Orbit(
        float(shot.loop.period),
        shot.loop.nodes[0],
        monodromy_of(shot),
        _real_if_possible(multipliers),
        solver_name(shot.stiff),
        field.names,
        field.autonomous,
        shot.residual,
        resolution,
    )


def _refine_on_julia(field: Subject, loop: Ring, report: Reporter) -> Orbit:
    request = {"nodes": loop.nodes.T, "period": loop.period, "scale": loop.scale}
    reply = session.call("orbit", field.message() | request, report)
    if "period" not in reply:
        raise _Unconfirmed
    return Orbit(
        float(reply["period"]),
        reply["point"],
        reply["monodromy"],
        _real_if_possible(reply["multipliers.real"] + 1j * reply["multipliers.imag"]),
        reply["solver"],
        field.names,
        field.autonomous,
        float(reply["residual"]),
        float(reply["resolution"]),
    )


def _real_if_possible(values: np.ndarray) -> np.ndarray:
    return values if values.imag.any() else values.real.copy()


def _listed(items: list[str], most: int = 8) -> str:
    return ", ".join(items[:most]) + (f", and {len(items) - most} more" if items[most:] else "")
