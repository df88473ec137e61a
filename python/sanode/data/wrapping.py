"""Finding angles that were wrapped into one turn."""

import math

import numpy as np

from sanode.checks import Array
from sanode.data.trajectories import Trajectories

TURNS = {"2π": 2 * math.pi, "360": 360.0}
# In turns: noise takes a wrapped angle a little past its ends.
WRAPPED_EXTENT = 1.2


def wrapped_columns(data: Trajectories) -> list[tuple[str, str, int]]:
    """Each column that jumps by a whole turn, with the turn's name and the number of jumps."""
    found = []
    for j, name in enumerate(data.names):
        runs = [x[~np.isnan(x[:, j]), j] for _, x in data.measured]
        extent = np.ptp(np.concatenate(runs))
        for label, turn in TURNS.items():
            if 0.7 * turn < extent < WRAPPED_EXTENT * turn:
                jumps, others = np.sum([_jumps(run, turn) for run in runs], axis=0)
                if jumps > others:
                    found.append((name, label, int(jumps)))
    return found


def _jumps(values: Array, turn: float) -> tuple[int, int]:
    """Of the steps over half a turn: those that unwrapping makes like their neighbours, and others.

    The others are what noise and square waves make.
    """
    steps = np.diff(values)
    unwrapped = np.abs(steps - turn * np.round(steps / turn))
    beside = np.pad(unwrapped, 1)
    usual = np.maximum(beside[:-2], beside[2:]) + np.median(beside)
    large = np.abs(steps) > turn / 2
    smooth = unwrapped <= np.minimum(2 * usual, turn / 4)
    smooth &= usual > 0
    return int(np.sum(large & smooth)), int(np.sum(large & ~smooth))
