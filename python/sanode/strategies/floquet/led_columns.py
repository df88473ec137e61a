"""Cycles of many columns, most of which only follow a few.

A follower y obeys y′ = g(leaders) − λy. That is a regression, so it costs next to nothing, and it
adds a known multiplier, so the whole cycle is as stable as that of the leaders.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import qr

from sanode.checks import Array
from sanode.fields.field import Field
from sanode.fitting.mean_slopes import mean_slopes
from sanode.fitting.placement import (
    FEATURES,
    affine_and_layer,
    candidate_units,
    covering_odds,
    forward_selection,
)
from sanode.models.record import thinned
from sanode.models.reduction import features
from sanode.network.arrays import linear_units
from sanode.strategies.floquet.cycle_data import CycleData
from sanode.strategies.followers import STEEPEST, leaders_needed, regression
from sanode.strategies.survey import Surveyed

# Fewer columns are trained together quickly enough, and fewer followers would gain little.
_FEWEST_COLUMNS, _FEWEST_FOLLOWERS = 6, 2
# In its own spread, beyond its noise: how closely a follower must be a function of the leaders.
FOLLOWS = 0.05
_CANDIDATES, _RIDGE = 600, 1e-9
# A follower's multiplier. One that forgets more slowly gathers more of the regression's error.
DECAY = 1e-3
# Only their outer weights are fitted, so they need more units than a trained component does.
_WIDER = 3


def leading_columns(data: Surveyed) -> list[int] | None:
    """The widest columns that forecast all of them, or None if nearly all are needed."""
    if data.dim < _FEWEST_COLUMNS:
        return None
    x = np.concatenate(data.x)
    x = thinned(x) - x.mean(axis=0)
    # Each next column is the one that adds the most to those before it.
    order = qr(x, mode="r", pivoting=True)[1]
    runs = [
        (t, np.column_stack([y[:, order], 0 * t]), y[:, :0])
        for t, y in zip(data.t, data.x, strict=True)
    ]
    count = leaders_needed(data, runs)
    if not 2 <= count <= data.dim - _FEWEST_FOLLOWERS:
        return None
    leaders, followers = order[:count], order[count:]
    inner, outer = regression(x[:, leaders], x[:, followers])
    misses = np.std(features(x[:, leaders], inner) @ outer - x[:, followers], axis=0)
    noise = data.noise / data.frame.scale
    allowed = FOLLOWS + 2 * (noise[followers] + np.linalg.norm(noise[leaders]))
    return (
        sorted(leaders.tolist())
        if (misses <= allowed * data.frame.scale[followers]).all()
        else None
    )


def with_followers(
    own: Field,
    leaders: list[int],
    data: CycleData,
    decay: float,
    width: int | None,
    seed: int,
) -> Field:
    """The field of all the columns, in their frame. The leaders' `own` is in the user's units."""
    assert data.reference is not None
    frame, dim, rate = data.frame, data.data.dim, -math.log(decay) / data.reference.period
    own = replace(frame, centre=frame.centre[leaders], scale=frame.scale[leaders]).field_in(own)
    led, states = own.rate, np.concatenate([x for _, x in data.runs])
    points, rng = thinned(states)[:, leaders], np.random.default_rng(seed)
    units = candidate_units(points, _CANDIDATES, STEEPEST, covering_odds(points), rng)
    units *= 2 if own.activation == "sigmoid" else 1
    gram, moments = _normal_equations(data, leaders, units, own.activation, rate)

    arguments, plain = [*leaders, dim], len(leaders) + 1
    inner, outer = (
        np.zeros((dim + 1, led.width + _CANDIDATES)),
        np.zeros((dim, led.width + _CANDIDATES)),
    )
    inner[arguments], outer[leaders, : led.width] = np.hstack([led.inner, units]), led.outer
    affine = np.zeros((dim, dim + 1))
    count = plain + min(
        max((width or _WIDER * own.width) - linear_units(own.activation), 0), _CANDIDATES
    )
    for j in np.delete(np.arange(dim), leaders):
        picks = forward_selection(gram, moments[:, [j]], count, plain)
        weights = np.linalg.solve(gram[np.ix_(picks, picks)], moments[picks, j])
        affine[j, arguments], affine[j, j] = weights[:plain], -rate
        outer[j, led.width - plain + np.array(picks[plain:], int)] = weights[plain:]
    used = outer.any(axis=0)
    return Field(affine_and_layer(affine, inner[:, used], outer[:, used], own.activation))


def _normal_equations(
    data: CycleData, leaders: list[int], units: Array, activation: str, rate: float
) -> tuple[Array, Array]:
    """Of y′ + rate·y on the leaders, a constant and the units, for every column y."""
    size, count = len(units) + units.shape[1], 0
    gram, moments = np.zeros((size, size)), np.zeros((size, data.data.dim))
    for run, rows, means, slopes in mean_slopes(data.runs):
        x = data.runs[run][1][rows]
        plain = np.column_stack([x[:, leaders], np.ones(len(x))])
        design = means @ np.hstack([plain, FEATURES[activation](plain @ units)])
        gram += design.T @ design
        moments += design.T @ (slopes + rate * (means @ x))
        count += len(slopes)
    gram[np.diag_indices_from(gram)] += max(count, 1) * (_RIDGE + np.mean(data.noise**2) / 10)
    return gram, moments
