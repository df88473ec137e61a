"""First guesses at a read-out, for columns that are no states themselves."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sanode.checks import Array
from sanode.data.progression import filled
from sanode.fitting.frame import Run
from sanode.network.compact import FACTORS, CompactField
from sanode.network.drive import Drive

# A column may be clipped where this share of its samples lie within this share of its range's end.
_PILED_UP, _AT_THE_END = 0.02, 0.01
# Slopes and biases, for columns of unit spread.
_SMOOTH_UNITS = ((0.7, -1.0), (1.0, 0.0), (0.7, 1.0))
# For unfolding: lags of the inputs, the time that they span in the frame, and first guesses.
_MOST_LAGS, _LONGEST_RESPONSE, _GUESSES = 60, 12.0, 6

# The column that a unit reads and adds to, its slope and bias, and its outer weight.
Unit = tuple[int, float, float, float]


@dataclass(frozen=True)
class Sensor:
    kind: str
    units: tuple[Unit, ...] = ()
    activation: str = "tanh"

    def readout(self, dim: int, measured: int, inputs: int) -> CompactField:
        """Every kind lets the inputs reach the columns directly."""
        size = dim + inputs
        layer = np.zeros((size + 1 + dim, len(self.units)))
        for i, (j, slope, bias, outer) in enumerate(self.units):
            layer[[j, size, size + 1 + j], i] = slope, bias, outer
        ones = (size,) * (FACTORS - 1)
        terms = np.array([(j, m, *ones) for j in range(measured) for m in range(dim, size)])
        theta = np.concatenate([layer.ravel(), np.zeros(len(terms))])
        terms = terms.reshape(-1, FACTORS + 1).astype(np.int64)
        return CompactField(theta, dim, terms, np.zeros(size), self.activation)


def likely_sensors(samples: Array, noise: Array, zero: Array) -> Iterator[Sensor]:
    """Those that the samples do not rule out. `zero` is the user's, in the frame like all else."""
    yield Sensor("direct")
    clipping: list[Unit] = []
    folding: list[Unit] = []
    for j, column in enumerate(samples.T):
        column = column[~np.isnan(column)]
        near = _AT_THE_END * np.ptp(column) + 4 * min(noise[j], 0.05)
        for sign in (1.0, -1.0):
            ends = sign * column[sign * column > np.max(sign * column) - near]
            if len(ends) > _PILED_UP * len(column):
                clipping.append((j, sign, -float(np.median(ends)), -sign))
        if abs(column.min() - zero[j]) < 5 * near:
            folding.append((j, -1.0, float(zero[j]), 2.0))
    if clipping:
        yield Sensor("clipping", tuple(clipping), "relu")
    if folding:
        yield Sensor("rectifying", tuple(folding), "relu")
    smooth = [(j, *unit, 0.0) for j in range(samples.shape[1]) for unit in _SMOOTH_UNITS]
    yield Sensor("curved", tuple(smooth))


def unfolded(runs: list[Run], sensor: Sensor, drive: Drive) -> list[Run] | None:
    """The runs with a guess at the signs that a rectifying sensor lost. None if none seem lost.

    It is phase retrieval: the signs and a filter of the past inputs are fitted in turn.
    """
    t, x = map(np.concatenate, zip(*((t, filled(t, x)) for t, x in runs), strict=True))
    count = max(min(_MOST_LAGS, len(t) // 8) // drive.u.shape[1], 2)
    spacing = max(_LONGEST_RESPONSE / count, float(np.median(np.diff(t))))
    past = [drive.means(t - (lag + 1) * spacing, spacing) for lag in range(count)]
    basis = np.linalg.qr(np.hstack([*past, np.ones((len(t), 1))]))[0]
    gained = False
    for j, _, zero, _ in sensor.units:
        size = np.abs(x[:, j] - zero)
        guesses = basis @ np.linalg.eigh(basis.T * size**2 @ basis)[1][:, -_GUESSES:]
        for _ in range(40):
            guesses = basis @ (basis.T @ (np.sign(guesses) * size[:, None]))
        best = guesses[:, np.argmax(np.linalg.norm(guesses, axis=0))]
        signed, plain = (size @ size - part @ part for part in (best, size @ basis))
        if signed < plain / 4:
            x[:, j], gained = zero + np.sign(best) * size, True
    if not gained:
        return None
    parts = np.split(x, np.cumsum([len(t) for t, _ in runs])[:-1])
    return [(t, part) for (t, _), part in zip(runs, parts, strict=True)]
