"""How near a cycle model is to its target: as a curve, as a flow and as a field.

`model` and `target` are each a cycle model, a `SANODE` or a `System`. A supremum is measured on a
grid, so it is a lower bound. The tube's `radius` is by default 5 % of the cycle's diameter.
"""

from collections.abc import Callable

import numpy as np

from sanode import checks
from sanode.analysis.flows import Dynamics, paired, target_cycle
from sanode.checks import Array
from sanode.errors import InputError, NumericalError
from sanode.models.piecewise import distances

_TIMES = 129


def hausdorff_distance(model: object, target: object = None) -> float:
    """ε_Γ: the Hausdorff distance between the model's closed orbit and the target's cycle.

    Without a `target`, it is the distance to the last period of a cycle model's data.
    """
    learned, cycle = target_cycle(model, target)
    if target is None and learned.model is None:
        raise InputError("Only a fitted model remembers its data's cycle. Give the target.")
    return learned.cycle.hausdorff_distance(cycle)


def tube_error(
    model: object, target: object, *, radius: float | None = None, span: float | None = None
) -> float:
    """ε: the largest distance between the two flows, from any start in the tube, within `span`.

    The model is launched at phase 0. `span` is by default the target's period T, and in the paper
    T + 2. A model whose trajectories diverge has an infinite error.
    """
    learned, true = paired(model, target)
    span = true.orbit.period if span is None else checks.positive("span", span)
    starts, t = true.cycle.tube(radius), learned.epoch + np.linspace(0, span, _TIMES)
    expected = true.flow(starts, t)
    if not np.isfinite(expected).all():
        raise NumericalError("The target itself diverges from this tube. Give a smaller radius.")
    return float(distances(learned.flow(starts, t), expected).max())


def orbit_mismatch(model: object, target: object) -> float:
    """δ: the largest distance between the two fields, on the target's cycle and at any phase."""
    learned, true = paired(model, target)
    x = true.cycle.x
    return _over_phases(learned, true, lambda t: distances(learned.rhs(t, x), true.rhs(t, x)))


def c1_distance(model: object, target: object, *, radius: float | None = None) -> float:
    """ε₁: the largest ‖f − g‖ + ‖Df − Dg‖ of the two fields, on the tube and at any phase."""
    learned, true = paired(model, target)
    x = true.cycle.tube(radius)

    def apart(t: float) -> Array:
        values = learned.rhs(t, x) - true.rhs(t, x)
        return c1_size(values, learned.jacobian(t, x) - true.jacobian(t, x))

    return _over_phases(learned, true, apart)


def c1_size(values: Array, jacobians: Array) -> Array:
    """The Euclidean norm of each value plus the operator norm of its Jacobian."""
    if not (np.isfinite(values).all() and np.isfinite(jacobians).all()):
        raise NumericalError("A field is not defined on the whole tube. Give a smaller radius.")
    return np.linalg.norm(values, axis=-1) + np.linalg.norm(jacobians, 2, axis=(-2, -1))


def _over_phases(learned: Dynamics, true: Dynamics, size: Callable[[float], Array]) -> float:
    phases = np.union1d(learned.phases(true.orbit.period), true.phases())
    return max(float(size(t).max()) for t in phases)
