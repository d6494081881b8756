"""Reduced-order observers, controllers and sampled designs, judged by scipy on the code that they export."""

import ctypes
import pickle
import runpy
import shutil
import subprocess
from dataclasses import replace
from functools import cache

import control
import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import symobs as so
from symobs.design.design import solution_of
from tests.judges import numeric
from tests.plants import DISCRETE, LTV, SHIFT

PENDULUM = so.System("[0, 1; 1 + cos(t)/2, 0]", "[0; 1]", "[1 0]")
DIRECT = so.System(PENDULUM.A, PENDULUM.B, PENDULUM.C, "1/10")
REDUCED = {
    "varying output": (LTV, [-2]),
    "turning output": (so.System("[0 1; -1 0]", "[0; 1]", "[cos(t), sin(t)]", "2"), [-1]),
    "direct": (DIRECT, [-3]),
    "chain": (so.System("[0 1 0; 0 0 1; cos(t) 0 -1]", C="[1 0 0]"), ["-1+i", "-1-i"]),
    "discrete": (so.DiscreteSystem(DISCRETE.A, DISCRETE.B, DISCRETE.C, "mod(k, 3)"), [0.1, -0.2]),
}


def exported(design, folder):
    design.export(folder / "law.py")
    return runpy.run_path(str(folder / "law.py"))


def integrated(slope, span, start):
    return solve_ivp(slope, span, start, "DOP853", rtol=1e-11, atol=1e-13).y[:, -1]


def held(x, u, k, width):
    """The pendulum one sample later."""
    return integrated(lambda t, x: [x[1], (1 + np.cos(t) / 2) * x[0] + u], (k * width, (k + 1) * width), x)


@cache
def both(plant, reduced=False):
    observer = so.observer(plant, [-3], reduced=True) if reduced else so.observer(plant, [-2, -2.5])
    return so.controller(observer, so.state_feedback(plant, ["-0.5+0.3i", "-0.5-0.3i"]))


@pytest.mark.parametrize("name", REDUCED)
def test_a_reduced_observer_converges_at_its_poles(name, tmp_path):
    plant, poles = REDUCED[name]
    design, n = so.observer(plant, poles, reduced=True), plant.states
    assert design.certify(digits=10).verdict == "proved" and design.closed_loop.states == n - 1
    assert all(step.rows for step in design.steps.values())
    law, x0, inputs = exported(design, tmp_path), np.arange(1.0, n + 1), [] if plant.B is None else [[1.0]]
    M = {key: design.to_numpy(key) for key in "ABCD" if getattr(plant, key) is not None}

    def output(time, x):
        return M["C"](time) @ x + (M["D"](time)[:, 0] if "D" in M else 0)

    def change(time, state):
        x, z = state[:n], state[n:]
        drive = M["B"](time)[:, 0] if inputs else 0
        return np.append(M["A"](time) @ x + drive, law["update"](time, z, *inputs, output(time, x)))

    def error(time, state):
        return state[:n] - law["output"](time, state[n:], *inputs, output(time, state[:n]))

    start = np.append(x0, np.zeros(n - 1))
    if name == "discrete":
        end, time, state = 6, np.arange(7), start
        for k in range(end):
            state = change(k, state)
    else:
        end, time = 4, np.linspace(0, 4, 201)
        state = integrated(change, (0, end), start)
    first = x0 - error(0, start)
    run = so.simulate(design, time, *inputs, x0=x0, estimate0=first)
    np.testing.assert_allclose(run.errors[:, -1], error(end, state), atol=1e-8)
    replay = so.estimate(design, time, run.inputs, run.outputs, estimate0=first)
    np.testing.assert_allclose(replay.estimates, run.estimates, atol=1e-6, rtol=1e-6)
    assert np.abs(run.errors[:, -1]).max() < 0.05 * np.abs(run.errors).max()


def test_the_textbook_reduced_observer_with_parameters():
    design = so.observer(so.System("[0 1; -a 0]", "[0; 1]", "[c 0]"), ["-p"], reduced=True)
    a, c, p = sp.symbols("a c p")
    found = [design.steps[name][0] for name in ("F", "G_u", "G_y")]
    assert sp.simplify(sp.Matrix(found) - sp.Matrix([-p, 1, -(a + p**2) / c])).is_zero_matrix
    assert design.certify().verdict == design.subs(a=1, c=2, p=3).certify().verdict == "proved"
    with pytest.raises(so.SymobsError):
        design.subs(c=0)


