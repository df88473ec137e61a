"""The Floquet strategy: one field, trained to have the data's cycle and to attract to it."""

from dataclasses import replace

import numpy as np

from sanode import checks
from sanode.data.trajectories import Trajectories
from sanode.errors import InputError
from sanode.fields.field import Field
from sanode.fitting.placement import place_units
from sanode.fitting.recipe import Recipe, chosen_recipe
from sanode.fitting.recipe_training import RecipeTraining, default_width, random_field
from sanode.fitting.tally import Tally, checked_time_limit
from sanode.models.cycle import CycleModel
from sanode.models.field import FieldModel
from sanode.network.arrays import TIME_FEATURES, FieldArrays
from sanode.network.threads import single_threaded_blas
from sanode.progress import Progress, reporting, silent
from sanode.strategies import data_checks
from sanode.strategies.conclusion import concluded
from sanode.strategies.floquet.attempt import Attempt
from sanode.strategies.floquet.cycle_data import CycleData, prepare
from sanode.strategies.floquet.cycle_report import reported_model
from sanode.strategies.floquet.led_columns import DECAY, leading_columns, with_followers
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

    `encoding` is "autonomous", "periodic" for a forced system, or "linear" with time reset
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
        model, _ = trained(data, prepared, recipe, seed, Tally(show, limit), rho, tolerance, start)
        return concluded(model, data)


def trained(
    data: Surveyed,
    prepared: CycleData,
    recipe: Recipe,
    seed: int,
    tally: Tally,
    rho: float | None = None,
    tolerance: float | None = None,
    start: FieldArrays | None = None,
) -> tuple[CycleModel, Attempt]:
    """The model of the best attempt, without a verdict."""
    tried = []
    if prepared.encoding == "autonomous" and start is None and recipe.suits_a_field:
        tried = _train_leaders(data, prepared, recipe, rho, seed, tally)
    if not tried or (tried[0][1].fault and tally.stop is None):
        tried += _train(prepared, recipe, rho, seed, start, tally)
    tally.show("Measuring the errors", None)
    attempt, outcome = min(tried, key=lambda pair: pair[1].shortfall)
    given = data, prepared, attempt, outcome, tolerance, seed, len(tried)
    return data_checks.despite_ctrl_c(lambda: reported_model(*given)), attempt


def as_cycle(exact: FieldModel, data: Surveyed, tolerance: float | None) -> CycleModel | None:
    """The same field as a cycle model, if it has the data's cycle, and that is stable."""
    prepared, report, law = prepare(data, "autonomous", None, True), exact.report, exact._field(0)
    if law.output is not None or exact.hidden or prepared.delay is not None:
        return None
    field = prepared.frame.field_in(law)
    tally = Tally(silent)
    tally.steps = report.steps
    attempt = _attempt(prepared, field, Recipe(**report.recipe), None, tally)
    outcome = attempt.outcome()
    if outcome.fault or outcome.orbit is None:
        return None
    if attempt.data_leave(outcome.orbit):
        attempt.contraction, attempt.free_radius = "data", abs(outcome.multipliers[0])
    model = reported_model(data, prepared, attempt, outcome, tolerance, report.seed, 1, law)
    model._covariance = exact.covariance
    return model


def _attempt(
    data: CycleData, field: Field, recipe: Recipe, rho: float | None, tally: Tally
) -> Attempt:
    weights = data_checks.column_weights(data.noise)
    training = RecipeTraining(field, data.runs, data.noise, weights, recipe, _FLOOR, tally)
    return Attempt(data, training, rho)


def _train_leaders(
    given: Surveyed, data: CycleData, recipe: Recipe, rho: float | None, seed: int, tally: Tally
) -> list[tuple[Attempt, Outcome]]:
    """One attempt in which a few columns have the cycle, if the others only follow them."""
    if data.reference is None or recipe.stability != "spectrum":
        return []
    if (leaders := leading_columns(given)) is None:
        return []
    few = prepare(given.only(leaders), "autonomous", data.period, True)
    own, outcome = _train(few, replace(recipe, retries=0), rho, seed, None, tally)[0]
    decay, field = min(DECAY, (rho or 1) / 2), few.frame.field_out(outcome.field)
    field = with_followers(field, leaders, data, decay, recipe.width, seed)
    attempt = _attempt(data, field, recipe, rho, tally)
    attempt.stand_for(own, outcome, [given.names[j] for j in leaders], decay)
    return [(attempt, data_checks.despite_ctrl_c(attempt.outcome))]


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
    width = recipe.width or default_width(data.runs, data.encoding, data.noise, 32)
    period = data.reference.period if data.reference and data.encoding == "periodic" else None
    attempt = None
    try:
        for number in range(recipe.retries + 1):
            tally.label = "Training a cycle" + (f", attempt {number + 1}" if number else "")
            rng = np.random.default_rng([seed, number])
            field = random_field(recipe, data.data.dim, width, data.encoding, period, rng)
            if start is not None and number == 0:
                field = replace(start, period=period)
            elif recipe.placed:
                field = place_units(field, data.runs, data.noise, rng, _STEEPEST)
            attempt = _attempt(data, Field.of(field), recipe, rho, tally)
            tried.append((attempt, attempt.run()))
            if tried[-1][1].fault is None:
                break
    except KeyboardInterrupt as stop:
        if attempt is None:
            raise
        if not tried or tried[-1][0] is not attempt:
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
    moved = data.frame.field_in(Field.of(field)).body
    assert isinstance(moved, FieldArrays)
    return moved
