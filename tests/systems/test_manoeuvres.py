"""Plants and trajectories as samples without a period, models as functions, and orbits from few digits."""

import math
import pickle

import control
import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import symobs as so

t = sp.Symbol("t")
PENDULUM = "[v; u - 9.81*sin(x)]"
TIMES = np.linspace(0, 2, 41)
DENSE = np.linspace(0, 2, 301)


def values(matrix, times):
    return np.array(list(map(sp.lambdify(t, matrix), times)), dtype=float)


def swing(time):
    """(the states, the input) of a pendulum that goes from hanging to standing."""
    x, v, a = np.pi / 2 * (1 - np.cos(np.pi * time / 2)), np.sin(np.pi * time / 2), np.cos(np.pi * time / 2)
    return np.array([x, np.pi**2 / 4 * v]), np.array([np.pi**3 / 8 * a + 9.81 * np.sin(x)])


def ramp(count=21):
    times = np.linspace(0, 2, count)
    return so.System.from_samples(times, [[[0, 1], [10 * (s - 1), 0]] for s in times], "[0; 1]", [1, 0])


def test_samples_of_a_polynomial_give_that_polynomial():
    plant = ramp()
    assert (plant.A, plant.period) == (sp.Matrix([[0, 1], [10 * t - 10, 0]]), None)
    assert plant.fit_error < 1e-14


def test_a_plant_from_samples_needs_no_interval():
    design = so.lqr(ramp(), 1, 1, Qf=10)
    np.testing.assert_allclose(design.to_numpy()([0, 2])[:, 0], [[-1.068196, 0.491538], [0, 10]], atol=1e-6)
    found = design.certify()
    assert (found.verdict, found.interval) == ("proved", (0, 2))
    assert "speaks of this fitted plant" in str(found)


@pytest.mark.slow
def test_every_verb_keeps_to_the_samples():
    plant = ramp()
    for design in (so.observer(plant, [-1, -2]), so.observer(plant, [-1], reduced=True)):
        assert design.certify().verdict == "proved" and "for t from 0 to 2" in str(design)
    assert so.certify(plant, K="[20 10]").stable is None
    assert so.certify(plant, K="[20 10]", bound=True).interval == (0, 2)
    assert so.quality(plant, K="[20 10]").rate > 0
    assert so.discretize(plant, 4).period == 4
    assert so.kalman(plant, 1, 1, interval=(1, 2)).certify().interval == (1, 2)
    for call in (
        lambda: so.lqr(plant, 1, 1, interval=(0, 3)),
        lambda: so.lqr(plant.subs(), 1, 1, interval=(-1, 1)),
        lambda: so.simulate(plant, [0, 2.1]),
        lambda: so.certify(plant, interval=(1, 3), bound=True),
        lambda: so.lqr(plant, 1, 1).certify(interval=(1, 3)),
        lambda: so.simulate(so.lqr(so.System("[0 1; 0 0]", "[0; 1]"), 1, 1), [0, 2.1], plant=plant),
    ):
        with pytest.raises(so.ModelError, match="fitted to samples from 0 to 2"):
            call()


@pytest.mark.slow
def test_a_controller_on_a_horizon_has_a_bound_and_no_stability():
    both = so.controller(so.kalman(ramp(), 1, 1, P0=1), so.lqr(ramp(), 1, 1, Qf=10))
    for found, end in ((both.certify(), 2), (both.sampled(dt=0.1, delay=1).certify(), 20)):
        assert (found.verdict, found.stable, found.interval) == ("proved", None, (0, end))
        assert "stable" not in str(found)
    errors = so.simulate(both, TIMES, x0=[1, 0]).errors
    assert np.linalg.norm(errors, axis=0).max() <= both.certify().bound[0] * 2**0.5


def test_a_kink_takes_pieces():
    times = np.sort(np.append(np.random.default_rng(0).uniform(-1, 3, 80), [-1, 3]))
    samples = np.abs(times - 0.7) + np.sin(3 * times)
    plant = so.System.from_samples(times, samples, lambda s: np.exp(-s), tol=1e-5)
    assert 2 < len(plant.A[0].args) < 20
    np.testing.assert_allclose(values(plant.A, times).ravel(), samples, atol=1e-5 * samples.max())
    np.testing.assert_allclose(values(plant.B, DENSE).ravel(), np.exp(-DENSE), atol=3e-5)
    assert plant.fit_error <= 1e-5


