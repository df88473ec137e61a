"""An ODE written as text."""

import math
import re
from collections.abc import Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from functools import cached_property, partial
from numbers import Rational, Real
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from sanode.checks import Array, start_states
from sanode.data.phrases import listed, quoted
from sanode.errors import InputError, suggestion
from sanode.limits import MAX_DIMENSION
from sanode.systems.derivative import jacobian_tape
from sanode.systems.evaluation import Evaluator
from sanode.systems.parser import NAME, parse
from sanode.systems.tape import Tape, TapeBuilder
from sanode.text import Summarized, summary

# A float stands for its shortest decimal. Text such as "8/3" and a Fraction are exact.
Constant = float | Fraction | str
# The other functions' names are free: a name is a function only where it is called.
RESERVED_NAMES = ("t", "pi", "sin", "cos", "exp", "log", "sqrt", "tanh")
_UNKNOWN_TERM = re.compile(r"\bnet[0-9]*(?=\s*\()")


def _refuse_change(*_: object, **__: object) -> NoReturn:
    raise InputError(
        "A System cannot be changed: its equations are compiled when it is made. Make another, as "
        'in van_der_pol(mu=2) or System(old.equations, old.parameters | {"mu": 2}).'
    )


class _FixedDict(dict[str, Any]):
    __setitem__ = __delitem__ = __ior__ = _refuse_change
    clear = pop = popitem = setdefault = update = _refuse_change

    def __reduce__(self) -> tuple[Any, ...]:
        return _FixedDict, (dict(self),)


