"""A field as plain arrays: what the kernels and the trainer work on."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sanode import checks
from sanode.checks import Array
from sanode.errors import InputError
from sanode.network.kernels import activations, pointwise
from sanode.network.kernels.lanes import LANES

ACTIVATIONS = {"tanh": activations.TANH, "relu": activations.RELU, "sigmoid": activations.SIGMOID}
TIME_FEATURES = {"linear": 1, "periodic": 2, "autonomous": 0}
NEEDS_INPUTS = (
    "This field has inputs, and got none. Call it as field(t, x, u), run it with "
    "model.predict(x0, t, inputs), or hold the inputs constant with model.at(name=value)."
)

# An activation, an encoding of time, and the period that goes with it.
Kind = tuple[str, str, float | None]


def aligned_zeros(shape: tuple[int, ...]) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    buffer = np.zeros(size + LANES)
    skip = -(buffer.__array_interface__["data"][0] // 8) % LANES
    return buffer[skip : skip + size].reshape(shape)


def linear_units(activation: str) -> int:
    """The neurons that an SA-NODE needs to imitate a linear part."""
    return 1 if activation == "tanh" else 2


def checked_kind(activation: str, encoding: str, period: float | None) -> Kind:
    checks.one_of("activation", activation, ACTIVATIONS)
    checks.one_of("encoding", encoding, TIME_FEATURES)
    if (period is None) == (encoding == "periodic"):
        raise InputError(
            "A period goes with the periodic encoding, and with no other. "
            "Give encoding='periodic' and period=T together, or neither."
        )
    return activation, encoding, None if period is None else checks.positive("period", period)


@dataclass(frozen=True, eq=False)
class FieldArrays:
    """`theta[j]` holds component j's rows of A, then C, B and W, each across the width."""

    theta: Array
    activation: str
    encoding: str
    period: float | None
    spreads: Array | None = None
    """The size of each state component, where the units are too broad to show it."""

    @classmethod
    def from_weights(
        cls,
        W: Any,
        A: Any,
        C: Any,
        B: Any,
        activation: str,
        encoding: str | None = None,
        period: float | None = None,
        inputs: int = 0,
    ) -> "FieldArrays":
        """As `SANODE.from_weights`."""
        W = checks.finite_array("W", W)
        if W.ndim != 2 or not W.size:
            raise InputError(f"W has shape {W.shape}. Give it as (width, dimension).")
        C = np.zeros((*W.shape, 0)) if C is None else checks.finite_array("C", C)
        inputs = checks.whole_number("inputs", inputs, least=0)
        if encoding is None:
            by_count = {count + inputs: name for name, count in TIME_FEATURES.items()}
            encoding = by_count.get(C.shape[-1] if C.ndim == 3 else 1, "linear")
        kind = checked_kind(activation, encoding, period)
        A, B = checks.finite_array("A", A), checks.finite_array("B", B)
        lasts = {"A": (A, W.shape[1:]), "C": (C, (TIME_FEATURES[encoding] + inputs,)), "B": (B, ())}
        for name, (array, last) in lasts.items():
            if array.shape != (*W.shape, *last):
                raise InputError(
                    f"{name} has shape {array.shape}. With W of shape {W.shape} and the "
                    f"{encoding} encoding, give it shape {(*W.shape, *last)}."
                )
        return cls(np.dstack([A, C, B, W]).transpose(1, 2, 0).copy(), *kind)

    def weights(self) -> dict[str, Array]:
        """Copies of W, A, C and B."""
        units, dim = self.theta.transpose(2, 0, 1), self.dim
        parts = units[..., -1], units[..., :dim], units[..., dim:-2], units[..., -2]
        return {name: part.copy() for name, part in zip("WACB", parts, strict=True)}

    @property
    def dim(self) -> int:
        return self.theta.shape[0]

    @property
    def width(self) -> int:
        return self.theta.shape[2]

    @property
    def frequency(self) -> float:
        return 2 * math.pi / self.period if self.period else 0.0

    @property
    def inputs(self) -> int:
        """How many inputs follow the clock's features in φ."""
        return self.theta.shape[1] - self.dim - TIME_FEATURES[self.encoding] - 2

    @property
    def packed(self) -> tuple[Array, int, float]:
        """The first arguments of every kernel that takes no inputs."""
        if self.inputs:
            raise InputError(NEEDS_INPUTS)
        return self.padded

    @cached_property
    def padded(self) -> tuple[Array, int, float]:
        """Units added as padding have zero weights."""
        padded = aligned_zeros((*self.theta.shape[:2], -(-self.width // LANES) * LANES))
        padded[..., : self.width] = self.theta
        return padded, ACTIVATIONS[self.activation], self.frequency

    def with_weights(self, theta: Array) -> "FieldArrays":
        return replace(self, theta=theta.reshape(self.theta.shape))

    def holding(self, values: Array) -> "FieldArrays":
        """The field with inputs held at these values. It keeps those whose value is NaN."""
        held = np.flatnonzero(~np.isnan(values))
        rows = self.theta.shape[1] - 2 - self.inputs + held
        theta = np.delete(self.theta, rows, axis=1)
        theta[:, -2] += values[held] @ self.theta[:, rows]
        return replace(self, theta=theta)

    def time_features(self, t: Array) -> Array:
        """φ(t), of shape (len(t), k)."""
        if self.encoding == "periodic":
            return np.stack([np.sin(self.frequency * t), np.cos(self.frequency * t)], axis=-1)
        return t[:, None][:, : TIME_FEATURES[self.encoding]]

    def rhs(self, t: Any, x: Any) -> Array:
        """f(t, x) for states of shape (..., d), at one time or one time a state."""
        return pointwise.values(*self.packed, *self._points(t, x)).reshape(np.shape(x))

    def jacobian(self, t: Any, x: Any) -> Array:
        """∂f/∂x, of shape (..., d, d)."""
        found = pointwise.jacobians(*self.packed, *self._points(t, x))
        return found.reshape(*np.shape(x), self.dim)

    def state_scales(self) -> Array:
        """For each state component, a change that the units notice: a scale without units."""
        steepness = np.sqrt(np.mean(self.theta[:, : self.dim] ** 2, axis=(0, 2)))
        scales = np.divide(1.0, steepness, out=np.ones(self.dim), where=steepness > 0)
        return scales if self.spreads is None else np.minimum(scales, self.spreads)

    def _points(self, t: Any, x: Any) -> tuple[Array, Array]:
        states = np.array(x, dtype=np.float64, order="C")
        times = np.empty(states.shape[:-1])
        times[...] = t
        return times.reshape(-1), states.reshape(times.size, self.dim)
