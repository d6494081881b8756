"""Connections, servos, delays, margins, and the C that runs them."""

import ctypes
import shutil
import subprocess

import control
import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import symobs as so

FIRST, SECOND = so.System("-1", "2", "3", "0.5"), so.System("[0 1; -2 -3]", "[0; 1]", "[1 4]", "0.25")
MOTOR = so.System("[0 1; 0 -1]", "[0; 1]", "[1 0]")
WAVY = so.System("[0 1; -1 - cos(2pi*t)/2, -0.2]", "[0; 1]", "[1 0]")


def in_control(system):
    return control.ss(
        *(np.array(0 if x is None else x, float) for x in (system.A, system.B, system.C, system.D))
    )


@pytest.mark.parametrize(
    "join",
    [
        lambda a, b, _: b * a,
        lambda a, b, _: a + b,
        lambda a, b, _: a - 2 * b,
        lambda a, b, _: 1 - a * 3,
        lambda a, b, feedback: feedback(a, b),
        lambda a, b, feedback: feedback(a * b, 0.5, sign=1),
    ],
)
def test_connections_are_those_of_python_control(join):
    ours = in_control(join(FIRST, SECOND, so.feedback))
    theirs = join(in_control(FIRST), in_control(SECOND), control.feedback)
    np.testing.assert_allclose(ours.A, theirs.A)
    np.testing.assert_allclose(ours(1 + 2j), theirs(1 + 2j))


def test_periods_combine_in_a_connection():
    assert (so.System("cos(2t)", 1, 1) * so.System("sin(3t)", 1, "a")).period == 2 * sp.pi
    assert (so.DiscreteSystem([1, 2], 1, 1) + so.DiscreteSystem([1, 2, 3], 1, 1)).period == 6


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: FIRST * so.DiscreteSystem(1, 1, 1), "cannot be joined"),
        (
            lambda: FIRST + so.System(-1, 1, "[1; 2]"),
            "outputs of size 1, and the second has outputs of size 2",
        ),
        (lambda: FIRST * so.System(-1), "give it B and C"),
        (lambda: so.feedback(FIRST, 2, sign=1), "algebraic loop"),
        (lambda: so.servo(so.System("[0 1; -2 -3]", "[0; 1]", "[4 0]", "-2"), track=1), "has a zero"),
        (
            lambda: so.servo(so.System("[0 1; -2 -3]", "[0; 1]", "[2 -3]", "1"), track=1, frequencies=[0, 2]),
            "has a zero",
        ),
        (lambda: so.servo(MOTOR, track=2), "from 1 to 1"),
        (lambda: so.servo(so.System(-1, 1, "[1; 2]"), track=[1, 2]), "track fewer"),
        (lambda: so.lqr(MOTOR, 1, 1).sampled(10, dt=0.1), "either steps or dt"),
        (lambda: so.kalman(MOTOR, 1, 1).export("observer.c", limits=(0, 1)), "only reads"),
        (lambda: so.lqr(MOTOR, 1, 1).export("law.c", limits=(1, 0)), "low below high"),
    ],
)
def test_what_does_not_fit_is_refused(call, cause):
    with pytest.raises(so.SymobsError, match=cause):
        call()


def test_any_gain_becomes_a_design():
    both = so.controller(so.Design.from_gain(MOTOR, H=[-6, -6]), so.Design.from_gain(MOTOR, K=[2, 2]))
    np.testing.assert_allclose(sorted(map(float, both.poles)), [-4, -3, -2, -1])
    assert both.certify().verdict == "proved"
    assert so.Design.from_gain(MOTOR, K=[-1, 0]).certify().verdict == "refuted"
    assert so.feedback(MOTOR, both, sign=1).A.eigenvals() == dict.fromkeys([-1, -2, -3, -4], 1)


def tracker(plant=MOTOR, frequencies=(0, 2)):
    servo = so.servo(plant, track=1, frequencies=frequencies)
    return so.controller(
        so.observer(plant, [-6, -7]), so.state_feedback(servo, [-2, -2.5, -3, -3.5, -4][: servo.states])
    )


@pytest.mark.parametrize(
    "options", [None, {"dt": 0.05}, {"dt": 0.05, "delay": 1}, {"dt": 0.05, "delay": 3}], ids=str
)
def test_a_servo_follows_its_reference_under_a_load_on_another_plant(options):
    both, other = tracker(), so.System("[0 1; -0.1 -1.1]", "[0; 0.95]", "[1 0]")
    both, scale = (both.sampled(**options), 0.05) if options else (both, 1)
    times, clock = (np.arange(801), "(k/20)") if options else (np.linspace(0, 40, 801), "t")
    assert both.certify(10).verdict == both.certify(10, plant=other).verdict == "proved"
    run = so.simulate(both, times, f"3 - cos(2*{clock})", reference=f"1 + sin(2*{clock})", plant=other)
    np.testing.assert_allclose(run.outputs[0, -50:], 1 + np.sin(2 * scale * times[-50:]), atol=1e-6)
    loop = so.frequency_response(both.closed_loop, [0, 2 * scale]).values
    np.testing.assert_allclose(loop.ravel(), 1, atol=1e-9)


