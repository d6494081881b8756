"""Gains in measured signals, in k, in an angle and with resets, in numpy and in each exported language."""

import ctypes
import runpy
import shutil
import subprocess
from dataclasses import replace

import control
import numpy as np
import pytest
import sympy as sp

import symobs as so
from symobs.algebra.symbols import Matrix, k
from symobs.design.design import solution_of
from symobs.numerics.doubles import sample
from symobs.numerics.evaluate import MatrixFunction
from symobs.output.code import law_source
from symobs.systems.law import feedback_law
from symobs.systems.linear import Reset
from symobs.systems.time import steps_time
from symobs.systems.varying import Decimals, Varying

SUFFIXES = [".py", ".c", ".m"]
SHAFT = so.System("[0 1 0; -w(t)^2, -0.1*w(t), 1; 0 0 0]", C="[1 0 0]")
GENERAL = so.System("[a(t) b(t); c(t) 0]", C="[f(t) 1]")
h = sp.Function("h")


def built(path):
    if not shutil.which("gcc"):
        pytest.skip("needs gcc")
    flags = "-std=c99 -Wall -Wextra -pedantic -Werror -shared -fPIC law.c -o law.so -lm"
    subprocess.run(["gcc", *flags.split()], cwd=path.parent, check=True)
    return ctypes.CDLL(str(path.parent / "law.so"))


def by_octave(path, script):
    if not shutil.which("octave-cli"):
        pytest.skip("needs Octave")
    output = subprocess.check_output(["octave-cli", "-qf", "--eval", script], cwd=path.parent, text=True)
    return np.array(output.split(), dtype=float)


def gain_in(path, size, clock, *values):
    """The entries of an exported gain. A whole `clock` is a step."""
    if path.suffix == ".py":
        return runpy.run_path(str(path))["gain"](clock, *values).ravel()
    if path.suffix == ".m":
        return by_octave(path, f"printf('%.17g ', law({', '.join(map(str, [clock, *values]))}).')")
    first, found = (ctypes.c_longlong if isinstance(clock, int) else ctypes.c_double)(clock), np.zeros(size)
    built(path).law_gain(first, *map(ctypes.c_double, values), found.ctypes)
    return found


def test_a_gain_takes_a_signal_and_its_derivatives():
    design, times = so.observer(SHAFT, [-1, -2, -3]), np.linspace(0, 5, 7)
    expected = design.subs(w="1 + sin(t)/2").to_numpy()(times)
    gain = design.to_numpy()
    assert gain.parameters == ["w", "dw"]
    np.testing.assert_allclose(gain(times, w=1 + np.sin(times) / 2, dw=np.cos(times) / 2), expected)
    np.testing.assert_allclose(gain(0, w=1, dw=0.5, d2w=0), expected[0])
    assert gain(0, w=[1, 2], dw=0).shape == (2, 3, 1)
    with pytest.raises(so.ModelError, match=r"dw, which is the derivative of w\(t\), has no value"):
        gain(0, w=1)
    with pytest.raises(so.ModelError, match="one for each time"):
        gain(times, w=[1, 2], dw=0)
    with pytest.raises(so.ModelError, match="dv is not a parameter"):
        gain(0, w=1, dw=0, dv=0)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_chain_in_signals_is_exported(suffix, tmp_path):
    design, path = so.observer(GENERAL, [-1, -2]), tmp_path / f"law{suffix}"
    design.export(path)
    rates = {"a": 0.3, "b": -0.7, "c": 0.2, "f": 0.5}
    names = design.to_numpy().parameters
    assert names == "a da d2a b db d2b c dc d2c f df d2f d3f".split()
    orders = [0 if len(name) == 1 else int(name[1:-1] or 1) for name in names]
    values = [rates[x[-1]] ** n * np.exp(0.4 * rates[x[-1]]) for x, n in zip(names, orders, strict=True)]
    t = design.system.time
    gain = design.gain.subs({sp.Function(name)(t): sp.exp(rate * t) for name, rate in rates.items()})
    expected = np.array(gain.doit().subs(t, 0.4), dtype=float).ravel()
    np.testing.assert_allclose(gain_in(path, 2, 0.4, *values), expected)


def test_python_control_takes_the_signals_as_inputs():
    design, times = so.observer(SHAFT, [-1, -2, -3]), np.linspace(0, 3, 301)
    observer = design.to_control()
    assert observer.input_labels == ["y[0]", "w", "dw"]
    ours = so.simulate(design.subs(w="1 + sin(t)/2"), times, x0=[1, 0, 1])
    inputs = np.vstack([ours.outputs, 1 + np.sin(times) / 2, np.cos(times) / 2])
    theirs = control.input_output_response(observer, times, inputs, solve_ivp_kwargs={"rtol": 1e-7})
    np.testing.assert_allclose(theirs.outputs, ours.estimates, atol=1e-3)


def test_a_parameter_cannot_pass_for_a_derivative(tmp_path):
    design = so.observer(so.System("[0 1; dw, -w(t)]", C="[1 0]"), [-1, -2])
    with pytest.raises(so.ModelError, match="dw would mean two things"):
        design.to_numpy()


STEPS = Varying(
    [
        Matrix([[h(k) / h(k - 2), 1 / (k + 1), sp.Symbol("t")]]),
        Matrix([[h(k + 1), (-1) ** k * sp.sin(k), sp.Mod(k, 3)]]),
    ],
    discrete=True,
)


