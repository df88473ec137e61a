"""From a field to the certificate of a region that no solution leaves."""

import time
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sanode import checks
from sanode.bridge import session, wire
from sanode.checks import Array
from sanode.data.phrases import listed, quoted
from sanode.dynamics.parts import Parts
from sanode.dynamics.subject import Subject, of_parts, parts_of, start_of
from sanode.errors import InputError, NumericalError
from sanode.progress import Progress, Reporter, reporting
from sanode.proofs.certificate import Certificate, nested_tuples
from sanode.proofs.certification import smooth_field
from sanode.proofs.digests import digest_with_inputs
from sanode.proofs.regions.invariants import InvariantSearch
from sanode.systems.system import System, as_written
from sanode.systems.tape import Tape, TapeBuilder

_NO_POLYNOMIAL = (
    "No polynomial was found whose sublevel set holds x0 and keeps its solutions. That needs "
    "damping: none exists if an energy or a total is conserved, or if an input can drive the state "
    "away. Give narrower bounds on the inputs, or an x0 nearer to the attractor."
)
_UNBOUNDED_TIME = (
    "The field depends on time other than through sines and cosines of it, so no fixed region can "
    "be proved. Make that part an input, and give its bounds."
)


def certify_bounded(
    subject: object,
    x0: ArrayLike | None = None,
    inputs: tuple[ArrayLike, ArrayLike] | None = None,
    *,
    time_limit: float = 300.0,
    progress: Progress = False,
) -> Certificate:
    """Prove that the solution from `x0` stays in the box `region` for ever, whatever the inputs do.

    `inputs` is (lower, upper), by default a model's range in training. Any signal between the two
    is allowed, however it jumps. `x0` is by default the start of a model or a built-in system.

    The proof is a set S = {V ≤ 1} within a box, for a polynomial V. S holds x0 and lies in
    `region`. For every input, ∇V·f < 0 wherever V = 1, and f points inward wherever S meets the
    box's faces. So no solution leaves S. A proof that fails gives "undecided" and the reason.
    """
    parts = parts_of(subject)
    lower, upper = _input_bounds(subject, parts.input_names, inputs)
    field, waves = _without_time(parts)
    given = start_of(subject) if x0 is None else x0
    if given is None:
        raise InputError("Give x0, the state to start from: this field has no default start.")
    start = replace(field, names=parts.names).state("x0", given)
    limit = checks.positive("time_limit", time_limit)

    with reporting(progress) as report:
        julia_version = str(session.call("describe", {}, report)["version"])
        box = np.append(lower, -np.ones(waves)), np.append(upper, np.ones(waves))
        reply = _prove(field, start, *box, time.monotonic() + limit, report)
    return Certificate(
        kind="region",
        verdict=reply["verdict"],
        reason=reply["reason"],
        names=parts.names,
        autonomous=not waves,
        digest=digest_with_inputs(subject),
        system=as_written(subject) if isinstance(subject, System) else None,
        settings={
            "x0": start.tolist(),
            "inputs": [lower.tolist(), upper.tolist()] if parts.input_names else None,
            "time_limit": limit,
        },
        julia_version=julia_version,
        input_names=parts.input_names,
        region=nested_tuples(reply["region"]) if "region" in reply else None,
        sublevel_set=reply.get("sublevel_set"),
    )


def _prove(
    field: Subject, start: Array, lower: Array, upper: Array, deadline: float, report: Reporter
) -> wire.Message:
    report("Searching for a region", None)
    # One float wider, so that it holds the decimals that the numbers stand for.
    request = field.message() | {
        "states": len(start),
        "lower": np.nextafter(np.append(start, lower), -np.inf),
        "upper": np.nextafter(np.append(start, upper), np.inf),
    }
    search, own = InvariantSearch(field, start, lower, upper, deadline), slice(len(start))
    try:
        for attempt, found in enumerate(search, start=1):
            report(f"Proving that no solution leaves a region: attempt {attempt}", None)
            left = {"time_limit": deadline - time.monotonic()}
            reply = session.call("invariant_set", request | found.message("set") | left, report)
            if "region" in reply:
                record = {
                    "centre": found.centre[own].tolist(),
                    "extent": found.axes.diagonal()[own].tolist(),
                    "exponents": found.exponents[:, own].tolist(),
                    "coefficients": found.coefficients.tolist(),
                }
                reason = "The solution from x0 exists for ever, and never leaves the region."
                return reply | {"reason": reason, "sublevel_set": record}
            if "obstacle" not in reply:
                return reply
            search.obstacles.append(reply["obstacle"])
    except NumericalError as error:
        return {"verdict": "undecided", "reason": str(error)}
    is_late = time.monotonic() > deadline
    reason = "Time ran out. Raise time_limit." if is_late else _NO_POLYNOMIAL
    return {"verdict": "undecided", "reason": reason}


