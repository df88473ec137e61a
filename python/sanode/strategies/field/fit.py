"""The field strategy: one field with no clock, the simplest that held-out data allow."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from sanode import checks
from sanode.data.trajectories import Trajectories
from sanode.errors import InputError, NumericalError
from sanode.fitting.recipe import Recipe, chosen_recipe
from sanode.fitting.tally import Tally, TimeUp, checked_time_limit
from sanode.forecasting.score import Score
from sanode.models.field import FieldModel
from sanode.models.observer import Observer
from sanode.models.piecewise import distances
from sanode.network.drive import BETWEEN, Timing
from sanode.network.expansion import linear_units
from sanode.network.threads import single_threaded_blas
from sanode.progress import Progress, reporting
from sanode.strategies import data_checks, holdout
from sanode.strategies.conclusion import concluded
from sanode.strategies.field.assembly import Assembly, filtered_paths
from sanode.strategies.field.averaging import averaged
from sanode.strategies.field.driven_schedule import DrivenSchedule
from sanode.strategies.field.emphasis import Emphasis
from sanode.strategies.field.free_schedule import free_motion
from sanode.strategies.field.judging import Judge
from sanode.strategies.field.search import CLEAR, EXACT, SLIGHT, Candidate, Search
from sanode.strategies.field.timeline import LONGEST_DEAD_TIME, Timeline
from sanode.strategies.field.training import Trainer
from sanode.strategies.field.working_set import working_set
from sanode.strategies.survey import Surveyed

_MOST_HIDDEN = 64
# Measured values that the search works on, and the most that the chosen field is finished on.
_SEARCHED, _FINISHED = 6000, 100_000
# With many columns, it works on this many rows all the same.
_SEARCHED_ROWS = 600
# In the frame's unit of time.
_FINEST_SEARCHED = 0.02
# In spreads: less noise than any instrument has.
_SOLVED = 1e-6
# In the trainer's measure of work, of which a core does about 1e9 in a second.
_SEARCH_WORK, _FINISHING_STEP_WORK, _AVERAGING_WORK = 3e10, 4e8, 2e10


def fit_field(
    data: Trajectories,
    hidden: int | None = None,
    validation: Trajectories | None = None,
    seed: int = 0,
    *,
    between: str | None = None,
    dead_time: float | Sequence[float] | None = None,
    tolerance: float | None = None,
    width: int | None = None,
    activation: str | None = None,
    recipe: Recipe | str = "tuned",
    time_limit: float | None = None,
    progress: Progress = False,
) -> FieldModel:
    """Fit one field with no clock, which predicts from any start for any time.

    Fields are tried from linear ones up, and judged by their forecasts of the `validation` runs,
    or else of a part of the data. The best is finished on all the data. `hidden` is the number of
    states beyond the columns. `between` samples, inputs are "linear" or "hold", and each acts
    `dead_time` late. What is not given is chosen by those forecasts. `tolerance` is the largest
    error over whole runs that counts as success.

    After `time_limit` seconds, or Ctrl-C, it returns its best model so far: see `report`.
    """
    with reporting(progress) as show, single_threaded_blas():
        tally = Tally(show, checked_time_limit(time_limit))
        fit = FieldFit(
            data_checks.trainable(data),
            tally,
            hidden=hidden,
            validation=validation,
            seed=seed,
            between=between,
            dead_time=dead_time,
            tolerance=tolerance,
            width=width,
            activation=activation,
            recipe=recipe,
        )
        fit.explore()
        return concluded(fit.finished(), fit.data, fit.validation)


class FieldFit:
    """The steps of `fit_field`, which `fit` takes one at a time between other strategies."""

    def __init__(
        self,
        data: Surveyed,
        tally: Tally,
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
        if hidden is not None:
            hidden = checks.whole_number("hidden", hidden, least=0, most=_MOST_HIDDEN)
        if validation is not None:
            validation = data_checks.checked_validation(validation, data)
        tolerance = None if tolerance is None else checks.positive("tolerance", tolerance)
        recipe = chosen_recipe(recipe, "floquet", width=width, activation=activation)
        if not recipe.suits_a_field:
            raise InputError(
                "The field strategy trains by Gauss–Newton on scaled segments, and has no other "
                "recipe. Leave the recipe out, or choose the mpc or the floquet strategy."
            )
        self.data, self.tally, self.hidden, self.validation = data, tally, hidden, validation
        self.split, self.timeline = holdout.split(data, validation), Timeline(data, validation)
        self._free_timing = between is None, dead_time is None
        self._assembly = Assembly(data, self.timeline, recipe, tolerance, checks.seed(seed))
        self._trials: dict[Candidate, tuple[FieldModel, Score | None, Observer]] = {}

        runs, held = self.timeline.runs[: len(data)], []
        if self.split is not None:
            offset = 0 if validation is None else len(data)
            held = [(*self.timeline.runs[offset + run], last or 0) for run, last in self.split.held]
            runs = [(t[:n], x[:n]) for (t, x), n in zip(runs, self.split.kept, strict=True) if n]
        noise = data.noise / data.frame.scale
        weights = data_checks.column_weights(noise)
        budget = self._searched = max(_SEARCHED, _SEARCHED_ROWS * data.dim)
        if self.timeline.varying:
            # Its segments are whole runs, so each sample costs a step that nothing can share.
            needed = data.dim * sum(t[-1] - t[0] for t, _ in runs) / _FINEST_SEARCHED
            budget = int(np.clip(needed, _SEARCHED / 4, _SEARCHED))
        trainer = Trainer(working_set(runs, budget), weights, tally, recipe.iterations)
        trainer.noiseless = bool(noise.max() < _SOLVED) and not self.timeline.varying
        free_and_noisy = not (trainer.noiseless or self.timeline.varying)
        judge = Judge(trainer, held, Emphasis.of(trainer.runs, noise) if free_and_noisy else None)
        drive = self.timeline.drive(self._timing(between, dead_time))
        units = recipe.width and max(recipe.width - linear_units(recipe.activation), 0)
        settings = (noise, recipe.activation, units, np.random.default_rng(seed))
        self.search = Search(judge, self.timeline, drive, *settings)
        self.search.most_work, self.search.all_runs = _SEARCH_WORK, runs

    def explore(self, part: Callable[[Search], None] | None = None) -> None:
        """Try the fields of one `part` of the schedule, or all that are left."""
        if self.tally.stop is not None:
            return
        try:
            with self.tally.time_limit.keeping(0.25):
                if part is not None:
                    part(self.search)
                elif self.timeline.varying:
                    DrivenSchedule(self.search, *self._free_timing).run(self.hidden)
                else:
                    free_motion(self.search, self.hidden)
        except KeyboardInterrupt as stop:
            if self.search.trainer.latest is None:
                raise
            self.tally.stop = stop

    @property
    def best(self) -> Candidate:
        search = self.search
        if (best := search.best(self.hidden)) is not None:
            return best
        latest = search.trainer.latest
        if latest is None or self.tally.stop is None:
            raise NumericalError(
                "Every field that was tried overflows between the samples. Look for jumps or long "
                "gaps in the data, and give the parts as separate runs."
            )
        return search.judged(replace(latest, length=search.first_length(latest.field.dim)))

    def trial(self) -> tuple[FieldModel, Score | None]:
        """The best field so far as a model, and its score on what it has not seen."""
        best = self.best
        if best not in self._trials:
            self.tally.show("Forecasting the held-out data", None)
            observer = self.search.judge.verdict(best.trained, thorough=True).observer
            model = self._assembly.model(best.trained, self.search.trainer.times, observer)
            self._trials[best] = model, self.split.score(model) if self.split else None, observer
        return self._trials[best][:2]

    def finished(self) -> FieldModel:
        model, held_out = data_checks.despite_ctrl_c(self.trial)
        if not self.tally.interrupted:
            try:
                model = self._on_all_data() or model
            except KeyboardInterrupt as stop:
                self.tally.stop = stop
        self.tally.show("Measuring the errors", None)
        return data_checks.despite_ctrl_c(lambda: self._reported(model, held_out))

    def _on_all_data(self) -> FieldModel | None:
        """None if there are no more data, or the field comes out worse for them."""
        start, before, search = self.best.trained, self.search.trainer, self.search
        observer = self._trials[self.best][2]
        budget = _FINISHING_STEP_WORK / max(before.step_work(start) / before.size, 1)
        budget = int(np.clip(budget, 2 * min(before.size, self._searched), _FINISHED))
        runs = working_set(self.timeline.runs[: len(self.data)], budget)
        # Columns count by how well they can be met, which the search has now shown.
        left = np.maximum(observer.noise, observer.noise.max() / 10 + 100 * EXACT)
        trainer = Trainer(runs, left.min() / left, self.tally, before.most_steps)
        trainer.noiseless = before.noiseless
        start = trained = replace(start, paths=filtered_paths(start, observer, runs))
        self.tally.label = "Finishing on all the data"
        try:
            # Where the field is new to the data, long segments may start too far from them.
            if trainer.misfit(start) > 3 * start.misfit:
                trained = trainer.shoot(start, search.first_length(start.field.dim), 20, SLIGHT)
            trained = trainer.shoot(trained, start.length, 40, SLIGHT / 10)
        except TimeUp as stop:
            self.tally.stop, trained = stop, trainer.latest or start
        if not math.isfinite(trained.misfit):
            return None
        judge = Judge(trainer, [], search.judge.emphasis)
        old, new = (judge.verdict(one, like=observer) for one in (start, trained))
        if new.loss > old.loss + CLEAR:
            return None
        if trained.parent and trained.field.width and search.width is None and not self.tally.stop:
            try:
                trained = averaged(search, trainer, trained, _AVERAGING_WORK)
            except TimeUp as stop:
                self.tally.stop = stop
        return self._assembly.model(trained, trainer.times, replace(observer, step=trained.step))

    def _reported(self, model: FieldModel, held_out: Score | None) -> FieldModel:
        report, tally = self._assembly.with_errors(model).report, self.tally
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
                "Over whole training runs it strays by more than a spread. They are longer or "
                "harder than what was held out, so do not read the horizon as endless."
            )
        validated = None
        if self.validation is not None:
            pairs = zip(model.replay(self.validation), self.validation.x, strict=True)
            validated = max(float(distances(*pair).max()) for pair in pairs)
        model.report = replace(
            report,
            held_out=held_out,
            failures=tuple(failures),
            warnings=(*report.warnings, *cautions),
            notes=tuple(notes),
            interrupted=tally.interrupted,
            steps=tally.steps,
            validation_error=validated,
            validation_chained_error=validated,
        )
        return model

    def _timing(self, between: object, dead_time: object) -> Timing:
        """In the frame."""
        count, unit = self.timeline.inputs, self.data.frame.unit
        if not count and (between is not None or dead_time is not None):
            raise InputError(
                "between and dead_time describe inputs, and these data have none. Leave them out, "
                "or name the input columns with inputs (--inputs)."
            )
        between = "linear" if between is None else checks.one_of("between", between, BETWEEN)
        lates = checks.finite_array("dead_time", 0.0 if dead_time is None else dead_time)
        longest = LONGEST_DEAD_TIME * unit
        if lates.shape not in ((), (1,), (count,)) or not np.all((lates >= 0) & (lates <= longest)):
            raise InputError(
                f"dead_time must be one time from 0 to {longest:.3g}, or one for each input. For "
                "a longer one, shift that input's column yourself."
            )
        return Timing(between, tuple((lates * np.ones(count) / unit).tolist()))
