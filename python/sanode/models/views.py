"""`model.fields` and `model.readout`: SA-NODEs that agree with a field where the data lie.

Neurons are copied, polynomial terms are expanded, and other terms are met by regression on random
features. Nothing in the library computes with these.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
import scipy

from sanode.checks import Array
from sanode.fields.field import Field
from sanode.fields.maps import Map
from sanode.fields.terms import Terms
from sanode.network.arrays import FieldArrays, linear_units
from sanode.network.expansion import DATA_WITHIN, Polynomial, Units, polynomial_units
from sanode.systems.tape import Tape, TapeBuilder, ancestors

if TYPE_CHECKING:
    from sanode.network.module import SANODE

_HIGHEST_DEGREE = {"tanh": 4, "sigmoid": 4, "relu": 1}
_POINTS, _NEIGHBOURHOOD, _CLOSE_ENOUGH = 3000, 0.1, 1e-7
# Numbers of features, each with their steepest slope, in the order in which they are tried.
_FEATURES = ((32, 1.5), (128, 1.5), (128, 8.0), (400, 2.0), (400, 30.0))


def arrays_of(network: "FieldArrays | SANODE") -> FieldArrays:
    return network if isinstance(network, FieldArrays) else network.arrays()


def same(network: FieldArrays, other: FieldArrays | None) -> bool:
    if other is None or not np.array_equal(network.theta, other.theta):
        return False
    kinds = {(part.activation, part.encoding, part.period) for part in (network, other)}
    return len(kinds) == 1


def width_of(field: Field) -> int:
    """The most neurons that a component has. A linear part counts for those that imitate it."""
    if not isinstance(rate := field.body, Map):
        return rate.width
    linear = np.isin(np.arange(rate.size), rate.terms.table[:, 0]) & rate.terms.is_affine
    neurons = np.count_nonzero(rate.outer, axis=1)
    return int(np.max(neurons + linear_units(rate.activation) * linear))


def network_of(function: Map, dim: int, points: Array, least_width: int = 1) -> FieldArrays:
    """One with `dim` components and no clock. `points` are the data's arguments, a row each."""
    centre = points.mean(axis=0)
    scale = np.abs(points - centre).max(axis=0) / DATA_WITHIN
    scale = np.where(scale > 1e-9 * np.abs(centre), scale, function.scale)
    tape, components = function.tape(), []
    polynomials = _polynomials(tape, centre, scale, _HIGHEST_DEGREE[function.activation])
    for root, outer in zip(tape.outputs, function.outer, strict=True):
        total: Polynomial = {}
        others: dict[tuple[int, ...], list[tuple[float, int]]] = defaultdict(list)
        for factor, node in _summands(tape, polynomials, root):
            if (polynomial := polynomials[node]) is None:
                leaves = (tape.nodes[i] for i in ancestors(tape.nodes, [node]))
                own = tuple(sorted(leaf.a for leaf in leaves if leaf.op == "state"))
                others[own].append((factor, node))
            else:
                total = _sum(total, polynomial, factor)
        units: Units = []
        for own, parts in others.items():
            rest = _map_of(function, tape, parts)
            features, affine = _regression(rest, points, centre, scale, list(own))
            units, total = units + features, _sum(total, affine)
        units += polynomial_units(total, scale, function.activation)
        neurons = [neuron for neuron in np.vstack([function.inner, outer]).T if neuron[-1]]
        components.append(_about_zero(neurons, function.origin) + _about_zero(units, centre))
    theta = np.zeros((dim, function.arguments + 2, max(least_width, *map(len, components))))
    for j, units in enumerate(components):
        theta[j, :, : len(units)] = np.reshape(units, (-1, theta.shape[1])).T
    return FieldArrays(theta, function.activation, "autonomous", None)


def readout_of(output: Map, dim: int, points: Array) -> FieldArrays:
    """The g for which the output map is the first components of x + g(x, u)."""
    return network_of(plus_state(output, -1.0), dim, points)


def output_of(readout: FieldArrays, columns: int) -> Map:
    """The first components of x + g(x, u)."""
    whole = Map.of_network(readout)
    return plus_state(replace(whole.with_layer(whole.inner, whole.outer[:columns]), size=columns))


def plus_state(function: Map, factor: float = 1.0) -> Map:
    """With a multiple of argument j added to each value j."""
    terms, builder, values = function.terms, TapeBuilder(), np.arange(function.size)
    moved = builder.include(terms.tape)
    outputs = [moved[i] for i in terms.tape.outputs]
    table = np.vstack([terms.table, np.column_stack([values, len(outputs) + values])])
    tape = builder.finish([*outputs, *(builder.add("state", j) for j in range(function.size))])
    coefficients = np.append(function.coefficients, np.full(function.size, factor))
    more = replace(terms, tape=tape, table=table)
    return function.with_terms(more, coefficients, function.constants)


def _about_zero(units: Units, origin: Array) -> Units:
    return [np.r_[unit[:-2], unit[-2] - origin @ unit[:-2], unit[-1]] for unit in units]


