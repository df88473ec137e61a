# Taylor models of a field on a box.
#
# `field_models(expander, centre, spans)` has a model for each component of f at centre + spans r. The
# rows are the state's components, and then the time, which an autonomous field may lack. If the
# models are finite, f is smooth on the whole box. An expander that is `rough` asks only that f be
# defined there: across its jump, a sign stands for any number from -1 to 1.

abstract type Expander end

function field_models(expander::Expander, centre::Box, radius::Vector{Float64})
    return field_models(expander, centre, Matrix(Diagonal(radius)))
end

"""A function of one variable as a tape, with storage for its series."""
struct Elementary
    tape::Tape
    output::Int
    series::IntervalMatrix
end

function Elementary(op::Operation, degree::Int)
    tape = Tape()
    x = node!(tape, OP_STATE, 1)
    output = op == OP_DIV ? node!(tape, op, literal!(tape, "1"), x) : node!(tape, op, x)
    return Elementary(tape, output, tape_series(Interval, tape, degree + 2))
end

function (g::Elementary)(a::Interval)
    line = zeros(Interval, 1, size(g.series, 1))
    line[1], line[2] = a, one(Interval)
    for k in 0:(length(line) - 1)
        tape_terms!(g.series, g.tape, line, k, eachindex(g.tape.nodes))
    end
    return g.series[:, g.output]
end

struct TapeExpander <: Expander
    field::TapeField
    terms::Terms
    constants::IntervalMatrix
    needed::Vector{Int}
    functions::Dict{Operation, Elementary}
    rough::Bool
end

function expander_of(
    field::TapeField,
    terms::Terms,
    negligible::Float64 = 0.0,
    rough::Bool = false,
)
    nodes, is_needed = field.tape.nodes, falses(field.value_nodes)
    is_needed[field.outputs] .= true
    for i in (field.value_nodes):-1:1
        is_needed[i] && field.tape.varies[i] && !(nodes[i].op in (OP_STATE, OP_TIME)) ||
            continue
        is_needed[nodes[i].a] = true
        nodes[i].b > 0 && (is_needed[nodes[i].b] = true)
    end
    constants = tape_series(Interval, field.tape, 1)
    return TapeExpander(field, terms, constants, findall(is_needed), Dict(), rough)
end

"""At zero itself a solution may move with any value between the two sides'."""
sign_range(a::Interval) = mig(a) == 0 ? ball(1.0) : sign(a)

function node_model(expander::TapeExpander, node::Node, models::Vector{Box})
    terms, varies, op, a = expander.terms,
        expander.field.tape.varies,
        node.op,
        models[node.a]
    op == OP_NEG && return -a
    op == OP_SIGN &&
        expander.rough &&
        return constant_model(terms, sign_range(range_of(terms, a)))
    op == OP_SQUARE && return multiply(terms, a, a)
    op == OP_ADD && return a + models[node.b]
    op == OP_SUB && return a - models[node.b]
    if op == OP_MUL
        varies[node.a] || return multiply(a[1], models[node.b])
        varies[node.b] || return multiply(models[node.b][1], a)
        return multiply(terms, a, models[node.b])
    end
    op == OP_DIV && !varies[node.b] && return multiply(1 / models[node.b][1], a)
    g = get!(() -> Elementary(op, terms.degree), expander.functions, op)
    return op == OP_DIV ?
        multiply(terms, a, apply(g, terms, models[node.b])) :
        apply(g, terms, a)
end

function field_models(expander::TapeExpander, centre::Box, spans::Matrix{Float64})
    field, terms = expander.field, expander.terms
    models = Vector{Box}(undef, field.value_nodes)
    for i in expander.needed
        node = field.tape.nodes[i]
        models[i] = if !field.tape.varies[i]
            constant_model(terms, expander.constants[i])
        elseif node.op == OP_STATE || node.op == OP_TIME
            j = node.op == OP_STATE ? node.a : dimension(field) + 1
            affine_model(terms, centre[j], spans[j, :])
        else
            node_model(expander, node, models)
        end
    end
    return models[field.outputs]
end

struct NetworkExpander <: Expander
    field::NetworkField
    terms::Terms
    functions::Vector{Elementary} # sin, cos and tanh
    negligible::Float64           # a remainder at which a unit's series may stop early
end

function expander_of(
    field::NetworkField,
    terms::Terms,
    negligible::Float64 = 0.0,
    rough::Bool = false,
)
    functions = [Elementary(op, terms.degree) for op in (OP_SIN, OP_COS, OP_TANH)]
    return NetworkExpander(field, terms, functions, negligible / field.width)
end

"""
`(b, q)` such that |tanh⁽ᵐ⁾(u)|/m! ≤ b qᵐ⁻¹ for all |u| ≥ `least` and m ≥ 1.

tanh u = Σ 1/(u - p) over its poles p, which are at least ρ = √(u² + π²/4) away. So the term is at
most Σ |u - p|^-(m+1) ≤ ρ^-(m-1) Σ |u - p|⁻², and the last sum is tanh(u)/u ≤ min(1, 1/|u|).
"""
function tanh_term_bounds(least::Float64)
    ρ = sqrt(square(Interval(least)) + square(PI / 2))
    return up(1 / max(least, 1.0)), mag(1 / ρ)
