# Equations as a list of operations, and their derivatives as more operations on the same list.

@enum Operation::UInt8 begin
    OP_STATE
    OP_TIME
    OP_LITERAL
    OP_PI
    OP_ADD
    OP_SUB
    OP_MUL
    OP_DIV
    OP_NEG
    OP_SQUARE
    OP_SIN
    OP_COS
    OP_EXP
    OP_LOG
    OP_SQRT
    OP_TANH
    OP_EXPREL
    OP_TAN
    OP_ATAN
    OP_SINH
    OP_COSH
    OP_SIGN
end

const UNARY_OPERATIONS = Dict(
    "neg" => OP_NEG,
    "square" => OP_SQUARE,
    "sin" => OP_SIN,
    "cos" => OP_COS,
    "exp" => OP_EXP,
    "log" => OP_LOG,
    "sqrt" => OP_SQRT,
    "tanh" => OP_TANH,
    "exprel" => OP_EXPREL,
    "tan" => OP_TAN,
    "atan" => OP_ATAN,
    "sinh" => OP_SINH,
    "cosh" => OP_COSH,
    "sign" => OP_SIGN,
)
const BINARY_OPERATIONS = Dict(
    "add" => OP_ADD,
    "sub" => OP_SUB,
    "mul" => OP_MUL,
    "div" => OP_DIV,
)
# The functions whose derivative is their partner.
const WITH_PARTNER = (OP_SIN, OP_TANH, OP_EXPREL, OP_TAN, OP_ATAN, OP_SINH, OP_COSH)
const DECIMAL = r"\A[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?\z"

"""
One operation on earlier nodes `a` and `b`. For a state or a literal, `a` says which. For exprel,
`-b` is the order of its derivative.
"""
struct Node
    op::Operation
    a::Int
    b::Int
end

"""
Distinct nodes in evaluation order. Index 0 stands for a derivative that is identically zero.

`partner[i]` is the node that a function's series needs: its derivative, or the sine for a cosine.
"""
struct Tape
    nodes::Vector{Node}
    varies::Vector{Bool}
    partner::Vector{Int}
    literals::Vector{String}
    index::Dict{Node, Int}
end

Tape() = Tape(Node[], Bool[], Int[], String[], Dict{Node, Int}())

function node!(tape::Tape, op::Operation, a::Int = 0, b::Int = 0)
    node = Node(op, a, b)
    haskey(tape.index, node) && return tape.index[node]
    varies = if op in (OP_STATE, OP_TIME, OP_LITERAL, OP_PI)
        op in (OP_STATE, OP_TIME)
    else
        tape.varies[a] || (b > 0 && tape.varies[b])
    end
    push!(tape.nodes, node)
    push!(tape.varies, varies)
    push!(tape.partner, 0)
    i = tape.index[node] = length(tape.nodes)
    if op == OP_SIN || op == OP_COS
        tape.partner[i] = node!(tape, op == OP_SIN ? OP_COS : OP_SIN, a)
    elseif op == OP_SINH || op == OP_COSH
        tape.partner[i] = node!(tape, op == OP_SINH ? OP_COSH : OP_SINH, a)
    elseif op == OP_TANH || op == OP_TAN
        unit, squared = literal!(tape, "1"), node!(tape, OP_SQUARE, i)
        tape.partner[i] = node!(tape, op == OP_TAN ? OP_ADD : OP_SUB, unit, squared)
    elseif op == OP_ATAN
        unit, squared = literal!(tape, "1"), node!(tape, OP_SQUARE, a)
        tape.partner[i] = node!(tape, OP_DIV, unit, node!(tape, OP_ADD, unit, squared))
    elseif op == OP_EXPREL
        tape.partner[i] = -b < LAST_EXPREL ? node!(tape, op, a, b - 1) : i
    end
    return i
end

function literal!(tape::Tape, text::AbstractString)
    occursin(DECIMAL, text) || throw(ArgumentError("a literal is not a decimal number"))
    known = findfirst(isequal(text), tape.literals)
    return node!(
        tape,
        OP_LITERAL,
        known === nothing ? length(push!(tape.literals, text)) : known,
    )
end

"""`a` where `gap` is above zero and `b` where it is below, with no rounding."""
function choice!(tape::Tape, gap::Int, a::Int, b::Int)
    unit, half, side = literal!(tape, "1"), literal!(tape, "0.5"), node!(tape, OP_SIGN, gap)
    share(op, value) = node!(
        tape,
        OP_MUL,
        node!(tape, OP_MUL, half, node!(tape, op, unit, side)),
        value,
    )
    return node!(tape, OP_ADD, share(OP_ADD, a), share(OP_SUB, b))
end

