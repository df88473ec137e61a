"""Between a table's many columns and its few leading principal components."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sanode.checks import Array

_VALUES_AT_ONCE = 2**21


def row_blocks(rows: int, columns: int) -> Iterator[slice]:
    """Wide data are worked on a few rows at a time, so that no step makes a copy of them all."""
    each = max(_VALUES_AT_ONCE // columns, 16)
    return (slice(first, first + each) for first in range(0, rows, each))


def features(leaders: Array, inner: Array) -> Array:
    """A layer of tanh units, the components themselves, and a constant."""
    ones = np.ones((*leaders.shape[:-1], 1))
    return np.concatenate([np.tanh(leaders @ inner[:-1] + inner[-1]), leaders, ones], axis=-1)


@dataclass(frozen=True, eq=False)
class Reduction:
    """x ≈ mean + scale·(z @ modes), with orthonormal `modes`.

    The leading components of z have dynamics. The others follow: `features(leaders) @ outer`.
    """

    SAVED: ClassVar = ("mean", "scale", "modes", "inner", "outer", "sizes")

    mean: Array
    scale: Array
    """0 for a constant column."""
    modes: Array
    inner: Array
    outer: Array
    sizes: Array
    """The RMS length of z in training, and the largest distance of a sample from its lift."""

    @property
    def leaders(self) -> int:
        return len(self.inner) - 1

    @property
    def is_consistent(self) -> bool:
        count, units = self.leaders, self.inner.shape[1]
        return (
            self.mean.shape == self.scale.shape == self.modes.shape[1:]
            and self.outer.shape == (units + count + 1, len(self.modes) - count)
            and self.sizes.shape == (2,)
        )

    def scaled(self, x: Array) -> Array:
        scaled = x - self.mean
        scaled /= np.where(self.scale > 0, self.scale, np.inf)
        return scaled

    def coordinates(self, x: Array) -> Array:
        """Each row's components, and then the length of what they leave out."""
        found = np.empty((len(x), len(self.modes) + 1))
        for rows in row_blocks(*x.shape):
            scaled = self.scaled(x[rows])
            found[rows, :-1] = z = scaled @ self.modes.T
            left = np.einsum("ij,ij->i", scaled, scaled) - np.sum(z**2, axis=1)
            found[rows, -1] = np.sqrt(np.maximum(left, 0))
        return found

    def completed(self, leaders: Array) -> Array:
        """The `coordinates` of the lift."""
        followers = features(leaders, self.inner) @ self.outer
        return np.concatenate([leaders, followers, 0 * leaders[..., :1]], axis=-1)

    def misses(self, coordinates: Array) -> Array:
        """How far each row is from the lift of its leading components."""
        lifted = self.completed(coordinates[:, : self.leaders])
        return np.linalg.norm(lifted - coordinates, axis=1)

    def slopes(self, leaders: Array) -> Array:
        """The derivative of the lift at one point, (columns, leaders)."""
        own, neurons = np.eye(self.leaders), self.inner.shape[1]
        gains = 1 - features(leaders, self.inner)[:neurons] ** 2
        followers = np.hstack([self.inner[:-1] * gains, own]) @ self.outer[:-1]
        return (np.hstack([own, followers]) @ self.modes * self.scale).T

    def lift(self, leaders: Array) -> Array:
        x = self.completed(leaders)[..., :-1] @ self.modes
        x *= self.scale
        x += self.mean
        return x
