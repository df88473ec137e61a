"""A field whose inputs or parameters are still open, and the ways to close them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import TYPE_CHECKING

import numpy as np

from sanode.checks import Array
from sanode.systems.tape import Node, Tape, TapeBuilder

if TYPE_CHECKING:
    from sanode.fields.field import Field
    from sanode.network.arrays import FieldArrays

# Gives the nodes that stand in for some leaves of a tape.
Substitution = Callable[[TapeBuilder], Mapping[Node, int]]


@dataclass(frozen=True, eq=False)
class Parts:
    """Terms plus a network, of which one may be absent. "state" leaves go on with the inputs."""

    tape: Tape | None
    network: "FieldArrays | None"
    names: tuple[str, ...]
    input_names: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, field: "Field", names: Sequence[str], inputs: Sequence[str], parametric: bool = False
    ) -> "Parts":
        """A model's field as it was trained. `parametric` is as for `Field.tape`."""
        tape, network = field.tape(parametric), field.network()
        if tape is None and network is None:
            tape = Tape((Node("literal", 0),), ("0",), (0,) * field.dim)
        if tape is not None and field.period is not None:
            tape = _with_exact_period(tape, field.frequency, field.period)
        return cls(tape, network, tuple(names), tuple(inputs))

    def with_leaves(self, substitution: Substitution) -> "Parts":
        if self.tape is None:
            return self
        builder = TapeBuilder()
        moved = builder.include(self.tape, substitution(builder))
        period = moved[self.tape.period] if self.tape.period >= 0 else -1
        return replace(self, tape=builder.finish([moved[i] for i in self.tape.outputs], period))

    def extended(self, names: Sequence[str]) -> "Parts":
        """With further states that do not move: the inputs, and then any that the tape uses."""
        tape, network, dim, added = self.tape, self.network, len(self.names), len(names)
        if tape is not None:
            builder = TapeBuilder()
            moved = builder.include(tape)
            outputs = [moved[i] for i in tape.outputs] + [builder.literal("0")] * added
            tape = builder.finish(outputs, moved[tape.period] if tape.period >= 0 else -1)
        if network is not None:
            states, clock, inputs, rest = np.split(network.theta, [dim, -2 - network.inputs, -2], 1)
            unused = np.zeros((dim, added - network.inputs, network.width))
            theta = np.concatenate([states, inputs, unused, clock, rest], axis=1)
            network = replace(
                network, theta=np.pad(theta, ((0, added), (0, 0), (0, 0))), spreads=None
            )
        return Parts(tape, network, (*self.names, *names))

    def holding_last(self, values: Array) -> "Parts":
        """The reverse of `extended`, with those states at these values."""
        dim, network = len(self.names) - len(values), self.network
        held = self.with_leaves(
            lambda builder: {
                Node("state", dim + k): builder.number(x) for k, x in enumerate(values)
            }
        ).tape
        if network is not None:
            last = slice(dim, len(self.names))
            theta = np.delete(network.theta[:dim], last, axis=1)
            theta[:, -2] += values @ network.theta[:dim, last]
            network = replace(network, theta=theta)
        return Parts(held and replace(held, outputs=held.outputs[:dim]), network, self.names[:dim])


def _with_exact_period(tape: Tape, frequency: float, period: float) -> Tape:
    """With 2π/period for the rounded frequency, so that it repeats exactly as a network does."""
    builder = TapeBuilder()
    exact, time = builder.literal(f"{Decimal(period):f}"), builder.add("time")
    turn = builder.add("mul", builder.literal("2"), builder.add("pi"))
    phase = builder.add("div", builder.add("mul", turn, time), exact)
    phases = {
        node: phase
        for node in tape.nodes
        if node.op == "mul"
        and tape.nodes[node.b].op == "time"
        and tape.nodes[node.a].op == "literal"
        and float(tape.literals[tape.nodes[node.a].a]) == frequency
    }
    moved = builder.include(tape, phases)
    return builder.finish([moved[i] for i in tape.outputs], exact if phases else -1)
