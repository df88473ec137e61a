# Fields for the tests of the proofs, and a 256-bit reference flow.
module ProofFixtures

using LinearAlgebra
using Random
using Sanode: Jet, NetworkField, TapeField, expand!, expand_variational!, field_value
using Sanode.Proofs: Interval

export ENCODINGS, equations, every_operation, fitted_network, random_network, sample_fields
export holds, reference_flow, van_der_pol

const ENCODINGS = ("autonomous", "linear", "periodic")
const OPERATORS = Dict(:+ => "add", :- => "sub", :* => "mul", :/ => "div", :^ => "pow")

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

function random_network(rng, d, activation, encoding; width = 4)
    k = Dict("autonomous" => 0, "linear" => 1, "periodic" => 2)[encoding]
    A, C = randn(rng, width, d, d), randn(rng, width, d, k)
    return NetworkField(
        randn(rng, width, d),
        A,
        C,
        randn(rng, width, d),
        activation,
        encoding,
        1.7,
    )
end

every_operation() = equations(
    :(-tanh(x * sin(t)) / exp(y) + cos(x^1.5) - sqrt(x)),
    :(log(y)^2 + pi * y - sin(x * y)),
)

"""Planar fields of every kind, all smooth near (0.7, 0.9)."""
function sample_fields(rng)
    networks = [
        random_network(rng, 2, σ, e)
        for σ in ("tanh", "sigmoid")
        for e in ENCODINGS
    ]
    return [every_operation(); van_der_pol(1); networks]
end

"""A least-squares fit of a planar `field` on [-3, 3]². Its weights are large, and cancel."""
function fitted_network(rng, field; width = 40)
    A, B, W = 0.3 * randn(rng, width, 2, 2), 0.5 * randn(rng, width, 2), zeros(width, 2)
    X = 6 * rand(rng, 2, 400) .- 3
    F = reduce(hcat, [field_value(field, 0.0, X[:, n]) for n in axes(X, 2)])
    for j in 1:2
        features = permutedims(tanh.(A[:, j, :] * X .+ B[:, j]))
        W[:, j] = [features; 1.0e-5 * Matrix(I, width, width)] \ [F[j, :]; zeros(width)]
    end
    return NetworkField(W, A, zeros(width, 2, 0), B, "tanh", "autonomous", nothing)
end

"""The state and the flow's derivative after `duration`, by fixed Taylor steps in 256 bits."""
function reference_flow(field, x, duration, steps)
    jet, h = Jet{BigFloat}(field, 20), big(duration) / steps
    x, V = big.(x), Matrix{BigFloat}(I, length(x), length(x))
    for k in 0:(steps - 1)
        expand_variational!(expand!(jet, k * h, x, h))
        x, V = vec(sum(jet.x; dims = 2)), sum(jet.V; dims = 3)[:, :, 1] * V
    end
    return x, V
end

holds(a::Interval, x::Real) = isfinite(a) && a.lo <= x <= a.hi
holds(a::Complex, z::Number) = holds(real(a), real(z)) && holds(imag(a), imag(z))
holds(A::AbstractArray, X::AbstractArray) = size(A) == size(X) && all(map(holds, A, X))

end
