"""Integration on SciPy, with tolerances that do not depend on the units."""

import math
import warnings
from collections.abc import Iterator

import numpy as np
from scipy.integrate import DOP853, LSODA, OdeSolver

from sanode.checks import Array
from sanode.dynamics.brief_events import Lookout
from sanode.dynamics.jumps import Jumps
from sanode.dynamics.subject import Subject
from sanode.systems.failures import Divergence

EPSILON = float(np.finfo(np.float64).eps)
_LEAST_RTOL = 101 * EPSILON  # SciPy's own limit
_LEAST_ATOL = 1e-250  # nearer to underflow, the differences that LSODA takes fail
_REVIEW_EVERY = 25
# A tolerance or a limit on the step is renewed once it is off by this factor.
_STALE = 30.0
# Less than this far below a given scale, a component is only slow, as in a relaxation cycle.
_DIP = 1e3
# How many steps' rounding a tolerance allows for. LSODA's long memory of past steps takes more.
_JITTER_STEPS = {False: 3, True: 30}
# A problem is stiff when decay holds the step near its stability limit, review after review,
# and there is far to go.
_STIFF_STEP = 2.5
_STUCK_STEP = 0.2  # LSODA's explicit methods reach their limit sooner
_STIFF_REVIEWS = 6
_STIFF_STEPS_LEFT = 3000
_STIFF_MAX_SIZE = 500


def finest_tolerance(subject: Subject) -> float:
    """Each kink of a ReLU field costs rejected steps, the more the finer the tolerance."""
    return 1e-13 if subject.smooth else 1e-11


def solver_name(stiff: bool) -> str:
    return "SciPy (DOP853, then LSODA: stiff)" if stiff else "SciPy (DOP853)"