@pytest.mark.slow
def test_a_controller_is_proved_over_a_range_of_plants():
    both, others = tracker(), so.System("[0 1; 0 -1]", "[0; b]", "[1 0]")
    low, high = both.margins().gain
    assert both.certify(plant=others, over={"b": (1.2 * low, 0.9 * high)}).verdict == "proved"
    assert both.certify(plant=others.subs(b=round(1.01 * high, 3))).verdict == "refuted"


def test_margins_agree_with_python_control():
    both = tracker()
    loop = -both.to_control()[0, 0] * in_control(MOTOR)
    found, gains = both.margins(), control.stability_margins(loop, returnall=True)[0]
    np.testing.assert_allclose(found.gain, [gains[gains < 1].max(), gains[gains > 1].min()], rtol=1e-3)
    peak = np.abs(1 / (1 + loop(1j * np.logspace(-2, 3, 5000))) - 0.5).max()
    assert found.disc == pytest.approx(1 / peak, rel=1e-4) and "Estimated" in repr(found)


def test_the_proof_of_a_feedback_holds_its_delay():
    design = so.state_feedback(WAVY, [-2, -3]).sampled(dt=0.125, delay=2)
    found = design.certify(10)
    assert found.verdict == "proved" and len(found.multipliers) == 4
    run = so.simulate(design, range(81), x0=[1, 0])
    assert not run.inputs[0, :2].any() and run.inputs[0, 2] and np.abs(run.states[:, -1]).max() < 1e-7


@pytest.mark.slow
@pytest.mark.parametrize("plant", ["[0 1; -1 - cos(t)/2, 0]", "[0 1; -1 - cos(t)/4 - cos(sqrt(2)*t)/4, 0]"])
def test_samples_that_do_not_repeat_with_the_plant(plant):
    plant = so.System(plant, "[0; 1]", "[1 0]")
    both = so.controller(so.observer(plant, [-3, -4]), so.state_feedback(plant, [-1, -2])).sampled(dt=0.02)
    inputs = np.zeros(1)
    exact = solve_ivp(
        lambda t, x: sp.lambdify(plant.time, plant.A)(t) @ x, (0, 1), [1, 0], rtol=1e-11, atol=1e-13
    )
    np.testing.assert_allclose(
        so.simulate(both.system, 51, inputs, [1, 0]).states[:, -1], exact.y[:, -1], atol=1e-8
    )
    size = np.linalg.norm(so.simulate(both, 1001, x0=[1, 0]).states[:, [500, 1000]], axis=0)
    assert np.log(size[1] / size[0]) / 10 == pytest.approx(-1, abs=0.01)
    found = both.certify()
    assert found.verdict == "proved" and "series" in str(found)


def test_a_design_on_an_interval_is_sampled():
    plant = so.System("[0 1; 10(t - 2), 0]", "[0; 1]", "[1 0]")
    for design in (so.lqr(plant, 1, 1, interval=(1, 3)), so.kalman(plant, 1, 1, interval=(1, 3))):
        steps = so.simulate(design.sampled(dt=0.02), 101, x0=[1, 0])
        run = so.simulate(design, np.linspace(1, 3, 101), x0=[1, 0])
        ours, theirs = (x.states if x.errors is None else x.errors for x in (steps, run))
        assert np.abs(ours - theirs).max() < 0.05 * np.abs(theirs).max()


class Compiled:
    """An exported controller, as a program that has only its header would call it."""

    def __init__(self, both, folder, **options):
        both.export(folder / "law.c", dtype="float", **options)
        (folder / "user.c").write_text(
            '#include "law.h"\nstatic law_state state;\nvoid start(void) { law_init(&state); }\n'
            "float tick(float y, float r) { float u; law_tick(&state, &y, &r, &u); return u; }\n"
        )
        flags = "-std=c99 -Wall -Wextra -Wdouble-promotion -Werror -pedantic -shared -fPIC"
        subprocess.run(
            ["cc", *flags.split(), "law.c", "user.c", "-o", "law.so", "-lm"], cwd=folder, check=True
        )
        self.tick = (library := ctypes.CDLL(str(folder / "law.so"))).tick
        self.tick.restype, self.tick.argtypes = ctypes.c_float, [ctypes.c_float] * 2
        library.start()

    def run(self, f, states, dt, reference, delay=0, noise=0.0):
        """(y, u) at each step, around x' = f(t, x, u) with y = x_1, by the Runge-Kutta method."""
        x, sent, found = np.zeros(states), [0.0] * delay, []
        for k, (r, error) in enumerate(
            zip(reference, np.random.default_rng(0).normal(0, noise, len(reference)), strict=True)
        ):
            sent.append(self.tick(x[0] + error, r))
            u, t, slopes = sent.pop(0), k * dt, [0]
            found.append((x[0], u))
            for share in (0, 0.5, 0.5, 1):
                slopes.append(np.array(f(t + share * dt, x + share * dt * slopes[-1], u)))
            x = x + dt * (slopes[1] + 2 * slopes[2] + 2 * slopes[3] + slopes[4]) / 6
        return np.transpose(found)


