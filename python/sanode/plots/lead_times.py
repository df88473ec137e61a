"""The panel of a model's error against the lead time of its forecasts."""

import math

import numpy as np
from matplotlib.axes import Axes

from sanode.data.trajectories import Trajectories
from sanode.errors import InputError
from sanode.forecasting.score import BASELINE_NAMES, HORIZON_ERROR
from sanode.models.model import Model
from sanode.plots.error_curves import set_log_scale
from sanode.plots.evidence import Evidence, evidence_of
from sanode.plots.lettering import shortened
from sanode.plots.style import BLACK, BLUE, GREEN, GREY, ORANGE, finish

_BASELINE_STYLES = {"mean": (GREY, "-"), "last": (GREY, "-."), "linear": (ORANGE, "-")}


def error_by_lead(ax: Axes, model: Model, data: Trajectories | Evidence | None = None) -> None:
    """The median error of forecasts: of what the fit held out, and of `data` if there are any.

    The baselines are drawn for the first of those.
    """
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
    for score, _, label in [entry for entry in scores if entry[0] and entry[0].baselines][:1]:
        assert score is not None
        for name, curve in score.baselines.items():
            (colour, dashes), words = _BASELINE_STYLES[name], f"{BASELINE_NAMES[name]} ({label})"
            ax.plot(score.lead, curve, dashes, color=colour, linewidth=0.9, zorder=1, label=words)
            errors.append(np.clip(curve, errors[0].min() / 10, 3))
    ax.axhline(HORIZON_ERROR, color=BLACK, linestyle="--", lw=1, label="end of the horizon")
    ax.set_xscale("log")
    set_log_scale(ax, np.concatenate(errors), HORIZON_ERROR)
    lead = f"lead time, in units of {shortened(model.time_name, 16)}"
    finish(ax, "Error by lead time", lead, "normalized RMSE")
