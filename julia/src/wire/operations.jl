"""
    operate(::Val{name}, request::Message, progress)::Message

Carry out the request whose "operation" is `name`. A new method is a new operation. It may call
`progress(label, fraction)`, with NaN for an unknown fraction, and throw a `NumericalFailure`.
"""
function operate end

"""Facts about this Julia. With "solver" in the request, also the solver, which loads Vern9."""
function operate(::Val{:describe}, request::Message, progress)
    reply = Message("version" => string(VERSION), "package" => dirname(dirname(@__DIR__)))
    if haskey(request, "solver")
        solver, reply["warning"] = reference_solver()
        reply["solver"] = solver_name(solver)
    end
    return reply
end

"""The field and its Jacobian at one point, to compare with Python's."""
function operate(::Val{:evaluate}, request::Message, progress)
    field, t, x = read_field(request), number(request, "t"), vector(request, "x")
    return Message(
        "value" => field_value(field, t, x),
        "jacobian" => field_jacobian(field, t, x),
    )
end

"""The answer of `compute` on the reference solver, and a reply that says what gave it."""
function on_reference_solver(compute)
    preferred, at_start = reference_solver()
    answer, solver, warning = best_answer(compute, preferred)
    return answer, Message("solver" => solver_name(solver), "warning" => at_start * warning)
end

"""
The trajectory from "x0": "states" has one column for each of the "times". A driven field also has
the "bounds", from 0, and the "lines" of [`driven_trajectory`](@ref).
"""
function operate(::Val{:trajectory}, request::Message, progress)
    field, x0, times = read_field(request), vector(request, "x0"), vector(request, "times")
    clock, max_step = number(request, "clock"), number(request, "max_step")
    states, reply = on_reference_solver() do solver
        haskey(request, "lines") ||
            return trajectory(solver, field, x0, times, clock, max_step)
        bounds, lines = Int.(vector(request, "bounds")) .+ 1, array(request, "lines")
        return driven_trajectory(solver, field, x0, times, clock, max_step, bounds, lines)
    end
    reply["states"] = states
    return reply
end

"""The "time" and "state" of the first return from "x0". Both are absent if there is none."""
function operate(::Val{:section_return}, request::Message, progress)
    field, x0 = read_field(request), vector(request, "x0")
    disc = SectionDisc(
        vector(request, "point"),
        vector(request, "normal"),
        number(request, "radius"),
    )
    limits = ReturnLimits(
        number(request, "not_before"),
        number(request, "max_time"),
        number(request, "max_steps"),
    )
    found, reply = on_reference_solver() do solver
        section_return(solver, field, x0, disc, limits)
    end
    found === nothing || ((reply["time"], reply["state"]) = found)
    return reply
end

"""The periodic orbit near "nodes", one a column. "period" is absent if there is none."""
function operate(::Val{:orbit}, request::Message, progress)
    field, nodes = read_field(request), array(request, "nodes")
    pass = periodic_orbit(field, nodes, number(request, "period"), vector(request, "scale"))
    return pass === nothing ? Message() : orbit_reply(pass, is_autonomous(field))
end

function orbit_reply(pass::ShootingPass, autonomous::Bool)
    multipliers, resolution = floquet_multipliers(pass, autonomous)
    reply = Message()
    reply["period"] = pass.period
    reply["point"] = pass.nodes[:, 1]
    reply["monodromy"] = monodromy_matrix(pass)
    reply["multipliers.real"] = map(real, multipliers)
    reply["multipliers.imag"] = map(imag, multipliers)
    reply["residual"] = closure_residual(pass)
    reply["resolution"] = resolution
    reply["solver"] = solver_name(TaylorSolver())
    return reply
end

"""Do now what the first proof of a cycle would otherwise wait for."""
function operate(::Val{:warm_up}, request::Message, progress)
    Workload.answer(Workload.cycle_requests(basin = false))
    return Message()
end
