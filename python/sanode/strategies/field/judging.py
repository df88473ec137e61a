"""One number for how well a field in training forecasts."""

import math
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from sanode.checks import Array
from sanode.forecasting.examination import LONGEST_LEAD, Examination, Stretch
from sanode.models.observer import Observer
from sanode.network.compact import CompactRollout
from sanode.network.kernels.runge_kutta import SCHEMES
from sanode.network.readout import read
from sanode.network.substeps import subdivided
from sanode.strategies.field.emphasis import Emphasis
from sanode.strategies.field.hidden_states import window
from sanode.strategies.field.training import FLOOR, Trained, Trainer
from sanode.strategies.field.working_set import thinned_to

Item = TypeVar("Item")

_STARTS = 24
_MOST_RUNS, _MOST_VALUES = 12, 8000
# In the frame's unit of time, in which a cycle takes about 2π.
_SHORTEST_LEAD, _HISTORY, _TELLING = 0.5, 50.0, 50.0
_MOST_STEPS_A_FORECAST = 10_000
# Forecasting the mean would do as well, so no larger error is any worse.
_USELESS = 1.0
# A field should bear inputs this much stronger than its own without running this many spreads off.
_STRESS, _OVERFLOW = 1.2, 1e3


@dataclass(frozen=True, eq=False)
class Verdict:
    loss: float
    """The logarithm of the error in spreads, averaged over the logarithm of the lead time."""
    nearest: float
    """The held-out error at the shortest lead time."""
    observer: Observer


class Judge:
    """Forecasts of the `held` stretches, and of the trainer's own runs. All is in the frame."""

    def __init__(self, trainer: Trainer, held: list[Stretch], emphasis: Emphasis | None) -> None:
        self.trainer, self._held, self.emphasis = trainer, _affordable(held), emphasis
        self._own = [(t, x, 0) for t, x in _some(trainer.runs)]
        self.doubt = _TELLING / (_TELLING + sum(t[-1] - t[first] for t, _, first in self._held))
        """From 0 to 1: how little is held out."""
        self._examinations: dict[tuple[bool, tuple[int, ...]], Examination] = {}

    def verdict(
        self, trained: Trained, thorough: bool = False, like: Observer | None = None
    ) -> Verdict:
        """With the observer's memory that forecasts best, or with that of the one it is `like`."""
        if like is not None:
            return self._verdict(trained, replace(like, step=trained.step))
        observer = self._observer(trained)
        brief = trained.length / 32 if observer.lead_in else self.trainer.interval / 1000
        memories = [trained.length / 4, brief]
        if thorough:
            memories += list(self.trainer.interval * 4.0 ** np.arange(-2, 6))
        verdicts = [self._verdict(trained, replace(observer, memory=m)) for m in memories]
        return min(verdicts, key=lambda verdict: verdict.loss)

    def _observer(self, trained: Trained) -> Observer:
        residuals = np.concatenate(self.trainer.residuals(trained))
        counts = np.maximum(np.isfinite(residuals).sum(axis=0), 1)
        noise = np.sqrt(np.nansum(residuals**2, axis=0) / counts)
        spreads = np.maximum(np.concatenate(trained.paths).std(axis=0), 1e-6)
        spreads[: len(noise)] = 1.0
        unseen = len(spreads) - len(noise) + bool(trained.readout and trained.readout.width)
        lead_in = 4 * window(self.trainer.runs, unseen) if unseen else 0.0
        lead_in = min(lead_in, float(np.median([t[-1] - t[0] for t, _ in self.trainer.runs])) / 3)
        return Observer(noise, spreads, 1.0, math.inf, lead_in, trained.step)

    def _verdict(self, trained: Trained, observer: Observer) -> Verdict:
        own_lead, own = self._curve(trained, observer, False)
        lead, held = self._curve(trained, observer, True)
        if not len(own) and not len(held):
            return Verdict(math.log(min(trained.misfit, _USELESS) + FLOOR), math.inf, observer)
        if not len(own) or not len(held):
            either = np.r_[held, own]
            return Verdict(float(either.mean()), math.exp(either[0]), observer)
        # What is held out may be an easy part. Missing the rest of the data counts too, by half.
        beside = np.interp(lead, own_lead, own)
        losses = held + np.maximum(beside - held, 0) / 2
        if trained.drive is not None:
            # A short stretch is a poor sample of what inputs do, so the rest has its say.
            losses -= self.doubt * np.maximum(held - beside, 0) / 2
        further = own[own_lead > lead[-1]]
        loss = (losses.sum() + further.sum() / 2) / (len(losses) + len(further) / 2)
        return Verdict(float(loss), math.exp(held[0]), observer)

    def _curve(self, trained: Trained, observer: Observer, held: bool) -> tuple[Array, Array]:
        """Lead times, and the logarithm of the mean error at each."""
        examination, course = self._examination(observer, held), trained.course
        forecasts, stretches = examination.forecasts, examination.stretches
        if not forecasts:
            return np.empty(0), np.empty(0)
        lasts = {f.stretch: f.start + 1 for f in forecasts}
        states = {
            i: observer.states(course, stretches[i][0][:last], stretches[i][1][:last])
            for i, last in lasts.items()
        }
        marks = [stretches[f.stretch][0][np.r_[f.start, f.rows]] for f in forecasts]
        step = max(observer.step, min(examination.lead[-1] / _MOST_STEPS_A_FORECAST, 0.05))
        grids = marks
        if trained.drive is not None and step < 2 * self.trainer.interval:
            # Steps that straddle the inputs' samples would blur them.
            grids = [
                stretches[f.stretch][0][f.start : f.rows.max(initial=0) + 1] for f in forecasts
            ]
            grids = [np.union1d(grid, own) for grid, own in zip(grids, marks, strict=True)]
        times, offsets, nodes = subdivided(grids, step, _MOST_STEPS_A_FORECAST)
        nodes = nodes[np.concatenate(list(map(np.isin, grids, marks)))]
        stages, ends = SCHEMES["rk4"][0], offsets[1:] - 1
        drive = trained.drive.on_steps(times, stages, ends) if trained.drive else None
        starts = np.array([states[f.stretch][f.start] for f in forecasts])
        found = CompactRollout(trained.field, times, offsets, starts, drive=drive).states[nodes]
        found = read(trained.readout, found, course.inputs(times[nodes]))
        parts = np.split(found, np.cumsum([len(t) for t in marks])[:-1])
        errors = examination.errors([part[1:] for part in parts])
        if self.emphasis is not None:
            weights = [self.emphasis.weights(t, x) for t, x, _ in stretches]
            errors *= [np.append(weights[f.stretch][f.rows], 1)[f.by_lead] for f in forecasts]
        judged = examination.judged_leads(errors)
        judged &= examination.lead >= min(_SHORTEST_LEAD, examination.lead[-1] / 8)
        means = np.nanmean(np.minimum(errors[:, judged], _USELESS), axis=0)
        return examination.lead[judged], np.log(means + 10 * FLOOR)

    def _examination(self, observer: Observer, held: bool) -> Examination:
        given = self._held if held else self._own
        firsts = tuple(max(first, observer.first_row(t)) for t, _, first in given)
        if (held, firsts) not in self._examinations:
            stretches = [(t, x, first) for (t, x, _), first in zip(given, firsts, strict=True)]
            ones = np.ones(len(observer.noise))
            self._examinations[held, firsts] = Examination(stretches, ones, _STARTS, LONGEST_LEAD)
        return self._examinations[held, firsts]


