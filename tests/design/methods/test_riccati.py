import control
import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import symobs as so
from symobs.systems.varying import Decimals
from tests import engineering
from tests.judges import monodromy, numeric
from tests.plants import DISCRETE, SPACECRAFT, gps, sampled_spacecraft, survey_problem, t

TURN = sp.Matrix([[sp.cos(2 * t), sp.sin(2 * t)], [-sp.sin(2 * t), sp.cos(2 * t)]])
ROTATING = so.System(
    (TURN.diff(t) + TURN * sp.Matrix([[1, sp.S.Half], [3, 5]])) * TURN.T,
    TURN * sp.Matrix([3, 1]),
    sp.Matrix([[3, 1]]) * TURN.T,
)


def poles_of(design):
    return np.sort_complex([complex(pole) for pole in design.poles])


def test_two_rates_of_measurement():
    design = so.kalman(gps(10), np.diag([0.01, 0.1, 0.5]), np.diag([1, 0.1]))
    np.testing.assert_allclose(poles_of(design), [9.154e-5, 0.03134602, 0.71725549], atol=1e-8)
    first = [[0.28275977, 0.10167882], [0.00420266, 0.69789882], [0.00623283, 0.37546212]]
    np.testing.assert_allclose(design.to_numpy()(0), first, atol=1e-8)
    assert 10 * design.figures["cost"] == pytest.approx(18.0711082709, rel=1e-10)
    assert design.certify().verdict == "proved"


@pytest.mark.slow
def test_a_period_of_1000_against_the_plain_recursion():
    plant, Q, R = gps(1000), np.diag([0.01, 0.1, 0.5]), np.diag([1, 0.1])
    A, P, gains = np.array(plant.A[0], float), np.eye(3), []
    for C in [np.array(step, float) for step in plant.C] * 7:
        gains.append(A @ P @ C.T @ np.linalg.inv(C @ P @ C.T + R))
        P = (A - gains[-1] @ C) @ P @ A.T + Q
    np.testing.assert_allclose(so.kalman(plant, Q, R).to_numpy()(range(1000)), gains[-1000:], atol=1e-10)


@pytest.mark.parametrize(("goal", "constant"), [(so.lqr, 573 / 2), (so.kalman, 313 / 2)])
def test_a_rotating_plant(goal, constant):
    design = goal(ROTATING, np.eye(2), 1)
    np.testing.assert_allclose(poles_of(design), np.sort(np.roots([1, 0, -39, 0, constant]))[:2], rtol=1e-10)
    assert design.gain.atoms(sp.Function) == {sp.cos(2 * t), sp.sin(2 * t)}


@pytest.mark.slow
def test_the_spacecraft():
    Q = np.diag([2, 1, 0, 0])
    discs = so.lqr(SPACECRAFT, Q, 1e-11, tol=1e-12).certify(digits=8).multipliers
    known = [2.2135588e-7, 2.4396644e-47, -1.9230855e-56 + 4.8978294e-56j]
    np.testing.assert_allclose([complex(disc.center) for disc in discs[:3]], known, rtol=1e-6)
    held = so.lqr(sampled_spacecraft(), Q, 1e-11)
    np.testing.assert_allclose(
        poles_of(held), [1.0080662e-61, 1.90716748e-49, 1.04444646e-16, 2.23086946e-7], 1e-7
    )
    np.testing.assert_allclose(
        held.to_numpy()(0)[0], [188108.785767, -77632.2836519, -240022.140294, -353436.289364]
    )


def test_multipliers_from_1e_minus_100_to_1e10_without_noise():
    design = so.kalman(so.System("[3.7, 1; 0, -37 + cos(t)]", C="[1 0]"), 0, 1)
    np.testing.assert_allclose(poles_of(design), [-37, -3.7], rtol=1e-9)


@pytest.mark.parametrize("discrete", [False, True])
def test_a_constant_plant_has_python_controls_gain(discrete):
    A, B = np.random.default_rng(2).standard_normal((2, 4, 4)).round(2)
    Q, R = np.diag([1, 2, 0, 3]), np.array([[2, 1], [1, 3]])
    design = so.lqr((so.DiscreteSystem if discrete else so.System)(A, B[:, :2]), Q, R)
    np.testing.assert_allclose(
        design.to_numpy()(0), (control.dlqr if discrete else control.lqr)(A, B[:, :2], Q, R)[0], 1e-9
    )


