"""Ranges, held plants and budgets obey the same rules as plain values do."""

import pytest
import sympy as sp

import symobs as so

S, DS = so.System, so.DiscreteSystem
NINES = "0.9999999999"


@pytest.mark.parametrize(
    ("plant", "value"),
    [
        (S("abs(1e6*acos(a) - 1) + cos(t)"), NINES),
        (S("abs(sec(19*pi/500 - a)) + cos(t)"), 26944),
        (DS("max(1e6*acos(a) - 1, 0.5)"), NINES),
    ],
)
def test_an_awkward_constant_that_arises_in_a_range_keeps_its_sign(plant, value):
    assert so.certify(plant.subs(a=value)).verdict == "refuted"
    assert so.certify(plant, over={"a": (value, value)}).verdict == "refuted"


@pytest.mark.parametrize("ends", [(100, 100), (50, 100), (1, 7)])
def test_a_range_may_not_move_a_switch_past_the_period(ends):
    with pytest.raises(so.ModelError, match="after the first period"):
        so.certify(S("-1 + 2heaviside(t - d)", period="2pi"), over={"d": ends})


def test_nor_may_that_of_a_design_or_of_a_descriptor_plant():
    plant = S("a + 2heaviside(t - d)", C=1, period="2pi")
    with pytest.raises(so.ModelError, match="after the first period"):
        so.observer(plant.subs(a=1), [-1]).certify(over={"d": (50, 100)})
    descriptor = so.DescriptorSystem("[1 0; 0 0]", "[-1 + 2heaviside(t - d), 0; 0 1]", period="2pi")
    with pytest.raises(so.ModelError, match="after the first period"):
        so.certify(descriptor, over={"d": (50, 100)})


def test_a_range_that_keeps_the_switch_inside_is_judged():
    assert so.certify(S("-1 + 2heaviside(t - d)", period="2pi"), over={"d": (4, 6)}).verdict == "proved"


def test_a_reading_stays_with_the_held_plant():
    with pytest.warns(so.ModelWarning, match="are read as"):
        plant = S("-1 + cos(314.159t)", "1", "1", period=0.02)
    assert "are read as" in so.certify(so.discretize(plant, 4)).reason
    assert "are read as" in so.observer(plant, [-2]).sampled(4).certify().reason


def test_the_budget_covers_the_reduction_of_a_descriptor_plant():
    plant = so.DescriptorSystem(sp.diag(1, 1, 1, 0, 0, 0, 0, 0), sp.Matrix(8, 8, sp.symbols("a:64")))
    certificate = so.certify(plant, budget=0.01)
    assert certificate.verdict == "undecided" and "before the loop was formed" in certificate.reason
