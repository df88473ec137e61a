"""The values of a map, and their derivatives by the state and by the weights.

A `form` is `Map.form`. Its `work` holds, for each stage of a step, the slots of the tape (the
arguments, the constants, then one for each instruction), the neurons' values, and the map's.
"""

import math
from typing import Any

import numpy as np

from sanode.checks import Array
from sanode.fields.kernels.buffers import add, clear, get, put, zeros
from sanode.network.kernels.activations import TANH, activate, slope
from sanode.network.kernels.compiling import borrowing, called, inlined
from sanode.network.kernels.lanes import LANES, if_less, load, muladd, spread, total
from sanode.network.kernels.runge_kutta import Indices

Form = tuple[Any, ...]
Work = tuple[Array, Array, Array]

OPERATIONS = (
    *("mul", "add", "sub", "div", "square", "neg", "tanh"),
    *("sin", "cos", "exp", "log", "sqrt", "abs", "sign", "min", "max"),
    *("pow", "tan", "atan", "sinh", "cosh", "exprel", "exprel_slope"),
)
_MUL, _ADD, _SUB, _DIV, _SQUARE, _NEG, _TANH = range(7)
_SIN, _COS, _EXP, _LOG, _SQRT, _ABS, _SIGN, _MIN, _MAX = range(7, 16)
_POW, _TAN, _ATAN, _SINH, _COSH, _EXPREL = range(16, 22)


@inlined
def work_for(form: Form, stages: int) -> Work:
    program, _, constants, _, _, _, _, origin, layer, width, _ = form
    slots = zeros(stages, origin.size + constants.size + len(program))
    for stage in range(stages):
        for k in range(constants.size):
            put(slots, stage * slots.shape[1] + origin.size + k, spread(constants[k]))
    return slots, zeros(stages, width), zeros(stages, len(layer) - origin.size - 1)


@called
def _function(operation: int, a: float, b: float) -> float:
    if operation == _SIN:
        return math.sin(a)
    if operation == _COS:
        return math.cos(a)
    if operation == _EXP:
        return math.exp(a)
    if operation == _LOG:
        return np.log(a)
    if operation == _SQRT:
        return np.sqrt(a)
    if operation == _ABS:
        return abs(a)
    if operation == _SIGN:
        return np.sign(a)
    if operation == _MIN:
        return np.minimum(a, b)
    if operation == _MAX:
        return np.maximum(a, b)
    if operation == _POW:
        return a + b if math.isnan(a + b) else a**b
    if operation == _TAN:
        return math.tan(a)
    if operation == _ATAN:
        return math.atan(a)
    if operation == _SINH:
        return math.sinh(a)
    if operation == _COSH:
        return math.cosh(a)
    if operation == _EXPREL:
        return math.expm1(a) / a if a != 0.0 else 1.0
    if abs(a) < 1e-3:
        return 1 / 2 + a * (1 / 3 + a * (1 / 8 + a / 30))
    return (math.exp(a) - math.expm1(a) / a) / a


@called
def _run(program: Indices, first: int, last: int, slots: Array, stage: int, lanes: int) -> None:
    base, results = stage * slots.shape[1], slots.shape[1] - len(program)
    for i in range(first, last):
        operation = program[i, 0]
        a, b = get(slots, base + program[i, 1]), get(slots, base + program[i, 2])
        if operation == _MUL:
            put(slots, base + results + i, a * b)
        elif operation == _ADD:
            put(slots, base + results + i, a + b)
        elif operation == _SUB:
            put(slots, base + results + i, a - b)
        elif operation == _DIV:
            put(slots, base + results + i, a / b)
        elif operation == _SQUARE:
            put(slots, base + results + i, a * a)
        elif operation == _NEG:
            put(slots, base + results + i, a * -1.0)
        elif operation == _TANH:
            put(slots, base + results + i, activate(TANH, a))
        else:
            for lane in range(lanes):
                left, right = slots[stage, program[i, 1], lane], slots[stage, program[i, 2], lane]
                slots[stage, results + i, lane] = _function(operation, left, right)


@borrowing
def _finite(vector: Any) -> Any:
    """A slope that does not exist, as of √x at 0, counts as none."""
    return if_less(vector * 0.0, 1.0, vector, 0.0)


