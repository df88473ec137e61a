"""Rolling-origin evaluation: where forecasts start, and at which samples they are judged."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sanode.checks import Array
from sanode.data.progression import progression
from sanode.network.kernels.runge_kutta import Indices

# In the time that the state takes to move by its standard deviation. A cycle takes about 2π.
LONGEST_LEAD = 1000.0
_LEADS = 120
# Forecasts start in this first share of a stretch, so that each has some way to go.
_STARTING_SHARE = 0.6

# A run's times and samples, and the first row from which a forecast may start.
Stretch = tuple[Array, Array, int]
# The columns at some later rows of a stretch, from the stretch's number, the start and those rows.
Forecaster = Callable[[int, int, Indices], Array]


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
        self, stretches: Sequence[Stretch], deviations: Array, most_starts: int, longest_lead: float
    ) -> None:
        self.stretches, self.deviations = stretches, deviations
        usable = [i for i, (t, _, first) in enumerate(stretches) if first + 1 < len(t)]
        usable = usable[:: -(-len(usable) // (4 * most_starts)) or 1]
        self.lead = _lead_times([stretches[i] for i in usable], longest_lead)
        self.forecasts = [
            self._forecast(i, int(start))
            for i in usable
            for start in _starts(stretches[i], deviations, -(-most_starts // len(usable)))
        ]

    def errors(self, predicted: Sequence[Array]) -> Array:
        """The error of each forecast at each lead time, from its states at its `rows`; or NaN."""
        errors = np.full((len(self.forecasts), len(self.lead)), np.nan)
        for row, forecast, states in zip(errors, self.forecasts, predicted, strict=True):
            samples = self.stretches[forecast.stretch][1][forecast.rows]
            row[:] = np.append(scaled_errors(states, samples, self.deviations), np.nan)[
                forecast.by_lead
            ]
        return errors

    def errors_of(self, predict: Forecaster) -> Array:
        return self.errors([predict(f.stretch, f.start, f.rows) for f in self.forecasts])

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


def scaled_errors(states: Array, samples: Array, deviations: Array) -> Array:
    """The RMS over the measured values of each row. Infinite where a state is not finite."""
    measured = ~np.isnan(samples)
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        misses = np.abs(states[:, : samples.shape[1]] - samples) / deviations
        misses = np.where(measured, np.nan_to_num(misses, nan=np.inf, posinf=np.inf), 0)
        return np.hypot.reduce(misses, axis=1) / np.sqrt(measured.sum(axis=1))


def _lead_times(stretches: Sequence[Stretch], longest: float) -> Array:
    """Whole numbers of the usual step, spread evenly in their logarithm."""
    if not stretches:
        return np.empty(0)
    step = float(np.median(np.concatenate([np.diff(t[first:]) for t, _, first in stretches])))
    reach = min(max(t[-1] - t[first] for t, _, first in stretches), longest)
    return step * np.unique(np.geomspace(1, max(reach / step, 1), _LEADS).round())


def _starts(stretch: Stretch, deviations: Array, count: int) -> Indices:
    t, x, first = stretch
    along = progression(t[first:], x[first:] / deviations)
    # Steps of the golden ratio fall in step with no period.
    shares = np.arange(count) * (math.sqrt(5) - 1) / 2 % 1
    rows = np.searchsorted(along, _STARTING_SHARE * shares, side="right") - 1
    return first + np.unique(rows)


def lead_weights(lead: Array) -> Array:
    """Weights for a mean over the logarithm of the lead time."""
    return np.gradient(np.log(lead)) if len(lead) > 1 else np.ones(len(lead))
