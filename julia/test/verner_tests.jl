# The extension's own code, on the real Vern9 where it is installed, and else on a stand-in.
module VernerTests

using Sanode
using Sanode: ReturnLimits, SectionDisc, TaylorSolver, VernerSolver
using Sanode: best_answer, dip_field, dose_field, section_return, trajectory, vetted
using Test

isdefined(Main, :ProofFixtures) ||
    Base.include(Main, joinpath(@__DIR__, "proof_fixtures.jl"))
using Main.ProofFixtures

function load_extension()
    Sanode.is_verner_installed() && return Base.require(Sanode.VERNER_PACKAGE)
    push!(LOAD_PATH, joinpath(@__DIR__, "stand_ins"))
    try
        Base.include(Main, joinpath(@__DIR__, "..", "ext", "SanodeVernerExt.jl"))
    finally
        pop!(LOAD_PATH)
    end
end

load_extension()

"""Vern9, but with `fault` applied to the grid that it is given."""
struct Faulty <: Sanode.GuidedSolver
    fault::Function
end

Sanode.solver_name(::Faulty) = "faulty"

function Sanode.solve_on_grid(solver::Faulty, rate!, x0, grid, times)
    return Sanode.solve_on_grid(
        VernerSolver(),
        rate!,
        x0,
        [solver.fault(grid); times],
        times,
    )
end

const LEAPS_OVER_DOSES = Faulty(grid -> filter(t -> !(400 < t < 600), grid))
const LOSES_DIPS = Faulty(grid -> grid[end] == 20 ? filter(t -> !(1 < t < 19), grid) : grid)
const BREAKS = Faulty(grid -> error("no such option"))

@testset "the extension passes its self-check, and faults of either kind do not" begin
    @test vetted(() -> nothing, VernerSolver()) == (VernerSolver(), "")
    for (load, solver, cause) in (
            (() -> nothing, LEAPS_OVER_DOSES, "disagrees"),
            (() -> nothing, LOSES_DIPS, "disagrees"),
            (() -> nothing, BREAKS, "no such option"),
            (() -> error("no such package"), VernerSolver(), "no such package"),
        )
        chosen, warning = vetted(load, solver)
        @test chosen == TaylorSolver() && occursin(cause, warning)
    end
end

@testset "a failed installation is reported once" begin
    Sanode.REFERENCE_SOLVER[] = nothing
    withenv(Sanode.VERNER_FAULT => "no luck") do
        expected = Sanode.is_verner_installed() ?
            (VernerSolver(), "") :
            (TaylorSolver(), "no luck")
        Sanode.choose_solver() # as a start in the background does, which shows no warning
        @test Sanode.reference_solver() == expected
        @test Sanode.reference_solver() == (expected[1], "")
    end
end

@testset "Vern9 itself follows doses anywhere, and dips" begin
    for c in 5 .+ 985 * uniform(Draws(1), 40)
        @test trajectory(VernerSolver(), dose_field(c), [0.0], [0.0, 1000.0])[2] ≈
            1 atol = 1.0e-12
    end
    times = collect(0.0:20.0)
    dip = Sanode.guided_trajectory(
        VernerSolver(),
        dip_field(),
        [1.0, -10.0],
        times,
    )[1][1, :]
    @test all(isapprox.(dip, exp.(times .* (times / 2 .- 10)); rtol = 2.0e-12))
end

@testset "Vern9 sees the clock, and returns after the published period" begin
    shifted = trajectory(VernerSolver(), equations(:(cos(t))), [0.0], [0.0, 3.0], 10.0)
    @test shifted[2] ≈ sin(13) - sin(10) atol = 1.0e-13
    x0 = [Float64(GOSL_AMPLITUDE), 0.0]
    problem = (van_der_pol(1), x0, SectionDisc(x0, [0.0, -1.0], Inf))
    time, state = section_return(VernerSolver(), problem..., ReturnLimits(0, 20, 10^4))
    @test time ≈ GOSL_PERIOD atol = 1.0e-12
    @test state ≈ x0 atol = 1.0e-12
    too_soon(solver) = section_return(solver, problem..., ReturnLimits(0, 6, 10^4))
    @test best_answer(too_soon, VernerSolver()) == (nothing, TaylorSolver(), "")
end

@testset "the core takes over from a solver that errs or breaks, and is named" begin
    dosed(solver) = trajectory(solver, dose_field(503), [0.0], [0.0, 1000.0])
    @test best_answer(dosed, VernerSolver())[2:3] == (VernerSolver(), "")
    @test best_answer(dosed, LEAPS_OVER_DOSES) ==
        (dosed(TaylorSolver()), TaylorSolver(), "")
    answer, solver, warning = best_answer(dosed, BREAKS)
    @test (answer, solver) == (dosed(TaylorSolver()), TaylorSolver())
    @test occursin("no such option", warning)
    blown_up(solver) = trajectory(solver, equations(:(x^2)), [1.0], [0.0, 2.0])
    @test_throws Sanode.Divergence best_answer(blown_up, VernerSolver())
end

end