end

"""Fill `series` with tanh⁽ᵏ⁾(u)/k! up to `degree`, from tanh′ = 1 - tanh²."""
function tanh_series!(series::Box, u::Interval, degree::Int)
    # The slope of tanh is at most 1, and u is thin, so one evaluation does.
    series[1] = isfinite(u) ? tanh_at(mid(u)) + ball(mag(u - mid(u))) : LOST
    @inbounds for k in 1:degree
        total = Interval(k == 1 ? 1.0 : 0.0)
        for i in 1:k
            total -= series[i] * series[k + 1 - i]
        end
        series[k + 1] = total / k
    end
    return series
end

"""
Fill `series` so that tanh(u + v) ∈ Σ series[k+1] vᵏ for |v| ≤ `reach`, and return its degree.

That is the first at which Lagrange's remainder is below `enough`, or else the highest. A unit that
is too steep for any series keeps only its range.
"""
function unit_series!(series::Box, u::Interval, reach::Float64, enough::Float64)
    first, ratio = tanh_term_bounds(mig(u + ball(reach)))
    degree, remainder = 0, up(first * reach)
    while degree < length(series) - 1 && !(remainder <= enough)
        degree, remainder = degree + 1, up(remainder * up(ratio * reach))
    end
    if !(reach < 0.5 || remainder <= enough)
        range = tanh(u + ball(reach))
        remainder < range.hi - range.lo || (series[1] = range; return 0)
    end
    tanh_series!(series, u, degree)
    series[1] += ball(remainder)
    return degree
end

"""A unit's argument is u + s⋅r, so its term r^α is tanh⁽ᵏ⁾(u)/k! times that of (s⋅r)ᵏ."""
function field_models(expander::NetworkExpander, centre::Box, spans::Matrix{Float64})
    field, terms, g = expander.field, expander.terms, gain(expander.field)
    field.encoding == :periodic && return periodic_models(expander, centre, spans)
    weights, slopes = hcat(field.A, field.C), zeros(Interval, size(spans, 2))
    series, powers = zeros(Interval, terms.degree + 1), ones(Interval, length(terms))
    models = Box[zeros(Interval, length(terms)) for _ in 1:dimension(field)]
    for (j, model) in enumerate(models)
        for i in neurons(field, j)
            field.W[i] == 0 && continue
            u, reach, outer = Interval(field.B[i]), 0.0, g * Interval(field.W[i])
            fill!(slopes, zero(Interval))
            for m in axes(weights, 2)
                u += weights[i, m] * centre[m]
                for v in eachindex(slopes)
                    spans[m, v] == 0 || (slopes[v] += weights[i, m] * Interval(spans[m, v]))
                end
            end
            for v in eachindex(slopes)
                slopes[v] *= g
                reach = up(reach + mag(slopes[v]))
            end
            degree = unit_series!(series, g * u, reach, expander.negligible / mag(outer))
            field.sigmoid && (series[1] += 1)
            for k in 0:degree
                series[k + 1] *= outer
            end
            model[1] += series[1]
            @inbounds for k in 2:length(terms)
                terms.degrees[k] <= degree || break
                earlier, v = terms.factors[k]
                powers[k] = powers[earlier] * slopes[v]
                model[k] += series[terms.degrees[k] + 1] * powers[k]
            end
        end
        model .*= terms.orderings
    end
    return models
end

"""A periodic clock bends the units' arguments, which costs products of whole models."""
function periodic_models(expander::NetworkExpander, centre::Box, spans::Matrix{Float64})
    field, terms, g = expander.field, expander.terms, gain(expander.field)
    sine, cosine, activation = expander.functions
    inputs = Box[affine_model(terms, centre[m], spans[m, :]) for m in eachindex(centre)]
    angle = (2 * PI / field.period) * pop!(inputs)
    push!(inputs, apply(sine, terms, angle), apply(cosine, terms, angle))
    weights = hcat(field.A, field.C)
    models = Box[zeros(Interval, length(terms)) for _ in 1:dimension(field)]
    for j in eachindex(models), i in neurons(field, j)
        u = constant_model(terms, Interval(field.B[i]))
        for m in eachindex(inputs)
            u += weights[i, m] * inputs[m]
        end
        value = apply(activation, terms, g * u)
        field.sigmoid && (value[1] += 1)
        models[j] += (g * Interval(field.W[i])) * value
    end
    return models
end

struct SumExpander <: Expander
    field::SumField
    terms::Terms
    equations::TapeExpander
    network::NetworkExpander
end

function expander_of(
    field::SumField,
    terms::Terms,
    negligible::Float64 = 0.0,
    rough::Bool = false,
)
    network = expander_of(field.network, terms, negligible)
    return SumExpander(field, terms, expander_of(field.terms, terms, 0.0, rough), network)
end

function field_models(expander::SumExpander, centre::Box, spans::Matrix{Float64})
    return field_models(expander.equations, centre, spans) +
        field_models(expander.network, centre, spans)
end
