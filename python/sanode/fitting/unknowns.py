"""A field's weights as the optimizer sees them: each in a unit of its own usual size."""

import dataclasses
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sanode.checks import Array
from sanode.fields.field import Field
from sanode.fields.maps import Map
from sanode.fields.rollout import NO_GAIN
from sanode.fitting.frame import root_mean_square


@dataclass(frozen=True, eq=False)
class Unknowns:
    """The field's weights and then the `gain`, over their `scale`. A scale of 0 holds a weight."""

    field: Field
    scale: Array
    gain: Array = dataclasses.field(default_factory=NO_GAIN.copy)

    @cached_property
    def values(self) -> Array:
        return np.append(self.field.theta, self.gain)

    @cached_property
    def theta(self) -> Array:
        return self.scaled(self.values)

    def scaled(self, values: Array) -> Array:
        return np.divide(values, self.scale, out=np.zeros(len(values)), where=self.scale > 0)

    def with_weights(self, theta: Array) -> "Unknowns":
        values, size = (
            np.where(self.scale > 0, theta * self.scale, self.values),
            self.field.theta.size,
        )
        gain = values[size:].reshape(self.gain.shape)
        moved = replace(self, field=self.field.with_weights(values[:size]), gain=gain)
        # Dividing again could round a weight off its bound.
        vars(moved)["theta"] = np.where(self.scale > 0, theta, 0.0)
        return moved


def natural_scales(part: Map, points: Array, sizes: Array) -> Array:
    """For each weight, the change that moves its value by about `sizes`, at these points.

    Structure is held: an inner weight of exactly 0, and a coefficient of exactly 1, as in y' = v.
    """
    inner = np.append(1 / part.scale, 1.0)[:, None] * (part.inner != 0)
    inner[-1] = 1.0
    outer = np.repeat(sizes, part.width)
    values, outputs = part.terms.table.T
    basis = root_mean_square(part.basis(points))[outputs]
    coefficients = sizes[values] / np.where(basis > 0, basis, 1.0)
    coefficients = np.maximum(coefficients, np.abs(part.coefficients)) * (part.coefficients != 1)
    constants = np.where(part.constants != 0, np.abs(part.constants), 1.0)
    return np.concatenate([inner.ravel(), outer, coefficients, constants])
