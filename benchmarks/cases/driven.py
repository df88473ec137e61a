"""Measured systems with inputs. Each test file is simulated freely from its first few outputs."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from cases.case import Array, Case, Problem, Result, table
from cases.scoring import Run, continued, forecasting, rms


@dataclass(frozen=True)
class DrivenSet:
    training: str
    test: str
    known: int
    unit: str | None = None
    """Without one, each output is divided by its standard deviation in training."""
    per_unit: float = 1.0
    record: float | None = None
    """The best published black-box figure."""
    other_tests: tuple[str, ...] = ()


def runs(name: str) -> list[Run]:
    columns = table(name)
    t = columns.pop("t")
    labels = columns.pop("run", np.zeros(len(t)))
    is_input = np.array([column.startswith(("u", "Q")) for column in columns])
    values = np.column_stack(list(columns.values()))
    selections = [labels == label for label in np.unique(labels)]
    return [Run(t[s], values[s][:, is_input], values[s][:, ~is_input]) for s in selections]


def problem(given: DrivenSet, seed: int) -> Problem:
    def in_units(misses: list[Array]) -> float:
        return given.per_unit * float(np.mean([rms(run, axis=0) for run in misses]))

    def score(model: Any) -> Result:
        figures = {}
        for name in given.other_tests:
            misses = [continued(model, r, given.known) - r.y[given.known :] for r in runs(name)]
            figures[name] = in_units(misses)
        return replace(first.score(model), figures=figures)

    record = {"record": given.record} if given.record else None
    error = in_units if given.unit else None
    first = forecasting(runs(given.training), runs(given.test), given.known, record, error)
    return replace(first, score=score)


SETS = {
    "silverbox": DrivenSet(
        "silverbox_train",
        "silverbox_test_multisine",
        50,
        "mV",
        1e3,
        0.301,
        ("silverbox_test_arrow_no_extrapolation", "silverbox_test_arrow_full"),
    ),
    "tanks": DrivenSet("tanks_train", "tanks_test", 50, "V", record=0.306),
    "emps": DrivenSet("emps_train", "emps_test", 20, "mm", 1e3, 2.64),
    "bouc-wen": DrivenSet("bouc_wen_train", "bouc_wen_test", 50, "m", record=7.2e-6),
    "mirror": DrivenSet("mirror_train", "mirror_test", 100, "µm"),
    "tclab": DrivenSet("tclab_a", "tclab_b", 20, "°C"),
    **{
        f"daisy-{name}": DrivenSet(f"daisy_{name}_train", f"daisy_{name}_test", 20)
        for name in ("dryer", "dryer2", "glassfurnace", "winding", "exchanger", "cstr")
    },
}
_SLOW = ("silverbox", "emps", "bouc-wen", "mirror", "daisy-cstr", "daisy-winding")
_LIMITS = {
    "silverbox": {"silverbox_test_arrow_no_extrapolation": 0.259, "silverbox_test_arrow_full": 0.5}
}
_THRESHOLDS = {"silverbox": 0.26, "tanks": 0.30, "emps": 4.6, "bouc-wen": 1.9e-5, "mirror": 0.06}

CASES = [
    Case(
        name,
        "daisy" if name.startswith("daisy") else "driven",
        f"RMSE, {given.unit}" if given.unit else "normalized RMSE",
        partial(problem, given),
        quick=name not in _SLOW,
        threshold=_THRESHOLDS.get(name),
        limits=_LIMITS.get(name, {}),
    )
    for name, given in SETS.items()
]
