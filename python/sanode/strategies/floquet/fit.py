"""The Floquet strategy: one field, trained to have the data's cycle and to attract to it."""

from dataclasses import asdict, replace

import numpy as np

from sanode import checks
from sanode.data.trajectories import Trajectories
from sanode.errors import InputError
from sanode.fitting.descent import Descent, default_width, random_field
from sanode.fitting.placement import place_units
from sanode.fitting.recipe import Recipe, chosen_recipe
from sanode.fitting.tally import Tally, checked_time_limit
from sanode.models.coverage import USUAL_REACH, Coverage
from sanode.models.cycle import CycleModel, replay_cycle
from sanode.models.field import FieldModel
from sanode.models.piecewise import distances
from sanode.models.record import Record, thinned
from sanode.models.reports import CycleReport
from sanode.network.arrays import TIME_FEATURES, FieldArrays
from sanode.network.threads import single_threaded_blas
from sanode.progress import Progress, reporting, silent
from sanode.strategies import data_checks
from sanode.strategies.floquet.attempt import Attempt
from sanode.strategies.floquet.cycle_data import CycleData, prepare
from sanode.strategies.floquet.outcome import Outcome
from sanode.strategies.survey import Surveyed

_FLOOR = 1e-6
_STEEPEST = 2.0


def fit_floquet(
    data: Trajectories,
    encoding: str = "autonomous",
    rho: float | None = None,
    period: float | None = None,
    seed: int = 0,
    *,
    tolerance: float | None = None,
    width: int | None = None,
    activation: str | None = None,
    recipe: Recipe | str = "tuned",
    initial: CycleModel | None = None,
    time_limit: float | None = None,
    progress: Progress = False,
) -> CycleModel:
    """Fit one field with a stable cycle, which then runs for any length of time without data.

    `encoding` is "autonomous", "periodic" for a forced system, or "linear" with its clock reset
    every period. `period` is estimated from the data if not given. `rho` is a threshold for the
    spectral radius, enforced even against the data; without it, multipliers that the data
    determine are left alone, and the others are pushed down. `tolerance` is the largest
    one-period error that counts as success. Training starts from the field of an `initial`
    model, averaged over its phase if the new field is autonomous, and keeps its width and
    activation unless it has to retry.

    A fit that fails, or is stopped by Ctrl-C or after `time_limit` seconds, warns and returns its
    best model: see `report`.
    """
    limit = checked_time_limit(time_limit)
    data = data_checks.without_inputs(data_checks.trainable(data), "floquet")
    checks.one_of("encoding", encoding, TIME_FEATURES)
    if rho is not None and (rho := checks.positive("rho", rho)) >= 1:
        raise InputError(f"rho = {rho:g} would not contract. Give a value between 0 and 1.")
    period = None if period is None else data_checks.duration("period", period, data)
    tolerance = None if tolerance is None else checks.positive("tolerance", tolerance)
    seed = checks.seed(seed)
    recipe = chosen_recipe(recipe, "floquet", width=width, activation=activation)

    with reporting(progress) as show, single_threaded_blas():
        show("Looking for the period", None)
        prepared = prepare(data, encoding, period, recipe.scaled)
        start = None if initial is None else _transferred(initial, prepared)
        tally = Tally(show, limit)
        tried = _train(prepared, recipe, rho, seed, start, tally)
        show("Measuring the errors", None)
        attempt, outcome = min(tried, key=lambda pair: pair[1].shortfall)
        model = data_checks.despite_ctrl_c(
            lambda: _model(data, prepared, attempt, outcome, tolerance, seed, len(tried))
        )
    data_checks.announce(model.report)
    return model


