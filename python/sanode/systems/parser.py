"""Equations as text to tape nodes. The text is read token by token, and never run as code."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, NoReturn

from sanode.errors import InputError, suggestion
from sanode.limits import MAX_EQUATION_LENGTH, MAX_EQUATION_NESTING
from sanode.systems.quotients import without_removable_zeros
from sanode.systems.tape import FUNCTIONS, TapeBuilder
from sanode.text import printable

NAME = re.compile(r"[^\W\d]\w*")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{NAME.pattern})|(?P<symbol>\*\*|\S)"
)
# A caret and a typographic minus are what people paste from papers and other languages.
_SPELLINGS = {"^": "**", "−": "-"}
_SUMS = {"+": "add", "-": "sub"}
_PRODUCTS = {"*": "mul", "/": "div"}
_MAX_NUMBER_LENGTH = 400
_EXCERPT_MARGIN = 30

# From the nodes of a call's arguments to the node of its value. It may raise an InputError.
Functions = Mapping[str, Callable[[Sequence[int]], int]]


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


def parse(
    text: str,
    names: Mapping[str, int],
    builder: TapeBuilder,
    where: str,
    functions: Functions | None = None,
) -> int:
    """Add the expression to the tape and return its node. `where` names it in errors.

    `functions` are offered beside the language's own. A name is a function only where it is called.
    """
    if len(text) > MAX_EQUATION_LENGTH:
        raise InputError(
            f"In {where}: it has {len(text)} characters, and the limit is {MAX_EQUATION_LENGTH}. "
            "Shorten it, for example by naming long numbers as parameters."
        )
    return _Parser(text, names, builder, where, functions or {}).whole()


def _example(function: str) -> str:
    return f"{function}(x, 0)" if FUNCTIONS.get(function) == 2 else f"{function}(x)"


class _Parser:
    """Recursive descent with Python's precedence: -x**2 is -(x**2), and ** groups rightwards."""

    def __init__(
        self, text: str, names: Mapping[str, int], builder: TapeBuilder, where: str, own: Functions
    ):
        self.text, self.names, self.builder, self.where = text, names, builder, where
        self.own_functions, self.functions = own, (*FUNCTIONS, *own)
        tokens = [
            _Token(str(match.lastgroup), _SPELLINGS.get(match[0], match[0]), match.start())
            for match in _TOKEN.finditer(text)
        ]
        self.pending = [_Token("end", "", len(text)), *reversed(tokens)]
        self.depth = 0

    def whole(self) -> int:
        node = self.sum()
        if self.pending[-1].kind != "end":
            self.refuse_leftover()
        return node

    def sum(self) -> int:
        node = self.product()
        while self.pending[-1].text in _SUMS:
            sign = self.pending.pop()
            node = self.finite(sign, self.builder.add(_SUMS[sign.text], node, self.product()))
        return node

    def product(self) -> int:
        node = self.factor()
        if self.pending[-1].text not in _PRODUCTS:
            return node
        while self.pending[-1].text in _PRODUCTS:
            sign, right = self.pending.pop(), self.factor()
            if sign.text == "/" and self.builder.constants.get(right) == 0:
                self.fail(sign, "this divides by zero. Check the divisor and its parameters.")
            node = self.finite(sign, self.builder.add(_PRODUCTS[sign.text], node, right))
        return without_removable_zeros(self.builder, node)

    def factor(self) -> int:
        token = self.pending.pop()
        if self.depth > MAX_EQUATION_NESTING:
            self.fail(token, f"it is nested more than {MAX_EQUATION_NESTING} deep. Flatten it.")
        self.depth += 1
        if token.text == "+":
            node = self.factor()
        elif token.text == "-":
            node = self.builder.add("neg", self.factor())
        else:
            node = self.atom(token)
            if self.pending[-1].text == "**":
                sign = self.pending.pop()
                node = self.finite(sign, self.builder.power(node, self.factor()))
        self.depth -= 1
        return node

    def atom(self, token: _Token) -> int:
        if token.kind == "number":
            return self.number(token)
        if token.text == "(":
            node = self.sum()
            self.close(token)
            return node
        if token.kind != "name":
            found = repr(token.text) if token.text else "the end"
            self.fail(token, f"expected a number, a name or '(', but found {found}.")
        called = self.pending[-1].text == "("
        if called and token.text in self.functions:
            return self.finite(token, self.call(token))
        if token.text not in self.names:
            self.refuse_name(token, called)
        return self.names[token.text]

    def call(self, name: _Token) -> int:
        opening, is_own = self.pending.pop(), name.text in self.own_functions
        arguments = [] if is_own and self.pending[-1].text == ")" else [self.sum()]
        while self.pending[-1].text == ",":
            self.pending.pop()
            arguments.append(self.sum())
        self.close(opening)
        if is_own:
            try:
                return self.own_functions[name.text](arguments)
            except InputError as error:
                self.fail(name, str(error))
        if len(arguments) != FUNCTIONS[name.text]:
            count = "two arguments" if FUNCTIONS[name.text] == 2 else "one argument"
            self.fail(
                name,
                f"{name.text} takes {count}, as in {_example(name.text)}, and has "
                f"{len(arguments)}. Write decimals with a point.",
            )
        return self.builder.add(name.text, *arguments)

    def close(self, opening: _Token) -> None:
        if self.pending[-1].kind == "end":
            self.fail(opening, "this '(' is never closed. Add a ')'.")
        if self.pending[-1].text != ")":
            self.refuse_leftover()
        self.pending.pop()

    def number(self, token: _Token) -> int:
        if len(token.text) > _MAX_NUMBER_LENGTH:
            self.fail(token, f"this number has over {_MAX_NUMBER_LENGTH} characters. Round it.")
        mantissa, mark, exponent = token.text.lower().partition("e")
        if not mantissa.strip("0."):
            return self.builder.literal("0")
        if not 0 < float(token.text) < math.inf:
            self.fail(token, "this number is outside the range of float64. Change the units.")
        whole, _, fraction = mantissa.partition(".")
        plain = (whole or "0") + (f".{fraction}" if fraction else "")
        return self.builder.literal(plain + mark + exponent)

    def finite(self, token: _Token, node: int) -> int:
        if not math.isfinite(self.builder.constants.get(node, 0.0)):
            self.fail(
                token, f"{token.text!r} gives no finite real number here. Check its operands."
            )
        return node

    def refuse_name(self, token: _Token, called: bool) -> NoReturn:
        if token.text in self.functions:
            self.fail(token, f"{token.text} needs brackets, as in {_example(token.text)}.")
        kind, known = ("function", self.functions) if called else ("name", tuple(self.names))
        listed = ", ".join(known[:16]) + (", ..." if len(known) > 16 else "")
        shown = token.text[:_EXCERPT_MARGIN]
        cure = "" if called else " Give any other constant in `parameters`."
        self.fail(
            token,
            f"unknown {kind} {shown!r}.{suggestion(shown, known)} Known here: {listed}.{cure}",
        )

    def refuse_leftover(self) -> NoReturn:
        token = self.pending[-1]
        if token.text == ")":
            self.fail(token, "this ')' closes nothing. Remove it, or add a '('.")
        if token.kind != "symbol" or token.text == "(":
            self.fail(token, "an operator is missing here. Write products out, as in 2*x.")
        cures = {
            ",": "Write decimals with a point.",
            "=": "Give only the right-hand side.",
        }
        cure = cures.get(token.text, "The operators are + - * / and **.")
        self.fail(token, f"unexpected {token.text!r}. {cure}")

    def fail(self, token: _Token, problem: str) -> NoReturn:
        flat = re.sub(r"\s", " ", self.text)
        before = printable(flat[max(0, token.position - _EXCERPT_MARGIN) : token.position])
        after = printable(flat[token.position : token.position + _EXCERPT_MARGIN])
        raise InputError(
            f"In {self.where}, at character {token.position + 1}: {problem}\n"
            f"    {before}{after}\n    {' ' * len(before)}^"
        )
