"""New neurons for a field, placed where its paths go."""

import numpy as np

from sanode.checks import Array
from sanode.fields.maps import Map
from sanode.fitting.placement import candidate_units, covering_odds

_STEEPEST = 2.0


def with_neurons(part: Map, points: Array, width: int, seen: int, seed: int) -> Map:
    """The same function at this `width`. The new neurons see only the first `seen` arguments."""
    rng, scaled = (
        np.random.default_rng([seed, width, part.size]),
        ((points - part.origin) / part.scale)[:, :seen],
    )
    placed = candidate_units(scaled, width - part.width, _STEEPEST, covering_odds(scaled), rng)
    # A weight of exactly 0 would stay so.
    placed = (placed + 1e-3 * rng.normal(size=placed.shape)) * (
        2 if part.activation == "sigmoid" else 1
    )
    inner = np.zeros((part.arguments + 1, placed.shape[1]))
    inner[:seen], inner[-1] = placed[:-1] / part.scale[:seen, None], placed[-1]
    return part.with_neurons(inner)
