"""Judging a field: whether it has the data's cycle, and a stable one."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from sanode.dynamics.orbits import network_orbits
from sanode.dynamics.orbits.network_orbits import Loop
from sanode.fields.field import Field
from sanode.models.record import thinned
from sanode.strategies.floquet.cycle_data import CycleData

# How long an autonomous field is followed in search of a cycle, in the frame's unit of time.
_SEARCH_SPAN = 100.0
_NEUTRAL = 0.999
_MOST_ESCAPING = 0.15
_USUAL_CURE = (
    "Check that the data settle on a cycle and that the columns are the whole state; "
    "try another seed or width, or the model predictive strategy."
)


@dataclass(frozen=True, eq=False)
class Outcome:
    field: Field
    orbit: Loop | None
    multipliers: tuple[complex, ...]
    determinant: float | None
    fault: str | None
    shortfall: tuple[int, float]
    """Orders outcomes, best first: the kind of fault, then its size."""
    escaping: float = 0.0
    """The share of the samples tried from which the field runs away."""
    cure: str = _USUAL_CURE


def own_orbit(field: Field, data: CycleData, reference: Loop | None) -> Loop | None:
    """The field's closed orbit near the reference, or else the one that it settles on."""
    if reference is None:
        period = data.period and data.period / data.frame.unit
        return network_orbits.attracting(field, data.leading_run[1][-1], period, _SEARCH_SPAN)
    orbit = network_orbits.closed(field, reference.x[-1], reference.period)
    if orbit is None or orbit.distance_to(reference) > 0.1 * reference.diameter:
        settled = network_orbits.attracting(field, reference.x[-1], reference.period, _SEARCH_SPAN)
        orbit = settled or orbit
    return orbit


def judge(
    field: Field,
    data: CycleData,
    reference: Loop | None,
    rho: float | None,
    escaping: float | None = None,
) -> Outcome:
    """`rho` is the spectral radius that the user asked for. `escaping` may be known already."""
    orbit = own_orbit(field, data, reference)
    x = data.leading_run[1]
    size = reference.diameter if reference else float(np.linalg.norm(np.ptp(x, axis=0)))
    if orbit is None or orbit.diameter < 0.05 * size:
        return Outcome(field, None, (), None, _fate(field, data, size), (4, 0.0))

    values, determinant = network_orbits.spectrum(field, orbit)
    radius = float(abs(values[0]))
    if escaping is None:
        escaping = _escaping_share(field, data, orbit.period)
    fault, shortfall, cure = None, (0, 0.0), _USUAL_CURE
    samples = np.concatenate([thinned(x) for _, x in data.runs])
    apart = float(np.median(KDTree(samples).query(orbit.x)[0])) / size
    if reference:
        apart = max(apart, orbit.distance_to(reference) / size)
    mistimed = abs(math.log(orbit.period / reference.period)) if reference else 0.0
    if apart > 0.2:
        fault = f"Its cycle lies {apart:.0%} of a diameter away from the data"
        shortfall = (3, apart)
    elif radius >= _NEUTRAL:
        fault = f"Its cycle does not attract: the spectral radius is {radius:.4g}"
        shortfall = (2, radius)
    elif reference and mistimed > _period_slack(data):
        period, expected = (loop.period * data.frame.unit for loop in (orbit, reference))
        fault = f"Its period is {period:.6g}, but the data's is {data.period or expected:.6g}"
        shortfall = (1, 1 + mistimed)
    elif escaping > _MOST_ESCAPING:
        fault = f"From {escaping:.0%} of the samples tried, it runs away instead of to its cycle"
        shortfall = (1, 1 + escaping)
    elif rho is not None and radius > rho:
        fault = f"Its spectral radius, {radius:.4g}, is above the threshold {rho:.4g}"
        shortfall, cure = (1, radius), "Try a higher threshold, or another seed or width."
    multipliers = tuple(map(complex, values))
    return Outcome(field, orbit, multipliers, determinant, fault, shortfall, escaping, cure)


def _escaping_share(field: Field, data: CycleData, period: float) -> float:
    """The share of starts, spread over the data, that end far outside the data's box."""
    t, x = (np.concatenate(part) for part in zip(*data.runs, strict=True))
    rows = np.unique([*np.linspace(0, len(t) - 1, 24).astype(int), *x.argmin(0), *x.argmax(0)])
    middle, reach = (x.max(0) + x.min(0)) / 2, 2 * np.linalg.norm(np.ptp(x, axis=0))
    escaped = 0
    for row in rows:
        start = network_orbits.relaxed(field, x[row], period, 1, since=t[row] % period)
        escaped += (
            not np.linalg.norm(network_orbits.relaxed(field, start, period, 8) - middle) < reach
        )
    return escaped / len(rows)


def _period_slack(data: CycleData) -> float:
    """A period read from a few cycles that have not settled is itself rough."""
    if data.recurrence is None:
        return 0.1
    return 0.02 + 0.5 * min(data.recurrence.mismatch, 0.5) / max(data.recurrence.cycles - 1, 1)


def _fate(field: Field, data: CycleData, size: float) -> str:
    span = data.period / data.frame.unit if data.period else _SEARCH_SPAN / 10
    x = network_orbits.relaxed(field, data.leading_run[1][-1], span, 100)
    path = network_orbits.traced(field, x, span)
    if not np.linalg.norm(x - data.leading_run[1][-1]) < 10 * size:
        return "It has no cycle: its trajectories diverge"
    if path.diameter < 0.05 * size:
        return "It has no cycle: its trajectories collapse to a point"
    return "It has no cycle: its trajectories never close"
