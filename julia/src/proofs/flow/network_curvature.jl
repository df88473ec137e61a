# `jacobian_change` for a network, by a Taylor form in the state.
#
# Trained weights are large and cancel. Bounding each neuron apart loses that cancellation, so the
# derivatives of f along the tube are summed over the neurons first, one power of s at a time. Only
# the last remainder is bounded neuron by neuron.

const HIGHEST_DEGREE = 6      # of the derivatives of f that are summed with their signs
const TIME_ORDER = 5          # of their series in s
const MOST_PRODUCTS = 400_000 # of neurons and monomials in one degree

"""The coefficients of Pₘ for m in 1:count, where tanh⁽ᵐ⁾ = Pₘ(tanh). They are small integers."""
function tanh_polynomials(count::Int)
    polynomials = [[1.0, 0.0, -1.0]]
    while length(polynomials) < count
        slope = polynomials[end][2:end] .* (1:(length(polynomials[end]) - 1))
        push!(polynomials, [slope; 0.0; 0.0] - [0.0; 0.0; slope])
    end
    return polynomials
end

const TANH_POLYNOMIALS = tanh_polynomials(HIGHEST_DEGREE + 1)

"""Bounds on |tanh⁽ᵐ⁾| over the whole line, from |Pₘ| on slices of [-1, 1]."""
const TANH_BOUNDS = map(TANH_POLYNOMIALS) do P
    slice(i) = Interval(i / 4096, (i + 1) / 4096)
    maximum(i -> mag(curve_at(reshape(P, 1, :), slice(i))[1]), -4096:4095)
end

"""
The monomials of one degree, each as a sorted list α of components, and for each neuron the factor
`weights[i, n]` = g Wᵢ Π g Aᵢₐ (a in α) that tanh⁽ᵐ⁾(uᵢ) has in ∂^α f. g is the field's `gain`.
"""
struct Monomials
    components::Vector{Vector{Int}}
    weights::IntervalMatrix
end

struct NetworkCurvature <: Curvature
    field::NetworkField
    jet::Jet{Interval, NetworkField, NeuronSeries{Interval}}
    inputs::Matrix{Float64}      # ≥ |g A|
    monomials::Vector{Monomials} # by degree, extended on demand
    scale::Vector{Float64}
end

function curvature_of(field::NetworkField, scale::Vector{Float64})
    constant = Monomials([Int[]], reshape(gain(field) * intervals(field.W), :, 1))
    inputs = gain(field) ⊙ map(abs, field.A)
    jet = Jet{Interval}(field, TIME_ORDER)
    return NetworkCurvature(field, jet, inputs, [next_degree(field, constant)], scale)
end

function next_degree(field::NetworkField, lower::Monomials)
    components, weights = Vector{Int}[], Interval[]
    for (n, α) in enumerate(lower.components), a in (isempty(α) ? 1 : α[end]):dimension(
                field,
            )
        push!(components, [α; a])
        for i in eachindex(field.W)
            push!(weights, gain(field) * (field.A[i, a] * lower.weights[i, n]))
        end
    end
    return Monomials(components, reshape(weights, length(field.W), :))
end

"""The series in s of tanh⁽ᵐ⁾(uᵢ), a row for each neuron, from that of tanh uᵢ."""
function derivative_series(value::IntervalMatrix, m::Int)
    P, total = TANH_POLYNOMIALS[m], zeros(Interval, size(value, 1))
    series = zeros(Interval, size(value))
    for coefficient in reverse(P)
        for k in TIME_ORDER:-1:0
            series[:, k + 1] = convolve_rows!(total, series, value, k, 0:k)
        end
        for i in axes(series, 1)
            series[i, 1] += coefficient
        end
    end
    return series
end

