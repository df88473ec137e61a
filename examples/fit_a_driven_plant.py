"""From a table with an input to a scored model and its page.

    python examples/fit_a_driven_plant.py [TRAINING TEST]

The tables have the columns t, u and y. Without them it makes its own: a heater that warms a block
through its wall, read by a sensor that stops at 60 degrees.
"""

import sys

import numpy as np
from scipy.signal import lsim

import sanode


def make_table(path: str, seed: int) -> str:
    rng, t = np.random.default_rng(seed), np.arange(0, 3000, 5.0)
    power = np.r_[np.zeros(10), np.repeat(rng.uniform(0, 100, 59), 10)]
    warming = lsim(([0.7], [60 * 20, 60 + 20, 1]), power, t, interp=False)[1]
    reading = np.minimum(20 + warming, 60) + 0.05 * rng.normal(size=len(t))
    np.savetxt(path, np.c_[t, power, reading], delimiter=",", header="t,u,y", comments="")
    return path


paths = sys.argv[1:3] or [make_table("training.csv", 0), make_table("test.csv", 1)]
training, test = (sanode.read(path, inputs=["u"]) for path in paths)

model = sanode.fit(training, progress=True)
print(model)
print(model.score(test))

model.save("model.safetensors")
sanode.plots.save_figure(sanode.plots.page(model, test), "page.png")
print("Wrote model.safetensors and page.png.")
