# A series knows only one side of a kink, so a step ends just past it.

"""
The `time` of the last kink, and the `overshoot` past it. That doubles while kinks follow at once,
so that rounding cannot hold a solution on one. `flips` counts the jumps among those.
"""
mutable struct Crossings{T}
    time::T
    overshoot::T
    flips::Int
end

const MOST_FLIPS = 30
# Kinks follow at once if they are less than this many overshoots apart.
const AT_ONCE = 1000

argument_series(jet::Jet, kink::Kink) = jet.work[
    1:(jet.order),
    jet.field.tape.nodes[kink.node].a,
]

"""
A fraction, up to `s`, before which the series keeps its sign. It is the first zero if that is simple.

Each stride ends where a parabola below |p| reaches zero, so no pair of zeros is passed over.
"""
function fraction_before_zero(series::Vector{T}, s::T) where {T}
    iszero(series[1]) && return all(iszero, series) ? s : zero(T)
    p = sign(series[1]) * series
    slope = T[k * p[k + 1] for k in 1:(length(p) - 1)]
    bend = sum_series(T[k * abs(slope[k + 1]) for k in 1:(length(slope) - 1)], 1, 1, s)
    reached = zero(T)
    for _ in 1:100
        height, rise = sum_series(p, 1, 1, reached), sum_series(slope, 1, 1, reached)
        height > 0 || break
        root = hypot(rise, sqrt(2 * bend) * sqrt(height))
        stride = rise > 0 ? (root + rise) / bend : 2 * height / (root - rise)
        reached + stride < s || return s
        reached + stride > reached || break
        reached += stride
    end
    return reached
end

"""The `step` from the time `t`, cut to end just past the first kink. The jet is the equations'."""
function step_past_kink!(last::Crossings{T}, jet::Jet{T}, clock::T, t::T, step::T) where {T}
    s, met = step / jet.h[], nothing
    for kink in jet.field.kinks
        # Off its branch an argument has no say in the step, which may be too long for its series.
        s = safe_fraction(reshape(argument_series(jet, kink), 1, :), s)
    end
    for kink in jet.field.kinks
        before = fraction_before_zero(argument_series(jet, kink), s)
        before < s && ((s, met) = (before, kink))
    end
    reach = min(s * jet.h[], step)
    met === nothing && return reach
    if t + reach - last.time < AT_ONCE * last.overshoot
        last.overshoot *= 2
        last.flips += met.is_jump && s > 0
        last.flips < MOST_FLIPS || throw(sliding_mode(t))
    else
        last.overshoot, last.flips = eps(abs(clock) + abs(t) + step), 0
    end
    last.time = t + reach
    return min(reach + last.overshoot, step)
end

"""
The saltation matrix I + (f⁺ - f⁻) ∇aᵀ / a′ if the step of `jet` that ends at the fraction `s`, at
`x` and the field's time `t`, has crossed a jump of sign(a). Otherwise `nothing`.
"""
function saltation(jet::Jet{T}, s::T, t::T, x::Vector{T}) where {T}
    before, d = kinked_part(jet), length(x)
    any(kink -> kink.is_jump, before.field.kinks) || return nothing
    after = Jet{T}(before.field, 0)
    field_jacobian(after, t, x)
    for kink in before.field.kinks
        kink.is_jump && before.work[1, kink.node] != after.work[1, kink.node] || continue
        gradient = T[i == 0 ? 0 : after.work[1, i] for i in kink.gradient]
        a = argument_series(before, kink)
        speed = sum_series(T[k * a[k + 1] for k in 1:(length(a) - 1)], 1, 1, s) / jet.h[]
        (iszero(gradient) || iszero(speed)) && continue
        jump = T[after.f[j] - sum_series(before.f[j, 1:(jet.order)], 1, 1, s) for j in 1:d]
        return T[(j == m) + jump[j] * gradient[m] / speed for j in 1:d, m in 1:d]
    end
    return nothing
end