@pytest.mark.parametrize("name", ["F", "G_y", "G_u", "M", "N_y"])
def test_a_law_that_is_no_observer_is_not_proved(name, monkeypatch):
    design = so.observer(LTV, [-2], reduced=True)
    law = solution_of(design).law
    wrong = replace(law, matrices={**law.matrices, name: law.matrices[name].each(lambda x: x * 1001 / 1000)})
    monkeypatch.setattr("symobs.design.lifts.reduced_order._law", lambda *_: wrong)
    assert design.certify(digits=5).verdict == "undecided"


@pytest.mark.slow_except("plant0-False")
@pytest.mark.parametrize(("plant", "reduced"), [(PENDULUM, False), (DIRECT, False), (DIRECT, True)])
def test_a_controller_has_the_poles_of_both(plant, reduced, tmp_path):
    joined = both(plant, reduced)
    law, A, D = exported(joined, tmp_path), numeric(plant.A), 0.1 if plant is DIRECT else 0

    def change(time, state):
        x, z = state[:2], state[2:]
        free, unit = (law["output"](time, z, [x[0] + D * u])[0] for u in (0, 1))
        u = free / (1 - (unit - free))
        return np.append(A(time) @ x + [0, u], law["update"](time, z, [x[0] + D * u]))

    monodromy = np.array([integrated(change, (0, 2 * np.pi), start) for start in np.eye(len(joined.poles))]).T
    expected = np.poly(np.exp(2 * np.pi * np.array(joined.poles, complex)))
    np.testing.assert_allclose(np.poly(monodromy), expected, atol=1e-9)
    np.testing.assert_allclose(
        np.poly(np.array(so.floquet(joined.closed_loop, digits=10).multipliers, complex)), expected, atol=1e-9
    )
    certificate = joined.certify(digits=10)
    assert (certificate.verdict, certificate.stable, len(certificate.multipliers)) == (
        "proved",
        True,
        len(monodromy),
    )
    run = so.simulate(joined, [0, 2 * np.pi], x0=[0, 1])
    np.testing.assert_allclose(run.states[:, -1], monodromy[:2, 1], atol=1e-8)


def test_a_constant_controller_closes_the_loop_in_python_control():
    plant = control.ss([[0, 1], [2, 0]], [0, 1], [1, 0], 0)
    joined = so.controller(so.observer(plant, [-3, -4]), so.state_feedback(plant, [-1, -2]))
    np.testing.assert_allclose(
        np.sort(control.feedback(plant, joined.to_control(), 1).poles()), [-4, -3, -2, -1]
    )
    assert so.controller(joined.observer, joined.feedback, feedforward=True).to_control().input_labels == [
        "y[0]",
        "v[0]",
    ]


def swinging(time, x, u):
    return [x[1], (1 + np.cos(time) / 2) * np.sin(x[0]) + 0.9 * u[0]]


@pytest.mark.parametrize(
    "plant",
    [
        swinging,
        (swinging, lambda time, x, u: x[0]),
        "[x2; (1 + cos(t)/2)*sin(x1) + 0.9u1]",
        control.nlsys(
            lambda t, x, u, _: swinging(t, x, u), lambda t, x, u, _: x[0], states=2, inputs=1, outputs=1
        ),
    ],
)
def test_a_nonlinear_plant_in_each_form(plant, tmp_path):
    law = exported(both(PENDULUM), tmp_path)

    def change(time, state):
        x, z = state[:2], state[2:]
        return np.append(swinging(time, x, law["output"](time, z, x[:1])), law["update"](time, z, x[:1]))

    run = so.simulate(both(PENDULUM), [0, 1.5], x0=[1, 0], plant=plant)
    np.testing.assert_allclose(
        [*run.states[:, -1], *run.estimates[:, -1]], integrated(change, (0, 1.5), [1, 0, 0, 0]), atol=1e-8
    )


