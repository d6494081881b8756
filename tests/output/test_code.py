import ctypes
import runpy
import shutil
import subprocess

import control
import numpy as np
import pytest
import sympy as sp

import symobs as so
from tests.judges import numeric, t
from tests.plants import DISCRETE, DISCRETE_POLES, LTV, MATHIEU, SHIFT, chain

NASTY = sp.Symbol('x"; import os */ %\n\\input{y}')


def designs():
    named = so.System(
        sp.Matrix([[0, 1], [NASTY * sp.cos(t) + sp.Symbol("lambda"), sp.Symbol("e") + sp.Symbol("int")]]),
        C="[1 0]",
    )
    switched = so.System("[0 1; -1 0]", "[0; 1]", "[piecewise(1, t < 1, abs(t - 1.5)), 0]", "2", period=2)
    return {
        "observer": lambda: so.observer(LTV, [-1, -2], method="ackermann"),
        "feedback": lambda: so.state_feedback(chain(3), [-1, -2, -3], method="ackermann"),
        "discrete": lambda: so.observer(DISCRETE, DISCRETE_POLES),
        "names": lambda: so.observer(named, [-1, -2]),
        "switched": lambda: so.observer(switched, [-1, -2], digits=12),
    }


@pytest.fixture(scope="module", params=designs())
def case(request):
    """(design, time, values of the parameters, signals, the gain and the update in one array)."""
    design = designs()[request.param]()
    time = 4 if request.param == "discrete" else 3.25
    values = {name: 0.5 + j for j, name in enumerate(design.system.parameters)}
    M = {
        name: design.to_numpy(name)(time, **values)
        for name in "ABCD"
        if getattr(design.system, name) is not None
    }
    gain, x, u, y = (
        design.to_numpy()(time, **values),
        np.arange(1.0, design.system.states + 1),
        np.array([0.5]),
        np.array([2.0]),
    )
    if design.goal == "state_feedback":
        return design, time, [], [x], np.concatenate([gain.ravel(), -gain @ x])
    update = (
        M["A"] @ x
        + (M["B"] @ u if "B" in M else 0)
        + gain @ (y - M["C"] @ x - (M["D"] @ u if "D" in M else 0))
    )
    return (
        design,
        time,
        list(values.values()),
        [x, u, y] if "B" in M else [x, y],
        np.concatenate([gain.ravel(), update]),
    )


def test_python(case, tmp_path):
    design, time, values, signals, expected = case
    design.export(tmp_path / "law.py")
    module = runpy.run_path(str(tmp_path / "law.py"))
    found = [*module["gain"](time, *values).flat, *module["update"](time, *signals, *values)]
    np.testing.assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
def test_c(case, tmp_path):
    design, time, values, signals, expected = case
    design.export(tmp_path / "law.c")
    flags = "-std=c99 -Wall -Wextra -pedantic -Werror -shared -fPIC law.c -o law.so -lm"
    subprocess.run(["gcc", *flags.split()], cwd=tmp_path, check=True)
    library, found, size = (
        ctypes.CDLL(str(tmp_path / "law.so")),
        np.zeros(len(expected)),
        design.to_numpy().shape,
    )
    head = [
        ctypes.c_long(time) if isinstance(time, int) else ctypes.c_double(time),
        *map(ctypes.c_double, values),
    ]
    library.law_gain(*head, found.ctypes)
    library.law_update(*head, *(signal.ctypes for signal in signals), found[size[0] * size[1] :].ctypes)
    np.testing.assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs Octave")
def test_matlab(case, tmp_path):
    design, time, values, signals, expected = case
    design.export(tmp_path / "law.m")
    arguments = ", ".join(map(str, [time, *values, *(signal.tolist() for signal in signals)]))
    script = f"[g, v] = law({arguments}); printf('%.17g ', g.', v)"
    output = subprocess.run(
        ["octave-cli", "-qf", "--eval", script], cwd=tmp_path, capture_output=True, text=True
    )
    np.testing.assert_allclose(np.array(output.stdout.split(), dtype=float), expected, rtol=1e-12)


def test_to_numpy_on_scalars_and_arrays():
    design = so.observer(MATHIEU, [-1, -2])
    function, times, values = design.to_numpy(), np.linspace(-3, 9, 20_000), {"a": 1, "q": 2, "zeta": 0.5}
    assert function(1, **values).shape == (2, 1)
    assert function([1], **values).shape == (1, 2, 1)
    np.testing.assert_allclose(
        function(times, **values)[..., 0].T, [2 + 0 * times, 4 * np.cos(2 * times) - 1], atol=1e-13
    )
    with pytest.raises(so.ModelError, match="zeta has no value"):
        function(0, a=1, q=1)


def test_to_numpy_agrees_with_lambdify():
    design = so.state_feedback(chain(4), [-1, -2, -3, -4], method="ackermann")
    np.testing.assert_allclose(design.to_numpy()(0.7), numeric(design.gain)(0.7), rtol=1e-11)


def test_growing_exponentials_do_not_overflow():
    design = so.observer(so.System("0", C="2 - exp(-t)"), [-1])
    assert design.to_numpy()(1000.0)[0, 0] == pytest.approx(0.5)
    assert design.to_numpy()(1.0) == pytest.approx(numeric(design.gain)(1.0))


def test_a_failed_export_leaves_the_file(tmp_path):
    (path := tmp_path / "law.c").write_text("mine")
    with pytest.raises(so.LimitError, match="range of doubles"):
        so.observer(so.System("10^400*a(t)", C="1"), [-1]).export(path)
    assert (path.read_text(), len(list(tmp_path.iterdir()))) == ("mine", 1)
    for name in ("law.docx", "missing/law.c"):
        with pytest.raises(so.ModelError, match=name):
            so.observer(SHIFT, [-1, -2]).export(tmp_path / name)


def test_designs_interconnect_in_python_control():
    plant = control.ss([[0, 1], [2, 0]], [0, 1], [1, 0], 0, name="plant")
    parts = [
        plant,
        so.observer(plant, [-3, -4]).to_control(),
        so.state_feedback(plant, [-1, -2]).to_control(estimates=True),
    ]
    loop = control.interconnect(parts, inplist=["plant.u[0]"], outlist=["plant.y[0]"])
    np.testing.assert_allclose(np.sort(loop.poles().real), [-4, -3, -2, -1])


def test_a_time_varying_observer_runs_in_python_control():
    design, times = so.observer(LTV, [-1, -2], method="ackermann"), np.linspace(0, 5, 501)
    ours = so.simulate(design, times, "sin(t)", [1, 0])
    signals = np.vstack([ours.inputs, ours.outputs])
    theirs = control.input_output_response(
        design.to_control(), times, signals, solve_ivp_kwargs={"rtol": 1e-7}
    )
    np.testing.assert_allclose(theirs.outputs, ours.estimates, atol=1e-3)
