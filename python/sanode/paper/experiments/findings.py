"""What an experiment hands back, and the phrases and fits that the experiments share."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sanode.checks import Array
from sanode.plots.style import new_figure


@dataclass
class Findings:
    values: dict[str, Any] = field(default_factory=dict)
    """Every measured number, for the JSON file."""
    rows: list[tuple[str, str, str]] = field(default_factory=list)
    """A quantity, the paper's figure, and ours."""
    claims: list[tuple[str, bool]] = field(default_factory=list)
    """A finding of the paper, stated as a test, and whether our run passes it."""
    figure: Figure | None = None

    def row(self, quantity: str, paper: str, *ours: Any) -> None:
        self.rows.append((quantity, paper, ", ".join(map(shown, ours))))

    def claim(self, statement: str, holds: Any) -> None:
        self.claims.append((statement, bool(holds)))

    def panels(self, rows: int, columns: int) -> list[Axes]:
        self.figure = new_figure(4.4 * columns, 3.7 * rows)
        return list(self.figure.subplots(rows, columns, squeeze=False).flat)


def shown(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "none"
    if isinstance(value, complex):
        return shown(value.real) + (f"{value.imag:+.3g}i" if value.imag else "")
    return f"{value:.3g}".replace("e-0", "e-") if isinstance(value, float) else str(value)


def known(records: Iterable[dict[str, Any]], name: str) -> list[float]:
    """The entry `name` of each record that has it."""
    return [record[name] for record in records if record.get(name) is not None]


def median(values: Sequence[float]) -> float:
    return float(np.median(values)) if values else math.nan


def extent(values: Sequence[float]) -> str:
    if not values:
        return "none"
    return " to ".join(dict.fromkeys([shown(min(values)), shown(max(values))]))


def line_fit(x: Sequence[float] | Array, y: Sequence[float] | Array) -> tuple[float, float, float]:
    """The least-squares slope and intercept, and the correlation. NaN where they are undefined."""
    if len(x) < 2 or not np.isfinite(y).all():
        return math.nan, math.nan, math.nan
    slope, intercept = np.polyfit(x, y, 1)
    correlation = np.corrcoef(x, y)[0, 1] if np.ptp(y) else math.nan
    return float(slope), float(intercept), float(correlation)
