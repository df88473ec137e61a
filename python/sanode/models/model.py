"""What every trained model can do."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from sanode import checks
from sanode.checks import Array
from sanode.data.trajectories import Trajectories
from sanode.errors import InputError, NumericalError, SanodeWarning
from sanode.files import PathLike
from sanode.limits import MAX_OUTPUT_ROWS
from sanode.models.container import write_container
from sanode.models.encoding import to_plain
from sanode.models.piecewise import Piece, follow
from sanode.models.record import Record
from sanode.models.reports import Report
from sanode.network.module import SANODE
from sanode.text import Summarized

# A bounded activation never overflows, so a prediction counts as lost this many ranges away.
_LOST_BEYOND = 10


def check_column_order(data: Trajectories, names: Sequence[str]) -> None:
    """Columns go by position, so the same names in another order can only be a mistake."""
    if data.names != tuple(names) and set(data.names) == set(names):
        raise InputError(
            f"These runs have their columns in the order {', '.join(map(repr, data.names))}. "
            f"Give them in the training data's order: {', '.join(map(repr, names))}."
        )


class Model(Summarized, ABC):
    """A trained surrogate, made by `fit`, `fit_mpc`, `fit_floquet` or `load`.

    Field k runs on the local time t − starts[k]. `names` are the columns that `predict` returns.
    """

    strategy: str
    report: Report

    def __init__(
        self,
        fields: Sequence[SANODE],
        starts: Sequence[float] | Array,
        names: Sequence[str],
        time_name: str,
        record: Record,
    ) -> None:
        self.fields = tuple(fields)
        self.starts = np.array(starts, dtype=np.float64)
        self.names = tuple(names)
        self.time_name = time_name
        self.record = record

    @property
    def dim(self) -> int:
        """The number of components of the fields' state."""
        return self.fields[0].dim

    def predict(self, x0: Any, t: Any) -> Array:
        """The states at the times `t`, from `x0` at `t[0]`, along the exact flow.

        `x0` is (d,) or (runs, d), and the result (len(t), d) or (runs, len(t), d). With `x0=None`
        the model carries on its longest training run, from the last sample before `t[0]`.
        """
        t = checks.increasing_times(t)
        self._check_span(t)
        starts = self._starting_states(x0, float(t[0]))
        rows = t.size * starts.size // self.dim
        if rows > MAX_OUTPUT_ROWS:
            raise InputError(
                f"That is {rows:,} rows of output, and the limit is {MAX_OUTPUT_ROWS:,}. "
                "Ask for fewer times or runs at once."
            )
        pieces = list(self._pieces(t[0], t[-1]))
        states = np.stack([follow(pieces, x, t) for x in np.atleast_2d(starts)])
        self._check_divergence(states, t)
        return states[..., : len(self.names)].reshape(*starts.shape[:-1], t.size, -1)

    def replay(self, data: Trajectories, *, reset: bool = False) -> list[Array]:
        """The prediction at each sample of each run of `data`, shaped like `data.x`.

        A run starts from its first sample. With `reset=True` it also restarts from the data at
        every switch, or once a period, and the sample there gets the left limit. Rows that the
        model cannot reach are NaN.
        """
        if not isinstance(data, Trajectories) or data.dim != len(self.names):
            raise InputError(
                f"Give Trajectories with the model's {len(self.names)} columns: "
                f"{', '.join(map(repr, self.names))}."
            )
        check_column_order(data, self.names)
        return [self._replay_run(t, x, reset) for t, x in zip(data.t, data.x, strict=True)]

    def save(self, path: PathLike) -> None:
        """Write the model as one safetensors file, whole or not at all."""
        arrays = {"starts": self.starts, **self._arrays()}
        arrays |= {f"record.{name}": value for name, value in vars(self.record).items()}
        for k, field in enumerate(self.fields):
            if not field.theta.isfinite().all():
                raise InputError(
                    f"Field {k} has weights that are not finite, so the file would not load. "
                    "Undo the change to them, or fit again."
                )
            arrays |= {f"fields.{k}.{name}": value for name, value in field.weights().items()}
        kinds = [
            {"activation": field.activation, "encoding": field.encoding, "period": field.period}
            for field in self.fields
        ]
        description = {
            "strategy": self.strategy,
            "names": self.names,
            "time_name": self.time_name,
            "fields": kinds,
            "report": self.report,
            **self._settings(),
        }
        write_container(path, to_plain(description), arrays)

    def __str__(self) -> str:
        return str(self.report)

    @abstractmethod
    def _pieces(self, start: float, end: float) -> Iterable[Piece]:
        """The fields that run from `start` to `end`, in order."""

    @abstractmethod
    def _replay_run(self, t: Array, x: Array, reset: bool) -> Array: ...

    @abstractmethod
    def _check_span(self, t: Array) -> None: ...

    @abstractmethod
    def _settings(self) -> dict[str, Any]:
        """The numbers and text that the file holds for this kind of model."""

    def _arrays(self) -> dict[str, Array]:
        return {}

    def _starting_states(self, x0: Any, when: float) -> Array:
        return self._recorded_state(when) if x0 is None else checks.start_states(x0, self.dim)

    def _recorded_state(self, when: float) -> Array:
        row = int(np.searchsorted(self.record.t, when, side="right")) - 1
        if row < 0:
            raise InputError(
                f"The training run starts at {self.record.t[0]:.12g}, so it gives no state at "
                f"{when:.12g}. Start later, or give the state."
            )
        t = np.unique([self.record.t[row], when])
        self._check_span(t)
        return follow(self._pieces(t[0], when), self.record.x[row], t)[-1]

    def _check_divergence(self, states: Array, t: Array) -> None:
        overflowed = ~np.isfinite(states).all(axis=(0, 2))
        if overflowed.any():
            first = int(np.argmax(overflowed))
            raise NumericalError(
                f"The prediction diverges between t = {t[max(first - 1, 0)]:.12g} and "
                f"{t[first]:.12g}. Stop before then, or start nearer to the training data."
            )
        lower, upper = self.record.lower, self.record.upper
        margin = _LOST_BEYOND * np.where(upper > lower, upper - lower, np.inf)
        lost = ((states < lower - margin) | (states > upper + margin)).any(axis=(0, 2))
        if lost.any():
            warnings.warn(
                f"The prediction diverges: at t = {t[np.argmax(lost)]:.12g} it is more than "
                f"{_LOST_BEYOND} times the data's range away from them. Start nearer to the data.",
                SanodeWarning,
                stacklevel=3,
            )
