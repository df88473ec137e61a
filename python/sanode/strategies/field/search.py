"""The fields that have been tried, and the ways of trying one more."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from sanode.checks import Array
from sanode.fitting.placement import candidate_units, covering_odds
from sanode.network.compact import CompactField, all_terms
from sanode.network.drive import Drive
from sanode.strategies.field.hidden_states import first_paths
from sanode.strategies.field.judging import Judge, Verdict
from sanode.strategies.field.layout import Layout
from sanode.strategies.field.pruning import pruned
from sanode.strategies.field.sensors import Sensor
from sanode.strategies.field.training import Trained

# Losses are logarithms of errors, so these are factors: 1.03, 1.2, 1.5.
SLIGHT, FAIR, CLEAR = 0.03, 0.2, 0.4
# In spreads: a misfit that is rounding, one that is rough, and one at which a field is not worth more work.
EXACT, _ROUGH, _HOPELESS = 1e-6, 0.05, 0.3
_MOST_TERMS, _MOST_WEIGHTS = 500, 1500
_STEEPEST = 1.5
# Of segments, in the frame's unit of time.
_FIRST_LENGTH, LENGTHENING, _LONGEST = 2.0, 4.0, 128.0
# In spreads. Laws are sparse about the user's zero, unless that is so far that it is a convention.
_FARTHEST_ORIGIN = 30.0


@dataclass(frozen=True, eq=False)
class Candidate:
    trained: Trained
    verdict: Verdict
    cost: float
    """The verdict's loss, plus a price for weights and hidden states."""
    adequate: bool
    """Whether it leaves nothing to explain but rounding or noise."""

    @property
    def hidden(self) -> int:
        return self.trained.field.dim - len(self.verdict.observer.noise)


