"""Runs of plants and gains that follow measured signals."""

import numpy as np
import pytest

import symobs as so

SPEED = "1 + sin(t)/2"
TIMES = np.linspace(0, 6, 301)
W, RATE = 1 + np.sin(TIMES) / 2, np.cos(TIMES) / 2


@pytest.fixture(scope="module")
def design():
    """Its gain holds the derivative of w."""
    return so.observer(so.System("[0, w(t); -w(t), 0]", "[0; 1]", "[1 0]"), [-2, -3], method="ackermann")


@pytest.fixture(scope="module")
def reference(design):
    return so.simulate(design.subs(w=SPEED), TIMES, "cos(t)", [1, 0])


@pytest.mark.parametrize(
    ("signals", "tolerance", "is_noted"),
    [
        ({"w": SPEED}, 1e-10, False),
        ({"w(t)": lambda t: 1 + np.sin(t) / 2}, 1e-8, False),
        ({"w": W}, 1e-6, True),
        ({"w": W, "dw": RATE, "diff(w(t), 2)": "-sin(t)/2"}, 1e-8, False),
    ],
)
def test_a_signal_in_every_form(design, reference, signals, tolerance, is_noted):
    run = so.simulate(design, TIMES, "cos(t)", [1, 0], signals=signals)
    assert run.estimates == pytest.approx(reference.estimates, abs=tolerance)
    assert any("magnifies their noise" in note for note in run.notes) == is_noted
    replay = so.estimate(design, TIMES, run.inputs, run.outputs, signals=signals)
    assert replay.estimates == pytest.approx(reference.estimates, abs=1e-6)


@pytest.mark.parametrize(
    ("heading", "scale", "signals"),
    [("w", 1, None), ("Speed (rad/s)", 1, {"w": "Speed"}), ("rpm", 30 / np.pi, {"w": "rpm*pi/30"})],
)
def test_a_signal_from_a_log(design, reference, tmp_path, heading, scale, signals):
    rows = np.vstack([TIMES, reference.inputs, reference.outputs, scale * W]).T
    np.savetxt(tmp_path / "log.csv", rows, delimiter=",", header=f"t,u,y,{heading}", comments="")
    run = so.estimate(design, tmp_path / "log.csv", signals=signals)
    assert run.estimates == pytest.approx(reference.estimates, abs=1e-6)
    assert not any("not read" in note for note in run.notes)


def test_a_signal_may_jump_unless_it_is_differentiated(design):
    jump = {"w": "1 + heaviside(t - 1)"}
    assert so.simulate(so.System("-w(t)"), [0, 2], x0=[1], signals=jump).states[0, -1] == pytest.approx(
        np.exp(-3)
    )
    with pytest.raises(so.ModelError, match="w is not smooth at t = 1"):
        so.simulate(design, [0, 2], signals=jump)


def test_a_switch_beside_a_signal_is_not_stepped_over():
    plant = so.System("w(t)*(heaviside(t - 5) - heaviside(t - 5.0001))")
    assert so.simulate(plant, [0, 1000], x0=[1], signals={"w": 1e4}).states[0, -1] == pytest.approx(
        np.e, 1e-8
    )


def test_shifts_of_a_discrete_signal():
    plant = so.DiscreteSystem("h(k + 1)/h(k - 1)")
    exact = so.simulate(plant, 4, x0=[1], signals={"h": "k + 2"})
    assert exact.states[0] == pytest.approx([1, 3, 6, 10]) and not exact.notes
    held = so.simulate(plant, 4, x0=[1], signals={"h": [2, 3, 4, 5]})
    assert held.states[0] == pytest.approx([1, 1.5, 3, 5])
    assert "earlier values of h than are given; the first stands in" in " ".join(held.notes)
    told = so.simulate(plant, 4, x0=[1], signals={"h": [2, 3, 4, 5], "h(k-1)": [1, 2, 3, 4]})
    assert told.states == pytest.approx(exact.states)


def test_the_other_plant_may_have_a_signal_of_its_own():
    design = so.state_feedback(so.System("0", "1"), [-1])
    run = so.simulate(design, [0, 1], x0=[1], plant=so.System("a(t)", "1"), signals={"a": "4t"})
    assert run.states[0, -1] == pytest.approx(np.e)


@pytest.mark.parametrize(
    ("signals", "message"),
    [
        (None, r"signal w\(t\) has no values"),
        ({"w": 1, "dw": None}, "has no values"),
        ({"w": 1, "v": 1}, "v is not a signal"),
        ({"w": 1, "w(t)": 2}, "twice"),
        ({"w": np.ones(7)}, "w has the shape"),
        ({"w": "a*t"}, "holds a, which has no value"),
        ({"w": [1, np.nan] * 150 + [1]}, r"w\[1\] is not finite"),
        ("sin(t)", "maps each name"),
    ],
)
def test_bad_signals(design, signals, message):
    with pytest.raises(so.ModelError, match=message):
        so.simulate(design, TIMES, signals=signals)


def test_an_angle_may_start_afresh_at_each_turn():
    plant, angle = so.System("diff(psi(t))*cos(2psi(t))"), 5 * TIMES + np.sin(TIMES)
    run = so.simulate(plant, TIMES, x0=[1], signals={"psi": angle % (2 * np.pi)})
    assert run.states[0] == pytest.approx(np.exp(np.sin(2 * angle) / 2), 1e-8)


def test_a_plant_of_formulas_may_hold_the_signal():
    design = so.observer(so.System("-w(t)", C=1), [-1])
    run = so.simulate(design, [0, 1], x0=[1], signals={"w": "2t"}, plant="-w(t)*x1^2")
    assert run.states[0, -1] == pytest.approx(0.5)


def test_a_signal_in_F():
    run = so.simulate(so.System("0", C=1, F="w(t)"), [0, 1], x0=[1], theta=[2], signals={"w": "t"})
    assert run.states[0, -1] == pytest.approx(2)


@pytest.mark.parametrize(
    ("h", "last"), [("sign(sin(pi*k))", 0), ("floor((k + 48)/49)", 1), ("(-1)^k/(k + 1)", -0.5)]
)
def test_a_formula_in_k_is_not_spoilt_by_rounding(h, last):
    assert so.simulate(so.DiscreteSystem("h(k)"), [1, 2], x0=[1], signals={"h": h}).states[0, -1] == last


def test_a_pole_in_a_formula_in_k_is_named():
    with pytest.raises(so.ModelError, match="h at k = 2"):
        so.simulate(so.DiscreteSystem("h(k)"), 5, x0=[1], signals={"h": "1/(k - 2)"})
