"""The README's picture: a forecast of a measured double pendulum, by the default fit.

    python benchmarks/readme_picture.py FOLDER docs/images/double-pendulum.png

The data are pieces of one long decay, of which the test pieces come last. One
forecast goes from the end of the training data through all of them.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import sanode
from sanode.plots.style import BLUE, GREY, finish, new_figure

ROWS_A_DOT = 40


def picture(
    model: sanode.Model, training: sanode.Trajectories, test: sanode.Trajectories
) -> Figure:
    history = sanode.Trajectories(training.t[-1], training.x[-1], training.names)
    ahead, later = np.concatenate(test.t), np.concatenate(test.x)
    forecast = model.forecast(history, ahead)
    print(f"The RMSE of the angles is {np.sqrt(np.mean((forecast - later)[:, :2] ** 2)):.2g} rad.")

    t = np.concatenate([history.t[0], ahead])[::ROWS_A_DOT]
    angles = np.concatenate([history.x[0], later])[::ROWS_A_DOT]
    figure = new_figure(8, 2.8)
    inner, outer = figure.subplots(2, sharex=True)
    for k, ax in enumerate((inner, outer)):
        ax.axvspan(t[0], ahead[0], color="0.92", linewidth=0, label="end of the training data")
        ax.plot(t, angles[:, k] - np.pi, "o", color=GREY, markersize=2.6, label="measured")
        ax.plot(ahead, forecast[:, k] - np.pi, color=BLUE, linewidth=1.2, label="forecast")
        ax.set_xlim(t[0], ahead[-1])
    finish(inner, ylabel="inner arm (rad)")
    finish(outer, xlabel="time (s)", ylabel="outer arm (rad)", legend_columns=0)
    figure.align_ylabels()
    return figure


if __name__ == "__main__":
    folder, output = map(Path, sys.argv[1:])
    training, test = (sanode.read(folder / f"double_pendulum_{p}.csv") for p in ("train", "test"))
    sanode.plots.save_figure(picture(sanode.fit(training), training, test), output, dpi=170)
