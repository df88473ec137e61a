"""Training any field: multiple shooting in stages, each by Levenberg–Marquardt."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sanode.checks import Array
from sanode.fields.field import Field
from sanode.fitting.estimate import Estimate
from sanode.fitting.gauss_newton import Constraint, Prior, gauss_newton
from sanode.fitting.shooting import Fit, Shooting
from sanode.fitting.step_control import FLOOR, with_fine_steps
from sanode.fitting.tally import Watch as Watch
from sanode.fitting.training_data import TrainingData
from sanode.fitting.unknowns import Unknowns
from sanode.network.arrays import FieldArrays
from sanode.network.kernels.lanes import LANES
from sanode.network.kernels.runge_kutta import Indices

# A residual of more than this many times the usual one costs only in proportion to its size.
_ROBUST_BEYOND = 4.0
# A column that can be met closely counts for more, up to this many times another.
_MOST_WEIGHT_RATIO = 10.0
_FEWEST_INDEPENDENT = 30
_BLOCK_ENTRIES, _ROWS_FOR_TWO_BLOCKS = 2**22, 4000
_PATIENCE, _MOST_REFINEMENTS = 4, 4
# A stage that may take no step still fits its starts, unless a step is dearer than this.
_MOST_WORK_TO_SETTLE = 2.0

# Yields the fit after each of its steps.
Optimizer = Callable[[Shooting, Fit, Prior], Iterator[Fit]]


@dataclass(frozen=True)
class Stage:
    """At most so many `steps` on segments of one `length`, until a few gain under `least_gain`.

    A jump between segments weighs `continuity` times an error of the same size in a sample.
    Without it the segments start from the paths as they stand, and should follow them: on short
    segments that has no bad minima. Below an RMS residual of `floor`, the prior stops fading.
    """

    length: float
    steps: int = 30
    least_gain: float = 0.03
    continuity: float | None = 2.0
    floor: float = FLOOR
    constraints: Sequence[Constraint] = ()
    refinements: int = _MOST_REFINEMENTS
    """The most times that the stepper's steps are fitted to the field, and the stage is taken."""
    optimizer: Optimizer | None = None
    """One that takes the place of plain Levenberg–Marquardt, and has its own rule for stopping."""
    blocks: int | None = None
    """The number of blocks of segments, which threads share. By default, memory decides."""


def train(start: Estimate, data: TrainingData, stages: Sequence[Stage], watch: Watch) -> Estimate:
    """The estimate after these stages. Its `misfit` is infinite if the field overflows."""
    for stage in stages:
        start = with_fine_steps(start, data, stage.floor) if stage.refinements else start
        for turn in range(1, max(stage.refinements, 1) + 1):
            before = start
            start, stopped = _descend(start, data, stage, watch)
            if not math.isfinite(start.misfit):
                return start
            if turn >= stage.refinements:
                break
            # The residual may have fallen to the error of the steps, or to the pull of the anchors.
            start = with_fine_steps(start, data, stage.floor)
            assert before.counts is not None and start.counts is not None
            finer = (
                start.stepper != before.stepper or start.counts.sum() > 1.5 * before.counts.sum()
            )
            anchored = start.field.dim > data.columns and stage.continuity is not None
            if stopped or not (
                finer or (anchored and stage.floor < start.misfit < before.misfit / 10)
            ):
                break
    return start


def step_work(estimate: Estimate, data: TrainingData) -> float:
    """About the seconds that one step takes on a current core. It is the same on every machine."""
    field, size = estimate.field, estimate.field.theta.size + estimate.gain.size
    nodes = len(data.t) if estimate.counts is None else int(estimate.counts.sum())
    dim, exact = field.dim, field.is_linear and data.is_even
    coupled = min(dim, len(field.rate.terms) / dim) if exact else dim
    a_node = (size + 8 * dim) * dim * (coupled + 8) + 40 * size + 1500
    return 5e-3 + 1e-9 * (nodes * a_node / 6 + data.size * size * (size / 40 + 3) + size**3 / 50)


