"""`sanode orbit`, which measures a cycle, and `sanode certify`, which proves it."""

from dataclasses import replace
from functools import partial
from typing import Annotated, Any

import typer

import sanode
from sanode.cli import options, values
from sanode.cli.options import given, option
from sanode.cli.subjects import held, subject_of
from sanode.cli.terminal import Result, Status
from sanode.errors import InputError

_HeldInputs = Annotated[
    list[str] | None, option("NAME=VALUE", "Hold a model's input at a value. Repeatable.", "--at")
]


def orbit(
    context: typer.Context,
    words: options.SubjectWords,
    parameters: options.Parameters = None,
    forcing_period: options.ForcingPeriod = None,
    at: _HeldInputs = None,
    state: options.StateGuess = None,
    period: options.PeriodGuess = None,
    backend: options.Backend = "auto",
) -> Result:
    """Measure a periodic orbit and its multipliers.

    The orbit may be stable or not. A model and a built-in system know where to look; equations
    need --from.
    """
    subject = held(subject_of(words, parameters, forcing_period), at)
    x0 = _guess(subject, state)
    found = sanode.find_orbit(subject, x0, period, backend, progress=context.obj.progress)
    return Result(str(found), found.to_dict())


def certify(
    context: typer.Context,
    words: options.SubjectWords,
    parameters: options.Parameters = None,
    forcing_period: options.ForcingPeriod = None,
    at: _HeldInputs = None,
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
    order: Annotated[int | None, option("N", "The order of the Taylor steps.", "--order")] = None,
    tolerance: Annotated[
        float | None, option("E", "The error aimed at in each step.", "--tolerance")
    ] = None,
    time_limit: Annotated[
        float | None, option("SECONDS", "Then return what is proved so far.", "--time-limit")
    ] = None,
    output: Annotated[
        str | None, option("FILE", "Save the certificate as JSON.", "-o", "--output")
    ] = None,
) -> Result:
    """Prove a cycle or an equilibrium stable or unstable. Needs Julia.

    A model with no cycle has its equilibrium proved. The exit status is 0 only for a proof of
    stability.
    """
    if output is not None:
        values.check_output(output, [*words, target or ""])
    subject, reference = held(subject_of(words, parameters, forcing_period), at), None
    if target is not None:
        reference = subject_of(
            [target], target_parameters, target_forcing_period, prefix="--target-"
        )
    elif target_parameters or target_forcing_period:
        raise InputError("There is no target for these options to describe. Give --target too.")
    settings = given(order=order, tolerance=tolerance, time_limit=time_limit)
    x0, progress = _guess(subject, state), context.obj.progress
    of_cycles = given(period=period, target=target, order=order, tolerance=tolerance)
    at_rest = partial(
        sanode.certify_equilibrium,
        subject,
        x0,
        basin,
        progress=progress,
        **given(time_limit=time_limit),
    )
    if equilibrium and of_cycles:
        raise InputError(f"--{min(of_cycles)} is for cycles. Leave it or --equilibrium out.")
    if equilibrium:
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
    is_met = proof.verdict == "stable" and (proof.moves or may_rest)
    status = Status.DONE if is_met else Status.MISSED
    return Result(text, proof.to_dict() | {"output": output}, status)


def _guess(subject: Any, state: str | None) -> list[float] | None:
    from sanode.dynamics.subject import resolve

    return None if state is None else values.state(state, resolve(subject).names)
