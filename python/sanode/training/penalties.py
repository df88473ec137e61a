"""The paper's penalties: the Floquet loss on the divergence, and the oscillation penalty."""

import math

import numpy as np
import torch
from torch import Tensor

from sanode.checks import Array
from sanode.network.arrays import FieldArrays
from sanode.network.module import SANODE
from sanode.training import loops
from sanode.training.loops import Loop

_RELAXATION_PERIODS = 10
_QUADRATURE_POINTS = 128
_SANITY_BALL = 10
_PHASES = 8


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
        if log_surrogate(field, self.anchors) <= math.log(self.rho):
            return np.zeros_like(field.theta)
        module = SANODE._from_arrays(field)
        t, x = torch.tensor(self.anchors.t), torch.tensor(self.anchors.x)
        with torch.enable_grad():
            # Past e³⁰ the loss would overflow, and only its direction matters to Adam.
            integral = torch.trapezoid(module.divergence(t, x), t)
            surrogate = (integral - (integral.detach() - 30).clamp(min=0)).exp()
            return _gradient(self.weight * (surrogate - self.rho) ** 2, module)


def log_surrogate(field: FieldArrays, loop: Loop) -> float:
    divergence = np.trace(field.jacobian(loop.t, loop.x), axis1=1, axis2=2)
    return float(np.diff(loop.t) @ (divergence[1:] + divergence[:-1]) / 2)


def relaxed_orbit(field: FieldArrays, data: Loop) -> Loop | None:
    """One nominal period after relaxing, unless it strays, shrinks to a point or fails to close."""
    x = loops.relaxed(field, data.x[0], data.period, _RELAXATION_PERIODS)
    loop = loops.traced(field, x, data.period, _QUADRATURE_POINTS)
    near = np.linalg.norm(loop.x - data.x.mean(axis=0), axis=1).max() < _SANITY_BALL * data.diameter
    if not near or loop.diameter < 1e-2 * data.diameter:
        return None
    return loop if np.linalg.norm(loop.x[-1] - loop.x[0]) <= loop.diameter / 4 else None


class OscillationPenalty:
    """λ times the mean, over points about the data's cycle, of the field's variance in phase."""

    def __init__(self, data: Loop, weight: float) -> None:
        centre, cycle = data.x.mean(axis=0), data.x[:-1:4]
        rings = [centre + factor * (cycle - centre) for factor in (0.9, 1.0, 1.1)]
        self.points = torch.tensor(np.concatenate(rings)).expand(_PHASES, -1, -1)
        phases = torch.arange(_PHASES, dtype=torch.float64) * (data.period / _PHASES)
        self.times = phases[:, None].expand(self.points.shape[:2])
        self.weight = weight

    def refresh(self, field: FieldArrays, step: int) -> None:
        """The points are fixed."""

    def gradient(self, field: FieldArrays) -> Array:
        module = SANODE._from_arrays(field)
        with torch.enable_grad():
            variance = module(self.times, self.points).var(dim=0, correction=0).sum(-1).mean()
            return _gradient(self.weight * variance, module)


def _gradient(loss: Tensor, module: SANODE) -> Array:
    return torch.autograd.grad(loss, module.theta)[0].numpy()
