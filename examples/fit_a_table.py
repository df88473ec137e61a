"""Fit a table, predict far past its end, and draw the page that says how far to trust that.

    python examples/fit_a_table.py [TABLE]

Without a table it makes one: a neuron's firing, measured with some noise.
"""

import sys

import numpy as np

import sanode


def make_table(path: str) -> str:
    t = np.arange(0, 200, 0.5)
    clean = sanode.simulate(sanode.systems.fitzhugh_nagumo(), [0, 0], t, backend="scipy").x[0]
    noisy = clean + 0.002 * np.random.default_rng(0).normal(size=clean.shape)
    header = "time (ms),voltage,recovery"
    np.savetxt(path, np.column_stack([t, noisy]), delimiter=",", header=header, comments="")
    return path


data = sanode.read(sys.argv[1] if len(sys.argv) > 1 else make_table("neuron.csv"))
print(data)

model = sanode.fit(data, progress=True)
print(model)
model.save("model.safetensors")

# Only a cycle model has a period. None carries on the training run.
if isinstance(model, sanode.CycleModel):
    t = data.t[0][-1] + model.period * np.linspace(0, 100, 5001)
    print("100 periods after the last sample, the state is", model.predict(None, t)[-1])

sanode.plots.save_figure(sanode.plots.page(model, data), "page.png")
print("Wrote model.safetensors and page.png.")
