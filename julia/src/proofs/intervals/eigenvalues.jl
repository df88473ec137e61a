# Eigenvalues of every real matrix in an interval matrix, by Gershgorin's theorem.

"""Rectangles that hold the eigenvalues one each, largest first, and the spectral radius."""
struct Spectrum
    values::Vector{Complex{Interval}}
    radius::Interval
end

struct Disc
    centre::ComplexF64
    radius::Float64
end

modulus(z::Complex{Interval}) = euclidean([real(z), imag(z)])
moduli(Z::Matrix{Complex{Interval}}) = map(z -> mag(modulus(z)), Z)
modulus(disc::Disc) = modulus(as_enclosure(disc.centre)) + ball(disc.radius)

function are_disjoint(a::Disc, b::Disc)
    return is_positive(modulus(as_enclosure(a.centre) - b.centre) - a.radius - b.radius)
end

"""Label 1:n so that i and j share a label exactly when a chain of `linked` pairs joins them."""
function components(linked::Matrix{Bool})
    labels = collect(axes(linked, 1))
    for j in axes(linked, 2), i in 1:(j - 1)
        linked[i, j] && replace!(labels, labels[j] => labels[i])
    end
    return labels
end

"""An upper triangular Y such that Y⁻¹ T Y links only eigenvalues that share a label."""
function separating_basis(T::Matrix{ComplexF64}, labels::Vector{Int})
    Y, D = Matrix{ComplexF64}(I, size(T)), zero(T)
    for j in axes(T, 2), i in (j - 1):-1:1
        coupling = T[i, j]
        for k in (i + 1):(j - 1)
            coupling += T[i, k] * Y[k, j] - Y[i, k] * D[k, j]
        end
        if labels[i] == labels[j]
            D[i, j] = coupling
        else
            Y[i, j] = coupling / (T[j, j] - T[i, i])
        end
    end
    for j in axes(Y, 2)
        Y[:, j] /= norm(Y[:, j])
    end
    return Y
end

"""Positive weights that even out the row sums of `R` in each cluster, as a Jordan block needs."""
function cluster_weights(R::Matrix{Float64}, labels::Vector{Int})
    weights = ones(length(labels))
    for label in unique(labels)
        members = findall(isequal(label), labels)
        length(members) > 1 || continue
        block = R[members, members]
        shift = 1.5 * maximum(abs, eigvals(block))
        v = approximate_inverse(shift * identity_matrix(length(members)) - block)
        v = v * ones(length(members))
        v /= maximum(v)
        all(x -> x > 0, v) && (weights[members] = v)
    end
    return weights
end

"""
Gershgorin's discs of D⁻¹ X⁻¹ A X D for a positive diagonal D, or `nothing` if X is too singular.

For Y ≈ X⁻¹, E = I - Y X and Z = Y A X, we have X⁻¹ A X - Z = (E + E² + …) Z.
"""
function gershgorin(A::IntervalMatrix, X::Matrix{ComplexF64}, labels::Vector{Int})
    Y = approximate_inverse(X)
    E, Z = Y ⋆ X, Y ⋆ (A ⋆ X)
    centres = [complex(mid(real(Z[i, i])), mid(imag(Z[i, i]))) for i in eachindex(labels)]
    size_of_Z = moduli(Z)
    for i in eachindex(labels)
        E[i, i] -= 1
        Z[i, i] -= centres[i]
    end
    R = moduli(Z) ⊕ geometric_bound(moduli(E), moduli(E) ⊙ size_of_Z)
    all(isfinite, R) || return nothing
    weights = cluster_weights(R, labels)
    discs = weighted_discs(centres, R, weights)
    return all(disc -> isfinite(modulus(disc)), discs) ?
        sharpened(discs, R, weights) :
        nothing
end

