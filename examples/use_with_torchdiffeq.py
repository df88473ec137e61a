"""Use a learned field with torchdiffeq (`pip install torchdiffeq`): solve it, and differentiate."""

import numpy as np
import torch
from torchdiffeq import odeint

import sanode

system = sanode.systems.van_der_pol(mu=0.5)
data = sanode.simulate(system, [[1.5, 0], [2.5, 0]], np.arange(150) / 10, backend="scipy")
model = sanode.fit_floquet(data, progress=True)

# A field is a torch.nn.Module in float64, with forward(t, x). Its clock reads 0 at model.starts[0].
field = model.fields[0]
t = torch.linspace(0, model.period, 50, dtype=torch.float64)
x0 = torch.tensor(model.point, requires_grad=True)
path = odeint(field, x0, t, rtol=1e-8, atol=1e-10)

own = model.predict(model.point, model.starts[0] + t.numpy())
print(f"torchdiffeq and predict differ by {np.abs(path.detach().numpy() - own).max():.1e}.")

# Gradients pass through the solver. Those of the last state give the monodromy matrix, whose
# eigenvalues are the cycle's multiplier and, along the flow, 1.
rows = [torch.autograd.grad(end, x0, retain_graph=True)[0] for end in path[-1]]
multiplier = torch.linalg.eigvals(torch.stack(rows)).abs().min().item()
reported = model.report.spectral_radius
print(f"The multiplier is {multiplier:.5f} by torchdiffeq, and {reported:.5f} in the report.")
assert abs(multiplier - reported) < 1e-4
