"""Many fixed-step segments of a field at once, with their derivatives."""

from itertools import pairwise

import numpy as np

from sanode.checks import Array
from sanode.network.arrays import FieldArrays, aligned_zeros
from sanode.network.kernels import rollout, sensitivity
from sanode.network.kernels.rollout import SCHEMES, Indices
from sanode.network.threads import in_order

# Below this many unit evaluations, waking a thread costs more than it saves.
_LEAST_WORK_A_PIECE = 250_000
_MOST_PIECES = 8
_LEAST_WORK_TO_TUNE = 30_000
_MOST_DIMENSIONS_TO_TUNE = 6


def even_offsets(segments: int, nodes_each: int) -> Indices:
    return np.arange(0, (segments + 1) * nodes_each, nodes_each, dtype=np.int64)


class Rollout:
    """Segment s runs from `starts[s]` through `times[offsets[s]:offsets[s + 1]]`.

    `states` holds every node's state. Where the rollout is the caller's `main_cost`, a large one
    is spread over the cores, in kernels compiled for the field's shape.
    """

    def __init__(
        self,
        field: FieldArrays,
        times: Array,
        offsets: Indices,
        starts: Array,
        method: str = "rk4",
        *,
        main_cost: bool = False,
    ) -> None:
        scheme = SCHEMES[method]
        self._field, self._offsets = field, offsets
        self._theta, self._activation, frequency = field.packed
        self._common = (frequency, scheme, times)
        self._stages = np.empty((times.size, scheme.shape[1], field.dim))
        work = self._stages.size * field.width
        self._pieces = _cut(offsets, work if main_cost else 0)
        special = (
            main_cost and work >= _LEAST_WORK_TO_TUNE and field.dim <= _MOST_DIMENSIONS_TO_TUNE
        )
        form = (*self._theta.shape[:2], self._activation) if special else (0, 0, 0)
        forward, self._backward = rollout.compiled(*form)
        starts = np.array(starts, dtype=np.float64, order="C")

        def run(piece: tuple[int, int]) -> None:
            first, last = piece
            own = offsets[first : last + 1]
            arguments = (*self._common, own, starts[first:last], self._stages)
            forward(self._theta, self._activation, arguments)

        list(in_order(run, self._pieces))
        self.states = self._stages[:, 0]

    @property
    def ends(self) -> Array:
        return self.states[self._offsets[1:] - 1]

    def pull_back(self, cotangents: Array) -> tuple[Array, Array]:
        """The gradient of Σ cotangents·states, by the weights and by the starts."""
        cotangents = np.ascontiguousarray(cotangents)
        by_starts = np.empty((self._offsets.size - 1, self._field.dim))

        def run(piece: tuple[int, int]) -> Array:
            first, last = piece
            own = self._offsets[first : last + 1]
            part = aligned_zeros(self._theta.shape)
            arguments = (*self._common, own, self._stages, cotangents, part, by_starts[first:last])
            self._backward(self._theta, self._activation, arguments)
            return part

        by_theta, *others = in_order(run, self._pieces)
        for part in others:
            by_theta += part
        return by_theta[..., : self._field.width], by_starts

    def by_starts(self, nodes: Indices, weights: Array | None = None) -> Array:
        """∂(weights·state)/∂start at each of `nodes`, of shape (len(nodes), d, d)."""
        return self._sensitivities(nodes, weights, np.empty((0, 0, 0)))

    def by_starts_and_weights(self, nodes: Indices, weights: Array) -> tuple[Array, Array]:
        """`by_starts`, and the same by the flattened weights, (len(nodes), d, theta.size)."""
        padded = self._theta
        by_theta = np.empty((nodes.size, self._field.dim, padded.size))
        by_starts = self._sensitivities(nodes, weights, by_theta)
        unpadded = by_theta.reshape(-1, padded.shape[2])[:, : self._field.width]
        return by_starts, unpadded.reshape(nodes.size, self._field.dim, -1)

    def _sensitivities(self, nodes: Indices, weights: Array | None, by_theta: Array) -> Array:
        dim = self._field.dim
        rows = np.full(len(self.states), -1, dtype=np.int64)
        rows[nodes] = np.arange(nodes.size)
        factors = np.empty((nodes.size, dim))
        factors[...] = 1.0 if weights is None else weights
        by_starts = np.empty((nodes.size, dim, dim))
        sensitivity.sensitivities(
            self._theta,
            self._activation,
            *self._common,
            self._offsets,
            self._stages,
            rows,
            factors,
            by_starts,
            by_theta,
        )
        return by_starts


def _cut(offsets: Indices, work: int) -> list[tuple[int, int]]:
    """Ranges of segments. Their number is a power of two, which shares out evenly."""
    segments, pieces = offsets.size - 1, 1
    while 2 * pieces <= min(segments, work // _LEAST_WORK_A_PIECE, _MOST_PIECES):
        pieces *= 2
    return list(pairwise(segments * piece // pieces for piece in range(pieces + 1)))
