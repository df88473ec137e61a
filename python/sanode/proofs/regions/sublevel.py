"""A sublevel set of a polynomial, and the monomials from which one is fitted."""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from sanode.checks import Array


@dataclass(frozen=True, eq=False)
class SublevelSet:
    """Where V = Σ coefficients · w^exponents ≤ 1, for x = centre + axes w and w in [−1, 1]ᵈ."""

    centre: Array
    axes: Array
    exponents: np.ndarray
    coefficients: Array

    def message(self, prefix: str) -> dict[str, Any]:
        return {f"{prefix}.{name}": value for name, value in vars(self).items()}

    def holds(self, x: Array, margin: float) -> np.ndarray:
        """Whether each state lies this far inside, in floats."""
        w = np.linalg.solve(self.axes, (x - self.centre).T).T
        inside = np.abs(w).max(axis=1) < 1 - margin
        inside[inside] = monomials(w[inside], self.exponents) @ self.coefficients < 1 - margin
        return inside


def exponents_up_to(dim: int, degree: int) -> np.ndarray:
    """A row for each monomial. The constant is first."""
    products = combinations_with_replacement(range(dim + 1), degree)
    return np.array([np.bincount(factors, minlength=dim + 1)[1:] for factors in products])


def monomials(w: Array, exponents: np.ndarray) -> Array:
    terms = np.ones((len(exponents), len(w)))
    for column, powers in zip(w.T, exponents.T, strict=True):
        terms *= np.vander(column, powers.max() + 1, increasing=True).T.copy()[powers]
    return terms.T


def monomial_rates(w: Array, velocity: Array, exponents: np.ndarray) -> Array:
    """How fast each monomial changes while w moves with this velocity."""
    rates = np.zeros((len(w), len(exponents)))
    for j, unit in enumerate(np.eye(w.shape[1], dtype=int)):
        lowered = monomials(w, np.maximum(exponents - unit, 0))
        rates += lowered * exponents[:, j] * velocity[:, j, None]
    return rates
