"""Figures: `page` answers "can I trust this model?", and each of its panels takes an `Axes`."""

from sanode.plots.branches import branches
from sanode.plots.error_curves import chained_error, error_by_period, window_error
from sanode.plots.lead_times import error_by_lead
from sanode.plots.pages import page
from sanode.plots.spectrum import multipliers
from sanode.plots.state_panels import phase_portrait, prediction
from sanode.plots.style import save_figure

__all__ = [
    "branches",
    "chained_error",
    "error_by_lead",
    "error_by_period",
    "multipliers",
    "page",
    "phase_portrait",
    "prediction",
    "save_figure",
    "window_error",
]