"""
Bounds on |∂^α fⱼ| along the tube for the monomials α of degree m, at [j, n].

The terms below `TIME_ORDER` are taken at s = 0, and that one over all s, as a Lagrange remainder.
"""
function derivative_bounds(curvature::NetworkCurvature, tube::Tube, m::Int)
    field, jet, weights = curvature.field, curvature.jet, curvature.monomials[m].weights
    series = derivative_series(expand_along!(jet, tube, TIME_ORDER, false).work.value, m)
    swept = derivative_series(expand_along!(jet, tube, TIME_ORDER, true).work.value, m)
    series[:, end] = swept[:, end]
    bounds = zeros(dimension(field), size(weights, 2))
    terms = zeros(Interval, TIME_ORDER + 1)
    by_power = transposed(series)
    @inbounds for n in axes(bounds, 2), j in axes(bounds, 1)
        fill!(terms, zero(Interval))
        for i in neurons(field, j), k in eachindex(terms)
            terms[k] += weights[i, n] * by_power[k, i]
        end
        range = zero(Interval)
        for k in length(terms):-1:1
            range = range * UNIT + terms[k]
        end
        bounds[j, n] = mag(range)
    end
    return bounds
end

"""Add Σ |∂^β ∂ₐfⱼ| radius^β / β! over the monomials β of degree m - 1 to `change[j, a]`."""
function add_degree!(change, monomials::Monomials, bounds::Matrix{Float64}, radius)
    for (n, α) in enumerate(monomials.components), skipped in eachindex(α)
        a = α[skipped]
        skipped > 1 && α[skipped - 1] == a && continue
        factor, previous, repeats = 1.0, 0, 0
        for (position, b) in enumerate(α)
            position == skipped && continue
            previous, repeats = b, b == previous ? repeats + 1 : 1
            factor = up(up(factor * radius[b]) / repeats)
        end
        for j in axes(change, 1)
            change[j, a] = up(change[j, a] + up(bounds[j, n] * factor))
        end
    end
    return change
end

"""
The remainder after the derivatives of degree m: Σᵢ |g² Wᵢ Aᵢₐ| sup|tanh⁽ᵐ⁺¹⁾| vᵢᵐ / m!, where
`reach[i]` = vᵢ bounds the change of neuron i's argument.
"""
function neuron_remainder(curvature::NetworkCurvature, reach::Vector{Float64}, m::Int)
    field, weights = curvature.field, curvature.monomials[1].weights
    remainder = zeros(dimension(field), dimension(field))
    @inbounds for j in axes(remainder, 1), i in neurons(field, j)
        factor = TANH_BOUNDS[m + 1]
        for k in 1:m
            factor = up(up(factor * reach[i]) / k)
        end
        for a in axes(remainder, 2)
            remainder[j, a] = up(remainder[j, a] + up(mag(weights[i, a]) * factor))
        end
    end
    return remainder
end

function jacobian_change(curvature::NetworkCurvature, tube::Tube, radius::Vector{Float64})
    field, monomials, d = curvature.field, curvature.monomials, length(radius)
    reach, change = curvature.inputs ⊙ radius, zeros(d, d)
    by_neuron = neuron_remainder(curvature, reach, 1)
    m, remainder = 1, by_neuron
    while m < HIGHEST_DEGREE && binomial(d + m, m + 1) * length(field.W) <= MOST_PRODUCTS
        # Every degree gives a true bound. Stop where a higher one would gain little.
        scaled_norm(remainder, curvature.scale) >
            scaled_norm(change, curvature.scale) / 2 ||
            break
        maximum(reach) < 2 || break
        m += 1
        length(monomials) < m && push!(monomials, next_degree(field, monomials[end]))
        if length(tube.derivatives) < m - 1
            push!(tube.derivatives, derivative_bounds(curvature, tube, m))
        end
        add_degree!(change, monomials[m], tube.derivatives[m - 1], radius)
        remainder = neuron_remainder(curvature, reach, m)
    end
    # Where an argument moves far along the tube, the series in s is the worse of the two.
    return map(min, by_neuron, change ⊕ remainder)
end
