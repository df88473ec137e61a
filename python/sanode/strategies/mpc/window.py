"""Training one window of the model predictive strategy, and finding how far it holds."""

import math
from dataclasses import dataclass

import numpy as np

from sanode.checks import Array
from sanode.fitting.descent import SHORT_SEGMENT, Descent, default_width, random_field
from sanode.fitting.frame import Frame, Run
from sanode.fitting.placement import place_units
from sanode.fitting.recipe import Recipe
from sanode.fitting.shooting import Fit
from sanode.fitting.tally import Tally
from sanode.models.piecewise import Piece, advance, follow
from sanode.network.arrays import FieldArrays
from sanode.strategies.mpc.allowance import Allowance

_STEEPEST = 30.0
_USUAL_WIDTH = 48
_MOST_WEIGHTS_BY_WIDENING = 2000
# A window is retried when it holds for less than this share of its horizon.
_FAIR_REACH = 0.6
# Past its horizon a field's error climbs fast. Using up the whole allowance there would gain a
# few samples, and spoil the chain.
_UNTRAINED = 0.1
_FEWEST_STEPS_BEFORE_WIDENING = 8


@dataclass(frozen=True, eq=False)
class Trained:
    field: FieldArrays
    end: float
    horizon: float
    within: bool
    """Whether it keeps to the allowance up to `end`."""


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


def restarts(runs: list[Run], pieces: list[Piece], start: float, method: str) -> list[Restart]:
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
    latest: Descent | None = None
    latest_frame: Frame | None = None

    @property
    def method(self) -> str:
        return "flow" if self.recipe.substeps else self.recipe.method

    def train(
        self,
        start: float,
        horizon: float,
        training: list[Restart],
        judged: list[Restart],
        previous: FieldArrays | None,
    ) -> Trained:
        """Try shorter horizons, then more width, and keep the field that holds the longest."""
        tries, widening = [], 1
        while True:
            horizon = min(horizon, self.times[-1] - start)
            field = self._fit(start, horizon, training, previous, widening)
            tries.append(self.measure(field, start, horizon, judged))
            best = max(tries, key=lambda tried: (tried.within, tried.end))
            held = best.end - start if best.within else 0.0
            if not self.recipe.retries or held >= _FAIR_REACH * horizon:
                return best
            least = max(_FEWEST_STEPS_BEFORE_WIDENING * self.usual_step, self.shortest)
            if horizon > 1.01 * least:
                horizon = max(horizon / 2, least)
            elif self._may_widen(field, widening):
                widening *= 2
            elif not best.within and horizon > 2.01 * self.shortest:
                horizon, widening, self.widening_helps = 2 * self.shortest, 1, False
            else:
                self.widening_helps &= widening == 1 or best.field.width > tries[0].field.width
                return best if best.within else tries[-1]

    def measure(
        self, field: FieldArrays, start: float, horizon: float, judged: list[Restart]
    ) -> Trained:
        """Apply the stopping rule to the remaining data, looking further only while it holds."""
        span, crossing = 2 * horizon, math.inf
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
        return Trained(field, end, horizon, end < crossing)

    def _may_widen(self, field: FieldArrays, widening: int) -> bool:
        affordable = 2 * field.theta.size <= _MOST_WEIGHTS_BY_WIDENING
        return self.widening_helps and affordable and widening < 4

    def _fit(
        self,
        start: float,
        horizon: float,
        training: list[Restart],
        previous: FieldArrays | None,
        widening: int,
    ) -> FieldArrays:
        recipe, dim = self.recipe, len(self.noise)
        # In a pause between runs, the next run to start is what there is to learn.
        end = max(start, min(run.when for run in training)) + horizon
        runs = [run.until(end, start) for run in training if run.when < end]
        frame = (
            Frame.of(runs, self.noise, self.least_scale) if recipe.scaled else Frame.identity(dim)
        )
        runs, noise = frame.runs_in(runs), self.noise / frame.scale
        weights, allowed = self.allowance.weights(frame.scale)
        if not recipe.scaled:
            weights = np.ones(dim)

        width = widening * (recipe.width or default_width(runs, "linear", noise, _USUAL_WIDTH))
        field = random_field(recipe, dim, width, "linear", None, self.rng)
        inherited = None if previous is None else frame.field_in(previous)
        if recipe.placed:
            field = place_units(field, runs, noise, self.rng, _STEEPEST, inherited)
        elif inherited is not None and inherited.width == width:
            field = inherited
        floor = float(np.clip(1e-3 * allowed, 1e-9, 1e-4))
        descent = Descent(field, runs, noise, weights, recipe, floor, self.tally)
        self.latest, self.latest_frame = descent, frame

        def comfortable(fit: Fit) -> bool:
            worst = max(np.sum(block.residuals**2, axis=1).max() for block in fit.blocks)
            return bool(worst < (0.3 * allowed) ** 2)

        if recipe.multiple_shooting:
            descent.stage(SHORT_SEGMENT, effort=0.4, least_gain=0.2)
            if descent.noisy:
                descent.stage(SHORT_SEGMENT, effort=0.2, continuity=10.0)
            elif horizon / frame.unit > 8 * SHORT_SEGMENT:
                descent.stage(horizon / frame.unit / 4, effort=0.2, least_gain=0.2)
            descent.stage(math.inf, effort=0.6, least_gain=0.2, done=comfortable)
        else:
            descent.stage(math.inf)
        return frame.field_out(descent.field)
