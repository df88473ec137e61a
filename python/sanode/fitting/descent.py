"""One field on its way down, stage by stage, under either optimizer."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np

from sanode.checks import Array
from sanode.errors import InputError
from sanode.fitting.adam import Penalty, adam
from sanode.fitting.frame import Run
from sanode.fitting.gauss_newton import Constraint, Prior, gauss_newton, uncertainty
from sanode.fitting.recipe import Recipe
from sanode.fitting.segments import Block, cut, one_block, pack, select, thin
from sanode.fitting.shooting import Fit, Shooting
from sanode.fitting.tally import Tally
from sanode.network.arrays import TIME_FEATURES, FieldArrays
from sanode.network.compact import CompactField
from sanode.network.kernels.lanes import LANES
from sanode.network.kernels.runge_kutta import SCHEMES
from sanode.network.module import SANODE

Field = TypeVar("Field", FieldArrays, CompactField)

# Durations are in the frame's unit of time, in which a cycle takes about 2π.
SHORT_SEGMENT = 0.4
_LONGEST_STEP = 0.2
_WIDEST_SPACING = 1.0
# Noise above this share of the amplitude spoils a start taken from a sample.
_NOISY = 3e-4
# A residual of more than this many times the usual one costs only in proportion to its size.
ROBUST_BEYOND = 4.0

_GAUSS_NEWTON_WEIGHTS = 5000
_MOST_GAUSS_NEWTON_WEIGHTS = 12_000
_JACOBIAN_BLOCK = 2**20
_CHAINED_JACOBIAN_BLOCK = 2**23
_WORKING_RESIDUALS = 8000
# Without noise to average out, more samples than these teach nothing new.
_FINISHING_RESIDUALS = 200_000
# Residuals × weights² × steps: large networks take fewer steps.
_WORK_A_STAGE = 6e11


def default_width(runs: list[Run], encoding: str, noise: Array, most: int) -> int:
    """A width that the data can support, up to `most`. Noise asks for more samples a weight."""
    dim = len(noise)
    per_unit = dim + TIME_FEATURES[encoding] + 2
    affordable = max(1600 // (dim * per_unit), 16)
    samples = sum(len(t) - 1 for t, _ in runs)
    supported = samples / (per_unit * (0.7 + 100 * min(float(noise.max()), 0.05)))
    width = int(min(most, affordable, max(supported, dim + 1, 8)))
    return width // LANES * LANES


def takes_adam(recipe: Recipe, field: FieldArrays) -> bool:
    too_large = field.theta.size > _GAUSS_NEWTON_WEIGHTS
    return recipe.optimizer == "adam" or (recipe.optimizer == "auto" and too_large)


def random_field(
    recipe: Recipe,
    dim: int,
    width: int,
    encoding: str,
    period: float | None,
    rng: np.random.Generator,
) -> FieldArrays:
    seed = int(rng.integers(2**62))
    field = SANODE(dim, width, recipe.activation, encoding, period, seed=seed).arrays()
    if recipe.optimizer == "gauss-newton" and field.theta.size > _MOST_GAUSS_NEWTON_WEIGHTS:
        raise InputError(
            f"{field.theta.size:,} weights are too many for Gauss–Newton, whose limit is "
            f"{_MOST_GAUSS_NEWTON_WEIGHTS:,}. Choose a smaller width, or optimizer='adam'."
        )
    if recipe.first_weights == "uniform":
        # As torch starts two linear layers: state and clock feed the first, the units the second.
        fan_in = np.full((field.theta.shape[1], 1), dim + TIME_FEATURES[encoding])
        fan_in[-1] = width
        return field.with_weights(rng.uniform(-1, 1, field.theta.shape) / np.sqrt(fan_in))
    return field


class Descent(Generic[Field]):
    """Holds the latest `field`, so that an interruption loses nothing.

    `runs`, `noise` and the field are in one frame. `floor` is the RMS residual that is good enough.
    A stage works on about so many `residuals`, or more if the weights or the noise ask for it. A
    compact field's last argument is the time.
    """

    def __init__(
        self,
        field: Field,
        runs: list[Run],
        noise: Array,
        weights: Array,
        recipe: Recipe,
        floor: float,
        tally: Tally,
        residuals: int = _WORKING_RESIDUALS,
    ) -> None:
        self.field: Field = field
        self.runs, self.weights = runs, weights
        self.recipe, self.tally = recipe, tally
        self.noise = float(np.sqrt(np.mean((weights * noise) ** 2)))
        self.prior = Prior(_inner_weights(field), 1.0, max(floor, 0.5 * self.noise))
        self.uses_adam = isinstance(field, FieldArrays) and takes_adam(recipe, field)
        self.misfit = math.inf
        self.complete = True
        """Whether the last stage saw every sample."""
        self.step = _LONGEST_STEP if recipe.substeps else math.inf
        """The longest step of the method, which is refined as the misfit falls."""
        self._budget = max(residuals, 4 * field.theta.size) * (4 if self.noisy else 1)
        self._usual_step = float(np.median(np.concatenate([np.diff(t) for t, _ in runs])))
        self._longest_gap = max(4 * self._usual_step, 2.0)
        self._last: tuple[Shooting, Fit] | None = None

    @property
    def noisy(self) -> bool:
        return self.noise > _NOISY and self.recipe.multiple_shooting

    def stage(
        self,
        duration: float,
        *,
        effort: float = 1.0,
        least_gain: float = 0.1,
        continuity: float | None = None,
        residuals: float | None = None,
        constraints: Sequence[Constraint] = (),
        penalties: Sequence[Penalty] = (),
        done: Callable[[Fit], bool] | None = None,
    ) -> None:
        """Train on segments of `duration`, for at most `effort` times the recipe's iterations.

        With a `continuity` weight, the segments' starts are unknowns. `residuals` replaces the
        usual size of the selection.
        """
        budget = (residuals or self._budget) if self.recipe.multiple_shooting else math.inf
        segments = self._segments(duration, budget)
        if self.recipe.substeps:
            self._refine_step(segments)
        # Only free starts: a segment that starts from a bad sample misses all of its others too.
        robust = continuity is not None and self._last is not None
        bound = ROBUST_BEYOND * max(self.misfit, self.noise) if robust else math.inf
        problem = self._problem(segments, self.step, continuity, bound)
        fit = problem.evaluate(self.field)
        if self.uses_adam:
            iterations = math.ceil(effort * (self.recipe.iterations or 10_000))
            steps = adam(problem, fit, self.recipe, iterations, constraints, penalties)
        else:
            work = min(problem.size, self._budget) * self.field.theta.size**2
            usual = int(np.clip(_WORK_A_STAGE / work, 30, 150))
            iterations = math.ceil(effort * (self.recipe.iterations or usual))
            steps = gauss_newton(problem, fit, self.prior, iterations, least_gain, constraints)
        self._accept(problem, fit)
        for count, fit in enumerate(steps, 1):
            self._accept(problem, fit)
            self.tally.count(self.misfit, count / iterations)
            if done is not None and done(fit):
                break

    def finish(
        self, duration: float, continuity: float | None, constraints: Sequence[Constraint] = ()
    ) -> None:
        """Where the stages worked on a selection, take a few steps on far more of the data."""
        if not self.complete:
            residuals = math.inf if self.noisy else _FINISHING_RESIDUALS
            work = sum(x.size for _, x in self.runs) * self.field.theta.size**2
            effort = float(np.clip(1e9 / work, 0.02, 0.2))
            self.stage(
                duration,
                effort=effort,
                continuity=continuity,
                residuals=residuals,
                constraints=constraints,
            )

    def typical_misfit(self) -> float:
        """The misfit of short segments, without a selection's bias towards the hardest."""
        if self.complete:
            return self.misfit
        segments = cut(self.runs, SHORT_SEGMENT, self._longest_gap)
        problem = self._problem(segments[:: -(-len(segments) // 2000)], self.step, None)
        return math.sqrt(problem.evaluate(self.field).cost / problem.size)

    def uncertainty(self, rows: Array) -> Array:
        """Standard errors after the last stage, of the quantities whose gradients are `rows`."""
        if self._last is None or self.field.theta.size > _GAUSS_NEWTON_WEIGHTS:
            return np.full(len(rows), np.inf)
        return uncertainty(*self._last, self.prior, rows)

    def _accept(self, problem: Shooting, fit: Fit) -> None:
        self.field, self._last = fit.field, (problem, fit)
        self.misfit = math.sqrt(fit.cost / problem.size)

    def _segments(self, duration: float, budget: float) -> list[Run]:
        """Dense data are thinned, and long data sampled, to what the weights can make use of."""
        total = sum(x.size for _, x in self.runs)
        usual, gap = self._usual_step, max(duration, self._longest_gap)
        self.complete = total <= budget
        if self.complete:
            return cut(self.runs, duration, gap)
        # Fewer samples along every segment lose less than fewer segments do.
        widest = SHORT_SEGMENT / 2 if self.noisy else min(duration / 2, _WIDEST_SPACING)
        if budget > self._budget:
            # In a large selection, the steps between thinned samples would be most of the cost.
            widest = min(widest, self.step)
        segments = cut(thin(self.runs, min(usual * total / budget, widest)), duration, gap)
        return select(segments, budget, duration, self._misses)

    def _misses(self, segments: list[Run]) -> Array:
        block = one_block(segments, self.step)
        problem = self._shooting([block])
        misses = np.abs(problem.states(problem.evaluate(self.field))[0] - block.samples).max(axis=1)
        return np.maximum.reduceat(np.nan_to_num(misses, nan=np.inf), block.firsts)

    def _problem(
        self, segments: list[Run], step: float, continuity: float | None, bound: float = math.inf
    ) -> Shooting:
        entries = _JACOBIAN_BLOCK if continuity is None else _CHAINED_JACOBIAN_BLOCK
        size = self.field.theta.size
        # A block with fewer rows than weights would spend its time adding up JᵀJ.
        samples_each = max(entries // size, 2 * size) // self.field.dim
        if self.uses_adam and continuity is None:
            blocks = [one_block(segments, step)]
        else:
            blocks = pack(segments, step, samples_each, continuity is not None)
        return self._shooting(blocks, continuity, bound)

    def _shooting(
        self, blocks: list[Block], continuity: float | None = None, bound: float = math.inf
    ) -> Shooting:
        if isinstance(self.field, CompactField):
            blocks = [_clocked(block, self.recipe.method) for block in blocks]
        links = None if continuity is None else continuity * self.weights
        return Shooting(blocks, self.weights, self.recipe.method, links, bound)

    def _refine_step(self, segments: list[Run]) -> None:
        probes = segments[:: -(-len(segments) // 200)]
        step = min(self.step, max(np.diff(t).max() for t, _ in probes))
        problem_at = partial(self._problem, probes, continuity=None)
        if (finer := refined_step(self.field, problem_at, step, self.prior.floor)) != step:
            self.step = finer


def _inner_weights(field: FieldArrays | CompactField) -> Array:
    """All the weights, with zeros for those that enter the slopes linearly."""
    weights = field.theta.flatten()
    if isinstance(field, CompactField):
        weights[field.inner.size :] = 0
    else:
        weights.reshape(field.theta.shape)[:, -1] = 0
    return weights


def _clocked(block: Block, method: str) -> Block:
    steps = np.diff(block.times, append=block.times[-1])
    times = block.times[:, None] + steps[:, None] * SCHEMES[method][0]
    return replace(block, drive=times[..., None])


def refined_step(
    field: Any, problem_at: Callable[[float], Shooting], step: float, floor: float
) -> float:
    """A step whose error is far below the misfit that training may reach, or nearer to one."""
    coarse, fine = (problem_at(h).evaluate(field, settle=False) for h in (step, step / 3))
    if not math.isfinite(coarse.cost + fine.cost):
        return step
    residuals = [np.concatenate([b.residuals for b in fit.blocks]) for fit in (coarse, fine)]
    error = float(np.sqrt(np.mean((residuals[0] - residuals[1]) ** 2)))
    allowed = max(0.1 * floor, 0.002 * float(np.sqrt(np.mean(residuals[1] ** 2))))
    if error <= allowed:
        return step
    return max(step * (allowed / error) ** 0.25, step / 4, _LONGEST_STEP / 32)
