"""What is analysed: a system, a network or a cycle model, seen as one vector field."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.linalg import block_diag

from sanode.checks import Array, finite_array
from sanode.data.phrases import listed, quoted
from sanode.dynamics.abruptness import Switches, switches_of_network, switches_of_tape
from sanode.dynamics.parts import Parts
from sanode.errors import InputError
from sanode.systems.derivative import jacobian_tape
from sanode.systems.evaluation import Evaluator
from sanode.systems.system import System, as_written, refuse_inputs
from sanode.systems.tape import Tape

if TYPE_CHECKING:
    from sanode.network.arrays import FieldArrays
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
        if subject._field(0).encoding == "linear":
            raise InputError(
                "This model's time is reset every period, so it is not one continuous field. Run "
                "it with `predict`, or fit with the autonomous or the periodic encoding."
            )
        field = fields_of(subject)[0]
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
        parts = parts_of(subject)
        return replace(of_parts(parts.tape, parts.network, parts.names), start=start_of(subject))
    if isinstance(subject, Model):
        raise InputError(
            "This model is a chain of time windows, not one field, so it has no cycle. Run it "
            "with `predict`, or fit with the floquet strategy or the field strategy."
        )
    hint = " Call it first, as in sanode.systems.van_der_pol()." if callable(subject) else ""
    raise InputError(
        f"Expected a System, a SANODE or a cycle model, not {type(subject).__name__}.{hint}"
    )


def parts_of(subject: Any, parametric: bool = False) -> Parts:
    """What `resolve` takes, and that with inputs too. `parametric` is as for `Field.tape`."""
    if isinstance(subject, System):
        tape = replace(subject.tape, outputs=subject.tape.outputs[: subject.dim])
        return Parts(tape, None, subject.names, subject.input_names)

    from sanode.models.field import FieldModel
    from sanode.network.module import SANODE

    subject = getattr(subject, "latent", subject)
    if isinstance(subject, SANODE):
        names = tuple(f"x{i}" for i in range(subject.dim))
        return Parts(None, subject.arrays(), names, tuple(f"u{i}" for i in range(subject.inputs)))
    if isinstance(subject, FieldModel):
        names = (*subject.names, *(f"hidden {k + 1}" for k in range(subject.hidden)))
    else:
        names = resolve(subject).names
    return Parts.of(subject._field(0), names, subject.input_names, parametric)


def fields_of(model: Any) -> tuple[Subject, ...]:
    """A model's fields as they were trained. `model.fields` only imitates those that have terms."""
    names = tuple(f"x{i}" for i in range(model.dim))
    each = (Parts.of(model._field(k), names, ()) for k in range(len(model.starts)))
    return tuple(of_parts(parts.tape, parts.network, names) for parts in each)


def start_of(subject: Any) -> Array | None:
    """A system's own start, a cycle model's point, or where a field model's record ended."""
    subject = getattr(subject, "latent", subject)
    if hasattr(subject, "fitted"):
        return subject.fitted.states[subject.fitted.other == 0][-1]
    return getattr(subject, "start", getattr(subject, "point", None))


def with_inputs_as_states(system: System) -> Subject:
    """The field whose state is the system's, then its inputs, then their constant slopes."""
    names = (*system.names, *system.input_names, *(f"{u}'" for u in system.input_names))
    return replace(of_parts(system.tape, None, names), start=system.start)


def of_parts(tape: Tape | None, network: "FieldArrays | None", names: Sequence[str]) -> Subject:
    """The sum of terms and a network, either of which may be absent. Neither has inputs."""
    parts = [] if tape is None else [_of_tape(tape, tuple(names))]
    parts += [] if network is None else [_of_arrays(network, tuple(names))]
    if len(parts) == 1:
        return parts[0]
    terms, neurons = parts
    periods = {part.period for part in parts if not part.autonomous}
    return Subject(
        lambda t, x: terms.rhs(t, x) + neurons.rhs(t, x),
        lambda t, x: terms.jacobian(t, x) + neurons.jacobian(t, x),
        tuple(names),
        autonomous=not periods,
        period=periods.pop() if len(periods) == 1 else None,
        smooth=neurons.smooth,
        switches=terms.switches + neurons.switches,
        description={"kind": "sum", **terms.message("terms"), **neurons.message("network")},
    )


def _of_system(system: System) -> Subject:
    field = _of_tape(system.tape, system.names)
    return replace(
        field,
        rhs=system.rhs,
        jacobian=system.jacobian,
        start=system.start,
        written=as_written(system),
    )


def _of_tape(tape: Tape, names: tuple[str, ...]) -> Subject:
    dim, period = len(names), None
    entries = cache(lambda: Evaluator(jacobian_tape(tape), dim))
    if tape.period >= 0:
        period = Evaluator(replace(tape, outputs=(tape.period,)), dim)(0.0, np.zeros(dim)).item()
    return Subject(
        Evaluator(tape, dim),
        lambda t, x: entries()(t, x).reshape(*x.shape, dim),
        names,
        all(node.op != "time" for node in tape.nodes),
        period,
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
    )


def _of_network(field: "SANODE") -> Subject:
    if field.inputs:
        raise InputError("This network has inputs. Analyse its model's at(name=value) instead.")
    return _of_arrays(field.arrays(), tuple(f"x{i}" for i in range(field.dim)))


def _of_arrays(field: "FieldArrays", names: tuple[str, ...]) -> Subject:
    weights = {name: finite_array(f"The weight {name}", w) for name, w in field.weights().items()}
    period = field.period if field.encoding == "periodic" else None
    return Subject(
        field.rhs,
        field.jacobian,
        names,
        autonomous=field.encoding == "autonomous",
        period=period,
        smooth=field.activation != "relu",
        switches=switches_of_network(field),
        description={
            "kind": "network",
            "activation": field.activation,
            "encoding": field.encoding,
            **weights,
            **({} if period is None else {"period": period}),
        },
    )
