"""x' = f(x, φ(t), u) and y = h(x, u), stored as they were trained."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sanode.checks import Array
from sanode.errors import InputError
from sanode.fields.maps import Map
from sanode.network.arrays import NEEDS_INPUTS, TIME_FEATURES, FieldArrays
from sanode.systems.tape import Tape, TapeBuilder


@dataclass(frozen=True, eq=False)
class Field:
    """It gives f and its derivatives, and knows no solver.

    The `body` is f. It is the paper's network where that was trained alone, whose own kernels are
    the fastest for it. Without an `output` map, the columns are the first states.
    """

    body: Map | FieldArrays
    output: Map | None = None
    encoding: str = "autonomous"
    period: float | None = None

    @classmethod
    def of(cls, field: "Field | FieldArrays") -> "Field":
        return field if isinstance(field, Field) else cls(field, None, field.encoding, field.period)

    @cached_property
    def rate(self) -> Map:
        """f, whose arguments are the state, the features of time, and the inputs."""
        return self.body if isinstance(self.body, Map) else Map.of_network(self.body)

    @property
    def dim(self) -> int:
        return self.body.size if isinstance(self.body, Map) else self.body.dim

    @property
    def width(self) -> int:
        return self.body.width

    @property
    def activation(self) -> str:
        return self.body.activation

    @property
    def inputs(self) -> int:
        if isinstance(self.body, FieldArrays):
            return self.body.inputs
        return self.body.arguments - self.dim - TIME_FEATURES[self.encoding]

    @property
    def frequency(self) -> float:
        return 2 * math.pi / self.period if self.period else 0.0

    @property
    def is_linear(self) -> bool:
        """Whether f is affine in all of its arguments, and they are straight between samples."""
        return isinstance(self.body, Map) and self.body.is_affine and self.period is None

    @cached_property
    def theta(self) -> Array:
        """The weights of f, and then those of h."""
        return np.concatenate([part.theta.ravel() for part in (self.body, self.output) if part])

    def with_weights(self, theta: Array) -> "Field":
        own, others = theta[: self.body.theta.size], theta[self.body.theta.size :]
        output = self.output and self.output.with_weights(others)
        return Field(self.body.with_weights(own), output, self.encoding, self.period)

    def holding(self, values: Array) -> "Field":
        """With inputs held at these values. It keeps those whose value is NaN."""
        output = self.output and self.output.holding(values)
        return replace(self, body=self.body.holding(values), output=output)

    def state_scales(self) -> Array:
        return (
            self.body.scale[: self.dim] if isinstance(self.body, Map) else self.body.state_scales()
        )

    def time_features(self, t: Array) -> Array:
        """φ(t), of shape (len(t), k)."""
        if self.encoding == "periodic":
            return np.stack([np.sin(self.frequency * t), np.cos(self.frequency * t)], axis=-1)
        return t[:, None][:, : TIME_FEATURES[self.encoding]]

    def rhs(self, t: Any, x: Any) -> Array:
        """f(t, x) for states of shape (..., d), at one time or one time a state."""
        if isinstance(self.body, FieldArrays):
            return self.body.rhs(t, x)
        return self.body(self._points(t, x)).reshape(np.shape(x))

    def jacobian(self, t: Any, x: Any) -> Array:
        """∂f/∂x, of shape (..., d, d)."""
        if isinstance(self.body, FieldArrays):
            return self.body.jacobian(t, x)
        return self.body.evaluated(self._points(t, x), self.dim)[1].reshape(*np.shape(x), self.dim)

    def shown(self, states: Array, inputs: Array, columns: int) -> Array:
        """The columns at these states and inputs."""
        return (
            states[:, :columns] if self.output is None else self.output(np.hstack([states, inputs]))
        )

    def network(self) -> FieldArrays | None:
        """The network of f alone, exactly."""
        if isinstance(self.body, FieldArrays):
            return self.body
        network = self.body.network(self.dim, self.encoding, self.period)
        return network and replace(network, spreads=self.state_scales())

    def tape(self, parametric: bool = False) -> Tape | None:
        """The terms of f alone, as a `System`'s tape whose "state" leaves go on with the inputs.

        If it is `parametric`, leaf "parameter" k stands for coefficient k, and then the constants.
        """
        if isinstance(self.body, FieldArrays) or not len(self.body.terms):
            return None
        builder, count = TapeBuilder(), self.body.theta.size - self.body.layer.size
        weights = [builder.add("parameter", k) for k in range(count)] if parametric else None
        sums = self.body.summed(builder, self.argument_nodes(builder), weights)
        return builder.finish([builder.literal("0") if node is None else node for node in sums])

    def argument_nodes(self, builder: TapeBuilder) -> Sequence[int]:
        """Those of f, on a tape whose "state" leaves are the state and then the inputs."""
        leaves = [builder.add("state", m) for m in range(self.dim + self.inputs)]
        clock = [builder.add("time")] * (self.encoding != "autonomous")
        if self.encoding == "periodic":
            phase = builder.add("mul", builder.number(self.frequency), clock[0])
            clock = [builder.add("sin", phase), builder.add("cos", phase)]
        return [*leaves[: self.dim], *clock, *leaves[self.dim :]]

    def _points(self, t: Any, x: Any) -> Array:
        if self.inputs:
            raise InputError(NEEDS_INPUTS)
        states = np.asarray(x, dtype=np.float64)
        if self.encoding == "autonomous":
            return states.reshape(-1, self.dim)
        times = np.broadcast_to(t, states.shape[:-1]).reshape(-1)
        return np.hstack([states.reshape(-1, self.dim), self.time_features(times)])
