"""Terms that are not smooth: dry friction, quadratic drag, hinges, and Torricelli's outflow."""

from collections.abc import Iterator

import numpy as np

from sanode.checks import Array
from sanode.search.terms.term import Shape


def shapes(points: Array) -> Iterator[Shape]:
    for m, x in enumerate(points.T):
        if min(np.mean(x > 0), np.mean(x < 0)) > 0.05:
            yield from (Shape(text, (m,)) for text in ("abs(x)", "sign(x)"))
        elif np.mean(x > 0) > 0.95:
            yield Shape("sqrt(max(x, 0))", (m,))
        for corner in np.quantile(x, [0.15, 0.4, 0.6, 0.85]).tolist():
            if corner and x.std():
                yield Shape("abs(x - a)", (m,), (corner,))