def cost(plant, Q, R, gain, end, counted):
    """The mean trace of the cost to go over the first `counted` units of time, by scipy. None is optimal."""
    A, B, Q, R = map(numeric, (plant.A, plant.B, Q, R))
    n = plant.states

    def slope(time, flat):
        P = flat[:-1].reshape(n, n)
        K = np.linalg.solve(R(time), B(time).T @ P) if gain is None else gain(time)
        F = A(time) - B(time) @ K
        return -np.append(F.T @ P + P @ F + Q(time) + K.T @ R(time) @ K, np.trace(P) * (time < counted))

    return (
        solve_ivp(slope, (end, 0), np.zeros(n * n + 1), "DOP853", rtol=1e-9, atol=1e-10).y[-1, -1] / counted
    )


@pytest.mark.slow_except("interval1-0.001")
@pytest.mark.parametrize("tol", [1e-3, 1e-5])
@pytest.mark.parametrize("interval", [None, (0, 6)])
def test_the_series_keeps_the_cost(interval, tol):
    plant = so.System("[0 1; 1 + t/3, 0]" if interval else "[0 1; 1 0]", "[0; 1 + cos(t)/2]")
    Q, R = sp.diag(2 + sp.cos(t), 1), sp.Matrix([1 + sp.sin(2 * t) / 2])
    design = so.lqr(plant, Q, R, interval=interval, tol=tol)
    times = (6, 6) if interval else (8 * np.pi, 2 * np.pi)
    least, ours = (cost(plant, Q, R, gain, *times) for gain in (None, design.to_numpy()))
    # A series is as short as tol allows. On a horizon, the gain also follows the optimal one at each time.
    assert (0 if interval else tol / 100) < ours / least - 1 < tol
    assert design.figures["cost"] == pytest.approx(least, rel=1e-6)


def test_a_discrete_horizon():
    gains, P = so.lqr(DISCRETE, 1, 2, interval=(1, 8)).to_numpy(), np.zeros((3, 3))
    for k in range(7, 0, -1):
        A, B = np.array(DISCRETE.A[k % 3], float), np.ones((3, 1))
        K = B.T @ P @ A / (2 + B.T @ P @ B)
        np.testing.assert_allclose(gains(k), K, atol=1e-10)
        P = np.eye(3) + A.T @ P @ (A - B @ K)


@pytest.mark.parametrize(
    ("A", "Q", "R", "error", "message"),
    [
        ("[0 1; -1 0]", 0, 1, so.DesignError, "Q excites"),
        ("[-1 0; 0 1]", 1, 1, so.DesignError, "outputs see"),
        ("[0 1; -1 0]", "[1 2; 2 1]", 1, so.ModelError, "Q is not positive semidefinite"),
        ("[0 1; -1 0]", "[1 1; 0 1]", 1, so.ModelError, "Q is not symmetric"),
        ("[0 1; -1 0]", 1, "cos(t)", so.ModelError, "R is not positive definite"),
        ("[0 1; -1 0]", np.eye(3), 1, so.ModelError, "2 states"),
        ("[0 1; -1 0]", "q", 1, so.ModelError, "give q a value"),
        ("[0 1; -1 0]", "2 + cos(pi*t)", 1, so.ModelError, "no common period"),
        ("[0 1; -t 0]", 1, 1, so.DesignError, "give interval="),
    ],
)
def test_refusals(A, Q, R, error, message):
    with pytest.raises(error, match=message):
        so.kalman(so.System(A, C="[cos(t), 0]"), Q, R)


def test_a_problem_file(tmp_path):
    path = tmp_path / "lq.toml"
    path.write_text('[system]\nA = "0"\nB = "1"\n[design]\ngoal = "state_feedback"\nQ = 4\nR = 1\n')
    assert so.load(path).design().to_numpy()(0) == pytest.approx(2)


@pytest.mark.parametrize("method", ["auto", "sylvester", "robust"])
def test_a_plant_that_is_fast_enough_gets_no_gain(method):
    plant = so.DiscreteSystem(["[0.1 0.1; 0 0.2]", "[0.2 0; 0.1 0.1]"], C="[1 0]")
    design = so.observer(plant, decay=0.1, method=method)
    assert all(step.is_zero_matrix for step in design.gain)
    assert design.certify().verdict == "proved"


def test_decay_leaves_fast_modes_alone():
    design = so.observer(so.DiscreteSystem("[1.1 0; 0 0.01]", C="[1, 1e-6]"), decay=0.1)
    assert np.abs(design.to_numpy()(0)).max() < 1
    assert poles_of(design)[0] == pytest.approx(0.01, rel=1e-12)
    plant = so.System("[0 1; 1 + cos(t), -1]", C="[1, sin(t)]")
    fast, slow = poles_of(so.observer(plant, decay=0.5)).real
    assert fast == pytest.approx(float(so.floquet(plant, digits=6).exponents[1].real), rel=1e-3)
    assert -0.7 < slow < -0.5


