"""The multiple-shooting least-squares problem, worked block by block."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import LinAlgError, cho_solve_banded, cholesky_banded

from sanode.checks import Array
from sanode.fitting.segments import Block
from sanode.network.arrays import FieldArrays
from sanode.network.rollout import Rollout
from sanode.network.threads import in_order

_MOST_ROLLOUTS_KEPT = 16


@dataclass(frozen=True, eq=False)
class BlockFit:
    field: FieldArrays
    starts: Array
    residuals: Array
    rollout: Rollout | None
    """Kept only in small problems: it is several times the size of the data, and cheap to redo."""


@dataclass(frozen=True, eq=False)
class Fit:
    """How one field meets the samples."""

    field: FieldArrays
    blocks: list[BlockFit]
    cost: float
    """The sum of the squared residuals; infinite if any is not finite."""


class _FixedStarts:
    """Each segment starts from its first sample, and should meet the others."""

    def __init__(self, block: Block, weights: Array, method: str, alone: bool = False) -> None:
        self.block, self.method, self.alone = block, method, alone
        later = np.ones(len(block.samples), dtype=bool)
        later[block.firsts] = False
        self.nodes, self.targets = block.nodes[later], block.samples[later]
        self.weights = np.tile(weights, (len(self.nodes), 1))
        self.first_samples = block.samples[block.firsts]

    def fit(self, field: FieldArrays, starts: Array) -> BlockFit:
        rollout = self._roll(field, starts)
        misses = rollout.states.take(self.nodes, axis=0) - self._targets(starts)
        return BlockFit(field, starts, self.weights * misses, rollout)

    def jacobian(self, fit: BlockFit) -> Array:
        _, by_theta = self._rollout(fit).by_starts_and_weights(self.nodes, self.weights)
        return by_theta.reshape(fit.residuals.size, -1)

    def pull_back(self, fit: BlockFit, vector: Array) -> Array:
        rollout = self._rollout(fit)
        cotangents = np.zeros(rollout.states.shape)
        cotangents[self.nodes] = self.weights * vector
        return rollout.pull_back(cotangents)[0].ravel()

    def _targets(self, starts: Array) -> Array:
        return self.targets

    def _roll(self, field: FieldArrays, starts: Array) -> Rollout:
        block = self.block
        return Rollout(field, block.times, block.offsets, starts, self.method, main_cost=self.alone)

    def _rollout(self, fit: BlockFit) -> Rollout:
        return fit.rollout or self._roll(fit.field, fit.starts)


class _FreeStarts(_FixedStarts):
    """The starts are unknowns, and a segment's end should meet the next one's start.

    For given weights, the best starts solve a block-tridiagonal system. Solving it at each
    evaluation, and projecting its directions out of the Jacobian, leaves a problem in the weights.
    """

    def __init__(self, block: Block, weights: Array, method: str, continuity: float) -> None:
        super().__init__(block, weights, method)
        self.nodes, self.targets = block.nodes, block.samples
        self.next_segments = np.flatnonzero(block.linked) + 1
        self.link_rows = block.firsts[self.next_segments] - 1
        self.weights = np.tile(weights, (len(self.nodes), 1))
        self.weights[self.link_rows] *= continuity
        self.segments = np.searchsorted(block.firsts, np.arange(len(self.nodes)), side="right") - 1

    def fit(self, field: FieldArrays, starts: Array) -> BlockFit:
        fit = super().fit(field, starts)
        try:
            by_starts = self._rollout(fit).by_starts(self.nodes, self.weights)
            jacobian, factor = self._linearize(by_starts)
            for _ in range(3):
                pull = jacobian.T @ fit.residuals.ravel()
                step = cho_solve_banded((factor, True), pull).reshape(starts.shape)
                moved = super().fit(field, fit.starts - step)
                if not np.sum(moved.residuals**2) < np.sum(fit.residuals**2):
                    break
                fit = moved
        except (LinAlgError, ValueError):
            return replace(fit, residuals=np.full_like(fit.residuals, np.inf))
        return fit

    def jacobian(self, fit: BlockFit) -> Array:
        by_starts, by_theta = self._rollout(fit).by_starts_and_weights(self.nodes, self.weights)
        by_theta = by_theta.reshape(fit.residuals.size, -1)
        jacobian, factor = self._linearize(by_starts)
        by_theta -= jacobian @ cho_solve_banded((factor, True), jacobian.T @ by_theta)
        return by_theta

    def _targets(self, starts: Array) -> Array:
        targets = self.targets.copy()
        targets[self.link_rows] = starts[self.next_segments]
        return targets

    def _linearize(self, by_starts: Array) -> tuple[sparse.csr_array, Array]:
        """The residuals' Jacobian by the starts, and its normal matrix's banded Cholesky factor."""
        rows, dim, _ = by_starts.shape
        shape = (rows * dim, self.first_samples.size)
        own = sparse.bsr_array((by_starts, self.segments, np.arange(rows + 1)), shape=shape)
        places = [
            (index[:, None] * dim + np.arange(dim)).ravel()
            for index in (self.link_rows, self.next_segments)
        ]
        links = sparse.csr_array((-self.weights[self.link_rows].ravel(), places), shape=shape)
        jacobian = own.tocsr() + links
        normal = jacobian.T @ jacobian
        bands = [np.pad(normal.diagonal(-k), (0, k)) for k in range(min(2 * dim, shape[1]))]
        return jacobian, cholesky_banded(bands, lower=True)


class Shooting:
    """Residuals weights·(state − sample). With a `continuity` weight the starts are unknowns."""

    def __init__(
        self, blocks: list[Block], weights: Array, method: str, continuity: float | None = None
    ) -> None:
        self.free_starts = continuity is not None
        self._parts = [
            _FixedStarts(block, weights, method, alone=len(blocks) == 1)
            if continuity is None
            else _FreeStarts(block, weights, method, continuity)
            for block in blocks
        ]
        self.size = sum(block.samples.size - block.firsts.size * len(weights) for block in blocks)
        """The number of residuals, less the unknown starts."""

    def evaluate(self, field: FieldArrays, near: Fit | None = None) -> Fit:
        """The residuals of `field`. Free starts are sought from those of `near`."""

        def fit_block(b: int) -> BlockFit:
            part = self._parts[b]
            with np.errstate(over="ignore", invalid="ignore"):
                fit = part.fit(field, near.blocks[b].starts if near else part.first_samples)
            return fit if len(self._parts) <= _MOST_ROLLOUTS_KEPT else replace(fit, rollout=None)

        blocks = list(in_order(fit_block, range(len(self._parts))))
        with np.errstate(over="ignore", invalid="ignore"):
            cost = float(sum(np.vdot(block.residuals, block.residuals) for block in blocks))
        return Fit(field, blocks, cost if np.isfinite(cost) else np.inf)

    def normal_equations(self, fit: Fit) -> tuple[Array, Array]:
        """JᵀJ and Jᵀr. Only one block of J for each thread is ever in memory."""

        def accumulate(b: int) -> tuple[Array, Array]:
            jacobian = self._parts[b].jacobian(fit.blocks[b])
            return jacobian.T @ jacobian, fit.blocks[b].residuals.ravel() @ jacobian

        sums = in_order(accumulate, range(len(self._parts)))
        normal, gradient = next(sums)
        for more_normal, more_gradient in sums:
            normal += more_normal
            gradient += more_gradient
        return normal, gradient

    def pull_back(self, fit: Fit, vectors: list[Array]) -> Array:
        """Jᵀ times a vector shaped like the residuals, with the starts held still."""

        def pull(b: int) -> Array:
            return self._parts[b].pull_back(fit.blocks[b], vectors[b])

        return sum(in_order(pull, range(len(self._parts))), start=np.zeros(fit.field.theta.size))