class Stepper:
    """Iterating over it takes the steps from `span[0]` to `span[1]`; the field sees `clock + t`.

    Errors are held below `tolerance` times the size of each component, but never below the
    rounding noise of the field. The size is the component's range so far, or the `scale` if one is
    given, and less while the component is smaller: one that dips may grow again. With a `scale`,
    the state is extended by the derivative of the flow and the integral of the divergence.
    """

    def __init__(
        self,
        subject: Subject,
        x0: Array,
        span: tuple[float, float],
        tolerance: float,
        *,
        clock: float = 0.0,
        scale: Array | None = None,
        max_step: float = math.inf,
    ) -> None:
        self.subject, self.tolerance, self.clock, self.scale = subject, tolerance, clock, scale
        self.low, self.high, self.stiff = x0.copy(), x0.copy(), False
        self._x0, self._span, self._max_step = x0, span, max_step
        self._steps = self._stiff_reviews = 0
        self._lookout = Lookout(subject, clock)
        self._jumps = Jumps(subject, clock) if subject.switches.kinks else None
        self._has_jumped = False
        self._previous = x0
        self._recent_peak = self._reviewed_peak = np.abs(x0)
        # What the last review found: the tolerance, and how fast each component forgets an error.
        self._atol, self._damping = np.zeros(0), np.zeros_like(x0)
        # SciPy's solvers keep this array and read it at every step, so it is changed in place.
        self._live_atol = np.zeros(0)
        self._limit_at_restart = math.inf
        self._solver: OdeSolver | None = None

    def __iter__(self) -> Iterator[OdeSolver]:
        while self._solver is None or self._solver.status == "running":
            with np.errstate(all="ignore"):
                self._solver = self._step()
            yield self._solver

    def _step(self) -> OdeSolver:
        solver = self._begin() if self._solver is None else self._adjusted(self._solver)
        t, y = solver.t, solver.y.copy()
        while not self._attempt(solver):
            solver = self._new_solver(t, y, self._lookout.limit)
        self._steps += 1
        self._previous, x = y[: self.subject.dim], solver.y[: self.subject.dim]
        np.minimum(self.low, x, out=self.low)
        np.maximum(self.high, x, out=self.high)
        self._recent_peak = np.maximum(self._recent_peak, np.abs(x))
        if self._jumps and self.subject.switches.has_jumps:
            self._heed_jumps(self._jumps, solver, t)
        return solver

    def _heed_jumps(self, jumps: Jumps, solver: OdeSolver, start: float) -> None:
        dim, x = self.subject.dim, solver.y[: self.subject.dim]
        if self._steps % _REVIEW_EVERY == 0:
            jumps.review(solver.t, x, solver.step_size, np.maximum(self.high, -self.low))
        if self.scale is None:
            return
        ends = np.array([start, solver.t]), np.array([self._previous, x])
        matrix = jumps.saltation(*ends, self.scale)
        self._has_jumped = matrix is not None
        if matrix is not None:
            solver.y[dim:-1] = (matrix @ solver.y[dim:-1].reshape(dim, dim)).ravel()
            solver.y[-1] += np.linalg.slogdet(matrix)[1]

    def _attempt(self, solver: OdeSolver) -> bool:
        """Take a step, and tell whether it may stand."""
        before = solver.t
        if self.stiff:
            # LSODA warns as well as failing, and the failure is reported below.
            with warnings.catch_warnings(action="ignore"):
                solver.step()
        else:
            solver.step()
        if solver.t <= before or not np.isfinite(solver.y).all():
            raise Divergence(before)
        return self._lookout.allows(solver, self._live_atol + _LEAST_RTOL * np.abs(solver.y))

    def _begin(self) -> OdeSolver:
        (start, end), x0, dim = self._span, self._x0, self.subject.dim
        velocity = self._state_rhs(start, x0)
        if not np.isfinite(velocity).all():
            raise Divergence(start)
        jacobian, rates = self._linearize(start, x0)
        longest = min(1 / np.abs(rates).max(), end - start, self._max_step)
        natural = self._time_to_bend(velocity, jacobian, longest)
        step = 0.01 * natural
        size = step * np.abs(velocity) if self.scale is None else self.scale
        y0 = x0 if self.scale is None else np.concatenate([x0, np.eye(dim).ravel(), [0.0]])
        self._atol = self._absolute_tolerance(start, y0, size, jacobian, 0.1 * natural)
        self._damping = np.abs(jacobian.diagonal())
        self._live_atol = self._atol + self._jitter(start, x0, velocity, step)
        solver = self._new_solver(start, y0, step)
        if self._jumps:
            self._live_atol += self._jumps.allowance(solver, step)
        return solver

    def _time_to_bend(self, velocity: Array, jacobian: Array, longest: float) -> float:
        """How long the field stays like its linearization, whose own time scale may be infinite."""
        start, time = self._span[0], 1e-12 * min(longest, 1.0)
        while 0 < 100 * time < longest:
            ahead = self._x0 + 100 * time * velocity
            change = 100 * time * jacobian @ velocity
            bend = np.abs(self._state_rhs(start, ahead) - velocity - change)
            expected = np.abs(velocity) + np.abs(change)
            turned = 100 * time * np.abs(self._linearize(start, ahead)[1]).max() > 1
            if turned or (~(bend <= expected) & (expected > 0)).any():
                return 10 * time
            time *= 100
        return longest

    def _adjusted(self, solver: OdeSolver) -> OdeSolver:
        """The solver for the next step, with the tolerance and the longest step that suit it."""
        x, step, restart = solver.y[: self.subject.dim], solver.step_size, False
        if self._has_jumped:
            return self._new_solver(solver.t, solver.y, step)
        present = np.maximum(np.abs(x), np.abs(self._previous))
        has_fallen = (_STALE * present < self._reviewed_peak).any()
        if has_fallen or self._steps % _REVIEW_EVERY == 0 or self._steps in (1, 4):
            rates = self._review(solver, present if has_fallen else self._recent_peak)
            restart = self._is_held_back(solver, rates)
            self.stiff |= restart
        elif not self.subject.switches.widths.size:
            return solver
        jitter = self._jitter(solver.t, x, (x - self._previous) / step, step)
        self._live_atol[:] = self._atol + jitter
        if self._jumps:
            self._live_atol += self._jumps.allowance(solver, step)
        if not self.stiff:
            solver.max_step = min(self._lookout.limit, self._max_step)
        # Only a new LSODA takes a new limit.
        elif restart or self._limit_at_restart / 2 < step < self._lookout.limit / _STALE:
            return self._new_solver(solver.t, solver.y, 0.01 * step)
        return solver

    def _review(self, solver: OdeSolver, peak: Array) -> np.ndarray:
        """Renew the tolerance, and return the eigenvalues of the Jacobian."""
        x = solver.y[: self.subject.dim]
        jacobian, rates = self._linearize(solver.t, x)
        # The range ignores an offset; the peak keeps the digits of a component that has shrunk.
        if self.scale is None:
            size = np.minimum(peak, self.high - self.low)
        else:
            size = np.minimum(_DIP * peak, self.scale)
        self._recent_peak, self._reviewed_peak = np.abs(x), peak
        self._damping = np.abs(jacobian.diagonal())
        natural = min(1 / np.abs(rates).max(), 30 * solver.step_size)
        self._atol = self._absolute_tolerance(solver.t, solver.y, size, jacobian, natural)
        return rates

    def _is_held_back(self, solver: OdeSolver, rates: np.ndarray) -> bool:
        """Whether to start LSODA. It starts on an explicit method, and now and then stays there."""
        step = solver.step_size
        decay = -rates.real.min() * step
        at_limit = _STUCK_STEP < decay < _STIFF_STEP if self.stiff else decay > _STIFF_STEP
        self._stiff_reviews = self._stiff_reviews + 1 if at_limit else 0
        far = solver.t_bound - solver.t > _STIFF_STEPS_LEFT * step
        return self._stiff_reviews >= _STIFF_REVIEWS and far and solver.n <= _STIFF_MAX_SIZE

    def _new_solver(self, t: float, y: Array, step: float) -> OdeSolver:
        self._limit_at_restart, self._stiff_reviews = self._lookout.limit, 0
        if self.stiff:
            step = max(min(step, 1 / self._damping.max()), 100 * math.ulp(t))
        return (LSODA if self.stiff else DOP853)(
            self._state_rhs if self.scale is None else self._variational_rhs,
            t,
            y,
            self._span[1],
            rtol=self._relative_tolerance(len(y)),
            atol=self._live_atol,
            first_step=min(step, self._span[1] - t),
            max_step=min(self._lookout.limit, self._max_step),
        )

    def _relative_tolerance(self, count: int) -> Array:
        rtol = np.full(count, max(self.tolerance, _LEAST_RTOL))
        if not self.stiff or self.scale is not None:
            rtol[: self.subject.dim] = _LEAST_RTOL
        return rtol

    def _jitter(self, t: float, x: Array, velocity: Array, step: float) -> Array:
        """The error that a step cannot avoid, from the rounding of terms that move in it.

        A dose that starts from nothing rises in stairs of 1e-16, which no step could resolve.
        """
        ahead = min(10 * step, self._lookout.limit)
        jitter = self.subject.switches.jitter(
            self.clock + np.array([t, t + ahead]), np.array([x, x + ahead * velocity])
        )
        duration = np.minimum(_JITTER_STEPS[self.stiff] * step, 1 / self._damping)
        errors = np.zeros_like(self._atol)
        errors[: len(x)] = EPSILON * duration * jitter
        return np.where(np.isfinite(errors), errors, 0.0)

    def _linearize(self, t: float, x: Array) -> tuple[Array, np.ndarray]:
        jacobian = np.nan_to_num(self.subject.jacobian(self.clock + t, x), posinf=0, neginf=0)
        return jacobian, np.linalg.eigvals(jacobian)

    def _absolute_tolerance(
        self, t: float, y: Array, size: Array, jacobian: Array, natural_step: float
    ) -> Array:
        x = y[: self.subject.dim]
        if size.any():
            size = np.where(size > 0, size, 1e-6 * size[size > 0].min())
        noise = natural_step * self._field_noise(self.clock + t, x, size, jacobian)
        atol = self.tolerance * size + noise
        if self.scale is not None:
            relative = self.tolerance + (noise / self.scale).max()
            # A row of the derivative that no other feeds can dip and grow again, as on z = 0 for
            # z' = g z. The rest are bound to the rounding of those that feed them.
            rows = np.abs(y[len(x) : -1]).reshape(len(x), -1) @ self.scale
            is_fed = (jacobian != np.diag(jacobian.diagonal())).any(axis=1)
            rows = np.where(is_fed, self.scale, np.minimum(rows, self.scale))
            derivative = relative * np.outer(rows, 1 / self.scale).ravel()
            atol = np.concatenate([atol, derivative, [relative]])
        return np.maximum(atol, _LEAST_ATOL)

    def _field_noise(self, t: float, x: Array, size: Array, jacobian: Array) -> Array:
        """How much rounding moves the field. A tolerance below it would stall the solver."""
        rhs = self.subject.rhs
        noise = EPSILON * np.abs(jacobian) @ np.abs(x)
        if self.subject.switches.has_jumps:  # which the differences below would take for noise
            return np.nan_to_num(noise, posinf=0)
        if self.subject.smooth:
            nudges = [(x + fraction * size) - x for fraction in (1e-11, 1e-8)]
            fine, coarse = (abs(rhs(t, x + h) - rhs(t, x - h) - 2 * jacobian @ h) for h in nudges)
            # The coarse nudge takes a narrow peak for noise. The fine one may be lost in rounding.
            noise += np.where(fine < 0.2 * np.abs(jacobian @ nudges[0]), fine, coarse)
        if not self.subject.autonomous:
            noise += np.abs(rhs(math.nextafter(t, math.inf), x) - rhs(t, x))
        return np.nan_to_num(noise, posinf=0)

    def _state_rhs(self, t: float, x: Array) -> Array:
        return self.subject.rhs(self.clock + t, x)

    def _variational_rhs(self, t: float, y: Array) -> Array:
        dim = self.subject.dim
        jacobian = self.subject.jacobian(self.clock + t, y[:dim])
        rate = np.empty_like(y)
        rate[:dim] = self.subject.rhs(self.clock + t, y[:dim])
        rate[dim:-1] = (jacobian @ y[dim:-1].reshape(dim, dim)).ravel()
        rate[-1] = jacobian.trace()
        return rate
