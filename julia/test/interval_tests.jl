# Every operation must hold the 256-bit result at points of its operands, or be lost.
module IntervalTests

using LinearAlgebra
using Sanode: Sanode, literal, quiet_tan, smooth_sign, square
using Sanode.Proofs:
    Interval,
    LOST,
    PI,
    TANH_BOUNDS,
    ⊕,
    ⊙,
    ⋆,
    are_disjoint,
    ball,
    balls,
    down
using Sanode.Proofs: enclose_inverse, enclose_spectrum, euclidean, geometric_bound, hull
using Sanode.Proofs: is_positive, mag, meet, mig, norm_bound, up
using Test

isdefined(Main, :ProofFixtures) ||
    Base.include(Main, joinpath(@__DIR__, "proof_fixtures.jl"))
using Main.ProofFixtures

const FUNCTIONS = (
    square,
    exp,
    tanh,
    log,
    sqrt,
    sin,
    cos,
    quiet_tan,
    atan,
    sinh,
    cosh,
    sign,
    smooth_sign,
)
const EDGES = [
    0.0,
    5.0e-324,
    floatmin(),
    1.0e-160,
    1.0,
    prevfloat(1.0),
    2.0,
    20.0,
    709.0,
    floatmax(),
]

"""Ordinary sizes, any exponent at all, and edge cases, in equal parts."""
function any_float(rng)
    kind = pick(rng, 1:3)
    size = kind == 1 ?
        30 * uniform(rng)^4 :
        kind == 2 ? ldexp(uniform(rng), pick(rng, -1074:1023)) : pick(rng, EDGES)
    return pick(rng, (true, false)) ? size : -size
end

function any_interval(rng)
    x = any_float(rng)
    y = pick(rng, (x, x * (1 - uniform(rng)^8), any_float(rng)))
    return Interval(min(x, y), max(x, y))
end

points(rng, a::Interval) = BigFloat[
    a.lo,
    a.hi,
    clamp(a.lo + (big(a.hi) - a.lo) * uniform(rng), a.lo, a.hi),
]

@testset "rounding reaches the neighbouring floats" begin
    rng = Draws(1)
    floats = [[any_float(rng) for _ in 1:100_000]; 2.0.^(-1074:1023); -2.0.^(-1074:1023)]
    @test all(x -> up(x) >= nextfloat(x) && down(x) <= prevfloat(x), floats)
end

@testset "$op holds the exact result" for op in (+, -, *, /)
    rng, missed, kept = Draws(2), 0, 0
    for _ in 1:10_000
        a, b = any_interval(rng), any_interval(rng)
        for (left, right) in ((a, b), (a.lo, b), (a, b.hi))
            result = op(left, right)
            isfinite(result) || continue
            xs, ys = points(rng, Interval(left)), points(rng, Interval(right))
            kept += 1
            missed += !all(holds(result, op(x, y)) for x in xs, y in ys)
        end
    end
    @test missed == 0
    @test kept > 15_000
end

@testset "$f holds the exact result" for f in FUNCTIONS
    rng, missed, kept = Draws(3), 0, 0
    for _ in 1:5000
        a = any_interval(rng)
        isfinite(f(a)) || continue
        kept += 1
        missed += !all(x -> holds(f(a), f(x)), points(rng, a))
    end
    @test missed == 0
    @test kept > 1500
end

@testset "functions of a point are tight" begin
    for f in (exp, tanh, log, sqrt, sin, cos), x in (0.001, 0.3465, 1.0, 17.0)
        value = f(Interval(x))
        @test value.hi - value.lo < 4.0e-15 * max(1, mag(value))
    end
end

@testset "overflow and leaving a domain lose the interval" begin
    huge = Interval(floatmax())
    @test !any(isfinite, (huge + huge, huge * huge, square(huge), exp(huge), 1 / ball(1.0)))
    @test !any(isfinite, (1 / Interval(0.0, 1.0), log(Interval(0.0, 1.0)), sqrt(ball(1.0))))
    @test !any(isfinite, (quiet_tan(Interval(1.5, 1.6)), smooth_sign(Interval(0.0, 1.0))))
end

@testset "a lost interval stays lost and proves nothing" begin
    for lost in (
            LOST,
            Interval(NaN, 1.0),
            Interval(1.0, NaN),
            Interval(1.0, Inf),
            Interval(-Inf, -1.0),
        )
        for other in (Interval(0.0), Interval(2.0, 3.0), ball(1.0)), op in (
                +,
                -,
                *,
                /,
                hull,
                meet,
            )
            @test !isfinite(op(lost, other)) && !isfinite(op(other, lost))
        end
        @test !any(f -> isfinite(f(lost)), (-, mag, mig, FUNCTIONS...))
        @test !isfinite(0.0 * lost) && !isfinite(euclidean([lost]))
        @test !is_positive(lost) && !are_disjoint(lost, Interval(-0.5))
        @test isnan(norm_bound(fill(lost, 1, 1)))
    end
