"""What a model knows of its inputs, and the checks on those that it is given."""

from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from sanode import checks
from sanode.checks import Array
from sanode.data.conversion import Origin, as_values, by_name, check_order, offset
from sanode.data.phrases import counted, listed, quoted
from sanode.data.progression import filled
from sanode.data.signals import InputTable, check_spanned, held, just_before, shifted, warn_of_gaps
from sanode.data.trajectories import Trajectories
from sanode.errors import InputError
from sanode.models.doses import check_no_constant_dose, doses_within, joined_doses
from sanode.network.drive import Drive, Timing

# An input is far outside its training range once it passes it by this share of that range.
_FAR = 0.25
# Up to this many sampling steps after a history, a row of inputs is simply the next sample.
_NEXT_SAMPLE = 1.5


@dataclass(frozen=True, eq=False)
class Inputs:
    """Their names, their timing, and the range of each in training."""

    names: tuple[str, ...]
    timing: Timing
    lower: Array
    upper: Array

    def only(self, kept: np.ndarray) -> "Inputs":
        timing = Timing(self.timing.between, tuple(compress(self.timing.dead_times, kept)))
        return Inputs(tuple(compress(self.names, kept)), timing, self.lower[kept], self.upper[kept])

    def drive(self, t: Array, u: Array) -> Drive | None:
        return Drive(t, u, self.timing) if self.names else None

    def signal(
        self, given: Any, t: Array, clock: Origin | None, since: float
    ) -> tuple[Array, Array]:
        """Times and values of a caller's `inputs`, for the times `t`, which count from `clock`.

        A table has times of its own, and its rows count from the time `since`.
        """
        if isinstance(given, InputTable):
            t, u = self._spanning(given, t, clock, since)
        else:
            u = self._rows(given, t)
        self.check_range(u)
        return t, u

    def has_rows(self, given: Any) -> bool:
        """Whether `given` says what the inputs are at certain times, or else holds them."""
        if isinstance(given, InputTable):
            return True
        values = self._values(given)
        return values.ndim > 1 or values.size != len(self.names)

    def continued(self, past: Drive, t: Array, u: Array, by_rows: bool) -> Drive:
        """The inputs of a history, and then those of its forecast.

        Across a gap between the two, the forecast's first values hold.
        """
        if self.timing.is_impulsive:
            return Drive(*joined_doses(past.t, past.u, t, u), self.timing)
        step = float(np.median(np.diff(past.t))) if len(past.t) > 1 else 0.0
        if not (by_rows and 1e-6 * step < t[0] - past.t[-1] <= _NEXT_SAMPLE * step):
            change = min(past.t[-1], t[0])
            if t[0] - change > 1e-6 * step:
                if np.ptp(u, axis=0).any() and (u[0] != past.u[-1]).any():
                    checks.warn(
                        f"No inputs are given from t = {change:.12g}, where the history ends, to "
                        f"{t[0]:.12g}, so the first ones were held there. Give them from that end."
                    )
                t, u = np.r_[change, t], np.vstack([u[:1], u])
            past = self._until(past, float(t[0]), 1e-6 * step)
        return Drive(np.r_[past.t, t], np.vstack([past.u, u]), self.timing)

    def _until(self, past: Drive, end: float, slack: float) -> Drive:
        """Its rows before `end`, and a last one from which the inputs may step."""
        before = past.t < end - max(slack, 8 * np.spacing(abs(end)))
        t, u = past.t[before], past.u[before]
        if not before.any():
            return Drive(t, u, self.timing)
        last = u[-1:]
        if self.timing.between == "linear":
            last = np.array([[np.interp(end, past.t, column) for column in past.u.T]])
        return Drive(
            np.r_[t, just_before(np.array([end]), t[-1:])], np.vstack([u, last]), self.timing
        )

    def _spanning(
        self, table: InputTable, t: Array, clock: Origin | None, since: float
    ) -> tuple[Array, Array]:
        times = shifted(table.t, offset(table.origin, clock))
        if self.timing.is_impulsive:
            return doses_within(times, table.u, min(since, t[0]), t[-1])
        check_spanned(times, t[0], t[-1])
        hold = self.timing.between == "hold"
        warn_of_gaps(table.u, self.names, "held" if hold else "interpolated")
        u = held(table.u) if hold else filled(times, table.u)
        ends = max(min(since, t[0]), times[0]), t[-1]
        own = np.union1d(ends, times[(times > ends[0]) & (times < ends[1])])
        rows = np.minimum(times.searchsorted(own), len(times) - 1)
        between = Drive(times, u, self.timing.scaled(0)).at(own)
        return own, np.where((times[rows] == own)[:, None], u[rows], between)

    def _values(self, given: Any) -> Array:
        return checks.finite_array(
            "inputs", as_values("inputs", by_name("inputs", given, self.names))
        )

    def _rows(self, given: Any, t: Array) -> Array:
        count = len(self.names)
        if given is None:
            if count:
                raise InputError(
                    f"This model needs its input {self._listed}. Give inputs with a row for each "
                    "time, or one value for each input to hold it constant."
                )
            return np.empty((len(t), 0))
        u = self._values(given)
        if not count and u.size:
            raise InputError(
                "This model has no inputs. Leave them out, or fit data that have them."
            )
        if u.shape == (len(t),) and count == 1:
            u = u[:, None]
        elif u.ndim < 2 and u.size == count:
            if self.timing.is_impulsive:
                check_no_constant_dose(u)
            u = np.tile(u, (len(t), 1))
        if u.shape != (len(t), count):
            raise InputError(
                f"inputs has shape {u.shape}, but there are {counted(len(t), 'time')} and the "
                f"model's input {self._listed}. Give shape ({len(t)}, {count}), or "
                f"{counted(count, 'constant')}."
            )
        return u

    def check_data(self, data: Trajectories) -> None:
        if len(data.input_names) != len(self.names):
            cure = (
                f"Read them with inputs={list(self.names)!r}." if self.names else "Leave them out."
            )
            raise InputError(
                f"The model has {counted(len(self.names), 'input')}, and these data have "
                f"{len(data.input_names)}. {cure}"
            )
        check_order("the inputs", data.input_names, self.names)

    def check_range(self, u: Array) -> None:
        margin = _FAR * (self.upper - self.lower) + 1e-9 * np.abs(self.upper)
        beyond = np.nan_to_num(np.maximum(self.lower - u, u - self.upper) - margin)
        for m in np.flatnonzero((beyond > 0).any(axis=0)):
            checks.warn(
                f"The input {quoted(self.names[m])} reaches {u[beyond[:, m].argmax(), m]:.6g}, far "
                f"outside its training range, {self.lower[m]:.6g} to {self.upper[m]:.6g}. Check "
                "its unit, or train on data that go as far."
            )

    @property
    def _listed(self) -> str:
        return listed(map(quoted, self.names))


NO_INPUTS = Inputs((), Timing("linear", ()), np.empty(0), np.empty(0))
