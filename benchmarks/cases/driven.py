"""Measured systems with inputs. Each test file is simulated freely from its first few outputs."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from cases.case import Array, Case, Problem, require_package
from cases.scoring import continued, forecasting, rms, runs
from sanode import Trajectories


@dataclass(frozen=True)
class DrivenSet:
    training: str
    test: str
    known: int
    unit: str | None = None
    """Without one, each output is divided by its standard deviation in training."""
    per_unit: float = 1.0
    record: float | None = None
    """The best published black-box figure."""
    other_tests: tuple[str, ...] = ()


def problem(given: DrivenSet, seed: int) -> Problem:
    def in_units(misses: list[Array]) -> float:
        return given.per_unit * float(np.mean([rms(run, axis=0) for run in misses]))

    def other_tests(model: Any, _: list[Array]) -> dict[str, float]:
        n = given.known
        return {
            name: in_units([continued(model, run, n) - run.y[n:] for run in runs(name)])
            for name in given.other_tests
        }

    record = {"record": given.record} if given.record else None
    error = in_units if given.unit else None
    parts = runs(given.training), runs(given.test)
    return forecasting(*parts, given.known, record, error, other_tests)


class JaxSysid:
    """The residual network, the penalties and the optimizers of its README, with two states.

    It works in discrete time, on every `step`-th of the first `rows` rows.
    """

    def __init__(
        self, data: Trajectories, seed: int, rows: int | None, step: int, **_: Any
    ) -> None:
        import jax
        from jax_sysid.models import Model

        def layer(weights: list, x: jax.Array, u: jax.Array) -> jax.Array:
            linear, inner, outer = weights
            given = jax.numpy.concatenate([x, u, jax.numpy.ones(1)])
            return linear @ given + outer @ jax.nn.sigmoid(inner @ given)

        self.model = Model(
            2,
            1,
            1,
            state_fcn=jax.jit(lambda x, u, params: layer(params[:3], x, u)),
            output_fcn=jax.jit(lambda x, u, params: layer(params[3:], x, u)),
        )
        rng, weights = np.random.default_rng(seed), []
        for outputs in (2, 1):
            sizes = {(outputs, 4): 0.1, (5, 4): 0.3, (outputs, 5): 0.5}
            weights += [size * rng.normal(size=shape) for shape, size in sizes.items()]
        weights[0][:, :2] = 0.5 * np.eye(2)
        self.model.init(params=weights)
        self.model.loss(rho_x0=1e-4, rho_th=1e-4)
        self.model.optimization(adam_epochs=1000, lbfgs_epochs=1000, iprint=-1)
        u, y = data.inputs[0][:rows:step], data.x[0][:rows:step]
        self.step, self.scales = step, (u.mean(), u.std(), y.mean(), y.std())
        self.model.fit((y - y.mean()) / y.std(), (u - u.mean()) / u.std())

    def forecast(self, history: Trajectories, t: Array, inputs: Array) -> Array:
        u0, u1, y0, y1 = self.scales
        times = np.r_[history.t[0], t[1:]][:: self.step]
        given = (np.vstack([history.inputs[0], inputs[1:]])[:: self.step] - u0) / u1
        known = (history.x[0][:: self.step] - y0) / y1
        start = self.model.learn_x0(given[: len(known)], known, verbosity=False)
        found = y0 + y1 * np.ravel(self.model.predict(start, given)[0])
        return np.interp(t, times, found)[:, None]


def for_jax_sysid(given: DrivenSet, rows: int | None, step: int, seed: int) -> Problem:
    require_package("jax_sysid")
    return replace(problem(given, seed), fit=partial(JaxSysid, rows=rows, step=step))


SETS = {
    "silverbox": DrivenSet(
        "silverbox_train",
        "silverbox_test_multisine",
        50,
        "mV",
        1e3,
        0.301,
        ("silverbox_test_arrow_no_extrapolation", "silverbox_test_arrow_full"),
    ),
    "tanks": DrivenSet("tanks_train", "tanks_test", 50, "V", record=0.306),
    "emps": DrivenSet("emps_train", "emps_test", 20, "mm", 1e3, 2.64),
    "bouc-wen": DrivenSet("bouc_wen_train", "bouc_wen_test", 50, "m", record=7.2e-6),
    "mirror": DrivenSet("mirror_train", "mirror_test", 100, "µm"),
    "tclab": DrivenSet("tclab_a", "tclab_b", 20, "°C"),
    **{
        f"daisy-{name}": DrivenSet(f"daisy_{name}_train", f"daisy_{name}_test", 20)
        for name in ("dryer", "dryer2", "glassfurnace", "winding", "exchanger", "cstr")
    },
}
_SLOW = ("silverbox", "emps", "bouc-wen", "mirror", "daisy-cstr", "daisy-winding")
_LIMITS = {
    "silverbox": {"silverbox_test_arrow_no_extrapolation": 0.259, "silverbox_test_arrow_full": 0.5}
}
_THRESHOLDS = {"silverbox": 0.26, "tanks": 0.30, "emps": 4.6, "bouc-wen": 1.9e-5, "mirror": 0.06}

CASES = [
    Case(
        name,
        "daisy" if name.startswith("daisy") else "driven",
        f"RMSE, {given.unit}" if given.unit else "normalized RMSE",
        partial(problem, given),
        quick=name not in _SLOW,
        threshold=_THRESHOLDS.get(name),
        limits=_LIMITS.get(name, {}),
    )
    for name, given in SETS.items()
]
CASES += [
    Case(
        f"jax-sysid-{name}",
        "jax-sysid",
        f"RMSE, {SETS[name].unit}",
        partial(for_jax_sysid, SETS[name], rows, step),
    )
    for name, rows, step in [("silverbox", 9000, 1), ("tanks", None, 1), ("emps", None, 10)]
]
