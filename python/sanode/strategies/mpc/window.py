"""Training one window of the model predictive strategy, and finding how far it holds."""

import math
from dataclasses import dataclass

import numpy as np

from sanode.checks import Array
from sanode.fields.field import Field
from sanode.fitting.frame import Frame, Run
from sanode.fitting.recipe import Recipe
from sanode.fitting.tally import Tally
from sanode.forecasting.observer import Leg
from sanode.models.piecewise import advance, follow
from sanode.strategies.mpc.allowance import Allowance
from sanode.strategies.mpc.attempt import Attempt

_MOST_WEIGHTS_BY_WIDENING = 2000
# A window is retried when it holds for less than this share of its horizon.
_FAIR_REACH = 0.6
# Past its horizon a field's error climbs fast. More than this share of the allowance there would
# gain a sample or two, and spoil the chain.
_UNTRAINED = 0.01
_FEWEST_STEPS_BEFORE_WIDENING = 8


@dataclass(frozen=True, eq=False)
class Trained:
    field: Field
    start: float
    end: float
    horizon: float
    step: float
    """The step at which it was trained."""
    within: bool
    """Whether it keeps to the allowance up to `end`."""

    @property
    def piece(self) -> Leg:
        return self.field, self.start, self.end


@dataclass(frozen=True, eq=False)
class Restart:
    """A run from a reset onwards: `state` at time `when`, then the samples `t` and `x`."""

    when: float
    state: Array
    t: Array
    x: Array

    def until(self, end: float, origin: float) -> Run:
        """The part up to the first sample at or after `end`, on a clock that starts at `origin`."""
        count = int(np.searchsorted(self.t, end - 1e-9 * abs(end - origin))) + 1
        t = np.concatenate([[self.when], self.t[:count]])
        return t - origin, np.vstack([self.state, self.x[:count]])


def restarts(runs: list[Run], pieces: list[Leg], start: float, method: str) -> list[Restart]:
    """The runs that go on past `start`. One with no sample there is carried from its last."""
    found = []
    for t, x in runs:
        row = max(int(np.searchsorted(t, start, side="right")) - 1, 0)
        if row + 1 < len(t):
            when = max(t[row], start)
            state = x[row]
            if when > t[row]:
                state = follow(pieces, state, np.array([t[row], when]), method)[-1]
            found.append(Restart(when, state, t[row + 1 :], x[row + 1 :]))
    return found


@dataclass
class WindowTrainer:
    recipe: Recipe
    allowance: Allowance
    noise: Array
    least_scale: Array
    times: Array
    """Every run's sample times, merged: where a window may end."""
    usual_step: float
    shortest: float
    rng: np.random.Generator
    tally: Tally
    widening_helps: bool = True
    latest: Attempt | None = None

    @property
    def method(self) -> str:
        return "flow" if self.recipe.substeps else self.recipe.method

    def train(
        self,
        start: float,
        horizon: float,
        training: list[Restart],
        judged: list[Restart],
        previous: Field | None,
    ) -> Trained:
        """Try shorter horizons, then more width, and keep the field that holds the longest."""
        tries: dict[Trained, int] = {}  # each with its widening
        widening = 1
        while True:
            horizon = min(horizon, self.times[-1] - start)
            attempt = self.latest = self._attempt(start, horizon, training, previous, widening)
            attempt.train()
            last = self.measure(attempt, start, horizon, judged)
            tries[last] = widening
            best = max(tries, key=lambda tried: (tried.within, tried.end))
            held = best.end - start if best.within else 0.0
            if not self.recipe.retries or held >= _FAIR_REACH * horizon:
                break
            least = max(_FEWEST_STEPS_BEFORE_WIDENING * self.usual_step, self.shortest)
            if horizon > 1.01 * least:
                horizon = max(horizon / 2, least)
            elif self._may_widen(attempt, widening):
                widening *= 2
            elif not best.within and horizon > 2.01 * self.shortest:
                horizon, widening = 2 * self.shortest, 1
            else:
                break
        if max(tries.values()) > 1:
            self.widening_helps = best.within and tries[best] > 1
        return best if best.within else last

    def measure(
        self, attempt: Attempt, start: float, horizon: float, judged: list[Restart]
    ) -> Trained:
        """Apply the stopping rule to the remaining data, looking further only while it holds."""
        field, span, crossing = attempt.field, 2 * horizon, math.inf
        # As a difference, like the horizon itself: adding that to `start` can round past the end.
        while crossing > start + span / 2 and span <= 2 * max(self.times[-1] - start, horizon):
            for run in judged:
                if run.when < start + span:
                    t, x = run.until(start + span, start)
                    used = self.allowance.used(advance(field, x[0], t, self.method), x)
                    untrained = t > t[0] + horizon + self.usual_step
                    over = used > np.where(untrained & (not self.recipe.overshoot), _UNTRAINED, 1)
                    if over.any():
                        crossing = min(crossing, run.t[max(int(np.argmax(over)) - 1, 0)])
            span *= 2
        last = int(np.searchsorted(self.times, crossing)) - (not self.recipe.overshoot)
        earliest = int(np.searchsorted(self.times, start + self.shortest * (1 - 1e-6)))
        end = float(self.times[min(max(last, earliest), len(self.times) - 1)])
        step = attempt.training.step * attempt.frame.unit
        return Trained(field, start, end, horizon, step, end < crossing)

    def _may_widen(self, attempt: Attempt, widening: int) -> bool:
        affordable = 2 * attempt.training.field.theta.size <= _MOST_WEIGHTS_BY_WIDENING
        return self.widening_helps and affordable and widening < 4

    def _attempt(
        self,
        start: float,
        horizon: float,
        training: list[Restart],
        previous: Field | None,
        widening: int,
    ) -> Attempt:
        # In a pause between runs, the next run to start is what there is to learn.
        end = max(start, min(run.when for run in training)) + horizon
        runs = [run.until(end, start) for run in training if run.when < end]
        frame = Frame.identity(len(self.noise))
        if self.recipe.scaled:
            frame = Frame.of(runs, self.noise, self.least_scale)
        given = (self.noise, self.allowance, self.recipe, widening, previous, self.rng, self.tally)
        return Attempt(runs, frame, *given)
