"""The one verdict on a finished model, whichever strategy made it."""

import math
from dataclasses import dataclass, field

import numpy as np

from sanode.checks import Array
from sanode.data.phrases import counted, listed, quoted
from sanode.data.trajectories import Trajectories
from sanode.data.wrapping import wrapped_columns
from sanode.forecasting.baselines import moments
from sanode.forecasting.comparison import (
    BETTER,
    NEGLIGIBLE,
    beats_trivial,
    comparison,
    holds_still,
    linear_ratio,
    may_be_chance,
    trivial_errors,
)
from sanode.forecasting.free_runs import Forecasting, FreeRun, continuation, free_runs, sensitivity
from sanode.forecasting.score import HORIZON_ERROR, Score, normalized_rmse

# Ratios of errors.
_CLEARLY_BETTER, _FAR_BETTER = 2 / 3, 1 / 3
# A forecast of chaos ends √2 times as far off as the mean. One this many times as far has left.
_DIVERGED = 3.0
# One run in a few may start just beyond a separatrix, even of the right model.
_FEW_RUNS = 0.25

_NO_SKILL = (
    "At no lead time does the model forecast the held-out data better than the mean or the last "
    "value. Its normalized RMSE is {}."
)
_NOT_EVEN_IN_TRAINING = (
    "The model does no better than the mean even on its training data: in a free simulation its "
    "normalized RMSE is {:.2g}, and the mean's {:.2g}."
)
_AT_THE_END = "The data end in a steady oscillation, but the forecast from there {}."
_CHANCE = (
    "The model beats the mean and the last value by so little, and on so few held-out samples, "
    "that it may be chance. Score it on more data."
)
_AT_REST = (
    "The held-out samples are at rest, so they cannot tell the model from the last value. To test "
    "its dynamics, score it on a run that moves."
)
_SENSITIVE = (
    "The model does not forget its starting state, as is right for an unstable, integrating or "
    "chaotic plant. An open-loop simulation with the recorded inputs therefore drifts away from "
    "the data, and the verdict rests on its forecasts, which hold for about {:.3g}. If the plant "
    "is stable without feedback, the model is wrong beyond that."
)
CURE = "Try another number of hidden states, a longer time limit or another seed."


@dataclass
class Verdict:
    """Sentences for the report. The fit has failed if there are `failures`."""

    failures: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def verdict(
    model: Forecasting, score: Score | None, data: Trajectories, noise: Array, unit: float
) -> Verdict:
    """From the model's held-out `score`, if it has one, and its free simulations of the `data`.

    Those are the training data. `noise` is that of their columns, and in a `unit` of time they move
    by about their standard deviation.
    """
    centre, scale = moments([x for _, x in data.measured])
    runs, driven = free_runs(model, data, centre, scale, unit), is_driven(data)
    score = score if score is not None and score.baselines else None
    lower, upper = (_box(data) - centre) / scale
    exits = [(run.start, t) for run in runs if (t := run.leaves_at(lower, upper)) is not None]
    found, errors = Verdict(), _simulation_errors(runs)

    fault = _runaway(exits, runs, score, data) or _flatness(runs, noise / scale, driven)
    if driven and not fault:
        fault = _worse_than_the_mean(errors, score)
    elif not fault and (onward := continuation(model, data, centre, scale, unit)):
        if onward.leaves_at(lower, upper) is not None:
            fault = _AT_THE_END.format("runs away")
        elif onward.goes_flat(noise / scale):
            fault = _AT_THE_END.format("goes flat")
    sensitive = False
    if fault and driven and score and _is_sensitive(model, score, data, scale):
        fault, sensitive = "", True
        (found.warnings if exits else found.notes).append(_SENSITIVE.format(_reach(score)))
    elif exits and not fault:
        found.warnings.append(f"{_runaway_text(exits, runs, data)} In the others it stays near.")

    explains = errors[0] < BETTER * errors[1]
    if not fault and score is None and not (explains or _follows_at_first(runs)):
        fault = _NOT_EVEN_IN_TRAINING.format(*errors)
    elif not fault and score and may_be_chance(score):
        if holds_still(score) and explains:
            found.notes.append(_AT_REST)
        elif beats_trivial(score, score.errors):
            found.warnings.append(_CHANCE)
        else:
            fault = _NO_SKILL.format(comparison(score))

    jumps = _jumps(data)
    if fault:
        return Verdict(failures=[f"{fault} {jumps or _cause(score, driven)}"])
    if score and (lead := _lead_of_linear(score, driven, sensitive)):
        kind = "ARX" if driven else "AR"
        found.warnings.append(
            f"A linear {kind} model forecasts the held-out data clearly better: {lead}. {CURE}"
        )
    found.warnings += [jumps] * bool(jumps)
    return found


