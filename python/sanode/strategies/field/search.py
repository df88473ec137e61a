"""The fields that have been tried, and the ways of trying one more."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sanode.checks import Array
from sanode.fitting.frame import Run
from sanode.fitting.placement import candidate_units, covering_odds
from sanode.network.compact import CompactField, all_terms
from sanode.network.drive import Drive
from sanode.strategies.field.hidden_states import first_paths
from sanode.strategies.field.judging import Judge, Verdict, overflows
from sanode.strategies.field.linear_models import stabilized, whitened
from sanode.strategies.field.pruning import pruned
from sanode.strategies.field.screening import MOST_MONOMIALS, screened
from sanode.strategies.field.sensors import Sensor
from sanode.strategies.field.timeline import Timeline
from sanode.strategies.field.training import Trained, Trainer

# Losses are logarithms of errors, so these are factors: 1.03, 1.2, 1.5.
SLIGHT, FAIR, CLEAR = 0.03, 0.2, 0.4
# Misfits, in spreads: mere rounding, a rough one, and one that is not worth more work.
EXACT, ROUGH, _HOPELESS = 1e-6, 0.05, 0.3
_MOST_TERMS, _MOST_WEIGHTS, _USUAL_MOST_STATES = 500, 1500, 8
# With fewer columns, screening finds nothing that training every term would not.
_FEWEST_SCREENED = 6
_STEEPEST, _USUAL_STEPS = 1.5, 100
# A correlation of successive residuals that noise of varying size does not reach.
_PATTERN = 0.25
# Of segments, in the frame's unit of time.
_FIRST_LENGTH, _LENGTHENING, _DRIVEN_LENGTH, _LONGEST = 2.0, 4.0, 32.0, 128.0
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


def beats(one: Candidate | None, other: Candidate | None, by: float) -> bool:
    return one is not None and (other is None or one.cost < other.cost - by)


class Search:
    """`noise` is in the frame. `width` fixes the units beside the linear part."""

    def __init__(
        self,
        judge: Judge,
        timeline: Timeline,
        drive: Drive | None,
        noise: Array,
        activation: str,
        width: int | None,
        rng: np.random.Generator,
    ) -> None:
        self.judge, self.trainer, self.timeline = judge, judge.trainer, timeline
        self.noise, self.activation, self.width, self.rng = noise, activation, width, rng
        self.measured = len(noise)
        self.drive = drive
        """That of new fields."""
        self.all_runs = self.trainer.runs
        """All that may be trained on, of which the trainer may have only a part."""
        self.tried: list[Candidate] = []
        self.most_work = math.inf
        """Past it, no new family of fields is begun."""
        self._least_first_cost = math.inf
        self._families: dict[tuple[object, ...], Candidate | None] = {}

    @property
    def most_hidden(self) -> int:
        most = max(_USUAL_MOST_STATES - self.measured, self.measured)
        return min(most, self.trainer.size // (10 * self.measured))

    def best(self, hidden: int | None = None) -> Candidate | None:
        fitting = [c for c in self.tried if hidden in (None, c.hidden)]
        fitting = [c for c in fitting if c.trained.field.width == self.width] or fitting
        return min(fitting, key=lambda candidate: candidate.cost, default=None)

    def settled(self, hidden: int | None = None) -> bool:
        """Whether no more is to be tried, with so many hidden states or at all."""
        best = self.best(hidden)
        return bool(best and best.adequate) or self.trainer.work > self.most_work

    def leaves_a_pattern(self, candidate: Candidate) -> bool:
        """Whether what it misses is more than noise, or its forecasts are worse than that."""
        trained = candidate.trained
        lost = candidate.verdict.nearest > 3 * trained.misfit or trained.misfit > 2 * _HOPELESS
        return not candidate.adequate and (lost or self.trainer.persistence(trained) > _PATTERN)

    def polynomials(self, hidden: int, parent: Trained | None = None, dense: bool = True) -> None:
        """Of rising degree, grown from a linear `parent` if there is one.

        Without `dense`, the only nonlinear terms are those that a screening chooses.
        """
        degrees = [1, 2, 3, 4] if self.timeline.inputs and not hidden else [1, 2, 3]
        # Only smooth units can stand for powers.
        if self.activation == "relu" or self.width is not None:
            degrees = [1]
        screening = not (hidden or self.timeline.varying or len(degrees) == 1)
        # Where even a linear field is dear, the screening says first whether it is worth it.
        if screening and not self._affordable(0, 2):
            self._screen()
        for degree in degrees[parent is not None : None if dense else 1]:
            if not self.settled(hidden) or (degree == 1 and not self.best(hidden)):
                self.polynomial(hidden, degree, parent)
        if screening and not (self._affordable(0, 3) or self.settled(0)):
            self._screen()

    def polynomial(
        self, hidden: int, degree: int, parent: Trained | None = None
    ) -> Candidate | None:
        key, dim = ("degree", degree, *self._kin(hidden, parent)), self.measured + hidden
        affordable = self._affordable(hidden, degree)
        # There must be some field to return.
        wanted = degree == 1 and (dim**2 <= _MOST_WEIGHTS or not self.best())
        if key not in self._families and (affordable or wanted):
            self.announce(f"degree {degree}", hidden)
            start = self._start(hidden, degree, 0, parent)
            found = self._families[key] = self.climb(start, 30, start.length)
            if found and affordable:
                self._prune(found)
        return self._families.get(key)

    def widen(
        self, hidden: int, first_width: int, least_gain: float, parent: Trained | None = None
    ) -> None:
        """Double the units for as long as that gains `least_gain`."""
        each = 2 * (self.measured + hidden) + self.timeline.inputs + 1
        previous, width = None, first_width if self.width is None else self.width
        while width and (self.width or not self.settled(hidden)):
            # One record of a driven system shows little of all that inputs can do to it.
            most = min(_MOST_WEIGHTS, self.trainer.size / (8 if self.timeline.varying else 3))
            if previous and (self.width or width * each > most):
                return
            key = ("width", width, *self._kin(hidden, parent))
            if key not in self._families:
                self.announce(f"{width} units", hidden)
                if previous is None:
                    start = self._start(hidden, 1, width, parent)
                else:
                    start = self.with_units(previous.trained, width)
                if previous and _USUAL_STEPS * self.trainer.step_work(start) > self.most_work:
                    return
                length = start.length if self.timeline.varying else None
                self._families[key] = self.climb(start, 60, length)
            current = self._families[key]
            if not beats(current, previous, least_gain):
                return
            # More units will not make up for states that gain nothing.
            if previous and beats(self.best(), current, 0) and self.best(hidden) is not self.best():
                return
            previous, width = current, 2 * width

    def blank(
        self, hidden: int, degree: int, width: int, drive: Drive | None, runs: list[Run]
    ) -> Trained:
        """A new field, fitted to a guess at the states of these runs."""
        dim = self.measured + hidden
        field = CompactField.zero(dim, dim + self.timeline.inputs, self.activation, degree)
        signal = drive if self.timeline.varying else None
        paths = first_paths(runs, hidden, float(self.noise.max()), signal)
        start = Trained(field, paths, field.inner, drive)
        start = self.with_units(start, width) if width else start
        return self.trainer.follow_paths(start, 30 if width else 20)

    def with_units(self, start: Trained, width: int, trainer: Trainer | None = None) -> Trained:
        """`trainer` is that of the paths, if it is not the search's own."""
        points = (trainer or self.trainer).arguments(start)
        count = width - start.field.width
        seen = np.arange(points.shape[1]) != start.blind
        if start.parent is not None and seen[: start.field.dim].any():
            seen[start.field.dim :] = False
        points, units = points[:, seen], np.zeros((len(seen) + 1, count))
        placed = candidate_units(points, count, _STEEPEST, covering_odds(points), self.rng)
        units[np.append(seen, True)] = placed * (2 if self.activation == "sigmoid" else 1)
        field = start.field.with_units(units)
        return replace(start, field=field, centre=np.hstack([start.centre, units]))

    def with_sensor(self, start: Trained, sensor: Sensor) -> Trained:
        readout = sensor.readout(start.field.dim, self.measured, self.timeline.inputs)
        return replace(start, sensor=sensor, readout=readout, readout_centre=readout)

    def first_length(self, dim: int) -> float:
        """Segments need more samples than they have unknowns."""
        return max(_FIRST_LENGTH, 2 * self.trainer.interval * dim / self.measured)

    def climb(self, start: Trained, steps: int, length: float | None = None) -> Candidate | None:
        """Train on ever longer segments, for as long as the forecasts improve."""
        best, length = None, length or self.first_length(start.field.dim)
        driven = self.timeline.varying
        while True:
            start = self.trainer.shoot(start, length, steps, SLIGHT)
            if not math.isfinite(start.misfit):
                return best
            # Inputs keep a model in step, so only long segments show what it is worth.
            early = driven and length < min(_DRIVEN_LENGTH, self.trainer.span)
            plain = driven and start.is_linear and start.blind is None
            if plain and start.field.dim > self.measured:
                start = whitened(start, self.measured)
            if early and plain and start.misfit > EXACT:
                start = stabilized(start, _LENGTHENING * length)
            else:
                current = self.judged(start)
                if best is None and not driven:
                    self._least_first_cost = min(self._least_first_cost, current.cost)
                    if current.cost > self._least_first_cost + CLEAR:
                        return current
                if not beats(current, best, -FAIR if early else SLIGHT / 3):
                    return current if beats(current, best, 0) else best
                best = current if beats(current, best, 0) else best
                longest = min(self.trainer.span, _DRIVEN_LENGTH if driven else _LONGEST)
                if length >= longest or not EXACT < start.misfit < _HOPELESS:
                    return best
            length, steps = _LENGTHENING * length, max(steps // 2, 15)

    def judged(self, trained: Trained) -> Candidate:
        trainer, verdict = self.trainer, self.judge.verdict(trained)
        size, hidden = trained.unknown(self.measured).theta.size, trained.field.dim - self.measured
        price = SLIGHT * (math.log(size) + hidden) + size / trainer.size
        # With hidden states, one sample no longer gives a start. Beside several columns, they are
        # often no more than a way to bend the field.
        needless = any(not c.hidden and c.trained.misfit < _HOPELESS for c in self.tried)
        if hidden and needless and not (self.timeline.varying and self.measured == 1):
            price += CLEAR * min(self.measured, 2)
        if self.timeline.varying:
            price += self._driven_price(trained)
        # Noise alone leaves residuals that are unrelated, also over segments of some length.
        long_enough = min(trainer.span, _LENGTHENING * self.first_length(trained.field.dim))
        only_noise = trainer.persistence(trained) < 2.5 / math.sqrt(len(trainer.samples))
        explained = trained.misfit < EXACT or (only_noise and trained.length >= long_enough)
        holds = verdict.nearest < 3 * trained.misfit + 10 * EXACT and trained.misfit < 0.5
        self.tried.append(Candidate(trained, verdict, verdict.loss + price, explained and holds))
        return self.tried[-1]

    def announce(self, kind: str, hidden: int) -> None:
        self.trainer.tally.label = f"Trying fields: {kind}" + f", {hidden} hidden" * bool(hidden)

    def _affordable(self, hidden: int, degree: int) -> bool:
        """Whether every term up to this degree can be trained at once."""
        dim = self.measured + hidden
        size = dim + self.timeline.inputs
        if dim * math.comb(size + min(degree, 3), size) > _MOST_TERMS:
            return False
        return len(all_terms(dim, size, degree)) <= self.trainer.size / 2

    def _screen(self) -> None:
        """Train the terms that a regression chooses, of the degree that it finds best."""
        key, size = ("screened",), self.measured + self.timeline.inputs
        if key in self._families or self.measured < _FEWEST_SCREENED:
            return
        self._families[key] = None
        self.announce("few terms of many", 0)
        blank = replace(
            CompactField.zero(self.measured, size, self.activation), origin=self._origin
        )
        paths = first_paths(self.trainer.runs, 0, 0.0, None)
        start = Trained(blank, paths, blank.inner, self.drive)
        inputs = [start.course.inputs(t) for t, _ in self.all_runs]
        degrees = [1, *(p for p in (2, 3) if math.comb(size + p, p) <= MOST_MONOMIALS)]
        found = [screened(self.all_runs, inputs, degree, blank) for degree in degrees]
        if fields := [pair for pair in found if pair is not None]:
            field, _ = min(fields, key=lambda pair: pair[1])
            best = self._families[key] = self.climb(replace(start, field=field), 30)
            if best and len(best.trained.field.terms) <= _MOST_TERMS:
                self._prune(best)

    @property
    def _origin(self) -> Array:
        zero = self.timeline.zero(self.measured)
        return np.where(np.abs(zero) < _FARTHEST_ORIGIN, zero, 0.0)

    def _kin(self, hidden: int, parent: Trained | None) -> tuple[object, ...]:
        drive = (parent or self).drive
        return hidden, drive and drive.timing, parent and parent.sensor

    def _driven_price(self, trained: Trained) -> float:
        """Each further part must earn its place, and more so the less is held out to tell by."""
        assert trained.drive is not None
        kind = trained.sensor and trained.sensor.kind
        # Samples that pile up at an end speak for clipping themselves.
        parts = {"direct": 1.0, "curved": 2.0, "rectifying": 3.0}.get(kind or "", 0.0)
        parts += (trained.field.dim - self.measured) / 2
        parts += int(np.count_nonzero(trained.drive.timing.dead_times))
        price = parts * (2 * SLIGHT + FAIR * self.judge.doubt) - FAIR * (trained.blind is not None)
        if trained.misfit > EXACT and not trained.is_linear:
            price += 2 * CLEAR * overflows(trained, self.trainer)
            # Powers that fit as well as units are likely the law. But they grow without bound,
            # which a short stretch may fail to show.
            price += (3 * FAIR * self.judge.doubt - FAIR / 2) * (not trained.field.width)
        return price

    def _prune(self, dense: Candidate) -> None:
        """Hidden states have no coordinates of their own, in which a law might be sparse."""
        trained = dense.trained
        # Where much is left that is no noise, the law is none of these.
        misses = trained.misfit > ROUGH and self.trainer.persistence(trained) > 0.7
        own = dense.hidden or trained.readout or trained.blind is not None or self.width is not None
        if not (own or misses):
            self.announce("fewer terms", 0)
            if sparse := pruned(self.trainer, trained, self._origin):
                self.climb(sparse, 30, sparse.length if self.timeline.varying else None)

    def _start(self, hidden: int, degree: int, width: int, parent: Trained | None) -> Trained:
        """A field of this family, near enough to the data for training to start from."""
        if parent is not None and (hidden or parent.readout or parent.blind is not None):
            # Inputs keep a linear model near the data, so it is the best guess at what is hidden.
            terms = all_terms(parent.field.dim, len(parent.field.origin), degree)
            grown = parent.field.with_more_terms(terms[(terms[:, 1:] != parent.blind).all(axis=1)])
            start = replace(parent, field=grown, parent=parent)
            return self.with_units(start, width) if width else start
        return self.blank(hidden, degree, width, (parent or self).drive, self.trainer.runs)
