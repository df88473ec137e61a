# Sublevel sets of a polynomial V, and what Taylor models prove on the cells that cover one.

"""The states x = `centre` + `axes` w with w in [-1, 1]ᵈ and V(w) ≤ 1. `inverse` encloses axes⁻¹."""
struct SublevelSet
    centre::Vector{Float64}
    axes::Matrix{Float64}
    inverse::IntervalMatrix
    terms::Terms
    V::Box
end

function SublevelSet(
    centre::Vector{Float64},
    axes::Matrix{Float64},
    exponents::Matrix{Int},
    values,
)
    # So halving them is exact.
    all(a -> a == 0 || 1.0e-200 < abs(a) < 1.0e200, axes) ||
        throw(ArgumentError("a sublevel set has no size"))
    terms = Terms(length(centre), max(maximum(sum(exponents; dims = 2)), 1))
    V = zeros(Interval, length(terms))
    for (i, value) in enumerate(values)
        V[terms.index[exponents[i, :]]] = Interval(value)
    end
    return SublevelSet(centre, axes, enclose_inverse(axes), terms, V)
end

"""The box w = `centre` ± `radius`. Both are dyadic, so that halves tile it exactly."""
struct Cell
    centre::Vector{Float64}
    radius::Vector{Float64}
end

const SMALLEST_CELL = 2.0^-14

whole_cell(d::Int) = Cell(zeros(d), ones(d))

function halves(cell::Cell, j::Int)
    return map((-1, 1)) do side
        half = Cell(copy(cell.centre), copy(cell.radius))
        half.radius[j] /= 2
        half.centre[j] += side * half.radius[j]
        half
    end
end

"""The states m + `spans` r, for an m in `middle` and all r in [-1, 1]ᵈ."""
struct Patch
    middle::Box
    spans::Matrix{Float64}
end

function Patch(set::SublevelSet, cell::Cell)
    return Patch(
        set.centre + set.axes ⋆ cell.centre,
        set.axes .* reshape(cell.radius, 1, :),
    )
end

"""Encloses G (x - origin) on a patch. G is applied before the patch is boxed."""
function seen_through(G::IntervalMatrix, patch::Patch, origin)
    cube = fill(ball(1.0), size(patch.spans, 2))
    return G ⋆ (patch.middle - origin) + (G ⋆ patch.spans) ⋆ cube
end

function encloses(set::SublevelSet, patch::Patch)
    w = seen_through(set.inverse, patch, set.centre)
    all(a -> mag(a) <= 1, w) || return false
    V = restricted(set.terms, set.V, mids(w), mags(w - mids(w)))
    return is_positive(1 - range_of(set.terms, V))
end

"""The model of V on a cell."""
level_on(set::SublevelSet, cell::Cell) = restricted(
    set.terms,
    set.V,
    cell.centre,
    cell.radius,
)

"""Taylor models of G f on a patch."""
function rates_through(G::IntervalMatrix, expander::Expander, patch::Patch)
    f = field_models(expander, patch.middle, patch.spans)::Vector{Box}
    return Box[sum(i -> multiply(G[j, i], f[i]), eachindex(f)) for j in axes(G, 1)]
end

"""Whether w′, whose models are `rates`, points strictly inward on the cell's faces of the box."""
function points_inward(terms::Terms, rates::Vector{Box}, cell::Cell)
    return all(eachindex(rates)) do j
        speed = range_of(terms, rates[j])
        cell.centre[j] + cell.radius[j] == 1 && !is_positive(-speed) && return false
        cell.centre[j] - cell.radius[j] == -1 && !is_positive(speed) && return false
        isfinite(speed)
    end
end

"""The model of V′ = ∇V ⋅ w′ on a cell, from those of V and of w′ there."""
function rate_of_level(
    terms::Terms,
    set::SublevelSet,
    cell::Cell,
    V::Box,
    rates::Vector{Box},
)
    total = zeros(Interval, length(terms))
    for j in eachindex(rates)
        slope = truncated(terms, set.terms, partial_derivative(set.terms, V, j))
        total += (1 / Interval(cell.radius[j])) * multiply(terms, slope, rates[j])
    end
    return total
end

"""
`nothing` if the set is proved to hold the ball of this radius around each state in `point`.
Otherwise a state at which that could not be proved.

V is written as a polynomial in r, for x = point + radius r, and cells cover |r| ≤ 1.
"""
function check_ball(integrator::Integrator, set::SublevelSet, point::Box, radius::Float64)
    terms, d = set.terms, length(point)
    offset, slopes = set.inverse ⋆ (point - set.centre), radius * set.inverse
    all(j -> is_positive(1 - (euclidean(slopes[j, :]) + mag(offset[j]))), 1:d) ||
        return mids(point)
    w = Box[[offset[j]; slopes[j, :]; zeros(Interval, length(terms) - d - 1)] for j in 1:d]
    monomials = [constant_model(terms, one(Interval))]
    for (earlier, j) in terms.factors[2:end]
        push!(monomials, multiply(terms, monomials[earlier], w[j]))
    end
    V, pending = sum(map(multiply, set.V, monomials))::Box, [whole_cell(d)]
    while !isempty(pending)
        check_time(integrator)
        cell = pop!(pending)
        is_positive(euclidean(cell.centre + balls(cell.radius)) - 1) && continue
        level = range_of(terms, restricted(terms, V, cell.centre, cell.radius))
        is_positive(1 - level) && continue
        j = argmax(cell.radius)
        cell.radius[j] > SMALLEST_CELL || return mids(point) + radius * cell.centre
        append!(pending, halves(cell, j))
    end
    return nothing
end
