import numpy as np
import pytest
import sympy as sp
from scipy.linalg import expm

import symobs as so
from tests import engineering
from tests.benchmarks.sizes import Dense
from tests.judges import assert_places, transient
from tests.plants import (
    BLINKING,
    DISCRETE,
    DISCRETE_POLES,
    KAUTSKY,
    SHIFT,
    TWO_OUTPUTS,
    gps,
    survey_problem,
    t,
)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "riccati"), [(1007, 8.7), (1004, 3.0)])
def test_exact_poles_with_a_tame_transient(seed, riccati):
    plant, poles = survey_problem(seed)
    design = so.observer(plant, poles, scale=[1] * plant.states)
    assert (design.method, design.exact) == ("tame", False)
    assert transient(design) < 3 * riccati
    assert design.certify(rtol=1e-30).verdict == "proved"
    assert_places(design, poles, tolerance=1e-6)


@pytest.mark.slow
def test_a_long_discrete_period():
    design = so.observer(gps(100), [0.1, 0.2, 0.3], scale=[1, 1, 1])
    assert transient(design) < 6
    assert np.abs(design.to_numpy()(range(100))).max() < 1
    assert_places(design, [0.1, 0.2, 0.3])


@pytest.mark.slow_except("observer-plant8-poles8", "state_feedback-plant6-poles6", "observer-plant3-poles3")
@pytest.mark.parametrize(
    ("goal", "plant", "poles"),
    [
        (so.observer, BLINKING, [-1, -1]),
        (so.observer, BLINKING, ["-1+i/2", "-0.5+i/2"]),
        (so.observer, BLINKING, [0.25, -1]),
        (so.observer, so.System("[1, 0; cos(t), -3]", C="[cos(t), 0]"), [-1]),
        (so.observer, so.System("[0 1; -1 0]", C="[piecewise(1, t < 1, 0), 0]", period=2), [-1, -2]),
        (so.state_feedback, KAUTSKY, "-1±i, -2, -3"),
        (so.state_feedback, DISCRETE, DISCRETE_POLES),
        (so.observer, DISCRETE, [0, 0, 0]),
        (so.observer, so.DiscreteSystem(["[2 0; 1 0.5]", "[1 0; 3 0.1]"], C="[1 0]"), [-0.5]),
    ],
)
def test_any_poles(goal, plant, poles):
    assert_places(goal(plant, poles, method="tame", digits=15), tolerance=1e-6)


def test_auto_keeps_a_short_closed_form_only_if_it_is_tame():
    assert so.observer(SHIFT, [-1, -2]).method == "shift"
    trap = engineering.PLANTS["ion_trap"]
    design = engineering.design(trap)
    assert design.method == "tame"
    assert "the exact gain by ackermann peaks at" in design.notes[0]
    assert design.quality().peak_gain < 2 * design.quality().reference.peak_gain
    assert engineering.design(trap, prefer="formula").method == "ackermann"
    calm = so.observer(SHIFT, [-1, -2], prefer="transient", scale=[1, 1])
    assert transient(calm) < 0.7 * transient(so.observer(SHIFT, [-1, -2]))


def test_a_pattern_of_zeros():
    pattern = [[1, 0], [1, 0], [0, 1], [0, 1]]
    design = so.observer(TWO_OUTPUTS, [-0.5, -0.6, -0.7, -0.8], pattern=pattern, digits=12)
    assert [[int(entry != 0) for entry in row] for row in design.gain.tolist()] == pattern
    assert_places(design)
    feedback = so.state_feedback(KAUTSKY, [-1, -2, -3, -4], pattern="[1 1 0 1; 1 0 1 1]", digits=12)
    assert feedback.gain[0, 2] == feedback.gain[1, 1] == 0
    assert_places(feedback)


@pytest.mark.parametrize(
    ("plant", "poles"),
    [
        (so.System("[0 1; -1 + cos(t)/2, 0]", C="[1 0]"), "-1±i/4"),
        (so.DiscreteSystem(["[1 1; 0 1]", "[1 2; 0 1]"], C="[1 0]"), [0.1, 0.2]),
    ],
)
def test_a_constant_gain_where_one_exists(plant, poles):
    design = so.observer(plant, poles, constant=True, digits=12)
    first, second = design.to_numpy()([0, 1])
    assert np.array_equal(first, second)
    assert_places(design)


