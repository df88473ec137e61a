"""A model as the fields that `predict` runs one after another."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sanode.dynamics.subject import Subject, fields_of
from sanode.errors import InputError
from sanode.proofs.certification import smooth_field
from sanode.systems.system import System

_MOST_PERIODS = 10_000


@dataclass(frozen=True)
class Legs:
    """Leg k runs `fields[order[k]]` until `switches[k]`. Its clock reads 0 at `origins[k]`."""

    fields: tuple[Subject, ...]
    names: tuple[str, ...]
    order: list[int]
    origins: list[float]
    switches: list[float]

    def message(self) -> dict[str, Any]:
        entries = {"fields": self.order, "origins": self.origins, "switches": self.switches}
        for k, field in enumerate(self.fields):
            entries |= field.message(f"field{k}")
        return entries


def first_time(model: object) -> float:
    return float(getattr(model, "starts", [0.0])[0])


def legs_of(model: Any, start: float, until: float, reset: bool) -> Legs:
    strategy = None if isinstance(model, System) else getattr(model, "strategy", None)
    if strategy not in ("mpc", "floquet"):
        if reset:
            raise InputError("Only a windowed or a cycle model has resets. Leave reset out.")
        field = smooth_field(model, "The model")
        return Legs((field,), field.names, [0], [field.epoch], [])

    fields = tuple(smooth_field(field, "The model") for field in fields_of(model))
    model._check_span(np.array([start, until]))
    if strategy == "mpc":
        order, origins = list(range(len(fields))), model.starts.tolist()
        ends = [*origins[1:], math.inf]
    else:
        # Imported late, so that work on equations never waits for torch.
        from sanode.models.cycle import cycle_pieces

        if until - start > _MOST_PERIODS * model.period:
            raise InputError(f"until is over {_MOST_PERIODS} periods away. Give an earlier time.")
        pieces = cycle_pieces(model._field(0), first_time(model), model.period, start, until, reset)
        order = [0] * len(pieces)
        origins, ends = ([piece[k] for piece in pieces] for k in (1, 2))
    first = next(k for k, end in enumerate(ends) if end > start)
    last = next(k for k, end in enumerate(ends) if end >= until) + 1
    return Legs(fields, model.names, order[first:last], origins[first:last], ends[first : last - 1])
