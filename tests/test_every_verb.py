"""Every verb on every kind of plant. A cell checks its result, or is in REFUSED with the reason it gives."""

import ctypes
import inspect
import runpy
import shutil
import subprocess
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pytest
from click.testing import CliRunner

import symobs as so
from symobs.cli.commands import symobs
from tests.kinds import KINDS, J
from tests.typesetting import HAS_TEX, typeset

VERBS = {}
DISCRETE = [name for name, kind in KINDS.items() if kind.discrete]
CONTINUOUS = [name for name in KINDS if name not in DISCRETE]
NO_PERIOD = [name for name, kind in KINDS.items() if not kind.period]
SIGNALS = ["signal", "signal steps"]

# (verbs, kinds, words of the refusal). The first row that fits counts.
REFUSED = [
    ("lift", CONTINUOUS, "discretize"),
    ("discretize sampled sampled_by_dt", DISCRETE, "discrete already|give h a value"),
    ("adaptive_observer", DISCRETE, "continuous"),
    (
        "floquet lyapunov norm zeros frequency_response lift plot_multipliers margins",
        NO_PERIOD,
        "period|subs",
    ),
    ("discretize sampled sampled_by_dt sweep quality", SIGNALS, "has no value|give w a value"),
    ("sampled", ["constant", "aperiodic"], "needs a period to divide into steps"),
    ("observer state_feedback", ["resets"], "rests on a smooth change of coordinates"),
    ("subs", ["resets"], "needs numbers"),
    ("reduced_observer", ["resets"], "y, which may jump at a reset"),
    ("unknown_inputs", ["resets"], "no observer is free of them"),
    ("adaptive_observer", ["resets"], "reset"),
]


def verb(function=None, *, slow=False):
    if function is None:
        return lambda function: verb(function, slow=slow)
    VERBS[function.__name__] = function, slow
    return function


@cache
def placed(kind, goal="observer", plant="plant", **options):
    """A design by its poles, or for a plant with resets by its rate."""
    aim = {"decay": 1} if kind.resets else {"poles": kind.poles[: 2 - options.get("reduced", 0)]}
    return getattr(so, goal)(getattr(kind, plant), **aim, **options)


def spectrum(matrix):
    return np.poly(np.array(matrix, dtype=complex))


def assert_decays(kind, design, rate):
    """Without a period, up to a transient."""
    Phi = kind.transition(kind.loop(design))
    if kind.period:
        assert np.abs(np.linalg.eigvals(Phi)).max() <= 1.0001 * np.exp(-rate * kind.period)
    else:
        assert np.linalg.norm(Phi, 2) < min(1, 30 * np.exp(-rate * kind.end))


def assert_has_poles(kind, design):
    if kind.period:
        multipliers = np.array(kind.poles) if kind.discrete else np.exp(np.array(kind.poles) * kind.period)
        assert spectrum(kind.transition(kind.loop(design))) == pytest.approx(np.poly(multipliers), 1e-5)
    else:
        assert_decays(kind, design, np.log(2) if kind.discrete else 2)


def true_run(kind, times):
    """(u as a formula, its samples, x, y)."""
    x = kind.flow(lambda time, x: kind.A(time) @ x + [0, np.sin(time)], [1.0, -1], times).T
    return "sin(k)" if kind.discrete else "sin(t)", np.sin(times), x, x[1] - kind.zero * x[0]


# Analysis


@verb
def observability(kind):
    assert so.observability(kind.plant).holds


@verb
def controllability(kind):
    assert so.controllability(kind.plant).holds


@verb
def floquet(kind):
    found = np.array(so.floquet(kind.plant, digits=10).multipliers, dtype=complex)
    assert np.poly(found) == pytest.approx(spectrum(kind.transition(kind.A)), 1e-7)


@verb
def transition(kind):
    plant = kind.plant.subs(kind.signals) if kind.signals else kind.plant
    assert so.transition(plant, [0, 3])[1, :2, :2] == pytest.approx(kind.transition(kind.A, 3), abs=1e-8)


@verb
def canonical(kind):
    C = so.canonical(kind.plant, "observer").system.C
    assert list(C[0] if isinstance(C, tuple) else C) == [0, 1]


@cache
def gramian(kind):
    def change(time, X):
        A = kind.A(time)
        return (A @ X @ A.T if kind.discrete else A @ X + X @ A.T) + np.diag([0, 1])

    return kind.settled(change, np.zeros((2, 2)), lambda X: J @ X @ J.T)


