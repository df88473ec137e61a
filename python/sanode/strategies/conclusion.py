"""The end of every fit: its model gets its baselines and its verdict, and its faults are said."""

from dataclasses import replace
from typing import TypeVar, cast

from sanode.data.trajectories import Trajectories
from sanode.fitting.knowledge import NOTHING
from sanode.forecasting.baselines import Baselines
from sanode.forecasting.verdict import verdict
from sanode.models.field import FieldModel
from sanode.models.model import Model
from sanode.models.operating_point import response_of
from sanode.models.system_report import SystemReport
from sanode.strategies import data_checks
from sanode.strategies.fallback import is_unusable, stable_stand_in
from sanode.strategies.survey import Surveyed

Fitted = TypeVar("Fitted", bound=Model)


def concluded(model: Fitted, data: Surveyed, validation: Trajectories | None = None) -> Fitted:
    """Judged and announced, unless this fit is a step of another, which does so for the last."""
    if data_checks.is_announcing():
        model = judged(model, data, validation)
        data_checks.announce(model.report)
    return model


def judged(model: Fitted, data: Surveyed, validation: Trajectories | None = None) -> Fitted:
    """The finished `model` of these `data` with its verdict, or a stand-in for a diverging field.

    Its report must have its held-out score by now. Call this once for a model.
    """
    return data_checks.despite_ctrl_c(lambda: _judged(model, data, validation))


def _judged(model: Fitted, data: Surveyed, validation: Trajectories | None) -> Fitted:
    report = model.report
    found = verdict(model, report.held_out, data, data.noise, data.frame.unit)
    baselines = Baselines.fitted(data.measured, data.signals, data.frame.unit)
    # A linear stand-in would not respect what the user knows.
    replaceable = found.failures and data.known == NOTHING and not isinstance(report, SystemReport)
    if replaceable and isinstance(model, FieldModel) and is_unusable(model):
        model = cast(Fitted, stable_stand_in(model, data, validation))
        found.failures.append(
            "That field is of no use, so a stable linear one was returned in its place. All the "
            "other figures are those of this stand-in."
        )
    model._baselines = baselines
    if isinstance(model, FieldModel):
        model.report = replace(model.report, response=response_of(model))
    # The cause of an interrupted fit's faults is the interruption, so that comes first.
    failures = (report.failures, found.failures)[:: 1 if report.interrupted else -1]
    model.report = replace(
        model.report,
        failures=(*failures[0], *failures[1]),
        warnings=(*found.warnings, *report.warnings),
        notes=(*model.report.notes, *found.notes),
    )
    return model
