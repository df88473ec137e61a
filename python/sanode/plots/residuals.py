"""The panels of the residual tests."""

import numpy as np
from matplotlib.figure import SubFigure
from matplotlib.ticker import MaxNLocator

from sanode.forecasting.residuals import Residuals
from sanode.plots.evidence import Evidence
from sanode.plots.lettering import shortened
from sanode.plots.style import BLUE, GREY, VERMILION, finish


def residuals_of(evidence: Evidence) -> Residuals | None:
    """Those of the data on the page if there are any, and else the held-out ones."""
    score = evidence.score or evidence.model.report.held_out
    return score.residuals if score else None


def draw_residuals(row: SubFigure, evidence: Evidence) -> None:
    residuals = residuals_of(evidence)
    assert residuals is not None
    tests = [test for test in (residuals.autocorrelation, residuals.input_correlation) if test]
    which = "these data" if evidence.score else "held out"
    for ax, test in zip(row.subplots(1, len(tests), squeeze=False)[0], tests, strict=True):
        lags, inside = np.arange(1, len(test.values) + 1), np.abs(test.values) <= test.band
        ax.axhspan(-test.band, test.band, color=GREY, alpha=0.2, lw=0, label="99 % band")
        ax.bar(lags, test.values, 0.4, color=[BLUE if within else VERMILION for within in inside])
        ax.set_ylim(np.array([-1.2, 1.2]) * test.band * max(test.excess, 1))
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        other = "their own past"
        if test is residuals.input_correlation:
            other = f"past {shortened(test.other, 6)}"
        title = f"Residuals of {shortened(test.column, 6)} against {other}"
        finish(ax, title, f"lag, in samples ({which})", "correlation")
