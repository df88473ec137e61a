# Fields for the tests, and a 256-bit reference flow.
module ProofFixtures

using LinearAlgebra
using Sanode:
    Jet,
    NetworkField,
    SumField,
    TapeField,
    expand!,
    expand_variational!,
    field_value
using Sanode.Proofs: Interval

export ENCODINGS, equations, every_operation, fitted_network, random_network, sample_fields
export further_operations
export Draws, normal, pick, uniform
export GOSL_AMPLITUDE, GOSL_PERIOD, holds, reference_flow, van_der_pol

include("draws.jl")

const ENCODINGS = ("autonomous", "linear", "periodic")
const OPERATORS = Dict(
    :+ => "add",
    :- => "sub",
    :* => "mul",
    :/ => "div",
    :^ => "pow",
    :min => "min",
    :max => "max",
)

"""The field with these quoted right-hand sides in x, y, z and t."""
function equations(rates...; period = nothing)
    ops, a, b, literals = String[], Int[], Int[], String[]
    node(op, left = -1, right = -1) = (
        push!(a, left);
        push!(b, right);
        length(push!(ops, op)) - 1
    )
    function place(e)
        e isa Real && return node("literal", length(push!(literals, string(e))) - 1)
        e isa Symbol && e in (:t, :pi) && return node(e == :t ? "time" : "pi")
        e isa Symbol && return node("state", findfirst(isequal(e), (:x, :y, :z)) - 1)
        f, args = e.args[1], e.args[2:end]
        f == :^ && args[2] == 2 && return node("square", place(args[1]))
        length(args) == 1 && return node(f == :- ? "neg" : string(f), place(args[1]))
        return foldl((left, right) -> node(OPERATORS[f], left, right), map(place, args))
    end
    outputs, period_node = [place(rate) for rate in rates],
        period === nothing ? -1 : place(period)
    return TapeField(ops, a, b, literals, outputs, period_node)
end

van_der_pol(mu) = equations(:y, :($mu * (1 - x^2) * y - x))

# From the test suite of cpmech/gosl. mpmath's own integrator finds that they close to 7e-22.
const GOSL_PERIOD = big"6.6632868593231301896996820305"
const GOSL_AMPLITUDE = big"2.00861986087484313650940188"

function random_network(rng, d, activation, encoding; width = 4)
    k = Dict("autonomous" => 0, "linear" => 1, "periodic" => 2)[encoding]
    A, C = normal(rng, width, d, d), normal(rng, width, d, k)
    return NetworkField(
        normal(rng, width, d),
        A,
        C,
        normal(rng, width, d),
        activation,
        encoding,
        1.7,
    )
end

every_operation() = equations(
    :(-tanh(x * sin(t)) / exp(y) + cos(x^1.5) - sqrt(x)),
    :(log(y)^2 + pi * y - sin(x * y)),
)

further_operations() = equations(
    :(tan(x * y / 4) - atan(x - t) * abs(-y) + max(x, -y)),
    :(sinh(x - y) - cosh(y) / 2 + sign(x) * min(y * x, 3)),
)

"""Planar fields of every kind, all smooth near (0.7, 0.9)."""
function sample_fields(rng)
    networks = [
        random_network(rng, 2, σ, e)
        for σ in ("tanh", "sigmoid")
        for e in ENCODINGS
    ]
    summed = SumField(van_der_pol(1), networks[3])
    return [every_operation(); van_der_pol(1); networks; further_operations(); summed]
end

"""A least-squares fit of a planar `field` on [-3, 3]². Its weights are large, and cancel."""
function fitted_network(rng, field; width = 40)
    A, B, W = 0.3 * normal(rng, width, 2, 2), 0.5 * normal(rng, width, 2), zeros(width, 2)
    X = 6 * uniform(rng, 2, 400) .- 3
    F = reduce(hcat, [field_value(field, 0.0, X[:, n]) for n in axes(X, 2)])
    for j in 1:2
        features = permutedims(tanh.(A[:, j, :] * X .+ B[:, j]))
        W[:, j] = [features; 1.0e-5 * Matrix(I, width, width)] \ [F[j, :]; zeros(width)]
    end
    return NetworkField(W, A, zeros(width, 2, 0), B, "tanh", "autonomous", nothing)
end

"""
The state and the flow's derivative after `duration`, by Taylor steps in 256 bits. Each is halved
until its last terms are below 1e-28, which is far inside the tightest enclosure.
"""
function reference_flow(field, x, duration)
    jet, t, h = Jet{BigFloat}(field, 24), big(0.0), big(duration)
    x, V = big.(x), Matrix{BigFloat}(I, length(x), length(x))
    while t < duration
        h = min(h, duration - t)
        expand_variational!(expand!(jet, t, x, h))
        size(k) = max(maximum(abs, jet.x[:, k + 1]), maximum(abs, jet.V[:, :, k + 1]))
        s = big(1.0)
        while size(23) * s^23 + size(24) * s^24 > 1.0e-28
            s /= 2
        end
        x = sum(jet.x[:, k + 1] * s^k for k in 0:24)
        V = sum(jet.V[:, :, k + 1] * s^k for k in 0:24) * V
        t, h = t + s * h, 2 * s * h
    end
    return x, V
end

holds(a::Interval, x::Real) = isfinite(a) && a.lo <= x <= a.hi
holds(a::Complex, z::Number) = holds(real(a), real(z)) && holds(imag(a), imag(z))
holds(A::AbstractArray, X::AbstractArray) = size(A) == size(X) && all(map(holds, A, X))

end
