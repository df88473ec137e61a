"""The ways to take a step, and the nodes at which steps are taken.

A stepper is named by one of `STEPPERS`. Shooting, the filter and `predict` all step through
`kernels.steps`, from the tables that are made here.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from sanode.checks import Array
from sanode.fields.field import Field
from sanode.fields.kernels.steps import EXACT, EXPLICIT, IMPLICIT, Scheme
from sanode.network.arrays import TIME_FEATURES
from sanode.network.drive import Drive
from sanode.network.flow import DORMAND_PRINCE
from sanode.network.kernels.runge_kutta import Indices

# A tableau has a row for each stage, then the step's weights, then those of its error, if any.
_EULER = np.array([[0.0], [1.0]])
_CLASSICAL = np.vstack([np.diag([0.5, 0.5, 1.0], -1), np.array([1, 2, 2, 1]) / 6])
# ROS34PW2 of Rang and Angermann (2005): a W-method of order 3, L-stable and stiffly accurate.
_GAMMA = 0.435866521508459
_WEIGHTS = np.array([0.24212380706095346, -1.2232505839045147, 1.545260255335102, _GAMMA])
_ROSENBROCK = np.array(
    [
        [0, 0, 0, 0],
        [0.87173304301691801, 0, 0, 0],
        [0.84457060015369423, -0.11299064236484185, 0, 0],
        [0, 0, 1, 0],
        _WEIGHTS,
        _WEIGHTS - [0.37810903145369372, -0.096042292212423178, 0.5, _GAMMA / 2],
    ]
)
_COUPLINGS = np.array(
    [
        [_GAMMA, 0, 0, 0],
        [-0.87173304301691801, _GAMMA, 0, 0],
        [-0.90338057013044082, 0.054180672388095326, _GAMMA, 0],
        [0.24212380706095346, -1.2232505839045147, 0.54526025533510214, _GAMMA],
    ]
)
# An exact step's derivative by the weights is an integral, taken by interpolation at Gauss points.
_POINTS = (np.polynomial.legendre.leggauss(4)[0] + 1) / 2
_LAGRANGE = np.linalg.inv(np.vander(_POINTS, increasing=True)).T * [1, 1, 2, 6]

# Each one's kind, tableau and order.
STEPPERS = {
    "euler": (EXPLICIT, _EULER, 1),
    "rk4": (EXPLICIT, _CLASSICAL, 4),
    "dopri5": (EXPLICIT, np.insert(DORMAND_PRINCE, -1, DORMAND_PRINCE[-2], axis=0), 5),
    "rosenbrock": (IMPLICIT, _ROSENBROCK, 3),
    "exact": (EXACT, _POINTS[None].copy(), math.inf),
}
# A matrix exponential costs about as much as this many steps.
_STEPS_AN_EXPONENTIAL, _FREE_EXPONENTIALS = 200, 16
_NO_TABLE, _NO_KINDS = np.empty((0, 0, 0, 0)), np.empty(0, np.int64)


@dataclass(frozen=True, eq=False)
class Grid:
    """Segments end to end: segment s has the nodes from offsets[s] up to offsets[s + 1]."""

    times: Array
    lines: Array
    """For each node, the arguments past the state there, and their rise over the next step."""
    offsets: Indices

    @classmethod
    def along(
        cls, times: Array, encoding: str, drive: Drive | None, offsets: Indices | None = None
    ) -> "Grid":
        """Within a step, the inputs are the straight line that is nearest to them."""
        offsets = np.array([0, len(times)]) if offsets is None else offsets
        clock = np.column_stack([times, np.diff(times, append=times[-1])])
        parts = [np.repeat(clock[:, :, None], TIME_FEATURES[encoding], axis=2)]
        if drive is not None:
            ends = drive.on_steps(times, np.array([0.0, 1.0]), offsets[1:] - 1)
            parts.append(np.diff(ends, axis=1, prepend=0))
        return cls(np.array(times, np.float64), np.concatenate(parts, axis=2), offsets)

    @cached_property
    def kinds(self) -> tuple[Indices, Array]:
        """Which of the distinct lengths each step has, but for rounding, and those lengths."""
        steps = np.diff(self.times, append=self.times[-1])
        steps[self.offsets[1:] - 1] = steps[0] if self.offsets[1] > 1 else 0.0
        distinct, places = np.unique(steps, return_inverse=True)
        apart = np.diff(distinct) > 1e-11 * distinct[1:] + 4 * np.spacing(np.abs(self.times).max())
        kinds = np.append(0, np.cumsum(apart))[places].astype(np.int64)
        return kinds, np.bincount(kinds, steps) / np.bincount(kinds)

    @property
    def has_few_lengths(self) -> bool:
        """Whether an exponential for each length of step costs less than stepping does."""
        return len(self.kinds[1]) <= _FREE_EXPONENTIALS + len(self.times) / _STEPS_AN_EXPONENTIAL

    def packed(self, stepper: str) -> tuple[Array, Array, Indices, Indices]:
        return (
            self.times,
            self.lines,
            self.kinds[0] if stepper == "exact" else _NO_KINDS,
            self.offsets,
        )


def scheme(
    stepper: str, field: Field, grid: Grid | None = None, by_weights: bool = False
) -> Scheme:
    """What the kernels step by. An exact stepper needs the `grid`, and a linear field."""
    kind, tableau, _ = STEPPERS[stepper]
    table, reach = _NO_TABLE, np.array([(0, field.dim)] * field.dim, np.int64)
    if kind == EXACT:
        assert grid is not None and field.is_linear
        table, reach = (
            _exponentials(field, grid.kinds[1], by_weights),
            field.rate.terms.blocks(field.dim),
        )
    couplings = _COUPLINGS if kind == IMPLICIT else np.zeros((tableau.shape[1],) * 2)
    return kind, tableau, couplings, table, reach, field.frequency


def _exponentials(field: Field, lengths: Array, by_weights: bool) -> Array:
    """For each length, the state's change as a matrix on (x, u, the rise of u, 1), less origins.

    With `by_weights`, the same up to each Gauss point follows, and then each point's weight
    ∫ exp(A(h − s)) ℓ(s) ds. Both come from exponentials of block matrices (Van Loan 1978).
    """
    (value, jacobian), scale, dim = field.rate.tangent, field.rate.scale, field.dim
    others, h = len(scale) - dim, lengths[:, None, None]
    scales = np.concatenate([scale, scale[dim:], [1.0]])
    generator = np.zeros((len(lengths), len(scales), len(scales)))
    generator[:, :dim, : len(scale)] = h * (jacobian * scale / scale[:dim, None])
    generator[:, :dim, -1] = lengths[:, None] * value / scale[:dim]
    generator[:, dim : len(scale), len(scale) : -1] = np.eye(others)
    shares = np.append(1.0, _POINTS if by_weights else [])[:, None, None]
    table = np.zeros((len(lengths), 2 * len(shares) - 1, dim, len(scales)))
    if not np.abs(generator).max() < 1e30:
        return np.full_like(table, np.nan)
    with np.errstate(all="ignore"):
        changes = scipy.linalg.expm(shares * generator[:, None]) - np.eye(len(scales))
        table[:, : len(shares)] = changes[:, :, :dim]
        if by_weights:
            count = len(_POINTS)
            chain = np.tile(np.eye((count + 1) * dim, k=dim), (len(lengths), 1, 1))
            chain[:, :dim, :dim] = generator[:, :dim, :dim]
            phi = scipy.linalg.expm(chain)[:, :dim, dim:].reshape(-1, dim, count, dim)
            table[:, len(shares) :, :, :dim] = h[..., None] * np.einsum(
                "sk,hakb->hsab", _LAGRANGE, phi
            )
        return table * (scale[:dim, None] / scales)
