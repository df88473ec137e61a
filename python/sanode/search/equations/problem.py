"""The shooting problem in which a run's first state follows from the unknowns."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sanode.checks import Array
from sanode.fitting.segments import Block
from sanode.fitting.shooting import BlockFit, Fit, FreeStarts, Shooting
from sanode.fitting.unknowns import Unknowns
from sanode.search.equations.task import Solution, Task

# A logarithm moves by at most so much in one stage, which keeps its constant finite.
_LOG_RANGE = 25.0


@dataclass(frozen=True, eq=False)
class Chart:
    """The optimizer's coordinates: each unknown over its `scale`, or the logarithm of that."""

    task: Task
    scale: Array
    logarithmic: np.ndarray
    state_scales: Array
    stretch: Array | float = 1.0
    """The change of a logarithm for a change of 1 in its coordinate."""

    def coordinates(self, values: Array) -> Array:
        ratios = values / self.scale
        with np.errstate(divide="ignore"):
            logs = np.clip(np.log(np.maximum(ratios, 0)), -_LOG_RANGE, _LOG_RANGE)
        return np.where(self.logarithmic, logs / self.stretch, ratios)

    @cached_property
    def bounds(self) -> Array:
        return np.sort([self.coordinates(ends) for ends in self.task.bounds], axis=0)

    def at(self, values: Array) -> "Point":
        return self.point(self.coordinates(values))

    def point(self, z: Array) -> "Point":
        logs = z * self.logarithmic * self.stretch
        values = self.scale * np.where(self.logarithmic, np.exp(logs), z)
        for ends in self.task.bounds:
            # Rounding must not take a constant off its bound.
            values = np.where(np.abs(values - ends) <= 1e-13 * np.abs(values), ends, values)
        field = self.task.field(values, self.state_scales)
        return Point(field, np.ones(field.theta.size), chart=self, z=z, unknowns=values)


@dataclass(frozen=True, eq=False, kw_only=True)
class Point(Unknowns):
    chart: Chart
    z: Array
    unknowns: Array

    @cached_property
    def theta(self) -> Array:
        return self.z

    @cached_property
    def starts(self) -> Array:
        return self.chart.task.starts(self.unknowns)[0]

    @property
    def slopes(self) -> Array:
        """Of each unknown by its coordinate."""
        return np.where(
            self.chart.logarithmic, self.unknowns * self.chart.stretch, self.chart.scale
        )

    def with_weights(self, theta: Array) -> "Point":
        return self.chart.point(theta)


class _GivenStarts(FreeStarts):
    """Only the starts of a run's later segments are free. Each sample has a weight of its own."""

    def __init__(
        self, block: Block, weights: Array, stepper: str, links: Array, anchors: Array
    ) -> None:
        super().__init__(block, np.ones(weights.shape[1]), stepper, math.inf, links, anchors)
        self.opening = np.append(True, ~block.linked[:-1])
        self.weights[self.sample_rows] *= weights[self.seen]
        self.weights[self.anchor_rows[self.opening]] = 0.0
        self.counted, self.ignored = np.flatnonzero(self.weights), self.weights == 0
        segments = np.repeat(np.arange(len(self.opening)), np.diff(self.edges))
        self.opening_rows = np.flatnonzero(self.opening[segments])
        self.opening_runs = (np.cumsum(self.opening) - 1)[segments[self.opening_rows]]

    def fit(
        self, field: Point, starts: Array, settle: bool = False, nearby: Array | None = None
    ) -> BlockFit:
        starts = starts.copy()
        starts[self.opening] = field.starts
        return super().fit(field, starts, settle and not self.opening.all(), nearby)

    def linearize(self, fit: BlockFit) -> tuple[Array, Array | None]:
        if self.opening.all():
            return self._derivatives(fit, by_weights=True)[1][self.counted], None
        return super().linearize(fit)

    def _misses(self, rollout: Any, starts: Array) -> Array:
        return np.where(self.ignored, 0.0, super()._misses(rollout, starts))

    def _derivatives(self, fit: BlockFit, by_weights: bool) -> tuple[Array, Array]:
        by_starts, by_theta = super()._derivatives(fit, by_weights)
        by_starts[self.ignored], by_theta[self.ignored] = 0.0, 0.0
        point, rows, runs = fit.field, self.opening_rows, self.opening_runs
        by_first = by_starts[rows] / point.chart.state_scales
        by_starts[rows] = 0.0
        if not by_weights:
            return by_starts, by_theta
        task = point.chart.task
        common, own = task.mechanism.common, task.mechanism.own
        _, by_own, by_common = task.starts(point.unknowns, derived=True)
        found = np.zeros((len(by_theta), len(point.z)))
        found[:, :common] = by_theta @ task.mechanism.selection
        if task.mechanism.start.used:
            found[rows, :common] += np.einsum("rd,rdk->rk", by_first, by_common[runs])
        places = common + runs[:, None] * own + np.arange(own)
        found[rows[:, None], places] = np.einsum("rd,rdk->rk", by_first, by_own[runs])
        return by_starts, found * point.slopes


class Problem(Shooting):
    """At the segments, the steps and the noise of a solution. Its residuals are about `unit`.

    With `anchored`, the unmeasured states of the later segments are drawn to where they began.
    """

    def __init__(self, task: Task, solution: Solution, anchored: bool = False) -> None:
        data, self.task = task.data, task
        self.state_scales = scales = task.state_scales(solution.paths)
        assert solution.counts is not None
        encoding = "linear" if task.mechanism.uses_time else "autonomous"
        # A segment needs more samples than it has unknowns.
        fewest = 2 * -(-len(task.mechanism.statement.equations) // data.columns)
        track = data.track(encoding, task.timing, solution.counts)
        block, self.rows = track.block(*data.cut(solution.length, fewest), data.x, solution.paths)
        ratios = (solution.deviations / data.scale)[task.seen]
        self.unit = float(np.exp(np.log(ratios).mean()))
        anchors = np.full(len(scales), min(solution.misfit, 1.0) * anchored) / scales
        anchors[list(task.mechanism.statement.measured.values())] = 0.0
        weights = self.unit / solution.deviations[self.rows]
        links = solution.continuity / scales
        self.part = _GivenStarts(block, weights, solution.stepper, links, anchors)
        self.free_starts, self._parts, self._entries = True, [self.part], self.part.weights.size
        self.size = data.size

    def followed(self, fit: Fit[Any]) -> tuple[Array, Array]:
        """The state and the columns at each row."""
        rollout, data, seen = self.part.rollout(fit.blocks[0]), self.task.data, self.part.seen
        paths, shown = np.empty((len(data.t), len(self.state_scales))), np.empty(data.x.shape)
        paths[self.rows[seen]] = rollout.states[self.part.nodes[seen]]
        shown[self.rows[seen]] = rollout.shown[seen]
        return paths, shown

    def jumps(self, fit: Fit[Any]) -> float:
        """The share of the cost that is owed to jumps between segments."""
        links = fit.blocks[0].residuals[self.part.link_rows]
        return float(np.vdot(links, links) / max(fit.cost, 1e-300))

    def linearized(self, fit: Fit[Any]) -> tuple[Array, Array]:
        """The residuals over their noise, and the derivatives of those by the unknowns."""
        block = fit.blocks[0]
        jacobian = self.part.linearize(block)[0] / (self.unit * fit.field.slopes)
        return block.residuals[self.part.counted] / self.unit, jacobian
