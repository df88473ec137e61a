"""The mean cycle of irregular data."""

import math

import numpy as np

from sanode.checks import Array
from sanode.dynamics.orbits.network_orbits import PIECES, Loop
from sanode.fitting.frame import Run

_MOST_CYCLES = 100
_MOST_HARMONICS = 16


def mean_cycle(run: Run, period: float, keep_clock: bool) -> Loop:
    """A Fourier series through the run's later cycles, each shifted in phase to match the rest.

    With `keep_clock` the phase is the time itself, as a periodic field needs.
    """
    t, x = run
    late = t >= t[-1] - np.clip(0.7 * (t[-1] - t[0]), 2 * period, _MOST_CYCLES * period)
    t, x = t[late], x[late]
    phase = 2 * math.pi * t / period
    samples_a_cycle = period / np.median(np.diff(t))
    most = int(np.clip(min(samples_a_cycle / 4, len(t) / 8), 1, _MOST_HARMONICS))
    laps = np.minimum((t[-1] - t) // period, max(round((t[-1] - t[0]) / period) - 1, 0))
    shifts = np.linspace(-math.pi, math.pi, 128, endpoint=False)

    last = laps == 0
    series = _series(phase[last], x[last], min(most, 3))
    shifted = phase
    for harmonics in () if keep_clock else (min(most, 3), most, most):
        middles, best = [], []
        for lap in np.unique(laps)[::-1]:
            rows = np.flatnonzero(laps == lap)
            rows = rows[:: -(-len(rows) // 200)]
            misses = _basis(phase[rows] + shifts[:, None], len(series) // 2) @ series - x[rows]
            middles.append(t[rows].mean())
            best.append(shifts[np.argmin(np.sum(misses**2, axis=(1, 2)))])
        shifted = phase + np.interp(t, middles, np.unwrap(best))
        series = _series(shifted, x, harmonics)
    series = _series(shifted, x, most)
    angles = np.linspace(0, 2 * math.pi, PIECES + 1)
    return Loop(angles * period / (2 * math.pi), _basis(angles, most) @ series)


def _basis(phase: Array, harmonics: int) -> Array:
    angles = phase[..., None] * np.arange(1, harmonics + 1)
    return np.concatenate([np.ones_like(angles[..., :1]), np.cos(angles), np.sin(angles)], axis=-1)


def _series(phase: Array, x: Array, harmonics: int) -> Array:
    """Least squares, with each harmonic shrunk by how little it stands out from the scatter."""
    basis = _basis(phase, harmonics)
    series = np.linalg.lstsq(basis, x, rcond=1e-3)[0]
    scatter = 4 * np.sum((basis @ series - x) ** 2) / (len(x) * max(len(x) - len(series), 1))
    power = np.sum(series[1:].reshape(2, harmonics, -1) ** 2, axis=(0, 2))
    kept = np.clip(1 - 2 * scatter / (power + 1e-300), 0, 1)
    kept[0] = 1
    return series * np.concatenate([[1], kept, kept])[:, None]
