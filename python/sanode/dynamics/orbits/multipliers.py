"""Floquet multipliers from the derivatives of the flow around an orbit."""

from functools import reduce

import numpy as np
from scipy.linalg import null_space

from sanode.checks import Array
from sanode.dynamics.orbits.newton import Shot
from sanode.errors import NumericalError


def monodromy_of(shot: Shot) -> Array:
    """The derivative of the flow over one period, in the user's units."""
    scale = shot.loop.scale
    return _in_range(shot.derivatives) * scale[:, None] / scale


def multipliers_of(shot: Shot, autonomous: bool, accuracy: float) -> tuple[np.ndarray, float]:
    """The multipliers, largest first, and the modulus below which they are rounding noise."""
    factors = shot.derivatives
    if autonomous:
        factors = across(factors, cross_sections(np.roll(shot.velocities, 1, axis=0)))
    matrix = _in_range(factors)
    values = np.linalg.eigvals(matrix).astype(complex)
    values = values[np.lexsort((-values.imag, -np.abs(values)))]
    resolution = accuracy * max(1.0, float(np.abs(matrix).max()))

    # By Liouville's formula the product is the exponential of the integrated divergence. That
    # gives the smallest multiplier to full relative accuracy, however small it is.
    sizes = np.abs(values)
    if len(values) == 1 or sizes[-2] > max(1e3 * sizes[-1], 1e3 * resolution):
        values[-1] = np.exp(shot.log_determinant - np.log(values[:-1]).sum()).real
        resolution = 0.0
    return values, resolution


def cross_sections(velocities: Array) -> Array:
    """A basis of the directions across each velocity, (n, d, d − 1)."""
    return np.array([null_space(v[None])[:, : len(v) - 1] for v in velocities])


def across(maps: Array, sections: Array) -> Array:
    """Each segment's map, from the cross-section at its start to the next."""
    return np.roll(sections, -1, axis=0).transpose(0, 2, 1) @ maps @ sections


def product(maps: Array) -> Array:
    return reduce(np.matmul, maps[::-1])


def _in_range(maps: Array) -> Array:
    with np.errstate(all="ignore"):
        matrix = product(maps)
    if not np.isfinite(matrix).all():
        raise NumericalError(
            "There is an orbit, but its multipliers are beyond the range of float64. If it repels "
            "in every direction, negate the equations, and it attracts."
        )
    return matrix
