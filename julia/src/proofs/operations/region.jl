# The `invariant_set` operation: a sublevel set in, and a box around it out if no solution leaves it.

function Sanode.operate(::Val{:invariant_set}, request::Message, progress)::Message
    return proof_reply(certify_invariance!, request, progress)
end

"""
The field's components are "states" many states, and then inputs. The set must hold the box from
"lower" to "upper": the start, and all inputs. The reply has a "region", an "obstacle" or a "reason".
"""
function certify_invariance!(
    reply::Message,
    notes,
    request::Message,
    deadline::Float64,
    progress,
)
    field, set = read_field(request), requested_set(request, "set")
    is_autonomous(field) || throw(ArgumentError("the time must be among the inputs"))
    count, starts = Int(number(request, "states")),
        map(Interval, vector(request, "lower"), vector(request, "upper"))
    integrator = Integrator(field, ones(dimension(field)); order = 1, deadline = deadline)
    obstacle = encloses(set, Patch(starts, zeros(length(starts), 0))) ?
        check_invariance(integrator, set, count) :
        mids(starts)
    obstacle === nothing || return push!(reply, "obstacle" => obstacle)
    reply["verdict"], reply["region"] = "bounded", endpoints(bounding_box(set, count))
    return reply
end