def overflows(trained: Trained, trainer: Trainer) -> bool:
    """Whether it runs away under somewhat stronger inputs, which come in another order."""
    assert trained.drive is not None
    runs = _some(trainer.runs)
    times, offsets, _ = subdivided([t[[0, -1]] for t, _ in runs], trained.step, 10**5)
    stages = trained.drive.on_steps(times, SCHEMES["rk4"][0], offsets[1:] - 1)
    starts = np.array([path[0] for path in _some(trained.paths)])
    for drive in (_STRESS * stages[::-1, ::-1], _STRESS * np.roll(stages, len(stages) // 2, 0)):
        states = CompactRollout(trained.field, times, offsets, starts, drive=drive).states
        if not np.abs(states).max() < _OVERFLOW:
            return True
    return False


def _some(runs: list[Item]) -> list[Item]:
    return runs[:: -(-len(runs) // _MOST_RUNS)]


def _affordable(held: list[Stretch]) -> list[Stretch]:
    """Fewer runs, fewer samples along them, and no more history or lead than is of use."""
    if not held:
        return []
    held = held[:: -(-len(held) // _MOST_RUNS)]
    runs = []
    for t, x, first in held:
        rows = slice(*np.searchsorted(t, [t[first] - _HISTORY, t[first] + 2 * LONGEST_LEAD]))
        runs.append((t[rows], x[rows]) if rows.stop - rows.start > 1 else (t, x))
    pairs = zip(thinned_to(runs, _MOST_VALUES), held, strict=True)
    return [(t, x, int(np.searchsorted(t, whole[first]))) for (t, x), (whole, _, first) in pairs]
