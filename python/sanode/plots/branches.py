"""The panel of a model's equilibria and cycles against one of its inputs."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from scipy.optimize import root

from sanode.checks import Array
from sanode.data.phrases import listed, quoted
from sanode.dynamics.orbits import network_orbits
from sanode.dynamics.orbits.network_orbits import Loop
from sanode.errors import InputError
from sanode.fields.field import Field
from sanode.fitting.frame import Frame
from sanode.forecasting.observer import far_apart
from sanode.models.field import FieldModel
from sanode.plots.evidence import evidence_of, latent_of
from sanode.plots.lettering import wrapped
from sanode.plots.style import BLACK, BLUE, GREY, finish

_VALUES, _STARTS = 31, 8
# In spreads: how far outside the data's box a solution is drawn, and how near two are the same.
_MARGIN, _SAME = 1.0, 1e-3
# In the time that the state takes to move by its spread.
_SETTLING = 200.0


@dataclass(frozen=True)
class _Solution:
    value: float
    states: Array
    """One for an equilibrium, and a lap of a cycle."""
    stable: bool


def branches(
    ax: Axes, model: FieldModel, *, parameter: str | None = None, column: int | str = 0
) -> None:
    """Equilibria, and each cycle's extremes, over an input's training range. All is measured.

    By default the input is the first, and the others are held at the middle of their ranges. Open
    marks are unstable. Only solutions near the data are looked for, so some may be missing.
    """
    model = latent_of(model)
    if not isinstance(model, FieldModel) or not model.input_names:
        raise InputError("This model has no inputs to vary. Fit data that were read with inputs=.")
    names, inputs = model.input_names, model._inputs
    parameter = names[0] if parameter is None else parameter
    if parameter not in names:
        raise InputError(f"{quoted(parameter)} is none of the inputs {listed(map(quoted, names))}.")
    index, m = evidence_of(model, None).index_of(column), names.index(parameter)

    def shown(solution: _Solution) -> Array:
        held[m] = solution.value
        t = np.zeros(len(solution.states))
        return model._shown(solution.states, t, inputs.drive(t[:1], held[None]))[:, index]

    held = (inputs.lower + inputs.upper) / 2
    found = _solutions(
        model, held.copy(), m, np.linspace(inputs.lower[m], inputs.upper[m], _VALUES)
    )
    for cycle, kind, colour in ((False, "equilibrium", BLACK), (True, "cycle", BLUE)):
        for stable in (True, False):
            own = [s for s in found if (len(s.states) > 1) == cycle and s.stable == stable]
            points = [(s.value, end(shown(s))) for s in own for end in (np.min, np.max)]
            if points:
                label = f"{'stable' if stable else 'unstable'} {kind}"
                face = colour if stable else "white"
                ax.plot(*np.transpose(points), "o", ms=3.5, color=colour, mfc=face, label=label)
    if model.report.between is None:
        ticks = {"transform": ax.get_xaxis_transform(), "colors": GREY, "label": "trained"}
        ax.vlines(np.unique(model.fitted.u[:, m]), 0, 0.06, **ticks)  # type: ignore[arg-type]
    labels = (wrapped(name, 19, 2) for name in (parameter, model.names[index]))
    finish(ax, "Equilibria and cycles (measured)", *labels)


def _solutions(model: FieldModel, held: Array, m: int, values: Array) -> list[_Solution]:
    assert model.coverage is not None
    known = model.coverage.points[:, : model.dim]
    frame = Frame(known.mean(axis=0), model.observer.spreads, model.observer.unit)
    known = (known - frame.centre) / frame.scale
    starts = np.vstack([0 * known[0], known[far_apart(known, _STARTS)]])
    low, high = known.min(axis=0) - _MARGIN, known.max(axis=0) + _MARGIN

    found, last = [], None
    for held[m] in np.unique(values):
        field = frame.field_in(model._field(0).holding(held))
        solutions = _equilibria(field, starts)
        if model.dim > 1 and (last := _cycle(field, starts[1:3], last)):
            solutions.append((last.x, abs(network_orbits.spectrum(field, last)[0][0]) < 1))
        for states, stable in solutions:
            if ((states >= low) & (states <= high)).all():
                found.append(_Solution(float(held[m]), frame.states_out(states), stable))
    return found


def _equilibria(field: Field, starts: Array) -> list[tuple[Array, bool]]:
    points: list[Array] = []
    for start in starts:
        point = root(lambda x: field.rhs(0.0, x), start, jac=lambda x: field.jacobian(0.0, x)).x
        at_rest = np.abs(field.rhs(0.0, point)).max() < 1e-6
        if at_rest and all(np.abs(point - other).max() > _SAME for other in points):
            points.append(point)
    rates = [np.linalg.eigvals(field.jacobian(0.0, point)).real.max() for point in points]
    return [(point[None], rate < 0) for point, rate in zip(points, rates, strict=True)]


def _cycle(field: Field, starts: Array, neighbour: Loop | None) -> Loop | None:
    """The neighbour's continuation, stable or not, or else a cycle that attracts."""
    with np.errstate(all="ignore"):
        loop = neighbour and network_orbits.closed(field, neighbour.x[-1], neighbour.period)
        for start in starts:
            if loop is None or loop.diameter < 10 * _SAME:
                loop = network_orbits.attracting(field, start, None, _SETTLING)
    return loop if loop and loop.diameter >= 10 * _SAME else None
