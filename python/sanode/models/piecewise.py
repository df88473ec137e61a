"""Running through fields that take over from one another, each on its own clock."""

from collections.abc import Iterable, Sequence

import numpy as np

from sanode.checks import Array
from sanode.fields.field import Field
from sanode.fields.flow import flow
from sanode.fields.variations import Variations
from sanode.forecasting.observer import Leg


def advance(field: Field, x0: Array, t: Array, method: str) -> Array:
    """The states at `t`, by the exact "flow" or by one step of `method` an interval."""
    if method == "flow":
        return flow(field, x0, t)
    return Variations(field, t, np.array([0, len(t)]), x0[None], np.arange(len(t)), method).states


def follow(pieces: Iterable[Leg], x0: Array, t: Array, method: str = "flow") -> Array:
    """The states at `t` from `x0` at `t[0]`. Rows past the last piece are NaN."""
    states = np.full((len(t), len(x0)), np.nan)
    states[0], now, x, filled = x0, t[0], x0, 1
    for field, origin, end in pieces:
        if filled == len(t):
            break
        if end <= now:
            continue
        reached = int(np.searchsorted(t, end, side="right"))
        stop = min(end, t[-1])
        path = advance(
            field, x, np.concatenate([[now], t[filled:reached], [stop]]) - origin, method
        )
        states[filled:reached] = path[1:-1]
        now, x, filled = stop, path[-1], reached
    return states


def follow_with_resets(pieces: Sequence[Leg], t: Array, x: Array, method: str = "flow") -> Array:
    """The run (t, x) predicted with a restart from the data at the start of every piece.

    A sample at a switch gets the left limit. A run with no sample at a switch restarts from its
    last sample before it.
    """
    states = np.full_like(x, np.nan)
    states[0] = x[0]
    ends = np.array([end for _, _, end in pieces])
    reached = np.searchsorted(t, ends, side="right")
    anchor = 0
    for k, count in enumerate(reached):
        if count > anchor + 1:
            active = pieces[int(np.searchsorted(ends, t[anchor], side="right")) : k + 1]
            states[anchor + 1 : count] = follow(active, x[anchor], t[anchor:count], method)[1:]
            anchor = count - 1
    return states


def distances(predicted: Array, x: Array) -> Array:
    """The Euclidean error at each sample; infinite where the prediction is not finite."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.nan_to_num(
            np.hypot.reduce(np.abs(predicted - x), axis=-1), nan=np.inf, posinf=np.inf
        )
