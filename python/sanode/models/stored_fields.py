"""A field in a model file. The kernels trust every index and shape, so all are checked here."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from sanode.checks import Array
from sanode.fields.field import Field
from sanode.fields.kernels.evaluation import OPERATIONS
from sanode.fields.maps import Map
from sanode.fields.terms import Terms
from sanode.network.arrays import TIME_FEATURES, FieldArrays, checked_kind
from sanode.systems.tape import FUNCTIONS, Node, Tape, TapeBuilder

_OPERANDS = dict.fromkeys(set(OPERATIONS) - {"exprel_slope"}, 1) | FUNCTIONS
_OPERANDS |= dict.fromkeys(("add", "sub", "mul", "div", "pow"), 2)
_LITERAL = re.compile(r"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,4})?")
_ARRAYS = ("theta", "origin", "scale")


def field_contents(field: Field, prefix: str) -> tuple[dict[str, Any], dict[str, Array]]:
    """Its description, and its arrays, whose names begin with the `prefix`."""
    description: dict[str, Any] = {
        "activation": field.activation,
        "encoding": field.encoding,
        "period": field.period,
    }
    arrays = field.body.weights() if isinstance(field.body, FieldArrays) else {}
    for name, part in (("rate", field.body), ("output", field.output)):
        if isinstance(part, Map):
            tape = part.terms.tape
            description[name] = {
                "activation": part.activation,
                "size": int(part.size),
                "nodes": [(op, int(a), int(b)) for op, a, b in tape.nodes],
                "literals": tape.literals,
                "terms": [(j, int(tape.outputs[k])) for j, k in part.terms.table.tolist()],
                "constants": int(part.terms.constants),
            }
            arrays |= {f"{name}.{key}": getattr(part, key) for key in _ARRAYS}
    return description, {f"{prefix}.{name}": value for name, value in arrays.items()}


def stored_field(
    description: dict[str, Any], arrays: dict[str, Array], prefix: str, inputs: int
) -> Field:
    """Raises ValueError, KeyError or TypeError if anything is amiss."""
    kind = checked_kind(*(description[key] for key in ("activation", "encoding", "period")))
    body: Map | FieldArrays
    if "rate" in description:
        body = _stored_map(description["rate"], arrays, f"{prefix}.rate")
        if body.arguments != body.size + TIME_FEATURES[kind[1]] + inputs:
            raise ValueError("a field has the wrong number of arguments")
    else:
        W, A, C, B = (arrays[f"{prefix}.{name}"] for name in "WACB")
        body = FieldArrays.from_weights(W, A, C, B, *kind, inputs)
    field = Field(body, None, *kind[1:])
    if "output" not in description:
        return field
    output = _stored_map(description["output"], arrays, f"{prefix}.output")
    if output.arguments != field.dim + inputs:
        raise ValueError("the output map has the wrong number of arguments")
    return replace(field, output=output)


def _stored_map(description: dict[str, Any], arrays: dict[str, Array], prefix: str) -> Map:
    theta, origin, scale = (np.array(arrays[f"{prefix}.{key}"], np.float64) for key in _ARRAYS)
    if theta.ndim != 1 or origin.ndim != 1 or scale.shape != origin.shape:
        raise ValueError(f"the arrays of {prefix} disagree in shape")
    if not (np.isfinite(np.r_[theta, origin, scale]).all() and (scale > 0).all()):
        raise ValueError(f"{prefix} has a number that is not finite, or a scale that is not > 0")
    size = _index(description["size"], math.inf)
    constants = _index(description["constants"], theta.size + 1)
    builder, moved = _nodes(description, {"state": len(origin), "parameter": constants})
    rows = [(_index(j, size), moved[_index(i, len(moved))]) for j, i in description["terms"]]
    outputs = {node: k for k, node in enumerate(dict.fromkeys(node for _, node in rows))}
    table = np.array([(j, outputs[node]) for j, node in rows], np.int64).reshape(-1, 2)
    in_layer = theta.size - len(table) - constants
    if not size or in_layer < 0 or in_layer % (len(origin) + 1 + size):
        raise ValueError(f"{prefix} has the wrong number of weights")
    terms = Terms(builder.finish(list(outputs)), table, len(origin), constants)
    activation, _, _ = checked_kind(description["activation"], "autonomous", None)
    return Map(theta, size, terms, origin, scale, activation)


def _nodes(description: dict[str, Any], leaves: dict[str, int]) -> tuple[TapeBuilder, list[int]]:
    """A builder that holds them, and where each went. `leaves` has the number of each kind."""
    literals = tuple(description["literals"])
    if not all(_LITERAL.fullmatch(text) and math.isfinite(float(text)) for text in literals):
        raise ValueError("a literal is not a finite number")
    leaves, nodes = leaves | {"literal": len(literals)}, []
    for position, (op, a, b) in enumerate(description["nodes"]):
        if op not in (*leaves, "pi", *_OPERANDS):
            raise ValueError(f"there is no operation {op!r}")
        ends = [leaves[op]] if op in leaves else [position] * _OPERANDS.get(op, 0)
        nodes.append(Node(op, *map(_index, (a, b), ends)))
        if nodes[-1] != (op, a, b):
            raise ValueError(f"{op} has too many operands")
    builder = TapeBuilder()
    return builder, builder.include(Tape(tuple(nodes), literals, ()))


def _index(value: Any, end: float) -> int:
    if type(value) is not int or not 0 <= value < end:
        raise ValueError(f"the index {value!r} is out of range")
    return value
