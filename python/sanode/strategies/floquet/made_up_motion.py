"""Made-up motion that stands in where the data say nothing, or nothing consistent."""

import math

import numpy as np
from scipy.spatial import KDTree

from sanode.checks import Array
from sanode.dynamics.orbits import network_orbits
from sanode.dynamics.orbits.network_orbits import Loop
from sanode.network.arrays import FieldArrays
from sanode.network.rollout import Rollout, even_offsets

_FUNNEL_POINTS = 300


class Guide:
    """Residuals that vanish when the field carries `starts`, at `t`, to `ends` in one piece's time.

    Missing by `slack` times the way, in RMS, costs as much as the whole misfit to the data.
    """

    def __init__(self, loop: Loop, t: Array, starts: Array, ends: Array, slack: float) -> None:
        self.loop, self.t, self.starts, self.ends = loop, t, starts, ends
        self.weight = 1 / (slack * float(np.linalg.norm(ends - starts)))

    def refresh(self, field: FieldArrays, step: int) -> None:
        self._steps = network_orbits.steps_for(field, self.loop, 0.5)

    def residuals(self, field: FieldArrays) -> Array:
        return self.weight * (self._rollout(field).ends - self.ends).ravel()

    def jacobian(self, field: FieldArrays) -> Array:
        lasts = even_offsets(len(self.t), self._steps + 1)[1:] - 1
        _, rows = self._rollout(field).by_starts_and_weights(lasts, np.array(self.weight))
        return rows.reshape(-1, field.theta.size)

    def _rollout(self, field: FieldArrays) -> Rollout:
        spans = np.full(len(self.t), self.loop.t[1] - self.loop.t[0])
        return network_orbits.short_rollout(field, self.t, spans, self.starts, self._steps)


def track(loop: Loop) -> Guide:
    """Holds the orbit to `loop`, and so its period too."""
    return Guide(loop, loop.t[:-1], loop.x[:-1], loop.x[1:], slack=0.02)


def funnel(loop: Loop, around: Array, rho: float, autonomous: bool) -> Guide:
    """Leads points scattered about `around` to `loop`, closing by the factor `rho` each period.

    A spectral radius says nothing of how wide the basin is. This keeps it as wide as the data.
    """
    rng = np.random.default_rng(0)
    pieces, dim = len(loop.t) - 1, loop.x.shape[1]
    scatter = rng.normal(size=(_FUNNEL_POINTS, dim)) * rng.uniform(0, 1, (_FUNNEL_POINTS, 1))
    rows = rng.integers(len(around), size=_FUNNEL_POINTS)
    starts = around[rows] + scatter * around.std(axis=0) / math.sqrt(dim)
    # Without a clock a point keeps its phase. With one, it is drawn to the clock's.
    phases = KDTree(loop.x[:-1]).query(starts)[1] if autonomous else rows % pieces
    ends = loop.x[phases + 1] + (starts - loop.x[phases]) * rho ** (1 / pieces)
    return Guide(loop, loop.t[phases], starts, ends, slack=0.5)
