"""What stands in for a term that the user left open: neurons, or a few terms of a law."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from sanode.checks import Array
from sanode.search.terms.term import Term, shapes_in
from sanode.systems.parser import parse
from sanode.systems.tape import TapeBuilder


@dataclass(frozen=True, eq=False)
class Neurons:
    """size·Σ w·tanh(a·(arguments − centre)/scale + b). Each neuron's weights are a, b and w."""

    centre: Array
    scale: Array
    size: float
    width: int

    @property
    def scales(self) -> Array:
        return np.ones(self.width * (len(self.centre) + 2))

    def node(self, builder: TapeBuilder, arguments: Sequence[int], weights: Sequence[int]) -> int:
        add, number = builder.add, builder.number
        inputs = [
            add("mul", add("sub", node, number(centre)), number(1 / scale))
            for node, centre, scale in zip(arguments, self.centre, self.scale, strict=True)
        ]
        neurons = []
        for *inner, bias, outer in np.reshape(weights, (self.width, -1)).tolist():
            products = [add("mul", *pair) for pair in zip(inner, inputs, strict=True)]
            neurons.append(add("mul", outer, add("tanh", _sum(builder, [*products, bias]))))
        return add("mul", number(self.size), _sum(builder, neurons))

    def values(self, points: Array, weights: Array) -> Array:
        own = weights.reshape(self.width, -1)
        inner = (points - self.centre) / self.scale @ own[:, :-2].T + own[:, -2]
        return self.size * np.tanh(inner) @ own[:, -1]


@dataclass(frozen=True, eq=False)
class Formula:
    """Its weights are the coefficients of its `terms`, and then the constants of their shapes."""

    terms: tuple[Term, ...]
    scales: Array

    def node(self, builder: TapeBuilder, arguments: Sequence[int], weights: Sequence[int]) -> int:
        constants, shapes, products = iter(weights[len(self.terms) :]), {}, []
        for shape in shapes_in(self.terms):
            names = dict(zip("xy", (arguments[m] for m in shape.variables), strict=False))
            names |= {name: next(constants) for name in "ab"[: len(shape.constants)]}
            shapes[shape] = parse(shape.text, names, builder, "a term")
        for product, term in zip(weights, self.terms, strict=False):
            for m in dict.fromkeys(term.factors):
                power = builder.power(arguments[m], builder.number(term.factors.count(m)))
                product = builder.add("mul", product, power)
            products.append(
                builder.add("mul", product, shapes[term.shape]) if term.shape else product
            )
        return _sum(builder, products)

    def text(self, arguments: Sequence[str], weights: Array, errors: Array) -> str:
        """With each weight's standard error."""
        given = [text if text.isidentifier() else f"({text})" for text in arguments]
        numbers = [
            f"({value:.4g} ± {error:.2g})" for value, error in zip(weights, errors, strict=True)
        ]
        constants, shapes, parts = iter(numbers[len(self.terms) :]), {}, []
        for shape in shapes_in(self.terms):
            names = dict(zip("xy", (given[m] for m in shape.variables), strict=False))
            names |= {name: next(constants) for name in "ab"[: len(shape.constants)]}
            shapes[shape] = "".join(
                names.get(word, word) for word in re.split(r"(\w+)", shape.text)
            )
        for number, term in zip(numbers, self.terms, strict=False):
            powers = {given[m]: term.factors.count(m) for m in term.factors}
            factors = [text + f"**{power}" * (power > 1) for text, power in powers.items()]
            parts.append(
                "*".join([number, *factors, *([shapes[term.shape]] if term.shape else [])])
            )
        return " + ".join(parts) or "0"


def _sum(builder: TapeBuilder, nodes: Sequence[int]) -> int:
    return reduce(lambda a, b: builder.add("add", a, b), nodes) if nodes else builder.literal("0")
