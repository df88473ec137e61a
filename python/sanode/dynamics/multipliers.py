"""Floquet multipliers from the derivatives of the flow around an orbit."""

from functools import reduce

import numpy as np
from scipy.linalg import null_space

from sanode.checks import Array
from sanode.dynamics.orbit_newton import Shot
from sanode.errors import NumericalError


def monodromy_of(shot: Shot) -> Array:
    """The derivative of the flow over one period, in the user's units."""
    scale = shot.loop.scale
    return _chained(list(shot.derivatives)) * scale[:, None] / scale


def multipliers_of(shot: Shot, autonomous: bool, accuracy: float) -> tuple[np.ndarray, float]:
    """The multipliers, largest first, and the modulus below which they are rounding noise."""
    factors = list(shot.derivatives)
    if autonomous:
        # Each factor carries the flow direction to the next, so it acts on their complements.
        across = [null_space(velocity[None]) for velocity in shot.velocities]
        factors = [across[k].T @ factor @ across[k - 1] for k, factor in enumerate(factors)]
    matrix = _chained(factors)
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


def _chained(factors: list[Array]) -> Array:
    with np.errstate(all="ignore"):
        product = reduce(np.matmul, reversed(factors))
    if not np.isfinite(product).all():
        raise NumericalError(
            "There is an orbit, but its multipliers are beyond the range of float64. If it repels "
            "in every direction, negate the equations, and it attracts."
        )
    return product
