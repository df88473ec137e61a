module TaylorModelTests

using Sanode: Jet, compose!, exprel, field_value, is_autonomous
using Sanode.Proofs: Interval, Terms, expander_of, field_models, intervals, mag, multiply
using Sanode.Proofs: partial_derivative, range_of, restricted, tanh_term_bounds, truncated
using Test

isdefined(Main, :ProofFixtures) ||
    Base.include(Main, joinpath(@__DIR__, "proof_fixtures.jl"))
using Main.ProofFixtures

"""The model's endpoints at r, in 256 bits."""
function bounds_at(terms, model, r)
    ends = [
        minmax((prod(big.(r).^α) .* (c.lo, c.hi))...)
        for (α, c) in zip(terms.exponents, model)
    ]
    return sum(first, ends), sum(last, ends)
end

is_held(terms, model, r, value) = issorted((
    bounds_at(terms, model, r)[1],
    value,
    bounds_at(terms, model, r)[2],
))
corners_and_more(rng, v) = [
    [sign.(normal(rng, v)) for _ in 1:8]
    [2 * uniform(rng, v) .- 1 for _ in 1:4]
]

@testset "models of degree $degree hold the field" for (degree, size) in (
        (1, 0.02),
        (2, 0.2),
        (6, 0.1),
    )
    rng = Draws(1)
    for field in sample_fields(rng)
        v = is_autonomous(field) ? 2 : 3
        terms, centre, radius = Terms(v, degree),
            [0.7, 0.9, 0.4][1:v],
            size * [1, 0.5, 0.8][1:v]
        models = field_models(expander_of(field, terms), intervals(centre), radius)
        @test all(model -> mag(model[1] - model[1]) < (degree == 6 ? 1.0e-2 : 20), models)
        @test all(corners_and_more(rng, v)) do r
            x = centre + big.(radius) .* r
            f = field_value(field, x[end], x[1:2])
            all(
                j -> is_held(terms, models[j], r, f[j]) &&
                    holds(range_of(terms, models[j]), f[j]),
                1:2,
            )
        end
    end
end

@testset "a model is lost where the field is not smooth" begin
    terms = Terms(1, 3)
    for rate in (:(1 / x), :(sqrt(x^2)), :(0 * log(x)), :(abs(x)), :(min(x, 1)))
        model = field_models(expander_of(equations(rate), terms), [Interval(0.5)], [0.6])[1]
        @test !isfinite(range_of(terms, model))
    end
end

@testset "a network cancels against the field that it was fitted to" begin
    truth, terms = van_der_pol(1), Terms(2, 8)
    network = fitted_network(Draws(2), truth)
    model(field) = field_models(
        expander_of(field, terms),
        intervals([1.0, -1.0]),
        [0.2, 0.2],
    )[2]
    grid = [[1 + a, -1 + b] for a in -0.2:0.1:0.2 for b in -0.2:0.1:0.2]
    sampled = maximum(
        x -> abs(field_value(network, 0.0, x)[2] - field_value(truth, 0.0, x)[2]),
        grid,
    )
    @test sampled <= mag(range_of(terms, model(network) - model(truth))) < 2 * sampled
end

@testset "polynomials are moved, cut, multiplied and differentiated" begin
    rng, long, short = Draws(3), Terms(2, 5), Terms(2, 2)
    c = normal(rng, length(long))
    p(w) = sum(c[i] * prod(w.^α) for (i, α) in enumerate(long.exponents))
    moved = restricted(long, intervals(c), [0.5, -0.25], [0.5, 0.125])
    at(r) = p([0.5, -0.25] + [0.5, 0.125] .* big.(r))
    cut = truncated(short, long, moved)
    for r in corners_and_more(rng, 2)
        slope = (at(r + [big(1.0e-35), 0]) - at(r)) / 1.0e-35
        @test is_held(long, moved, r, at(r)) && is_held(short, cut, r, at(r))
        @test is_held(short, multiply(short, cut, cut), r, at(r)^2)
        @test is_held(long, partial_derivative(long, moved, 1), r, slope)
    end
end

@testset "exprel and its derivatives are enclosed closely" begin
    # The plain series, which 2000 bits make exact enough at any of these points.
    exact(m, x) = setprecision(BigFloat, 2000) do
        sum(big(x)^j / factorial(big(j)) / (m + j + 1) for j in 0:500)
    end
    for m in (0, 1, 7, 43), x in (0.0, 1.0e-9, -0.999, 1.001, -7.9, -8.1, 43.0, -44.5, 90.0)
        value, truth = exprel(m, Interval(x)), exact(m, x)
        @test holds(value, truth) && value.hi - value.lo < 1.0e-12 * truth
        @test exprel(m, x) ≈ truth rtol = 1.0e-13
    end
    # The series of exprel(x) in x about -0.1 has the terms Eₖ(-0.1)/k!.
    jet = Jet{Interval}(equations(:(exprel(x))), 40)
    jet.x[1:2] = intervals([-0.1, 1.0])
    compose!(jet, 0.0, 1.0)
    @test all(k -> holds(jet.f[k + 1], exact(k, -0.1) / factorial(big(k))), (0, 1, 5, 40))
    @test all(
        k -> holds(jet.J[k + 1], exact(k + 1, -0.1) / factorial(big(k))),
        (0, 1, 5, 40),
    )
end

@testset "the terms of tanh are bounded closely" begin
    tanh_term_bound(u, m) = tanh_term_bounds(u)[1] * tanh_term_bounds(u)[2]^(m - 1)
    # The terms at 0 are those of tan, and the third is (1 - T²)(3T² - 1)/3 everywhere.
    for (m, term) in ((1, 1), (3, 1 / 3), (7, 17 / 315), (11, 1382 / 155925))
        @test term <= tanh_term_bound(0.0, m) < 1.3 * term
    end
    @test all(
        u -> abs((1 - tanh(u)^2) * (3 * tanh(u)^2 - 1) / 3) <= tanh_term_bound(u, 3),
        0:0.1:6,
    )
end

end
