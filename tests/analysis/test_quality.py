import warnings

import numpy as np
import pytest
from scipy.linalg import expm, solve_continuous_lyapunov, solve_discrete_lyapunov

import symobs as so
from tests.judges import transient
from tests.plants import BLINKING, DISCRETE, DISCRETE_POLES, LTV, MATHIEU, SHIFT, SHIFT_H


def test_a_constant_loop_against_scipy():
    A, L, scale = np.array([[0, 30], [0, 0]]), np.array([[3], [0.1]]), np.array([2, 5])
    found = so.quality(so.System(A, C="[1 0]"), L=L, scale=scale)
    F, heard = (A - L @ [[1, 0]]) * scale / scale[:, None], L / scale[:, None]
    largest = np.linalg.norm(expm(F * np.linspace(0, 3, 600)[:, None, None]), 2, axis=(1, 2)).max()
    assert (found.peak_gain, found.scale) == (3, (2, 5))
    assert found.rate == pytest.approx(1.5)
    assert found.transient == pytest.approx(largest, rel=0.01)
    assert found.noise**2 == pytest.approx(np.trace(solve_continuous_lyapunov(F, -heard @ heard.T)))
    assert found.reference.rate >= 1.5


def test_a_discrete_loop_against_scipy():
    A, L = np.array([[1, 1], [0, 1]]), np.array([[1.2], [0.35]])
    found, F = so.quality(so.DiscreteSystem(A, C="[1 0]"), L=L, scale=[1, 1]), A - L @ [[1, 0]]
    assert found.rate == pytest.approx(np.log(2))
    assert found.transient == pytest.approx(
        max(np.linalg.norm(np.linalg.matrix_power(F, k), 2) for k in range(9))
    )
    assert found.noise**2 == pytest.approx(np.trace(solve_discrete_lyapunov(F, L @ L.T)))


@pytest.mark.slow_except("observer-plant0-poles0-shift")
@pytest.mark.parametrize(
    ("goal", "plant", "poles", "method"),
    [
        (so.observer, SHIFT, [-1, -2], "shift"),
        (so.observer, BLINKING, [-1, -2], "sylvester"),
        (so.state_feedback, LTV, [-1, -2], "sylvester"),
        (so.state_feedback, DISCRETE, DISCRETE_POLES, "sylvester"),
    ],
)
def test_periodic_loops(goal, plant, poles, method):
    design, scale = goal(plant, poles, method=method), np.arange(1, plant.states + 1)
    found = design.quality(scale=scale)
    assert found.transient == pytest.approx(transient(design, scale), rel=0.02)
    foreign = so.quality(plant, **{"L" if goal is so.observer else "K": design.gain}, scale=scale)
    assert (foreign.rate, foreign.transient) == pytest.approx((found.rate, found.transient), rel=1e-4)


def test_an_interval_an_unstable_loop_and_a_deadbeat_one():
    found = so.quality(so.System("1 - t", B="1"), K="0", interval=(0, 4))
    assert (found.transient, found.rate) == pytest.approx((np.exp(0.5), 1), rel=1e-3)
    unstable = so.quality(SHIFT, L=SHIFT_H)
    assert (unstable.transient, unstable.noise) == (np.inf, np.inf)
    assert unstable.rate < 0 < unstable.reference.rate
    deadbeat = so.observer(so.DiscreteSystem("[1 1; 0 1]", C="[1 0]"), [0, 0]).quality(scale=[1, 1])
    assert (deadbeat.rate, deadbeat.transient) == (np.inf, pytest.approx(2))


def test_the_displays_call_the_figures_estimates():
    design = so.observer(SHIFT, [-1, -2])
    assert "Estimated quality: peak gain 17.9, transient" in str(design)
    assert "Estimated quality" in design._repr_markdown_()
    assert "| estimated | peak gain | transient | rate | noise |" in design.quality()._repr_markdown_()


def test_a_wild_gain_warns_and_a_tame_one_does_not():
    plant = so.System("[0 1; -2 0]", C="[1.01 + cos(t), 0]")
    with pytest.warns(so.PoorGainWarning, match="peak gain is .* Try prefer='transient'") as caught:
        design = so.observer(plant, [-1, -2], method="ackermann")
    assert caught[0].filename == __file__
    assert str(caught[0].message) in design.notes
    with pytest.warns(so.PoorGainWarning):
        so.observer(plant, ["p", -2], method="ackermann").subs(p=-1)
    with warnings.catch_warnings(action="error"):
        so.observer(plant, [-1, -2])


def test_the_warning_claims_no_search_that_did_not_run():
    plant = so.DiscreteSystem(["[1 1; 0 1]", "[1 0.5; 0 1]"], C="[1 0]")
    with pytest.warns(so.PoorGainWarning, match="Try prefer='transient'"):
        so.observer(plant, [0.99, 0.1], solver="direct")


def test_the_warning_says_why_the_poles_allow_no_better():
    with pytest.warns(so.PoorGainWarning, match="no other constant gain: they ask for rates up to 100"):
        so.observer(so.System("[0 1; 0 0]", C="[1 0]"), [-1, -100])


@pytest.mark.parametrize(
    ("plant", "options", "message"),
    [
        (SHIFT, {}, "give L, H or K"),
        (SHIFT, {"H": SHIFT_H, "scale": [1, 0]}, "2 positive numbers"),
        (MATHIEU, {"L": "[1; 1]"}, "needs numbers"),
        (so.System("-t", C="1"), {"L": "1"}, "give interval="),
    ],
)
def test_refusals(plant, options, message):
    with pytest.raises(so.ModelError, match=message):
        so.quality(plant, **options)
