"""A field in the form that is cheapest to train: a polynomial plus one layer that all share.

f_j = Σₖ cₖ·monomialₖ + Σᵢ outer[j,i] σ(inner[:,i]·(x, φ, 1)). `network.expansion` turns it into
the SA-NODE that models, files and proofs know.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from sanode.checks import Array
from sanode.network.arrays import ACTIVATIONS, FieldArrays
from sanode.network.kernels import compact_steps
from sanode.network.kernels.runge_kutta import SCHEMES, Indices

FACTORS = 4


def all_terms(dim: int, arguments: int, degree: int) -> Indices:
    """Every monomial up to `degree` in every component, as `CompactField.terms` lists them.

    Those of degree 4 are the cubes of the state times an input: a law with a parameter.
    """
    ones = (arguments,) * (FACTORS - degree)
    monomials = [(*f, *ones) for f in combinations_with_replacement(range(arguments + 1), degree)]
    kept = [f for f in monomials if f[-1] == arguments or f[-2] < dim <= f[-1]]
    return np.array([(j, *factors) for j in range(dim) for factors in kept])


@dataclass(frozen=True, eq=False)
class CompactField:
    """`theta` holds the rows of `inner` and of `outer`, then the terms' coefficients."""

    theta: Array
    dim: int
    terms: Indices
    """For each term its component, then four factors in rising order: an argument, or past the
    last for 1. The fourth is never a state."""
    origin: Array
    """A factor is an argument less its origin."""
    activation: str

    @classmethod
    def of(cls, field: FieldArrays) -> "CompactField":
        """The same function of (x, φ): each component's units become part of one layer."""
        dim, rows, _ = field.theta.shape
        inner = np.hstack(list(field.theta[:, :-1]))
        outer = (np.eye(dim)[:, :, None] * field.theta[:, -1]).reshape(dim, -1)
        used = outer.any(axis=0)
        distinct, places = np.unique(inner[:, used], axis=1, return_inverse=True)
        shared = outer[:, used] @ (places.reshape(-1, 1) == np.arange(distinct.shape[1]))
        theta = np.vstack([distinct, shared]).ravel()
        return replace(cls.zero(dim, rows - 2, field.activation), theta=theta)

    @classmethod
    def zero(cls, dim: int, arguments: int, activation: str, degree: int = 0) -> "CompactField":
        """No units, and every term up to `degree` if that is above 0."""
        terms = (
            all_terms(dim, arguments, degree) if degree else np.empty((0, FACTORS + 1), np.int64)
        )
        return cls(np.zeros(len(terms)), dim, terms, np.zeros(arguments), activation)

    @property
    def layer(self) -> Array:
        rows = self.origin.size + 1 + self.dim
        size = self.theta.size - len(self.terms)
        return self.theta[:size].reshape(rows, size // rows)

    @property
    def inner(self) -> Array:
        return self.layer[: -self.dim]

    @property
    def outer(self) -> Array:
        return self.layer[-self.dim :]

    @property
    def coefficients(self) -> Array:
        return self.theta[self.theta.size - len(self.terms) :]

    @property
    def width(self) -> int:
        return self.layer.shape[1]

    @property
    def degrees(self) -> Indices:
        return np.sum(self.terms[:, 1:] < self.origin.size, axis=1)

    @cached_property
    def form(self) -> compact_steps.Form:
        """The first argument of its kernels."""
        terms = np.array(self.terms, np.int64, order="C")
        arrays = (self.coefficients.copy(), np.array(self.origin), self.layer.copy())
        return terms, *arrays, ACTIVATIONS[self.activation]

    def moved(self, states: Array, inputs: Array) -> "CompactRollout":
        """An Euler step of length 1 from each state: x + f(x, φ) is at the odd nodes."""
        times, offsets = np.tile([0.0, 1.0], len(states)), 2 * np.arange(len(states) + 1)
        return CompactRollout(self, times, offsets, states, "euler", inputs.repeat(2, 0)[:, None])

    def with_weights(self, theta: Array) -> "CompactField":
        return replace(self, theta=theta)

    def with_terms(self, terms: Indices, coefficients: Array, origin: Array) -> "CompactField":
        theta = np.concatenate([self.layer.ravel(), coefficients])
        return replace(self, theta=theta, terms=terms, origin=origin)

    def with_more_terms(self, terms: Indices) -> "CompactField":
        """The same function, with these terms, among which are its own."""
        own = (terms[:, None] == self.terms).all(axis=2)
        return self.with_terms(terms, own @ self.coefficients, self.origin)

    def with_units(self, inner: Array) -> "CompactField":
        """The same function, with more units whose outer weights are zero."""
        added = np.vstack([inner, np.zeros((self.dim, inner.shape[1]))])
        layer = np.hstack([self.layer, added])
        return replace(self, theta=np.concatenate([layer.ravel(), self.coefficients]))


class CompactRollout:
    """As `Rollout`, for a compact field. `drive` is φ at each stage of each step, if it has any."""

    def __init__(
        self,
        field: CompactField,
        times: Array,
        offsets: Indices,
        starts: Array,
        method: str = "rk4",
        drive: Array | None = None,
    ) -> None:
        drive = np.empty((0, 0, 0)) if drive is None else np.ascontiguousarray(drive)
        starts = np.array(starts, np.float64, order="C")
        self.states, self._size = np.empty((len(times), field.dim)), field.theta.size
        self._given = (field.form, SCHEMES[method], times, drive, offsets, starts, self.states)
        nothing = np.empty((0, 0, 0))
        compact_steps.follow(
            *self._given, np.empty(0, np.int64), np.empty((0, 0)), nothing, nothing
        )

    def by_starts(self, nodes: Indices, weights: Array) -> Array:
        return self._sensitivities(nodes, weights, 0)[0]

    def by_starts_and_weights(self, nodes: Indices, weights: Array) -> tuple[Array, Array]:
        return self._sensitivities(nodes, weights, self._size)

    def _sensitivities(self, nodes: Indices, weights: Array, size: int) -> tuple[Array, Array]:
        rows, dim = np.full(len(self.states), -1, dtype=np.int64), self.states.shape[1]
        rows[nodes] = np.arange(nodes.size)
        found = np.empty((nodes.size, dim, dim)), np.zeros((nodes.size, dim, size))
        compact_steps.follow(*self._given, rows, weights, *found)
        return found
