"""What a model knows of its inputs, and the checks on those that it is given."""

import warnings
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from sanode import checks
from sanode.checks import Array
from sanode.data.phrases import counted, listed, quoted
from sanode.data.trajectories import Trajectories
from sanode.errors import InputError, SanodeWarning
from sanode.network.drive import Drive, Timing

# An input is far outside its training range once it passes it by this share of that range.
_FAR = 0.25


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

    def checked(self, given: Any, t: Array) -> Array:
        """A caller's `inputs` at the times `t`, as (len(t), m)."""
        count = len(self.names)
        if given is None:
            if count:
                raise InputError(
                    f"This model needs its input {self._listed}. Give inputs with a row for each "
                    "time, or one value for each input to hold it constant."
                )
            return np.empty((len(t), 0))
        labels = list(getattr(given, "columns", ()))
        if set(self.names) <= set(labels) and count:
            given = given[list(self.names)]
        u = checks.finite_array("inputs", given)
        if not count and u.size:
            raise InputError(
                "This model has no inputs. Leave them out, or fit data that have them."
            )
        if u.shape == (len(t),) and count == 1:
            u = u[:, None]
        elif u.ndim < 2 and u.size == count:
            u = np.tile(u, (len(t), 1))
        if u.shape != (len(t), count):
            raise InputError(
                f"inputs has shape {u.shape}, but there are {counted(len(t), 'time')} and the "
                f"model's input {self._listed}. Give shape ({len(t)}, {count}), or "
                f"{counted(count, 'constant')}."
            )
        self.check_range(u, stacklevel=4)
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
        if data.input_names != self.names and set(data.input_names) == set(self.names):
            raise InputError(f"Give the inputs in the training data's order: {self._listed}.")

    def check_range(self, u: Array, stacklevel: int) -> None:
        margin = _FAR * (self.upper - self.lower) + 1e-9 * np.abs(self.upper)
        beyond = np.nan_to_num(np.maximum(self.lower - u, u - self.upper) - margin)
        for m in np.flatnonzero((beyond > 0).any(axis=0)):
            warnings.warn(
                f"The input {quoted(self.names[m])} reaches {u[beyond[:, m].argmax(), m]:.6g}, far "
                f"outside its training range, {self.lower[m]:.6g} to {self.upper[m]:.6g}. Check "
                "its unit, or train on data that go as far.",
                SanodeWarning,
                stacklevel=stacklevel,
            )

    @property
    def _listed(self) -> str:
        return listed(map(quoted, self.names))


NO_INPUTS = Inputs((), Timing("linear", ()), np.empty(0), np.empty(0))
