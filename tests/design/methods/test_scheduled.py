"""Gains over ranges: proved, tame at frozen points, and within their bound under hostile signals."""

import numpy as np
import pytest
import scipy.linalg as sl
import sympy as sp

import symobs as so

SHAFT = so.System("[0 1 0; -w(t)^2, -0.1*w(t), 1; 0 0 0]", "[0; 0; 1]", "[1 0 0]")
SPEEDS = {"w(t)": (0.5, 2), "diff(w(t))": (-0.2, 0.2)}
TRACKER = so.DiscreteSystem("[1 h(k); 0 1]", "[h(k)^2/2; h(k)]", "[1 0]")
JITTER = {"h(k)": (0.05, 0.2)}


def assert_proved(design, rate=0):
    certificate = design.certify()
    assert certificate.verdict == "proved"
    assert certificate.lyapunov is not None
    assert certificate.bound[1] >= rate * (1 - 1e-12)
    return certificate.bound


def assert_tame(design, points):
    for point in points:
        found = design.subs(**point).quality()
        assert found.transient < 3 * found.reference.transient


@pytest.mark.parametrize("goal", [so.observer, so.state_feedback])
def test_one_short_formula_with_its_proof(goal):
    design = goal(SHAFT, decay=0.5, over=SPEEDS)
    assert_proved(design, 0.5)
    assert len(str(design.formula)) < 100
    assert not design.gain.has(sp.Derivative)
    assert_tame(design, [{"w": w} for w in (0.5, 0.9, 2)])
    assert design.subs(w="1 + sin(t)/5").certify().verdict == "proved"


@pytest.mark.parametrize("goal", [so.observer, so.state_feedback])
def test_no_steps_of_a_jittering_tracker_pass_the_bound(goal):
    design = goal(TRACKER, decay=0.15, over=JITTER)
    (M, rate), gain = assert_proved(design, 0.15), design.to_numpy()

    def loop(h):
        A, B = np.array([[1, h], [0, 1]]), np.array([[h * h / 2], [h]])
        return A - (gain(0, h=h) @ [[1, 0]] if goal is so.observer else B @ gain(0, h=h))

    steps, products = np.array([loop(h) for h in (0.05, 0.11, 0.2)]), np.eye(2)[None]
    for length in range(1, 10):  # every sequence of those steps
        products = (steps[:, None] @ products).reshape(-1, 2, 2)
        assert np.linalg.norm(products, 2, axis=(1, 2)).max() <= M * np.exp(-rate * length)


def test_the_kalman_gain_is_near_that_of_each_frozen_plant():
    design = so.kalman(SHAFT, 1, 0.1, over=SPEEDS, tol=0.01)
    assert_proved(design)
    C = np.eye(1, 3)
    for w in (0.5, 0.8, 1.4, 2):
        A, L = np.array([[0, 1, 0], [-w * w, -0.1 * w, 1], [0, 0, 0]]), design.to_numpy()(0.0, w=w)
        least = np.trace(sl.solve_continuous_are(A.T, C.T, np.eye(3), 0.1))
        cost = np.trace(sl.solve_continuous_lyapunov(A - L @ C, -np.eye(3) - 0.1 * L @ L.T))
        assert cost / least - 1 < min(0.03, 1.2 * design.figures["excess"] + 1e-3)


def test_a_gain_is_robust_to_what_is_unknown():
    plant = so.System("[0 1; -2 - r(t) + a, -1]", C="[1 0]")
    design = so.observer(plant, decay=1, over={"r(t)": (0, 7.5), "a": (0, 20)}, unknown=["r"])
    assert design.gain.free_symbols == {sp.Symbol("a")}
    assert_proved(design, 1)


@pytest.mark.slow
def test_an_angle_that_must_turn_needs_a_lyapunov_function_that_turns():
    design = so.observer(so.System("0.1", C="cos(psi(t))"), decay=0.4, over={"diff(psi(t))": (0.8, 1.2)})
    assert_proved(design, 0.4)
    assert design.subs(psi="t").quality().peak_gain < 5


def test_a_plant_that_switches():
    plant = so.System("[0 1; a + sign(sin(t)), 0]", C="[1 0]")
    assert_proved(so.observer(plant, decay=1, over={"a": (-1, 2)}), 1)


def test_a_cycle_of_steps_with_a_parameter():
    plant = so.DiscreteSystem(["[1 a; 0 1]", "[1, 2a; -0.5, 1.1]"], "[0; 1]")
    assert_proved(so.state_feedback(plant, decay=0.1, over={"a": (0.5, 1)}), 0.1)


@pytest.mark.slow
def test_a_refusal_gives_a_rate_that_can_be_reached():
    plant, over = so.System("[-0.5 0; 0 w(t)]", C="[0 1]"), {"w(t)": (-1, 2)}
    with pytest.raises(so.DesignError, match=r"decay=0\.4\d*, which can be reached") as caught:
        so.observer(plant, decay=1, over=over)
    rate = float(caught.value.remedy.split("=")[1].split(",")[0])
    assert_proved(so.observer(plant, decay=rate, over=over), rate)


@pytest.mark.parametrize(
    ("A", "options", "words"),
    [
        ("a + w(t)", {"over": {"a": (0, 1)}}, r"w\(t\) has no range"),
        ("w(t)", {"over": {"w(t)": (2, 1)}}, r"range of w\(t\)"),
        ("w(t)", {"over": {"w(t)": (1, 2)}, "unknown": ["v"]}, r"which are w\(t\)"),
        ("w(t)", {"unknown": ["w"]}, "give over="),
        ("w(t)", {"over": {"w(t)": (1, 2)}, "Q": 1, "R": 1}, "not decay"),
        ("w(t)", {"over": {"w(t)": (1, 2)}, "decay": None, "poles": [-1]}, "a rate, not poles"),
    ],
)
def test_a_bad_request_names_its_fault(A, options, words):
    with pytest.raises(so.ModelError, match=words):
        so.observer(so.System(A, C=1), **{"decay": 1, **options})


@pytest.mark.slow_except("jittering-tracker")
@pytest.mark.parametrize(
    ("name", "points"),
    [
        ("induction-machine", [{"w": w} for w in (-1, -0.3, 0, 0.05, 1)]),
        ("rotor-speed", [{"psi": f"{speed}t"} for speed in (1, 1.2, 1.3)]),
        ("rendezvous", [{"e": e} for e in (0, 0.35, 0.6)]),
        ("jittering-tracker", [{"h": h} for h in (0.05, 0.2)]),
    ],
)
def test_the_examples(name, points):
    problem = so.load(example=name)
    design = problem.design()
    assert_proved(design)
    assert_tame(design, points)
    assert len(str(design.formula)) < 800
