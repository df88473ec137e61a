"""A tape as text of the equations' language, or as LaTeX.

Exact text gives the same real function. Brackets that only order a sum or a product are left out,
so its float64 values can differ in the last digit.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from sanode.systems.tape import Tape, ancestors

SUM, PRODUCT, POWER, ATOM = range(4)
_GREEK = re.compile(
    "alpha|beta|[gG]amma|[dD]elta|epsilon|zeta|eta|[tT]heta|iota|kappa|[lL]ambda|mu|nu|[xX]i|rho"
    "|[sS]igma|tau|[pP]hi|chi|[pP]si|[oO]mega"
)
# Notebooks disagree on escapes inside \text, so these are escapes of math mode.
_ESCAPES = {sign: "\\" + sign for sign in "#$%&_{} "} | {
    "\\": r"\backslash{}",
    "^": r"\wedge{}",
    "~": r"\sim{}",
    "<": r"\lt{}",
    ">": r"\gt{}",
}
_LATEX_FUNCTIONS = {"atan": r"\arctan", "log": r"\ln", "sign": r"\operatorname{sign}"}


def as_text(
    tape: Tape,
    names: Sequence[str],
    parameters: Sequence[str] = (),
    *,
    digits: int | None = None,
    nodes: Sequence[int] | None = None,
) -> list[str]:
    """The text of each output, or of these `nodes`: exact, or with numbers rounded to `digits`."""
    return Printer(tape, names, parameters, digits).write(nodes)


def as_latex(
    tape: Tape,
    names: Sequence[str],
    parameters: Sequence[str] = (),
    *,
    digits: int | None = None,
    nodes: Sequence[int] | None = None,
) -> list[str]:
    """As `as_text`, for LaTeX's math mode. Any name is safe."""
    escaped = ([latex_name(name) for name in given] for given in (names, parameters))
    return _Latex(tape, next(escaped), next(escaped), digits).write(nodes)


def latex_name(name: str) -> str:
    """A letter or a Greek letter's name as a symbol, with digits below it. All else is upright."""
    parts = re.fullmatch(r"([A-Za-z]+)_?([0-9]+)?", name)
    if parts and not name.endswith("_") and (len(parts[1]) == 1 or _GREEK.fullmatch(parts[1])):
        symbol = parts[1] if len(parts[1]) == 1 else "\\" + parts[1]
        # x1 and x_1 are different names, so only the first becomes a subscript.
        if "_" not in name:
            return f"{symbol}_{{{parts[2]}}}" if parts[2] else symbol
    shown = (_ESCAPES.get(sign, sign) if sign.isprintable() else "?" for sign in name)
    return rf"\mathrm{{{''.join(shown)}}}"


class Piece(NamedTuple):
    """Text, how tightly it binds, and a minus that is still to be put before it."""

    text: str
    level: int = ATOM
    negative: bool = False

    @property
    def signed(self) -> str:
        return "-" + self.text if self.negative else self.text


