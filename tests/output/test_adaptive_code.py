import runpy
import shutil
import subprocess

import numpy as np
import pytest

import symobs as so
from tests.plants import CIRCUIT

TIMES = np.linspace(0, 4, 201)
DUFFING = so.System("[0 1; -a, -0.2]", [0, 1], [1, 0], F="[0; -y^3]")
HIDDEN = so.System("[-1 0; 0 0]", C=[1, 0])
CASES = {
    "signals": (DUFFING, {"forgetting": 0.5}, [1, 0], [0.3]),
    "gradient": (so.System("-1", "1", "1", "2", F="cos(t)"), {"estimator": "gradient"}, [1], [0.3]),
    "published": (CIRCUIT, {"filters": [0.1, 0.2, 0.3], "gain": 1e16}, [None, 1, 2, None, None, None], None),
    "no_input": (HIDDEN, {}, [1, 1], None),
}

C_DRIVER = """
#include <stdio.h>
#include "adaptive.c"
int main(void) {
    adaptive_state state;
    double t, s[SIGNALS], out[STATES + THETAS + 1];
    adaptive_start(&state, NULL);
    while (scanf("%lf", &t) == 1) {
        for (int i = 0; i < SIGNALS; i++) if (scanf("%lf", s + i) != 1) return 1;
        adaptive_update(&state, t VALUES, s, s + INPUTS, out, out + STATES);
        for (int i = 0; i < STATES + THETAS; i++) printf("%.17g ", out[i]);
    }
    return !state.excited;
}
"""


def by_python(folder, run, values):
    observer = runpy.run_path(folder / "adaptive.py")["Observer"](*values)
    return [
        np.concatenate(observer.update(*sample))
        for sample in zip(TIMES, run.inputs.T, run.outputs.T, strict=True)
    ]


def by_c(folder, run, values):
    (folder / "main.c").write_text(C_DRIVER.replace("VALUES", "".join(f", {x}" for x in values)))
    flags = "-std=c99 -Wall -Wextra -Werror -pedantic main.c -o main -lm"
    subprocess.run(["gcc", *flags.split()], cwd=folder, check=True)
    samples = " ".join(map(str, np.vstack([TIMES, run.inputs, run.outputs]).T.ravel()))
    return subprocess.run(
        ["./main"], cwd=folder, input=samples, capture_output=True, text=True, check=True
    ).stdout.split()


def by_matlab(folder, run, values):
    np.savetxt(folder / "log.txt", np.vstack([TIMES, run.inputs, run.outputs]))
    m, given = len(run.inputs), "".join(f", {x}" for x in values)
    script = (
        f"state = []; for s = load('log.txt'), [x, theta, state] = adaptive(s(1){given}, s(2:{m + 1}), "
        f"s({m + 2}:end), state); printf('%.17g ', [x; theta]); end"
    )
    command = ["octave-cli", "-qf", "--eval", script]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout.split()


@pytest.mark.slow_except("no_input")
@pytest.mark.parametrize("case", CASES)
def test_the_exported_observer_converges_alike_in_every_language(case, tmp_path):
    plant, options, x0, theta = CASES[case]
    observer, values = so.adaptive_observer(plant, **options), [2.0] if plant.parameters else []
    numeric = observer.subs(a=2) if values else observer
    run = so.simulate(numeric, TIMES, None if plant.B is None else "sin(t)", x0, theta=theta)
    truth = np.append(np.where(np.isnan(run.estimates[:, -1]), np.nan, run.states[:, -1]), theta or [])
    for suffix in ("py", "c", "m"):
        observer.export(tmp_path / f"adaptive.{suffix}")
    python = np.array(by_python(tmp_path, run, values))
    np.testing.assert_allclose(python[-1], truth, atol=2e-3)
    for tool, runner in (("gcc", by_c), ("octave-cli", by_matlab)):
        if shutil.which(tool):
            found = np.array(runner(tmp_path, run, values), dtype=float).reshape(python.shape)
            np.testing.assert_allclose(found[100:], python[100:], atol=1e-6)
