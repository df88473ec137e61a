"""A model at constant inputs: where it rests, and how it responds there."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from sanode import checks
from sanode.checks import Array
from sanode.data.conversion import as_values, by_name
from sanode.data.phrases import counted, listed, quoted
from sanode.errors import InputError, NumericalError
from sanode.fields.flow import flow
from sanode.fields.linearization import Equilibrium, Linearization, Response, rest_points
from sanode.forecasting.observer import far_apart
from sanode.models.query import named_start

if TYPE_CHECKING:
    from sanode.models.field import FieldModel
    from sanode.models.model import Model

_GUESSES = 24
# How long the flow runs for one more guess, in the time of one standard deviation's motion.
_SETTLING, _MOST_STEPS = 100.0, 5000


class OperatingPoint:
    """The `inputs` are constants. By default they are the means of those in training."""

    def __init__(self, model: "Model", inputs: Any = None) -> None:
        if model._depends_on_time:
            raise InputError(
                "This model depends on time, so it has no equilibrium and no fixed linearization. "
                "Fit an autonomous one with sanode.fit_field."
            )
        self.model, self.field, self.known = model, model._field(0), model._course(0, 0, None).known
        self.spreads, self.unit = model.observer.spreads, model.observer.unit
        self.u = _constants(model, inputs)

    def equilibria(self) -> list[Equilibrium]:
        """Those that are stable come first, and otherwise those nearest to the data's mean."""
        mean, guesses = self.known.mean(axis=0), self.known[:0]
        if not self.field.is_linear:
            t = np.array([0, _SETTLING * self.unit])
            drive = self.model._inputs.drive(t, np.tile(self.u, (2, 1)))
            settled = flow(self.field, mean, t, _MOST_STEPS, drive)[-1]
            spread_out = self.known[far_apart(self.known / self.spreads, _GUESSES)]
            guesses = np.vstack([settled, spread_out, (spread_out + mean) / 2])
        points = rest_points(
            self.field, self.u, np.vstack([mean, guesses]), self.spreads, self.unit
        )
        points.sort(key=lambda x: float(np.linalg.norm((x - mean) / self.spreads)))
        found = [Equilibrium(x, self.at(x).eigenvalues, self.shown(x)) for x in points]
        return sorted(found, key=lambda one: not one.stable)

    def state(self, x: Any = None, warns: bool = True) -> Array:
        """The whole state to linearize at: `x`, or else a stable equilibrium."""
        if x is not None:
            x = x.point if isinstance(x, Equilibrium) else named_start(self.model, x)
            if (x := np.atleast_1d(checks.finite_array("x", x))).shape != (self.field.dim,):
                raise InputError(
                    f"x has shape {x.shape}. Give the whole state, which is "
                    f"{counted(self.field.dim, 'number')}, or one of model.equilibria()."
                )
            return x
        found = self.equilibria()
        resting = [one for one in found if one.eigenvalues[0].real <= 0]
        if warns and len(resting) > 1:
            checks.warn(
                f"The model can rest at {len(resting)} equilibria, and the one nearest to the "
                "data's mean was taken. For another, give one of model.equilibria() as x."
            )
        if resting:
            return resting[0].point
        if self.model._course(0, 0, None).is_linear:
            return self.known.mean(axis=0)  # Its matrices are the same everywhere.
        raise NumericalError(
            "No stable equilibrium was found, so there is no usual state to linearize at. Give a "
            f"state as x{', such as model.equilibria()[0], which is unstable' * bool(found)}."
        )

    def at(self, x: Array) -> Linearization:
        columns = len(self.model.names)
        found = Linearization.of(self.field, x, self.u, columns, self.spreads, self.unit)
        if not all(np.isfinite(part).all() for part in (found.A, found.B, found.C, found.D)):
            raise NumericalError("The field has no finite derivative there. Give another x.")
        return found

    def shown(self, x: Array) -> Array:
        return self.field.shown(x[None], self.u[None], len(self.model.names))[0].copy()


def usual_linearization(model: "Model") -> Linearization | None:
    """At the stable equilibrium for the usual inputs, if it has inputs and there is one."""
    if not model.input_names or model._depends_on_time:
        return None
    point = OperatingPoint(model)
    try:
        return point.at(point.state(warns=False))
    except NumericalError:
        return None


def response_of(model: "Model") -> Response | None:
    if (linear := usual_linearization(model)) is None:
        return None
    inputs, rows = model.input_names, zip(model.names, linear.gains.tolist(), strict=True)
    return Response(
        dict(zip(inputs, _constants(model, None).tolist(), strict=True)),
        {name: dict(zip(inputs, row, strict=True)) for name, row in rows},
        tuple(linear.eigenvalues.tolist()),
    )


def _constants(model: "Model", given: Any) -> Array:
    names, inputs = model.input_names, model._inputs
    if given is None:
        if not names or inputs.timing.is_impulsive:
            return np.zeros(len(names))
        return cast("FieldModel", model).fitted.u.mean(axis=0)
    if not names and (isinstance(given, Mapping) or np.size(given)):
        raise InputError("This model has no inputs. Leave them out.")
    u = checks.finite_array("inputs", as_values("inputs", by_name("inputs", given, names)))
    if u.size != len(names):
        own = listed(map(quoted, names))
        raise InputError(f"inputs has shape {u.shape}. Give one constant for each of {own}.")
    if inputs.timing.is_impulsive and u.any():
        raise InputError(
            "These inputs are amounts that are given at once, and cannot be held. Leave them out."
        )
    inputs.check_range(u.reshape(1, -1))
    return u.ravel()