class Printer:
    """Writes the equations' language. Other notations override its parts."""

    pi = "pi"

    def __init__(
        self, tape: Tape, names: Sequence[str], parameters: Sequence[str], digits: int | None
    ) -> None:
        self.tape, self.digits = tape, digits
        self.names = {"state": names, "parameter": parameters}
        self.pieces: dict[int, Piece] = {}
        self.powers: dict[int, tuple[int, int]] = {}  # each node as a base and a whole exponent

    def write(self, roots: Sequence[int] | None) -> list[str]:
        roots = self.tape.outputs if roots is None else roots
        for index in ancestors(self.tape.nodes, roots):
            base, exponent = self.powers[index] = self.as_power(index)
            if exponent > 1:
                piece = self.power(self.pieces[base], Piece(str(exponent)))
            else:
                piece = self.piece(index)
            self.pieces[index] = self.reference(index, piece)
        return [self.pieces[index].signed for index in roots]

    def reference(self, index: int, piece: Piece) -> Piece:
        """How other nodes write this one."""
        return piece

    def as_power(self, index: int) -> tuple[int, int]:
        node = self.tape.nodes[index]
        if node.op in ("square", "mul"):
            (base, n), (other, m) = self.powers[node.a], self.powers[node.operands[-1]]
            if base == other:
                return base, n + m
        return index, 1

    def piece(self, index: int) -> Piece:
        node = self.tape.nodes[index]
        operands = [self.pieces[i] for i in node.operands]
        match node.op:
            case "state" | "parameter":
                return Piece(self.names[node.op][node.a])
            case "time" | "pi":
                return Piece("t" if node.op == "time" else self.pi)
            case "literal":
                text = self.tape.literals[node.a]
                if self.digits is not None:
                    text = f"{float(text):.{self.digits}g}"
                return self.number(re.sub(r"\.0+$", "", text))
            case "add":
                return self.sum(*operands)
            case "sub":
                return self.sum(operands[0], self.negated(operands[1]))
            case "neg":
                return self.negated(*operands)
            case "mul" | "div":
                return self.product(node.op, *operands)
            case "pow":
                return self.power(*operands)
            case "exprel":
                # The parser reads this quotient as exprel again, if it stands by itself.
                rise = self.sum(self.call("exp", operands), Piece("1", negative=True))
                return self.bracketed(self.product("div", rise, operands[0]))
        return self.call(node.op, operands)

    def sum(self, left: Piece, right: Piece) -> Piece:
        sign, rest = ("-", right.signed[1:]) if right.signed[0] == "-" else ("+", right.text)
        return Piece(f"{left.signed} {sign} {rest}", SUM)

    def negated(self, piece: Piece) -> Piece:
        return self.at_least(PRODUCT, piece)._replace(negative=not piece.negative)

    def product(self, op: str, left: Piece, right: Piece) -> Piece:
        if right.text == "1" or (left.text == "1" and op == "mul"):
            unit, other = (right, left) if right.text == "1" else (left, right)
            return self.negated(other) if unit.negative else other
        text = self.times(left, right) if op == "mul" else self.over(left, right)
        return Piece(text, PRODUCT, left.negative != right.negative)

    def at_least(self, level: int, piece: Piece) -> Piece:
        """The piece, in brackets if it binds less tightly. Its sign stays outside."""
        if piece.level >= level:
            return piece
        return self.bracketed(piece._replace(negative=False))._replace(negative=piece.negative)

    def whole(self, piece: Piece) -> str:
        """The piece with its sign, as a base or an exponent."""
        return (
            piece.text if piece.level == ATOM and not piece.negative else self.bracketed(piece)[0]
        )

    def number(self, text: str) -> Piece:
        return Piece(text)

    def bracketed(self, piece: Piece) -> Piece:
        return Piece(f"({piece.signed})")

    def times(self, left: Piece, right: Piece) -> str:
        return f"{self.at_least(PRODUCT, left).text}*{self.at_least(PRODUCT, right).text}"

    def over(self, top: Piece, bottom: Piece) -> str:
        return f"{self.at_least(PRODUCT, top).text}/{self.at_least(POWER, bottom).text}"

    def power(self, base: Piece, exponent: Piece) -> Piece:
        return Piece(f"{self.whole(base)}**{self.whole(exponent)}", POWER)

    def call(self, function: str, arguments: Sequence[Piece]) -> Piece:
        return Piece(f"{function}({', '.join(piece.signed for piece in arguments)})")


class _Latex(Printer):
    pi = r"\pi"

    def number(self, text: str) -> Piece:
        mantissa, _, exponent = text.partition("e")
        if not exponent:
            return Piece(text)
        power = f"10^{{{int(exponent)}}}"
        return Piece(power if mantissa == "1" else rf"{mantissa} \times {power}", PRODUCT)

    def bracketed(self, piece: Piece) -> Piece:
        return Piece(rf"\left({piece.signed}\right)")

    def times(self, left: Piece, right: Piece) -> str:
        first, second = (self.at_least(PRODUCT, piece).text for piece in (left, right))
        # Side by side, a number and a fraction would read as a mixed number.
        needs_dot = second[0].isdigit() or second.startswith(r"\frac")
        return first + (r" \cdot " if needs_dot else r" \, ") + second

    def over(self, top: Piece, bottom: Piece) -> str:
        return rf"\frac{{{top.text}}}{{{bottom.text}}}"

    def power(self, base: Piece, exponent: Piece) -> Piece:
        return Piece(f"{self.whole(base)}^{{{exponent.signed}}}", POWER)

    def call(self, function: str, arguments: Sequence[Piece]) -> Piece:
        inside = ", ".join(piece.signed for piece in arguments)
        if function == "abs":
            return Piece(rf"\left|{inside}\right|")
        if function == "sqrt":
            return Piece(rf"\sqrt{{{inside}}}")
        return Piece(_LATEX_FUNCTIONS.get(function, "\\" + function) + rf"\left({inside}\right)")
