"""Training a compact field on segments of one length."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from sanode.checks import Array
from sanode.fitting.descent import ROBUST_BEYOND, SHORT_SEGMENT, refined_step
from sanode.fitting.frame import Run
from sanode.fitting.gauss_newton import Prior, gauss_newton
from sanode.fitting.segments import Block, cut, one_block, pack
from sanode.fitting.shooting import Fit, Shooting
from sanode.fitting.tally import Tally
from sanode.models.observer import Course, Leg
from sanode.models.record import thinned
from sanode.network.compact import CompactField
from sanode.network.drive import Drive
from sanode.network.kernels.runge_kutta import SCHEMES
from sanode.network.readout import ReadField, read
from sanode.strategies.field.sensors import Sensor

# The least RMS residual that is worth any work, in spreads.
FLOOR = 1e-7
LONGEST_STEP = 0.3
_CONTINUITY = 2.0
# How far weights may stray unless the data insist: those of units, and of terms by degree.
_UNIT_SPREAD, _TERM_SPREADS = 1.0, np.array([30.0, 30.0, 3.0, 1.0, 1.0])
# For a field that grew from a linear model: its inner and outer weights, and its terms. Plants have
# sharp limits, and behave like their linear models away from those.
_GROWN_SPREADS = 3.0, 2.0, 0.2
# Most inputs act in proportion, and a closed loop shows too little of them to prove otherwise.
_INPUT_SPREAD = 0.05
_PINNED, _KINK_SPREAD = 1e-7, 0.02
# Hidden states could shrink to escape the continuity terms, so they stay about this near.
_HIDDEN_SPREAD = 1.0
_PATIENCE = 4
_FEWEST_INDEPENDENT = 30
_BLOCK_ENTRIES = 2**21


@dataclass(frozen=True, eq=False)
class Trained:
    """A field, and the `paths` of whole states by which it explains the runs."""

    field: CompactField
    paths: list[Array]
    centre: Array
    """The inner weights at which its units were placed."""
    drive: Drive | None
    sensor: Sensor | None = None
    readout: CompactField | None = None
    readout_centre: CompactField | None = None
    """The read-out as it was first guessed."""
    parent: "Trained | None" = None
    """The linear model that it grew from. Away from the data it should behave like that one."""
    blind: int | None = None
    """A column on which the field must not depend."""
    step: float = LONGEST_STEP
    length: float = 0.0
    """Of the segments that it was last trained on."""
    misfit: float = 1.0
    redundancy: float = 1.0
    """How many residuals are worth one independent one. Smooth misfit is weak evidence."""

    @property
    def is_linear(self) -> bool:
        return not self.field.width and self.field.degrees.max(initial=0) <= 1

    @cached_property
    def course(self) -> Course:
        legs: list[Leg] = [(self.field, None, 0.0, math.inf)]
        return Course(legs, thinned(np.concatenate(self.paths)), self.readout, self.drive)

    @cached_property
    def prior(self) -> Prior:
        field = self.field
        inner, outer = np.full(self.centre.shape, _UNIT_SPREAD), _UNIT_SPREAD
        # About a far origin, terms that nearly cancel are large.
        term_spreads = _TERM_SPREADS[field.degrees] * (100 if field.origin.any() else 1)
        terms, redundancy = np.zeros(len(field.terms)), self.redundancy
        if self.parent is not None:
            terms = self.parent.field.with_more_terms(field.terms).theta
            inner[:], outer, term_spreads[:] = _GROWN_SPREADS
            inner[field.dim : -1] = _INPUT_SPREAD
            # A field that has learned the disturbances by heart leaves residuals like noise too.
            redundancy = max(redundancy, self.parent.redundancy)
        if self.blind is not None:
            inner[self.blind] = _PINNED
        parts: list[tuple[Array, Array | float]]
        parts = [(self.centre, inner.ravel()), (0 * field.outer, outer), (terms, term_spreads)]
        if self.readout_centre is not None:
            parts.append((self.readout_centre.theta, _readout_spreads(self.readout_centre)))
        centre = np.concatenate([values.ravel() for values, _ in parts])
        spreads = np.concatenate([spread * np.ones(values.size) for values, spread in parts])
        return Prior(centre, spreads / math.sqrt(redundancy), FLOOR)

    def unknown(self, measured: int) -> Any:
        """What the optimizer changes."""
        return self.field if self.readout is None else ReadField(self.field, self.readout, measured)

    def with_unknown(self, found: CompactField | ReadField) -> "Trained":
        if isinstance(found, ReadField):
            return replace(self, field=found.field, readout=found.readout)
        return replace(self, field=found)


class Trainer:
    """`runs` are in the frame, with NaN where nothing was measured. `weights` are the columns'."""

    def __init__(
        self, runs: list[Run], weights: Array, tally: Tally, most_steps: int | None
    ) -> None:
        self.runs, self.weights, self.tally, self.most_steps = runs, weights, tally, most_steps
        self.times, self.samples = map(np.concatenate, zip(*runs, strict=True))
        self.size = int(np.count_nonzero(~np.isnan(self.samples)))
        self.span = max(t[-1] - t[0] for t, _ in runs)
        self.interval = float(np.median(np.concatenate([np.diff(t) for t, _ in runs])))
        self.noiseless = False
        """Whether the samples come from a solver, so that every miss is the field's own fault."""
        self.work = 0.0
        """Roughly the multiplications so far. Unlike time, it is the same on every machine."""
        self.latest: Trained | None = None
        self._edges = np.cumsum([0] + [len(t) for t, _ in runs])
        self._blocks = lru_cache(4)(self._packed)

    def arguments(self, trained: Trained) -> Array:
        """The state and the inputs at each sample."""
        return np.hstack([np.concatenate(trained.paths), trained.course.inputs(self.times)])

    def follow_paths(self, start: Trained, steps: int) -> Trained:
        """Fit the field to the paths as they stand, on short segments, which have no bad minima."""
        states = np.concatenate(start.paths)
        packed = self._blocks(
            SHORT_SEGMENT, start.step, self._block_size(start), start.drive, False
        )
        blocks = [replace(block, samples=states[rows]) for block, rows in packed]
        weights = np.append(self.weights, np.ones(start.field.dim - len(self.weights)))
        problem = Shooting(blocks, weights, "rk4")
        fit = self._descend(problem, start, steps, least_gain=0.1)
        return replace(start, field=fit.field, misfit=math.sqrt(fit.cost / problem.size))

    def shoot(self, start: Trained, length: float, steps: int, least_gain: float) -> Trained:
        """Fit the field and the paths together to the samples, on segments of `length`."""
        for again in (True, False):
            start = replace(start, step=self._fine_step(start), length=length)
            start = replace(start, misfit=self.misfit(start))
            if start.misfit == math.inf:
                break
            problem, rows = self.problem(start)
            fit = self._descend(problem, start, steps, least_gain)
            if not math.isfinite(fit.cost):
                return replace(start, misfit=math.inf)
            states = np.concatenate(start.paths)
            for own, found in zip(rows, problem.states(fit), strict=True):
                states[own] = found
            paths, misfit = np.split(states, self._edges[1:-1]), math.sqrt(fit.cost / problem.size)
            start = replace(start.with_unknown(fit.field), paths=paths, misfit=misfit)
            if not self.noiseless:
                start = replace(start, redundancy=self.redundancy(start))
            # The misfit may have fallen to the error of the steps.
            if not again or self._fine_step(start) > start.step / 2:
                break
        return start

    def problem(self, start: Trained, robust: bool = True) -> tuple[Shooting, list[np.ndarray]]:
        """The problem with free starts, and the rows of the samples in each of its blocks."""
        states, measured = np.concatenate(start.paths), len(self.weights)
        hidden = start.field.dim - measured
        misfit = min(max(start.misfit, FLOOR), 1.0)
        weights = np.append(self.weights, np.full(hidden, misfit / _HIDDEN_SPREAD))
        continuity = _CONTINUITY * np.append(np.ones(measured), 1 / weights[measured:])
        blocks, rows = [], []
        size = self._block_size(start)
        for block, own in self._blocks(start.length, start.step, size, start.drive, True):
            samples = np.hstack([self.samples[own], np.full((len(own), hidden), np.nan)])
            starts = states[own[block.firsts]]
            samples[block.firsts, measured:] = starts[:, measured:]
            blocks.append(replace(block, samples=samples, starts=starts))
            rows.append(own)
        # What a plant does at its limits is rare and large, and yet no outlier.
        beyond = ROBUST_BEYOND * (10 if start.parent or self.noiseless else 1)
        bound = beyond * misfit if robust else math.inf
        return Shooting(blocks, weights, "rk4", continuity, bound), rows

    def residuals(self, trained: Trained) -> list[Array]:
        states, inputs = np.hsplit(self.arguments(trained), [trained.field.dim])
        shown = read(trained.readout, states, inputs)[:, : len(self.weights)]
        return np.split(shown - self.samples, self._edges[1:-1])

    def persistence(self, trained: Trained) -> float:
        """The correlation of successive residuals, in the column where it is largest.

        It is near zero when only noise is left.
        """
        sums = np.zeros((3, len(self.weights)))
        for residuals in self.residuals(trained):
            for j, column in enumerate(residuals.T):
                column = column[~np.isnan(column)]
                sums[:, j] += [column @ column, column[1:] @ column[:-1], column[2:] @ column[:-2]]
        next_one, next_but_one = sums[1:] / np.maximum(sums[0], 1e-300)
        # A coarsely sampled oscillation shows only two samples apart.
        return float(np.max([next_one, -next_but_one - 0.25]))

    def redundancy(self, trained: Trained) -> float:
        persistence = float(np.clip(self.persistence(trained), 0, 0.9999))
        most = max(self.size / _FEWEST_INDEPENDENT, 1)
        return min((1 + persistence) / (1 - persistence), most)

    def misfit(self, start: Trained) -> float:
        """The RMS residual at the segments' length, which sets the scale of the robust loss."""
        problem, _ = self.problem(replace(start, misfit=max(start.misfit, 0.01)), robust=False)
        return math.sqrt(problem.evaluate(start.unknown(len(self.weights))).cost / problem.size)

    def step_work(self, trained: Trained) -> float:
        size, dim = trained.field.theta.size, trained.field.dim
        nodes = sum(np.ceil(np.diff(t) / trained.step).sum() for t, _ in self.runs)
        # Segments are followed eight at a time.
        nodes *= max(8 * min(trained.length, self.span) / (self.interval * len(self.times)), 1)
        return (self.size * size**2 + nodes * (size + 60) * (dim**2 + 30 * dim + 60)) / 8

    def _descend(self, problem: Shooting, start: Trained, steps: int, least_gain: float) -> Fit:
        fit: Fit = problem.evaluate(start.unknown(len(self.weights)))
        steps, work = min(steps, self.most_steps or steps), self.step_work(start)
        descent = gauss_newton(problem, fit, start.prior, steps, least_gain, patience=_PATIENCE)
        self.latest = start
        for count, fit in enumerate(descent, 1):
            self.work += work
            self.latest = start.with_unknown(fit.field)
            self.tally.count(math.sqrt(fit.cost / problem.size), count / steps)
        return fit

    def _block_size(self, trained: Trained) -> int:
        size = trained.field.theta.size
        # Two blocks keep two threads busy, which is worth one broken link.
        half = max(len(self.samples) // 2, 1000)
        return min(max(_BLOCK_ENTRIES // size, 2 * size) // trained.field.dim, half)

    def _packed(
        self, length: float, step: float, size: int, drive: Drive | None, chained: bool
    ) -> list[tuple[Block, np.ndarray]]:
        """Blocks whose samples are still to be filled in, each with the rows that they are."""
        numbered = [
            (t, np.arange(first, first + len(t), dtype=np.float64)[:, None])
            for (t, _), first in zip(self.runs, self._edges, strict=False)
        ]
        blocks = pack(cut(numbered, length, math.inf), step, size, chained)
        return [(_driven(block, drive), block.samples[:, 0].astype(np.int64)) for block in blocks]

    def _fine_step(self, start: Trained) -> float:
        states, t = np.concatenate(start.paths), self.times
        intervals = np.flatnonzero(~np.isin(np.arange(1, len(t)), self._edges))
        moves = np.linalg.norm(states[intervals + 1] - states[intervals], axis=1)
        rows = np.union1d(intervals[:: -(-len(intervals) // 100)], intervals[np.argmax(moves)])
        probes = [(t[row : row + 2], states[row : row + 2]) for row in rows]

        def problem_at(step: float) -> Shooting:
            block = _driven(one_block(probes, step), start.drive)
            return Shooting([block], np.ones(states.shape[1]), "rk4")

        # A field that has become smoother may take longer steps again.
        step = min(4 * start.step, LONGEST_STEP, float(np.max(t[rows + 1] - t[rows])))
        floor = max(FLOOR, 0.1 * min(start.misfit, 0.1))
        if (finer := refined_step(start.field, problem_at, step, floor)) <= step / 4:
            return refined_step(start.field, problem_at, finer, floor)
        return finer


def _readout_spreads(guess: CompactField) -> Array:
    """A sensor's unit reads its own column alone. A kink stays near where the samples show it."""
    own = (guess.inner[: guess.dim] != 0) * (guess.activation != "relu")
    layer = np.zeros(guess.layer.shape)
    layer[: guess.dim] = layer[-guess.dim :] = _UNIT_SPREAD * own
    layer[-guess.dim - 1] = _UNIT_SPREAD if own.any() else _KINK_SPREAD
    return np.append(np.maximum(layer, _PINNED), np.full(len(guess.terms), _UNIT_SPREAD))


def _driven(block: Block, drive: Drive | None) -> Block:
    if drive is None:
        return block
    stages = drive.on_steps(block.times, SCHEMES["rk4"][0], block.offsets[1:] - 1)
    return replace(block, drive=stages, inputs=drive.at(block.times[block.nodes]))
