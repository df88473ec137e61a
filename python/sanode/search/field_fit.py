"""The field strategy: one autonomous field, the simplest that held-out data allow."""

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from sanode import checks
from sanode.data.period import Recurrence
from sanode.data.trajectories import Trajectories
from sanode.errors import InputError, NumericalError
from sanode.fitting.estimate import Estimate
from sanode.fitting.recipe import Recipe, chosen_recipe
from sanode.fitting.tally import Tally, TimeUp, checked_time_limit
from sanode.fitting.training_data import TrainingData
from sanode.forecasting.observer import Observer
from sanode.forecasting.score import Score
from sanode.forecasting.verdict import runs_away
from sanode.jobs.executors import Venue
from sanode.limits import MAX_DIMENSION
from sanode.models.field import FieldModel
from sanode.models.piecewise import distances
from sanode.network.arrays import linear_units
from sanode.network.threads import single_threaded_blas, thread_count
from sanode.progress import Progress, reporting
from sanode.search import walls
from sanode.search.assembly import Assembly
from sanode.search.exam import likely_memories, observer_of
from sanode.search.families import (
    constrained,
    cycles,
    dense,
    growth,
    laws,
    linear,
    longer,
    memory,
    more_states,
    oscillator,
    outputs,
    timing,
)
from sanode.search.finishing import finished
from sanode.search.folds import Portions
from sanode.search.known import knowledge
from sanode.search.loop import Search
from sanode.search.standings import LOST, Brief, Repeats, Trial
from sanode.strategies import data_checks, holdout
from sanode.strategies.conclusion import concluded
from sanode.strategies.survey import Surveyed

_OF_ANY_DATA = (dense, laws, linear, growth)
_FREE, _DRIVEN = (longer, memory, oscillator, cycles), (more_states, outputs, timing)
FAMILIES = [family.propose for family in (*_OF_ANY_DATA, *_FREE, *_DRIVEN)]
# Those that can keep to angles and to positive columns.
CONSTRAINED = [family.propose for family in (constrained, laws, longer, timing)]
_MOST_HIDDEN = 64
# The share of the time that is kept for finishing the winner and measuring its errors.
_KEPT_FOR_FINISHING = 0.3


def fit_field(
    data: Trajectories,
    hidden: int | None = None,
    validation: Trajectories | None = None,
    seed: int = 0,
    *,
    between: str | None = None,
    dead_time: float | Sequence[float] | None = None,
    angles: Sequence[str] | Mapping[str, float] | None = None,
    positive: bool | Sequence[str] = False,
    tolerance: float | None = None,
    width: int | None = None,
    activation: str | None = None,
    recipe: Recipe | str = "tuned",
    time_limit: float | None = None,
    progress: Progress = False,
    workers: int | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
) -> FieldModel:
    """Fit one autonomous field, which predicts from any start for any time.

    Fields are tried from linear ones up, and judged by their forecasts of the `validation` runs,
    or else of a part of the data. The best is finished on all the data. `hidden` is the number of
    states beyond the columns. `between` samples, inputs are "linear" or "hold", and each acts
    `dead_time` late. What is not given is chosen by those forecasts. With "impulse" they are
    amounts, each given at once just after its row's sample. `tolerance` is the largest error over
    whole runs that counts as success.

    The field is periodic in the columns that `angles` names, or maps to their periods. By default
    those are the ones that jump by 2π or 360. It cannot take the `positive` columns below 0.

    Candidates are fitted side by side: on `workers` threads, by default one for each core, or on an
    `executor`, or at a Dask `scheduler`. A seed gives the same model on each.

    After `time_limit` seconds, or Ctrl-C, it returns its best model so far: see `report`.
    """
    with reporting(progress) as show, single_threaded_blas():
        tally = Tally(show, checked_time_limit(time_limit))
        with FieldFit(
            data_checks.trainable(data, knowledge(data, between, angles, positive)),
            tally,
            Venue(scheduler, workers, executor),
            hidden=hidden,
            validation=validation,
            seed=seed,
            between=between,
            dead_time=dead_time,
            tolerance=tolerance,
            width=width,
            activation=activation,
            recipe=recipe,
        ) as fit:
            fit.explore()
        return concluded(fit.finished(), fit.data, fit.validation)


