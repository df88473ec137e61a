import casadi
import numpy as np

import sanode


def test_load_gives_f_whose_derivatives_are_the_models(case, tmp_path, unpacked):
    f = casadi.Function.load(str(*sanode.export(case.model, tmp_path / "f.casadi")))
    assert (f.name_in(), f.n_out(), f.numel_in("u")) == (["t", "x", "u"], 1, case.u.shape[1])
    t, x, u = (casadi.MX.sym(name, f.sparsity_in(name)) for name in "txu")
    jacobian = casadi.Function("by_x", [t, x, u], [casadi.jacobian(f(t, x, u), x)])
    _, outputs, _ = unpacked(case.model)
    case.check_field(
        lambda *at: (f(*at).full().ravel(), jacobian(*at).full(), outputs(*at).full().ravel())
    )


def test_its_derivatives_by_the_inputs_are_the_models(cases, unpacked):
    case = cases["held"]
    f, _, _ = unpacked(case.model)
    t, x, u = next(case.points())
    symbol = casadi.SX.sym("u", 2)
    found = casadi.Function("by_u", [symbol], [casadi.jacobian(f(t, x, symbol), symbol)])(u)
    changes = [case.truth(t, x, u + h)[0] - case.truth(t, x, u - h)[0] for h in 1e-6 * np.eye(2)]
    np.testing.assert_allclose(found.full().T, np.array(changes) / 2e-6, atol=1e-8)


def test_casadis_own_solver_follows_predict(case, unpacked):
    f, outputs, facts = unpacked(case.model)
    assert facts["start_state"] == list(case.x0) and facts["start_time"] == case.t[0]
    assert tuple(facts["dead_times"]) == case.model._inputs.timing.dead_times
    share, start, h = (casadi.SX.sym(name) for name in ("share", "start", "h"))
    x, u, end = (casadi.SX.sym(name, f.sparsity_in(name)) for name in "xuu")
    slope = h * f(start + share * h, x, u + share * (end - u))
    problem = {"t": share, "x": x, "p": casadi.vertcat(start, h, u, end), "ode": slope}
    solver = casadi.integrator("solver", "cvodes", problem, {"reltol": 1e-12, "abstol": 1e-12})

    def step(t, h, x, u, end):
        return solver(x0=x, p=np.r_[t, h, u, u if end is None else end])["xf"].full().ravel()

    case.check_run(case.stepped(step, lambda *at: outputs(*at).full().ravel(), 5), 1e-6)


def test_the_slope_is_not_a_number_where_the_model_has_no_window(models, unpacked):
    f, _, _ = unpacked(models["windows"])
    finite = [bool(np.isfinite(f(t, [0, 0], []).full()).all()) for t in (1.99, 2, 8, 8.01)]
    assert finite == [False, True, True, False]


def test_the_version_that_wrote_it_can_be_read_without_casadi(models, tmp_path, unpacked):
    assert unpacked(models["cycle"])[2]["casadi_version"] == casadi.__version__
    last_line = (tmp_path / "plant.casadi").read_text().splitlines()[-1]
    assert f"CasADi {casadi.__version__}" in last_line
