"""Boxes that cover the starts, each with a proved bound. The worst are halved first."""

import heapq
import itertools
import math
import threading
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sanode.checks import Array

# Takes the lower and the upper corners, a box to a row, and gives their bounds and estimates.
Judge = Callable[[Array, Array], tuple[Array, Array]]
# Halving ends once the bound is within this factor of the estimated error.
_CLOSE_ENOUGH = 4.0
# It also ends once halving every side twice has gained less than this.
_LEAST_GAIN = 0.95
# A box that has no bound when each side has been halved this often never will.
_MOST_HALVINGS = 20
_BATCH = 8
_SAMPLES = 24


@dataclass(frozen=True, eq=False)
class Box:
    """`bounds` are those of its ancestors, and then its own."""

    lower: Array
    upper: Array
    bounds: tuple[float, ...] = (math.inf,)

    def halves(self, scale: Array) -> tuple[Array, Array]:
        """Their lower corners, and their upper ones. They share a face exactly."""
        side = np.argmax((self.upper - self.lower) / scale)
        lower, upper = np.tile(self.lower, (2, 1)), np.tile(self.upper, (2, 1))
        middle = self.lower[side] / 2 + self.upper[side] / 2
        lower[1, side] = upper[0, side] = np.clip(middle, self.lower[side], self.upper[side])
        return lower, upper

    @property
    def is_spent(self) -> bool:
        sides = int((self.upper > self.lower).sum())
        if math.isinf(self.bounds[-1]):
            return len(self.bounds) > 1 + _MOST_HALVINGS * sides
        earlier = self.bounds[max(len(self.bounds) - 1 - 2 * sides, 0)]
        return self.bounds[-1] > _LEAST_GAIN * earlier


class Cover:
    """Threads may `refine` it at once. A box stays in it until its halves have their bounds."""

    def __init__(self, lower: Array, upper: Array, scale: Array) -> None:
        self._scale, self._order = scale, itertools.count()
        self._lock = threading.Lock()
        self._waiting: list[tuple[float, int, int, Box]] = []
        self._boxes: set[Box] = set()
        self._add(Box(lower, upper))
        # The largest error seen from single starts. Those of wide boxes are too rough to go by.
        self.estimate = 0.0

    def sample(self, judge: Judge) -> None:
        """Estimate the error from starts all over the worst box, most of them on its faces."""
        box = self.worst
        shares = np.random.default_rng(0).uniform(-0.5, 1.5, (_SAMPLES, len(box.lower))).clip(0, 1)
        starts = np.unique(box.lower + shares * (box.upper - box.lower), axis=0)
        self.estimate = max(self.estimate, judge(starts, starts)[1].max())

    def __len__(self) -> int:
        return len(self._boxes)

    @property
    def worst(self) -> Box:
        with self._lock:
            return max(self._boxes, key=lambda box: (box.bounds[-1], len(box.bounds)))

    @property
    def is_finished(self) -> bool:
        worst = self.worst
        return worst.is_spent or worst.bounds[-1] <= _CLOSE_ENOUGH * self.estimate

    def refine(self, judge: Judge) -> bool:
        """Halve a few of the worst boxes, and tell whether there were any."""
        goal, taken = _CLOSE_ENOUGH * self.estimate, list[Box]()
        with self._lock:
            while self._waiting and len(taken) < _BATCH and -self._waiting[0][0] > goal:
                box = heapq.heappop(self._waiting)[-1]
                taken += [] if box.is_spent else [box]
        if not taken:
            return False
        lower, upper = map(np.vstack, zip(*(box.halves(self._scale) for box in taken), strict=True))
        fresh = taken
        try:
            middle = upper[0] / 2 + lower[1] / 2
            bounds, estimates = judge(np.vstack([lower, middle]), np.vstack([upper, middle]))
            self.estimate = max(self.estimate, estimates[-1])
            parents = (box for box in taken for _ in range(2))
            fresh = [
                Box(lower[k], upper[k], (*box.bounds, min(box.bounds[-1], bounds[k])))
                for k, box in enumerate(parents)
            ]
        finally:
            with self._lock:
                self._boxes -= set(taken)
                for box in fresh:
                    self._add(box)
        return True

    def _add(self, box: Box) -> None:
        # Of those with no bound the smallest comes first, so that a hopeless one shows early.
        self._boxes.add(box)
        heapq.heappush(self._waiting, (-box.bounds[-1], -len(box.bounds), next(self._order), box))
