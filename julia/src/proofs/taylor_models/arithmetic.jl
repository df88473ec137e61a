# Taylor models: polynomials in r ∈ [-1, 1]ᵛ with interval coefficients.
#
# A model c holds a function g if g(r) ∈ Σ c[α] r^α for each such r. Whatever is not kept as a term
# is added to the constant one. Unlike two ranges, two models of nearly equal functions cancel.

"""The monomials up to a degree, lowest first, so those of a lower degree are a prefix."""
struct Terms
    degree::Int
    exponents::Vector{Vector{Int}}
    degrees::Vector{Int}
    index::Dict{Vector{Int}, Int}
    factors::Vector{Tuple{Int, Int}} # an earlier term and a variable, whose product this is
    raised::Matrix{Int}              # the product of a term and a variable, or 0
    orderings::Vector{Float64}       # the multinomial coefficient
    ranges::Box
    products::Vector{NTuple{3, Int}} # filled on demand
end

function Terms(variables::Int, degree::Int)
    exponents, factors, orderings = [zeros(Int, variables)], [(0, 1)], [1.0]
    for (i, α) in enumerate(exponents), j in factors[i][2]:variables
        sum(α) < degree || break
        β = copy(α)
        β[j] += 1
        push!(exponents, β)
        push!(factors, (i, j))
        push!(orderings, Int(orderings[i]) * sum(β) ÷ β[j])
    end
    index = Dict(α => i for (i, α) in enumerate(exponents))
    raised = Int[
        get(index, α + (1:variables .== j), 0)
        for α in exponents, j in 1:variables
    ]
    ranges = Interval[all(iseven, α) ? UNIT : ball(1.0) for α in exponents]
    ranges[1] = one(Interval)
    return Terms(
        degree,
        exponents,
        map(sum, exponents),
        index,
        factors,
        raised,
        orderings,
        ranges,
        NTuple{3, Int}[],
    )
end

"""The terms of the highest degree, from 1 to `degree`, of which there are at most `count`."""
function affordable_terms(variables::Int, degree::Int, count::Int)
    n = 1
    while n < degree && binomial(variables + n + 1, n + 1) <= count
        n += 1
    end
    return Terms(variables, n)
end

Base.length(terms::Terms) = length(terms.degrees)

function constant_model(terms::Terms, value::Interval)
    model = zeros(Interval, length(terms))
    model[1] = value
    return model
end

"""The model of `centre + slopes ⋅ r`."""
function affine_model(terms::Terms, centre::Interval, slopes::Vector{Float64})
    model = constant_model(terms, centre)
    model[2:(1 + length(slopes))] = slopes
    return model
end

"""Encloses the model over all r."""
function range_of(terms::Terms, model::Box)
    total = zero(Interval)
    @inbounds for i in length(model):-1:1
        total += model[i] * terms.ranges[i]
    end
    return total
end

"""A model in `terms` from one in `longer`."""
function truncated(terms::Terms, longer::Terms, model::Box)
    short = zeros(Interval, length(terms))
    for i in length(model):-1:1
        i <= length(terms) ?
            (short[i] += model[i]) :
            (short[1] += model[i] * longer.ranges[i])
    end
    return short
end

function product_table(terms::Terms)
    isempty(terms.products) || return terms.products
    for (i, α) in enumerate(terms.exponents), (j, β) in enumerate(terms.exponents)
        terms.degrees[i] + terms.degrees[j] <= terms.degree || continue
        push!(terms.products, (i, j, terms.index[α + β]))
    end
    return terms.products
end

"""Bounds on the parts of each degree."""
function sizes_by_degree(terms::Terms, model::Box)
    sizes = zeros(terms.degree + 1)
    for (i, k) in enumerate(terms.degrees)
        sizes[k + 1] = up(sizes[k + 1] + mag(model[i]))
    end
    return sizes
end

# Most terms of a simple equation's model are exactly zero, and products are far quicker for it.
is_absent(c::Interval) = c === zero(Interval)

function multiply(factor::Interval, a::Box)
    return Interval[i > 1 && is_absent(c) ? c : factor * c for (i, c) in enumerate(a)]
end

function multiply(terms::Terms, a::Box, b::Box)
    model, n = zeros(Interval, length(terms)), terms.degree
    @inbounds for (i, j, k) in product_table(terms)
        is_absent(a[i]) || is_absent(b[j]) || (model[k] += a[i] * b[j])
    end
    left, right = sizes_by_degree(terms, a), sizes_by_degree(terms, b)
    dropped = poison(left[1] + right[1])
    for p in 1:n, q in (n + 1 - p):n
        dropped = up(dropped + up(left[p + 1] * right[q + 1]))
    end
    model[1] += ball(dropped)
    return model
end

"""
The model of g(u), where `series(a)` encloses g⁽ᵏ⁾/k! on the interval a, for k up to degree + 1.

It is Taylor's formula about a float m, with Lagrange's remainder over m and the range of u.
"""
function apply(series, terms::Terms, u::Box)
    m, n = Interval(mid(u[1])), terms.degree
    offset = copy(u)
    offset[1] -= m
    reach, at_centre = range_of(terms, offset), series(m)::Box
    model = constant_model(terms, at_centre[n + 1])
    remainder = (series(hull(m, m + reach))::Box)[n + 2] * reach
    for k in n:-1:1
        model = multiply(terms, model, offset)
        model[1] += at_centre[k]
        remainder *= reach
    end
    model[1] += remainder
    return model
end

"""The model of r ↦ p(centre + radius r), for a model p and a box within [-1, 1]ᵛ."""
function restricted(terms::Terms, p::Box, centre::Vector{Float64}, radius::Vector{Float64})
    model, scaling = copy(p), ones(Interval, length(p))
    # Horner's scheme, repeated, moves the centre in one variable.
    @inbounds for j in eachindex(centre), done in 0:(terms.degree - 1), i in length(p):-1:1
        above = terms.raised[i, j]
        above > 0 && terms.exponents[i][j] >= done && (model[i] += centre[j] * model[above])
    end
    for i in 2:length(p)
        earlier, j = terms.factors[i]
        scaling[i] = radius[j] * scaling[earlier]
        model[i] *= scaling[i]
    end
    return model
end

"""∂p/∂rⱼ. It is only for the model of a polynomial, with no remainder in its constant term."""
function partial_derivative(terms::Terms, p::Box, j::Int)
    slope = zeros(Interval, length(p))
    for (i, α) in enumerate(terms.exponents)
        above = terms.raised[i, j]
        above > 0 && (slope[i] = (α[j] + 1.0) * p[above])
    end
    return slope
end
