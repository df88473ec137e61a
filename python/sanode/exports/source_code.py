"""A formula's terms as statements of Python or C.

They are written from the tape. Their only names are x, phi, u and our own, never the user's.
"""

import re
import textwrap
from collections import Counter
from collections.abc import Sequence
from itertools import accumulate

from sanode.exports.formula import Formula, nonzero_outputs
from sanode.exports.rendering import WIDTH, number
from sanode.systems.printing import ATOM, PRODUCT, SUM, Piece, Printer
from sanode.systems.tape import Tape, ancestors

# Longer expressions get a variable: a repeated one so that the text cannot grow exponentially, and
# the others to stay within a compiler's limits on nesting.
_LONGEST_REPEATED, _LONGEST_OTHER, _LONGEST_SUM = 40, 200, 1000
_VARIABLE = re.compile(r"\bv\d+\b")
_INDENT = " " * 4


class _Code(Printer):
    """Keeps the brackets that order a sum, since they decide which digits cancel."""

    functions: dict[str, str]
    prefix = ""

    def __init__(self, formula: Formula, tape: Tape) -> None:
        counts = {"x": formula.states, "phi": formula.features, "u": formula.inputs}
        names = [f"{name}[{i}]" for name, count in counts.items() for i in range(count)]
        super().__init__(tape, names, (), None)
        self.roots = nonzero_outputs(tape)
        roots = list(self.roots.values())
        self.uses = Counter(roots)
        self.uses.update(i for k in ancestors(tape.nodes, roots) for i in tape.nodes[k].operands)
        self.variables: dict[str, str] = {}

    def assignments(self) -> tuple[dict[str, str], dict[int, str]]:
        """The variables that are needed, in order, and the text of each output that is not 0."""
        values = dict(zip(self.roots, self.write(list(self.roots.values())), strict=True))
        needed = set(_VARIABLE.findall(" ".join(values.values())))
        for name, text in reversed(self.variables.items()):
            if name in needed:
                needed.update(_VARIABLE.findall(text))
        return {name: text for name, text in self.variables.items() if name in needed}, values

    def reference(self, index: int, piece: Piece) -> Piece:
        longest = _LONGEST_SUM if piece.level == SUM else _LONGEST_OTHER
        if len(piece.text) <= (_LONGEST_REPEATED if self.uses[index] > 1 else longest):
            return piece
        name = f"v{len(self.variables)}"
        self.variables[name] = piece.signed
        return Piece(name)

    def piece(self, index: int) -> Piece:
        node = self.tape.nodes[index]
        if node.op == "exprel":
            return self.call(node.op, [self.pieces[node.a]])
        return super().piece(index)

    def number(self, text: str) -> Piece:
        return Piece(number(float(text)))

    def sum(self, left: Piece, right: Piece) -> Piece:
        return super().sum(left, self.at_least(PRODUCT, right))

    def product(self, op: str, left: Piece, right: Piece) -> Piece:
        if op == "mul" and left.text == "1.0":
            return self.negated(right) if left.negative else right
        return super().product(op, left, right)

    def times(self, left: Piece, right: Piece) -> str:
        return f"{self.at_least(PRODUCT, left).text} * {self.at_least(PRODUCT, right).text}"

    def over(self, top: Piece, bottom: Piece) -> str:
        divisor = self.at_least(PRODUCT + 1, bottom)
        return f"{self.at_least(PRODUCT, top).text} / {divisor.text}"

    def call(self, function: str, arguments: Sequence[Piece]) -> Piece:
        return super().call(self.functions.get(function, self.prefix + function), arguments)


class _Python(_Code):
    pi, prefix = "np.pi", "np."
    functions = {  # noqa: RUF012
        "atan": "np.arctan",
        "min": "np.minimum",
        "max": "np.maximum",
        "exprel": "_exprel",
        "exprel_slope": "_exprel_slope",
    }


class _C(_Code):
    pi = "3.141592653589793"
    functions = {"abs": "fabs", "min": "minimum", "max": "maximum"}  # noqa: RUF012

    def power(self, base: Piece, exponent: Piece) -> Piece:
        is_name = base.level == ATOM and not base.negative and "(" not in base.text
        if is_name and exponent.signed in ("2", "3", "4"):
            return Piece(" * ".join([base.text] * int(exponent.text)), PRODUCT)
        return self.call("pow", [base, exponent])


def python_statements(formula: Formula, tape: Tape, target: str) -> list[str]:
    """They set the entries of the flat array `target` that are not 0."""
    variables, values = _Python(formula, tape).assignments()
    statements = []
    for name, text in (variables | {f"{target}[{k}]": text for k, text in values.items()}).items():
        if len(f"{_INDENT}{name} = {text}") > WIDTH:
            text = f"(\n{_INDENT * 2}{_wrapped(text)}\n{_INDENT})"
        statements.append(f"{name} = {text}")
    return statements


def c_statements(formula: Formula, tape: Tape, target: str) -> list[str]:
    variables, values = _C(formula, tape).assignments()
    declared = [f"const double {name} = {text};" for name, text in variables.items()]
    return [*map(_wrapped, declared), *(_wrapped(f"{target}[{k}] = {values[k]};") for k in values)]


def _wrapped(text: str) -> str:
    """Over several lines if need be, each of which begins with a + or a − outside all brackets."""
    depths = list(accumulate((sign == "(") - (sign == ")") for sign in text))
    breaks = {found.start() for found in re.finditer(" [-+] ", text) if not depths[found.start()]}
    unbroken = "".join("\0" if c == " " and i not in breaks else c for i, c in enumerate(text))
    lines = textwrap.wrap(
        unbroken, WIDTH - 2 * len(_INDENT), break_long_words=False, break_on_hyphens=False
    )
    return f"\n{_INDENT * 2}".join(lines).replace("\0", " ")
