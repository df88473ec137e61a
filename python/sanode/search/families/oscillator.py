"""A rhythm that repeats only roughly: a phase that turns, and a waveform that is read from it.

The state is the normal form of a limit cycle, Stuart and Landau's, so the model never stops
beating. The filter tracks its phase, and the output map is a network.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy

from sanode.checks import Array
from sanode.fields.field import Field
from sanode.fields.maps import Map
from sanode.fields.terms import Terms
from sanode.fitting.estimate import Estimate
from sanode.fitting.trainer import Stage, Watch, train
from sanode.fitting.training_data import TrainingData
from sanode.network.drive import Timing
from sanode.search.candidate import Candidate
from sanode.search.linear.subspace import sampling, sequences
from sanode.search.standings import Proposal, Standings
from sanode.systems.parser import parse
from sanode.systems.tape import TapeBuilder

# With x and y in radii, 1/p and 1/q, and the ratios of those, k and l.
_NORMAL_FORM = (
    "a*(1 - (p*x)**2 - (q*y)**2)*x - w*k*y",
    "a*(1 - (p*x)**2 - (q*y)**2)*y + w*l*x",
)
_WIDTH, _STEEPNESS = 16, 3.0
# The autocorrelation a period apart, and the number of periods, that make a rhythm.
_LEAST_LIKENESS, _FEWEST_PERIODS = 0.3, 4


@dataclass(frozen=True)
class Oscillator(Candidate):
    period: float

    @property
    def label(self) -> str:
        return "an oscillator"

    def fit(self, data: TrainingData, parent: Estimate | None, watch: Watch) -> Estimate | None:
        scale, rate = np.resize(data.scale, 2), 2 * math.pi / self.period
        paths = math.sqrt(2) * scale * self._phasors(data)
        terms = _normal_form(math.sqrt(2) * scale)
        body = Map.zero(2, np.zeros(2), scale).with_terms(terms, np.ones(2), [rate / 4, rate])

        # Each neuron turns on and off at phases of its own.
        turns = 2 * math.pi * (np.arange(_WIDTH) + 0.5) / _WIDTH
        slopes = np.array([np.cos(turns), np.sin(turns)]) / (math.sqrt(2) * scale[:, None])
        inner = _STEEPNESS * np.vstack([slopes, np.full(_WIDTH, -0.5)])
        features = np.column_stack([np.tanh(paths @ inner[:2] + inner[2]), np.ones(len(paths))])
        gram = features.T @ features + 1e-4 * len(features) * np.diag(
            np.arange(_WIDTH + 1) < _WIDTH
        )
        weights = np.linalg.solve(gram, features.T @ data.whole).T
        constant = Terms.affine(np.zeros(2), np.tile([False, False, True], (data.columns, 1)))
        output = Map.zero(data.columns, np.zeros(2), scale).with_terms(constant, weights[:, -1])
        field = Field(body, output.with_layer(inner, weights[:, :-1]))
        start = Estimate(field, paths, Timing("linear", ()), misfit=0.3).believing(data, terms=1.0)
        assert start.belief is not None
        # The attraction stays, which samples near the cycle could not determine.
        held = start.belief.scale * (np.arange(field.theta.size) != 2)
        start = replace(start, belief=replace(start.belief, scale=held))
        return train(start, data, [Stage(self.period / 2, 30, continuity=6.0)], watch)

    def _phasors(self, data: TrainingData) -> Array:
        """The cosine and the sine of the phase, by complex demodulation of the first column."""
        found = []
        for t, x in zip(data.by_run(data.t), data.by_run(data.whole[:, 0]), strict=True):
            carrier = np.exp(2j * math.pi * (t - t[0]) / self.period)
            slow = scipy.ndimage.gaussian_filter1d(
                (x - x.mean()) / carrier, 0.6 * self.period / data.interval
            )
            found.append(np.angle(slow * carrier))
        phases = np.concatenate(found)
        return np.column_stack([np.cos(phases), np.sin(phases)])


def _normal_form(radii: Array) -> Terms:
    """Its constants are the rate of attraction and the angular frequency."""
    builder, (r, s) = TapeBuilder(), radii.tolist()
    names = {name: builder.add("state", k) for k, name in enumerate("xy")}
    names |= {name: builder.add("parameter", k) for k, name in enumerate("aw")}
    numbers = {"p": 1 / r, "q": 1 / s, "k": r / s, "l": s / r}
    names |= {name: builder.number(value) for name, value in numbers.items()}
    tape = builder.finish([parse(text, names, builder, "the normal form") for text in _NORMAL_FORM])
    return Terms(tape, np.array([[0, 0], [1, 1]]), 2, 2)


def propose(standings: Standings) -> Iterator[Proposal]:
    data, brief = standings.data, standings.brief
    if data.inputs or data.columns > 2 or standings.is_settled or not brief.allows_terms:
        return
    if standings.allows(2 - data.columns) and (period := _period(data)) is not None:
        yield 38, Oscillator(None, period)


def _period(data: TrainingData) -> float | None:
    """The first lag at which the autocorrelation is nearly as high as it ever gets again."""
    x = max(sequences(data, Timing("linear", ())), key=len)[:, 0]
    alike = scipy.signal.correlate(x - x.mean(), x - x.mean())[len(x) - 1 :][
        : len(x) // _FEWEST_PERIODS
    ]
    peaks, _ = scipy.signal.find_peaks(
        alike, _LEAST_LIKENESS * alike[:1].sum(), prominence=_LEAST_LIKENESS * alike[:1].sum()
    )
    if not peaks.size:
        return None
    return float(peaks[np.argmax(alike[peaks] > 0.8 * alike[peaks].max())] * sampling(data))
