"""The trainer's private units, in which states and speeds are about 1."""

from dataclasses import dataclass, replace

import numpy as np

from sanode.checks import Array
from sanode.fields.field import Field
from sanode.fields.maps import Map
from sanode.fields.terms import Terms, shifted
from sanode.network.arrays import FieldArrays
from sanode.systems.tape import Node, TapeBuilder

# Times from the field's own zero, and the states at them.
Run = tuple[Array, Array]


@dataclass(frozen=True, eq=False)
class Frame:
    """x = centre + scale·y and t = unit·τ."""

    centre: Array
    scale: Array
    unit: float

    @classmethod
    def identity(cls, dim: int) -> "Frame":
        return cls(np.zeros(dim), np.ones(dim), 1.0)

    @classmethod
    def of(cls, runs: list[Run], noise: Array, least_scale: Array | float = 0.0) -> "Frame":
        centre, scale = centre_and_scale(np.concatenate([x for _, x in runs]))
        frame = cls(centre, np.maximum(scale, least_scale), 1.0)
        _, slopes, _ = secants(frame.runs_in(runs), noise / frame.scale)
        span = max(t[-1] - t[0] for t, _ in runs)
        speed = float(np.sqrt(np.mean((slopes * span) ** 2)))
        return replace(frame, unit=float(span / max(speed, 1.0)))

    def runs_in(self, runs: list[Run]) -> list[Run]:
        return [(t / self.unit, (x - self.centre) / self.scale) for t, x in runs]

    def states_out(self, y: Array) -> Array:
        return self.centre + self.scale * y

    def field_out(self, field: Field, period: float | None = None) -> Field:
        """The same flow in the user's units. `period` is their own, free of rounding."""
        period = field.period and (period or field.period * self.unit)
        if isinstance(field.body, Map):
            return Field(self._map_out(field.body, field.encoding), None, field.encoding, period)
        return Field.of(replace(self._network_out(field.body), period=period))

    def field_in(self, field: Field) -> Field:
        return Frame(-self.centre / self.scale, 1 / self.scale, 1 / self.unit).field_out(field)

    def _map_out(self, rate: Map, encoding: str) -> Map:
        clock, sizes = (0, rate.arguments - rate.size), self.scale / self.unit
        centre = np.pad(self.centre, clock)
        scale = np.pad(self.scale, clock, constant_values=self.unit if encoding == "linear" else 1)
        moved = replace(rate, origin=centre + scale * rate.origin, scale=scale * rate.scale)
        divisors = np.append(scale, 1.0)
        moved = moved.with_layer(rate.inner / divisors[:, None], rate.outer * sizes[:, None])
        if rate.terms.is_affine:
            value, jacobian = rate.with_layer(rate.inner[:, :0], rate.outer[:, :0]).tangent
            matrix = np.column_stack([jacobian, value]) * sizes[:, None] / divisors
            return moved.with_terms(Terms.affine(moved.origin, matrix != 0), matrix[matrix != 0])
        builder, leaves = TapeBuilder(), {}
        for m in range(rate.arguments):
            offset = shifted(builder, m, centre[m])
            leaves[Node("state", m)] = builder.add("div", offset, builder.number(scale[m]))
        nodes = builder.include(rate.terms.tape, leaves)
        terms = replace(
            rate.terms, tape=builder.finish([nodes[i] for i in rate.terms.tape.outputs])
        )
        return moved.with_terms(terms, rate.coefficients * sizes[terms.table[:, 0]], rate.constants)

    def _network_out(self, field: FieldArrays) -> FieldArrays:
        theta, dim = field.theta.copy(), field.dim
        theta[:, :dim] /= self.scale[:, None]
        theta[:, -2] -= np.einsum("jmi,m->ji", theta[:, :dim], self.centre)
        theta[:, -1] *= self.scale[:, None] / self.unit
        if field.encoding == "linear":
            theta[:, dim] /= self.unit
        spreads = None if field.spreads is None else field.spreads * self.scale
        return replace(field, theta=theta, spreads=spreads)


def centre_and_scale(x: Array) -> tuple[Array, Array]:
    """Each column's mean and standard deviation. A constant column is scaled by its own size."""
    extent = np.ptp(x, axis=0)
    # Dividing first keeps squares within range whatever the units.
    spread = extent * np.std((x - x[0]) / np.where(extent > 0, extent, 1), axis=0)
    return x.mean(axis=0), np.where(extent > 0, spread, np.where(x[0] != 0, np.abs(x[0]), 1))


def root_mean_square(x: Array) -> Array:
    """Of each column, over its finite values, whatever its units."""
    finite = np.isfinite(x)
    x = np.where(finite, x, 0.0)
    size = np.abs(x).max(axis=0, initial=0.0)
    squares = np.sum((x / np.where(size > 0, size, 1)) ** 2, axis=0)
    return size * np.sqrt(squares / np.maximum(finite.sum(axis=0), 1))


def secants(runs: list[Run], noise: Array) -> tuple[Array, Array, Array]:
    """Mean states, mean slopes and mean times over spans just long enough to rise above noise."""
    lag, longest = 1, max(len(t) for t, _ in runs)

    def travel(lag: int) -> float:
        moves = [x[lag:] - x[:-lag] for _, x in runs if len(x) > lag]
        return float(np.sqrt(np.mean(np.concatenate(moves) ** 2)))

    level = float(np.sqrt(np.mean(noise**2)))
    while 8 * lag < longest and travel(lag) < min(10 * level, 0.4 + 1.4 * level):
        lag += max(1, lag // 2)

    def means(values: Array, lag: int) -> Array:
        sums = np.cumsum(np.concatenate([values[:1] * 0, values[1:] + values[:-1]]), axis=0)
        return (sums[lag:] - sums[:-lag]) / (2 * lag)

    states, slopes, times = [], [], []
    for t, x in runs:
        own = min(lag, len(t) - 1)
        span = t[own:] - t[:-own]
        # A secant across a gap is no slope.
        kept = span <= 4 * np.median(span)
        states.append(means(x, own)[kept])
        slopes.append(((x[own:] - x[:-own]) / span[:, None])[kept])
        times.append(((t[own:] + t[:-own]) / 2)[kept])
    return np.concatenate(states), np.concatenate(slopes), np.concatenate(times)
