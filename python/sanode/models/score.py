"""How a model's error grows with the lead time of its forecasts."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sanode.checks import Array
from sanode.data.phrases import counted
from sanode.data.progression import progression
from sanode.models.encoding import to_plain
from sanode.network.kernels.runge_kutta import Indices
from sanode.text import Summarized, summary

# A forecast is of no more use once its error passes this many spreads.
HORIZON_ERROR = 0.4
# In the time that the state takes to move by its spread. A cycle takes about 2π.
LONGEST_LEAD = 1000.0
_STARTS, _LEADS = 32, 120
_LEADS_SHOWN, _COLUMNS_SHOWN = 4, 6
# Forecasts start in this first share of a stretch, so that each has some way to go.
_STARTING_SHARE = 0.6

# A run's times and samples, and the first row from which a forecast may start.
Stretch = tuple[Array, Array, int]


@dataclass(frozen=True, eq=False, repr=False)
class Score(Summarized):
    """Forecasts from many starts, each made from the samples up to its start.

    `errors[i]` is the median error at the lead time `lead[i]`. An error is the RMS over the
    columns, each in units of its standard deviation in the training data.
    """

    lead: Array
    errors: Array
    starts: int
    whole_run_error: float
    """From each run's first start to its end: the mean error, as a share of the amplitude."""
    whole_run_rmse: dict[str, float]
    """The same forecasts' root mean square error in each column, in its own unit."""

    @property
    def horizon(self) -> float:
        """The lead time at which the error passes 0.4; infinite if it never does."""
        over = np.flatnonzero(~(self.errors <= HORIZON_ERROR))
        if not over.size:
            return math.inf
        pair = slice(over[0], over[0] + 2)
        lead, errors = (np.append(0, values)[pair] for values in (self.lead, self.errors))
        return float(np.interp(HORIZON_ERROR, np.minimum(errors, 1e300), lead))

    @property
    def _typical(self) -> float:
        """One figure to compare by: the geometric mean of the errors, each counted up to 1."""
        weights = np.gradient(np.log(self.lead)) if len(self.lead) > 1 else None
        return math.exp(np.average(np.log(np.clip(self.errors, 1e-7, 1)), weights=weights))

    def to_dict(self) -> dict[str, Any]:
        """The score in JSON's types. Infinity is "inf"."""
        return {"status": "measured", "horizon": to_plain(self.horizon), **to_plain(self)}

    def rows(self) -> list[tuple[str, str]]:
        """The horizon, the error by lead time, and the error over whole runs."""
        horizon = f"{self.horizon:.4g}, where the error passes {HORIZON_ERROR} spreads"
        if self.horizon == math.inf:
            horizon = f"beyond {self.lead[-1]:.4g}, the longest lead time tried"
        shown = np.unique(np.linspace(0, len(self.lead) - 1, _LEADS_SHOWN).round().astype(int))
        curve = ", ".join(f"{self.errors[i]:.2g} at {self.lead[i]:.4g}" for i in shown)
        share = f"{100 * self.whole_run_error:.3g} % of the amplitude"
        return [
            ("horizon", horizon),
            (
                "error by lead time",
                f"{curve} (in spreads; median of {counted(self.starts, 'start')})",
            ),
            ("to the end of a run", f"mean error {share}; RMSE {by_column(self.whole_run_rmse)}"),
        ]

    def __str__(self) -> str:
        return summary("Forecasts (measured)", self.rows())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Score) and to_plain(self) == to_plain(other)


@dataclass(frozen=True, eq=False)
class Forecast:
    """From row `start` of a stretch to its `rows`. Lead time i is judged at `rows[by_lead[i]]`."""

    stretch: int
    start: int
    rows: Indices
    by_lead: Indices
    """−1 where there is no sample near the lead time."""


