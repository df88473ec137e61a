"""The panel of a model's error against the lead time of its forecasts."""

import math

import numpy as np
from matplotlib.axes import Axes

from sanode.data.trajectories import Trajectories
from sanode.errors import InputError
from sanode.models.model import Model
from sanode.models.score import HORIZON_ERROR
from sanode.plots.error_curves import set_log_scale
from sanode.plots.evidence import Evidence, evidence_of
from sanode.plots.lettering import shortened
from sanode.plots.style import BLACK, BLUE, GREEN, finish


def error_by_lead(ax: Axes, model: Model, data: Trajectories | Evidence | None = None) -> None:
    """The typical error of forecasts: of what the fit held out, and of `data` if there are any."""
    evidence = evidence_of(model, data)
    scores = [(model.report.held_out, GREEN, "held out"), (evidence.score, BLUE, "these data")]
    errors = []
    for score, colour, label in scores:
        if score is not None:
            if score.horizon < math.inf:
                label += f": horizon {score.horizon:.3g}"
                ax.axvline(score.horizon, color=colour, linewidth=0.8, linestyle=":")
            marker = "o" if len(score.lead) < 20 else ""
            ax.plot(score.lead, score.errors, color=colour, marker=marker, ms=3, label=label)
            errors.append(np.minimum(score.errors, 1e3))
    if not errors:
        raise InputError("The fit kept no data back. Give data that are long enough to forecast.")
    ax.axhline(HORIZON_ERROR, color=BLACK, linestyle="--", lw=1, label="no more use")
    ax.set_xscale("log")
    set_log_scale(ax, np.concatenate(errors), HORIZON_ERROR)
    lead = f"lead time, in units of {shortened(model.time_name, 16)}"
    finish(ax, "Error by lead time", lead, "spreads (measured)")
