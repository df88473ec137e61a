"""A proof could not be completed. `reason` says why, and what to try."""
struct ProofFailure <: Exception
    reason::String
end

"""A proof ran out of time. `where` says how far it got, if that is telling."""
struct OutOfTime <: Exception
    where::String
end

"""
    Integrator(field, scale; order, tolerance, deadline, clock)

The settings and storage of validated integration. `scale` is a typical size of each component, in
powers of two. `tolerance` is the truncation error aimed at in a step, relative to that scale. None
of them bears on soundness: they decide only how tight the enclosures are. `clock` holds the field's
time when a path's time is 0. Only paths heed it, so it stays 0 for cycles.
"""
struct Integrator
    field::Field
    scale::Vector{Float64}
    order::Int
    tolerance::Float64
    deadline::Float64
    clock::Interval
    floats::Jet{Float64}
    enclosures::Jet{Interval}
    curvature::Curvature
end

function Integrator(
    field::Field,
    scale;
    order = 16,
    tolerance = 1.0e-16,
    deadline = Inf,
    clock = zero(Interval),
)
    floats, enclosures = Jet{Float64}(field, order), Jet{Interval}(field, order)
    curvature = curvature_of(field, scale)
    return Integrator(
        field,
        scale,
        order,
        tolerance,
        deadline,
        clock,
        floats,
        enclosures,
        curvature,
    )
end

check_time(integrator::Integrator) = time() > integrator.deadline && throw(OutOfTime(""))

function jacobian_change(integrator::Integrator, tube::Tube, radius::Vector{Float64})
    return jacobian_change(integrator.curvature, tube, radius)::Matrix{Float64}
end

"""Whether a kink may lie among these times and states. It only words a failure."""
function meets_kink(integrator::Integrator, times::Interval, states::Box)
    jet = kinked_part(integrator.enclosures)
    jet === nothing && return false
    field_value(jet, times, states)
    return any(
        kink -> mig(jet.work[1, jet.field.tape.nodes[kink.node].a]) == 0,
        jet.field.kinks,
    )
end

kink_failure(what::String) = ProofFailure(
    "$what a kink of abs, sign, min or max, and a proof needs a field that is smooth there. " *
        "Round the kink off, as in sqrt(x**2 + 1e-6) for abs(x), or tanh(x/1e-3) for sign(x).",
)

"""The maximum norm in units of `scale`, in floats. It guides choices and proves nothing."""
scaled_norm(x::Vector{Float64}, scale) = maximum(j -> abs(x[j]) / scale[j], eachindex(x))
scaled_norm(A::Matrix{Float64}, scale) = scaled_norm(map(abs, A) * scale, scale)

"""Roughly the spectral radius of K ≥ 0, which no choice of units changes."""
perron_estimate(K::Matrix{Float64}, scale) = scaled_norm(
    K * (K * (K * (K * scale))),
    scale,
)^0.25

short(x::Real) = string(round(x; sigdigits = 4))

# Wide sets are far wider than these truncation errors.
const COARSE_ORDER = 8

"""An integrator for wide sets, whose steps err by about `error` at most, and `ceiling` relatively."""
function coarsened(
    fine::Integrator,
    error::Float64,
    ceiling::Float64,
    deadline = fine.deadline,
)
    tolerance = clamp(error / maximum(fine.scale), 1.0e-16, ceiling)
    order = tolerance < 1.0e-12 ? fine.order : COARSE_ORDER
    return Integrator(
        fine.field,
        fine.scale;
        order = order,
        tolerance = tolerance,
        deadline = deadline,
    )
end
