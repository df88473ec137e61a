"""A field for each point of a box of parameters, or of a fitted law's confidence region."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.stats import chi2

from sanode import checks
from sanode.checks import Array
from sanode.data.phrases import listed, quoted
from sanode.dynamics.parts import Parts
from sanode.dynamics.subject import Subject, of_parts, parts_of, resolve
from sanode.errors import InputError, suggestion
from sanode.proofs.digests import digest_of, digest_with_inputs
from sanode.systems.printing import as_text
from sanode.systems.system import System, parametric_tape
from sanode.systems.tape import Node, TapeBuilder, ancestors


@dataclass(frozen=True, eq=False)
class Family:
    """The last states of `parts` are the parameters, which run from `lower` to `upper`.

    `subject` is the field at the `usual` ones. With a `region`, the parameters are coordinates w
    along its principal axes, and only |w| ≤ 1 counts.
    """

    parts: Parts
    lower: Array
    upper: Array
    usual: Array
    subject: Subject
    digest: str
    settings: dict[str, Any]
    region: dict[str, Any] | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return self.parts.names[self.subject.dim :]

    def field(self) -> Subject:
        return of_parts(self.parts.tape, self.parts.network, self.parts.names)

    def at(self, values: Array) -> Subject:
        held = self.parts.holding_last(values)
        field = of_parts(held.tape, held.network, held.names)
        return replace(field, start=self.subject.start, period_guess=self.subject.period_guess)


def family_of(subject: Any, ranges: object, confidence: object) -> Family | None:
    """None if neither is given."""
    if confidence is None:
        return None if ranges is None else _over_ranges(subject, _checked_ranges(ranges))
    if ranges is not None:
        raise InputError("Give ranges or confidence, not both: each sets the parameters.")
    level = checks.positive("confidence", confidence)
    if level >= 1:
        raise InputError(f"confidence must be between 0 and 1, such as 0.95, not {level:g}.")
    return _of_fitted_law(getattr(subject, "latent", subject), level)


def over_confidence_region(
    subject: Subject, law: Parts, values: Array, covariance: Array, level: float
) -> Family:
    """The ellipsoid (θ − values)ᵀ covariance⁻¹ (θ − values) ≤ χ², for the law's parameter leaves θ.

    Its axes are those of the correlation matrix, which no unit affects.
    """
    assert law.tape is not None
    used = sorted(node.a for node in law.tape.nodes if node.op == "parameter")
    free = [k for k in used if covariance[k, k] != 0]
    block = covariance[np.ix_(free, free)]
    if not free or not np.isfinite(block).all() or (block.diagonal() < 0).any():
        raise InputError(
            "The data do not determine every coefficient of this law, so it has no bounded "
            "confidence region. Fit fewer parameters, or give ranges."
        )
    errors = np.sqrt(block.diagonal())
    variances, directions = np.linalg.eigh(block / np.outer(errors, errors))
    lengths = np.sqrt(chi2.ppf(level, len(free)) * np.maximum(variances, 0.0))
    axes = (errors[:, None] * directions * lengths)[:, ::-1]

    def leaves(builder: TapeBuilder) -> dict[Node, int]:
        nodes = {k: builder.number(values[k]) for k in used}
        for k, row in zip(free, axes, strict=True):
            for j, length in enumerate(row):
                along = builder.add("state", subject.dim + j)
                shift = builder.add("mul", builder.number(length), along)
                nodes[k] = builder.add("add", nodes[k], shift)
        return {Node("parameter", k): node for k, node in nodes.items()}

    stem = "c"
    while any(name.startswith(stem) for name in law.names):
        stem += "_"
    symbols = [f"{stem}{free.index(k) + 1}" if k in free else "" for k in range(len(values))]
    fixed = law.with_leaves(
        lambda builder: {
            Node("parameter", k): builder.number(values[k]) for k in used if k not in free
        }
    )
    assert fixed.tape is not None
    region = {
        "equations": dict(zip(law.names, as_text(fixed.tape, law.names, symbols), strict=True)),
        "names": [symbols[k] for k in free],
        "centre": values[free].tolist(),
        "axes": axes.tolist(),
    }
    parts = law.with_leaves(leaves).extended([f"axis {j + 1}" for j in range(len(free))])
    unit = np.ones(len(free))
    return _checked(
        Family(
            parts, -unit, unit, 0 * unit, subject, digest_of(subject), {"confidence": level}, region
        )
    )


def _of_fitted_law(model: Any, level: float) -> Family:
    if isinstance(model, System):
        raise InputError(
            "confidence is for a fitted model, whose coefficients have a covariance. For "
            "equations, give ranges."
        )
    subject, law = resolve(model), parts_of(model, parametric=True)
    if law.network is not None or law.tape is None:
        raise InputError(
            "This field has a network, whose weights the data do not determine one by one, so they "
            "have no confidence region. Leave confidence out, or fit equations with fit_system."
        )
    covariance = getattr(model, "covariance", None)
    if covariance is None:
        raise InputError("This model holds no covariance of its coefficients. Fit it again.")
    return over_confidence_region(subject, law, model._field(0).theta, covariance, level)


def _over_ranges(subject: Any, ranges: dict[str, tuple[float, float]]) -> Family:
    """An input with a range is constant, at any value in it."""
    input_names = tuple(getattr(subject, "input_names", ()))
    own = subject.parameters if isinstance(subject, System) else {}
    for name in ranges:
        if name not in own and name not in input_names:
            known = [*own, *input_names]
            raise InputError(
                f"ranges names {quoted(name)}, which is no parameter or input here. There "
                f"{'are ' + listed(map(quoted, known)) if known else 'is none'}."
                f"{suggestion(name, known)}"
                + " For a fitted law's coefficients, give confidence."
                * (not own)
            )
    inputs = [name for name in input_names if name in ranges]
    free = [name for name in ranges if name not in inputs]
    lower, upper = np.array([ranges[name] for name in (*inputs, *free)]).T
    usual = lower / 2 + upper / 2
    field = resolve(
        subject.at(**dict(zip(inputs, usual.tolist(), strict=False))) if inputs else subject
    )
    parts = parts_of(subject)
    if free:
        tape = parametric_tape(subject, free)
        first = field.dim + len(inputs)
        parts = replace(parts, tape=replace(tape, outputs=tape.outputs[: field.dim])).with_leaves(
            lambda builder: {
                Node("parameter", k): builder.add("state", first + k) for k in range(len(free))
            }
        )
        usual[len(inputs) :] = [_value_of(subject, name) for name in free]
    parts, usual = parts.extended([*inputs, *free]), usual.clip(lower, upper)
    settings = {"ranges": {name: list(ranges[name]) for name in (*inputs, *free)}}
    return _checked(
        Family(parts, lower, upper, usual, field, digest_with_inputs(subject), settings)
    )


def _value_of(system: System, name: str) -> float:
    state = system.names[0]
    return System({state: name}, system.parameters).rhs(0.0, [0.0]).item()


def _checked(family: Family) -> Family:
    tape = family.parts.tape
    clock = ancestors(tape.nodes, [tape.period]) if tape and tape.period >= 0 else []
    if tape and any(tape.nodes[i].op == "state" for i in clock):
        raise InputError(
            "The period of the forcing depends on a parameter that varies, and a proof needs it "
            "fixed. Measure the time in periods, so that the parameter multiplies the rates."
        )
    return family


def _checked_ranges(ranges: object) -> dict[str, tuple[float, float]]:
    if not isinstance(ranges, Mapping) or not ranges:
        raise InputError('ranges must map parameters to (lower, upper), as in {"mu": (0.4, 0.6)}.')
    checked = {}
    for name, pair in ranges.items():
        ends = checks.finite_array(f"The range of {name}", pair)
        if ends.shape != (2,) or not 0 <= float(ends[1]) - float(ends[0]) < math.inf:
            raise InputError(f"The range of {name} must be (lower, upper), not {ends.tolist()}.")
        checked[str(name)] = (float(ends[0]), float(ends[1]))
    return checked
