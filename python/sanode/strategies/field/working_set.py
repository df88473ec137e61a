"""The samples that a field is trained on: in the frame, and no more than it can make use of."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import uniform_filter1d

from sanode.data.progression import filled
from sanode.fitting.frame import Run
from sanode.fitting.segments import thin

# Durations are in the frame's unit of time, in which a cycle takes about 2π.
_WIDEST_SPACING = 0.25
_SHORTEST_PART = 64.0
_FEWEST_PARTS = 6
_LONGEST_GAP = 60.0


def working_set(runs: Sequence[Run], budget: int) -> list[Run]:
    """About `budget` values: dense runs thinned, then parts of long ones. None spans a long gap."""
    runs = thinned_to(runs, budget)
    total = sum(x.size for _, x in runs)
    parts = []
    for t, x in runs:
        steps = np.diff(t)
        cuts = np.flatnonzero(steps > _LONGEST_GAP) + 1
        if total > 1.5 * budget:
            rows = max(budget // (_FEWEST_PARTS * x.shape[1]), 2)
            rows = max(rows, min(math.ceil(_SHORTEST_PART / np.median(steps)), 2 * rows))
            cuts = np.union1d(cuts, np.linspace(0, len(t), len(t) // rows + 1)[1:-1].astype(int))
        parts += [
            p for p in zip(np.split(t, cuts), np.split(x, cuts), strict=True) if len(p[0]) > 1
        ]
    if total > 1.5 * budget:
        count = max(round(len(parts) * budget / total), 2)
        parts = [parts[i] for i in np.unique(np.linspace(0, len(parts) - 1, count).astype(int))]
    return parts or list(runs)


def thinned_to(runs: Sequence[Run], budget: int) -> list[Run]:
    """The runs with fewer samples along them, as far as `budget` asks and their curves allow."""
    excess = sum(np.count_nonzero(~np.isnan(x)) for _, x in runs) / budget
    if excess <= 1.2:
        return list(runs)
    spacing = excess * float(np.median(np.concatenate([np.diff(t) for t, _ in runs])))
    kept = []
    for t, x in runs:
        # Noise is no motion.
        smooth = uniform_filter1d(filled(t, x), min(math.ceil(excess), len(t)), axis=0)
        if spacing > excess * _WIDEST_SPACING / 2:
            smooth = filled(t, x)
        rows = np.searchsorted(t, thin([(t, smooth)], min(spacing, _WIDEST_SPACING))[0][0])
        kept.append((t[rows], x[rows]))
    return kept
