"""An estimation problem, and a solution of it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sanode.checks import Array
from sanode.fields.field import Field
from sanode.fitting.estimate import Estimate
from sanode.fitting.frame import root_mean_square
from sanode.fitting.training_data import TrainingData
from sanode.network.drive import Timing
from sanode.network.kernels.runge_kutta import Indices
from sanode.search.equations.mechanism import UNBOUNDED, Mechanism

NOISE_MODELS = ("column", "equal", "relative")
# A run with more swings than this, from half a standard deviation below to as far above.
_MANY_SWINGS = 8


@dataclass(frozen=True, eq=False)
class Solution:
    """The `values` of the unknowns, the common ones and then each run's, and what they give."""

    values: Array
    paths: Array
    """The state at each row."""
    deviations: Array
    """The standard deviation of each cell's noise."""
    stepper: str = "rk4"
    counts: Indices | None = None
    loss: float = math.inf
    """The negative log-likelihood."""
    misfit: float = 1.0
    """The RMS residual, over the columns' scales."""
    length: float = math.inf
    continuity: float = 1.0
    """Those of its segments. An infinite length is single shooting."""


@dataclass(frozen=True, eq=False)
class Task:
    """Each run of the `data` begins at the time of its start, where nothing need be measured."""

    mechanism: Mechanism
    data: TrainingData
    timing: Timing
    noise: str
    weight_spread: float = math.inf
    """The standard deviation of the prior on the fillings' weights, over their scales."""

    @property
    def runs(self) -> int:
        return len(self.data.runs)

    @cached_property
    def seen(self) -> np.ndarray:
        return ~np.isnan(self.data.x)

    @cached_property
    def is_long(self) -> bool:
        """Whether a run swings so often that it may be chaotic, or a fit out of phase with it."""
        for _, x in self.data.runs:
            for column in ((x - self.data.frame.centre[: x.shape[1]]) / self.data.scale).T:
                sides = np.sign(column[np.abs(column) > 0.5])
                if np.count_nonzero(np.diff(sides)) > _MANY_SWINGS:
                    return True
        return False

    @cached_property
    def bounds(self) -> Array:
        """The lower and the upper bound of each unknown, (2, n)."""
        statement = self.mechanism.statement
        return self.spread_out(statement.bounds, UNBOUNDED, UNBOUNDED).reshape(-1, 2).T

    @cached_property
    def is_constant(self) -> np.ndarray:
        """Which of the unknowns are the user's constants."""
        return self.spread_out(dict.fromkeys(self.mechanism.statement.bounds, 1), 0, 0) > 0

    @cached_property
    def weights(self) -> slice:
        """Where the fillings' weights are."""
        return slice(len(self.mechanism.statement.shared), self.mechanism.common)

    @cached_property
    def labels(self) -> list[str]:
        statement = self.mechanism.statement
        own = [*statement.per_run, *(f"start of {name}" for name in statement.unknown_starts)]
        runs = [f" in run {run}" * (self.runs > 1) for run in range(self.runs)]
        weights = [f"weight {k}" for k in range(len(self.mechanism.weight_scales))]
        return [*statement.shared, *weights, *(name + run for run in runs for name in own)]

    def spread_out(self, constants: dict, weight: object, start: object) -> Array:
        """An entry for each unknown, from one for each constant, for a weight and for a start."""
        statement = self.mechanism.statement
        common = [constants[name] for name in statement.shared]
        common += [weight] * len(self.mechanism.weight_scales)
        own = [constants[name] for name in statement.per_run]
        own += [start] * len(statement.unknown_starts)
        return np.array(common + own * self.runs, np.float64)

    def by_run(self, values: Array) -> Array:
        """A view of each run's own unknowns."""
        return values[self.mechanism.common :].reshape(self.runs, self.mechanism.own)

    def starts(self, values: Array, derived: bool = False) -> tuple[Array, Array, Array]:
        """Each run's first state, and its derivatives by its own unknowns and the common ones."""
        part, own = self.mechanism.start, self.by_run(values)
        points = np.hstack([own, self._openings])
        found = part.map(values).evaluated(points, own.shape[1] * derived, derived)
        if not derived:
            return found
        return found[0], found[1], found[2] @ part.selection(self.mechanism.common)

    def state_scales(self, paths: Array) -> Array:
        """The standard deviation of each state, or for one that hardly moves, a part of it."""
        with np.errstate(all="ignore"):
            spread = root_mean_square(paths - paths.mean(axis=0))
        scales = np.maximum(spread, 0.1 * root_mean_square(paths))
        scales = np.where(scales > 1e-100, scales, self.data.scale.min())
        for column, state in self.mechanism.statement.measured.items():
            scales[state] = self.data.scale[column]
        return scales

    def field(self, values: Array, scales: Array, origin: Array | None = None) -> Field:
        frame, columns = self.data.frame, self.data.columns
        origin = np.zeros(len(scales)) if origin is None else origin
        return self.mechanism.field(
            values,
            np.concatenate([origin, [0.0], frame.centre[columns:]]),
            np.concatenate([scales, [self.data.span], frame.scale[columns:]]),
        )

    def estimate(self, solution: Solution, scales: Array | None = None) -> Estimate:
        """As the other parts of a fit know it."""
        scales = self.state_scales(solution.paths) if scales is None else scales
        field = self.field(solution.values, scales, solution.paths.mean(axis=0))
        found = Estimate(field, solution.paths, self.timing, misfit=solution.misfit)
        length = min(solution.length, self.data.span)
        return replace(found, stepper=solution.stepper, counts=solution.counts, length=length)

    def first_deviations(self) -> Array:
        """Before any residual is known."""
        if self.noise == "relative":
            return self._levels(self.data.x)
        scale = self.data.scale
        usual = scale if self.noise == "column" else root_mean_square(scale[:, None])
        return np.broadcast_to(usual, self.data.x.shape)

    def deviations(self, shown: Array, floor: float, final: bool) -> Array:
        """The likeliest sizes of the noise. They stay above a `floor`, over the columns' scales.

        Relative noise is in proportion to the samples, and in the `final` fit to the model: weights
        that the noise itself sets would favour the samples that fell low.
        """
        misses, shape = shown - self.data.x, self.first_deviations()
        if self.noise == "relative" and final:
            shape = self.levels_of(shown)
        ratios = misses / shape
        sizes = root_mean_square(ratios.reshape(-1, 1) if self.noise == "equal" else ratios)
        if self.noise == "equal":
            floor *= self.data.scale.min() / shape[0, 0]
        return shape * np.maximum(sizes, floor)

    def loss(self, shown: Array, deviations: Array) -> float:
        sizes, misses = deviations[self.seen], (shown - self.data.x)[self.seen]
        total = np.sum((misses / sizes) ** 2) / 2 + np.sum(np.log(math.sqrt(2 * math.pi) * sizes))
        return float(total) if np.isfinite(total) else math.inf

    def levels_of(self, shown: Array) -> Array:
        """What relative noise is in proportion to: the model, unless that is far below a sample."""
        return self._levels(np.fmax(np.abs(shown), np.abs(self.data.x) / 3))

    def _levels(self, values: Array) -> Array:
        """Their sizes, which are no less than a column's least sample other than 0."""
        sizes = np.abs(self.data.x)
        least = np.where(sizes > 0, sizes, np.inf).min(axis=0)
        return np.fmax(np.abs(values), np.where(np.isfinite(least), least, 1.0))

    @cached_property
    def _openings(self) -> Array:
        """Each run's first time and inputs."""
        firsts = self.data.edges[:-1]
        inputs = [
            u[max(times.searchsorted(t, "right") - 1, 0)]
            for t, (times, u) in zip(self.data.t[firsts], self.data.signals, strict=True)
        ]
        return np.column_stack([self.data.t[firsts], inputs])
