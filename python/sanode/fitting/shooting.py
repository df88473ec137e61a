"""The multiple-shooting least-squares problem, worked block by block."""

import math
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from sanode.checks import Array
from sanode.fields.rollout import FieldRollout, Samples
from sanode.fields.steppers import Grid
from sanode.fitting.segments import Block
from sanode.fitting.unknowns import Unknowns
from sanode.network.arrays import FieldArrays
from sanode.network.kernels.chain import eliminate
from sanode.network.rollout import Rollout
from sanode.network.threads import in_order

Field = TypeVar("Field", FieldArrays, Unknowns)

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
    by_starts: Array | None = None
    """The residuals' derivatives by their segment's free start."""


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
        self.later = np.ones(len(block.samples), dtype=bool)
        self.later[block.firsts] = False
        self.nodes, self.targets = block.nodes[self.later], block.samples[self.later]
        self.weights = np.tile(weights, (len(self.nodes), 1))
        self.first_starts = block.samples[block.firsts] if block.starts is None else block.starts
        self.counted: Any = slice(None)
        """The residuals that have a weight."""
        self.first_rows = np.where(self.later, (np.cumsum(self.later) - 1) * len(weights), -1)
        self.end_rows = np.full(len(block.firsts), -1)
        """The first residual of each sample, and of each segment's end; or −1."""
        self._grid = block.grid

    def fit(
        self, field: Any, starts: Array, settle: bool = False, nearby: Array | None = None
    ) -> BlockFit:
        rollout = self._roll(field, starts)
        misses = self.weights * self._misses(rollout, starts)
        if np.min(self.bound) == math.inf or not (np.abs(misses) > self.bound).any():
            return BlockFit(field, starts, misses, self.weights, rollout)
        # Huber's loss, as the square of a residual that grows like a root beyond the bound.
        sizes = np.sqrt(2 * self.bound * np.maximum(np.abs(misses), self.bound) - self.bound**2)
        slopes = self.weights * (self.bound / sizes)
        return BlockFit(field, starts, np.clip(misses, -sizes, sizes), slopes, rollout)

    def linearize(self, fit: BlockFit) -> tuple[Array, Array | None]:
        return self._derivatives(fit, by_weights=True)[1], None

    def pull_back(self, fit: BlockFit, vector: Array) -> Array:
        if fit.jacobian is not None:
            return vector.ravel()[self.counted] @ fit.jacobian
        rollout = self.rollout(fit)
        cotangents = np.zeros(rollout.states.shape)
        cotangents[self.nodes] = (fit.slopes * vector).reshape(len(self.nodes), -1)
        return rollout.pull_back(cotangents)[0].ravel()

    def rollout(self, fit: BlockFit) -> Any:
        return fit.rollout or self._roll(fit.field, fit.starts)

    def shown(self, rollout: Any) -> Array:
        """What the model gives for each sample."""
        if isinstance(rollout, FieldRollout):
            return rollout.shown
        return rollout.states.take(self.block.nodes, axis=0)

    def _misses(self, rollout: Any, starts: Array) -> Array:
        return rollout.states.take(self.nodes, axis=0) - self.targets

    def _derivatives(self, fit: BlockFit, by_weights: bool) -> tuple[Array, Array]:
        """The residuals' rows: by their segment's start, in its scale, and by the weights."""
        rollout, count = self.rollout(fit), fit.residuals.size
        if isinstance(rollout, FieldRollout):
            scales = np.append(_state_scales(fit), fit.field.scale if by_weights else [])
            return rollout.sensitivities(self.first_rows, self.end_rows, fit.slopes.ravel(), scales)
        slopes = fit.slopes.reshape(len(self.nodes), -1)
        if not by_weights:
            return rollout.by_starts(self.nodes, slopes).reshape(count, -1), np.empty((count, 0))
        by_starts, by_theta = rollout.by_starts_and_weights(self.nodes, slopes)
        return by_starts.reshape(count, -1), np.ascontiguousarray(by_theta.reshape(count, -1))

    def _roll(self, field: Any, starts: Array) -> Any:
        block = self.block
        if isinstance(field, Unknowns):
            self._grid = self._grid or Grid.along(
                block.times, field.field.encoding, None, block.offsets
            )
            inputs = np.empty((len(block.nodes), 0)) if block.inputs is None else block.inputs
            samples = Samples(block.nodes, block.samples, inputs)
            return FieldRollout(field.field, self.method, self._grid, samples, starts, field.gain)
        return Rollout(field, block.times, block.offsets, starts, self.method, main_cost=self.alone)


