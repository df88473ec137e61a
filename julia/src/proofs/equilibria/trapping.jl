# A larger basin, from polynomials V that fall along the flow. They are guesses, checked here.
#
# A trap is the part of a box where V ≤ 1. Let N be the states already proved to converge, and
# suppose that at each state of the trap outside N
#
#     ∇V ⋅ f < 0,  and on the box's faces f points strictly inward.
#
# Then a solution cannot leave the trap before it enters N. Nor can it stay outside N for ever, as V
# would fall without bound. So the whole trap converges.

"""The box is x = `centre` + `extent` w for w in [-1, 1]ᵈ, and `V` is a polynomial in w."""
struct Trap
    centre::Vector{Float64}
    extent::Vector{Float64}
    terms::Terms
    V::Box
end

function Trap(
    centre::Vector{Float64},
    extent::Vector{Float64},
    exponents::Matrix{Int},
    values,
)
    all(a -> 1.0e-100 < a < 1.0e100, extent) || throw(ArgumentError("a trap has no size"))
    terms = Terms(length(centre), maximum(sum(exponents; dims = 2)))
    V = zeros(Interval, length(terms))
    for (i, value) in enumerate(values)
        V[terms.index[exponents[i, :]]] = Interval(value)
    end
    return Trap(centre, extent, terms, V)
end

function encloses(trap::Trap, states::Box)
    w = (states - trap.centre) ./ trap.extent
    all(a -> mag(a) <= 1, w) || return false
    V = restricted(trap.terms, trap.V, mids(w), mags(w - mids(w)))
    return is_positive(1 - range_of(trap.terms, V))
end

"""The states that are proved to converge to `rest`."""
struct Catchment
    rest::Equilibrium
    core::Ellipsoid
    traps::Vector{Trap}
end

function encloses(known::Catchment, states::Box)
    encloses(known.core, states - known.rest.point) && return true
    return any(trap -> encloses(trap, states), Iterators.reverse(known.traps))
end

"""The box w = `centre` ± `radius`. Both are dyadic, so that halves tile it exactly."""
struct Cell
    centre::Vector{Float64}
    radius::Vector{Float64}
end

const SMALLEST_CELL = 2.0^-14

"""Whether V falls all over a cell, and the flow enters through any faces of the box that it has."""
function falls(expander::Expander, trap::Trap, cell::Cell, V::Box, middle::Box)
    terms, radius = expander.terms::Terms, trap.extent .* cell.radius
    f = field_models(expander, middle, radius)::Vector{Box}
    rate = zeros(Interval, length(terms))
    for j in eachindex(f)
        speed = range_of(terms, f[j])
        cell.centre[j] + cell.radius[j] == 1 && !is_positive(-speed) && return false
        cell.centre[j] - cell.radius[j] == -1 && !is_positive(speed) && return false
        slope = truncated(terms, trap.terms, partial_derivative(trap.terms, V, j))
        rate += (1 / Interval(radius[j])) * multiply(terms, slope, f[j])
    end
    return is_positive(-range_of(terms, rate))
end

"""
    check_trap(integrator, known, trap, radius)

`nothing` if the trap is proved to converge, and to hold the ball of this radius around the
equilibrium. Otherwise a state at which that could not be proved.
"""
function check_trap(integrator::Integrator, known::Catchment, trap::Trap, radius::Float64)
    point, d = known.rest.point, length(trap.centre)
    is_below(mags(point - trap.centre .+ ball(radius)), trap.extent) || return mids(point)
    expander = expander_of(integrator.field, affordable_terms(d, 5, 130))
    pending = [Cell(zeros(d), ones(d))]
    while !isempty(pending)
        check_time(integrator)
        cell = pop!(pending)
        middle = trap.centre + trap.extent .* intervals(cell.centre)
        states = middle + balls(trap.extent .* cell.radius)
        V = restricted(trap.terms, trap.V, cell.centre, cell.radius)
        level = range_of(trap.terms, V)
        off_the_ball = is_positive(euclidean(states - point) - radius)
        off_the_ball && is_positive(level - 1) && continue
        if off_the_ball || is_positive(1 - level)
            (encloses(known, states) || falls(expander, trap, cell, V, middle)) && continue
        end
        j = argmax(cell.radius)
        cell.radius[j] > SMALLEST_CELL || return mids(middle)
        for side in (-1, 1)
            half = Cell(copy(cell.centre), copy(cell.radius))
            half.radius[j] /= 2
            half.centre[j] += side * half.radius[j]
            push!(pending, half)
        end
    end
    return nothing
end
