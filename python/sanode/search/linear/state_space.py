"""A linear model as matrices, and as a field in each of three forms."""

import dataclasses
from dataclasses import dataclass

import numpy as np
import scipy

from sanode.checks import Array
from sanode.fields.field import Field
from sanode.fields.maps import Map
from sanode.fields.rollout import NO_GAIN
from sanode.fields.terms import Terms
from sanode.fitting.estimate import Estimate
from sanode.fitting.training_data import TrainingData
from sanode.network.drive import Timing
from sanode.search.terms.term import round_centres, term_origins

# Up to this many hidden states, every entry of A is trained. More are trained mode by mode.
MOST_DENSE = 7
# Coordinates that are more nearly dependent than this would cost the model its digits.
_WORST_CONDITION = 1e6


@dataclass(frozen=True, eq=False)
class StateSpace:
    """z' = motion·(z, u, 1) and y = output·(z, u, 1), with u and y centred and over their scales.

    `states` are some values of z. With a `gain` K, each error e of y moves z by Ke.
    """

    motion: Array
    output: Array
    states: Array
    gain: Array = dataclasses.field(default_factory=NO_GAIN.copy)

    @classmethod
    def of(cls, estimate: Estimate, data: TrainingData) -> "StateSpace":
        """Of an estimate that is linear."""
        field, columns = estimate.field, data.columns
        dim, (centre, scale) = field.dim, (data.frame.centre, data.frame.scale)
        own = field.state_scales()
        point = np.append(field.rate.origin[:dim], centre[columns:])[None]
        scales = np.append(own, scale[columns:])

        def matrix(value: Array, jacobian: Array, by: Array) -> Array:
            return np.column_stack([jacobian * scales, value]) / by[:, None]

        value, jacobian, _ = (part[0] for part in field.rate.evaluated(point, len(scales)))
        shown, seen = point[0, :columns], np.eye(columns, len(scales))
        if field.output is not None:
            shown, seen, _ = (part[0] for part in field.output.evaluated(point, len(scales)))
        gain = estimate.gain * data.scale / own[:, None] if estimate.gain.size else NO_GAIN
        states = (estimate.paths - point[0, :dim]) / own
        return cls(
            matrix(value, jacobian, own),
            matrix(shown - centre[:columns], seen, data.scale),
            states,
            gain,
        )

    @property
    def dim(self) -> int:
        return len(self.motion)

    @property
    def growth(self) -> float:
        """The rate of its least stable mode."""
        return float(np.linalg.eigvals(self.motion[:, : self.dim]).real.max())

    def changed(self, rows: Array, shift: Array) -> "StateSpace":
        """The same model in the state rows·z + shift."""
        change = np.eye(self.motion.shape[1])
        change[: self.dim, : self.dim], change[: self.dim, -1] = rows, shift
        back, gain = np.linalg.inv(change), rows @ self.gain if self.gain.size else NO_GAIN
        return StateSpace(
            rows @ self.motion @ back, self.output @ back, self.states @ rows.T + shift, gain
        )

    def for_training(self, data: TrainingData, timing: Timing, direct: bool) -> Estimate:
        """With `direct`, the inputs reach the columns at once too."""
        origins = round_centres(data.frame.centre, data.frame.scale)
        if self.dim - data.columns <= MOST_DENSE and (dense := self._whitened()) is not None:
            return dense._estimate(
                data, timing, origins, np.ones((self.dim,) * 2, bool), direct, True
            )
        modal, pattern = self._modal(paired=True)
        return modal._estimate(data, timing, origins, pattern, direct, False)

    def canonical(self, data: TrainingData, timing: Timing, direct: bool) -> Estimate:
        """Luenberger's observability form, whose states are the columns and their derivatives but
        for the inputs' part. A high order, for which that is ill-conditioned, gets the modal form.
        """
        origins, columns, dim = term_origins(data.frame), data.columns, self.dim
        rows = list(self.output[:, np.r_[:dim, -1]])
        sources: list[int] = []
        moving = np.vstack([self.motion[:, np.r_[:dim, -1]], np.zeros(dim + 1)])
        for source in range(dim):
            if source < len(rows) < dim and _is_independent([*rows, rows[source] @ moving]):
                rows, sources = [*rows, rows[source] @ moving], [*sources, source]
        if dim - columns > MOST_DENSE or len(rows) < dim or not _is_independent(rows):
            modal, pattern = self._modal(paired=False)
            return modal._estimate(data, timing, origins, pattern, direct, False)
        chained = self.changed(np.array(rows)[:, :-1], np.array(rows)[:, -1])
        pattern, units = np.ones((dim, dim), bool), list(data.scale)
        for k, source in enumerate(sources, columns):
            pattern[source], chained.motion[source, :dim] = np.arange(dim) == k, np.arange(dim) == k
            units.append(units[source])
        return chained._estimate(data, timing, origins, pattern, direct, True, np.array(units))

    def _whitened(self) -> "StateSpace | None":
        """The first states are the columns. The others are uncorrelated, and of unit variance."""
        dim, seen = self.dim, self.output[:, : self.dim]
        values, axes = np.linalg.eigh(np.atleast_2d(np.cov(self.states.T)))
        root = axes * np.sqrt(np.maximum(values, 1e-10 * values[-1] + 1e-300))
        hidden = np.linalg.svd(seen @ root)[2][len(seen) :] @ np.linalg.inv(root)
        if not np.linalg.cond(seen @ root) < _WORST_CONDITION:
            return None
        shift = np.append(self.output[:, -1], -hidden @ self.states.mean(axis=0))
        return self.changed(np.vstack([seen, hidden]).reshape(dim, dim), shift)

    def _modal(self, paired: bool) -> tuple["StateSpace", np.ndarray]:
        """A is block diagonal. Real modes that are `paired` may become complex in training."""
        rates, modes = np.linalg.eig(self.motion[:, : self.dim])
        blocks: list[list[Array]] = []
        for k in np.lexsort([rates.real, np.abs(rates.imag)]):
            if rates[k].imag > 0:
                blocks.append([modes[:, k].real, modes[:, k].imag])
            elif rates[k].imag == 0 and paired and blocks and len(blocks[-1]) == 1:
                blocks[-1].append(modes[:, k].real)
            elif rates[k].imag == 0:
                blocks.append([modes[:, k].real])
        rows = np.linalg.inv(np.column_stack([mode for block in blocks for mode in block]))
        pattern = scipy.linalg.block_diag(*(np.ones((len(block),) * 2, bool) for block in blocks))
        sizes = np.sqrt(pattern @ np.var(self.states @ rows.T, axis=0) / pattern.sum(axis=1))
        rows /= np.maximum(sizes, 1e-8 * sizes.max() + 1e-300)[:, None]
        return self.changed(rows, -rows @ self.states.mean(axis=0)), pattern

    def _estimate(
        self,
        data: TrainingData,
        timing: Timing,
        origins: Array,
        pattern: np.ndarray,
        direct: bool,
        sees_states: bool,
        units: Array | None = None,
    ) -> Estimate:
        """A has entries in the `pattern`. If it `sees_states`, the first are the columns."""
        dim, columns, frame = self.dim, data.columns, data.frame
        units = np.append(data.scale, np.ones(dim - columns)) if units is None else units
        centre = np.append(np.zeros(dim), frame.centre[columns:])
        origin, scale = (
            np.append(np.zeros(dim), origins[columns:]),
            np.append(units, frame.scale[columns:]),
        )
        if sees_states:
            centre[:columns], origin[:columns] = frame.centre[:columns], origins[:columns]
        paths = centre[:dim] + units * self.states
        sizes = np.append(
            data.scale, np.maximum(self.states.std(axis=0), 1e-6)[columns:] * units[columns:]
        )
        sizes = np.append(sizes, frame.scale[columns:])

        def affine(matrix: Array, by: Array, level: Array | float, entries: np.ndarray) -> Map:
            slopes = matrix[:, :-1] * (by[:, None] / scale) * entries
            matrix = np.column_stack(
                [slopes, level + by * matrix[:, -1] + slopes @ (origin - centre)]
            )
            entries = np.column_stack([entries, np.ones(len(by), bool)])
            return Map.zero(len(by), centre, sizes).with_terms(
                Terms.affine(origin, entries), matrix[entries]
            )

        body = affine(
            self.motion, units, 0.0, np.hstack([pattern, np.ones((dim, data.inputs), bool)])
        )
        seen = np.eye(columns, dim, dtype=bool) | (not sees_states)
        matrix = self.output.copy()
        if sees_states:
            matrix[:, :dim], matrix[:, -1] = seen, 0.0
        entries = np.hstack([seen, np.full((columns, data.inputs), direct)])
        output = affine(matrix, data.scale, frame.centre[:columns], entries)
        field = Field(body, None if sees_states and not direct else output)
        gain = units[:, None] * self.gain / data.scale if self.gain.size else NO_GAIN
        return Estimate(field, paths, timing, gain)


def _is_independent(rows: list[Array]) -> bool:
    matrix = np.array(rows)[:, :-1]
    sizes = np.linalg.norm(matrix, axis=1, keepdims=True)
    return bool(sizes.all() and np.linalg.cond(matrix / sizes) < _WORST_CONDITION)


def has_feedthrough(estimate: Estimate) -> bool:
    output = estimate.field.output
    return output is not None and bool((output.terms.slots[1][:, 1] >= estimate.field.dim).any())
