# How far a Taylor series can be trusted, as a fraction `s` of the jet's unit of time.

"""Sum at `s` the series whose terms lie `stride` apart in `terms`, from index `first`."""
function sum_series(terms::AbstractArray{T}, first::Int, stride::Int, s) where {T}
    total = zero(T)
    for i in (first + length(terms) - stride):(-stride):first
        total = total * s + terms[i]
    end
    return total
end

"""The largest fraction, up to `s`, at which every series' last two terms are mere rounding."""
function safe_fraction(terms::AbstractArray{T}, s::T) where {T}
    order = size(terms, ndims(terms)) - 1
    count = length(terms) ÷ (order + 1)
    for k in (order - 1):order, i in 1:count
        tail = abs(terms[i + k * count])
        allowed = zero(T)
        for m in 1:3
            head = abs(terms[i + m * count])
            head > 0 || continue
            allowed = max(allowed, exp((log(head) + log(eps(T)) - log(tail)) / (k - m)))
            allowed >= s && break
        end
        allowed > 0 && (s = min(s, allowed))
    end
    return s
end

# sinh is covered by its partner.
const ABRUPT_OPERATIONS = (OP_SQRT, OP_TANH, OP_EXP, OP_LOG, OP_EXPREL, OP_ATAN, OP_COSH)

"""
    faithful_fraction(jet, s)

Shorten `s` where small last terms prove nothing. A saturated tanh, a tiny exponential or the foot
of a narrow peak has a flat series, blind to the switch or pulse ahead. A root's series sails on
through zero, and so follows another equation: that of y for √(y²), say, in place of |y|.
"""
function faithful_fraction(jet::Jet{T, TapeField}, s::T) where {T}
    tape = jet.field.tape
    for i in 1:(jet.field.value_nodes)
        op = tape.nodes[i].op
        tape.varies[i] && op in ABRUPT_OPERATIONS || continue
        tape.nodes[i].b < 0 && continue
        series = view(jet.work, 1:(jet.order), op == OP_SQRT ? i : tape.nodes[i].a)
        if op == OP_SQRT
            zero_at = first_rise(u -> -sum_series(series, 1, 1, u), zero(T), s)
            zero_at === nothing || (s = zero_at * (1 + sqrt(eps(T)) / 100))
        elseif op == OP_TANH
            s = fraction_moving_within(series, tanh_leeway(series[1]), s)
        elseif op == OP_ATAN || op == OP_COSH
            s = fraction_moving_within(series, max(T(4), abs(series[1]) / 2), s)
        else
            leeway = op == OP_LOG ? 9 * series[1] / 10 : max(T(4), -series[1] / 2)
            s = fraction_moving_within(series, leeway, s)
        end
    end
    for (i, width) in jet.field.peaks
        series = view(jet.work, 1:(jet.order), i)
        s = fraction_moving_within(series, max(9 * abs(series[1]) / 10, T(width)), s)
    end
    return s
end

function faithful_fraction(jet::Jet{T, NetworkField}, s::T) where {T}
    field, work = jet.field, jet.work
    for i in eachindex(field.B)
        work.slope[i, 1] < 1000 * eps(T) || continue
        argument = T(field.B[i])
        for m in axes(field.A, 2)
            argument += field.A[i, m] * jet.x[m, 1]
        end
        for m in axes(field.C, 2)
            argument += field.C[i, m] * work.features[m, 1]
        end
        series = T[
            k == 0 ? gain(field) * argument : work.rate[i, k + 1] / k
            for k in 0:(jet.order - 1)
        ]
        s = fraction_moving_within(series, tanh_leeway(series[1]), s)
    end
    return s
end

function faithful_fraction(jet::Jet{T, SumField}, s::T) where {T}
    return faithful_fraction(jet.work.network, faithful_fraction(jet.work.terms, s))
end

"""How far the argument `u` may move before a saturated tanh differs from ±1 by over rounding."""
tanh_leeway(u::T) where {T} = max(T(2), abs(u) + log(eps(T)) / 2)

"""A fraction, up to `s`, over which `series` moves by at most `leeway`."""
function fraction_moving_within(series::AbstractVector{T}, leeway::T, s::T) where {T}
    while s > 0
        movement = zero(T)
        for k in length(series):-1:2
            movement = (movement + abs(series[k])) * s
        end
        movement > leeway || break
        s /= 2
    end
    return s
end

"""The first point of (a, b] at which `g` rises from below zero, to rounding, or `nothing`."""
function first_rise(g, a::T, b::T, samples::Int = 8) where {T}
    low, below = a, g(a) < 0
    for k in 1:samples
        high = k == samples ? b : a + (b - a) * k / samples
        was_below, below = below, g(high) < 0
        if was_below && !below
            for _ in 1:(precision(T) + 10)
                middle = (low + high) / 2
                g(middle) < 0 ? (low = middle) : (high = middle)
            end
            return high
        end
        low = high
    end
    return nothing
end
