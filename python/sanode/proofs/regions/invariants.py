"""Sublevel sets that no solution seems to leave. The proof trusts nothing here.

With W = V − 1, the inequality W′/λ + μ W ≤ −ε makes V fall wherever V = 1, for any function μ (the
S-procedure). On samples it is linear in V, so a linear program finds the V with the largest ε.
"""

import itertools
import math
import time
from collections.abc import Iterator

import numpy as np
from scipy.optimize import linprog
from scipy.spatial import KDTree

from sanode.checks import Array
from sanode.dynamics.subject import Subject
from sanode.errors import NumericalError
from sanode.proofs.regions.sublevel import SublevelSet, exponents_up_to, monomial_rates, monomials

_RUNS, _STEPS = 48, 1500
# The box is this many times as wide as all that the sampled solutions reach.
_ROOMS = (1.3, 2.0, 3.5, 8.0, 30.0)
_DEGREES, _MOST_TERMS = (4, 6), 130
# λ, as shares of the field's typical rate.
_DECAYS = (0.25, 0.05, 1.0, 0.01, 0.002)
# How far from the sampled solutions μ turns negative, which frees V from falling above the level 1.
_REACHES = (math.inf, 0.3)
_LEAST_MARGIN = 2e-5
_ROUNDS, _TRIALS, _MENDED = 15, 20_000, 150
_BLOWN_UP = 1e30


