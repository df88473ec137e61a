"""From a solution to a model, with its report."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from sanode.checks import Array
from sanode.data.noise import estimate_noise
from sanode.data.phrases import listed
from sanode.data.trajectories import Trajectories
from sanode.fitting.estimate import Estimate
from sanode.fitting.frame import root_mean_square
from sanode.fitting.knowledge import Knowledge
from sanode.fitting.recipe import chosen_recipe
from sanode.fitting.tally import Tally
from sanode.fitting.training_data import TrainingData
from sanode.forecasting.observer import Observer
from sanode.forecasting.score import Score
from sanode.forecasting.verdict import CURE
from sanode.models.field import FieldModel
from sanode.models.system_report import Estimated, SystemReport
from sanode.search.assembly import Assembly
from sanode.search.equations.mechanism import Statement
from sanode.search.equations.multistart import Starts
from sanode.search.equations.task import Solution, Task
from sanode.search.equations.uncertainty import Uncertainty
from sanode.search.equations.unknown_terms import described
from sanode.search.exam import Exam, observer_of
from sanode.strategies import holdout
from sanode.strategies.conclusion import judged
from sanode.strategies.survey import Surveyed

_CURE = "The equations may lack a term, which net(...) can learn, or a constant for each run."
_RIVALS_KEPT, _NAMES_SHOWN = 3, 8
# The correlations of more unknowns than this are kept only for the shared ones.
_MOST_CORRELATED = 200


class AsGiven(Surveyed):
    """Every sample counts: in a short table, a peak and an outlier look alike."""

    def __init__(self, data: Trajectories, known: Knowledge) -> None:
        vars(self).update(vars(data), known=known)
        self.noise = estimate_noise(data)

    @property
    def cautions(self) -> list[str]:
        return []


@dataclass(frozen=True, eq=False)
class Outcome:
    data: AsGiven
    task: Task
    solution: Solution
    starts: Starts
    seed: int

    @cached_property
    def uncertainty(self) -> Uncertainty:
        return Uncertainty(self.task, self.solution)

    def model(self) -> FieldModel:
        """It forecasts, but its report is not filled in."""
        estimate, training = self._measured
        assembly = Assembly(self.data, chosen_recipe("tuned", "floquet"), None, self.seed)
        return assembly.model(estimate, training, self._observer())

    def reported(
        self, split: holdout.Split | None, score: Score | None, tally: Tally
    ) -> FieldModel:
        model, (estimate, training) = self.model(), self._measured
        if not self.uncertainty.undetermined.any():
            selection, common = self.task.mechanism.selection, self.task.mechanism.common
            model._covariance = (
                selection @ self.uncertainty.covariance[:common, :common] @ selection.T
            )
        misses = np.nan_to_num(estimate.residuals(training) * training.scale)
        error = float(np.linalg.norm(misses, axis=1).max())
        stopped = [f"{tally.stop_cause}. This is the best fit so far."] * (tally.stop is not None)
        held = split.account if split and score else holdout.TOO_FEW
        report = replace(
            model.report,
            **dict.fromkeys(["error", "chained_error", "flow_error", "flow_chained_error"], error),  # type: ignore[arg-type]
            column_errors=dict(zip(model.names, np.abs(misses).max(axis=0).tolist(), strict=True)),
            windows=(replace(model.report.windows[0], error=error),),
            form="your equations",
            hidden=len(self._statement.equations) - len(set(self._statement.measured.values())),
            held_out=score,
            failures=tuple(stopped * tally.interrupted),
            warnings=(*self._warnings(), *stopped * (not tally.interrupted)),
            notes=(*self._notes(), *[held] * (bool(score) or not stopped)),
            interrupted=tally.interrupted,
            steps=tally.steps,
        )
        usual = {entry.name: getattr(report, entry.name) for entry in fields(report)}
        model.report = SystemReport(**usual, **self._findings(float(np.sum(misses**2))))
        own = model.report.warnings
        report = judged(model, self.data).report
        # What the data leave undetermined matters more here than how a baseline forecasts.
        later = [text.replace(CURE, _CURE) for text in report.warnings if text not in own]
        failures = tuple(text.replace(CURE, _CURE) for text in report.failures)
        model.report = replace(report, warnings=(*own, *later), failures=failures)
        return model

    @property
    def _statement(self) -> Statement:
        return self.task.mechanism.statement

    @property
    def _segments(self) -> int:
        return max(round(self.task.data.span / self.solution.length), 1)

    @cached_property
    def _measured(self) -> tuple[Estimate, TrainingData]:
        """Without the rows that were added for the starts."""
        data, estimate = self.task.data, self.task.estimate(self.solution)
        assert estimate.counts is not None
        firsts = np.array([self.data.measured[run][0][0] for run in data.sources])
        kept = data.t >= np.repeat(firsts, np.diff(data.edges))
        pairs = zip(data.runs, firsts, strict=True)
        runs = [(t[t >= first], x[t >= first]) for (t, x), first in pairs]
        estimate = replace(estimate, paths=estimate.paths[kept], counts=estimate.counts[kept])
        return estimate, replace(data, runs=runs)

    def _observer(self) -> Observer:
        """Equations that explain whole runs are trusted. Otherwise forecasts choose how far."""
        estimate, data = self._measured
        own = {"spreads": estimate.field.state_scales(), "scales": data.scale}
        observer = replace(observer_of(estimate, data), **own)  # type: ignore[arg-type]
        if math.isinf(self.solution.length) and self.uncertainty.autocorrelation < 0.5:
            return observer
        exam = Exam(data, np.zeros(len(data.runs), np.int64))
        tried = [replace(observer, memory=data.unit * 4.0**k) for k in (4, 2, 0, -2)]
        return min(tried, key=lambda one: exam.errors(estimate, one).losses(data.is_driven)[0])

    def _findings(self, sum_of_squares: float) -> dict[str, Any]:
        task, statement, solution = self.task, self._statement, self.solution
        errors, data = self.uncertainty.errors, task.data
        named = np.delete(np.arange(len(errors)), task.weights)
        named = named if len(named) <= _MOST_CORRELATED else named[: len(statement.shared)]
        sizes = solution.deviations[0]
        if task.noise == "relative":
            shown = task.estimate(solution).residuals(data) * data.scale + data.x
            sizes = root_mean_square((shown - data.x) / task.levels_of(shown))
        own = len(statement.per_run)
        values, spreads = task.by_run(solution.values), task.by_run(errors)
        return {
            "equations": statement.equations,
            "states": statement.states,
            "constants": self._constants(solution.values, errors),
            "estimated_starts": {
                name: Estimated(values[:, own + k].copy(), spreads[:, own + k].copy(), True)
                for k, name in enumerate(statement.unknown_starts)
            },
            "terms": described(task, solution, errors),
            "unknowns": tuple(task.labels[k] for k in named),
            "correlation_rows": tuple(self.uncertainty.correlations[np.ix_(named, named)]),
            "noise": task.noise,
            "noise_sizes": dict(zip(self.data.names, sizes.tolist(), strict=True)),
            "log_likelihood": -solution.loss,
            "sum_of_squares": sum_of_squares,
            "measurements": data.size,
            "starts": len(self.starts.found),
            "starts_at_best": len(self.starts.best),
            "segments": self._segments,
            "alternatives": tuple(self._named(rival) for rival in self._rivals),
        }

    def _constants(self, values: Array, errors: Array) -> dict[str, Estimated]:
        task, statement = self.task, self._statement
        found = {
            name: Estimated(values[[k]], errors[[k]], False)
            for k, name in enumerate(statement.shared)
        }
        for k, name in enumerate(statement.per_run):
            found[name] = Estimated(task.by_run(values)[:, k], task.by_run(errors)[:, k], True)
        return {name: found[name] for name in statement.bounds}

    @cached_property
    def _rivals(self) -> list[Solution]:
        """Other fits that are as likely, and beyond the errors of this one and of each other."""
        found: list[Solution] = []
        for other in self.starts.best if not self.task.mechanism.fillings else ():
            known = [self.solution, *found]
            if all(self.uncertainty.differ(other, one) for one in known):
                found.append(other)
        return found[:_RIVALS_KEPT]

    def _named(self, rival: Solution) -> dict[str, float]:
        places = np.flatnonzero(self.task.is_constant)
        return {self.task.labels[k]: float(rival.values[k]) for k in places}

    def _warnings(self) -> list[str]:
        found = self.uncertainty.warnings()
        if self._rivals:
            ours, theirs = self._named(self.solution), self._named(self._rivals[0])
            apart = [
                f"{name} = {value:.4g}"
                for name, value in theirs.items()
                if not math.isclose(value, ours[name], rel_tol=0.01)
            ]
            more = f" So do {len(self._rivals) - 1} more in report.alternatives." * bool(
                self._rivals[1:]
            )
            found.append(
                f"Other constants fit as well: {listed(apart, _NAMES_SHOWN)}.{more} The data "
                "cannot choose between them, but bounds can."
            )
        tried = len(self.starts.found)
        if (
            len(self.starts.best) == 1 < tried
            and self.starts.is_complete
            and not self.task.mechanism.fillings
        ):
            found.append(
                f"Only one of {tried} starts reached this fit, so there may be a better one. Ask "
                "for more starts, or give bounds or better guesses."
            )
        return found

    def _notes(self) -> list[str]:
        data, notes = self.task.data, []
        firsts = data.t[data.edges[:-1]]
        if self._statement.start:
            when = f"{self.data.time_name} = {firsts[0]:g}" * bool(np.ptp(firsts) == 0)
            notes.append(f"The given start holds at {when or 'the beginning of each run'}.")
        if self._segments > 1:
            notes.append(
                "One solution is too sensitive to its start to follow a whole run, as in chaos. "
                "The errors and the likelihood are those of about "
                f"{self._segments} linked segments."
            )
        return notes
