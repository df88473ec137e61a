"""The activations and their slopes on vectors, good to a few ulps. libm's do not vectorize."""

from typing import Any

from sanode.network.kernels.compiling import inlined
from sanode.network.kernels.lanes import if_less, low_bits_as_exponent, muladd

TANH, RELU, SIGMOID = range(3)

_LOG2_E = 1.4426950408889634
# log 2 in two parts; the first has trailing zeros, so that its whole multiples are exact.
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
# Adding this rounds to a whole number n, and leaves the exponent field of 2ⁿ in the low bits.
_ROUNDER = 1.5 * 2.0**52 + 1023


@inlined
def _split_exponential(x: Any) -> tuple[Any, Any, Any]:
    """(s, p, q) with exp(2x) = s·(q + p)/(q − p): s = 2ⁿ, and p/q is tanh of the remainder.

    p/q is Lambert's continued fraction cut after six terms, exact to 1e-18 for |r| ≤ log(2)/4.
    """
    rounded = muladd(x, 2 * _LOG2_E, _ROUNDER)
    n = rounded - _ROUNDER
    r = muladd(n, -0.5 * _LN2_LOW, muladd(n, -0.5 * _LN2_HIGH, x))
    square = r * r
    p = r * muladd(muladd(square, 21.0, 1260.0), square, 10395.0)
    q = muladd(muladd(square + 210.0, square, 4725.0), square, 10395.0)
    return low_bits_as_exponent(rounded), p, q


@inlined
def _clamp(x: Any, lowest: float, highest: float) -> Any:
    x = if_less(x, lowest, lowest, x)
    return if_less(highest, x, highest, x)


@inlined
def activate(activation: int, z: Any) -> Any:
    if activation == RELU:
        return if_less(z, 0.0, 0.0, z)
    if activation == TANH:
        s, p, q = _split_exponential(_clamp(z, -20.0, 20.0))
        below, above = s - 1.0, s + 1.0
        return muladd(below, q, above * p) / muladd(above, q, below * p)
    s, p, q = _split_exponential(_clamp(z, -700.0, 40.0) * 0.5)
    grown = s * (q + p)
    return grown / (grown + (q - p))


@inlined
def slope(activation: int, value: Any) -> Any:
    """σ′(z), from the value σ(z)."""
    if activation == RELU:
        return if_less(0.0, value, 1.0, 0.0)
    if activation == TANH:
        return 1.0 - value * value
    return value * (1.0 - value)
