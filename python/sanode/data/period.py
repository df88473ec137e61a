"""Whether the data repeat, after what time, and how well."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.signal import savgol_filter
from scipy.spatial import KDTree

from sanode.checks import Array
from sanode.data.curve import Curve, bursts, column_scales
from sanode.data.lags import (
    Match,
    amplitude_since,
    best_lag,
    closing_match,
    least,
    measure,
    return_lags,
    rms,
)
from sanode.data.noise import estimate_noise
from sanode.data.trajectories import Trajectories

Verdict = Literal["clean", "rough", "poor"]

# Bounds on the mismatch that noise does not explain.
_CLEAN, _ROUGH = 0.02, 0.45
_MOST_RUNS_TRIED = 6
_MOST_CYCLES_TIMED = 40


@dataclass(frozen=True)
class Recurrence:
    """How the data repeat. All of it is measured on the samples, with no model."""

    period: float
    """The fundamental period, in the data's unit of time."""
    mismatch: float
    """The RMS of x(t + T) - x(t) over the settled late part, relative to the RMS amplitude there.

    Columns are scaled alike. It includes the noise, and unrelated values give 1.4.
    """
    cycles: float
    """The periods that the longest run spans."""
    jitter: float | None
    """The standard deviation of single cycles' lengths over the period; None with too few."""
    common: bool
    """Whether all runs end on one closed curve, or are drawing near to it."""
    repeats: Verdict
    """'clean': to 2 % beyond the noise, with no drift. 'rough': recognisably. Else 'poor'."""


def estimate_period(data: Trajectories, noise: Array | None = None) -> Recurrence | None:
    """The period of the data's late part and how well it holds, or None if nothing oscillates."""
    noise = estimate_noise(data) if noise is None else noise
    # A search for lags across a span that is nearly all gaps is too coarse to see one cycle.
    parts = bursts(data)
    return (_recurrence(parts, noise) if parts else None) or _recurrence(data, noise)


def _recurrence(data: Trajectories, column_noise: Array) -> Recurrence | None:
    centre, scale = column_scales(data, column_noise)
    noise = float(np.linalg.norm(column_noise / scale))
    unit = max(float(t[-1] - t[0]) for t in data.t)
    curves = [
        Curve((t - t[0]) / unit, (x - centre) / scale, noise)
        for t, x in zip(data.t, data.x, strict=True)
    ]

    found: list[tuple[Match, Curve]] = []
    for curve in sorted(curves, key=lambda curve: -curve.span)[:_MOST_RUNS_TRIED]:
        if found and curve.span < 0.7 * found[0][1].span:
            break
        if match := _fundamental(curve, noise):
            found.append((match, curve))
    if not found:
        return None
    match, curve = min(found, key=lambda pair: pair[0].mismatch)

    smooth = _smoothed(curve, match.lag, noise)
    period, drift = _over_many_cycles(curve, smooth, match, noise)
    lengths, aligned = _single_cycles(curve, smooth, match)
    jitter = float(np.std(lengths, ddof=1) / period) if len(lengths) >= 3 else None
    repeats = _verdict(match, aligned, drift, noise)
    if jitter and jitter > _CLEAN and drift > _CLEAN and len(lengths) >= 8:
        period = float(np.mean(lengths))
    return Recurrence(
        period=period * unit,
        mismatch=match.mismatch,
        cycles=1 / period,
        jitter=jitter,
        common=_share_a_cycle(curves, curve, match, noise),
        repeats=repeats,
    )


def _excess(match: Match, noise: float) -> float:
    """The mismatch that neither noise nor interpolation explains."""
    uncertainty = 1.2 + 4 / np.sqrt(max(match.samples, 1))
    explained = 2 * uncertainty * (noise / match.amplitude) ** 2 + (1.5 * match.blur) ** 2
    return float(np.sqrt(max(match.mismatch**2 - explained, 0)))


def _verdict(match: Match, aligned: Match, drift: float, noise: float) -> Verdict:
    # Few samples cannot tell noise from real differences, and much noise hides them.
    credible = match.mismatch < (0.5 if match.samples >= 20 else 0.1)
    if max(_excess(match, noise), drift) < _CLEAN and credible:
        return "clean"
    return "rough" if _excess(aligned, noise) < _ROUGH and aligned.mismatch < 1 else "poor"


