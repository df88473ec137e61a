"""Random plants in continuous time, sampled at steps of 1. Each seed draws another plant.

The test is a new run in open loop, without drift. Its noise floor is the error of the true plant.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg, signal

from cases.case import Array, Case, Problem, cached, generator
from cases.scoring import Run, forecasting, rms

KNOWN_ROWS, TEST_ROWS, SETTLING_ROWS = 100, 1000, 200
_SUBSTEPS = 4

# Each acts on a signal of about unit variance.
CURVES: dict[str, Callable[[Array], Array]] = {
    "saturation": lambda v: np.tanh(1.2 * v),
    "cubic": lambda v: v + 0.3 * v**2 + 0.15 * v**3,
    "dead-zone": lambda v: v - np.clip(v, -0.5, 0.5),
    "diode": lambda v: v - 0.7 * np.logaddexp(0, 4 * (v - 0.3)) / 4,
}


@dataclass(frozen=True)
class Plant:
    order: int
    inputs: int = 1
    outputs: int = 1
    rows: int = 2000
    noise: float = 0.03
    """Its standard deviation, as a share of each output's. So is the drift's."""
    damping: tuple[float, float] = (0.1, 0.7)
    """The range of the resonances' damping ratios."""
    colour: float = 0.0
    """The noise is AR(1) with this coefficient."""
    drift: float = 0.0
    feedback: bool = False
    feedthrough: bool = False
    curve: str | None = None
    place: str | None = None
    """Of the curve: "input", "output", "both", "between" two blocks, or in a "loop" around one."""


@dataclass(frozen=True)
class Block:
    A: Array
    B: Array
    C: Array

    def response(self, frequencies: Array) -> Array:
        resolvents = 1j * frequencies[:, None, None] * np.eye(len(self.A)) - self.A
        return self.C @ np.linalg.solve(resolvents, self.B[None])


def _block(rng: np.random.Generator, plant: Plant, order: int, inputs: int, outputs: int) -> Block:
    """Modes of like energy, with frequencies spread over 0.05 to 1 radians a sample."""
    pairs = order // 2
    rates = 0.05 * 20 ** ((np.arange(pairs) + rng.uniform(0.1, 0.9, pairs)) / max(pairs, 1))
    modes = []
    for rate, ratio in zip(rates, rng.uniform(*plant.damping, pairs), strict=True):
        turn = np.sqrt(1 - ratio**2)
        modes.append(rate * np.array([[-ratio, turn], [-turn, -ratio]]))
    modes += [[[-0.05 * 10 ** rng.uniform()]]] * (order % 2)
    A = linalg.block_diag(*modes)
    B = np.sqrt(-np.diag(A))[:, None] * rng.normal(size=(order, inputs))
    return Block(A, B, rng.normal(size=(outputs, order)))


def _excitation(rng: np.random.Generator, rows: int, inputs: int, held: bool) -> Array:
    """Steps of random size and length, or low-pass noise. Either has unit variance."""
    if held:
        steps = np.cumsum(rng.uniform(size=(rows, inputs)) < 0.3, axis=0)
        return np.take_along_axis(rng.uniform(-1, 1, (rows + 1, inputs)), steps, 0) * np.sqrt(3)
    u = signal.lfilter(*signal.butter(4, 0.35), rng.normal(size=(rows, inputs)), axis=0)
    return u / u.std(axis=0)


def _states(slope: Callable, order: int, u: Array, held: bool, control: Callable | None) -> Array:
    """Classical Runge–Kutta from rest. `control(n, x)` is added to row n of `u`, in place."""
    x, h = np.zeros((len(u), order)), 1 / _SUBSTEPS
    for n in range(len(u) - 1):
        if control is not None:
            u[n] += control(n, x[n])
        z, rise = x[n], 0 * u[n] if held else h * (u[n + 1] - u[n])
        for j in range(_SUBSTEPS):
            now = u[n] + j * rise
            k1 = slope(z, now)
            k2 = slope(z + h / 2 * k1, now + rise / 2)
            k3 = slope(z + h / 2 * k2, now + rise / 2)
            z = z + h / 6 * (k1 + 2 * (k2 + k3) + slope(z + h * k3, now + rise))
        x[n + 1] = z
    return x


