"""Terms plus a network, as a function: a field's right-hand side, or its output map."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sanode.checks import Array
from sanode.fields.kernels.evaluation import Form
from sanode.fields.kernels.pointwise import at_points
from sanode.fields.terms import Terms
from sanode.network.arrays import ACTIVATIONS, FieldArrays
from sanode.network.kernels.lanes import LANES
from sanode.systems.tape import Node, Tape, TapeBuilder


@dataclass(frozen=True, eq=False)
class Map:
    """Value j is Σₖ cₖ·termₖ(z; constants) + Σᵢ outer[j, i] σ(inner[:, i]·(z − origin, 1)).

    The network is an SA-NODE whose components share their inner weights. `theta` holds the rows of
    `inner` and of `outer`, then the coefficients c, then the constants, all in the user's units.
    """

    theta: Array
    size: int
    """The number of values."""
    terms: Terms
    origin: Array
    scale: Array
    """For each argument, a usual distance from its origin."""
    activation: str = "tanh"

    @classmethod
    def zero(cls, size: int, origin: Array, scale: Array, activation: str = "tanh") -> "Map":
        return cls(np.empty(0), size, Terms.none(len(origin)), origin, scale, activation)

    @classmethod
    def of_network(cls, network: FieldArrays) -> "Map":
        """The same function: each component's neurons become part of one layer."""
        dim, rows, _ = network.theta.shape
        inner = np.hstack(list(network.theta[:, :-1]))
        outer = (np.eye(dim)[:, :, None] * network.theta[:, -1]).reshape(dim, -1)
        used = outer.any(axis=0)
        distinct, places = np.unique(inner[:, used], axis=1, return_inverse=True)
        shared = outer[:, used] @ (places.reshape(-1, 1) == np.arange(distinct.shape[1]))
        scale = np.append(network.state_scales(), np.ones(rows - 2 - dim))
        blank = cls.zero(dim, np.zeros(rows - 2), scale, network.activation)
        return blank.with_weights(np.vstack([distinct, shared]).ravel())

    @property
    def arguments(self) -> int:
        return len(self.origin)

    @property
    def layer(self) -> Array:
        rows = self.arguments + 1 + self.size
        count = self.theta.size - len(self.terms) - self.terms.constants
        return self.theta[:count].reshape(rows, count // rows)

    @property
    def inner(self) -> Array:
        return self.layer[: self.arguments + 1]

    @property
    def outer(self) -> Array:
        return self.layer[self.arguments + 1 :]

    @property
    def width(self) -> int:
        return self.layer.shape[1]

    @property
    def coefficients(self) -> Array:
        return self.theta[self.layer.size : self.theta.size - self.terms.constants]

    @property
    def constants(self) -> Array:
        return self.theta[self.theta.size - self.terms.constants :]

    @property
    def is_affine(self) -> bool:
        return not self.width and self.terms.is_affine

    @cached_property
    def form(self) -> Form:
        """The first argument of its kernels."""
        program, layer, (terms, by_argument, by_constant) = (
            self.terms.program,
            self.layer,
            self.terms.slots,
        )
        padded = np.zeros((len(layer), -(-layer.shape[1] // LANES) * LANES))
        padded[:, : layer.shape[1]] = layer
        return (
            program.instructions,
            program.ends,
            np.concatenate([self.constants, program.literals]),
            terms,
            self.coefficients.copy(),
            by_argument,
            by_constant,
            np.array(self.origin, np.float64),
            padded,
            layer.shape[1],
            ACTIVATIONS[self.activation],
        )

    def __call__(self, points: Array) -> Array:
        """The values at points of shape (n, arguments)."""
        return self.evaluated(points)[0]

    def evaluated(
        self, points: Array, leading: int = 0, by_weights: bool = False
    ) -> tuple[Array, Array, Array]:
        """The values, and their derivatives by the `leading` arguments and by the weights."""
        shape = len(points), self.size
        found = (
            np.empty(shape),
            np.empty((*shape, leading)),
            np.empty((*shape, self.theta.size * by_weights)),
        )
        at_points(self.form, np.array(points, np.float64, order="C"), *found)
        return found

    def basis(self, points: Array) -> Array:
        """The value of each output of the terms' tape, at these points."""
        outputs = np.arange(len(self.terms.tape.outputs))
        terms = replace(self.terms, table=np.column_stack([outputs, outputs]))
        alone = Map.zero(len(outputs), self.origin, self.scale)
        return alone.with_terms(terms, np.ones(len(outputs)), self.constants)(points)

    @cached_property
    def tangent(self) -> tuple[Array, Array]:
        """The value and the Jacobian at the origin, which are all there is to an affine map."""
        value, jacobian, _ = self.evaluated(self.origin[None], self.arguments)
        return value[0], jacobian[0]

    def with_weights(self, theta: Array) -> "Map":
        return replace(self, theta=theta)

    def with_terms(
        self, terms: Terms, coefficients: Array, constants: Sequence[float] | Array = ()
    ) -> "Map":
        theta = np.concatenate([self.layer.ravel(), coefficients, constants])
        return replace(self, theta=theta, terms=terms)

    def with_more_terms(self, more: Terms, coefficients: Array | float = 0.0) -> "Map":
        """With these terms too, which have no constants."""
        builder, own = TapeBuilder(), self.terms
        outputs = []
        for tape in (own.tape, more.tape):
            moved = builder.include(tape)
            outputs += [moved[i] for i in tape.outputs]
        table = np.vstack([own.table, more.table + np.array([0, len(own.tape.outputs)])])
        terms = replace(own, tape=builder.finish(outputs), table=table)
        return self.with_terms(
            terms, np.append(self.coefficients, coefficients * np.ones(len(more))), self.constants
        )

    def with_layer(self, inner: Array, outer: Array) -> "Map":
        layer = np.vstack([inner, outer]).ravel()
        return self.with_weights(np.concatenate([layer, self.coefficients, self.constants]))

    def with_neurons(self, inner: Array) -> "Map":
        """The same function, with more neurons whose outer weights are zero."""
        outer = np.pad(self.outer, ((0, 0), (0, inner.shape[1])))
        return self.with_layer(np.hstack([self.inner, inner]), outer)

    def with_more_arguments(self, place: int, scale: Array) -> "Map":
        """The same function, with arguments of this `scale` and no effect from `place` on."""
        builder, places = TapeBuilder(), [place] * len(scale)
        later = range(place, self.arguments)
        leaves = {Node("state", m): builder.add("state", m + len(scale)) for m in later}
        moved = builder.include(self.terms.tape, leaves)
        tape = builder.finish([moved[i] for i in self.terms.tape.outputs])
        theta = np.append(np.insert(self.inner, places, 0.0, axis=0), self.theta[self.inner.size :])
        terms = replace(self.terms, tape=tape, arguments=self.arguments + len(scale))
        origin, scale = np.insert(self.origin, places, 0.0), np.insert(self.scale, places, scale)
        return Map(theta, self.size, terms, origin, scale, self.activation)

    def with_more_states(self, scale: Array) -> "Map":
        """For a right-hand side: with further states of this `scale`, which are still idle."""
        wider = self.with_more_arguments(self.size, scale)
        layer = np.pad(wider.layer, ((0, len(scale)), (0, 0)))
        theta = np.append(layer, wider.theta[wider.layer.size :])
        return replace(wider, size=self.size + len(scale), theta=theta)

    def holding(self, values: Array) -> "Map":
        """With the last arguments held at these values. It keeps those whose value is NaN."""
        values = np.append(np.full(self.arguments - len(values), np.nan), values)
        kept, builder = np.isnan(values), TapeBuilder()
        leaves = {
            Node("state", m): builder.add("state", int(kept[:m].sum()))
            if kept[m]
            else builder.number(value)
            for m, value in enumerate(values.tolist())
        }
        moved = builder.include(self.terms.tape, leaves)
        tape = builder.finish([moved[i] for i in self.terms.tape.outputs])
        inner = self.inner[np.append(kept, True)]
        inner[-1] += (values - self.origin)[~kept] @ self.inner[:-1][~kept]
        theta = np.concatenate([inner.ravel(), self.theta[self.inner.size :]])
        terms = replace(self.terms, tape=tape, arguments=int(kept.sum()))
        return Map(theta, self.size, terms, self.origin[kept], self.scale[kept], self.activation)

    def network(
        self, dim: int, encoding: str = "autonomous", period: float | None = None
    ) -> FieldArrays | None:
        """The network alone, exactly, with `dim` components of which the first have its values."""
        if not self.width:
            return None
        inner = self.inner.copy()
        inner[-1] -= self.origin @ inner[:-1]
        used = [np.flatnonzero(outer) for outer in self.outer]
        theta = np.zeros((dim, len(inner) + 1, max(1, *map(len, used))))
        for j, own in enumerate(used):
            theta[j, :, : len(own)] = np.vstack([inner[:, own], self.outer[j, own]])
        return FieldArrays(theta, self.activation, encoding, period)

    def summed(
        self, builder: TapeBuilder, arguments: Sequence[int], weights: Sequence[int] | None = None
    ) -> list[int | None]:
        """The node of each value's sum of terms, or None if it has none.

        `weights` are nodes for the coefficients and the constants, in place of their numbers.
        """
        numbers = self.theta[self.layer.size :].tolist()
        weights = list(map(builder.number, numbers)) if weights is None else weights
        leaves = {Node("state", m): node for m, node in enumerate(arguments)}
        leaves |= {Node("parameter", k): node for k, node in enumerate(weights[len(self.terms) :])}
        moved, tape = builder.include(self.terms.tape, leaves), self.terms.tape
        sums: list[int | None] = [None] * self.size
        for (j, output), weight in zip(self.terms.table.tolist(), weights, strict=False):
            term, earlier = moved[tape.outputs[output]], sums[j]
            if builder.constants.get(weight) != 1:
                term = (
                    weight if builder.constants.get(term) == 1 else builder.add("mul", weight, term)
                )
            if builder.constants.get(weight) != 0:
                sums[j] = term if earlier is None else builder.add("add", earlier, term)
        return sums

    def tape(self) -> Tape:
        """The terms alone, with their numbers as literals. Its "state" leaves are the arguments."""
        builder = TapeBuilder()
        sums = self.summed(builder, [builder.add("state", m) for m in range(self.arguments)])
        return builder.finish([builder.literal("0") if node is None else node for node in sums])
