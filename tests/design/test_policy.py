import pickle
import warnings

import pytest
import sympy as sp

import symobs as so
from tests.judges import assert_same, t
from tests.plants import MARKUS_YAMABE

BOUNCING = so.System("[0 1; -1 0]", "[0; 1]", "[1 0]", period=2, resets=[(1, "[1 0; 0 -0.9]")])


def test_an_error_has_its_cause_and_its_remedy():
    with pytest.raises(so.DesignError) as caught:
        so.observer(so.System("[1 0; 0 2]", C="[1, cos(t)]"), [-1, -2], method="ackermann")
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert error.cause.startswith("det U_c is 0 at t = pi/4")
        assert error.remedy == "use method='auto', or give an interval= that avoids that"
        assert str(error) == f"{error.cause}; {error.remedy}."


def test_a_matrix_in_a_message_is_not_cut():
    error = so.ModelError("L is [1; 2]; give [1; 2; 3].")
    assert (error.cause, error.remedy) == ("L is [1; 2]", "give [1; 2; 3]")
    assert so.ModelError("It is wrong.").remedy == ""


@pytest.mark.parametrize("options", [{"poles": [-1, -2]}, {"decay": 1, "method": "ackermann"}], ids=str)
def test_poles_are_refused_with_resets(options):
    with pytest.raises(so.DesignError, match=r"resets.*decay="):
        so.observer(BOUNCING, **options)


def test_an_adaptive_observer_refuses_resets():
    with pytest.raises(so.ModelError, match="resets"):
        so.adaptive_observer(BOUNCING)


def test_a_far_shorter_gain_with_the_same_real_parts_is_pointed_out():
    (note,) = (note for note in so.observer(MARKUS_YAMABE, [-1, -2]).notes if "far shorter" in note)
    assert "L = [" in note
    assert "-1 + I, -2 + I" in note
    short = so.observer(MARKUS_YAMABE, "-1+i, -2+i", method="shift")
    assert str(short.formula) in note
    assert short.certify().verdict == "proved"


def test_a_silenced_warning_is_still_among_the_notes():
    plant = so.System("[0 1; 0 0]", C="[1 0]")
    with pytest.warns(so.PoorGainWarning) as caught:
        loud = so.observer(plant, [-1, -100])
    with warnings.catch_warnings(action="ignore", category=so.PoorGainWarning):
        quiet = so.observer(plant, [-1, -100])
    assert pickle.loads(pickle.dumps(quiet)).notes == quiet.notes == loud.notes
    assert quiet.notes[-1] == str(caught[0].message)


def test_kapitzas_pendulum_has_no_condition_on_its_frequency():
    plant = so.System("[0 1; (g - a*w^2*cos(w*t))/l, -c]", C="[1 0]")
    design = so.observer(plant, ["-lambda", "-lambda"])
    a, c, g, length, w, rate = sp.symbols("a c g l w lambda")
    assert_same(design.gain, [2 * rate - c, (rate - c) ** 2 + (g - a * w**2 * sp.cos(w * t)) / length])
    assert design.conditions == (sp.Ne(length, 0),)


@pytest.mark.parametrize("method", ["auto", "ackermann"])
def test_a_rate_beside_a_fixed_mode(method):
    design = so.observer(so.System("[1 0; 0 -3]", C="[2 + cos(t), 0]"), decay=1, method=method)
    assert design.fixed_modes == (-3,)
    assert design.certify().verdict == "proved"
