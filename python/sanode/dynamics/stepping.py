"""Integration on SciPy, with tolerances that do not depend on the units."""

import math
import warnings
from collections.abc import Iterator

import numpy as np
from scipy.integrate import DOP853, LSODA, OdeSolver

from sanode.checks import Array
from sanode.dynamics.subject import Subject
from sanode.systems.failures import Divergence

EPSILON = float(np.finfo(np.float64).eps)
_LEAST_RTOL = 101 * EPSILON  # SciPy's own limit
_REVIEW_EVERY = 25
# A problem is stiff when decay holds the step near its stability limit, review after review,
# and there is far to go.
_STIFF_STEP = 2.5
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

    Errors are held below `tolerance` times the size of each component, which is learnt from the
    trajectory, but never below the rounding noise of the field. Given a `scale`, that is the size,
    and the state is extended by the derivative of the flow and the integral of the divergence.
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
        self._recent_peak = np.abs(x0)
        self._solver: OdeSolver | None = None

    def __iter__(self) -> Iterator[OdeSolver]:
        while self._solver is None or self._solver.status == "running":
            with np.errstate(all="ignore"):
                solver = self._step()
            yield solver

    def _step(self) -> OdeSolver:
        if self._solver is None:
            self._solver = self._begin()
        elif not self.stiff and (self._steps % _REVIEW_EVERY == 0 or self._steps in (1, 4)):
            self._solver = self._review(self._solver)
        solver, before = self._solver, self._solver.t
        if self.stiff:
            # LSODA warns as well as failing, and the failure is reported below.
            with warnings.catch_warnings(action="ignore"):
                solver.step()
        else:
            solver.step()
        if solver.t <= before or not np.isfinite(solver.y).all():
            raise Divergence(before)
        self._steps += 1
        x = solver.y[: self.subject.dim]
        np.minimum(self.low, x, out=self.low)
        np.maximum(self.high, x, out=self.high)
        np.maximum(self._recent_peak, np.abs(x), out=self._recent_peak)
        return solver

    def _begin(self) -> OdeSolver:
        (start, end), x0, dim = self._span, self._x0, self.subject.dim
        velocity = self._state_rhs(start, x0)
        if not np.isfinite(velocity).all():
            raise Divergence(start)
        jacobian, rates = self._linearize(start, x0)
        longest = min(1 / np.abs(rates).max(), end - start, self._max_step)
        natural, speed = self._time_to_bend(velocity, jacobian, longest), np.abs(velocity)
        y0 = x0 if self.scale is None else np.concatenate([x0, np.eye(dim).ravel(), [0.0]])
        atol = self._absolute_tolerance(start, x0, 0.01 * natural * speed, jacobian, 0.1 * natural)
        return self._new_solver(DOP853, start, y0, atol, 0.01 * natural)

    def _time_to_bend(self, velocity: Array, jacobian: Array, longest: float) -> float:
        """How long the field stays like its linearization, whose own time scale may be infinite."""
        start, time = self._span[0], 1e-12 * min(longest, 1.0)
        while 100 * time < longest:
            ahead = self._x0 + 100 * time * velocity
            change = 100 * time * jacobian @ velocity
            bend = np.abs(self._state_rhs(start, ahead) - velocity - change)
            expected = np.abs(velocity) + np.abs(change)
            turned = 100 * time * np.abs(self._linearize(start, ahead)[1]).max() > 1
            if turned or (~(bend <= expected) & (expected > 0)).any():
                return 10 * time
            time *= 100
        return longest

    def _review(self, solver: OdeSolver) -> OdeSolver:
        x, step = solver.y[: self.subject.dim], solver.step_size
        jacobian, rates = self._linearize(solver.t, x)
        # The range ignores an offset; the recent peak keeps the digits of a decaying component.
        reach = self.high - self.low
        size = np.clip(self._recent_peak, 1e-20 * reach, reach)
        self._recent_peak = np.abs(x)
        natural = min(1 / np.abs(rates).max(), 30 * step)
        solver.atol = self._absolute_tolerance(solver.t, x, size, jacobian, natural)

        held_back = -rates.real.min() * step > _STIFF_STEP
        self._stiff_reviews = self._stiff_reviews + 1 if held_back else 0
        far = solver.t_bound - solver.t > _STIFF_STEPS_LEFT * step
        if self._stiff_reviews < _STIFF_REVIEWS or not far or solver.n > _STIFF_MAX_SIZE:
            return solver
        self.stiff = True
        return self._new_solver(LSODA, solver.t, solver.y, solver.atol, 0.01 * step)

    def _new_solver(self, method: type, t: float, y: Array, atol: Array, step: float) -> OdeSolver:
        rtol = np.full(len(y), max(self.tolerance, _LEAST_RTOL))
        if method is DOP853 or self.scale is not None:
            rtol[: self.subject.dim] = _LEAST_RTOL
        rhs = self._state_rhs if self.scale is None else self._variational_rhs
        end = self._span[1]
        return method(
            rhs, t, y, end, rtol=rtol, atol=atol, first_step=step, max_step=self._max_step
        )

    def _linearize(self, t: float, x: Array) -> tuple[Array, np.ndarray]:
        jacobian = np.nan_to_num(self.subject.jacobian(self.clock + t, x), posinf=0, neginf=0)
        return jacobian, np.linalg.eigvals(jacobian)

    def _absolute_tolerance(
        self, t: float, x: Array, size: Array, jacobian: Array, natural_step: float
    ) -> Array:
        if self.scale is not None:
            size = self.scale
        elif size.any():
            size = np.where(size > 0, size, 1e-6 * size[size > 0].min())
        noise = self._field_noise(self.clock + t, x, size, jacobian)
        atol = np.maximum(self.tolerance * size + natural_step * noise, 1e-150)
        if self.scale is None:
            return atol
        relative = (atol / size).max()
        return np.concatenate([atol, relative * np.outer(size, 1 / size).ravel(), [relative]])

    def _field_noise(self, t: float, x: Array, size: Array, jacobian: Array) -> Array:
        """How much rounding moves the field. A tolerance below it would stall the solver."""
        rhs = self.subject.rhs
        noise = EPSILON * np.abs(jacobian) @ np.abs(x)
        if self.subject.smooth:
            nudge = (x + 1e-8 * size) - x
            noise += np.abs(rhs(t, x + nudge) - rhs(t, x - nudge) - 2 * jacobian @ nudge)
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
