"""sanode beside torchdiffeq and diffrax: one loss and gradient, and the time to a good fit.

python benchmarks/speed.py [gradient] [accuracy] [--avx2]      (needs the `benchmarks` extra)
"""

import argparse
import os
import subprocess
import sys
import time
from collections.abc import Callable

import jax
import numpy as np
import optax
import peers
import torch
from cycles import Cycle, tube_error

import sanode

# Runs, width, steps, activation, method, and the ratio to torchdiffeq to reach.
WORK = [
    (25, 128, 100, "relu", "euler", 25),
    (1, 64, 128, "tanh", "rk4", 150),
    (256, 128, 100, "tanh", "rk4", 5),
]
AVX2_ALONE = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi,+bmi2",
    "XLA_FLAGS": "--xla_cpu_max_isa=AVX2",
    "ATEN_CPU_CAPABILITY": "avx2",
    "MKL_ENABLE_INSTRUCTIONS": "AVX2",
}
RESTRICTED = AVX2_ALONE.items() <= os.environ.items()
RATIO_TO_DIFFRAX = 7 if RESTRICTED else 10
ROUNDS, SECONDS_A_ROUND = 7, 0.4
TUBE_ERROR, PATIENCE_SECONDS = 1e-2, 300


def median_seconds(contestants: dict[str, Callable[[], float]]) -> dict[str, float]:
    """Rounds alternate between the libraries, so that a busy spell falls on all of them."""
    timings: dict[str, list[float]] = {name: [] for name in contestants}
    for _ in range(ROUNDS):
        for name, step in contestants.items():
            time.sleep(0.1)  # The last library's idle threads spin for a while.
            step()
            end = time.perf_counter() + SECONDS_A_ROUND
            while (start := time.perf_counter()) < end:
                step()
                timings[name].append(time.perf_counter() - start)
    return {name: float(np.median(seconds)) for name, seconds in timings.items()}


def gradient_steps(
    runs: int, width: int, steps: int, activation: str, method: str
) -> dict[str, Callable[[], float]]:
    field = sanode.SANODE(2, width, activation, seed=0)
    t = torch.linspace(0, 5, steps + 1, dtype=torch.float64)
    target = torch.tensor(np.random.default_rng(0).normal(size=(steps + 1, runs, 2)))
    x0, twin = target[0], peers.TorchField(field)
    weights = jax.tree.map(jax.numpy.asarray, peers.flat_weights(field))
    jitted = jax.jit(
        jax.value_and_grad(peers.diffrax_loss(field, t.numpy(), target.numpy(), method))
    )

    def ours() -> float:
        field.theta.grad = None
        loss = torch.nn.functional.mse_loss(sanode.integrate(field, x0, t, method), target)
        loss.backward()
        return loss.item()

    def with_torchdiffeq() -> float:
        twin.zero_grad()
        loss = peers.torchdiffeq_loss(twin, t, target, method)
        loss.backward()
        return loss.item()

    def with_diffrax() -> float:
        return float(jax.block_until_ready(jitted(weights))[0])

    return {"sanode": ours, "torchdiffeq": with_torchdiffeq, "diffrax": with_diffrax}


def gradient() -> bool:
    print("| runs × width × steps | sanode | torchdiffeq | diffrax | ratios | to reach |")
    print("|---|---|---|---|---|---|")
    reached = True
    for runs, width, steps, activation, method, aim in WORK:
        aims = [aim, RATIO_TO_DIFFRAX]
        contestants = gradient_steps(runs, width, steps, activation, method)
        losses = [step() for step in contestants.values()]
        if not np.allclose(losses, losses[0], rtol=1e-6, atol=0):
            raise SystemExit(f"The losses disagree: {losses}")
        seconds = list(median_seconds(contestants).values())
        ratios = [peer / seconds[0] for peer in seconds[1:]]
        reached &= all(ratio >= aim for ratio, aim in zip(ratios, aims, strict=True))
        cells = [
            f"{runs} × {width} × {steps}, {activation}, {method}",
            *(f"{1e3 * value:.3g} ms" for value in seconds),
            *(" and ".join(f"{value:.3g}×" for value in pair) for pair in (ratios, aims)),
        ]
        print("|", " | ".join(cells), "|", flush=True)
    return reached


