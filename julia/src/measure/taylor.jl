# An adaptive Taylor integrator in any floating-point type.

const MAX_STEP_GROWTH = 10
const STIFFNESS_REVIEW = 2^15
const STIFF_STEPS_LEFT = 3.0e6

"""
    TaylorStepper(field, x0, start, stop; clock = 0, max_step = Inf, variational = false)

Integrates in the number type of `x0`, one [`take_step!`](@ref) at a time. The field sees the time
`clock + t`. With `variational`, it also carries `derivative`, ∂x(t)/∂x0, and `log_determinant`,
the integral of the divergence.

A step keeps its last terms below rounding, relative to how far each component moves in it. So
there is no tolerance to choose, and neither the units nor an offset matter.
"""
mutable struct TaylorStepper{T, J <: Jet{T}}
    jet::J
    clock::T
    stop::T
    max_step::T
    variational::Bool
    steps::Int
    previous::T
    t::T
    x::Vector{T}
    derivative::Matrix{T}
    log_determinant::T
    crossings::Crossings{T}
end

function TaylorStepper(
    field::Field,
    x0::Vector{T},
    start,
    stop;
    clock = 0.0,
    max_step = Inf,
    variational::Bool = false,
) where {T <: AbstractFloat}
    d = dimension(field)
    length(x0) == d || throw(DimensionMismatch("a state has $d components"))
    # The order that minimises the work (Jorba and Zou, 2005): 20 for Float64.
    jet = Jet{T}(field, ceil(Int, 1 - log(eps(T)) / 2))
    derivative = variational ? Matrix{T}(I, d, d) : zeros(T, 0, 0)
    return TaylorStepper{T, typeof(jet)}(
        jet,
        clock,
        stop,
        max_step,
        variational,
        0,
        start,
        start,
        copy(x0),
        derivative,
        0,
        Crossings{T}(-Inf, 0, 0),
    )
end

is_finished(stepper::TaylorStepper) = stepper.t >= stepper.stop

"""Advance by one step. Throws `Divergence` where the solution cannot be continued."""
function take_step!(stepper::TaylorStepper{T}) where {T}
    jet, t = stepper.jet, stepper.t
    is_first = stepper.steps == 0
    unit = is_first ? min(stepper.stop - t, stepper.max_step) : t - stepper.previous
    unit = expand_in_range!(stepper, unit)
    s = safe_fraction(jet.x, T(MAX_STEP_GROWTH))
    stepper.variational && (s = safe_fraction(jet.V, s))
    s = faithful_fraction(jet, s)
    # At a special point a series may have gaps, as that of cos t⁴ has at 0, and so look exact.
    step = is_first ?
        max(s * unit / 10_000_000, 4 * eps(t)) :
        min(s * unit, stepper.max_step)
    kinked = kinked_part(jet)
    kinked === nothing ||
        (step = step_past_kink!(stepper.crossings, kinked, stepper.clock, t, step))
    next = min(t + step, stepper.stop)

    stepper.previous, stepper.t = t, next
    state_at!(stepper.x, stepper, next)
    next > t && all(isfinite, stepper.x) || throw(Divergence(t))
    stepper.variational && carry_derivative!(stepper, (next - t) / unit)
    stepper.steps += 1
    stepper.steps % STIFFNESS_REVIEW == 0 && refuse_stiffness(stepper)
    return stepper
end

"""Write into `x` the state at a `time` within the last step."""
function state_at!(x::AbstractVector, stepper::TaylorStepper, time)
    s = (time - stepper.previous) / stepper.jet.h[]
    for j in eachindex(x)
        x[j] = sum_series(stepper.jet.x, j, length(x), s)
    end
    return x
end

"""Expand in units of time no longer than `unit`, short enough that no term overflows."""
function expand_in_range!(stepper::TaylorStepper, unit)
    jet = stepper.jet
    while stepper.t + unit > stepper.t
        expand!(jet, stepper.clock + stepper.t, stepper.x, unit)
        stepper.variational && expand_variational!(jet)
        all(isfinite, jet.x) && all(isfinite, jet.V) && return unit
        unit /= 1024
    end
    return throw(Divergence(stepper.t))
end

function carry_derivative!(stepper::TaylorStepper{T}, s) where {T}
    jet, d = stepper.jet, length(stepper.x)
    across = Matrix{T}(undef, d, d)
    for i in eachindex(across)
        across[i] = sum_series(jet.V, i, d * d, s)
    end
    stepper.derivative = across * stepper.derivative
    integral = zero(T)
    for k in (jet.order):-1:1
        for j in 1:d
            integral += jet.J[j, j, k] / k
        end
        integral *= s
    end
    stepper.log_determinant += jet.h[] * integral
    kinked_part(jet) === nothing && return stepper
    jump = saltation(jet, s, stepper.clock + stepper.t, stepper.x)
    jump === nothing && return stepper
    stepper.derivative = jump * stepper.derivative
    # It is the identity plus a matrix of rank one, so its trace gives its determinant.
    stepper.log_determinant += log(abs(tr(jump) - d + 1))
    return stepper
end

function refuse_stiffness(stepper::TaylorStepper)
    step = stepper.t - stepper.previous
    stepper.stop - stepper.t > STIFF_STEPS_LEFT * step || return nothing
    jacobian = field_jacobian(stepper.jet.field, stepper.clock + stepper.t, stepper.x)
    # When fast decays hold the step back, they dominate the trace.
    -tr(jacobian) * step > 2 || return nothing
    return throw(NumericalFailure(
        "The equations are stiff: Julia's explicit solver would need millions of steps. " *
            "Use backend=\"scipy\", which changes to an implicit one.",
    ))
end
