"""Opening a saved model."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sanode import checks
from sanode.checks import Array
from sanode.data.conversion import Origin
from sanode.data.delay import Delay
from sanode.data.domain import Domain
from sanode.encoding import from_plain
from sanode.fields.steppers import STEPPERS
from sanode.files import PathLike
from sanode.forecasting.baselines import Baselines
from sanode.forecasting.observer import Observer
from sanode.models.composite import CompositeModel
from sanode.models.container import damaged, read_container
from sanode.models.coverage import Coverage
from sanode.models.cycle import CycleModel
from sanode.models.field import FieldModel, Fitted
from sanode.models.inputs import NO_INPUTS, Inputs
from sanode.models.model import Model
from sanode.models.record import Record
from sanode.models.reduced import ReducedModel
from sanode.models.reduction import Reduction
from sanode.models.reports import CompositeReport, CycleReport, FieldReport
from sanode.models.stored_fields import stored_field
from sanode.models.system_report import SystemReport
from sanode.models.views import output_of
from sanode.network.arrays import FieldArrays


def load(path: PathLike) -> Model:
    """The model that `Model.save` wrote. The file holds numbers and text alone: no code runs."""
    description, arrays = read_container(path)
    try:
        return _assemble(description, arrays)
    except (ValueError, KeyError, TypeError, IndexError) as error:
        raise damaged(path, error) from None


def _assemble(description: dict[str, Any], arrays: dict[str, Array]) -> Model:
    def group(prefix: str, names: Iterable[str]) -> dict[str, Any]:
        return {name: arrays[f"{prefix}.{name}"] for name in names}

    strategy = checks.one_of("strategy", description["strategy"], ("field", "mpc", "floquet"))
    inputs = from_plain(Inputs, description["inputs"]) if strategy == "field" else NO_INPUTS
    count = len(inputs.names)
    fields = [
        stored_field(kind, arrays, f"fields.{k}", count)
        for k, kind in enumerate(description["fields"])
    ]
    origin = from_plain(Origin | None, description.get("origin"))
    record = Record(**group("record", Record.SAVED), origin=origin)
    starts = checks.increasing_times(arrays["starts"])
    names = from_plain(tuple[str, ...], description["names"])
    observer = from_plain(Observer | None, description.get("observer"))
    coverage = Coverage.from_arrays(arrays)

    common = (fields, starts, names, from_plain(str, description["time_name"]), record)
    model: Model
    if strategy == "mpc":
        report = from_plain(CompositeReport, description["report"])
        model = CompositeModel(*common, float(description["end"]), report)
        model.restarts = arrays.get("restarts")
    elif strategy == "floquet":
        model = CycleModel(
            *common,
            arrays["point"],
            checks.positive("period", description["period"]),
            arrays["data_cycle"],
            from_plain(Delay | None, description["delay"]),
            from_plain(CycleReport, description["report"]),
        )
    else:
        if activation := description.get("readout"):
            weights = group("readout", "WACB")
            readout = FieldArrays.from_weights(
                **weights, activation=activation, encoding="autonomous", inputs=count
            )
            if readout.dim != fields[0].dim or readout.dim < len(names):
                raise ValueError("its output map and its field disagree in shape")
            fields[0] = replace(fields[0], output=output_of(readout, len(names)))
        if observer is None or coverage is None:
            raise ValueError("a part is missing")
        fitted = Fitted(**group("fitted", ("t", "x", "u", "states", "other")))
        kind = SystemReport if "constants" in description["report"] else FieldReport
        own = (float(description["end"]), from_plain(kind, description["report"]))
        model = FieldModel(*common, *own, fitted, inputs, observer, coverage)
        model._domain = from_plain(Domain, description.get("domain", {}))
    model.coverage, model._covariance = coverage, arrays.get("covariance")
    if observer is not None and not _can_run(observer):
        raise ValueError("its filter has a setting that is out of range")
    if "baselines.weights" in arrays:
        model._baselines = Baselines(**group("baselines", Baselines.SAVED))
    if observer is not None:
        model.observer = observer
    if not all(_shapes_agree(model, observer)):
        raise ValueError("its arrays disagree in shape")
    if "columns" not in description:
        return model
    reduction = Reduction(**group("reduction", Reduction.SAVED))
    columns = from_plain(tuple[str, ...], description["columns"])
    sizes = len(reduction.mean), reduction.leaders
    if not reduction.is_consistent or sizes != (len(columns), len(names)):
        raise ValueError("its principal components disagree in shape")
    return ReducedModel(model, reduction, columns)


def _shapes_agree(model: Model, observer: Observer | None) -> Iterator[bool]:
    """The kernels trust their shapes, so nothing that disagrees may get past here."""
    record, dim, columns = model.record, model.dim, len(model.names)
    recorded = columns if isinstance(model, FieldModel) else dim
    yield 0 < columns <= dim and len(model.starts) == len(model._trained)
    for field in model._trained:
        yield field.dim == dim
        yield field.output is None or (
            isinstance(model, FieldModel) and field.output.size == columns
        )
    yield model._domain.is_consistent(columns)
    yield record.x.shape == (len(record.t), recorded)
    yield record.lower.shape == record.upper.shape == (recorded,)
    if observer is not None:
        yield observer.noise.shape == (columns,) and observer.spreads.shape == (dim,)
        yield observer.column_spreads.shape == (columns,)
        yield observer.gain is None or observer.gain.shape == (dim * columns,)
        yield observer.column_spreads.shape == (columns,)
    if model.coverage is not None:
        yield model.coverage.has_shape(dim, columns, len(model.input_names))
    if model._baselines is not None:
        yield model._baselines.has_shape(columns, len(model.input_names))
    if model.covariance is not None:
        yield model.covariance.shape == (model._trained[0].theta.size,) * 2
    if isinstance(model, CycleModel):
        yield model.point.shape == (dim,)
    if isinstance(model, CompositeModel) and model.restarts is not None:
        yield model.restarts.shape[1:] == (dim + 2,)
    if isinstance(model, FieldModel):
        fitted, inputs, count = model.fitted, model._inputs, len(model.input_names)
        shapes = [array.shape for array in (fitted.x, fitted.u, fitted.states)]
        yield shapes == [(*fitted.other.shape, size) for size in (columns, count, dim)]
        yield len(inputs.timing.dead_times) == len(inputs.lower) == len(inputs.upper) == count
        yield not isinstance(model.report, SystemReport) or model.report.is_consistent(dim)


def _can_run(observer: Observer) -> bool:
    positive = [observer.unit, observer.step, *observer.spreads, *observer.column_spreads]
    others = [observer.memory, observer.lead_in, observer.interval, *observer.noise]
    gain_fits = observer.gain is None or (
        observer.interval > 0 and np.isfinite(observer.gain).all()
    )
    in_range = all(x > 0 for x in positive) and all(x >= 0 for x in others)
    return observer.stepper in STEPPERS and in_range and bool(gain_fits)
