module FieldTests

using LinearAlgebra
using Sanode: Jet, NetworkField, SumField, TapeField, expand!, expand_variational!
using Sanode: field_jacobian, field_value, is_autonomous, stated_period
using Test

isdefined(Main, :ProofFixtures) ||
    Base.include(Main, joinpath(@__DIR__, "proof_fixtures.jl"))
using Main.ProofFixtures

@testset "a tape gives its formula's value" begin
    x, y, t = 0.7, 0.9, 0.3
    expected = [
        -tanh(x * sin(t)) / exp(y) + cos(x^1.5) - sqrt(x),
        log(y)^2 + pi * y - sin(x * y),
    ]
    @test field_value(every_operation(), t, [x, y]) ≈ expected rtol = 1.0e-14
    expected = [tan(x * y / 4) - atan(x - t) * y + x, sinh(x - y) - cosh(y) / 2 + x * y]
    @test field_value(further_operations(), t, [x, y]) ≈ expected rtol = 1.0e-14
    @test field_value(equations(:(max(x, -1)), :(min(1, y))), t, [1.0e-20, 2]) ==
        [1.0e-20, 1]
end

@testset "a sum gives the sum of its parts" begin
    terms, network = every_operation(), random_network(Draws(1), 2, "tanh", "periodic")
    for at in (
            field -> field_value(field, 0.3, [0.7, 0.9]),
            field -> field_jacobian(field, 0.3, [0.7, 0.9]),
        )
        @test at(SumField(terms, network)) == at(terms) + at(network)
    end
    @test !is_autonomous(SumField(van_der_pol(1), network))
    @test_throws ArgumentError SumField(equations(:x), network)
end

@testset "a $activation network with the $encoding encoding gives its formula's value" for activation in (
        "tanh",
        "sigmoid",
    ), encoding in ENCODINGS
    rng, t, x = Draws(1), 0.4, [0.3, -0.8]
    φ = Dict(
        "autonomous" => [],
        "linear" => [t],
        "periodic" => [sinpi(t), cospi(t)],
    )[encoding]
    W, A, C, B = normal(rng, 3, 2),
        normal(rng, 3, 2, 2),
        normal(rng, 3, 2, length(φ)),
        normal(rng, 3, 2)
    σ(u) = activation == "tanh" ? tanh(u) : 1 / (1 + exp(-u))
    input(i, j) = dot([A[i, j, :]; C[i, j, :]; B[i, j]], [x; φ; 1])
    expected = [sum(W[i, j] * σ(input(i, j)) for i in 1:3) for j in 1:2]
    field = NetworkField(W, A, C, B, activation, encoding, 2.0)
    @test field_value(field, t, x) ≈ expected rtol = 1.0e-13
    @test is_autonomous(field) == (encoding == "autonomous")
end

@testset "series solve the equation, and derivatives match finite differences" begin
    t, x, h = 0.3, [0.7, 0.9], 0.02
    for field in sample_fields(Draws(2))
        jet = Jet{Float64}(field, 20)
        flow(x) = vec(sum(expand!(jet, t, x, h).x; dims = 2))
        differences(f) = hcat([
            (f(x + 1.0e-6e) - f(x - 1.0e-6e)) / 2.0e-6
            for e in ([1, 0], [0, 1])
        ]...)
        @test field_jacobian(field, t, x) ≈
            differences(x -> field_value(field, t, x)) atol = 1.0e-8
        expected, finish = differences(flow), flow(x)
        @test jet.x * (0:20) / h ≈ field_value(field, t + h, finish) atol = 1.0e-13
        @test sum(expand_variational!(jet).V; dims = 3)[:, :, 1] ≈ expected atol = 1.0e-8
    end
end

@testset "constants are exact in the number type" begin
    field = equations(:(0.1 + 0 * t); period = :(2 * pi))
    @test field_value(field, 0, [big(0.0)]) == [big"0.1"]
    @test stated_period(BigFloat, field) == 2 * big(π)
end

@testset "outside its domain a field is NaN" begin
    for rate in (:(log(x)), :(sqrt(x)), :(x^0.5), :(sin(exp(-1000 * x))))
        @test isnan(field_value(equations(rate), 0.0, [-1.0])[1])
    end
end

@testset "a malformed field is refused" begin
    @test_throws ArgumentError TapeField(["neg"], [0], [-1], String[], [0], -1)
    @test_throws ArgumentError TapeField(["state"], [1], [-1], String[], [0], -1)
    @test_throws ArgumentError TapeField(["literal"], [0], [-1], ["exit()"], [0], -1)
    @test_throws ArgumentError TapeField(["time"], [-1], [-1], String[], [0], 0)
    @test_throws ArgumentError random_network(Draws(3), 2, "relu", "linear")
end

end
