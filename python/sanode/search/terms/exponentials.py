"""Exponentials, as of a rate law or a diode; bell curves; and logarithms."""

from collections.abc import Iterator
from itertools import combinations

from sanode.checks import Array
from sanode.search.terms.term import Shape

# First guesses at an exponent, for a standard deviation of its variable.
_EXPONENTS = (-2.0, -0.7, 0.7, 2.0)


def shapes(points: Array) -> Iterator[Shape]:
    for m, x in enumerate(points.T):
        for exponent in _EXPONENTS if x.std() else ():
            yield Shape("exp(a*x)", (m,), (exponent / x.std(),))
            if exponent < 0:
                yield Shape("exp(a*x**2)", (m,), (exponent / (x**2).mean(),))
        if x.min() > 0:
            yield Shape("log(x)", (m,))
    for pair in combinations(range(points.shape[1]), 2):
        if size := points[:, pair].prod(axis=1).std():
            yield from (Shape("exp(a*x*y)", pair, (sign / size,)) for sign in (-1, 1))
