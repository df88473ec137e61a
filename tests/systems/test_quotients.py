"""A removable 0/0, however it is spelled, against 60-digit arithmetic."""

from decimal import Decimal, localcontext

import numpy as np
import pytest

from sanode import System


def ramp(v):
    """v/(1 − exp(−v/10))."""
    return v / (1 - (-v / 10).exp())


@pytest.mark.parametrize(
    ("text", "exact"),
    [
        ("(V + 40)/(1 - exp(-(V + 40)/10))", ramp),
        ("-(40 + V)/(exp(-0.1*V - 4) - 1)", ramp),
        ("(0.1*V + 4)*(1 - exp((-40 - V)*k))^-1/k", ramp),
        ("V*(V + 40)*3/(3*V*(1 - exp(-(V + 40)/10)))", ramp),
        ("(V + 40)*exp((V + 40)/10)/(exp((V + 40)/10) - 1)", ramp),
        ("(2*V + 80)/(2 - 2*exp(-pi*(V + 40)/(10*pi)))", ramp),
        ("(1 - exp(-(V + 40)/10))/(V + 40)", lambda v: 1 / ramp(v)),
        ("1/((1 - exp(-(V + 40)/10))/(V + 40))", ramp),
    ],
)
def test_the_quotient_is_smooth_through_its_zero(text, exact):
    system, nudge = System({"V": text}, {"k": 0.1}), Decimal("1e-20")
    states = -40 + np.array([[0], [1e-13], [-1e-7], [4.9], [-5.1], [70]])
    with localcontext(prec=80):
        for V, in_bulk in zip(states, system.jacobian(0.0, states), strict=True):
            above, below = (exact(Decimal(V[0]) + 40 + side * nudge) for side in (1, -1))
            slope = pytest.approx(float((above - below) / 2 / nudge), rel=1e-12)
            assert system.rhs(0.0, V)[0] == pytest.approx(float(above), rel=1e-13)
            assert system.jacobian(0.0, V)[0, 0] == slope and in_bulk[0, 0] == slope


@pytest.mark.parametrize(
    "text",
    [
        "(x + 1e-30)/(1 - exp(-x))",
        "x/(1.0000000000000000001 - exp(-x))",
        "x/(1 + exp(-x))",
        "y/(1 - exp(-x))",
        "x*(1 - exp(-x))/y",
        "x/(1 - exp(-1/x))",
        "(x + 0*log(y))/(1 - exp(-x))",
        "x/(1 - exp(-x) + 0*log(y))",
    ],
)
def test_a_true_pole_or_a_smaller_domain_is_left_alone(text):
    assert "exprel" not in {node.op for node in System({"x": text, "y": "0"}).tape.nodes}


def test_a_divisor_within_a_divisor_still_may_not_be_zero():
    system = System({"x": "x/((1 - exp(-x))/y)", "y": "0"})
    assert system.rhs(0.0, [1, 2])[0] == pytest.approx(2 / (1 - np.exp(-1)))
    assert any(
        node.op == "div" and system.tape.nodes[node.b].op == "state" for node in system.tape.nodes
    )
