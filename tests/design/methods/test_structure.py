import pytest
import sympy as sp

import symobs as so
from tests.judges import assert_places, assert_same, t
from tests.plants import BLINKING, DISCRETE, DOUBLE_ZERO, LTV, SHIFT, TWO_OUTPUTS


@pytest.mark.parametrize(
    ("plant", "times"),
    [
        (SHIFT, (sp.pi / 4, 5 * sp.pi / 4)),
        (DOUBLE_ZERO, (0,)),
        (BLINKING, (sp.pi / 2, 3 * sp.pi / 2)),
        (TWO_OUTPUTS, ()),
        (so.System("[0 0; 0 0]", C="[cos(t), -sin(t)]"), ()),
        (DISCRETE, ()),
    ],
)
def test_observable_plants(plant, times):
    found = so.observability(plant)
    assert (found.holds, found.uniform, found.singular_times, found.fixed_modes) == (
        True,
        not times,
        times,
        (),
    )


def test_the_matrix_has_the_derivative_terms():
    assert_same(so.observability(SHIFT).matrix, [[1, sp.cos(t)], [1, 2 * sp.cos(t) - sp.sin(t)]])
    found = so.controllability(LTV)
    assert_same([found.matrix.det()], [(2 + sp.sin(t)) ** 2 * (sp.sin(2 * t) - sp.cos(t) - 1)])
    assert found.singular_times[0] == sp.pi
    assert float(found.singular_times[1]) == pytest.approx(4.35715431932750, abs=1e-14)


def test_fixed_modes_are_named():
    plant = so.System("[-0.3 0.1; 0.2 -0.4]", C="[0.7 -0.7]")
    assert so.observability(plant).fixed_modes == (sp.Rational(-1, 5),)
    with pytest.raises(so.DesignError, match=r"-0\.2"):
        so.observer(plant, [-1, -2])
    assert not so.observability(so.System("[0 1; -1 0]", C="[cos(t), -sin(t)]")).holds
    assert not any(so.observability(so.System(TWO_OUTPUTS.A, C=TWO_OUTPUTS.C[j, :])).holds for j in (0, 1))


@pytest.mark.parametrize("stiffness", ["q + 1", "q/m", "500 - q", "q + 0.35cos(2t)"])
def test_an_unseen_oscillator_in_symbols_is_called_unobservable(stiffness):
    plant = so.System(f"[0 1 0; -({stiffness}), -0.12, 1; 0 0 -2.5]", C="[0 0 1]")
    found = so.observability(plant)
    assert (found.holds, found.fixed_count) == (False, 2)
    with pytest.raises(so.DesignError, match="not observable"):
        so.observer(plant, [-1, -2, -3])
    assert_same(so.observer(plant, [-1]).gain, [0, 0, sp.Rational(-3, 2)])


@pytest.mark.slow
def test_fixed_modes_without_a_closed_form_leave_the_poles_undecided():
    plant = so.System("[0 1 0; -q - 0.35cos(2t), -0.12, 1; 0 0 -2.5]", C="[0 0 1]")
    design = so.observer(plant, [-1])
    assert design.certify().verdict == "undecided"
    for q, stable in ((1.7, True), (-1, False)):
        certificate = design.subs(q=q).certify(digits=10)
        assert (certificate.verdict, certificate.stable) == ("undecided", stable)
        assert "only stability" in str(certificate)
    assert so.observer(plant.subs(q=1.7), [-1]).certify().verdict == "proved"


@pytest.mark.parametrize("poles", [[-2], [-2, -1]])
@pytest.mark.parametrize("C", ["[2 + cos(t), 0]", "[cos(t), 0]"])
def test_a_detectable_plant_gets_its_movable_poles(C, poles):
    design = so.observer(so.System("[1, 0; sin(t), -1 + cos(t)]", C=C), poles)
    assert design.fixed_modes == (-1,)
    assert_places(design, [-2, -1])


def test_discrete_fixed_multipliers_and_reconstructibility():
    plant = so.DiscreteSystem(["[1 0; 1 0.5]", "[2 0; 0 0.5]"], C="[1 0]")
    found = so.observability(plant)
    assert (found.holds, found.reconstructible, found.fixed_modes) == (False, False, (sp.Rational(1, 4),))
    with pytest.raises(so.DesignError, match="1/4"):
        so.observer(plant, [0.1, 0.2])
    assert_places(so.observer(plant, [0.1]), [0.1, 0.25])
    dying = so.DiscreteSystem(["[1 0; 1 0]", "[2 0; 0 0.5]"], C="[1 0]")
    assert so.observability(dying).reconstructible
    assert_places(so.observer(dying, [0, 0]))
