"""Features that meet: each promise holds on every way in."""

import warnings

import numpy as np
import pytest
import sympy as sp
from scipy.linalg import block_diag, expm

import symobs as so
from tests.judges import assert_places

MIXING = np.array([[1, 0.3, 0.7], [0.2, 1, 0.4], [0.6, 0.1, 1]])
HIDDEN_A = MIXING @ [[0, 1, 0], [-2, 0, 0], [1, 1, -0.5]] @ np.linalg.inv(MIXING)
HIDDEN_C = np.linalg.inv(MIXING)[:1]
SWING = so.System("[0 1; -1 - cos(t), 0]", B=[0, 1], C=[1, 0])


@pytest.mark.parametrize("method", ["auto", "ackermann"])
def test_time_may_stand_only_in_a_channel_that_is_not_needed(method):
    assert_places(so.observer(so.System("[0 1; -2 0]", C="[1 0; 0 cos(t)]"), [-1, -2], method=method))
    plant = so.System("[0 1 0; -2 + cos(t), 0, 1; 0, cos(t), 0]", C="[1 0 0; 0 0 1]")
    assert so.observer(plant, [-1], reduced=True, method=method).certify().verdict == "proved"


def test_a_channel_that_is_not_needed_may_have_symbols_but_no_pole():
    design = so.observer(so.System("[0 1; -2 0]", C="[1 0; 0 a*exp(-t)]"), [-1, -2])
    assert design.certify().verdict == "proved"
    with pytest.raises(so.DesignError, match="has a pole"):
        so.observer(so.System("[0 1; -2 0]", C="[1 0; 0 1/(t - 1)]"), [-1, -2])


@pytest.mark.parametrize(
    ("plant", "poles", "reduced"),
    [
        (so.System(HIDDEN_A, C=HIDDEN_C), [-1, -2], True),
        (so.DiscreteSystem(expm(0.1 * HIDDEN_A), C=HIDDEN_C), [0.1, 0.2], True),
        (so.System(MIXING @ HIDDEN_A, C=HIDDEN_C, E=MIXING), [-1, -2, -3], False),
        (
            so.DescriptorSystem(block_diag(MIXING, 0), block_diag(MIXING @ HIDDEN_A, 1), C=[*HIDDEN_C[0], 0]),
            [-1, -2, -3],
            False,
        ),
    ],
)
def test_a_mode_hidden_in_the_rounding_stays_hidden_in_a_derived_plant(plant, poles, reduced):
    with pytest.raises(so.DesignError, match="to within the rounding"):
        so.observer(plant, poles, reduced=reduced)


def test_a_controller_keeps_the_tolerances_of_its_designs():
    both = so.controller(so.observer(SWING, [-1, -2]), so.lqr(SWING, 1, 1).rounded(tol=1e-3))
    assert both.certify(12).verdict == "proved"
    assert both.certify(12, rtol=1e-9).verdict == "refuted"


@pytest.mark.parametrize(
    ("plant", "options", "remedy"),
    [
        (SWING, {"interval": (0, 5)}, "leave out those, or interval"),
        (so.System("[0 1; -t 0]", C=[1, 0]), {}, "leave those out"),
        (so.System("[0 1; -a 0]", C=[1, 0]), {}, "give a a value"),
    ],
)
def test_structure_needs_a_plant_that_repeats(plant, options, remedy):
    with pytest.raises(so.DesignError, match=remedy):
        so.observer(plant, [-1, -2], pattern=[1, 1], **options)


@pytest.mark.parametrize("kind", [so.System, so.DiscreteSystem])
def test_a_finite_horizon_gain_stays_within_its_interval(kind, tmp_path):
    design = so.kalman(kind("[1 0.1; 0 1]", C=[1, 0]), 1, 1, interval=(0, 8))
    with warnings.catch_warnings(action="error"):
        so.simulate(design, np.arange(9), x0=[1, 1])
        design.to_numpy()(np.arange(9))
    with pytest.raises(so.ModelError, match="holds from 0 to 8"):
        so.simulate(design, np.arange(40), x0=[1, 1])
    with pytest.warns(so.ModelWarning, match="only from 0 to 8"):
        design.to_numpy()(9)
    design.export(tmp_path / "law.c")
    assert "from 0 to 8" in (tmp_path / "law.c").read_text()


def test_a_fixed_mode_that_sets_the_rate_makes_no_optimal_gain_poor():
    with warnings.catch_warnings(action="error"):
        design = so.lqr(so.System("[0 1 0; -3 - cos(t), -2, 1; 0 0 -0.7]", B=[0, 1, 0]), 1, 1)
    assert float(max(map(sp.re, design.poles))) == pytest.approx(-0.7)


@pytest.mark.parametrize("options", [{"method": "ackermann"}, {"reduced": True}])
@pytest.mark.parametrize("sawtooth", ["atan(tan(t))", "atan(1/cos(t))"])
def test_no_gain_differentiates_the_jump_of_an_atan(sawtooth, options):
    plant = so.System("[0 1; -a 0]", C=f"[3 + {sawtooth}, 0]")
    poles = [-1] if "reduced" in options else [-1, -2]
    with pytest.raises(so.DesignError, match="jumps at t = pi/2"):
        so.observer(plant, poles, **options)
    assert so.observer(plant, poles, interval=(0, 1), **options).exact
