"""The order in which fields are tried for data with no inputs, or only with parameters."""

import math

from sanode.strategies.field.search import CLEAR, EXACT, FAIR, ROUGH, SLIGHT, Search, beats

_FIRST_WIDTH, _MOST_TRIED_IN_TURN = 8, 7
# Misfits, in spreads, below which no linear and no nonlinear field with hidden states is tried.
_CLOSE, _FAIRLY_CLOSE = 1e-3, 1e-2


def free_motion(search: Search, hidden: int | None) -> None:
    """From the simplest up, for as long as the held-out data reward it."""
    if hidden is None:
        simple_fields(search)
        # One column cannot even turn back, whatever its field.
        oscillates = search.measured == 1 and _may_hide_states(search, 10 * ROUGH)
        if not (search.settled() or oscillates):
            measured_state(search)
            if not _may_hide_states(search, ROUGH):
                search.widen(0, _FIRST_WIDTH, SLIGHT)
        if _may_hide_states(search, _CLOSE if search.measured == 1 else _FAIRLY_CLOSE):
            _nonlinear_orders(search)
    else:
        search.polynomials(hidden)
    best = search.best()
    search.widen(best.hidden if best else hidden or 0, _FIRST_WIDTH, SLIGHT)


def simple_fields(search: Search) -> None:
    """Polynomials of the columns, and linear fields with hidden states. They cost little."""
    search.polynomials(0)
    if _may_hide_states(search, _CLOSE):
        _linear_orders(search)


def sparse_fields(search: Search) -> None:
    """For columns that follow a few. They hide no state, and leave a dense polynomial open."""
    search.polynomials(0, dense=False)


def measured_state(search: Search) -> None:
    """Fields whose state is the columns alone."""
    search.polynomials(0)
    search.widen(0, _FIRST_WIDTH, CLEAR)


def _may_hide_states(search: Search, misfit: float) -> bool:
    best = search.best(0)
    return best is None or (best.trained.misfit > misfit and search.leaves_a_pattern(best))


def _linear_orders(search: Search) -> None:
    """Until two more states, or one more for each column, gain nothing."""
    most = search.most_hidden
    misses, leader = 0, search.polynomial(0, 1)
    for hidden in sorted({*range(1, min(most, _MOST_TRIED_IN_TURN) + 1), most} - {0}):
        if search.settled() or (misses >= 2 and hidden > search.measured):
            return
        linear = search.polynomial(hidden, 1)
        leader, misses = (linear, 0) if beats(linear, leader, FAIR) else (leader, misses + 1)


def _nonlinear_orders(search: Search) -> None:
    most, measured = search.most_hidden, search.measured
    if (best := search.best()) and best.adequate:
        # Fewer states may do, if the linear ones only stand for harmonics.
        most = 0 if best.trained.misfit < EXACT else best.hidden - 1
    leader, misses = search.best(0), 0
    for hidden in sorted({1, *range(measured, most + 1)}):
        if hidden > most or misses >= 2 or (leader and search.settled(leader.hidden)):
            return
        search.polynomials(hidden)
        search.widen(hidden, _FIRST_WIDTH, CLEAR)
        if beats(search.best(hidden), leader, SLIGHT):
            leader, misses = search.best(hidden), 0
        elif hidden >= measured:
            # One column may need two more states at once, for a further oscillation.
            lost = measured == 1 and (leader is None or leader.verdict.loss > math.log(ROUGH))
            misses += 1 if lost else 2
