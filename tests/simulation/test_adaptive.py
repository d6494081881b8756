import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm, solve_continuous_are

import symobs as so
from tests.plants import CIRCUIT, CIRCUIT_X0

OBSERVER = so.adaptive_observer(CIRCUIT)
TIMES = np.linspace(0, 45, 451)
INPUT = "4cos(2t)*sin(t/5)"


def voltage(t):
    return 4 * np.cos(2 * t) * np.sin(t / 5)


def circuit_by_hand(times):
    """The circuit reduced on paper to the charge of C2 and the flux of L."""

    def state(t, charge, flux):
        e1, e2, i_l = -voltage(t), charge / (2 - np.cos(2 * t)), flux / (2 - np.exp(-t))
        i_r1, i_r2 = (e2 - e1) / (4 + 2 * np.sin(t)), -e1 / (2 + np.sin(t))
        slope = 8 * np.sin(2 * t) * np.sin(t / 5) - 0.8 * np.cos(2 * t) * np.cos(t / 5)
        i_v = (3 + np.cos(t / 3)) * slope - np.sin(t / 3) / 3 * e1 - i_r1 + i_r2
        return np.array([e1, e2, i_l, i_r1, i_r2, i_v])

    def slope(t, z):
        x = state(t, *z)
        return [-x[2] - x[3], x[1]]

    return state(times, *solve_ivp(slope, times[[0, -1]], [1, 2], "DOP853", times, rtol=1e-12, atol=1e-14).y)


def late_error(response):
    return np.abs(response.errors[:, response.time >= 10]).max()


@pytest.mark.slow_except("4cos(2t)*sin(t/5)")
@pytest.mark.parametrize("inputs", [INPUT, voltage])
def test_the_circuit(inputs):
    response = so.simulate(OBSERVER, TIMES, inputs, CIRCUIT_X0)
    listed = [-1.48427187, -0.02789232, 0.33417457, 0.50013759, 1.01943228, 14.10314005]
    np.testing.assert_allclose(response.states[:, 100], listed, atol=1e-8)
    np.testing.assert_allclose(response.states, circuit_by_hand(TIMES), atol=1e-8)
    assert late_error(response) < 1e-6
    assert 0 < response.excitation_time < 1


@pytest.mark.slow_except("1000-45")
@pytest.mark.parametrize(("scale", "end"), [(1, 500), (1000, 45), (0.001, 45)])
def test_an_unknown_current(scale, end):
    observer = so.adaptive_observer(
        so.DescriptorSystem(CIRCUIT.E, CIRCUIT.A, CIRCUIT.B, CIRCUIT.C, F=[0, 1, 0, 0, 0, 0])
    )
    response = so.simulate(
        observer, np.linspace(0, end, 501), f"{scale}*{INPUT}", CIRCUIT_X0 * scale, theta=[0.7 * scale]
    )
    assert late_error(response) < 1e-6 * min(scale, 1)
    assert response.parameter_estimates[0, -1] == pytest.approx(0.7 * scale, rel=1e-8)


@pytest.mark.slow_except("options1")
@pytest.mark.parametrize(
    "options",
    [{"estimator": "least_squares"}, {"estimator": "gradient"}, {"filters": [0.1, 0.2, 0.3], "gain": 1e10}],
)
def test_other_estimators(options):
    response = so.simulate(
        so.adaptive_observer(CIRCUIT, **options), TIMES, INPUT, CIRCUIT_X0, estimate0=[1, 0, 0]
    )
    assert late_error(response) < 1e-8


@pytest.mark.slow
def test_an_estimator_that_is_too_slow_says_so():
    assert "not converged" in str(
        so.simulate(so.adaptive_observer(CIRCUIT, gain=1e-9), TIMES, INPUT, CIRCUIT_X0)
    )


@pytest.mark.parametrize(("noise", "tolerance"), [(0, 1e-6), (1e-3, 1e-2)])
def test_recorded_samples(noise, tolerance):
    random = np.random.default_rng(0)
    times = np.arange(2000) / 50 + random.uniform(0, 0.005, 2000) * (np.arange(2000) > 0)
    x, jitter = circuit_by_hand(times), noise * random.standard_normal((2, 2000))
    response = so.estimate(OBSERVER, times, voltage(times) + jitter[0], x[2] + x[5] + jitter[1])
    assert response.states is None
    assert np.abs(response.estimates - x)[:, times > 10].max() < tolerance
    assert np.abs(response.estimates - x).max() < 10


