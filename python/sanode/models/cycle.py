"""The model of the Floquet strategy: one field with a stable cycle."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sanode import checks
from sanode.checks import Array
from sanode.data.delay import Delay, embed
from sanode.data.phrases import quoted
from sanode.data.trajectories import Trajectories
from sanode.errors import InputError
from sanode.fields.field import Field
from sanode.forecasting.observer import Leg, Observer
from sanode.models.equations import Equations, Variable
from sanode.models.model import Model
from sanode.models.piecewise import follow, follow_with_resets
from sanode.models.record import Record
from sanode.models.reports import CycleReport
from sanode.network.arrays import FieldArrays
from sanode.network.drive import Drive

_MOST_PERIODS = 1e7
_PHASES = 2000


def cycle_pieces(
    field: Field | FieldArrays,
    origin: float,
    period: float,
    start: float,
    end: float,
    each_period: bool,
) -> list[Leg]:
    """The field from `start` to `end`. The linear encoding's clock is reset every period."""
    field = Field.of(field)
    if field.encoding == "autonomous":
        origin = start  # It has no clock, and counting from afar would cost the times their digits.
    if field.encoding != "linear" and not each_period:
        return [(field, origin, math.inf)]
    first, last = (math.floor((time - origin) / period) for time in (start, end))
    return [(field, origin + k * period, origin + (k + 1) * period) for k in range(first, last + 2)]


def replay_cycle(
    field: Field | FieldArrays, origin: float, period: float, t: Array, x: Array, reset: bool
) -> Array:
    pieces = cycle_pieces(field, origin, period, t[0], t[-1], each_period=reset)
    return follow_with_resets(pieces, t, x) if reset else follow(pieces, x[0], t)


class CycleModel(Model):
    """`point` is the cycle's state at `starts[0]`, and `data_cycle` the data's last period.

    If the fit found no cycle, `point` and `period` are the data's own. With a `delay`, the
    field's state is the measured channel followed by earlier copies of it. `predict` then returns
    the channel alone, and takes either a whole state or one value of the channel.
    """

    strategy = "floquet"
    report: CycleReport

    def __init__(
        self,
        fields: Sequence[Field | FieldArrays],
        starts: Sequence[float] | Array,
        names: Sequence[str],
        time_name: str,
        record: Record,
        point: Array,
        period: float,
        data_cycle: Array,
        delay: Delay | None,
        report: CycleReport,
    ) -> None:
        super().__init__(fields, starts, names, time_name, record)
        self.point, self.period, self.data_cycle = point, period, data_cycle
        self.delay, self.report = delay, report

    @property
    def rho(self) -> float | None:
        return self.report.rho

    def _equations(self, k: int) -> Equations:
        field, states, notes = self._field(0), list(map(Variable, self.names)), []
        if self.delay is not None:
            lag, columns = self.delay.lag, len(self.names)
            states += [
                Variable(f"{name} lag {copy}", f"{quoted(name)}, {copy * lag:.6g} earlier")
                for copy in range(1, self.dim // columns)
                for name in self.names
            ]
        if field.encoding == "linear":
            notes.append(("t", f"returns to {self.starts[0]:.12g} after each {self.period:.12g}"))
        return Equations(
            field, states, origin=self.starts[0], covariance=self.covariance, notes=notes
        )

    def _pieces(self, start: float, end: float) -> list[Leg]:
        return cycle_pieces(self._field(0), self.starts[0], self.period, start, end, False)

    def _replay_run(self, t: Array, x: Array, reset: bool, drive: Drive | None) -> Array:
        self._check_span(t)
        known_t, known_x, states = t, x, np.full_like(x, np.nan)
        if self.delay is not None:
            # From the samples themselves, as in the report: a filter can stray on irregular data.
            try:
                embedded = embed(Trajectories(t, x), self.delay)
            except InputError:
                return states  # The run is too short to give a state.
            known_t, known_x = embedded.t[0], embedded.x[0]
        field = self._field(0)
        replayed = replay_cycle(field, self.starts[0], self.period, known_t, known_x, reset)
        states[np.searchsorted(t, known_t)] = replayed[:, : x.shape[1]]
        return states

    def _check_span(self, t: Array) -> None:
        periods = (t[-1] - t[0]) / self.period
        if periods > _MOST_PERIODS:
            raise InputError(
                f"From t = {t[0]:.12g} to {t[-1]:.12g} is {periods:.3g} periods, and the limit is "
                f"{_MOST_PERIODS:.0e}. Check the unit of time: the period is {self.period:.6g}."
            )

    def _settings(self) -> dict[str, Any]:
        return {"period": self.period, "delay": self.delay}

    def _arrays(self) -> dict[str, Array]:
        return {"point": self.point, "data_cycle": self.data_cycle}

    def _plain_observer(self, states: Array, noise: Array) -> Observer:
        observer = super()._plain_observer(states, noise)
        if self.delay is None:
            return observer
        span = self.delay.lag * self.delay.dimension
        return replace(observer, memory=max(observer.memory, self.delay.lag), lead_in=span)

    def _recorded_state(self, when: float) -> Array:
        # Before the record, the best guess is the same phase a whole number of periods later.
        periods_early = max(math.ceil((self.record.t[0] - when) / self.period), 0)
        return super()._recorded_state(max(when + periods_early * self.period, self.record.t[0]))

    def _starting_states(self, x0: Any, when: float, drive: Drive | None) -> Array:
        if self.delay is None or x0 is None:
            return super()._starting_states(x0, when, drive)
        given = np.atleast_1d(checks.finite_array("x0", x0))
        if given.shape[-1] != 1:
            return super()._starting_states(given, when, drive)
        values = checks.start_states(given, 1)
        t = when + np.linspace(0, self.period, _PHASES)
        loop = follow(self._pieces(t[0], t[-1]), self._recorded_state(when), t)
        states = [_state_with_value(loop, value) for value in values.ravel()]
        return np.reshape(states, (*values.shape[:-1], self.dim))


def _state_with_value(loop: Array, value: float) -> Array:
    """One value fixes no state. Take the past from the loop, as near to its start as will fit."""
    misfit = np.abs(loop[:, 0] - value) / max(np.ptp(loop[:, 0]), np.finfo(float).tiny)
    row = 0
    if misfit[0] > 0.1:
        closest = (misfit <= np.roll(misfit, 1)) & (misfit <= np.roll(misfit, -1))
        fitting = np.flatnonzero(closest & (misfit <= misfit.min() + 0.01))
        row = fitting[np.argmin(np.minimum(fitting, len(loop) - fitting))]
        checks.warn(
            f"At that time the training run is near {loop[0, 0]:.4g}, not {value:.4g}, so the past "
            f"was taken from the nearest phase that fits. To set it yourself, give "
            f"{loop.shape[1]} values: the present one, then the earlier ones."
        )
    return np.concatenate([[value], loop[row, 1:]])
