"""`read`: a table of samples as `Trajectories`."""

from collections.abc import Sequence

import numpy as np

from sanode.data.trajectories import Trajectories
from sanode.files import PathLike


def read(
    path: PathLike,
    time: int | None = None,
    columns: Sequence[int] | None = None,
    run: None = None,
    dt: float | None = None,
) -> Trajectories:
    """Read a table of numbers split by commas or spaces; time is column 0 unless `dt` is given."""
    with open(path, encoding="utf-8") as file:
        lines = [line.replace(",", " ") for line in file if line.lstrip()[:1] in "+-.0123456789"]
    cells = np.loadtxt(lines, ndmin=2)
    clock = None if dt else time or 0
    chosen = list(columns or (j for j in range(cells.shape[1]) if j != clock))
    t = np.arange(len(cells)) * dt if dt else cells[:, clock]
    return Trajectories(t, cells[:, chosen], [f"x{j}" for j in chosen])
