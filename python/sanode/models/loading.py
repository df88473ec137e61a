"""Opening a saved model."""

from typing import Any

import numpy as np

from sanode import checks
from sanode.checks import Array
from sanode.data.delay import Delay
from sanode.files import PathLike
from sanode.models.composite import CompositeModel
from sanode.models.container import damaged, read_container
from sanode.models.cycle import CycleModel
from sanode.models.encoding import from_plain
from sanode.models.model import Model
from sanode.models.record import Record
from sanode.models.reports import CompositeReport, CycleReport
from sanode.network.module import SANODE


def load(path: PathLike) -> Model:
    """The model that `Model.save` wrote. The file holds numbers and text alone: no code runs."""
    description, arrays = read_container(path)
    try:
        return _assemble(description, arrays)
    except (ValueError, KeyError, TypeError, IndexError) as error:
        raise damaged(path, error) from None


def _assemble(description: dict[str, Any], arrays: dict[str, Array]) -> Model:
    fields = [
        SANODE.from_weights(**kind | {name: arrays[f"fields.{k}.{name}"] for name in "WACB"})
        for k, kind in enumerate(description["fields"])
    ]
    record = Record(*(arrays[f"record.{name}"] for name in ("t", "x", "lower", "upper")))
    starts = checks.increasing_times(arrays["starts"])
    names = from_plain(tuple[str, ...], description["names"])
    # The kernels trust their shapes, so nothing that disagrees may get past here.
    states = [record.x, record.lower, record.upper, arrays.get("point", record.lower)]
    dims = {field.dim for field in fields} | {np.shape(state)[-1] for state in states}
    if len(dims) != 1 or len(starts) != len(fields) or len(record.t) != len(record.x):
        raise ValueError("its arrays disagree in shape")

    common = (fields, starts, names, from_plain(str, description["time_name"]), record)
    if checks.one_of("strategy", description["strategy"], ("mpc", "floquet")) == "mpc":
        report = from_plain(CompositeReport, description["report"])
        return CompositeModel(*common, float(description["end"]), report)
    return CycleModel(
        *common,
        arrays["point"],
        checks.positive("period", description["period"]),
        arrays["data_cycle"],
        from_plain(Delay | None, description["delay"]),
        from_plain(CycleReport, description["report"]),
    )
