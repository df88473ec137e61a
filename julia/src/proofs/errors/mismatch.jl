# The difference δ = f - g of a model's field and its target's, along one step of the target.

"""
One of a model's fields. It acts from the elapsed time `from` to `to`, and its own time is the
elapsed time plus `clock`.
"""
struct Leg
    expander::Expander
    clock::Interval
    from::Interval
    to::Interval
end

acts(leg::Leg, times::Interval) = !(times.hi < leg.from.lo || times.lo > leg.to.hi)

"""The target, with its expander. Doubt about δ below `slack` is not worth any work."""
struct Comparison
    integrator::Integrator
    expander::Expander
    slack::Float64
end

"""Encloses δ throughout a slice of a step, and its mean over the slice."""
struct Forcing
    range::Box
    mean::Box
end

"""
The `Forcing` of models while their last variable σ runs evenly from `a` to `b`, and the others stay
in the box `r`.

There δ ∈ Σ cₖ σᵏ. The midpoints of the cₖ are averaged exactly, so the mean pays for the slice's
length only through their widths.
"""
function forcing_of(terms::Terms, models::Vector{Box}, r::Box, a::Float64, b::Float64)
    monomials, c = ones(Interval, length(terms)),
        zeros(Interval, length(models), terms.degree + 1)
    @inbounds for k in 1:length(terms)
        earlier, m = terms.factors[k]
        k > 1 &&
            (monomials[k] = m > length(r) ? monomials[earlier] : monomials[earlier] * r[m])
        for j in eachindex(models)
            c[j, terms.exponents[k][end] + 1] += models[j][k] * monomials[k]
        end
    end
    range, mean = c[:, end], zeros(Interval, length(models))
    for k in (terms.degree):-1:1, j in eachindex(range)
        range[j] = range[j] * Interval(a, b) + c[j, k]
    end
    # The mean of σⁿ is (bⁿ + bⁿ⁻¹ a + … + aⁿ)/(n + 1).
    power = first_power = total = one(Interval)
    for k in axes(c, 2)
        for j in eachindex(mean)
            middle = mid(c[j, k])
            mean[j] += middle * (total / k) + (c[j, k] - middle) * power
        end
        power, first_power = power * Interval(a, b), a * first_power
        total = b * total + first_power
    end
    return Forcing(range, mean)
end

"""A step that starts at the elapsed time `t`, in equal slices, and the states within `radius`."""
struct Slices
    tube::Tube
    t::Float64
    radius::Vector{Float64}
    middles::Vector{Box}  # ∋ p in the middle of each slice
    tangents::Vector{Box} # ∋ p′ on each slice
end

function Slices(tube::Tube, t::Float64, radius::Vector{Float64}, count::Int)
    ispow2(count) || throw(ArgumentError("the slices' ends must be exact"))
    middles = Box[curve_at(tube.curve, (i - 0.5) / count) for i in 1:count]
    tangents = Box[
        tangent_at(tube.curve, Interval((i - 1) / count, i / count))
        for i in 1:count
    ]
    return Slices(tube, t, radius, middles, tangents)
end

Base.length(slices::Slices) = length(slices.middles)
times_of(slices::Slices, i::Int) = slices.t +
    slices.tube.h * Interval((i - 1) / length(slices), i / length(slices))

# A remainder above this share of δ is cured by models on shorter stretches,
const MOST_REMAINDER = 0.05
# for as long as halving a stretch leaves less than this share of it.
const LEAST_CURE = 0.6

