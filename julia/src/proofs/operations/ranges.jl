# The `parameter_box` operation: a cycle or an equilibrium for all parameters in one box.

function Sanode.operate(::Val{:parameter_box}, request::Message, progress)::Message
    return proof_reply(certify_box!, request, progress)
end

"""
The field's last components are parameters from "lower" to "upper". With a "field.guess_period" a
cycle is proved, and otherwise an equilibrium. Even if that fails, the reply may have the float "member".
"""
function certify_box!(reply::Message, notes, request::Message, deadline::Float64, progress)
    field, guess = read_field(request), vector(request, "guess")
    box = map(Interval, vector(request, "lower"), vector(request, "upper"))::Box
    x, offsets, d = [guess; mids(box)], box - mids(box), length(guess)
    scale, is_cycle = requested_scale(request, "scale"),
        haskey(request, "field.guess_period")
    order, tolerance = Int(number(request, "order")), number(request, "tolerance")
    integrator = Integrator(
        field,
        scale;
        order = order,
        tolerance = tolerance,
        deadline = deadline,
    )
    period = is_cycle ? requested_period(field, request, "field", notes) : 0.0
    member = is_cycle ?
        cycle_member(integrator, x, period, d) :
        equilibrium_member(integrator, x, d)
    reply["member"], reply["member.period"] = member.point[1:d], member.duration
    reply["member.slope"], reply["member.influence"] = member.slope, member.influence

    if is_cycle
        motion = dot(member.influence, mags(offsets)) * maximum(scale)
        coarse = coarsened(integrator, 1.0e-6 * motion, 1.0e-7)
        cycle, spectrum = prove_cycles(coarse, member, period, offsets)
        reply["point"], reply["period"] = endpoints(start_point(cycle)[1:d]),
            endpoints(period_of(cycle))
        reply["moves"] = moves(cycle)
        return add_spectrum!(reply, spectrum)
    end
    return add_equilibrium!(
        reply,
        prove_equilibria(integrator, member, offsets),
        scale[1:d],
    )
end
