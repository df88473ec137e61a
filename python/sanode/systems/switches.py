"""Where equations can change abruptly after lying flat. julia/src/measure/step_size.jl agrees."""

from dataclasses import replace

from sanode.systems.tape import Node, Tape, ancestors

# From this power on, cos(t)**n is a train of pulses and 1/(1 + x**n) a window.
_STEEP_DEGREE = 16
# The square of anything smaller is the flat part of such a power.
_FLAT_POWER = 1e-3
# How near to zero its first operand must come for an operation to act. A root, a logarithm and a
# kink have no scale of their own.
_WIDTHS = dict.fromkeys(("tanh", "atan", "exp", "exprel", "sinh", "cosh"), 1.0)
_WIDTHS |= dict.fromkeys(("sqrt", "log", "pow", "abs", "sign"), 0.0)


def switch_tape(tape: Tape) -> tuple[Tape, list[float], dict[int, bool]]:
    """A tape whose outputs each set off a pulse, a jump or a kink near zero, and their widths.

    Last come the outputs that mark a kink, each with whether the field jumps there.
    """
    widths: dict[int, float] = {}

    def watch(node: int, width: float) -> None:
        while width == 0 and tape.nodes[node].op == "square":
            node = tape.nodes[node].a  # the same zeros, which it crosses in fewer steps
        if degrees[node]:
            widths[node] = min(width, widths.get(node, width))

    # min and max have their kink where the difference of their operands is zero.
    gaps = tuple(Node("sub", a, b) for op, a, b in tape.nodes if op in ("min", "max"))
    tape = replace(tape, nodes=tape.nodes + gaps)
    degrees, positive = _degrees(tape), _positive_nodes(tape)
    differences = range(len(tape.nodes) - len(gaps), len(tape.nodes))
    for index in differences:
        watch(index, 0.0)
    for index, (op, a, b) in enumerate(tape.nodes):
        if op in _WIDTHS:
            watch(a, _WIDTHS[op])
        if op == "pow":
            watch(index, _FLAT_POWER)
            watch(b, 1.0)
        elif op == "square" and degrees[index] >= _STEEP_DEGREE:
            watch(a, _FLAT_POWER)
        # Any other divisor may pass through a zero that cancels, and is best stepped over.
        elif op == "div" and b in positive:
            watch(b, 0.0)
    needed = ancestors(tape.nodes, list(widths))
    # A step across many turns of a sine would see the switches behind it at random phases.
    for index in needed:
        if tape.nodes[index].op in ("sin", "cos", "tan"):
            watch(index, 1.0)
    nodes = tape.nodes[: max(needed, default=-1) + 1]
    signed = {a for op, a, _ in tape.nodes if op == "sign"}
    kinked = signed | {a for op, a, _ in tape.nodes if op == "abs"} | set(differences)
    kinks = {k: node in signed for k, node in enumerate(widths) if node in kinked}
    levels = replace(tape, nodes=nodes, outputs=tuple(widths), period=-1)
    return levels, list(widths.values()), kinks


def _degrees(tape: Tape) -> list[int]:
    """How many varying factors each node is a product of: 0 for a constant."""
    degrees: list[int] = []
    for node in tape.nodes:
        factors = [degrees[i] for i in node.operands]
        if node.op in ("mul", "square"):
            degrees.append(factors[0] + factors[-1])
        else:
            degrees.append(int(node.op in ("state", "time") or any(factors)))
    return degrees


def _positive_nodes(tape: Tape) -> set[int]:
    """Those whose form keeps them above zero, such as 1 + x**2."""
    positive: set[int] = set()
    unsigned: set[int] = set()
    for index, node in enumerate(tape.nodes):
        operands = set(node.operands)
        if node.op == "pi" or (node.op == "literal" and float(tape.literals[node.a]) > 0):
            positive.add(index)
        elif node.op in ("square", "sqrt", "abs") or (
            node.op in ("add", "mul", "div") and operands <= unsigned
        ):
            unsigned.add(index)
            if operands <= positive or (node.op == "add" and operands & positive):
                positive.add(index)
        if index in positive:
            unsigned.add(index)
    return positive