def _input_bounds(subject: Any, names: tuple[str, ...], inputs: object) -> tuple[Array, Array]:
    if not names:
        if inputs is not None:
            raise InputError("This field has no inputs to bound. Leave inputs out.")
        return np.empty(0), np.empty(0)
    form = f"(lower, upper), each with a number for {listed(map(quoted, names))}"
    if inputs is None:
        if not hasattr(subject, "_inputs"):
            raise InputError(f"This field has inputs. Give their bounds as inputs={form}.")
        inputs = subject._inputs.lower, subject._inputs.upper
    bounds = checks.finite_array("inputs", inputs)
    if bounds.shape not in ((2,), (2, len(names))):
        raise InputError(f"inputs has shape {bounds.shape}. Give {form}.")
    lower, upper = np.broadcast_to(bounds.reshape(2, -1), (2, len(names)))
    if (lower > upper).any():
        name = quoted(names[int(np.argmax(lower > upper))])
        raise InputError(f"inputs is (lower, upper), but the lower {name} is above the upper.")
    return lower, upper


def _without_time(parts: Parts) -> tuple[Subject, int]:
    """The field with its inputs as states, and how many more stand for a wave in time."""
    first, waves, tape, network = len(parts.names) + len(parts.input_names), 0, None, parts.network
    if network is not None and network.encoding == "linear":
        raise InputError(_UNBOUNDED_TIME)
    if network is not None and network.encoding == "periodic":
        # Its sine and cosine go from before the inputs to after them.
        waves, theta, between = 2, network.theta.copy(), slice(network.dim, -2)
        theta[:, between] = np.roll(theta[:, between], -waves, axis=1)
        network = replace(network, theta=theta, encoding="autonomous", period=None)
    if parts.tape is not None:
        tape, more = _with_waves_as_states(parts.tape, first + waves)
        waves += more
    names = [*parts.input_names, *(f"wave {k + 1}" for k in range(waves))]
    whole = Parts(tape, network, parts.names).extended(names)
    return smooth_field(of_parts(whole.tape, whole.network, whole.names), "The field"), waves


def _with_waves_as_states(tape: Tape, first: int) -> tuple[Tape, int]:
    """Each sine or cosine of at + b becomes a state, and min and max are written with abs.

    Across a kink a proof knows only that a sign is from −1 to 1, which costs least in that form.
    """
    builder, moved, waves = TapeBuilder(), list[int](), 0
    degrees: list[float] = []  # in time: 0 for a constant, 1 for at + b, and more for all else
    for node in tape.nodes:
        own, operands = [degrees[i] for i in node.operands], [moved[i] for i in node.operands]
        if node.op in ("sin", "cos") and own == [1]:
            moved.append(builder.add("state", first + waves))
            waves += 1
        elif node.op in ("min", "max"):
            gap = builder.add("abs", builder.add("sub", *operands))
            twice = builder.add(
                "add" if node.op == "max" else "sub", builder.add("add", *operands), gap
            )
            moved.append(builder.add("mul", builder.literal("0.5"), twice))
        elif node.op == "literal":
            moved.append(builder.literal(tape.literals[node.a]))
        else:
            moved.append(builder.add(node.op, *operands) if operands else builder.add(*node))
        if node.op in ("add", "sub", "neg") or (node.op == "div" and not own[1]):
            degrees.append(max(own))
        elif node.op == "mul":
            degrees.append(sum(own))
        else:
            degrees.append(1 if node.op == "time" else 2 * (node.op == "state" or any(own)))
    result = builder.finish([moved[i] for i in tape.outputs])
    if any(node.op == "time" for node in result.nodes):
        raise InputError(_UNBOUNDED_TIME)
    return result, waves
