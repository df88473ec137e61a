"""An attempt as a `CycleModel` in the user's units, with its errors measured and reported."""

from dataclasses import asdict

import numpy as np

from sanode.checks import Array
from sanode.data.phrases import listed, quoted
from sanode.fields.field import Field
from sanode.models.coverage import USUAL_REACH, Coverage
from sanode.models.cycle import CycleModel, replay_cycle
from sanode.models.piecewise import distances
from sanode.models.record import Record, thinned
from sanode.models.reports import CycleReport
from sanode.models.views import width_of
from sanode.network.threads import in_order
from sanode.strategies.floquet.attempt import Attempt
from sanode.strategies.floquet.cycle_data import CycleData
from sanode.strategies.floquet.outcome import Outcome
from sanode.strategies.survey import Surveyed


def reported_model(
    given: Surveyed,
    data: CycleData,
    attempt: Attempt,
    outcome: Outcome,
    tolerance: float | None,
    seed: int,
    attempts: int,
    law: Field | None = None,
) -> CycleModel:
    """`law` is the outcome's field in the user's units, if it came from there."""
    frame, orbit = data.frame, outcome.orbit
    field = law or frame.field_out(outcome.field, data.period)
    t, x = data.leading_run
    period = data.period or float(np.ptp(t)) * frame.unit
    if orbit is not None and data.encoding == "autonomous":
        period = orbit.period * frame.unit
    loop = orbit or attempt.reference
    point = frame.states_out(loop.x[0] if loop else x[-1])
    data_cycle = frame.states_out(thinned(x[t >= t[-1] - period / frame.unit * (1 + 1e-9)]))

    columns = given.dim
    samples = np.concatenate(data.data.x)[:, :columns]
    runs = list(zip(data.data.t, data.data.x, strict=True))

    def replayed(reset: bool) -> Array:
        replays = in_order(lambda run: replay_cycle(field, data.origin, period, *run, reset), runs)
        return np.concatenate(list(replays))

    reset, chained = replayed(True), replayed(False)
    error = float(distances(reset[:, :columns], samples).max())
    by_column = distances(reset[:, :columns, None], samples[..., None]).max(axis=0)

    failures: list[str] = []
    cautions, tally = [*given.cautions, *_cautions(data, attempt, outcome)], attempt.training.tally
    if tally.stop is not None:
        fault = f" {outcome.fault}." if outcome.fault else ""
        stopped = failures if fault or tally.interrupted else cautions
        stopped.append(f"{tally.stop_cause}. This is the best model so far.{fault}")
    elif outcome.fault:
        tries = f"{attempts} attempt{'s' * (attempts > 1)}"
        failures.append(f"The fit failed after {tries}. {outcome.fault}. {outcome.cure}")
    if error == np.inf and not failures:
        failures.append(
            "From some of the samples the model overflows within a period. "
            "Try another seed or width, or a bounded activation."
        )
    elif tolerance is not None and error > tolerance:
        failures.append(
            f"The one-period error, {error:.3g}, is above the tolerance {tolerance:.3g}. "
            "Try a larger width, or a tolerance above the data's noise and irregularity."
        )
    recurrence = data.recurrence
    report = CycleReport(
        error=error,
        chained_error=float(distances(chained[:, :columns], samples).max()),
        column_errors=dict(zip(given.names, by_column.tolist(), strict=True)),
        tolerance=tolerance,
        failures=tuple(failures),
        warnings=tuple(cautions),
        notes=(*data.notes, *_notes(data, attempt)),
        interrupted=tally.interrupted,
        steps=tally.steps,
        seed=seed,
        recipe=asdict(attempt.training.recipe),
        encoding=data.encoding,
        width=width_of(field),
        period=period if orbit else None,
        multipliers=outcome.multipliers,
        surrogate=outcome.determinant,
        rho=attempt.rho,
        contraction=attempt.contraction,
        data_period=recurrence.period if recurrence else None,
        data_repeats=recurrence.repeats if recurrence else None,
        data_mismatch=recurrence.mismatch if recurrence else None,
        fallback_steps=attempt.fallback_steps,
        attempts=attempts,
    )
    common = ([field], [data.origin], given.names, given.time_name)
    model = CycleModel(*common, Record.of(data.data), point, period, data_cycle, data.delay, report)
    states = np.concatenate(data.data.x)
    model.observer = model._plain_observer(states, given.noise)
    if data.encoding == "autonomous":
        model.coverage = Coverage.of(states, USUAL_REACH * model.observer.spreads)
    return model


def _cautions(data: CycleData, attempt: Attempt, outcome: Outcome) -> list[str]:
    found = []
    if outcome.escaping and outcome.fault is None:
        found.append(
            f"From {outcome.escaping:.0%} of the samples tried, the model runs away. "
            "Start predictions near its cycle."
        )
    recurrence = data.recurrence
    if recurrence and recurrence.repeats != "clean" and attempt.free_radius is None:
        how = "only roughly" if recurrence.repeats == "rough" else "poorly"
        found.append(
            f"The data repeat {how}: a period apart they differ by {recurrence.mismatch:.0%} of "
            "their amplitude. A stable cycle of the model is no evidence of one in the data."
        )
    if attempt.contraction == "imposed" and attempt.free_radius and attempt.rho:
        found.append(
            f"The data determine a spectral radius of about {attempt.free_radius:.3g}, and "
            f"rho = {attempt.rho:.3g} bends the model away from them. Leave rho out to keep it."
        )
    return found


def _notes(data: CycleData, attempt: Attempt) -> list[str]:
    found = []
    if attempt.leaders:
        found.append(
            f"The columns {listed(map(quoted, attempt.leaders))} forecast all the others, which "
            "are made to follow them, and do not act back."
        )
    if attempt.held:
        found.append("No ODE follows these data closely, so the orbit is held to their mean cycle.")
    if data.encoding != "autonomous":
        found.append("The field is time-dependent: every start is drawn to the phase of the data.")
    return found