function weighted_discs(
    centres::Vector{ComplexF64},
    R::Matrix{Float64},
    weights::Vector{Float64},
)
    sums = R ⊙ weights
    return Disc[Disc(centres[i], up(sums[i] / weights[i])) for i in eachindex(centres)]
end

overlap_groups(discs::Vector{Disc}) = components(
    Bool[!are_disjoint(a, b) for a in discs, b in discs]
)

"""
Raising the weights of one group of discs shrinks them and swells the others. If the group still
meets no others, its eigenvalues lie in the smaller discs.
"""
function sharpened(discs::Vector{Disc}, R::Matrix{Float64}, weights::Vector{Float64})
    labels, centres, sharp = overlap_groups(discs),
        [disc.centre for disc in discs],
        copy(discs)
    for label in unique(labels)
        inside, outside = findall(isequal(label), labels), findall(!isequal(label), labels)
        for boost in (2.0^20, 2.0^10, 2.0^5, 2.0^2)
            raised = copy(weights)
            raised[inside] *= boost
            trial = weighted_discs(centres, R, raised)
            all(are_disjoint(trial[i], trial[j]) for i in inside, j in outside) || continue
            all(i -> trial[i].radius <= discs[i].radius, inside) || continue
            sharp[inside] = trial[inside]
            break
        end
    end
    return sharp
end

"""
k discs that meet no others hold k eigenvalues. An eigenvalue alone in its disc is real if the
disc's mirror image meets no other disc, since its conjugate is an eigenvalue too.
"""
function spectrum_of(discs::Vector{Disc})
    labels = overlap_groups(discs)
    values, least, most = Complex{Interval}[], 0.0, 0.0
    for (i, disc) in enumerate(discs)
        group = discs[findall(isequal(labels[i]), labels)]
        re = reduce(hull, Interval[real(g.centre) + ball(g.radius) for g in group])
        im = reduce(hull, Interval[imag(g.centre) + ball(g.radius) for g in group])
        mirror = Disc(conj(disc.centre), disc.radius)
        alone = length(group) == 1
        is_real = alone &&
            all(j -> j == i || are_disjoint(mirror, discs[j]), eachindex(discs))
        push!(values, Complex(re, is_real ? zero(Interval) : im))
        least = max(least, reduce(hull, map(modulus, group)).lo)
        most = max(most, modulus(disc).hi)
    end
    ranks = [-mid(modulus(z)) for z in values]
    return Spectrum(values[sortperm(ranks)], Interval(least, most))
end

total_width(spectrum::Spectrum) = sum(z -> mag(real(z) - real(z)), spectrum.values)

"""
Encloses the spectrum of every matrix in `A`, or returns `nothing`.

Close eigenvalues have nearly parallel eigenvectors, so ever coarser clusters of them are left
unseparated. Each choice gives a true enclosure, and the best is kept.
"""
function enclose_spectrum(A::IntervalMatrix)
    all(isfinite, A) || return nothing
    factors = schur(Matrix{ComplexF64}(mids(A)))
    T, U = factors.T::Matrix{ComplexF64}, factors.Z::Matrix{ComplexF64}
    best, radius, tried, extent = nothing, Interval(0.0, floatmax()), Int[], maximum(abs, T)
    for gap in (
            1.0e-14,
            1.0e-12,
            1.0e-10,
            1.0e-8,
            1.0e-6,
            1.0e-5,
            1.0e-4,
            1.0e-3,
            1.0e-2,
            1.0e-1,
            2.0,
        )
        labels = components(Bool[abs(a - b) <= gap * extent for a in diag(T), b in diag(T)])
        labels == tried && continue
        tried = labels
        discs = gershgorin(A, U * separating_basis(T, labels), labels)
        discs === nothing && continue
        spectrum = spectrum_of(discs)
        radius = meet(radius, spectrum.radius)
        (best === nothing || total_width(spectrum) < total_width(best)) && (best = spectrum)
    end
    return best === nothing ? nothing : Spectrum(best.values, radius)
end
