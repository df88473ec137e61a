# The `equilibrium` operation: the entries of an equilibrium's certificate.

function Sanode.operate(::Val{:equilibrium}, request::Message, progress)::Message
    return proof_reply(certify_equilibrium!, request, progress)
end

requested_trap(request::Message, k::Int) = Trap(
    vector(request, "trap$k.centre"),
    vector(request, "trap$k.extent"),
    Matrix{Int}(array(request, "trap$k.exponents")),
    vector(request, "trap$k.coefficients"),
)

"""
With "traps" in the request, all but the last have been proved by earlier calls. If the last one is
too, and holds the ball of this "radius", the reply has "trapped". If not, it has an "obstacle" or a
"reason".
"""
function certify_equilibrium!(reply::Message, notes, request::Message, deadline, progress)
    scale = requested_scale(request, "scale")
    integrator = Integrator(read_field(request), scale; order = 1, deadline = deadline)
    rest = prove_equilibrium(integrator, vector(request, "guess"))
    reply["point"] = endpoints(rest.point)
    values = eigenvalues(rest, scale)
    values === nothing && return reply
    reply["eigenvalues"], reply["verdict"] = endpoints(values), verdict_of(values)
    reply["verdict"] == "stable" || return reply

    core = contracting_ellipsoid(integrator, rest, -real(values[1]).hi)
    core !== nothing && inner_radius(core) > 0 || return reply
    reply["basin_radius"], reply["core"] = inner_radius(core),
        mids(core.inverse) / core.size
    haskey(request, "traps") || return reply

    traps = Trap[requested_trap(request, k) for k in 1:Int(number(request, "traps"))]
    trap, radius = pop!(traps), number(request, "radius")
    obstacle = check_trap(integrator, Catchment(rest, core, traps), trap, radius)
    obstacle === nothing ? (reply["trapped"] = true) : (reply["obstacle"] = obstacle)
    return reply
end
