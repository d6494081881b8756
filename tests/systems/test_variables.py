"""Linearising in functions of time, in angles, and about orbits that are hard to find."""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp
from sympy.physics.mechanics import dynamicsymbols

import symobs as so
from tests.judges import assert_same, t

pytestmark = pytest.mark.filterwarnings("error::symobs.ModelWarning")

PENDULUM = so.System("[0 1; -1 0]", "[0; 1]", "[1 0]", 0)
EARTH_MOON = """
    mu = 0.012150585
    earth = (1 - mu)/((x + mu)^2 + y^2 + z^2)^1.5
    moon = mu/((x - 1 + mu)^2 + y^2 + z^2)^1.5
    f = [u; v; w; 2v + x - earth*(x + mu) - moon*(x - 1 + mu); -2u + y - (earth + moon)*y; -(earth + moon)*z]
"""


@pytest.mark.parametrize("real", [None, True])
def test_dynamicsymbols(real):
    x, v, u = dynamicsymbols("x v u", real=real)
    for states, inputs in (("x v", "u"), ([x, v], [u]), (sp.Matrix([x, v]), u), ("x(t), v(t)", "u(t)")):
        assert so.linearize([v, u - sp.sin(x)], "x", states=states, inputs=inputs, along=[0, 0]) == PENDULUM
    rate = x.diff(t)
    assert so.linearize([rate, u - sp.sin(x)], x, states=[x, rate], inputs=[u], along=[0, 0]) == PENDULUM


@pytest.mark.parametrize(
    ("f", "states"),
    [
        ("[v; -sin(x(t)) - v]", "x v"),
        ("[x'(t); -sin(x) - diff(x)]", "x x'"),
        ("[v; -sin(\u03d5) - v]", "\u03d5 v"),
        (r"[v; -sin(\theta) - v]", r"\theta v"),
    ],
)
def test_every_spelling_of_a_state_is_that_state(f, states):
    assert sp.Matrix([[0, 1], [-1, -1]]) == so.linearize(f, states=states, along=[0, 0]).A


@pytest.mark.parametrize("f", ["[v; -x - x'(t)]", "[v; -x - diff(x)]", "[v; -x + u'(t)]"])
def test_the_derivative_of_a_variable_is_refused(f):
    with pytest.raises(so.ModelError, match="derivative of a state or input"):
        so.linearize(f, states="x v", inputs="u", along=[0, 0])


def test_functions_of_time_in_the_trajectory_and_its_input():
    general = so.linearize("[v; -sin(x(t))]", states="x v", along="[x(t); v(t)]")
    assert general.A[1, 0] == -sp.cos(sp.Function("x")(t))
    assert so.linearize("u^2 - x^2", states="x", inputs="u", along=2, input_along="x(t)").B[0] == 4


def test_a_term_that_is_left_out_is_named():
    with pytest.warns(so.ModelWarning, match=r"sin\(q\(t\)\)"):
        so.linearize("[v; -sin(q(t))]", states="x v", along=[0, 0])
    with pytest.warns(so.ModelWarning, match="no state or input"):
        so.linearize("[v; -x]", "X", states="x v", along=[0, 0])
    assert so.linearize("[v; -k(t)*x]", states="x v", along=[0, 0]).parameters == ("k",)


@pytest.mark.parametrize(
    ("h", "C"),
    [
        ("atan2(y, x)", "[-sin(t), cos(t)]"),
        (sp.atan2(*sp.symbols("y x", real=True)), "[-sin(t), cos(t)]"),
        ("atan2(-2y, 2x)", "[sin(t), -cos(t)]"),
        ("atan2(y - x, x + y)", "[-sin(t), cos(t)]"),
        ("atan2(-x - y, x - y)", "[sin(t), -cos(t)]"),
        ("sin(atan2(y, x))", "[-sin(t)*cos(t), cos(t)^2]"),
    ],
)
def test_a_bearing_has_a_slope_all_round(h, C):
    plant = so.linearize("[-y; x]", h, states="x y", along="[cos(t); sin(t)]")
    expected = so.System("[0 1; 0 0]", C=C).C
    assert_same(plant.C, expected)
    for quarter in range(8):
        assert plant.C.subs(t, quarter * sp.pi / 4) == expected.subs(t, quarter * sp.pi / 4)


def test_an_equilibrium_at_the_angle_pi():
    plant = so.linearize("[-1 - x; sin(atan2(y, x))]", "atan2(y, x)", states="x y", along=[-1, 0])
    assert (sp.Matrix([[-1, 0], [0, 1]]), sp.Matrix([[0, -1]])) == (plant.A, plant.C)


def test_the_gain_for_a_bearing_is_finite_at_pi():
    plant = so.linearize("[-y; x]", "atan2(y, x) + x", states="x y", along="[cos(t); sin(t)]")
    np.testing.assert_allclose(sp.lambdify(t, plant.C)(np.pi), [[1, -1]], atol=1e-15)


def test_the_halo_orbit():
    guess = ([1.1807, 0, 0.013, 0, -0.1568, 0], 3.4141)
    plant = so.linearize(EARTH_MOON, states="x y z u v w", orbit=guess)
    assert float(plant.period) == pytest.approx(3.414, abs=2e-3)
    A = sp.lambdify(t, plant.A)
    flow = solve_ivp(
        lambda time, X: (A(time) @ X.reshape(6, 6)).ravel(), (0, float(plant.period)), np.eye(6).ravel()
    )
    assert 1100 < np.abs(np.linalg.eigvals(flow.y[:, -1].reshape(6, 6))).max() < 1300


def test_an_orbit_in_a_family():
    hill = "r = (x^2 + y^2)^1.5; f = [u; v; 2v + 3x - x/r; -2u - y/r]"
    plant = so.linearize(hill, states="x y u v", orbit=([0.75, 0, 0, -0.409], 3.053), tol=1e-4)
    assert float(plant.period) == pytest.approx(3.05326, abs=2e-3)


@pytest.mark.slow
def test_an_orbit_far_from_the_guess_is_announced():
    with pytest.warns(so.ModelWarning, match="No orbit was found near the guess.*period 6.66328"):
        so.linearize("[v; (1 - x^2)*v - x]", states="x v", orbit=([0.1, 0], 5), tol=1e-3)
