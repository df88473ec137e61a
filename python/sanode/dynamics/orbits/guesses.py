"""Guesses at a periodic orbit: pieces of a trajectory that nearly close."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice, takewhile

import numpy as np
from scipy.optimize import brentq

from sanode.checks import Array
from sanode.dynamics.path import Path, natural_scale, spread
from sanode.dynamics.stepping import Stepper
from sanode.dynamics.subject import Subject
from sanode.systems.failures import Divergence

_TOLERANCE = 1e-9
_END_OF_TIME = 1e100
_FIRST_STEPS = 200
_FORWARD_STEPS = 12_800
_BACKWARD_STEPS = 3_200
_RETURNS = 16
_ANCHORS = 100
# Gaps between the ends of an arc, as fractions of its size.
_SETTLED = 2e-3
_VERY_CLOSE = 0.02
_CLOSE = 0.25


@dataclass(frozen=True)
class Arc:
    """The piece of `path` from `start` to `start + duration`, whose ends lie `gap` apart."""

    path: Path
    start: float
    duration: float
    gap: float
    scale: Array
    steps: int
    turns: float  # how often it goes round, which may be more often than it meets its section
    backward: bool = False
    attracting: bool = False  # the trajectory seems to have settled here

    @property
    def weighted_gap(self) -> float:
        """Among many returns some close by luck, so a longer arc must close much better."""
        return self.gap * self.turns**2

    def nodes(self, count: int) -> Array:
        """States at equal times, in the order in which the forward flow visits them."""
        phases = np.arange(count) / count
        times = self.start + self.duration * (1 - phases if self.backward else phases)
        return np.array([self.path(time) for time in times])


class Search:
    """Iterating over it gives arcs, the most promising first. `outcome` says what the flow did."""

    def __init__(self, subject: Subject, x0: Array, period: float | None, relax_first: bool):
        self._period, self._relax_first = period, relax_first
        self._forward = _Scout(subject, x0, period, _FORWARD_STEPS)
        # An orbit that repels in every direction attracts in reversed time.
        self._backward = _Scout(subject.reversed(), x0, period, _BACKWARD_STEPS)

    @property
    def outcome(self) -> str:
        return self._forward.ending or "did not return close enough to any earlier state"

    def __iter__(self) -> Iterator[Arc]:
        forward, backward = self._forward, self._backward
        near, settled = self._near(), forward.settled()
        stages = (settled, near) if self._relax_first else (near, settled)
        unlike_the_guess = []
        for arc in chain(*stages, forward.recurrences(), _turned(backward.settled())):
            if _resembles(arc.duration, self._period):
                yield arc
            else:
                unlike_the_guess.append(arc)
        yield from unlike_the_guess

    def _near(self) -> Iterator[Arc]:
        """Arcs from the start itself, which lead to the orbit nearest to it."""
        arcs = self._forward.first_returns()
        if arcs and arcs[0].gap < _VERY_CLOSE:
            yield arcs.pop(0)
        arcs += _turned(self._backward.first_returns())
        yield from sorted(arcs, key=lambda arc: arc.weighted_gap)


def _turned(arcs: Iterable[Arc]) -> Iterator[Arc]:
    return (replace(arc, backward=True, attracting=False) for arc in arcs)


def _resembles(duration: float, period: float | None) -> bool:
    return period is None or abs(math.log(duration / period)) < 0.25


class _Scout:
    """One trajectory, followed only as far as is needed."""

    def __init__(self, subject: Subject, x0: Array, period: float | None, budget: int) -> None:
        self.subject, self.period, self.budget = subject, period, budget
        self.path = Path(x0)
        self.ending = ""
        max_step = math.inf if subject.period is None else subject.period / 4
        span = (0.0, _END_OF_TIME)
        self._steps = iter(Stepper(subject, x0, span, _TOLERANCE, max_step=max_step))

    def first_returns(self) -> list[Arc]:
        while not self._has_turned() and self._grow():
            pass
        arcs = self._ranked(self._returns(0.0))
        close = [arc for arc in arcs if self._closes(arc, _CLOSE)][:2]
        if self.subject.period is not None:
            # The period is known, so Newton's method has a chance from anywhere.
            wanted = self.period or self.subject.period
            if not any(math.isclose(arc.duration, wanted) for arc in close):
                close += [arc for arc in arcs if math.isclose(arc.duration, wanted)]
        return close

    def settled(self) -> Iterator[Arc]:
        """Arcs from ever later times, once the transient has died away."""
        while True:
            for arc in self._ranked(self._returns(self._anchor(0.6)))[:1]:
                if self._closes(arc, _SETTLED):
                    yield replace(arc, attracting=True)
            if not self._grow():
                return

    def recurrences(self) -> Iterator[Arc]:
        """Near returns of a trajectory that never settles. A chaotic one shadows many orbits."""
        anchors = sorted({self._anchor(at) for at in np.linspace(0, 0.95, _ANCHORS)})
        arcs = [arc for at in anchors for arc in self._returns(at, 6) if arc.gap < 2 * _CLOSE]
        tried: list[float] = []
        for arc in self._ranked(arcs, slack=0.05):
            if sum(_resembles(arc.duration, earlier) for earlier in tried) < 2 and len(tried) < 6:
                tried.append(arc.duration)
                yield arc

    def _has_turned(self) -> bool:
        """Whether the path is long enough to show the first returns, if there are any."""
        if self.period is not None:
            return self.path.t[-1] > 1.3 * self.period and bool(self._returns(self._anchor(0.2), 1))
        return len(self._returns(self._anchor(0.2), 3)) == 3

    def _closes(self, arc: Arc, limit: float) -> bool:
        expected = self.period is not None and _resembles(arc.duration, self.period)
        return (arc.gap if expected else arc.weighted_gap) < limit

    def _ranked(self, arcs: list[Arc], slack: float = 1e-5) -> list[Arc]:
        """Those like the guessed period first, then by gap; gaps below `slack` count alike."""
        return sorted(
            arcs,
            key=lambda arc: (
                not _resembles(arc.duration, self.period),
                (arc.gap + slack) * arc.duration**2,
            ),
        )

    def _grow(self) -> bool:
        """Double the path, and tell whether there is anything new to look at."""
        before = len(self.path)
        if self.ending or before >= self.budget:
            return False
        try:
            self.path.extend(islice(self._steps, max(before, _FIRST_STEPS)))
        except Divergence as divergence:
            self.ending = f"diverges near t = {divergence.time:.6g}"
        else:
            lately, ever = spread(self.path.x[-_FIRST_STEPS:]), spread(self.path.x)
            stopped = self.path.t[-1] >= 0.5 * _END_OF_TIME
            if (lately <= 1e-7 * ever).all():
                self.ending = "comes to rest at an equilibrium"
            elif stopped:
                self.ending = "drifts or comes to rest without turning"
        return len(self.path) > before

    def _anchor(self, fraction: float) -> float:
        time, forcing = fraction * float(self.path.t[-1]), self.subject.period
        return time if forcing is None else forcing * math.floor(time / forcing)

    def _returns(self, start: float, most: int = _RETURNS) -> list[Arc]:
        """The arcs from `start` to the next whole forcing periods, or crossings of its section."""
        if not len(self.path):
            return []
        if self.subject.period is None:
            ends = self._crossings(start)
        else:
            most = max(most, round((self.period or 0) / self.subject.period))
            times = (start + self.subject.period * lap for lap in range(1, most + 1))
            ends = iter(takewhile(lambda end: end <= self.path.t[-1], times))
        with np.errstate(all="ignore"):
            arcs = [self._arc(start, end, laps) for laps, end in enumerate(islice(ends, most), 1)]
        return [arc for arc in arcs if math.isfinite(arc.gap)]

    def _crossings(self, start: float) -> Iterator[float]:
        t, x, point = self.path.t, self.path.x, self.path(start)
        first = int(t.searchsorted(start, side="right"))
        if first + 2 > len(t):
            return
        scale = self._scale(first - 1, first + 100)
        normal = self.subject.rhs(0.0, point) / scale / scale
        side = (x[first:] - point) @ normal
        for i in first + np.flatnonzero((side[:-1] < 0) & (side[1:] >= 0)):
            try:
                yield brentq(
                    lambda time: (self.path(time) - point) @ normal,
                    t[i],
                    t[i + 1],
                    xtol=1e-12 * (t[i + 1] - t[i]),
                )
            except (ValueError, RuntimeError):  # rounding moved a sample across the section
                yield t[i + 1]

    def _arc(self, start: float, end: float, laps: int) -> Arc:
        first, last = self.path.t.searchsorted([start, end], side="right")
        scale = self._scale(first - 1, last + 1)
        states = self.path.x[first - 1 : last + 1]
        ranges = spread(states)
        size = (ranges / scale).max()
        travel = np.abs(np.diff(states, axis=0)).sum(axis=0) / (2 * ranges)
        turns = max(laps, np.min(travel, where=ranges >= 0.5 * size * scale, initial=np.inf))
        turns = laps if self.subject.period is not None else turns
        gap = (np.abs(self.path(end) - self.path(start)) / scale).max() / size
        return Arc(
            self.path, start, end - start, float(gap), scale, int(last - first) // 4, float(turns)
        )

    def _scale(self, first: int, last: int) -> Array:
        # A component that has died away keeps a share of the size that it once had.
        floor = 1e-4 * spread(self.path.x[: last : 1 + last // 500])
        return natural_scale(self.subject, self.path.t[first:last], self.path.x[first:last], floor)
