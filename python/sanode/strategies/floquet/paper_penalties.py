"""The paper's penalties: the Floquet loss on the divergence, and the oscillation penalty."""

import math

import numpy as np
from scipy.linalg import null_space
from scipy.spatial.distance import pdist
from scipy.special import expit

from sanode.checks import Array
from sanode.dynamics.orbits import network_orbits
from sanode.dynamics.orbits.network_orbits import Loop
from sanode.network.arrays import FieldArrays
from sanode.network.rollout import Rollout, even_offsets

_RELAXATION_PERIODS = 10
# Past e³⁰ the loss would overflow, and only its direction matters to Adam.
_LARGEST_LOG = 30.0
_PHASES = 8
_POINTS_ALONG_CYCLE = 16
# In diameters of the data's cycle.
_SANITY_BALL = 10
# A spiral into an equilibrium passes the test of closure. Taken for the orbit, it would have the
# loss stabilize that equilibrium, and so prevent a cycle.
_COLLAPSED = 0.5
_TUBE_RADIUS = 0.05


class FloquetLoss:
    """μ·max(0, ρ̃ − ρ*)², with ρ̃ the exponential of the divergence's integral over one period.

    The integral runs along the relaxed orbit, which is not differentiated through. Until that
    orbit closes, the data's cycle stands in for it.
    """

    def __init__(self, data: Loop, rho: float, weight: float, refresh: int) -> None:
        self.data, self.rho, self.weight, self.interval = data, rho, weight, refresh
        self.anchors = data
        self.fallback_steps = 0

    def refresh(self, field: FieldArrays, step: int) -> None:
        if step % self.interval == 0:
            self.anchors = relaxed_orbit(field, self.data) or self.data
        self.fallback_steps += self.anchors is self.data

    def gradient(self, field: FieldArrays) -> Array:
        surrogate = math.exp(min(log_surrogate(field, self.anchors), _LARGEST_LOG))
        if surrogate <= self.rho:
            return np.zeros_like(field.theta)
        by_logarithm = 2 * self.weight * (surrogate - self.rho) * surrogate
        return by_logarithm * _log_surrogate_gradient(field, self.anchors)


def log_surrogate(field: FieldArrays, loop: Loop) -> float:
    """The integral of the field's divergence along `loop`."""
    jacobians = field.jacobian(loop.t, loop.x)
    return float(np.einsum("n,njj->", _trapezoid_weights(loop.t), jacobians))


def _log_surrogate_gradient(field: FieldArrays, loop: Loop) -> Array:
    """The divergence is Σ W·a·σ′(z) over all units, with a the unit's weight on its own state."""
    inputs = np.column_stack([loop.x, field.time_features(loop.t), np.ones(len(loop.t))])
    weights, own = _trapezoid_weights(loop.t), np.arange(field.dim)
    outer, diagonal = field.theta[:, -1], field.theta[own, own]
    slope, curvature = _two_derivatives(field.activation, inputs @ field.theta[:, :-1])
    total_slope = weights @ slope
    gradient = np.empty_like(field.theta)
    gradient[:, :-1] = (outer * diagonal)[:, None] * ((weights * inputs.T) @ curvature)
    gradient[own, own] += outer * total_slope
    gradient[:, -1] = diagonal * total_slope
    return gradient


def _two_derivatives(activation: str, z: Array) -> tuple[Array, Array]:
    if activation == "relu":
        return (z > 0).astype(np.float64), np.zeros_like(z)
    if activation == "tanh":
        value = np.tanh(z)
        slope = 1 - value * value
        return slope, -2 * value * slope
    value = expit(z)
    slope = value * (1 - value)
    return slope, slope * (1 - 2 * value)


def _trapezoid_weights(t: Array) -> Array:
    return np.convolve(t[1:] - t[:-1], [0.5, 0.5])


def relaxed_orbit(field: FieldArrays, data: Loop) -> Loop | None:
    """One nominal period after relaxing, unless it strays, shrinks to a point or fails to close."""
    x = network_orbits.relaxed(field, data.x[0], data.period, _RELAXATION_PERIODS)
    loop = network_orbits.traced(field, x, data.period)
    size, diameter = pdist(data.x).max(), pdist(loop.x).max()
    near = np.linalg.norm(loop.x - data.x.mean(axis=0), axis=1).max() < _SANITY_BALL * size
    if not near or diameter < _COLLAPSED * size:
        return None
    return loop if np.linalg.norm(loop.x[-1] - loop.x[0]) <= diameter / 4 else None


class OscillationPenalty:
    """λ times the mean, over a tube about the data's cycle, of the field's variance in phase.

    The variance of a vector is the sum over its components.
    """

    def __init__(self, data: Loop, weight: float) -> None:
        self.points, self.weight = _tube_points(data), weight
        self.phases = np.arange(_PHASES) * (data.period / _PHASES)
        t = np.repeat(self.phases, len(self.points))
        self._starts = np.tile(self.points, (_PHASES, 1))
        self._times = np.column_stack([t, t + 1]).ravel()
        self._offsets = even_offsets(len(t), 2)

    def refresh(self, field: FieldArrays, step: int) -> None:
        """The points are fixed."""

    def gradient(self, field: FieldArrays) -> Array:
        # An Euler step of length 1 moves a state by f(t, x), so its adjoint differentiates f.
        steps = Rollout(field, self._times, self._offsets, self._starts, "euler")
        values = (steps.ends - self._starts).reshape(_PHASES, -1, field.dim)
        cotangents = np.zeros(steps.states.shape)
        cotangents[1::2] = (values - values.mean(axis=0)).reshape(-1, field.dim)
        return steps.pull_back(cotangents)[0] * (2 * self.weight / len(self._starts))


def _tube_points(data: Loop) -> Array:
    """Points of the cycle, and their neighbours on both sides along each normal."""
    radius, stride = _TUBE_RADIUS * pdist(data.x).max(), max(len(data.x) // _POINTS_ALONG_CYCLE, 1)
    points = []
    for x, tangent in zip(data.x[:-1:stride], np.diff(data.x, axis=0)[::stride], strict=True):
        across = radius * (null_space(tangent[None]).T if len(x) > 1 else np.ones((1, 1)))
        points += [x[None], x + across, x - across]
    return np.concatenate(points)
