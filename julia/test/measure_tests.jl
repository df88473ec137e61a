using Sanode: ReturnLimits, SectionDisc, TaylorSolver, section_return, trajectory

isdefined(Main, :ProofFixtures) ||
    Base.include(Main, joinpath(@__DIR__, "proof_fixtures.jl"))
using Main.ProofFixtures

@testset "the integrator is as accurate as its number type" begin
    for (T, tolerance) in ((Float64, 1.0e-13), (BigFloat, 1.0e-21))
        setprecision(100) do
            turned = trajectory(TaylorSolver(), Sanode.rotation_field(), T[1, 0], T[0, 10])
            @test maximum(abs, turned[:, 2] - [cos(T(10)), sin(T(10))]) < 20 * eps(T)
            # Adding zero rounds a constant to the working precision.
            x0, times = T[GOSL_AMPLITUDE + 0, 0], T[0, GOSL_PERIOD + 0]
            states = trajectory(TaylorSolver(), van_der_pol(1), x0, times)
            @test maximum(abs, states[:, 2] - x0) < tolerance
        end
    end
end

@testset "the reference solver returns after the published period" begin
    solver, warning = Sanode.reference_solver()
    @test warning == ""
    x0 = [Float64(GOSL_AMPLITUDE), 0.0]
    problem = (van_der_pol(1), x0, SectionDisc(x0, [0.0, -1.0], Inf))
    time, state = Base.invokelatest(
        section_return,
        solver,
        problem...,
        ReturnLimits(0, 20, 10^4),
    )
    @test time ≈ GOSL_PERIOD atol = 1.0e-11
    @test state ≈ x0 atol = 1.0e-11
    @test section_return(TaylorSolver(), problem..., ReturnLimits(0, 6, 10^4)) === nothing
end

@testset "Newton's method closes a rough loop" begin
    nodes = [2.0 0.3 -2.0 -0.3; 0.0 -1.8 0.0 1.8]
    pass = Sanode.periodic_orbit(van_der_pol(1), nodes, 6.5, [4.0, 5.0])
    @test pass.period ≈ GOSL_PERIOD atol = 1.0e-13
    multipliers, _ = Sanode.floquet_multipliers(pass, true)
    @test multipliers ≈ [8.596950636e-4] rtol = 1.0e-9
    @test det(Sanode.monodromy_matrix(pass)) ≈ 8.596950636e-4 rtol = 1.0e-9
end

@testset "a loop that collapses onto an equilibrium is no orbit" begin
    nodes = reshape([0.01, 0.0], 2, 1)
    @test Sanode.periodic_orbit(van_der_pol(1), nodes, 7.0, [1.0, 1.0]) === nothing
end
