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

    farthest = np.maximum.accumulate(distance)
    dips, shape = find_peaks(-np.r_[distance, farthest[-1]], prominence=0)
    depth = 1 - distance[dips] / farthest[dips]
    steps = dips * samples / size
    # Chance makes dips too: in a random walk the deeper the fewer stretches are compared, and in
    # white noise the deeper the fewer samples are compared and the more lags have been tried.
    walk = 1.5 * np.sqrt(dips / pairs[dips])
    white = (1.5 + np.sqrt(8 * np.log1p(steps))) / np.sqrt(pairs[dips] * samples / size)
    clear = (
        (depth > np.clip(np.maximum(walk, white), 0.15, 0.75))
        & (shape["prominences"] > 0.3 * depth * farthest[dips])
        & (steps > 2.5)
        & (farthest[dips] > 0.2 * power.sum() / known.sum())
    )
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
    blur = rms(curve.doubt(curve.t[chosen] - lag)) / amplitude
    return Match(lag, since, mismatch, amplitude, blur, len(chosen))


def best_lag(curve: Curve, lag: float, radius: float, since: float) -> float:
    """The lag within `radius` of `lag` at which the samples from `since` on repeat best."""
    longest = min(lag + radius, curve.span)
    chosen = compared_samples(curve, min(lag, longest), max(since, curve.t[0] + longest))
    if not chosen.size:
        return lag
    t, x = curve.t[chosen], curve.x[chosen]
    return least(lambda trial: rms(x - curve(t - trial)) ** 2, lag - radius, longest)


def closing_match(curve: Curve) -> Match | None:
    """The period of a run that holds one cycle, whose end joins its start smoothly.

    The first samples are moved one period on, and one polynomial is fitted across the joint. That
    works with the end point and without it. The joint may be no rougher than the run itself.
    """
    count = len(curve.t)
    amplitude = amplitude_since(curve, curve.t[0])
    if count < 10 or amplitude == 0:
        return None
    end_step = max(curve.t[1] - curve.t[0], curve.t[-1] - curve.t[-2], curve.step)

    def across(lag: float, side: int) -> tuple[Array, Array]:
        t = np.r_[curve.t[-side:], curve.t[:side] + lag]
        return t, np.concatenate([curve.x[-side:], curve.x[:side]])

    def usual_roughness(fit: tuple[int, int]) -> float:
        windows = [
            slice(i, i + 2 * fit[0]) for i in np.linspace(0, count - 2 * fit[0], 20, dtype=int)
        ]
        return max(_roughness(curve.t[window], curve.x[window], fit[1]) for window in windows)

    # (samples on each side, degree): for clean data, for coarse data, and for noisy data.
    fits = [(min(6, count // 2), min(8, count - 4)), (4, 4), (min(max(4, count // 12), 500), 4)]
    usual = [usual_roughness(fit) for fit in fits]
    choice = 0 if usual[0] < 0.3 * usual[2] else 1 if usual[1] < 0.5 * usual[2] else 2
    side, degree = fits[choice]
    lag = least(
        lambda lag: _roughness(*across(lag, side), degree) ** 2,
        curve.span - side / 2 * end_step,
        curve.span + 2 * end_step,
        trials=41,
    )
    # A record cut to one period ends on its start or one step short of it.
    floor = _roughness(*across(lag, side), degree)
    for whole in (curve.span, curve.span + curve.t[-1] - curve.t[-2]):
        if (
            abs(whole - lag) < end_step / 2
            and _roughness(*across(whole, side), degree) < 1.5 * floor
        ):
            lag = whole
    t, x = across(lag, side)
    roughness, motion = _roughness(t, x, degree), rms(x - x.mean(axis=0))
    # A single bump joins smoothly too, but only because it is at rest at both ends.
    moving = motion > max(0.1 * amplitude * np.ptp(t) / curve.span, 2 * roughness)
    smooth = roughness < min(1.5 * usual[choice] + 1e-4 * amplitude, 0.15 * amplitude)
    if not (moving and smooth and lag < curve.span + 1.8 * end_step):
        return None
    return Match(
        lag, float(curve.t[-1]), np.sqrt(2) * roughness / amplitude, amplitude, 0.0, len(x)
    )


def _roughness(t: Array, x: Array, degree: int) -> float:
    """The scatter of samples about the polynomial that fits them best."""
    basis = np.polynomial.chebyshev.chebvander(2 * (t - t.min()) / np.ptp(t) - 1, degree)
    residual = x - basis @ np.linalg.lstsq(basis, x, rcond=None)[0]
    return float(np.sqrt(np.sum(residual**2) / (len(x) - degree - 1)))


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
