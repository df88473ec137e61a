"""How a model's error grows with the lead time of its forecasts, beside that of the baselines."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sanode.checks import Array
from sanode.data.phrases import counted
from sanode.encoding import to_plain
from sanode.forecasting.calibration import Calibration
from sanode.forecasting.examination import (
    LONGEST_LEAD,
    Examination,
    Forecaster,
    Stretch,
    lead_weights,
    scaled_errors,
)
from sanode.forecasting.residuals import Residuals
from sanode.text import Row, Summarized, summary

# The normalized RMSE that ends the valid prediction time, which is called the horizon here.
HORIZON_ERROR = 0.4
BASELINE_NAMES = {"mean": "the mean", "last": "the last value", "linear": "a linear model"}
_STARTS = 32
_LEADS_SHOWN, _COLUMNS_SHOWN = 4, 6


@dataclass(frozen=True, eq=False, repr=False)
class Score(Summarized):
    """Forecasts from many starts, each made from the samples up to its start.

    `errors[i]` is the median normalized RMSE at the lead time `lead[i]`: the root mean square over
    the columns, each divided by its standard deviation in the training data.
    """

    lead: Array
    errors: Array
    starts: int
    whole_run_error: float
    """From each run's first start to its end: the mean error, as a share of the amplitude."""
    whole_run_rmse: dict[str, float]
    """The same free simulations' root mean square error in each column, in its own unit."""
    baselines: dict[str, Array] = field(default_factory=dict)
    """Like `errors`, for "mean", "last" and "linear". Empty in the report of an older file."""
    whole_run_nrmse: dict[str, float] = field(default_factory=dict)
    """The free simulations' normalized RMSE, for "model" and for each baseline."""
    residuals: Residuals | None = None
    """Tests of the one-step prediction errors. None if those are too few, or negligible."""
    calibration: Calibration | None = None
    """Each column's mean square error by lead time, for `predict_interval`."""

    @property
    def horizon(self) -> float:
        """The lead time at which the error passes 0.4; infinite if it never does.

        It is the shortest lead time tried if the error is above 0.4 there already.
        """
        over = np.flatnonzero(~(self.errors <= HORIZON_ERROR))
        if not over.size:
            return math.inf
        if over[0] == 0:
            return float(self.lead[0])
        pair = slice(over[0] - 1, over[0] + 1)
        errors = np.minimum(self.errors[pair], 1e300)
        return float(np.interp(HORIZON_ERROR, errors, self.lead[pair]))

    @property
    def _typical(self) -> float:
        """One figure to compare by: the geometric mean of the errors, each counted up to 1."""
        logarithms = np.log(np.clip(self.errors, 1e-7, 1))
        return math.exp(np.average(logarithms, weights=lead_weights(self.lead)))

    def to_dict(self) -> dict[str, Any]:
        """The score in JSON's types. Infinity is "inf"."""
        return {"status": "measured", "horizon": to_plain(self.horizon), **to_plain(self)}

    def horizon_text(self) -> str:
        if self.horizon == math.inf:
            return f"beyond {self.lead[-1]:.4g}, the longest lead time tried"
        if not self.errors[0] <= HORIZON_ERROR:
            return (
                f"none: the normalized RMSE is {self.errors[0]:.2g} at {self.lead[0]:.4g}, "
                "the shortest lead time tried"
            )
        return f"{self.horizon:.4g}, where the normalized RMSE passes {HORIZON_ERROR}"

    def rows(self) -> list[Row]:
        """The horizon, a table of errors by lead time, the error over whole runs, the residuals."""
        shown = np.unique(np.linspace(0, len(self.lead) - 1, _LEADS_SHOWN).round().astype(int))
        lines = [[f"{lead:.4g}" for lead in self.lead[shown]]]
        curves = {"model": self.errors, **self.baselines}
        lines += [[f"{error:.2g}" for error in curve[shown]] for curve in curves.values()]
        if self.whole_run_nrmse:
            last = ["free simulation", *(f"{self.whole_run_nrmse[name]:.2g}" for name in curves)]
            lines = [[*line, cell] for line, cell in zip(lines, last, strict=True)]
        labels = [f"  {BASELINE_NAMES.get(name, 'the model')}" for name in curves]
        table = ["".join(f"{cell:<9} " for cell in line).rstrip() for line in lines]
        share = f"{100 * self.whole_run_error:.3g} % of the amplitude"
        return [
            ("horizon", self.horizon_text()),
            ("error by lead time", f"normalized RMSE, median of {counted(self.starts, 'start')}"),
            *zip(["  lead time", *labels], table, strict=True),
            ("to the end of a run", f"mean error {share}; RMSE {by_column(self.whole_run_rmse)}"),
            *(self.residuals.rows() if self.residuals else []),
        ]

    def __str__(self) -> str:
        return summary("Forecasts (measured)", self.rows())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Score) and to_plain(self) == to_plain(other)


