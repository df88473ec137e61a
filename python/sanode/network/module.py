"""The semi-autonomous neural ODE as a torch module."""

import math
from typing import Any

import torch
from torch import Tensor, nn

from sanode import checks
from sanode.checks import Array
from sanode.errors import InputError
from sanode.limits import MAX_DIMENSION, MAX_WIDTH
from sanode.network.arrays import NEEDS_INPUTS, TIME_FEATURES, FieldArrays, checked_kind

_MOST_WEIGHTS = 2**26
_STEEPEST_SLOPE = {"tanh": 1.0, "relu": 1.0, "sigmoid": 0.25}


class SANODE(nn.Module):
    """The field f_j(t, x) = Σᵢ W[i,j] σ(A[i,j,:]·x + C[i,j,:]·φ(t) + B[i,j]).

    The encoding sets φ: "linear" is (t), "periodic" is (sin 2πt/T, cos 2πt/T) with T = `period`,
    and "autonomous" is empty. New weights are Xavier-normal with zero biases, drawn from `seed`
    or, without one, from torch's generator. All of them live in the one parameter `theta`, of
    which `W`, `A`, `C` and `B` are views. With `inputs`, φ ends with that many values `u`.
    """

    inputs = 0  # for a module that was pickled without it

    def __init__(
        self,
        dim: int,
        width: int,
        activation: str = "tanh",
        encoding: str = "linear",
        period: float | None = None,
        *,
        seed: int | None = None,
        inputs: int = 0,
    ) -> None:
        super().__init__()
        self.inputs = checks.whole_number("inputs", inputs, least=0, most=MAX_DIMENSION)
        self.dim = checks.whole_number("dim", dim, most=MAX_DIMENSION)
        self.width = checks.whole_number("width", width, most=MAX_WIDTH)
        self.activation, self.encoding, self.period = checked_kind(activation, encoding, period)

        features = TIME_FEATURES[encoding] + self.inputs
        shape = (self.dim, self.dim + features + 2, self.width)
        if math.prod(shape) > _MOST_WEIGHTS:
            raise InputError(
                f"Width {width} in {dim} dimensions makes {math.prod(shape):,} weights, and the "
                f"limit is {_MOST_WEIGHTS:,}. Choose a smaller width."
            )
        generator = None
        if seed is not None:
            generator = torch.Generator().manual_seed(checks.seed(seed))
        theta = torch.randn(shape, dtype=torch.float64, generator=generator)
        units = self.dim * self.width
        theta[:, : self.dim] *= math.sqrt(2 / (self.dim + units))
        theta[:, self.dim : -2] *= math.sqrt(2 / (features + units))
        theta[:, -2] = 0.0
        theta[:, -1] *= math.sqrt(2 / (self.dim + self.width))
        self.theta = nn.Parameter(theta)

    @classmethod
    def from_weights(
        cls,
        W: Any,
        A: Any,
        C: Any,
        B: Any,
        activation: str = "tanh",
        encoding: str | None = None,
        period: float | None = None,
        *,
        inputs: int = 0,
    ) -> "SANODE":
        """The field with exactly these weights: W, B (P, d); A (P, d, d); C (P, d, k) or None.

        Without an `encoding`, k less the `inputs` decides: 0 is autonomous, 1 linear, 2 periodic.
        """
        arrays = FieldArrays.from_weights(W, A, C, B, activation, encoding, period, inputs)
        return cls._from_arrays(arrays)

    @classmethod
    def _from_arrays(cls, arrays: FieldArrays) -> "SANODE":
        kind = (arrays.activation, arrays.encoding, arrays.period)
        field = cls(arrays.dim, arrays.width, *kind, seed=0, inputs=arrays.inputs)
        field.theta.detach().copy_(torch.tensor(arrays.theta))
        return field

    @property
    def W(self) -> Tensor:
        return self.theta[:, -1].T

    @property
    def A(self) -> Tensor:
        return self.theta[:, : self.dim].permute(2, 0, 1)

    @property
    def C(self) -> Tensor:
        return self.theta[:, self.dim : -2].permute(2, 0, 1)

    @property
    def B(self) -> Tensor:
        return self.theta[:, -2].T

    def weights(self) -> dict[str, Array]:
        """Copies of W, A, C and B as NumPy arrays."""
        return self.arrays().weights()

    def arrays(self) -> FieldArrays:
        """A snapshot of the field that evaluates on NumPy arrays."""
        theta = checks.float_array("theta", self.theta)
        return FieldArrays(theta, self.activation, self.encoding, self.period)

    def forward(self, t: Tensor | float, x: Tensor, u: Tensor | None = None) -> Tensor:
        """f(t, x) for states (..., d), at one time or at one time a state."""
        return (self.W * self._activate(self._preactivations(t, x, u))).sum(-2)

    def jacobian(self, t: Tensor | float, x: Tensor, u: Tensor | None = None) -> Tensor:
        """∂f/∂x, of shape (..., d, d)."""
        return torch.einsum("...ij,ijm->...jm", self._weighted_slopes(t, x, u), self.A)

    def divergence(self, t: Tensor | float, x: Tensor, u: Tensor | None = None) -> Tensor:
        """The trace of the Jacobian, of shape (...)."""
        return (self._weighted_slopes(t, x, u) * self.A.diagonal(dim1=1, dim2=2)).sum((-2, -1))

    def lipschitz_bound(self) -> Tensor:
        """max|σ′|·‖(Σᵢ |W[i,j]|·‖A[i,j,:]‖)ⱼ‖, which bounds ‖∂f/∂x‖ everywhere. Euclidean norms."""
        by_component = (self.W.abs() * self.A.norm(dim=2)).sum(0)
        return _STEEPEST_SLOPE[self.activation] * by_component.norm()

    def barron_norm(self) -> Tensor:
        """The regularizer Σᵢ ‖W[i]‖·‖A[i]‖, in Euclidean and Frobenius norms."""
        return (self.W.norm(dim=1) * self.A.flatten(1).norm(dim=1)).sum()

    def extra_repr(self) -> str:
        period = "" if self.period is None else f", period={self.period!r}"
        inputs = f", inputs={self.inputs}" if self.inputs else ""
        return (
            f"dim={self.dim}, width={self.width}, activation={self.activation!r}, "
            f"encoding={self.encoding!r}{period}{inputs}"
        )

    def _preactivations(self, t: Tensor | float, x: Tensor, u: Tensor | None = None) -> Tensor:
        x = torch.as_tensor(x, dtype=self.theta.dtype, device=self.theta.device)
        if x.shape[-1:] != (self.dim,):
            raise InputError(
                f"x has shape {tuple(x.shape)}, but a state has {self.dim} components. "
                f"Call field(t, x) with x of shape (..., {self.dim})."
            )
        z = torch.einsum("...m,ijm->...ij", x, self.A) + self.B
        if u is not None or self.inputs:
            z = z + torch.einsum("...m,ijm->...ij", *self._inputs_and_weights(u))
        if self.encoding == "autonomous":
            return z
        t = torch.as_tensor(t, dtype=x.dtype, device=x.device)
        if t.ndim == x.ndim:
            t = t.squeeze(-1)
        t = t[..., None, None]
        if self.period is None:
            return z + self.C[..., 0] * t
        phase = (2 * math.pi / self.period) * t
        return z + self.C[..., 0] * phase.sin() + self.C[..., 1] * phase.cos()

    def _inputs_and_weights(self, u: Tensor | None) -> tuple[Tensor, Tensor]:
        if u is None:
            raise InputError(NEEDS_INPUTS)
        u = torch.atleast_1d(torch.as_tensor(u, dtype=self.theta.dtype, device=self.theta.device))
        if u.shape[-1] != self.inputs:
            raise InputError(f"u has shape {tuple(u.shape)}. Give shape (..., {self.inputs}).")
        return u, self.C[..., TIME_FEATURES[self.encoding] :]

    def _activate(self, z: Tensor) -> Tensor:
        return {"tanh": torch.tanh, "relu": torch.relu, "sigmoid": torch.sigmoid}[self.activation](
            z
        )

    def _weighted_slopes(self, t: Tensor | float, x: Tensor, u: Tensor | None = None) -> Tensor:
        value = self._activate(self._preactivations(t, x, u))
        if self.activation == "relu":
            return self.W * (value > 0)
        return self.W * (1 - value * value if self.activation == "tanh" else value * (1 - value))
