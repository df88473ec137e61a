"""Measuring and drawing a composite as the paper does: by its own Euler steps."""

from matplotlib.axes import Axes

from sanode.checks import Array
from sanode.models.composite import CompositeModel
from sanode.models.piecewise import distances
from sanode.paper.experiments.findings import Findings
from sanode.paper.experiments.protocol import TOLERANCE, Reference
from sanode.plots.style import BLACK, GREY
from sanode.strategies.mpc.composite_report import replayed


def stepped(model: CompositeModel, data: Reference, *, reset: bool) -> Array:
    """The prediction at every sample, shaped like `data.x`."""
    pieces = [
        (model._field(k), window.start, window.end) for k, window in enumerate(model.report.windows)
    ]
    runs = [(data.t, x) for x in data.x]
    return replayed(pieces, runs, reset, model.report.judged_by)[1].reshape(data.x.shape)


def error_curve(model: CompositeModel, data: Reference, *, reset: bool) -> Array:
    """At each time, the largest error over the runs. A switch gets the left limit."""
    return distances(stepped(model, data, reset=reset), data.x).max(axis=0)


def claim_contrast(found: Findings, composite: CompositeModel, baseline: CompositeModel) -> None:
    found.claim("The composite stays within 1.5 times the tolerance", is_near(composite))
    over = baseline.report.error > 2 * TOLERANCE
    found.claim("The monolithic baseline is over twice the tolerance", over)


def is_near(model: CompositeModel) -> bool:
    """The paper's own composites reach 1.44 times their tolerance."""
    return model.report.uncovered is None and model.report.error <= 1.5 * model.report.tolerance


def mark_switches(ax: Axes, model: CompositeModel) -> None:
    for k, start in enumerate(model.starts[1:]):
        ax.axvline(start, color=GREY, linestyle=":", linewidth=0.8, label=None if k else "switch")


def mark_tolerance(ax: Axes) -> None:
    ax.axhline(TOLERANCE, color=BLACK, linestyle="--", linewidth=0.8, label="tolerance")
