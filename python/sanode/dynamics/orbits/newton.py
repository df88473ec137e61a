"""Newton's method for a periodic orbit, by multiple shooting."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from sanode.checks import Array
from sanode.dynamics.stepping import EPSILON, Stepper
from sanode.dynamics.subject import Subject
from sanode.systems.failures import Divergence

_MAX_FLOWS = 24
# Where both would close a loop, the period gives way and the user's point stays.
_PERIOD_WEIGHT = 100.0
_MAX_STATE_MOVE = 0.3
_MAX_PERIOD_MOVE = 0.2


@dataclass(frozen=True)
class Ring:
    """States at equal times around an orbit, and a unit for each component."""

    nodes: Array
    period: float
    scale: Array

    def span(self, segment: int) -> tuple[float, float]:
        count = len(self.nodes)
        return self.period * segment / count, self.period * (segment + 1) / count

    @property
    def rounding(self) -> float:
        """The least relative error that float64 allows; an offset makes it large."""
        return float(100 * EPSILON * (np.abs(self.nodes) / self.scale).max())


@dataclass(frozen=True)
class Shot:
    """The flow from each node of a loop to the next, in the loop's units."""

    loop: Ring
    gaps: Array
    velocities: Array  # at the segments' ends
    derivatives: Array
    log_determinant: float
    size: float
    stiff: bool

    @property
    def residual(self) -> float:
        """Relative to the loop's size, so that shrinking to an equilibrium is no progress."""
        return float(np.abs(self.gaps).max() / self.size) if self.size > 0 else math.inf


def shoot(
    subject: Subject, loop: Ring, tolerance: float, *, least_size: float, max_steps: int | None
) -> Shot | None:
    """`newton` on SciPy's steps, which serve any field."""
    heading = subject.rhs(0.0, loop.nodes[0]) if subject.autonomous else None
    flow = partial(_flow, subject, tolerance=tolerance, max_steps=max_steps)
    return newton(flow, loop, heading, tolerance, least_size)


def newton(
    flow: Callable[[Ring], Shot | None],
    loop: Ring,
    heading: Array | None,
    tolerance: float,
    least_size: float,
) -> Shot | None:
    """The closed loop near `loop`, or None if it stalls or shrinks to `least_size` of its size.

    `tolerance` is the accuracy of the `flow`. With a `heading`, the velocity of an autonomous field
    at the first node, the period is free and that node moves only across it.
    """
    goal = 10 * tolerance + loop.rounding
    enough = min(100 * goal + 1e-9, 1e-3)
    section = None if heading is None else heading / loop.scale
    shot = flow(loop)
    if shot is None:
        return None
    smallest, damping = least_size * shot.size, 1.0
    for _ in range(_MAX_FLOWS):
        if shot.residual <= goal or shot.size <= smallest or damping < 0.05:
            break
        trial = flow(_newton_step(shot, section, enough, damping))
        gain = math.inf if trial is None else np.linalg.norm(trial.gaps) / np.linalg.norm(shot.gaps)
        if gain > 0.5 and shot.residual <= enough:
            break
        if trial is not None and gain < 1:
            shot, damping = trial, min(1.0, 3 * damping)
        else:
            damping /= 3
    return shot if shot.residual <= enough and shot.size > smallest else None


def _flow(subject: Subject, loop: Ring, tolerance: float, max_steps: int | None) -> Shot | None:
    dim, scale = subject.dim, loop.scale
    steppers = [
        Stepper(subject, node, loop.span(k), tolerance, scale=scale)
        for k, node in enumerate(loop.nodes)
    ]
    try:
        lasts = [list(islice(stepper, max_steps))[-1] for stepper in steppers]
    except Divergence:
        return None
    if any(last.status != "finished" for last in lasts):
        return None
    ends = np.array([last.y for last in lasts])
    reach = np.ptp([bound for stepper in steppers for bound in (stepper.low, stepper.high)], axis=0)
    return Shot(
        loop,
        gaps=(ends[:, :dim] - np.roll(loop.nodes, -1, axis=0)) / scale,
        velocities=np.array([subject.rhs(last.t, last.y[:dim]) for last in lasts]) / scale,
        derivatives=ends[:, dim:-1].reshape(-1, dim, dim) * scale / scale[:, None],
        log_determinant=float(ends[:, -1].sum()),
        size=float((reach / scale).max()),
        stiff=any(stepper.stiff for stepper in steppers),
    )


def _newton_step(shot: Shot, section: Array | None, cutoff: float, damping: float) -> Ring:
    loop = shot.loop
    count, dim = loop.nodes.shape
    unknowns = count * dim
    matrix = np.zeros((unknowns + 1, unknowns + 1))
    matrix[:-1, :-1] = -np.roll(np.eye(unknowns), dim, axis=1)
    for k, derivative in enumerate(shot.derivatives):
        matrix[k * dim : (k + 1) * dim, k * dim : (k + 1) * dim] += derivative
    speed = (np.linalg.norm(shot.velocities) or 1.0) / _PERIOD_WEIGHT
    if section is not None:
        matrix[:-1, -1] = shot.velocities.ravel() / speed
        matrix[-1, :dim] = section / (np.linalg.norm(section) or 1.0)

    # In a family of orbits, such as a pendulum's, the matrix is singular: take the shortest step.
    left, singular, right = np.linalg.svd(matrix)
    kept = singular > cutoff
    step = -right[kept].T @ (left[:-1, kept].T @ shot.gaps.ravel() / singular[kept])
    stretch = 0.0 if section is None else step[-1] * count / speed / loop.period
    excess = max(np.abs(step[:-1]).max() / _MAX_STATE_MOVE, abs(stretch) / _MAX_PERIOD_MOVE, 1.0)
    nodes = loop.nodes + damping / excess * step[:-1].reshape(count, dim) * loop.scale
    return Ring(nodes, loop.period * (1 + damping / excess * stretch), loop.scale)