def runs_away(model: Forecasting, data: Trajectories, unit: float) -> bool:
    """Whether any free simulation of the training data, or on from their end, leaves them far."""
    centre, scale = moments([x for _, x in data.measured])
    given = model, data, centre, scale, unit
    runs = filter(None, [*free_runs(*given), continuation(*given)])
    return any(run.leaves_at(*(_box(data) - centre) / scale) is not None for run in runs)


def _box(data: Trajectories) -> Array:
    ends = np.array([[x.min(axis=0), x.max(axis=0)] for x in data.x])
    return np.array([ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)])


def is_driven(data: Trajectories) -> bool:
    """Whether an input changes within a run. One that does not is a parameter."""
    return any(np.ptp(u, axis=0).any() for _, u in data.signals)


def _forgiven(runs: list[FreeRun]) -> int:
    """How many of the simulations may go wrong. Several along one run count as one."""
    return int(_FEW_RUNS * len({run.run for run in runs}))


def _simulation_errors(runs: list[FreeRun]) -> tuple[float, float]:
    """The normalized RMSE of the model and of the mean, leaving out the few worst starts."""
    if not runs:
        return 0.0, 1.0
    kept = sorted(runs, key=lambda run: run.error)[: len(runs) - _forgiven(runs)]
    x, ones = np.concatenate([run.x for run in kept]), np.ones(runs[0].x.shape[1])
    predicted = np.concatenate([run.predicted for run in kept])
    return normalized_rmse(predicted, x, ones), normalized_rmse(np.zeros_like(x), x, ones)


def _follows_at_first(runs: list[FreeRun]) -> bool:
    """Whether most simulations follow the data until those have moved well away, as with chaos."""
    followed = []
    for run in runs:
        moves = np.sqrt(np.mean(np.nan_to_num(run.x - run.x[0]) ** 2, axis=1))
        rows = slice(max(int(np.argmax(moves >= min(moves.max(), 1))), 2) + 1)
        followed.append(normalized_rmse(run.predicted[rows], run.x[rows], np.ones(run.x.shape[1])))
    return bool(np.quantile(followed, 0.5, method="lower") < HORIZON_ERROR)


def _runaway(
    exits: list[tuple[float, float]], runs: list[FreeRun], score: Score | None, data: Trajectories
) -> str:
    if len(exits) > _forgiven(runs):
        return _runaway_text(exits, runs, data)
    if score is None:
        return ""
    diverged = ~(score.errors <= _DIVERGED * np.maximum(score.baselines["mean"], 1))
    if diverged[-3:].all():
        return (
            f"The model runs away from the held-out data: at lead time {score.lead[-1]:.4g} its "
            f"normalized RMSE is {score.errors[-1]:.2g}, and the mean's "
            f"{score.baselines['mean'][-1]:.2g}."
        )
    return ""


def _runaway_text(exits: list[tuple[float, float]], runs: list[FreeRun], data: Trajectories) -> str:
    (start, end), time = exits[0], data.time_name
    return (
        f"The model runs away in {len(exits)} of {counted(len(runs), 'free simulation')} of its "
        f"training data: started at {time} = {start:.6g}, it is far outside their range at "
        f"{time} = {end:.6g}."
    )


