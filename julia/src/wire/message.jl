# The bytes of a message. docs/julia.md gives the layout; python/sanode/bridge/wire.py mirrors it.

"""Named values, each a `String` or an `Array{Float64}` with NumPy's shape and indexing."""
const Message = Dict{String, Any}

const TEXT_RANK = -1

put_integer(io::IO, n::Integer) = write(io, htol(Int64(n)))
take_integer(io::IO) = Int(ltoh(read(io, Int64)))

function put_bytes(io::IO, bytes)
    put_integer(io, sizeof(bytes))
    return write(io, bytes)
end

"""The bytes of `message`. Its values may also be real numbers and arrays of any real type."""
function encode_message(message::Message)
    io = IOBuffer()
    for (name, value) in message
        put_bytes(io, name)
        put_value(io, value)
    end
    return take!(io)
end

function put_value(io::IO, value::AbstractString)
    put_integer(io, TEXT_RANK)
    return put_bytes(io, String(value))
end

put_value(io::IO, value::Real) = put_array(io, Int[], [Float64(value)])

function put_value(io::IO, value::AbstractArray)
    values = convert(Array{Float64, ndims(value)}, value)
    return put_array(io, Int[size(value)...], vec(values))
end

function put_array(io::IO, shape::Vector{Int}, values::Vector{Float64})
    put_integer(io, length(shape))
    foreach(n -> put_integer(io, n), shape)
    return put_bytes(io, map(htol, values))
end

function take_bytes(io::IOBuffer)
    count = take_integer(io)
    0 <= count <= bytesavailable(io) || throw(ArgumentError("the message is cut short"))
    return read(io, count)
end

function decode_message(bytes::Vector{UInt8})
    io, message = IOBuffer(bytes), Message()
    while !eof(io)
        name, rank = String(take_bytes(io)), take_integer(io)
        TEXT_RANK <= rank <= 32 || throw(ArgumentError("the message is damaged"))
        shape = Int[take_integer(io) for _ in 1:rank]
        content = take_bytes(io)
        if rank == TEXT_RANK
            message[name] = String(content)
        else
            values = read!(IOBuffer(content), Vector{Float64}(undef, length(content) ÷ 8))
            message[name] = reshape(map!(ltoh, values, values), shape...)
        end
    end
    return message
end

function entry(message::Message, name::String, ::Type{T}) where {T}
    haskey(message, name) || throw(ArgumentError("the request lacks \"$name\""))
    message[name] isa T || throw(ArgumentError("\"$name\" in the request is not a $T"))
    return message[name]::T
end

text(message::Message, name::String) = entry(message, name, String)
number(message::Message, name::String) = entry(message, name, Array{Float64, 0})[]
vector(message::Message, name::String) = entry(message, name, Vector{Float64})
array(message::Message, name::String) = entry(message, name, Array{Float64})

"""The tape, the network or their sum, whose entries start with `prefix`."""
function read_field(request::Message, prefix::String = "field")
    kind = text(request, "$prefix.kind")
    kind == "tape" && return read_tape(request, prefix)
    kind == "network" && return read_network(request, prefix)
    kind == "sum" || throw(ArgumentError("the kind of field is unknown"))
    return SumField(
        read_tape(request, "$prefix.terms"),
        read_network(request, "$prefix.network"),
    )
end

function read_network(request::Message, prefix::String)
    return NetworkField(
        array(request, "$prefix.W"),
        array(request, "$prefix.A"),
        array(request, "$prefix.C"),
        array(request, "$prefix.B"),
        text(request, "$prefix.activation"),
        text(request, "$prefix.encoding"),
        haskey(request, "$prefix.period") ? number(request, "$prefix.period") : nothing,
    )
end

function read_tape(request::Message, prefix::String)
    operands = entry(request, "$prefix.operands", Matrix{Float64})
    return TapeField(
        Vector{String}(split(text(request, "$prefix.ops"))),
        Vector{Int}(operands[:, 1]),
        Vector{Int}(operands[:, 2]),
        Vector{String}(split(text(request, "$prefix.literals"))),
        Vector{Int}(vector(request, "$prefix.outputs")),
        Int(number(request, "$prefix.period")),
    )
end
