# Distances between curves, in the Euclidean norm of the field's own units.

"""
The solutions of a sweep over one step: each stays within `error` of the polynomial `curve`, whose
second derivative is at most `bend`. `centre` and `extent` only guide the search for near points.
"""
struct Arc
    curve::Matrix{Float64}
    error::Float64
    bend::Float64
    centre::Vector{Float64}
    extent::Float64
end

function Arc(step::Step, passage::Passage)
    P, bend = step.tube.curve, zeros(Interval, size(step.tube.curve, 1))
    for k in 2:(size(P, 2) - 1), j in eachindex(bend)
        bend[j] += Interval(k * (k - 1)) * abs(P[j, k + 1])
    end
    centre = approximate_at(P, 0.5)
    extent = max(separation(centre, P[:, 1]), separation(centre, step.finish))
    return Arc(
        P,
        mag(euclidean(passage.radius)),
        mag(euclidean(bend)),
        centre,
        1.1 * extent,
    )
end

arcs(sweep::Sweep) = Arc[Arc(pair...) for pair in zip(sweep.path.steps, sweep.passages)]

function separation(x::Vector{Float64}, y::Vector{Float64})
    total = 0.0
    for j in eachindex(x, y)
        total += (x[j] - y[j])^2
    end
    return sqrt(total)
end

"""The s in [0, 1] at which an arc is about nearest to `x`, by Gauss–Newton, and that distance."""
function foot(arc::Arc, x::Vector{Float64})
    P, s, squared = arc.curve, 0.5, 0.0
    for iteration in 1:6
        along, speed, squared = 0.0, 0.0, 0.0
        @inbounds for j in eachindex(x)
            value, slope = P[j, end], 0.0
            for k in (size(P, 2) - 1):-1:1
                value, slope = value * s + P[j, k], slope * s + value
            end
            along += slope * (x[j] - value)
            speed += slope^2
            squared += (x[j] - value)^2
        end
        next = clamp(s + along / speed, 0.0, 1.0)
        iteration < 6 && abs(next - s) > 1.0e-12 || break
        s = next
    end
    return s, sqrt(squared)
end

"""The one of `others` that is about nearest to `x`, and its distance."""
function nearest_arc(others::Vector{Arc}, x::Vector{Float64})
    best, least = others[1], Inf
    for other in others
        separation(x, other.centre) - other.extent < least || continue
        distance = foot(other, x)[2]
        distance < least && ((best, least) = (other, distance))
    end
    return best, least
end

"""Those of `others` that can be the nearest to some point of `arc`."""
function neighbours(arc::Arc, others::Vector{Arc})
    distances = Float64[separation(arc.centre, other.centre) for other in others]
    limit = minimum(distances) + 2 * arc.extent
    return Arc[
        others[k]
        for k in eachindex(others)
        if !(distances[k] - others[k].extent > limit)
    ]
end

"""
Bounds the distance from each point of `arc.curve` between s₀ and s₁ to `other.curve`.

A curve is within bend Δs²/8 of its chord, and two chords are no farther apart than their ends.
"""
function chord_bound(arc::Arc, s₀::Float64, s₁::Float64, other::Arc)
    a₀, a₁ = curve_at(arc.curve, s₀), curve_at(arc.curve, s₁)
    σ₀, σ₁ = foot(other, mids(a₀))[1], foot(other, mids(a₁))[1]
    gap₀ = euclidean(a₀ - curve_at(other.curve, σ₀))
    gap₁ = euclidean(a₁ - curve_at(other.curve, σ₁))
    sag = arc.bend * square(Interval(s₁) - s₀) + other.bend * square(Interval(σ₁) - σ₀)
    return mag(hull(gap₀, gap₁) + sag / 8)
end

const MOST_CHORDS = 400_000

"""
An upper bound on the distance from any solution in `from` to the curve enclosed by `to`.

Chords are halved until the bound is within a tenth of the largest distance seen, plus `slack`.
"""
function farthest(from::Vector{Arc}, to::Vector{Arc}, slack::Float64)
    nearby = Vector{Arc}[neighbours(arc, to) for arc in from]
    seen = maximum(k -> nearest_arc(nearby[k], from[k].centre)[2], eachindex(from))
    bound, chords = 0.0, 0
    for (arc, others) in zip(from, nearby)
        pending = [UNIT]
        while !isempty(pending)
            s = pop!(pending)
            other, distance = nearest_arc(others, approximate_at(arc.curve, mid(s)))
            seen, chords = max(seen, distance), chords + 1
            gap = chord_bound(arc, s.lo, s.hi, other)
            loose = gap > 1.1 * seen + slack + arc.error + other.error
            if loose && s.hi - s.lo > 2.0^-30 && chords < MOST_CHORDS
                push!(pending, Interval(mid(s), s.hi), Interval(s.lo, mid(s)))
            else
                bound = max(bound, mag(Interval(gap) + arc.error + other.error))
            end
        end
    end
    return bound
end

"""Bounds how far a solution moves from where it is at the path's end, during a slide."""
travel(slid::Slide) = mag(slid.reach * euclidean(slid.velocity))

"""An upper bound on the Hausdorff distance between two cycles, as sets of states."""
function hausdorff_bound(a::Cycle, b::Cycle)
    first, second = arcs(a.sweep), arcs(b.sweep)
    diameter = maximum(arc -> separation(arc.centre, second[1].centre), second)
    slack = 1.0e-8 * diameter + 100 * eps(maximum(abs, second[1].centre))
    there = Interval(farthest(first, second, slack)) + travel(a.slide)
    back = Interval(farthest(second, first, slack)) + travel(b.slide)
    return mag(hull(there, back))
end
