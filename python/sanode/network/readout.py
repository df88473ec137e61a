"""A field whose columns are read from its state: y = x + g(x, u), for the first components."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sanode.checks import Array
from sanode.network.compact import CompactField, CompactRollout
from sanode.network.kernels.runge_kutta import Indices


def read(readout: CompactField | None, states: Array, inputs: Array) -> Array:
    """The states with their first components as the sensors show them."""
    return states if readout is None else readout.moved(states, inputs).states[1::2]


@dataclass(frozen=True, eq=False)
class ReadField:
    """A field and its read-out g, trained together. g is zero past the `measured` components."""

    field: CompactField
    readout: CompactField
    measured: int

    @cached_property
    def theta(self) -> Array:
        return np.concatenate([self.field.theta, self.readout.theta])

    def with_weights(self, theta: Array) -> "ReadField":
        own, others = np.split(theta, [self.field.theta.size])
        field, readout = self.field.with_weights(own), self.readout.with_weights(others)
        return replace(self, field=field, readout=readout)


class ReadRollout:
    """The `motion`, with what the sensors show in place of the states at the nodes `seen`."""

    def __init__(
        self, field: ReadField, motion: CompactRollout, seen: Indices, inputs: Array
    ) -> None:
        self.motion, self._seen, self._measured = motion, seen, field.measured
        self._reading = field.readout.moved(motion.states[seen], inputs)
        self.states = motion.states.copy()
        self.states[seen] = self._reading.states[1::2]

    def by_starts(self, nodes: Indices, weights: Array) -> Array:
        rows, odd, ones = self._places(nodes)
        by_starts = self.motion.by_starts(nodes, np.ones_like(weights))
        by_starts[rows] = self._reading.by_starts(odd, ones) @ by_starts[rows]
        return weights[..., None] * by_starts

    def by_starts_and_weights(self, nodes: Indices, weights: Array) -> tuple[Array, Array]:
        rows, odd, ones = self._places(nodes)
        by_starts, by_field = self.motion.by_starts_and_weights(nodes, np.ones_like(weights))
        by_state, by_own = self._reading.by_starts_and_weights(odd, ones)
        chain = np.tile(np.eye(weights.shape[1]), (len(nodes), 1, 1))
        chain[rows] = by_state
        chain *= weights[..., None]
        by_readout, own = np.zeros((*weights.shape, by_own.shape[2])), slice(self._measured)
        by_readout[rows, own] = weights[rows, own, None] * by_own[:, own]
        return chain @ by_starts, np.concatenate([chain @ by_field, by_readout], axis=2)

    def _places(self, nodes: Indices) -> tuple[Indices, Indices, Array]:
        count = len(self._seen)
        ones = np.ones((count, self.states.shape[1]))
        return np.searchsorted(nodes, self._seen), 2 * np.arange(count) + 1, ones