class System(Summarized):
    """The ODE x' = f(t, x), from one expression for each state.

        System({"x": "y", "y": "mu*(1 - x**2)*y - x"}, parameters={"mu": 0.5})

    Expressions use + - * / **, sin, cos, tan, atan, sinh, cosh, tanh, exp, log, sqrt, abs, sign,
    min, max, `t`, `pi`, the states and the parameters. `period` is the period of the forcing, for
    equations that use `t`. `start` is the state from which `find_orbit` searches when it is given
    none. Nothing else can be changed later, so what is shown is what is solved.

    `inputs` names signals from outside, which the expressions may use too. `simulate` takes their
    values, and `at` holds them constant.

    `net(x, y)`, `net1(...)` and so on are `unknown_terms`. Only `fit_system` takes such a system.
    """

    _is_made = False

    def __init__(
        self,
        equations: Mapping[str, str],
        parameters: Mapping[str, Constant] | None = None,
        period: Constant | None = None,
        inputs: Sequence[str] | str | None = None,
        *,
        start: ArrayLike | None = None,
    ) -> None:
        parameters = {} if parameters is None else parameters
        self.input_names = _input_names(inputs)
        _check_names(equations, parameters, self.input_names)
        self.equations: dict[str, str] = _FixedDict(
            (name, as_text(f"The equation for {name}", text)) for name, text in equations.items()
        )
        self.parameters: dict[str, Constant] = _FixedDict(parameters)
        self._period_text = None if period is None else as_text("The period", period)
        self.names = tuple(equations)
        self.dim = len(self.names)
        self.start = None if start is None else start_states(start, self.dim)
        if self.start is not None and self.start.ndim != 1:
            raise InputError(f"start must be one state, of shape ({self.dim},).")

        calls = _UNKNOWN_TERM.findall(" ".join(self.equations.values()))
        self.unknown_terms: tuple[str, ...] = tuple(dict.fromkeys(calls))
        self._tape, self.period = _compile(self, ())
        self.autonomous = all(node.op != "time" for node in self._tape.nodes)
        if self.period is not None and not calls:
            self._check_period(self.period)
        self._is_made = True

    @property
    def tape(self) -> Tape:
        _refuse_unknown_terms(self)
        return self._tape

    def at(self, /, **values: Constant) -> "System":
        """The system with these inputs held constant, as parameters."""
        for name in values:
            if name not in self.input_names:
                own = listed(map(quoted, self.input_names)) or "none"
                hint = suggestion(name, self.input_names)
                raise InputError(f"{quoted(name)} is no input. The system has {own}.{hint}")
            as_text(f"The input {name}", values[name])
        rest = [name for name in self.input_names if name not in values]
        parameters = {**self.parameters, **values}
        return System(self.equations, parameters, self._period_text, rest, start=self.start)

    def rhs(self, t: float | Array, x: ArrayLike) -> Array:
        """f(t, x), for one state (d,) or for states (..., d)."""
        return self._rhs(t, self._states(x))

    def jacobian(self, t: float | Array, x: ArrayLike) -> Array:
        """∂fᵢ/∂xⱼ at [..., i, j], by exact differentiation."""
        entries = self._jacobian(t, self._states(x))
        return entries.reshape(*entries.shape[:-1], self.dim, self.dim)

    def __str__(self) -> str:
        rows = [(f"{name}'", f"= {text}") for name, text in self.equations.items()]
        rows += [(name, f"= {text}") for name, text in self._parameter_texts().items()]
        if self.input_names:
            rows.append(("inputs", ", ".join(self.input_names)))
        kind = "autonomous" if self.autonomous else "time-dependent"
        if self.input_names:
            kind = "driven"
        if self.period is not None:
            kind = f"forced with period {self.period:.10g}"
        return summary(f"System of dimension {self.dim}, {kind}", rows)

    def __setattr__(self, name: str, value: object) -> None:
        if self._is_made and name != "start":
            _refuse_change()
        super().__setattr__(name, value)

    __delattr__ = _refuse_change

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if not isinstance(value, Evaluator)}

    @cached_property
    def _rhs(self) -> Evaluator:
        return Evaluator(self.tape, len(self.tape.outputs))

    @cached_property
    def _jacobian(self) -> Evaluator:
        return Evaluator(jacobian_tape(self.tape), self.dim)

    def _parameter_texts(self) -> dict[str, str]:
        return {name: as_text(f"The parameter {name}", x) for name, x in self.parameters.items()}

    def _states(self, x: ArrayLike) -> Array:
        refuse_inputs(self)
        states = np.asarray(x, dtype=np.float64)
        if states.shape[-1:] != (self.dim,):
            raise InputError(f"x has shape {states.shape}, but a state has {self.dim} components.")
        return states

    def _check_period(self, period: float) -> None:
        if self.autonomous:
            raise InputError(
                "period is the period of the forcing, but the equations do not use t. Leave it "
                "out here; a guess at a cycle's period goes to find_orbit(..., period=...)."
            )
        if period <= 0:
            raise InputError(f"The period must be above 0, not {period:g}.")
        random = np.random.default_rng(0)
        t, x = period * random.random(32), random.uniform(0.1, 1.0, (32, len(self.tape.outputs)))
        now, later = self._rhs(t, x), self._rhs(t + period, x)
        defined = np.isfinite(now) & np.isfinite(later)
        now, later = np.where(defined, now, 0.0), np.where(defined, later, 0.0)
        differing = np.abs(later - now).max(axis=0) > 1e-9 * np.abs(now).max(axis=0)
        if differing.any():
            raise InputError(
                f"The equation for {self.names[differing.argmax()]} does not repeat after the "
                f'period {period:.10g}. Give the period exactly, as text such as "2*pi/omega".'
            )


def parametric_tape(system: System, free: Sequence[str]) -> Tape:
    """The system's tape with the leaf "parameter" k for `free[k]`, in other parameters too."""
    for name in free:
        if name not in system.parameters:
            own = listed(map(quoted, system.parameters)) or "none"
            hint = suggestion(str(name), system.parameters)
            raise InputError(f"{quoted(str(name))} is no parameter. The system has {own}.{hint}")
    _refuse_unknown_terms(system)
    return _compile(system, free)[0]


