"""The Jacobian of a tape, as another tape."""

from sanode.systems.tape import Tape, TapeBuilder, ancestors


def jacobian_tape(tape: Tape, by: str = "state", count: int | None = None) -> Tape:
    """A tape whose outputs are ∂fᵢ/∂xⱼ row by row, by one reverse sweep for each row.

    The xⱼ are the `count` leaves of the kind `by`; by default, a state for each output. On a kink
    the derivative is the mean of the two sides'.
    """
    count = len(tape.outputs) if count is None else count
    builder = TapeBuilder()
    for node in tape.nodes:
        if node.op == "literal":
            builder.literal(tape.literals[node.a])
        else:
            builder.add(*node)
    varying: set[int] = set()
    for index, node in enumerate(tape.nodes):
        if node.op == by or varying.intersection(node.operands):
            varying.add(index)

    entries: list[int] = []
    for output in tape.outputs:
        row = [builder.literal("0")] * count
        adjoints = {output: builder.literal("1")}
        for index in reversed(ancestors(tape.nodes, [output])):
            node = tape.nodes[index]
            if node.op == by:
                row[node.a] = adjoints[index]
            for side, operand in enumerate(node.operands):
                if operand in varying:
                    term = _times(builder, adjoints[index], _partial(builder, index, side))
                    earlier = adjoints.get(operand)
                    adjoints[operand] = (
                        term if earlier is None else builder.add("add", earlier, term)
                    )
        entries += row
    return builder.finish(entries)


def _times(builder: TapeBuilder, a: int, b: int) -> int:
    if builder.constants.get(a) == 1:
        return b
    return a if builder.constants.get(b) == 1 else builder.add("mul", a, b)


def _partial(builder: TapeBuilder, result: int, side: int) -> int:
    """The derivative of node `result` by its first (side 0) or second operand."""
    op, a, b = builder.nodes[result]
    add, one = builder.add, builder.literal("1")
    match op, side:
        case ("add", _) | ("sub", 0):
            return one
        case ("sub", 1) | ("neg", _):
            return add("neg", one)
        case "mul", _:
            return a if side else b
        case "div", 0:
            return add("div", one, b)
        case "div", 1:
            return add("neg", add("div", result, b))
        case "pow", 0:
            return add("mul", b, add("pow", a, add("sub", b, one)))
        case "pow", 1:
            return add("mul", result, add("log", a))
        case "square", _:
            return add("add", a, a)
        case "sin", _:
            return add("cos", a)
        case "cos", _:
            return add("neg", add("sin", a))
        case "exp", _:
            return result
        case "exprel", _:
            return add("exprel_slope", a)
        case "log", _:
            return add("div", one, a)
        case "sqrt", _:
            return add("div", builder.literal("0.5"), result)
        case "tanh", _:
            return add("sub", one, add("square", result))
        case "tan", _:
            return add("add", one, add("square", result))
        case "atan", _:
            return add("div", one, add("add", one, add("square", a)))
        case "sinh", _:
            return add("cosh", a)
        case "cosh", _:
            return add("sinh", a)
        case "abs", _:
            return add("sign", a)
        case "sign", _:
            return add("mul", builder.literal("0"), result)
        case "min" | "max", _:
            follows_larger = (op == "max") == (side == 0)
            step = add("add" if follows_larger else "sub", one, add("sign", add("sub", a, b)))
            return add("mul", builder.literal("0.5"), step)
    raise AssertionError(f"no derivative is known for {op}")