@called
def evaluate(form: Form, work: Work, stage: int, lanes: int) -> None:
    """The values at the arguments in this stage's slots, for the first `lanes`.

    With `lanes` = 0 it is for the first lane alone, and its vectors run over the neurons instead.
    That is faster, but no derivative by the weights can follow.
    """
    program, ends, _, terms, coefficients, _, _, origin, layer, width, activation = form
    slots, neurons, values = work
    base, size, count = stage * slots.shape[1], origin.size, values.shape[1]
    _run(program, 0, ends[0], slots, stage, max(lanes, 1))
    for j in range(count):
        put(values, stage * count + j, spread(0.0))
    running = spread(0.0)
    for k in range(coefficients.size):
        # A value's terms mostly follow each other, and their sum then stays in a register.
        running = muladd(get(slots, base + terms[k, 1]), coefficients[k], running)
        if k + 1 == coefficients.size or terms[k + 1, 0] != terms[k, 0]:
            add(values, stage * count + terms[k, 0], running, 1.0)
            running = spread(0.0)
    padded = layer.shape[1]
    for i in range(0, padded if lanes == 0 else 0, LANES):
        z = load(layer, size * padded + i)
        for m in range(size):
            z = muladd(load(layer, m * padded + i), slots[stage, m, 0] - origin[m], z)
        z = activate(activation, z)
        put(neurons, stage * width + i // LANES, z)
        for j in range(count):
            values[stage, j, 0] += total(z * load(layer, (size + 1 + j) * padded + i))
    if lanes == 0 or width == 0:
        return
    for i in range(width):
        put(neurons, stage * width + i, spread(layer[size, i]))
    for m in range(size):
        argument = get(slots, base + m) - origin[m]
        for i in range(width):
            add(neurons, stage * width + i, argument, layer[m, i])
    for i in range(stage * width, (stage + 1) * width):
        put(neurons, i, activate(activation, get(neurons, i)))
    for j in range(count):
        running = get(values, stage * count + j)
        for i in range(width):
            running = muladd(get(neurons, stage * width + i), layer[size + 1 + j, i], running)
        put(values, stage * count + j, running)


@called
def differentiate(form: Form, work: Work, stage: int, lanes: int, jacobian: Array) -> None:
    """jacobian[j, m] = ∂(value j)/∂(argument m), at a stage that has been evaluated."""
    program, ends, _, _, coefficients, by_argument, _, origin, layer, width, activation = form
    slots, neurons, _ = work
    base, (count, dim) = stage * slots.shape[1], jacobian.shape[:2]
    _run(program, ends[0], ends[1], slots, stage, max(lanes, 1))
    clear(jacobian)
    for q in range(len(by_argument)):
        if by_argument[q, 1] < dim:
            entry, partial = by_argument[q, 0] * dim + by_argument[q, 1], base + by_argument[q, 2]
            add(jacobian, entry, _finite(get(slots, partial)), coefficients[by_argument[q, 3]])
    padded = layer.shape[1]
    for j in range(count if lanes == 0 and width else 0):
        row, used = origin.size + 1 + j, False
        for i in range(width):
            used |= layer[row, i] != 0.0
        for m in range(dim if used else 0):
            running = spread(0.0)
            for i in range(0, padded, LANES):
                by_z = slope(activation, get(neurons, stage * width + i // LANES))
                by_z = by_z * load(layer, row * padded + i)
                running = muladd(by_z, load(layer, m * padded + i), running)
            jacobian[j, m, 0] += total(running)
    for i in range(width if lanes else 0):
        steepness = slope(activation, get(neurons, stage * width + i))
        for j in range(count):
            outer = layer[origin.size + 1 + j, i]
            by_z = steepness * outer
            # In the paper's network each neuron feeds one component.
            for m in range(dim if outer != 0.0 else 0):
                add(jacobian, j * dim + m, by_z, layer[m, i])


@called
def add_by_weights(
    form: Form,
    work: Work,
    stage: int,
    lanes: int,
    left: Array,
    reach: Indices,
    rows: Array,
    first: int,
    scratch: Array,
) -> None:
    """rows[a, first + p] += Σⱼ left[stage, a, j]·∂(value j)/∂θₚ, after `differentiate`.

    Only the rows a from reach[j, 0] up to reach[j, 1] have an entry j in `left`.
    """
    program, ends, _, terms, coefficients, _, by_constant, origin, layer, width, activation = form
    slots, neurons, values = work
    base, size, count = stage * slots.shape[1], origin.size, values.shape[1]
    columns, own = rows.shape[1], stage * left.shape[1]
    for a in range(len(rows) if width else 0):
        start = a * columns + first
        for i in range(width):
            put(scratch, i, spread(0.0))
        for j in range(count):
            factor = get(left, own + a * count + j)
            for i in range(width):
                add(
                    rows,
                    start + (size + 1 + j) * width + i,
                    factor,
                    get(neurons, stage * width + i),
                )
                add(scratch, i, factor, layer[size + 1 + j, i])
        for i in range(width):
            by_z = get(scratch, i) * slope(activation, get(neurons, stage * width + i))
            put(scratch, i, by_z)
            add(rows, start + size * width + i, by_z, 1.0)
        for m in range(size):
            argument = get(slots, base + m) - origin[m]
            for i in range(width):
                add(rows, start + m * width + i, argument, get(scratch, i))
    first += len(layer) * width
    for k in range(coefficients.size):
        j, value = terms[k, 0], get(slots, base + terms[k, 1])
        for a in range(reach[j, 0], reach[j, 1]):
            add(rows, a * columns + first + k, get(left, own + a * count + j), value)
    first += coefficients.size
    _run(program, ends[1], len(program), slots, stage, lanes)
    for q in range(len(by_constant)):
        j, column = by_constant[q, 0], first + by_constant[q, 1]
        value = _finite(get(slots, base + by_constant[q, 2])) * coefficients[by_constant[q, 3]]
        for a in range(reach[j, 0], reach[j, 1]):
            add(rows, a * columns + column, get(left, own + a * count + j), value)