@pytest.mark.slow
def test_noisy_samples():
    times = np.linspace(0, 5, 2500)
    samples = np.sin(times) + 1e-4 * np.random.default_rng(0).uniform(-1, 1, 2500)
    with pytest.raises(so.LimitError, match="give that as tol") as refusal:
        so.System.from_samples(times, samples, tol=1e-6)
    advice = float(str(refusal.value).split("one within ")[1].split()[0])
    assert so.System.from_samples(times, samples).fit_error <= advice <= 1e-3


def by_numpy(time, x, u):
    return np.array([x[1], u[0] - 9.81 * np.sin(x[0])])


def by_math(time, x, u):
    return [x[1], u[0] - 9.81 * math.sin(x[0])]


def with_parameters(time, x, u, parameters):
    return [x[1], u[0] - parameters.get("g", 9.81) * np.sin(x[0])]


MODELS = {
    "text": lambda **options: so.linearize(PENDULUM, "x", states="x v", inputs="u", **options),
    "numpy": lambda **options: so.linearize(by_numpy, "x", states="x v", inputs=1, **options),
    "math": lambda **options: so.linearize(by_math, lambda _, x, u: float(x[0]), inputs=1, **options),
    "parameters": lambda **options: so.linearize(with_parameters, "x1", inputs=1, **options),
    "nlsys": lambda **options: so.linearize(
        control.nlsys(with_parameters, lambda _, x, u, p: x[0], states=2, inputs=1, outputs=1), **options
    ),
}


@pytest.mark.parametrize("model", MODELS)
def test_a_trajectory_as_samples(model):
    x, u = swing(TIMES)
    plant = MODELS[model](along=(TIMES, x), input_along=(TIMES, u))
    x, u = swing(DENSE)
    np.testing.assert_allclose(values(plant.A, DENSE)[:, 1, 0], -9.81 * np.cos(x[0]), atol=2e-5)
    assert (plant.A[0, :].tolist(), plant.B.tolist(), plant.C.tolist()) == ([[0, 1]], [[0], [1]], [[1, 0]])
    np.testing.assert_allclose(plant.trajectory(DENSE), x, atol=1e-6)
    np.testing.assert_allclose(plant.nominal_input(DENSE), u, atol=2e-4)
    assert plant.trajectory(2).shape == (2,)
    with pytest.raises(so.ModelError, match="from 0 to 2"):
        plant.trajectory([0, 3])


@pytest.mark.parametrize("model", MODELS)
def test_a_model_at_an_equilibrium(model):
    plant = MODELS[model](along=[np.pi / 3, 0])
    assert plant.A.tolist() == [[0, 1], [sp.Rational("-4.905"), 0]]
    assert plant.nominal_input(7.0) == pytest.approx([9.81 * 3**0.5 / 2])


def test_a_function_of_numpy_has_exact_slopes():
    plant = so.linearize(by_numpy, inputs=1, along="[a*t; a]")
    assert plant.A[1, 0] == -sp.Rational("9.81") * sp.cos(sp.Symbol("a") * t)
    np.testing.assert_allclose(plant.subs(a=2).trajectory([1, 2]), [[2, 4], [2, 2]])


@pytest.mark.slow
def test_a_function_without_a_formula_along_a_period():
    plant = so.linearize(by_math, inputs=1, along="[sin(t); cos(t)]")
    assert plant.period == 2 * sp.pi
    np.testing.assert_allclose(values(plant.A, DENSE)[:, 1, 0], -9.81 * np.cos(np.sin(DENSE)), atol=2e-5)
    cycle = so.linearize(lambda _, x, u: [x[1], (1 - math.pow(x[0], 2)) * x[1] - x[0]], orbit=([2, 0], 6.5))
    assert float(cycle.period) == pytest.approx(6.663287, abs=1e-6)


@pytest.mark.parametrize(("step", "error"), [(1, 1e-4), (8, 0.1)])
def test_the_input_follows_from_the_samples(step, error):
    plant = MODELS["text"](along=(TIMES[::step], swing(TIMES[::step])[0]))
    np.testing.assert_allclose(plant.nominal_input(TIMES[::step]), swing(TIMES[::step])[1], atol=error)


def test_the_steps_of_an_optimiser_will_do():
    """Euler's steps with a held input, which has one sample less."""
    u, x = np.sign(np.cos(3 * TIMES[:-1])), [np.zeros(2)]
    for j, push in enumerate(u):
        x.append(x[-1] + 0.05 * by_numpy(TIMES[j], x[-1], [push]))
    plant = MODELS["text"](along=(TIMES, np.transpose(x)), input_along=(TIMES[:-1], u))
    np.testing.assert_allclose(plant.nominal_input(TIMES[:-1])[0], u, atol=1e-7)
    assert np.abs(plant.nominal_input(DENSE)).max() < 1.2


