"""A model's field as equations, in the user's names and units."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sanode.checks import Array
from sanode.data.phrases import listed, quoted
from sanode.errors import InputError
from sanode.fields.field import Field
from sanode.fields.maps import Map
from sanode.systems.parser import NAME
from sanode.systems.printing import as_latex, as_text, latex_name
from sanode.systems.system import RESERVED_NAMES
from sanode.systems.tape import Node, Tape, TapeBuilder
from sanode.text import Row, summary

_DIGITS = 4
# A short law has at most this many equations, of at most this many characters.
_SHORT_TERM = 32
_SHORT_LINES, _SHORT_LENGTH = 6, 90
# Text repeats a part that the tape shares, so it can be exponentially longer. In operations.
_MOST_PRINTED = 10**6
_UNIT = re.compile(r"\s*[(\[].*[)\]]\s*$")


class Variable(NamedTuple):
    """Its name, which need not be safe, and what it is if that is not a column of this name."""

    name: str
    meaning: str = ""


def numbered(count: int, stems: str, meaning: str, others: Sequence[str]) -> list[Variable]:
    """States without names of their own, by the first of the `stems` that the `others` avoid."""
    free = (s for s in stems if not any(re.fullmatch(f"{s}[0-9]+", name) for name in others))
    stem = next(free, stems[0])
    return [Variable(f"{stem}{k + 1}", meaning) for k in range(count)]


class Equations(Mapping[str, str]):
    """From each state's name to the exact text of its rate of change. It prints rounded.

    Without a network, `System(dict(law), inputs=law.inputs)` is the model's field. `outputs` has
    each column's text, if the columns are not the first states. `key` says what a name stands for,
    and `dead_times` by how much an input is delayed before it acts. `coefficients` has those of
    each equation's terms, and `standard_errors` their errors, if the fit gave a covariance.
    """

    def __init__(
        self,
        field: Field,
        states: Sequence[Variable],
        inputs: Sequence[str] = (),
        columns: Sequence[str] = (),
        dead_times: Sequence[float] = (),
        origin: float = 0.0,
        covariance: Array | None = None,
        notes: Sequence[Row] = (),
    ) -> None:
        """The field's clock reads 0 at the time `origin`."""
        own = [*map(Variable, inputs), *map(Variable, columns if field.output else ())]
        variables, dim = [*states, *own], field.dim
        names = _safe_names(variables)
        self._names, self._notes = names[: dim + len(inputs)], tuple(notes)
        self._left = [*names[:dim], *names[len(self._names) :]]
        self._field, self._covariance = field, covariance
        self.inputs = tuple(self._names[dim:])
        self.dead_times = {u: lag for u, lag in zip(self.inputs, dead_times, strict=True) if lag}
        self.key = {
            name: meaning or given
            for name, (given, meaning) in zip(names, variables, strict=True)
            if meaning or name != given
        }
        self._quoted = {name for name, v in zip(names, variables, strict=True) if not v.meaning}
        self._origin = origin

    def __getitem__(self, name: str) -> str:
        return self._exact[0][name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._left[: len(self)])

    def __len__(self) -> int:
        return self._field.dim

    @property
    def outputs(self) -> dict[str, str]:
        return dict(self._exact[1])

    @property
    def coefficients(self) -> dict[str, dict[str, float]]:
        theta = self._field.theta
        return {
            name: {term: float(theta[places].sum()) for term, places in terms.items()}
            for name, terms in self._places.items()
        }

    @property
    def standard_errors(self) -> dict[str, dict[str, float]] | None:
        if (covariance := self._covariance) is None:
            return None

        def error(places: list[int]) -> float:
            variance = covariance[np.ix_(places, places)].sum()
            return math.inf if math.isnan(variance) else math.sqrt(max(variance, 0))

        return {
            name: {term: error(places) for term, places in terms.items()}
            for name, terms in self._places.items()
        }

    def latex(self, digits: int | None = _DIGITS) -> str:
        """An `aligned` environment for math mode. With `digits=None` its numbers are exact."""
        left = [latex_name(name) for name in self._left]
        left[: len(self)] = [rf"{name}'" for name in left[: len(self)]]
        right = self._written(digits, latex=True)
        lines = [f"{name} &= {text}" for name, text in zip(left, right, strict=True)]
        remarks = [f"{label} {text}" for label, text in [*self._legend(), *self._notes]]
        lines += [f"& {latex_name(remark)}" for remark in remarks]
        return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"

    def __str__(self) -> str:
        rows = [*self._rows(), *self._legend(), *self._notes]
        for name, terms in (self.standard_errors or {}).items():
            # A term that is a whole equation of the user's would be repeated for each constant.
            brief = [
                (term.split(" in ")[0] if len(term) > _SHORT_TERM else term, error)
                for term, error in terms.items()
            ]
            if shown := [f"{error:.2g} for {term}" for term, error in brief if error]:
                rows.append((self._label(name), "has standard errors " + ", ".join(shown)))
        return summary(f"Equations, to {_DIGITS} digits", rows)

    __repr__ = __str__

    def _repr_latex_(self) -> str:
        return f"$\\displaystyle {self.latex()}$"

    def _short_lines(self) -> list[str]:
        """Its equations and what their names mean, or nothing if they say little or are long."""
        body = self._field.body
        if not (isinstance(body, Map) and len(body.terms)) or len(self._left) > _SHORT_LINES:
            return []
        if _printed_size(self._sides[0]) > _SHORT_LINES * _SHORT_LENGTH:
            return []
        width = max(len(label) for label, _ in self._rows())
        lines = [f"{label:<{width}} {text}" for label, text in self._rows()]
        if max(map(len, lines)) > _SHORT_LENGTH:
            return []
        legend = "; ".join(f"{name} {text}" for name, text in self._legend())
        return lines + [f"where {legend}"] * bool(legend)

    def _label(self, name: str) -> str:
        return name + "'" * (self._left.index(name) < len(self))

    def _rows(self) -> list[Row]:
        texts = zip(self._left, self._written(_DIGITS), strict=True)
        return [(self._label(name), f"= {text}") for name, text in texts]

    def _legend(self) -> list[Row]:
        """What names stand for. Those of one meaning share a row."""
        groups: dict[tuple[str, float], list[str]] = defaultdict(list)
        for name in dict.fromkeys([*self.key, *self.dead_times]):
            meaning = self.key.get(name, "")
            meaning = quoted(meaning) if meaning and name in self._quoted else meaning
            groups[meaning, self.dead_times.get(name, 0.0)].append(name)
        rows = []
        for (meaning, lag), names in groups.items():
            parts = [meaning] * bool(meaning) + [f"delayed by {lag:.{_DIGITS}g}"] * bool(lag)
            rows.append((listed(names), f"{'are' if names[1:] else 'is'} {', '.join(parts)}"))
        return rows

    @cached_property
    def _exact(self) -> tuple[dict[str, str], dict[str, str]]:
        pairs = list(zip(self._left, self._written(None), strict=True))
        return dict(pairs[: len(self)]), dict(pairs[len(self) :])

    def _written(self, digits: int | None, latex: bool = False) -> list[str]:
        tape, networks = self._sides
        if _printed_size(tape) > _MOST_PRINTED:
            raise InputError("These equations are too long to write out. Export the model instead.")
        texts = (as_latex if latex else as_text)(tape, self._names, digits=digits)
        for k, arguments in enumerate(networks):
            if arguments is not None:
                inside = ", ".join(map(latex_name, arguments) if latex else arguments)
                call = rf"\operatorname{{net}}({inside})" if latex else f"net({inside})"
                texts[k] = call if texts[k] == "0" else f"{texts[k]} + {call}"
        return texts

    def _maps(self, builder: TapeBuilder) -> list[tuple[Map, Sequence[int], list[str]]]:
        """f and h, each with the nodes and the names of its arguments."""
        field, names, scratch = self._field, self._names, TapeBuilder()
        arguments, time = scratch.finish(field.argument_nodes(scratch)), builder.add("time")
        if self._origin:
            time = builder.add("sub", time, builder.number(self._origin))
        moved = builder.include(arguments, {Node("time"): time})
        clock = ["t"] * (len(arguments.outputs) - len(names))
        timed = [*names[: field.dim], *clock, *names[field.dim :]]
        rate = (field.rate, [moved[i] for i in arguments.outputs], timed)
        leaves = [builder.add("state", m) for m in range(len(names))]
        return [rate] if field.output is None else [rate, (field.output, leaves, names)]

    @cached_property
    def _sides(self) -> tuple[Tape, list[list[str] | None]]:
        """The terms of every equation, and the arguments of its network, if it has one."""
        builder, sums = TapeBuilder(), []
        networks: list[list[str] | None] = []
        for part, nodes, names in self._maps(builder):
            sums += part.summed(builder, nodes)
            for outer in part.outer:
                used = np.flatnonzero(part.inner[:-1, outer != 0].any(axis=1))
                networks.append(
                    list(dict.fromkeys(names[m] for m in used)) if outer.any() else None
                )
        zero = builder.literal("0")
        return builder.finish([zero if node is None else node for node in sums]), networks

    @cached_property
    def _places(self) -> dict[str, dict[str, list[int]]]:
        """For each equation, where in the field's weights the numbers that it shows are."""
        self._written(_DIGITS)  # It refuses text that would be too long.
        builder, left = TapeBuilder(), iter(self._left)
        found: dict[str, dict[str, list[int]]] = {name: defaultdict(list) for name in self._left}
        ends = self._field.body.theta.size, self._field.theta.size
        for (part, nodes, _), end in zip(self._maps(builder), ends, strict=False):
            names, terms = [next(left) for _ in range(part.size)], part.terms
            leaves = {Node("state", m): node for m, node in enumerate(nodes)}
            for k, value in enumerate(part.constants.tolist()):
                leaves[Node("parameter", k)] = builder.number(value)
            moved = builder.include(terms.tape, leaves)
            tape = builder.finish([moved[terms.tape.outputs[k]] for k in terms.table[:, 1]])
            texts, constants = as_text(tape, self._names, digits=_DIGITS), end - terms.constants
            for k, (j, output) in enumerate(terms.table.tolist()):
                if not part.coefficients[k]:
                    continue
                found[names[j]][texts[k]].append(constants - len(terms) + k)
                for c in np.flatnonzero(terms.program.by_constant[output] >= 0).tolist():
                    label = f"the {abs(part.constants[c]):.{_DIGITS}g} in {texts[k]}"
                    found[names[j]][label] = [constants + c]
        return found


def _safe_names(variables: Sequence[Variable]) -> list[str]:
    """Distinct names that `System` takes. A user's name that it takes already is kept."""
    taken = {*RESERVED_NAMES, "net"}
    names: list[str | None] = []
    for name, meaning in variables:
        names.append(name if NAME.fullmatch(name) and not (meaning or name in taken) else None)
        taken |= {name} if names[-1] else set()
    safe = []
    for kept, (given, _) in zip(names, variables, strict=True):
        stem = re.sub(r"\W+", "_", _UNIT.sub("", given) or given).strip("_")
        name = stem = stem if NAME.fullmatch(stem) else f"v{stem}"
        count = 1
        while not kept and name in taken:
            name = f"{stem}_{(count := count + 1)}"
        safe.append(kept or name)
        taken.add(safe[-1])
    return safe


def _printed_size(tape: Tape) -> int:
    sizes: list[int] = []
    for node in tape.nodes:
        sizes.append(1 + sum(sizes[i] for i in node.operands))
    return sum(sizes[i] for i in tape.outputs)