def _fundamental(curve: Curve, noise: float) -> Match | None:
    # A large transient can hide the cycle from a look at the whole run.
    lags = return_lags(curve, 0.0)
    for part in (curve.span / 2, curve.span / 4):
        if amplitude_since(curve, curve.span - part) < 1.5 * noise:
            break
        for late in return_lags(curve, curve.span - part):
            if late < 0.4 * part and all(abs(late - lag) > 0.15 * late for lag in lags):
                lags.append(late)
    # Beside a return that is seen many times, one that is seen once or less is chance.
    lags = sorted(lag for lag in lags if lag < curve.span / 2 or min(lags) > curve.span / 8)
    matches = []
    if lags:
        smooth = _smoothed(curve, lags[0], noise)
        matches = [_settle(curve, smooth, lag, 0.15 * lags[0]) for lag in lags[:12]]
        matches = [match for match in matches if _retraces(smooth, match, noise)]
    few_cycles = not matches or matches[0].lag > curve.span / 5
    if few_cycles and amplitude_since(curve, 0.0) > 3 * noise:
        closing = closing_match(curve)
        if closing and not any(
            _same(m, closing) and m.mismatch < closing.mismatch for m in matches
        ):
            matches = [match for match in matches if not _same(match, closing)] + [closing]
    if not matches:
        return None

    # The first return that is nearly as good as the best, unless a later one is a clear gain.
    trusted = [m for m in matches if 2 * m.lag <= curve.span or _is_exact(m, noise)]
    best = min(match.mismatch for match in trusted or matches) ** 2
    chosen = next(m for m in matches if m.mismatch**2 <= best + 0.3 * max(2 - best, 0))
    for longer in trusted:
        if longer.lag > chosen.lag and _is_the_true_period(curve, longer, chosen, noise):
            chosen = longer
    return chosen


def _is_exact(match: Match, noise: float) -> bool:
    return match.mismatch < 0.1 and _excess(match, noise) < _CLEAN / 2


def _same(one: Match, other: Match) -> bool:
    return abs(one.lag - other.lag) < 0.1 * other.lag


def _retraces(curve: Curve, match: Match, noise: float) -> bool:
    """Whether the run follows its earlier path. A short overlap may be a mere crossing."""
    if match.lag < 0.7 * curve.span:
        return bool(np.isfinite(match.mismatch))
    if noise > 0.3 * match.amplitude:
        return False
    if curve.x.shape[1] == 1 and match.lag > 0.85 * curve.span:
        # One channel meets each of its values twice a cycle, so it must agree all along.
        whole = measure(curve, match.lag, match.lag)
        if whole.samples < 4 or not _is_exact(whole, noise):
            return False
    reach = 0.04 * match.lag
    end, before = curve.span, curve.span - match.lag
    ends = curve(np.array([end - reach, end, before - reach, before + reach]))
    now, then = ends[1] - ends[0], ends[3] - ends[2]
    return bool(now @ then > 0.5 * np.linalg.norm(now) * np.linalg.norm(then))


def _is_the_true_period(curve: Curve, longer: Match, shorter: Match, noise: float) -> bool:
    """Whether `shorter` is only a loop of a longer cycle, as after a period doubling."""
    excess = _excess(shorter, noise)
    if excess < _CLEAN / 2 or longer.mismatch > 0.7 * shorter.mismatch:
        return False
    # A spike that falls between samples repeats best after a whole number of steps.
    if shorter.blur > 0.1 * shorter.mismatch:
        return False
    # Among many multiples, one fits fairly well by chance.
    if _excess(longer, noise) > (0.3 if longer.lag < 2.5 * shorter.lag else 0.03) * excess:
        return False
    # With a negative multiplier a transient alternates too, but it dies away.
    earlier = max(shorter.since - longer.lag, shorter.lag)
    before = measure(curve, shorter.lag, earlier, earlier + longer.lag)
    after = measure(curve, shorter.lag, max(curve.span - longer.lag, shorter.lag))
    return after.mismatch > 0.8 * before.mismatch or longer.mismatch < 0.05 * after.mismatch


def _settle(curve: Curve, smooth: Curve, lag: float, radius: float) -> Match:
    """The best lag nearby, over the last third of the run or as much more as repeats as well."""
    overlap = curve.span - lag
    settled = None
    for share in (1 / 3, 2 / 3, 1):
        since = curve.span - share * overlap
        refined = best_lag(smooth, lag, radius, since)
        match = measure(curve, refined, max(since, refined))
        if settled and match.mismatch > 1.3 * settled.mismatch and settled.samples:
            break
        settled = match
    assert settled is not None
    return settled


