"""Walls about the states that the data reach, for a field that would otherwise run away."""

from dataclasses import replace

import numpy as np

from sanode.fields.terms import Terms
from sanode.fitting.estimate import Estimate
from sanode.systems.parser import parse
from sanode.systems.tape import TapeBuilder

# They stand this share of each state's range beyond it. So much further out, a state is pushed back
# by its range in a unit of time.
_MARGIN = 0.1
WARNING = (
    "The field ran away in long simulations, so terms were added that push each state back once it "
    "leaves the range that it has in the data. Within that range they are 0. Trust it only up to "
    "its horizon."
)


def walled(estimate: Estimate, unit: float) -> Estimate:
    body, paths, builder = estimate.field.rate, estimate.paths, TapeBuilder()
    sizes, walls = np.ptp(paths, axis=0), []
    ends = paths.min(axis=0) - _MARGIN * sizes, paths.max(axis=0) + _MARGIN * sizes
    for m, (lower, upper) in enumerate(np.transpose(ends).tolist()):
        names = {
            "x": builder.add("state", m),
            "a": builder.number(lower),
            "b": builder.number(upper),
        }
        walls.append(parse("max(a - x, 0)**3 - max(x - b, 0)**3", names, builder, "a wall"))
    table = np.repeat(np.arange(body.size)[:, None], 2, axis=1)
    stiffness = np.divide(1, unit * _MARGIN**3 * sizes**2, out=0 * sizes, where=sizes > 0)
    body = body.with_more_terms(Terms(builder.finish(walls), table, body.arguments, 0), stiffness)
    return replace(estimate, field=replace(estimate.field, body=body), covariance=None)
