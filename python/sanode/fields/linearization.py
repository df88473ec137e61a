"""The equilibria of an autonomous field under constant inputs, and its linearization."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from sanode.checks import Array
from sanode.data.phrases import listed
from sanode.fields.field import Field
from sanode.text import Row

_NEWTON_STEPS, _HALVINGS = 50, 12
# In standard deviations: the speed that is rest, the distance within which two equilibria are
# one, and that beyond which a fitted field means nothing.
_AT_REST, _SAME, _FAR = 1e-9, 1e-4, 1e4
# A rate below this share of the state's usual one is an integrator's.
_ZERO_RATE = 1e-7
_PADE_ORDER = 4
_MODES_SHOWN, _COLUMNS_SHOWN = 6, 6


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """A state at which the model rests. It is measured in floating point, not proved."""

    point: Array
    """The whole state."""
    eigenvalues: np.ndarray
    """Of the Jacobian, by falling real part. A real part that is 0 but for rounding is 0."""
    outputs: Array
    """The columns there."""

    @property
    def stable(self) -> bool:
        return bool(self.eigenvalues[0].real < 0)


@dataclass(frozen=True, eq=False)
class Linearization:
    """δx' = A δx + B δu and δy = C δx + D δu, for a state that moves by `spreads` in a `unit`."""

    A: Array
    B: Array
    C: Array
    D: Array
    spreads: Array
    unit: float

    @classmethod
    def of(
        cls, field: Field, x: Array, u: Array, columns: int, spreads: Array, unit: float
    ) -> "Linearization":
        point = np.append(x, u)[None]
        rates, outputs = field.rate.evaluated(point, point.size)[1][0], np.eye(columns, point.size)
        if field.output is not None:
            outputs = field.output.evaluated(point, point.size)[1][0]
        dim = len(x)
        return cls(
            rates[:, :dim], rates[:, dim:], outputs[:, :dim], outputs[:, dim:], spreads, unit
        )

    @property
    def eigenvalues(self) -> np.ndarray:
        values = np.linalg.eigvals(self.A)
        real = np.where(np.abs(values.real) * self.unit < _ZERO_RATE, 0.0, values.real)
        return np.sort_complex(real + 1j * values.imag)[::-1]

    def transfer(self, s: complex) -> np.ndarray:
        """C (sI − A)⁻¹ B + D."""
        scaled = self.A * self.spreads / self.spreads[:, None]
        states = np.linalg.solve(s * np.eye(len(scaled)) - scaled, self.B / self.spreads[:, None])
        return self.C * self.spreads @ states + self.D

    @property
    def gains(self) -> Array:
        """The steady change of each column for a unit step of each input. A ramp's is infinite."""
        if self.eigenvalues.all():
            return self.transfer(0.0)
        near, nearer = (self.transfer(share * _ZERO_RATE / self.unit) for share in (100, 10))
        return np.where(np.abs(nearer) > 3 * np.abs(near), np.copysign(np.inf, nearer), nearer)

    def delayed(self, dead_times: Sequence[float]) -> tuple[Array, Array, Array, Array]:
        """A, B, C and D with more states, which are the dead times' Padé approximants."""
        if not any(dead_times):
            return self.A, self.B, self.C, self.D
        a, b, c, d = (
            scipy.linalg.block_diag(*part) for part in zip(*map(_pade, dead_times), strict=True)
        )
        A = np.block([[self.A, self.B @ c], [np.zeros((len(a), len(self.A))), a]])
        return A, np.vstack([self.B @ d, b]), np.hstack([self.C, self.D @ c]), self.D @ d


