"""Runs of plants alone, with resets, without a period, and with algebraic equations in a loop."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import symobs as so

J = np.array([[1, 0], [0.5, -0.8]])
A = np.array([[0, 1], [-2, -0.1]])
IMPACTS = so.System(A, "[0; 1]", "[1 1]", period=0.3, resets=[(0.1, J), (0.3, 1.1 * np.eye(2))])


def test_a_plant_alone():
    times = np.linspace(0, 3, 7)
    run = so.simulate(so.System("-t", "t", "2", "1"), times, "1", [3])
    assert run.states[0] == pytest.approx(1 + 2 * np.exp(-(times**2) / 2), 1e-10)
    assert run.outputs == pytest.approx(2 * run.states + 1)
    assert run.estimates is run.errors is run.rate is None


def test_a_plant_alone_takes_theta_and_no_estimate():
    plant = so.System("0", C="1", F="-y^2")
    assert so.simulate(plant, [0, 2], x0=[1], theta=[0.5]).states[0, -1] == pytest.approx(0.5, 1e-9)
    with pytest.raises(so.ModelError, match="estimate0 has no meaning for this plant"):
        so.simulate(plant, [0, 2], estimate0=[1])


def test_a_descriptor_plant_alone_differentiates_its_input():
    plant = so.DescriptorSystem("[0 0; 1 0]", "eye(2)", "[-1; 0]")
    assert so.simulate(plant, [0, 1], "t^2").states[:, -1] == pytest.approx([1, 2])


def test_at_a_reset_the_state_is_the_one_after_it():
    period = 1.1 * expm(0.2 * A) @ J @ expm(0.1 * A)
    run = so.simulate(IMPACTS, np.arange(31) * 0.1, x0=[1, 2])
    assert run.states[:, 1] == pytest.approx(J @ expm(0.1 * A) @ [1, 2], 1e-10)
    expected = [np.linalg.matrix_power(period, count) @ [1, 2] for count in range(11)]
    assert pytest.approx(np.array(expected), 1e-9) == run.states[:, ::3].T


def test_a_run_may_start_at_a_reset_or_before_zero():
    run = so.simulate(IMPACTS, [-0.2, -0.1, 0.05], x0=[1, 2])
    assert run.states[:, -1] == pytest.approx(expm(0.05 * A) @ (1.1 * expm(0.2 * A)) @ [1, 2], 1e-10)


def test_a_discrete_plant_without_a_period():
    run = so.simulate(so.DiscreteSystem("(k + 1)/(k + 2)", "(-1)^k", "k"), 6, x0=[1])
    assert run.states[0] == pytest.approx(1 / np.arange(1, 7))
    assert run.outputs[0] == pytest.approx(np.arange(6) / np.arange(1, 7))


def test_a_pole_in_k_is_named():
    with pytest.raises(so.DesignError, match="not finite at sample 4"):
        so.simulate(so.DiscreteSystem("1/(k - 3)"), 6, x0=[1])


def test_a_held_plant_is_run_from_the_start_of_its_interval():
    plant = so.System("t", "1", "1")
    design = so.lqr(so.discretize(plant, 4, interval=(1, 2)), 1, 1)
    own = so.simulate(design, 5, x0=[1])
    for other in (plant, "t*x1 + u1"):
        assert so.simulate(design, 5, x0=[1], plant=other).states == pytest.approx(own.states, 1e-9)


def test_a_descriptor_plant_in_place_of_an_ordinary_model():
    model = so.System("[0 1; 1 0]", "[0; 1]", "[1 0]", "0.1")
    tied = so.DescriptorSystem("diag([1 1 0])", "[0 1 0; 1 0 1; 0 0 -1]", "[0; 0; 1]", "[1 0 0.1]")
    both = so.controller(so.observer(model, [-4], reduced=True), so.state_feedback(model, [-1, -2]))
    own, other = (
        so.simulate(both, [0, 1, 2], "sin(t)", x0, estimate0=[0, 1], plant=plant)
        for plant, x0 in ((None, [1, 0]), (tied, [1, 0, None]))
    )
    assert other.states == pytest.approx(np.vstack([own.states, own.inputs]), abs=1e-9)


def test_a_loop_that_no_input_satisfies():
    model = so.System("[0 1; 0 0]", "[0; 1]", "[1 0]")
    both = so.controller(so.observer(model, [-1], reduced=True), so.state_feedback(model, [-1, -1.5]))
    with pytest.raises(so.DesignError, match="no input agrees"):
        so.simulate(both, [0, 1], x0=[1], plant=so.System("0", "1", "1", "-1/4"))


def test_a_descriptor_observer_follows_its_model_through_a_gap():
    plant = so.DescriptorSystem("diag([1 1 0])", "[0 1 0; 0 0 1; 1 0 1]", C="[1 0 0]")
    times = np.linspace(0, 20, 401)
    y = np.where((times > 10) & (times < 16), np.nan, np.sin(times))
    run = so.estimate(so.observer(plant, [-2, -3]), times, None, y)
    assert run.estimates[0, 200:] == pytest.approx(np.sin(times[200:]), abs=1e-6)


def test_a_long_run_of_a_plant_agrees_with_scipy():
    def slope(t, x):
        return [x[1], -(1 + 0.3 * np.cos(2 * t)) * x[0] + np.sign(np.sin(t))]

    run = so.simulate(so.System("[0 1; -1 - 0.3cos(2t), 0]", "[0; 1]"), [0, 10], "sign(sin(t))", [1, 0])
    expected = solve_ivp(slope, (0, 10), [1, 0], "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]
    assert run.states[:, -1] == pytest.approx(expected, 1e-8)


@pytest.mark.parametrize(
    ("text", "last"),
    [
        (
            'A = "0"\nperiod = 2\nresets = [[1, "j"], ["3/2", 3]]\n[parameters]\nj = 0.5',
            1.5**10,
        ),
        ('kind = "discrete"\nA = "(k + 1)/(k + 2)"', 1 / 51),
        ('A = "-w(t)"\n[parameters]\na = 2\n[simulation]\nend = 1\nsignals = {w = "a*t"}', np.exp(-1)),
        ('kind = "discrete"\nA = "h(k)"\n[simulation]\nend = 2\n[simulation.signals]\nh = [2, 3, 4]', 6),
    ],
)
def test_a_problem_file_states_each_kind(tmp_path, text, last):
    (tmp_path / "plant.toml").write_text(f"[system]\n{text}")
    assert so.load(tmp_path / "plant.toml").simulate().states[0, -1] == pytest.approx(last)


@pytest.mark.parametrize(("index", "reduced"), [(1, False), (1, True), (2, False), (2, True)])
def test_a_descriptor_plant_under_a_controller(index, reduced):
    """x_3 is u, and with the index 2, x_4 is its derivative."""
    E = [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0, 0], [0, 0, index - 1, 0]]
    plant = so.DescriptorSystem(
        E, "[0 1 0 0; 1 + cos(t), 0, 1, 0; 0 0 -1 0; 0 0 0 1]", [0, 0, 1, 0], [1, 0, 0, 0]
    )
    by_hand = so.System("[0 1; 1 + cos(t), 0]", [0, 1], [1, 0])
    times = np.linspace(0, 2, 2001)
    ours, theirs = (
        so.simulate(
            so.controller(
                so.observer(x, [-3, -4][reduced:], reduced=reduced), so.state_feedback(x, [-1, -2])
            ),
            times,
            "sin(t)",
            [1, 0, None, None][: x.states],
            estimate0=[0.5, 2, 0, 0][: x.states],
        )
        for x in (plant, by_hand)
    )
    assert ours.states[:3] == pytest.approx(np.vstack([theirs.states, theirs.inputs]), abs=1e-9)
    assert ours.estimates[:2] == pytest.approx(theirs.estimates, abs=1e-9)
    assert ours.errors[2:] == pytest.approx(0, abs=1e-9)
    rate = np.gradient(theirs.inputs[0], times, edge_order=2)
    assert ours.states[3] == pytest.approx((index - 1) * rate, abs=1e-2)


def test_a_plant_without_a_period_is_held_between_samples():
    design = so.state_feedback(so.System("1/(1 + t)", "1"), [-1]).sampled(dt=0.01)
    for plant in (so.System("1/(1 + t)", "1"), "x1/(1 + t) + u1"):
        run = so.simulate(design, 21, x0=[1], plant=plant)
        assert run.states[0, -1] == pytest.approx(np.exp(-0.2), 1e-4)
