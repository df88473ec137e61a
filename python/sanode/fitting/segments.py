"""Cutting runs into shooting segments, and choosing among them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sanode.checks import Array
from sanode.fields.steppers import Grid
from sanode.fitting.frame import Run
from sanode.network.kernels.runge_kutta import Indices
from sanode.network.substeps import subdivided


@dataclass(frozen=True, eq=False)
class Block:
    """Segments end to end, as `Rollout` takes them, and the samples that they should meet."""

    times: Array
    offsets: Indices
    samples: Array
    """Each segment's samples, its first included. Neighbours both list the one they share."""
    nodes: Indices
    """The node of each sample."""
    firsts: Indices
    """The row in `samples` at which each segment starts."""
    linked: NDArray[np.bool_]
    """Whether each segment ends where the next one in the block starts."""
    starts: Array | None = None
    """Where the search for free starts begins, if not at the first samples."""
    inputs: Array | None = None
    """The inputs at each sample."""
    grid: Grid | None = None
    """The nodes with a field's other arguments at them, if it has inputs."""


def cut(runs: list[Run], duration: float, longest_gap: float) -> list[Run]:
    """Segments of about `duration`, or one interval if that is longer. None spans a long gap."""
    segments = []
    for t, x in runs:
        gaps = np.flatnonzero(np.diff(t) > longest_gap) + 1
        for times, states in zip(np.split(t, gaps), np.split(x, gaps), strict=True):
            parts = int(np.clip(np.round((times[-1] - times[0]) / duration), 1, 4 * len(times)))
            marks = np.linspace(times[0], times[-1], parts + 1)[1:-1]
            edges = np.unique([0, *np.searchsorted(times, marks), len(times) - 1])
            segments += [(times[a : b + 1], states[a : b + 1]) for a, b in pairwise(edges)]
    return segments


def thin(runs: list[Run], spacing: float) -> list[Run]:
    """The runs with samples about `spacing` apart along their paths, where they were closer."""
    thinned = []
    for t, x in runs:
        moves = np.maximum(np.sqrt(np.mean(np.diff(x, axis=0) ** 2, axis=1)), np.diff(t) / 2)
        marks = np.floor(np.concatenate([[0], np.cumsum(moves)]) / spacing)
        kept = np.concatenate([[True], np.diff(marks) > 0])
        kept[-1] = True
        thinned.append((t[kept], x[kept]))
    return thinned


def select(
    segments: list[Run], budget: float, duration: float, misses: Callable[[list[Run]], Array]
) -> list[Run]:
    """Runs of about `budget` residuals: half spread evenly, half where the `misses` are largest."""
    share = budget / sum(x[1:].size for _, x in segments)
    if share <= 0.7:
        # Neighbours stay together, so that continuity still links them.
        size = max(1, min(int(4 * math.pi / duration), int(share * len(segments) / 16)))
        firsts = np.arange(0, len(segments), size)
        count = math.ceil(share * len(firsts))
        even = np.linspace(0, len(firsts) - 1, count // 2 + 1).astype(int)
        by_group = np.maximum.reduceat(misses(segments), firsts)
        by_group[even] = 0
        chosen = np.union1d(even, np.argsort(-by_group, kind="stable")[: count // 2])
        segments = [segment for k in firsts[chosen] for segment in segments[k : k + size]]
    ends = np.flatnonzero(~_links(segments)) + 1
    return [_joined(segments[a:b]) for a, b in pairwise([0, *ends])]


def _joined(segments: list[Run]) -> Run:
    t, x = zip(segments[0], *((t[1:], x[1:]) for t, x in segments[1:]), strict=True)
    return np.concatenate(t), np.concatenate(x)


def one_block(segments: list[Run], longest_step: float) -> Block:
    times, offsets, nodes = subdivided([t for t, _ in segments], longest_step)
    firsts = np.searchsorted(nodes, offsets[:-1])
    samples = np.concatenate([x for _, x in segments])
    return Block(times, offsets, samples, nodes, firsts, _links(segments))


def _links(segments: list[Run]) -> NDArray[np.bool_]:
    joined = np.array([t[-1] == next_t[0] for (t, _), (next_t, _) in pairwise(segments)], bool)
    lasts, firsts = (np.array([x[end] for _, x in segments]) for end in (-1, 0))
    return np.append(joined & (lasts[:-1] == firsts[1:]).all(axis=1), False)
