"""A field's orbits on the compiled kernels, which is fast enough to do during training."""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial import KDTree

from sanode.checks import Array
from sanode.dynamics.orbits.multipliers import multipliers_of, product
from sanode.dynamics.orbits.newton import Ring, Shot, newton
from sanode.errors import NumericalError
from sanode.fields.field import Field
from sanode.fields.flow import flow
from sanode.fields.variations import Variations
from sanode.network.arrays import FieldArrays
from sanode.network.kernels.runge_kutta import Indices
from sanode.network.rollout import Rollout, even_offsets
from sanode.systems.tape import KINKS

AnyField = Field | FieldArrays

PIECES = 64
_MOST_STEPS = 400_000
# The flow's accuracy over a period. Kinks cost it three digits.
_TOLERANCE, _KINKED_TOLERANCE = 1e-10, 1e-7


@dataclass(frozen=True, eq=False)
class Loop:
    """States `x` at the times `t` through one period; the last is about the first again."""

    t: Array
    x: Array

    @property
    def period(self) -> float:
        return float(self.t[-1] - self.t[0])

    @property
    def diameter(self) -> float:
        return float(np.linalg.norm(np.ptp(self.x, axis=0)))

    @cached_property
    def _filled_in(self) -> Array:
        return CubicSpline(self.t, self.x)(np.linspace(self.t[0], self.t[-1], 4000))

    def gaps(self, points: Array) -> Array:
        """Each point's distance to the loop."""
        return KDTree(self._filled_in).query(points)[0]

    def distance_to(self, other: "Loop") -> float:
        """The RMS distance between two loops, in the worse of the two directions."""
        both = self.gaps(other.x), other.gaps(self.x)
        return max(float(np.sqrt(np.mean(gaps**2))) for gaps in both)


def traced(field: AnyField, x0: Array, period: float, pieces: int = PIECES) -> Loop:
    t = np.linspace(0, period, pieces + 1)
    return Loop(t, flow(field, x0, t, _MOST_STEPS))


def short_rollout(field: FieldArrays, t: Array, spans: Array, starts: Array, steps: int) -> Rollout:
    return Rollout(field, *_nodes(t, spans, steps), starts)


def _nodes(t: Array, spans: Array, steps: int) -> tuple[Array, Indices]:
    times = t[:, None] + spans[:, None] * np.linspace(0, 1, steps + 1)
    return times.ravel(), even_offsets(len(t), steps + 1)


def steps_for(field: AnyField, loop: Loop, stride: float) -> int:
    """RK4 steps for each piece, such that a step times the Jacobian's norm is about `stride`."""
    rate = np.linalg.norm(field.jacobian(loop.t, loop.x), axis=(1, 2)).max()
    rate = np.nan_to_num(rate, nan=0.0) + 2 * math.pi / loop.period
    return int(np.clip(np.diff(loop.t).max() * rate / stride + 1, 1, 400))


def piece_maps(field: AnyField, loop: Loop, steps: int) -> Array:
    """The variational matrix of each piece of the loop, (pieces, d, d)."""
    times, offsets = _nodes(loop.t[:-1], np.diff(loop.t), steps)
    return Variations(field, times, offsets, loop.x[:-1], offsets[1:] - 1).by_starts()


def spectrum(field: AnyField, loop: Loop) -> tuple[np.ndarray, float]:
    """The multipliers of a closed orbit, largest first, and the monodromy's determinant."""
    maps = piece_maps(field, loop, steps_for(field, loop, 0.01))
    shot = _shot(field, loop, Ring(loop.x[:-1], loop.period, np.ones(field.dim)), maps)
    with np.errstate(all="ignore"):
        try:
            values = multipliers_of(shot, field.encoding == "autonomous", _TOLERANCE)[0]
        except NumericalError:
            return np.array([np.inf + 0j]), math.inf
        return values, float(np.exp(shot.log_determinant))


def relaxed(field: AnyField, x: Array, period: float, periods: int, since: float = 0.0) -> Array:
    """The state after `periods` laps of the field's clock, each from `since` to `period`."""
    for _ in range(periods):
        x = flow(field, x, np.array([since, period]), _MOST_STEPS)[-1]
    return x


def closed(field: AnyField, x: Array, period: float) -> Loop | None:
    """The periodic orbit that Newton's method finds from `x` at the field's time 0, if any."""
    size = traced(field, x, period).diameter
    if not 0 < size < math.inf:
        return None
    heading = field.rhs(0.0, x) if field.encoding == "autonomous" else None
    tolerance = _KINKED_TOLERANCE if _has_kinks(field) else _TOLERANCE
    guess = Ring(x[None], period, np.full(field.dim, size))
    shot = newton(partial(_one_shot, field), guess, heading, tolerance, least_size=3e-3)
    if shot is None or not 0.5 < shot.loop.period / period < 2:
        return None
    return traced(field, shot.loop.nodes[0], shot.loop.period)


def _has_kinks(field: AnyField) -> bool:
    body = Field.of(field).body
    in_terms = not isinstance(body, FieldArrays) and body.terms.uses(*KINKS)
    return in_terms or (body.activation == "relu" and body.width > 0)


def _one_shot(field: AnyField, ring: Ring) -> Shot | None:
    loop = traced(field, ring.nodes[0], ring.period)
    if not np.isfinite(loop.x).all():
        return None
    with np.errstate(over="ignore", invalid="ignore"):
        monodromy = product(piece_maps(field, loop, steps_for(field, loop, 0.1)))
    return _shot(field, loop, ring, monodromy[None]) if np.isfinite(monodromy).all() else None


def _shot(field: AnyField, loop: Loop, ring: Ring, maps: Array) -> Shot:
    """The flow `loop` from the nodes of `ring`, whose units are alike, with its derivatives."""
    stride = (len(loop.t) - 1) // len(maps)
    t, ends = loop.t[stride::stride], loop.x[stride::stride]
    with np.errstate(all="ignore"):
        log_determinant = float(np.linalg.slogdet(maps)[1].sum())
    gaps = (ends - np.roll(ring.nodes, -1, axis=0)) / ring.scale
    size = loop.diameter / ring.scale[0]
    return Shot(ring, gaps, field.rhs(t, ends) / ring.scale, maps, log_determinant, size, False)


def first_return(field: AnyField, x: Array, span: float) -> float | None:
    """When an autonomous field first brings `x` back near itself, within `span`."""
    loop = traced(field, x, span, 8000)
    if not np.isfinite(loop.x).all():
        return None
    side = (loop.x - x) @ field.rhs(0.0, x)
    crossings = np.flatnonzero((side[1:-1] < 0) & (side[2:] >= 0)) + 1
    if not crossings.size:
        return None
    share = side[crossings] / (side[crossings] - side[crossings + 1])
    points = loop.x[crossings] + share[:, None] * (loop.x[crossings + 1] - loop.x[crossings])
    gaps = np.linalg.norm(points - x, axis=1)
    first = int(np.argmax(gaps <= 0.01 * loop.diameter + 2 * gaps.min()))
    return float(loop.t[crossings[first]] + share[first] * loop.t[1])


def attracting(field: AnyField, x: Array, period: float | None, span: float) -> Loop | None:
    """The closed orbit on which `x` settles. Without a `period`, returns are sought over `span`."""
    x = relaxed(field, x, period or span, 40 if period else 4)
    if field.encoding == "autonomous":
        period = first_return(field, x, 4 * period if period else span)
    return None if period is None else closed(field, x, period)
