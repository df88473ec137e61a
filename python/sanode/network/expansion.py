"""A polynomial as neurons of an SA-NODE, for `models.views` alone.

A linear part is one unit with tiny inner weights. Other monomials are sums of powers of linear
forms, and a fixed row of broad units gives any such power. Far outside the data those level off.
"""

import math
from collections import defaultdict
from functools import cache
from itertools import product

import numpy as np

from sanode.checks import Array

# An inner weight at which tanh is linear to 1e-10. A sigmoid's offset cancels, which costs digits.
_TINY = {"tanh": 1e-6, "sigmoid": 3e-5}
# The units that give a power of u are tanh(_SLOPE·u + bias). Broader ones would be more exact, but
# their outer weights would cancel so heavily that no interval could follow them.
_SLOPE, _BIASES = 0.07, np.linspace(-2.5, 2.5, 15)
# The data lie within this |u|, where a power is good to 1e-8. At |u| = 20 it is still good to 1e-4.
DATA_WITHIN = 3.0
_FLAT = 1.0
_POWERS = [2, 3, 4]

# Units of one component, as rows of inner weights, a bias and an outer weight.
Units = list[Array]
# The coefficient of each monomial, which is its arguments in rising order.
Polynomial = dict[tuple[int, ...], float]


def polynomial_units(polynomial: Polynomial, scale: Array, activation: str) -> Units:
    if not polynomial:
        return []
    constant = polynomial.get((), 0.0)
    linear = np.array([polynomial.get((a,), 0.0) for a in range(scale.size)]) / scale
    if activation == "relu":
        return [np.r_[sign * linear, sign * constant, sign] for sign in (1, -1)]

    units, level = [], 0.0
    for direction, weights in _powers(polynomial, scale.size):
        outer = _power_weights() @ weights
        level += outer[-1]
        for bias, weight in zip(_BIASES, outer[:-1], strict=True):
            units.append(np.r_[_SLOPE * direction / scale, bias, weight])
    tiny = _TINY[activation] / max(np.abs(np.append(linear * scale, constant)).max(), 1e-30)
    units.append(np.r_[tiny * linear, tiny * constant, 1 / tiny])
    if activation == "sigmoid":
        level -= sum(unit[-1] for unit in units)  # tanh z = 2σ(2z) − 1
        return [2 * unit for unit in units] + [np.r_[0 * linear, 0.0, 2 * level]]
    return units + [np.r_[0 * linear, _FLAT, level / np.tanh(_FLAT)]] * (len(units) > 1)


def _powers(polynomial: Polynomial, size: int) -> list[tuple[Array, Array]]:
    """Unit directions u, and the weights of u², u³ and u⁴ that add up to the nonlinear part."""
    if max(map(len, polynomial)) == 2:
        squares = np.zeros((size, size))
        for monomial, value in polynomial.items():
            if len(monomial) == 2:
                squares[monomial] = value
        values, vectors = np.linalg.eigh(squares + squares.T)
        found = [(u, np.array([w / 2, 0, 0])) for w, u in zip(values, vectors.T, strict=True)]
    else:
        weights: dict[tuple[float, ...], Array] = defaultdict(lambda: np.zeros(len(_POWERS)))
        for monomial, value in polynomial.items():
            present, exponents = np.unique(monomial, return_counts=True)
            for part, weight in _as_powers(tuple(exponents)) if len(monomial) > 1 else []:
                direction = np.zeros(size)
                direction[present] = part
                weights[tuple(direction)][len(monomial) - 2] += value * weight
        found = [(np.array(u), w) for u, w in weights.items()]
    largest = max((np.abs(w).max() for _, w in found), default=0.0)
    return [(u, w) for u, w in found if np.abs(w).max() > 1e-14 * largest]


@cache
def _as_powers(exponents: tuple[int, ...]) -> list[tuple[Array, float]]:
    """Unit directions u and weights w for which a monomial is Σ w·(u·x)^degree."""
    points = np.random.default_rng(0).normal(size=(200, len(exponents)))
    monomial = np.prod(points**exponents, axis=1)
    # Few directions, which monomials share, keep the network narrow.
    for most in (1, 2):
        steps = product(range(-most, most + 1), repeat=len(exponents))
        directions = np.array([v for v in steps if v > (0,) * len(v) and math.gcd(*v) == 1])
        directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
        powers = (points @ directions.T) ** sum(exponents)
        weights = np.linalg.lstsq(powers, monomial, rcond=1e-10)[0]
        if np.allclose(powers @ weights, monomial):
            break
    return [(u, w) for u, w in zip(directions, weights, strict=True) if abs(w) > 1e-9]


@cache
def _power_weights() -> Array:
    """The outer weights, and then a constant, that give each of the powers: (units + 1, 3)."""
    u = np.sinh(np.linspace(-4.3, 4.3, 801))[:, None]
    importance = 1 / (1 + (u / 4) ** 10)
    features = np.hstack([np.tanh(_SLOPE * u + _BIASES), np.ones_like(u)]) * importance
    ridge = 1e-13 * np.eye(features.shape[1])
    targets = np.vstack([u**_POWERS * importance, np.zeros((len(ridge), len(_POWERS)))])
    return np.linalg.lstsq(np.vstack([features, ridge]), targets, rcond=1e-17)[0]