@verb
def lyapunov(kind):
    X = so.lyapunov(kind.plant)
    times, expected = gramian(kind)
    assert X(times) == pytest.approx(expected, abs=1e-6)


@verb
def norm(kind):
    found, C = so.norm(kind.plant), np.array([-kind.zero, 1])
    assert found**2 == pytest.approx(np.mean(gramian(kind)[1] @ C @ C), 1e-3)


@verb
def zeros(kind):
    found = so.zeros(kind.plant)
    assert found == pytest.approx(
        [kind.zero**2 if kind.discrete else kind.zero + kind.resets * np.log(0.5) / 2]
    )


@verb
def frequency_response(kind):
    found = so.frequency_response(kind.plant, [0.7]).block()

    def change(time, z):
        driven = kind.A(time) @ z + [0, 1]
        return np.exp(-0.7j) * driven if kind.discrete else driven - 0.7j * z

    z = kind.settled(change, np.zeros(2, complex), lambda z: J @ z)[1]
    assert found.item() == pytest.approx(np.mean(z @ [-kind.zero, 1]), 1e-3)


@verb
def lift(kind):
    assert spectrum(so.lift(kind.plant).A) == pytest.approx(spectrum(kind.transition(kind.A)))


@verb
def discretize(kind):
    end = 1 if kind.period == 1 else 2
    held = so.discretize(kind.plant, 2, digits=12, **({} if kind.period == 2 else {"interval": (0, end)}))
    x = kind.flow(lambda time, x: kind.A(time) @ x + [0, 1], [1.0, -1], [0, end])[-1]
    assert so.simulate(held, 3, 1, [1, -1]).states[:, -1] == pytest.approx(x, 1e-7)


@verb
def certify_plant(kind):
    assert so.certify(kind.plant, digits=6, **kind.over).stable


@verb
def sweep(kind):
    chart = so.sweep(kind.family, {"a": [2, -20]})
    assert chart.stable.tolist() == [True, False]


# Designs


@verb
def observer(kind):
    assert_has_poles(kind, so.observer(kind.plant, kind.poles) if kind.resets else placed(kind))


@verb
def state_feedback(kind):
    design = so.state_feedback(kind.plant, kind.poles) if kind.resets else placed(kind, "state_feedback")
    assert_has_poles(kind, design)


@verb(slow=True)
def observer_by_decay(kind):
    assert_decays(kind, so.observer(kind.plant, decay=0.9, **kind.over, **kind.interval), 0.9)


@verb(slow=True)
def feedback_by_decay(kind):
    assert_decays(kind, so.state_feedback(kind.plant, decay=0.9, **kind.over, **kind.interval), 0.9)


@verb(slow=True)
def kalman(kind):
    assert_decays(kind, so.kalman(kind.plant, 1, 1, **kind.over, **kind.interval), 0.6)


@verb(slow=True)
def lqr(kind):
    assert_decays(kind, so.lqr(kind.plant, 1, 1, **kind.over, **kind.interval), 0.6)


def assert_estimates(kind, design, tolerance, **options):
    """On samples that scipy made."""
    _, u, x, y = true_run(kind, kind.times)
    run = so.estimate(design, kind.times, None if options else u, y, signals=kind.signals)
    assert np.abs(run.estimates[:2, -1] - x[:, -1]).max() < tolerance


@verb
def reduced_observer(kind):
    design = placed(kind, reduced=True)
    assert design.closed_loop.states == 1
    assert_estimates(kind, design, 1e-2)


@verb
def unknown_inputs(kind):
    design = so.observer(
        kind.plant, decay=1.2, unknown_inputs=[0, 1, 0][: kind.plant.states], **kind.interval
    )
    assert_estimates(kind, design, 1e-2, without_u=True)


@verb
def adaptive_observer(kind):
    assert_estimates(kind, so.adaptive_observer(kind.plant), 1e-4)