class FieldFit(ExitStack):
    """The steps of `fit_field`. With how the data `repeats`, cycles are candidates too."""

    def __init__(
        self,
        data: Surveyed,
        tally: Tally,
        venue: Venue,
        repeats: Recurrence | None = None,
        *,
        hidden: int | None = None,
        validation: Trajectories | None = None,
        seed: int = 0,
        between: str | None = None,
        dead_time: float | Sequence[float] | None = None,
        tolerance: float | None = None,
        width: int | None = None,
        activation: str | None = None,
        recipe: Recipe | str = "tuned",
    ) -> None:
        super().__init__()
        if hidden is not None:
            hidden = checks.whole_number("hidden", hidden, least=0, most=_MOST_HIDDEN)
            if data.dim + hidden > MAX_DIMENSION:
                raise InputError(
                    f"{data.dim} columns and {hidden} hidden states are more than the "
                    f"{MAX_DIMENSION} states that a field may have. Ask for fewer, or leave it out."
                )
        if validation is not None:
            validation = data.known.domain.unwrapped(
                data_checks.checked_validation(validation, data)
            )
        tolerance = None if tolerance is None else checks.positive("tolerance", tolerance)
        recipe = chosen_recipe(recipe, "floquet", width=width, activation=activation)
        if not recipe.suits_a_field:
            raise InputError(
                "The field strategy trains by Gauss–Newton on scaled segments, and has no other "
                "recipe. Leave the recipe out, or choose the mpc or the floquet strategy."
            )
        self.data, self.tally, self.validation = data, tally, validation
        self.split = holdout.split(data, validation)
        self._portions = Portions(data, self.split)
        self._assembly = Assembly(data, recipe, tolerance, checks.seed(seed))
        self._trials: dict[Trial, tuple[FieldModel, Score | None, Observer]] = {}
        self._finished: dict[Trial, FieldModel] = {}
        neurons = recipe.width and max(recipe.width - linear_units(recipe.activation), 0)
        given = self._portions.timing(between, dead_time), between is None, dead_time is None
        brief = Brief(hidden, neurons, recipe.activation, *given, seed)
        if repeats is not None:
            brief = replace(
                brief, repeats=Repeats(repeats.period, repeats.repeats == "clean", recipe)
            )
        self.search = Search(brief, self._portions.folds(), tally, recipe.iterations)
        self._executor = self.enter_context(venue.opened(thread_count()))

    def explore(self, last_round: float = math.inf, hidden: int | None = None) -> None:
        """Try the fields that are left, up to a round, or only those with so many hidden states."""
        standings = self.search.standings
        if self.tally.stop is not None:
            return
        brief, families = standings.brief, CONSTRAINED if self.data.known.constrains else FAMILIES
        standings.brief = brief if hidden is None else replace(brief, hidden=hidden)
        try:
            with self.tally.time_limit.keeping(_KEPT_FOR_FINISHING):
                self.search.run(families, self._executor, last_round)
        except KeyboardInterrupt as stop:
            if not (standings.trials or isinstance(stop, TimeUp)):
                raise
            self.tally.stop = stop
        finally:
            standings.brief = brief

    @property
    def best(self) -> Trial:
        if (leader := self.search.standings.leader) is None:
            raise NumericalError(
                "Every field that was tried overflows between the samples. Look for jumps or long "
                "gaps in the data, and give the parts as separate runs."
            )
        return leader

    def trial(self) -> tuple[FieldModel, Score | None]:
        """The best field so far as a model, and its score on what it has not seen."""
        best, fold = self.best, self.search.folds[0]
        if best not in self._trials:
            self.tally.show("Forecasting the held-out data", None)
            memories = likely_memories(best.estimate, fold.training)
            if self.tally.stop is None and best.candidate.is_shot:
                memories += list(fold.training.interval * 4.0 ** np.arange(-2, 6))
            with np.errstate(all="ignore"):
                _, observer = fold.exam.best(best.estimate, fold.training, memories)
            model = self._assembly.model(best.estimate, fold.training, observer)
            score = self.split.score(model) if self.split else None
            self._trials[best] = model, score and self._on_all_folds(score, observer), observer
        return self._trials[best][:2]

    def _on_all_folds(self, score: Score, observer: Observer) -> Score:
        """One stretch of a driven record may well be a calm one, so intervals draw on them all."""
        own, others = score.calibration, []
        if own is None or len(own.variances) != self.data.dim or not self._portions.is_driven:
            return score
        for fold, estimate in zip(self.search.folds[1:], self.best.estimates[1:], strict=True):
            alike = replace(observer_of(estimate, fold.training), memory=observer.memory)
            with np.errstate(all="ignore"):
                others.append(fold.exam.calibration(estimate, alike))
        return replace(score, calibration=own.pooled_with(others))

    def finished(self) -> FieldModel:
        if (known := self._finished.get(self.best)) is None:
            known = self._finished[self.best] = self._on_all_data()
        return known

    def _on_all_data(self) -> FieldModel:
        _, held_out = data_checks.despite_ctrl_c(self.trial)
        found = self.best.estimate, self.search.folds[0].training, self._trials[self.best][2]
        if not self.tally.interrupted:
            try:
                found = finished(self.best, found[2], self._portions, self.search) or found
            except KeyboardInterrupt as stop:
                self.tally.stop = stop
        self.tally.show("Measuring the errors", None)
        return data_checks.despite_ctrl_c(lambda: self._reported(*found, held_out))

    def _reported(
        self, estimate: Estimate, data: TrainingData, observer: Observer, held_out: Score | None
    ) -> FieldModel:
        assembly, tally, best, walled = self._assembly, self.tally, self.best, []
        model = assembly.model(estimate, data, observer)
        # A law of the columns that explains all is shown as it is.
        is_rough = best.loss < LOST and (best.hidden or not best.explains_all)
        is_open = not (data.inputs or data.known.constrains or best.is_linear or tally.interrupted)
        if is_rough and is_open and runs_away(model, self.data, data.unit):
            model = assembly.model(walls.walled(estimate, data.unit), data, observer)
            walled.append(walls.WARNING)
            if self.split and held_out:
                trial = walls.walled(best.estimate, data.unit), self.search.folds[0].training
                held_out = self.split.score(assembly.model(*trial, self._trials[best][2]))
        report = assembly.with_errors(model).report
        failures: list[str] = []
        cautions: list[str] = []
        if tally.stop is not None:
            stopped = failures if tally.interrupted else cautions
            stopped.append(f"{tally.stop_cause}. This is the best model so far.")
        if self._assembly.tolerance is not None and report.error > report.tolerance:
            failures.append(
                f"Over whole runs the error reaches {report.error:.3g}, above the tolerance "
                f"{report.tolerance:.3g}. Raise it, or let the mpc strategy restart from the data."
            )
        notes = [self.split.account if self.split and held_out else holdout.TOO_FEW]
        strays = np.array([*report.column_errors.values()]) > self.data.frame.scale
        if held_out is not None and held_out.horizon == math.inf and strays.any():
            notes.append(
                "Over whole training runs it strays by more than a standard deviation. They are "
                "longer or harder than what was held out, so do not read the horizon as endless."
            )
        validated = None
        if self.validation is not None:
            pairs = zip(model.replay(self.validation), self.validation.x, strict=True)
            validated = max(float(distances(*pair).max()) for pair in pairs)
        model.report = replace(
            report,
            held_out=held_out,
            failures=tuple(failures),
            warnings=(*report.warnings, *cautions, *walled),
            notes=(*self.data.known.notes, *notes),
            interrupted=tally.interrupted,
            steps=tally.steps,
            validation_error=validated,
            validation_chained_error=validated,
        )
        return model
