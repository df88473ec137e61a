"""Keeping data back from training, to judge forecasts by."""

import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from sanode.data.phrases import counted, listed
from sanode.data.progression import progression
from sanode.data.trajectories import Trajectories
from sanode.forecasting.baselines import Baselines, Series
from sanode.forecasting.score import Score
from sanode.models.model import Model
from sanode.models.record import thinned
from sanode.strategies.survey import Surveyed

_SHARE = 0.2
# In standard deviations, and in rows.
_NEAR, _LONG_RUN = 0.25, 200
_FEWEST_TRAINING_ROWS, _FEWEST_HELD_ROWS = 20, 6

# A typical held-out normalized RMSE, beyond the noise, that leaves nothing worth looking for.
GOOD = 3e-3
TOO_FEW = "The data are too few to keep any back, so no forecast has been tested."


@dataclass(frozen=True, eq=False)
class Split:
    data: Surveyed
    kept: list[int]
    """How many of each run's measured rows are trained on."""
    source: Trajectories
    """What is held out is part of these: the data, or the user's validation runs."""
    held: list[tuple[int, int | None]]
    """Runs of the source, each with the last row that is trained on, if any is."""
    account: str
    """A sentence that says what was kept back."""

    @property
    def whole_runs(self) -> bool:
        return all(first is None for _, first in self.held)

    def training(self) -> Trajectories:
        """The part that is trained on."""
        data, (runs, signals) = self.data, self._trained_on
        t, x = map(list, zip(*runs, strict=True))
        if not data.input_names:
            return Trajectories(t, x, data.names, time_name=data.time_name)
        u = [u[np.searchsorted(times, own)] for own, (times, u) in zip(t, signals, strict=True)]
        return Trajectories(
            t, x, data.names, inputs=u, input_names=data.input_names, time_name=data.time_name
        )

    def score(self, model: Model) -> Score | None:
        """Of a model that was trained on that part, beside baselines that were too."""
        model = copy.copy(model)
        model._baselines = self._baselines
        return self.data.held_out_score(model, self.source, self.held, self.kept)

    @cached_property
    def _baselines(self) -> Baselines:
        return Baselines.fitted(*self._trained_on, self.data.frame.unit)

    @property
    def _trained_on(self) -> tuple[list[Series], list[Series]]:
        runs, signals = [], []
        for (t, x), (times, u), rows in zip(
            self.data.measured, self.data.signals, self.kept, strict=True
        ):
            if rows:
                runs.append((t[:rows], x[:rows]))
                signals.append((times[times <= t[rows - 1]], u[times <= t[rows - 1]]))
        return runs, signals


def split(data: Surveyed, validation: Trajectories | None = None) -> Split | None:
    """The user's `validation`, or whole runs, or else a run's end. None if data are too few."""
    if validation is not None:
        validation = validation._counted_from(data.origin)
        kept, held = [len(t) for t, _ in data.measured], range(len(validation))
        account = "Held out: the validation runs."
        return Split(data, kept, validation, [(run, None) for run in held], account)
    by_runs = _by_runs(data) if len(data) > 2 else _one_of_two(data) if len(data) == 2 else None
    return by_runs or _by_end(data)


def _one_of_two(data: Surveyed) -> Split | None:
    """One run can stand in for both if it is long, and goes wherever the other does."""
    runs = [thinned(x) / data.frame.scale for x in data.x]
    beyond = [KDTree(runs[1 - i]).query(runs[i])[0].max() for i in range(2)]
    i = int(np.argmin(beyond))
    short = len(data.t[1 - i]) < max(_LONG_RUN, len(data.t[i]) / 2)
    if beyond[i] > _NEAR or short or data.input_names:
        return None
    return _if_enough(data, [(i, None)], f"run {i} of 2, counted from 0")


def _by_runs(data: Surveyed) -> Split | None:
    count = max(round(_SHARE * len(data)), 1)
    # From the middle of equal groups: the first and last runs are often the extremes.
    order = np.lexsort([np.arange(len(data)), *np.transpose([u.mean(0) for u in data.inputs])])
    chosen = sorted(order[((np.arange(count) + 0.5) * len(data) / count).astype(int)].tolist())
    rows = np.array([len(t) for t, _ in data.measured])
    if not _SHARE / 4 <= rows[chosen].sum() / rows.sum() <= 2 * _SHARE:
        return None
    which = f"{counted(count, 'run')} of {len(data)} ({listed(chosen)}, counted from 0)"
    return _if_enough(data, [(run, None) for run in chosen], which)


def _by_end(data: Surveyed) -> Split | None:
    rows = [len(t) for t, _ in data.measured]
    # One long stretch shows longer lead times than several short ones.
    run = int(np.argmax(rows))
    t, x = data.measured[run]
    share = min(_SHARE * sum(rows) / len(t), 2 * _SHARE)
    last = int(np.searchsorted(progression(t, x / data.frame.scale), 1 - share))
    last = min(last, len(t) - 1 - _FEWEST_HELD_ROWS)
    if last < 2:
        return None
    of_run = f" of run {run}" * (len(data) > 1)
    which = f"the samples{of_run} after {data.time_name} = {t[last]:.6g}"
    return _if_enough(data, [(run, last)], which)


def _if_enough(data: Surveyed, held: list[tuple[int, int | None]], which: str) -> Split | None:
    rows = [len(t) for t, _ in data.measured]
    kept = rows.copy()
    for run, last in held:
        kept[run] = 0 if last is None else last + 1
    if sum(kept) < _FEWEST_TRAINING_ROWS or sum(rows) - sum(kept) < _FEWEST_HELD_ROWS:
        return None
    parts = [x[:count] for (_, x), count in zip(data.measured, kept, strict=True) if count]
    if any((np.isfinite(x).sum(axis=0) < 2).any() for x in parts):
        return None
    if not any((np.nanmax(x, axis=0) > np.nanmin(x, axis=0)).any() for x in parts):
        return None
    account = f"Held out: {which}. The model was judged there, then finished on all the data."
    return Split(data, kept, data, held, account)