@verb
def controller(kind):
    both = so.controller(placed(kind), placed(kind, "state_feedback"))
    F, G, B = kind.loop(both.feedback), kind.loop(both.observer), np.diag([0, 1])

    def change(time, state):
        x, e = state.T
        return np.column_stack([F(time) @ x + B @ (kind.A(time) - F(time)) @ e, G(time) @ e])

    times = kind.times[:: len(kind.times) // 12][:5]
    expected = kind.flow(change, [[1.0, 1], [-1, -1]], times)[:, :, 0].T
    run = so.simulate(both, times, None, kind.x0, signals=kind.signals)
    assert run.states[:2] == pytest.approx(expected, abs=1e-7)
    assert both.certify(6).verdict == "proved"


@verb(slow=True)
def sampled(kind):
    design = placed(kind, "state_feedback").sampled(8)
    x, K = np.eye(2), design.to_numpy()
    for step, edges in enumerate(np.linspace([0, 0.25], [1.75, 2], 8)):
        drive = np.vstack([[0, 0], -K(step)[:, :2] @ x])
        x = kind.flow(lambda time, x, drive=drive: kind.A(time) @ x + drive, x, edges)[-1]
    expected = np.linalg.eigvals(kind.transition(kind.loop(placed(kind, "state_feedback"))))
    assert spectrum(x) == pytest.approx(np.poly(expected), 1e-5)


@verb(slow=True)
def sampled_by_dt(kind):
    design = so.controller(placed(kind), placed(kind, "state_feedback")).sampled(dt=0.125, delay=1)
    run = so.simulate(design, 65, None, kind.x0, plant=kind.plant)
    assert np.abs(run.states[:2, -1]).max() < 5e-3


@verb
def from_gain(kind):
    design = so.Design.from_gain(kind.plant, K=[0.125, 0.25, 0][: kind.plant.states])
    run = so.simulate(design, kind.times, None, kind.x0, signals=kind.signals)
    assert run.states[:2, -1] == pytest.approx(
        kind.transition(kind.loop(design), kind.end) @ [1, -1], abs=1e-8
    )


# Loops


@verb
def connections(kind):
    loop = so.feedback(kind.plant * 0.25 + kind.plant * 0.25)
    x0 = [*kind.x0, *(x and 0 for x in kind.x0)]
    x = kind.flow(
        lambda time, x: kind.A(time) @ x - [0, (x[1] - kind.zero * x[0]) / 2], [1.0, -1], kind.times
    )
    run = so.simulate(loop, kind.times, None, x0, signals=kind.signals)
    assert run.outputs[0] == pytest.approx(x @ [-kind.zero, 1], abs=1e-8)


@verb(slow=True)
def servo(kind):
    model = so.servo(kind.plant, track=1)
    aim = {"decay": 0.5} if kind.resets else {"poles": [*kind.poles, 0.125 if kind.discrete else -4]}
    both = so.controller(placed(kind), so.state_feedback(model, **aim))
    run = so.simulate(
        both, 41 if kind.discrete else np.linspace(0, 20, 401), reference=1, signals=kind.signals
    )
    assert run.outputs[0, len(run.time) // 2 :].mean() == pytest.approx(1, abs=0.1)


@verb(slow=True)
def margins(kind):
    both = so.controller(placed(kind), placed(kind, "state_feedback"))
    found = both.margins()
    assert found.gain[0] <= 1.001 * max(found.disc_gain[0], 0) < 1 < found.gain[1]


# What is done with a design


@verb
def rounded(kind):
    design = placed(kind)
    short = design.rounded(4)
    assert kind.gain(short)(3) == pytest.approx(kind.gain(design)(3), rel=1e-2, abs=1e-2)
    assert len(str(short.formula)) <= 1.5 * len(str(design.formula))


@verb(slow=True)
def subs(kind):
    assert_has_poles(kind, placed(kind, plant="family").subs(a=2))


@verb
def quality(kind):
    design = placed(kind)
    found = so.quality(kind.plant, L=design.gain, **kind.interval) if kind.interval else design.quality()
    times = kind.times if kind.discrete else np.linspace(0, kind.period or kind.end, 201)
    assert found.peak_gain == pytest.approx(
        max(np.abs(kind.gain(design)(time)).max() for time in times), 0.03
    )


@verb
def certify(kind):
    assert placed(kind).certify(6).verdict == "proved"


@verb
def certify_a_bad_gain(kind):
    gain = [0, -20, 0][: kind.plant.states]
    assert so.certify(kind.plant, L=gain, digits=6, **kind.over).verdict == "refuted"


@verb
def verify(kind, folder):
    placed(kind).certify(6).save(folder / "proof.json")
    result = CliRunner().invoke(symobs, ["verify", str(folder / "proof.json")])
    assert result.exit_code == 0, result.output


@verb
def simulate_plant(kind):
    inputs, _, x, y = true_run(kind, kind.times)
    run = so.simulate(kind.plant, kind.times, inputs, kind.x0, signals=kind.signals)
    assert np.vstack([run.states[:2], run.outputs]) == pytest.approx(np.vstack([x, y]), abs=1e-8)


@verb
def simulate(kind):
    for design in (placed(kind), placed(kind, "state_feedback")):
        run = so.simulate(design, kind.times, None, kind.x0, signals=kind.signals)
        found = run.states if run.errors is None else run.errors
        expected = kind.transition(kind.loop(design), kind.times[len(kind.times) // 6]) @ [1, -1]
        assert found[:2, len(kind.times) // 6] == pytest.approx(expected, abs=1e-8)


@verb
def estimate(kind):
    _, u, x, y = true_run(kind, kind.times)
    run = so.estimate(placed(kind), kind.times, u, y, signals=kind.signals)
    error = kind.transition(kind.loop(placed(kind)), kind.times[6]) @ [1, -1]
    assert run.estimates[:2, 6] == pytest.approx(x[:, 6] - error, abs=1e-5)


@verb
def plot_run(kind):
    run = so.simulate(placed(kind), kind.times, None, kind.x0, signals=kind.signals)
    assert run.plot()[0].lines[0].get_ydata() == pytest.approx(run.states[0])


@verb
def plot_gain(kind):
    design = placed(kind).subs(kind.signals) if kind.signals else placed(kind)
    time, value = so.plot_gain(design).lines[0].get_xydata()[1]
    assert value == pytest.approx(kind.gain(placed(kind))(time)[0, 0])


@verb
def plot_multipliers(kind):
    heights = so.plot_multipliers(placed(kind)).lines[-2].get_ydata()
    assert 10 ** sum(heights) == pytest.approx(
        abs(np.linalg.det(kind.transition(kind.loop(placed(kind))))), 1e-5
    )


@verb
def latex(kind):
    assert "H" in placed(kind).latex("H") and r"\begin{" in placed(kind).latex()


@verb
def to_control(kind):
    design, x = placed(kind, "state_feedback"), np.arange(1.0, kind.plant.states + 1)
    system = design.to_control()
    inputs = [*x, *(kind.arguments(3)[name] for name in system.input_labels[len(x) :])]
    assert system.output(3, [], inputs) == pytest.approx(-kind.gain(design)(3) @ x)


def exported(kind, path):
    """(the arguments of the gain after the time 3, the Python function that takes them)."""
    for suffix in {".py", path.suffix}:
        placed(kind).export(path.with_suffix(suffix))
    gain = runpy.run_path(path.with_suffix(".py"))["gain"]
    return [kind.arguments(3)[name] for name in list(inspect.signature(gain).parameters)[1:]], gain


@verb
def export_python(kind, folder):
    values, gain = exported(kind, folder / "law.py")
    assert gain(3, *values) == pytest.approx(kind.gain(placed(kind))(3))


def need(program):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")


@verb(slow=True)
def export_c(kind, folder):
    need("gcc")
    values, out = exported(kind, folder / "law.c")[0], np.zeros(kind.plant.states)
    subprocess.run("gcc -Wall -Werror -shared -fPIC law.c -o law.so -lm".split(), cwd=folder, check=True)
    time = ctypes.c_long(3) if kind.discrete else ctypes.c_double(3)
    ctypes.CDLL(str(folder / "law.so")).law_gain(
        time, *map(ctypes.c_double, values), np.ctypeslib.as_ctypes(out)
    )
    assert out == pytest.approx(kind.gain(placed(kind))(3).ravel())


@verb(slow=True)
def export_matlab(kind, folder):
    need("octave-cli")
    script = f"printf('%.17g ', law({', '.join(map(str, [3, *exported(kind, folder / 'law.m')[0]]))}))"
    output = subprocess.run(
        ["octave-cli", "-qf", "--eval", script], cwd=folder, capture_output=True, text=True
    )
    assert list(map(float, output.stdout.split())) == pytest.approx(kind.gain(placed(kind))(3).ravel())


@verb(slow=True)
def export_page(kind, folder):
    placed(kind).export(folder / "law.tex")
    page = (folder / "law.tex").read_text("utf-8")
    assert "proved" in page.lower()
    assert not (HAS_TEX and typeset(page, folder)[1])


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        pytest.param(name, kind, marks=[pytest.mark.slow] if slow else [])
        for kind in KINDS
        for name, (_, slow) in VERBS.items()
    ],
)
def test_a_verb_on_a_kind(name, kind, tmp_path):
    function = VERBS[name][0]
    arguments = (KINDS[kind], tmp_path)[: len(inspect.signature(function).parameters)]
    reason = next((words for verbs, kinds, words in REFUSED if name in verbs.split() and kind in kinds), None)
    if reason:
        with pytest.raises(so.SymobsError, match=reason):
            function(*arguments)
    else:
        function(*arguments)
    plt.close("all")
