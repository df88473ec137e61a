"""What an experiment hands back, and the phrases and fits that the experiments share."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sanode.checks import Array
from sanode.plots.style import TEXT_SIZE, new_figure


@dataclass
class Findings:
    values: dict[str, Any] = field(default_factory=dict)
    """Every measured number, for the JSON file."""
    rows: list[tuple[str, str, tuple[Any, ...]]] = field(default_factory=list)
    """A quantity, the paper's figure, and ours."""
    claims: list[tuple[str, bool]] = field(default_factory=list)
    """A finding of the paper, stated as a test, and whether our run passes it."""
    figure: Figure | None = None

    def row(self, quantity: str, paper: str, *ours: Any) -> None:
        self.rows.append((quantity, paper, ours))

    def shown_rows(self) -> tuple[tuple[str, str, str], ...]:
        return tuple((name, paper, ", ".join(map(shown, ours))) for name, paper, ours in self.rows)

    def claim(self, statement: str, holds: Any) -> None:
        self.claims.append((statement, bool(holds)))

    def panels(self, rows: int, columns: int) -> list[Axes]:
        self.figure = new_figure(4.4 * columns, 3.7 * rows)
        return list(self.figure.subplots(rows, columns, squeeze=False).flat)


def pooled(seeds: dict[str, Findings]) -> Findings:
    """The median of each figure, the verdict of most seeds, and the first seed's drawing."""
    name, first = next(iter(seeds.items()))
    found = Findings({"seeds": {name: each.values for name, each in seeds.items()}})
    for rows in zip(*(each.rows for each in seeds.values()), strict=True):
        # A figure that a seed lacks, such as the radius of no orbit, counts as the worst.
        figures = np.array([ours for _, _, ours in rows], dtype=float)
        middle = np.median(np.where(np.isnan(figures), np.inf, figures), axis=0)
        found.row(*rows[0][:2], *np.where(np.isnan(figures).all(axis=0), np.nan, middle).tolist())
    for claims in zip(*(each.claims for each in seeds.values()), strict=True):
        statement, passed = claims[0][0], sum(holds for _, holds in claims)
        found.row(f"seeds that pass: {statement}", "", f"{passed}/{len(seeds)}")
        found.claim(statement, 2 * passed > len(seeds))
    if first.figure is not None:
        found.figure = first.figure
        found.figure.suptitle(f"Drawn for {name}", fontsize=TEXT_SIZE)
    return found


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
