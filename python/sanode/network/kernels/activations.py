"""The activations and their slopes on vectors, good to a few ulps. libm's do not vectorize."""

from typing import Any

from sanode.network.kernels.compiling import inlined
from sanode.network.kernels.lanes import if_less, low_bits_as_exponent, muladd

TANH, RELU, SIGMOID = range(3)

_LOG2_E = 1.4426950408889634
# log 2 in two parts; the first has trailing zeros, so that its whole multiples are exact.
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
# Adding this rounds to a whole number n, and leaves the exponent field of 2ⁿ⁻¹ in the low bits.
_ROUNDER = 1.5 * 2.0**52 + 1022


@inlined
def _doublings(x: Any) -> tuple[Any, Any]:
    """The whole number n that is nearest to 2x/log 2, and 2ⁿ⁻¹."""
    rounded = muladd(x, 2 * _LOG2_E, _ROUNDER)
    return rounded - _ROUNDER, low_bits_as_exponent(rounded)


@inlined
def _small_tanh(r: Any) -> tuple[Any, Any]:
    """(p, q) with tanh r = p/q, and so exp(2r) = (q + p)/(q − p), to 6e-18 for |r| ≤ log(2)/4.

    It is Lambert's continued fraction cut after five terms, refitted at Chebyshev points of r².
    """
    square = r * r
    p = r * muladd(square + 105.06656077135423, square, 945.698972127467)
    q = muladd(muladd(square, 15.006654211608083, 420.2995514805044), square, 945.698972127467)
    return p, q


@inlined
def _clamp(x: Any, lowest: float, highest: float) -> Any:
    x = if_less(x, lowest, lowest, x)
    return if_less(highest, x, highest, x)


@inlined
def activate(activation: int, z: Any) -> Any:
    if activation == RELU:
        return if_less(z, 0.0, 0.0, z)
    if activation == TANH:
        z = _clamp(z, -20.0, 20.0)
        n, power = _doublings(z)
        # tanh flattens faster than n grows, so the rounding of log 2 does not show.
        p, q = _small_tanh(muladd(n, -0.5 * (_LN2_HIGH + _LN2_LOW), z))
        excess, both = power - 0.5, q + p
        return muladd(excess, both, p) / muladd(excess, both, q)
    z = _clamp(z, -700.0, 40.0) * 0.5
    n, power = _doublings(z)
    p, q = _small_tanh(muladd(n, -0.5 * _LN2_LOW, muladd(n, -0.5 * _LN2_HIGH, z)))
    grown = power * (q + p)
    return grown / muladd(q - p, 0.5, grown)


@inlined
def slope(activation: int, value: Any) -> Any:
    """σ′(z), from the value σ(z)."""
    if activation == RELU:
        return if_less(0.0, value, 1.0, 0.0)
    if activation == TANH:
        return muladd(value * -1.0, value, 1.0)
    return value * (1.0 - value)


@inlined
def sloped(activation: int, value: Any, factor: Any) -> Any:
    """factor·σ′(z)."""
    if activation == RELU:
        return if_less(0.0, value, factor, 0.0)
    return slope(activation, value) * factor
