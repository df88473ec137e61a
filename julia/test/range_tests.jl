# Proofs for a whole box of the parameter z must hold the closed form at each end of it.
module RangeTests

using Sanode.Proofs: Integrator, Interval, Member, PI, ProofFailure, ball, cycle_member
using Sanode.Proofs:
    eigenvalues,
    equilibrium_member,
    period_of,
    prove_cycles,
    prove_equilibria
using Sanode.Proofs: start_point
using Test

isdefined(Main, :ProofFixtures) ||
    Base.include(Main, joinpath(@__DIR__, "proof_fixtures.jl"))
using Main.ProofFixtures

integrator_of(field, d) = Integrator(field, ones(d); order = 8, tolerance = 1.0e-9)

"""r′ = r (z - r²) and θ′ = `turn`: a circle of radius √z with multiplier exp(-2 z T)."""
function circles(turn)
    growth = :(z - x^2 - y^2)
    return integrator_of(
        equations(:($growth * x - $turn * y), :($growth * y + $turn * x), 0),
        3,
    )
end

@testset "every circle's radius, period and multiplier are held" begin
    integrator, half = circles(:(1 + z)), 0.002
    member = cycle_member(integrator, [0.51, 0.0, 0.25], 5.0, 2)
    cycle, spectrum = prove_cycles(integrator, member, 5.0, [ball(half)])
    period, point = period_of(cycle), start_point(cycle)
    for z in 0.25 .+ big(half) * [-1, 1]
        T = 2 * big(π) / (1 + z)
        @test holds(period, T) && holds(spectrum.radius, exp(-2 * z * T))
        @test holds(point[1] * point[1] + point[2] * point[2], z) && holds(point[3], z)
    end
    @test period.hi - period.lo < 1.5 * 2 * half * 2π / 1.25^2
    @test spectrum.radius.hi < 1
end

@testset "a forced solution is held where it bends with the parameter" begin
    # The periodic solution is y² + (cos t + sin t)/2, whose slope in y is zero in the middle.
    integrator = integrator_of(equations(:(y^2 - x + cos(t)), 0), 2)
    member = cycle_member(integrator, [0.4, 0.0], 2 * PI, 1)
    cycle, spectrum = prove_cycles(integrator, member, 2 * PI, [ball(0.25)])
    @test all(x -> holds(start_point(cycle)[1], x), (0.5, 0.5625))
    @test holds(spectrum.radius, exp(-2 * big(π)))
    # A slope is a guess, and a wrong one only widens the enclosure.
    wrong = Member(member.point, member.duration, fill(0.1, 1, 1), member.influence)
    @test holds(
        start_point(prove_cycles(integrator, wrong, 2 * PI, [ball(0.25)])[1])[1],
        0.5625,
    )
    shifted = integrator_of(equations(:(y - x + cos(t)), 0), 2)
    @test holds(start_point(prove_cycles(shifted, wrong, 2 * PI, [ball(0.25)])[1])[1], 0.75)
end

@testset "no cycle is proved for a box that reaches past its end, or for two laps" begin
    integrator = circles(1)
    member = cycle_member(integrator, [0.1, 0.0, 0.01], 6.3, 2)
    @test_throws ProofFailure prove_cycles(integrator, member, 6.3, [ball(0.011)])
    @test_throws ProofFailure cycle_member(integrator, [0.1, 0.0, -0.01], 6.3, 2)
    twice = cycle_member(integrator, [0.5, 0.0, 0.25], 12.6, 2)
    @test_throws ProofFailure prove_cycles(integrator, twice, 12.6, [ball(1.0e-6)])
    # Below y = 0 every solution falls for ever.
    fold = integrator_of(equations(:(y - x^2), 0), 2)
    member = cycle_member(fold, [0.1, 0.01], Interval(1.0), 1)
    @test_throws ProofFailure prove_cycles(fold, member, Interval(1.0), [ball(0.011)])
end

@testset "every equilibrium and its eigenvalue are held, up to a fold" begin
    integrator = integrator_of(equations(:(y - x^2), 0), 2)
    member = equilibrium_member(integrator, [0.9, 1.0], 1)
    rest = prove_equilibria(integrator, member, [ball(0.25)])
    for y in big.([0.75, 1.25])
        @test holds(rest.point, [sqrt(y)])
        @test holds(eigenvalues(rest, ones(1)), [Complex(-2 * sqrt(y))])
    end
    @test_throws ProofFailure prove_equilibria(integrator, member, [ball(1.01)])
    @test_throws ProofFailure equilibrium_member(integrator, [0.9, -1.0], 1)
    # Here only the Jacobian moves, and it changes sign.
    turning = integrator_of(equations(:(y * x), 0), 2)
    member = equilibrium_member(turning, [0.1, -1.0], 1)
    @test_throws ProofFailure prove_equilibria(turning, member, [ball(1.5)])
end

end
