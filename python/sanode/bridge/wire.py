"""The bytes of a message. docs/julia.md gives the layout; julia/src/wire/message.jl mirrors it."""

import io
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np

GREETING = b"\nsanode wire 1\n"
INTEGER = struct.Struct("<q")
_TEXT_RANK = -1

# Each value is a str or a float64 array. A number arrives as an array of no dimensions.
Message = dict[str, Any]


def counted(content: bytes) -> bytes:
    return INTEGER.pack(len(content)) + content


def encode(message: Mapping[str, Any]) -> bytes:
    parts = []
    for name, value in message.items():
        if isinstance(value, str):
            header, content = [_TEXT_RANK], value.encode()
        else:
            array = np.asarray(value, dtype="<f8")
            header, content = [array.ndim, *array.shape], array.tobytes(order="F")
        parts += [counted(name.encode()), *map(INTEGER.pack, header), counted(content)]
    return b"".join(parts)


def decode(data: bytes) -> Message:
    """The message in `data`. Raises ValueError if there is none."""
    stream = io.BytesIO(data)

    def take(count: int) -> bytes:
        if not 0 <= count <= len(data) - stream.tell():
            raise ValueError("the message is cut short")
        return stream.read(count)

    def integer() -> int:
        return INTEGER.unpack(take(INTEGER.size))[0]

    message: Message = {}
    while stream.tell() < len(data):
        name, rank = take(integer()).decode(), integer()
        shape = [integer() for _ in range(rank)]
        content = take(integer())
        if rank == _TEXT_RANK:
            message[name] = content.decode(errors="replace")
        else:
            values = np.frombuffer(content, dtype="<f8").reshape(shape, order="F")
            message[name] = np.array(values, dtype=np.float64, order="C")
    return message
