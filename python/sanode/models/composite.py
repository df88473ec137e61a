"""The model of the model predictive strategy: one field for each window of time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from sanode import checks
from sanode.checks import Array
from sanode.data.trajectories import Trajectories
from sanode.errors import InputError
from sanode.fields.field import Field
from sanode.forecasting.observer import Leg
from sanode.models.equations import Equations, Variable
from sanode.models.model import Model
from sanode.models.piecewise import follow, follow_with_resets
from sanode.models.record import Record
from sanode.models.reports import CompositeReport
from sanode.network.arrays import FieldArrays
from sanode.network.drive import Drive

# In spreads, beyond the noise and the spacing of the runs themselves.
_NEAR = 0.1
_MOST_RUNS_KEPT = 200


def restarts_of(data: Trajectories, starts: Sequence[float]) -> Array:
    """`CompositeModel.restarts` for windows that begin at these times."""
    rows = []
    for t, x in list(zip(data.t, data.x, strict=True))[:: -(-len(data) // _MOST_RUNS_KEPT)]:
        kept = np.unique(np.maximum(np.searchsorted(t, starts, side="right") - 1, 0))
        rows.append(np.column_stack([t[kept], np.append(t[kept[1:]], t[-1]), x[kept]]))
    return np.concatenate(rows)


class CompositeModel(Model):
    """Window k spans `starts[k]` to the next start, and the last one stops at `end`."""

    strategy = "mpc"
    report: CompositeReport
    restarts: Array | None = None
    """Rows of a time, the time of its run's next row or end, and a training run's state."""

    def __init__(
        self,
        fields: Sequence[Field | FieldArrays],
        starts: Sequence[float] | Array,
        names: Sequence[str],
        time_name: str,
        record: Record,
        end: float,
        report: CompositeReport,
    ) -> None:
        super().__init__(fields, starts, names, time_name, record)
        self.end, self.report = end, report

    def _equations(self, k: int) -> Equations:
        start, end = np.append(self.starts, self.end)[k : k + 2]
        note = f"runs from {start:.12g} to {end:.12g}, in window {k} of {len(self.starts)}"
        states = list(map(Variable, self.names))
        return Equations(self._field(k), states, origin=start, notes=[("t", note)])

    def _pieces(self, start: float, end: float) -> list[Leg]:
        ends = [*self.starts[1:], self.end + self._slack]
        return [
            (self._field(k), origin, stop)
            for k, (origin, stop) in enumerate(zip(self.starts, ends, strict=True))
            if stop > start and origin <= end + self._slack
        ]

    def _replay_run(self, t: Array, x: Array, reset: bool, drive: Drive | None) -> Array:
        states = np.full_like(x, np.nan)
        inside = (t >= self._span[0]) & (t <= self._span[1])
        if inside.any():
            t, x = t[inside], x[inside]
            pieces = self._pieces(t[0], t[-1])
            states[inside] = follow_with_resets(pieces, t, x) if reset else follow(pieces, x[0], t)
        return states

    def _check_span(self, t: Array) -> None:
        if t[0] < self._span[0] or t[-1] > self._span[1]:
            raise InputError(
                f"The model covers t = {self.starts[0]:.12g} to {self.end:.12g}, but the times "
                f"run from {t[0]:.12g} to {t[-1]:.12g}. Stay within that span, fit longer data, "
                "or use the field or the Floquet strategy, whose models have no end."
            )

    def _check_start(self, starts: Array, when: float) -> None:
        if self.restarts is None:
            return
        since, until = self.restarts[:, :2].T
        rows = self.restarts[(since <= when + self._slack) & (when < until + self._slack)]
        times = [np.array([min(row[0], when), when]) for row in rows]
        runs = [self._follow(row[2:], t, None)[-1] for row, t in zip(rows, times, strict=True)]
        spreads = self.observer.spreads
        known = np.nan_to_num(np.reshape(runs, (-1, self.dim))) / spreads
        allowed = _NEAR + 5 * np.linalg.norm(self.observer.noise / spreads)
        tree = scipy.spatial.KDTree(np.unique(known, axis=0))
        if tree.n > 2:
            allowed += float(np.median(tree.query(tree.data, 2)[0][:, 1]))
        if not known.size or tree.query(starts / spreads)[0].max() > allowed:
            checks.warn(
                f"At t = {when:.12g} no training run is near this start, and a window knows only "
                "the runs that passed through it. Do not trust the prediction. Train on runs from "
                "there, or use the field strategy if the dynamics do not change with time."
            )

    def _arrays(self) -> dict[str, Array]:
        return {} if self.restarts is None else {"restarts": self.restarts}

    @property
    def _span(self) -> tuple[float, float]:
        return float(self.starts[0]) - self._slack, self.end + self._slack

    def _settings(self) -> dict[str, Any]:
        return {"end": self.end}

    @property
    def _slack(self) -> float:
        """Times made by adding up steps miss the ends by rounding."""
        largest = max(abs(self.starts[0]), abs(self.end))
        return float(1e-9 * (self.end - self.starts[0]) + 4 * np.spacing(largest))
