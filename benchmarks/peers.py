"""The SA-NODE's trajectory loss in torchdiffeq and in diffrax, written as their users would."""

from collections.abc import Callable

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import torch
import torchdiffeq

import sanode

jax.config.update("jax_enable_x64", True)

JaxWeights = dict[str, jax.Array]


def flat_weights(field: sanode.SANODE) -> dict[str, np.ndarray]:
    """The weights laid out so that the hidden layer is one matrix product."""
    w = {name: value.swapaxes(0, 1) for name, value in field.weights().items()}
    units = field.dim * field.width
    return {
        "A": w["A"].reshape(units, field.dim).T.copy(),
        "C": w["C"].sum(axis=2).reshape(units),
        "B": w["B"].reshape(units),
        "W": w["W"].copy(),
    }


class TorchField(torch.nn.Module):
    def __init__(self, field: sanode.SANODE) -> None:
        super().__init__()
        self.w = torch.nn.ParameterDict(
            {k: torch.tensor(v) for k, v in flat_weights(field).items()}
        )
        self.weights = [self.w[name] for name in "ACBW"]
        self.activate, self.timed = getattr(torch, field.activation), field.encoding == "linear"

    def forward(self, t: torch.Tensor, x: torch.Tensor) -> torch.Tensor:
        A, C, B, W = self.weights
        hidden = self.activate(torch.addmm(B + C * t if self.timed else B, x, A))
        return (hidden.view(-1, *W.shape) * W).sum(-1)


def torchdiffeq_loss(
    field: TorchField, t: torch.Tensor, target: torch.Tensor, method: str
) -> torch.Tensor:
    """Its "rk4" is the 3/8 rule: the same work as the classical one, and the same order."""
    states = torchdiffeq.odeint(field, target[0], t, method=method)
    return torch.nn.functional.mse_loss(states, target)


class ClassicalRK4(diffrax.AbstractERK):
    tableau = diffrax.ButcherTableau(
        a_lower=(np.array([0.5]), np.array([0.0, 0.5]), np.array([0.0, 0.0, 1.0])),
        b_sol=np.array([1, 2, 2, 1]) / 6,
        b_error=np.zeros(4),
        c=np.array([0.5, 0.5, 1.0]),
    )
    interpolation_cls = diffrax.ThirdOrderHermitePolynomialInterpolation.from_k

    def order(self, terms: object) -> int:
        return 4


def diffrax_loss(
    field: sanode.SANODE, t: np.ndarray, target: np.ndarray, method: str
) -> Callable[[JaxWeights], jax.Array]:
    activate = {"tanh": jnp.tanh, "relu": jax.nn.relu}[field.activation]

    def rhs(t: jax.Array, x: jax.Array, w: JaxWeights) -> jax.Array:
        bias = w["B"] + w["C"] * t if field.encoding == "linear" else w["B"]
        return (activate(x @ w["A"] + bias).reshape(-1, *w["W"].shape) * w["W"]).sum(-1)

    def loss(w: JaxWeights) -> jax.Array:
        steps = len(t) - 1
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(rhs),
            diffrax.Euler() if method == "euler" else ClassicalRK4(),
            t[0],
            t[-1],
            None,
            jnp.asarray(target[0]),
            w,
            stepsize_controller=diffrax.StepTo(jnp.asarray(t)),
            saveat=diffrax.SaveAt(t0=True, steps=True),
            # A checkpoint at every step is its fastest setting: nothing is solved twice.
            adjoint=diffrax.RecursiveCheckpointAdjoint(checkpoints=steps),
            max_steps=steps,
        )
        return jnp.mean((solution.ys - target) ** 2)

    return loss
