import numpy as np
import pytest

from sanode import SANODE
from sanode.network.arrays import TIME_FEATURES


@pytest.fixture
def random_field():
    def make(seed, dim, width, activation="tanh", encoding="linear"):
        normal = np.random.default_rng(seed).normal
        return SANODE.from_weights(
            normal(size=(width, dim)) / np.sqrt(width),
            normal(size=(width, dim, dim)),
            normal(size=(width, dim, TIME_FEATURES[encoding])),
            normal(size=(width, dim)),
            activation,
            encoding,
            1.7 if encoding == "periodic" else None,
        )

    return make
