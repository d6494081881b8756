import ctypes
import runpy
import shutil
import subprocess

import numpy as np
import pytest
import sympy as sp

from symobs.output import code
from symobs.output.python_control import control_system
from symobs.systems.law import general_law
from symobs.systems.linear import StateSpace
from symobs.systems.time import steps_time
from symobs.systems.varying import Varying

F, G, M, N = (
    np.array([[1, 2], [3, 4]]),
    np.array([[0, 5, 6], [0, 7, 8]]),
    np.array([[1, -1]]),
    np.array([[2, 0, 0]]),
)
Z, U, Y = np.array([1.0, -2.0]), np.array([3.0]), np.array([0.5, 4.0])
CHANGE, OUT = F @ Z + G @ [*U, *Y], M @ Z + N @ [*U, *Y]


def law(factor=1):
    """Of period 2: the matrices above at even steps, and their negatives at odd ones."""
    steps = [(sp.ImmutableMatrix(x) * factor, -sp.ImmutableMatrix(x) * factor) for x in (F, G, M, N)]
    return general_law(steps_time(2), StateSpace(*map(Varying.of, steps)), {"u": 1, "y": 2})


def test_blocks_of_zeros_are_left_out():
    assert law().text() == ["z[k+1] = F z + G_y y", "xhat = M z + N_u u"]


def test_python_with_a_parameter_named_like_the_state(tmp_path):
    (tmp_path / "law.py").write_text(code.law_source(".py", law(sp.Symbol("z")), "law"))
    module = runpy.run_path(str(tmp_path / "law.py"))
    assert np.allclose(module["update"](1, Z, U, Y, 2), -2 * CHANGE)
    assert np.allclose(module["output"](2, Z, U, Y, 2), 2 * OUT)


def test_python_control():
    system = control_system(law(), None, None)
    assert np.allclose(system.dynamics(1, Z, [*U, *Y]), -CHANGE)
    assert np.allclose(system.output(0, Z, [*U, *Y]), OUT)


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_the_c_step_writes_the_output_and_then_advances(tmp_path):
    (tmp_path / "law.c").write_text(code.law_source(".c", law(), "law"))
    flags = "-std=c99 -Wall -Wextra -Werror -pedantic -shared -fPIC law.c -o law.so -lm"
    subprocess.run(["cc", *flags.split()], cwd=tmp_path, check=True)
    state, out = Z.copy(), np.zeros(1)
    arrays = map(np.ctypeslib.as_ctypes, (state, U, Y, out))
    ctypes.CDLL(str(tmp_path / "law.so")).law_step(ctypes.c_long(4), *arrays)
    assert np.allclose(state, CHANGE) and np.allclose(out, OUT)


@pytest.mark.skipif(not shutil.which("octave"), reason="needs Octave")
def test_matlab(tmp_path):
    (tmp_path / "law.m").write_text(code.law_source(".m", law(), "law"))
    script = "[a, b] = law(0, [1 -2], 3, [0.5 4]); printf('%.17g ', a, b)"
    run = subprocess.run(["octave", "-q", "--eval", script], cwd=tmp_path, capture_output=True, text=True)
    assert np.allclose(list(map(float, run.stdout.split())), [*CHANGE, *OUT])
