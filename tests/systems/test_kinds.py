"""The core types, and the plants that they let users state."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp

import symobs as so
from symobs.algebra.symbols import Matrix, k, t
from symobs.systems.convert import as_linear
from symobs.systems.in_field import in_field
from symobs.systems.model import linear_of
from symobs.systems.varying import Decimals, Varying, beside

h = sp.Function("h")


def test_arrays_stay_numbers_until_a_formula_is_asked_for():
    A = np.random.default_rng(0).normal(size=(50, 3, 3)).round(3)
    plant = so.DiscreteSystem(A, C=np.array([[1, 0, 0]]))
    held = linear_of(plant)
    assert (plant.period, plant.states, plant.parameters) == (50, 3, ())
    assert plant == so.DiscreteSystem(list(A), C=np.array([[1, 0, 0]]))
    assert "steps" not in vars(held.A) and np.array_equal(held.A.doubles, A)
    assert plant.A[7][1, 2] == Fraction(str(A[7, 1, 2]))
    assert plant == so.DiscreteSystem(A.tolist(), C="[1 0 0]") == pickle.loads(pickle.dumps(plant))


def test_numbers_and_formulas_have_one_exact_arithmetic():
    a, b = Decimals(np.array([[[0.1, 0.2]], [[0.3, 0.7]]]), True), Decimals(np.array([[[0.1], [3]]]), True)
    assert (a @ b).steps == (Matrix([sp.Rational(61, 100)]), Matrix([sp.Rational(213, 100)]))
    written = Varying(a.steps, True)
    assert (
        beside(a, a.ahead).T - written.constant(Matrix([1, 0, 0, 0]))
        == (beside(written, written.ahead) - written.constant(Matrix([[1, 0, 0, 0]]))).T
    )


def test_a_shift_moves_the_steps_and_the_clock_together():
    M = Varying([Matrix([h(k)]), Matrix([k])], True)
    assert M.ahead.steps == (Matrix([k + 1]), Matrix([h(k + 1)])) and M.ahead.behind == M == M.dual.dual
    (inside,) = in_field(M)
    assert inside.inverse().ahead.varying.steps == (Matrix([1 / (k + 1)]), Matrix([1 / h(k + 1)]))


def test_a_discrete_plant_needs_no_period():
    plant = so.DiscreteSystem("[1 h(k); 0 h(k-1)]", C="[1, 1/(k+1)]")
    assert (plant.period, plant.parameters, plant.A[1, 1]) == (None, ("h",), h(k - 1))
    assert Matrix([[1, k**2], [0, (k - 1) ** 2]]) == plant.subs(h="k^2").A
    periodic = so.DiscreteSystem("[1 h(k); 0 h(k-1)]").subs(h="2 + (-1)^k")
    assert periodic == so.DiscreteSystem(["[1 3; 0 1]", "[1 1; 0 3]"])
    with pytest.raises(so.ModelError, match="not periodic in k"):
        so.DiscreteSystem("1/(k+1)", period=3)
    with pytest.raises(so.ModelError, match="counts steps"):
        so.System("h(k)")


def test_resets_are_put_in_order_within_the_period():
    plant = so.System("[0 1; -a, 0]", period=2, resets=[(0, "[1 0; 0 -e]"), (0.5, "[1 0; t 1]")])
    assert plant.parameters == ("a", "e") and "J_2" in repr(plant)
    assert plant.subs(e=0.8).resets == (
        (sp.S.Half, Matrix([[1, 0], [sp.S.Half, 1]])),
        (2, Matrix([[1, 0], [0, sp.Rational(-4, 5)]])),
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"resets": [(1, 2)]}, "give period="),
        ({"resets": [(3, 2)], "period": 2}, "outside the period"),
        ({"resets": [(0, 2), (2, 3)], "period": 2}, "at one time"),
        ({"resets": [(1, "[1 2]")], "period": 2}, "J of reset 1 is 1 by 2"),
        ({"resets": (1, 2), "period": 2}, "no list of pairs"),
        ({"resets": [("a", 2), ("b", 2)], "period": 2}, "order of the resets"),
    ],
)
def test_resets_that_cannot_be_meant(options, cause):
    with pytest.raises(so.ModelError, match=cause):
        so.System("-1", **options)


def test_the_finite_part_keeps_the_map_from_u_to_y():
    """x_1' = -x_1 + x_2 with x_2 = (2 + cos t) u and x_3 = x_2', all of them measured together."""
    plant = so.DescriptorSystem(
        "[1 0 0; 0 0 0; 0 1 0]", "[-1 1 0; 0 -1 0; 0 0 1]", "[0; 2+cos(t); 0]", "[1 1 1]"
    )
    found = as_linear(plant, "test")
    assert [x.matrix[0] for x in (*found.state_space, *found.leads)] == [
        -1,
        2 + sp.cos(t),
        1,
        2 + sp.cos(t) - sp.sin(t),
        2 + sp.cos(t),
    ]