"""Append ∂/∂xₘ of the first `count` nodes, and return the node of each derivative."""
function differentiate!(tape::Tape, m::Int, count::Int)
    unit = literal!(tape, "1")
    plus(a, b) = a == 0 ? b : b == 0 ? a : node!(tape, OP_ADD, a, b)
    minus(a, b) = b == 0 ? a : a == 0 ? node!(tape, OP_NEG, b) : node!(tape, OP_SUB, a, b)
    times(a, b) = a == 0 || b == 0 ?
        0 :
        a == unit ? b : b == unit ? a : node!(tape, OP_MUL, a, b)
    over(a, b) = a == 0 ? 0 : node!(tape, OP_DIV, a, b)

    slope = zeros(Int, count)
    for i in 1:count
        op, a, b = tape.nodes[i].op, tape.nodes[i].a, tape.nodes[i].b
        if op == OP_STATE
            slope[i] = a == m ? unit : 0
        elseif tape.varies[i] && op != OP_TIME && op != OP_SIGN
            da, db = slope[a], b > 0 ? slope[b] : 0
            da == 0 && db == 0 && continue
            slope[i] = if op == OP_ADD
                plus(da, db)
            elseif op == OP_SUB
                minus(da, db)
            elseif op == OP_MUL
                plus(times(da, b), times(a, db))
            elseif op == OP_DIV
                over(minus(da, times(i, db)), b)
            elseif op == OP_NEG
                minus(0, da)
            elseif op == OP_SQUARE
                times(plus(a, a), da)
            elseif op in WITH_PARTNER
                times(tape.partner[i], da)
            elseif op == OP_COS
                minus(0, times(tape.partner[i], da))
            elseif op == OP_EXP
                times(i, da)
            elseif op == OP_LOG
                over(da, a)
            else
                # OP_SQRT
                over(da, plus(i, i))
            end
        end
    end
    return slope
end

"""
A varying sign, of which abs, min and max are made too. Only a `sign` in the equations makes the
field jump. `gradient` has the nodes of the derivatives of its argument.
"""
struct Kink
    node::Int
    is_jump::Bool
    gradient::Vector{Int}
end

"""
    TapeField(ops, a, b, literals, outputs, period)

Equations from Python's tape: operation names, and 0-based operands with -1 for none. There is one
output for each component of the state. `period` is a constant node, or -1.
"""
struct TapeField <: Field
    tape::Tape
    outputs::Vector{Int}
    jacobian::Matrix{Int}
    value_nodes::Int # the nodes up to here give f, and the rest its Jacobian
    period::Int
    peaks::Vector{Tuple{Int, Float64}}
    kinks::Vector{Kink}
end

function TapeField(ops, a, b, literals, outputs, period::Integer)
    d = length(outputs)
    length(ops) == length(a) == length(b) && d > 0 ||
        throw(ArgumentError("the tape is ragged"))
    tape, placed = Tape(), Int[]
    within(i, count) = 0 <= i < count ?
        Int(i) + 1 :
        throw(ArgumentError("a tape index is wrong"))
    earlier(i) = placed[within(i, length(placed))]
    for (op, left, right) in zip(String.(ops), a, b)
        node = if op == "state"
            node!(tape, OP_STATE, within(left, d))
        elseif op == "time"
            node!(tape, OP_TIME)
        elseif op == "literal"
            literal!(tape, literals[within(left, length(literals))])
        elseif op == "pi"
            node!(tape, OP_PI)
        elseif op == "pow"
            logarithm = node!(tape, OP_LOG, earlier(left))
            node!(tape, OP_EXP, node!(tape, OP_MUL, earlier(right), logarithm))
        elseif op == "abs"
            node!(tape, OP_MUL, node!(tape, OP_SIGN, earlier(left)), earlier(left))
        elseif op == "max" || op == "min"
            u, v = earlier(left), earlier(right)
            gap = node!(tape, OP_SUB, u, v)
            op == "max" ? choice!(tape, gap, u, v) : choice!(tape, gap, v, u)
        elseif haskey(BINARY_OPERATIONS, op)
            node!(tape, BINARY_OPERATIONS[op], earlier(left), earlier(right))
        elseif haskey(UNARY_OPERATIONS, op)
            node!(tape, UNARY_OPERATIONS[op], earlier(left))
        else
            throw(ArgumentError("the tape holds an unknown operation"))
        end
        push!(placed, node)
    end
    period_node = period < 0 ? 0 : earlier(period)
    period_node > 0 && tape.varies[period_node] && throw(ArgumentError("the period varies"))

    components, value_nodes = Int[earlier(i) for i in outputs], length(tape.nodes)
    jacobian, peaks = zeros(Int, d, d), peak_nodes(tape)
    jumps = Int[placed[k] for k in eachindex(placed) if ops[k] == "sign"]
    kinks = Kink[
        Kink(i, i in jumps, zeros(Int, d))
        for i in 1:value_nodes
        if tape.nodes[i].op == OP_SIGN && tape.varies[i]
    ]
    for m in 1:d
        slope = differentiate!(tape, m, value_nodes)
        jacobian[:, m] = slope[components]
        for kink in kinks
            kink.gradient[m] = slope[tape.nodes[kink.node].a]
        end
    end
    return TapeField(tape, components, jacobian, value_nodes, period_node, peaks, kinks)
end

dimension(field::TapeField) = length(field.outputs)
uses_time(field::TapeField) = haskey(field.tape.index, Node(OP_TIME, 0, 0))
is_autonomous(field::TapeField) = field.period == 0 && !uses_time(field)

"""The period in time that the field states, in type `T`, or `nothing`."""
function stated_period(::Type{T}, field::TapeField) where {T}
    return field.period == 0 ? nothing : tape_series(T, field.tape, 1)[1, field.period]
end
