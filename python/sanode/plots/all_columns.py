"""The row of a reduced model's page that shows all of the user's columns, as images."""

import numpy as np
from matplotlib.figure import SubFigure

from sanode.checks import Array
from sanode.plots.evidence import Evidence
from sanode.plots.style import TEXT_SIZE, finish

_MOST_PIXELS = 400


def draw_all_columns(row: SubFigure, evidence: Evidence) -> None:
    """The run that is predicted worst, with the columns centred and scaled as a score has them."""
    assert evidence.reduced is not None and evidence.wide is not None
    run, reduction = evidence.worst_run, evidence.reduced._reduction
    t, x = evidence.wide.t[run], evidence.wide.x[run]
    rows, columns = (np.unique(np.linspace(0, n - 1, _MOST_PIXELS).astype(int)) for n in x.shape)
    deviation = reduction.sizes[0] / np.sqrt(x.shape[1])
    lifted = map(reduction.lift, evidence.chained[run][rows, : reduction.leaders])
    with np.errstate(all="ignore"):
        data, predicted = (
            np.array([reduction.scaled(snapshot)[columns] for snapshot in snapshots]) / deviation
            for snapshots in ((x[i] for i in rows), lifted)
        )
        images = [data, predicted, predicted - data]

    reach, miss = _colour_limit(data), _colour_limit(images[2])
    titles = (f"Data: run {run}" if len(evidence.t) > 1 else "Data", "Prediction", "Difference")
    axes = row.subplots(1, 3, sharey=True)
    for ax, title, image, most in zip(axes, titles, images, (reach, reach, miss), strict=True):
        look = {"cmap": "RdBu_r", "vmin": -most, "vmax": most, "rasterized": True}
        mesh = ax.pcolormesh(t[rows] - evidence.origin, columns, image.T, shading="nearest", **look)
        finish(ax, title, evidence.time_label, "column" * (ax is axes[0]), legend_columns=0)
        if ax is not axes[0]:
            bar = row.colorbar(mesh, ax=ax, extend="both")
            bar.set_label("standard deviations", fontsize=TEXT_SIZE)
            bar.ax.tick_params(labelsize=TEXT_SIZE - 1)


def _colour_limit(image: Array) -> float:
    """A few wild columns must not bleach all the others."""
    sizes = np.abs(image[np.isfinite(image)])
    return float(np.quantile(sizes, 0.99) or 1) if sizes.size else 1.0
