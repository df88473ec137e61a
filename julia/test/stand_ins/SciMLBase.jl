__precompile__(false)

"""Plays the two names that the extension takes from SciMLBase."""
module SciMLBase

struct ODEProblem{F}
    f::F
    u0::Vector{Float64}
    tspan::Tuple{Float64, Float64}
end

function solve end

end
