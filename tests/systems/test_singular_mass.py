"""E is invertible, or the plant is refused, or its certificate says what was taken for granted."""

import pytest

import symobs as so


@pytest.mark.parametrize(
    ("entry", "where"),
    [
        ("max(sin(t),0)", "at t = 0, pi"),
        ("abs(sin(t))", "at t = 0"),
        ("heaviside(cos(t))", "for t from pi/2"),
        ("mod(t, 1)", "at t = 0"),
    ],
)
def test_an_E_that_switches_to_a_singular_one_is_refused(entry, where):
    with pytest.raises(so.ModelError, match=f"E is singular {where}"):
        so.System(f"[-1 0; 0 -{entry}]", E=f"[1 0; 0 {entry}]")


def test_one_that_stays_invertible_is_not():
    plant = so.System("-max(sin(t), 0.5)", E="max(sin(t), 0.5)")
    assert not plant.notes and so.certify(plant, poles=[-1]).verdict == "proved"


@pytest.mark.parametrize(
    ("entry", "said"),
    [("a + cos(t)", "a + cos(t) != 0"), ("t - 1", "singular at t = 1"), ("heaviside(t - 1)", "from 0 to 1")],
)
def test_a_divisor_that_cancels_stands_in_the_reason(entry, said):
    assert said in so.certify(so.System(f"-({entry})", E=entry)).reason


def test_one_that_stays_needs_no_note():
    assert not so.System.mechanical("m", "c", "k").notes
