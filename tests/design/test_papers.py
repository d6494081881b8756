"""The quantities that the four papers define, beside their gains."""

import pickle

import numpy as np
import pytest
import sympy as sp

import symobs as so
from tests.judges import assert_same, t
from tests.plants import CIRCUIT, CIRCUIT_X0, DISCRETE, DISCRETE_POLES, LTV, MARKUS_YAMABE, SHIFT, TWO_OUTPUTS


@pytest.mark.parametrize(("plant", "poles"), [(LTV, [-1, -2]), (TWO_OUTPUTS, ["-1±i", -2, -3])])
def test_the_constant_forms_of_ackermanns_observer(plant, poles):
    design = so.observer(plant, poles, method="ackermann")
    A_star, P, F_star, T = (design.steps[name] for name in ("A_star", "P", "F_star", "T"))
    loop = design.closed_loop.A
    assert_same(T * P, sp.eye(plant.states))
    assert_same(T.diff(t) - T * loop.T, A_star * T)
    assert_same(P.T.diff(t) + P.T * loop, F_star * P.T)
    assert set(F_star.eigenvals()) == set(design.poles)


@pytest.mark.parametrize(
    ("plant", "exponents", "tolerance"),
    [
        (SHIFT, [1, 2], 1e-25),
        (MARKUS_YAMABE, [-1, sp.S.Half], 1e-9),
        (so.System("[1 0; 0 2]", C="[cos(t), sin(t)]"), [1, 2], 1e-9),
    ],
    ids=["example", "flipping", "numerical"],
)
def test_the_quantities_of_the_shift(plant, exponents, tolerance):
    poles = [-3, -4]
    steps, loop = so.observer(plant, poles, method="shift", digits=12).steps, plant.A
    times = np.linspace(0, float(plant.period), 256, endpoint=False)

    def is_zero(matrix):
        return all(abs(x) < tolerance for x in matrix.subs(t, sp.Rational(7, 10)).evalf(40))

    for i, (exponent, pole) in enumerate(zip(exponents, poles, strict=True), 1):
        v, w, d, integral = (steps[f"{letter}_{i}"] for letter in "vwdI")
        loop += steps[f"H_{i}"] * plant.C
        assert is_zero((v * d).diff(t) - (loop - pole * sp.eye(2)) * v * d)
        assert abs(d[0].subs(t, 0) - 1) < tolerance
        assert is_zero(w.diff(t) - w * (exponent * sp.eye(2) - plant.A))
        assert is_zero(w * v - sp.eye(1))
        power = sp.lambdify(t, (plant.C * v)[0] ** 2)(times)
        assert float(integral[0]) == pytest.approx(np.mean(power) * float(plant.period))


def test_the_indices_of_a_given_gain():
    printed = [[-2.2170, 1.1513, 0.3406], [0.1512, 0.1517, -0.1218], [0.6359, -0.2399, 0.0857]]
    assert pytest.approx(2.6242, abs=1e-4) == so.quality(DISCRETE, L=printed).J_2 ** 0.5
    design = so.observer(DISCRETE, DISCRETE_POLES, method="robust", starts=2)
    found = so.quality(DISCRETE, L=design.gain)
    assert pytest.approx(design.figures["J"]) == (found.J_1 + found.J_2) / 2
    assert pytest.approx(found.J_1) == design.quality().J_1
    assert np.inf == so.observer(DISCRETE, [0.5] * 3, method="ackermann").quality().J_1
    assert so.quality(SHIFT, L="[1; 1]").J_1 is None


@pytest.mark.parametrize(
    "options", [{}, {"filters": [0.1, 0.2, 0.3], "gain": 1e10}], ids=["default", "published"]
)
def test_the_first_state_of_the_circuit(options):
    observer, times = so.adaptive_observer(CIRCUIT, **options), np.linspace(0, 10, 201)
    run = so.simulate(observer, times, "4cos(2t)*sin(t/5)", CIRCUIT_X0, estimate0=[1, 0, 0])
    np.testing.assert_allclose(run.initial_estimates[:, -1], [0, 1, 2, 1 / 4, 0, -69 / 20], atol=1e-5)
    assert run.regressor.shape == (observer.steps["psi"].rows, 3, 201)


def test_the_regressor_is_the_output_of_the_free_motion():
    observer, times = so.adaptive_observer(so.System("[0 1; -1 0]", C="[1 0]")), np.linspace(0, 3, 31)
    run = pickle.loads(pickle.dumps(so.simulate(observer, times, x0=[2, 3])))
    np.testing.assert_allclose(run.regressor[0], [np.cos(times), np.sin(times)], atol=1e-8)
    np.testing.assert_allclose(run.initial_estimates[:, -1], [2, 3], atol=1e-6)


def test_the_first_state_outlasts_the_modes_that_showed_it():
    observer = so.adaptive_observer(so.System("[-1 1; 0 -3]", C="[1 0]"))
    run = so.simulate(observer, np.linspace(0, 400, 4001), x0=[2, 3])
    np.testing.assert_allclose(run.initial_estimates[:, -1], [2, 3], atol=1e-3)
    hidden = so.simulate(so.adaptive_observer(so.System("[-1 0; 0 -3]", C="[1 0]")), [0, 1], x0=[2, 3])
    assert np.isnan(hidden.initial_estimates[1]).all()
