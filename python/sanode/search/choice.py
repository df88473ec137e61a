"""Choosing among the strategies, by how their models forecast data that were held out."""

import inspect
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from sanode import checks
from sanode.data.trajectories import Trajectories
from sanode.errors import InputError, NumericalError, suggestion
from sanode.fitting.recipe import chosen_recipe
from sanode.fitting.tally import Tally, checked_time_limit
from sanode.forecasting.score import Score
from sanode.jobs.executors import Venue
from sanode.limits import MAX_DIMENSION
from sanode.models.model import Model
from sanode.network.threads import single_threaded_blas
from sanode.progress import Reporter, reporting
from sanode.search.equations.system_fit import fit_system
from sanode.search.families import cycles
from sanode.search.field_fit import FieldFit, fit_field
from sanode.search.known import knowledge
from sanode.search.standings import CLEAR
from sanode.strategies import data_checks, holdout
from sanode.strategies.conclusion import judged
from sanode.strategies.floquet.fit import as_cycle, fit_floquet
from sanode.strategies.mpc.fit import fit_mpc
from sanode.strategies.survey import Surveyed
from sanode.strategies.symptoms import runs_share_a_clock
from sanode.strategies.wide.reducing import reduced

_FITS: dict[str, Callable[..., Model]] = {
    "field": fit_field,
    "mpc": fit_mpc,
    "floquet": fit_floquet,
}
# A field says more than windows do, so it yields only to those with this share of its error.
_FAR_BETTER = 0.4
# Up to this round, the search has tried all laws and the first network.
_FIRST_NETWORKS = 40


def fit(data: Trajectories, strategy: str = "auto", **options: Any) -> Model:
    """`fit_field`, `fit_floquet` or `fit_mpc` with these options, judged on data that it held out.

    The report's first note says why "auto" chose as it did. An option that only one strategy has,
    such as `hidden`, `rho` or `horizon`, settles the choice. After `time_limit` seconds it returns
    the best model so far.

    `workers`, `executor` and `scheduler` say where the candidates for a field are fitted.

    Data with many columns are reduced to their leading principal components, and give a
    `ReducedModel`. The option `components` sets how many; the number of columns keeps them all.

    With a `system`, this is `fit_system`, and takes its options.
    """
    if options.get("system") is not None:
        return _fit_equations(data, strategy, options)
    options.pop("system", None)
    options["time_limit"] = checked_time_limit(options.get("time_limit"))
    data, components = data_checks.checked("data", data), options.pop("components", None)
    checks.one_of("strategy", strategy, ("auto", *_FITS))
    venue = Venue(*(options.pop(name, None) for name in ("scheduler", "workers", "executor")))
    angles, positive = options.pop("angles", None), options.pop("positive", False)
    stated = {"angles": angles, "positive": positive}
    # To say that there are none leaves every strategy open.
    stated = {name: own for name, own in stated.items() if np.any(np.array(own, object))}
    possible = _strategies_with(options | stated, strategy)
    # Angles are looked for only where a field in the columns themselves could be fitted.
    looks = "field" in possible and strategy in ("auto", "field") and components is None
    looks &= data.dim <= MAX_DIMENSION and options.get("recipe", "tuned") == "tuned"
    angles = () if angles is None and not looks else angles
    known = knowledge(data, options.get("between"), angles, positive)
    if known.constrains and components not in (None, data.dim):
        raise InputError(
            "Principal components mix the columns, so they are neither angles nor positive. "
            "Leave out components, or else angles and positive."
        )
    with (
        reporting(options.pop("progress", False)) as show,
        single_threaded_blas(),
        data_checks.unannounced(),
    ):
        leaders = (
            None if known.constrains else reduced(data, components, options.get("validation"), show)
        )
        if leaders is not None and leaders.validation is not None:
            options["validation"] = leaders.validation
        if leaders is not None:
            leaders.known = known
        choice = _Choice(leaders or data_checks.trainable(data, known), options, show, venue)
        if strategy == "auto":
            model, reason = choice.among(possible)
            note = f"The strategy is {model.strategy}, because {reason}."
            model.report = replace(model.report, notes=(note, *model.report.notes))
        else:
            model = choice.finished(strategy)
        model = judged(model, choice.data, options.get("validation"))
        if leaders is not None:
            model = leaders.in_all_columns(model, options.get("tolerance"))
    data_checks.announce(model.report)
    return model


