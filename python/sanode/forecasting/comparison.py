"""A score against its baselines, in a few ratios and in one sentence."""

import math

import numpy as np

from sanode.checks import Array
from sanode.forecasting.examination import lead_weights
from sanode.forecasting.score import BASELINE_NAMES, HORIZON_ERROR, Score

# A ratio of errors: about the least gain that a median of 32 forecasts can show.
BETTER = 0.85
# A median of a few dozen errors scatters, so a gain must hold while the lead time grows this much.
_SUSTAINED = 4.0
# In standard deviations: errors below the first are rounding, and below the second of no account.
_ROUNDING, NEGLIGIBLE = 1e-9, 0.02


def beats_trivial(score: Score, errors: Array) -> bool:
    """Whether these `errors` are below those of the mean and of the last value, at some leads."""
    return bool(np.any(_log_ratios(score, errors)[1] < math.log(BETTER)))


def may_be_chance(score: Score) -> bool:
    """Whether the model's gain is within the scatter of so few forecasts that do not overlap.

    A trend that was fitted to a random walk often wins at the longest lead times.
    """
    middles, ratios = _log_ratios(score, score.errors)
    return not np.any(ratios < np.minimum(-np.sqrt(middles / score.lead[-1]), math.log(BETTER)))


def trivial_errors(score: Score) -> Array:
    """At each lead time, the error of the better of the mean and the last value."""
    return np.minimum(score.baselines["mean"], score.baselines["last"])


def _log_ratios(score: Score, errors: Array) -> tuple[Array, Array]:
    """The middles of ranges of lead times, and in each, log(`errors` / the trivial baselines')."""
    lead, weights = score.lead, lead_weights(score.lead)
    ratios = np.log(_bounded(errors, _ROUNDING) / _bounded(trivial_errors(score), _ROUNDING))
    firsts = lead[lead <= max(lead[-1] / _SUSTAINED, lead[0])]
    ranges = [(lead >= first) & (lead <= _SUSTAINED * first * (1 + 1e-9)) for first in firsts]
    means = [np.average(ratios[rows], weights=weights[rows]) for rows in ranges]
    return math.sqrt(_SUSTAINED) * firsts, np.array(means)


def linear_ratio(score: Score, longest: float = math.inf) -> float:
    """The linear baseline's error over the model's, as a geometric mean over the lead times.

    Neither counts for more than the mean's, since a forecast of chaos ends up worse than that.
    """
    rows = score.lead <= max(longest, score.lead[0])
    useless = np.maximum(score.baselines["mean"], HORIZON_ERROR)
    linear, own = (
        np.clip(e, NEGLIGIBLE, useless) for e in (score.baselines["linear"], score.errors)
    )
    return math.exp(np.average(np.log(linear / own)[rows], weights=lead_weights(score.lead)[rows]))


def holds_still(score: Score) -> bool:
    """Whether the data stay where they were, but for noise, and the model stays near them."""
    last = score.baselines["last"]
    rest = max(1.5 * float(np.median(last[:3])), 5 * NEGLIGIBLE)
    return bool(max(np.median(e[len(e) // 2 :]) for e in (last, score.errors)) <= rest)


def comparison(score: Score) -> str:
    """The model beside its baselines, at the lead time from which the last value is of no use."""
    tested = np.flatnonzero(score.baselines["last"] >= score.baselines["mean"])
    i = tested[0] if tested.size else -1
    curves = {"model": score.errors, **score.baselines}
    errors = {name: float(curve[i]) for name, curve in curves.items()}
    return beside_baselines(errors, f" at lead time {score.lead[i]:.4g}")


def beside_baselines(errors: dict[str, float], where: str = "") -> str:
    others = ", ".join(f"{words} {errors[name]:.2g}" for name, words in BASELINE_NAMES.items())
    return f"{errors['model']:.2g}{where} ({others})"


def _bounded(errors: Array, least: float) -> Array:
    return np.clip(errors, least, 1e9)
