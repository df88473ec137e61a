"""Regions in which a polynomial seems to fall along the flow. The proof trusts nothing here."""

import math
import time
from collections.abc import Callable, Iterator

import numpy as np
from scipy.integrate import RK45
from scipy.spatial import KDTree

from sanode.checks import Array
from sanode.dynamics.subject import Subject
from sanode.proofs.regions.inequalities import least_violation
from sanode.proofs.regions.sublevel import SublevelSet, exponents_up_to, monomial_rates, monomials

Mask = np.ndarray
_DEGREES = (2, 4, 8, 12)
_MOST_TERMS = 500
_ROUNDS = 12
_RUNS, _MOST_STEPS = 300, 600
_TRIALS = 12_000
# The box is this much larger than all that the ball's solutions reach.
_ROOM = 1.25
# It lies along the axes unless tilting it saves this factor of its volume.
_TILT_GAIN = 2.0
# V keeps this far from 1 on the ball and at the box's exits, so that coarse cells settle both.
GAP = 0.05
_BOUND_WEIGHT = 3.0
# Rates at which V falls, as shares of the slowest linear one: the rate wished for, which makes the
# proof quick, the rate demanded where that is missed, and the least that is worth a proof.
_WISHED, _DEMANDED, _LEAST = 0.3, 0.08, 0.02
# Away from the ball's solutions, V may lie above 1 in place of falling.
_NEARBY, _LENIENCE = 0.15, 100.0


