"""Many fixed-step segments of a field at once, with their derivatives."""

from functools import lru_cache

import numpy as np

from sanode.checks import Array
from sanode.network.arrays import FieldArrays
from sanode.network.kernels import sensitivity, sharing
from sanode.network.kernels.runge_kutta import SCHEMES, Indices
from sanode.network.team import share_out

# Below this many unit evaluations, waking a thread costs more than it saves.
_LEAST_WORK_A_PIECE = 150_000
_MOST_PIECES = 8
_LEAST_WORK_TO_TUNE = 30_000
_MOST_DIMENSIONS_TO_TUNE = 6


def even_offsets(segments: int, nodes_each: int) -> Indices:
    return np.arange(0, (segments + 1) * nodes_each, nodes_each, dtype=np.int64)


class Rollout:
    """Segment s runs from `starts[s]` through `times[offsets[s]:offsets[s + 1]]`.

    `states` holds every node's state. Where the rollout is the caller's `main_cost`, a large one
    is spread over the cores, in kernels compiled for the field's shape, and unless it is
    `forward_only` it keeps the Jacobians that `pull_back` needs.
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
        forward_only: bool = False,
    ) -> None:
        scheme = SCHEMES[method]
        self._field, self._offsets = field, offsets
        self._theta, self._activation, frequency = field.packed
        self._common = (frequency, scheme, times)
        self._stages = np.empty((times.size, scheme.shape[1], field.dim))
        work = self._stages.size * field.width
        self._edges = _cut(offsets.size - 1, work if main_cost else 0)
        special = (
            main_cost and work >= _LEAST_WORK_TO_TUNE and field.dim <= _MOST_DIMENSIONS_TO_TUNE
        )
        form = (*self._theta.shape[:2], self._activation) if special else (0, 0, 0)
        forward, self._backward = sharing.compiled(*form)
        starts = np.array(starts, dtype=np.float64, order="C")
        points = times.size * scheme.shape[1] if special and not forward_only else 0
        self._kept = (self._stages, np.empty((points, field.dim, field.dim)))
        arguments = (self._theta, self._activation, *self._common, offsets, starts, *self._kept)
        share_out(forward, self._edges, arguments)
        self.states = self._stages[:, 0]

    @property
    def ends(self) -> Array:
        return self.states[self._offsets[1:] - 1]

    def pull_back(self, cotangents: Array) -> tuple[Array, Array]:
        """The gradient of Σ cotangents·states, by the weights and by the starts."""
        cotangents = np.ascontiguousarray(cotangents)
        by_starts = np.empty((self._offsets.size - 1, self._field.dim))
        parts = np.zeros((self._edges.size - 1, *self._theta.shape))
        given = (self._theta, self._activation, *self._common, self._offsets, *self._kept)
        share_out(self._backward, self._edges, (*given, cotangents, parts, by_starts))
        by_theta = parts[0] if len(parts) == 1 else parts.sum(axis=0)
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


@lru_cache
def _cut(segments: int, work: int) -> Indices:
    """The edges of the pieces, in segments. A power of two of them shares out evenly."""
    pieces = 1
    while 2 * pieces <= min(segments, work // _LEAST_WORK_A_PIECE, _MOST_PIECES):
        pieces *= 2
    return np.array([segments * piece // pieces for piece in range(pieces + 1)], dtype=np.int64)
