"""Evaluating a tape with NumPy."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from sanode.checks import Array
from sanode.systems.tape import ON_ARRAYS, ON_FLOATS, Tape

_Steps = list[tuple[Callable[..., Any], int, int]]
_Values = Sequence[float] | Array
# A relative change that is small enough to act linearly, and far above rounding.
_NUDGE = 1e-9


class Evaluator:
    """Runs a tape on a list of values: state, time, constants, parameters, then each result."""

    def __init__(self, tape: Tape, dim: int) -> None:
        slots = {-1: -1}
        self._constants: list[float] = []
        for index, (op, a, _) in enumerate(tape.nodes):
            if op in ("literal", "pi"):
                slots[index] = dim + 1 + len(self._constants)
                self._constants.append(math.pi if op == "pi" else float(tape.literals[a]))
            elif op in ("state", "time"):
                slots[index] = a if op == "state" else dim
        first = dim + 1 + len(self._constants)
        leaves = {index: node.a for index, node in enumerate(tape.nodes) if node.op == "parameter"}
        slots |= {index: first + offset for offset, index in enumerate(leaves)}
        self._parameters = list(leaves.values())
        computed = [index for index, node in enumerate(tape.nodes) if node.operands]
        slots |= {index: first + len(leaves) + offset for offset, index in enumerate(computed)}

        def steps(functions: Mapping[str, Callable[..., Any]]) -> _Steps:
            nodes = (tape.nodes[index] for index in computed)
            return [(functions[op], slots[a], slots[b]) for op, a, b in nodes]

        self._on_floats, self._on_arrays = steps(ON_FLOATS), steps(ON_ARRAYS)
        self._outputs = [slots[index] for index in tape.outputs]

    def __call__(self, t: float | Array, x: Array, parameters: _Values = ()) -> Array:
        """The outputs along the last axis. Outside a function's domain they are NaN."""
        if x.ndim == 1 and isinstance(t, float | int):
            try:
                values = self._run(self._on_floats, [*x.tolist(), float(t)], float, parameters)
                return np.array([values[slot] for slot in self._outputs])
            except (ArithmeticError, ValueError):
                pass
        with np.errstate(all="ignore"):
            inputs = [*np.moveaxis(x, -1, 0), np.asarray(t, dtype=np.float64)]
            values = self._run(self._on_arrays, inputs, np.float64, parameters)
        if not self._outputs:
            return np.empty((*np.broadcast_shapes(x.shape[:-1], np.shape(t)), 0))
        outputs = (values[slot] for slot in self._outputs)
        return np.stack(np.broadcast_arrays(x[..., 0], t, *outputs)[2:], axis=-1)

    def jitter(self, t: Array, x: Array) -> Array:
        """A running bound on each output's rounding error at the first of two points.

        It is in units of float64's precision. A value that is the same at both adds nothing.
        """
        if x.ndim == 2:
            try:
                points = np.column_stack([x, t]).tolist()
                return np.array(self._jitter(self._on_floats, points, float))
            except (ArithmeticError, ValueError):
                pass
        with np.errstate(all="ignore"):
            points = [[*np.moveaxis(x[k], -1, 0), np.full(x.shape[1:-1], t[k])] for k in (0, 1)]
            errors = self._jitter(self._on_arrays, points, np.float64)
        return np.stack(np.broadcast_arrays(x[0, ..., 0], *errors)[1:], axis=-1)

    def _jitter(self, steps: _Steps, points: list[list[Any]], number: type) -> list[Any]:
        here, there = (self._run(steps, point, number) for point in points)
        errors = [(a != b) * _NUDGE * abs(a) for a, b in zip(here, there, strict=True)]
        for slot, (function, a, b) in enumerate(steps, start=len(here) - len(steps)):
            if b < 0:
                passed_on = abs(function(here[a] + errors[a]) - here[slot])
            else:
                passed_on = abs(function(here[a] + errors[a], here[b]) - here[slot])
                passed_on += abs(function(here[a], here[b] + errors[b]) - here[slot])
            errors[slot] += (here[slot] != there[slot]) * passed_on
        return [errors[slot] / _NUDGE for slot in self._outputs]

    def _run(
        self, steps: _Steps, values: list[Any], number: type, parameters: _Values = ()
    ) -> list[Any]:
        values += map(number, self._constants)
        if self._parameters:
            values += [number(parameters[k]) for k in self._parameters]
        append = values.append
        for function, a, b in steps:
            append(function(values[a]) if b < 0 else function(values[a], values[b]))
        return values