def _compile(system: System, free: Sequence[str]) -> tuple[Tape, float | None]:
    """The tape, and the period if it is a constant."""
    builder = TapeBuilder()
    constants = {"pi": builder.add("pi")}
    for name, text in system._parameter_texts().items():
        if name in free:
            constants[name] = builder.add("parameter", free.index(name))
        else:
            constants[name] = parse(text, constants, builder, f"the parameter {name}")
    variables, inputs = (*system.names, *system.input_names), range(len(system.input_names))
    states = {name: builder.add("state", i) for i, name in enumerate(variables)}
    known = states | {"t": builder.add("time")} | constants
    unknown = dict.fromkeys(system.unknown_terms, partial(_placeholder, builder))
    outputs = [
        parse(text, known, builder, f"the equation for {name}", unknown)
        for name, text in system.equations.items()
    ]
    # On the tape, the inputs and then their slopes follow the states: u' = slope, slope' = 0.
    outputs += [builder.add("state", len(variables) + k) for k in inputs]
    outputs += [builder.literal("0") for _ in inputs]
    period = -1
    if system._period_text is not None:
        period = parse(system._period_text, constants, builder, "the period")
    return builder.finish(outputs, period), builder.constants.get(period)


def _placeholder(builder: TapeBuilder, arguments: Sequence[int]) -> int:
    """A node for an unknown term. It depends on the arguments, and is no constant."""
    if not arguments:
        raise InputError("an unknown term needs arguments, as in net(x, y).")
    node = builder.add("state", 0)
    for argument in arguments:
        node = builder.add("add", node, argument)
    return node


def _refuse_unknown_terms(system: System) -> None:
    if system.unknown_terms:
        raise InputError(
            f"This system has an unknown term, {system.unknown_terms[0]}(...), so it cannot be "
            "solved. Learn the term from data with sanode.fit_system, and use that model."
        )


def as_written(system: System) -> dict[str, Any]:
    """The arguments of `System` that make this one again, as the text that was parsed."""
    return {
        "equations": dict(system.equations),
        "parameters": system._parameter_texts(),
        "period": system._period_text,
    }


def refuse_inputs(system: System) -> None:
    if system.input_names:
        raise InputError(
            f"This system has inputs ({listed(map(quoted, system.input_names))}), so it is not one "
            f"field. Hold each at a value first, as in system.at({system.input_names[0]}=0.5)."
        )


def _input_names(inputs: object) -> tuple[str, ...]:
    if inputs is None:
        return ()
    if not isinstance(inputs, Sequence) or not all(isinstance(name, str) for name in inputs):
        raise InputError('inputs must list names, as in ["u"]. Their values go to simulate.')
    return (inputs,) if isinstance(inputs, str) else tuple(inputs)


def _check_names(equations: object, parameters: object, inputs: tuple[str, ...]) -> None:
    if not isinstance(equations, Mapping) or not equations:
        raise InputError('equations must map each state to its rate, as in {"x": "y", "y": "-x"}.')
    if not isinstance(parameters, Mapping):
        raise InputError('parameters must map names to numbers, as in {"mu": 0.5}.')
    if len(equations) > MAX_DIMENSION:
        raise InputError(f"There are {len(equations)} equations; the limit is {MAX_DIMENSION}.")
    if len(inputs) > MAX_DIMENSION:
        raise InputError(f"There are {len(inputs)} inputs; the limit is {MAX_DIMENSION}.")
    for name in (*equations, *parameters, *inputs):
        if not isinstance(name, str) or not NAME.fullmatch(name):
            raise InputError(
                f"{name!r} cannot name a state, a parameter or an input. Use letters, digits "
                "and underscores, and start with a letter."
            )
        if name in RESERVED_NAMES:
            raise InputError(f"{name!r} already has a meaning in equations. Choose another name.")
        if name in equations and name in parameters:
            raise InputError(f"{name!r} names both a state and a parameter. Rename one.")
        if inputs.count(name) + (name in equations or name in parameters) > 1:
            raise InputError(f"{name!r} names an input and something else too. Rename one.")


def as_text(what: str, value: object) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        try:
            if math.isfinite(value):
                return str(value) if isinstance(value, Rational | Decimal) else repr(float(value))
        except OverflowError:
            raise InputError(f"{what} is outside the range of float64. Change the units.") from None
    raise InputError(f"{what} must be text or a finite number, not {value!r}.")
