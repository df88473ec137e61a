"""Terms that saturate: those of Michaelis and Menten and of Hill, and sigmoids."""

from collections.abc import Iterator

import numpy as np

from sanode.checks import Array
from sanode.search.terms.term import Shape

# First guesses at where a term is half saturated, over its variable's RMS.
_HALVES = (0.1, 0.4, 1.5)
# In the same measure. A steeper sigmoid is a jump, which sign(x) gives without stiffness.
_STEEPEST = 100.0


def shapes(points: Array) -> Iterator[Shape]:
    for m, x in enumerate(points.T):
        size = float(np.sqrt(np.mean(x**2)))
        for half in [share * size for share in _HALVES if x.std()]:
            if x.min() > -half / 2:
                yield Shape("x/(a + x)", (m,), (half,))
            yield Shape("x**2/(a + x**2)", (m,), (half**2,))
            if x.min() < 0 < x.max():
                yield Shape("tanh(a*x)", (m,), (1 / half,), _STEEPEST / size)
        if x.std():
            yield Shape(
                "tanh(a*(x - b))", (m,), (1 / x.std(), float(np.median(x))), _STEEPEST / x.std()
            )
        if x.min() > 0 or x.max() < 0:
            yield Shape("1/x", (m,))
