# Choosing the solver for reference trajectories: Vern9 where it is installed and sound.

"""DifferentialEquations.jl's Vern9. Its `solve_on_grid` comes with the extension in `ext/`."""
struct VernerSolver <: GuidedSolver end

solver_name(::VernerSolver) = "Julia $VERSION (Vern9)"

const VERNER_PACKAGE = Base.PkgId(
    Base.UUID("79d7bb75-1356-48c1-b8c0-6832512096c2"),
    "OrdinaryDiffEqVerner",
)
# Where the juliacall host leaves word that it could not install the package.
const VERNER_FAULT = "SANODE_VERNER_FAULT"
const REFERENCE_SOLVER = Ref{Union{Nothing, Solver}}(nothing)

is_verner_installed() = VERSION >= v"1.10" &&
    Base.locate_package(VERNER_PACKAGE) !== nothing

"""
    reference_solver() -> (solver, warning)

The first call loads and checks Vern9, if it is installed. Only that call can give a warning.
"""
function reference_solver()
    REFERENCE_SOLVER[] === nothing || return REFERENCE_SOLVER[], ""
    REFERENCE_SOLVER[], warning = is_verner_installed() ?
        vetted(() -> Base.require(VERNER_PACKAGE), VernerSolver()) :
        (TaylorSolver(), get(ENV, VERNER_FAULT, ""))
    return REFERENCE_SOLVER[], warning
end

"""
`f`, blind to all methods that are defined later.

Vern9's packages add methods to Base, which makes Julia discard much of Sanode's compiled code. In
the present world age that code stays valid. It needs Julia 1.6.
"""
function in_present_world(f)
    world = Base.get_world_counter()
    return (arguments...) -> Base.invoke_in_world(world, f, arguments...)
end

"""`(solver, "")` if `load()` succeeds and `solver` then passes its check, else the fallback."""
function vetted(load, solver::GuidedSolver)
    try
        load()
        check_known_answers(solver)
        return solver, ""
    catch exception
        return TaylorSolver(), refusal(solver, exception)
    end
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

"""x' = (tanh 100(t - c) - tanh 100(t - c - 1))/2, a dose that raises x by 1 at the time c."""
dose_field(c::Real) = TapeField(
    split("time literal literal literal sub mul tanh sub mul tanh sub literal div"),
    [-1, 0, 1, 2, 0, 2, 5, 4, 2, 8, 6, 3, 10],
    [-1, -1, -1, -1, 1, 4, -1, 3, 7, -1, 9, -1, 11],
    [string(c), "100", "1", "2"],
    [12],
    -1,
)

"""x' = yx, y' = 1. From (1, -10), x dips to 2e-22 and is 1 again at the time 20."""
dip_field() = TapeField(
    ["state", "state", "mul", "literal"],
    [0, 1, 1, 0],
    [-1, -1, 0, -1],
    ["1"],
    [2, 3],
    -1,
)

"""Throws unless `solver` follows a rotation, a brief dose and a deep dip, and finds a return."""
function check_known_answers(solver::GuidedSolver)
    start, limits = [1.0, 0.0], ReturnLimits(1.0e-9, 10.0, 10_000)
    disc = SectionDisc(start, [0.0, 1.0], Inf)
    time, state = section_return(solver, rotation_field(), start, disc, limits)
    finish(field, x0, stop) = guided_trajectory(solver, field, x0, [0.0, stop])[1][1, 2]
    errors = [
        finish(rotation_field(), start, 7.0) - cos(7),
        finish(dose_field(503), [0.0], 1000.0) - 1,
        finish(dip_field(), [1.0, -10.0], 20.0) - 1,
        time - 2π,
        norm(state - start),
    ]
    norm(errors) < 1.0e-10 || error("it disagrees with a known answer")
    return nothing
end
