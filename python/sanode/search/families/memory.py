"""A wide network of random neurons that reads each column's recent past: a nonlinear AR model.

The hidden states are linear filters whose values are the Legendre coefficients of that past
(Voelker, Kajić and Eliasmith 2019), so they are known, and the outer weights follow by regression.
The samples are jittered and the slopes lead back, which keeps forecasts near the data.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy

from sanode.checks import Array
from sanode.fields.field import Field
from sanode.fields.maps import Map
from sanode.fitting.estimate import Estimate
from sanode.fitting.frame import Frame
from sanode.fitting.placement import affine_and_layer
from sanode.fitting.step_control import interval_ends, with_fine_steps
from sanode.fitting.trainer import Watch
from sanode.fitting.training_data import TrainingData
from sanode.network.drive import Timing
from sanode.search.candidate import FIRST_LENGTH, Candidate
from sanode.search.families.dense import ROUGH
from sanode.search.standings import CLEAR, Proposal, Standings

# The number of filters, and how far back they reach in the data's unit of time.
_WINDOWS = ((5, 3.0), (8, 8.0), (12, 18.0))
# In standard deviations. The jitter lasts a unit of time, and is undone at the `_RETURN` rate.
_JITTERS, _RETURN = (1e-3, 1e-2, 5e-2), 3.0
_WIDTH, _POINTS, _FINER, _FEWEST_WINDOWS = 320, 12_000, 16, 5
# In `step_work`. Most of it is that of its forecasts.
_WORK = 3.0


@dataclass(frozen=True)
class Memory(Candidate):
    window: int
    jitter: int
    seed: int

    is_shot = False

    @property
    def label(self) -> str:
        return "a network of the recent past"

    def freedom(self, estimate: Estimate) -> float:
        return float(np.count_nonzero(estimate.field.rate.outer))

    def fit(self, data: TrainingData, parent: Estimate | None, watch: Watch) -> Estimate | None:
        (order, reach), frame = _WINDOWS[self.window], data.frame
        motion = np.asarray(np.kron(_legendre_filters(order) / reach, np.eye(data.columns)))
        step = data.interval / data.unit / _FINER
        paths, states, slopes = _along_the_runs(data, motion, step)
        if len(states) < 2 * _FINER * _WIDTH:
            return None
        body = self._regressed(motion, states, slopes, step)
        hidden = (0, len(motion))
        body = replace(
            body, scale=np.append(np.ones(data.columns), paths.std(axis=0)[data.columns :])
        )
        scale = np.pad(frame.scale, hidden, constant_values=1)
        frame = Frame(np.pad(frame.centre, hidden), scale, frame.unit)
        found = Estimate(
            frame.field_out(Field(body)), frame.states_out(paths), Timing("linear", ())
        )
        found = with_fine_steps(replace(found, misfit=0.1, length=FIRST_LENGTH * data.unit), data)
        assert found.counts is not None
        # Its residuals are those one sample ahead, once the filters have a past.
        since = np.concatenate([t - t[0] for t, _ in data.runs]) / data.unit
        rows, ahead = np.flatnonzero((data.steps > 0) & (since > reach)), found.paths.copy()
        ahead[rows + 1] = interval_ends(found, data, found.stepper, found.counts, rows)
        found = replace(found, paths=ahead)
        misfit = float(np.sqrt(np.nanmean(found.residuals(data) ** 2)))
        watch(_WORK, misfit, True)
        return replace(found, misfit=misfit).believing(data)

    def _regressed(self, motion: Array, states: Array, slopes: Array, step: float) -> Map:
        rng, least, pole = np.random.default_rng(self.seed), _JITTERS[self.jitter], math.exp(-step)
        columns, dim = slopes.shape[1], states.shape[1]
        rows, noise = rng.integers(len(states), size=_POINTS), rng.normal(size=slopes.shape)
        noise = scipy.signal.lfilter([math.sqrt(1 - pole**2)], [1, -pole], noise, 0)
        # A few large jitters, which count for less, tame the field far from the data too.
        sizes = least * np.exp(rng.uniform(-1.5, 1, (_POINTS, 1)))
        sizes[::8] = np.geomspace(least, 1, len(sizes[::8]))[:, None]
        jitter = sizes * rng.choice(_filtered(motion, noise, step), _POINTS)
        points, trust = states[rows] + jitter, np.minimum(least / sizes, 1)
        targets = trust * (slopes[rows] - _RETURN * jitter[:, :columns])

        inner = rng.normal(size=(dim, _WIDTH))
        inner *= np.exp(rng.uniform(-1.2, 0.4, _WIDTH)) / (points @ inner).std(axis=0)
        biases = rng.normal(0, 0.3, _WIDTH) - np.sum(inner * rng.choice(points, _WIDTH).T, axis=0)
        features = trust * np.c_[points, np.ones(_POINTS), np.tanh(points @ inner + biases)]
        gram = features.T @ features + _POINTS * (least / 50) ** 2 * np.eye(features.shape[1])
        weights = np.linalg.solve(gram, features.T @ targets).T
        affine = np.vstack([weights[:, : dim + 1], np.pad(motion, ((0, 0), (0, 1)))])
        outer = np.pad(weights[:, dim + 1 :], ((0, len(motion)), (0, 0)))
        return affine_and_layer(affine, np.vstack([inner, biases]), outer, "tanh")


def _along_the_runs(data: TrainingData, motion: Array, step: float) -> tuple[Array, Array, Array]:
    """In the frame: the state at each sample, and the state and the slopes at far closer times."""
    paths, states, slopes = [], [], []
    runs = zip(data.by_run(data.t), data.by_run(data.whole), strict=True)
    for t, x in data.frame.runs_in(list(runs)):
        curve = scipy.interpolate.make_interp_spline(t, x, k=min(9, len(t) - 2 | 1))
        fine = np.arange(t[0], t[-1] + step, step)
        own = _filtered(motion, curve(fine), step)
        paths.append(np.column_stack([np.interp(t, fine, state) for state in own.T]))
        inside = np.minimum(fine - t[0], t[-1] - fine) > 2 * _FINER * step
        states.append(own[inside])
        slopes.append(curve(fine[inside], 1))
    return np.vstack(paths), np.vstack(states), np.vstack(slopes)


def _legendre_filters(order: int) -> Array:
    """The rates of the coefficients over the last unit of time, from the signal and from them."""
    k = np.arange(order)
    norms = np.sqrt(2.0 * k + 1)
    signs = np.where(k[:, None] < k, -1.0, (-1.0) ** (k[:, None] - k + 1))
    return np.column_stack([(-1.0) ** k * norms, signs * norms[:, None] * norms])


def _filtered(motion: Array, x: Array, step: float) -> Array:
    """The signals `x` and the filters' states, mode by mode, from rest at the first sample."""
    rates, modes = np.linalg.eig(motion[:, x.shape[1] :])
    driving, found = np.linalg.solve(modes, motion[:, : x.shape[1]]) @ x.T, []
    for rate, own in zip(rates.astype(complex), driving, strict=True):
        pole = np.exp(rate * step)
        ramp = (pole - 1 - rate * step) / (rate**2 * step)
        moved = scipy.signal.lfilter([ramp, (pole - 1) / rate - ramp], [1, -pole], own - own[0])
        found.append(moved - own[0] / rate)
    return np.hstack([x, (modes @ found).real.T])


def propose(standings: Standings) -> Iterator[Proposal]:
    """Where smaller fields soon lose a long record, climb over windows and jitters."""
    data, brief, leader = standings.data, standings.brief, standings.leader
    is_open = brief.allows_terms and brief.hidden is None and not standings.is_settled
    is_long = data.span > _FEWEST_WINDOWS * _WINDOWS[-1][1] * data.unit and data.is_even
    if data.inputs or data.columns > 2 or not (is_open and is_long and leader):
        return
    if leader.loss < math.log(ROUGH):
        return
    # Random neurons may be unlucky, so it begins at two places.
    yield from ((49, Memory(None, k, k, brief.seed)) for k in (1, 2))
    best = standings.lowest(lambda trial: isinstance(trial.candidate, Memory))
    if best and best.loss < leader.loss + 2 * CLEAR and isinstance(own := best.candidate, Memory):
        for window, jitter in np.add(
            [(1, 0), (-1, 0), (0, 1), (0, -1)], (own.window, own.jitter)
        ).tolist():
            if 0 <= window < len(_WINDOWS) and 0 <= jitter < len(_JITTERS):
                yield 49, replace(own, window=window, jitter=jitter)
