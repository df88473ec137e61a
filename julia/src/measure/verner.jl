# Choosing the solver for reference trajectories: Vern9 where it is installed and sound.

"""DifferentialEquations.jl's Vern9. Its methods come with the extension in `ext/`."""
struct VernerSolver <: Solver end

solver_name(::VernerSolver) = "Julia $VERSION (Vern9)"

const VERNER_PACKAGE = Base.PkgId(
    Base.UUID("79d7bb75-1356-48c1-b8c0-6832512096c2"),
    "OrdinaryDiffEqVerner",
)
const REFERENCE_SOLVER = Ref{Union{Nothing, Solver}}(nothing)

"""
    reference_solver() -> (solver, warning)

The first call loads and checks Vern9, if it is installed; only that call can give a warning. The
solver's methods may be newer than the caller, so call them through `Base.invokelatest`.
"""
function reference_solver()
    REFERENCE_SOLVER[] === nothing || return REFERENCE_SOLVER[], ""
    is_installed = VERSION >= v"1.10" && Base.locate_package(VERNER_PACKAGE) !== nothing
    solver, warning = is_installed ?
        vetted(() -> Base.require(VERNER_PACKAGE), VernerSolver()) :
        (TaylorSolver(), "")
    REFERENCE_SOLVER[] = solver
    return solver, warning
end

"""`(solver, "")` if `load()` succeeds and `solver` then passes its check, else the fallback."""
function vetted(load, solver::Solver)
    fault = try
        load()
        Base.invokelatest(agrees_with_taylor, solver) && return solver, ""
        "it disagrees with the Taylor integrator on a known answer"
    catch exception
        "it failed with: " * sprint(showerror, exception)
    end
    return TaylorSolver(), "$(solver_name(solver)) is not used, because $fault"
end

"""The rotation x' = -y, y' = x, which returns after 2π."""
rotation_field() = TapeField(
    ["state", "state", "neg"],
    [0, 1, 1],
    [-1, -1, -1],
    String[],
    [2, 0],
    -1,
)

function agrees_with_taylor(solver::Solver)
    field, x0, times = rotation_field(), [1.0, 0.0], [0.0, 1.0, 2.5, 7.0]
    difference = trajectory(solver, field, x0, times) -
        trajectory(TaylorSolver(), field, x0, times)
    disc = SectionDisc(x0, [0.0, 1.0], Inf)
    time, state = section_return(
        solver,
        field,
        x0,
        disc,
        ReturnLimits(1.0e-9, 10.0, 10_000),
    )
    return norm(difference) < 1.0e-10 &&
        abs(time - 2π) < 1.0e-10 &&
        norm(state - x0) < 1.0e-10
end
