"""The user's equations, outputs and starts as maps, whose constants are the unknowns."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from sanode.checks import Array
from sanode.errors import InputError
from sanode.fields.field import Field
from sanode.fields.maps import Map
from sanode.fields.terms import Terms
from sanode.systems.parser import Functions, parse
from sanode.systems.tape import Node, Tape, TapeBuilder


class Filling(Protocol):
    """What stands in for an unknown term."""

    @property
    def scales(self) -> Array:
        """The usual size of each of its weights."""

    def node(self, builder: TapeBuilder, arguments: Sequence[int], weights: Sequence[int]) -> int:
        """Its value."""


@dataclass(frozen=True, eq=False)
class Statement:
    """What was asked for, as text whose names have been checked."""

    equations: dict[str, str]
    parameters: dict[str, str]
    inputs: tuple[str, ...]
    columns: dict[str, str]
    """The expression of each column."""
    start: dict[str, str]
    bounds: dict[str, tuple[float, float]]
    """Of each constant that is estimated."""
    per_run: tuple[str, ...]
    unknown_terms: tuple[str, ...]

    @cached_property
    def shared(self) -> tuple[str, ...]:
        return tuple(name for name in self.bounds if name not in self.per_run)

    @cached_property
    def unknown_starts(self) -> tuple[str, ...]:
        return tuple(name for name in self.equations if name not in self.start)

    @cached_property
    def states(self) -> tuple[str, ...]:
        """A constant of each run is a state that stands still. So is each spare one.

        A model has at least as many states as columns.
        """
        own = (*self.equations, *self.per_run)
        return (*own, *(f"spare {k + 1}" for k in range(len(self.columns) - len(own))))

    @cached_property
    def measured(self) -> dict[int, int]:
        """From each column that is a state itself, to that state."""
        texts = enumerate(text.strip() for text in self.columns.values())
        return {j: self.states.index(text) for j, text in texts if text in self.equations}

    @cached_property
    def guesses(self) -> dict[str, float]:
        builder = TapeBuilder()
        nodes = self.constants(builder, {})
        return {name: builder.constants[nodes[name]] for name in self.bounds}

    def constants(self, builder: TapeBuilder, free: Mapping[str, int]) -> dict[str, int]:
        """The node of each parameter. Those that depend on the `free` ones follow them."""
        nodes = {"pi": builder.add("pi")}
        for name, text in self.parameters.items():
            where = f"the parameter {name}"
            nodes[name] = free[name] if name in free else parse(text, nodes, builder, where)
        return nodes


@dataclass(frozen=True, eq=False)
class Mechanism:
    """A statement with its unknown terms filled in.

    Its common unknowns are the shared constants, and then the weights of the `fillings`. Each
    run's own are its constants, and then its unknown starts.
    """

    statement: Statement
    fillings: Mapping[str, Filling] = field(default_factory=dict)

    @cached_property
    def places(self) -> dict[str, slice]:
        """Where each filling's weights are among the common unknowns."""
        sizes = [len(filling.scales) for filling in self.fillings.values()]
        edges = np.cumsum([len(self.statement.shared), *sizes]).tolist()
        return {name: slice(*edges[k : k + 2]) for k, name in enumerate(self.fillings)}

    @cached_property
    def weight_scales(self) -> Array:
        return np.concatenate([np.empty(0), *(f.scales for f in self.fillings.values())])

    @property
    def common(self) -> int:
        return len(self.statement.shared) + len(self.weight_scales)

    @property
    def own(self) -> int:
        return len(self.statement.per_run) + len(self.statement.unknown_starts)

    @cached_property
    def rate(self) -> "Part":
        return self._rate[0]

    @property
    def call_arguments(self) -> dict[str, list["Part"]]:
        """For each unknown term, its arguments at each call, as maps like the `rate`."""
        return self._rate[1]

    @cached_property
    def uses_time(self) -> bool:
        return self.rate.terms.arguments > len(self.statement.states) + len(self.statement.inputs)

    @cached_property
    def output(self) -> "Part | None":
        """None if the columns are the first states."""
        statement, builder = self.statement, TapeBuilder()
        if statement.measured == {j: j for j in range(len(statement.columns))}:
            return None
        variables = (*statement.states, *statement.inputs)
        names = self._names(builder, variables)
        nodes = [
            parse(text, names, builder, f"observe[{column!r}]")
            for column, text in statement.columns.items()
        ]
        return Part.of(builder.finish(nodes), len(variables))

    @cached_property
    def start(self) -> "Part":
        """A run's first state, from its own unknowns, the time and its first inputs."""
        statement, builder = self.statement, TapeBuilder()
        unknown = [f"{name}(0)" for name in statement.unknown_starts]
        variables = (*statement.per_run, *unknown, "t", *statement.inputs)
        names = self._names(builder, variables)
        offered = {name: node for name, node in names.items() if name not in unknown}
        nodes = [
            parse(statement.start[name], offered, builder, f"start[{name!r}]")
            if name in statement.start
            else names.get(f"{name}(0)", names.get(name, builder.literal("0")))
            for name in statement.states
        ]
        return Part.of(builder.finish(nodes), len(variables))

    @cached_property
    def selection(self) -> Array:
        """The derivative of the field's weights by the common unknowns."""
        parts = [part for part in (self.rate, self.output) if part]
        return np.vstack([part.selection(self.common) for part in parts])

    def field(self, common: Array, origin: Array, scale: Array) -> Field:
        """`origin` and `scale` are those of the states, of the time and of the inputs."""
        timeless = [np.delete(part, len(self.statement.states)) for part in (origin, scale)]
        rate = self.rate.map(common, *((origin, scale) if self.uses_time else timeless))
        output = None if self.output is None else self.output.map(common, *timeless)
        return Field(rate, output, "linear" if self.uses_time else "autonomous")

    def _names(self, builder: TapeBuilder, variables: Sequence[str]) -> dict[str, int]:
        statement = self.statement
        leaves = {name: builder.add("state", m) for m, name in enumerate(variables)}
        free = {name: builder.add("parameter", k) for k, name in enumerate(statement.shared)}
        free |= {name: leaves[name] for name in statement.per_run}
        return statement.constants(builder, free) | leaves

    @cached_property
    def _rate(self) -> tuple["Part", dict[str, list["Part"]]]:
        statement = self.statement
        for clock in ((), ("t",)):
            builder, variables = TapeBuilder(), (*statement.states, *clock, *statement.inputs)
            names = {"t": builder.add("time")} | self._names(builder, variables)
            calls: dict[str, list[Sequence[int]]] = {name: [] for name in self.fillings}
            functions: Functions = {
                name: partial(self._call, builder, name, own) for name, own in calls.items()
            }
            nodes = [
                parse(text, names, builder, f"the equation for {name}", functions)
                for name, text in statement.equations.items()
            ]
            nodes += [builder.literal("0")] * (len(statement.states) - len(nodes))
            given = [node for own in calls.values() for call in own for node in call]
            if Node("time") not in builder.finish([*nodes, *given]).nodes:
                break
        arguments = {
            name: [Part.of(builder.finish(call), len(variables)) for call in own]
            for name, own in calls.items()
        }
        return Part.of(builder.finish(nodes), len(variables)), arguments

    def _call(
        self, builder: TapeBuilder, name: str, calls: list[Sequence[int]], arguments: Sequence[int]
    ) -> int:
        if calls and len(arguments) != len(calls[0]):
            raise InputError(
                f"{name} has {len(calls[0])} arguments elsewhere, and {len(arguments)} here. Give "
                "it the same number everywhere, or give another term a number, as in net2."
            )
        calls.append(arguments)
        place = self.places[name]
        weights = [builder.add("parameter", k) for k in range(place.start, place.stop)]
        return self.fillings[name].node(builder, arguments, weights)


