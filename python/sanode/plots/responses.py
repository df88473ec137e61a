"""The step and frequency responses of a driven model's linearization."""

from itertools import cycle

import numpy as np
import scipy
from matplotlib.figure import SubFigure

from sanode.checks import Array
from sanode.fields.linearization import Linearization
from sanode.models.operating_point import usual_linearization
from sanode.plots.evidence import Evidence
from sanode.plots.lettering import shortened
from sanode.plots.style import BLUE, GREEN, ORANGE, PURPLE, finish

_COLOURS = (BLUE, ORANGE, GREEN, PURPLE)
_POINTS = 600
# The share of its largest value by which a step response may still change once it has settled.
_SETTLED = 0.01


def has_responses(evidence: Evidence) -> bool:
    model = evidence.model
    return bool(getattr(model.report, "between", None)) and usual_linearization(model) is not None


def draw_responses(row: SubFigure, evidence: Evidence) -> None:
    """Of the strongest pairs of an input and a column, with the exact dead times."""
    model, linear = evidence.model, usual_linearization(evidence.model)
    assert linear is not None
    inputs, span = model._inputs, float(np.ptp(model.record.t))
    t, steps = _step_responses(linear, span)
    t, steps = _step_responses(linear, _settling_time(t, steps))
    nyquist = np.pi / np.median(np.diff(model.record.t))
    frequencies = np.geomspace(min(0.3 / t[-1], nyquist / 100), nyquist, _POINTS)
    transfers = np.array([linear.transfer(1j * frequency) for frequency in frequencies])
    sizes = np.abs(steps).max(axis=0) * (inputs.upper - inputs.lower)
    order = np.argsort(-sizes / model.observer.column_spreads[:, None], axis=None, kind="stable")
    pairs = [divmod(int(k), len(inputs.names)) for k in sorted(order[: len(_COLOURS)])]

    step, gain, phase = (part.subplots() for part in row.subfigures(1, 3, squeeze=False)[0])
    for (j, m), colour in zip(pairs, cycle(_COLOURS)):
        late, own = inputs.timing.dead_times[m], transfers[:, j, m]
        label = f"{shortened(inputs.names[m], 5)} → {shortened(model.names[j], 5)}"
        step.plot(np.r_[0, late, t + late], np.r_[0, 0, steps[:, j, m]], color=colour, label=label)
        if own.all():
            gain.semilogx(frequencies, 20 * np.log10(np.abs(own)), color=colour)
            angles = np.degrees(np.unwrap(np.angle(own)) - frequencies * late)
            phase.semilogx(frequencies, angles, color=colour)
    phase.set_ylim(bottom=max(phase.get_ylim()[0], -540))
    across = f"radians per unit of {shortened(model.time_name, 8)}"
    finish(step, "Step response", "time since a unit step", "change", legend_columns=2)
    finish(gain, "Frequency response: gain", across, "dB")
    finish(phase, "Frequency response: phase", across, "degrees")


def _step_responses(linear: Linearization, span: float) -> tuple[Array, Array]:
    """Times, and the responses at them, (times, columns, inputs)."""
    t, (dim, count) = np.linspace(0, span, _POINTS), linear.B.shape
    generator = np.vstack([np.hstack([linear.A, linear.B]), np.zeros((count, dim + count))])
    step, states = scipy.linalg.expm(t[1] * generator), [np.eye(dim + count)[:, dim:]]
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in t[1:]:
            states.append(step @ states[-1])
        return t, np.nan_to_num(np.hstack([linear.C, linear.D]) @ states, posinf=0, neginf=0)


def _settling_time(t: Array, steps: Array) -> float:
    moving = (np.abs(steps - steps[-1]) > _SETTLED * np.abs(steps).max(axis=0)).any(axis=(1, 2))
    return float(min(1.3 * (t[moving].max(initial=0) + t[1]), t[-1]))
