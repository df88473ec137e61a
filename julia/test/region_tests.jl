module RegionTests

using LinearAlgebra
using Sanode: Message
using Sanode.Proofs: Integrator, SublevelSet, bounding_box, check_invariance
using Sanode.Workload: answer, request, sink
using Test

isdefined(Main, :ProofFixtures) ||
    Base.include(Main, joinpath(@__DIR__, "proof_fixtures.jl"))
using Main.ProofFixtures

"""|x| ≤ `size` within |x| ≤ `side`, for an input y from -1 to 1."""
segment(size, side) = SublevelSet(zeros(2), [side 0; 0 1.0], [2 0], [(side / size)^2])

function is_invariant(rates, set)
    integrator = Integrator(equations(rates..., 0), ones(length(rates) + 1); order = 1)
    return check_invariance(integrator, set, length(rates)) === nothing
end

@testset "x′ = $rate keeps |x| ≤ $least and no less" for (rate, least) in (
        (:(y - x), 1.0),
        (:(1 - y^2 - x), 1.0), # the worst input is not an extreme one
        (:(sin(3 * y) - x), 1.0),
        (:(4 * y - x * abs(x)), 2.0),
        (:(sign(y) - x), 1.0),
    )
    # By the level of V, and then by the faces of the box.
    @test is_invariant([rate], segment(1.02 * least, 3.0))
    @test !is_invariant([rate], segment(0.98 * least, 3.0))
    @test is_invariant([rate], segment(9.0, 1.02 * least))
    @test !is_invariant([rate], segment(9.0, 0.98 * least))
end

@testset "the field must be defined inside the set too" begin
    @test !is_invariant([:(1.0e-9 / (x - 0.3) - x)], segment(2.0, 3.0))
    # From its jump the solution may move at any speed up to 1.
    @test !is_invariant([:(1.5 * (1 - sign(x - 1)^2) - x)], segment(1.0, 2.0))
end

@testset "a disc is invariant only if the damping outweighs the input" begin
    disc(size) = SublevelSet(
        zeros(3),
        Matrix(Diagonal([3.0, 3, 1])),
        [2 0 0; 0 2 0],
        fill(9 / size^2, 2),
    )
    spiral = [:(z - x / 2 - 5 * y), :(5 * x - y / 2)]
    @test is_invariant(spiral, disc(2.1)) && !is_invariant(spiral, disc(1.99))
    box = bounding_box(disc(2.1), 2)
    @test all(side -> -2.13 < side.lo <= -2.1 && 2.1 <= side.hi < 2.13, box)
end

@testset "the set must hold the start" begin
    set = Message(
        "set.centre" => zeros(2),
        "set.axes" => [2 0; 0 2],
        "set.exponents" => [2 0; 0 2],
        "set.coefficients" => [4, 4],
        "states" => 2,
    )
    asked(x) = request(
        "invariant_set",
        merge(sink("field"), set),
        "lower" => x,
        "upper" => x,
    )
    replies = answer([asked([0.7, 0.7]), asked([0.8, 0.7])])
    @test [reply["verdict"] for reply in replies] == ["bounded", "undecided"]
end

end
