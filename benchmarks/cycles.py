"""Data about a known cycle, and a judge that shares no code with the library's kernels."""

from collections.abc import Callable

import numpy as np
from scipy.integrate import solve_ivp
from scipy.spatial import KDTree

import sanode

Rhs = Callable[[float, np.ndarray], np.ndarray]


def solve(rhs: Rhs, x0: np.ndarray, t: np.ndarray, rtol: float = 1e-11) -> np.ndarray:
    """SciPy's DOP853 on a batch of starts; (len(t), *x0.shape)."""

    def flat(time: float, x: np.ndarray) -> np.ndarray:
        return rhs(time, x.reshape(x0.shape)).ravel()

    solution = solve_ivp(flat, t[[0, -1]], x0.ravel(), "DOP853", t, rtol=rtol, atol=rtol / 10)
    return solution.y.T.reshape(len(t), *x0.shape)


def network(w: dict[str, np.ndarray], period: float | None = None) -> Rhs:
    """A tanh field from its weights, in plain NumPy."""

    def rhs(t: float, x: np.ndarray) -> np.ndarray:
        z = np.einsum("ijm,...m->...ij", w["A"], x) + w["B"]
        if period is not None:
            z = z + w["C"] @ [np.sin(2 * np.pi * t / period), np.cos(2 * np.pi * t / period)]
        elif "C" in w and w["C"].size:
            z = z + w["C"][..., 0] * t
        return (w["W"] * np.tanh(z)).sum(axis=-2)

    return rhs


class Cycle:
    def __init__(self, system: sanode.System) -> None:
        self.system, self.orbit = system, sanode.find_orbit(system, backend="scipy")
        self.period = self.orbit.period

    def points(self, count: int, phase: float = 0.0) -> np.ndarray:
        t = self.period * (np.arange(count) + phase) / count
        return solve(self.system.rhs, self.orbit.point, np.unique([0, *t]))[-count:]

    def beside(self, count: int, distance: float, phase: float = 0.0) -> np.ndarray:
        """Points `distance` from the cycle, across the flow, on alternating sides."""
        on = self.points(count, phase)
        along = self.system.rhs(0.0, on)
        along /= np.linalg.norm(along, axis=1, keepdims=True)
        if self.system.dim == 2:
            across = along[:, ::-1] * [-1, 1] * (-1) ** np.arange(count)[:, None]
        else:
            across = np.random.default_rng(count).normal(size=on.shape)
            across -= along * np.sum(across * along, axis=1, keepdims=True)
        return on + distance * across / np.linalg.norm(across, axis=1, keepdims=True)

    def runs(
        self,
        count: int = 16,
        periods: float = 1.0,
        distance: float = 0.2,
        samples: int = 64,
        noise: float = 0.0,
        seed: int = 0,
    ) -> sanode.Trajectories:
        """`samples` is about the number a period. `noise` is a share of each column's spread."""
        t = np.linspace(0, periods * self.period, round(periods * samples) + 1)
        # A grid that divided the period would hand the fit its value.
        x = solve(self.system.rhs, self.beside(count, distance), 1.013 * t).swapaxes(0, 1)
        x += noise * x.std(axis=(0, 1)) * np.random.default_rng(seed).normal(size=x.shape)
        return sanode.Trajectories(1.013 * t, x)

    def one_period(self, samples: int = 128) -> sanode.Trajectories:
        t = np.linspace(0, self.period, samples + 1)
        return sanode.Trajectories(t, solve(self.system.rhs, self.orbit.point, t))


def tube_error(weights: dict[str, np.ndarray], cycle: Cycle, radius: float = 0.2) -> float:
    """The largest error over a period, from starts across the tube that no fit has seen."""
    offsets = np.linspace(-radius, radius, 5)
    starts = np.concatenate([cycle.beside(46, offset, phase=0.37) for offset in offsets])
    t = np.linspace(0, cycle.period, 100)
    errors = solve(network(weights), starts, t) - solve(cycle.system.rhs, starts, t)
    return float(np.linalg.norm(errors, axis=-1).max())


def distances(points: np.ndarray, curve: np.ndarray) -> np.ndarray:
    """From each point to a finely sampled closed curve, taken as a polygon."""
    nearest = KDTree(curve).query(points)[1]
    gaps = []
    for side in (-1, 1):
        edge = curve[(nearest + side) % len(curve)] - curve[nearest]
        offset = points - curve[nearest]
        share = np.clip(np.sum(offset * edge, axis=1) / np.sum(edge**2, axis=1), 0, 1)
        gaps.append(np.linalg.norm(offset - share[:, None] * edge, axis=1))
    return np.min(gaps, axis=0)


def hausdorff(one: np.ndarray, other: np.ndarray) -> float:
    """Between two such curves."""
    return float(max(distances(one, other).max(), distances(other, one).max()))
