"""Riccati gains for plants with resets, and for discrete plants without a period, against plain loops."""

import numpy as np
import pytest

import symobs as so
from tests.analysis.test_resets import (
    REGULAR,
    SINGULAR,
    A,
    B,
    C,
    both,
    carried,
    congruence,
    impacts,
    transition,
)


def loop_of(design):
    gain = design.to_numpy()
    return lambda t: A(t) - (gain(t) @ C if design.goal == "observer" else B @ gain(t))


def radius(design, J):
    return np.abs(np.linalg.eigvals(transition(J, 0, 2, loop_of(design)))).max()


@pytest.mark.slow_except("singular")
@both
def test_the_kalman_gain_jumps_as_the_covariance_does(J):
    def slope(t, P):
        return A(t) @ P + P @ A(t).T - P @ C.T @ C @ P + np.eye(2)

    design, settled = so.kalman(impacts(J), 1, 1, tol=1e-7), carried(slope, congruence, np.eye(2), J, 0, 16)
    for time in (0.2, 0.7 - 1e-9, 0.7 + 1e-9, 1.5, 2 - 1e-9, 2.1):
        expected = carried(slope, congruence, settled, J, 0, time) @ C.T
        np.testing.assert_allclose(design.to_numpy()(time), expected, atol=5e-3)
    assert "jumps at the resets" in str(design)
    assert design.certify(digits=10).verdict == "proved"


@pytest.mark.slow
@both
def test_the_lq_gain_has_the_least_cost(J):
    design = so.lqr(impacts(J), 1, 1)
    F, K = loop_of(design), design.to_numpy()
    reversed_cost = carried(
        lambda t, X: F(t) @ X + X @ F(t).T + np.eye(2), congruence, np.zeros((2, 2)), J, 0, 20
    )
    # With unit noise on the states, the mean of x^T (I + K^T K) x is the mean trace of the cost to go.
    powers, X = [], reversed_cost
    for start in np.arange(40) / 20:
        middle = carried(
            lambda t, X: F(t) @ X + X @ F(t).T + np.eye(2), congruence, X, J, start, start + 0.025
        )
        X = carried(
            lambda t, X: F(t) @ X + X @ F(t).T + np.eye(2), congruence, X, J, start, (20 * start + 1) / 20
        )
        powers.append(np.trace(middle) + (K(start + 0.025) @ middle @ K(start + 0.025).T).item())
    assert np.mean(powers) == pytest.approx(design.figures["cost"], rel=2e-3)


@pytest.mark.slow_except("observer-singular")
@both
@pytest.mark.parametrize("goal", [so.observer, so.state_feedback])
def test_a_rate_of_decay(goal, J):
    design = goal(impacts(J), decay=1.5)
    assert np.exp(-3.3) < radius(design, J) < np.exp(-3)
    assert design.certify(digits=10).verdict == "proved"
    assert design.quality().rate == pytest.approx(-np.log(radius(design, J)) / 2, rel=1e-5)


@pytest.mark.slow
@both
def test_a_sampled_design_keeps_its_multipliers(J):
    design = so.state_feedback(impacts(J), decay=1.5)
    held = design.sampled(20)
    assert float(abs(so.floquet(held.closed_loop).multipliers[0])) == pytest.approx(
        radius(design, J), rel=1e-6
    )
    assert "another design" not in str(held)
    assert held.certify(digits=10).verdict == "proved"


def test_the_transient_counts_the_state_before_a_reset_and_after_it():
    plant = so.System("[0 0; 0 0]", C="[1 0; 0 1]", period=1, resets=[(0.5, "[3 0; 0 0]")])
    found = so.quality(plant, L="[2 0; 0 -3]", scale=[1, 1])
    assert found.rate == pytest.approx(2 - np.log(3))
    assert found.transient == pytest.approx(np.exp(3))


@pytest.mark.parametrize("end", [3, 4])
def test_an_interval_with_resets(end):
    def slope(t, P):
        return A(t) @ P + P @ A(t).T - P @ C.T @ C @ P + np.eye(2)

    design = so.kalman(impacts(REGULAR), 1, 1, interval=(1, end), tol=1e-5)
    for time in (1.9, 2.1, end - 0.01):
        expected = carried(slope, congruence, np.zeros((2, 2)), REGULAR, 1, time) @ C.T
        np.testing.assert_allclose(design.to_numpy()(time), expected, atol=1e-2)


def test_a_mode_that_no_reset_shows_is_named():
    plant = so.System("[-1 0; 0 0.1]", C="[1 0]", period=1, resets=[(1, SINGULAR * [[1, 0], [1, 2]])])
    with pytest.raises(so.DesignError, match=r"not observable, and keeps the fixed mode 0\.1"):
        so.kalman(plant, 1, 1)


def step(k):
    return np.array([[1, 1 / (k + 1)], [-0.1 * k, 1]])


DRIFTING = so.DiscreteSystem("[1, 1/(k + 1); -0.1k, 1]", B, C)


def test_discrete_riccati_gains_without_a_period():
    L, K = (f(DRIFTING, 1, "2 + 1/k", interval=(3, 12)).to_numpy() for f in (so.kalman, so.lqr))
    P = X = np.zeros((2, 2))
    for k, j in zip(range(3, 12), range(11, 2, -1), strict=True):
        gain = step(k) @ P @ C.T / (C @ P @ C.T + 2 + 1 / k)
        feedback = B.T @ X @ step(j) / (B.T @ X @ B + 2 + 1 / j)
        np.testing.assert_allclose([L(k).ravel(), K(j).ravel()], [gain.ravel(), feedback.ravel()], atol=1e-11)
        P, X = (
            (step(k) - gain @ C) @ P @ step(k).T + np.eye(2),
            step(j).T @ X @ (step(j) - B @ feedback) + np.eye(2),
        )
    with pytest.raises(so.DesignError, match="give interval="):
        so.kalman(DRIFTING, 1, 1)


def test_a_discrete_rate_and_its_quality_without_a_period():
    design = so.observer(DRIFTING, decay=0.3, interval=(2, 20))
    gain, whole = design.to_numpy(), np.eye(2)
    for k in range(2, 20):
        whole = (step(k) - gain(k) @ C) @ whole
    rate = -np.log(np.abs(np.linalg.eigvals(whole)).max()) / 18
    assert rate > 0.3
    assert design.quality().rate == pytest.approx(rate)
    assert design.certify().verdict == "proved"
    with pytest.raises(so.ModelError, match="give interval="):
        so.quality(DRIFTING, L="[1; 0]")
