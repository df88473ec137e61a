"""The terms of a map: expressions in the language of `System`, and the values that they add to."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from sanode.checks import Array
from sanode.fields.kernels.evaluation import OPERATIONS
from sanode.network.kernels.runge_kutta import Indices
from sanode.systems.derivative import jacobian_tape
from sanode.systems.tape import Tape, TapeBuilder, ancestors

_CODES = {name: code for code, name in enumerate(OPERATIONS)}


@dataclass(frozen=True, eq=False)
class Terms:
    """Row k of the `table` says that coefficient k times output [k, 1] adds to value [k, 0].

    The tape's "state" leaves are the map's `arguments`, and its "parameter" leaves the `constants`.
    """

    tape: Tape
    table: Indices
    arguments: int
    constants: int = 0

    @classmethod
    def none(cls, arguments: int) -> "Terms":
        return cls(Tape((), (), ()), np.empty((0, 2), np.int64), arguments)

    @classmethod
    def affine(cls, origin: Array, pattern: np.ndarray) -> "Terms":
        """Each argument less its `origin`, and then 1, where the rows of the `pattern` are true."""
        builder = TapeBuilder()
        outputs = [shifted(builder, m, centre) for m, centre in enumerate(origin.tolist())]
        tape = builder.finish([*outputs, builder.literal("1")])
        return cls(tape, np.argwhere(pattern).astype(np.int64), len(origin))

    def __len__(self) -> int:
        return len(self.table)

    @cached_property
    def program(self) -> "Program":
        return _compiled(self.tape, self.arguments, self.constants)

    @cached_property
    def slots(self) -> tuple[Indices, Indices, Indices]:
        """Each term's value and slot; then rows of a value, a variable, a slot and a term."""
        values, outputs = self.table.T

        def partials(found: Indices) -> Indices:
            terms, variables = np.nonzero(found[outputs] >= 0)
            slots = found[outputs[terms], variables]
            return np.column_stack([values[terms], variables, slots, terms]).astype(np.int64)

        program = self.program
        own = np.column_stack([values, program.outputs[outputs]]).astype(np.int64)
        return own, partials(program.by_argument), partials(program.by_constant)

    def blocks(self, dim: int) -> Indices:
        """For each state, the span of its diagonal block of ∂f/∂x, whatever the weights."""
        if (known := vars(self).get("_blocks")) is not None and len(known) == dim:
            return known
        states, entries = np.arange(dim), self.slots[1]
        entries = np.sort(entries[entries[:, 1] < dim, :2], axis=1)
        farthest = states.copy()
        np.maximum.at(farthest, entries[:, 0], entries[:, 1])
        edges = np.append(0, np.flatnonzero(np.maximum.accumulate(farthest) == states) + 1)
        own = np.searchsorted(edges, states, side="right")
        found = vars(self)["_blocks"] = np.column_stack([edges[own - 1], edges[own]]).astype(
            np.int64
        )
        return found

    @cached_property
    def is_affine(self) -> bool:
        return bool(self.program.affine[self.table[:, 1]].all())

    def uses(self, *operations: str) -> bool:
        used = ancestors(self.tape.nodes, [self.tape.outputs[k] for k in set(self.table[:, 1])])
        return any(self.tape.nodes[i].op in operations for i in used)


def shifted(builder: TapeBuilder, argument: int, origin: float) -> int:
    """The node of an argument less its origin."""
    leaf = builder.add("state", argument)
    return builder.add("sub", leaf, builder.number(origin)) if origin else leaf


class Program(NamedTuple):
    """A tape and its derivatives as the kernels take them. A slot of −1 is a derivative of zero."""

    instructions: Indices
    ends: tuple[int, int, int]
    """Where the values' and then the arguments' instructions end, and the number of constants."""
    literals: Array
    outputs: Indices
    by_argument: Indices
    by_constant: Indices
    affine: np.ndarray
    """Whether each output is affine in the arguments."""


@lru_cache(256)
def _compiled(tape: Tape, arguments: int, constants: int) -> Program:
    builder, count = TapeBuilder(), len(tape.outputs)
    zero = builder.literal("0")
    roots = []
    for part in (
        tape,
        jacobian_tape(tape, "state", arguments),
        jacobian_tape(tape, "parameter", constants),
    ):
        moved = builder.include(part)
        roots.append(np.array([moved[i] for i in part.outputs], np.int64))
    nodes = builder.nodes
    slots = np.full(len(nodes), -1, np.int64)
    slots[list(builder.constants)] = arguments + constants + np.arange(len(builder.constants))
    varies = np.zeros(len(nodes), bool)
    for i, node in enumerate(nodes):
        varies[i] = node.op == "state" or any(varies[k] for k in node.operands)
        if node.op in ("state", "parameter"):
            slots[i] = node.a + arguments * (node.op == "parameter")
    instructions: list[tuple[int, int, int]] = []
    ends, first = [], arguments + constants + len(builder.constants)
    for part_roots in roots:
        for i in ancestors(nodes, np.unique(part_roots).tolist()):
            if slots[i] < 0:
                operands = nodes[i].operands
                slots[i] = first + len(instructions)
                instructions.append((_CODES[nodes[i].op], slots[operands[0]], slots[operands[-1]]))
        ends.append(len(instructions))
    by_argument, by_constant = (
        roots[1].reshape(count, arguments),
        roots[2].reshape(count, constants),
    )
    return Program(
        np.array(instructions, np.int64).reshape(-1, 3),
        (ends[0], ends[1], constants),
        np.array(list(builder.constants.values())),
        slots[roots[0]],
        np.where(by_argument == zero, -1, slots[by_argument]),
        np.where(by_constant == zero, -1, slots[by_constant]),
        np.asarray(~varies[by_argument].any(axis=1)),
    )