def test_a_parameter_that_only_the_model_holds():
    plant = so.linearize("[v; u - g]", states="x v", inputs="u", along=[1, 0])
    with pytest.raises(so.ModelError, match="g has no value"):
        plant.nominal_input(0)
    assert pickle.loads(pickle.dumps(plant.subs(g=9.8))).nominal_input(0).tolist() == [9.8]


@pytest.mark.parametrize(
    ("f", "options", "message"),
    [
        (PENDULUM, {"input_along": (TIMES, 0.5 * swing(TIMES)[1])}, "does not solve the model: v is"),
        (PENDULUM, {"along": (TIMES, swing(TIMES)[0] * [[1], [2]])}, "does not solve the model: x is"),
        (PENDULUM, {"along": (TIMES, swing(TIMES)[0].T)}, "transpose it"),
        (PENDULUM, {"along": (TIMES.round(), swing(TIMES)[0])}, "only one at each"),
        (PENDULUM, {"along": (TIMES, swing(TIMES)[0] * np.nan)}, "not finite"),
        (PENDULUM, {"input_along": (TIMES / 2, swing(TIMES)[1])}, "runs from 0 to 1"),
        ("[v; u - g*sin(x)]", {}, "g has no value"),
        ("[v; u - sign(x - 1)]", {}, "f jumps on the trajectory"),
        (lambda _, x, u: [x[1]], {}, "one entry for each variable"),
        (lambda _, x, u: [math.sin(x[1])], {}, "f returns 1 values"),
        (lambda x: x, {}, r"f fails on \(t, x, u\)"),
        (control.nlsys(with_parameters, states=2, inputs=1, dt=0.1), {}, "continuous time"),
    ],
)
def test_bad_manoeuvres(f, options, message):
    with pytest.raises(so.ModelError, match=message):
        so.linearize(f, states="x v", inputs="u", **{"along": (TIMES, swing(TIMES)[0]), **options})


def test_only_a_linearised_plant_has_a_trajectory():
    design = so.state_feedback(MODELS["text"](along=[0, 0]), [-1, -2])
    for plant in (so.System("1"), design.closed_loop):
        with pytest.raises(so.ModelError, match="Only a plant from linearize"):
            plant.trajectory(0)


KEPLER = "r = (x^2 + y^2)^1.5; f = [u; v; -x/r; -y/r]"
HILL = "r = (x^2 + y^2)^1.5; f = [u; v; 2v + 3x - x/r; -2u - y/r]"


def planar(turning):
    def rate(_, s):
        r = np.hypot(s[0], s[1]) ** 3
        return [s[2], s[3], turning * (2 * s[3] + 3 * s[0]) - s[0] / r, -2 * turning * s[2] - s[1] / r]

    return rate


@pytest.mark.slow
@pytest.mark.parametrize(
    ("f", "rate", "guess", "period"),
    [
        (HILL, planar(1), ([0.75, 0, 0, -0.409], 3.053), pytest.approx(3.05326, abs=2e-3)),
        (KEPLER, planar(0), ([0.2, 0, 0, 3], 6.283), pytest.approx(2 * np.pi, abs=2e-3)),
        (KEPLER, planar(0), ([1.8, 0, 0, 0.333], 6.28), pytest.approx(2 * np.pi, abs=5e-3)),
        (
            "[y; 5*(1 - x^2)*y - x]",
            lambda _, s: [s[1], 5 * (1 - s[0] ** 2) * s[1] - s[0]],
            ([2.02, 0], 11.6),
            pytest.approx(11.612231, abs=1e-6),
        ),
    ],
    ids=["Hill", "Kepler near", "Kepler far", "van der Pol"],
)
def test_orbits_from_few_digits(f, rate, guess, period):
    plant = so.linearize(f, states="x y u v"[: 2 * len(guess[0])], orbit=guess)
    assert float(plant.period) == period
    times = np.linspace(0, float(plant.period), 50)
    run = solve_ivp(rate, times[[0, -1]], plant.trajectory(0), "DOP853", times, rtol=1e-12, atol=1e-13)
    np.testing.assert_allclose(plant.trajectory(times + times[-1]), run.y, atol=1e-4)
    np.testing.assert_allclose(run.y[:, 0], guess[0], atol=0.01)
    flow = np.array(rate(0, run.y[:, 0]))  # it solves the linear plant, and so returns after a period
    np.testing.assert_allclose(
        so.simulate(plant, times, x0=flow).states[:, -1], flow, atol=0.02 * abs(flow).max()
    )
