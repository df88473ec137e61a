# A larger basin, from polynomials V that fall along the flow. They are guesses, checked here.
#
# Let N be the states already proved to converge, and suppose that at each state of a sublevel set
# outside N
#
#     ∇V ⋅ f < 0,  and on the box's faces f points strictly inward.
#
# Then a solution cannot leave the set before it enters N. Nor can it stay outside N for ever, as V
# would fall without bound. So the whole set converges.

"""The states that are proved to converge to `rest`."""
struct Catchment
    rest::Equilibrium
    core::Ellipsoid
    sets::Vector{SublevelSet}
end

function encloses(known::Catchment, patch::Patch)
    w = seen_through(known.core.inverse, patch, known.rest.point)
    mag(euclidean(w)) <= known.core.size && return true
    return any(set -> encloses(set, patch), Iterators.reverse(known.sets))
end

"""
    check_basin(integrator, known, set, radius)

`nothing` if the set is proved to converge, and to hold the ball of this radius around the
equilibrium. Otherwise a state at which that could not be proved.
"""
function check_basin(
    integrator::Integrator,
    known::Catchment,
    set::SublevelSet,
    radius::Float64,
)
    outside = check_ball(integrator, set, known.rest.point, radius)
    outside === nothing || return outside
    terms = affordable_terms(length(set.centre), 5, 130)
    expander, pending = expander_of(integrator.field, terms),
        [whole_cell(length(set.centre))]
    while !isempty(pending)
        check_time(integrator)
        cell = pop!(pending)
        V, patch = level_on(set, cell), Patch(set, cell)
        (is_positive(range_of(set.terms, V) - 1) || encloses(known, patch)) && continue
        rates = rates_through(set.inverse, expander, patch)
        points_inward(terms, rates, cell) &&
            is_positive(-range_of(terms, rate_of_level(terms, set, cell, V, rates))) &&
            continue
        j = argmax(cell.radius)
        cell.radius[j] > SMALLEST_CELL || return mids(patch.middle)
        append!(pending, halves(cell, j))
    end
    return nothing
end
