"""The model of the model predictive strategy: one field for each window of time."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sanode.checks import Array
from sanode.errors import InputError
from sanode.models.model import Model
from sanode.models.piecewise import Piece, follow, follow_with_resets
from sanode.models.record import Record
from sanode.models.reports import CompositeReport
from sanode.network.module import SANODE


class CompositeModel(Model):
    """Window k spans `starts[k]` to the next start, and the last one stops at `end`."""

    strategy = "mpc"
    report: CompositeReport

    def __init__(
        self,
        fields: Sequence[SANODE],
        starts: Sequence[float] | Array,
        names: Sequence[str],
        time_name: str,
        record: Record,
        end: float,
        report: CompositeReport,
    ) -> None:
        super().__init__(fields, starts, names, time_name, record)
        self.end, self.report = end, report

    def _pieces(self, start: float, end: float) -> list[Piece]:
        ends = [*self.starts[1:], self.end + self._slack]
        return [
            (field.arrays(), origin, stop)
            for field, origin, stop in zip(self.fields, self.starts, ends, strict=True)
            if stop > start and origin <= end + self._slack
        ]

    def _replay_run(self, t: Array, x: Array, reset: bool) -> Array:
        states = np.full_like(x, np.nan)
        inside = (t >= self.starts[0] - self._slack) & (t <= self.end + self._slack)
        if inside.any():
            t, x = t[inside], x[inside]
            pieces = self._pieces(t[0], t[-1])
            states[inside] = follow_with_resets(pieces, t, x) if reset else follow(pieces, x[0], t)
        return states

    def _check_span(self, t: Array) -> None:
        if t[0] < self.starts[0] - self._slack or t[-1] > self.end + self._slack:
            raise InputError(
                f"The model covers t = {self.starts[0]:.12g} to {self.end:.12g}, but the times "
                f"run from {t[0]:.12g} to {t[-1]:.12g}. Stay within that span, fit longer data, "
                "or use the Floquet strategy if the data settle on a cycle."
            )

    def _settings(self) -> dict[str, Any]:
        return {"end": self.end}

    @property
    def _slack(self) -> float:
        """Times made by adding up steps miss the ends by rounding."""
        largest = max(abs(self.starts[0]), abs(self.end))
        return float(1e-9 * (self.end - self.starts[0]) + 4 * np.spacing(largest))
