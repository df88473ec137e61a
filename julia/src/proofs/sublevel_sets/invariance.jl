# A sublevel set that no solution leaves, whatever the inputs do.
#
# The field's first `count` components are the state, and the others are inputs, on which V does not
# depend. Suppose that f is defined on the whole set, and that for every input in its box
#
#     ∇V ⋅ f < 0 wherever V = 1,  and on the box's faces f points strictly inward wherever V ≤ 1.
#
# Both then hold near those states too, so no solution can pass them, for any measurable input.

"""The side to halve. An input's is halved only while the rate bends with the inputs alone."""
function side_to_halve(terms::Terms, rate::Box, cell::Cell, count::Int)
    j = argmax(cell.radius[1:count])
    count == length(cell.radius) && return j
    input = count + argmax(cell.radius[(count + 1):end])
    of_inputs, of_states = 0.0, 0.0
    for (α, c) in zip(terms.exponents, rate)
        if any(i -> α[i] > 0, 1:count)
            of_states += mag(c)
        elseif sum(α) > 1
            of_inputs += mag(c)
        end
    end
    is_coarse = of_inputs > of_states || cell.radius[input] > 256 * cell.radius[j]
    return is_coarse && cell.radius[input] > SMALLEST_CELL ? input : j
end

"""`nothing` if the set is proved invariant. Otherwise a state, with its inputs, where it is not."""
function check_invariance(integrator::Integrator, set::SublevelSet, count::Int)
    d = length(set.centre)
    isdiag(set.axes) &&
        all(
            i -> is_absent(set.V[i]) || iszero(set.terms.exponents[i][(count + 1):d]),
            eachindex(set.V),
        ) ||
        throw(ArgumentError("the set must lie along the axes, and ignore the inputs"))
    terms = affordable_terms(d, 5, 130)
    expander = expander_of(integrator.field, terms, 0.0, true)
    to_states, pending = set.inverse[1:count, :], [whole_cell(d)]
    while !isempty(pending)
        check_time(integrator)
        cell = pop!(pending)
        V, patch = level_on(set, cell), Patch(set, cell)
        level = range_of(set.terms, V)
        is_positive(level - 1) && continue
        rates = rates_through(to_states, expander, patch)
        rate = rate_of_level(terms, set, cell, V, rates)
        is_held = is_positive(1 - level) ||
            falls_at_one(terms, truncated(terms, set.terms, V), rate)
        is_held && points_inward(terms, rates, cell) && continue
        j = side_to_halve(terms, rate, cell, count)
        cell.radius[j] > SMALLEST_CELL || return mids(patch.middle)
        append!(pending, halves(cell, j))
    end
    return nothing
end

"""
Whether `rate` is below zero wherever V = 1. There it equals rate + λ (V - 1) for any λ, which is
chosen to cancel its slope across the level set.
"""
function falls_at_one(terms::Terms, V::Box, rate::Box)
    is_positive(-range_of(terms, rate)) && return true
    linear = 2:(1 + length(terms.exponents[1]))
    λ = -dot(mids(rate[linear]), mids(V[linear])) / sum(abs2, mids(V[linear]))
    return is_positive(λ - range_of(terms, rate + λ * V))
end

const FINEST_EXTENT = 2.0^-9
const MOST_EXTENT_CELLS = 3000

"""An upper bound on `side` wⱼ over the set. The cell that reaches farthest is halved first."""
function farthest_side(set::SublevelSet, count::Int, j::Int, side::Int)
    cells, reaches = [whole_cell(length(set.centre))], [1.0]
    for _ in 1:MOST_EXTENT_CELLS
        i = argmax(cells[end].radius[1:count])
        cells[end].radius[i] > FINEST_EXTENT || break
        pop!(reaches)
        for half in halves(pop!(cells), i)
            is_positive(range_of(set.terms, level_on(set, half)) - 1) && continue
            reach = side * half.centre[j] + half.radius[j]
            place = searchsortedlast(reaches, reach) + 1
            insert!(reaches, place, reach)
            insert!(cells, place, half)
        end
    end
    return reaches[end]
end

"""A box around the states of a set that lies along the axes, and is not empty."""
function bounding_box(set::SublevelSet, count::Int)
    side(j) = Interval(-farthest_side(set, count, j, -1), farthest_side(set, count, j, 1))
    return Interval[set.centre[j] + set.axes[j, j] * side(j) for j in 1:count]
end
