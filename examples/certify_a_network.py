"""Prove that a network trained in plain PyTorch has an attracting cycle. Needs Julia."""

import numpy as np
import torch

import sanode

WIDTH = 16
system = sanode.systems.van_der_pol(mu=0.5)

# Any network with one hidden tanh layer will do. This one is regressed on samples of the rates.
torch.manual_seed(0)
hidden = torch.nn.Linear(2, WIDTH, dtype=torch.float64)
output = torch.nn.Linear(WIDTH, 2, bias=False, dtype=torch.float64)
network = torch.nn.Sequential(hidden, torch.nn.Tanh(), output)
states = 5.2 * torch.rand(400, 2, dtype=torch.float64) - 2.6
rates = torch.from_numpy(system.rhs(0.0, states.numpy()))
optimizer = torch.optim.LBFGS(network.parameters(), max_iter=400, line_search_fn="strong_wolfe")


def loss() -> torch.Tensor:
    optimizer.zero_grad()
    value = torch.mean((network(states) - rates) ** 2)
    value.backward()
    return value


optimizer.step(loss)

# An SA-NODE gives each component j its own units: f_j = Σᵢ W[i,j] tanh(A[i,j,:]·x + B[i,j]).
# A hidden layer that the components share is copied for each. Nothing is rounded, so the proof is
# about this very network.
field = sanode.SANODE.from_weights(
    W=output.weight.T,
    A=hidden.weight[:, None, :].expand(WIDTH, 2, 2),
    C=np.zeros((WIDTH, 2, 0)),
    B=hidden.bias[:, None].expand(WIDTH, 2),
    activation="tanh",
    encoding="autonomous",
)
torch.testing.assert_close(field(0.0, states), network(states))

proof = sanode.certify(field, x0=[2, 0], target=system, progress=True)
print(proof)
assert proof.verdict == "stable", proof.reason
