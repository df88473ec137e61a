"""`sanode orbit`, which measures a cycle, and `sanode certify`, which proves it."""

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
    """Prove a cycle stable or unstable. Needs Julia.

    The exit status is 0 only if the cycle is proved stable.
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
    proof = sanode.certify(subject, x0, period, reference, basin, progress=progress, **settings)
    text = str(proof)
    if output is not None:
        proof.save(output)
        text += f"\n\nSaved the certificate as {output}."
    status = Status.DONE if proof.verdict == "stable" and proof.moves else Status.MISSED
    return Result(text, proof.to_dict() | {"output": output}, status)


def _guess(subject: Any, state: str | None) -> list[float] | None:
    from sanode.dynamics.subject import resolve

    return None if state is None else values.state(state, resolve(subject).names)
