"""
Whether the field is proved to contract the ellipsoid x = x* + L w, |w| ≤ `size`. `G` encloses L⁻¹.

By the mean value theorem w′ = G M L w, where M is a mean of Df over the ellipsoid. So |w| falls
exponentially if wᵀ G M L w < 0 for all such M and all w ≠ 0.
"""
function contracts(integrator::Integrator, rest::Equilibrium, L, G, size::Float64)
    extent = Float64[mag(size * euclidean(L[j, :])) for j in axes(L, 1)]
    radius = extent ⊕ mags(rest.point - rest.centre)
    return is_negative_definite(G ⋆ (field_near(integrator, rest.centre, radius)[2] ⋆ L))
end

"""
Whether every solution in the ellipsoid x = x* + L w, |w| ≤ 1, enters the `known` one. `G` encloses L⁻¹.

That one holds |w| ≤ q. In Taylor models, w′ = c + A w + Σ pₙ(w) with pₙ of degree n ≥ 2, and
|pₙ(w)| ≤ bₙ |w|ⁿ by Cauchy–Schwarz, where bₙ² sums the squares of its coefficients over their
multinomial coefficients. So |w| falls for q ≤ |w| ≤ 1 if A + (|c|/q + Σ bₙ) I is negative definite.
"""
function drains(expander::Expander, rest::Equilibrium, L, G, known::Ellipsoid)
    terms, d = expander.terms::Terms, length(rest.point)
    rates = rates_through(G, expander, Patch(rest.point, L))
    squares = zeros(Interval, terms.degree + 1)
    for model in rates, (i, n) in enumerate(terms.degrees)
        squares[n + 1] += square(model[i]) / terms.orderings[i]
    end
    sizes = Interval[sqrt(Interval(mag(total))) for total in squares]
    q = known.size / Interval(norm_bound(known.inverse ⋆ L))
    leak = mag(sizes[1] / q + sum(sizes[3:end]))
    A = Interval[rates[j][1 + m] for j in 1:d, m in 1:d]
    return is_negative_definite(A + leak * identity_matrix(d))
end

"""The `known` ellipsoid, whose axes are about `L` times its size, grown for as long as it drains."""
function grown(
    integrator::Integrator,
    rest::Equilibrium,
    L::Matrix{Float64},
    known::Ellipsoid,
)
    expander = expander_of(integrator.field, affordable_terms(length(rest.point), 5, 130))
    L, stride = known.size * L, 4.0
    while stride > 1.05 && inner_radius(known) < 2.0^40 && time() < integrator.deadline
        wider = stride * L
        G = enclose_inverse(wider)
        drains(expander, rest, wider, G, known) ?
            ((L, known) = (wider, Ellipsoid(G, 1.0))) :
            (stride = sqrt(stride))
    end
    return known
end

"""
About the largest ellipsoid around a stable equilibrium that the field contracts, or `nothing`.

Its shape solves Lyapunov's equation, in the user's units or in those of the scale. With
`widen`, it is grown by Taylor models, which keep the cancellations of its own coordinates.
"""
function contracting_ellipsoid(
    integrator::Integrator,
    rest::Equilibrium,
    decay::Float64,
    widen::Bool = false,
)
    best, scale = nothing, integrator.scale
    for units in (fill(maximum(scale), length(scale)), scale), share in (0.0, 0.7)
        best === nothing ? check_time(integrator) : time() > integrator.deadline && break
        identity = identity_matrix(length(units))
        A = mids(in_units(rest.jacobian, units)) / decay + share * identity
        P = try
            lyap(transposed(A), identity)
        catch failure
            failure isa LAPACKException || rethrow()
            continue
        end
        L = form_axes(P / maximum(P)) .* units
        G = enclose_inverse(L)
        found = largest_power(-200.0, 40.0, 0.1) do size
            contracts(integrator, rest, L, G, size) ? Ellipsoid(G, size) : nothing
        end
        found === nothing && continue
        widen && (found = grown(integrator, rest, L, found))
        (best === nothing || inner_radius(found) > inner_radius(best)) && (best = found)
    end
    return best
end