def _smoothed(curve: Curve, period: float, noise: float) -> Curve:
    """The curve with less noise. A filter that is the same at all times keeps the period."""
    size = int(min(curve.span / curve.step, 4 * len(curve.t))) + 1
    width = int(period / curve.span * size / 8) | 1
    if noise < 0.003 or width < 5:
        return curve
    grid = np.linspace(0, curve.span, size + 1)
    x = np.column_stack([np.interp(grid, curve.t, column) for column in curve.x.T])
    if width > 51:
        block = width // 25
        whole = len(grid) // block * block
        grid = grid[-whole:].reshape(-1, block).mean(axis=1)
        x, width = x[-whole:].reshape(len(grid), block, -1).mean(axis=1), 25
    known = curve.covers(grid)
    if known.sum() < 8:
        return curve
    return Curve(grid[known], savgol_filter(x, width, 2, axis=0)[known], 0.0)


def _over_many_cycles(
    curve: Curve, smooth: Curve, match: Match, noise: float
) -> tuple[float, float]:
    """The period sharpened on its own multiples, and the excess mismatch at the last of them."""
    period, drift, multiple = match.lag, 0.0, 1
    start = match.since - match.lag
    most = int(0.75 * (curve.span - start) / period)
    while multiple < most and drift <= _CLEAN:
        multiple = min(3 * multiple, most)
        lag = best_lag(smooth, multiple * period, 0.1 * period, start + multiple * period)
        far = measure(curve, lag, start + lag)
        if far.samples:
            drift = _excess(far, noise)
            if far.mismatch < 0.7 * multiple * match.mismatch and drift <= _CLEAN:
                period = lag / multiple
    return period, drift


def _single_cycles(curve: Curve, smooth: Curve, match: Match) -> tuple[Array, Match]:
    """The lengths of single cycles, and the match when each is allowed its own length."""
    period = match.lag
    count = int((curve.span - max(match.since, 1.25 * period)) / period)
    cycles = []
    for back in np.linspace(0, count - 1, min(max(count, 0), _MOST_CYCLES_TIMED)).round():
        t = curve.span - period * (back + np.linspace(0, 1, 100, endpoint=False))
        if np.mean(curve.covers(t) & curve.covers(t - period)) > 0.9:
            cycles.append(measure(curve, _local_lag(smooth, t, period), t[-1], t[0]))
    cycles = [cycle for cycle in cycles if cycle.samples]
    if len(cycles) < 3:
        return np.empty(0), match
    error = np.sqrt(np.mean([(cycle.mismatch * cycle.amplitude) ** 2 for cycle in cycles]))
    aligned = replace(match, mismatch=min(float(error) / match.amplitude, match.mismatch))
    return np.array([cycle.lag for cycle in cycles]), aligned


def _local_lag(curve: Curve, t: Array, period: float) -> float:
    x = curve(t)
    return least(lambda lag: rms(x - curve(t - lag)) ** 2, 0.75 * period, 1.25 * period)


def _share_a_cycle(curves: list[Curve], reference: Curve, match: Match, noise: float) -> bool:
    if len(curves) == 1:
        return True
    period = match.lag
    # One channel traces only an interval. With a delayed copy it traces a loop.
    delay = period / 4 if reference.x.shape[1] == 1 else 0.0

    def states(curve: Curve, start: float, end: float, count: int) -> Array:
        t = np.linspace(max(start, min(delay, curve.span)), end, count)
        return np.hstack([curve(t), curve(t - delay)]) if delay else curve(t)

    loop = KDTree(states(reference, reference.span - period, reference.span, 4000))
    amplitude = amplitude_since(reference, reference.span - period)
    tolerance = 3 * noise + amplitude * (0.02 + min(match.mismatch, 0.3))
    for curve in curves:
        stretch = min(period, curve.span / 4)
        first = loop.query(states(curve, 0, delay + stretch, 50))[0]
        last = loop.query(states(curve, curve.span - stretch, curve.span, 50))[0]
        approaching = rms(last) < min(0.5 * rms(first), 0.3 * amplitude)
        if rms(last) > tolerance and not approaching:
            return False
    return True
