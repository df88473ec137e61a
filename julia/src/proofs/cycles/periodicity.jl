# A proof that equations repeat in time, by exact arithmetic on their tape.

"""
An exact constant: `ratio` times a product of whole powers of atoms. Atom 0 is π, and any other is
a constant node of the tape that has no simpler form, such as a square root.
"""
struct Exact
    ratio::Rational{BigInt}
    powers::Dict{Int, Int}
end

Exact(ratio::Real) = Exact(ratio, Dict{Int, Int}())
atom(i::Int) = Exact(1, Dict(i => 1))

function product(a::Exact, b::Exact, sign::Int = 1)
    powers = copy(a.powers)
    for (i, n) in b.powers
        powers[i] = get(powers, i, 0) + sign * n
        powers[i] == 0 && delete!(powers, i)
    end
    return Exact(sign > 0 ? a.ratio * b.ratio : a.ratio / b.ratio, powers)
end

"""`a op b` as an `Exact`, or `nothing` if it is not of that form."""
function combine(op::Operation, a::Exact, b::Exact)
    op == OP_NEG && return Exact(-a.ratio, a.powers)
    op == OP_SQUARE && return product(a, a)
    op == OP_MUL && return product(a, b)
    op == OP_DIV && return iszero(b.ratio) ? nothing : product(a, b, -1)
    op == OP_ADD || op == OP_SUB || return nothing
    iszero(a.ratio) || iszero(b.ratio) || a.powers == b.powers || return nothing
    ratio = op == OP_ADD ? a.ratio + b.ratio : a.ratio - b.ratio
    return Exact(ratio, iszero(a.ratio) ? b.powers : a.powers)
end

