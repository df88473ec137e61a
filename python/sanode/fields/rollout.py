"""Many fixed-step segments of a field at once, with their derivatives."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from sanode.checks import Array
from sanode.fields.field import Field
from sanode.fields.kernels import segments
from sanode.fields.kernels.evaluation import Form
from sanode.fields.maps import Map
from sanode.fields.steppers import Grid, scheme
from sanode.network.kernels.runge_kutta import Indices

NO_GAIN = np.empty((0, 0))
_NONE = np.empty(0, np.int64)
_NOTHING_WANTED = (_NONE, _NONE, np.empty(0), np.empty(0), NO_GAIN, NO_GAIN)


@dataclass(frozen=True, eq=False)
class Samples:
    """Measurements at some `nodes` of a grid, with NaN for none, and the inputs there."""

    nodes: Indices
    values: Array
    inputs: Array

    def packed(self, grid: Grid) -> tuple[Indices, Array, Array]:
        at = np.full(len(grid.times), -1, np.int64)
        at[self.nodes] = np.arange(len(self.nodes))
        inputs, values = (np.array(a, np.float64, order="C") for a in (self.inputs, self.values))
        return at, inputs, values


def output_form(field: Field) -> Form:
    return _first_states() if field.output is None else field.output.form


@cache
def _first_states() -> Form:
    return Map.zero(0, np.empty(0), np.empty(0)).form


class FieldRollout:
    """`states` has a row for each node, and `shown` the columns at each sample.

    With a `gain` K, each sample y then moves the state by K(y − shown): the predictor of an
    innovations model.
    """

    def __init__(
        self,
        field: Field,
        stepper: str,
        grid: Grid,
        samples: Samples,
        starts: Array,
        gain: Array = NO_GAIN,
    ) -> None:
        self._field, self._stepper, self._grid = field, stepper, grid
        self.states, self.shown = (
            np.empty((len(grid.times), field.dim)),
            np.empty(samples.values.shape),
        )
        self._model = field.rate.form, output_form(field), np.array(gain, order="C")
        self._scheme = scheme(stepper, field, grid)
        starts = np.array(starts, np.float64, order="C")
        self._given = grid.packed(stepper), samples.packed(grid), starts, self.states, self.shown
        segments.follow(*self._model, self._scheme, *self._given, _NOTHING_WANTED)

    @property
    def ends(self) -> Array:
        return self.states[self._grid.offsets[1:] - 1]

    def sensitivities(
        self, first_rows: Indices, end_rows: Indices, weights: Array, scales: Array
    ) -> tuple[Array, Array]:
        """Weighted derivatives by the start, and by the weights if `scales` goes on past the state.

        Sample r's outputs take the rows from first_rows[r] on, and segment s's last state those
        from end_rows[s] on, unless that is −1. Column k is multiplied by scales[k].
        """
        dim = self._field.dim
        found = np.zeros((len(weights), dim)), np.zeros((len(weights), len(scales) - dim))
        steps = (
            scheme(self._stepper, self._field, self._grid, True) if found[1].size else self._scheme
        )
        segments.follow(
            *self._model, steps, *self._given, (first_rows, end_rows, weights, scales, *found)
        )
        return found
