"""`sanode certify`."""

from dataclasses import replace
from functools import partial
from typing import Annotated

import typer

import sanode
from sanode.cli.arguments import options
from sanode.cli.arguments.options import given, option
from sanode.cli.arguments.output_paths import check_output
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
    order: Annotated[int | None, option("N", "The order of the Taylor steps.", "--order")] = None,
    tolerance: Annotated[
        float | None, option("E", "The error aimed at in each step.", "--tolerance")
    ] = None,
    time_limit: options.TimeLimit = None,
    output: Annotated[str | None, options.output("FILE", "Save the certificate as JSON.")] = None,
) -> Result:
    """Prove a cycle or an equilibrium stable or unstable. Needs Julia.

    A model with no cycle has its equilibrium proved. The exit status is 0 only for a proof of
    stability.
    """
    if output is not None:
        check_output(output, [*words, target or ""])
    subject, reference = held(subject_of(words, parameters, forcing_period), at), None
    if target is not None:
        reference = subject_of(
            [target], target_parameters, target_forcing_period, prefix="--target-"
        )
    elif target_parameters or target_forcing_period:
        raise InputError("There is no target for these options to describe. Give --target too.")
    settings = given(order=order, tolerance=tolerance, time_limit=time_limit)
    x0, progress = guess_of(subject, state), context.obj.progress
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
