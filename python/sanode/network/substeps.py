"""The times at which a fixed-step method steps between samples."""

import numpy as np

from sanode.checks import Array
from sanode.network.kernels.runge_kutta import Indices

MOST_SUBSTEPS = 400


def subdivided(
    segments: list[Array], longest_step: float, most: int = MOST_SUBSTEPS
) -> tuple[Array, Indices, Indices]:
    """The segments' times end to end with `most` steps between, their offsets, and their nodes."""
    t = np.concatenate(segments)
    ends = np.cumsum([len(times) for times in segments])
    intervals = np.diff(t, append=t[-1])
    intervals[ends - 1] = 0
    steps = np.clip(np.ceil(intervals / longest_step - 1e-9), 1, most).astype(np.int64)
    nodes = np.cumsum(steps) - steps
    within = np.arange(steps.sum()) - np.repeat(nodes, steps)
    times = np.repeat(t, steps) + within * np.repeat(intervals / steps, steps)
    return times, np.concatenate([[0], nodes[ends - 1] + 1]), nodes