def test_a_structure_that_allows_no_gain():
    with pytest.raises(so.DesignError, match="allow the gain more freedom"):
        so.observer(so.System("0", C="cos(t)"), [-1], constant=True)


def rescaled(plant, states, outputs, tick):
    if isinstance(plant, so.DiscreteSystem):
        return so.DiscreteSystem(
            [states * A * states.inv() for A in plant.A], C=[outputs * C * states.inv() for C in plant.C]
        )
    A, C = states * plant.A * states.inv() * tick, outputs * plant.C * states.inv()
    return so.System(A.subs(t, t * tick), C=C.subs(t, t * tick))


@pytest.mark.slow_except("plant3-poles3-True", "plant3-poles3-False")
@pytest.mark.parametrize("by_rate", [False, True])
@pytest.mark.parametrize(
    ("plant", "poles"),
    [(BLINKING, [-1, -2]), survey_problem(4), (gps(20), [0.1, 0.2, 0.3]), (DISCRETE, [0.1, 0.2, 0.3])],
)
def test_units_do_not_matter(plant, poles, by_rate):
    is_discrete = isinstance(plant, so.DiscreteSystem)
    tick, times = (1, np.arange(3)) if is_discrete else (10**6, np.linspace(0, 6, 7))
    S = sp.diag(*[1000, sp.Rational(1, 10**5), 10][: plant.states])
    Y = sp.diag(*[10**4, sp.Rational(1, 100)][: (plant.C[0] if is_discrete else plant.C).rows])
    if by_rate:
        designs = so.observer(plant, decay=0.5), so.observer(rescaled(plant, S, Y, tick), decay=0.5 * tick)
    else:
        designs = (
            so.observer(plant, poles),
            so.observer(rescaled(plant, S, Y, tick), [p * tick for p in poles]),
        )
    back = np.array(S.inv(), float) @ designs[1].to_numpy()(times / tick) @ np.array(Y, float) / tick
    np.testing.assert_allclose(back, designs[0].to_numpy()(times), rtol=1e-8, atol=1e-10)
    assert designs[0].quality().transient == pytest.approx(designs[1].quality().transient, rel=1e-6)


HIDDEN = np.array([[-0.3, 0.1], [0.2, -0.4]])


@pytest.mark.parametrize("method", ["auto", "sylvester"])
@pytest.mark.parametrize(
    ("plant", "poles", "mode"),
    [
        (so.DiscreteSystem(expm(0.1 * HIDDEN), C="[0.7 -0.7]"), [0.5, 0.6], "0.980198673307"),
        (so.System(HIDDEN * np.e, C="[0.7 -0.7]"), [-3, -4], "-0.54365636569"),
        (so.System("[-1 0; 0 -2]", C=[1, np.cos(np.pi / 2)]), [-3, -4], "-2"),
    ],
)
def test_a_mode_that_shows_only_in_the_rounding_is_fixed(plant, poles, mode, method):
    with pytest.raises(so.DesignError, match=f"not observable.* {mode}"):
        so.observer(plant, poles, method=method)


def test_a_faint_mode_in_doubles_is_not_taken_for_a_fixed_one():
    plant = so.DiscreteSystem(expm(0.1 * HIDDEN), C="[0.7, -0.70000001]")
    assert so.observer(plant, [0.5, 0.6]).certify().verdict == "proved"


@pytest.mark.slow
def test_many_states_get_poles_that_doubles_can_see():
    dense = Dense(14)
    poles = [*-np.linspace(0.5, 1.2, 10).round(2), -0.6 + 0.2j, -0.6 - 0.2j, -0.9 + 0.3j, -0.9 - 0.3j]
    gain = so.state_feedback(dense.system(), poles, digits=10).to_numpy()
    found = np.log(dense.multipliers(lambda t: dense.A(t) - dense.B @ gain(t)) + 0j) / (2 * np.pi)
    assert np.abs(found - np.array(poles)[:, None]).min(axis=1).max() < 1e-6
