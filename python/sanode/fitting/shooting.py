"""The multiple-shooting least-squares problem, worked block by block."""

import math
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from sanode.checks import Array
from sanode.fitting.segments import Block
from sanode.network.arrays import FieldArrays
from sanode.network.compact import CompactField, CompactRollout
from sanode.network.kernels.chain import eliminate
from sanode.network.readout import ReadField, ReadRollout
from sanode.network.rollout import Rollout
from sanode.network.threads import in_order

Field = TypeVar("Field", FieldArrays, CompactField, ReadField)

_MOST_ROLLOUTS_KEPT = 16
_MOST_JACOBIAN_ENTRIES_KEPT = 2**25
_MOST_START_STEPS = 3
# Starts count as settled once a step gains less than this share of the cost.
_SETTLED = 1e-3
# Links up to this weight share the samples' robust loss.
_SOFT_LINK = 2.0


@dataclass(eq=False)
class BlockFit:
    field: Any
    starts: Array
    residuals: Array
    slopes: Array
    """Each residual's derivative by its state."""
    rollout: Any
    """Kept only in small problems: it is several times the size of the data, and cheap to redo."""
    jacobian: Array | None = None
    start_shifts: Array | None = None
    """Minus the derivative of free starts by the weights."""


@dataclass(frozen=True, eq=False)
class Fit(Generic[Field]):
    """How one field meets the samples."""

    field: Field
    blocks: list[BlockFit]
    cost: float
    """The sum of the squared residuals; infinite if any is not finite."""


class _FixedStarts:
    """Each segment starts from its first sample, and should meet the others."""

    def __init__(
        self, block: Block, weights: Array, method: str, bound: float, alone: bool = False
    ) -> None:
        self.block, self.method, self.alone = block, method, alone
        self.bound: Any = bound
        later = np.ones(len(block.samples), dtype=bool)
        later[block.firsts] = False
        self.nodes, self.targets = block.nodes[later], block.samples[later]
        self.weights = np.tile(weights, (len(self.nodes), 1))
        self.first_starts = block.samples[block.firsts] if block.starts is None else block.starts
        self.counted: Any = slice(None)
        """The residuals that have a weight."""

    def fit(self, field: Any, starts: Array, settle: bool = False) -> BlockFit:
        rollout = self._roll(field, starts)
        misses = self.weights * (rollout.states.take(self.nodes, axis=0) - self._targets(starts))
        if np.min(self.bound) == math.inf or not (np.abs(misses) > self.bound).any():
            return BlockFit(field, starts, misses, self.weights, rollout)
        # Huber's loss, as the square of a residual that grows like a root beyond the bound.
        sizes = np.sqrt(2 * self.bound * np.maximum(np.abs(misses), self.bound) - self.bound**2)
        slopes = self.weights * (self.bound / sizes)
        return BlockFit(field, starts, np.clip(misses, -sizes, sizes), slopes, rollout)

    def linearize(self, fit: BlockFit) -> tuple[Array, Array | None]:
        _, by_theta = self.rollout(fit).by_starts_and_weights(self.nodes, fit.slopes)
        return by_theta.reshape(fit.residuals.size, -1), None

    def pull_back(self, fit: BlockFit, vector: Array) -> Array:
        if fit.jacobian is not None:
            return vector.ravel()[self.counted] @ fit.jacobian
        rollout = self.rollout(fit)
        cotangents = np.zeros(rollout.states.shape)
        cotangents[self.nodes] = fit.slopes * vector
        return rollout.pull_back(cotangents)[0].ravel()

    def rollout(self, fit: BlockFit) -> Any:
        return fit.rollout or self._roll(fit.field, fit.starts)

    def _targets(self, starts: Array) -> Array:
        return self.targets

    def _roll(self, field: Any, starts: Array) -> Any:
        given = (self.block.times, self.block.offsets, starts, self.method)
        if isinstance(field, CompactField):
            return CompactRollout(field, *given, self.block.drive)
        return Rollout(field, *given, main_cost=self.alone)


class _FreeStarts(_FixedStarts):
    """The starts are unknowns, and a segment's end should meet the next one's start.

    For given weights, the best starts solve a block-tridiagonal system. Solving it at each
    evaluation, and projecting its directions out of the Jacobian, leaves a problem in the weights.
    A NaN among the samples is a value that was not measured.
    """

    def __init__(
        self, block: Block, weights: Array, method: str, bound: float, continuity: Array | float
    ) -> None:
        super().__init__(block, weights, method, bound)
        self.nodes, self.targets = block.nodes, np.nan_to_num(block.samples)
        self.edges = np.append(block.firsts, len(self.nodes))
        self.next_segments = np.flatnonzero(block.linked) + 1
        self.link_rows = block.firsts[self.next_segments] - 1
        self.weights = weights * ~np.isnan(block.samples)
        self.weights[self.link_rows] = weights * continuity
        # A stiff link is meant to be stiff, so a small jump there is no outlier.
        self.bound = bound * np.maximum(self.weights / _SOFT_LINK, 1) ** 2
        if not self.weights.all():
            self.counted = np.flatnonzero(self.weights)

    def fit(self, field: Any, starts: Array, settle: bool = False) -> BlockFit:
        fit = super().fit(field, starts)
        cost = np.vdot(fit.residuals, fit.residuals)
        for _ in range(_MOST_START_STEPS if settle and np.isfinite(cost) else 0):
            by_starts = fit.rollout.by_starts(self.nodes, fit.slopes)
            left = fit.residuals.reshape(-1, 1).copy()
            step = self._eliminate(fit, by_starts, left).reshape(starts.shape)
            for share in (1, 1 / 4):
                moved = super().fit(field, fit.starts - share * step)
                if (lower := np.vdot(moved.residuals, moved.residuals)) < cost:
                    break
            else:
                break
            fit, cost = moved, lower
            if cost < (1 + _SETTLED) * np.vdot(left, left):
                break
        return fit

    def linearize(self, fit: BlockFit) -> tuple[Array, Array | None]:
        by_starts, by_theta = self.rollout(fit).by_starts_and_weights(self.nodes, fit.slopes)
        by_theta = np.ascontiguousarray(by_theta.reshape(fit.residuals.size, -1))
        shifts = self._eliminate(fit, by_starts, by_theta)
        return by_theta[self.counted], shifts

    def _targets(self, starts: Array) -> Array:
        targets = self.targets.copy()
        targets[self.link_rows] = starts[self.next_segments]
        return targets

    def _roll(self, field: Any, starts: Array) -> Any:
        if not isinstance(field, ReadField):
            return super()._roll(field, starts)
        assert self.block.inputs is not None
        seen = np.delete(self.nodes, self.link_rows)
        inputs = np.delete(self.block.inputs, self.link_rows, axis=0)
        return ReadRollout(field, super()._roll(field.field, starts), seen, inputs)

    def _eliminate(self, fit: BlockFit, by_starts: Array, columns: Array) -> Array:
        links = fit.slopes[self.edges[1:] - 1] * self.block.linked[:, None]
        return eliminate(by_starts, self.edges, links, columns)


