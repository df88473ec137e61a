"""Outliers in data with inputs, where a spike may be a real pulse or the response to one.

This is intervention analysis on the residuals of a linear ARX model, which is fitted to the rows
that no suspect touches. A spike of an input is false if the outputs should have responded to it,
and did not. One of an output is real if the inputs account for it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from sanode.checks import Array
from sanode.data.outliers.stretches import MOST_SHARE, Mask, beyond_fences, spans
from sanode.data.outliers.values import wild_cells
from sanode.data.progression import filled

# In rows: the orders of the ARX model, and how long after a pulse a response is looked for.
_OUTPUT_LAGS, _INPUT_LAGS, _RESPONSE_ROWS = 6, 24, 100
_ROWS_A_COEFFICIENT, _MOST_ROWS_FITTED, _RIDGE = 4, 20_000, 1e-3
# A slow response shows only in means of the residuals, over so many rows.
_AVERAGED = (1, 4, 16)
# A residual stands out at this many times the largest among the clear rows. A mere hint of a
# response keeps a pulse, since to lose a real one is the worse mistake.
_STANDS_OUT, _HINT = 2.0, 1.5
# A step of this many usual ones is a gap, across which the ARX model does not hold.
_GAP = 3.0
# A spike is this many times the usual change from one row to the next.
_BEYOND_CHANGES = 6.0

# The times of a run, and its values.
Samples = tuple[Array, Array]


def driven_outliers(
    measured: Sequence[Samples], signals: Sequence[Samples], noise: Array
) -> tuple[list[Mask], list[Mask]]:
    """For each run, which measured values are outliers, and which values of the inputs."""
    wild = np.concatenate([wild_cells(t, x, noise) for t, x in measured])
    count = signals[0][1].shape[1]
    false = np.zeros((sum(len(t) for t, _ in signals), count), dtype=bool)
    if count:
        far = np.concatenate([beyond_fences(u) for _, u in signals])
        rough = np.concatenate([_spikes(u) for _, u in signals])
        if wild.any() or far.any() or rough.any():
            wild, false = _Runs(measured, signals).judged(wild, far, rough & ~far)
    return _split(wild, measured), _split(false, signals)


def _spikes(u: Array) -> Mask:
    """A Hampel filter, for spikes within an input's range. Many of them are the signal's own."""
    apart = np.abs(u - scipy.ndimage.median_filter(u, (7, 1), mode="nearest"))
    usual = scipy.ndimage.median_filter(np.abs(np.diff(u, axis=0, prepend=u[:1])), (15, 1))
    found = apart > np.maximum(_BEYOND_CHANGES * usual, u.std(axis=0) / 2)
    return found & (found.mean(axis=0) <= MOST_SHARE)


def _split(rows: np.ndarray, runs: Sequence[Samples]) -> list[np.ndarray]:
    return np.split(rows, np.cumsum([len(t) for t, _ in runs])[:-1])


def _without(values: Array, cells: Mask, runs: Sequence[Samples]) -> Array:
    parts = _split(np.where(cells, np.nan, values), runs)
    return np.concatenate([filled(t, part) for (t, _), part in zip(runs, parts, strict=True)])


def _lasting(mask: np.ndarray, rows: int) -> Mask:
    """True from each row that has a True on, for so many more rows."""
    marked = mask.reshape(len(mask), -1).any(axis=1)
    return np.convolve(marked, np.ones(rows + 1))[: len(mask)] > 0


@dataclass(frozen=True, eq=False)
class _Arx:
    """Residual j is a[j] * x[:, j] + Σ b[j, m] * u[:, m] + c[j], with * a convolution."""

    a: Array
    b: Array
    c: Array

    @classmethod
    def fitted(cls, x: Array, u: Array, rows: np.ndarray, own: int, lags: int) -> "_Arx":
        rows = rows[:: -(-len(rows) // _MOST_ROWS_FITTED), None]
        inputs = u[rows - np.arange(lags + 1)].transpose(0, 2, 1).reshape(len(rows), -1)
        found = []
        for column in x.T:
            table = np.hstack([column[rows - np.arange(own + 1)], inputs])
            centre = table.mean(axis=0)
            scale = np.where(np.ptp(table, axis=0) > 0, table.std(axis=0), np.inf)
            scaled = (table - centre) / scale
            products = scaled[:, 1:].T @ scaled / len(rows)
            # Smooth inputs leave the response to a pulse open, and the least is then assumed.
            ridge = np.diag(np.where(np.arange(len(products)) < own, _RIDGE**2, _RIDGE))
            weights = np.linalg.solve(products[:, 1:] + ridge, products[:, 0])
            weights = np.r_[1, -weights * table[:, 0].std() / scale[1:]]
            found.append(np.r_[weights, -weights @ centre])
        a, b, c = np.split(np.array(found), [own + 1, -1], axis=1)
        return cls(a, b.reshape(len(a), u.shape[1], -1), c[:, 0])

    def residuals(self, x: Array, u: Array) -> Array:
        own = [np.convolve(column, a)[: len(x)] for column, a in zip(x.T, self.a, strict=True)]
        return np.transpose(own) + self.response(u) + self.c

    def response(self, u: Array) -> Array:
        return np.transpose([np.sum([*map(np.convolve, u.T, b)], axis=0)[: len(u)] for b in self.b])


class _Runs:
    """All runs end to end. Each row of the inputs belongs to the next measured row."""

    def __init__(self, measured: Sequence[Samples], signals: Sequence[Samples]) -> None:
        self.measured, self.signals = measured, signals
        self.x = np.concatenate([filled(t, x) for t, x in measured])
        self.u = np.concatenate([u for _, u in signals])
        firsts = np.cumsum([0, *(len(t) for t, _ in measured)])
        pairs = zip(firsts, measured, signals, strict=False)
        self.rows = np.concatenate(
            [at + np.minimum(t.searchsorted(own), len(t) - 1) for at, (t, _), (own, _) in pairs]
        )
        self.counts = np.bincount(self.rows)
        steps = np.concatenate([np.diff(t, prepend=-np.inf) for t, _ in measured])
        self.breaks = steps > _GAP * np.median(steps)

    def judged(self, wild: Mask, far: Mask, rough: Mask) -> tuple[Mask, Mask]:
        """Which of the suspects among the outputs and among the inputs are outliers."""
        pulses = self._on_rows(far | rough)
        answers = _lasting(self._on_rows(far), _OUTPUT_LAGS) | _lasting(pulses, 1)
        at_once, shared = np.zeros((2, *wild.shape), dtype=bool)
        for j, column in enumerate(wild.T):
            for start, stop in spans(column):
                at_once[start:stop, j] = answers[start]
        # A logger that fails writes one value in every column.
        for row, m in np.argwhere((far | rough) & _lasting(wild, 0)[self.rows, None]):
            shared[self.rows[row]] |= self.x[self.rows[row]] == self.u[row, m]
        wild = wild & (shared | ~at_once)

        false, size = np.zeros_like(far), len(self.x) // len(self.measured)
        lags = min(_INPUT_LAGS, len(self.x) // (4 * _ROWS_A_COEFFICIENT * far.shape[1]), size // 8)
        own = min(_OUTPUT_LAGS, lags)
        valid = ~_lasting(self.breaks, lags)
        clear = valid & ~_lasting(pulses, _RESPONSE_ROWS) & ~_lasting(wild, own)
        if clear.mean() < 0.4:
            clear = valid & ~_lasting(pulses, lags) & ~_lasting(wild, own)
        if not lags or clear.sum() < 2 * (own + (lags + 1) * far.shape[1]):
            return wild & ~at_once, false

        arx = _Arx.fitted(self.x, self._on_rows(self.u), np.flatnonzero(clear), own, lags)
        wild = wild & ~self._accounted_for(arx, wild, valid)
        x = _without(self.x, wild, self.measured)
        # An interpolated output is no evidence.
        valid &= ~_lasting(wild, own)
        for suspects in (far, rough):
            suspects = suspects & ~self._echoed(suspects, wild & ~shared)
            false |= self._unanswered(arx, x, suspects, false, valid, clear)
        lost = _lasting(wild & shared, 0)[self.rows, None] & (far | rough)
        return wild, false | lost

    def _on_rows(self, u: np.ndarray) -> Array:
        return np.transpose([np.bincount(self.rows, column) / self.counts for column in u.T])

    def _accounted_for(self, arx: _Arx, wild: Mask, valid: Mask) -> Mask:
        """The stretches for which the inputs lead one to expect at least half of the jump."""
        residuals, found = arx.residuals(self.x, self._on_rows(self.u)), np.zeros_like(wild)
        for j, column in enumerate(wild.T):
            for start, stop in spans(column):
                rows = start + np.flatnonzero(valid[start : stop + 1])
                jump = np.abs(self.x[rows, j] - self.x[rows - 1, j]).max(initial=0)
                found[start:stop, j] = np.abs(residuals[rows, j]).max(initial=0) < jump / 2
        return found

    def _echoed(self, suspects: Mask, wild: Mask) -> Mask:
        """Pulses that come again in an output, as they would after a long dead time."""
        echoes, found = spans(_lasting(wild, 0)), np.zeros_like(suspects)
        for start, stop in spans(_lasting(suspects, 0)):
            late = echoes - [self.rows[start], self.rows[stop - 1] + 1]
            alike = (np.ptp(late, axis=1) <= 1) & (late[:, 0] > 0) & (late[:, 0] <= _RESPONSE_ROWS)
            found[start:stop] = alike.any()
        return found

    def _unanswered(
        self, arx: _Arx, x: Array, suspects: Mask, false: Mask, valid: Mask, clear: Mask
    ) -> Mask:
        found = np.zeros_like(suspects)
        if not suspects.any():
            return found
        u = _without(self.u, suspects | false, self.signals)
        residuals = arx.residuals(x, self._on_rows(u)) * valid[:, None]
        limits = _STANDS_OUT * _peaks(residuals * clear[:, None]) + 1e-6 * np.ptp(x, axis=0)
        for m, column in enumerate(suspects.T):
            kinks = np.abs(np.diff(u[:, m], 2))
            usual_kink, largest_kink = np.median(kinks), kinks.max()
            for start, stop in spans(column):
                rows = self.rows[start:stop]
                window = slice(rows[0], rows[-1] + 1 + _RESPONSE_ROWS)
                excess = self.u[start:stop, m] - u[start:stop, m]
                pulse = np.zeros((len(x[window]), u.shape[1]))
                np.add.at(pulse[:, m], rows - rows[0], excess / self.counts[rows])
                expected = _peaks(arx.response(pulse) * valid[window, None])
                if not (expected > 2 * limits).any():
                    continue
                # The true input is known only as well as it can be interpolated.
                size = stop - start
                beside = u[max(start - size - 1, 0) : stop + size + 1, m]
                unknown = min(np.ptp(beside) + 2 * usual_kink, largest_kink * (size + 1) ** 2 / 8)
                share = min(unknown / np.abs(excess).max(), 0.25)
                allowed = _HINT / _STANDS_OUT * limits + share * expected
                found[start:stop, m] = (_peaks(residuals[window]) <= allowed).all()
        return found


def _peaks(residuals: Array) -> Array:
    """For each length of average and each column, the largest mean in size."""
    sums = np.cumsum(np.pad(residuals, ((max(_AVERAGED), 0), (0, 0))), axis=0)
    return np.array([np.abs(sums[rows:] - sums[:-rows]).max(axis=0) / rows for rows in _AVERAGED])
