import ctypes
import subprocess

import numpy as np
import pytest

import sanode


def test_it_has_the_models_field_and_its_steps_follow_predict(case, compiled):
    c = compiled(case.model)
    case.check_field(lambda *at: (c.slope(*at), c.jacobian(*at), c.outputs(*at)))
    # A ReLU's kinks cost the steps their order, so those need to be shorter.
    substeps = 400 if case.model.fields[0].activation == "relu" else 50
    case.check_run(case.stepped(c.step, c.outputs, substeps), 1e-6)
    assert list(c.constant("start_state", ctypes.c_double * c.dim)) == list(case.x0)


@pytest.mark.parametrize("kind", ["windows", "reset"])
def test_a_step_keeps_its_fourth_order_across_switches(cases, compiled, kind):
    case = cases[kind]
    c = compiled(case.model)
    coarse, fine = (np.abs(case.stepped(c.step, c.outputs, n) - case.y).max() for n in (1, 4))
    assert coarse / fine > 4**3.5


def test_it_calls_nothing_but_libm_and_keeps_nothing(models, tmp_path):
    source, _ = sanode.export(models["periodic"], tmp_path / "plant.c")
    build = ["gcc", "-std=c99", "-fno-pic", "-fno-stack-protector", "-c", source]
    subprocess.run(build, cwd=tmp_path, check=True)
    listing = subprocess.check_output(["nm", "-P", tmp_path / "plant.o"], text=True)
    kinds = dict(line.split()[:2] for line in listing.splitlines())
    called = {name for name in kinds if kinds[name] == "U"}
    assert called == {"sin", "cos", "tanh", "fmin", "fmax", "ceil"}
    assert set(kinds.values()) <= set("UTtRr")


def test_two_models_link_into_one_program(cases, tmp_path):
    sanode.export(cases["held"].model, tmp_path / "2 tanks.c")
    sanode.export(cases["cycle"].model, tmp_path / "ring.c")
    (tmp_path / "main.c").write_text(
        '#include <stdio.h>\n#include "2 tanks.h"\n#include "ring.h"\n'
        "int main(void) {\n"
        "    double y[MODEL_2_TANKS_OUTPUTS], z[RING_OUTPUTS];\n"
        "    model_2_tanks_outputs(model_2_tanks_start_state, model_2_tanks_start_inputs, y);\n"
        "    ring_outputs(ring_start_state, NULL, z);\n"
        '    printf("%.17g %.17g %g", y[0], z[1], model_2_tanks_dead_times[0]);\n'
        "}\n"
    )
    subprocess.run(["gcc", "main.c", "2 tanks.c", "ring.c", "-lm"], cwd=tmp_path, check=True)
    printed = [float(word) for word in subprocess.check_output([tmp_path / "a.out"]).split()]
    held = cases["held"]
    level = held.truth(held.t[0], held.x0, held.model.fitted.u[0])[2][0]
    assert printed == pytest.approx([level, cases["cycle"].x0[1], 0.6], rel=1e-12)
    assert "THE CALLER APPLIES THE DEAD TIMES" in (tmp_path / "2 tanks.h").read_text()


def test_a_time_that_is_not_covered_is_refused_and_changes_nothing(models, compiled):
    c, x, out = compiled(models["windows"]), np.ones(2), np.zeros(4)
    for t in (1.99, 8.01, np.nan):
        assert c.call("slope", t, x, None, out) == c.call("jacobian", t, x, None, out) == 1
    for t, h in ((7.9, 0.2), (3, -0.1), (3, np.nan)):
        assert c.call("step", t, h, x, None, None) == 1
    assert (x == 1).all() and not out.any()


def test_a_late_clock_costs_a_step_no_digits(cases, compiled):
    case = cases["fitted"]
    c = compiled(case.model)
    early, late = (c.step(t, 1e-3, case.x0, case.u[0]) for t in (0.0, 1.7e9))
    assert (early == late).all() and (early != case.x0).all()
