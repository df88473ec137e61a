# Runge–Kutta methods, guided and checked by the Taylor integrator.
#
# Left to its own error estimate, such a method steps over a brief event, and loses a component that
# dips below its absolute tolerance. So it takes the Taylor integrator's steps, and its answer
# stands only where the two agree.

"""A method that has `solver_name` and [`solve_on_grid`](@ref)."""
abstract type GuidedSolver <: Solver end

"""
    solve_on_grid(solver, rate!, x0, grid, times)

The states at `times`, one a column, by a step to each time of `grid`, which holds them. It is
`nothing` if the method stops early. `rate!(dx, x, t)` writes the field into `dx`.
"""
solve_on_grid(::GuidedSolver, problem...) = error("its extension did not load")

"""A guided solver's answer, to the whole task or a part of it, is not the Taylor integrator's."""
struct Overruled <: Exception end

Base.showerror(io::IO, ::Overruled) = print(io, "it disagrees with the Taylor integrator")

# With this many steps for each of order 20, the error of a ninth-order method is mere rounding.
const GRID_STEPS = 8
const AGREEMENT = 1.0e-12
const ROUNDING_AGREEMENT = 100 * eps()

"""Notes the Taylor integrator's steps, and how far another answer may lie from its own."""
struct Guide
    times::Vector{Float64}
    grid::Vector{Float64}
    margins::Vector{Float64} # a state's worth for each of the times passed
    low::Vector{Float64}
    high::Vector{Float64}
end

Guide(x0, times) = Guide(times, Float64[], Float64[], copy(x0), copy(x0))

function (guide::Guide)(stepper::TaylorStepper)
    x, before, step = stepper.x, view(stepper.jet.x, :, 1), stepper.t - stepper.previous
    for k in 0:(GRID_STEPS - 1)
        push!(guide.grid, stepper.previous + step * k / GRID_STEPS)
    end
    guide.low .= min.(guide.low, x)
    guide.high .= max.(guide.high, x)
    while length(guide.margins) ÷ length(x) < searchsortedlast(guide.times, stepper.t)
        append!(guide.margins, margin(guide, x, before))
    end
    return guide
end

"""Relative to each component's range, or to its present size if that is less."""
function margin(guide::Guide, x, before)
    present = max.(abs.(x), abs.(before))
    return AGREEMENT * min.(present, guide.high - guide.low) + ROUNDING_AGREEMENT * present
end

function guided_states(solver::GuidedSolver, field::Field, x0, grid, times, clock)
    jet = Jet{Float64}(field, 0)
    rate!(dx, x, t) = (copyto!(dx, field_value(jet, clock + t, x)); nothing)
    # An interpolant is less accurate than a step.
    stops = unique!(sort!([grid; times]))
    # The method may have been loaded after its caller began.
    states = Base.invokelatest(solve_on_grid, solver, rate!, x0, stops, times)
    return states::Union{Nothing, Matrix{Float64}}
end

agrees(states, expected, margins) = states !== nothing &&
    all(abs.(vec(states - expected)) .<= margins)

"""`(states, expected, margins)`: the method's own trajectory, and what to judge it by."""
function guided_trajectory(solver, field, x0, times, clock = 0.0, max_step = Inf)
    guide = Guide(x0, times)
    expected = trajectory(TaylorSolver(), field, x0, times, clock, max_step, guide)
    return guided_states(solver, field, x0, guide.grid, times, clock),
        expected,
        guide.margins
end

function trajectory(solver::GuidedSolver, problem...)
    states, expected, margins = guided_trajectory(solver, problem...)
    return agrees(states, expected, margins) ? states : throw(Overruled())
end

"""The Taylor integrator finds the crossing, and the method's own lies a short slide from there."""
function section_return(
    solver::GuidedSolver,
    field::Field,
    x0::Vector{Float64},
    disc::SectionDisc,
    limits::ReturnLimits,
)
    guide = Guide(x0, Float64[])
    found = section_return(TaylorSolver(), field, x0, disc, limits, guide)
    found === nothing && throw(Overruled())
    time, expected = found
    grid = filter(t -> t < time, guide.grid)
    states = guided_states(solver, field, x0, grid, [0.0, time], 0.0)
    states === nothing && throw(Overruled())

    # Not the velocity at the method's own state: a wild answer would then widen its own margins.
    velocity = field_value(field, time, expected)
    delay = -signed_distance(disc, states[:, 2]) / dot(disc.normal, velocity)
    state = states[:, 2] + delay * velocity
    step = time - grid[max(end - GRID_STEPS, 1)]
    margins = margin(guide, expected, expected - step * velocity)
    abs(delay) <= AGREEMENT * time && agrees(state, expected, margins) || throw(Overruled())
    return time + delay, state
end

"""
    best_answer(compute, solver) -> (answer, solver, warning)

`compute(solver)`, or the Taylor integrator's answer if `solver` is overruled or breaks.
"""
function best_answer(compute, solver::Solver)
    try
        return compute(solver), solver, ""
    catch exception
        # These two come from the Taylor integrator, which runs first.
        is_final = exception isa Union{Divergence, NumericalFailure, InterruptException}
        (is_final || solver isa TaylorSolver) && rethrow()
        warning = exception isa Overruled ? "" : refusal(solver, exception)
        return compute(TaylorSolver()), TaylorSolver(), warning
    end
end

refusal(solver::Solver, exception) = "$(solver_name(solver)) is not used: " *
    Base.invokelatest(sprint, showerror, exception)
