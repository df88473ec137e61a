"""Reference trajectories and returns by DifferentialEquations.jl's Vern9."""
module SanodeVernerExt

using OrdinaryDiffEqVerner: ContinuousCallback, ODEProblem, Vern9, solve, terminate!
using Sanode: Sanode, Field, Jet, NumericalFailure, ReturnLimits, SectionDisc, VernerSolver

const TOLERANCE = 1.0e-14
const MAX_STEPS = 2_000_000
const PILOT_STEPS = 40

"""Each component's range over a short pilot run, so that the tolerance suits any units."""
function component_sizes(field::Field, x0::Vector{Float64}, span, clock, max_step)
    stepper = Sanode.TaylorStepper(field, x0, span...; clock = clock, max_step = max_step)
    sizes = zero(x0)
    while !Sanode.is_finished(stepper) && stepper.steps < PILOT_STEPS
        Sanode.take_step!(stepper)
        sizes .= max.(sizes, abs.(stepper.x .- x0))
    end
    least = any(sizes .> 0) ? minimum(sizes[sizes .> 0]) : 1.0
    return map(size -> size > 0 ? size : least, sizes)
end

function solve_field(field::Field, x0::Vector{Float64}, span, clock, max_step; options...)
    jet = Jet{Float64}(field, 0)
    rate!(dx, x, _, t) = (copyto!(dx, Sanode.field_value(jet, clock + t, x)); nothing)
    return solve(
        ODEProblem(rate!, copy(x0), span),
        Vern9();
        reltol = TOLERANCE,
        abstol = TOLERANCE .* component_sizes(field, x0, span, clock, max_step),
        dtmax = min(max_step, span[2] - span[1]),
        options...,
    )
end

# On this failure the caller turns to the Taylor integrator, which finds out why.
give_up() = throw(NumericalFailure("Vern9 stopped early."))

function Sanode.trajectory(
    ::VernerSolver,
    field::Field,
    x0::Vector{Float64},
    times::AbstractVector,
    clock = 0.0,
    max_step = Inf,
)
    span = (times[1], times[end])
    solution = solve_field(
        field,
        x0,
        span,
        clock,
        max_step;
        saveat = times,
        maxiters = MAX_STEPS,
    )
    solution.t == times && all(x -> all(isfinite, x), solution.u) || give_up()
    return reduce(hcat, solution.u)
end

function Sanode.section_return(
    ::VernerSolver,
    field::Field,
    x0::Vector{Float64},
    disc::SectionDisc,
    limits::ReturnLimits,
)
    found = Tuple{Float64, Vector{Float64}}[]
    function on_rise!(integrator)
        integrator.t > limits.not_before && Sanode.is_within(disc, integrator.u) ||
            return nothing
        push!(found, (integrator.t, copy(integrator.u)))
        return terminate!(integrator)
    end
    # The third argument would act on crossings against the normal.
    crossing = ContinuousCallback(
        (x, _, _) -> Sanode.signed_distance(disc, x),
        on_rise!,
        nothing,
    )
    solve_field(
        field,
        x0,
        (0.0, limits.max_time),
        0.0,
        Inf;
        callback = crossing,
        save_everystep = false,
        maxiters = limits.max_steps,
    )
    return isempty(found) ? give_up() : first(found)
end

end
