# What all the operations of proof share.

"""An array of intervals as floats, with a last axis for the two endpoints."""
endpoints(A::Array{Interval}) = reshape(
    [vec(map(a -> a.lo, A)); vec(map(a -> a.hi, A))],
    size(A)...,
    2,
)
endpoints(a::Interval) = [a.lo, a.hi]
endpoints(values::Vector{Complex{Interval}}) = endpoints(hcat(
    map(real, values),
    map(imag, values),
))

requested_scale(request::Message, name::String) = map(
    s -> 2.0^round(log2(s)),
    vector(request, name),
)

requested_set(request::Message, prefix::String) = SublevelSet(
    vector(request, "$prefix.centre"),
    Matrix{Float64}(array(request, "$prefix.axes")),
    Matrix{Int}(array(request, "$prefix.exponents")),
    vector(request, "$prefix.coefficients"),
)

"""Why `stage` failed, or `nothing` if it did not."""
function failure_of(stage)
    try
        stage()
        return nothing
    catch failure
        failure isa ProofFailure && return failure.reason
        failure isa OutOfTime && return "Time ran out$(failure.where). Raise time_limit."
        rethrow()
    end
end

"""The reply that `prove!(reply, notes, request, deadline, progress)` fills, as far as it gets."""
function proof_reply(prove!, request::Message, progress)
    check_arithmetic() # a library loaded since the start may have changed the rounding
    reply, notes = Message("verdict" => "undecided"), String[]
    deadline = time() + number(request, "time_limit")
    reason = failure_of(() -> prove!(reply, notes, request, deadline, progress))
    reason === nothing || (reply["reason"] = reason)
    reply["notes"] = join(notes, "\n")
    return reply
end