def _state_scales(fit: BlockFit) -> Array:
    """A bare network is trained in a frame, and any other field in the user's units."""
    if isinstance(fit.field, Unknowns):
        return fit.field.field.state_scales()
    return np.ones(fit.starts.shape[1])


class FreeStarts(_FixedStarts):
    """The starts are unknowns, and a segment's end should meet the next one's start.

    For given weights, the best starts solve a block-tridiagonal system. Solving it at each
    evaluation, and projecting its directions out of the Jacobian, leaves a problem in the weights:
    the variable projection of Golub and Pereyra. A NaN among the samples was not measured.

    A segment's residuals are its start's `anchors`, its samples, and its link to the next one.
    """

    def __init__(
        self, block: Block, weights: Array, method: str, bound: float, links: Array, anchors: Array
    ) -> None:
        super().__init__(block, weights, method, bound)
        dim, lasts = self.first_starts.shape[1], np.append(block.firsts[1:], len(block.nodes)) - 1
        self.nodes, self.anchored = block.nodes, np.flatnonzero(anchors)
        self.seen = np.ones(len(block.nodes), dtype=bool)
        self.seen[lasts[block.linked]] = False
        counts = np.where(self.seen, len(weights), dim)
        ends = np.cumsum(counts + len(self.anchored) * ~self.later)
        rows, self.edges = ends - counts, np.append(0, ends[lasts])
        self.first_rows = np.where(self.seen, rows, -1)
        self.end_rows = np.where(block.linked, rows[lasts], -1)
        self.sample_rows = rows[self.seen, None] + np.arange(len(weights))
        self.link_rows = rows[~self.seen, None] + np.arange(dim)
        self.anchor_rows = self.edges[:-1, None] + np.arange(len(self.anchored))
        self.link_nodes, self.next_segments = (
            block.nodes[~self.seen],
            np.flatnonzero(block.linked) + 1,
        )
        self.targets, self.weights = np.nan_to_num(block.samples[self.seen]), np.zeros(ends[-1])
        self.weights[self.sample_rows] = weights * ~np.isnan(block.samples[self.seen])
        self.weights[self.link_rows], self.weights[self.anchor_rows] = links, anchors[self.anchored]
        # A stiff link is meant to be stiff, so a small jump there is no outlier.
        self.bound = np.full(ends[-1], bound)
        self.bound[self.link_rows] *= (
            max(np.max(links[: len(weights)] / weights) / _SOFT_LINK, 1) ** 2
        )
        if not self.weights.all():
            self.counted = np.flatnonzero(self.weights)

    def fit(
        self, field: Any, starts: Array, settle: bool = False, nearby: Array | None = None
    ) -> BlockFit:
        """To `settle`, the first step takes a `nearby` fit's derivatives: the chord method."""
        fit = super().fit(field, starts)
        cost = np.vdot(fit.residuals, fit.residuals)
        known = [nearby] * (nearby is not None) + [None] * _MOST_START_STEPS
        for chord in known if settle and np.isfinite(cost) else ():
            left = fit.residuals.reshape(-1, 1).copy()
            by_starts = self._derivatives(fit, False)[0] if chord is None else chord
            step = self._eliminate(fit, by_starts, left).reshape(starts.shape)
            if cost < (1 + _SETTLED / 100) * np.vdot(left, left):
                break
            for share in (1, 1 / 4) if chord is None else (1,):
                moved = super().fit(field, fit.starts - share * step)
                if (lower := np.vdot(moved.residuals, moved.residuals)) < cost:
                    fit, cost = moved, lower
                    break
            stuck = chord is None and fit is not moved
            if stuck or cost < (1 + _SETTLED) * np.vdot(left, left):
                break
        return fit

    def linearize(self, fit: BlockFit) -> tuple[Array, Array | None]:
        by_starts, by_theta = self._derivatives(fit, by_weights=True)
        fit.by_starts = by_starts if isinstance(fit.field, Unknowns) else None
        shifts = self._eliminate(fit, by_starts, by_theta)
        return by_theta[self.counted], shifts

    def _misses(self, rollout: Any, starts: Array) -> Array:
        misses = np.empty(len(self.weights))
        misses[self.sample_rows] = self.shown(rollout)[self.seen] - self.targets
        misses[self.link_rows] = rollout.states[self.link_nodes] - starts[self.next_segments]
        misses[self.anchor_rows] = (starts - self.first_starts)[:, self.anchored]
        return misses

    def _eliminate(self, fit: BlockFit, by_starts: Array, columns: Array) -> Array:
        scales, links = _state_scales(fit), np.zeros(fit.starts.shape)
        links[self.block.linked] = fit.slopes[self.link_rows] * scales
        by_starts[self.anchor_rows, self.anchored] = (
            fit.slopes[self.anchor_rows] * scales[self.anchored]
        )
        return (
            eliminate(by_starts, self.edges, links, columns) * np.tile(scales, len(links))[:, None]
        )


