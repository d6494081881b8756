import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import lsim

import symobs as so
from tests.judges import numeric
from tests.plants import DISCRETE, DISCRETE_POLES, LTV, MATHIEU, SHIFT

LTV_OBSERVER = so.observer(LTV, [-1, -2], method="ackermann")
TIMES = np.linspace(0, 10, 201)


def ltv_states(times, u):
    A, B = numeric(LTV.A), numeric(LTV.B)
    return solve_ivp(
        lambda t, x: A(t) @ x + B(t)[:, 0] * u(t),
        times[[0, -1]],
        [1, 0],
        "DOP853",
        times,
        rtol=1e-12,
        atol=1e-14,
    ).y


@pytest.mark.parametrize("design", [LTV_OBSERVER, so.observer(SHIFT, [-1, -2], method="shift")])
def test_the_error_decays_at_the_designed_rate(design):
    times = np.arange(6) * float(design.system.period)
    sizes = np.linalg.norm(so.simulate(design, times, x0=[1, 1]).errors, axis=0)
    assert np.log(sizes[5] / sizes[4]) / times[1] == pytest.approx(-1, abs=1e-6)


@pytest.mark.parametrize(
    "inputs", ["sin(t)", ["sin(t)"], np.sin, [np.sin], np.sin(TIMES), [np.sin(TIMES)], list(np.sin(TIMES))]
)
def test_inputs_in_every_form(inputs):
    response = so.simulate(LTV_OBSERVER, TIMES, inputs, [1, 0])
    np.testing.assert_allclose(response.states, ltv_states(TIMES, np.sin), atol=1e-8)
    np.testing.assert_allclose(response.errors, response.states - response.estimates, atol=1e-14)
    assert response.inputs.shape == response.outputs.shape == (1, 201)
    assert not response.states.flags.writeable


@pytest.mark.parametrize("pulse", ["heaviside(t - 5) - heaviside(t - 5.1)", lambda t: float(5 < t < 5.1)])
def test_a_short_pulse_is_not_missed(pulse):
    design = so.state_feedback(so.System("0", "1"), [-1])
    final = so.simulate(design, TIMES, pulse).states[0, -1]
    assert final == pytest.approx(np.exp(-4.9) - np.exp(-5), rel=1e-7)


def test_a_stiff_loop():
    design = so.state_feedback(so.System("0", "1"), [-1e6])
    assert so.simulate(design, TIMES, "1e6*sin(t)").states[0, -1] == pytest.approx(np.sin(10), abs=2e-6)


def test_estimate_on_samples_from_elsewhere():
    times = np.linspace(0, 25, 1001)
    x = ltv_states(times, np.sin)
    response = so.estimate(LTV_OBSERVER, times, np.sin(times), (2 + np.sin(times / 2)) * x[0])
    assert np.abs(response.estimates - x)[:, -100:].max() < 1e-7


def test_estimate_with_a_held_input_that_reaches_the_output_at_once():
    matrices, u = ([[0.0, 1], [-2, -1]], [[0.0], [1]], [[1.0, 0]], 2.0), np.sign(np.sin(3 * TIMES))
    _, y, x = lsim(matrices, u, TIMES, [1, 0], interp=False)
    descriptor = so.DescriptorSystem(np.diag([1, 1, 0]), "[0 1 0; -2 -1 0; 1 0 -1]", "[0; 1; 2]", "[0 0 1]")
    for design in (so.observer(so.System(*matrices), [-3, -4]), so.adaptive_observer(descriptor)):
        response = so.estimate(design, TIMES, u, y, interpolation="hold")
        assert np.abs(response.estimates[:2] - x.T)[:, 150:].max() < 1e-4


def test_estimate_with_a_sensor_that_switches():
    plant = so.System("[0 1; -1 0]", C="[piecewise(1, t < 1, 0), 0]", period=2)
    times = np.linspace(0, 20, 401)
    x = np.array([np.cos(times), -np.sin(times)])
    for design in (so.observer(plant, [-1, -2]), so.adaptive_observer(plant)):
        response = so.estimate(design, times, None, x[0] * (times % 2 < 1))
        assert np.abs(response.estimates - x)[:, 350:].max() < 1e-5


