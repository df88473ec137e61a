"""A field's right-hand side, or its output map, in the parts that an export writes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sanode.checks import Array
from sanode.errors import InputError
from sanode.fields.maps import Map
from sanode.systems.derivative import jacobian_tape
from sanode.systems.tape import Tape, ancestors


@dataclass(frozen=True, eq=False)
class Formula:
    """terms(z) + Σ outer·σ(inner·(z − origin, 1)), where z is (states, features of time, inputs).

    Each row of `neurons` holds one's inner weights, and then its outer ones.
    """

    terms: Tape
    activation: str
    neurons: Array
    origin: Array
    states: int
    features: int

    @classmethod
    def of(cls, function: Map, states: int, features: int) -> "Formula":
        if not np.isfinite(function.theta).all():
            raise InputError(
                "The model has weights that are not finite. Undo the change to them, or fit again."
            )
        neurons = function.layer.T[function.outer.any(axis=0)]
        return cls(function.tape(), function.activation, neurons, function.origin, states, features)

    @property
    def size(self) -> int:
        return len(self.terms.outputs)

    @property
    def inputs(self) -> int:
        return len(self.origin) - self.states - self.features

    @property
    def has_terms(self) -> bool:
        return bool(nonzero_outputs(self.terms))

    @cached_property
    def partials(self) -> Tape:
        """The terms' derivatives by the states, row by row."""
        tape, count = jacobian_tape(self.terms, "state", len(self.origin)), len(self.origin)
        kept = tuple(node for k, node in enumerate(tape.outputs) if k % count < self.states)
        return Tape(tape.nodes, tape.literals, kept)

    def used_inputs(self) -> list[int]:
        nodes = [self.terms.nodes[i] for i in ancestors(self.terms.nodes, self.terms.outputs)]
        in_terms = {node.a for node in nodes if node.op == "state"}
        first = self.states + self.features
        return [
            i
            for i in range(self.inputs)
            if first + i in in_terms or self.neurons[:, first + i].any()
        ]


def nonzero_outputs(tape: Tape) -> dict[int, int]:
    """The node of each output that is not simply 0."""
    nodes = tape.nodes
    return {
        k: node
        for k, node in enumerate(tape.outputs)
        if nodes[node].op != "literal" or float(tape.literals[nodes[node].a])
    }