class BasinSearch:
    """Iterating gives sets that hold the ball of `radius` around `point`, and pass on samples.

    V need not fall at states that are `known` to converge. Put a state at which a set failed into
    `obstacles`, and the next one mends it.
    """

    def __init__(
        self,
        field: Subject,
        point: Array,
        radius: float,
        known: Callable[[Array], Mask],
        deadline: float,
    ) -> None:
        self.field, self.point, self.radius = field, point, radius
        self.known, self.deadline = known, deadline
        self.obstacles: list[Array] = []
        self._random = np.random.default_rng(0)
        values = np.linalg.eigvals(field.jacobian(0.0, point))
        self._slowest = values[values.real.argmax()]

    def __iter__(self) -> Iterator[SublevelSet]:
        dim, reached = self.field.dim, self._reached()
        if reached is None:
            return
        self._centre, self._axes = _box_around(reached)
        self._inverse = np.linalg.inv(self._axes)
        self._paths = KDTree(self._coordinates(reached))
        # The highest degree that is affordable stands in for each that is not.
        top = max(k for k in range(2, 13) if k == 2 or math.comb(dim + k, k) <= _MOST_TERMS)
        for degree in sorted({min(degree, top) for degree in _DEGREES}):
            if math.comb(dim + degree, degree) <= _MOST_TERMS:
                yield from self._fits(exponents_up_to(dim, degree))

    def _reached(self) -> Array | None:
        """States on the solutions from the ball's surface, or None if some run away."""
        starts = self._sphere(_RUNS)
        span = min(20 / abs(self._slowest), -3 / self._slowest.real)
        states = [starts]
        with np.errstate(all="ignore"):
            solver = RK45(
                lambda t, x: self.field.rhs(t, x.reshape(starts.shape)).ravel(),
                0.0,
                starts.ravel(),
                span,
                first_step=1e-4 * span,
                max_step=span / 40,
                rtol=1e-5,
                atol=1e-5 * self.radius,
            )
            while solver.status == "running" and len(states) < _MOST_STEPS:
                solver.step()
                states.append(solver.y.reshape(starts.shape))
        reached = np.concatenate(states)
        return reached if solver.status != "failed" and np.abs(reached).max() < 1e50 else None

    def _fits(self, exponents: np.ndarray) -> Iterator[SublevelSet]:
        count = 300 + 2 * len(exponents)
        ball = self._coordinates(self._sphere(count))
        inner = self._origin + (ball - self._origin) * self._random.random((count, 1))
        visited = self._paths.data[self._random.integers(self._paths.n, size=count)]
        parts = [
            _bounds(np.vstack([ball, inner[::3]]), exponents, 1 - GAP),
            _bounds(self._exits(2 * count), exponents, 1 + GAP),
            self._falling(np.vstack([visited, self._spread(3 * count)]), exponents, _WISHED, 0.3),
        ]
        for _ in range(_ROUNDS):
            rows, limits = (np.concatenate(part) for part in zip(*parts, strict=True))
            if time.monotonic() > self.deadline or not np.isfinite(rows).all():
                return
            coefficients = least_violation(rows, limits)
            if self._is_hopeless(parts, coefficients):
                return
            slow, high, low = self._misses(exponents, coefficients)
            if not (len(slow) or len(high) or len(low)):
                yield SublevelSet(self._centre, self._axes, exponents, coefficients)
                slow = self._around(self._coordinates(self.obstacles[-1][None]), 100)
            parts += [
                _bounds(high, exponents, 1 - GAP),
                _bounds(low, exponents, 1 + GAP),
                self._falling(slow, exponents, _DEMANDED, 5.0),
            ]

    @staticmethod
    def _is_hopeless(parts: list[tuple[Array, Array]], coefficients: Array) -> bool:
        """Whether V fails to tell the ball from the exits even where it was fitted."""
        misses = [(rows @ coefficients - limits).max(initial=0) for rows, limits in parts[:2]]
        return bool(max(misses) > 3 * _BOUND_WEIGHT * GAP)

    def _misses(self, exponents: np.ndarray, coefficients: Array) -> tuple[Array, Array, Array]:
        """Fresh states where V falls too slowly, is too high on the ball, or too low at an exit."""

        def falls(w: Array) -> tuple[Array, Array]:
            w = w[monomials(w, exponents) @ coefficients < 1 + GAP / 4]
            w = w[~self.known(self._states(w))]
            shares = -self._rates(w, exponents) @ coefficients / self._depth(w)
            worst = np.argsort(np.nan_to_num(shares, nan=-np.inf))[:150]
            return w[worst], shares[worst]

        w, shares = falls(self._spread(_TRIALS))
        for _ in range(2):
            w, shares = falls(np.vstack([w, self._around(w, 12)]))
        ball, exits = self._coordinates(self._sphere(2000)), self._exits(4000)
        high = monomials(ball, exponents) @ coefficients > 1 - GAP / 4
        low = monomials(exits, exponents) @ coefficients < 1 + GAP / 4
        slow = w[~(shares > _DEMANDED)] if not (shares > _LEAST).all() else w[:0]
        return slow, ball[high][:100], exits[low][:100]

    def _falling(
        self, w: Array, exponents: np.ndarray, share: float, weight: float
    ) -> tuple[Array, Array]:
        """Rows for V′ ≤ −share · depth + lenience · (V − 1), which is linear in V."""
        w = w[~self.known(self._states(w))]
        lenience = _LENIENCE * np.maximum(self._paths.query(w)[0] - _NEARBY, 0) ** 2
        rows = self._rates(w, exponents) - lenience[:, None] * monomials(w, exponents)
        limits = -share * self._depth(w) - lenience * (1 + GAP)
        weights = weight / (np.sqrt(self._depth(w)) + lenience / 3)
        defined = np.isfinite(rows).all(axis=1)
        return (weights[:, None] * rows)[defined], (weights * limits)[defined]

    def _rates(self, w: Array, exponents: np.ndarray) -> Array:
        """Each term's rate of change, in units of twice the slowest linear rate."""
        return monomial_rates(w, self._velocity(w), exponents) / (-2 * self._slowest.real)

    def _states(self, w: Array) -> Array:
        return self._centre + w @ self._axes.T

    def _coordinates(self, x: Array) -> Array:
        return (x - self._centre) @ self._inverse.T

    def _velocity(self, w: Array) -> Array:
        return self.field.rhs(0.0, self._states(w)) @ self._inverse.T

    @property
    def _origin(self) -> Array:
        return self._coordinates(self.point)

    def _depth(self, w: Array) -> Array:
        return ((w - self._origin) ** 2).sum(axis=1)

    def _sphere(self, count: int) -> Array:
        rays = self._random.normal(size=(count, self.field.dim))
        return self.point + self.radius * rays / np.linalg.norm(rays, axis=1, keepdims=True)

    def _spread(self, count: int) -> Array:
        """States all over the box, with more of them near the equilibrium and on the faces."""
        w = self._random.uniform(-1.1, 1.1, (count, self.field.dim)).clip(-1, 1)
        w[::4] = self._origin + (w[::4] - self._origin) * self._random.random((len(w[::4]), 1))
        return w

    def _around(self, w: Array, count: int) -> Array:
        near = np.repeat(w, count, axis=0)
        return (near + 0.03 * self._random.normal(size=near.shape)).clip(-1, 1)

    def _exits(self, count: int) -> Array:
        """States on the box's faces where the flow does not clearly point inward."""
        w, rows = self._random.uniform(-1, 1, (count, self.field.dim)), np.arange(count)
        faces = self._random.integers(self.field.dim, size=count)
        w[rows, faces] = np.sign(w[rows, faces])
        outward = (w * self._velocity(w))[rows, faces]
        return w[~(outward < GAP * self._slowest.real)]


def _box_around(states: Array) -> tuple[Array, Array]:
    """A centre and axes: the states' principal ones, if that box is clearly the smaller."""
    units, boxes = np.ptp(states, axis=0), []
    scaled = states / units
    principal = np.linalg.svd(scaled - scaled.mean(axis=0), full_matrices=False)[2].T
    for directions, preference in ((np.eye(len(units)), _TILT_GAIN), (principal, 1.0)):
        lower, upper = (scaled @ directions).min(axis=0), (scaled @ directions).max(axis=0)
        centre, axes = directions @ (lower + upper) / 2, directions * _ROOM * (upper - lower) / 2
        boxes.append((np.log(upper - lower).sum() - math.log(preference), centre, axes))
    _, centre, axes = min(boxes, key=lambda box: box[0])
    return units * centre, units[:, None] * np.where(np.abs(axes) > 1e-30, axes, 0.0)


def _bounds(w: Array, exponents: np.ndarray, level: float) -> tuple[Array, Array]:
    """Rows that keep V at least as far from 1 as `level` is, on the same side."""
    weight = math.copysign(_BOUND_WEIGHT, 1 - level)
    return weight * monomials(w, exponents), np.full(len(w), weight * level)
