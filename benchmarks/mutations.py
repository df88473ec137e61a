"""Ways to make the proofs unsound, each of which a Julia test must notice. proofs.py runs them."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]

# what is made unsound, the file, the text and its replacement, the tests that must notice
MUTATIONS = [
    (
        "no upward rounding",
        "intervals/arithmetic.jl",
        "Interval(down(lo), up(hi))",
        "Interval(down(lo), hi)",
        "interval_",
    ),
    (
        "no cover for underflow",
        "intervals/arithmetic.jl",
        "TINY = 2.0^-500",
        "TINY = 0.0",
        "interval_",
    ),
    (
        "NaN dropped",
        "intervals/arithmetic.jl",
        "poison(x::Float64) = x - x",
        "poison(x::Float64) = 0.0",
        "interval_",
    ),
    (
        "wrong remainder of exp",
        "intervals/elementary.jl",
        "total = Interval(0.5, 2.0) *",
        "total = Interval(1e6) *",
        "interval_",
    ),
    ("no sag of sine", "intervals/elementary.jl", "ball(sag.hi)", "ball(0.0)", "interval_"),
    (
        "no Gershgorin radius",
        "intervals/eigenvalues.jl",
        "up(sums[i] / weights[i])",
        "0.0",
        "interval_",
    ),
    ("no state remainder", "flow/step.jl", "rounding ⊕ remainder,", "rounding,", "flow_"),
    (
        "no variational remainder",
        "flow/step.jl",
        "V_rounding ⊕ V_remainder,",
        "V_rounding,",
        "flow_",
    ),
    ("remainder at one point", "flow/step.jl", "tube, n, true)", "tube, n, false)", "flow_"),
    (
        "no second-order term",
        "flow/sets.jl",
        "change ⊙ (0.5 ⊙ radius)",
        "change ⊙ (0.0 ⊙ radius)",
        "flow_",
    ),
    (
        "no neuron remainder",
        "flow/network_curvature.jl",
        "by_neuron, change ⊕ remainder",
        "by_neuron, change",
        "flow_",
    ),
    (
        "no projection",
        "cycles/return_map.jl",
        "derivative(sweep, slid, project), slid)",
        "derivative(sweep, slid)[map.kept, :], slid)",
        "cycle_",
    ),
    (
        "any sine repeats",
        "cycles/periodicity.jl",
        "isodd(numerator(half_turns.ratio))",
        "false",
        "cycle_",
    ),
    (
        "no dropped products",
        "taylor_models/arithmetic.jl",
        "model[1] += ball(dropped)",
        "",
        "taylor_model_",
    ),
    (
        "no Lagrange remainder",
        "taylor_models/arithmetic.jl",
        "series(hull(m, m + reach))",
        "series(m)",
        "taylor_model_",
    ),
    (
        "no remainder of a unit",
        "taylor_models/fields.jl",
        "ball(remainder)",
        "ball(0.0)",
        "taylor_model_",
    ),
    (
        "Newton's step alone",
        "equilibria/existence.jl",
        "Equilibrium(x, point, J)",
        "Equilibrium(x, x + newton, J)",
        "equilibrium_",
    ),
    (
        "the point's rounding is free",
        "equilibria/existence.jl",
        "    radius = mags((x + newton) - x)\n",
        "    all(mags(newton) .< 1.0e-99) && return Equilibrium(x, x + newton, J)\n"
        "    radius = mags((x + newton) - x)\n",
        "equilibrium_",
    ),
    (
        "Jacobian at the centre",
        "equilibria/contraction.jl",
        "rest.centre, radius)",
        "rest.centre, 0 * radius)",
        "equilibrium_",
    ),
    (
        "V need not fall",
        "equilibria/basin.jl",
        "is_positive(-range_of(terms, rate_of_level(terms, set, cell, V, rates)))",
        "true",
        "equilibrium_",
    ),
    (
        "a box's faces may leak",
        "sublevel_sets/cells.jl",
        "speed = range_of(terms, rates[j])",
        "speed = Interval(-cell.centre[j])",
        "equilibrium_",
    ),
    (
        "the ball may stick out",
        "equilibria/basin.jl",
        "outside === nothing || return outside",
        "",
        "equilibrium_",
    ),
    (
        "exprel's series is cut",
        "../fields/exprel.jl",
        "size > eps(one(x)) / 4\n",
        "size > 1.0e-6\n",
        "taylor_model_",
    ),
    (
        "a cut forgets its doubt",
        "cycles/multiple_shooting.jl",
        "set.C, none, offset,",
        "set.C, none, none,",
        "cycle_",
    ),
    ("a gap forgets its error", "cycles/multiple_shooting.jl", " + deviation(sweep)", "", "cycle_"),
    (
        "only the section joins",
        "cycles/tube.jl",
        "offset ⊕ mags(step.jump))",
        "0 * offset)",
        "cycle_",
    ),
    (
        "joining is linear",
        "cycles/tube.jl",
        "change ⊙ (0.5 ⊙ radius)",
        "change ⊙ (0.0 ⊙ radius)",
        "cycle_",
    ),
    (
        "slabs do not fan out",
        "cycles/tube.jl",
        "Interval[-(reshape(lean",
        "Interval[0 * (reshape(lean",
        "cycle_",
    ),
    ("slabs do not drift", "cycles/tube.jl", "y + lasting * (M", "y + 0 * lasting * (M", "cycle_"),
    (
        "slabs drift linearly",
        "cycles/tube.jl",
        "step.A_range + balls(change)",
        "step.A_range",
        "cycle_",
    ),
    (
        "gates pass all",
        "cycles/gates.jl",
        "<= gates.radii[k] &&",
        "<= 9 * gates.radii[k] &&",
        "cycle_",
    ),
    ("errors are not amplified", "errors/growth.jl", "D + turned +", "D +", "error_"),
    (
        "the Jacobian is the path's",
        "errors/growth.jl",
        "r(bound) = change ⊙ bound ⊕",
        "r(bound) =",
        "error_",
    ),
    (
        "only the ends of steps count",
        "errors/growth.jl",
        "linear + D_range +",
        "linear +",
        "error_",
    ),
    (
        "δ on the path alone",
        "errors/mismatch.jl",
        "balls(slices.radius)",
        "balls(0 * slices.radius)",
        "error_",
    ),
    (
        "a mean forgets its doubt",
        "errors/mismatch.jl",
        " + (c[j, k] - middle) * power",
        "",
        "error_",
    ),
    ("one leg a slice", "errors/mismatch.jl", "!is_set[i] && ", "", "error_"),
    (
        "a kink is smooth",
        "intervals/elementary.jl",
        "mig(a) > 0 ? sign(a) : LOST",
        "sign(a)",
        "taylor_model_",
    ),
    ("a sum's terms are straight", "flow/curvature.jl", "return terms ⊕", "return", "flow_"),
    (
        "an ellipsoid's remainder is free",
        "equilibria/contraction.jl",
        "sizes[1] / q + ",
        "",
        "equilibrium_",
    ),
    (
        "parameters do not move a cycle",
        "ranges/cycles.jl",
        "(R ⋆ drift) ⋆ offsets + ",
        "",
        "range_",
    ),
    (
        "parameters move a cycle linearly",
        "ranges/cycles.jl",
        " + R ⋆ landing.offset[own]",
        "",
        "range_",
    ),
    (
        "one period for all",
        "ranges/cycles.jl",
        "return -heights_above(",
        "return 0 * heights_above(",
        "range_",
    ),
    ("two laps are a period", "ranges/cycles.jl", "!has_least_period(cycle)", "false", "range_"),
    (
        "parameters move a zero linearly",
        "ranges/equilibria.jl",
        "(R ⋆ (J ⋆ tangent)) ⋆ offsets",
        "zero(newton)",
        "range_",
    ),
    ("one Jacobian for all", "ranges/equilibria.jl", "reach = mags(swing) ⊕", "reach =", "range_"),
    (
        "V may rise at its level",
        "sublevel_sets/invariance.jl",
        "is_positive(λ - range_of(",
        "is_positive(abs(λ) + 1 - range_of(",
        "region_",
    ),
    (
        "an invariant set's faces may leak",
        "sublevel_sets/invariance.jl",
        " && points_inward(terms, rates, cell)",
        "",
        "region_",
    ),
    (
        "a pole inside is harmless",
        "sublevel_sets/cells.jl",
        "        isfinite(speed)\n",
        "        true\n",
        "region_",
    ),
    (
        "a region is too tight",
        "sublevel_sets/invariance.jl",
        "half.centre[j] + half.radius[j]",
        "half.centre[j] - 9 * half.radius[j]",
        "region_",
    ),
    (
        "the start may lie outside",
        "operations/region.jl",
        "encloses(set, Patch(starts, zeros(length(starts), 0)))",
        "true",
        "region_",
    ),
]


def mutate(only):
    julia = os.environ.get("SANODE_JULIA") or shutil.which(
        "julia", path=Path(sys.executable).parent
    )
    julia = julia or "julia"
    for name, file, sound, unsound, tests in MUTATIONS:
        if not re.search(only, f"{file} {name}"):
            continue
        with tempfile.TemporaryDirectory() as folder:
            package = shutil.copytree(ROOT / "julia", Path(folder, "julia"))
            path = package / "src" / "proofs" / file
            source = path.read_text(encoding="utf-8")
            if sound not in source:
                raise RuntimeError(f"{file} no longer holds {sound!r}. Update MUTATIONS.")
            path.write_text(source.replace(sound, unsound, 1), encoding="utf-8")
            options = [f"--project={package}", "-O0", "--compiled-modules=no"]
            failed = first_failure([julia, *options, package / "test" / "runtests.jl", tests])
        yield f"{name:32} fails: {failed}", failed is not None


def first_failure(command):
    """The name of the first test that fails, or None."""
    with subprocess.Popen(command, stdout=subprocess.PIPE, encoding="utf-8") as run:
        failure = next((line for line in run.stdout if ": Test Failed" in line), None)
        run.kill()
    return failure and failure.partition(": Test Failed")[0]