@dataclass(frozen=True)
class Response:
    """A driven model's linearization at an operating point, in the figures that engineers quote."""

    inputs: dict[str, float]
    """The operating point."""
    gains: dict[str, dict[str, float]]
    """By column, and then by input. Infinite where the column integrates the input."""
    poles: tuple[complex, ...]

    @property
    def time_constants(self) -> tuple[float, ...]:
        """Those of the poles' decay, slowest first, with one for each complex pair."""
        return tuple(-1 / p.real if p.real else math.inf for p in self.poles if p.imag >= 0)

    def rows(self) -> list[Row]:
        rows = [("operating point", ", ".join(f"{u} = {v:.4g}" for u, v in self.inputs.items()))]
        for name, own in list(self.gains.items())[:_COLUMNS_SHOWN]:
            gains = ", ".join(f"{gain:.4g} for {u}" for u, gain in own.items())
            rows.append(("" if rows[1:] else "gains", f"{name}: {gains}"))
        if len(self.gains) > _COLUMNS_SHOWN:
            rows.append(("", f"and {len(self.gains) - _COLUMNS_SHOWN} more columns"))
        modes = [_mode_text(pole) for pole in self.poles if pole.imag >= 0]
        return [*rows, ("time constants", listed(modes, _MODES_SHOWN))]


def rest_points(field: Field, u: Array, guesses: Array, spreads: Array, unit: float) -> list[Array]:
    """Those that Newton's method finds. Of a line or plane of them, the first stands for all."""
    found: list[tuple[Array, Array]] = []
    for guess in guesses:
        with np.errstate(all="ignore"):
            root = _newton(field, u, guess, spreads, unit)
        if root is not None and not any(
            np.linalg.norm(across @ ((root[0] - x) / spreads)) < _SAME for x, across in found
        ):
            _, sizes, directions = np.linalg.svd(root[1])
            found.append((root[0], directions[sizes > _ZERO_RATE]))
    return [x for x, _ in found]


def _newton(
    field: Field, u: Array, guess: Array, spreads: Array, unit: float
) -> tuple[Array, Array] | None:
    """The root and its scaled Jacobian. Steps of least norm leave an integrator where it is."""

    def scaled(x: Array) -> tuple[Array, Array]:
        rates, jacobian, _ = field.rate.evaluated(np.append(x, u)[None], len(x))
        return unit * rates[0] / spreads, unit * jacobian[0] * spreads / spreads[:, None]

    x = guess
    rates, jacobian = scaled(x)
    for _ in range(_NEWTON_STEPS):
        if not (np.isfinite(rates).all() and np.isfinite(jacobian).all()):
            return None
        inverse = np.linalg.pinv(jacobian, 1e-12)
        step = -inverse @ rates
        for halvings in range(_HALVINGS):
            trial = scaled(later := x + spreads * step / 2**halvings)
            if np.linalg.norm(inverse @ trial[0]) < np.linalg.norm(step):
                x, (rates, jacobian) = later, trial
                break
        else:
            break
    terms = 1 + np.abs(jacobian) @ (1 + np.abs(x / spreads))
    # A rate that only fades with distance, as a saturated neuron's does, leaves a long step.
    arrived = (np.abs(rates) <= _AT_REST * terms).all() and np.linalg.norm(step) < _SAME
    return (x, jacobian) if arrived and np.abs((x - guess) / spreads).max() < _FAR else None


def _pade(dead_time: float) -> tuple[Array, Array, Array, Array]:
    if not dead_time:
        return np.empty((0, 0)), np.empty((0, 1)), np.empty((1, 0)), np.ones((1, 1))
    powers = np.arange(_PADE_ORDER, -1, -1)
    below = np.array([math.comb(_PADE_ORDER, k) / math.perm(2 * _PADE_ORDER, k) for k in powers])
    a, b, c, d = scipy.signal.tf2ss(below * (-1.0) ** powers, below)
    return a / dead_time, b / dead_time, c, d


def _mode_text(pole: complex) -> str:
    decay = "undamped" if pole.imag else "an integrator"
    if pole.real:
        decay = f"{1 / abs(pole.real):.4g}" + " (growing)" * (pole.real > 0)
    return f"{decay} (period {2 * math.pi / pole.imag:.4g})" if pole.imag else decay