@pytest.mark.slow
def test_the_model_itself_as_plant_changes_nothing():
    designs = [both(DIRECT).observer, both(DIRECT).feedback, both(DIRECT, True).observer]
    for design in [*designs, so.observer(DISCRETE, [0.1, 0.2, 0.3])]:
        n = design.system.states
        arguments = design, np.arange(4), [1], np.ones(n)
        own, other = (so.simulate(*arguments, noise=0.1, plant=plant) for plant in (None, design.system))
        for name in ("states", "inputs", "outputs", *(["errors"] if design.goal == "observer" else [])):
            np.testing.assert_allclose(getattr(other, name), getattr(own, name), atol=1e-8)


@pytest.mark.slow
def test_a_plant_with_a_lag_that_the_model_lacks():
    lagging = so.System("[0, 1, 0; 1 + cos(t)/2, 0, 1; 0, 0, -15]", "[0; 0; 15]", "[1 0 0]")
    run = so.simulate(both(PENDULUM), np.linspace(0, 12, 4), x0=[0.1, 0, 0], plant=lagging)
    assert run.errors is None and run.estimates.shape == (2, 4) and np.abs(run.states[:, -1]).max() < 1e-2


@pytest.mark.slow_except("feedback-5", "observer-5", "observer-40")
@pytest.mark.parametrize("steps", [5, 40])
@pytest.mark.parametrize("name", ["feedback", "observer", "reduced"])
def test_a_sampled_design_keeps_the_multipliers(name, steps):
    design = getattr(both(PENDULUM, name == "reduced"), name.replace("reduced", "observer"))
    sampled = design.sampled(steps)
    assert sampled.poles == tuple(sp.expand_complex(sp.exp(2 * sp.pi * pole)) for pole in design.poles)
    certificate = sampled.certify()
    assert certificate.verdict == "proved" and certificate.error < 1e-25
    if steps == 40 and name != "observer":
        middles = 2 * np.pi * (np.arange(40) + 0.5) / 40
        ratio = np.linalg.norm(sampled.to_numpy()(np.arange(40))) / np.linalg.norm(design.to_numpy()(middles))
        assert 0.7 < ratio < 1.1


def test_the_proof_of_a_sampled_feedback_is_about_the_continuous_plant():
    sampled = both(PENDULUM).feedback.sampled(12)
    K, monodromy = sampled.to_numpy(), np.eye(2)
    for k in range(12):
        monodromy = np.array([held(x, -K(k)[0] @ x, k, np.pi / 6) for x in monodromy.T]).T
    centres = [complex(disc.center) for disc in sampled.certify().multipliers]
    np.testing.assert_allclose(np.poly(monodromy), np.poly(centres), atol=1e-10)
    # A model that is rounded coarsely changes nothing, as the proof does not read it.
    coarse = so.Design(replace(solution_of(sampled), system=so.discretize(PENDULUM, 12, digits=2)))
    assert pickle.loads(pickle.dumps(coarse)).certify().error < 1e-25


