"""One step of any field, and its derivatives. Nothing here knows a kind of term.

A `scheme` is `Stepper.scheme`. For every stepper the derivative of a step by the weights is
Σₛ by_slope[s]·∂f/∂θ at stage s, so that the field alone supplies ∂f/∂θ.
"""

import math
from typing import Any

import numpy as np

from sanode.checks import Array
from sanode.fields.kernels.buffers import add, clear, get, put, zeros
from sanode.fields.kernels.evaluation import Form, differentiate, evaluate, work_for
from sanode.network.kernels.compiling import borrowing, called, inlined
from sanode.network.kernels.lanes import LANES, if_less, muladd, spread
from sanode.network.kernels.runge_kutta import Indices

EXPLICIT, IMPLICIT, EXACT = range(3)

Scheme = tuple[Any, ...]
Room = tuple[Any, ...]


@inlined
def room_for(form: Form, scheme: Scheme, dim: int) -> Room:
    """The state; the step, and the other arguments at its two ends; and what the stages need."""
    stages, others = scheme[1].shape[1], form[7].size - dim
    return (
        zeros(1, dim),
        zeros(1, 1 + 2 * others),
        np.zeros(LANES, np.int64),
        work_for(form, stages),
        zeros(stages, dim),
        zeros(dim, dim),
        zeros(dim, 2 * dim),
        zeros(1, dim + 2 * others + 2),
    )


@inlined
def derivative_room(scheme: Scheme, dim: int) -> tuple[Array, Array, Array]:
    """A step's derivatives by each stage's slope and by the state, and a stage's Jacobian."""
    return zeros(scheme[1].shape[1], dim * dim), zeros(dim, dim), zeros(dim, dim)


@borrowing
def prepare_lane(
    lane: int, node: int, times: Array, lines: Array, kinds: Indices, room: Room
) -> None:
    step, others = room[1], lines.shape[2]
    step[0, 0, lane] = times[node + 1] - times[node]
    for m in range(others):
        step[0, 1 + m, lane], step[0, 1 + others + m, lane] = lines[node, 0, m], lines[node, 1, m]
    if kinds.size:
        room[2][lane] = kinds[node]


@borrowing
def _set_others(
    step: Array, share: float, frequency: float, slots: Array, stage: int, dim: int
) -> None:
    """The arguments past the state. With a `frequency`, the first two are sin ωt and cos ωt."""
    others = step.shape[1] // 2
    for m in range(others):
        value = muladd(get(step, 1 + others + m), share, get(step, 1 + m))
        put(slots, stage * slots.shape[1] + dim + m, value)
    for lane in range(LANES if frequency != 0.0 else 0):
        phase = frequency * slots[stage, dim, lane]
        slots[stage, dim, lane], slots[stage, dim + 1, lane] = math.sin(phase), math.cos(phase)


@called
def _invert(jacobian: Array, factor: Array, pair: Array, gamma: float) -> None:
    """The right half of `pair` becomes (I − γ·factor·J)⁻¹, by Gauss–Jordan with row pivoting."""
    dim, row = len(jacobian), pair.shape[1]
    for a in range(dim):
        for b in range(dim):
            one = 1.0 if a == b else 0.0
            put(pair, a * row + b, muladd(get(jacobian, a * dim + b), get(factor, 0) * -gamma, one))
            put(pair, a * row + dim + b, spread(one))
    for c in range(dim):
        for a in range(c + 1, dim):
            own, other = get(pair, c * row + c), get(pair, a * row + c)
            own, other = own * own, other * other
            for b in range(c, row):
                upper, lower = get(pair, c * row + b), get(pair, a * row + b)
                put(pair, c * row + b, if_less(own, other, lower, upper))
                put(pair, a * row + b, if_less(own, other, upper, lower))
        pivot = 1.0 / get(pair, c * row + c)
        for b in range(c, row):
            put(pair, c * row + b, get(pair, c * row + b) * pivot)
        for a in range(dim):
            below = get(pair, a * row + c) * -1.0
            for b in range(c if a != c else row, row):
                add(pair, a * row + b, below, get(pair, c * row + b))


@called
def _runge_kutta(form: Form, scheme: Scheme, room: Room, lanes: int) -> None:
    """Explicit, or a Rosenbrock W-method: kₛ = (I − γhJ)⁻¹(f(x + hΣaₛᵣkᵣ) + hJΣγₛᵣkᵣ)."""
    method, tableau, gammas, _, _, frequency = scheme
    x, step, _, work, slopes, jacobian, pair, spare = room
    slots, _, values = work
    dim, stages, h = x.shape[1], tableau.shape[1], get(step, 0)
    for stage in range(stages):
        share = 0.0
        for m in range(dim):
            put(slots, stage * slots.shape[1] + m, get(x, m))
        for earlier in range(stage):
            share += tableau[stage, earlier]
            weight = h * tableau[stage, earlier]
            for m in range(dim if tableau[stage, earlier] != 0.0 else 0):
                add(slots, stage * slots.shape[1] + m, weight, get(slopes, earlier * dim + m))
        _set_others(step, share, frequency, slots, stage, dim)
        evaluate(form, work, stage, lanes)
        if method == EXPLICIT:
            for m in range(stage * dim, (stage + 1) * dim):
                put(slopes, m, get(values, m))
            continue
        if stage == 0:
            differentiate(form, work, stage, lanes, jacobian)
            _invert(jacobian, step, pair, gammas[0, 0])
        for m in range(dim):
            put(spare, m, get(values, stage * dim + m))
        for b in range(dim if stage else 0):
            coupled = spread(0.0)
            for earlier in range(stage):
                coupled = muladd(get(slopes, earlier * dim + b), gammas[stage, earlier], coupled)
            for a in range(dim):
                add(spare, a, get(jacobian, a * dim + b), h * coupled)
        for a in range(dim):
            solved = spread(0.0)
            for b in range(dim):
                solved = muladd(get(pair, (2 * a + 1) * dim + b), get(spare, b), solved)
            put(slopes, stage * dim + a, solved)
    for m in range(dim):
        mean = spread(0.0)
        for stage in range(stages):
            mean = muladd(get(slopes, stage * dim + m), tableau[stages, stage], mean)
        add(x, m, h, mean)


