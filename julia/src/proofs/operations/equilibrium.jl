# The `equilibrium` operation: the entries of an equilibrium's certificate.

function Sanode.operate(::Val{:equilibrium}, request::Message, progress)::Message
    return proof_reply(certify_equilibrium!, request, progress)
end

function add_equilibrium!(reply::Message, rest::Equilibrium, scale::Vector{Float64})
    reply["point"] = endpoints(rest.point)
    values = eigenvalues(rest, scale)
    values === nothing && return values
    reply["eigenvalues"], reply["verdict"] = endpoints(values), verdict_of(values)
    return values
end

"""
With "widen" in the request, the first ellipsoid is grown. With "sets", all but the last have been
proved by earlier calls. If the last one is too, and holds the ball of this "radius", the reply has
"converges". If not, it has an "obstacle" or a "reason".
"""
function certify_equilibrium!(reply::Message, notes, request::Message, deadline, progress)
    scale = requested_scale(request, "scale")
    integrator = Integrator(read_field(request), scale; order = 1, deadline = deadline)
    rest = prove_equilibrium(integrator, vector(request, "guess"))
    values = add_equilibrium!(reply, rest, scale)
    reply["verdict"] == "stable" || return reply

    core = contracting_ellipsoid(
        integrator,
        rest,
        -real(values[1]).hi,
        haskey(request, "widen"),
    )
    core !== nothing && inner_radius(core) > 0 || return reply
    reply["basin_radius"], reply["core"] = inner_radius(core),
        mids(core.inverse) / core.size
    haskey(request, "sets") || return reply

    sets = SublevelSet[
        requested_set(request, "set$k")
        for k in 1:Int(number(request, "sets"))
    ]
    set, radius = pop!(sets), number(request, "radius")
    obstacle = check_basin(integrator, Catchment(rest, core, sets), set, radius)
    obstacle === nothing ? (reply["converges"] = true) : (reply["obstacle"] = obstacle)
    return reply
end
