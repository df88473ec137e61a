module EquilibriumTests

using Sanode.Proofs:
    Catchment,
    Integrator,
    ProofFailure,
    SublevelSet,
    check_basin,
    contracting_ellipsoid
using Sanode.Proofs: eigenvalues, inner_radius, prove_equilibrium, verdict_of
using Test

isdefined(Main, :ProofFixtures) ||
    Base.include(Main, joinpath(@__DIR__, "proof_fixtures.jl"))
using Main.ProofFixtures

function proved(field, x)
    integrator = Integrator(field, ones(length(x)); order = 1)
    return integrator, prove_equilibrium(integrator, x)
end

@testset "a rough guess still encloses the zero and its eigenvalues" begin
    rest = proved(equations(:(2 - x^2), :(x - y)), [1.42, 1.4])[2]
    root = sqrt(big(2))
    @test holds(rest.point, [root, root])
    @test holds(eigenvalues(rest, ones(2)), Complex.([-1, -2 * root]))
end

@testset "what is no isolated zero is refused" begin
    for rate in (:(x^2 + 1.0e-12), :(x^2), :(0 * x), :(sqrt(x^2) + 1)), x in (0.0, 1.0e-3)
        @test_throws ProofFailure proved(equations(rate), [x])
    end
end

@testset "a second zero cannot hide in the rounding of the point" begin
    # The floats next to 1e16 are 2 away, and the other zero is 1 away.
    @test_throws ProofFailure proved(
        equations(:((x - 1.0e16) * (x - 1.0e16 - 1))),
        [1.0e16],
    )
    @test holds(proved(equations(:(1.0e16 - x)), [1.0e16])[2].point, [1.0e16])
end

@testset "damping of $damping is $verdict" for (damping, verdict) in (
        (1.0e-9, "stable"),
        (0, "undecided"),
        (-1.0e-9, "unstable"),
    )
    rest = proved(equations(:y, :(-x - $damping * y)), [0.0, 0.0])[2]
    @test verdict_of(eigenvalues(rest, ones(2))) == verdict
end

"""Whether a ball is proved by the set x² + y² ≤ `size`² in a square of this half-side and tilt."""
function is_trapped(field, half_side, size, radius, tilt = 0.0)
    integrator, rest = proved(field, [0.0, 0.0])
    known = Catchment(rest, contracting_ellipsoid(integrator, rest, 1.0), SublevelSet[])
    axes = half_side * [cos(tilt) -sin(tilt); sin(tilt) cos(tilt)]
    set = SublevelSet(zeros(2), axes, [2 0; 0 2], fill((half_side / size)^2, 2))
    return check_basin(integrator, known, set, radius) === nothing
end

@testset "a basin stops short of what does not converge" begin
    # r′ = r (r² - 1) and θ′ = 3, so the basin is the open unit disc.
    ring = equations(:((x^2 + y^2 - 1) * x - 3 * y), :((x^2 + y^2 - 1) * y + 3 * x))
    integrator, rest = proved(ring, [0.0, 0.0])
    @test 0.1 < inner_radius(contracting_ellipsoid(integrator, rest, 1.0)) < 1
    @test is_trapped(ring, 1.25, 0.97, 0.95)
    @test !is_trapped(ring, 1.25, 1.001, 0.95) # V rises at the rim
    @test !is_trapped(ring, 1.25, 0.9, 0.95)   # the ball sticks out of the level set
    @test !is_trapped(ring, 0.69, 0.99, 0.6)   # V falls, but solutions leave the square

    nodes = equations(:(x * x^2 - x), :(y * y^2 - y))
    @test is_trapped(nodes, 0.9, 5.0, 0.85)       # the flow enters through every face
    @test !is_trapped(nodes, 0.9, 5.0, 1.1)       # the ball sticks out of the square
    @test !is_trapped(nodes, 0.9, 5.0, 0.85, 0.8) # its corners are now beyond the saddles
    @test is_trapped(nodes, 1.25, 0.9, 0.85, 0.8)
end

@testset "an ellipsoid grows in its own coordinates, and stops short of what does not converge" begin
    # u = x - 100 y obeys u′ = u (u² - 1), so the basin is the thin strip |u| < 1.
    u = :(x - 100 * y)
    integrator, rest = proved(
        equations(:($u * ($u^2 - 1) - 200 * y), :(-2 * y)),
        [0.0, 0.0],
    )
    plain, wide = (
        inner_radius(contracting_ellipsoid(integrator, rest, 1.0, w))
        for w in (false, true)
    )
    @test plain < wide < 1 / hypot(1, 100)
    # Only the remainder of the Taylor models knows of the zero at 1.
    integrator, rest = proved(equations(:((x^2)^2 * x^2 - x)), [0.0])
    @test 0.5 < inner_radius(contracting_ellipsoid(integrator, rest, 1.0, true)) < 1
end

end
