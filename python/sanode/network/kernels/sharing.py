"""Rollouts in pieces, which threads take by ticket, compiled for one shape of field or for any."""

from functools import cache
from typing import Any

from sanode.checks import Array
from sanode.network.kernels.compiling import inlined, kernel
from sanode.network.kernels.regions import on_every_thread, take_ticket
from sanode.network.kernels.runge_kutta import Indices, backward, forward


@inlined
def _forward_pieces(
    dim: int, rows: int, fixed: int, counter: Indices, edges: Indices, arguments: tuple[Any, ...]
) -> None:
    theta, activation, frequency, scheme, times, offsets, starts, stages = arguments
    for _ in range(edges.size - 1):
        piece = take_ticket(counter)
        if piece >= edges.size - 1:
            break
        first, last = edges[piece], edges[piece + 1]
        own, x0 = offsets[first : last + 1], starts[first:last]
        if dim == 0:
            forward(theta, activation, frequency, scheme, times, own, x0, stages)
        elif theta.shape[0] == dim and theta.shape[1] == rows:
            forward(theta, fixed, frequency, scheme, times, own, x0, stages)


@inlined
def _backward_pieces(
    dim: int, rows: int, fixed: int, counter: Indices, edges: Indices, arguments: tuple[Any, ...]
) -> None:
    theta, activation, frequency, scheme, times, offsets, stages, pulls, parts, by_x0 = arguments
    for _ in range(edges.size - 1):
        piece = take_ticket(counter)
        if piece >= edges.size - 1:
            break
        first, last = edges[piece], edges[piece + 1]
        own, part, mine = offsets[first : last + 1], parts[piece], by_x0[first:last]
        if dim == 0:
            backward(theta, activation, frequency, scheme, times, own, stages, pulls, part, mine)
        elif theta.shape[0] == dim and theta.shape[1] == rows:
            backward(theta, fixed, frequency, scheme, times, own, stages, pulls, part, mine)


@cache
def compiled(dim: int, rows: int, activation: int) -> tuple[Any, Any]:
    """The forward and backward kernels for one shape and activation, or for any if `dim` is 0.

    Testing the shape tells the compiler its value, so that it unrolls the innermost loops. That
    gains up to a half and changes no bit of the result, but each shape is compiled by itself.
    """

    def forward_on(team: tuple[int, int], counter: Array, edges: Indices, arguments: Any) -> None:
        on_every_thread(team, _forward_pieces, dim, rows, activation, (counter, edges, arguments))

    def backward_on(team: tuple[int, int], counter: Array, edges: Indices, arguments: Any) -> None:
        on_every_thread(team, _backward_pieces, dim, rows, activation, (counter, edges, arguments))

    # numba names machine code and its cache by the function's name.
    for function in (forward_on, backward_on):
        function.__qualname__ = f"{function.__name__}_{dim}_{rows}_{activation}"
    return kernel(forward_on), kernel(backward_on)
