"""The float orbit from which a proof starts. Nothing here is trusted by the proof."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sanode.checks import Array
from sanode.dynamics.orbits.newton import Ring
from sanode.dynamics.orbits.orbit import Orbit
from sanode.dynamics.orbits.polygons import ClosedCurve
from sanode.dynamics.path import Path, natural_scale
from sanode.dynamics.stepping import Stepper
from sanode.dynamics.subject import Subject

_TOLERANCE = 1e-10
_POLYGON_SIDES = 4096
# Errors that grow more in a lap make multiple shooting the tighter, and soon the only way.
_ONE_SHOT = 1e3


@dataclass(frozen=True, eq=False)
class Candidate:
    """One lap of a trajectory that closes, or nearly."""

    subject: Subject
    period: float
    path: Path
    nodes: Array | None = None  # states at equal times, if one shot cannot go round

    @classmethod
    def through(cls, subject: Subject, point: Array, period: float) -> "Candidate":
        path = Path(point)
        path.extend(Stepper(subject, point, (0.0, period), _TOLERANCE))
        return cls(subject, period, path)

    @classmethod
    def of(cls, subject: Subject, orbit: Orbit, loop: Ring) -> "Candidate":
        growth = np.abs(orbit.monodromy * loop.scale / loop.scale[:, None]).max()
        if growth < _ONE_SHOT or len(loop.nodes) == 1:
            return cls.through(subject, orbit.point, orbit.period)
        path = Path(loop.nodes[0])
        for k, node in enumerate(loop.nodes):
            path.extend(Stepper(subject, node, loop.span(k), _TOLERANCE))
        return cls(subject, loop.period, path, loop.nodes)

    def message(self, prefix: str) -> dict[str, Any]:
        """The field and the guess, as Julia's `certify` reads them."""
        return self.subject.message(prefix) | {
            f"{prefix}.guess": self.path.x[0] if self.nodes is None else self.nodes.T,
            f"{prefix}.guess_period": self.period,
            f"{prefix}.scale": self.scale(),
        }

    def distance_from(self, states: Array) -> float:
        """The largest distance from any of `states` to the lap."""
        times = np.union1d(self.path.t, np.linspace(0, self.period, _POLYGON_SIDES + 1))
        polygon = ClosedCurve(np.array([self.path(time) for time in times]))
        return float(polygon.distance(states).max())

    def scale(self) -> Array:
        # A component that does not come back only shows the guess's error dying away. Its range
        # says nothing about its units.
        x = self.path.x.copy()
        ranges = np.ptp(x, axis=0)
        fading = np.abs(x[-1] - x[0]) > 0.1 * ranges
        x[:, fading] = np.where(np.abs(x[0]) > 1e3 * ranges, x[0], 0.0)[fading]
        return np.clip(natural_scale(self.subject, self.path.t, x), 1e-100, 1e100)
