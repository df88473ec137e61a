"""Lags after which a run comes back to itself, and how closely it does."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.optimize import minimize_scalar
from scipy.signal import find_peaks

from sanode.checks import Array
from sanode.data.curve import Curve

_MOST_COMPARED = 1500
_MOST_DIPS = 12


@dataclass(frozen=True)
class Match:
    """How well a run repeats after `lag`, from the time `since` on.

    `mismatch` is relative to the RMS `amplitude`; `blur` is the part that interpolation may cause.
    """

    lag: float
    since: float
    mismatch: float
    amplitude: float
    blur: float
    samples: int


def return_lags(curve: Curve, start: float) -> list[float]:
    """Rough lags, shortest first, at which the run after `start` is clearly close to itself."""
    samples = np.count_nonzero(curve.t >= start)
    length = curve.t[-1] - start
    size = int(np.clip(length / curve.step, samples, 4 * samples))
    size = max(size, min(8 * size, 2**15))
    grid = np.linspace(start, curve.t[-1], size)
    known = curve.covers(grid).astype(float)
    x = np.column_stack([np.interp(grid, curve.t, column) for column in curve.x.T])
    x = (x - x[known > 0].mean(axis=0)) * known[:, None]
    power = np.sum(x**2, axis=1)
    if samples < 5 or power.mean() < 1e-20:
        return []

    # The sum of |x(t + lag) - x(t)|² over known pairs, for all lags at once.
    padded = fft.next_fast_len(2 * size, real=True)
    known_spectrum = fft.rfft(known, padded)
    spectrum = 2 * (fft.rfft(power, padded) * known_spectrum.conj()).real
    for column in x.T:
        spectrum -= 2 * np.abs(fft.rfft(column, padded)) ** 2
    pairs = np.maximum(fft.irfft(np.abs(known_spectrum) ** 2, padded)[:size], 0.5)
    distance = fft.irfft(spectrum, padded)[:size] / pairs
    distance[pairs < 0.75] = distance.max()

    # One channel meets each of its values twice a cycle, so a short overlap shows nothing.
    reach = size if curve.x.shape[1] > 1 else int(0.85 * size)
    farthest = np.maximum.accumulate(distance)
    dips, shape = find_peaks(-np.r_[distance[:reach], farthest[-1]], prominence=0)
    depth = 1 - distance[dips] / farthest[dips]
    # A random walk has dips too, the deeper the fewer stretches or samples are compared.
    chance = np.maximum(
        1.5 * np.sqrt(dips / pairs[dips]), 6 / np.sqrt(pairs[dips] * samples / size)
    )
    clear = (depth > np.clip(chance, 0.15, 0.75)) & (
        shape["prominences"] > 0.3 * depth * farthest[dips]
    )
    clear &= (dips > 2.5 * size / samples) & (dips < reach - 1 if reach < size else True)
    clear &= farthest[dips] > 0.2 * power.sum() / known.sum()
    return [float(lag) for lag in grid[dips[clear][:_MOST_DIPS]] - start]


def compared_samples(curve: Curve, lag: float, since: float, until: float = np.inf) -> np.ndarray:
    """Indices of samples from `since` to `until` that have a known state `lag` earlier."""
    first = min(int(np.searchsorted(curve.t, since)), len(curve.t) - 1)
    last = max(int(np.searchsorted(curve.t, until, side="right")), first + 1)
    chosen = np.arange(first, last)
    if len(chosen) > _MOST_COMPARED:
        # An even stride could fall in step with the cycle and see one phase only.
        chosen = np.sort(np.random.default_rng(0).choice(chosen, _MOST_COMPARED, replace=False))
    return chosen[curve.covers(curve.t[chosen] - lag)]


def measure(curve: Curve, lag: float, since: float, until: float = np.inf) -> Match:
    chosen = compared_samples(curve, lag, since, until)
    amplitude = amplitude_since(curve, since - lag)
    if not chosen.size or amplitude == 0:
        return Match(lag, since, np.inf, 1.0, 0.0, 0)
    earlier = curve(curve.t[chosen] - lag)
    mismatch = rms(curve.x[chosen] - earlier) / amplitude
    blur = rms(curve.cautious(curve.t[chosen] - lag) - earlier) / amplitude
    return Match(lag, since, mismatch, amplitude, blur, len(chosen))


def best_lag(curve: Curve, lag: float, radius: float, since: float) -> float:
    """The lag within `radius` of `lag` at which the samples from `since` on repeat best."""
    longest = min(lag + radius, curve.span)
    chosen = compared_samples(curve, min(lag, longest), max(since, curve.t[0] + longest))
    if not chosen.size:
        return lag
    t, x = curve.t[chosen], curve.x[chosen]
    return least(lambda trial: rms(x - curve(t - trial)) ** 2, lag - radius, longest)


def closing_match(curve: Curve, noise: float) -> Match | None:
    """The period of a run that holds one cycle, whose end joins its start smoothly.

    The first samples are moved one period on, and one polynomial is fitted across the joint. That
    works with an overlap, with none, and with the end point left out.
    """
    count = len(curve.t)
    amplitude = amplitude_since(curve, curve.t[0])
    if count < 8 or amplitude == 0:
        return None
    quiet = noise < 1e-4 * amplitude
    side = min(6, count // 2) if quiet else max(4, count // 12)
    degree = 2 * side - 4 if quiet else 4
    head, tail = curve.t[:side], curve.t[-side:]
    x = np.concatenate([curve.x[-side:], curve.x[:side]])

    def roughness(lag: float) -> float:
        nodes = np.r_[tail, head + lag]
        basis = np.polynomial.chebyshev.chebvander(
            2 * (nodes - nodes.min()) / np.ptp(nodes) - 1, degree
        )
        residual = x - basis @ np.linalg.lstsq(basis, x, rcond=None)[0]
        return float(np.sum(residual**2)) / (len(x) - degree - 1)

    end_step = max(head[1] - head[0], tail[-1] - tail[-2], curve.step)
    shortest, longest = 0.8 * curve.span, curve.span + 2.5 * end_step
    lag = least(roughness, shortest, longest, trials=81)
    lag = least(roughness, lag - 0.6 * end_step, lag + 0.6 * end_step)
    mismatch = np.sqrt(2 * roughness(lag)) / amplitude
    # A single bump joins smoothly too, but only because it is at rest at both ends.
    pace = rms(x - x.mean(axis=0)) / amplitude * curve.span / np.ptp(np.r_[tail, head + lag])
    allowed = min(0.01 + 2 * noise / amplitude, 0.3)
    if mismatch > allowed or pace < 0.1 or rms(x - x.mean(axis=0)) < 2 * noise or lag > longest:
        return None
    return Match(lag, float(curve.t[-1]), float(mismatch), amplitude, 0.0, len(x))


def least(cost: Callable[[float], float], low: float, high: float, trials: int = 13) -> float:
    """Where `cost` is least: a scan, since noise makes local minima, and then Brent's method."""
    grid = np.linspace(low, high, trials)
    costs = [cost(trial) for trial in grid]
    best = int(np.argmin(costs))
    centre, spacing = grid[best], grid[1] - grid[0]
    found = minimize_scalar(
        lambda offset: cost(centre + offset * spacing),
        bounds=(-1 if best else 0, 1 if best < trials - 1 else 0),
        method="bounded",
        options={"xatol": 1e-8},
    )
    return float(centre + found.x * spacing if found.fun < costs[best] else centre)


def amplitude_since(curve: Curve, start: float) -> float:
    x = curve.x[min(int(np.searchsorted(curve.t, start)), len(curve.t) - 2) :]
    return rms(x - x.mean(axis=0))


def rms(vectors: Array) -> float:
    """The root mean square of the rows' lengths."""
    return float(np.sqrt(np.sum(vectors**2) / len(vectors)))
