# The one entry point that both hosts call.

const GREETING = "\nsanode wire 1\n"

"""Sends progress messages. One concrete type, so that operations compile once for every host."""
struct ProgressSender <: Function
    send::Any
end

function (progress::ProgressSender)(label::AbstractString, fraction::Real = NaN)
    progress.send(encode_message(Message("progress" => label, "fraction" => fraction)))
    return nothing
end

"""
    handle(request::Vector{UInt8}, send = identity) -> Vector{UInt8}

Answer one encoded request. `send` is called with each encoded progress message. A failure comes
back as a reply with "error" and "error.kind", never as an exception.
"""
function handle(request::Vector{UInt8}, @nospecialize(send = identity))
    try
        message = decode_message(request)
        reply = operate(operation(message), message, ProgressSender(send))
        return encode_message(reply)
    catch exception
        return encode_message(Base.invokelatest(failure_reply, exception))
    end
end

"""The name only selects a method of `operate`; it is never evaluated."""
function operation(request::Message)
    name = text(request, "operation")
    is_plain = 0 < ncodeunits(name) <= 32 && all(c -> 'a' <= c <= 'z' || c == '_', name)
    is_plain && applicable(operate, Val(Symbol(name)), request, ProgressSender(identity)) ||
        throw(ArgumentError("there is no operation $(repr(name))"))
    return Val(Symbol(name))
end

failure_reply(failure::NumericalFailure) = Message(
    "error" => failure.reason,
    "error.kind" => "numerical",
)
failure_reply(divergence::Divergence) = Message(
    "error" => "",
    "error.kind" => "divergence",
    "error.time" => divergence.time,
)
failure_reply(exception) = Message(
    "error" => sprint(showerror, exception),
    "error.kind" => "fault",
)

"""
    serve(input, output)

The executable host's loop: answer length-prefixed requests until `input` ends.
"""
function serve(input::IO, output::IO)
    function send(bytes::Vector{UInt8})
        put_bytes(output, bytes)
        return flush(output)
    end
    write(output, GREETING)
    flush(output)
    while !eof(input)
        request = read!(input, Vector{UInt8}(undef, take_integer(input)))
        send(Base.invokelatest(handle, request, send))
    end
    return nothing
end

"""Serve on the standard streams. Whatever else is printed goes to standard error."""
function serve()
    output = stdout
    # This points descriptor 1 at standard error. Julia's own stream writes to a duplicate.
    # fatou-ignore discouraged-function: it must hold until the process ends, exit hooks included
    redirect_stdout(stderr)
    return serve(stdin, output)
end
