import numpy as np
import pytest
import sympy as sp

import symobs as so
from symobs.analysis.floquet.closed_form import floquet_blocks
from symobs.reading.matrices import as_matrix
from tests.judges import assert_places, assert_same, t
from tests.plants import BLINKING, MARKUS_YAMABE, NO_CLOSED_FORM, SHIFT, SHIFT_H, manufactured


def shift(plant, poles, **options):
    return so.observer(plant, poles, method="shift", **options)


def test_the_example():
    design = shift(SHIFT, [-1, -2])
    assert design.exact
    assert design.H == design.steps["H"] == as_matrix(SHIFT_H, "H")
    assert list(design.steps["H_1"]) == [-2, 0]
    assert list(design.steps["v_2"]) == [-sp.sin(t) - 3 * sp.cos(t), 5]
    assert_places(design)


def test_negative_multipliers_keep_their_sign():
    design = shift(MARKUS_YAMABE, [-1, -2])
    assert_same(design.H, [-5 * sp.cos(t) ** 2, 5 * sp.sin(t) * sp.cos(t)])
    assert design.poles == (-1 + sp.I, -2 + sp.I)
    assert "Only the real parts of the poles are met" in str(design)
    assert_places(shift(MARKUS_YAMABE, ["-1+i", "-2+i"]), [-1 + sp.I, -2 + sp.I])


@pytest.mark.parametrize("plant", [MARKUS_YAMABE, so.System("[0 1; -1+0.6cos(2t), 0]", C="[1 0]")])
def test_the_certificate_judges_the_request(plant):
    certificate = shift(plant, [-1, -2], digits=12).certify(digits=10)
    assert (certificate.verdict, certificate.stable) == ("refuted", True)
    assert "real parts of the poles are met, but not the imaginary parts of -1, -2" in certificate.reason


def test_no_closed_form():
    design = shift(NO_CLOSED_FORM, [-1, -2], digits=25)
    assert not design.exact
    known = {
        0: "-4.278721468839722338268 -1.772435105703533568994",
        1: "1.275887435957268280129 -5.989988052872340851604",
    }
    for time, values in known.items():
        assert max(abs(design.H.subs(t, time).evalf(30) - as_matrix(f"[{values}]'", "H"))) < 1e-21
    assert design.certify(rtol=1e-25).verdict == "proved"


def test_chosen_modes():
    design = shift(SHIFT, [-3], modes=[2])
    assert set(design.poles) == {1, -3}
    assert_places(design)


def test_poles_that_the_plant_has_need_no_gain():
    assert shift(SHIFT, [2, 1]).gain.is_zero_matrix


def test_symbolic_poles():
    design = shift(SHIFT, ["p", "q"])
    assert_same(design.subs(p=-1, q=-2).H, as_matrix(SHIFT_H, "H"))
    assert design.certify().verdict == "proved"


@pytest.mark.slow_except("[0 1; 1 1]-[cos(t), 1]-poles2-True")
@pytest.mark.parametrize(
    ("A", "C", "poles", "exact"),
    [
        ("[0 1; 2 1]", "[1 + cos(t), -1 - cos(t)/2]", [-0.5, -1.5], False),
        ("[0 1; 0 0]", "[1, cos(t)]", [-0.5, -1], True),
        ("[0 1; 1 1]", "[cos(t), 1]", ["(1 - sqrt(5))/2", -1], True),
        ("[1, sin(t); 0, 2]", "[1 0]", [-1, -2], True),
        ("[1 + cos(t), 0; sin(t), -1]", "[1 0]", [-1, -0.5], None),
        ("1 + cos(t)", "sin(t)", [-1], True),
        ("[1 0 0; 0 2 0; 0 0 0.5]", "[1, cos(t), 0; 0, sin(t), 1]", [-1, -1.5, -0.5], None),
        ("[0 1 0; 0 0 1; -0.05 0.3 0]", "[1, cos(t), 0]", [-1, -0.8, -0.6], None),
        ("[0, 1; 0.5 + cos(t)/2, 0]", "[1 0]", [-1, -0.5], False),
    ],
)
def test_other_plants(A, C, poles, exact):
    design = shift(so.System(A, C=C), poles, digits=14)
    assert exact in (None, design.exact)
    assert_places(design)


