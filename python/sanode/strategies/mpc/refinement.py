"""Training neighbouring windows together, so that errors cancel across the switches.

Only the output weights move: they enter the slopes linearly, and are few enough that a group of
windows makes one dense Gauss–Newton problem. Its residuals are those of both evaluation modes.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from sanode.checks import Array
from sanode.fields.field import Field
from sanode.fields.maps import Map
from sanode.fields.variations import Variations
from sanode.fitting.frame import Frame, Run
from sanode.fitting.gauss_newton import Prior, gauss_newton
from sanode.fitting.segments import one_block
from sanode.fitting.shooting import Fit
from sanode.fitting.tally import Tally
from sanode.forecasting.observer import Leg
from sanode.models.piecewise import follow
from sanode.network.kernels.runge_kutta import Indices
from sanode.strategies.mpc.allowance import Allowance
from sanode.strategies.mpc.composite_report import replayed
from sanode.strategies.mpc.window import Trained, restarts

_MOST_RESIDUALS = 100_000
_MOST_WINDOWS = 8
_MOST_UNKNOWNS = 1000
_MOST_UNKNOWNS_ALONE = 5000
_MOST_STEPS, _LEAST_GAIN = 25, 0.1
# A usual change of an outer weight, in the frame. It sets how boldly the first steps are taken.
_USUAL_CHANGE = 0.01


def _outer_weights(field: Field) -> Indices:
    """Their places in `theta`, a row for each component."""
    places = np.arange(field.theta.size)
    if isinstance(body := field.body, Map):
        return places[body.inner.size : body.layer.size].reshape(body.outer.shape)
    return places.reshape(body.theta.shape)[:, -1]


def _members(runs: list[Run], piece: Leg) -> list[int]:
    _, start, end = piece
    return [i for i, (t, _) in enumerate(runs) if t[0] < end and t[-1] > start]


class _Window:
    """One window's runs from their resets to its end, which need not be a sample."""

    def __init__(
        self, runs: list[Run], pieces: list[Leg], k: int, step: float, frame: Frame
    ) -> None:
        field, start, end = pieces[k]
        self.members = _members(runs, pieces[k])
        segments, observed = [], []
        for run in restarts([runs[i] for i in self.members], pieces[:k], start, "flow"):
            t, x = run.until(end, start)
            segments.append((np.minimum(t, end - start), x))
            observed += [0, *(t[1:] <= end - start)]
        self.block = one_block(segments, step)
        self.observed = np.array(observed, dtype=float)[:, None]
        self.resets = self.block.samples[self.block.firsts]
        self.lasts = np.append(self.block.firsts[1:], len(self.observed)) - 1
        self.segment_of = np.repeat(np.arange(len(segments)), self.lasts - self.block.firsts + 1)
        self.field, self.outer = field, _outer_weights(field).ravel()
        self.unit = np.repeat(_USUAL_CHANGE * frame.scale / frame.unit, field.width)

    def moved(self, change: Array) -> Field:
        theta = self.field.theta.copy()
        theta[self.outer] += change * self.unit
        return self.field.with_weights(theta)

    def run(self, field: Field, starts: Array) -> Variations:
        return Variations(field, self.block.times, self.block.offsets, starts, self.block.nodes)


@dataclass(frozen=True, eq=False)
class _Change:
    """Of all the outer weights of a group."""

    theta: Array

    def with_weights(self, theta: Array) -> "_Change":
        return _Change(theta)


