import numpy as np
import pytest
import sympy as sp
from scipy.signal import place_poles

import symobs as so
from symobs.reading.poles import as_poles
from tests.judges import assert_places, monodromy
from tests.plants import (
    BLINKING,
    COLANERI,
    DOUBLE_ZERO,
    KAUTSKY,
    LTV,
    MARKUS_YAMABE,
    NO_CLOSED_FORM,
    SHIFT,
    SPACECRAFT,
    survey_problem,
)


@pytest.mark.slow_except("observer-plant2-poles2")
@pytest.mark.parametrize(
    ("goal", "plant", "poles"),
    [
        (so.observer, DOUBLE_ZERO, [-1, -2]),
        (so.observer, BLINKING, [-1, -2]),
        (so.observer, BLINKING, [-1, -1]),
        (so.observer, BLINKING, "-1±i/4"),
        (so.observer, SHIFT, "-1±i/4"),
        (so.observer, NO_CLOSED_FORM, [-1, -2]),
        (so.observer, MARKUS_YAMABE, [-1, -2]),
        (so.state_feedback, LTV, [-1, -2]),
    ],
)
def test_auto_finds_an_exact_gain(goal, plant, poles):
    design = goal(plant, poles, prefer="formula")
    assert design.exact
    assert f"Chose {design.method}" in str(design)
    assert design.poles == as_poles(poles)
    assert_places(design)


@pytest.mark.parametrize(
    ("plant", "poles"),
    [
        (NO_CLOSED_FORM, [-1, -2]),
        (so.System("[0 1; 0 0]", C="[cos(t), 0]"), [-0.5, -0.5]),
        (BLINKING, "-1±sqrt(2)*i"),
    ],
)
def test_weighted_shift(plant, poles):
    design = so.observer(plant, poles, method="weighted")
    assert design.exact
    assert not design.conditions
    assert_places(design)


@pytest.mark.parametrize("plant", [BLINKING, SHIFT, survey_problem(0)[0]])
def test_decay(plant):
    design = so.observer(plant, decay=0.5)
    assert np.abs(np.linalg.eigvals(monodromy(design))).max() <= np.exp(-0.5 * float(plant.period))
    assert design.certify().verdict == "proved"


@pytest.mark.slow
def test_spacecraft():
    certificate = so.state_feedback(SPACECRAFT, decay=0.0004).certify(digits=10)
    assert certificate.verdict == "proved"
    assert all(abs(disc.center) + disc.radius < 0.1 for disc in certificate.multipliers)


@pytest.mark.slow_except("plant2-poles2")
@pytest.mark.parametrize(
    ("plant", "poles"),
    [
        (SHIFT, "-1±i/4"),
        (BLINKING, [-1, -1]),
        (BLINKING, ["-1+i/2", "-0.5+i/2"]),
        (so.System("[0 1; -1 0]", C="[piecewise(1, t < 1, 0), 0]", period=2), [-1, -2]),
    ],
)
def test_harmonic(plant, poles):
    design = so.observer(plant, poles, method="harmonic", digits=20)
    assert not design.exact
    assert design.certify(rtol=1e-20).verdict == "proved"
    assert_places(design, tolerance=1e-6)


@pytest.mark.slow_except("[1 0]-sylvester")
@pytest.mark.parametrize("method", ["auto", "sylvester"])
@pytest.mark.parametrize("C", ["[1 0]", "[cos(t)^2, sin(2t)]"])
def test_multipliers_keep_their_sign_when_products_halve_the_period(C, method):
    design = so.observer(so.System(MARKUS_YAMABE.A, C=C), [-1, -1.5], method=method)
    assert design.closed_loop.period == sp.pi
    assert_places(design, [-1, -1.5])


@pytest.mark.slow
def test_a_stiff_plant_gets_a_gain_as_a_last_resort():
    design = so.observer(so.System(COLANERI.A, C="[cos(t), 0]"), [-1, -2], method="sylvester")
    assert "peaks" in str(design)
    assert design.certify(digits=10).verdict == "proved"


def test_a_failed_search_says_what_it_tried():
    with pytest.raises(so.DesignError, match="0 harmonics stopped"):
        so.observer(so.System("0", C="cos(t)"), [-1], method="harmonic", harmonics=0)
    with pytest.raises(so.DesignError, match="negative ones come in pairs"):
        so.observer(BLINKING, ["-1+i/2", -1])


@pytest.mark.slow_except("0")
@pytest.mark.parametrize("seed", range(5))
def test_random_plants(seed):
    plant, poles = survey_problem(seed)
    assert_places(so.observer(plant, poles, digits=15), poles, tolerance=1e-5)


@pytest.mark.parametrize("options", [{"scale": [1, 1, 1, 1]}, {"prefer": "formula"}, {"method": "sylvester"}])
def test_several_inputs_keep_the_poles_well_conditioned(options):
    poles = [-0.2, -0.5, -5.05657, -8.66589]
    A, B = (np.array(matrix, dtype=float) for matrix in (KAUTSKY.A, KAUTSKY.B))
    design = so.state_feedback(KAUTSKY, poles, **options)
    ours, theirs = np.array(design.gain, dtype=float), place_poles(A, B, poles).gain_matrix
    conditions = [np.linalg.cond(np.linalg.eig(A - B @ K)[1]) for K in (ours, theirs)]
    assert conditions[0] <= min(conditions[1], 4.513)
    assert not design.gain.has(sp.Float)
    assert_places(design)


@pytest.mark.slow
def test_a_gain_with_a_root_of_a_parameter_says_where_it_is_real():
    design = so.observer(so.System("[0 1; q + 1, 0]", C="[1, cos(t)/3]"), [-1, -2], method="weighted")
    assert "real only where q + 1 >= 0" in str(design)
    with pytest.raises(so.DesignError, match="not finite and real"):
        design.subs(q=-5)
