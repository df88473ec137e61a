# Random numbers that are the same on every Julia, as those of the standard library are not.

"""
Knuth's 64-bit linear congruential generator. Each `stream` gives other numbers, and so does each
value of the variable SANODE_TEST_SEED: no test may depend on which it gets.
"""
mutable struct Draws
    state::UInt64

    function Draws(stream::Integer)
        seed = parse(UInt64, get(ENV, "SANODE_TEST_SEED", "0"))
        return new((1000 * seed + stream) * 0x9e3779b97f4a7c15)
    end
end

"""In (0, 1]. Only the high bits of such a generator are good."""
function uniform(draws::Draws)
    draws.state = 6364136223846793005 * draws.state + 1442695040888963407
    return ((draws.state >> 11) + 1) / 2^53
end

"""By the method of Box and Muller."""
normal(draws::Draws) = sqrt(-2 * log(uniform(draws))) * cospi(2 * uniform(draws))

uniform(draws::Draws, shape::Int...) = Float64[
    uniform(draws)
    for _ in CartesianIndices(shape)
]
normal(draws::Draws, shape::Int...) = Float64[
    normal(draws)
    for _ in CartesianIndices(shape)
]
pick(draws::Draws, choices) = choices[ceil(Int, length(choices) * uniform(draws))]
