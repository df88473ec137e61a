"""Two subjects are compared only if a state means the same to both."""

from typing import Any

import numpy as np

from sanode.data.trajectories import Trajectories
from sanode.dynamics.subject import Subject
from sanode.errors import InputError


def check_same_coordinates(model: Any, target: Any) -> None:
    """Refuse states that are not the user's columns, unless both have the same principal ones."""
    for role, each in (("The model", model), ("The target", target)):
        if hasattr(each, "_field") and each._field(0).output is not None:
            raise InputError(
                f"{role} shows its state through an output map, so distances between states are "
                "not those between its columns. Measure its error with score."
            )
    for reduced, other in ((model, target), (target, model)):
        if hasattr(reduced, "latent") and not _is_in_components_of(reduced, other):
            raise InputError(
                "A model of many columns is proved in its own principal components, and the other "
                "subject does not have those as its state. Measure the error with score. If it "
                "does have them, say so by giving model.latent."
            )


def check_same_state(dim: int, names: tuple[str, ...], target: Subject | Trajectories) -> None:
    if target.dim != dim:
        raise InputError(
            f"The target has {target.dim} components and the field has {dim}, so they cannot be "
            "compared. Give a target with the same state, hidden or delayed components included."
        )
    others, unnamed = tuple(target.names), tuple(f"x{i}" for i in range(dim))
    is_moved = any(name in others and others[k] != name for k, name in enumerate(names))
    if is_moved and (unnamed not in (names, others) or set(names) == set(others)):
        raise InputError(
            f"The target lists its components as {others} and the field as {names}. "
            "Put them in the same order."
        )


def _is_in_components_of(reduced: Any, other: Any) -> bool:
    if hasattr(other, "latent"):
        mine, theirs = reduced._reduction, other._reduction
        return reduced.names == other.names and all(
            np.array_equal(getattr(mine, name), getattr(theirs, name))
            for name in ("mean", "scale", "modes")
        )
    if isinstance(other, Trajectories):
        if other.names == reduced.names:
            return True  # they are projected
    elif hasattr(other, "_field"):
        return other is reduced.latent
    # Equations with fewer states than there are columns can only mean the components.
    names = tuple(getattr(other, "names", ()))
    return getattr(other, "dim", 0) != len(reduced.names) and not set(names) & set(reduced.names)
