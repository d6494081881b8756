"""LQ and Kalman gains on a finite horizon, with a last weight, a first covariance and cross terms."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_are, solve_discrete_are

import symobs as so
from symobs.proof.verification import verify

S, DS = so.System, so.DiscreteSystem
INTEGRATOR = S("[0 1; 0 0]", "[0; 1]", "[1 0]")
RAMP = S("[0 1; 10*(t - 1), 0]", "[0; 1]", "[1 0]")


@pytest.mark.slow_except("1000")
@pytest.mark.parametrize("q", [1000, 10**6, 10**9])
def test_proportional_navigation(q):
    design, s = so.lqr(INTEGRATOR, 0, 1, Qf=[q, 0], interval=(0, 10)), np.geomspace(1e-3, 10, 60)
    P = 1 / (1 / q + s**3 / 3)
    np.testing.assert_allclose(design.to_numpy()(10 - s)[:, 0], np.c_[s * P, s**2 * P], rtol=2e-3)
    np.testing.assert_allclose(design.riccati(10 - s)[:, 0, 0], P, rtol=1e-6)
    assert "pieces" in design.notes[-1]


def test_a_last_weight():
    gain = so.lqr(RAMP, 1, 1, Qf=10, interval=(0, 2)).to_numpy()([0, 2])[:, 0]
    np.testing.assert_allclose(gain, [[-1.068196, 0.491538], [0, 10]], atol=1e-6)


@pytest.mark.slow
def test_a_gain_in_pieces_is_rounded():
    """Its transition has negative eigenvalues, so its poles hold pi."""
    design = so.lqr(RAMP, 1, 1, Qf=10, interval=(0, 2))
    np.testing.assert_allclose(design.rounded(5).to_numpy()([0, 2]), design.to_numpy()([0, 2]), atol=0.01)


def test_a_first_covariance():
    design = so.kalman(INTEGRATOR, 0, 1, P0=100, interval=(0, 10))
    np.testing.assert_allclose(design.to_numpy()(10.0).ravel(), [0.399566, 0.059873], atol=1e-6)
    np.testing.assert_allclose(design.riccati(0), 100 * np.eye(2), atol=1e-7)


@pytest.mark.slow
def test_the_certificate_bounds_the_transition(tmp_path):
    design = so.lqr(RAMP, 0.01, 1, Qf=[0.1, 0.2], interval=(1, 2))
    F, found = design.to_numpy("A"), design.certify()
    K = design.to_numpy()

    def slope(time, X):
        return ((F(time) - np.array([[0], [1]]) @ K(time)) @ X.reshape(2, 2)).ravel()

    Phi = solve_ivp(slope, (1, 2), np.eye(2).ravel(), rtol=1e-10, atol=1e-12).y[:, -1].reshape(2, 2)
    size = float(found.reason.split("|Phi| <= ")[1].split(". ")[0])
    assert (found.verdict, found.stable, found.interval) == ("proved", None, (1, 2))
    assert 1 < np.linalg.norm(Phi, 2) <= size <= 1.02 * np.linalg.norm(Phi, 2)
    assert size <= 1.02 * found.bound[0]
    assert float(abs(found.multipliers[0].center)) == pytest.approx(np.abs(np.linalg.eigvals(Phi)).max())
    found.save(tmp_path / "proof.json")
    assert verify((tmp_path / "proof.json").read_text())[1].verdict == "proved"


A, B = np.array([[0.2, 1.0], [-0.7, 0.9]]), np.array([[0.0, 0.3], [100.0, 1.0]])
Q, R, N = np.diag([2.0, 3.0]), np.array([[40.0, 0.5], [0.5, 2.0]]), np.array([[0.5, -0.2], [1.0, 0.4]])


@pytest.mark.parametrize("kind", [S, DS])
@pytest.mark.parametrize("goal", ["lqr", "kalman"])
def test_a_cross_term_for_a_constant_plant(kind, goal):
    P = (solve_continuous_are if kind is S else solve_discrete_are)(A, B, Q, R, s=N)
    K = (
        np.linalg.solve(R, B.T @ P + N.T)
        if kind is S
        else np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A + N.T)
    )
    design = so.lqr(kind(A, B), Q, R, N=N) if goal == "lqr" else so.kalman(kind(A.T, C=B.T), Q, R, N=N)
    np.testing.assert_allclose(design.to_numpy()(0), K if goal == "lqr" else K.T, rtol=1e-8)
    np.testing.assert_allclose(design.riccati([0, 3]), [P, P], rtol=1e-8)


@pytest.mark.parametrize("interval", [None, (1, 7)])
def test_discrete_weights_against_the_recursion(interval):
    steps, first = [A, A.T, A / 2], np.array([[3.0, 1.0], [1.0, 2.0]])
    plant, (start, end) = DS(steps, [B] * 3, [B.T] * 3), interval or (-90, 90)
    feedback = so.lqr(plant, Q, R, N=N, interval=interval, Qf=first if interval else None)
    observer = so.kalman(plant, Q, R, N=N, interval=interval, P0=first if interval else None)
    for design, order in ((feedback, range(end - 1, start - 1, -1)), (observer, range(start, end))):
        P, is_dual = first, design is observer
        for k in order:
            F = steps[k % 3].T if is_dual else steps[k % 3]
            K = np.linalg.solve(R + B.T @ P @ B, B.T @ P @ F + N.T)
            before, P = P, Q + F.T @ P @ F - (F.T @ P @ B + N) @ K
            if 0 <= k < 8:
                np.testing.assert_allclose(design.to_numpy()(k), K.T if is_dual else K, rtol=1e-8)
                both = design.riccati([k, k + 1] if is_dual else [k + 1, k])
                np.testing.assert_allclose(both, [before, P], rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("interval", [None, (0, 4)])
@pytest.mark.parametrize("goal", ["lqr", "kalman"])
def test_the_solution_of_a_varying_plant(goal, interval):
    """The channel jumps, and so does the gain."""
    b = "piecewise(1, mod(t, 2pi) < 1, 2)"
    plant, sign = S("[0 1; 1 + cos(t), 0]", f"[{b}; 1]", f"[{b}, 1]"), 1 if goal == "kalman" else -1
    options = {"N": "[0.3*sin(t); 0.2]", "interval": interval, "P0" if sign > 0 else "Qf": interval and 2}
    design = (so.kalman if sign > 0 else so.lqr)(plant, 1, 1, **options)

    def parts(time, P):
        F, G = np.array([[0, 1], [1 + np.cos(time), 0]]), np.array([1 if time % (2 * np.pi) < 1 else 2, 1])
        return F if sign > 0 else F.T, P @ G + [0.3 * np.sin(time), 0.2]

    def slope(time, flat):
        F, L = parts(time, P := flat.reshape(2, 2))
        return sign * (F @ P + P @ F.T - np.outer(L, L) + np.eye(2)).ravel()

    span = (interval or (-25, 30))[::sign]
    solution = solve_ivp(slope, span, [2, 0, 0, 2], "DOP853", rtol=1e-11, atol=1e-12, dense_output=True).sol
    times = np.array([0, 0.3, 0.999, 1.001, 2.5, 4])
    P = solution(times).T.reshape(-1, 2, 2)
    np.testing.assert_allclose(design.riccati(times), P, atol=1e-6)
    if interval:
        gains = [parts(time, x)[1] for time, x in zip(times, P, strict=True)]
        np.testing.assert_allclose(design.to_numpy()(times).reshape(-1, 2), gains, rtol=2e-3, atol=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"Qf": 1}, "Qf belongs to one end"),
        ({"Qf": "t", "interval": (0, 1)}, "Qf belongs to one end"),
        ({"Qf": [1, -1], "interval": (0, 1)}, "Qf is not positive semidefinite"),
        ({"Qf": [1, 1, 1], "interval": (0, 1)}, "has 2 states"),
        ({"N": [2, 0]}, r"\[Q N; N' R\] is not positive"),
        ({"N": [1, 0, 0]}, "a row for each state"),
    ],
)
def test_bad_weights(options, message):
    with pytest.raises(so.ModelError, match=message):
        so.lqr(INTEGRATOR, 1, 1, **options)


def test_the_solution_holds_only_on_its_horizon():
    with pytest.raises(so.ModelError, match="solved from 0 to 1"):
        so.lqr(S("1", "1"), 1, 1, interval=(0, 1)).riccati(1.1)
    with pytest.raises(so.ModelError, match="solves no Riccati"):
        so.state_feedback(INTEGRATOR, [-1, -2]).riccati(0)
