# How far the Jacobian can change between a curve p and points near it.
#
# `jacobian_change(curvature, tube, radius)` returns E such that, all along the tube,
#
#     |Df(t, p + θy) - Df(t, p)| ≤ θ E    whenever |y| ≤ radius and 0 ≤ θ ≤ 1.
#
# If E is finite, f is defined and twice differentiable in x at all of those points.

"""
The curve p(s) = Σₖ `curve[:, k+1]` sᵏ at times `t + h s`, for s in [0, 1] and any `t` in the
interval. `derivatives` caches a network's bounds along it.
"""
struct Tube
    t::Interval
    h::Float64
    curve::Matrix{Float64}
    derivatives::Vector{Matrix{Float64}}
end

Tube(t::Interval, h::Float64, curve::Matrix{Float64}) = Tube(t, h, curve, Matrix{Float64}[])

"""Expand the field along the tube at s = 0, or with `swept` about every s in [0, 1] at once."""
function expand_along!(jet::Jet{Interval}, tube::Tube, order::Int, swept::Bool)
    P = intervals(tube.curve)
    swept && sweep_coefficients!(P)
    for k in axes(jet.x, 2), j in axes(jet.x, 1)
        jet.x[j, k] = k <= size(P, 2) ? P[j, k] : zero(Interval)
    end
    return compose!(jet, swept ? tube.t + tube.h * UNIT : tube.t, tube.h, order)
end

abstract type Curvature end

"""Equations with their second derivatives: each entry (j, a, b, node) is ∂²fⱼ/∂xₐ∂x_b."""
struct TapeCurvature <: Curvature
    field::TapeField
    tape::Tape
    entries::Vector{NTuple{4, Int}}
    values::IntervalMatrix
end

function curvature_of(field::TapeField, scale::Vector{Float64})
    tape, d = deepcopy(field.tape), dimension(field)
    count, entries = length(tape.nodes), NTuple{4, Int}[]
    for b in 1:d
        slope = differentiate!(tape, b, count)
        for a in 1:d, j in 1:d
            i = field.jacobian[j, a]
            i > 0 && slope[i] > 0 && push!(entries, (j, a, b, slope[i]))
        end
    end
    return TapeCurvature(field, tape, entries, tape_series(Interval, tape, 1))
end

"""By the mean value theorem, with the second derivatives enclosed on a box around the tube."""
function jacobian_change(curvature::TapeCurvature, tube::Tube, radius::Vector{Float64})
    field, values, d = curvature.field, curvature.values, length(radius)
    box = curve_at(tube.curve, UNIT) + balls(radius)
    set_clock!(values, field, tube.t + tube.h * UNIT, zero(Interval))
    tape_terms!(values, curvature.tape, box, 0, eachindex(curvature.tape.nodes))
    is_defined(i) = i == 0 || isfinite(values[i])
    all(is_defined, field.outputs) && all(is_defined, field.jacobian) ||
        return fill(NaN, d, d)
    change = zeros(d, d)
    for (j, a, b, i) in curvature.entries
        change[j, a] = up(change[j, a] + up(mag(values[i]) * radius[b]))
    end
    return change
end

struct SumCurvature <: Curvature
    terms::Curvature
    network::Curvature
end

function curvature_of(field::SumField, scale::Vector{Float64})
    return SumCurvature(
        curvature_of(field.terms, scale),
        curvature_of(field.network, scale),
    )
end

function jacobian_change(curvature::SumCurvature, tube::Tube, radius::Vector{Float64})
    terms = jacobian_change(curvature.terms, tube, radius)::Matrix{Float64}
    return terms ⊕ jacobian_change(curvature.network, tube, radius)::Matrix{Float64}
end
