"""The samples that a field is trained on, and the nodes at which it steps between them."""

from dataclasses import dataclass, fields
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from sanode.checks import Array
from sanode.data.progression import filled
from sanode.fields.steppers import Grid
from sanode.fitting.frame import Frame, Run
from sanode.fitting.knowledge import NOTHING, Knowledge
from sanode.fitting.segments import Block
from sanode.network.drive import Drive, Timing
from sanode.network.kernels.runge_kutta import Indices

# Samples count as evenly spaced if most steps are this near to the usual one.
_EVEN = 0.02
_TRACKS_KEPT = 8


@dataclass(frozen=True, eq=False)
class TrainingData:
    """Runs in the user's units, with NaN where nothing was measured, and each one's inputs.

    The `frame` has a centre and a scale for each column and then each input, and the time in which
    the columns move by about their scale. `noise` is each column's, over its scale.
    """

    runs: list[Run]
    signals: list[Run]
    frame: Frame
    noise: Array
    sources: tuple[int, ...] = ()
    """The run of the user's that each one is a part of."""
    known: Knowledge = NOTHING

    def __getstate__(self) -> dict[str, Any]:
        return {entry.name: getattr(self, entry.name) for entry in fields(self)}

    @property
    def columns(self) -> int:
        return len(self.noise)

    @property
    def inputs(self) -> int:
        return len(self.frame.scale) - self.columns

    @property
    def scale(self) -> Array:
        return self.frame.scale[: self.columns]

    @property
    def unit(self) -> float:
        return self.frame.unit

    @cached_property
    def t(self) -> Array:
        return np.concatenate([t for t, _ in self.runs])

    @cached_property
    def x(self) -> Array:
        return np.concatenate([x for _, x in self.runs])

    @cached_property
    def whole(self) -> Array:
        """The samples, with what is missing interpolated."""
        return np.concatenate([filled(t, x) for t, x in self.runs])

    @cached_property
    def edges(self) -> Indices:
        """Run r has the rows from edges[r] up to edges[r + 1]."""
        return np.cumsum([0, *(len(t) for t, _ in self.runs)])

    @cached_property
    def steps(self) -> Array:
        """From each row to the next of its run, or 0."""
        return np.concatenate([np.diff(t, append=t[-1]) for t, _ in self.runs])

    @cached_property
    def size(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.x)))

    @cached_property
    def interval(self) -> float:
        return float(np.median(self.steps[self.steps > 0]))

    @cached_property
    def is_even(self) -> bool:
        return bool(np.mean(np.abs(self.steps[self.steps > 0] / self.interval - 1) < _EVEN) > 0.9)

    @cached_property
    def span(self) -> float:
        return float(max(t[-1] - t[0] for t, _ in self.runs))

    @cached_property
    def is_driven(self) -> bool:
        """Whether an input changes within a run. If none does, they are parameters."""
        return any(np.ptp(u, axis=0).any() for _, u in self.signals)

    @cached_property
    def is_stepwise(self) -> bool:
        """Whether the inputs often stay as they are from one sample to the next."""
        return (
            self.is_driven
            and np.mean(np.vstack([np.diff(u, axis=0) for _, u in self.signals]) == 0) > 0.25
        )

    def by_run(self, rows: Array) -> list[Array]:
        return np.split(rows, self.edges[1:-1])

    def drives(self, timing: Timing) -> list[Drive | None]:
        return [Drive(t, u, timing) if self.inputs else None for t, u in self.signals]

    def acting(self, timing: Timing) -> Array:
        """The inputs that act at each row."""
        return self.track("autonomous", timing, np.ones(len(self.t), np.int64)).inputs

    def rates(self, timing: Timing) -> Array:
        """As `acting`, but with each dose spread over a usual step, which shows its size."""
        if not timing.is_impulsive:
            return self.acting(timing)
        pairs = zip(self.runs, self.drives(timing), strict=True)
        return np.vstack([drive.means(t, self.interval) for (t, _), drive in pairs if drive])

    def track(self, encoding: str, timing: Timing, counts: Indices) -> "Track":
        kept, key = vars(self).setdefault("_tracks", {}), (encoding, timing, counts.tobytes())
        if (track := kept.get(key)) is None:
            if len(kept) >= _TRACKS_KEPT:
                kept.clear()
            track = kept[key] = Track(self, encoding, timing, counts)
        return track

    def cut(self, length: float, fewest: int = 1) -> tuple[Indices, Indices]:
        """The first and last rows of segments of about this `length`, or `fewest` intervals."""
        found = []
        for (t, _), first in zip(self.runs, self.edges, strict=False):
            parts = int(np.clip(np.round((t[-1] - t[0]) / length), 1, 4 * len(t)))
            rows = np.searchsorted(t, np.linspace(t[0], t[-1], parts + 1)[1:-1])
            rows = rows[(rows >= fewest) & (rows < len(t) - fewest)]
            if len(rows) > 1 and np.diff(rows).min() < fewest:
                rows = np.unique(rows // fewest) * fewest
            found.append(first + np.unique([0, *rows, len(t) - 1]))
        return np.concatenate([rows[:-1] for rows in found]), np.concatenate(
            [rows[1:] for rows in found]
        )


class Track:
    """All runs' nodes end to end: counts[r] steps follow row r, and more at the inputs' corners."""

    def __init__(self, data: TrainingData, encoding: str, timing: Timing, counts: Indices) -> None:
        grids, nodes, inputs, first = [], [], [], 0
        runs = zip(data.runs, data.drives(timing), pairwise(data.edges), strict=True)
        for (t, _), drive, (a, b) in runs:
            marks = t if drive is None else np.union1d(t, drive.corners_between(t))
            own = np.searchsorted(t, marks, side="right") - 1
            lengths = np.diff(marks, append=marks[-1])
            shares = lengths / np.maximum(data.steps[a:b][own], 1e-300)
            steps = np.maximum(np.ceil(counts[a:b][own] * shares - 1e-6), 1).astype(np.int64)
            firsts = np.cumsum(steps) - steps
            within = np.arange(steps.sum()) - np.repeat(firsts, steps)
            times = np.repeat(marks, steps) + within * np.repeat(lengths / steps, steps)
            grids.append(Grid.along(times, encoding, drive))
            nodes.append(first + firsts[np.searchsorted(marks, t)])
            inputs.append(np.empty((len(t), 0)) if drive is None else drive.at(t))
            first += len(times)
        offsets = np.cumsum([0, *(len(grid.times) for grid in grids)])
        times, lines = (
            np.concatenate([getattr(g, name) for g in grids]) for name in ("times", "lines")
        )
        self.grid, self.nodes = Grid(times, lines, offsets), np.concatenate(nodes)
        self.inputs = np.concatenate(inputs)

    def block(
        self, firsts: Indices, lasts: Indices, samples: Array, states: Array
    ) -> tuple[Block, Indices]:
        """The segments between these rows, started from the `states`, and their samples' rows."""
        rows, edges = _ranges(firsts, lasts)
        nodes, offsets = _ranges(self.nodes[firsts], self.nodes[lasts])
        places = self.nodes[rows] + np.repeat(offsets[:-1] - self.nodes[firsts], np.diff(edges))
        grid = Grid(self.grid.times[nodes], self.grid.lines[nodes], offsets)
        linked = np.append(lasts[:-1] == firsts[1:], False)
        given = samples[rows], places, edges[:-1], linked, states[firsts]
        return Block(grid.times, offsets, *given, inputs=self.inputs[rows], grid=grid), rows


def _ranges(firsts: Indices, lasts: Indices) -> tuple[Indices, Indices]:
    """Every index from each first to its last, and where each range begins among them."""
    edges = np.append(0, np.cumsum(lasts - firsts + 1))
    return np.arange(edges[-1]) + np.repeat(firsts - edges[:-1], np.diff(edges)), edges
