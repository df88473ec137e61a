"""Where a field or its Jacobian is discontinuous. julia/src/measure/kinks.jl does the same job."""

import math

import numpy as np
from scipy.integrate import OdeSolver

from sanode.checks import Array
from sanode.dynamics.subject import Subject
from sanode.errors import NumericalError

# Of a component's size, for central differences and for a look at each side of a jump.
_NUDGE = 1e-6
# A solution is on a jump if it would reach it within this many steps.
_NEAR_STEPS = 10
# Steps shorten on the way to a jump too, but not for this many reviews.
_STUCK_REVIEWS = 8
# The time of a crossing may be off by this share of the longest step, or by this many roundings.
_DELAY, _ROUNDINGS = 1e-12, 300


class Jumps:
    """The jumps that one solution meets. The field sees the time `clock + t`."""

    def __init__(self, subject: Subject, clock: float) -> None:
        self._subject, self._clock = subject, clock
        self._longest, self._stuck = 0.0, 0
        self._jumps = [k for k, jumps in subject.switches.kinks.items() if jumps]

    def allowance(self, solver: OdeSolver, step: float) -> Array | float:
        """The error that no step across a jump can avoid, if one lies just ahead."""
        t, y, dim, switches = solver.t, solver.y, self._subject.dim, self._subject.switches
        self._longest = max(self._longest, step)
        delay = max(_DELAY * self._longest, _ROUNDINGS * math.ulp(abs(self._clock) + abs(t)))
        rate, ahead = solver.fun(t, y), max(10 * step, delay)
        times, states = np.array([t, t + ahead]), np.array([y, y + ahead * rate])
        levels = switches.levels(self._clock + times, states[:, :dim])[:, list(switches.kinks)]
        if (np.sign(levels[0]) == np.sign(levels[1])).all():
            return 0.0
        return delay * np.nan_to_num(np.abs(solver.fun(times[1], states[1]) - rate), posinf=0)

    def levels(self, t: float | Array, x: Array) -> Array:
        """The arguments of `sign`, a row for each row of `x`."""
        times = np.broadcast_to(self._clock + t, len(x))
        return self._subject.switches.levels(times, x)[:, self._jumps]

    def saltation(self, t: Array, x: Array, size: Array) -> Array | None:
        """I + (f⁺ − f⁻) ∇aᵀ / a′, if the step between two points crossed a jump of sign(a)."""
        before, after = np.sign(self.levels(t, x))
        if (before == after).all():
            return None
        gradients, drifts = self._slopes(t[1], x[1], size)
        old, new = (self._subject.rhs(self._clock + t[k], x[k]) for k in (0, 1))
        for k in np.flatnonzero(before != after):
            if gradients[k].any() and (speed := gradients[k] @ old + drifts[k]):
                return np.eye(len(size)) + np.outer(new - old, gradients[k]) / speed
        return None

    def review(self, t: float, x: Array, step: float, size: Array) -> None:
        """Refuse to go on along a jump, which would take steps of no length for ever."""
        size = np.where(size > 0, size, 1.0)
        gradients, drifts = self._slopes(t, x, size)
        for level, gradient, drift in zip(
            self.levels(t, x[None])[0], gradients, drifts, strict=True
        ):
            if not (reach := np.linalg.norm(gradient * size)) > 0:
                continue
            across = gradient * size**2 / reach**2
            sides = (x + (side * _NUDGE * reach - level) * across for side in (-1, 1))
            below, above = (gradient @ self._subject.rhs(self._clock + t, y) + drift for y in sides)
            if above < 0 < below:
                self._stuck += abs(level) <= _NEAR_STEPS * step * min(below, -above)
                if self._stuck < _STUCK_REVIEWS:
                    return
                raise NumericalError(
                    f"The solution sticks to a jump of sign, {t:.6g} after its start: the field "
                    "points at the jump from both sides (a sliding mode). Smooth the jump, as in "
                    "tanh(x/1e-6) for sign(x)."
                )
        self._stuck = 0

    def _slopes(self, t: float, x: Array, size: Array) -> tuple[Array, Array]:
        """The levels' derivatives by the state, a row for each, and by the time."""
        moves = _NUDGE * np.append(size, 100 * self._longest)
        ahead, behind = (
            self.levels(t + shifts[:, -1], x + shifts[:, :-1])
            for shifts in (np.diag(moves), -np.diag(moves))
        )
        slopes = (ahead - behind).T / (2 * moves)
        return slopes[:, :-1], slopes[:, -1]