def scored(
    stretches: Sequence[Stretch],
    deviations: Array,
    names: Sequence[str],
    unit: float,
    predict: Forecaster,
    baselines: Mapping[str, Forecaster],
) -> Score | None:
    """None if no stretch is long enough. Errors are divided by the columns' `deviations`."""
    examination = Examination(stretches, deviations, _STARTS, LONGEST_LEAD * unit)
    predicted = [predict(f.stretch, f.start, f.rows) for f in examination.forecasts]
    errors = examination.errors(predicted)
    judged = examination.judged_leads(errors)
    if not judged.any():
        return None

    def median(errors: Array) -> Array:
        # The lower median, since a mean with an infinite error is infinite.
        return np.nanquantile(errors[:, judged], 0.5, axis=0, method="lower")

    used = {f.stretch: stretches[f.stretch] for f in examination.forecasts}

    def simulated(forecaster: Forecaster) -> Array:
        ends = [(i, first, np.arange(first + 1, len(t))) for i, (t, _, first) in used.items()]
        return np.concatenate([forecaster(*end) for end in ends])

    found, x = simulated(predict), np.concatenate([x[first + 1 :] for _, x, first in used.values()])
    nrmse = {"model": normalized_rmse(found, x, deviations)}
    nrmse |= {name: normalized_rmse(simulated(f), x, deviations) for name, f in baselines.items()}
    measured = ~np.isnan(x)
    counts = np.maximum(measured.sum(axis=0), 1)
    middle = np.broadcast_to(np.nansum(x, axis=0) / counts, x.shape)
    amplitude = max(float(scaled_errors(middle, x, deviations).max()), 1e-300)
    with np.errstate(over="ignore", invalid="ignore"):
        share = float(scaled_errors(found, x, deviations).mean() / amplitude)
        misses = np.where(measured, np.nan_to_num(found - x, nan=np.inf, posinf=np.inf), 0)
        rmse = np.hypot.reduce(np.abs(misses), axis=0) / np.sqrt(counts)
    return Score(
        examination.lead[judged],
        median(errors),
        len(examination.forecasts),
        share,
        dict(zip(names, rmse.tolist(), strict=True)),
        {name: median(examination.errors_of(f)) for name, f in baselines.items()},
        nrmse,
        calibration=Calibration.of(examination, predicted),
    )


def normalized_rmse(predicted: Array, x: Array, deviations: Array) -> float:
    """Over all the rows. Infinite if a prediction is not finite."""
    with np.errstate(over="ignore"):
        return float(np.hypot.reduce(scaled_errors(predicted, x, deviations)) / math.sqrt(len(x)))


def by_column(errors: dict[str, float]) -> str:
    """Each column's name and error. Of many columns, only the few with the largest."""
    items, remark = list(errors.items()), ""
    if len(items) > _COLUMNS_SHOWN:
        items, remark = sorted(items, key=lambda item: -item[1])[:3], " (the three largest)"
    return ", ".join(f"{name} {error:.3g}" for name, error in items) + remark