@dataclass(frozen=True, eq=False)
class Part:
    """A map with one term for each value, and the common unknowns that are its constants."""

    terms: Terms
    used: list[int]

    @classmethod
    def of(cls, tape: Tape, arguments: int) -> "Part":
        used, builder = sorted(n.a for n in tape.nodes if n.op == "parameter"), TapeBuilder()
        leaves = {Node("parameter", k): builder.add("parameter", i) for i, k in enumerate(used)}
        moved, values = builder.include(tape, leaves), np.arange(len(tape.outputs))
        tape = builder.finish([moved[i] for i in tape.outputs])
        return cls(Terms(tape, np.column_stack([values, values]), arguments, len(used)), used)

    def map(self, common: Array, origin: Array | None = None, scale: Array | None = None) -> Map:
        size, arguments = len(self.terms), self.terms.arguments
        origin = np.zeros(arguments) if origin is None else origin
        scale = np.ones(arguments) if scale is None else scale
        return Map(np.append(np.ones(size), common[self.used]), size, self.terms, origin, scale)

    def selection(self, common: int) -> Array:
        return np.vstack([np.zeros((len(self.terms), common)), np.eye(common)[self.used]])

    def reads(self, argument: int) -> bool:
        return Node("state", argument) in self.terms.tape.nodes


UNBOUNDED = (-math.inf, math.inf)
