"""What a model remembers of its data."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sanode.checks import Array
from sanode.data.conversion import Origin
from sanode.data.trajectories import Trajectories

_MOST_ROWS = 2000


def thinned(rows: Array) -> Array:
    """At most `_MOST_ROWS` rows, evenly chosen, the first and the last among them."""
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), _MOST_ROWS)).round().astype(int)]


@dataclass(frozen=True, eq=False)
class Record:
    """Samples of the longest run, the box that holds all the runs, and what time counts from."""

    SAVED: ClassVar = ("t", "x", "lower", "upper")

    t: Array
    x: Array
    lower: Array
    upper: Array
    origin: Origin | None = None

    @classmethod
    def of(cls, data: Trajectories) -> "Record":
        longest = int(np.argmax([t[-1] - t[0] for t in data.t]))
        lower = np.min([x.min(axis=0) for x in data.x], axis=0)
        upper = np.max([x.max(axis=0) for x in data.x], axis=0)
        return cls(thinned(data.t[longest]), thinned(data.x[longest]), lower, upper, data.origin)
