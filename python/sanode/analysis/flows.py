"""A model or a target as the measured quantities see it: a flow, and the orbit that it has."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sanode.checks import Array
from sanode.dynamics.orbits import network_orbits
from sanode.dynamics.orbits.multipliers import product
from sanode.dynamics.orbits.orbit import find_orbit
from sanode.dynamics.orbits.polygons import VERTICES, ClosedCurve
from sanode.dynamics.simulation import simulate
from sanode.dynamics.subject import resolve
from sanode.errors import InputError, NumericalError
from sanode.fields.field import Field
from sanode.limits import MAX_DIMENSION
from sanode.models.cycle import CycleModel, cycle_pieces
from sanode.models.piecewise import follow
from sanode.network.arrays import FieldArrays
from sanode.network.module import SANODE

_PHASES = 32
_LONGEST_CHORD = 0.005
_MOST_VERTICES = 2**17


@dataclass(frozen=True, eq=False)
class OwnOrbit:
    """The state is `point` when the field's clock reads 0."""

    point: Array
    period: float
    monodromy: Array
    multipliers: np.ndarray


class Dynamics:
    """A `System`, a `SANODE` or a cycle model, on the user's clock.

    Unlike a `Subject`, it may be the linear encoding with its clock reset every period.
    """

    def __init__(self, given: object) -> None:
        self.model = given if isinstance(given, CycleModel) else None
        self._given, self.field = given, None
        if isinstance(given, CycleModel | SANODE):
            self.field = Field.of(given.arrays()) if isinstance(given, SANODE) else given._field(0)
        self.resets = self.model is not None and self.model._field(0).encoding == "linear"
        # A network may have a clock that is reset, which a model's `Subject` cannot.
        bare = self.field is not None and isinstance(self.field.body, FieldArrays)
        self.subject = resolve(self.network if bare else given)
        self.dim, self.autonomous = self.subject.dim, self.subject.autonomous
        self.epoch = float(self.model.starts[0]) if self.model else 0.0
        self.clock_period = self.model.period if self.model and self.resets else self.subject.period
        self.guide: Dynamics | None = None
        """Whose orbit to start from, if there is no better guess at this one's."""
        self._latest_flow: tuple[tuple[bytes, bytes], Array] | None = None

    @classmethod
    def of(cls, given: object) -> "Dynamics":
        return given if isinstance(given, Dynamics) else cls(given)

    @property
    def network(self) -> SANODE | None:
        given = self.model.fields[0] if self.model else self._given
        return given if isinstance(given, SANODE) else None

    def rhs(self, t: float | Array, x: Array) -> Array:
        return self.subject.rhs(self._clock(t), x)

    def jacobian(self, t: float | Array, x: Array) -> Array:
        return self.subject.jacobian(self._clock(t), x)

    def phases(self, period: float | None = None, count: int = _PHASES) -> Array:
        """Even times through one turn of the clock, or through `period` if it never repeats."""
        if self.autonomous:
            return np.array([self.epoch])
        if (period := self.clock_period or period) is None:
            raise InputError(
                "This field depends on time and has no period. Give a System the period of its "
                'forcing, or use the "periodic" or "autonomous" encoding.'
            )
        return self.epoch + (np.arange(count) + 0.5 * self.resets) * (period / count)

    def flow(self, starts: Array, t: Array) -> Array:
        """(len(starts), len(t), d), from `starts` at `t[0]`. NaN where a trajectory diverges."""
        if self.field is None:
            return self._flow_of_equations(starts, t)
        field, t = self.field, t - self.epoch
        pieces = [(field, 0.0, np.inf)]
        if self.resets and self.clock_period:
            pieces = cycle_pieces(field, 0.0, self.clock_period, t[0], t[-1], each_period=True)
        return np.stack([follow(pieces, x, t) for x in starts])

    @cached_property
    def orbit(self) -> OwnOrbit:
        """Raises a `NumericalError` if there is none."""
        if self.model is not None:
            return _orbit_of_model(self.model)
        start, period = self.subject.start, None
        if start is None and self.guide is not None:
            start = self.guide.orbit.point
            period = self.guide.orbit.period if self.autonomous else None
        if start is None:
            raise InputError(
                "There is no state from which to look for this field's orbit. Give a System its "
                "start=, or give a target whose cycle is near."
            )
        found = find_orbit(self.subject, start, period, backend="scipy")
        return OwnOrbit(found.point, found.period, found.monodromy, found.multipliers)

    @cached_property
    def cycle(self) -> ClosedCurve:
        return ClosedCurve(self.along_orbit(self.orbit.period)[1])

    def along_orbit(self, span: float) -> tuple[Array, Array]:
        """Even times through `span` and the orbit's states, dense enough for its fastest part."""
        count = VERTICES
        while True:
            t = self.epoch + np.linspace(0, span, count + 1)
            x = self.flow(self.orbit.point[None], t)[0]
            chord = np.linalg.norm(np.diff(x, axis=0), axis=1).max()
            size = np.linalg.norm(np.ptp(x, axis=0))
            if chord <= _LONGEST_CHORD * size or count >= _MOST_VERTICES:
                return t, x
            count *= 4

    def _clock(self, t: float | Array) -> Any:
        return (t - self.epoch) % self.clock_period if self.clock_period else t - self.epoch

    def _flow_of_equations(self, starts: Array, t: Array) -> Array:
        """The latest is kept, since each of many models asks the same of their one target."""
        request, latest = (starts.tobytes(), t.tobytes()), self._latest_flow
        if latest is None or latest[0] != request:
            each = max(MAX_DIMENSION // self.dim, 1)
            batches = np.array_split(starts, -(-len(starts) // each))
            states = np.concatenate([self._stacked_flow(batch, t) for batch in batches])
            self._latest_flow = latest = request, states
        return latest[1].copy()

    def _stacked_flow(self, starts: Array, t: Array) -> Array:
        """Many starts as one system, which costs the solver little more than a single one."""
        try:
            x = simulate(self.subject.stacked(len(starts)), starts.ravel(), t, "scipy").x[0]
        except NumericalError:
            return np.full((len(starts), len(t), self.dim), np.nan)
        return x.reshape(len(t), *starts.shape).swapaxes(0, 1)


def paired(model: object, target: object) -> tuple[Dynamics, Dynamics]:
    """Both as `Dynamics` of one dimension. Either may guide the search for the other's orbit."""
    if target is None:
        raise InputError("This is measured against the true equations. Give them as the target.")
    learned, true = Dynamics.of(model), Dynamics.of(target)
    if learned.dim != true.dim:
        raise InputError(
            f"The model's state has {learned.dim} components and the target's {true.dim}. Give a "
            "target in the model's own coordinates."
        )
    if true.model or true.subject.start is not None:
        learned.guide = true
    elif learned.model or learned.subject.start is not None:
        true.guide = learned
    return learned, true


def target_cycle(model: object, target: object) -> tuple[Dynamics, ClosedCurve]:
    """The model, and the target's cycle. Without a target, the data's cycle stands in for it."""
    if target is not None:
        learned, true = paired(model, target)
        return learned, true.cycle
    learned = Dynamics.of(model)
    return learned, ClosedCurve.through(
        learned.model.data_cycle
    ) if learned.model else learned.cycle


def _orbit_of_model(model: CycleModel) -> OwnOrbit:
    field = model._field(0)
    loop = model.report.period and network_orbits.closed(field, model.point, model.period)
    if not loop:
        raise NumericalError("This model has no closed orbit. Its report says what the fit found.")
    maps = network_orbits.piece_maps(field, loop, network_orbits.steps_for(field, loop, 0.01))
    return OwnOrbit(loop.x[0], loop.period, product(maps), network_orbits.spectrum(field, loop)[0])