@pytest.mark.slow
def test_fixed_modes_rates_and_jumps_are_sampled_too():
    hidden = so.System("[-1, 0; cos(t), 1]", "[0; 1]")
    switched = so.System("[0 1; -1 0]", "[0; piecewise(1, t < 1, 2)]", period=2)
    designs = [
        so.state_feedback(hidden, [-2]),
        so.observer(SHIFT, decay=1),
        so.state_feedback(switched, [-1, -2], digits=10),
    ]
    assert [design.sampled(15).certify().verdict for design in designs] == ["proved"] * 3


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
@pytest.mark.parametrize("reduced", [False, True])
def test_the_c_step_steers_the_continuous_plant(reduced, tmp_path):
    sampled, width = both(PENDULUM, reduced).sampled(24), np.pi / 12
    certificate = sampled.certify(digits=15)
    assert certificate.verdict == "proved" and certificate.rounding.stable
    sampled.export(tmp_path / "law.c")
    flags = "-std=c99 -Wall -Wextra -Werror -pedantic -shared -fPIC law.c -o law.so -lm"
    subprocess.run(["cc", *flags.split()], cwd=tmp_path, check=True)
    step = ctypes.CDLL(str(tmp_path / "law.so")).law_step
    x, z, u, states = np.array([0.0, 1.0]), np.zeros(2 - reduced), np.zeros(1), []
    for k in range(96):
        states.append(x)
        step(ctypes.c_long(k), *map(np.ctypeslib.as_ctypes, (z, x[:1].copy(), u)))
        x = held(x, u[0], k, width)
    assert np.abs(x).max() < 1e-4
    for plant in (None, PENDULUM):
        np.testing.assert_allclose(
            so.simulate(sampled, 96, x0=[0, 1], plant=plant).states.T, states, atol=1e-8
        )
    assert (
        sampled.to_control().dt == pytest.approx(width)
        and repr(width)[:12] in (tmp_path / "law.c").read_text()
    )


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: so.observer(LTV, [-1, -2], reduced=True), "has 1 state, the"),
        (
            lambda: so.observer(so.System("[0 1; -2 0]", C="[cos(t), 0]"), [-1], reduced=True),
            "loses rank at t = pi/2",
        ),
        (lambda: so.observer(so.System("1", C="1"), [], reduced=True), "has none"),
        (lambda: so.state_feedback(LTV, [-1], reduced=True), "option of observer"),
        (lambda: so.controller(both(PENDULUM).feedback, both(PENDULUM).observer), "first argument"),
        (lambda: so.controller(so.observer(LTV, [-1, -2]), both(PENDULUM).feedback), "different A or B"),
        (lambda: so.observer(DISCRETE, [0, 0, 0]).sampled(3), "discrete already"),
        (lambda: so.observer(so.System("1", C="1"), [-1]).sampled(3), "period="),
        (lambda: so.observer(PENDULUM, ["-a", -1]).sampled(3), "give a a value"),
        (
            lambda: so.state_feedback(so.System("[0 1; -1 0]", "[0; 1]", period="2pi"), [-1, -2]).sampled(2),
            "take more",
        ),
        (lambda: so.simulate(both(PENDULUM), [0, 1], plant=DISCRETE), "design is continuous"),
        (lambda: so.simulate(both(PENDULUM), [0, 1], plant=SHIFT), "0 inputs"),
        (lambda: so.simulate(both(PENDULUM), [0, 1], plant=lambda t, x, u: 1), "return 2 real"),
        (lambda: so.simulate(both(PENDULUM), [0, 1], plant=lambda x: x), r"\(t, x, u\)"),
        (lambda: so.simulate(both(PENDULUM), [0, 1], plant="[x2; q]"), "holds q"),
        (lambda: so.simulate(both(PENDULUM), [0, 9], x0=[9, 0], plant="[x1^3; 0]"), "cannot get past"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(so.SymobsError, match=words):
        call()


def test_a_constant_design_stays_constant_and_has_the_textbook_gain():
    plant = so.System("[0 1; 0 0]", "[0; 1]", "[1 0]", period=50)
    sampled = so.state_feedback(plant, [-1, -20]).sampled(500)
    expected = control.place([[1, 0.1], [0, 1]], [[0.005], [0.1]], np.exp([-0.1, -2]))
    np.testing.assert_allclose(-sampled.to_control().D, expected)


@pytest.mark.slow
def test_multipliers_far_apart_are_kept_by_a_small_change():
    design = so.observer(
        so.System("[0, 1, 0; -4 + cos(t), 0, 1; 0, 0, 0]", C="[1 0 0]"),
        ["-2+9i", "-2-9i", -12],
        method="ackermann",
    )
    sampled = design.sampled(200)
    assert not any("another design" in note for note in sampled.notes)
    assert sampled.certify(digits=5).verdict == "proved"


@pytest.mark.slow
def test_repeated_poles_and_optimal_gains_are_sampled():
    repeated = so.controller(so.observer(PENDULUM, [-1, -1]), so.state_feedback(PENDULUM, [-1, -1]))
    optimal = so.controller(so.kalman(PENDULUM, 1, 1), so.lqr(PENDULUM, 1, 2))
    assert [joined.sampled(12).certify(digits=5).verdict for joined in (repeated, optimal)] == ["proved"] * 2


def test_a_reduced_observer_takes_the_scale_of_the_plant():
    design = so.observer(REDUCED["chain"][0], [-1, -2], reduced=True, scale=[1, 10, 100])
    assert design.quality().scale == design.quality(scale=[5, 10, 100]).scale == (10, 100)