@pytest.mark.slow_except("plant2")
@pytest.mark.parametrize(
    "plant", [survey_problem(3)[0], so.System("[0 1; 0 0]", C="[2 + cos(t), 0]"), gps(20)]
)
def test_decay_is_reached_with_little_to_spare(plant):
    design = so.observer(plant, decay=0.1, method="riccati")
    rate = -np.log(np.abs(np.linalg.eigvals(monodromy(design))).max()) / float(plant.period)
    assert 0.1 < rate < 0.16
    assert design.certify().verdict == "proved"


@pytest.mark.slow_except("crane-0.5-ackermann")
@pytest.mark.parametrize("method", ["auto", "ackermann"])
@pytest.mark.parametrize(("name", "decay"), [("crane", 0.5), ("rocket", 0.2)])
def test_decay_from_end_to_end(name, decay, method):
    entry = engineering.PLANTS[name]
    design = engineering.design(entry, decay=decay, method=method)
    A, B, K, n = numeric(design.system.A), numeric(design.system.B), design.to_numpy(), design.system.states

    def slope(time, flat):  # sped up, so that nothing underflows
        return ((A(time) - B(time) @ K(time) + decay * np.eye(n)) @ flat.reshape(n, n)).ravel()

    last = solve_ivp(slope, entry["interval"], np.eye(n).ravel(), rtol=1e-6, atol=1e-9).y[:, -1]
    assert np.abs(np.linalg.eigvals(last.reshape(n, n))).max() < 1
    assert method != "auto" or design.certify(digits=6).verdict == "proved"


def test_poles_on_an_interval_prove_no_rate():
    design = so.observer(so.System("[-a, exp(-3t); 0, 0]", C="[1 0]"), decay=1, interval=(0, 3))
    assert design.certify().verdict == "undecided"
    assert design.subs(a=1).certify(digits=6).verdict == "refuted"


@pytest.mark.slow_except("kalman")
@pytest.mark.parametrize("goal", [so.kalman, so.lqr])
def test_a_gain_switches_with_its_channel(goal):
    A, on = np.array([[0, 1], [-1, 0.2]]), "piecewise(1, t < 1, 0)"
    plant = so.System(A, C=[on, 0], period=3) if goal is so.kalman else so.System(A.T, [on, 0], period=3)
    design = goal(plant, 1, 1)
    gain, sign = design.to_numpy(), 1 if goal is so.kalman else -1  # the dual runs backwards

    def cost(is_optimal):
        def slope(time, flat, start):
            P, C = flat[:4].reshape(2, 2), np.array([[sign * (start + 0.5) % 3 < 1, 0]], float)
            inside = np.clip(time, start + 1e-12, start + 1 - 1e-12)
            L = P @ C.T if is_optimal else gain(sign * inside).reshape(2, 1)
            F = A - L @ C
            return [*(F @ P + P @ F.T + np.eye(2) + L @ L.T).ravel(), np.trace(P)]

        ends = [np.zeros(5)]
        for start in range(48):
            run = solve_ivp(slope, (start, start + 1), ends[-1], "DOP853", args=(start,), rtol=1e-9)
            ends.append(run.y[:, -1])
        return (ends[-1][4] - ends[-4][4]) / 3

    least = cost(True)
    assert design.figures["cost"] == pytest.approx(least, rel=1e-5)
    assert least < cost(False) < 1.001 * least
    assert len(str(design.formula)) < 600
    assert design.certify(digits=10).stable


@pytest.mark.parametrize(
    "design", [lambda x: so.kalman(x, 1, 1), lambda x: so.lqr(x, 1, 1), lambda x: so.observer(x, decay=0.1)]
)
def test_a_large_loop_of_arrays_builds_no_formula_and_estimates_its_poles(design, monkeypatch):
    random = np.random.default_rng(0)
    A, C = np.eye(8) + random.normal(size=(70, 8, 8)) / 10, random.normal(size=(2, 8))
    plant = so.DiscreteSystem(A, C.T, C)
    with monkeypatch.context() as patch:
        patch.setattr(Decimals, "steps", property(lambda _: pytest.fail("a formula was built")))
        found = design(plant)
    assert "estimated in doubles" in found.notes[-1]
    certificate = found.certify(digits=10)
    assert certificate.verdict == "proved"
    poles = np.array(found.poles, complex)
    assert len(poles) == 8
    assert all(np.abs(poles / complex(disc.center) - 1).min() < 1e-6 for disc in certificate.multipliers)
