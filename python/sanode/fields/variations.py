"""Fixed steps of any field without inputs, with the states' derivatives as matrices."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from sanode.checks import Array
from sanode.fields.field import Field
from sanode.fields.rollout import FieldRollout, Samples
from sanode.fields.steppers import Grid
from sanode.network.arrays import FieldArrays
from sanode.network.kernels.runge_kutta import Indices

if TYPE_CHECKING:
    from sanode.network.rollout import Rollout


class Variations:
    """The state at each of the `nodes`. Segment s has the times from `offsets[s]` on."""

    def __init__(
        self,
        field: Field | FieldArrays,
        times: Array,
        offsets: Indices,
        starts: Array,
        nodes: Indices,
        method: str = "rk4",
    ) -> None:
        self._field, self._nodes = Field.of(field), nodes
        self._given = np.array(times), offsets, starts, method

    @property
    def states(self) -> Array:
        return self._rollout.states[self._nodes]

    def by_starts(self) -> Array:
        """The derivatives by the start of each one's segment, (nodes, d, d)."""
        if isinstance(self._rollout, FieldRollout):
            return self._sensitivities(self._rollout, 0)[0]
        return self._rollout.by_starts(self._nodes)

    def by_starts_and_weights(self) -> tuple[Array, Array]:
        """`by_starts`, and the derivatives by the body's weights, (nodes, d, weights)."""
        if isinstance(self._rollout, FieldRollout):
            return self._sensitivities(self._rollout, self._field.body.theta.size)
        return self._rollout.by_starts_and_weights(self._nodes, np.ones(1))

    @cached_property
    def _rollout(self) -> "FieldRollout | Rollout":
        field, nodes, (times, offsets, starts, method) = self._field, self._nodes, self._given
        if isinstance(field.body, FieldArrays):
            # Imported late: its threads are torch's, which takes seconds to load.
            from sanode.network.rollout import Rollout

            return Rollout(field.body, times, offsets, starts, method)
        grid = Grid.along(times, field.encoding, None, offsets)
        samples = Samples(nodes, np.zeros((len(nodes), field.dim)), np.empty((len(nodes), 0)))
        motion = Field(field.body, None, field.encoding, field.period)
        return FieldRollout(motion, method, grid, samples, starts)

    def _sensitivities(self, rollout: FieldRollout, weights: int) -> tuple[Array, Array]:
        count, dim = len(self._nodes), self._field.dim
        rows = dim * np.arange(count), np.full(len(self._given[2]), -1)
        found = rollout.sensitivities(*rows, np.ones(count * dim), np.ones(dim + weights))
        return found[0].reshape(count, dim, dim), found[1].reshape(count, dim, weights)
