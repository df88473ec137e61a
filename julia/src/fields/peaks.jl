# Narrow peaks that equations make without exp or tanh. python/sanode/systems/switches.py agrees.

# From this power on, cos(t)ⁿ is a train of pulses and 1/(1 + xⁿ) a window.
const STEEP_DEGREE = 16
# The square of anything smaller is the flat part of such a power.
const FLAT_POWER = 1.0e-3

"""
`(node, width)` for each node that must not change by a large factor within a step, unless by less
than `width`: the bases of steep powers, and the divisors whose form keeps them above zero.
"""
function peak_nodes(tape::Tape)
    count, peaks = length(tape.nodes), Tuple{Int, Float64}[]
    degree, positive, unsigned = zeros(count), falses(count), falses(count)
    for (i, node) in enumerate(tape.nodes)
        op, a, b = node.op, node.a, node.b > 0 ? node.b : node.a
        degree[i] = op in (OP_MUL, OP_SQUARE) ? degree[a] + degree[b] : tape.varies[i]
        if op == OP_PI || op == OP_LITERAL
            positive[i] = unsigned[i] = op == OP_PI ||
                literal(Float64, tape.literals[a]) > 0
        elseif op in (OP_SQUARE, OP_SQRT) ||
                (op in (OP_ADD, OP_MUL, OP_DIV) && unsigned[a] && unsigned[b])
            unsigned[i] = true
            positive[i] = op == OP_ADD ?
                positive[a] | positive[b] :
                positive[a] & positive[b]
        end
        op == OP_SQUARE && degree[i] >= STEEP_DEGREE && push!(peaks, (a, FLAT_POWER))
        op == OP_DIV && tape.varies[b] && positive[b] && push!(peaks, (b, 0.0))
    end
    return peaks
end