def _polynomials(tape: Tape, centre: Array, scale: Array, degree: int) -> list[Polynomial | None]:
    """Each node as a polynomial in (argument − centre)/scale, if it is one of up to this degree."""
    builder = TapeBuilder()
    found: list[Polynomial | None] = []
    for node, moved in zip(tape.nodes, builder.include(tape), strict=True):
        operands = [part for i in node.operands if (part := found[i]) is not None]
        result: Polynomial | None = None
        if moved in builder.constants:
            result = {(): builder.constants[moved]}
        elif node.op == "state":
            result = {(): centre[node.a], (node.a,): scale[node.a]}
        elif len(operands) < len(node.operands):
            pass
        elif node.op in ("add", "sub"):
            result = _sum(operands[0], operands[1], 1 if node.op == "add" else -1)
        elif node.op == "neg":
            result = _sum({}, operands[0], -1)
        elif node.op == "div" and (divisor := _constant(operands[1])):
            result = _sum({}, operands[0], 1 / divisor)
        elif node.op in ("mul", "square"):
            left, right = operands[0], operands[-1]
            if sum(max(map(len, part), default=0) for part in (left, right)) <= degree:
                result = defaultdict(float)
                for one, other in product(left, right):
                    result[tuple(sorted(one + other))] += left[one] * right[other]
        found.append(result)
    return found


def _sum(left: Polynomial, right: Polynomial, factor: float = 1.0) -> Polynomial:
    total = left | {key: left.get(key, 0.0) + factor * value for key, value in right.items()}
    return {monomial: value for monomial, value in total.items() if value}


def _constant(polynomial: Polynomial | None) -> float | None:
    return polynomial[()] if polynomial and set(polynomial) == {()} else None


def _summands(
    tape: Tape, polynomials: list[Polynomial | None], root: int
) -> Iterator[tuple[float, int]]:
    """Factors and nodes that add up to the `root`. A sum is opened unless it is a polynomial."""
    factors: dict[int, float] = defaultdict(float, {root: 1.0})
    for index in reversed(ancestors(tape.nodes, [root])):
        if not (factor := factors[index]):
            continue
        op, a, b = tape.nodes[index]
        if polynomials[index] is not None:
            yield factor, index
        elif op in ("add", "sub"):
            factors[a] += factor
            factors[b] += factor if op == "add" else -factor
        elif op == "neg":
            factors[a] -= factor
        elif op == "mul" and (weight := _constant(polynomials[a])):
            factors[b] += factor * weight
        else:
            yield factor, index


def _map_of(like: Map, tape: Tape, parts: list[tuple[float, int]]) -> Map:
    factors, nodes = zip(*parts, strict=True)
    table = np.column_stack([np.zeros(len(nodes), np.int64), np.arange(len(nodes))])
    terms = Terms(replace(tape, outputs=nodes), table, like.arguments)
    return Map(np.array(factors), 1, terms, like.origin, like.scale, like.activation)


def _regression(
    function: Map, points: Array, centre: Array, scale: Array, own: list[int]
) -> tuple[Units, Polynomial]:
    """Neurons and an affine part for a function of its `own` arguments, at the points and near."""
    rng = np.random.default_rng(0)
    near = points[rng.integers(len(points), size=_POINTS)]
    near = near + scale * rng.normal(size=near.shape) * rng.uniform(0, _NEIGHBOURHOOD, (_POINTS, 1))
    values, usual = function(near)[:, 0], np.nan_to_num(function(points), posinf=0, neginf=0)
    # Near the data there may be a pole, or the end of the domain.
    kept = np.abs(values) <= 2 * np.abs(usual).max()
    y, values = ((near - centre) / scale)[kept][:, own], values[kept]
    if len(y) < 2:
        return [], {}
    plain, trained = np.column_stack([y, np.ones(len(y))]), slice(len(y) // 5, None)
    sigma = {"tanh": np.tanh, "sigmoid": scipy.special.expit, "relu": lambda z: np.maximum(z, 0)}
    tried = []
    for count, steepest in _FEATURES:
        slopes = rng.normal(size=(len(own), count))
        slopes *= steepest * rng.uniform(0.2, 1, count) / np.linalg.norm(slopes, axis=0)
        middles = 1.2 * y[rng.integers(len(y), size=count)]
        middles[::2] = rng.uniform(1.2 * y.min(axis=0), 1.2 * y.max(axis=0), middles[::2].shape)
        inner = np.vstack([slopes, -np.sum(middles * slopes.T, axis=1)])
        design = np.hstack([sigma[function.activation](plain @ inner), plain])
        weights = np.linalg.lstsq(design[trained], values[trained], rcond=1e-10)[0]
        tried.append((math.sqrt(np.mean((design @ weights - values) ** 2)), inner, weights))
        if tried[-1][0] <= _CLOSE_ENOUGH * np.abs(values).max():
            break
    _, inner, weights = min(tried, key=lambda entry: entry[0])
    units = np.zeros((inner.shape[1], len(scale) + 2))
    units[:, own], units[:, -2] = inner[:-1].T / scale[own], inner[-1]
    units[:, -1], affine = weights[: len(units)], weights[len(units) :].tolist()
    return list(units), dict(zip([*((a,) for a in own), ()], affine, strict=True))
