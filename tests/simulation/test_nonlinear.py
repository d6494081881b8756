"""Runs and code in the coordinates of a nonlinear model."""

import ctypes
import math
import runpy
import shutil
import subprocess

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import symobs as so

TIMES = np.linspace(0, 3, 7)
# Its trajectory, input and output all move, and the input reaches the output.
PLANT = so.linearize("[v; u - x^3]", "x + x^2/4 + u/10", states="x v", inputs="u", along="[sin(t); cos(t)]")
OBSERVER, FEEDBACK = so.observer(PLANT, decay=2), so.state_feedback(PLANT, [-1, -2])
L, K = OBSERVER.to_numpy(), FEEDBACK.to_numpy()


def f(x, u):
    return np.array([x[1], u - x[0] ** 3])


def h(x, u):
    return x[0] + x[0] ** 2 / 4 + u / 10


def nominal(time):
    return np.array([np.sin(time), np.cos(time)]), np.sin(time) ** 3 - np.sin(time)


def control(time, x):
    return nominal(time)[1] - K(time)[0] @ (x - nominal(time)[0])


def correct(time, xhat, u, y):
    return f(xhat, u) + L(time)[:, 0] * (y - h(xhat, u))


def solved(rate, start):
    return solve_ivp(rate, (0, 3), start, "DOP853", TIMES, rtol=1e-10, atol=1e-12).y


def test_a_plant_alone_follows_its_trajectory():
    run = so.simulate(PLANT, TIMES, nonlinear=True)
    np.testing.assert_allclose(run.states, nominal(TIMES)[0], atol=1e-9)
    np.testing.assert_allclose(run.outputs[0], h(*nominal(TIMES)), atol=1e-9)
    run = so.simulate(PLANT, TIMES, 1, [0, 0], nonlinear=True)
    np.testing.assert_allclose(run.states, solved(lambda _, x: f(x, 1), [0, 0]), atol=1e-8)


def test_a_feedback():
    run = so.simulate(FEEDBACK, TIMES, 0.1, [0.5, 0], nonlinear=True)
    np.testing.assert_allclose(
        run.states, solved(lambda t, x: f(x, control(t, x) + 0.1), [0.5, 0]), atol=1e-8
    )


def test_an_observer():
    def rate(time, z):
        u = nominal(time)[1]
        return [*f(z[:2], u), *correct(time, z[2:], u, h(z[:2], u))]

    run = so.simulate(OBSERVER, TIMES, x0=[0.2, 1], nonlinear=True)
    np.testing.assert_allclose(
        np.vstack([run.states, run.estimates]), solved(rate, [0.2, 1, 0, 1]), atol=1e-8
    )
    assert "nonlinear=True" in so.simulate(OBSERVER, TIMES).notes[-1]


@pytest.mark.slow_except("text")
@pytest.mark.parametrize("kind", ["text", "function", "linearised"])
def test_a_controller_on_another_plant(kind):
    def rate(time, z):
        u = control(time, z[2:])
        return [*f(z[:2], u) - [0, z[0] / 5], *correct(time, z[2:], u, h(z[:2], u))]

    other = {
        "text": lambda: "[x2; u1 - x1^3 - x1/5]",
        "function": lambda: lambda _, x, u: f(x, u[0]) - [0, x[0] / 5],
        "linearised": lambda: so.linearize(
            "[v; u - x^3 - x/5]", "x + x^2/4 + u/10", states="x v", inputs="u", along=[0, 0]
        ),
    }[kind]()
    run = so.simulate(
        so.controller(OBSERVER, FEEDBACK), TIMES, estimate0=[0.1, 1], plant=other, nonlinear=True
    )
    np.testing.assert_allclose(
        np.vstack([run.states, run.estimates]), solved(rate, [0, 1, 0.1, 1]), atol=1e-8
    )


@pytest.mark.slow
def test_the_error_on_the_cycle_of_van_der_pol_goes_to_zero():
    cycle = so.linearize("[v; (1 - x^2)*v - x]", "x", states="x v", orbit=([2, 0], 6.5), tol=1e-3)
    run = so.simulate(so.observer(cycle, [-2, -3]), [0, 10], estimate0=[1.5, 0.5], nonlinear=True)
    assert np.abs(run.errors[:, 0]).max() > 0.4 and np.abs(run.errors[:, -1]).max() < 1e-7


@pytest.mark.slow
def test_a_heading_may_wrap(tmp_path):
    path = "[cos(t); sin(t); atan2(cos(t), -sin(t))]"
    robot = so.linearize("[v*cos(th); v*sin(th); om]", states="x y th", inputs="v om", along=path)
    design = so.lqr(robot, 1, 1)
    run = so.simulate(design, TIMES, nonlinear=True)
    np.testing.assert_allclose(run.states, [np.cos(TIMES), np.sin(TIMES), np.pi / 2 + TIMES], atol=1e-7)
    design.export(tmp_path / "law.py", nonlinear=True)
    assert runpy.run_path(tmp_path / "law.py")["update"](3, run.states[:, -1]) == pytest.approx([1, 1])


