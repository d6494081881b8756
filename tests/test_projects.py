"""The shipped manoeuvres from their files to compiled C, which then runs a plant that is not the model."""

import ctypes
import shutil
import subprocess

import numpy as np
import pytest
from click.testing import CliRunner

import symobs as so
from symobs.cli.commands import symobs
from symobs.problems.examples import example_text

needs_c = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")


class Compiled:
    """The C of an example. Its functions take numbers and arrays, and give so many results."""

    def __init__(self, example, folder, *flags):
        command = ["design", "--example", example, "--digits", "8", "--export", str(folder / "law.c"), *flags]
        assert CliRunner().invoke(symobs, command, catch_exceptions=False).exit_code == 0
        strict = "-std=c99 -Wall -Wextra -Wdouble-promotion -Werror -pedantic -shared -fPIC"
        subprocess.run(["cc", *strict.split(), "law.c", "-o", "law.so", "-lm"], cwd=folder, check=True)
        self._library, self._dtype = ctypes.CDLL(str(folder / "law.so")), "f" if "float" in flags else "d"
        self.state = (ctypes.c_double * 32)()

    def __call__(self, name, size, first, *arrays):
        arrays = [np.array(x, self._dtype, ndmin=1) for x in (*arrays, np.zeros(size))]
        first = ctypes.c_double(first) if isinstance(first, float) else first
        getattr(self._library, f"law_{name}")(
            first, *(x.ctypes for x in arrays[: len(arrays) if size else 0])
        )
        return arrays[-1].astype(float)


def advanced(f, time, x, dt, parts=1):
    """By the method of Runge and Kutta."""
    for start in time + np.arange(parts) * (h := dt / parts):
        slopes = [0]
        for share in (0, 0.5, 0.5, 1):
            slopes.append(np.array(f(start + share * h, x + share * h * slopes[-1])))
        x = x + h * (slopes[1] + 2 * slopes[2] + 2 * slopes[3] + slopes[4]) / 6
    return x


@needs_c
@pytest.mark.slow
def test_the_pendulum_swings_up_though_gravity_is_off(tmp_path):
    law = Compiled("pendulum-swing", tmp_path, "--nonlinear", "--dtype", "float", "--limits", "-5:5")
    for gravity in (0.95 * 9.81, 1.05 * 9.81):
        law("init", 0, law.state)
        x = np.zeros(2)
        for noise in np.random.default_rng(0).normal(0, 2e-3, 400):
            (u,) = law("tick", 1, law.state, x[0] + noise)
            x = advanced(lambda _, x, u=u, g=gravity: [x[1], u - g * np.sin(x[0])], 0, x, 0.01)
            assert abs(u) <= 5
        assert abs(x[0] - np.pi) < 0.03 and abs(x[1]) < 0.1


@needs_c
@pytest.mark.slow
def test_proportional_navigation_hits_a_swerving_target(tmp_path):
    law, x = Compiled("proportional-navigation", tmp_path), np.array([100.0, 20.0])
    np.testing.assert_allclose(law("gain", 2, 6.0), [3 / 4**2, 3 / 4], rtol=1e-3)
    for step, noise in enumerate(np.random.default_rng(0).normal(0, 0.01, (2000, 2))):
        (u,) = law("update", 1, step / 200, x + noise)
        x = advanced(lambda t, x, u=u: [x[1], 0.9 * u + 2 * np.sin(t)], step / 200, x, 1 / 200)
    assert abs(x[0]) < 0.1  # of the 320 that it would miss by


@needs_c
@pytest.mark.slow
def test_the_observer_follows_the_cycle_of_van_der_pol(tmp_path):
    law, z, errors = Compiled("van-der-pol", tmp_path, "--nonlinear"), np.array([2.0086, 0, 1.5, 0.5]), []
    for step, noise in enumerate(np.random.default_rng(0).normal(0, 0.01, 2000)):

        def rate(time, z, noise=noise):
            return [z[1], 1.02 * (1 - z[0] ** 2) * z[1] - z[0], *law("update", 2, time, z[2:], z[0] + noise)]

        z = advanced(rate, step / 100, z, 0.01)
        errors.append(z[:2] - z[2:])
    assert np.abs(errors[500:]).max() < 0.05


@needs_c
@pytest.mark.slow
def test_the_craft_keeps_its_halo_orbit(tmp_path):
    def rate(s, thrust, mu=0.012150585):
        earth, moon = s[:3] + np.array([mu, 0, 0]), s[:3] + np.array([mu - 1, 0, 0])
        pull = (1 - mu) * earth / np.linalg.norm(earth) ** 3 + mu * moon / np.linalg.norm(moon) ** 3
        return [*s[3:], *np.array([2 * s[4] + s[0], s[1] - 2 * s[3], 0]) - pull + 0.9 * thrust]

    law, dt = Compiled("halo-orbit", tmp_path, "--nonlinear"), 3.414149252 / 50
    start = np.array([1.1817, 0, 0.013, 0, -0.1568, 0])
    law("init", 0, law.state)
    x = start
    for noise in np.random.default_rng(0).normal(0, 1e-5, (500, 6)):
        thrust = law("tick", 3, law.state, x + noise)
        x = advanced(lambda _, s, thrust=thrust: rate(s, thrust), 0, x, dt, 4)
    np.testing.assert_allclose(x, [1.180733, 0, 0.012999, 0, -0.156829, 0], atol=1e-4)
    assert np.abs(advanced(lambda _, s: rate(s, np.zeros(3)), 0, start, 50 * dt, 200) - start).max() > 0.1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "last", "error"),
    [("pendulum-swing", np.pi, 0.03), ("proportional-navigation", 0, 0.1), ("halo-orbit", 1.180733, 1e-4)],
)
def test_the_run_of_an_example(name, last, error):
    assert so.load(example=name).simulate().states[0, -1] == pytest.approx(last, abs=error)


@pytest.mark.parametrize("columns", ["Time (s),v,x,u", "t,v,x", "t,w,x"])
def test_a_trajectory_from_a_table(columns, tmp_path):
    t = np.linspace(0, 1, 21)
    rows = np.c_[t, 2 * t, t**2, 2 + 9.81 * np.sin(t**2)][:, : columns.count(",") + 1]
    np.savetxt(tmp_path / "swing.csv", rows, delimiter=",", header=columns, comments="")
    model = example_text("pendulum-swing").split("along =")[0]
    (tmp_path / "swing.toml").write_text(f'{model}file = "swing.csv"\n[simulation]\nnonlinear = true\n')
    if "w" in columns:
        with pytest.raises(so.ModelError, match="has no column v"):
            so.load(tmp_path / "swing.toml")
    else:
        assert so.load(tmp_path / "swing.toml").simulate().states[:, -1] == pytest.approx([1, 2], abs=1e-4)