def test_an_inconsistent_start_gets_the_consistent_value():
    with pytest.raises(so.ModelError, match=r"x_6 is -0\.25 but must be -3\.45"):
        so.simulate(OBSERVER, TIMES, INPUT, [0, 1, 2, 0.25, 0, -0.25])
    response = so.simulate(OBSERVER, [0, 1], INPUT, [None, 1, 2, None, None, None])
    np.testing.assert_allclose(response.states[:, 0], CIRCUIT_X0, atol=1e-12)


def test_an_index_of_three():
    system = so.DescriptorSystem("[0 0 0; 1 0 0; 0, 2 + sin(t), 0]", np.eye(3), "[-1; 0; 0]", "[0 0 1]")
    for inputs in ("sin(2t)", lambda t: np.sin(2 * t)):
        response = so.simulate(so.adaptive_observer(system), TIMES, inputs)
        truth = [np.sin(2 * TIMES), 2 * np.cos(2 * TIMES), -4 * np.sin(2 * TIMES) * (2 + np.sin(TIMES))]
        np.testing.assert_allclose(response.states, truth, atol=1e-7)


@pytest.mark.parametrize("step", ["heaviside(t - 1.05)", lambda t: float(t > 1.05)])
def test_a_step_is_followed_unless_it_makes_an_impulse(step):
    system = so.DescriptorSystem("[1 0; 0 0]", "[-1 1; 1 -2]", "[0; 1]", "[1 0]")
    response = so.simulate(so.adaptive_observer(system), TIMES, step, estimate0=[1, 1])
    np.testing.assert_allclose(response.states[0], -np.expm1(-np.maximum(TIMES - 1.05, 0) / 2), atol=1e-8)
    assert late_error(response) < 1e-8
    with pytest.raises(so.ModelError, match=r"not smooth at t = 1\.05"):
        so.simulate(OBSERVER, TIMES, step)


@pytest.mark.slow_except("[0.5 1; -1 0.3]")
@pytest.mark.parametrize("A", ["[0.5 1; -1 0.3]", "[1 1; 0 -3]", "[-1 1; 0 -300]"])
def test_long_runs_of_unstable_and_stiff_plants(A):
    response = so.simulate(
        so.adaptive_observer(so.System(A, "[0; 1]", "[1 0]")), np.linspace(0, 200, 401), "sin(t)", [1, 1]
    )
    sizes = np.maximum(np.abs(response.states).max(axis=0), 1)
    assert (np.abs(response.errors) / sizes)[:, 20:].max() < 1e-7


def test_excitation_on_one_interval_is_enough_and_none_is_reported():
    def run(F):
        system = so.DescriptorSystem("1", "-1", C="1", F=F)
        return so.simulate(so.adaptive_observer(system), np.linspace(0, 100, 501), x0=[1], theta=[2])

    response = run("piecewise(0, t < 3, 1, t < 4, 0)")
    assert 3 < response.excitation_time < 4
    assert response.parameter_estimates[0, -1] == pytest.approx(2, abs=1e-7)
    response = run("heaviside(t - 200)")
    assert (response.excitation_time, response.unidentified) == (None, ("theta_1",))
    assert np.isnan(response.parameter_estimates).all()


OSCILLATOR = np.array([[0, 1], [-1, -0.04]])


@pytest.mark.parametrize("estimator", ["drem", "least_squares", "gradient"])
def test_forgetting_copes_with_a_wrong_model_as_a_kalman_filter_does(estimator):
    times, C = np.linspace(0, 60, 601), np.array([[1.0, 0.0]])
    L = solve_continuous_are(OSCILLATOR.T, C.T, np.eye(2), 1) @ C.T
    both = np.block([[OSCILLATOR * [[1], [1.01]], np.zeros((2, 2))], [L @ C, OSCILLATOR - L @ C]])
    x, kalman = np.split(np.array([expm(both * time) @ [1, 0, 0, 0] for time in times]).T, 2)

    def error(**options):
        observer = so.adaptive_observer(so.System(OSCILLATOR, C=C), estimator=estimator, **options)
        return np.linalg.norm((so.estimate(observer, times, None, x[0]).estimates - x)[:, 300:])

    assert error(forgetting=1) < np.linalg.norm((kalman - x)[:, 300:]) < error() / 2


