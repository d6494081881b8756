import control
import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import symobs as so
from tests.judges import numeric
from tests.plants import DISCRETE, LTV, MARKUS_YAMABE, SPACECRAFT

MEISSNER = "[0, 1; -1 + piecewise(1, t < pi/3, -1)/5, -0.4]"


def floats(steps):
    return np.array([np.array(step.evalf(20), dtype=float) for step in steps])


def by_scipy(plant, steps):
    """[A_k, B_k] by integration."""
    A, B, n, width = numeric(plant.A), numeric(plant.B), plant.states, float(plant.period) / steps
    start = np.eye(n, n + plant.B.cols)

    def slope(time, flat):
        return (A(time) @ flat.reshape(n, -1) + np.hstack([np.zeros((n, n)), B(time)])).ravel()

    spans = [(k * width, (k + 1) * width) for k in range(steps)]
    ends = [
        solve_ivp(slope, span, start.ravel(), "DOP853", rtol=1e-12, atol=1e-14).y[:, -1] for span in spans
    ]
    return np.reshape(ends, (steps, *start.shape))


@pytest.mark.slow_except("plant0-True", "plant2-True", "plant6-False")
@pytest.mark.parametrize(
    ("plant", "is_exact"),
    [
        (so.System("[1 0; 0 2]", "[1; cos(t)]"), True),
        (so.System("[0 1; -1 0]", "[0; sin(t + 1)]"), True),  # resonant
        (so.System("[0 1 0; 0 0 1; 0 0 0]", "[0 1; cos(2t)^2 0; 1 0]"), True),
        (so.System(MARKUS_YAMABE.A, "[1; 0]"), True),
        (so.System("[0 1; 0 0]", "[0; piecewise(t, t < 1, -1)]", period="pi"), True),
        (so.System(MEISSNER, "[0; 1]", period="pi"), None),
        (so.System("-1 + sin(t)", "1"), False),
        (LTV, False),
    ],
)
def test_the_hold_agrees_with_scipy(plant, is_exact):
    held = so.discretize(plant, 5)
    np.testing.assert_allclose(
        np.concatenate([floats(held.A), floats(held.B)], 2), by_scipy(plant, 5), atol=1e-9
    )
    assert is_exact in (None, not all(x.is_Rational for step in held.B for x in step))


@pytest.mark.slow
def test_the_held_spacecraft():
    held, angles = so.discretize(SPACECRAFT, 120), 2 * np.pi * np.arange(120) / 120
    cosine = [2.220924647671, -1.300536278777, 1.877217154077, -0.2711672147375]
    sine = [5.035619922809, 4.241087463774, 1.218290128242, 3.583825439095]
    expected = np.outer(np.cos(angles), cosine) + np.outer(np.sin(angles), sine)
    np.testing.assert_allclose(floats(held.B)[..., 0] * 1e6, expected, atol=2e-12)


def test_parameters_stay_symbols_and_keep_their_assumptions():
    a, h = sp.Symbol("a", positive=True), sp.Symbol("h")
    held = so.discretize(so.System(-a, 1, 1, period=h), 2)
    assert sp.simplify(held.B[1][0] - (1 - sp.exp(-a * h / 2)) / a) == 0
    assert held.subs(a=2, h=1).A[0][0] == sp.exp(-1)


def test_a_tiny_input_keeps_its_digits():
    tiny, unit = (so.discretize(so.System("-1 + sin(t)", B), 2).B[0][0] for B in ("1e-60", "1"))
    assert abs(tiny * 10**60 / unit - 1) < 1e-28


def test_an_output_that_jumps_is_read_just_after_the_sample():
    held = so.discretize(so.System("-1", "1", "sign(sin(t))"), 4)
    assert [step[0] for step in held.C] == [1, 1, -1, -1]


@pytest.mark.slow
def test_a_thousand_steps_keep_the_multipliers():
    plant = so.System("[0, 1; -1 + 0.2cos(2t), 0]", "[0; 1]")
    assert abs(sum(so.floquet(so.discretize(plant, 1000)).multipliers) + 2.02466691541594752516) < 1e-15


def test_the_lifted_plant_gives_the_same_outputs():
    plant = so.DiscreteSystem(DISCRETE.A, "[1, 0; 1, mod(k, 3); 0, 1]", DISCRETE.C, "[2, -1]")
    A, B, C, D = (floats(steps) for steps in (plant.A, plant.B, plant.C, plant.D))
    u, x, y = np.random.default_rng(0).normal(size=(6, 2)), np.ones(3), []
    for k in range(6):
        y.append(C[k % 3] @ x + D[k % 3] @ u[k])
        x = A[k % 3] @ x + B[k % 3] @ u[k]
    lifted = control.forced_response(so.lift(plant), [0, 3], u.reshape(2, 6).T, np.ones(3))
    np.testing.assert_allclose(lifted.outputs.T.ravel(), np.ravel(y))
    assert so.lift(so.DiscreteSystem([2, 3])).poles() == [6]


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: so.discretize(DISCRETE, 3), so.ModelError, "discrete already"),
        (lambda: so.discretize(so.System("-1"), 3), so.ModelError, "period="),
        (lambda: so.discretize(LTV, 2.5), so.ModelError, "whole number"),
        (lambda: so.discretize(LTV, 10**7), so.LimitError, "limit"),
        (lambda: so.discretize(so.System("[0 1; -a + cos(t), 0]"), 3), so.DesignError, "give a a value"),
        (lambda: so.discretize(so.System("-1", "1", "1/sin(t)"), 2), so.ModelError, "C at sample 0"),
        (lambda: so.discretize(so.System("1/cos(t)"), 3), so.ModelError, "pi/2"),
        (lambda: so.lift(LTV), so.ModelError, "discretize"),
        (lambda: so.lift(so.DiscreteSystem(10, 1, 1, period=400)), so.LimitError, "range of doubles"),
        (lambda: so.lift(so.DiscreteSystem(1, 1, 1, period=20_000)), so.LimitError, "entries"),
    ],
)
def test_refusals(call, error, words):
    with pytest.raises(error, match=words):
        call()
