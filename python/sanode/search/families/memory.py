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
from sanode.fitting.estimate import Estimate
from sanode.fitting.frame import Frame
from sanode.fitting.placement import affine_and_layer
from sanode.fitting.step_control import interval_ends, with_fine_steps
from sanode.fitting.trainer import Watch
from sanode.fitting.training_data import TrainingData
from sanode.network.drive import Timing
from sanode.search.candidate import FIRST_LENGTH, Candidate
from sanode.search.standings import CLEAR, Proposal, Standings

# The number of filters, and how far back they reach in the data's unit of time.
_WINDOWS = ((5, 3.0), (8, 8.0), (12, 18.0))
# In standard deviations. The jitter lasts a unit of time, and is undone at the `_RETURN` rate.
_JITTERS, _RETURN = (1e-3, 1e-2, 5e-2), 3.0
_WIDTH, _POINTS, _FINER = 320, 12_000, 16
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
        return np.count_nonzero(estimate.field.rate.outer)

    def fit(self, data: TrainingData, parent: Estimate | None, watch: Watch) -> Estimate | None:
        (order, reach), columns = _WINDOWS[self.window], data.columns
        rng, frame = np.random.default_rng(self.seed), data.frame
        motion = np.kron(_legendre_filters(order) / reach, np.eye(columns))
        step, dim = data.interval / data.unit / _FINER, motion.shape[1]
        paths, states, slopes = [], [], []
        for t, x in frame.runs_in(
            list(zip(data.by_run(data.t), data.by_run(data.whole), strict=True))
        ):
            curve = scipy.interpolate.make_interp_spline(t, x, k=min(9, len(t) - 1) - 1 | 1)
            fine = np.arange(t[0], t[-1] + step, step)
            own = _filtered(motion, curve(fine), step)
            paths.append(np.column_stack([np.interp(t, fine, state) for state in own.T]))
            settled = np.minimum(fine - t[0], t[-1] - fine) > 2 * _FINER * step
            states.append(own[settled])
            slopes.append(curve(fine[settled], 1))
        if (count := sum(map(len, states))) < 2 * _FINER * _WIDTH:
            return None
        pole, rows = math.exp(-step), rng.integers(count, size=_POINTS)
        noise = rng.normal(0, math.sqrt(1 - pole**2), (count, columns))
        jitter = _filtered(motion, scipy.signal.lfilter([1], [1, -pole], noise, 0), step)
        # A few large jitters, which count for less, tame the field far from the data too.
        least = _JITTERS[self.jitter]
        sizes = least * np.exp(rng.uniform(-1.5, 1, (_POINTS, 1)))
        sizes[::8] = np.geomspace(least, 1, len(sizes[::8]))[:, None]
        jitter, trust = sizes * rng.choice(jitter, _POINTS), np.minimum(least / sizes, 1)
        points = np.vstack(states)[rows] + jitter
        targets = trust * (np.vstack(slopes)[rows] - _RETURN * jitter[:, :columns])

        inner = rng.normal(size=(dim, _WIDTH))
        inner *= np.exp(rng.uniform(-1.2, 0.4, _WIDTH)) / (points @ inner).std(axis=0)
        biases = rng.normal(0, 0.3, _WIDTH) - np.sum(inner * rng.choice(points, _WIDTH).T, axis=0)
        features = trust * np.c_[points, np.ones(_POINTS), np.tanh(points @ inner + biases)]
        gram = features.T @ features + _POINTS * (least / 50) ** 2 * np.eye(features.shape[1])
        weights = np.linalg.solve(gram, features.T @ targets).T
        affine = np.vstack([weights[:, : dim + 1], np.pad(motion, ((0, 0), (0, 1)))])
        outer = np.pad(weights[:, dim + 1 :], ((0, dim - columns), (0, 0)))
        body = affine_and_layer(affine, np.vstack([inner, biases]), outer, "tanh")
        hidden = np.vstack(paths)[:, columns:].std(axis=0)
        body = replace(body, scale=np.append(np.ones(columns), hidden))
        extra = (0, dim - columns)
        own = Frame(
            np.pad(frame.centre, extra), np.pad(frame.scale, extra, constant_values=1), frame.unit
        )
        start = Estimate(
            own.field_out(Field(body)), own.states_out(np.vstack(paths)), Timing("linear", ())
        )
        start = with_fine_steps(replace(start, misfit=0.1, length=FIRST_LENGTH * data.unit), data)
        # Its residuals are those one sample ahead, once the filters have a past.
        since = np.concatenate([t - t[0] for t, _ in data.runs]) / data.unit
        rows, ahead = np.flatnonzero((data.steps > 0) & (since > reach)), start.paths.copy()
        ahead[rows + 1] = interval_ends(start, data, start.stepper, start.counts, rows)
        found = replace(start, paths=ahead)
        misfit = float(np.sqrt(np.nanmean(found.residuals(data) ** 2)))
        watch(_WORK, misfit, True)
        return replace(found, misfit=misfit).believing(data)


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
    if data.inputs or data.columns > 2 or not (is_open and leader and leader.loss > -10 * CLEAR):
        return
    yield 49, Memory(None, 1, 1, brief.seed)
    best = standings.lowest(lambda trial: isinstance(trial.candidate, Memory))
    if best and best.loss < leader.loss + 2 * CLEAR and isinstance(own := best.candidate, Memory):
        for window, jitter in np.add(
            [(1, 0), (-1, 0), (0, 1), (0, -1)], (own.window, own.jitter)
        ).tolist():
            if 0 <= window < len(_WINDOWS) and 0 <= jitter < len(_JITTERS):
                yield 49, replace(own, window=window, jitter=jitter)
