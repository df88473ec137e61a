"""Closed curves as fine polygons: distances to them, and grids on the tubes around them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import null_space
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from sanode import checks
from sanode.checks import Array
from sanode.errors import NumericalError

VERTICES = 2048
_STATIONS = 64
_USUAL_RADIUS = 0.05
_NEAREST_VERTICES = 4


@dataclass(frozen=True, eq=False)
class ClosedCurve:
    """The last of the vertices `x` is the first again, or next to it."""

    x: Array

    @classmethod
    def through(cls, samples: Array) -> "ClosedCurve":
        """A smooth curve through coarse samples of one lap."""
        x = np.vstack([samples, samples[:1]])
        chords = np.linalg.norm(np.diff(x, axis=0), axis=1)
        moves = chords > 1e-9 * chords.max()
        if moves.sum() < 3:
            raise NumericalError("The data's last period traces no curve. Give the target.")
        along = np.concatenate([[0], np.cumsum(chords[moves])])
        spline = CubicSpline(along, np.vstack([x[:-1][moves], x[:1]]), bc_type="periodic")
        return cls(spline(np.linspace(0, along[-1], VERTICES + 1)))

    @cached_property
    def diameter(self) -> float:
        return float(pdist(self.x[self._evenly(VERTICES // 2)]).max(initial=0))

    def distance(self, points: Array) -> Array:
        """From each of the points, (n, d); infinite for one that is not finite."""
        found = np.full(len(points), np.inf)
        usable = (np.abs(points) < 1e150).all(axis=1)
        vertices = KDTree(self.x).query(points[usable], _NEAREST_VERTICES)[1]
        edges = np.concatenate([vertices - 1, vertices], axis=1).clip(0, len(self.x) - 2)
        along, offset = np.diff(self.x, axis=0)[edges], points[usable, None] - self.x[edges]
        squared = np.maximum((along * along).sum(-1), np.finfo(float).tiny)
        share = (offset * along).sum(-1).clip(0, squared) / squared
        found[usable] = np.linalg.norm(offset - share[..., None] * along, axis=-1).min(axis=1)
        return found

    def hausdorff_distance(self, other: "ClosedCurve") -> float:
        return float(max(self.distance(other.x).max(), other.distance(self.x).max()))

    def tube_radius(self, radius: float | None) -> float:
        """The argument `radius`, which by default is 5 % of the diameter."""
        if radius is None:
            return _USUAL_RADIUS * self.diameter
        return 0.0 if np.isscalar(radius) and radius == 0 else checks.positive("radius", radius)

    def tube(self, radius: float | None) -> Array:
        """Evenly spaced points of the curve, and those ±radius and ±radius/2 along each normal."""
        radius, stations = self.tube_radius(radius), self._evenly(_STATIONS)
        if radius == 0:
            return self.x[stations]
        lap, points = self.x[:-1], []
        tangents = np.roll(lap, -1, axis=0) - np.roll(lap, 1, axis=0)
        for x, tangent in zip(lap[stations], tangents[stations], strict=True):
            normals = null_space(tangent[None]).T if len(x) > 1 else np.ones((1, 1))
            points += [x[None], *(x + share * radius * normals for share in (-1, -0.5, 0.5, 1))]
        return np.concatenate(points)

    def _evenly(self, count: int) -> np.ndarray:
        """Vertices spread by arc length, since a relaxation oscillator lingers in its corners."""
        along = np.cumsum(np.linalg.norm(np.diff(self.x, axis=0), axis=1))
        return np.unique(along.searchsorted(np.linspace(0, along[-1], count, endpoint=False)))
