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
About the largest ellipsoid around a stable equilibrium that the field contracts, or `nothing`.

Its shape solves Lyapunov's equation, in the user's units or in those of the scale.
"""
function contracting_ellipsoid(integrator::Integrator, rest::Equilibrium, decay::Float64)
    best, scale = nothing, integrator.scale
    for units in (fill(maximum(scale), length(scale)), scale), share in (0.0, 0.7)
        check_time(integrator)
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
        (best === nothing || inner_radius(found) > inner_radius(best)) && (best = found)
    end
    return best
end