@dataclass(frozen=True, eq=False)
class Linearized:
    """Nearby the cost is cost + 2·gradient·δ + δ·normal·δ, for δ over the weights' scales."""

    normal: Array
    gradient: Array
    cost: float
    independent: float
    """The number of independent residuals that the data are worth."""


def linearized(estimate: Estimate, data: TrainingData) -> Linearized | None:
    """In the problem that it was last trained on. None if the field overflows."""
    stage = Stage(estimate.length, continuity=estimate.continuity)
    problem, _ = _problem(estimate, data, stage, estimate.misfit)
    fit = problem.evaluate(estimate.unknowns())
    normal, gradient = problem.normal_equations(fit)
    if not (math.isfinite(fit.cost) and np.isfinite(normal).all()):
        return None
    return Linearized(normal, gradient, fit.cost, problem.size / estimate.redundancy)


def with_covariance(estimate: Estimate, data: TrainingData) -> Estimate:
    """Laplace's approximation, in which correlated residuals count as fewer independent ones."""
    assert estimate.belief is not None
    if (near := linearized(estimate, data)) is None:
        return estimate
    variance = max(near.cost / max(near.independent - estimate.size, 1), 1e-300)
    information = near.normal + np.diag(variance / estimate.belief.deviation**2)
    # Any mixing of the states fits as well if the gain follows, and a model keeps its gain fixed.
    own = slice(estimate.field.theta.size if estimate.field.dim > data.columns else None)
    values, vectors = np.linalg.eigh(information[own, own])
    root = vectors * np.sqrt(variance / np.maximum(values, 1e-16 * values[-1]))
    root = (estimate.belief.scale[own, None] * root)[: estimate.field.theta.size]
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        covariance = root @ root.T
    return replace(estimate, covariance=covariance if np.isfinite(covariance).all() else None)


def autocorrelation(residuals: Array, data: TrainingData) -> float:
    """That of successive residuals, in the column where it is largest. Noise alone has none."""
    sums = np.zeros((3, residuals.shape[1]))
    for run in data.by_run(residuals):
        for j, column in enumerate(run.T):
            column = column[~np.isnan(column)]
            sums[:, j] += [column @ column, column[1:] @ column[:-1], column[2:] @ column[:-2]]
    next_one, next_but_one = sums[1:] / np.maximum(sums[0], 1e-300)
    # A coarsely sampled oscillation shows only two samples apart.
    return float(np.max([next_one, -next_but_one - 0.25]))


def _descend(
    start: Estimate, data: TrainingData, stage: Stage, watch: Watch
) -> tuple[Estimate, bool]:
    """One stage at the present steps, and whether the `watch` stopped it."""
    belief, unknowns = start.belief, start.unknowns()
    assert belief is not None
    if stage.continuity is None:
        # Only the motion is trained, as the paths are given.
        field, own = start.field, start.field.body.theta.size
        unknowns = Unknowns(
            Field(field.body, None, field.encoding, field.period), belief.scale[:own]
        )
    problem, rows = _problem(start, data, stage, start.misfit)
    work = step_work(start, data)
    stopped = not watch(work, start.misfit, False)
    # A network alone has kernels of its own, which take its weights as they are.
    bare = isinstance(start.field.body, FieldArrays)
    first: Any = start.field.body if bare else unknowns
    fit: Fit = problem.evaluate(first, settle=not stopped or work < _MOST_WORK_TO_SETTLE)
    if math.isfinite(fit.cost) and stage.continuity and _is_robust(data) and not stopped:
        problem, rows = _problem(start, data, stage, math.sqrt(fit.cost / problem.size), True)
        fit = problem.evaluate(first, fit)

    def scaled(values: Array | float) -> Array:
        return unknowns.scaled(np.broadcast_to(values, belief.scale.shape)[: len(unknowns.scale)])

    # Where the samples have no noise, every residual is the field's own fault, however smooth.
    redundancy = start.redundancy if data.is_driven or _is_robust(data) else 1.0
    deviation = belief.deviation[: len(unknowns.scale)] / math.sqrt(redundancy)
    prior = Prior(
        scaled(belief.centre), deviation, stage.floor, scaled(belief.lower), scaled(belief.upper)
    )
    descent = gauss_newton(
        problem, fit, prior, stage.steps, stage.least_gain, stage.constraints, _PATIENCE
    )
    descent = descent if stage.optimizer is None else stage.optimizer(problem, fit, prior)
    for fit in () if stopped else descent:
        if stopped := not watch(work, math.sqrt(fit.cost / problem.size), True):
            break
    misfit, found = math.sqrt(fit.cost / problem.size), fit.field
    found = Unknowns(Field.of(found), belief.scale) if bare else found
    if stage.continuity is None or not math.isfinite(misfit):
        return replace(
            start, field=replace(start.field, body=found.field.body), misfit=misfit
        ), stopped
    paths = start.paths.copy()
    for own_rows, states in zip(rows, problem.states(fit), strict=True):
        paths[own_rows] = states
    reached = replace(start, field=found.field, gain=found.gain, paths=paths, misfit=misfit)
    reached = replace(reached, length=stage.length, continuity=stage.continuity)
    return _reweighted(reached, data), stopped


