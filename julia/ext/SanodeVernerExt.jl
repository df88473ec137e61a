"""DifferentialEquations.jl's Vern9, on the steps that `Sanode.GuidedSolver` chooses."""
module SanodeVernerExt

using OrdinaryDiffEqVerner: Vern9
using Sanode: Sanode, VernerSolver, Workload
using SciMLBase: ODEProblem, solve

include("keep_compiled.jl")

function Sanode.solve_on_grid(
    ::VernerSolver,
    rate!,
    x0::Vector{Float64},
    grid::Vector{Float64},
    times::Vector{Float64},
)
    # Without a step size, a method that does not adapt goes from each stop to the next.
    solution = solve(
        ODEProblem((dx, x, _, t) -> rate!(dx, x, t), copy(x0), (times[1], times[end])),
        Vern9();
        adaptive = false,
        tstops = grid,
        saveat = times,
        maxiters = typemax(Int),
    )
    return solution.t == times ? reduce(hcat, solution.u) : nothing
end

keep_compiled(Workload.rehearse_verner)

end