def test_forgetting_follows_a_step():
    def last(**options):
        observer = so.adaptive_observer(so.System(OSCILLATOR, [0, 1], [1, 0], F=[0, 1]), **options)
        run = so.simulate(observer, np.linspace(0, 30, 301), x0=[1, 0], theta="0.2 + 0.2heaviside(t - 20)")
        return run.parameter_estimates[0, -1]

    assert last(forgetting=1) == pytest.approx(0.4, abs=1e-3)
    assert last(estimator="least_squares") < 0.3


@pytest.mark.parametrize("rate", [-1, "a", [1, 2], float("nan")])
def test_forgetting_is_a_rate(rate):
    with pytest.raises(so.ModelError, match="forgetting"):
        so.adaptive_observer(CIRCUIT, forgetting=rate)


@pytest.mark.slow
def test_a_regressor_that_holds_the_signals():
    plant = so.System("[0 1; 0 -0.2]", [0, 0], [1, 0], 2, F="[0 0 0; 2u - y, (2u - y)^3, u1]")
    assert plant.parameters == ()
    times, observer = np.linspace(0, 10, 501), so.adaptive_observer(plant)

    def duffing(t, x):
        return [x[1], -0.2 * x[1] - x[0] - 0.3 * x[0] ** 3 + 1.5 * np.sin(t)]

    x = solve_ivp(duffing, (0, 10), [1, 0], "DOP853", times, rtol=1e-12, atol=1e-13).y
    run = so.simulate(observer, times, "sin(t)", [1, 0], theta=[1, 0.3, 1.5])
    np.testing.assert_allclose(run.states, x, atol=1e-8)
    for response in (run, so.estimate(observer, times, np.sin(times), x[0] + 2 * np.sin(times))):
        np.testing.assert_allclose(response.parameter_estimates[:, -1], [1, 0.3, 1.5], atol=1e-6)


@pytest.mark.parametrize("form", ["semi_explicit", "canonical"])
def test_feedthrough_and_a_signal_in_an_algebraic_row(form):
    plant = so.DescriptorSystem("[1 0; 0 0]", "[-1 1; 1 -2]", [0, 1], [1, 0], "cos(t)", F="[0; sin(y)]")
    run = so.simulate(so.adaptive_observer(plant, form=form), TIMES[:101], "sin(2t)", [1, None], theta=[0.4])
    (x_1, x_2), (u,), (y,) = run.states, run.inputs, run.outputs
    np.testing.assert_allclose(
        [y, 2 * x_2], [x_1 + np.cos(run.time) * u, x_1 + u + 0.4 * np.sin(y)], atol=1e-12
    )
    assert late_error(run) < 1e-8


def test_a_signal_that_the_plant_lacks_is_named():
    with pytest.warns(so.ModelWarning, match="write one of y1, y2"):
        assert so.System(np.eye(2), C=np.eye(2), F="[y; 0]").parameters == ("y",)
    assert so.System("y", C="1", F="y").parameters == ("y",)


@pytest.mark.parametrize(
    "plant", [so.System("[0 1; -1.3 -0.04]", [0, 1], [1, 0]), "[x2; u1 - 1.3x1 - 0.04x2]"]
)
def test_the_observer_identifies_a_plant_that_differs_from_its_model(plant):
    observer = so.adaptive_observer(so.System(OSCILLATOR, [0, 1], [1, 0], F="[0; -y]"))
    run = so.simulate(observer, TIMES[:51], "sin(t)", [1, 0], plant=plant)
    assert run.parameter_estimates[0, -1] == pytest.approx(0.3, abs=1e-7)
    assert np.abs(run.errors[:, -1]).max() < 1e-7
