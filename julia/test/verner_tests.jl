# The extension's own code, on the real Vern9 where it is installed, and else on a stand-in.
module VernerTests

using Sanode
using Sanode: ReturnLimits, SectionDisc, TaylorSolver, VernerSolver, Workload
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

# As the juliacall host makes it, before Vern9 is loaded.
const EARLY_HANDLE = VERSION >= v"1.6" ?
    Sanode.in_present_world(Sanode.handle) :
    Sanode.handle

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
const STRIDES = Faulty(empty)

reply_to(request, handle = Sanode.handle) = Sanode.decode_message(handle(
    Sanode.encode_message(request),
))

"""A request of each kind that uses Vern9. The driven run's second piece is the hard one."""
function guided_requests()
    request, field = Workload.request, Workload.circle("field")
    run = ("times" => [0.0, 1.0e-3, 4.0, 4.001], "clock" => 0.0, "max_step" => Inf)
    pieces = ("bounds" => [0, 1, 2, 3], "lines" => [0.0 0.5 0.2])
    disc = ("point" => [1.0, 0.0], "normal" => [0.0, 1.0], "radius" => 1)
    limits = ("not_before" => 0.1, "max_time" => 7.0, "max_steps" => 1000)
    return [
        request("trajectory", field, "x0" => [1.0, 0.0], run...),
        request("trajectory", field, "x0" => [1.0], run..., pieces...),
        request("section_return", field, "x0" => [1.0, 0.0], disc..., limits...),
    ]
end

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
        reply_to(Sanode.Message("operation" => "warm_up"))
        @test Sanode.REFERENCE_SOLVER[] === nothing # a proof does not wait for Vern9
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

@testset "every operation gives the core's whole answer when Vern9 is overruled" begin
    core = Workload.answer(guided_requests())
    @test !any(reply -> haskey(reply, "error"), core)
    @test Workload.answer(guided_requests(), STRIDES) == core
    for (reply, expected) in zip(Workload.answer(guided_requests(), BREAKS), core)
        @test occursin("no such option", reply["warning"])
        @test merge(reply, Dict("warning" => "")) == expected
    end
end

@testset "a host that began before Vern9 was loaded reaches it, and nothing else new" begin
    chosen, Sanode.REFERENCE_SOLVER[] = Sanode.REFERENCE_SOLVER[], VernerSolver()
    for request in guided_requests()
        @test occursin("Vern9", reply_to(request, EARLY_HANDLE)["solver"])
    end
    Sanode.REFERENCE_SOLVER[] = chosen
    @eval Sanode.operate(::Val{:test_late}, request::Sanode.Message, progress) = request
    late = Sanode.Message("operation" => "test_late")
    VERSION >= v"1.6" && @test haskey(reply_to(late, EARLY_HANDLE), "error")
end

end
