import pickle

import control
import numpy as np
import pytest
import scipy.signal
import sympy as sp
from sympy.physics.control import StateSpace

import symobs as so
from tests.judges import assert_places, assert_same, t
from tests.plants import DISCRETE, LTV, MATHIEU


@pytest.mark.parametrize(
    ("entry", "period"),
    [
        ("cos(t)^2", sp.pi),
        ("sin(0.5t) + cos(0.3t)", 20 * sp.pi),
        ("sin(2pi*t)", 1),
        ("abs(sin(t))", sp.pi),
        ("cos(w*t)", 2 * sp.pi / sp.Symbol("w")),
        ("sin(t) + sin(sqrt(2)*t)", None),
        ("t*sin(t)", None),
        ("sin(t)^2 + cos(t)^2", None),
    ],
)
def test_the_least_period_is_found(entry, period):
    assert so.System(entry).period == period


def test_a_given_period_is_verified():
    assert so.System("cos(t)", period=4 * np.pi).period == 4 * sp.pi
    with pytest.raises(so.ModelError, match=r"row 1, column 1.*period"):
        so.System("cos(t)", period="pi")


def test_every_form_of_a_matrix_is_exact():
    forms = (
        "[0.1 2; 3 4]",
        np.array([[0.1, 2], [3, 4]]),
        [["1/10", 2], [3, 4]],
        sp.Matrix([[0.1, 2], [3, 4]]),
    )
    for form in forms:
        plant = so.System(form, [1, 0], [0, 1])
        assert (plant.A[0, 0], plant.B.shape, plant.C.shape) == (sp.Rational(1, 10), (2, 1), (1, 2))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("[1 2]",), "A is 1 by 2"),
        (("[1 2; 3 4]", "[1; 2; 3]"), "B is 3 by 1"),
        (("[1 2; 3 4]", None, "[1 2 3]"), "C is 1 by 3"),
        (([[1, np.nan], [0, 1]],), r"A \(row 1, column 2\).*finite"),
        (([[1j]],), "complex"),
        (([],), "empty"),
    ],
)
def test_bad_matrices_are_named(arguments, message):
    with pytest.raises(so.ModelError, match=message):
        so.System(*arguments)


def test_symbols_of_one_name_are_one_symbol():
    real = sp.Symbol("t", real=True)
    mixed = so.System(sp.Matrix(LTV.A).subs(t, real), LTV.B, LTV.C)
    gain = so.observer(mixed, [-1, -2], method="ackermann").gain
    assert gain.free_symbols == {real}
    assert gain.subs(real, 0) == sp.Matrix([sp.Rational(1, 4), sp.Rational(-17, 16)])


def test_discrete_periods_combine():
    plant = so.DiscreteSystem("[(-1)^k, 1; 0, 1]", C=["[1 0]", "[0 1]", "[1 1]"])
    assert (plant.period, plant.A[3][0, 0], plant.C[4]) == (6, -1, sp.Matrix([[0, 1]]))
    assert so.DiscreteSystem("cos(2pi*k/5)").period == 5
    with pytest.raises(so.ModelError, match="repeats after 2"):
        so.DiscreteSystem("(-1)^k", period=3)
    assert so.DiscreteSystem("cos(k)").period is None


def test_systems_are_immutable_and_can_be_pickled():
    for plant in (MATHIEU, DISCRETE, so.System("a(t)")):
        assert pickle.loads(pickle.dumps(plant)) == plant
    with pytest.raises(AttributeError):
        MATHIEU.A = 0


def test_subs_names_a_wrong_parameter():
    assert MATHIEU.subs(a=1, q="1/10").subs({sp.Symbol("zeta"): 0}).parameters == ()
    with pytest.raises(so.ModelError, match="b is not a parameter"):
        MATHIEU.subs(b=1)


@pytest.mark.parametrize("seed", range(4))
def test_neighbours_are_accepted_and_agree_with_place_acker(seed):
    random = np.random.default_rng(seed)
    A, B, C = (random.standard_normal(shape).round(2) for shape in ((3, 3), (3, 1), (1, 3)))
    poles, D = [-1, -2 + 1j, -2 - 1j], np.zeros((1, 1))
    neighbours = (
        control.ss(A, B, C, D),
        scipy.signal.StateSpace(A, B, C, D),
        StateSpace(*map(sp.Matrix, (A, B, C, D))),
    )
    for plant in neighbours:
        K, L = (np.array(f(plant, poles).gain, dtype=float).ravel() for f in (so.state_feedback, so.observer))
        np.testing.assert_allclose(K, np.ravel(control.place_acker(A, B, poles)), rtol=1e-8)
        np.testing.assert_allclose(L, np.ravel(control.place_acker(A.T, C.T, poles)), rtol=1e-8)


def test_a_sampled_neighbour_is_discrete():
    for plant in (
        control.ss([[1, 1], [0, 1]], [0, 1], [1, 0], 0, 0.1),
        scipy.signal.StateSpace([[1, 1], [0, 1]], [[0], [1]], [[1, 0]], 0, dt=0.1),
    ):
        assert so.observer(plant, [0, 0]).gain == (sp.Matrix([2, 1]),)


@pytest.mark.slow
def test_linearize_along_a_limit_cycle():
    f = "[-y + x*(1 - x^2 - y^2) + u; x + y*(1 - x^2 - y^2)]"
    plant = so.linearize(f, "x", states="x y", inputs="u", along="[cos(t); sin(t)]")
    cos, sin = sp.cos(t), sp.sin(t)
    assert_same(plant.A, [[-2 * cos**2, -1 - 2 * sin * cos], [1 - 2 * sin * cos, -2 * sin**2]])
    assert [float(x.real) for x in so.floquet(plant).exponents] == pytest.approx([0, -2], abs=1e-20)
    assert_places(so.observer(plant, [-1, -1.5]))
    with pytest.raises(so.ModelError, match="does not solve"):
        so.linearize(f, states="x y", inputs="u", along="[2cos(t); sin(t)]")