class Shooting:
    """Residuals weights·(state − sample). With a `continuity` weight the starts are unknowns.

    The loss of a residual beyond `bound` grows only linearly.
    """

    def __init__(
        self,
        blocks: list[Block],
        weights: Array,
        method: str,
        continuity: Array | float | None = None,
        bound: float = math.inf,
    ) -> None:
        self.free_starts = continuity is not None
        self._parts = [
            _FixedStarts(block, weights, method, bound, alone=len(blocks) == 1)
            if continuity is None
            else _FreeStarts(block, weights, method, bound, continuity)
            for block in blocks
        ]
        self._entries = sum(part.weights.size for part in self._parts)
        counted = sum(np.count_nonzero(part.weights) for part in self._parts)
        unknown = sum(part.first_starts.size for part in self._parts) * self.free_starts
        self.size = max(int(counted - unknown), 1)
        """The number of residuals, less the unknown starts."""

    def evaluate(
        self, field: Field, near: Fit[Field] | None = None, settle: bool = True
    ) -> Fit[Field]:
        """The residuals of `field`. Free starts follow from those of `near`, and then `settle`."""

        def fit_block(b: int) -> BlockFit:
            part, starts = self._parts[b], self._parts[b].first_starts
            if near is not None:
                starts, shifts = near.blocks[b].starts, near.blocks[b].start_shifts
                if shifts is not None:
                    change = (field.theta - near.field.theta).ravel()
                    starts = starts - (shifts @ change).reshape(starts.shape)
            with np.errstate(over="ignore", invalid="ignore"):
                fit = part.fit(field, starts, settle)
            if len(self._parts) > _MOST_ROLLOUTS_KEPT:
                fit.rollout = None
            return fit

        blocks = list(in_order(fit_block, range(len(self._parts))))
        with np.errstate(over="ignore", invalid="ignore"):
            cost = float(sum(np.vdot(block.residuals, block.residuals) for block in blocks))
        return Fit(field, blocks, cost if np.isfinite(cost) else np.inf)

    def states(self, fit: Fit[Any]) -> list[Array]:
        """The state at each sample of each block."""
        found = []
        for part, block in zip(self._parts, fit.blocks, strict=True):
            rollout = part.rollout(block)
            motion = rollout.motion if isinstance(rollout, ReadRollout) else rollout
            found.append(motion.states[part.block.nodes])
        return found

    def normal_equations(self, fit: Fit[Any]) -> tuple[Array, Array]:
        """JᵀJ and Jᵀr. Of a large J, only one block for each thread is ever in memory."""
        small = self._entries * fit.field.theta.size <= _MOST_JACOBIAN_ENTRIES_KEPT
        keep = small and not self._has_adjoint(fit)

        def accumulate(b: int) -> tuple[Array, Array]:
            part, block = self._parts[b], fit.blocks[b]
            with np.errstate(over="ignore", invalid="ignore"):
                jacobian, shifts = part.linearize(block)
                if keep:
                    block.jacobian, block.start_shifts = jacobian, shifts
                return jacobian.T @ jacobian, block.residuals.ravel()[part.counted] @ jacobian

        sums = in_order(accumulate, range(len(self._parts)))
        normal, gradient = next(sums)
        with np.errstate(over="ignore", invalid="ignore"):
            for more_normal, more_gradient in sums:
                normal += more_normal
                gradient += more_gradient
        return normal, gradient

    def can_pull_back(self, fit: Fit[Any]) -> bool:
        """Whether `pull_back` is by the Jacobian of the normal equations."""
        return self._has_adjoint(fit) or fit.blocks[0].jacobian is not None

    def pull_back(self, fit: Fit[Any], vectors: list[Array]) -> Array:
        """Jᵀ times a vector shaped like the residuals. Unless J was kept, starts are held still."""

        def pull(b: int) -> Array:
            return self._parts[b].pull_back(fit.blocks[b], vectors[b])

        return sum(in_order(pull, range(len(self._parts))), start=np.zeros(fit.field.theta.size))

    def _has_adjoint(self, fit: Fit[Any]) -> bool:
        return isinstance(fit.field, FieldArrays) and not self.free_starts
