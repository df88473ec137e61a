"""The wire format."""

import numpy as np
import pytest

from sanode import JuliaError
from sanode.bridge import session, wire

# The same bytes stand in julia/test/wire_tests.jl.
MATRIX_MESSAGE = bytes.fromhex(
    "0100000000000000 6d 0200000000000000 0200000000000000 0200000000000000 2000000000000000"
    "000000000000f03f 0000000000000840 0000000000000040 0000000000001040"
)


def test_the_layout_is_the_documented_one():
    assert wire.encode({"m": [[1, 2], [3, 4]]}) == MATRIX_MESSAGE


def test_text_and_every_bit_of_an_array_survive():
    arrays = {
        "special": np.array([-0.0, np.nan, np.inf, 5e-324, 0.1]),
        "strided": np.random.default_rng(0).random((4, 3, 2)).T[:, ::2],
        "empty": np.zeros((3, 0)),
        "number": np.float64(1 / 3),
    }
    decoded = wire.decode(wire.encode({"μ": "a\x00\n$(exit())", **arrays}))
    assert decoded["μ"] == "a\x00\n$(exit())"
    for name, array in arrays.items():
        assert (decoded[name].shape, decoded[name].tobytes()) == (array.shape, array.tobytes())


def test_a_cut_message_is_refused():
    for length in range(1, len(MATRIX_MESSAGE)):
        with pytest.raises(ValueError, match="cut short"):
            wire.decode(MATRIX_MESSAGE[:length])


@pytest.mark.parametrize(
    ("operation", "message"),
    [("exit()", "no operation"), ("serve", "no operation"), ("orbit", 'lacks "field.kind"')],
)
def test_a_bad_request_is_an_error_that_leaves_julia_running(operation, message, julia):
    with pytest.raises(JuliaError, match=message):
        session.call(operation, {})
    assert session.start(download=False) is julia
