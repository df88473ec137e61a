"""Rollouts in pieces, which threads take by ticket, compiled for one shape of field or for any."""

from functools import cache
from typing import Any

from numpy.lib.stride_tricks import as_strided

from sanode.checks import Array
from sanode.network.kernels.compiling import inlined, kernel
from sanode.network.kernels.regions import on_every_thread, take_ticket
from sanode.network.kernels.runge_kutta import Indices, backward, forward


@inlined
def _known(theta: Array, activation: int, dim: int, rows: int, fixed: int) -> tuple[Array, int]:
    """The same weights and activation, with their form in constants unless `dim` is 0."""
    shape = (dim, rows, theta.shape[2]) if dim else theta.shape
    return as_strided(theta, shape, theta.strides), fixed if dim else activation


@inlined
def _forward_pieces(
    dim: int, rows: int, fixed: int, counter: Indices, edges: Indices, arguments: tuple[Any, ...]
) -> None:
    theta, activation, frequency, scheme, times, offsets, starts, stages, jacobians = arguments
    theta, activation = _known(theta, activation, dim, rows, fixed)
    for _ in range(edges.size - 1):
        piece = take_ticket(counter)
        if piece >= edges.size - 1:
            break
        first, last = edges[piece], edges[piece + 1]
        own, x0 = offsets[first : last + 1], starts[first:last]
        forward(theta, activation, frequency, scheme, times, own, x0, stages, jacobians)


@inlined
def _backward_pieces(
    dim: int, rows: int, fixed: int, counter: Indices, edges: Indices, arguments: tuple[Any, ...]
) -> None:
    theta, activation, frequency, scheme, times, offsets, stages, jacobians = arguments[:8]
    pulls, parts, by_x0 = arguments[8:]
    theta, activation = _known(theta, activation, dim, rows, fixed)
    for _ in range(edges.size - 1):
        piece = take_ticket(counter)
        if piece >= edges.size - 1:
            break
        first, last = edges[piece], edges[piece + 1]
        own, part, mine = offsets[first : last + 1], parts[piece], by_x0[first:last]
        backward(
            theta, activation, frequency, scheme, times, own, stages, jacobians, pulls, part, mine
        )


@cache
def compiled(dim: int, rows: int, activation: int) -> tuple[Any, Any]:
    """The forward and backward kernels for one shape and activation, or for any if `dim` is 0.

    Knowing the shape, the compiler unrolls the innermost loops. That gains a half or more and
    changes no bit of the result, but each shape is compiled by itself.
    """

    def forward_on(team: tuple[int, int], counter: Array, edges: Indices, arguments: Any) -> None:
        on_every_thread(team, _forward_pieces, dim, rows, activation, (counter, edges, arguments))

    def backward_on(team: tuple[int, int], counter: Array, edges: Indices, arguments: Any) -> None:
        on_every_thread(team, _backward_pieces, dim, rows, activation, (counter, edges, arguments))

    # numba names machine code and its cache by the function's name.
    for function in (forward_on, backward_on):
        function.__qualname__ = f"{function.__name__}_{dim}_{rows}_{activation}"
    return kernel(forward_on), kernel(backward_on)
