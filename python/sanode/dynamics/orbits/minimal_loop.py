"""From an arc that nearly closes to a closed loop of minimal period."""

import math

import numpy as np

from sanode.dynamics.orbits.guesses import Arc
from sanode.dynamics.orbits.newton import Ring, Shot, shoot
from sanode.dynamics.path import Path, natural_scale, spread
from sanode.dynamics.stepping import Stepper
from sanode.dynamics.subject import Subject

_ROUGH_TOLERANCE = 1e-9
_MAX_UNKNOWNS = 1024
_MAX_LAPS = 64
# A segment may amplify errors by this much before it is worth splitting.
_MAX_GROWTH = 100.0


def close(subject: Subject, arc: Arc) -> Shot | None:
    """The periodic orbit near an arc, to about seven digits, or None."""
    for count in _node_counts(subject, arc):
        loop = Ring(arc.nodes(count), arc.duration, arc.scale)
        max_steps = 5000 + 40 * arc.steps
        shot = shoot(subject, loop, _ROUGH_TOLERANCE, least_size=3e-3, max_steps=max_steps)
        if shot is not None:
            return shot
    return None


def minimal_loop(subject: Subject, shot: Shot) -> Ring | None:
    """One lap of a closed loop, in units of its own. None if it is a point."""
    loop = shot.loop
    path = Path(loop.nodes[0])
    for k, node in enumerate(loop.nodes):
        path.extend(Stepper(subject, node, loop.span(k), _ROUGH_TOLERANCE))
    if not spread(path.x).any():
        return None
    scale = natural_scale(subject, path.t, path.x, 1e-3 * shot.size * loop.scale)

    forcing_laps = 0 if subject.period is None else round(loop.period / subject.period)
    near = 1e-5 + 10 * loop.rounding
    laps = max(
        k
        for k in range(1, _MAX_LAPS + 1)
        if k == 1
        or (
            forcing_laps % k == 0
            and (np.abs(path(loop.period / k) - loop.nodes[0]) < near * scale).all()
        )
    )
    period = loop.period / laps
    if subject.period is not None:
        period = subject.period * (forcing_laps // laps)
    count = len(loop.nodes)
    if count == 1 and np.abs(shot.derivatives).max() > _MAX_GROWTH * 100:
        count = min(8, _MAX_UNKNOWNS // subject.dim)
    return Ring(np.array([path(period * k / count) for k in range(count)]), period, scale)


def _node_counts(subject: Subject, arc: Arc) -> list[int]:
    """One segment suits an attractor, even one with fast jumps. An unstable orbit needs many."""
    times = np.arange(16) / 16 * arc.duration
    jacobians = [subject.jacobian(*at) for at in zip(times, arc.nodes(16), strict=True)]
    rate = np.linalg.eigvals(np.nan_to_num(jacobians, posinf=0, neginf=0)).real.max()
    wanted = max(8, math.ceil(min(rate * arc.duration / math.log(_MAX_GROWTH), 128)))
    many = min(wanted, _MAX_UNKNOWNS // subject.dim)
    return [many] if arc.backward else [1, many]
