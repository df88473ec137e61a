"""Delay coordinates, which give a state to a record of too few channels."""

from dataclasses import dataclass

import numpy as np
import scipy

from sanode.checks import Array, positive, whole_number
from sanode.data.curve import Curve, column_scales
from sanode.data.noise import estimate_noise
from sanode.data.trajectories import Trajectories
from sanode.errors import InputError
from sanode.limits import MAX_DIMENSION

_MOST_COPIES = 6
_POINTS = 500
_LAGS_IN_PERIODS = np.linspace(0.04, 0.36, 17)
_ENOUGH_CLEARANCE = 0.1


@dataclass(frozen=True)
class Delay:
    """The state at time t is x(t), x(t - lag), ..., with `dimension` copies of x in all."""

    lag: float
    dimension: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "lag", positive("lag", self.lag))
        dimension = whole_number("dimension", self.dimension, 1, MAX_DIMENSION)
        object.__setattr__(self, "dimension", dimension)


def choose_delay(data: Trajectories, noise: Array, period: float | None) -> Delay:
    """The fewest copies, at least 2, that keep different states apart, and the best lag for them.

    An autonomous ODE cannot follow a curve that crosses itself. As with false nearest neighbours,
    two moments count as different states when their whole last cycles differ, and a delay is
    judged by how close it lets such moments come. The lag is a whole number of usual steps.
    """
    if max(len(t) for t in data.t) < 8:
        raise InputError("Delay coordinates need a run of 8 or more samples. Give a longer record.")
    centre, scale = column_scales(data, noise)
    curves = [
        Curve(t - t[0], (x - centre) / scale, float(np.max(noise / scale)))
        for t, x in zip(data.t, data.x, strict=True)
    ]
    longest = max(curves, key=lambda curve: curve.span)
    cycle = period or _time_scale(longest)
    step = longest.step
    if np.ptp(np.diff(longest.t)) < 0.01 * step:
        step = longest.span / (len(longest.t) - 1)
    # Each copy costs samples at the start of a run, so the copies reach back only so far.
    reach = max(min(cycle, longest.span / 3), step)
    moments = _moments([curve for curve in curves if curve.span > 2 * reach] or [longest], reach)

    def separation(back: float) -> Array:
        values = np.concatenate([curve(t - back) for curve, t in moments])
        return scipy.spatial.distance.cdist(values, values, "sqeuclidean")

    true = sum(separation(back) for back in np.linspace(0, reach, 24)) / 24
    different = true > 0.15 * np.mean(true)
    inverse = np.divide(1, true, out=np.zeros_like(true), where=different)
    best: dict[int, tuple[float, float]] = {}
    for lag in step * np.unique(np.maximum(np.round(_LAGS_IN_PERIODS * cycle / step), 1)):
        total = separation(0.0)
        for count in range(2, min(_MOST_COPIES, int(reach / lag + 1e-9) + 1) + 1):
            total += separation((count - 1) * lag)
            nearest = np.min(total * inverse, axis=1, where=different, initial=count) / count
            clearance = float(np.sqrt(np.quantile(nearest, 0.02)))
            if clearance > best.get(count, (-1.0, 0.0))[0] + 1e-9:
                best[count] = clearance, float(lag)
    if not best:
        return Delay(step * max(int(reach / step), 1), 2)
    enough = min(_ENOUGH_CLEARANCE, 0.5 * max(clearance for clearance, _ in best.values()))
    count = min(count for count, (clearance, _) in best.items() if clearance >= enough)
    return Delay(best[count][1], count)


def copies(curve: Curve, shifts: Array) -> Array:
    """At each sample, the curve's columns at each of these `shifts` in time, side by side.

    Beyond the curve's ends, its first or last sample stands in.
    """
    return np.hstack([curve.x[:, :0], *(curve(curve.t + shift) for shift in shifts)])


def embed(data: Trajectories, delay: Delay, noise: Array | None = None) -> Trajectories:
    """The data in delay coordinates: the user's columns first, then each earlier copy of them.

    A sample is left out if a copy would come from before its run or from within a long gap.
    """
    backs = delay.lag * np.arange(1, delay.dimension, dtype=np.float64)
    noise = estimate_noise(data) if noise is None else noise
    relative_noise = float(np.max(noise / column_scales(data, noise)[1]))
    times, states = [], []
    for t, x in zip(data.t, data.x, strict=True):
        curve = Curve(t - t[0], x, relative_noise)
        kept = np.ones(len(t), dtype=bool)
        # Rounding may have moved a time stamp by this much.
        slack = max(1e-6 * curve.step, 4 * float(np.spacing(np.abs(t).max())))
        for back in backs:
            kept &= curve.covers(curve.t - back + slack) | curve.covers(curve.t - back)
        if kept.sum() >= 2:
            times.append(t[kept])
            states.append(np.hstack([x, copies(curve, -backs)])[kept])
    if not times:
        raise InputError(
            f"{delay.dimension} copies {delay.lag:g} apart reach further back than any run. "
            "Give a longer record, or a shorter delay."
        )
    earlier = [f"{name}({data.time_name} - {back:.6g})" for back in backs for name in data.names]
    left_out = sum(map(len, data.t)) - sum(map(len, times))
    note = (
        f"The state is {delay.dimension} copies of the data, {delay.lag:.6g} apart. "
        f"Samples with too little past for that, {left_out} in all, serve only as copies."
    )
    names = [*data.names, *earlier]
    runs = Trajectories(times, states, names, time_name=data.time_name, notes=[*data.notes, note])
    runs.origin = data.origin
    return runs


def _moments(curves: list[Curve], reach: float) -> list[tuple[Curve, Array]]:
    """Times to compare, spread over the runs, each with `reach` of known past."""
    curves = curves[:: -(-len(curves) // 20)]
    # Steps of the golden ratio cover a run evenly and fall in step with no period.
    shares = np.arange(_POINTS // len(curves)) * (np.sqrt(5) - 1) / 2 % 1
    moments = []
    for curve in curves:
        t = reach + shares * (curve.span - reach)
        known = curve.covers(t) & curve.covers(t - reach / 2) & curve.covers(t - reach)
        moments.append((curve, t[known] if known.any() else t))
    return moments


def _time_scale(curve: Curve) -> float:
    """The period of a sine that loses its correlation as fast as the curve does."""
    t = np.linspace(0, curve.span / 2, 1000)
    x = curve(t)
    for lag in np.geomspace(curve.step, curve.span / 2, 60):
        if np.mean((curve(t + lag) - x) ** 2) > np.mean(np.var(curve.x, axis=0)):
            return float(6 * lag)
    return curve.span
