"""From one set of guesses to the nearest maximum of the likelihood.

Short segments come first, as in Bock's multiple shooting, and then whole runs. The noise's size is
found by iteratively reweighted least squares.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sanode.checks import Array
from sanode.fields.rollout import FieldRollout, Samples
from sanode.fitting.gauss_newton import Prior, gauss_newton
from sanode.fitting.shooting import Fit
from sanode.fitting.step_control import with_fine_steps
from sanode.fitting.trainer import Watch, step_work
from sanode.network.substeps import MOST_SUBSTEPS
from sanode.search.candidate import FIRST_LENGTH
from sanode.search.equations.problem import Chart, Problem
from sanode.search.equations.task import Solution, Task

# Steps an interval, of which more are tried while the RMS residual is beyond the next figure.
_FIRST_COUNTS, _ASTRAY = (3, 24, 200), 100.0
# The weights of a jump between segments. With the last, a chain of them is one solution.
_SOFT, _STIFF, _RIGID = 2.0, 30.0, 1000.0
# With the fastest rate times a step below this, an explicit step is stable with room to spare, and
# an exact one has good derivatives. If that multiplies the steps so much, implicit ones are taken.
_STABLE_STEP, _STIFFNESS = 1.5, 5
_MOST_STRETCH, _WORK_A_RUN = 30.0, 5e-3


@dataclass(frozen=True)
class Effort:
    """Up to so many `rounds` of so many `steps`, until one gains under `enough` in likelihood.

    The error of the stepper is kept to `accuracy` times what the trainer allows. No RMS residual
    below the `floor` is believed. The coordinates stray about `spread` in a round.
    """

    rounds: int
    steps: int
    enough: float
    accuracy: float
    floor: float
    spread: float = math.inf
    logarithms: bool = True
    """Whether a constant whose bounds allow 0 moves by its logarithm too, and so keeps its sign."""


_SEGMENTS = Effort(2, 15, 1.0, 1.0, 1e-3, 10.0)
_ROUGH = Effort(8, 20, 0.02, 0.3, 1e-4, 30.0)
RELEASED = Effort(6, 25, 0.01, 0.1, 1e-4, logarithms=False)
_FINAL = Effort(10, 25, 1e-5, 1e-3, 1e-7, logarithms=False)


def followed(task: Task, values: Array, guided: bool) -> Solution | None:
    """The paths from these values. If `guided`, each sample resets the state that it measures.

    That is synchronization, which brings the other states near to theirs even in chaos.
    """
    data, starts = task.data, task.starts(values)[0]
    if not np.isfinite(starts).all():
        return None
    field = task.field(values, task.state_scales(starts))
    gain = np.zeros((field.dim, data.columns))
    for column, state in task.mechanism.statement.measured.items():
        gain[state, column] = guided and not gain[state].any()
    found: Solution | None = None
    for count in _FIRST_COUNTS:
        counts = np.full(len(data.t), count)
        track = data.track(field.encoding, task.timing, counts)
        block, _ = track.block(data.edges[:-1], data.edges[1:] - 1, data.x, data.x)
        assert block.grid is not None and block.inputs is not None
        samples = Samples(block.nodes, block.samples, block.inputs)
        rollout = FieldRollout(field, "rosenbrock", block.grid, samples, starts, gain)
        misses = np.where(task.seen, data.x - rollout.shown, 0.0)
        paths = rollout.states[block.nodes] + misses @ gain.T
        misfit = float(np.sqrt(np.sum((misses / data.scale) ** 2) / data.size))
        before = found.misfit if found else math.inf
        if misfit < before and np.abs(paths).max() < 1e100:
            found = Solution(values, paths, task.first_deviations(), misfit=misfit)
        if found and (found.misfit < _ASTRAY or before / 2 < misfit < 2 * before):
            break
    return found


def descended(
    task: Task, values: Array, segments: bool, logarithms: bool, watch: Watch
) -> Solution | None:
    """Near enough to compare with other starts. None if the equations cannot be integrated.

    It begins on `segments` or on whole runs, and takes the other way if that one fails.
    """
    for short in (True, False) if segments or task.is_long else (False, True):
        found = followed(task, values, guided=short)
        for longer, continuity in ((1, _SOFT), (3, _SOFT), (3, _STIFF)) if short else ():
            length = longer * FIRST_LENGTH * task.data.unit
            found = found and replace(found, length=length, continuity=continuity)
            found = found and settled(task, found, replace(_SEGMENTS, logarithms=logarithms), watch)
        found = found if task.is_long else found and replace(found, length=math.inf)
        if found := found and settled(task, found, replace(_ROUGH, logarithms=logarithms), watch):
            return settled(task, found, RELEASED, watch) or found
    return None


def polished(task: Task, found: Solution, watch: Watch) -> Solution:
    """At the maximum itself. A chaotic run stays a chain of segments, whose jumps vanish."""
    if math.isfinite(found.length):
        found = settled(task, replace(found, continuity=_RIGID), RELEASED, watch) or found
        whole = settled(task, replace(found, length=math.inf), replace(RELEASED, steps=0), watch)
        if whole is not None and whole.misfit < 2 * found.misfit:
            found = whole
    effort = _FINAL if math.isinf(task.weight_spread) else replace(_FINAL, rounds=2, accuracy=0.03)
    return settled(task, found, effort, watch) or found


def settled(task: Task, found: Solution, effort: Effort, watch: Watch) -> Solution | None:
    """Each round sets the steps, the scales and the noise anew, and descends. None on overflow."""
    reached = None
    for _ in range(effort.rounds):
        found = _with_steps(task, found, effort)
        problem = Problem(task, found, anchored=found.continuity == _SOFT)
        fit = _first_fit(problem, found, effort.logarithms)
        if not math.isfinite(fit.cost):
            break
        chart, before, work = fit.field.chart, fit.cost, step_work(task.estimate(found), task.data)
        centre, spread = fit.field.z.copy(), np.full(len(found.values), effort.spread)
        if math.isfinite(task.weight_spread):
            centre[task.weights], spread[task.weights] = 0.0, task.weight_spread
        prior, least_gain = Prior(centre, spread, effort.floor, *chart.bounds), effort.enough
        # Setting a round up takes about as long as a step for each run.
        watch(_WORK_A_RUN * task.runs, found.misfit, True)
        going = watch(work, found.misfit, False)
        steps = effort.steps * going
        for fit in gauss_newton(problem, fit, prior, steps, least_gain / problem.size, patience=4):  # noqa: B020
            if not (going := watch(work, math.sqrt(fit.cost / problem.size), True)):
                break
        earlier, found = found.loss, _reached(problem, fit, found, effort)
        # The noise's size must have been set at least once near here.
        informed = reached is not None or abs(found.loss - earlier) < 10 * effort.enough
        if not (math.isfinite(found.loss) and np.isfinite(found.paths).all()):
            break
        reached, least = found, problem.size * effort.floor**2
        gain = problem.size / 2 * math.log(max(before, least) / max(fit.cost, least))
        if not (going and steps) or (gain < effort.enough and informed):
            break
    return reached


def linearized(task: Task, found: Solution) -> tuple[Array, Array]:
    """The residuals over their noise, and their derivatives by the unknowns."""
    # The solution may be that of a linear law, to which the task adds other terms.
    found = _with_steps(task, found, RELEASED) if found.stepper == "exact" else found
    problem = Problem(task, found)
    chart = _chart(problem, found, logarithms=False)
    return problem.linearized(problem.evaluate(chart.at(found.values)))


def natural_sizes(task: Task, found: Solution) -> Array:
    """A usual size of each unknown: its own, or its guess's for 0, or its state's."""
    statement, values = task.mechanism.statement, found.values
    guesses = np.abs(task.spread_out(statement.guesses, 0, 0))
    sizes = np.where(values != 0, np.abs(values), np.where(guesses > 0, guesses, 1.0))
    sizes[task.weights] = task.mechanism.weight_scales
    states = [statement.states.index(name) for name in statement.unknown_starts]
    task.by_run(sizes)[:, len(statement.per_run) :] = task.state_scales(found.paths)[states]
    return sizes


def _chart(problem: Problem, found: Solution, logarithms: bool) -> Chart:
    task, values = problem.task, found.values
    lower, upper = task.bounds
    logarithmic = task.is_constant & (values != 0) & (logarithms | (lower > 0) | (upper < 0))
    scale = np.where(logarithmic, values, natural_sizes(task, found))
    return Chart(task, scale, logarithmic, problem.state_scales)


def _first_fit(problem: Problem, found: Solution, logarithms: bool) -> Fit[Any]:
    task, chart = problem.task, _chart(problem, found, logarithms)
    fit = problem.evaluate(chart.at(found.values))
    if (logarithms and found.values[task.is_constant].all()) or not math.isfinite(fit.cost):
        return fit
    # As in Marquardt's scaling, a constant with little effect is measured by a change that shows.
    with np.errstate(divide="ignore"):
        shows = task.is_constant / np.linalg.norm(problem.linearized(fit)[1], axis=0)
    guesses = np.abs(task.spread_out(task.mechanism.statement.guesses, 0, 0))
    floor = np.minimum(np.nan_to_num(shows), np.where(guesses > 0, guesses, 1.0))
    scale = np.where(chart.logarithmic, chart.scale, np.maximum(chart.scale, floor))
    stretch = np.clip(np.nan_to_num(shows / np.abs(scale)), 1, _MOST_STRETCH)
    point = replace(chart, scale=scale, stretch=stretch).at(found.values)
    return Fit(point, [replace(fit.blocks[0], field=point)], fit.cost)


def _reached(problem: Problem, fit: Fit[Any], found: Solution, effort: Effort) -> Solution:
    task, (paths, shown) = problem.task, problem.followed(fit)
    misses = ((shown - task.data.x) / task.data.scale)[task.seen]
    misfit = float(np.sqrt(np.mean(misses**2)))
    # Short segments can meet one column closely at the cost of all the others.
    floor = max(effort.floor, misfit / 10 * (effort.spread == _SEGMENTS.spread))
    deviations = task.deviations(shown, floor, final=effort.enough < RELEASED.enough)
    jumps = -task.data.size / 2 * math.log1p(-min(problem.jumps(fit), 0.999))
    reached = replace(found, values=fit.field.unknowns, paths=paths, deviations=deviations)
    return replace(reached, loss=task.loss(shown, deviations) + jumps, misfit=misfit)


def _with_steps(task: Task, found: Solution, effort: Effort) -> Solution:
    scales = task.state_scales(found.paths)
    # A state that stays minute matters through the others, whose errors are watched.
    hidden = np.isin(
        np.arange(len(scales)), [*task.mechanism.statement.measured.values()], invert=True
    )
    scales = np.maximum(scales, hidden * min(effort.accuracy, 1e-2) * task.data.scale.min())
    # The implicit stepper has a low order, but its errors die out.
    accuracy = max(effort.accuracy, 0.02 * (found.stepper == "rosenbrock"))
    misfit = accuracy * float(np.clip(found.misfit, effort.floor, 0.1))
    estimate = task.estimate(replace(found, misfit=misfit), scales)
    fine = with_fine_steps(estimate, task.data)
    assert fine.counts is not None
    if fine.stepper == "rosenbrock":
        return replace(found, stepper=fine.stepper, counts=fine.counts)
    # A fast mode that has died out shows in no step's error, but too long a step revives it.
    slopes = fine.field.rate.evaluated(fine.points(task.data), len(scales))[1]
    rates = np.abs(np.linalg.eigvals(np.nan_to_num(slopes, posinf=0, neginf=0))).max(axis=1)
    needed = np.maximum(rates, np.roll(rates, -1)) * task.data.steps / _STABLE_STEP
    counts = np.maximum(fine.counts, np.ceil(np.minimum(needed, MOST_SUBSTEPS)).astype(np.int64))
    costly = needed.max() > MOST_SUBSTEPS or counts.sum() > _STIFFNESS * fine.counts.sum()
    if costly and fine.stepper != "exact":
        return _with_steps(task, replace(found, stepper="rosenbrock", counts=fine.counts), effort)
    return replace(found, stepper=fine.stepper, counts=counts)
