"""How far a field with a clock is from being autonomous."""

import numpy as np

from sanode import checks
from sanode.analysis.flows import Dynamics, target_cycle
from sanode.analysis.target_distances import c1_size
from sanode.errors import InputError
from sanode.limits import MAX_WIDTH
from sanode.network.module import SANODE


def averaged_field(model: object, *, phases: int = 32) -> SANODE:
    """The mean of a network's field over one period, as an autonomous `SANODE`.

    It has a copy of every unit for each of `phases` even phases, so `find_orbit` and `certify`
    take it as it is. For a smooth periodic field the rule converges geometrically.
    """
    learned = Dynamics.of(model)
    if learned.network is None:
        raise InputError("Only a network can be averaged into one. Give a cycle model or a SANODE.")
    field, weights = learned.network.arrays(), learned.network.weights()
    count = checks.whole_number("phases", phases, most=MAX_WIDTH)
    times = learned.phases(count=count) - learned.epoch
    if len(times) * field.width > MAX_WIDTH:
        raise InputError(
            f"{count} phases of {field.width} neurons exceed the limit of {MAX_WIDTH} neurons. "
            f"Give phases={MAX_WIDTH // field.width} or fewer."
        )
    biases = weights["B"] + np.einsum("ijk,nk->nij", weights["C"], field.time_features(times))
    outer, inner = (np.concatenate([weights[name]] * len(times)) for name in "WA")
    return SANODE.from_weights(
        outer / len(times), inner, None, np.concatenate(biases), field.activation
    )


def oscillation(model: object, target: object = None, *, radius: float | None = None) -> float:
    """η: the largest ‖f − f̄‖ + ‖Df − Df̄‖ on a grid over the tube and the phases; f̄ is the mean.

    The tube lies about the target's cycle. Without a `target` it lies about the data's cycle, or
    for a `System` about its own orbit. `radius` is by default 5 % of the diameter.
    """
    learned, cycle = target_cycle(model, target)
    x, phases = cycle.tube(radius), learned.phases()
    values = np.array([learned.rhs(t, x) for t in phases])
    jacobians = np.array([learned.jacobian(t, x) for t in phases])
    return float(c1_size(values - values.mean(axis=0), jacobians - jacobians.mean(axis=0)).max())
