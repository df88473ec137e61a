"""Sines and cosines: of angles in radians, and of any variable at a frequency that is fitted."""

from collections.abc import Iterator
from itertools import combinations

from sanode.checks import Array
from sanode.search.terms.term import Shape

# Radians in a standard deviation. Below the first a sine is a polynomial, and past the last, noise.
_FREQUENCIES = (0.5, 0.9, 1.4, 2.0, 2.8, 4.0)
_OF_ONE = ("sin(x)", "cos(x)", "sin(2*x)", "cos(2*x)")
_OF_TWO = (
    "sin(x - y)",
    "cos(x - y)",
    "sin(x)*cos(y)",
    "cos(x)*sin(y)",
    "sin(x)*sin(y)",
    "cos(x)*cos(y)",
)


def shapes(points: Array) -> Iterator[Shape]:
    sizes = points.std(axis=0).tolist()
    angles = [m for m, size in enumerate(sizes) if 0.1 < size < 30]
    yield from (Shape(text, (m,)) for m in angles for text in _OF_ONE)
    yield from (Shape(text, pair) for pair in combinations(angles, 2) for text in _OF_TWO)
    for m, size in enumerate(sizes):
        for frequency in _FREQUENCIES if size else ():
            yield from (Shape(text, (m,), (frequency / size,)) for text in ("sin(a*x)", "cos(a*x)"))
