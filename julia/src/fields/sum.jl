"""Equations plus a network, on one state and one clock."""
struct SumField <: Field
    terms::TapeField
    network::NetworkField

    function SumField(terms::TapeField, network::NetworkField)
        dimension(terms) == dimension(network) ||
            throw(ArgumentError("the terms and the network differ in dimension"))
        return new(terms, network)
    end
end

dimension(field::SumField) = dimension(field.terms)
is_autonomous(field::SumField) = is_autonomous(field.terms) && is_autonomous(field.network)

struct SumSeries{T}
    terms::Jet{T, TapeField, Matrix{T}}
    network::Jet{T, NetworkField, NeuronSeries{T}}
end

function workspace(::Type{T}, field::SumField, terms::Int) where {T}
    return SumSeries{T}(Jet{T}(field.terms, terms - 1), Jet{T}(field.network, terms - 1))
end

function set_clock!(work::SumSeries, ::SumField, t, h)
    set_clock!(work.terms, t, h)
    set_clock!(work.network, t, h)
    return work
end

function field_term!(jet::Jet{T, SumField}, k::Int) where {T}
    terms, network = jet.work.terms, jet.work.network
    for j in axes(jet.x, 1)
        terms.x[j, k + 1] = network.x[j, k + 1] = jet.x[j, k + 1]
    end
    field_term!(terms, k)
    field_term!(network, k)
    for j in axes(jet.f, 1)
        jet.f[j, k + 1] = terms.f[j, k + 1] + network.f[j, k + 1]
    end
    return jet
end

function jacobian_term!(jet::Jet{T, SumField}, k::Int) where {T}
    terms, network = jacobian_term!(jet.work.terms, k), jacobian_term!(jet.work.network, k)
    for m in axes(jet.J, 2), j in axes(jet.J, 1)
        jet.J[j, m, k + 1] = terms.J[j, m, k + 1] + network.J[j, m, k + 1]
    end
    return jet
end

"""The jet of the field's equations, or `nothing` if none of them has a kink."""
kinked_part(jet::Jet{T, TapeField}) where {T} = isempty(jet.field.kinks) ? nothing : jet
kinked_part(jet::Jet{T, SumField}) where {T} = kinked_part(jet.work.terms)
kinked_part(::Jet) = nothing
