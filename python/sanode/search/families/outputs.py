"""Output maps, for a sensor that clips, rectifies or bends what it measures: Wiener models."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sanode.fitting.estimate import Estimate
from sanode.fitting.trainer import Watch, train
from sanode.fitting.training_data import TrainingData
from sanode.search.candidate import Candidate, Child, same_stage
from sanode.search.families.linear import Linear, best_linear
from sanode.search.linear.drift import output_map
from sanode.search.linear.subspace import sampling, sequences
from sanode.search.standings import CLEAR, Proposal, Standings

# A column may be clipped where this share of its samples lie within this share of its range's end.
_PILED_UP, _AT_THE_END = 0.02, 0.01
# Slopes and biases, for a column over its scale.
_BENDS = ((0.7, -1.0), (1.0, 0.0), (0.7, 1.0))
_MOST_LAGS, _GUESSES = 60, 6

# The column that a neuron reads and adds to; its slope, its bias and its outer weight.
Neuron = tuple[int, float, float, float]


@dataclass(frozen=True)
class Output(Child):
    """Neurons that each read one column's linear part, in units of that column's scale."""

    activation: str
    neurons: tuple[Neuron, ...]

    @property
    def label(self) -> str:
        return "an output map"

    def grow(self, parent: Estimate, data: TrainingData, watch: Watch) -> Estimate | None:
        columns, output = data.columns, output_map(parent, data.columns)
        value, jacobian = output.tangent
        shown = (
            np.column_stack([jacobian, value - data.frame.centre[:columns]]) / data.scale[:, None]
        )
        own, slopes, biases, outers = map(np.array, zip(*self.neurons, strict=True))
        inner = shown[own].T * slopes
        inner[-1] += biases
        outer = (np.arange(columns)[:, None] == own) * outers * data.scale[:, None]
        output = replace(output, activation=self.activation).with_layer(inner, outer)
        start = replace(parent, field=replace(parent.field, output=output)).believing(
            data, outer=3.0
        )
        return train(start, data, [same_stage(start, 60)], watch)


@dataclass(frozen=True)
class Unfolded(Candidate):
    """A linear model sees little of a rectified signal, until its signs are back.

    They come from phase retrieval by alternating projections, from a spectral first guess
    (Netrapalli, Jain and Sanghavi 2013).
    """

    linear: Linear
    folds: tuple[Neuron, ...]

    @property
    def label(self) -> str:
        return "a rectified signal"

    def fit(self, data: TrainingData, parent: Estimate | None, watch: Watch) -> Estimate | None:
        x, runs = data.whole.copy(), sequences(data, self.linear.timing)
        count = max(min(_MOST_LAGS, sum(map(len, runs)) // 8) // data.inputs, 2)
        pairs = list(zip(data.by_run(data.t), data.drives(self.linear.timing), strict=True))
        spacing = max(sampling(data), 12 * data.unit / count)
        past = [
            np.vstack([drive.means(t - lag * spacing, spacing) for t, drive in pairs if drive])
            for lag in range(1, count + 1)
        ]
        basis = np.linalg.qr(np.hstack([*past, np.ones((len(x), 1))]))[0]
        for j, _, _, _ in self.folds:
            size = np.abs(x[:, j])
            guesses = basis @ np.linalg.eigh(basis.T * size**2 @ basis)[1][:, -_GUESSES:]
            for _ in range(40):
                guesses = basis @ (basis.T @ (np.sign(guesses) * size[:, None]))
            x[:, j] = np.sign(guesses[:, np.argmax(np.linalg.norm(guesses, axis=0))]) * size
        signed = replace(data, runs=list(zip(data.by_run(data.t), data.by_run(x), strict=True)))
        if (linear := self.linear.fit(signed, None, watch)) is None or not np.isfinite(
            linear.misfit
        ):
            return None
        return Output(self, "relu", self.folds).grow(linear, data, watch)


def propose(standings: Standings) -> Iterator[Proposal]:
    data, leader, linear = standings.data, standings.leader, best_linear(standings)
    if not data.is_driven or leader is None or linear is None or standings.is_settled:
        return
    clips, folds = _kinks(data)
    bends = tuple((j, *bend, 0.0) for j in range(data.columns) for bend in _BENDS)
    grown = standings.lowest(lambda trial: not trial.estimate.field.is_linear) or linear
    for turn, parent in ((45, linear), (65, grown)):
        output = parent.estimate.field.output
        if (output is None or not output.width) and (parent is linear or not leader.beats(parent)):
            yield turn, Output(parent.candidate, "tanh", bends)
            yield from (
                (turn, Output(parent.candidate, "relu", own)) for own in (clips, folds) if own
            )
    form = linear.candidate.form
    if folds and linear.estimate.misfit > CLEAR and isinstance(form, Linear):
        for hidden in filter(standings.allows, range(1, 4)):
            yield 46, Unfolded(None, replace(form, hidden=hidden, direct=False), folds)


def _kinks(data: TrainingData) -> tuple[tuple[Neuron, ...], tuple[Neuron, ...]]:
    """Hinges for the ends at which samples pile up, and for the columns that just reach zero."""
    clips: list[Neuron] = []
    folds: list[Neuron] = []
    for j, column in enumerate(((data.x - data.frame.centre[: data.columns]) / data.scale).T):
        column, zero = column[~np.isnan(column)], float(-data.frame.centre[j] / data.scale[j])
        near = _AT_THE_END * np.ptp(column) + 4 * min(data.noise[j], 0.05)
        for sign in (1.0, -1.0):
            ends = sign * column[sign * column > np.max(sign * column) - near]
            if len(ends) > _PILED_UP * len(column):
                clips.append((j, sign, -float(np.median(ends)), -sign))
        if abs(column.min() - zero) < 5 * near:
            folds.append((j, -1.0, zero, 2.0))
    return tuple(clips), tuple(folds)
