# Everything that is measured in floating point, as opposed to proved.

include("failures.jl")
include("step_size.jl")
include("kinks.jl")
include("taylor.jl")
include("trajectories.jl")
include("guided.jl")
include("verner.jl")
include("orbits.jl")
