"""
Computer-assisted proofs about flows. docs/certificates.md states what they prove.

- `intervals/`: arithmetic, functions, matrices and eigenvalues, rounded outward
- `flow/`: a C¹ Lohner-type Taylor integrator
- `cycles/`: existence, multipliers, basins and distances
- `taylor_models/`: polynomials with remainders, of a field on a box
- `equilibria/`: existence, eigenvalues and basins
- `errors/`: the distance of a model's solutions from its target's
- `operations/`: requests in, the entries of certificates out

Floats choose step sizes, frames and guesses. A wrong choice can make a proof fail, never false.
"""
module Proofs

using LinearAlgebra

import ..Sanode
import ..Sanode: circle_constant, exprel, literal, quiet_cos, quiet_sin, square, up_to
using ..Sanode: Message, array, number, read_field, vector
using ..Sanode: Field, Jet, dimension, is_autonomous, stated_period
using ..Sanode: compose!, expand!, expand_variational!, field_value, set_clock!
using ..Sanode: NetworkField, NeuronSeries, convolve_rows!, gain, neurons
using ..Sanode: Node, Operation, Tape, TapeField, differentiate!, tape_series, tape_terms!
using ..Sanode: exprel_at, literal!, node!
using ..Sanode: OP_ADD, OP_COS, OP_DIV, OP_LITERAL, OP_MUL, OP_NEG, OP_PI, OP_SIN, OP_SQUARE
using ..Sanode: OP_STATE, OP_SUB, OP_TANH, OP_TIME

include("intervals/arithmetic.jl")
include("intervals/soundness.jl")
include("intervals/elementary.jl")
include("intervals/matrices.jl")
include("intervals/polynomials.jl")
include("intervals/eigenvalues.jl")
include("intervals/ellipsoids.jl")

include("taylor_models/arithmetic.jl")
include("taylor_models/fields.jl")

include("flow/curvature.jl")
include("flow/network_curvature.jl")
include("flow/integrator.jl")
include("flow/step.jl")
include("flow/path.jl")
include("flow/sets.jl")
include("flow/slide.jl")

include("cycles/periodicity.jl")
include("cycles/return_map.jl")
include("cycles/existence.jl")
include("cycles/multiple_shooting.jl")
include("cycles/multipliers.jl")
include("cycles/distance.jl")
include("cycles/contraction.jl")
include("cycles/subdivision.jl")
include("cycles/gates.jl")
include("cycles/tube.jl")

include("equilibria/existence.jl")
include("equilibria/contraction.jl")
include("equilibria/trapping.jl")

include("errors/mismatch.jl")
include("errors/growth.jl")

include("operations/replies.jl")
include("operations/cycle.jl")
include("operations/equilibrium.jl")
include("operations/error.jl")

end
