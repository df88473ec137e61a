"""The stages of a cycle or a window, as a `Recipe` has the trainer take them."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from sanode.checks import Array
from sanode.errors import InputError
from sanode.fields.field import Field
from sanode.fields.maps import Map
from sanode.fields.variations import Variations
from sanode.fitting.adam import Penalty, adam
from sanode.fitting.estimate import Belief, Estimate
from sanode.fitting.frame import Frame, Run
from sanode.fitting.gauss_newton import Constraint, Prior, gauss_newton, uncertainty
from sanode.fitting.recipe import Recipe
from sanode.fitting.segments import cut, one_block, select, thin
from sanode.fitting.shooting import Fit, Shooting
from sanode.fitting.tally import Tally
from sanode.fitting.trainer import Stage, train
from sanode.fitting.training_data import TrainingData
from sanode.network.arrays import TIME_FEATURES, FieldArrays
from sanode.network.drive import Timing
from sanode.network.kernels.lanes import LANES
from sanode.network.kernels.runge_kutta import Indices
from sanode.network.module import SANODE

# Durations are in the frame's unit of time, in which a cycle takes about 2π.
SHORT_SEGMENT = 0.4
_LONGEST_STEP = 0.2
_WIDEST_SPACING = 1.0
# Noise above this share of the amplitude spoils a start taken from a sample.
_NOISY = 3e-4
# The steps of the first stage are fine enough for this RMS residual.
_FIRST_AIM = 1e-3

_GAUSS_NEWTON_WEIGHTS = 5000
_MOST_GAUSS_NEWTON_WEIGHTS = 12_000
_JACOBIAN_BLOCK = 2**20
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


class RecipeTraining:
    """Chooses each stage's data and optimizer, and holds the latest `field` for an interruption.

    `runs`, `noise` and the field are in one frame. `floor` is the RMS residual that is good enough.
    A stage works on about so many `residuals`, or more if the weights or the noise ask for it.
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
        self.field, self.runs, self.recipe, self.tally = field, runs, recipe, tally
        self.noise = float(np.sqrt(np.mean((weights * noise) ** 2)))
        self.floor, self.misfit = max(floor, 0.5 * self.noise), math.inf
        self.step = _LONGEST_STEP if recipe.substeps else math.inf
        """A usual step of the method in the last stage."""
        self._noise, self._weights, self._size = noise, weights, field.theta.size
        self._belief = Belief(np.ones(self._size), _inner_weights(field), np.ones(self._size))
        self._uses_adam = isinstance(field.body, FieldArrays) and takes_adam(recipe, field.body)
        self._budget = max(residuals, 4 * self._size) * (4 if self.noisy else 1)
        self._values, self._saw_all = sum(x.size for _, x in runs), True
        self._usual_step = float(np.median(np.concatenate([np.diff(t) for t, _ in runs])))
        self._longest_gap = max(4 * self._usual_step, 2.0)
        self._last: tuple[Shooting, Fit, Prior] | None = None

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
        recipe, dim = self.recipe, self.field.dim

        def optimizer(problem: Shooting, fit: Fit, prior: Prior) -> Iterator[Fit]:
            work = min(problem.size, self._budget) * self._size**2
            usual = 10_000 if self._uses_adam else int(np.clip(_WORK_A_STAGE / work, 30, 150))
            most = math.ceil(effort * (recipe.iterations or usual))
            if self._uses_adam:
                steps = adam(problem, fit, recipe, most, constraints, penalties)
            else:
                steps = gauss_newton(problem, fit, prior, most, least_gain, constraints)
            self._keep(problem, fit, prior)
            for count, fit in enumerate(steps, 1):
                self._keep(problem, fit, prior)
                self.tally.count(self.misfit, count / most)
                yield fit
                if done is not None and done(fit):
                    return

        budget = (residuals or self._budget) if recipe.multiple_shooting else math.inf
        runs = self._selection(duration, budget)
        signals = [(t, x[:, :0]) for t, x in runs]
        data = TrainingData(runs, signals, Frame.identity(dim), self._noise)
        stage = Stage(duration, continuity=continuity, floor=self.floor, optimizer=optimizer)
        stage = replace(stage, refinements=int(recipe.substeps), blocks=self._blocks(data, stage))
        # The trainer keeps each interval's error to a share of this, and a segment's errors add up.
        aim = max(min(self.misfit, _FIRST_AIM), 10 * self.floor)
        aim /= math.sqrt(max(min(duration, data.span) / data.interval, 1))
        start = Estimate(self.field, data.x, Timing("linear", ()), belief=self._belief, misfit=aim)
        ones = np.ones(len(data.t), np.int64)
        start = replace(start, stepper=recipe.method, counts=ones, weights=self._weights)
        counts = train(start, data, [stage], self.tally.watch).counts
        if counts is not None and (divided := counts > 1).any():
            self.step = float(np.median((data.steps / counts)[divided & (data.steps > 0)]))

    def finish(
        self, duration: float, continuity: float | None, constraints: Sequence[Constraint] = ()
    ) -> None:
        """Where the stages worked on a selection, take a few steps on far more of the data."""
        if not self._saw_all:
            self.stage(
                duration,
                effort=float(np.clip(1e9 / (self._values * self._size**2), 0.02, 0.2)),
                continuity=continuity,
                residuals=math.inf if self.noisy else _FINISHING_RESIDUALS,
                constraints=constraints,
            )

    def typical_misfit(self) -> float:
        """The RMS residual of short segments, without a selection's bias towards the hardest."""
        if self._saw_all:
            return self.misfit
        segments = cut(self.runs, SHORT_SEGMENT, self._longest_gap)
        misses, firsts = self._misses(segments[:: -(-len(segments) // 2000)])
        return math.sqrt(np.mean(np.delete(self._weights * misses, firsts, axis=0) ** 2))

    def uncertainty(self, rows: Array) -> Array:
        """Standard errors after the last stage, of the quantities whose gradients are `rows`."""
        if self._last is None or self._size > _GAUSS_NEWTON_WEIGHTS:
            return np.full(len(rows), np.inf)
        return uncertainty(*self._last, rows)

    def _keep(self, problem: Shooting, fit: Fit, prior: Prior) -> None:
        found = fit.field
        self.field = Field.of(found) if isinstance(found, FieldArrays) else found.field
        self.misfit, self._last = math.sqrt(fit.cost / problem.size), (problem, fit, prior)

    def _blocks(self, data: TrainingData, stage: Stage) -> int | None:
        if stage.continuity is not None:
            return None
        if self._uses_adam or len(data.t) <= 200:
            return 1
        # An even number keeps two threads busy. One with few rows would only be adding up JᵀJ.
        return 2 * math.ceil(data.size / max(_JACOBIAN_BLOCK / self._size, 2 * self._size) / 2)

    def _selection(self, duration: float, budget: float) -> list[Run]:
        """Dense data are thinned, and long data sampled, to what the weights can make use of."""
        gap, self._saw_all = max(duration, self._longest_gap), self._values <= budget
        if self._saw_all:
            return cut(self.runs, math.inf, gap)
        # Fewer samples along every segment lose less than fewer segments do.
        widest = SHORT_SEGMENT / 2 if self.noisy else min(duration / 2, _WIDEST_SPACING)
        if budget > self._budget:
            # In a large selection, the steps between thinned samples would be most of the cost.
            widest = min(widest, self.step)
        runs = thin(self.runs, min(self._usual_step * self._values / budget, widest))

        def largest_misses(segments: list[Run]) -> Array:
            misses, firsts = self._misses(segments)
            return np.maximum.reduceat(misses.max(axis=1), firsts)

        return select(cut(runs, duration, gap), budget, duration, largest_misses)

    def _misses(self, segments: list[Run]) -> tuple[Array, Indices]:
        """The size of the error at each sample, and each segment's first row."""
        block = one_block(segments, self.step)
        given = block.times, block.offsets, block.samples[block.firsts], block.nodes
        misses = Variations(self.field, *given, self.recipe.method).states - block.samples
        return np.nan_to_num(np.abs(misses), nan=np.inf), block.firsts


def _inner_weights(field: Field) -> Array:
    """All the weights, with zeros for those that enter the slopes linearly."""
    weights = field.theta.copy()
    if isinstance(field.body, Map):
        weights[field.body.inner.size :] = 0
    else:
        weights.reshape(field.body.theta.shape)[:, -1] = 0
    return weights
