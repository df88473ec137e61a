# Reference trajectories and first returns to a section.

"""A method of integration. Each has `solver_name`, `trajectory` and `section_return`."""
abstract type Solver end

"""The package's own integrator, [`TaylorStepper`](@ref)."""
struct TaylorSolver <: Solver end

solver_name(::TaylorSolver) = "Julia $VERSION (Taylor series)"

"""
    trajectory(solver, field, x0, times, clock = 0, max_step = Inf)

The states at the increasing `times`, one a column, from `x0` at `times[1]`. The field sees the
time `clock + t`. The Taylor integrator also takes a function, which it calls after each step.
"""
function trajectory(
    ::TaylorSolver,
    field::Field,
    x0::Vector{T},
    times::AbstractVector,
    clock = 0.0,
    max_step = Inf,
    observe = identity,
) where {T}
    stepper = TaylorStepper(
        field,
        x0,
        times[1],
        times[end];
        clock = clock,
        max_step = max_step,
    )
    states = Matrix{T}(undef, length(x0), length(times))
    states[:, 1] = x0
    for i in 2:length(times)
        while stepper.t < times[i]
            observe(take_step!(stepper))
        end
        state_at!(view(states, :, i), stepper, times[i])
    end
    return states
end

"""
Like `trajectory`, for a field whose last components are inputs and their slopes. From
`times[bounds[k]]` to `times[bounds[k + 1]]` these start at `lines[:, k]`. `x0` and the result
leave them out.
"""
function driven_trajectory(solver, field, x0, times, clock, max_step, bounds, lines)
    states = similar(x0, length(x0), length(times))
    states[:, 1] = x0
    for k in axes(lines, 2)
        rows = bounds[k]:bounds[k + 1]
        start = [states[:, bounds[k]]; lines[:, k]]
        piece = trajectory(solver, field, start, times[rows], clock, max_step)
        states[:, rows] = piece[eachindex(x0), :]
    end
    return states
end

"""The part of the plane through `point`, across `normal`, within `radius` of the point."""
struct SectionDisc{T}
    point::Vector{T}
    normal::Vector{T}
    radius::T
end

function signed_distance(disc::SectionDisc{T}, x::AbstractVector) where {T}
    total = zero(T)
    for j in eachindex(x)
        total += disc.normal[j] * (x[j] - disc.point[j])
    end
    return total
end

is_within(disc::SectionDisc, x::AbstractVector) = norm(x - disc.point) <= disc.radius

"""How long to wait for a return. Crossings up to `not_before` are the start itself."""
struct ReturnLimits
    not_before::Float64
    max_time::Float64
    max_steps::Int
end

"""
    section_return(solver, field, x0, disc, limits)

`(time, state)` at which the trajectory from `x0` at time 0 first crosses `disc` along its normal,
or `nothing` if it does not within the limits.
"""
function section_return(
    ::TaylorSolver,
    field::Field,
    x0::Vector{T},
    disc::SectionDisc,
    limits::ReturnLimits,
    observe = identity,
) where {T}
    stepper, x = TaylorStepper(field, x0, 0.0, limits.max_time), similar(x0)
    distance(time) = signed_distance(disc, state_at!(x, stepper, time))
    while !is_finished(stepper) && stepper.steps < limits.max_steps
        observe(take_step!(stepper))
        time = first_rise(distance, stepper.previous, stepper.t)
        if time !== nothing && time > limits.not_before
            is_within(disc, state_at!(x, stepper, time)) && return time, x
        end
    end
    return nothing
end