def as_cycle(exact: FieldModel, data: Surveyed, tolerance: float | None) -> CycleModel | None:
    """A field that meets the data to rounding as a cycle model, if it has their cycle, stable."""
    prepared, report = prepare(data, "autonomous", None, True), exact.report
    field = replace(prepared.frame.field_in(exact.arrays), spreads=np.ones(exact.dim))
    tally = Tally(silent)
    tally.steps = report.steps
    recipe, weights = Recipe(**report.recipe), np.ones(exact.dim)
    descent = Descent(field, prepared.runs, prepared.noise, weights, recipe, _FLOOR, tally)
    attempt = Attempt(prepared, descent, None, 0)
    outcome = attempt.outcome()
    if outcome.fault or outcome.orbit is None:
        return None
    if attempt.data_leave(outcome.orbit):
        attempt.contraction, attempt.free_radius = "data", abs(outcome.multipliers[0])
    return _model(data, prepared, attempt, outcome, tolerance, report.seed, 1)


def _train(
    data: CycleData,
    recipe: Recipe,
    rho: float | None,
    seed: int,
    start: FieldArrays | None,
    tally: Tally,
) -> list[tuple[Attempt, Outcome]]:
    """Attempts until one succeeds, or they are cut short."""
    tried: list[tuple[Attempt, Outcome]] = []
    dim, weights = data.data.dim, data_checks.column_weights(data.noise)
    width = recipe.width or default_width(data.runs, data.encoding, data.noise, 32)
    period = data.reference.period if data.reference and data.encoding == "periodic" else None
    attempt = None
    try:
        for number in range(recipe.retries + 1):
            tally.label = "Training a cycle" + (f", attempt {number + 1}" if number else "")
            rng = np.random.default_rng([seed, number])
            field = random_field(recipe, dim, width, data.encoding, period, rng)
            if start is not None and number == 0:
                field = replace(start, period=period)
            elif recipe.placed:
                field = place_units(field, data.runs, data.noise, rng, _STEEPEST)
            descent = Descent(field, data.runs, data.noise, weights, recipe, _FLOOR, tally)
            attempt = Attempt(data, descent, rho, number)
            tried.append((attempt, attempt.run()))
            if tried[-1][1].fault is None:
                break
    except KeyboardInterrupt as stop:
        if attempt is None:
            raise
        if attempt.number == len(tried):
            tried.append((attempt, attempt.outcome()))
        tally.stop = stop
    return tried


def _transferred(initial: CycleModel, data: CycleData) -> FieldArrays:
    if not isinstance(initial, CycleModel) or initial.dim != data.data.dim:
        raise InputError(
            f"initial must be a model from fit_floquet with {data.data.dim} state components."
        )
    field = initial.fields[0].arrays()
    if field.encoding != data.encoding:
        dim = field.dim
        theta = np.zeros((dim, dim + TIME_FEATURES[data.encoding] + 2, field.width))
        theta[:, :dim], theta[:, -2:] = field.theta[:, :dim], field.theta[:, -2:]
        # Over a period, sine and cosine average to zero, and the linear clock to half the period.
        if field.encoding == "linear":
            theta[:, -2] += field.theta[:, dim] * initial.period / 2
        field = FieldArrays(theta, field.activation, data.encoding, None)
    return data.frame.field_in(field)


def _model(
    given: Surveyed,
    data: CycleData,
    attempt: Attempt,
    outcome: Outcome,
    tolerance: float | None,
    seed: int,
    attempts: int,
) -> CycleModel:
    frame, orbit = data.frame, outcome.orbit
    field = frame.field_out(outcome.field, data.period)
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
    reset, chained = (
        np.concatenate([replay_cycle(field, data.origin, period, *run, mode) for run in runs])
        for mode in (True, False)
    )
    error = float(distances(reset[:, :columns], samples).max())
    by_column = distances(reset[:, :columns, None], samples[..., None]).max(axis=0)

    failures: list[str] = []
    cautions, tally = [*given.cautions, *_cautions(data, attempt, outcome)], attempt.descent.tally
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
        recipe=asdict(attempt.descent.recipe),
        encoding=data.encoding,
        width=field.width,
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
    if attempt.held:
        found.append("No ODE follows these data closely, so the orbit is held to their mean cycle.")
    if data.encoding != "autonomous":
        found.append("The field has a clock: every start is drawn to the phase of the data.")
    return found
