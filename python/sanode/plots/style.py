"""The look of every figure. Nothing here touches pyplot or matplotlib's settings."""

from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import Formatter, MaxNLocator

from sanode.errors import InputError
from sanode.files import PathLike, atomic_path, check_writable
from sanode.plots.lettering import as_plain_text

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, BLACK, GREY = "#CC79A7", "#000000", "#8C8C8C"

FORMATS = (".png", ".pdf", ".svg")
TEXT_SIZE = 9
_TITLE_SIZE = 10.5
_LEGEND_ROW_POINTS = 15


def new_figure(width: float, height: float) -> Figure:
    """An empty figure of this size in inches, laid out so that its labels fit."""
    layout = ConstrainedLayoutEngine(w_pad=0.09, h_pad=0.05)
    return Figure(figsize=(width, height), layout=layout, facecolor="white")


def finish(
    ax: Axes, title: str = "", xlabel: str = "", ylabel: str = "", *, legend_columns: int = 3
) -> None:
    """Label a panel, after it has been drawn and its scales set. The text is never a formula.

    Whatever was drawn with a `label` goes into a legend above the panel, where it hides nothing.
    With no `legend_columns` there is none.
    """
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(which="both", labelsize=TEXT_SIZE - 1)
    for axis in (ax.xaxis, ax.yaxis):
        locator = axis.get_major_locator()
        if axis.get_scale() == "linear" and isinstance(locator, MaxNLocator):
            locator.set_params(nbins=5)
            axis.set_major_formatter(formatter := _WholeValues())
            longest = max(map(len, formatter.format_ticks(locator())))
            if axis is ax.xaxis and longest > 6:
                locator.set_params(nbins=3 if longest <= 8 else 2, min_n_ticks=1 + (longest <= 8))
    as_plain_text(ax.set_xlabel(xlabel, fontsize=TEXT_SIZE))
    as_plain_text(ax.set_ylabel(ylabel, fontsize=TEXT_SIZE))

    if earlier := ax.get_legend():
        earlier.remove()
    handles, labels = ax.get_legend_handles_labels() if legend_columns else ([], [])
    if handles:
        legend = ax.legend(
            handles,
            labels,
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=legend_columns,
            frameon=False,
            fontsize=TEXT_SIZE - 0.5,
            borderpad=0,
            borderaxespad=0.4,
            columnspacing=1.2,
            handlelength=1.6,
            handletextpad=0.5,
        )
        for text in legend.get_texts():
            as_plain_text(text)
    pad = 6 + _LEGEND_ROW_POINTS * -(-len(handles) // max(legend_columns, 1))
    heading = ax.set_title(title, loc="left", fontsize=_TITLE_SIZE, fontweight="bold", pad=pad)
    as_plain_text(heading)


def check_figure_path(path: PathLike) -> Path:
    """Refuse a path now that `save_figure` would refuse later."""
    if Path(path).suffix.lower() not in FORMATS:
        raise InputError(f"Cannot tell the format of {path}. End its name in .png, .pdf or .svg.")
    return check_writable(path)


def save_figure(figure: Figure, path: PathLike, *, dpi: float = 130) -> None:
    """Write PNG, PDF or SVG, by the name's ending, whole or not at all."""
    with atomic_path(check_figure_path(path)) as draft:
        figure.savefig(draft, dpi=dpi)


class _WholeValues(Formatter):
    """Each tick in full: a common factor or offset would sit where the legend does."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.fix_minus(f"{x + 0:.13g}".replace("e-0", "e-").replace("e+", "e"))

    def format_ticks(self, values: Any) -> list[str]:
        rounding = 1e-14 * max(map(abs, values), default=0)
        return [self(0 if abs(value) <= rounding else value) for value in values]
