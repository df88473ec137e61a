module ErrorTests

using Sanode.Proofs: Comparison, Integrator, Interval, Leg, ProofFailure, Terms, error_bound
using Sanode.Proofs: Tube, ball, expander_of, forcing_of, intervals, step_mismatches
using Test

isdefined(Main, :ProofFixtures) ||
    Base.include(Main, joinpath(@__DIR__, "proof_fixtures.jl"))
using Main.ProofFixtures

"""The bound for one-dimensional rates. Each leg is a rate, and the time at which it starts."""
function bound(target, legs, starts, duration; reset = false)
    terms, field = Terms(2, 6), equations(target)
    comparison = Comparison(
        Integrator(field, [1.0]; order = 8, tolerance = 1.0e-8),
        expander_of(field, terms),
        0.0,
    )
    ends = [map(last, legs); Inf]
    made = Leg[
        Leg(
            expander_of(equations(rate), terms),
            Interval(-from),
            Interval(from),
            Interval(ends[k + 1]),
        )
        for (k, (rate, from)) in enumerate(legs)
    ]
    return error_bound(
        comparison,
        reset ? [[leg] for leg in made] : [made],
        [starts],
        duration,
    )[1]
end

@testset "$model against $target" for (target, model, starts, duration, exact, factor) in (
        (:x, :(x + 1.0e-9), Interval(1.0, 2.0), 3.0, 1.0e-9 * expm1(3), 1.1),
        (:(-x), :(-1.001 * x), Interval(1.0, 2.0), 3.0, 2 * (exp(-1) - exp(-1.001)), 1.5),
        (:(x^2), :(1.01 * x^2), Interval(0.9, 1.0), 0.5, 1 / 0.495 - 2, 1.3),
        (:(x^2), :(x^2 + 0.25), Interval(0.0), 1.0, tan(0.5) / 2, 1.5),
        (0, :(1 - 20 * t), Interval(0.0), 0.09, 0.025, 1.1),
        (0, :(1.0e-3 * sin(100 * t)), Interval(0.0), 0.05, 2.0e-5, 1.2),
        # The target alone would take steps that resolve neither of these.
        (0, :(sin(256 * pi * t)^2), Interval(0.0), 1.0, 0.5, 1.25),
        (0, :(exp(-(1.0e4 * (t - 0.3))^2)), Interval(0.0), 1.0, 1.0e-4 * sqrt(π), 1.2),
        # The peak is between the ends, and an unsigned bound would be 20 times as large.
        (0, :(cos(10 * t)), Interval(0.0), Float64(π), 0.1, 6.0),
    )
    @test exact <= bound(target, [(model, 0.0)], starts, duration) <= factor * exact
end

@testset "the mean over a slice is enclosed, and more closely than the range" begin
    terms = Terms(2, 3)
    model(coefficients...) = [intervals([
        get(Dict(coefficients), α, 0.0)
        for α in terms.exponents
    ])]
    cubic = forcing_of(terms, model([0, 1] => 2.0, [0, 3] => 4.0), [ball(1.0)], -0.25, 0.75)
    @test holds(cubic.mean, [0.8125]) && cubic.mean[1].hi - cubic.mean[1].lo < 1.0e-14
    @test holds(cubic.range, [-0.5625]) && holds(cubic.range, [3.1875])
    # r may follow the sign of σ, so their product need not average to 0.
    @test holds(forcing_of(terms, model([1, 1] => 1.0), [ball(1.0)], -1.0, 1.0).mean, [0.5])
end

@testset "a switch within a step, with and without a reset" begin
    legs, rest = [(1, 0.0), (:(3 + t), 0.7)], Interval(0.0)
    second = 3 * 0.3 + 0.3^2 / 2
    @test 0.7 + second <= bound(0, legs, rest, 1.0) <= 1.01 * (0.7 + second)
    @test second <= bound(0, legs, rest, 1.0; reset = true) <= 1.02 * second
    # A leg that is briefer than a slice still counts.
    @test 1 <= bound(0, [(0, 0.0), (1024, 0.3), (0, 0.3 + 1 / 1024)], rest, 1.0)
end

@testset "a slice holds every leg that acts in it" begin
    terms, field = Terms(2, 6), equations(0)
    comparison = Comparison(Integrator(field, [1.0]), expander_of(field, terms), 0.0)
    leg(rate, from, to) = Leg(
        expander_of(equations(rate), terms),
        Interval(-from),
        Interval(from),
        Interval(to),
    )
    legs = [leg(0, 0.0, 0.3), leg(5, 0.3, 0.301), leg(-2, 0.301, 2.0)]
    at_rest = Tube(Interval(0.0), 1.0, zeros(1, 2))
    forcing = step_mismatches(comparison, legs, 0.0, at_rest, [0.1])
    shared = forcing[ceil(Int, 0.3 * length(forcing))]
    @test all(rate -> holds(shared.range, [rate]) && holds(shared.mean, [rate]), (5, -2))
    @test !holds(forcing[1].range, [5]) && !holds(forcing[end].range, [5])
end

@testset "no bound is given past a blow-up or a pole" begin
    @test_throws ProofFailure bound(:(-x), [(:(x^2), 0.0)], Interval(1.0), 1.01)
    @test_throws ProofFailure bound(:(x^2), [(:(-x), 0.0)], Interval(0.0, 1.0), 1.01)
    @test_throws ProofFailure bound(
        1,
        [(:(1 + 1.0e-30 / (x - 0.5)), 0.0)],
        Interval(0.0),
        1.0,
    )
end

end
