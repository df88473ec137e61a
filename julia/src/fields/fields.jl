# Vector fields x' = f(t, x), and their Taylor series along a curve, in any number type.

"""A vector field. Each kind has `dimension`, `is_autonomous` and a workspace for a `Jet`."""
abstract type Field end

include("numbers.jl")
include("exprel.jl")
include("jet.jl")
include("tape.jl")
include("peaks.jl")
include("tape_series.jl")
include("network.jl")
include("sum.jl")