def _fit_equations(data: Trajectories, strategy: str, options: dict[str, Any]) -> Model:
    if strategy not in ("auto", "field"):
        raise InputError(f"A system is fitted as one field. Leave out the strategy {strategy!r}.")
    known = list(inspect.signature(fit_system).parameters)[1:]
    for option in options.keys() - known:
        hint = suggestion(option, known)
        raise InputError(f"A fit of a system has no option {option!r}.{hint or ' Leave it out.'}")
    return fit_system(data, **options)


def _strategies_with(options: dict[str, Any], asked: str) -> list[str]:
    """The strategies that have all of these options."""
    known = {name: list(inspect.signature(_FITS[name]).parameters)[1:] for name in _FITS}
    owners = {option: [name for name in known if option in known[name]] for option in options}
    for option, names in owners.items():
        if not names and option in inspect.signature(fit_system).parameters:
            raise InputError(f"{option} is an option of a system's fit. Give the system too.")
        if not names:
            hint = suggestion(option, ["components", *chain(*known.values())])
            raise InputError(f"fit has no option {option!r}.{hint or ' Leave it out.'}")
        if asked not in ("auto", *names):
            raise InputError(
                f"The {asked} strategy has no option {option!r}. "
                f"Leave it out, or choose the {names[0]} strategy."
            )
    possible = [name for name in known if all(name in names for names in owners.values())]
    if not possible:
        clashing = ", ".join(option for option, names in owners.items() if len(names) < len(known))
        raise InputError(
            f"The options {clashing} belong to different strategies. Keep those of one."
        )
    return possible


