import pickle

import pytest
import sympy as sp

import symobs as so
from symobs.proof.verification import verify
from tests.judges import assert_places, assert_same, t
from tests.plants import DISCRETE, TWO_OUTPUTS

s, a0, a1, a2, a3 = sp.symbols("s a0 a1 a2 a3")
HILL = so.System("[0 1; -2 + cos(t), 0]", "[0; 1]", "[1 0]")
THIRD = so.System("[0 1 0; 0 0 1; -1 + cos(t), -2, sin(t)]", "[0; 0; 1]", "[1 0 0]")


@pytest.mark.parametrize("given", ["s^2 + a1*s + a0", s**2 + a1 * s + a0, [2, 2 * a1, "2a0"]], ids=str)
def test_the_gain_is_in_the_coefficients(given):
    design = so.observer(HILL, polynomial=given)
    assert_same(design.gain, [a1, a0 - 2 + sp.cos(t)])
    assert design.conditions == ()
    assert design.certify().verdict == "proved"
    assert_places(design.subs(a1=1, a0=1), [complex(-0.5, 0.75**0.5), complex(-0.5, -(0.75**0.5))])


def test_roots_without_a_formula(tmp_path):
    design = so.state_feedback(THIRD, polynomial="s^3 + a2*s^2 + a1*s + a0")
    assert_same(design.gain, [[a0 - 1 + sp.cos(t), a1 - 2, a2 + sp.sin(t)]])
    assert pickle.loads(pickle.dumps(design)).poles == design.poles
    design.certify().save(tmp_path / "proof.json")
    assert verify((tmp_path / "proof.json").read_text())[1].verdict == "proved"
    assert set(design.subs(a2=6, a1=11, a0=6).poles) == {-1, -2, -3}
    assert design.subs(a2=2, a1=3, a0=1).certify().stable
    with pytest.raises(so.DesignError, match="takes the poles apart"):
        so.state_feedback(THIRD, polynomial="s^3 + a2*s^2 + a1*s + a0", method="shift")


def test_a_wrong_gain_is_not_proved_for_a_polynomial():
    design = so.state_feedback(THIRD, polynomial="s^3 + a2*s^2 + a1*s + a0")
    assert so.certify(THIRD, K=design.gain + sp.Matrix([[0, 1, 0]]), poles=design.poles).verdict != "proved"


@pytest.mark.parametrize("given", ["s^4 + a3*s^3 + a2*s^2 + a1*s + a0", "(s^2 + a1*s + a0)^2"])
def test_several_channels_keep_the_roots_together(given):
    design = so.observer(TWO_OUTPUTS, polynomial=given)
    assert all(entry.is_polynomial(a0, a1, a2, a3) for entry in design.gain)
    assert design.certify().verdict == "proved"


def test_a_discrete_polynomial_is_that_of_the_monodromy():
    first, second, third = so.observer(DISCRETE, polynomial="z^3 + a2*z^2 + a1*z + a0").closed_loop.A
    assert (third * second * first).expand().charpoly(s).all_coeffs() == [1, a2, a1, a0]


def test_numbers_give_exact_roots():
    assert set(so.observer(HILL, polynomial=[1, 3, 2]).poles) == {-1, -2}
    assert_places(so.observer(THIRD, polynomial="s^3 + 2s^2 + 3s + 1"))


def test_a_problem_file(tmp_path):
    path = tmp_path / "hill.toml"
    text = '[system]\nA = "[0 1; -2 + cos(t), 0]"\nC = "[1 0]"\n[parameters]\nw = 2\n'
    path.write_text(text + '[design]\npolynomial = "s^2 + 2*w*s + w^2"\n')
    assert so.load(path).design().poles == (-2, -2)
    path.write_text(text + '[design]\npolynomial = "(s + w)^2"\n[gain]\nL = "[4; 2 + cos(t)]"\n')
    assert so.load(path).certify().targets


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"polynomial": "z^2 + 1"}, "polynomial in s"),
        ({"polynomial": "s^2 + cos(t)"}, "constant coefficients"),
        ({"polynomial": "s^2 + 1/s"}, "polynomial in s"),
        ({"polynomial": "s + 1"}, "is 1 pole for 2 states"),
        ({"polynomial": "s^2 + 1", "poles": [-1, -2]}, "leave one out"),
    ],
)
def test_bad_polynomials(options, message):
    with pytest.raises(so.ModelError, match=message):
        so.observer(HILL, **options)