function exact_decimal(text::String)
    parts = match(r"\A([+-]?[0-9]*)\.?([0-9]*)(?:[eE]([+-]?[0-9]{1,4}))?\z", text)
    parts === nothing && return nothing
    exponent = (parts[3] === nothing ? 0 : parse(Int, parts[3])) - length(parts[2])
    return Exact(parse(BigInt, parts[1] * parts[2]) * (big(10) // 1)^exponent)
end

function is_modest(x::Exact)
    digits = ndigits(numerator(x.ratio)) + ndigits(denominator(x.ratio))
    return digits < 2000 && all(n -> abs(n) < 1000, values(x.powers))
end

"""The exact value of each constant node. The entries of the other nodes mean nothing."""
function exact_constants(tape::Tape)
    constants = Exact[]
    for (i, node) in enumerate(tape.nodes)
        value = if tape.varies[i]
            nothing
        elseif node.op == OP_PI
            atom(0)
        elseif node.op == OP_LITERAL
            exact_decimal(tape.literals[node.a])
        else
            combine(node.op, constants[node.a], constants[node.b > 0 ? node.b : node.a])
        end
        push!(constants, value !== nothing && is_modest(value) ? value : atom(i))
    end
    return constants
end

function enclose(x::Exact, tape::Tape)
    nodes = tape_series(Interval, tape, 1)
    value = enclose(string(numerator(x.ratio))) / enclose(string(denominator(x.ratio)))
    for (i, n) in x.powers, _ in 1:abs(n)
        factor = i == 0 ? PI : nodes[i]
        value = n > 0 ? value * factor : value / factor
    end
    return value
end

# What happens to a node when time advances by T at a fixed state: it gains an `Exact` (zero if it
# repeats), it changes sign (`:flips`), or nothing is known (`nothing`).
const Change = Union{Exact, Symbol, Nothing}

repeats(change::Change) = change isa Exact && iszero(change.ratio)
keeps_size(change::Change) = repeats(change) || change === :flips
signed_change(flips::Bool) = flips ? :flips : Exact(0)

"""The change of a varying node, from those of its operands. A unary node has `b` equal to `a`."""
function node_change(tape::Tape, constants::Vector{Exact}, node::Node, a::Change, b::Change)
    op = node.op
    repeats(a) && repeats(b) && return a
    if op == OP_ADD || op == OP_SUB || op == OP_NEG
        a isa Exact && b isa Exact && return combine(op, a, b)
        return a === :flips && b === :flips ? :flips : nothing
    elseif op == OP_MUL || op == OP_DIV || op == OP_SQUARE
        keeps_size(a) &&
            keeps_size(b) &&
            return signed_change((a === :flips) != (b === :flips))
        op == OP_SQUARE && return nothing
        a isa Exact && !tape.varies[node.b] && return combine(op, a, constants[node.b])
        op == OP_MUL &&
            b isa Exact &&
            !tape.varies[node.a] &&
            return product(constants[node.a], b)
    elseif a === :flips
        op in (OP_SIN, OP_TANH, OP_TAN, OP_ATAN, OP_SINH, OP_SIGN) && return :flips
        op in (OP_COS, OP_COSH) && return Exact(0)
    elseif (op == OP_SIN || op == OP_COS) && a isa Exact
        half_turns = product(a, atom(0), -1)
        is_whole = isempty(half_turns.powers) && isinteger(half_turns.ratio)
        is_whole && return signed_change(isodd(numerator(half_turns.ratio)))
    end
    return nothing
end

function changes_after(field::TapeField, constants::Vector{Exact}, T::Exact)
    tape, changes = field.tape, Change[]
    for (i, node) in enumerate(tape.nodes[1:(field.value_nodes)])
        change = if node.op == OP_TIME
            T
        elseif node.op == OP_STATE || !tape.varies[i]
            Exact(0)
        else
            a, b = changes[node.a], changes[node.b > 0 ? node.b : node.a]
            node_change(tape, constants, node, a, b)
        end
        push!(changes, change)
    end
    return changes
end

"""
    exact_period(field) -> (period, is_stated)

Encloses a T > 0 with f(t + T, x) = f(t, x) identically. It is the stated period if that is exact.
A rounded one, such as 6.283185307179586, gives way to the whole number of half turns of a sine or
cosine that it matches to nine digits.
"""
function exact_period(field::TapeField)
    field.period > 0 || throw(NOT_PERIODIC)
    tape, constants = field.tape, exact_constants(field.tape)
    stated = stated_period(Float64, field)::Float64
    candidates, rates = [constants[field.period]], changes_after(field, constants, Exact(1))
    for node in tape.nodes[1:(field.value_nodes)]
        rate = node.op == OP_SIN ? rates[node.a] : nothing
        rate isa Exact || continue
        half_turns = round(stated * mid(enclose(rate, tape)) / π)
        0 < abs(half_turns) < 1.0e9 || continue
        push!(candidates, product(Exact(Int(half_turns), Dict(0 => 1)), rate, -1))
    end
    for (k, T) in enumerate(candidates)
        period = enclose(T, tape)
        is_positive(period) && mag(period - stated) <= 1.0e-9 * stated || continue
        all(repeats, changes_after(field, constants, T)[field.outputs]) &&
            return period, k == 1
    end
    return throw(NOT_PERIODIC)
end

function exact_period(field::NetworkField)
    return field.encoding == :periodic ?
        (Interval(field.period), true) :
        throw(NOT_PERIODIC)
end

"""Where both parts have a clock, the equations must repeat after the network's float period."""
function exact_period(field::SumField)
    is_autonomous(field.network) && return exact_period(field.terms)
    period, terms = exact_period(field.network)[1], field.terms
    T = Exact(Rational{BigInt}(period.lo))
    changes = changes_after(terms, exact_constants(terms.tape), T)
    return all(repeats, changes[terms.outputs]) ? (period, true) : throw(NOT_PERIODIC)
end

const NOT_PERIODIC = ProofFailure(
    "The equations are not proved to repeat exactly with their period. Let t appear only inside " *
        "sin and cos, times constants, and write those constants and the period exactly, as in " *
        "\"cos(3*omega*t)\" with period \"2*pi/omega\".",
)