class _Choice:
    def __init__(
        self, data: Surveyed, options: dict[str, Any], show: Reporter, venue: Venue
    ) -> None:
        self.data, self.options, self.show, self.venue = data, options, show, venue
        self.limit = options["time_limit"]
        self.recipe = chosen_recipe(options.get("recipe", "tuned"), "floquet")
        validation = options.get("validation")
        if validation is not None:
            data_checks.checked_validation(validation, data)
        self.split = holdout.split(data, validation)
        self._scores: dict[str, Score | None] = {}

    def among(self, possible: list[str]) -> tuple[Model, str]:
        """The model, and a clause that gives the reason."""
        if self.data.known.constrains:
            return self.finished("field"), "only it keeps to angles and to positive columns"
        if self.data.input_names and "field" in possible:
            return self.finished("field"), "the data have inputs"
        if not self.recipe.suits_a_field and len(possible) > 1:
            possible = [name for name in possible if name != "field"]
        if len(possible) == 1:
            return self.finished(possible[0]), "only it has all of the options given"
        repeats, reason = _whether_they_repeat(self.data)
        repeats = repeats and "floquet" in possible
        if repeats and ("field" not in possible or self.split is None):
            if cycle := self._stable_cycle():
                return cycle, reason
            repeats, reason = False, _although(reason)
        if "field" not in possible:
            return self.finished("mpc"), reason

        options = {name: value for name, value in self.options.items() if name != "time_limit"}
        tally, recurrence = Tally(self.show, self.limit), self.data.recurrence if repeats else None
        with FieldFit(self.data, tally, self.venue, recurrence, **options) as field:
            if repeats:
                field.explore()
                if cycle := self._winning_cycle(field):
                    return cycle, reason
                reason = f"although {reason}, a field with no such cycle forecasts them best"
            return self._field_or_windows(field, reason)

    def finished(self, strategy: str, part: Model | None = None, **changes: Any) -> Model:
        """The strategy's model of all the data, with the score of one that saw only a `part`."""
        if strategy == "field":
            return fit_field(self.data, progress=self.show, **self.options, **vars(self.venue))
        model = _FITS[strategy](self.data, progress=self.show, **self.options | changes)
        if model.report.interrupted or not self.recipe.suits_a_field:
            return model
        part = part if self.options.get("validation") is None else model
        try:
            score = self.split.score(part) if self.split and part else self._score(strategy)
        except KeyboardInterrupt:
            return model
        if self.split is None:
            note = holdout.TOO_FEW
        elif score is None:
            cause = "time ran out" if self.limit.used > 1 else "this kind needs more or longer runs"
            note = f"No forecast was tested on held-out data, since {cause}."
        else:
            note = self.split.account
        model.report = replace(model.report, held_out=score, notes=(*model.report.notes, note))
        return model

    def _score(self, strategy: str) -> Score | None:
        """That of a quick fit to the training part. Windows cannot reach a run's held-out end."""
        split = self.split
        if strategy in self._scores or split is None or self.limit.used > 1:
            return self._scores.get(strategy)
        if strategy == "mpc" and not split.whole_runs:
            return None
        quick = {"refine": False} if strategy == "mpc" else {"recipe": cycles.quick(self.recipe)}

        def show(label: str, fraction: float | None) -> None:
            self.show(f"On part of the data, {label[0].lower()}{label[1:]}", fraction)

        self._scores[strategy] = None
        # The part may be too short for this kind of model.
        with suppress(InputError), self.limit.keeping(0.6):
            model = _FITS[strategy](split.training(), progress=show, **self.options | quick)
            if model.report.interrupted:
                raise KeyboardInterrupt
            self._scores[strategy] = split.score(model)
        return self._scores[strategy]

    def _stable_cycle(self, part: Model | None = None, **changes: Any) -> Model | None:
        model = self.finished("floquet", part, **changes)
        report = model.report
        missed_tolerance = report.tolerance is not None and report.error > report.tolerance
        cut_short = report.interrupted or self.limit.used > 1
        return model if cut_short or len(report.failures) <= missed_tolerance else None

    def _winning_cycle(self, field: FieldFit) -> Model | None:
        """The best field if it has the data's cycle, and else a network that is trained to."""
        law, network = field.search.standings.leader, cycles.preferred(field.search.standings)
        if field.tally.interrupted or law is None or self.split is None:
            return None
        # The network has had only a part of its training, so a rough law must be clearly better.
        as_good = network is None or (
            not network.beats(law) if law.explains_all else law.beats(network, CLEAR)
        )
        if as_good and not (law.hidden or law.is_linear):
            model = field.finished()
            if cycle := as_cycle(model, self.data, self.options.get("tolerance")):
                notes = f"Its field has {model.report.form}.", self.split.account
                cycle.report = replace(
                    cycle.report,
                    held_out=model.report.held_out,
                    warnings=tuple(dict.fromkeys(cycle.report.warnings + model.report.warnings)),
                    notes=(*cycle.report.notes, *notes),
                )
                return cycle
        if network is None or self.limit.used > 1:
            return None
        trial = network.estimate
        assert isinstance(trial, cycles.CycleEstimate)
        return self._stable_cycle(trial.model, encoding=trial.field.encoding)

    def _field_or_windows(self, field: FieldFit, reason: str) -> tuple[Model, str]:
        data = self.data
        if len(data) > 2 and field.tally.stop is None:
            with self.limit.keeping(0.5):
                field.explore(_FIRST_NETWORKS, hidden=0)
            inexact = not (field.best.explains_all or field.best.hidden or field.tally.stop)
            try:
                if inexact and runs_share_a_clock(data, field.trial()[0]):
                    windows, own = self._score("mpc"), field.trial()[1]
                    if windows is None or _typical(windows) < _FAR_BETTER * _typical(own):
                        return self.finished("mpc"), "the runs show dynamics that change with time"
            except KeyboardInterrupt as stop:
                field.tally.stop = stop
            field.tally.stop = field.tally.stop if field.tally.interrupted else None
        try:
            field.explore()
            model = field.finished()
        except NumericalError:
            return self.finished("mpc"), f"{reason}, and no single field could be fitted"
        lost = model.report.error > np.linalg.norm(data.frame.scale) and field.tally.stop is None
        if data.spans_many_scales and lost:
            with suppress(InputError):
                return self.finished("mpc"), "no one field spans the data's scales of time"
        tolerance = self.options.get("tolerance")
        if tolerance is not None and model.report.error > tolerance and field.tally.stop is None:
            return self.finished("mpc"), "one field misses the tolerance, which windows can meet"
        return model, reason


def _although(reason: str) -> str:
    return f"although {reason}, no stable cycle could be fitted"


def _typical(score: Score | None) -> float:
    return math.inf if score is None else score._typical


def _whether_they_repeat(data: Surveyed) -> tuple[bool, str]:
    """Whether the data may settle on a cycle, and a clause that says what they do."""
    recurrence = data.recurrence
    # The last of ever longer steps span nearly all the time, and may look like a period.
    if recurrence is None or (data.spans_many_scales and recurrence.cycles < 3):
        return False, "the data do not complete a cycle"
    if data_checks.stiffness(data):
        return False, "the data are stiff"
    period = f"{recurrence.period:.4g}"
    if not recurrence.common:
        return False, "the runs do not end on one closed curve"
    if recurrence.repeats == "poor":
        return False, (
            f"the data recur about every {period}, but too poorly for a limit cycle: a period "
            f"apart they differ by {recurrence.mismatch:.0%} of their amplitude. Ask for the "
            "floquet strategy to get their mean cycle"
        )
    how = "" if recurrence.repeats == "clean" else "roughly "
    return True, f"the data {how}repeat, with a period of about {period}"
