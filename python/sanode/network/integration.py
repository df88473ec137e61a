"""Differentiable fixed-step integration: fused kernels on the CPU, plain torch elsewhere."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sanode import checks
from sanode.checks import Array
from sanode.errors import InputError
from sanode.network.arrays import FieldArrays
from sanode.network.kernels.runge_kutta import SCHEMES
from sanode.network.module import SANODE
from sanode.network.rollout import Rollout, even_offsets


def integrate(field: SANODE, x0: Any, t: Any, method: str = "rk4", *, fused: bool = True) -> Tensor:
    """The states at the times `t` from `x0` at `t[0]`, by one "rk4" or "euler" step an interval.

    `x0` is (batch, d) and the result (len(t), batch, d); a single state (d,) gives (len(t), d).
    `t` is one list of times, or (len(t), batch) to give each run its own. Gradients reach the
    weights, `x0` and `t`. `fused=False` asks for the plain torch path, which also serves other
    devices and dtypes, subclasses, and times that need a gradient.
    """
    if not isinstance(field, SANODE):
        raise InputError(
            f"integrate takes a SANODE, not {type(field).__name__}. For a model use "
            "model.predict(x0, t), and for a System use sanode.simulate(system, x0, t)."
        )
    checks.one_of("method", method, SCHEMES)
    theta = field.theta
    x0, t = _like(theta, "x0", x0), _like(theta, "t", t)
    if x0.ndim not in (1, 2) or x0.shape[-1] != field.dim:
        raise InputError(
            f"x0 has shape {tuple(x0.shape)}. Give ({field.dim},) or (batch, {field.dim})."
        )
    if x0.ndim == 1:
        return integrate(field, x0[None], t, method, fused=fused)[:, 0]
    if t.ndim == 0 or t.shape[0] == 0 or t.shape[1:] not in ((), x0.shape[:1]):
        raise InputError(
            f"t has shape {tuple(t.shape)}. Give a list of times, or (len(t), {len(x0)}) "
            "with a column for each run."
        )
    compiled = type(field) is SANODE and theta.is_cpu and theta.dtype == torch.float64
    if fused and compiled and not t.requires_grad:
        return _FusedRollout.apply(theta, x0, t, field, method, torch.is_grad_enabled())
    return _torch_rollout(field, x0, t, method)


def _like(theta: Tensor, name: str, value: Any) -> Tensor:
    if not isinstance(value, Tensor):
        value = torch.from_numpy(checks.float_array(name, value))
    alike = value.dtype is theta.dtype and value.is_cpu and theta.is_cpu
    return value if alike else value.to(theta)


def _torch_rollout(
    field: Callable[[Tensor, Tensor], Tensor], x0: Tensor, t: Tensor, method: str
) -> Tensor:
    states = [x0]
    for now, h in zip(t[:-1], t.diff(dim=0), strict=True):
        x, step = states[-1], h[..., None]
        slope = field(now, x)
        if method == "rk4":
            second = field(now + h / 2, x + step / 2 * slope)
            third = field(now + h / 2, x + step / 2 * second)
            slope = (slope + 2 * (second + third) + field(now + h, x + step * third)) / 6
        states.append(x + step * slope)
    return torch.stack(states)


class _FusedRollout(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, theta: Tensor, x0: Tensor, t: Tensor, field: SANODE, method: str, tracked: bool
    ) -> Tensor:
        runs, nodes = x0.shape[0], t.shape[0]
        arrays = FieldArrays(theta.numpy(), field.activation, field.encoding, field.period)
        times = np.empty((runs, nodes))
        times[...] = t.numpy().T
        given = (arrays, times.reshape(-1), even_offsets(runs, nodes), x0.numpy(), method)
        ctx.rollout = Rollout(*given, main_cost=True, forward_only=not tracked)
        ctx.field, ctx.method = field, method
        ctx.save_for_backward(theta, x0, t)
        states = ctx.rollout.states.reshape(runs, nodes, field.dim)
        return torch.from_numpy(_swapped(states))

    @staticmethod
    def backward(ctx: Any, *by_outputs: Tensor) -> tuple[Tensor | None, ...]:
        (by_states,) = by_outputs
        if torch.is_grad_enabled():
            return (*_differentiable_gradients(ctx, by_states), None, None, None, None)
        cotangents = _swapped(np.ascontiguousarray(by_states.numpy())).reshape(
            -1, by_states.shape[2]
        )
        by_theta, by_x0 = ctx.rollout.pull_back(cotangents)
        return torch.from_numpy(by_theta), torch.from_numpy(by_x0), None, None, None, None


def _swapped(states: Array) -> Array:
    """A copy with the first two axes swapped. Moving a state as one item is much faster."""
    return states.view(f"V{8 * states.shape[2]}").swapaxes(0, 1).copy().view(np.float64)


def _differentiable_gradients(ctx: Any, by_states: Tensor) -> list[Tensor | None]:
    """For `create_graph=True`: the kernels' gradients have no graph, so torch redoes the work."""
    theta, x0, t = ctx.saved_tensors
    # Aliases keep apart the two paths to the weights when x0 itself depends on them.
    inputs = [tensor.view_as(tensor).requires_grad_() for tensor in (theta, x0)]

    def field(now: Tensor, x: Tensor) -> Tensor:
        return torch.func.functional_call(ctx.field, {"theta": inputs[0]}, (now, x))

    states = _torch_rollout(field, inputs[1], t, ctx.method)
    return [*torch.autograd.grad(states, inputs, by_states, create_graph=True, allow_unused=True)]
