"""Linear models of rising order, which all the others with hidden states can grow from."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sanode.fitting.estimate import Estimate
from sanode.fitting.trainer import Stage, Watch, train
from sanode.fitting.training_data import TrainingData
from sanode.network.drive import Timing
from sanode.search.candidate import FIRST_LENGTH, Candidate, simulation_stage
from sanode.search.linear.dead_times import likely_timings
from sanode.search.linear.drift import with_drift
from sanode.search.linear.stability import staying_stable
from sanode.search.linear.state_space import MOST_DENSE
from sanode.search.linear.subspace import Arx, sampling
from sanode.search.standings import CLEAR, Proposal, Standings, Trial, chosen

_HIDDEN = (0, 1, 2, 3, 4, 5, 7, 9, 13, 17, 21, 27, 33, 39, 47, 63)
# Orders are tried this far past the last one that gained.
_PATIENCE = 3
_VALUES_A_WEIGHT = 4
# A free system's field that misses less than this needs no hidden state.
CLOSE = 1e-3


@dataclass(frozen=True)
class Linear(Candidate):
    """A subspace estimate, refined by prediction error (Ljung, System Identification).

    With "white" `noise` the errors are those of a simulation: output error. Otherwise they are
    those one sample ahead, under a model of the disturbance, so that it biases nothing: one of
    "innovations", which shares the plant's states, or a "drift" with states of its own.
    """

    hidden: int
    timing: Timing
    noise: str = "white"
    direct: bool = True
    """Whether the inputs reach the columns at once."""

    @property
    def label(self) -> str:
        return f"linear, {self.hidden} hidden"

    def fit(self, data: TrainingData, parent: Estimate | None, watch: Watch) -> Estimate | None:
        order, spacing, shared = (
            data.columns + self.hidden,
            sampling(data),
            self.noise == "innovations",
        )
        arx = Arx.of(data, self.timing, order)
        if data.is_driven and arx.is_stable and not shared:
            arx = arx.simulated
        if (model := arx.reduced(order, spacing, shared)) is None:
            return None
        direct = self.direct and data.is_driven and not data.known.doses
        start = model.for_training(data, self.timing, direct)
        start = replace(start, gain=start.gain * data.interval / spacing, misfit=1e-3)
        # The residuals are linear in the starts, so one step finds those from anywhere.
        start = replace(start, paths=np.resize(start.paths, (len(data.t), order)))
        start = (with_drift(start, data) if self.noise == "drift" else start).believing(data)
        start = replace(
            start, paths=np.tile(start.field.rate.origin[: start.field.dim], (len(data.t), 1))
        )
        stage = Stage(4 * FIRST_LENGTH * data.unit)
        if data.is_driven:
            stage = simulation_stage(data, model.growth * (not shared), 30)
        stage = staying_stable(stage, start, data) if arx.is_stable else stage
        return train(start, data, [stage], watch)


def linear_trials(standings: Standings, noise: str) -> list[Trial]:
    return standings.among(
        lambda trial: isinstance(form := trial.candidate.form, Linear) and form.noise == noise
    )


def best_linear(standings: Standings, noise: str = "white") -> Trial | None:
    return chosen(
        trial for trial in linear_trials(standings, noise) if standings.allows(trial.hidden)
    )


def propose(standings: Standings) -> Iterator[Proposal]:
    data, leader = standings.data, standings.leader
    if leader is not None and (
        leader.is_exact or not (data.is_driven or leader.estimate.misfit > CLOSE)
    ):
        return
    if not data.is_driven and (standings.is_settled or data.inputs):
        return
    yield from ((30, candidate) for candidate in _ladder(standings, "white"))
    if data.is_driven and data.is_even and not standings.is_settled:
        yield from ((34, candidate) for candidate in _ladder(standings, "innovations"))
        if standings.brief.hidden is None:
            yield from ((34, candidate) for candidate in _ladder(standings, "drift"))


def _is_direct(data: TrainingData, timing: Timing) -> bool:
    return data.is_driven and Arx.of(data, timing).has_feedthrough


def _ladder(standings: Standings, noise: str) -> Iterator[Linear]:
    data, brief, own = standings.data, standings.brief, linear_trials(standings, noise)
    timings = likely_timings(data, brief.timing, brief.finds_dead_times)
    gained, waiting, best = 0, 0, None
    low = [trial for trial in linear_trials(standings, "white") if trial.hidden <= _PATIENCE]
    found = [min(low, key=lambda trial: trial.loss).candidate.form.timing] if low else timings  # type: ignore[attr-defined]
    for rung, hidden in enumerate(_HIDDEN if brief.hidden is None else [brief.hidden]):
        weights = (data.columns + hidden) * (
            data.columns * (1 + (noise != "white")) + data.inputs + 1
        )
        if rung > gained + _PATIENCE or (rung and weights * _VALUES_A_WEIGHT > data.size):
            return
        for timing in timings if rung <= _PATIENCE and noise == "white" else found:
            if hidden or data.is_driven:
                yield (candidate := Linear(None, hidden, timing, noise, _is_direct(data, timing)))
                waiting += candidate not in standings.tried
        # Two at a time keep the cores busy, and waste little once an order explains all.
        if waiting >= 2:
            return
        tried = [trial for trial in own if trial.hidden - trial.estimate.drifts == hidden]
        # One of many modes may be too faint to show in the residuals' autocorrelation.
        if any(trial.explains_all for trial in tried) and (
            hidden <= MOST_DENSE or rung > gained + 1
        ):
            return
        if tried and (lowest := min(tried, key=lambda trial: trial.loss)).beats(best):
            gained, best = rung, lowest
        # Of many modes of like size each gains little, and only a long ARX model shows them all.
        if (
            tried
            and noise == "white"
            and data.is_driven
            and (arx := Arx.of(data, found[0])).is_stable
        ):
            least = min(trial.estimate.misfit for trial in own if trial.hidden <= hidden)
            gained = rung if least > math.exp(CLEAR) * arx.simulation_error else gained
