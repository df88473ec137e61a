"""`sanode certify`."""

import os
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

import typer

import sanode
from sanode.cli.arguments import options
from sanode.cli.arguments.options import given, option
from sanode.cli.arguments.output_paths import check_output
from sanode.cli.arguments.parsing import assignments, number
from sanode.cli.arguments.subjects import guess_of, held, subject_of
from sanode.cli.terminal import Result, Status
from sanode.errors import InputError


def certify(
    context: typer.Context,
    words: options.SubjectWords,
    parameters: options.Parameters = None,
    forcing_period: options.ForcingPeriod = None,
    at: options.HeldInputs = None,
    state: options.StateGuess = None,
    period: options.PeriodGuess = None,
    target: Annotated[
        str | None, option("SUBJECT", "Also bound the distance to this one's cycle.", "--target")
    ] = None,
    target_parameters: Annotated[
        list[str] | None, option("NAME=VALUE", "A parameter of the target.", "--target-parameter")
    ] = None,
    target_forcing_period: Annotated[
        str | None, option("T", "The target's forcing period.", "--target-forcing-period")
    ] = None,
    basin: Annotated[
        float | None, option("R", "Try for a basin of this radius.", "--basin")
    ] = None,
    equilibrium: Annotated[
        bool, typer.Option("--equilibrium", help="Prove an equilibrium, and not a cycle.")
    ] = False,
    ranges: Annotated[
        list[str] | None,
        option(
            "NAME=LOW,HIGH",
            "Prove it for every value of this parameter or input.",
            "--range",
        ),
    ] = None,
    confidence: Annotated[
        float | None,
        option("LEVEL", "Prove it all over a fitted law's confidence region.", "--confidence"),
    ] = None,
    bounded: Annotated[
        bool, typer.Option("--bounded", help="Prove a region that the solution never leaves.")
    ] = False,
    order: Annotated[int | None, option("N", "The order of the Taylor steps.", "--order")] = None,
    tolerance: Annotated[
        float | None, option("E", "The error aimed at in each step.", "--tolerance")
    ] = None,
    time_limit: options.TimeLimit = None,
    output: Annotated[str | None, options.output("FILE", "Save the certificate as JSON.")] = None,
) -> Result:
    """Prove a cycle or an equilibrium stable, or a solution bounded. Needs Julia.

    A model with no cycle has its equilibrium proved. The exit status is 0 only for a proof of
    stability, or of a bound.
    """
    if output is not None:
        check_output(output, [*words, target or ""])
    spans = _spans(ranges)
    subject, reference = (
        held(subject_of(words, _with_ranged(words, parameters, spans), forcing_period), at),
        None,
    )
    if target is not None:
        reference = subject_of(
            [target], target_parameters, target_forcing_period, prefix="--target-"
        )
    elif target_parameters or target_forcing_period:
        raise InputError("There is no target for these options to describe. Give --target too.")
    shared = given(ranges=spans or None, confidence=confidence, time_limit=time_limit)
    settings = shared | given(order=order, tolerance=tolerance)
    x0, progress = guess_of(subject, state), context.obj.progress
    of_cycles = given(period=period, target=target, order=order, tolerance=tolerance)
    at_rest = partial(
        sanode.certify_equilibrium,
        subject,
        x0,
        basin,
        progress=progress,
        **shared,
    )
    if equilibrium and of_cycles:
        raise InputError(f"--{min(of_cycles)} is for cycles. Leave it or --equilibrium out.")
    if bounded:
        others = of_cycles | given(
            basin=basin, confidence=confidence, equilibrium=equilibrium or None
        )
        if others:
            raise InputError(f"--{min(others)} cannot go with --bounded. Leave one of them out.")
        subject, bounds = _driven(subject, spans)
        proof = sanode.certify_bounded(
            subject, x0, bounds, progress=progress, **given(time_limit=time_limit)
        )
    elif equilibrium:
        proof = at_rest()
    else:
        proof = sanode.certify(subject, x0, period, reference, basin, progress=progress, **settings)
        has_no_cycle = proof.autonomous and proof.reason.startswith("No periodic orbit")
        if has_no_cycle and not isinstance(subject, sanode.System):
            rest = at_rest()
            proof = replace(rest, notes=(*rest.notes, proof.reason))
    text = str(proof)
    if output is not None:
        proof.save(output)
        text += f"\n\nSaved the certificate as {output}."
    # A model that was trained to have a cycle has failed if it only comes to rest.
    may_rest = equilibrium or (not of_cycles and getattr(subject, "strategy", "") == "field")
    is_met = proof.verdict == "bounded" or (proof.verdict == "stable" and (proof.moves or may_rest))
    status = Status.DONE if is_met else Status.MISSED
    return Result(text, proof.to_dict() | {"output": output}, status)


def _spans(texts: list[str] | None) -> dict[str, tuple[float, float]]:
    form, spans = "--range takes NAME=LOW,HIGH, as in mu=0.4,0.6", {}
    for name, text in assignments(texts or [], form).items():
        ends = text.strip("()[] ").replace(":", " ").replace(",", " ").split()
        if len(ends) != 2:
            raise InputError(f"{form}, not {text[:60]!r}.")
        spans[name] = number("--range", ends[0]), number("--range", ends[1])
    return spans


def _with_ranged(
    words: list[str], parameters: list[str] | None, spans: dict[str, tuple[float, float]]
) -> list[str] | None:
    """In equations, a name with a range needs no value of its own."""
    if "=" not in words[0] or os.path.isfile(words[0]):
        return parameters
    own = assignments(parameters or [], "--parameter takes NAME=VALUE, as in mu=0.5")
    middles = [f"{name}={a / 2 + b / 2!r}" for name, (a, b) in spans.items() if name not in own]
    return [*middles, *(parameters or [])]


def _driven(subject: Any, spans: dict[str, tuple[float, float]]) -> tuple[Any, Any]:
    """The subject and the bounds of its inputs. A parameter with a range becomes an input."""
    if not spans:
        return subject, None
    is_system = isinstance(subject, sanode.System)
    if unknown := spans.keys() - set(subject.parameters if is_system else subject.input_names):
        raise InputError(f"--range names {min(unknown)!r}, which is no parameter or input here.")
    if is_system:
        fixed = {name: text for name, text in subject.parameters.items() if name not in spans}
        subject = sanode.System(subject.equations, fixed, inputs=list(spans), start=subject.start)
    else:
        own = subject._inputs
        spans = {name: (own.lower[k], own.upper[k]) for k, name in enumerate(own.names)} | spans
    return subject, list(zip(*spans.values(), strict=True))
