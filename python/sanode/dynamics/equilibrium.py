"""Equilibria of an autonomous field, measured in floating point."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np
from scipy.linalg import matrix_balance

from sanode.checks import Array
from sanode.dynamics.stepping import Stepper
from sanode.dynamics.subject import Subject
from sanode.errors import NumericalError
from sanode.systems.failures import Divergence

_NEWTON_STEPS = 100
_HALVINGS = 30
_STAGES = (10, 20, 40, 80, 160, 320, 640)  # of steps along the trajectory
# Newton's method has arrived once rounding stops it, with the rates this far below their terms.
_SETTLED = 1e-6


def find_equilibrium(field: Subject, start: Array, prefer_stable: bool) -> Array:
    """The one that Newton's method finds from `start`, or else from later on its trajectory."""
    first = None
    with np.errstate(all="ignore"):
        for guess in _guesses(field, start):
            point = _newton(field, guess)
            if point is not None and (not prefer_stable or _attracts(field, point)):
                return point
            first = point if first is None else first
    if first is None:
        raise NumericalError(
            f"No equilibrium was found from x0 = ({', '.join(f'{x:.6g}' for x in start[:8])}), "
            "nor along its trajectory. If there is one, give a state nearer to it."
        )
    return first


def balanced_units(field: Subject, point: Array) -> Array:
    """Units in which the components drive one another about equally."""
    jacobian = np.nan_to_num(field.jacobian(0.0, point), posinf=0, neginf=0)
    units = matrix_balance(jacobian, permute=False, separate=True)[1][0]
    return np.clip(units * max(np.abs(point / units).max(), 1 / units.max()), 1e-100, 1e100)


def _guesses(field: Subject, start: Array) -> Iterator[Array]:
    yield start
    steps = iter(Stepper(field, start, (0.0, 1e100), 1e-8))
    with suppress(Divergence):
        for count in _STAGES:
            states = [step.y.copy() for step in islice(steps, count)]
            if not states:
                return
            # The mean of an oscillation is nearer to its centre than any of its states.
            yield from (states[-1], np.mean(states, axis=0))


def _attracts(field: Subject, point: Array) -> bool:
    jacobian = field.jacobian(0.0, point)
    return bool(np.isfinite(jacobian).all() and np.linalg.eigvals(jacobian).real.max() < 0)


def _newton(field: Subject, guess: Array) -> Array | None:
    """A step is halved until the next would be shorter, which no unit of the rates affects."""
    x, units = guess, balanced_units(field, guess)
    for _ in range(_NEWTON_STEPS):
        rates, jacobian = field.rhs(0.0, x), field.jacobian(0.0, x)
        if not rates.any():
            return x
        if not (np.isfinite(rates).all() and np.isfinite(jacobian).all()):
            return None
        inverse = np.linalg.pinv(jacobian * units / units[:, None]) / units
        step = -inverse @ rates
        for halvings in range(_HALVINGS):
            trial = x + units * step / 2**halvings
            if np.linalg.norm(inverse @ field.rhs(0.0, trial)) < np.linalg.norm(step):
                x = trial
                break
        else:
            break
    terms = np.abs(jacobian) @ np.maximum(np.abs(x), units)
    return x if (np.abs(rates) <= _SETTLED * terms).all() else None
