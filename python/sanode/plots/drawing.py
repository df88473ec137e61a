"""Drawing that the panels share."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes

from sanode.checks import Array
from sanode.plots.evidence import Evidence
from sanode.plots.style import BLACK, GREY

_MOST_POINTS = 4000


def outline(x: Array, y: Array, most: int = _MOST_POINTS) -> tuple[Array, Array]:
    """A curve of about `most` points that keeps every peak, as plain thinning would not."""
    if len(x) <= most:
        return x, y
    size = -(-2 * len(x) // most)
    blocks = np.pad(y, (0, -len(y) % size), mode="edge").reshape(-1, size)
    lows = np.nan_to_num(blocks, nan=np.inf).argmin(axis=1)
    highs = np.nan_to_num(blocks, nan=-np.inf).argmax(axis=1)
    rows = np.array([lows, highs]) + size * np.arange(len(blocks))
    rows = np.unique(np.minimum([0, *rows.ravel(), len(x)], len(x) - 1))
    return x[rows], y[rows]


def joined(curves: Iterable[tuple[Array, Array]]) -> tuple[Array, Array]:
    """Several curves as one with breaks, which draws faster and has one entry in a legend."""
    x, y = np.concatenate([np.append(curve, [[np.nan]] * 2, axis=1) for curve in curves], axis=1)
    return x, y


def limits_near(data: Array, predicted: Array) -> tuple[float, float]:
    """Room for the data and for a prediction near them. One that is lost leaves the panel."""
    low, high = float(data.min()), float(data.max())
    size = high - low if high - low > 1e-10 * abs(high) else 1e-3 * abs(high) or 1.0
    near = np.clip(predicted[np.isfinite(predicted)], low - size / 3, high + size / 3)
    return near.min(initial=low) - 0.06 * size, near.max(initial=high) + 0.06 * size


def shade_uncovered(ax: Axes, evidence: Evidence) -> None:
    (start, end), (first, last) = evidence.covered_span, evidence.span
    label = "not covered"
    for left, right in ((first, start), (end, last)):
        if right - left > 1e-9 * (last - first):
            edges = (left - evidence.origin, right - evidence.origin)
            ax.axvspan(*edges, color=GREY, alpha=0.2, linewidth=0, label=label)
            label = ""


def mark_tolerance(ax: Axes, tolerance: float | None) -> None:
    if tolerance is not None:
        ax.axhline(tolerance, color=BLACK, linestyle="--", lw=1, label=f"tolerance {tolerance:.3g}")