end

@testset "enclosures that contradict each other are an error, never a result" begin
    @test meet(Interval(0.0, 2.0), Interval(1.0, 3.0)) === Interval(1.0, 2.0)
    @test meet(Interval(0.0, 1.0), Interval(1.0, 3.0)) === Interval(1.0)
    @test_throws ErrorException meet(Interval(0.0, 0.5), Interval(2.0, 3.0))
end

@testset "constants are enclosed" begin
    @test holds(PI, big(π)) && PI.hi == nextfloat(PI.lo)
    for text in ("0.1", "0.2", "1e-3", "-5.7", "1e-400", "0.5" * "0"^60 * "1")
        @test holds(literal(Interval, text), parse(BigFloat, text))
    end
    @test literal(Interval, "0.25") === Interval(0.25)
    @test holds(Interval(2^53 + 1), big(2)^53 + 1)
    # The second derivative of tanh peaks at 4/(3√3), and the odd ones at 0.
    @test all(
        1 .<= TANH_BOUNDS[[1, 2, 3, 5, 7]] ./ [1, 4 / sqrt(big(27)), 2, 16, 272] .< 1.05,
    )
end

@testset "matrix bounds hold" begin
    rng = Draws(4)
    for n in 1:6, _ in 1:10
        A, B, K = normal(rng, n, n), normal(rng, n, n), uniform(rng, n, n) / (n + 1)
        @test holds(A ⋆ B, big.(A) * big.(B))
        @test all(K ⊙ K ⊕ K .>= big.(K) * big.(K) + K)
        @test holds(enclose_inverse(A), inv(big.(A)))
        @test holds(enclose_inverse(A, inv(A) .* (1 .+ 1.0e-6 * B)), inv(big.(A)))
        @test all(geometric_bound(K, abs.(B)) .>= (I - big.(K)) \ abs.(B))
        @test opnorm(A + 0.1 * sign.(B)) <= norm_bound(A + balls(fill(0.1, n, n)))
        @test norm_bound(A + balls(zeros(n, n))) <= 1.15 * opnorm(A)
    end
    @test !any(isfinite, enclose_inverse([1.0 2.0; 2.0 4.0]))
    @test !any(isfinite, geometric_bound(fill(0.5, 2, 2), ones(2)))
end

@testset "eigenvalues are enclosed: $name" for (name, block, values, width) in (
        ("distinct", [0.5 1 0; 0 -2 3; 0 0 0.25], [-2, 0.5, 0.25], 1.0e-8),
        ("complex", [0.5 -1 0; 1 0.5 3; 0 0 0.25], [0.5 + im, 0.5 - im, 0.25], 1.0e-8),
        ("repeated", [0.5 0 0; 0 0.5 0; 0 0 0.5], [0.5, 0.5, 0.5], 1.0e-8),
        ("defective", [0.5 1 0; 0 0.5 1; 0 0 0.5], [0.5, 0.5, 0.5], 1.0e-2),
        ("defective below a simple one", [0.5 1 0; 0 0 1; 0 0 0], [0.5, 0, 0], 1.0e-8),
        ("zero", zeros(3, 3), [0, 0, 0], 1.0e-8),
    )
    X, inverse = [1.0 2 0; 0 1 1; 1 2 1], [-1.0 -2 2; 1 1 -1; -1 0 1]
    # The exact matrix lies at a corner of the interval matrix.
    A = X * block * inverse +
        2.0^-40 * [1 -1 1; 1 1 -1; -1 1 1] +
        balls(fill(2.0^-40, 3, 3))
    spectrum = enclose_spectrum(A)
    @test all(value -> any(box -> holds(box, value), spectrum.values), values)
    @test holds(spectrum.radius, maximum(abs, big.(values)))
    @test spectrum.radius.hi - spectrum.radius.lo < width
end

"""The reply to a request for a proof, made between `set(wrong)` and `set(right)`."""
function reply_under(set, wrong, right)
    request = Sanode.encode_message(Sanode.Message("operation" => "certify"))
    answer() = Sanode.decode_message(Sanode.handle(request))["error"]
    # This also compiles it, while the arithmetic is sound.
    @test !occursin("IEEE", answer())
    try
        set(wrong)
        return answer()
    finally
        set(right)
    end
end

@testset "nothing is proved with other arithmetic than IEEE 754's" begin
    round_by(mode) = Base.Rounding.setrounding_raw(Float64, Base.Rounding.to_fenv(mode))
    for mode in (RoundUp, RoundDown, RoundToZero)
        @test occursin("not rounded to nearest", reply_under(round_by, mode, RoundNearest))
    end
    @test occursin("subnormal", reply_under(set_zero_subnormals, true, false))
end

end
