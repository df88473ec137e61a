"""What an integrator must know of a field's insides: where it can switch, and how it rounds."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import expit

from sanode.checks import Array
from sanode.systems.evaluation import Evaluator
from sanode.systems.switches import switch_tape
from sanode.systems.tape import Tape

if TYPE_CHECKING:
    from sanode.network.arrays import FieldArrays

_ACTIVATIONS: dict[str, Callable[[Array], Array]] = {
    "tanh": np.tanh,
    "sigmoid": expit,
    "relu": lambda u: np.maximum(u, 0.0),
}


@dataclass(frozen=True)
class Switches:
    """Both functions take times (n,) and states (n, d), or (n, 1) and (n, copies, d).

    `levels` is (n, m). The field can change abruptly only while one of them is within about its
    entry of `widths` from zero.

    `jitter` takes two points, and bounds the field's rounding error at the first, in units of
    float64's precision. It leaves out whatever is the same at the second, as a saturated tanh is.

    `kinks` lists the levels at whose zero the Jacobian jumps, and says if the field itself does.
    """

    levels: Callable[[Array, Array], Array]
    widths: Array
    jitter: Callable[[Array, Array], Array]
    kinks: dict[int, bool] = field(default_factory=dict)

    @property
    def has_jumps(self) -> bool:
        return any(self.kinks.values())

    def __add__(self, other: "Switches") -> "Switches":
        """Those of the sum of two fields."""
        return Switches(
            lambda t, x: np.concatenate([self.levels(t, x), other.levels(t, x)], axis=-1),
            np.concatenate([self.widths, other.widths]),
            lambda t, x: self.jitter(t, x) + other.jitter(t, x),
            self.kinks | {len(self.widths) + k: jumps for k, jumps in other.kinks.items()},
        )

    def reversed(self) -> "Switches":
        return Switches(
            lambda t, x: self.levels(-t, x),
            self.widths,
            lambda t, x: self.jitter(-t, x),
            self.kinks,
        )

    def stacked(self, count: int) -> "Switches":
        def split(t: Array, x: Array) -> tuple[Array, Array]:
            return t[:, None], x.reshape(len(t), count, -1)

        return Switches(
            lambda t, x: self.levels(*split(t, x)).reshape(len(t), -1),
            np.tile(self.widths, count),
            lambda t, x: self.jitter(*split(t, x)).ravel(),
            {
                n * len(self.widths) + k: jumps
                for n in range(count)
                for k, jumps in self.kinks.items()
            },
        )


def switches_of_tape(tape: Tape) -> Switches:
    dim, (levels, widths, kinks) = len(tape.outputs), switch_tape(tape)
    jitter = Evaluator(tape, dim).jitter
    return Switches(Evaluator(levels, dim), np.array(widths), jitter, kinks)


def switches_of_network(network: "FieldArrays") -> Switches:
    """Each neuron is a switch, whose level is its argument."""
    outer = np.abs(network.theta[:, -1])
    inner = network.theta[:, :-1].transpose(1, 0, 2).reshape(-1, outer.size)
    activate = _ACTIVATIONS[network.activation]

    def inputs(t: Array, x: Array) -> Array:
        times = np.broadcast_to(t, x.shape[:-1]).ravel()
        given = np.column_stack(
            [x.reshape(len(times), -1), network.time_features(times), np.ones_like(times)]
        )
        return given.reshape(*x.shape[:-1], -1)

    def jitter(t: Array, x: Array) -> Array:
        given = inputs(t, x)
        levels = given @ inner
        here, there = activate(levels)
        nudged = activate(levels[0] + 1e-8 * np.abs(given[0]) @ np.abs(inner))
        errors = np.where(here == there, 0.0, np.abs(here) + 1e8 * np.abs(nudged - here))
        return (outer * errors.reshape(*errors.shape[:-1], *outer.shape)).sum(axis=-1)

    width = 0.0 if network.activation == "relu" else 1.0
    return Switches(lambda t, x: inputs(t, x) @ inner, np.full(outer.size, width), jitter)