@pytest.mark.slow_except("1")
@pytest.mark.parametrize("seed", range(4))
def test_manufactured_plants(seed):
    random = np.random.default_rng(seed)
    plant = manufactured(random, [[0.25, 1], [0, -0.5 + seed]], [[1], [1]], [[1, 1]])
    assert_places((so.observer, so.state_feedback)[seed % 2](plant, [-0.7, -1], method="shift", digits=14))


@pytest.mark.slow_except("[0, 1/3 + cos(t); -1/3 - cos(t), 0]-[1 0; 0 1]--1\\xb1i/3-auto")
@pytest.mark.parametrize(
    ("A", "C", "poles", "method"),
    [
        ("[cos(t), 1 + sin(t); 1 + sin(t), cos(t)]", "[1 0; 0 1]", [-1, -2], "shift"),  # commutes
        ("[0, 1/3 + cos(t); -1/3 - cos(t), 0]", "[1 0; 0 1]", "-1±i/3", "auto"),  # spins
        ("[0 1; -1 0]", "[cos(t), 1]", [-1, -2], "shift"),  # turns once in a period
    ],
)
def test_other_floquet_forms(A, C, poles, method):
    plant = so.System(A, C=C)
    for block in floquet_blocks(plant.A, plant.period):
        assert_same(block.V.diff(t), plant.A * block.V - block.V * block.J)
    assert_places(so.observer(plant, poles, method=method, digits=14))


def test_symbolic_exponents():
    design = shift(so.System("[0 1; a^2, 0]", C="[1 0]"), [-1, -2])
    assert_places(design.subs(a=3))


def test_what_the_shift_cannot_do():
    with pytest.raises(so.DesignError, match="only real exponents"):
        shift(BLINKING, [-1, -2])
    with pytest.raises(so.DesignError, match="mode at 2 is fixed"):
        shift(so.System("[1 0; 0 2]", C="[cos(t), 0]"), [-1, -2])


MIXED = "[1, 1; cos(t), 1]"


@pytest.mark.slow_except("[1 0; 0 2]-channels0")
@pytest.mark.parametrize("channels", [[1, 2], [2, 1], [[1, 2], 2]])
@pytest.mark.parametrize("A", ["[1 0; 0 2]", "[0 1; 1 + cos(t)/2, 0]"])
def test_each_pole_is_moved_by_its_own_outputs(A, channels):
    design = so.observer(so.System(A, C=MIXED), [-2, -3], method="shift", channels=channels, digits=12)
    for mode, chosen in enumerate(channels, 1):
        used = [j + 1 for j, entry in enumerate(design.steps[f"alpha_{mode}"]) if entry != 0]
        assert used == (chosen if isinstance(chosen, list) else [chosen])
    assert_places(design, [-2, -3], tolerance=1e-5)


def test_channels_follow_their_poles_past_one_that_stays():
    plant = so.System("[-1 0; 0 2]", B=MIXED)
    design = so.state_feedback(plant, [-1, -3], method="shift", channels=[2, 1])
    assert design.gain[1, :].is_zero_matrix
    assert_places(design, [-1, -3])


def test_channels_that_cannot_work_are_refused():
    plant = so.System("[1 0; 0 2]", C="[1 0; 0, cos(t)]")
    with pytest.raises(so.DesignError, match="mode at 1 do not reach it"):
        so.observer(plant, [-1, -2], method="shift", channels=[2, 1])
    for channels in ([1], [1, 3], [1, []], "12"):
        with pytest.raises(so.ModelError, match="for each of the 2 poles give one of the outputs 1 to 2"):
            so.observer(plant, [-1, -2], method="shift", channels=channels)
