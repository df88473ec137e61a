# Taylor arithmetic on a tape. `c[k+1, i]` is the coefficient of sᵏ in node `i`.

"""Storage for `terms` coefficients of every node, with the constant nodes evaluated."""
function tape_series(::Type{T}, tape::Tape, terms::Int) where {T}
    c = zeros(T, terms, length(tape.nodes))
    for (i, node) in enumerate(tape.nodes)
        if node.op == OP_LITERAL
            c[1, i] = literal(T, tape.literals[node.a])
        elseif node.op == OP_PI
            c[1, i] = circle_constant(T)
        elseif !tape.varies[i]
            c[1, i] = node.op == OP_SIGN ? sign(c[1, node.a]) : node_value(c, node)
        end
    end
    return c
end

function node_value(c::Matrix, node::Node)
    op, u = node.op, c[1, node.a]
    op == OP_ADD && return u + c[1, node.b]
    op == OP_SUB && return u - c[1, node.b]
    op == OP_MUL && return u * c[1, node.b]
    op == OP_DIV && return u / c[1, node.b]
    op == OP_NEG && return -u
    op == OP_SQUARE && return square(u)
    op == OP_SIN && return quiet_sin(u)
    op == OP_COS && return quiet_cos(u)
    op == OP_EXP && return exp(u)
    op == OP_LOG && return quiet_log(u)
    op == OP_SQRT && return quiet_sqrt(u)
    op == OP_EXPREL && return is_needed(c, node) ? exprel(-node.b, u) : oftype(u, NaN)
    op == OP_TAN && return quiet_tan(u)
    op == OP_ATAN && return atan(u)
    op == OP_SINH && return sinh(u)
    op == OP_COSH && return cosh(u)
    op == OP_SIGN && return smooth_sign(u)
    return tanh(u)
end

"""Whether these many terms of a second derivative can need this exprel. The last is never known."""
is_needed(c::Matrix, node::Node) = -node.b < min(size(c, 1) + 2, LAST_EXPREL)

"""Σ aₙ bₖ₋ₙ over n in `range`."""
@inline function convolution(c::Matrix{T}, a::Int, b::Int, k::Int, range) where {T}
    total = zero(T)
    @inbounds for n in range
        total += c[n + 1, a] * c[k - n + 1, b]
    end
    return total
end

"""Σ n aₙ bₖ₋ₙ / k over n in 1:last. With `last = k` it is term k of the integral of a′b."""
@inline function chain_term(c::Matrix{T}, a::Int, b::Int, k::Int, last::Int = k) where {T}
    total = zero(T)
    @inbounds for n in 1:last
        total += n * c[n + 1, a] * c[k - n + 1, b]
    end
    return total / k
end

"""Term k ≥ 1 of node `i`, from terms up to k of its operands and below k of itself."""
function node_term(c::Matrix, tape::Tape, i::Int, k::Int)
    op, a, b = tape.nodes[i].op, tape.nodes[i].a, tape.nodes[i].b
    u = c[k + 1, a]
    op == OP_ADD && return u + c[k + 1, b]
    op == OP_SUB && return u - c[k + 1, b]
    op == OP_NEG && return -u
    if op == OP_MUL
        tape.varies[a] || return c[1, a] * c[k + 1, b]
        tape.varies[b] || return u * c[1, b]
        return convolution(c, a, b, k, 0:k)
    elseif op == OP_DIV
        tape.varies[b] || return u / c[1, b]
        return (u - convolution(c, b, i, k, 1:k)) / c[1, b]
    elseif op == OP_SQUARE
        twice = 2 * convolution(c, a, a, k, 0:((k - 1) ÷ 2))
        return iseven(k) ? twice + square(c[k ÷ 2 + 1, a]) : twice
    end
    op == OP_EXPREL && !is_needed(c, tape.nodes[i]) && return oftype(u, NaN)
    op in WITH_PARTNER && return chain_term(c, a, tape.partner[i], k)
    op == OP_SIGN && return isfinite(c[1, i]) ? zero(u) : c[1, i]
    op == OP_COS && return -chain_term(c, a, tape.partner[i], k)
    op == OP_EXP && return chain_term(c, a, i, k)
    op == OP_LOG && return (u - chain_term(c, i, a, k, k - 1)) / c[1, a]
    return (u - convolution(c, i, i, k, 1:(k - 1))) / (2 * c[1, i]) # OP_SQRT
end

"""Fill term k of the nodes in `range`, along the curve with coefficients `x`."""
function tape_terms!(c::Matrix, tape::Tape, x::AbstractVecOrMat, k::Int, range)
    for i in range
        node = tape.nodes[i]
        if node.op == OP_STATE
            c[k + 1, i] = x[node.a, k + 1]
        elseif tape.varies[i] && node.op != OP_TIME
            c[k + 1, i] = k == 0 ? node_value(c, node) : node_term(c, tape, i, k)
        end
    end
    return c
end

workspace(::Type{T}, field::TapeField, terms::Int) where {T} = tape_series(
    T,
    field.tape,
    terms,
)

function set_clock!(c::Matrix, field::TapeField, t, h)
    i = get(field.tape.index, Node(OP_TIME, 0, 0), 0)
    i == 0 && return c
    c[1, i] = t
    size(c, 1) > 1 && (c[2, i] = h)
    return c
end

"""Term k of `jet.f`, from terms up to k of `jet.x`. Call it for k = 0, 1, … in turn."""
function field_term!(jet::Jet{T, TapeField}, k::Int) where {T}
    field = jet.field
    tape_terms!(jet.work, field.tape, jet.x, k, 1:(field.value_nodes))
    for (j, i) in enumerate(field.outputs)
        jet.f[j, k + 1] = jet.work[k + 1, i]
    end
    return jet
end

"""Term k of `jet.J`, after `field_term!` of that order. Call it for k = 0, 1, … in turn."""
function jacobian_term!(jet::Jet{T, TapeField}, k::Int) where {T}
    field = jet.field
    tape_terms!(
        jet.work,
        field.tape,
        jet.x,
        k,
        (field.value_nodes + 1):length(field.tape.nodes),
    )
    for m in axes(jet.J, 2), j in axes(jet.J, 1)
        i = field.jacobian[j, m]
        jet.J[j, m, k + 1] = i == 0 ? zero(T) : jet.work[k + 1, i]
    end
    return jet
end
