"""Descriptor plants through controllers, sampling and reduced observers."""

import numpy as np
import pytest
import scipy.linalg

import symobs as so

# A mass on a spring whose force x_3 is an algebraic state, with a part of u in it.
SPRING = so.DescriptorSystem("diag(1, 1, 0)", "[0 1 0; 0 0 -1; 2 + cos(t), 0, -1]", "[0; 1; 0.5]", "[1 0 0]")
CONSTANT = so.DescriptorSystem(
    "diag(1, 1, 0)", "[0 1 0; 0 0 -1; -2 0 -1]", "[0; 1; 0.5]", "[1 0 1]", period=1
)
STEPS = so.DescriptorSystem(
    "diag(1, 1, 0)", ["[1 1 0; 0 1 -1; 2 0 -1]", "[1 1 0; 0 1 -1; 3 0 -1]"], "[0; 1; 0.5]", "[1 0 0]"
)
# y holds the derivative of u: x_2 = u and x_3 = x_2'.
IMPROPER = so.DescriptorSystem("[1 0 0; 0 0 0; 0 1 0]", "[1 1 0; 0 -1 0; 0 0 1]", "[0; 1; 0]", "[1 0 0.1]")
TIMES = np.linspace(0, 25, 101)


def finite_eigenvalues(system):
    values = scipy.linalg.eigvals(*(np.array(x, dtype=float) for x in (system.A, system.E)))
    return np.sort(values[np.abs(values) < 1e6].real)


@pytest.mark.parametrize("reduced", [False, True])
def test_a_controller_has_the_finite_poles_of_both(reduced):
    poles = [-3] if reduced else [-3, -4]
    both = so.controller(so.observer(CONSTANT, poles, reduced=reduced), so.state_feedback(CONSTANT, [-1, -2]))
    np.testing.assert_allclose(finite_eigenvalues(both.closed_loop), sorted([*poles, -1, -2]))
    assert both.certify().verdict == "proved"
    # The exported law on the plant with its algebraic state eliminated by hand.
    control = pytest.importorskip("control")
    plant = control.ss([[0, 1], [2, 0]], [[0], [0.5]], [[-1, 0]], [[0.5]])
    loop = control.feedback(plant, both.to_control(), sign=1)
    np.testing.assert_allclose(np.sort(loop.poles().real), sorted([*poles, -1, -2]))


@pytest.mark.parametrize(
    ("plant", "poles", "times"), [(SPRING, [-1, -2], TIMES), (STEPS, [0.1, 0.2], range(40))], ids=["t", "k"]
)
def test_a_periodic_controller_brings_the_plant_to_rest(plant, poles, times):
    observer = so.observer(plant, poles[:1], reduced=True)
    both = so.controller(observer, so.state_feedback(plant, poles))
    assert observer.certify(10).verdict == both.certify(10).verdict == "proved"
    assert np.abs(so.simulate(both, times, x0=[1, 0, None]).states[:, -1]).max() < 1e-6
    run = so.simulate(observer, times, "1", x0=[1, 0, None])
    assert np.abs(run.errors[:, -1]).max() < 1e-7 * np.abs(run.states).max()


def test_a_controller_needs_no_derivative_of_u_that_y_holds():
    control = pytest.importorskip("control")
    law = so.controller(so.observer(IMPROPER, [-3]), so.state_feedback(IMPROPER, [-1])).to_control()
    s = control.tf("s")
    poles = control.feedback(1 / (s - 1) + s / 10, control.tf(law), sign=1).poles()
    np.testing.assert_allclose(np.sort(poles[np.abs(poles) < 1e6].real), [-3, -1])


def test_an_unknown_input_observer_serves_a_controller():
    plant = so.System("[0 1; 2 0]", "[0; 1]", "[1 1]")
    both = so.controller(
        so.observer(plant, [-1, -5], unknown_inputs="[0; 1]"), so.state_feedback(plant, [-2, -3])
    )
    assert both.closed_loop.A.eigenvals() == dict.fromkeys([-1, -2, -3, -5], 1)
    assert both.certify().verdict == "proved"


def test_a_sampled_design_is_that_of_the_finite_part():
    both = so.controller(so.observer(SPRING, [-2, -3]), so.state_feedback(SPRING, [-1, -2])).sampled(12)
    by_hand = so.discretize(so.System("[0 1; -2 - cos(t), 0]", "[0; 0.5]", "[1 0]"), 12)
    np.testing.assert_allclose(
        *(np.array(x.A + tuple(B * B.T for B in x.B), float) for x in (both.system, by_hand))
    )
    assert both.certify(10).verdict == "proved" and "x_1, x_2" in " ".join(both.feedback.notes)


@pytest.mark.parametrize("discrete", [False, True])
def test_the_toolbox_keeps_an_output_that_runs_ahead_of_the_input(discrete):
    """The transfer function is 1 / (s + 0.5) + s / 10 + s^2."""
    E, A = "[1 0 0 0; 0 0 0 0; 0 1 0 0; 0 0 1 0]", "diag(-0.5, -1, 1, 1)"
    plant = so.DescriptorSystem(E, A, "[1; 1; 0; 0]", "[1 0 0.1 1]", discrete=discrete)
    omega = np.linspace(0, np.pi, 4001)
    s = np.exp(1j * omega) if discrete else 1j * omega
    response = 1 / (s + 0.5) + s / 10 + s**2
    np.testing.assert_allclose(so.frequency_response(plant, omega).values.ravel(), response)
    np.testing.assert_allclose(np.poly(so.zeros(plant)), [1, 0.6, 0.05, 1], atol=1e-12)
    assert so.norm(plant, "inf") == (pytest.approx(np.abs(response).max()) if discrete else np.inf)