@dataclass
class _Group:
    """The least-squares problem of neighbouring windows."""

    windows: list[_Window]
    entering: Array
    """Each run's chained state at the group's start, or its first sample if it starts later."""
    scale: Array
    reset_weight: float

    def __post_init__(self) -> None:
        self.edges = np.cumsum([0, *(window.unit.size for window in self.windows)])
        self.size = 2 * sum(window.block.samples.size for window in self.windows)

    def fields(self, change: Array) -> list[Field]:
        parts = np.split(change, self.edges[1:-1])
        return [window.moved(part) for window, part in zip(self.windows, parts, strict=True)]

    def terms(self, change: Array, derivatives: bool) -> Iterator[tuple[Array, Array | None]]:
        """Each window's chained and reset residuals, with their Jacobians on request."""
        state = self.entering.copy()
        carried = np.zeros((*state.shape, change.size if derivatives else 0))
        for k, (window, field) in enumerate(zip(self.windows, self.fields(change), strict=True)):
            own = slice(*self.edges[k : k + 2])
            for chained in (False, True):
                rollout = window.run(field, state[window.members] if chained else window.resets)
                weights = window.observed / self.scale * (1 if chained else self.reset_weight)
                misses = weights * (rollout.states - window.block.samples)
                jacobian = None
                if derivatives:
                    by_starts, by_theta = rollout.by_starts_and_weights()
                    jacobian = np.zeros((*misses.shape, change.size))
                    if chained:
                        jacobian = by_starts @ carried[window.members][window.segment_of]
                    jacobian[..., own] = by_theta[..., window.outer] * window.unit
                    if chained:
                        carried[window.members] = jacobian[window.lasts]
                    jacobian = (weights[..., None] * jacobian).reshape(misses.size, -1)
                yield misses.ravel(), jacobian
            state[window.members] = rollout.states[window.lasts]

    def evaluate(self, field: Any, near: Fit | None = None, settle: bool = True) -> Fit:
        with np.errstate(over="ignore", invalid="ignore"):
            cost = float(sum(misses @ misses for misses, _ in self.terms(field.theta, False)))
        return Fit(field, [], cost)

    def normal_equations(self, fit: Fit) -> tuple[Array, Array]:
        normal, gradient = np.zeros((self.edges[-1],) * 2), np.zeros(self.edges[-1])
        for misses, jacobian in self.terms(fit.field.theta, True):
            assert jacobian is not None
            normal += jacobian.T @ jacobian
            gradient += misses @ jacobian
        return normal, gradient

    def solve(self, tally: Tally) -> list[Field]:
        change = np.zeros(self.edges[-1])
        start, flat = self.evaluate(_Change(change)), Prior(change, np.inf, 1e-12)
        for fit in gauss_newton(self, start, flat, _MOST_STEPS, _LEAST_GAIN, patience=2):
            change = fit.field.theta
            tally.count(float(np.sqrt(fit.cost / self.size)), 1.0)
        return self.fields(change)


def refine(
    trained: list[Trained],
    runs: list[Run],
    judges: list[Run],
    frame: Frame,
    allowance: Allowance,
    tally: Tally,
) -> list[Leg]:
    """The pieces with a lower chained error and no new excess, or else as they were."""
    pieces, steps = [window.piece for window in trained], [window.step for window in trained]
    widest = max(field.dim * field.width for field, _, _ in pieces)
    too_large = sum(x.size for _, x in runs) > _MOST_RESIDUALS or widest > _MOST_UNKNOWNS_ALONE
    if too_large or len(pieces) == 1:
        return pieces

    @cache
    def measured(pieces: tuple[Leg, ...], reset: bool) -> float:
        _, predicted, samples = replayed(list(pieces), runs + judges if reset else runs, reset)
        return float(allowance.used(predicted, samples).max())

    def worst(pieces: list[Leg], reset: bool) -> float:
        return measured(tuple(pieces), reset)

    original, allowed = pieces, max(1.0, worst(pieces, reset=True))
    lost = 1 + float(np.min(frame.scale / allowance.by_column))
    # The chain is mended as it grows, while its errors are still small enough to be linear.
    bearable = 1.0
    for stop in range(2, len(pieces) + 1):
        chained = worst(pieces[:stop], reset=False)
        if chained <= bearable and stop < len(pieces):
            continue
        unknowns = np.cumsum([field.dim * field.width for field, _, _ in pieces[:stop][::-1]])
        count = int(np.searchsorted(unknowns, _MOST_UNKNOWNS, side="right"))
        first = stop - int(np.clip(count, 1, _MOST_WINDOWS))
        for trial in _trials(pieces, steps, first, stop, runs, frame, allowance, tally):
            mended = worst(trial[:stop], reset=False)
            if not mended < chained:
                break
            if worst(trial, reset=True) <= allowed:
                pieces, chained = trial, mended
                break
        # A chain that has lost the data altogether, as in chaos, will not find them again.
        if chained > lost:
            break
        bearable = max(1.0, 2 * chained)
    return pieces if worst(pieces, False) < worst(original, False) else original


def _trials(
    pieces: list[Leg],
    steps: list[float],
    first: int,
    stop: int,
    runs: list[Run],
    frame: Frame,
    allowance: Allowance,
    tally: Tally,
) -> Iterator[list[Leg]]:
    """The pieces with one group refined, each time with more care for the reset error."""
    start = pieces[first][1]
    entering = [follow(pieces, x[0], np.array([t[0], max(t[0], start)]))[-1] for t, x in runs]
    # A window may lie wholly in a pause between runs.
    used = [k for k in range(first, stop) if _members(runs, pieces[k])]
    windows = [_Window(runs, pieces, k, steps[k], frame) for k in used]
    for reset_weight in (1.0, 4.0, 16.0) if windows else ():
        fields = _Group(windows, np.array(entering), allowance.by_column, reset_weight).solve(tally)
        refined = dict(zip(used, fields, strict=True))
        yield [(refined.get(k, piece[0]), *piece[1:]) for k, piece in enumerate(pieces)]
