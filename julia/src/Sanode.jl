"""
The Julia core of sanode: reference trajectories, return maps, periodic orbits and proofs.

It needs only the standard library and runs on Julia 1.5 and newer. Python reaches it through
[`handle`](@ref).
"""
module Sanode

using LinearAlgebra

include("fields/fields.jl")
include("measure/measure.jl")
include("wire/message.jl")
include("wire/operations.jl")
include("proofs/proofs.jl")
include("wire/handle.jl")
include("wire/workload.jl")
include("precompile.jl")

__init__() = Proofs.check_arithmetic()

end
