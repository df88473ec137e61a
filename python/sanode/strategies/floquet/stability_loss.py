"""Training against the spectral radius, in any dimension and every encoding."""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import eig
from scipy.special import expit

from sanode.checks import Array
from sanode.dynamics.orbits import network_orbits
from sanode.dynamics.orbits.multipliers import across, cross_sections, product
from sanode.dynamics.orbits.network_orbits import Loop
from sanode.network.arrays import FieldArrays

_POWER = 4
_SOFTNESS = 0.1
_REFRESH = 10


class Monodromy:
    """The product of the variational matrices along a loop, without the flow direction.

    The loop and its cross-sections are held still when the weights are varied.
    """

    def __init__(self, field: FieldArrays, loop: Loop) -> None:
        self.loop = loop
        self.sections = np.tile(np.eye(field.dim), (len(loop.t) - 1, 1, 1))
        if field.encoding == "autonomous":
            self.sections = cross_sections(field.rhs(0.0, loop.x[:-1]))
        self.steps = network_orbits.steps_for(field, loop, 0.3)

    def factors(self, field: FieldArrays) -> Array:
        return across(network_orbits.piece_maps(field, self.loop, self.steps), self.sections)

    def gradient(self, field: FieldArrays, factors: Array, left: Array, right: Array) -> Array:
        """The gradient of Σᵣ left[:, r]·M·right[:, r] by the weights."""
        rights, lefts = [right], [left]
        for forward, backward in zip(factors[:-1], factors[:0:-1], strict=True):
            rights.append(forward @ rights[-1])
            lefts.append(backward.T @ lefts[-1])
        cotangents = np.array(lefts[::-1]) @ np.array(rights).transpose(0, 2, 1)
        # Column c of a piece's matrix is the derivative of its end along section vector c. So the
        # gradient is a central difference of two adjoints, and needs no second-order kernel.
        nudge, count = 1e-5, self.sections.shape[2]
        directions = self.sections.transpose(0, 2, 1).reshape(-1, field.dim)
        pulls = (np.roll(self.sections, -1, axis=0) @ cotangents).transpose(0, 2, 1)
        pulls = pulls.reshape(-1, field.dim) / (2 * nudge)
        centres = np.repeat(self.loop.x[:-1], count, axis=0)
        starts = np.concatenate([centres + nudge * directions, centres - nudge * directions])
        t, spans = (
            np.tile(np.repeat(v, count), 2) for v in (self.loop.t[:-1], np.diff(self.loop.t))
        )
        rollout = network_orbits.short_rollout(field, t, spans, starts, self.steps)
        by_states = np.zeros(rollout.states.shape)
        by_states[self.steps :: self.steps + 1] = np.concatenate([pulls, -pulls])
        return rollout.pull_back(by_states)[0].ravel()

    def log_multipliers(self, field: FieldArrays) -> tuple[Array, Array]:
        """log|λ| of each multiplier above rounding level, largest first, and their gradients."""
        factors = self.factors(field)
        matrix = product(factors)
        values, lefts, rights = eig(matrix, left=True)
        order = np.argsort(-np.abs(values))
        order = order[np.abs(values[order]) >= 1e-10 * np.abs(values).max()]
        rows = []
        for i in order:
            left, right = lefts[:, i].conj(), rights[:, i]
            left = left / (values[i] * (left @ right))
            parts = (
                np.column_stack([left.real, -left.imag]),
                np.column_stack([right.real, right.imag]),
            )
            rows.append(self.gradient(field, factors, *parts))
        return np.log(np.abs(values[order])), np.array(rows)


class SpectralHinge:
    """A soft hinge on log σᵢ(Mᵏ)/k for each singular value; the largest bounds log ρ(M) above.

    `anchor` gives the loop for a field, and whether that is the field's own orbit.
    """

    def __init__(
        self, rho: float, anchor: Callable[[FieldArrays], tuple[Loop, bool]], weight: float = 1.0
    ) -> None:
        # Aiming somewhat lower leaves room for the hinge's give, and for a proof's width.
        self.target = math.log(rho) - min(0.3, -0.3 * math.log(rho))
        self.anchor, self.weight = anchor, weight
        self.fallback_steps = 0

    def refresh(self, field: FieldArrays, step: int) -> None:
        if step % _REFRESH == 0:
            loop, self._own_orbit = self.anchor(field)
            self._monodromy = Monodromy(field, loop)
        self.fallback_steps += not self._own_orbit

    def residuals(self, field: FieldArrays) -> Array:
        rates = self._decompose(field)[1]
        return self.weight * _SOFTNESS * np.logaddexp(0, (rates - self.target) / _SOFTNESS)

    def jacobian(self, field: FieldArrays) -> Array:
        factors, rates, powers, size = self._decompose(field)
        rows = np.zeros((len(rates), field.theta.size))
        if not np.isfinite(rates).all():
            return rows
        lefts, values, rights = np.linalg.svd(powers[-1])
        slopes = self.weight * expit((rates - self.target) / _SOFTNESS)
        for i in np.flatnonzero((slopes > 1e-4 * self.weight) & (values > 1e-13)):
            left = np.column_stack([power.T @ lefts[:, i] for power in powers[-2::-1]])
            right = np.column_stack([power @ rights[i] for power in powers[:-1]])
            gradient = self._monodromy.gradient(field, factors, left, right)
            rows[i] = slopes[i] * gradient / (_POWER * values[i] * size)
        return rows

    def _decompose(self, field: FieldArrays) -> tuple[Array, Array, list[Array], float]:
        """The factors, the growth rates, the powers of M/‖M‖ from the 0th, and ‖M‖."""
        with np.errstate(all="ignore"):
            factors = self._monodromy.factors(field)
            matrix = product(factors)
            size = float(np.linalg.norm(matrix)) + 1e-300
        if not math.isfinite(size):
            return factors, np.full(len(matrix), np.inf), [], size
        powers = [np.linalg.matrix_power(matrix / size, k) for k in range(_POWER + 1)]
        values = np.linalg.svd(powers[-1], compute_uv=False)
        # Values at rounding level are left to the steps after the large ones have come down.
        rates = np.log(np.where(values > 1e-13, values, 1e-300)) / _POWER + math.log(size)
        return factors, rates, powers, size
