"""Reference trajectories."""

import math
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from sanode.bridge import session
from sanode.checks import Array, increasing_times, start_states
from sanode.data.trajectories import Trajectories
from sanode.dynamics.backend import check_backend, on_backend
from sanode.dynamics.stepping import Stepper, finest_tolerance, solver_name
from sanode.dynamics.subject import Subject, resolve
from sanode.errors import InputError
from sanode.limits import MAX_OUTPUT_ROWS
from sanode.progress import Progress, Reporter, reporting
from sanode.systems.failures import Divergence

_LABEL = "Simulating"
# Where a forcing is flat, an adaptive step would grow until it jumps over a later pulse.
_LEAST_STEPS_IF_FORCED = 100


def simulate(
    system: object,
    x0: ArrayLike,
    t: ArrayLike,
    backend: str = "auto",
    *,
    progress: Progress = False,
) -> Trajectories:
    """The trajectories from `x0` at time `t[0]`, sampled at the times `t`.

    `system` is a `System`, a `SANODE` or a cycle model, and `x0` is (d,) or (runs, d). Each step
    is accurate to about 1e-13 of a component's size. The result's `notes` name the solver.
    """
    subject = resolve(system)
    starts = np.atleast_2d(start_states(x0, subject.dim))
    times = increasing_times(t)
    if len(times) < 2:
        raise InputError("t has one time. Give the start and at least one later time.")
    if len(starts) * len(times) > MAX_OUTPUT_ROWS:
        raise InputError(
            f"{len(starts)} runs of {len(times)} times exceed the limit of {MAX_OUTPUT_ROWS} rows. "
            "Ask for fewer times or runs."
        )
    # Steps are taken in elapsed time, so that times such as epoch seconds lose no digits.
    elapsed = times - times[0]
    clock = 0.0 if subject.autonomous else float(times[0]) - subject.epoch
    if subject.period is not None:
        clock = math.fmod(clock, subject.period)
    max_step = math.inf if subject.autonomous else elapsed[-1] / _LEAST_STEPS_IF_FORCED

    with reporting(progress) as report:
        check_backend(backend, subject, report)
        problem = (subject, starts, elapsed, clock, max_step, report)
        try:
            states, solver = on_backend(
                backend,
                subject,
                report,
                julia=partial(_on_julia, *problem),
                scipy=partial(_on_scipy, *problem),
            )
        except Divergence as divergence:
            raise Divergence(times[0] + divergence.time) from None
    return Trajectories(times, states, subject.names, notes=[f"Measured by {solver}."])


def _on_scipy(
    subject: Subject, starts: Array, elapsed: Array, clock: float, max_step: float, report: Reporter
) -> tuple[Array, str]:
    states = np.empty((len(starts), len(elapsed), subject.dim))
    span, tolerance, stiff = (0.0, elapsed[-1]), finest_tolerance(subject), False
    for run, start in enumerate(starts):
        states[run, 0], filled = start, 1
        stepper = Stepper(subject, start, span, tolerance, clock=clock, max_step=max_step)
        for count, step in enumerate(stepper):
            if elapsed[filled] <= step.t:
                reached = int(elapsed.searchsorted(step.t, side="right"))
                states[run, filled:reached] = step.dense_output()(elapsed[filled:reached]).T
                filled = reached
            if count % 1000 == 0:
                report(_LABEL, (run + step.t / elapsed[-1]) / len(starts))
        stiff |= stepper.stiff
    return states, solver_name(stiff)


def _on_julia(
    subject: Subject, starts: Array, elapsed: Array, clock: float, max_step: float, report: Reporter
) -> tuple[Array, str]:
    request = {**subject.message(), "times": elapsed, "clock": clock, "max_step": max_step}
    states, solvers = np.empty((len(starts), len(elapsed), subject.dim)), set()
    for run, start in enumerate(starts):
        report(_LABEL, run / len(starts))
        reply = session.call("trajectory", {**request, "x0": start}, report)
        states[run] = reply["states"].T
        solvers.add(reply["solver"])
    return states, " and ".join(sorted(solvers))
