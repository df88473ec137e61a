using Sanode: ReturnLimits, SectionDisc, TaylorSolver, section_return, trajectory

"""x' = y, y' = (1 - x²)y - x."""
unit_van_der_pol() = Sanode.TapeField(
    ["state", "state", "literal", "square", "sub", "mul", "sub"],
    [0, 1, 0, 0, 2, 4, 5],
    [-1, -1, -1, -1, 3, 1, 0],
    ["1"],
    [1, 6],
    -1,
)

# From the test suite of cpmech/gosl. mpmath's own integrator finds that they close to 7e-22.
const GOSL_PERIOD = big"6.6632868593231301896996820305"
const GOSL_AMPLITUDE = big"2.00861986087484313650940188"

"""A solver that is the Taylor integrator but for an error in its trajectories."""
struct BiasedSolver <: Sanode.Solver
    bias::Float64
end

Sanode.solver_name(::BiasedSolver) = "biased"
Sanode.trajectory(solver::BiasedSolver, problem...) = trajectory(
    TaylorSolver(),
    problem...,
) .+
    solver.bias
Sanode.section_return(::BiasedSolver, problem...) = section_return(
    TaylorSolver(),
    problem...,
)

@testset "the integrator is as accurate as its number type" begin
    for (T, tolerance) in ((Float64, 1.0e-13), (BigFloat, 1.0e-21))
        setprecision(100) do
            turned = trajectory(TaylorSolver(), Sanode.rotation_field(), T[1, 0], T[0, 10])
            @test maximum(abs, turned[:, 2] - [cos(T(10)), sin(T(10))]) < 20 * eps(T)
            # Adding zero rounds a constant to the working precision.
            x0, times = T[GOSL_AMPLITUDE + 0, 0], T[0, GOSL_PERIOD + 0]
            states = trajectory(TaylorSolver(), unit_van_der_pol(), x0, times)
            @test maximum(abs, states[:, 2] - x0) < tolerance
        end
    end
end

@testset "the reference solver returns after the published period" begin
    solver, warning = Sanode.reference_solver()
    @test warning == ""
    x0 = [Float64(GOSL_AMPLITUDE), 0.0]
    problem = (unit_van_der_pol(), x0, SectionDisc(x0, [0.0, -1.0], Inf))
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

@testset "a solver that fails to load or disagrees gives way, with a warning" begin
    @test Sanode.vetted(() -> nothing, BiasedSolver(0)) == (BiasedSolver(0), "")
    solver, warning = Sanode.vetted(() -> nothing, BiasedSolver(1.0e-8))
    @test solver == TaylorSolver() && occursin("disagrees", warning)
    solver, warning = Sanode.vetted(() -> error("no such package"), BiasedSolver(0))
    @test solver == TaylorSolver() && occursin("no such package", warning)
end

@testset "Newton's method closes a rough loop" begin
    nodes = [2.0 0.3 -2.0 -0.3; 0.0 -1.8 0.0 1.8]
    pass = Sanode.periodic_orbit(unit_van_der_pol(), nodes, 6.5, [4.0, 5.0])
    @test pass.period ≈ GOSL_PERIOD atol = 1.0e-13
    multipliers, _ = Sanode.floquet_multipliers(pass, true)
    @test multipliers ≈ [8.596950636e-4] rtol = 1.0e-9
    @test det(Sanode.monodromy_matrix(pass)) ≈ 8.596950636e-4 rtol = 1.0e-9
end

@testset "a loop that collapses onto an equilibrium is no orbit" begin
    nodes = reshape([0.01, 0.0], 2, 1)
    @test Sanode.periodic_orbit(unit_van_der_pol(), nodes, 7.0, [1.0, 1.0]) === nothing
end