class Search:
    """`noise` is in the frame. `width` fixes the units beside the linear part."""

    def __init__(
        self,
        judge: Judge,
        layout: Layout,
        drive: Drive | None,
        noise: Array,
        activation: str,
        width: int | None,
        rng: np.random.Generator,
    ) -> None:
        self.judge, self.trainer, self.layout = judge, judge.trainer, layout
        self.noise, self.activation, self.width, self.rng = noise, activation, width, rng
        self.measured = len(noise)
        self.drive = drive
        self.sensor: Sensor | None = None
        """New fields get this sensor and that drive."""
        self.tried: list[Candidate] = []
        self.most_work = math.inf
        """Past it, no new family of fields is begun."""
        self._paths: dict[tuple[int, Drive | None], list[Array]] = {}
        self._first_costs: dict[float, list[float]] = defaultdict(list)
        self._families: dict[tuple[object, ...], Candidate | None] = {}

    def best(self, hidden: int | None = None) -> Candidate | None:
        fitting = [c for c in self.tried if hidden in (None, c.hidden)]
        fitting = [c for c in fitting if c.trained.field.width == self.width] or fitting
        return min(fitting, key=lambda candidate: candidate.cost, default=None)

    def settled(self, hidden: int | None = None) -> bool:
        """Whether no more is to be tried, with so many hidden states or at all."""
        best = self.best(hidden)
        return bool(best and best.adequate) or self.trainer.work > self.most_work

    def polynomials(self, hidden: int) -> None:
        """Of rising degree. Only smooth units can stand for powers."""
        self.polynomial(hidden, 1)
        if self.activation != "relu" and self.width is None:
            for degree in (2, 3, 4) if self.layout.inputs else (2, 3):
                if not self.settled(hidden):
                    self.polynomial(hidden, degree)

    def polynomial(self, hidden: int, degree: int) -> Candidate | None:
        dim, key = self.measured + hidden, (hidden, "degree", degree, self.drive)
        size = dim + self.layout.inputs
        affordable = dim * math.comb(size + min(degree, 3), size) <= _MOST_TERMS
        affordable = affordable and len(all_terms(dim, size, degree)) <= self.trainer.size / 2
        if key not in self._families and (degree == 1 or affordable):
            self.announce(f"degree {degree}", hidden)
            start = self._grown(hidden, degree, 0)
            found = self._families[key] = start and self.climb(start, 30, start.length)
            if found and affordable:
                self.prune(found)
        return self._families.get(key)

    def prune(self, dense: Candidate) -> None:
        """Hidden states have no coordinates of their own, in which a law might be sparse."""
        trained = dense.trained
        fixed = dense.hidden or trained.readout or trained.field.width or self.width is not None
        # Where much is left that is no noise, the law is none of these.
        misses = trained.misfit > _ROUGH and self.trainer.persistence(trained) > 0.7
        size = len(trained.field.origin)
        whole = len(all_terms(trained.field.dim, size, max(trained.field.degrees.max(), 1)))
        if len(trained.field.terms) == whole and not (fixed or misses):
            self.announce("fewer terms", 0)
            zero = self.layout.zero(self.measured)
            origin = np.where(np.abs(zero) < _FARTHEST_ORIGIN, zero, 0.0)
            if sparse := pruned(self.trainer, trained, origin):
                self.climb(sparse, 30)

    def widen(self, hidden: int, first_width: int, least_gain: float) -> None:
        """Double the units for as long as that gains `least_gain`."""
        each = 2 * (self.measured + hidden) + self.layout.inputs + 1
        previous, width = None, first_width if self.width is None else self.width
        while width and (self.width or not self.settled(hidden)):
            too_many = width * each > min(_MOST_WEIGHTS, self.trainer.size / 3)
            if previous and (self.width or too_many):
                return
            key = (hidden, "width", width, self.drive)
            if key not in self._families:
                self.announce(f"{width} units", hidden)
                if previous is None:
                    start = self._grown(hidden, 1, width)
                else:
                    start = self.with_units(previous.trained, width)
                self._families[key] = start and self.climb(
                    start, 60, start.length * self.layout.varying
                )
            current = self._families[key]
            if current is None or (previous and current.cost > previous.cost - least_gain):
                return
            previous, width = current, 2 * width

    def with_units(self, start: Trained, width: int) -> Trained:
        points = self.trainer.arguments(start)
        count = width - start.field.width
        units = candidate_units(points, count, _STEEPEST, covering_odds(points), self.rng)
        units *= 2 if self.activation == "sigmoid" else 1
        field = start.field.with_units(units)
        return replace(start, field=field, centre=np.hstack([start.centre, units]))

    def with_sensor(self, start: Trained, sensor: Sensor | None) -> Trained:
        readout = sensor and sensor.readout(start.field.dim, self.measured, self.layout.inputs)
        return replace(start, sensor=sensor, readout=readout, readout_centre=readout)

    def first_length(self, dim: int) -> float:
        """Segments need more samples than they have unknowns."""
        return max(_FIRST_LENGTH, 2 * self.trainer.interval * dim / self.measured)

    def climb(self, start: Trained, steps: int, length: float | None = None) -> Candidate | None:
        """Train on ever longer segments, for as long as the forecasts improve."""
        best, length = None, length or self.first_length(start.field.dim)
        while True:
            start = self.trainer.shoot(start, length, steps, SLIGHT)
            if not math.isfinite(start.misfit):
                return best
            current = self.judged(start)
            if self.layout.varying:
                # Inputs keep a model in step, so the longest segments are usually the best.
                if best and current.cost > best.cost + FAIR:
                    return best
                current = min(current, best or current, key=lambda candidate: candidate.cost)
            elif best is None:
                self._first_costs[length].append(current.cost)
                if current.cost > min(self._first_costs[length]) + CLEAR:
                    return current
            elif current.cost > best.cost - SLIGHT / 3:
                return min(best, current, key=lambda candidate: candidate.cost)
            best = current
            if (
                length >= min(self.trainer.span, _LONGEST)
                or not EXACT < start.misfit < self._hopeless
            ):
                return best
            length, steps = LENGTHENING * length, max(steps // 2, 15)

    def judged(self, trained: Trained) -> Candidate:
        trainer, verdict = self.trainer, self.judge.verdict(trained)
        size, hidden = trained.unknown(self.measured).theta.size, trained.field.dim - self.measured
        price = SLIGHT * math.log(size) + size / trainer.size
        price += CLEAR * (hidden > 0) + SLIGHT * hidden + 2 * SLIGHT * (trained.sensor is not None)
        price += (
            2 * SLIGHT * np.count_nonzero(trained.drive.timing.dead_times if trained.drive else 0)
        )
        price -= SLIGHT * math.log(min(trained.length, trainer.span)) * self.layout.varying
        # Noise alone leaves residuals that are unrelated, also over segments of some length.
        long_enough = min(trainer.span, LENGTHENING * self.first_length(trained.field.dim))
        only_noise = trainer.persistence(trained) < 2.5 / math.sqrt(len(trainer.samples))
        explained = trained.misfit < EXACT or (only_noise and trained.length >= long_enough)
        holds = verdict.nearest < 3 * trained.misfit + 10 * EXACT and trained.misfit < 0.5
        self.tried.append(Candidate(trained, verdict, verdict.loss + price, explained and holds))
        return self.tried[-1]

    def announce(self, kind: str, hidden: int) -> None:
        self.trainer.tally.label = f"Trying fields: {kind}" + f", {hidden} hidden" * bool(hidden)

    @property
    def _hopeless(self) -> float:
        return _HOPELESS * (2 if self.layout.varying else 1)

    def _grown(self, hidden: int, degree: int, width: int) -> Trained | None:
        """A field of this family, near enough to the data for training to start from."""
        dim = self.measured + hidden
        field = CompactField.zero(dim, dim + self.layout.inputs, self.activation, degree)
        if self.layout.varying and hidden and (degree > 1 or width):
            # Inputs keep a linear model near the data, so its states are the best guess.
            same = [c for c in self.tried if c.hidden == hidden and c.trained.is_linear]
            same = [c for c in same if c.trained.sensor == self.sensor] or same
            if not same:
                return None
            parent = min(same, key=lambda candidate: candidate.cost).trained
            start = replace(
                parent, field=parent.field.with_more_terms(field.terms), drive=self.drive
            )
            if start.sensor != self.sensor:
                start = self.with_sensor(start, self.sensor)
            return self.with_units(start, width) if width else start
        if (hidden, self.drive) not in self._paths:
            found = first_paths(self.trainer.runs, hidden, float(self.noise.max()), self._signal)
            self._paths[hidden, self.drive] = found
        start = Trained(field, self._paths[hidden, self.drive], field.inner, self.drive)
        start = self.with_units(start, width) if width else start
        return self.with_sensor(self.trainer.follow_paths(start, 30 if width else 20), self.sensor)

    @property
    def _signal(self) -> Drive | None:
        return self.drive if self.layout.varying else None