def _is_robust(data: TrainingData) -> bool:
    """A solver's samples have no outliers, and what a plant does at its limits is none."""
    return not data.is_driven and data.noise.max() > 10 * FLOOR


def _reweighted(estimate: Estimate, data: TrainingData) -> Estimate:
    """Iteratively reweighted least squares, which is maximum likelihood for unknown noise."""
    residuals = estimate.residuals(data)
    sizes = np.sqrt(
        np.nansum(residuals**2, axis=0) / np.maximum(np.isfinite(residuals).sum(axis=0), 1)
    )
    # The variance inflation of a first-order autoregression.
    alike = float(np.clip(autocorrelation(residuals, data), 0, 0.9999))
    redundancy = min((1 + alike) / (1 - alike), max(data.size / _FEWEST_INDEPENDENT, 1))
    return replace(estimate, weights=column_weights(sizes), redundancy=redundancy)


def column_weights(errors: Array) -> Array:
    errors = np.maximum(errors, errors.max() / _MOST_WEIGHT_RATIO + 1000 * FLOOR)
    return np.exp(np.log(errors).mean()) / errors


def _problem(
    start: Estimate, data: TrainingData, stage: Stage, misfit: float, robust: bool = False
) -> tuple[Shooting, list[Indices]]:
    """The problem, and the data's rows in each of its blocks."""
    field = start.field
    scales = data.scale if isinstance(field.body, FieldArrays) else field.state_scales()
    assert start.counts is not None
    weights = np.ones(data.columns) if start.weights is None else start.weights
    by_state = np.append(weights, np.ones(field.dim - data.columns)) / scales
    free = stage.continuity is not None
    # A segment needs more samples than it has unknowns.
    firsts, lasts = data.cut(stage.length, 2 * -(-field.dim // data.columns) if free else 1)
    entries = len(data.t) * (data.columns if free else field.dim) * (field.theta.size + field.dim)
    count = max(-(-entries // _BLOCK_ENTRIES), 1 + (len(data.t) > _ROWS_FOR_TWO_BLOCKS))
    each = LANES * -(-len(firsts) // (LANES * (stage.blocks or count)))
    track, samples = (
        data.track(field.encoding, start.timing, start.counts),
        data.x if free else start.paths,
    )
    parts = [
        track.block(firsts[k : k + each], lasts[k : k + each], samples, start.paths)
        for k in range(0, len(firsts), each)
    ]
    blocks, rows = [block for block, _ in parts], [own for _, own in parts]
    if stage.continuity is None:
        return Shooting(blocks, by_state, start.stepper), rows
    misfit = min(max(misfit, stage.floor), 1.0)
    # Hidden states could shrink to escape the links, so they stay within about their own scale.
    anchors = misfit / scales * (np.arange(field.dim) >= data.columns * (field.output is None))
    bound = _ROBUST_BEYOND * misfit if robust else math.inf
    links = stage.continuity * by_state
    return Shooting(blocks, weights / data.scale, start.stepper, links, bound, anchors), rows
