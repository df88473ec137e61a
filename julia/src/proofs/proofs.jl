"""
Computer-assisted proofs about flows. docs/certificates.md states what they prove.

- `intervals/`: arithmetic, functions, matrices and eigenvalues, rounded outward
- `flow/`: a C¹ Lohner-type Taylor integrator
- `cycles/`: existence, multipliers, basins and distances
- `taylor_models/`: polynomials with remainders, of a field on a box
- `sublevel_sets/`: regions that no solution leaves
- `equilibria/`: existence, eigenvalues and basins
- `ranges/`: cycles and equilibria for all parameters in a box
- `errors/`: the distance of a model's solutions from its target's
- `operations/`: requests in, the entries of certificates out

Floats choose step sizes, frames and guesses. A wrong choice can make a proof fail, never false.
"""
module Proofs

using LinearAlgebra

import ..Sanode
import ..Sanode: circle_constant, exprel, literal, quiet_cos, quiet_sin, square, up_to
import ..Sanode: quiet_tan, smooth_sign
using ..Sanode: SumField, faithful_fraction, field_jacobian, kinked_part
using ..Sanode: Divergence, NumericalFailure, TaylorStepper, is_finished, take_step!
using ..Sanode: Message, array, number, read_field, vector
using ..Sanode: Field, Jet, dimension, is_autonomous, stated_period
using ..Sanode: compose!, expand!, expand_variational!, field_value, set_clock!
using ..Sanode: NetworkField, NeuronSeries, convolve_rows!, gain, neurons
using ..Sanode: Node, Operation, Tape, TapeField, differentiate!, tape_series, tape_terms!
using ..Sanode: exprel_at, literal!, node!
using ..Sanode: OP_ADD, OP_COS, OP_DIV, OP_LITERAL, OP_MUL, OP_NEG, OP_PI, OP_SIN, OP_SQUARE
using ..Sanode: OP_STATE, OP_SUB, OP_TANH, OP_TIME
using ..Sanode: OP_ATAN, OP_COSH, OP_SIGN, OP_SINH, OP_TAN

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

include("sublevel_sets/cells.jl")
include("sublevel_sets/invariance.jl")

include("equilibria/existence.jl")
include("equilibria/contraction.jl")
include("equilibria/basin.jl")

include("ranges/cycles.jl")
include("ranges/equilibria.jl")

include("errors/mismatch.jl")
include("errors/growth.jl")

include("operations/replies.jl")
include("operations/cycle.jl")
include("operations/equilibrium.jl")
include("operations/error.jl")
include("operations/ranges.jl")
include("operations/region.jl")

end
