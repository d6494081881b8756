"""Exported code works whatever the parameters and the files are called."""

import runpy
import shutil
import subprocess

import numpy as np
import pytest

import symobs as so


def test_a_parameter_named_like_a_builtin(tmp_path):
    so.observer(so.System("float + cos(t)", C=1), [-1]).export(tmp_path / "law.py")
    assert runpy.run_path(tmp_path / "law.py")["gain"](0, float=2.0).tolist() == [[4.0]]


@pytest.mark.parametrize(("name", "advice"), [("my-observer", "my_observer"), ("end", "design_end")])
def test_a_name_that_matlab_cannot_call_is_refused(name, advice, tmp_path):
    with pytest.raises(so.ModelError, match=f"name it {advice}.m"):
        so.observer(so.System("cos(t)", C=1), [-1]).export(tmp_path / f"{name}.m")


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
def test_several_observers_share_one_c_file(tmp_path):
    for name, F in (("first", "1"), ("second", "[1 sin(t)]")):
        so.adaptive_observer(so.System("-1", C=1, F=F)).export(tmp_path / f"{name}.c")
    for name in ("third", "fourth"):
        so.observer(so.DiscreteSystem(["1", "2", "3"], C=1), [0]).export(tmp_path / f"{name}.c")
    includes = "".join(f'#include "{name}.c"\n' for name in ("first", "second", "third", "fourth"))
    late = "double L[1], M[1]; third_gain(3000000000001LL, L); third_gain(1, M);"
    (tmp_path / "main.c").write_text(
        f"{includes}int main(void) {{ {late} return L[0] != M[0] || second_THETAS != 2 || THETAS != 1; }}"
    )
    flags = "-std=c99 -Wall -Wextra -Werror -pedantic main.c -o main -lm"
    subprocess.run(["gcc", *flags.split()], cwd=tmp_path, check=True)
    assert subprocess.run(["./main"], cwd=tmp_path, check=False).returncode == 0


def test_a_periodic_law_does_not_borrow_another_sampling_time():
    control = pytest.importorskip("control")
    design = so.state_feedback(so.DiscreteSystem(["2", "3"], "1"), [0.1])
    plant = control.ss(2, 1, 1, 0, 0.1, inputs="u[0]", outputs="x[0]")
    with pytest.raises(ValueError, match="timebase"):
        control.interconnect([plant, design.to_control()], inplist=[], outlist="x[0]")
    law = design.to_control(dt=0.1)
    assert [law.output(0.1 * k, [], [1])[0] for k in range(2)] == pytest.approx(
        -np.ravel(design.gain).astype(float)
    )
