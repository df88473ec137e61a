"""Arrays of vectors."""

from typing import Any

import numpy as np

from sanode.checks import Array
from sanode.network.kernels.compiling import borrowing, inlined
from sanode.network.kernels.lanes import LANES, load, muladd, spread, store


@borrowing
def get(buffer: Array, entry: int) -> Any:
    return load(buffer, entry * LANES)


@borrowing
def put(buffer: Array, entry: int, vector: Any) -> None:
    store(buffer, entry * LANES, vector)


@borrowing
def add(buffer: Array, entry: int, first: Any, second: Any) -> None:
    put(buffer, entry, muladd(first, second, get(buffer, entry)))


@borrowing
def clear(buffer: Array) -> None:
    for entry in range(buffer.size // LANES):
        put(buffer, entry, spread(0.0))


@inlined
def zeros(first: int, second: int) -> Array:
    """On a cache line, so that no vector straddles two."""
    memory = np.zeros((first * second + 1) * LANES)
    skip = -np.int64(memory.ctypes.data // np.uint64(8)) % LANES
    return memory[skip : skip + first * second * LANES].reshape(first, second, LANES)
