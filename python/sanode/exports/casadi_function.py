"""The model as saved CasADi functions."""

import json
import math
from pathlib import Path
from typing import Any

from sanode._version import __version__
from sanode.errors import InputError
from sanode.exports.description import Description, Layer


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
    shown = x
    if model.readout is not None:
        shown = x + _layer(casadi, model.readout, casadi.vertcat(x, u, 1))
    slope, outputs = _slope(casadi, model, t, x, u), shown[: len(model.outputs)]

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
        own = _layer(casadi, field, casadi.vertcat(x, *_clock(casadi, model, t, origin), u, 1))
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


def _layer(casadi: Any, layer: Layer, arguments: Any) -> Any:
    count = arguments.numel()
    z = casadi.mtimes(casadi.DM(layer.units[:, :count]), arguments)
    if layer.activation == "relu":
        values = casadi.if_else(z <= 0, 0, z)
    else:
        values = casadi.tanh(z) if layer.activation == "tanh" else 0.5 + 0.5 * casadi.tanh(0.5 * z)
    return casadi.mtimes(casadi.DM(layer.units[:, count:].T), values)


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
