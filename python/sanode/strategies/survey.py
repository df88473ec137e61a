"""Data that have been checked at the door of a fit, with what they show without a model."""

from collections.abc import Sequence
from functools import cached_property
from typing import cast

import numpy as np

from sanode.checks import Array
from sanode.data.noise import estimate_noise
from sanode.data.outliers.driven import driven_outliers
from sanode.data.outliers.stretches import Mask, spans
from sanode.data.period import Recurrence, estimate_period
from sanode.data.phrases import counted, listed, quoted
from sanode.data.progression import filled
from sanode.data.trajectories import Trajectories
from sanode.fitting.frame import Frame, centre_and_scale
from sanode.fitting.knowledge import NOTHING, Knowledge
from sanode.forecasting.baselines import Baselines
from sanode.forecasting.score import Score
from sanode.models.model import Model, Parts

_SCANT_ROWS = 60
_NOISY = 0.05
_FAR_LONGER = 300.0


class Surveyed(Trajectories):
    """The data without their outliers: missing in `measured`, and interpolated in the inputs."""

    known: Knowledge

    def __init__(self, data: Trajectories, known: Knowledge = NOTHING) -> None:
        data = known.domain.unwrapped(data)
        vars(self).update(vars(data), known=known)
        self.noise: Array = estimate_noise(data)
        wild, false = driven_outliers(data.measured, data.signals, self.noise)
        # Every dose is a spike, however little responds to it.
        false = [cells & (not known.doses) for cells in false]
        self._outliers = self._named(data.measured, wild, self.names)
        self._false_inputs = self._named(data.signals, false, self.input_names)
        runs = list(map(self._tamed, range(len(data)), wild, false))
        self.t, self.x, self.inputs, self.measured, self.signals = zip(*runs, strict=True)

    @cached_property
    def recurrence(self) -> Recurrence | None:
        return estimate_period(self, self.noise)

    @cached_property
    def frame(self) -> Frame:
        # Whole turns add nothing to an angle's scale.
        centre, folded = np.concatenate(self.x).mean(axis=0), self.known.domain.folded
        runs = [(t, folded(x, centre)) for t, x in zip(self.t, self.x, strict=True)]
        return Frame.of(runs, self.noise)

    @cached_property
    def spans_many_scales(self) -> bool:
        """Whether many sampling steps are far longer than the fastest motion takes."""
        steps = np.concatenate([np.diff(t) for t in self.t])
        moves = np.concatenate([np.abs(np.diff(x, axis=0)) for x in self.x]) - 5 * self.noise
        fastest = np.max(moves / self.frame.scale / steps[:, None])
        return bool(np.mean(steps * fastest > _FAR_LONGER) > 0.1)

    @property
    def cautions(self) -> list[str]:
        """Plain warnings about scant, wild or noisy data."""
        found = []
        count, which = self._outliers
        if count:
            found.append(
                f"Left out {counted(count, 'outlier')}, far from the samples on either side: "
                f"{which}. Rows count from 0."
            )
        count, which = self._false_inputs
        if count:
            found.append(
                f"Left out {counted(count, 'outlier')} of the inputs, to which no column responds, "
                f"and interpolated there: {which}. Rows count from 0."
            )
        rows = sum(map(len, self.t))
        if rows < _SCANT_ROWS:
            found.append(
                f"There are only {rows} rows. The model is kept small and regularized, and is no "
                "more than a sketch of the dynamics."
            )
        samples = np.concatenate(self.x)
        if constant := [self.names[j] for j in np.flatnonzero(np.ptp(samples, axis=0) == 0)]:
            found.append(
                f"Nothing changes in {', '.join(constant)}. A constant column slows a fit, and "
                "drifts in its predictions. Leave it out."
            )
        scale = centre_and_scale(samples)[1]
        shares = self.noise / scale
        # A fast input scatters the samples too, and that is no noise.
        if shares.max() > _NOISY and not self.input_names:
            shares = np.minimum(shares, self._unforecast / scale)
            if shares.max() > _NOISY:
                found.append(
                    f"The data are noisy or coarsely sampled: in {self.names[np.argmax(shares)]}, "
                    f"the scatter from one sample to the next is about {shares.max():.0%} of the "
                    "standard deviation. No error can be much lower than that."
                )
        return found

    @property
    def _unforecast(self) -> Array:
        """What a linear model misses one sample ahead. Noise cannot be more than that."""
        baselines = Baselines.fitted(self.measured, self.signals, self.frame.unit)
        return baselines.one_step_errors(self.measured, self.signals)

    def only(self, columns: Sequence[int]) -> "Surveyed":
        """These of its columns, which keep the period of all."""
        recurrence = self.recurrence
        data = cast(Surveyed, self._with_columns([self.names[j] for j in columns]))
        vars(data).pop("frame", None)
        data.noise, data.recurrence = self.noise[list(columns)], recurrence
        return data

    def held_out_score(
        self, model: Model, source: Trajectories, held: Parts, kept: list[int]
    ) -> Score | None:
        """Of a model that was trained on the first `kept` rows of each run."""
        return model._score(source, held)

    def _named(
        self, runs: Sequence[tuple[Array, Array]], wild: list[Mask], names: Sequence[str]
    ) -> tuple[int, str]:
        """How many values these are, and where each stretch of them begins."""
        found = []
        for run, (t, x) in enumerate(runs):
            of_run = f" of run {run}" * (len(runs) > 1)
            for j in np.flatnonzero(wild[run].any(axis=0)).tolist():
                found += [
                    f"{quoted(names[j])} = {x[row, j]:.6g} in row {row}{of_run} "
                    f"({self.time_name} = {t[row]:.12g})"
                    + f" and the next {stop - row - 1}"
                    * (stop > row + 1)
                    for row, stop in spans(wild[run][:, j]).tolist()
                ]
        return int(sum(cells.sum() for cells in wild)), listed(found, 4)

    def _tamed(
        self, run: int, wild: Mask, false: Mask
    ) -> tuple[Array, Array, Array, tuple[Array, Array], tuple[Array, Array]]:
        (t, x), (times, u), inputs = self.measured[run], self.signals[run], self.inputs[run]
        if false.any():
            u = filled(times, np.where(false, np.nan, u))
            inputs = u[times.searchsorted(self.t[run])]
        if not wild.any():
            return self.t[run], self.x[run], inputs, (t, x), (times, u)
        kept, left = ~np.isin(self.t[run], t[wild.any(axis=1)]), ~(wild | np.isnan(x)).all(axis=1)
        measured = t[left], np.where(wild, np.nan, x)[left]
        return self.t[run][kept], self.x[run][kept], inputs[kept], measured, (times, u)
