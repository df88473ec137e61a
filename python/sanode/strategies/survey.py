"""Data that have been checked at the door of a fit, with what they show without a model."""

from collections.abc import Sequence
from functools import cached_property
from typing import cast

import numpy as np

from sanode.checks import Array
from sanode.data.noise import estimate_noise
from sanode.data.outliers import wild_cells
from sanode.data.period import Recurrence, estimate_period
from sanode.data.phrases import counted, listed, quoted
from sanode.data.trajectories import Trajectories
from sanode.fitting.frame import Frame, centre_and_scale
from sanode.forecasting.baselines import Baselines
from sanode.forecasting.score import Score
from sanode.models.model import Model, Parts

_SCANT_ROWS = 60
_NOISY = 0.05
_FAR_LONGER = 300.0


class Surveyed(Trajectories):
    """The data without their wild values. Those are missing in `measured`, like any other."""

    def __init__(self, data: Trajectories) -> None:
        vars(self).update(vars(data))
        self.noise: Array = estimate_noise(data)
        self._wild: list[str] = []
        runs = [self._tamed(run) for run in range(len(data))]
        self.t, self.x, self.inputs, self.measured = map(tuple, zip(*runs, strict=True))

    @cached_property
    def recurrence(self) -> Recurrence | None:
        return estimate_period(self, self.noise)

    @cached_property
    def frame(self) -> Frame:
        return Frame.of(list(zip(self.t, self.x, strict=True)), self.noise)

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
        if self._wild:
            found.append(
                f"Left out {counted(len(self._wild), 'outlier')}, far from the samples on either "
                f"side: {listed(self._wild, 4)}. Rows count from 0."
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

    def _tamed(self, run: int) -> tuple[Array, Array, Array, tuple[Array, Array]]:
        t, x = self.measured[run]
        wild = wild_cells(t, x, self.noise)
        if self.input_names and wild.any():
            # A spike of an input may reach a column directly.
            times, u = self.signals[run]
            wild[np.isin(t, times[wild_cells(times, u, np.zeros(u.shape[1])).any(axis=1)])] = False
        if not wild.any():
            return self.t[run], self.x[run], self.inputs[run], (t, x)
        of_run = f" of run {run}" * (len(self) > 1)
        self._wild += [
            f"{quoted(self.names[j])} = {x[row, j]:.6g} in row {row}{of_run} "
            f"({self.time_name} = {t[row]:.12g})"
            for row, j in np.argwhere(wild)
        ]
        kept, left = ~np.isin(self.t[run], t[wild.any(axis=1)]), ~(wild | np.isnan(x)).all(axis=1)
        measured = t[left], np.where(wild, np.nan, x)[left]
        return self.t[run][kept], self.x[run][kept], self.inputs[run][kept], measured