def race(name: str, epoch: Callable[[], object], error: Callable[[], float]) -> None:
    """Train until the tube error is met. Compiling and measuring are off the clock."""
    epoch()
    spent, epochs, best = 0.0, 1, np.inf
    while best > TUBE_ERROR and spent < PATIENCE_SECONDS:
        start = time.perf_counter()
        while time.perf_counter() - start < max(0.5, 0.05 * spent):
            epoch()
            epochs += 1
        spent += time.perf_counter() - start
        best = min(best, error())
    outcome = f"{spent:.3g} s" if best <= TUBE_ERROR else f"stopped after {spent:.0f} s"
    print(f"| {name} | {outcome} | {epochs} | {best:.1e} |", flush=True)


def accuracy() -> bool:
    cycle = Cycle(sanode.systems.van_der_pol())
    data = cycle.runs(count=40, periods=0.25)
    print(
        f"| to a tube error of {TUBE_ERROR:g} | time | steps | best tube error |\n|---|---|---|---|"
    )
    sanode.fit_floquet(data, seed=1)
    start = time.perf_counter()
    model = sanode.fit_floquet(data)
    spent, error = time.perf_counter() - start, tube_error(model.fields[0].weights(), cycle)
    print(f"| sanode, the whole default fit | {spent:.3g} s | {model.report.steps} | {error:.1e} |")

    field = sanode.SANODE(2, model.report.width, encoding="autonomous", seed=0)
    t, target = np.array(data.t[0]), np.stack(data.x, axis=1)

    def error_of(flat: dict[str, np.ndarray]) -> float:
        W = flat["W"]
        A = flat["A"].T.reshape(*W.shape, 2).swapaxes(0, 1)
        return tube_error({"W": W.T, "A": A, "B": flat["B"].reshape(W.shape).T}, cycle)

    # The peers' step starts at 1e-2 and halves every 2000 epochs, down to 1e-4.
    schedule = optax.exponential_decay(1e-2, 2000, 0.5, end_value=1e-4)
    twin = peers.TorchField(field)
    adam = torch.optim.Adam(twin.parameters(), lr=1e-2)
    decay = torch.optim.lr_scheduler.LambdaLR(adam, lambda k: max(0.5 ** (k / 2000), 1e-2))
    tensors = torch.tensor(t), torch.tensor(target)

    def torch_epoch() -> None:
        adam.zero_grad()
        peers.torchdiffeq_loss(twin, *tensors, "rk4").backward()
        adam.step()
        decay.step()

    race(
        "Adam with torchdiffeq",
        torch_epoch,
        lambda: error_of({name: value.detach().numpy() for name, value in twin.w.items()}),
    )

    optimizer, loss = optax.adam(schedule), peers.diffrax_loss(field, t, target, "rk4")
    weights = jax.tree.map(jax.numpy.asarray, peers.flat_weights(field))
    state = optimizer.init(weights)

    @jax.jit
    def update(weights: peers.JaxWeights, state: object) -> tuple[peers.JaxWeights, object]:
        changes, state = optimizer.update(jax.grad(loss)(weights), state)
        return optax.apply_updates(weights, changes), state

    def jax_epoch() -> None:
        nonlocal weights, state
        weights, state = jax.block_until_ready(update(weights, state))

    race("Adam with diffrax", jax_epoch, lambda: error_of(jax.tree.map(np.asarray, weights)))
    return error <= TUBE_ERROR


def main() -> int:
    parts = {"gradient": gradient, "accuracy": accuracy}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=" or ".join(parts))
    parser.add_argument("--avx2", action="store_true", help="keep numba, torch and XLA to AVX2")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(parts):
        parser.error(f"no part {', '.join(unknown)}; choose from {', '.join(parts)}")
    if given.avx2 and not RESTRICTED:
        # The libraries read these settings as they load.
        return subprocess.call([sys.executable, *sys.argv], env=os.environ | AVX2_ALONE)
    results = [parts[name]() for name in given.parts or parts]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
