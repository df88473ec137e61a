"""The parts of the data that candidates are trained on, each with what it holds out."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np

from sanode import checks
from sanode.checks import Array
from sanode.data.progression import filled
from sanode.data.trajectories import Trajectories
from sanode.errors import InputError
from sanode.fitting.frame import Frame, Run, centre_and_scale
from sanode.fitting.training_data import TrainingData
from sanode.network.drive import MANNERS, Timing
from sanode.search.exam import Exam
from sanode.strategies.holdout import Split
from sanode.strategies.survey import Surveyed

Item = TypeVar("Item")

# In the data's unit of time. Before a run, its inputs stay at their first values.
LONGEST_DEAD_TIME = 20.0
# The search works on about so many rows of a driven system, which shows little of itself in each.
# Of a free one it takes so many values, or a tenth as many rows if that is more.
_DRIVEN_ROWS, _FREE_VALUES = 8000, 6000
# Thinning keeps samples that are this far apart, in standard deviations or units of time.
_WIDEST_SPACING = 0.25
_PARTS, _LONGEST_GAP = 8, 60.0
# With fewer rows, one held-out stretch is too noisy a guide, and these shares are held out too.
_SCANT_DRIVEN_ROWS, _SCANT_FREE_ROWS = 2000, 400
_OTHER_STRETCHES = ((0.1, 0.4), (0.45, 0.75))
_HISTORY_ROWS = 300
# In standard deviations: less noise than any instrument has.
_SOLVED = 1e-6


class _Piece(NamedTuple):
    """Samples of a run, with all of its inputs. Those before row `first` are mere history."""

    t: Array
    x: Array
    signal: Run
    run: int
    first: int = 0

    def rows(self, start: int, stop: int | None) -> "_Piece":
        own = slice(start, stop)
        return self._replace(t=self.t[own], x=self.x[own], first=max(self.first - start, 0))

    def thinned(self, stride: int) -> "_Piece":
        if len(self.t) <= 2 * stride:
            return self
        return self._replace(t=self.t[::stride], x=self.x[::stride], first=-(-self.first // stride))


@dataclass(frozen=True, eq=False)
class Fold:
    training: TrainingData
    exam: Exam


class Portions:
    """Cuts the data into folds, and into the set that the winner is finished on."""

    def __init__(self, data: Surveyed, split: Split | None) -> None:
        self.data, self.split, own = data, split, data.frame
        centre, scale = centre_and_scale(np.concatenate([u for _, u in data.signals]))
        # Where the steps span many decades, the fastest motion is no measure of the rest.
        step = np.median(np.concatenate([np.diff(t) for t in data.t])) * data.spans_many_scales
        if data.known.doses:
            # The field reads a dose as a rate, which is 0 nearly always.
            interval = np.median(np.concatenate([np.diff(t) for t, _ in data.measured]))
            centre, scale = 0 * centre, scale / interval
        self.frame = Frame(
            np.append(own.centre, centre), np.append(own.scale, scale), max(own.unit, step)
        )
        self.is_driven = any(np.ptp(u, axis=0).any() for _, u in data.signals)
        self.rows = _DRIVEN_ROWS if self.is_driven else _FREE_VALUES // min(data.dim, 10)

    def folds(self) -> list[Fold]:
        """The first is the `split`. Scant data get more, which is blocked cross-validation."""
        data, split, pieces = self.data, self.split, _pieces(self.data)
        if split is None:
            return [self._fold(pieces, [], self.rows)]
        training = [piece.rows(0, kept) for piece, kept in zip(pieces, split.kept, strict=True)]
        source = _pieces(split.source)
        held = [
            source[run]._replace(first=0 if last is None else last + 1) for run, last in split.held
        ]
        folds, edges = (
            [self._fold(training, held, self.rows)],
            np.cumsum([0, *(len(p.t) for p in pieces)]),
        )
        noisy = (data.noise / data.frame.scale).max() > _SOLVED
        scant = edges[-1] < (_SCANT_DRIVEN_ROWS if self.is_driven else _SCANT_FREE_ROWS * noisy)
        # Over many scales of time, each stretch shows other dynamics.
        scant &= not data.spans_many_scales
        for shares in _OTHER_STRETCHES if scant and split.source is data else ():
            training, held = [], []
            for piece, first in zip(pieces, edges, strict=False):
                a, b = np.clip(np.multiply(shares, edges[-1]).astype(int) - first, 0, len(piece.t))
                training += [piece.rows(0, a), piece.rows(b, None)] if b > a else [piece]
                held += [piece._replace(first=a).rows(0, b)] * int(b > a + 1)
            folds.append(self._fold(training, held, self.rows))
        return folds

    def whole(self, rows: int) -> Fold:
        """About so many rows of all the data, and nothing held out."""
        return self._fold(_pieces(self.data), [], rows)

    def timing(self, between: object, dead_time: object) -> Timing:
        """What the user says of the inputs, checked, and the usual for the rest."""
        count, unit = len(self.data.input_names), self.data.frame.unit
        if not count and (between is not None or dead_time is not None):
            raise InputError(
                "between and dead_time describe inputs, and these data have none. Leave them out, "
                "or name the input columns with inputs (--inputs)."
            )
        # A parameter is the same either way, and a caller's values of it are more likely a ramp.
        usual = "hold" if self.is_driven else "linear"
        between = usual if between is None else checks.one_of("between", between, (*MANNERS,))
        lates = checks.finite_array("dead_time", 0.0 if dead_time is None else dead_time)
        longest = LONGEST_DEAD_TIME * unit
        if lates.shape not in ((), (1,), (count,)) or not np.all((lates >= 0) & (lates <= longest)):
            raise InputError(
                f"dead_time must be one time from 0 to {longest:.3g}, or one for each input. For "
                "a longer one, shift that input's column yourself."
            )
        return Timing(between, tuple((lates * np.ones(count)).tolist()))

    def _fold(self, training: list[_Piece], held: list[_Piece], rows: int) -> Fold:
        training = [piece for piece in training if len(piece.t) > 1]
        # An innovations model's gain holds at one spacing only.
        stride = self._stride(self.rows if self.is_driven else rows)
        own = _selected([piece.thinned(stride) for piece in training], rows, self.frame.unit)
        examined = _shortened([piece.thinned(stride) for piece in held], self.rows // 2)
        if not (self.is_driven and examined):
            # What is held out may be an easy part, such as the end of a decay.
            examined += _shortened(own, self.rows)
        firsts = np.array([piece.first for piece in examined])
        return Fold(self._packed(own), Exam(self._packed(examined), firsts))

    def _stride(self, rows: int) -> int:
        """As much thinning as the size asks for and the curves allow."""
        data, stride = self.data, 1
        excess = sum(len(t) for t, _ in data.measured) // rows
        runs = [(t, filled(t, x) / data.frame.scale) for t, x in _some(data.measured, 20)] * (
            excess > 1
        )
        noise = 3 * np.linalg.norm(data.noise / data.frame.scale)
        while (longer := min(2 * stride, excess)) > stride:
            moves = [np.abs(np.diff(x[::longer], axis=0)).max(axis=1) / 3 - noise for _, x in runs]
            steps = [np.diff(t[::longer]) / self.frame.unit for t, _ in runs]
            spacings = np.maximum(np.concatenate(moves), np.concatenate(steps))
            if len(spacings) < 8 * len(runs) or np.quantile(spacings, 0.99) > _WIDEST_SPACING:
                break
            stride = longer
        return stride

    def _packed(self, pieces: list[_Piece]) -> TrainingData:
        signals = []
        for piece in pieces:
            times, u = piece.signal
            a, b = np.searchsorted(
                times, piece.t[[0, -1]] - [LONGEST_DEAD_TIME * self.frame.unit, 0]
            )
            rows = slice(max(a - 1, 0), b + 1) if u.shape[1] else slice(1)
            signals.append((times[rows], u[rows]))
        runs, noise = (
            [(piece.t, piece.x) for piece in pieces],
            self.data.noise / self.data.frame.scale,
        )
        sources = tuple(piece.run for piece in pieces)
        return TrainingData(runs, signals, self.frame, noise, sources, self.data.known)


def _pieces(data: Trajectories) -> list[_Piece]:
    return [_Piece(*data.measured[run], data.signals[run], run) for run in range(len(data))]


def _selected(pieces: list[_Piece], rows: int, unit: float) -> list[_Piece]:
    """About so many rows, in parts from all over the data. None spans a long gap."""
    total, parts = sum(len(piece.t) for piece in pieces), []
    for piece in pieces:
        steps, count = np.diff(piece.t), len(piece.t)
        gaps = np.flatnonzero(steps > np.maximum(_LONGEST_GAP * unit, 10 * np.roll(steps, 1))) + 1
        even = np.linspace(0, count, count * _PARTS // rows * (total > 1.5 * rows) + 1).astype(int)
        edges = np.unique([0, *gaps, *even, count])
        parts += [piece.rows(a, b) for a, b in pairwise(edges) if b > a + 1]
    return (
        _some(parts, max(round(len(parts) * rows / total), 2))
        if total > 1.5 * rows
        else parts or pieces
    )


def _shortened(pieces: list[_Piece], rows: int) -> list[_Piece]:
    """A few of them, with no more history than a filter needs, and about so many rows after it."""
    pieces = _some(pieces, 2 * _PARTS)
    share = rows / max(sum(len(piece.t) - piece.first for piece in pieces), 1)
    counts = [max(int((len(piece.t) - piece.first) * share), _HISTORY_ROWS) for piece in pieces]
    found = [
        p.rows(max(p.first - _HISTORY_ROWS, 0), p.first + n)
        for p, n in zip(pieces, counts, strict=True)
    ]
    return [piece for piece in found if len(piece.t) > 1]


def _some(items: Sequence[Item], count: int) -> list[Item]:
    return [
        items[i] for i in np.linspace(0, len(items) - 1, min(count, len(items))).round().astype(int)
    ]