class InvariantSearch:
    """Iterating gives sets that hold `start`, and pass on samples, the smallest first.

    The field's last states are inputs from `lower` to `upper`. Put a state at which a set failed
    into `obstacles`, and the next one mends it.
    """

    def __init__(
        self, field: Subject, start: Array, lower: Array, upper: Array, deadline: float
    ) -> None:
        self.field, self.start, self.deadline = field, start, deadline
        self.obstacles: list[Array] = []
        self._random, self._dim = np.random.default_rng(0), len(start)
        self._input_centre = lower / 2 + upper / 2
        # A little wider, so that rounding cannot leave an end out.
        padding = 1e-9 * np.maximum(np.maximum(-lower, upper), 1e-100)
        self._input_extent = upper / 2 - lower / 2 + padding

    def __iter__(self) -> Iterator[SublevelSet]:
        with np.errstate(all="ignore"):
            reached, rate = self._reached()
        lower, upper = reached.min(axis=0), reached.max(axis=0)
        self._centre = lower / 2 + upper / 2
        spans = self._spans(upper / 2 - lower / 2, rate)
        affordable = [n for n in _DEGREES if math.comb(self._dim + n, n) <= _MOST_TERMS]
        for degree, room, reach in itertools.product(affordable or [2], _ROOMS, _REACHES):
            self._extent, self._reach = room * spans, reach
            self._exponents = exponents_up_to(self._dim, degree)
            self._paths = KDTree((reached - self._centre) / self._extent)
            for decay in _DECAYS:
                self._decay = decay * rate
                yield from self._fits()

    def _reached(self) -> tuple[Array, float]:
        """States of solutions under extreme inputs, by Runge–Kutta steps, and their typical rate.

        Half of the runs switch their inputs at random, and the others so as to push outward.
        """
        size = np.where(self.start != 0, np.abs(self.start), np.abs(self.start).max() or 1.0)
        x = self.start + 1e-3 * size * self._random.normal(size=(_RUNS, self._dim))
        x[0], u, states, rates = self.start, self._corners(_RUNS), [self.start[None]], []
        chances = np.geomspace(1e-3, 0.3, _RUNS)
        for step in range(_STEPS):
            if step % 10 == 0:
                if time.monotonic() > self.deadline:
                    break
                rates.append(self._rate(x, u, size))
                seen = np.concatenate(states[len(states) // 2 :])
                centre, size = seen.mean(axis=0), np.maximum(np.ptp(seen, axis=0), 1e-3 * size)
            other = self._corners(_RUNS)
            slope = self._velocity(x, u)
            if u.size:
                pushes = ((self._velocity(x, other) - slope) * (x - centre) / size**2).sum(1) > 0
                switches = np.where(
                    np.arange(_RUNS) % 2, pushes, self._random.random(_RUNS) < chances
                )
                u = np.where(switches[:, None], other, u)
                slope = self._velocity(x, u)
            h = 0.3 / max(
                rates[-1], np.abs(slope / np.maximum(size, np.abs(x))).max() * (step > 20)
            )
            second = self._velocity(x + h / 2 * slope, u)
            third = self._velocity(x + h / 2 * second, u)
            x = x + h / 6 * (slope + 2 * second + 2 * third + self._velocity(x + h * third, u))
            if not (np.abs(x) < _BLOWN_UP).all():
                raise NumericalError(
                    "Sampled solutions from near x0 grow without bound, or leave the field's "
                    "domain. Give another x0, or narrower bounds on the inputs."
                )
            states.append(x)
        reached = np.concatenate(states)
        return reached[:: 1 + len(reached) // 5000], float(np.median(rates or [1.0]))

    def _rate(self, x: Array, u: Array, size: Array) -> float:
        """The fastest among the runs: of the linearization, or of the motion if that has none."""
        jacobians = self.field.jacobian(0.0, self._points(x, u))[:, : self._dim, : self._dim]
        fastest = np.abs(np.linalg.eigvals(np.nan_to_num(jacobians, posinf=0, neginf=0))).max()
        return float(max(fastest, 0.01 * np.abs(self._velocity(x, u) / size).max()) or 1.0)

    def _spans(self, spans: Array, rate: float) -> Array:
        """A component that hardly moves gets the room that the others could push it through."""
        u = np.zeros((1, len(self._input_centre)))
        jacobian = self.field.jacobian(0.0, self._points(self._centre[None], u))[0]
        pushes = np.nan_to_num(np.abs(jacobian[: self._dim, : self._dim]), posinf=0) @ spans / rate
        return np.maximum(spans, 0.3 * pushes).clip(1e-100, 1e100)

    def _fits(self) -> Iterator[SublevelSet]:
        count = len(self._exponents)
        rows = self._rows(self._samples(200 + 6 * count))
        start = monomials(((self.start - self._centre) / self._extent)[None], self._exponents)
        for _ in range(_ROUNDS):
            if time.monotonic() > self.deadline:
                return
            matrix = np.pad(np.vstack([start, rows]), ((0, 0), (0, 1)), constant_values=1)
            left = {"time_limit": max(self.deadline - time.monotonic(), 0.01)}
            best = linprog(
                -np.eye(count + 1)[-1], matrix, np.zeros(len(matrix)), bounds=(-1, 1), options=left
            )
            if best.status != 0 or best.x[-1] < _LEAST_MARGIN:
                return
            W, margin = best.x[:-1], best.x[-1]
            fresh = self._rows(self._samples(_TRIALS))
            worst = np.argsort(-(fresh @ W))[:_MENDED]
            fresh = fresh[worst]
            if fresh[0] @ W < -margin / 3:
                yield self._set_of(W)
                point = self.obstacles[-1] - np.append(self._centre, self._input_centre)
                point /= np.append(self._extent, self._input_extent)
                shifts = 0.02 * self._random.normal(size=(_MENDED, len(point)))
                fresh = self._rows(np.vstack([point, point + shifts]).clip(-1, 1))
            rows = np.vstack([rows, fresh])

    def _set_of(self, W: Array) -> SublevelSet:
        return SublevelSet(
            np.append(self._centre, self._input_centre),
            np.diag(np.append(self._extent, self._input_extent)),
            np.pad(self._exponents, ((0, 0), (0, len(self._input_centre)))),
            W + np.eye(len(W))[0],
        )

    def _rows(self, samples: Array) -> Array:
        """Each must give a product below −ε with the coefficients of W."""
        w, u = samples[:, : self._dim], samples[:, self._dim :]
        with np.errstate(all="ignore"):
            velocity = (
                self._velocity(self._centre + self._extent * w, u) / self._extent / self._decay
            )
            values, rates = (
                monomials(w, self._exponents),
                monomial_rates(w, velocity, self._exponents),
            )
        is_defined = np.abs(velocity).max(axis=1) < 1e12
        is_exit = ((np.abs(w) == 1) & ~(w * velocity < -0.05)).any(axis=1)
        weights = np.ones(len(w))
        if self._reach < math.inf:
            weights -= (self._paths.query(w)[0] / self._reach) ** 2
        falling = (rates + weights[:, None] * values)[is_defined]
        return np.vstack([falling, -values[is_exit | ~is_defined]])

    def _samples(self, count: int) -> Array:
        """All over the box and its faces, and near the solutions. Most inputs are extreme."""
        w = self._random.uniform(-1.15, 1.15, (count, self._dim))
        near = self._paths.data[self._random.integers(self._paths.n, size=len(w[::3]))]
        w[::3] = near + 0.3 * w[::3] * self._random.random((len(near), 1))
        u = self._random.uniform(-4, 4, (count, len(self._input_centre)))
        return np.hstack([w, u]).clip(-1, 1)

    def _corners(self, count: int) -> Array:
        return self._random.choice([-1.0, 1.0], (count, len(self._input_centre)))

    def _points(self, x: Array, u: Array) -> Array:
        """`u` runs from −1 to 1 for each input."""
        return np.hstack([x, self._input_centre + self._input_extent * u])

    def _velocity(self, x: Array, u: Array) -> Array:
        return self.field.rhs(0.0, self._points(x, u))[:, : self._dim]