def _normalized(block: Block, u: Array) -> tuple[Block, Array]:
    """The block with outputs of unit variance under these inputs, and those outputs."""
    system = (block.A, block.B, block.C, np.zeros((len(block.C), u.shape[1])))
    y = signal.lsim(system, u, np.arange(len(u), dtype=float))[1].reshape(len(u), -1)
    return Block(block.A, block.B, block.C / y.std(axis=0)[:, None]), y / y.std(axis=0)


def _coloured(rng: np.random.Generator, shape: tuple[int, int], colour: float) -> Array:
    return signal.lfilter([np.sqrt(1 - colour**2)], [1, -colour], rng.normal(size=shape), axis=0)


def _dynamics(rng: np.random.Generator, plant: Plant, u: Array) -> tuple[Callable, Block]:
    """The slope of the whole state, and a block whose C gives the outputs before their curve."""
    curve = CURVES[plant.curve] if plant.curve else None
    if plant.place == "between":
        assert curve is not None
        half = plant.order // 2
        first, inner = _normalized(_block(rng, plant, half, plant.inputs, 1), u)
        last, _ = _normalized(
            _block(rng, plant, plant.order - half, 1, plant.outputs), curve(inner)
        )
        whole = Block(
            linalg.block_diag(first.A, last.A),
            np.vstack([first.B, np.zeros((len(last.A), plant.inputs))]),
            np.hstack([np.zeros((plant.outputs, half)), last.C]),
        )
        entry = np.vstack([np.zeros((half, 1)), last.B])
        return lambda x, u: whole.A @ x + whole.B @ u + entry @ curve(first.C @ x[:half]), whole
    entering = curve if curve and plant.place in ("input", "both") else np.asarray
    block, _ = _normalized(
        _block(rng, plant, plant.order, plant.inputs, plant.outputs), entering(u)
    )
    if plant.place == "loop":
        assert curve is not None
        # The curves used here have slopes of at most 1.2, so the small-gain theorem holds.
        entry = 0.8 * block.B[:, :1] / _peak_gain(Block(block.A, block.B[:, :1], block.C[:1]))
        return lambda x, u: block.A @ x + block.B @ u - entry @ curve(block.C[:1] @ x), block
    return lambda x, u: block.A @ x + block.B @ entering(u), block


def _peak_gain(block: Block) -> float:
    return float(np.linalg.norm(block.response(np.geomspace(1e-3, 3, 2000)), 2, (1, 2)).max())


def _controller(block: Block) -> Array:
    """The static output feedback with half the gain at which the sampled loop turns unstable."""
    zero = np.zeros((len(block.C), block.B.shape[1]))
    A, B, *_ = signal.cont2discrete((block.A, block.B, block.C, zero), 1.0)
    direction = np.linalg.pinv(block.response(np.zeros(1))[0].real)
    direction /= np.linalg.norm(direction, 2)
    gain = 0.01
    while gain < 4 and np.abs(np.linalg.eigvals(A - gain * B @ direction @ block.C)).max() < 1:
        gain *= 1.1
    return gain / 2 * direction


@cached
def _samples(name: str, plant: Plant, seed: int) -> Array:
    """The training rows and then the test rows, each with u, the measured y and the true y."""
    rng = generator(name, seed)
    held = plant.feedback or bool(rng.integers(2))
    slope, block = _dynamics(rng, plant, _excitation(rng, 2000, plant.inputs, held))
    direct = 0.5 * plant.feedthrough * rng.normal(size=(plant.inputs, plant.outputs))
    units, offsets = 10 ** rng.uniform(-1, 1, plant.outputs), rng.normal(0, 3, plant.outputs)

    def run(rows: int, training: bool) -> Array:
        u = _excitation(rng, SETTLING_ROWS + rows + 1, plant.inputs, held)
        noise = plant.noise * _coloured(rng, (len(u), plant.outputs), plant.colour)
        gain = _controller(block) if plant.feedback and training else None
        control = None if gain is None else lambda n, x: -gain @ (block.C @ x + noise[n])
        y = _states(slope, plant.order, u, held, control) @ block.C.T + u @ direct
        if plant.curve and plant.place in ("output", "both"):
            y = CURVES[plant.curve](y)
        kept = slice(SETTLING_ROWS, -1)
        u, y, noise = u[kept], y[kept], noise[kept]
        if training:
            walk = np.cumsum(rng.normal(size=y.shape), axis=0)
            noise = noise + plant.drift * (walk - walk.mean(axis=0)) / walk.std(axis=0)
        return np.hstack([u, units * (y + noise + offsets), units * (y + offsets)])

    return np.vstack([run(plant.rows, True), run(KNOWN_ROWS + TEST_ROWS, False)])


