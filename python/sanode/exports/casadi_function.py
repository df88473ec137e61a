"""The model as saved CasADi functions."""

import json
import math
import operator
from pathlib import Path
from typing import Any

from sanode._version import __version__
from sanode.errors import InputError
from sanode.exports.description import Description
from sanode.exports.formula import Formula
from sanode.systems.tape import Tape


def casadi_files(model: Description, about: list[str], path: Path) -> dict[Path, bytes]:
    """f, the outputs, and the facts as JSON. `Function.load` reads the first and stops."""
    try:
        import casadi
    except ImportError:
        raise InputError(
            "A .casadi file needs casadi, which is not installed. Run: pip install 'sanode[casadi]'"
        ) from None

    t = casadi.SX.sym("t")
    x, u = casadi.SX.sym("x", len(model.states)), casadi.SX.sym("u", len(model.inputs))
    slope, outputs = _slope(casadi, model, t, x, u), x[: len(model.outputs)]
    if model.output is not None:
        outputs = _value(casadi, model.output, casadi.vertcat(x, u))

    # Both must live until the end: CasADi takes an object at a used address for one already saved.
    functions = [
        casadi.Function(name, [t, x, u], [casadi.densify(value)], ["t", "x", "u"], [result])
        for name, result, value in (("f", "xdot", slope), ("outputs", "y", outputs))
    ]
    version = casadi.CasadiMeta.version()
    writer = f"Written by CasADi {version}. An older CasADi may not load it."
    facts = _facts(model, [*about, "", writer]) | {"casadi_version": version}
    saved = casadi.StringSerializer()
    for item in (*functions, json.dumps(facts)):
        saved.pack(item)
    # CasADi never reads this far, and whoever cannot load the file can still read its last line.
    return {path: f"{saved.encode()}\n{writer}\n".encode()}


def _slope(casadi: Any, model: Description, t: Any, x: Any, u: Any) -> Any:
    slope = None
    for field, origin in zip(model.fields, model.origins.tolist(), strict=True):
        own = _value(casadi, field, casadi.vertcat(x, *_clock(casadi, model, t, origin), u))
        slope = own if slope is None else casadi.if_else(t >= origin, own, slope)
    if model.span is None:
        return slope
    covered = casadi.logic_and(t >= model.span[0], t <= model.span[1])
    return slope + casadi.if_else(covered, 0, math.nan)


def _clock(casadi: Any, model: Description, t: Any, origin: float) -> list[Any]:
    if model.clock == "periodic":
        phase = model.frequency * (t - origin)
        return [casadi.sin(phase), casadi.cos(phase)]
    if model.clock == "reset":
        turns = casadi.floor((t - origin) / model.period)
        # The quotient may round to the wrong side of a reset.
        turns += (t >= origin + (turns + 1) * model.period) - (t < origin + turns * model.period)
        return [t - (origin + turns * model.period)]
    return [t - origin] * model.features


def _value(casadi: Any, formula: Formula, arguments: Any) -> Any:
    terms = casadi.vertcat(*_terms(casadi, formula.terms, arguments))
    if not formula.neurons.size:
        return terms
    inner, outer = formula.neurons[:, : -formula.size], formula.neurons[:, -formula.size :]
    z = casadi.mtimes(casadi.DM(inner), casadi.vertcat(arguments - casadi.DM(formula.origin), 1))
    if formula.activation == "relu":
        values = casadi.if_else(z <= 0, 0, z)
    elif formula.activation == "tanh":
        values = casadi.tanh(z)
    else:
        values = 0.5 + 0.5 * casadi.tanh(0.5 * z)
    return terms + casadi.mtimes(casadi.DM(outer.T), values)


def _terms(casadi: Any, tape: Tape, arguments: Any) -> list[Any]:
    def or_nan(a: Any, b: Any) -> Any:
        """CasADi's fmin and fmax would hide a NaN."""
        return casadi.if_else(casadi.logic_or(a <= b, a > b), 0, math.nan)

    functions = {
        **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "pow")},
        "div": operator.truediv,
        "square": lambda a: a * a,
        "abs": casadi.fabs,
        "min": lambda a, b: casadi.fmin(a, b) + or_nan(a, b),
        "max": lambda a, b: casadi.fmax(a, b) + or_nan(a, b),
        "exprel": lambda a: _exprel(casadi, a),
    }
    values: list[Any] = []
    for node in tape.nodes:
        if node.op == "state":
            values.append(arguments[node.a])
        elif node.operands:
            function = functions.get(node.op) or getattr(casadi, node.op)
            values.append(function(*(values[i] for i in node.operands)))
        else:
            values.append(casadi.SX(math.pi if node.op == "pi" else float(tape.literals[node.a])))
    return [values[i] for i in tape.outputs]


def _exprel(casadi: Any, z: Any) -> Any:
    """(eᶻ − 1)/z. Both branches stay finite, since a NaN in either would spoil the derivatives."""
    is_small = casadi.fabs(z) < 0.5
    small, large = casadi.if_else(is_small, z, 0), casadi.if_else(is_small, 1, z)
    series = sum(small**k / math.factorial(k + 1) for k in reversed(range(17)))
    return casadi.if_else(is_small, series, casadi.expm1(large) / large)


def _facts(model: Description, about: list[str]) -> dict[str, Any]:
    return {
        "about": about,
        "sanode_version": __version__,
        "time_name": model.time_name,
        "state_names": model.states,
        "output_names": [output.name for output in model.outputs],
        "input_names": [signal.name for signal in model.inputs],
        "output_ranges": [(output.lower, output.upper) for output in model.outputs],
        "input_ranges": [(signal.lower, signal.upper) for signal in model.inputs],
        "between": model.between,
        "dead_times": model.dead_times,
        "start_time": model.start_time,
        "start_state": model.start_state.tolist(),
        "start_inputs": model.start_inputs.tolist(),
        "longest_step": model.longest_step,
    }
