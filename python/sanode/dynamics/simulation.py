"""Reference trajectories."""

import math
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from sanode.bridge import session
from sanode.checks import Array, increasing_times, one_of, start_states
from sanode.data.trajectories import Trajectories
from sanode.dynamics.backend import check_backend, on_backend
from sanode.dynamics.input_pieces import Pieces, as_rates, checked_inputs
from sanode.dynamics.stepping import Stepper, finest_tolerance, solver_name
from sanode.dynamics.subject import Subject, resolve, with_inputs_as_states
from sanode.errors import InputError
from sanode.limits import MAX_OUTPUT_ROWS
from sanode.network.drive import MANNERS
from sanode.progress import Progress, Reporter, reporting
from sanode.systems.failures import Divergence
from sanode.systems.system import System

_LABEL = "Simulating"
# Where a forcing is flat, an adaptive step would grow until it jumps over a later pulse.
_LEAST_STEPS_IF_FORCED = 100
_Runs = list[tuple[Array, Pieces]]


def simulate(
    system: object,
    x0: ArrayLike,
    t: ArrayLike,
    backend: str = "auto",
    *,
    inputs: ArrayLike | None = None,
    between: str = "linear",
    progress: Progress = False,
) -> Trajectories:
    """The trajectories from `x0` at time `t[0]`, sampled at the times `t`.

    `system` is a `System`, a `SANODE` or a cycle model, and `x0` is (d,) or (runs, d). Each step
    is accurate to about 1e-13 of a component's size. The result's `notes` name the solver.

    `inputs` drive a system that names m of them: (len(t), m), (runs, len(t), m), (len(t),) for one
    input, or m constants. `between` their samples they are "linear", or they "hold" their value.
    With "impulse" each value is an amount, which is given at once, just after its row's sample.
    """
    if isinstance(system, System) and system.input_names:
        subject, names, input_names = (
            with_inputs_as_states(system),
            system.names,
            system.input_names,
        )
    else:
        subject = resolve(system)
        names, input_names = subject.names, ()
    starts = np.atleast_2d(start_states(x0, len(names)))
    times = increasing_times(t)
    if len(times) < 2:
        raise InputError("t has one time. Give the start and at least one later time.")
    one_of("between", between, tuple(MANNERS))
    doses = between == "impulse" and bool(input_names)
    u = checked_inputs(inputs, input_names, len(times), doses)
    if len(starts) != len(u) and 1 not in (len(starts), len(u)):
        raise InputError(
            f"x0 has {len(starts)} runs and inputs has {len(u)}. Give the same number of both, or "
            "one of either to serve for all."
        )
    starts = np.broadcast_to(starts, (max(len(starts), len(u)), len(names)))
    u = np.broadcast_to(u, (len(starts), *u.shape[1:]))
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
        marks, rates = as_rates(elapsed, u) if doses else (elapsed, u)
        runs = [(x, Pieces.of(marks, own, between)) for x, own in zip(starts, rates, strict=True)]
        problem = (subject, runs, marks, clock, max_step, report)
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
    notes = [f"Measured by {solver}."]
    if not input_names:
        return Trajectories(times, states, names, notes=notes)
    how = "linear between samples" if between == "linear" else MANNERS[between]
    notes.append(f"The inputs are {how}.")
    states = states[:, marks.searchsorted(elapsed)] if doses else states
    return Trajectories(times, states, names, inputs=u, input_names=input_names, notes=notes)


def _on_scipy(
    subject: Subject, runs: _Runs, elapsed: Array, clock: float, max_step: float, report: Reporter
) -> tuple[Array, str]:
    dim, tolerance, stiff, steps = len(runs[0][0]), finest_tolerance(subject), False, 0
    states = np.empty((len(runs), len(elapsed), dim))
    for run, (start, pieces) in enumerate(runs):
        states[run, 0], filled = start, 1
        for (first, last), line in zip(pairwise(pieces.bounds), pieces.lines, strict=True):
            x0, span = np.concatenate([states[run, first], line]), (elapsed[first], elapsed[last])
            stepper = Stepper(subject, x0, span, tolerance, clock=clock, max_step=max_step)
            for step in stepper:
                if elapsed[filled] <= step.t:
                    reached = int(elapsed.searchsorted(step.t, side="right"))
                    rows = step.dense_output()(elapsed[filled:reached])
                    states[run, filled:reached], filled = rows[:dim].T, reached
                if steps % 1000 == 0:
                    report(_LABEL, (run + step.t / elapsed[-1]) / len(runs))
                steps += 1
            stiff |= stepper.stiff
    return states, solver_name(stiff)


def _on_julia(
    subject: Subject, runs: _Runs, elapsed: Array, clock: float, max_step: float, report: Reporter
) -> tuple[Array, str]:
    request = {**subject.message(), "times": elapsed, "clock": clock, "max_step": max_step}
    states, solvers = np.empty((len(runs), len(elapsed), len(runs[0][0]))), set()
    for run, (start, pieces) in enumerate(runs):
        report(_LABEL, run / len(runs))
        drive = {"bounds": pieces.bounds, "lines": pieces.lines.T} if pieces.lines.size else {}
        reply = session.call("trajectory", {**request, **drive, "x0": start}, report)
        states[run] = reply["states"].T
        solvers.add(reply["solver"])
    return states, " and ".join(sorted(solvers))