class Shooting:
    """Residuals weights·(column − sample): Bock's multiple shooting, with penalties for links.

    With `links`, the weights of a jump in each state, the starts are unknowns. `anchors` are then
    the weights of their distance from where they began. The loss of a residual beyond `bound`
    grows only linearly.
    """

    def __init__(
        self,
        blocks: list[Block],
        weights: Array,
        method: str,
        links: Array | None = None,
        bound: float = math.inf,
        anchors: Array | None = None,
    ) -> None:
        self.free_starts = links is not None
        anchors = np.empty(0) if anchors is None else anchors
        self._parts = [
            _FixedStarts(block, weights, method, bound, alone=len(blocks) == 1)
            if links is None
            else FreeStarts(block, weights, method, bound, links, anchors)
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
                fit = part.fit(field, starts, settle, near.blocks[b].by_starts if near else None)
            if len(self._parts) > _MOST_ROLLOUTS_KEPT:
                fit.rollout = None
            return fit

        blocks = list(in_order(fit_block, range(len(self._parts))))
        with np.errstate(over="ignore", invalid="ignore"):
            cost = float(sum(np.vdot(block.residuals, block.residuals) for block in blocks))
        return Fit(field, blocks, cost if np.isfinite(cost) else np.inf)

    def states(self, fit: Fit[Any]) -> list[Array]:
        """The state at each sample of each block."""
        pairs = zip(self._parts, fit.blocks, strict=True)
        return [part.rollout(block).states[part.block.nodes] for part, block in pairs]

    def normal_equations(self, fit: Fit[Any]) -> tuple[Array, Array]:
        """JᵀJ and Jᵀr. Of a large J, only one block for each thread is ever in memory."""
        small = self._entries * fit.field.theta.size <= _MOST_JACOBIAN_ENTRIES_KEPT
        keep = small and not self._has_adjoint(fit)

        def accumulate(b: int) -> tuple[Array, Array]:
            part, block = self._parts[b], fit.blocks[b]
            with np.errstate(over="ignore", invalid="ignore"):
                jacobian, shifts = part.linearize(block)
                if keep:
                    block.jacobian = jacobian
                if keep or isinstance(fit.field, Unknowns):
                    block.start_shifts = shifts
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