def test_timestamps_and_a_stiff_observer():
    plant = so.System("[0 1; -2 -1]", "[0; 1]", "[1 0]")
    reference = so.simulate(so.observer(plant, [-3, -4]), TIMES, "sin(t)", [1, 0])
    late = so.simulate(so.observer(plant, [-3, -4]), TIMES + 1.7e9, np.sin(TIMES), [1, 0])
    np.testing.assert_allclose(late.states, reference.states, atol=1e-4)
    replay = so.estimate(so.observer(plant, [-1e4, -2e4]), TIMES, reference.inputs, reference.outputs)
    np.testing.assert_allclose(replay.estimates[:, 1:], reference.states[:, 1:], atol=1e-5)


def test_noise_is_seeded():
    first, again, other = (so.simulate(LTV_OBSERVER, TIMES, noise=0.1, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first.estimates, again.estimates)
    assert not np.array_equal(first.estimates, other.estimates)
    assert np.std(first.outputs) == pytest.approx(0.1, rel=0.2)


def test_discrete_runs():
    design = so.observer(DISCRETE, [0, 0, 0])
    response = so.simulate(design, range(14), "(-1)^k", [1, 2, 3])
    x = np.array([1.0, 2, 3])
    for k in range(13):
        x = np.array(DISCRETE.A[k % 3], dtype=float) @ x + (-1) ** k
    np.testing.assert_allclose(response.states[:, -1], x)
    assert np.abs(response.errors[:, 9:]).max() < 1e-10
    np.testing.assert_allclose(
        so.estimate(design, response.time, response.inputs, response.outputs).estimates[:, -1], x
    )
    controlled = so.simulate(so.state_feedback(DISCRETE, DISCRETE_POLES), 60, x0=[1, 2, 3])
    assert np.abs(controlled.states[:, -1]).max() < 1e-12 < np.abs(controlled.inputs[:, 0]).max()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("LTV", TIMES), "Expected a design"),
        ((LTV_OBSERVER, TIMES, lambda t, x: 1), "a time alone"),
        ((LTV_OBSERVER, 10), "two or more times"),
        ((LTV_OBSERVER, [0, 2, 1]), r"time\[1\]"),
        ((LTV_OBSERVER, TIMES, np.ones(7)), "shape"),
        ((LTV_OBSERVER, TIMES, "sin(w*t)"), "w, which has no value"),
        ((LTV_OBSERVER, TIMES, None, [1, 2, 3]), "give 2 numbers"),
        ((so.observer(MATHIEU, [-1, -2]), TIMES), "subs"),
        ((so.state_feedback(LTV, [-1, -2], interval=(0, 3), method="ackermann"), TIMES), "holds from 0 to 3"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(so.ModelError, match=message):
        so.simulate(*arguments)


def test_plots():
    states, error = so.simulate(LTV_OBSERVER, TIMES, "sin(t)", [1, 0]).plot()
    assert (len(states.lines), error.get_yscale(), error.lines[1].get_label()) == (
        4,
        "log",
        "designed rate -1",
    )
    assert so.plot_gain(LTV_OBSERVER).lines[0].get_xydata()[0] == pytest.approx([0, 0.25])
    targets, found, _ = so.plot_multipliers(LTV_OBSERVER).lines
    assert found.get_ydata() == pytest.approx(targets.get_ydata())
    assert found.get_ydata()[0] == pytest.approx(-4 * np.pi / np.log(10))
    plt.close("all")


def test_runs_and_sweeps_display_as_tables():
    run = so.simulate(so.observer(so.System("0", C="1"), [-1]), [0, 1], x0=[2])
    assert "| $e_{1}$ | 2 | 0.735759 | 2 |" in run._repr_markdown_()
    chart = so.sweep(so.System("a + cos(t)"), {"a": [-2, -1, 1]})
    assert "| stable | 2 | -2 to -1 |\n| unstable | 1 | 1 to 1 |" in chart._repr_markdown_()