def problem(name: str, plant: Plant, seed: int) -> Problem:
    samples = _samples(name, plant, seed)
    u, y, truth = np.split(samples, [plant.inputs, plant.inputs + plant.outputs], axis=1)
    whole = Run(np.arange(len(u), dtype=float), u, y)
    floor = rms((y - truth)[-TEST_ROWS:] / y[: plant.rows].std(axis=0))
    parts = [whole[: plant.rows]], [whole[plant.rows :]]
    return forecasting(*parts, KNOWN_ROWS, {"noise floor": float(floor)})


_LIGHT = (0.01, 0.04)
LINEAR = {
    "order-1": Plant(1, rows=500),
    "order-2": Plant(2, rows=500),
    "order-4": Plant(4, rows=1000),
    "order-8": Plant(8),
    "order-5-short": Plant(5, rows=200),
    "order-3-noisy": Plant(3, noise=0.3),
    "order-3-feedthrough": Plant(3, 2, 1, rows=1000, feedthrough=True),
    "order-6-2x2": Plant(6, 2, 2),
    "order-10-5x2": Plant(10, 5, 2),
    "order-8-2x6": Plant(8, 2, 6, rows=1000),
    "order-16-3x3": Plant(16, 3, 3, rows=4000, damping=(0.03, 0.2)),
    "order-6-light": Plant(6, damping=_LIGHT),
    "order-12-light": Plant(12, rows=4000, damping=_LIGHT),
    "order-20-2x2-light": Plant(20, 2, 2, rows=6000, damping=_LIGHT),
    "order-30-3x3-light": Plant(30, 3, 3, rows=8000, damping=_LIGHT),
}
DISTURBED = {
    "coloured-1": Plant(1, rows=1000, noise=0.1, colour=0.9),
    "coloured-4": Plant(4, noise=0.1, colour=0.9),
    "coloured-6-3x3": Plant(6, 3, 3, noise=0.2, colour=0.95),
    "drift-2": Plant(2, rows=1000, drift=0.3),
    "drift-5-2x2": Plant(5, 2, 2, drift=0.5),
    "feedback-2": Plant(2, noise=0.2, colour=0.9, feedback=True),
    "feedback-5": Plant(5, noise=0.2, colour=0.9, feedback=True),
    "feedback-6-2x2": Plant(6, 2, 2, noise=0.2, colour=0.8, feedback=True),
}
_CLEAN = partial(Plant, noise=0.01)
NONLINEAR = {
    "hammerstein-2-saturation": _CLEAN(2, rows=1000, curve="saturation", place="input"),
    "hammerstein-4-dead-zone": _CLEAN(4, curve="dead-zone", place="input"),
    "hammerstein-6-2x2-cubic": _CLEAN(6, 2, 2, curve="cubic", place="input"),
    "wiener-2-cubic": _CLEAN(2, rows=1000, curve="cubic", place="output"),
    "wiener-4-saturation": _CLEAN(4, curve="saturation", place="output"),
    "wiener-12-2x2-diode": _CLEAN(12, 2, 2, 4000, damping=_LIGHT, curve="diode", place="output"),
    "hammerstein-wiener-3-diode": _CLEAN(3, curve="diode", place="both"),
    "lure-2-dead-zone": _CLEAN(2, rows=1000, curve="dead-zone", place="loop"),
    "lure-5-saturation": _CLEAN(5, curve="saturation", place="loop"),
    "wiener-3-coloured": Plant(3, noise=0.05, colour=0.9, curve="saturation", place="output"),
}
WIENER_HAMMERSTEIN = {
    f"wiener-hammerstein-{curve}": _CLEAN(6, rows=4000, curve=curve, place="between")
    for curve in CURVES
}
_QUICK = (
    "order-2",
    "order-6-2x2",
    "order-12-light",
    "coloured-1",
    "drift-2",
    "feedback-2",
    "hammerstein-2-saturation",
    "wiener-2-cubic",
    "lure-2-dead-zone",
    "wiener-hammerstein-diode",
)

CASES = [
    Case(name, group, "normalized RMSE", partial(problem, name, plant), quick=name in _QUICK)
    for group, plants in {
        "linear-plants": LINEAR,
        "disturbed-plants": DISTURBED,
        "nonlinear-plants": NONLINEAR,
        "wiener-hammerstein": WIENER_HAMMERSTEIN,
    }.items()
    for name, plant in plants.items()
]