needs_c = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")


@needs_c
@pytest.mark.slow
def test_a_blade_rejects_a_steady_and_a_once_a_turn_load(tmp_path):
    blade = so.System("[0 1; -18 - 2cos(2pi*t/5), -2 - 0.5sin(2pi*t/5)]", "[0; 20]", "[1 0]")
    servo = so.servo(blade, track=1, frequencies="[0, 2pi/5]")
    both = so.controller(so.kalman(blade, [0, 1], 1e-3), so.lqr(servo, [1, 0, 1, 1, 1], 1)).sampled(dt=0.05)
    assert both.certify(10, dtype="float").rounding.stable

    def stiffer(t, x, u):
        psi = 2 * np.pi * t / 5
        return x[1], -(20 + 2 * np.cos(psi)) * x[0] - 30 * x[0] ** 3 - 2 * x[1] + 18 * u + 4 + 2 * np.sin(psi)

    y, _ = Compiled(both, tmp_path).run(stiffer, 2, 0.05, np.zeros(1600), noise=1e-3)
    steady, once, twice = np.abs(np.fft.rfft(y[-400:]))[[0, 4, 8]] / 200
    assert np.abs(y[:100]).max() > 0.1 and max(steady, once) < 2e-4 < twice


@needs_c
@pytest.mark.slow
def test_a_converter_leaves_its_limits_without_wind_up(tmp_path):
    converter = so.System("-0.1/0.003", "(400 + 20sin(200pi*t))/0.003", "1")
    servo = so.servo(converter, track=1, frequencies="[100pi, 300pi]")
    both = so.controller(so.observer(converter, -8000), so.lqr(servo, [1, 1e6, 1e6, 1e6, 1e6], 2e3))
    both = both.sampled(dt=1e-4, delay=1)
    assert both.certify(10).verdict == "proved"

    def on_the_grid(t, x, u):
        return [
            (-0.15 * x[0] + (400 + 20 * np.sin(200 * np.pi * t)) * u - 325 * np.sin(100 * np.pi * t)) / 0.0027
        ]

    steps = np.arange(6000)
    wanted = np.where((steps > 2000) & (steps < 4000), 2000, 20) * np.sin(np.pi * steps / 100)
    y, u = Compiled(both, tmp_path, limits=(-1, 1)).run(on_the_grid, 1, 1e-4, wanted, delay=1, noise=0.05)
    assert np.abs(u).max() == 1
    assert np.abs(y - wanted)[1500:2000].max() < 0.5 and np.abs(y - wanted)[4800:].max() < 0.5


def test_another_programs_header_is_left_alone(tmp_path):
    (tmp_path / "law.h").write_text("int mine;")
    with pytest.warns(so.ModelWarning, match="stays"):
        so.lqr(MOTOR, 1, 1).export(tmp_path / "law.c")
    assert (tmp_path / "law.h").read_text() == "int mine;"


def test_python_code_keeps_the_limits(tmp_path):
    tracker(frequencies=[0]).sampled(dt=0.05, delay=1).export(tmp_path / "law.py", limits=(-np.inf, 2))
    module = {}
    exec((tmp_path / "law.py").read_text(), module)
    assert [module["output"](0, [size, 0, 0, 0], 0, 0)[0] > -2 for size in (-9, 9)] == [True, False]
    assert module["output"](0, [-9, 0, 0, 0], -9, 0) == 2


@pytest.mark.slow
@pytest.mark.parametrize(("dtype", "size"), [("float", 5500), ("double", 10000)])
def test_a_rectifier_at_10_khz_needs_no_tables(dtype, size, tmp_path):
    A = "[-100/3, -270sin(100pi*t), 0; 810sin(100pi*t), 0, -1000; 0 0 0]"
    design = so.observer(so.System(A, C="[1 0 0]"), "-150, -200±100i").sampled(dt=1e-4)
    design.export(tmp_path / "law.c", dtype=dtype)
    assert (tmp_path / "law.c").stat().st_size < size


def test_a_delayed_controller_is_proved_on_another_periodic_plant():
    plant = so.System("-1 + cos(2pi*t)", "1", "1")
    digital = so.controller(so.observer(plant, [-3]), so.state_feedback(plant, [-2])).sampled(10, delay=1)
    found = digital.certify(plant=1.2 * plant, digits=6, budget=60)
    held = digital.certify(plant=so.discretize(1.2 * plant, 10), digits=6)
    assert found.verdict == "proved" and abs(found.multipliers[-1].center) < 1e-6
    assert abs(found.multipliers[0].center / held.multipliers[0].center) == pytest.approx(1, abs=1e-5)
