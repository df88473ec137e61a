"""What is analysed: a system, a network or a cycle model, seen as one vector field."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.linalg import block_diag

from sanode.checks import Array, finite_array
from sanode.data.phrases import listed, quoted
from sanode.dynamics.abruptness import Switches, switches_of_network, switches_of_tape
from sanode.errors import InputError
from sanode.systems.derivative import jacobian_tape
from sanode.systems.evaluation import Evaluator
from sanode.systems.system import System, as_written, refuse_inputs

if TYPE_CHECKING:
    from sanode.network.module import SANODE


@dataclass(frozen=True)
class Subject:
    """A field on NumPy arrays, its description for Julia, and where to look for its orbit."""

    rhs: Callable[[float, Array], Array]
    jacobian: Callable[[float, Array], Array]
    names: tuple[str, ...]
    autonomous: bool
    period: float | None  # of the forcing
    smooth: bool
    switches: Switches
    description: dict[str, Any]
    start: Array | None = None
    period_guess: float | None = None
    epoch: float = 0.0  # the user's time at which the field's own clock reads zero
    written: dict[str, Any] | None = None  # a system's text

    @property
    def dim(self) -> int:
        return len(self.names)

    def message(self, prefix: str = "field") -> dict[str, Any]:
        """The entries from which Julia's `read_field` rebuilds the field."""
        return {f"{prefix}.{key}": value for key, value in self.description.items()}

    def state(self, name: str, value: object) -> Array:
        """The argument `name` as one state of this field."""
        state = np.atleast_1d(finite_array(name, value))
        if state.shape != (self.dim,):
            raise InputError(
                f"{name} has shape {state.shape}. Give one state, of shape ({self.dim},)."
            )
        return state

    def reversed(self) -> "Subject":
        """The field whose flow is this one's, run backwards. For SciPy only."""
        return replace(
            self,
            rhs=lambda t, x: -self.rhs(-t, x),
            jacobian=lambda t, x: -self.jacobian(-t, x),
            switches=self.switches.reversed(),
            description={},
        )

    def stacked(self, count: int) -> "Subject":
        """`count` copies of this field as one, whose state is theirs in a row. For SciPy only."""
        if count == 1:
            return self
        return replace(
            self,
            rhs=lambda t, x: self.rhs(t, x.reshape(count, -1)).ravel(),
            jacobian=lambda t, x: block_diag(*self.jacobian(t, x.reshape(count, -1))),
            names=tuple(f"x{i}" for i in range(count * self.dim)),
            switches=self.switches.stacked(count),
            description={},
        )


def resolve(subject: object) -> Subject:
    """A `System`, a `SANODE` or a cycle model as a `Subject`."""
    if isinstance(subject, Subject):
        return subject
    if isinstance(subject, System):
        refuse_inputs(subject)
        return _of_system(subject)

    # Imported late, so that work on equations never waits for torch.
    from sanode.network.module import SANODE

    if isinstance(subject, SANODE):
        return _of_network(subject)

    from sanode.models.cycle import CycleModel
    from sanode.models.field import FieldModel
    from sanode.models.model import Model
    from sanode.models.reduced import ReducedModel

    if isinstance(subject, ReducedModel):
        return resolve(subject.latent)
    if isinstance(subject, CycleModel):
        if subject.fields[0].encoding == "linear":
            raise InputError(
                "This model's clock is reset every period, so it is not one continuous field. Run "
                "it with `predict`, or fit with the autonomous or the periodic encoding."
            )
        field = _of_network(subject.fields[0])
        # With delay coordinates only the first component is a column of the user's.
        earlier = (f"{subject.names[0]} lag {k}" for k in range(1, field.dim))
        return replace(
            field,
            names=(*subject.names, *earlier)[: field.dim],
            start=np.array(subject.point, dtype=np.float64),
            period_guess=subject.period if field.autonomous else None,
            epoch=float(subject.starts[0]),
        )
    if isinstance(subject, FieldModel):
        if subject.input_names:
            raise InputError(
                f"This model has inputs ({listed(map(quoted, subject.input_names))}), so it is not "
                "one field. Hold each at a value first, with at (--at)."
            )
        hidden = (f"hidden {k + 1}" for k in range(subject.hidden))
        last = subject.fitted.states[subject.fitted.other == 0][-1]
        return replace(_of_network(subject.fields[0]), names=(*subject.names, *hidden), start=last)
    if isinstance(subject, Model):
        raise InputError(
            "This model is a chain of time windows, not one field, so it has no cycle. Run it "
            "with `predict`, or fit with the floquet strategy or the field strategy."
        )
    hint = " Call it first, as in sanode.systems.van_der_pol()." if callable(subject) else ""
    raise InputError(
        f"Expected a System, a SANODE or a cycle model, not {type(subject).__name__}.{hint}"
    )


def with_inputs_as_states(system: System) -> Subject:
    """The field whose state is the system's, then its inputs, then their constant slopes."""
    size = len(system.tape.outputs)
    entries = Evaluator(jacobian_tape(system.tape), size)
    return replace(
        _of_system(system),
        rhs=Evaluator(system.tape, size),
        jacobian=lambda t, x: entries(t, x).reshape(size, size),
        names=(*system.names, *system.input_names, *(f"{u}'" for u in system.input_names)),
    )


def _of_system(system: System) -> Subject:
    tape = system.tape
    return Subject(
        system.rhs,
        system.jacobian,
        system.names,
        system.autonomous,
        system.period,
        smooth=True,
        switches=switches_of_tape(tape),
        description={
            "kind": "tape",
            "ops": " ".join(node.op for node in tape.nodes),
            "operands": [(node.a, node.b) for node in tape.nodes],
            "literals": " ".join(tape.literals),
            "outputs": tape.outputs,
            "period": tape.period,
        },
        start=system.start,
        written=as_written(system),
    )


def _of_network(field: "SANODE") -> Subject:
    if field.inputs:
        raise InputError("This network has inputs. Analyse its model's at(name=value) instead.")
    arrays = field.arrays()
    weights = {name: finite_array(f"The weight {name}", w) for name, w in field.weights().items()}
    period = field.period if field.encoding == "periodic" else None
    return Subject(
        arrays.rhs,
        arrays.jacobian,
        tuple(f"x{i}" for i in range(field.dim)),
        autonomous=field.encoding == "autonomous",
        period=period,
        smooth=field.activation != "relu",
        switches=switches_of_network(arrays),
        description={
            "kind": "network",
            "activation": field.activation,
            "encoding": field.encoding,
            **weights,
            **({} if period is None else {"period": period}),
        },
    )