def test_a_model_without_a_formula_runs_but_only_its_feedback_is_exported(tmp_path):
    plant = so.linearize(lambda _, x, u: [u[0] - math.sin(x[0])], "x1", inputs=1, along=[1])
    both = so.controller(so.observer(plant, -3), so.state_feedback(plant, -2))
    assert so.simulate(both, [0, 10], x0=[1.5], nonlinear=True).states[0, -1] == pytest.approx(1, abs=1e-7)
    with pytest.raises(so.ModelError, match="f is a Python function"):
        both.export(tmp_path / "law.c", nonlinear=True)
    both.feedback.export(tmp_path / "law.py", nonlinear=True)
    assert runpy.run_path(tmp_path / "law.py")["update"](0, [1]) == pytest.approx([np.sin(1)])


def test_a_servo_takes_its_reference_in_the_models_coordinates():
    plant = so.linearize("u - x^3", "x", states="x", inputs="u", along=[1])
    both = so.controller(so.observer(plant, -6), so.state_feedback(so.servo(plant, track=1), [-3, -4]))
    assert so.simulate(both, [0, 12], reference=1.1, nonlinear=True).outputs[0, -1] == pytest.approx(1.1)


def test_parameters_and_signals_of_the_model(tmp_path):
    plant = so.linearize(
        "[v; u - g + w(t)*x^2]", "x", states="x v", inputs="u", along=[0, 0], input_along="g"
    )
    both = so.controller(so.observer(plant, [-3, -4]), so.state_feedback(plant, [-1, -2]))
    with pytest.raises(so.ModelError, match="g has no value"):
        so.simulate(both, [0, 1], nonlinear=True)
    both.export(tmp_path / "law.py", nonlinear=True)
    update = runpy.run_path(tmp_path / "law.py")["update"]
    assert update(0, [2, 1], [2], g=9.8, w=0.5) == pytest.approx([1, -2 * 2 - 3 * 1 + 0.5 * 4])
    run = so.simulate(plant.subs(g=9.8), [0, 1], x0=[1, 0], signals={"w": "t"}, nonlinear=True)
    exact = solve_ivp(lambda t, x: [x[1], t * x[0] ** 2], (0, 1), [1, 0], rtol=1e-9, atol=1e-11).y[:, -1]
    np.testing.assert_allclose(run.states[:, -1], exact, rtol=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: so.simulate(so.System("1"), [0, 1], nonlinear=True), "needs a plant from linearize"),
        (lambda x: so.lqr(so.System(1, 1), 1, 1).export(x / "a.c", nonlinear=True), "plant from linearize"),
        (lambda x: FEEDBACK.export(x / "a.tex", nonlinear=True), "for code"),
        (
            lambda x: so.observer(
                so.linearize("[v; -x]", "x", states="x v", along=[0, 0]), -1, reduced=True
            ).export(x / "a.c", nonlinear=True),
            "full order",
        ),
    ],
)
def test_what_has_no_nonlinear_form_is_refused(call, message, tmp_path):
    with pytest.raises(so.ModelError, match=message):
        call(tmp_path)


def compiled(path):
    flags = "-std=c99 -Wall -Wextra -Wdouble-promotion -Werror -O1 -shared -fPIC".split()
    subprocess.run(["gcc", *flags, path, "-o", path.with_suffix(".so"), "-lm"], check=True)
    return ctypes.CDLL(str(path.with_suffix(".so")))


@pytest.mark.slow_except(".py")
@pytest.mark.parametrize("suffix", [".py", ".c", ".m"])
def test_the_code_of_a_controller(suffix, tmp_path):
    if not shutil.which({".c": "gcc", ".m": "octave-cli"}.get(suffix, "sh")):
        pytest.skip("no compiler")
    so.controller(OBSERVER, FEEDBACK).export(path := tmp_path / f"law{suffix}", nonlinear=True)
    xhat, found = np.array([0.3, -0.2]), np.zeros(2)
    if suffix == ".py":
        found = runpy.run_path(path)["update"](0.7, xhat, [0.9])
    elif suffix == ".c":
        compiled(path).law_update(ctypes.c_double(0.7), xhat.ctypes, np.array([0.9]).ctypes, found.ctypes)
    else:
        command = ["octave-cli", "-qf", "--eval", "printf('%.15g ', law(0.7, [0.3; -0.2], 0.9))"]
        found = list(map(float, subprocess.check_output(command, cwd=tmp_path).split()))
    np.testing.assert_allclose(found, correct(0.7, xhat, control(0.7, xhat), 0.9), rtol=1e-9)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("gcc"), reason="no compiler")
@pytest.mark.parametrize(("delay", "dtype"), [(0, "double"), (2, "float")])
def test_sampled_code_does_what_the_run_does(delay, dtype, tmp_path):
    both = so.controller(OBSERVER, FEEDBACK).sampled(100, delay=delay)
    run = so.simulate(both, 180, x0=[0.2, 1], nonlinear=True)
    assert np.abs(run.errors[:, -1]).max() < 1e-5
    assert np.abs(run.states - nominal(run.time * 2 * np.pi / 100)[0])[:, -20:].max() < 0.05
    both.export(tmp_path / "law.c", nonlinear=True, dtype=dtype)
    code, state, u = compiled(tmp_path / "law.c"), np.zeros(20), np.zeros(1, dtype[0])
    code.law_init(state.ctypes)
    for y, applied in zip(run.outputs[0].astype(dtype[0]), run.inputs[0, delay:], strict=False):
        code.law_tick(state.ctypes, np.array([y]).ctypes, u.ctypes)
        assert u[0] == pytest.approx(applied, abs=1e-9 if dtype == "double" else 1e-4)