@borrowing
def _entry(table: Array, kinds: Indices, alike: bool, s: int, a: int, b: int, spare: Array) -> Any:
    """table[kind, s, a, b], for each lane's kind of step."""
    if alike:
        return spread(table[kinds[0], s, a, b])
    for lane in range(LANES):
        spare[0, spare.shape[1] - 1, lane] = table[kinds[lane], s, a, b]
    return get(spare, spare.shape[1] - 1)


@borrowing
def _alike(kinds: Indices, lanes: int) -> bool:
    differing = 0
    for lane in range(lanes):
        differing += kinds[lane] != kinds[0]
    return differing == 0


@called
def _exactly(form: Form, scheme: Scheme, room: Room, lanes: int) -> None:
    """By a table of matrix exponentials. If it has those of the stages, they are evaluated too."""
    _, tableau, _, table, reach, _ = scheme
    x, step, kinds, work, _, _, _, spare = room
    origin, slots = form[7], work[0]
    dim, others, alike = x.shape[1], step.shape[1] // 2, _alike(kinds, lanes)
    size = dim + 2 * others + 1
    for m in range(dim):
        put(spare, m, get(x, m) - origin[m])
    for m in range(others):
        put(spare, dim + m, get(step, 1 + m) - origin[dim + m])
        put(spare, dim + others + m, get(step, 1 + others + m))
    put(spare, size - 1, spread(1.0))
    for s in range(table.shape[1] // 2, -1, -1):
        for a in range(dim):
            moved = spread(0.0)
            for b in range(reach[a, 0], reach[a, 1]):
                moved = muladd(_entry(table, kinds, alike, s, a, b, spare), get(spare, b), moved)
            for b in range(dim, size):
                moved = muladd(_entry(table, kinds, alike, s, a, b, spare), get(spare, b), moved)
            if s:
                put(slots, (s - 1) * slots.shape[1] + a, get(x, a) + moved)
            else:
                put(x, a, get(x, a) + moved)
        if s:
            _set_others(step, tableau[0, s - 1], 0.0, slots, s - 1, dim)
            evaluate(form, work, s - 1, lanes)


@borrowing
def take_step(form: Form, scheme: Scheme, room: Room, lanes: int) -> None:
    """Move the state one step on, and leave each stage's values in the `room`."""
    if scheme[0] == EXACT:
        _exactly(form, scheme, room, lanes)
    else:
        _runge_kutta(form, scheme, room, lanes)


@called
def linearize(form: Form, scheme: Scheme, room: Room, lanes: int, derivatives: Room) -> None:
    """Fill in the `derivatives` of the step that the `room` holds, from its last stage back.

    An implicit step's own Jacobian is held fixed. A W-method has its order with any matrix there.
    """
    method, tableau, gammas, table, reach, _ = scheme
    _, step, kinds, work, _, first_jacobian, pair, spare = room
    by_slope, by_state, jacobian = derivatives
    stages, dim, h = len(by_slope), len(by_state), get(step, 0)
    if method == EXACT:
        alike, known = _alike(kinds, lanes), table.shape[1] // 2
        for a in range(dim):
            for b in range(reach[a, 0], reach[a, 1]):
                change = _entry(table, kinds, alike, 0, a, b, spare)
                put(by_state, a * dim + b, change + (1.0 if a == b else 0.0))
                for s in range(known):
                    weight = _entry(table, kinds, alike, 1 + known + s, a, b, spare)
                    put(by_slope, (s * dim + a) * dim + b, weight)
        # Slopes by the constants reuse steps of the slopes by the state.
        for s in range(known if form[1][2] else 0):
            differentiate(form, work, s, lanes, jacobian)
        return
    clear(by_slope)
    clear(by_state)
    for a in range(dim):
        put(by_state, a * dim + a, spread(1.0))
        for stage in range(stages):
            put(by_slope, (stage * dim + a) * dim + a, h * tableau[stages, stage])
    for stage in range(stages - 1, -1, -1):
        differentiate(form, work, stage, lanes, jacobian)
        for a in range(dim):
            own = (stage * dim + a) * dim
            for b in range(dim if method == IMPLICIT else 0):
                put(spare, b, spread(0.0))
                for j in range(dim):
                    add(spare, b, get(by_slope, own + j), get(pair, (2 * j + 1) * dim + b))
            for b in range(dim if method == IMPLICIT else 0):
                put(by_slope, own + b, get(spare, b))
            for b in range(dim):
                by_stage, coupled = spread(0.0), spread(0.0)
                for j in range(dim):
                    by_stage = muladd(get(by_slope, own + j), get(jacobian, j * dim + b), by_stage)
                for j in range(dim if method == IMPLICIT else 0):
                    entry = get(first_jacobian, j * dim + b)
                    coupled = muladd(get(by_slope, own + j), entry, coupled)
                add(by_state, a * dim + b, by_stage, 1.0)
                for earlier in range(stage):
                    if tableau[stage, earlier] != 0.0 or method == IMPLICIT:
                        both = muladd(
                            by_stage, tableau[stage, earlier], coupled * gammas[stage, earlier]
                        )
                        add(by_slope, (earlier * dim + a) * dim + b, h, both)
