"""From wide data to the runs of their leading components, and from a model of those back."""

from dataclasses import replace

import numpy as np

from sanode import checks
from sanode.checks import Array
from sanode.data.phrases import counted
from sanode.data.trajectories import Trajectories
from sanode.errors import InputError
from sanode.forecasting.score import Score
from sanode.limits import MAX_DIMENSION
from sanode.models.model import Model, Parts
from sanode.models.piecewise import distances
from sanode.models.reduced import ReducedModel, leading_runs
from sanode.models.reduction import Reduction
from sanode.progress import Reporter
from sanode.strategies import data_checks
from sanode.strategies.followers import leaders_needed, regression
from sanode.strategies.survey import Surveyed
from sanode.strategies.wide.principal_components import are_modes, principal_components

# Up to this many columns are all states, unless they are modes.
# More are too, up to the limit, if they do not compress.
_FEW_COLUMNS = 32
# They compress if this share of their number, in components, leaves this normalized RMSE.
_FEW_COMPONENTS, _LITTLE_LEFT = 0.25, 0.3
_MOST_COMPONENTS = 64


def reduced(
    data: Trajectories, components: object, validation: object, show: Reporter
) -> "Leaders | None":
    """None if the columns themselves are to be the state."""
    count = None
    if components is not None:
        count = checks.whole_number("components", components, most=min(data.dim, MAX_DIMENSION))
    if count == data.dim or (count is None and data.dim <= _FEW_COLUMNS and not are_modes(data)):
        return None
    data_checks.check_motion(data)
    other = None if validation is None else data_checks.checked_validation(validation, data)
    show("Finding principal components", None)
    reduction = principal_components(data, max(_MOST_COMPONENTS, count or 0))
    coordinates = list(map(reduction.coordinates, data.x))
    if count is None and data.dim <= MAX_DIMENSION and not _compress(reduction, coordinates):
        return None
    if count is not None and count > len(reduction.modes):
        raise InputError(
            f"The data span only {counted(len(reduction.modes), 'direction')}, so they have no "
            f"{count} principal components. Ask for fewer, or leave components out."
        )
    return Leaders(data, other, reduction, coordinates, count)


class Leaders(Surveyed):
    """The runs of the leading components. Held-out forecasts are judged in all the columns."""

    def __init__(
        self,
        wide: Trajectories,
        validation: Trajectories | None,
        reduction: Reduction,
        coordinates: list[Array],
        count: int | None,
    ) -> None:
        self._wide, self._coordinates, self._reduction = wide, coordinates, reduction
        self._judged, self._judged_coordinates = wide, coordinates
        if validation is not None:
            self._judged = validation
            self._judged_coordinates = list(map(reduction.coordinates, validation.x))
        self._count_was_given = count is not None
        count = count or self._needed()
        super().__init__(leading_runs(wide, coordinates, count))
        data_checks.check_times(self)
        self.validation = validation and leading_runs(validation, self._judged_coordinates, count)

    def held_out_score(
        self, model: Model, source: Trajectories, held: Parts, kept: list[int]
    ) -> Score | None:
        ends = [
            t[rows - 1] if rows else -np.inf
            for (t, _), rows in zip(self.measured, kept, strict=True)
        ]
        seen = [
            z[t <= end] for t, z, end in zip(self._wide.t, self._coordinates, ends, strict=True)
        ]
        whole = self._in_all_columns(model, np.concatenate(seen))
        return whole._score_projected(self._judged, source, self._judged_coordinates, held)

    def in_all_columns(self, latent: Model, tolerance: float | None) -> ReducedModel:
        coordinates = np.concatenate(self._coordinates)
        model = self._in_all_columns(latent, coordinates)
        reduction, report = model._reduction, latent.report
        miss = np.sqrt(np.mean(reduction.misses(coordinates) ** 2)) / reduction.sizes[0]
        chosen = "as asked" if self._count_was_given else "chosen by held-out error"
        leaders = counted(self.dim, "principal component")
        note = (
            f"The {len(model.names):,} columns are reduced to {leaders}, {chosen}, from which "
            f"{len(reduction.modes) - self.dim} more follow by regression. That reconstructs the "
            f"samples with a normalized RMSE of {miss:.2g}. The held-out errors are over all the "
            "columns, and the training errors are those of the components."
        )
        failures = report.failures
        if tolerance is not None and not failures:
            pairs = zip(model.replay(self._wide, reset=True), self._wide.x, strict=True)
            # Rows that the model cannot reach are NaN.
            error = max(distances(y, x)[~np.isnan(y[:, 0])].max(initial=0) for y, x in pairs)
            if error > tolerance:
                failures = (
                    f"Over all the columns the error reaches {error:.3g}, above the tolerance "
                    f"{tolerance:.3g}. Raise it, or ask for more components.",
                )
        model.report = latent.report = replace(
            report, notes=(*report.notes, note), failures=failures
        )
        return model

    def _in_all_columns(self, latent: Model, coordinates: Array) -> ReducedModel:
        """The other components are read out of the leading ones, as in these rows."""
        inner, outer = regression(coordinates[:, : self.dim], coordinates[:, self.dim : -1])
        reduction = replace(self._reduction, inner=inner, outer=outer)
        sizes = np.array([reduction.sizes[0], reduction.misses(coordinates).max()])
        return ReducedModel(latent, replace(reduction, sizes=sizes), self._wide.names)

    def _needed(self) -> int:
        wide, judged, coordinates = self._wide, self._judged, self._coordinates
        first = Surveyed(leading_runs(wide, coordinates, min(2, len(self._reduction.modes))))
        runs = list(zip(wide.t, coordinates, wide.inputs, strict=True))
        others = list(zip(judged.t, self._judged_coordinates, judged.inputs, strict=True))
        return leaders_needed(first, runs, [] if judged is wide else others)


def _compress(reduction: Reduction, coordinates: list[Array]) -> bool:
    left = np.concatenate(coordinates)[:, int(_FEW_COMPONENTS * len(reduction.mean)) :]
    left = left if left.size else np.concatenate(coordinates)[:, -1:]
    return bool(np.sqrt(np.sum(left**2) / len(left)) < _LITTLE_LEFT * reduction.sizes[0])
