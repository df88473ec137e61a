"""The data as the Floquet strategy needs them: a state, a frame, a period and a reference cycle."""

from dataclasses import dataclass

import numpy as np

from sanode.checks import Array
from sanode.data.curve import Curve
from sanode.data.delay import Delay, choose_delay, embed
from sanode.data.period import Recurrence
from sanode.data.trajectories import Trajectories
from sanode.dynamics.orbits.network_orbits import PIECES, Loop
from sanode.errors import InputError
from sanode.fitting.frame import Frame, Run
from sanode.strategies.survey import Surveyed


@dataclass(frozen=True, eq=False)
class CycleData:
    data: Trajectories
    """In the user's units, and in delay coordinates if there is a `delay`."""
    delay: Delay | None
    encoding: str
    recurrence: Recurrence | None
    period: float | None
    origin: float
    frame: Frame
    runs: list[Run]
    """What is trained on. These and all that follows are in the frame."""
    noise: Array
    leading_run: Run
    """The run that shows the cycle best."""
    reference: Loop | None
    """Its last period, if it has one."""
    notes: tuple[str, ...]


def prepare(given: Surveyed, encoding: str, period: float | None, scaled: bool) -> CycleData:
    data: Trajectories = given
    recurrence, noise = given.recurrence, given.noise
    period = period or (recurrence.period if recurrence else None)
    notes, delay = [], None
    if data.dim == 1 and encoding == "autonomous":
        delay = choose_delay(data, noise, recurrence.period if recurrence else None)
        data, noise = embed(data, delay, noise), np.tile(noise, delay.dimension)
        notes.append(
            "One channel cannot oscillate as an autonomous ODE, so the state is "
            f"{delay.dimension} delayed copies of it, {delay.lag:.6g} apart."
        )
    origin = float(min(t[0] for t in data.t))
    runs = [(t - origin, x) for t, x in zip(data.t, data.x, strict=True)]
    frame = Frame.of(runs, noise) if scaled else Frame.identity(data.dim)
    runs, noise = frame.runs_in(runs), noise / frame.scale

    leading, reference = max(runs, key=lambda run: np.ptp(run[0])), None
    if period is not None:
        own_period = period / frame.unit
        whole = [run for run in runs if _spans(run[0], own_period)]
        if whole:
            leading = min(whole[:200], key=lambda run: _closing_gap(run, own_period, noise))
            reference = _last_period(leading, own_period, noise, encoding)
    if encoding != "autonomous":
        if reference is None:
            raise InputError(
                f"The {encoding} encoding needs a run that spans a whole period, and "
                + ("the data show none" if period is None else f"none is {period:.6g} long")
                + ". Give a longer run and its period, or use the autonomous encoding."
            )
        if not _locked(runs, reference, noise):
            runs = [leading]
            notes.append(
                "The runs keep different phases, which a contracting periodic field cannot do, "
                "so only the one nearest to the cycle was fitted."
            )
        if encoding == "linear":
            runs = _with_clock_reset(runs, reference.period)
    return CycleData(
        data=data,
        delay=delay,
        encoding=encoding,
        recurrence=recurrence,
        period=period,
        origin=origin,
        frame=frame,
        runs=runs,
        noise=noise,
        leading_run=leading,
        reference=reference,
        notes=tuple(notes),
    )


def _spans(t: Array, period: float) -> bool:
    """One period sampled without its end point counts."""
    return bool(len(t) > 3 and t[-1] - t[0] + 1.5 * np.median(np.diff(t)) >= period)


def _tail(run: Run, period: float, noise: Array) -> Curve:
    first = max(int(np.searchsorted(run[0], run[0][-1] - period)) - 8, 0)
    return Curve(run[0][first:], run[1][first:], float(noise.max()))


def _closing_gap(run: Run, period: float, noise: Array) -> float:
    t, x = run
    tail = _tail(run, period, noise)
    size = np.linalg.norm(np.ptp(tail.x, axis=0))
    return float(np.linalg.norm(tail(t[-1:] - period) - x[-1]) / size) if size else np.inf


def _last_period(run: Run, period: float, noise: Array, encoding: str) -> Loop:
    t, start = np.linspace(0, period, PIECES + 1), max(run[0][-1] - period, run[0][0])
    # A field with a clock needs each state at its own phase.
    elapsed = t if encoding == "autonomous" else (t - start + 1e-9 * period) % period
    return Loop(t, _tail(run, period, noise)(start + elapsed))


def _locked(runs: list[Run], reference: Loop, noise: Array) -> bool:
    """Whether the runs draw together in phase, as those of a forced system do."""
    cycle = Curve(reference.t, reference.x, 1.0)
    near = 0.05 * reference.diameter + 4 * np.linalg.norm(noise)
    gaps = np.array(
        [np.linalg.norm(cycle(t[[0, -1]] % reference.period) - x[[0, -1]], axis=1) for t, x in runs]
    )
    first, last = np.sqrt(np.mean(gaps**2, axis=0))
    return bool(last < max(near, 0.5 * first))


def _with_clock_reset(runs: list[Run], period: float) -> list[Run]:
    laps, slack = [], 1e-6 * period
    for t, x in runs:
        for start in period * np.arange(t[0] // period, t[-1] // period + 1):
            lap = slice(*np.searchsorted(t, [start - slack, start + period + slack]))
            if lap.stop - lap.start > 1:
                laps.append((t[lap] - start, x[lap]))
    return laps