def _flatness(runs: list[FreeRun], noise: Array, driven: bool) -> str:
    flat = sum(run.goes_flat(noise) and run.error > HORIZON_ERROR for run in runs)
    if not flat or flat < len(runs) / 2:
        return ""
    return (
        f"The model goes flat{' under its training inputs' * driven}: in {flat} of "
        f"{counted(len(runs), 'free simulation')} it comes to rest, while the data go on moving."
    )


def _worse_than_the_mean(training: tuple[float, float], score: Score | None) -> str:
    """Inputs decide where a stable plant goes, so there short forecasts are not enough."""
    tests = {"training": training}
    if score is not None:
        tests = {
            "held-out": (score.whole_run_nrmse["model"], score.whole_run_nrmse["mean"])
        } | tests
    for which, (own, mean) in tests.items():
        if not own < max(mean, HORIZON_ERROR):
            return (
                f"In a free simulation of the {which} data the model does no better than the "
                f"mean: its normalized RMSE is {own:.2g}, and the mean's {mean:.2g}."
            )
    return ""


def _is_sensitive(model: Forecasting, score: Score, data: Trajectories, scale: Array) -> bool:
    """Whether even the right model would drift: it keeps an error in its start, or amplifies it.

    A wrong model may do that too, so this one must forecast well through real motion.
    """
    trivial = trivial_errors(score)
    tested = trivial >= min(HORIZON_ERROR, trivial.max() / 2)
    if not np.any(tested & (score.errors < _FAR_BETTER * trivial)):
        return False
    early, late = sensitivity(model, data, scale, [_reach(score) / 2, 4 * _reach(score)])
    return bool(early > 2 or (early > 0.3 and late > 0.7 * early))


def _reach(score: Score) -> float:
    return min(score.horizon, float(score.lead[-1]))


def _lead_of_linear(score: Score, driven: bool, sensitive: bool) -> str:
    """Where the linear baseline is clearly better, with both errors; or nothing if it is not."""
    linear, own = score.whole_run_nrmse["linear"], score.whole_run_nrmse["model"]
    where = "in a free simulation"
    if sensitive or not (driven and max(linear, NEGLIGIBLE) < _CLEARLY_BETTER * own):
        # Under feedback the inputs betray the state, which helps a stable model at long leads.
        longest = score.horizon / 2 if sensitive else math.inf
        if not linear_ratio(score, longest) < _CLEARLY_BETTER:
            return ""
        gains = np.minimum(score.errors, 1) - score.baselines["linear"]
        i = int(np.argmax(np.where(score.lead <= longest, gains, -np.inf)))
        linear, own = score.baselines["linear"][i], score.errors[i]
        where = f"at lead time {score.lead[i]:.4g}"
    return f"{where} its normalized RMSE is {linear:.2g}, and this model's {own:.2g}"


def _cause(score: Score | None, driven: bool) -> str:
    """The data are blamed only if the baselines fail on them too."""
    if score is None:
        return "Give more or longer runs, or try another strategy or seed."
    if beats_trivial(score, score.baselines["linear"]):
        kind = "ARX" if driven else "AR"
        return f"A linear {kind} model does forecast these data, so the fit is at fault. {CURE}"
    if beats_trivial(score, score.errors):
        return f"Its forecasts do beat the baselines at some lead times. {CURE}"
    if min(curve[0] for curve in score.baselines.values()) < HORIZON_ERROR:
        return (
            "The samples vary smoothly, but a linear model does not forecast them either. The "
            "held-out part may be unlike the rest, or be driven by something that is not among "
            "the inputs. Give more runs, or name what drives them."
        )
    return (
        "No baseline forecasts these data either. They may be mostly noise, be sampled too "
        "slowly, or be driven by something that is not among the inputs."
    )


def _jumps(data: Trajectories) -> str:
    found = [
        f"{quoted(name)} has {counted(count, 'jump')} of {turn}"
        for name, turn, count in wrapped_columns(data)
    ]
    if not found:
        return ""
    return (
        f"The column {listed(found, 4)}, as a wrapped angle does, and no ODE can follow a jump. "
        "Name it in angles (--angles), for the field strategy."
    )