"""
The `Forcing` on each of the slices in `stretch`.

Both fields are expanded on one set, and subtracted term by term. Its last variable σ runs along the
curve and through time, and the others cover the distance from that line.
"""
function mismatches(
    comparison::Comparison,
    leg::Leg,
    slices::Slices,
    stretch::UnitRange{Int},
    earlier_doubt::Float64 = Inf,
)
    terms, count, d = comparison.expander.terms::Terms,
        length(slices),
        length(slices.radius)
    # s = middle + half σ. All three are dyadic, so each slice's σ is exact.
    middle, half = (first(stretch) - 1 + last(stretch)) / 2count,
        nextpow(2, length(stretch)) / 2count
    σ(i) = ((i - 0.5) / count - middle) / half
    chord = half *
        mids(slices.tangents[first(stretch)] + slices.tangents[last(stretch)]) /
        2
    sway, within = balls(slices.radius), ball(0.5 / count)
    off_line = Box[
        slices.middles[i] -
            Interval(σ(i)) * chord +
            within * (slices.tangents[i] - intervals(chord) / half) +
            sway
        for i in stretch
    ]
    around = reduce((a, b) -> map(hull, a, b), off_line)
    centre = mids(around)
    radius = mags(around - centre)
    axes = zeros(d + 1, d + 1)
    axes[1:d, 1:d], axes[:, end] = Diagonal(radius), [chord; half * slices.tube.h]
    on(clock) = Interval[centre; clock + (slices.t + slices.tube.h * Interval(middle))]
    models = field_models(leg.expander, on(leg.clock), axes)::Vector{Box} -
        field_models(comparison.expander, on(comparison.integrator.clock), axes)::Vector{
            Box,
        }

    doubt = norm(Float64[model[1].hi - model[1].lo for model in models]) / 2
    typical = norm(Float64[sum(c -> abs(mid(c)), model) for model in models])
    is_curable = length(stretch) > 1 && !(doubt > LEAST_CURE * earlier_doubt)
    if is_curable && !(doubt <= MOST_REMAINDER * typical + comparison.slack)
        cut = first(stretch) + length(stretch) ÷ 2
        part(shorter) = mismatches(comparison, leg, slices, shorter, doubt)
        return Forcing[part(first(stretch):(cut - 1)); part(cut:last(stretch))]
    end
    reach = 0.5 / count / half
    return Forcing[
        forcing_of(terms, models, (cell - centre) ./ radius, σ(i) - reach, σ(i) + reach)
        for (i, cell) in zip(stretch, off_line)
    ]
end

"""
The `Forcing` on equal slices of a step that starts at the elapsed time `t`, within `radius` of its
curve. Before the first of the `legs` and after the last, δ counts as 0.
"""
function step_mismatches(
    comparison::Comparison,
    legs::Vector{Leg},
    t::Float64,
    tube::Tube,
    radius,
)
    scale = comparison.integrator.scale
    # Slices about as long as the set is wide.
    aspect = scaled_norm(tube.curve[:, 2], scale) / scaled_norm(radius, scale)
    slices = Slices(tube, t, radius, aspect > 32 ? 32 : 16)
    none = zeros(Interval, length(radius))
    forcing, is_set = fill(Forcing(none, none), length(slices)), falses(length(slices))
    for leg in legs
        during = findall(i -> acts(leg, times_of(slices, i)), 1:length(slices))
        isempty(during) && continue
        stretch = first(during):last(during)
        for (i, δ) in zip(stretch, mismatches(comparison, leg, slices, stretch))
            is_whole = !is_set[i] && times_of(slices, i).lo >= legs[1].from.hi
            either = map(hull, forcing[i].range, δ.range)
            forcing[i], is_set[i] = is_whole ? δ : Forcing(either, either), true
        end
    end
    return forcing
end

# A step may be this many times as long as the stretch over which the last terms of a model's series
const STRETCHES_IN_A_STEP = 4.0
# stay below this share of its first ones.
const RESOLVED = 1.0e-3

"""
A `limit` for `trace_path`, so that the target's steps resolve the model too: its fast forcing, and
its brief pulses. It only chooses steps.
"""
function step_limit(legs::Vector{Leg}, integrator::Integrator)
    jets, order = IdDict{Expander, Jet{Float64}}(), integrator.order
    return function (step::Step, t::Float64)
        s, tube = STRETCHES_IN_A_STEP, step.tube
        for leg in legs
            acts(leg, Interval(t, t + tube.h)) || continue
            jet = get!(() -> Jet{Float64}(leg.expander.field, order), jets, leg.expander)
            copyto!(jet.x, tube.curve)
            f = compose!(jet, mid(leg.clock) + t, tube.h).f::Matrix{Float64}
            all(isfinite, f[:, 1]) || continue
            sizes = Float64[scaled_norm(f[:, k + 1], integrator.scale) for k in 0:order]
            all(isfinite, sizes) || return 0.0
            s = faithful_fraction(jet, s)::Float64
            for k in (order - 1):order
                reach = maximum(
                    m -> (RESOLVED * sizes[m + 1] / sizes[k + 1])^(1 / (k - m)),
                    0:2,
                )
                reach > 0 && (s = min(s, STRETCHES_IN_A_STEP * reach))
            end
        end
        return s
    end
end