def test_a_discrete_gain_in_k_and_shifts():
    gain = MatrixFunction(STEPS)
    assert gain.parameters == ["t", "h", "h_prev2", "h_next1"]
    found = gain([4, 5], t=7, h=[6, 1], h_prev2=3, h_next1=9)
    np.testing.assert_allclose(found[:, 0], [[2, 0.2, 7], [9, -np.sin(5), 2]])
    np.testing.assert_allclose(sample(STEPS[:, [1]], np.array([4, 5])).ravel(), [0.2, -np.sin(5)])


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_discrete_gain_in_k_and_shifts_is_exported(suffix, tmp_path):
    (path := tmp_path / f"law{suffix}").write_text(
        law_source(suffix, feedback_law(steps_time(None), STEPS), "law")
    )
    assert "h(k+1), a future value" in path.read_text()
    t, now, previous, earlier, following = 7.0, 6.0, 0.0, 3.0, 9.0
    np.testing.assert_allclose(gain_in(path, 3, 4, t, now, previous, earlier, following), [2, 0.2, 7])
    np.testing.assert_allclose(gain_in(path, 3, 5, t, now, previous, earlier, following), [9, -np.sin(5), 2])


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_table_of_numbers_never_becomes_formulas(suffix, tmp_path):
    table = Decimals(np.random.default_rng(0).normal(size=(5, 1, 2)), discrete=True)
    (path := tmp_path / f"law{suffix}").write_text(
        law_source(suffix, feedback_law(steps_time(5), table), "law")
    )
    np.testing.assert_array_equal(gain_in(path, 2, -2), table.doubles[3, 0])
    np.testing.assert_array_equal(MatrixFunction(table)([7, 3]), table.doubles[[2, 3]])
    assert "steps" not in vars(table)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_an_angle_takes_the_place_of_time(suffix, tmp_path):
    design = so.observer(so.System("[0 1; -1, cos(2*w*t)]", C="[1 0]"), [-1, -2])
    (path := tmp_path / f"law{suffix}").write_text(law_source(suffix, solution_of(design).law, "law", "w*t"))
    np.testing.assert_allclose(gain_in(path, 2, 1.5, 3.0), design.to_numpy()(0.5, w=3).ravel())
    assert np.isfinite(gain_in(path, 2, 1.5, 0.0)).all()  # at a standstill
    with pytest.raises(so.ModelError, match=r"angle='2\*w\*t'"):
        law_source(suffix, solution_of(design).law, "law", "3*w*t")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_resets_are_exported(suffix, tmp_path):
    law = solution_of(so.observer(so.System("[0 1; -1 0]", C="[1 0]", period=2), [-1, -2])).law
    resets = (Reset(sp.S.One, Matrix([[1, 0], [0, -sp.S.Half]])), Reset(sp.S(2), Matrix([[0, 1], [2, 0]])))
    (path := tmp_path / f"law{suffix}").write_text(law_source(suffix, replace(law, resets=resets), "law"))
    assert "j = 1 at t = 2" in path.read_text()
    state = np.array([3.0, 5.0])
    if suffix == ".py":
        state = runpy.run_path(str(path))["reset"](1, state)
    elif suffix == ".c":
        built(path).law_reset(ctypes.c_longlong(1), state.ctypes)
    else:
        state = by_octave(path, "[~, ~, reset] = law(0, [0 0], 0); printf('%g ', reset(1, [3 5]))")
    assert state.tolist() == [5, 6]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_tracker_with_uneven_steps(suffix, tmp_path):
    design = so.observer(so.DiscreteSystem("[1 h(k); 0 1]", C="[1 0]"), [0, 0])
    design.export(path := tmp_path / f"law{suffix}")
    np.testing.assert_allclose(gain_in(path, 2, 7, 0.3, 0.2), [2.5, 5])
    np.testing.assert_allclose(design.to_numpy()(7, h=0.3, h_prev1=0.2).ravel(), [2.5, 5])
    np.testing.assert_allclose(design.subs(h="1/(k + 3)").to_numpy()(7).ravel(), [1.9, 9])
    assert "future" not in repr(design) + path.read_text()
    assert design.to_control().input_labels == ["y[0]", "h", "h_prev1"]


def test_a_gain_that_needs_future_values_says_so():
    design = so.state_feedback(so.DiscreteSystem("[1 h(k); 0 1]", "[0; 1]"), [0, 0])
    assert "The gain at step k needs future values of its signals: h(k + 1)." in design.notes


def test_the_angle_may_be_the_plants_own_time(tmp_path):
    design = so.observer(so.System("[0 1; -1, cos(2*psi)]", C="[1 0]", time="psi"), [-1, -2])
    for angle, value in (("psi", 0.4), (True, 0.8)):
        design.export(tmp_path / "law.py", angle=angle)
        np.testing.assert_allclose(gain_in(tmp_path / "law.py", 2, value), design.to_numpy()(0.4).ravel())
    with pytest.raises(so.ModelError, match="with a period and no signals"):
        so.observer(SHAFT, [-1, -2, -3]).export(tmp_path / "law.py", angle=True)


def test_an_adaptive_observer_takes_a_signal(tmp_path):
    observer = so.adaptive_observer(so.System("-w(t)", C="1", F="1"))
    observer.export(tmp_path / "law.py")
    running = runpy.run_path(str(tmp_path / "law.py"))["Observer"](2.0)
    for time in np.linspace(0, 2, 201):  # x' = -2 x + 3 from 0
        theta = running.update(time, None, [1.5 * (1 - np.exp(-2 * time))])[1]
    assert theta == pytest.approx([3], rel=1e-3)
