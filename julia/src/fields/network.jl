"""
    NetworkField(W, A, C, B, activation, encoding, period)

fⱼ(t, x) = Σᵢ W[i,j] σ(A[i,j,:]⋅x + C[i,j,:]⋅φ(t) + B[i,j]), from arrays of size (P, d), (P, d, d),
(P, d, k) and (P, d). `activation` is "tanh" or "sigmoid". `encoding` sets φ: "linear" is (t),
"periodic" is (sin 2πt/period, cos 2πt/period) and "autonomous" is empty.

Neuron (i, j) is stored in row i + P(j - 1). A sigmoid is evaluated as (1 + tanh(u/2))/2.
"""
struct NetworkField <: Field
    width::Int
    W::Vector{Float64}
    A::Matrix{Float64}
    C::Matrix{Float64}
    B::Vector{Float64}
    sigmoid::Bool
    encoding::Symbol
    period::Float64
end

const TIME_FEATURES = Dict(:autonomous => 0, :linear => 1, :periodic => 2)

function NetworkField(W::AbstractMatrix, A, C, B, activation, encoding, period)
    Symbol(activation) in (:tanh, :sigmoid) ||
        throw(ArgumentError("Taylor series need a tanh or sigmoid activation"))
    kind = Symbol(encoding)
    haskey(TIME_FEATURES, kind) || throw(ArgumentError("the time encoding is unknown"))
    (P, d), k = size(W), TIME_FEATURES[kind]
    size(A) == (P, d, d) && size(B) == (P, d) && length(C) == P * d * k ||
        throw(ArgumentError("the weights' shapes do not agree"))
    kind != :periodic ||
        (period !== nothing && 0 < period < Inf) ||
        throw(ArgumentError("the periodic encoding needs a period above 0"))
    return NetworkField(
        P,
        vec(Array{Float64}(W)),
        reshape(Array{Float64}(A), P * d, d),
        reshape(Array{Float64}(C), P * d, k),
        vec(Array{Float64}(B)),
        Symbol(activation) == :sigmoid,
        kind,
        kind == :periodic ? Float64(period) : NaN,
    )
end

dimension(field::NetworkField) = size(field.A, 2)
is_autonomous(field::NetworkField) = field.encoding == :autonomous
stated_period(::Type{T}, field::NetworkField) where {T} = field.encoding == :periodic ?
    T(field.period) :
    nothing

"""The rows of the neurons that feed component `j`."""
neurons(field::NetworkField, j::Int) = ((j - 1) * field.width + 1):(j * field.width)

"""The factor on both the argument and the value of tanh."""
gain(field::NetworkField) = field.sigmoid ? 0.5 : 1.0

"""Series of each neuron: `rate` holds k uₖ for its argument u, `value` tanh u, `slope` tanh′ u."""
struct NeuronSeries{T}
    features::Matrix{T}
    rate::Matrix{T}
    value::Matrix{T}
    slope::Matrix{T}
    scratch::Vector{T}
end

function workspace(::Type{T}, field::NetworkField, terms::Int) where {T}
    series() = zeros(T, length(field.W), terms)
    features = zeros(T, size(field.C, 2), terms)
    return NeuronSeries(features, series(), series(), series(), zeros(T, length(field.W)))
end

function set_clock!(work::NeuronSeries{T}, field::NetworkField, t, h) where {T}
    φ = work.features
    if field.encoding == :linear
        φ[1, 1] = t
        size(φ, 2) > 1 && (φ[1, 2] = h)
    elseif field.encoding == :periodic
        ω = 2 * circle_constant(T) / field.period
        φ[1, 1], φ[2, 1] = quiet_sin(ω * t), quiet_cos(ω * t)
        for k in 1:(size(φ, 2) - 1)
            φ[1, k + 1] = ω * h * φ[2, k] / k
            φ[2, k + 1] = -(ω * h * φ[1, k] / k)
        end
    end
    return work
end

"""Add `weights * series[:, k+1]` to `total`."""
@inline function add_inputs!(
    total::Vector,
    weights::Matrix{Float64},
    series::Matrix,
    k::Int,
)
    @inbounds for m in axes(weights, 2)
        input = series[m, k + 1]
        @simd for i in eachindex(total)
            total[i] += weights[i, m] * input
        end
    end
    return total
end

"""Set `total` to Σ aₙ bₖ₋ₙ over n in `range`, for each row of `a` and `b`."""
@inline function convolve_rows!(
    total::Vector{T},
    a::Matrix,
    b::Matrix,
    k::Int,
    range,
) where {T}
    fill!(total, zero(T))
    @inbounds for n in range
        @simd for i in eachindex(total)
            total[i] += a[i, n + 1] * b[i, k - n + 1]
        end
    end
    return total
end

function field_term!(jet::Jet{T, NetworkField}, k::Int) where {T}
    field, work = jet.field, jet.work
    u, value, slope, g = work.scratch, work.value, work.slope, gain(jet.field)
    k == 0 ? (u .= field.B) : fill!(u, zero(T))
    add_inputs!(u, field.A, jet.x, k)
    add_inputs!(u, field.C, work.features, k)
    if k == 0
        @inbounds for i in eachindex(u)
            value[i, 1] = tanh(g * u[i])
            slope[i, 1] = 1 - square(value[i, 1])
        end
    else
        work.rate[:, k + 1] .= (g * k) .* u
        value[:, k + 1] .= convolve_rows!(u, work.rate, slope, k, 1:k) ./ k
        slope[:, k + 1] .= -2 .* convolve_rows!(u, value, value, k, 0:((k - 1) ÷ 2))
        if iseven(k)
            @inbounds for i in eachindex(u)
                slope[i, k + 1] -= square(value[i, k ÷ 2 + 1])
            end
        end
    end
    shifted = field.sigmoid && k == 0
    @inbounds for j in axes(jet.f, 1)
        total = zero(T)
        for i in neurons(field, j)
            total += field.W[i] * (shifted ? 1 + value[i, 1] : value[i, k + 1])
        end
        jet.f[j, k + 1] = g * total
    end
    return jet
end

function jacobian_term!(jet::Jet{T, NetworkField}, k::Int) where {T}
    field, weighted = jet.field, jet.work.scratch
    @inbounds for i in eachindex(weighted)
        weighted[i] = field.W[i] * jet.work.slope[i, k + 1]
    end
    @inbounds for m in axes(jet.J, 2), j in axes(jet.J, 1)
        total = zero(T)
        for i in neurons(field, j)
            total += field.A[i, m] * weighted[i]
        end
        jet.J[j, m, k + 1] = gain(field)^2 * total
    end
    return jet
end
