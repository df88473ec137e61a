"""Fit two tanks in a row, export the model, and plan the pump's voltage with CasADi's optimizer.

    pip install 'sanode[casadi]'
    python examples/steer_the_tanks.py [TABLE]

The table has the columns t, u and y: the cascaded tanks of Schoukens, Mattsson, Wigren and Noël.
Where it is absent, the example simulates two tanks of its own, and tries the plan on them too.
"""

import json
import sys
from itertools import pairwise
from pathlib import Path

import casadi
import numpy as np
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp

import sanode

USUAL_TABLE = Path(__file__).resolve().parents[2] / "shared/data/benchmarks/tanks_train.csv"
SET_POINT, MOVES, MOVE_TIME = 7.0, 50, 12.0
SMOOTHING = 0.3  # the cost of moving the pump by a volt, beside that of a level a volt off


def own_tanks(t: np.ndarray, pump: np.ndarray) -> np.ndarray:
    """The lower level. Each tank drains by Torricelli's law, and the pump is held between times."""

    def slope(_: float, levels: np.ndarray, voltage: float) -> list[float]:
        upper, lower = 0.06 * np.sqrt(np.maximum(levels, 0))
        return [0.045 * voltage - upper, upper - lower]

    levels = [np.array([4.0, 4.0])]
    for span, voltage in zip(pairwise(t), pump, strict=False):
        levels.append(solve_ivp(slope, span, levels[-1], args=(voltage,), rtol=1e-8).y[:, -1])
    return np.array(levels)[:, 1]


def own_data() -> sanode.Trajectories:
    rng, t = np.random.default_rng(0), 4.0 * np.arange(600)
    pump = rng.uniform(1, 5.5, 40).repeat(15)
    level = own_tanks(t, pump) + 0.01 * rng.normal(size=len(t))
    return sanode.Trajectories(t, level[:, None], ["y"], inputs=pump[:, None], input_names=["u"])


def plan(file: str) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The start, the times, the pump's voltages and the levels. It uses the export alone."""
    saved = casadi.FileDeserializer(file)
    f, outputs, facts = saved.unpack(), saved.unpack(), json.loads(saved.unpack())
    start = np.array(facts["start_state"])
    t = facts["start_time"] + MOVE_TIME * np.arange(MOVES + 1)

    x, u = casadi.SX.sym("x", len(start)), casadi.SX.sym("u")
    steps = {"number_of_finite_elements": int(np.ceil(MOVE_TIME / facts["longest_step"])) + 1}
    ode = {"x": x, "p": u, "ode": f(0, x, u)}
    move = casadi.integrator("move", "rk", ode, 0, MOVE_TIME, steps | {"simplify": True})

    problem = casadi.Opti()
    states, pump = problem.variable(len(start), MOVES + 1), problem.variable(1, MOVES)
    held = casadi.horzcat(pump, pump[-1])
    level = outputs(0, states, held)
    (least, most), before = facts["input_ranges"][0], facts["start_inputs"][0]
    problem.subject_to(states[:, 0] == start)
    problem.subject_to(states[:, 1:] == move(x0=states[:, :-1], p=pump)["xf"])
    problem.subject_to(problem.bounded(least, pump, most))  # where the model has seen data
    changes = casadi.diff(casadi.horzcat(before, pump))
    problem.minimize(casadi.sumsqr(level - SET_POINT) + SMOOTHING * casadi.sumsqr(changes))
    problem.set_initial(states, np.tile(start[:, None], MOVES + 1))
    problem.set_initial(pump, before)
    problem.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"})
    best = problem.solve()
    return start, t, best.value(held), best.value(level)


table = Path(sys.argv[1]) if len(sys.argv) > 1 else USUAL_TABLE
measured = len(sys.argv) > 1 or table.is_file()
data = sanode.read(table, inputs=["u"]) if measured else own_data()
model = sanode.fit_field(data, hidden=1, between="hold", dead_time=0.0, progress=True)
print(model)

sanode.export(model, "tanks.casadi")
start, t, pump, level = plan("tanks.casadi")
replayed = model.predict(start, t, pump)[:, 0]
print(f"The set point is {SET_POINT} V, and the plan ends at {level[-1]:.3f} V.")
print(f"Under the same pump, predict stays within {np.abs(replayed - level).max():.1e} V of it.")

figure = Figure(figsize=(7, 5), layout="constrained")
above, below = figure.subplots(2, sharex=True, height_ratios=[3, 2])
above.axhline(SET_POINT, color="grey", linestyle="--", label="set point")
above.plot(t, level, label="planned, on the exported model")
if not measured:
    real = own_tanks(t, pump)
    print(f"The simulated tanks end at {real[-1]:.3f} V.")
    above.plot(t, real, ".", label="the simulated tanks, under that plan")
source = "the measured cascaded tanks" if measured else "two simulated tanks"
above.set(ylabel="lower level (V)", title=f"Steering a model of {source}")
above.legend(loc="lower right")
below.step(t, pump, where="post")
below.axhspan(data.inputs[0].min(), data.inputs[0].max(), color="0.93", label="range in training")
below.set(xlabel="time (s)", ylabel="pump (V)")
below.legend(loc="lower right")
figure.savefig("tanks.png", dpi=130)
print("Wrote tanks.casadi and tanks.png.")
