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

"""
Run `compute(solver)` on the reference solver. What Vern9 cannot do, the Taylor integrator tries.
"""
function on_reference_solver(compute)
    solver, warning = reference_solver()
    reply = try
        Base.invokelatest(compute, solver)
    catch exception
        exception isa NumericalFailure && solver != TaylorSolver() || rethrow()
        solver = TaylorSolver()
        compute(solver)
    end
    reply["solver"], reply["warning"] = solver_name(solver), warning
    return reply
end

"""The trajectory from "x0": "states" has one column for each of the "times"."""
function operate(::Val{:trajectory}, request::Message, progress)
    field, x0, times = read_field(request), vector(request, "x0"), vector(request, "times")
    clock, max_step = number(request, "clock"), number(request, "max_step")
    return on_reference_solver() do solver
        Message("states" => trajectory(solver, field, x0, times, clock, max_step))
    end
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
    return on_reference_solver() do solver
        found = section_return(solver, field, x0, disc, limits)
        found === nothing ? Message() : Message("time" => found[1], "state" => found[2])
    end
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
