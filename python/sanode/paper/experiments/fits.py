"""The jobs that train. Each is the library's own fit under the paper's recipe."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from sanode.checks import Array
from sanode.data.trajectories import Trajectories
from sanode.errors import SanodeWarning
from sanode.fitting.recipe import Recipe
from sanode.models.composite import CompositeModel
from sanode.models.cycle import CycleModel
from sanode.paper.baseline import fit_monolithic
from sanode.strategies.floquet.fit import fit_floquet
from sanode.strategies.mpc.fit import fit_mpc


@contextmanager
def _misses_expected() -> Iterator[None]:
    """A fit that misses its aim is a result here, and its report says so."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SanodeWarning)
        yield


def composite(
    t: Array,
    x: Array,
    *,
    tolerance: float,
    horizon: float | None,
    min_window: int,
    max_windows: int,
    seed: int,
    **changes: object,
) -> CompositeModel:
    data, recipe = Trajectories(t, x), Recipe.paper("mpc", **changes)
    with _misses_expected():
        return fit_mpc(
            data,
            tolerance,
            seed,
            horizon=horizon,
            min_window=min_window,
            max_windows=max_windows,
            recipe=recipe,
        )


def monolithic(t: Array, x: Array, *, like: CompositeModel) -> CompositeModel:
    with _misses_expected():
        return fit_monolithic(Trajectories(t, x), like)


def cycle(
    t: Array,
    x: Array,
    *,
    encoding: str,
    rho: float,
    seed: int,
    initial: CycleModel | None = None,
    **changes: object,
) -> CycleModel:
    """`t` and `x` are exactly one period."""
    data, recipe = Trajectories(t, x), Recipe.paper("floquet", **changes)
    with _misses_expected():
        return fit_floquet(
            data, encoding, rho, float(np.ptp(t)), seed, recipe=recipe, initial=initial
        )