class Examination:
    """Where forecasts start along some stretches, and at which samples they are judged."""

    def __init__(
        self, stretches: Sequence[Stretch], spreads: Array, most_starts: int, longest_lead: float
    ) -> None:
        self.stretches, self.spreads = stretches, spreads
        usable = [i for i, (t, _, first) in enumerate(stretches) if first + 1 < len(t)]
        usable = usable[:: -(-len(usable) // (4 * most_starts)) or 1]
        self.lead = _lead_times([stretches[i] for i in usable], longest_lead)
        self.forecasts = [
            self._forecast(i, int(start))
            for i in usable
            for start in _starts(stretches[i], spreads, -(-most_starts // len(usable)))
        ]

    def errors(self, predicted: Sequence[Array]) -> Array:
        """The error of each forecast at each lead time, from its states at its `rows`; or NaN."""
        errors = np.full((len(self.forecasts), len(self.lead)), np.nan)
        for row, forecast, states in zip(errors, self.forecasts, predicted, strict=True):
            samples = self.stretches[forecast.stretch][1][forecast.rows]
            row[:] = np.append(scaled_errors(states, samples, self.spreads), np.nan)[
                forecast.by_lead
            ]
        return errors

    def judged_leads(self, errors: Array) -> np.ndarray:
        """The lead times that enough forecasts reach for one of them to be typical."""
        counts = np.sum(~np.isnan(errors), axis=0)
        return counts >= max(counts.max(initial=0) // 5, 1)

    def _forecast(self, stretch: int, start: int) -> Forecast:
        ahead = self.stretches[stretch][0][start + 1 :] - self.stretches[stretch][0][start]
        nearest = np.searchsorted((ahead[1:] + ahead[:-1]) / 2, self.lead)
        near = np.abs(ahead[nearest] - self.lead) <= 0.3 * self.lead
        near &= self.lead <= ahead[-1] * (1 + 1e-3)
        rows, places = np.unique(nearest[near], return_inverse=True)
        by_lead = np.full(len(self.lead), -1)
        by_lead[near] = places
        return Forecast(stretch, start, start + 1 + rows, by_lead)


def scored(
    stretches: Sequence[Stretch],
    spreads: Array,
    names: Sequence[str],
    unit: float,
    predict: Callable[[int, int, Indices], Array],
) -> Score | None:
    """None if no stretch is long enough. `predict(stretch, start, rows)` gives the columns."""
    examination = Examination(stretches, spreads, _STARTS, LONGEST_LEAD * unit)
    forecasts = examination.forecasts
    errors = examination.errors([predict(f.stretch, f.start, f.rows) for f in forecasts])
    judged = examination.judged_leads(errors)
    if not judged.any():
        return None
    # The lower median, since a mean with an infinite error is infinite.
    typical = np.nanquantile(errors[:, judged], 0.5, axis=0, method="lower")

    predicted, samples = [], []
    for i in sorted({forecast.stretch for forecast in forecasts}):
        _, x, first = stretches[i]
        predicted.append(predict(i, first, np.arange(first + 1, len(x))))
        samples.append(x[first + 1 :])
    found, x = np.concatenate(predicted), np.concatenate(samples)
    measured = ~np.isnan(x)
    counts = np.maximum(measured.sum(axis=0), 1)
    middle = np.broadcast_to(np.nansum(x, axis=0) / counts, x.shape)
    amplitude = max(float(scaled_errors(middle, x, spreads).max()), 1e-300)
    with np.errstate(over="ignore", invalid="ignore"):
        share = float(scaled_errors(found, x, spreads).mean() / amplitude)
        misses = np.where(measured, np.nan_to_num(found - x, nan=np.inf, posinf=np.inf), 0)
        rmse = np.hypot.reduce(np.abs(misses), axis=0) / np.sqrt(counts)
    rmse_by_name = dict(zip(names, rmse.tolist(), strict=True))
    return Score(examination.lead[judged], typical, len(forecasts), share, rmse_by_name)


def by_column(errors: dict[str, float]) -> str:
    """Each column's name and error. Of many columns, only the few with the largest."""
    items, remark = list(errors.items()), ""
    if len(items) > _COLUMNS_SHOWN:
        items, remark = sorted(items, key=lambda item: -item[1])[:3], " (the three largest)"
    return ", ".join(f"{name} {error:.3g}" for name, error in items) + remark


def scaled_errors(states: Array, samples: Array, spreads: Array) -> Array:
    """The RMS over the measured values of each row. Infinite where a state is not finite."""
    measured = ~np.isnan(samples)
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        misses = np.abs(states[:, : samples.shape[1]] - samples) / spreads
        misses = np.where(measured, np.nan_to_num(misses, nan=np.inf, posinf=np.inf), 0)
        return np.hypot.reduce(misses, axis=1) / np.sqrt(measured.sum(axis=1))


def _lead_times(stretches: Sequence[Stretch], longest: float) -> Array:
    """Whole numbers of the usual step, spread evenly in their logarithm."""
    if not stretches:
        return np.empty(0)
    step = float(np.median(np.concatenate([np.diff(t[first:]) for t, _, first in stretches])))
    reach = min(max(t[-1] - t[first] for t, _, first in stretches), longest)
    return step * np.unique(np.geomspace(1, max(reach / step, 1), _LEADS).round())


def _starts(stretch: Stretch, spreads: Array, count: int) -> Indices:
    t, x, first = stretch
    along = progression(t[first:], x[first:] / spreads)
    # Steps of the golden ratio fall in step with no period.
    shares = np.arange(count) * (math.sqrt(5) - 1) / 2 % 1
    rows = np.searchsorted(along, _STARTING_SHARE * shares, side="right") - 1
    return first + np.unique(rows)
