"""The examples whose gains follow signals, from the file to compiled C, against plants written out here."""

import ctypes
import json
import shutil
import subprocess

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.integrate import solve_ivp

import symobs as so
from symobs.cli.commands import symobs

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not shutil.which("gcc"), reason="gcc is not installed")]


class Shipped:
    """What `symobs design` proves and exports, and what `symobs simulate` shows."""

    def __init__(self, name, folder):
        flags = ["--example", name, "--digits", "8", "--json"]
        result = CliRunner().invoke(symobs, ["design", *flags, "--export", str(folder / "law.c")])
        assert result.exit_code == 0, result.output
        self.M, self.rate = map(float, json.loads(result.stdout)["certificate"]["bound"].values())
        command = "gcc -Wall -Wextra -Werror -shared -fPIC law.c -o law.so -lm"
        subprocess.run(command.split(), cwd=folder, check=True)
        self._update = ctypes.CDLL(str(folder / "law.so")).law_update
        self.run = so.load(example=name).simulate()

    def update(self, time, signals, *vectors, size):
        clock = ctypes.c_longlong(time) if isinstance(time, int) else ctypes.c_double(time)
        arrays = [np.array(x, dtype=float) for x in (*vectors, np.zeros(size))]
        self._update(clock, *map(ctypes.c_double, signals), *map(np.ctypeslib.as_ctypes, arrays))
        return arrays[-1]

    def integrated(self, slope, start):
        times = self.run.time
        return solve_ivp(
            lambda t, z: slope(float(t), z), times[[0, -1]], start, "DOP853", times, rtol=1e-10, atol=1e-12
        ).y

    def assert_decays(self, values, simulated):
        """Within the proved bound, and as the simulation has it."""
        sizes = np.linalg.norm(values, axis=0)
        assert np.all(sizes <= self.M * sizes[0] * np.exp(-self.rate * self.run.time) + 1e-7)
        assert sizes[-1] < 0.01 * sizes[0]
        assert values == pytest.approx(simulated, abs=1e-6)


def test_the_rotor(tmp_path):
    law = Shipped("rotor-speed", tmp_path)

    def slope(t, z):
        psi, w, dw = 1.15 * t + 1.5 * np.sin(t / 10), 1.15 + 0.15 * np.cos(t / 10), -0.015 * np.sin(t / 10)
        q, v = z[0] + 1j * z[1], z[2] + 1j * z[3]  # in the turning frame
        acceleration = (w**2 - 1j * dw) * q - (0.05 + 2j * w) * v - 1.2 * q.real - 1.6j * q.imag
        y = q * np.exp(1j * psi)
        estimate = law.update(t, [psi, w, dw], z[4:], [y.real, y.imag], size=4)
        return [*z[2:4], acceleration.real, acceleration.imag, *estimate]

    z = law.integrated(slope, [1, 1, 1, 1, 0, 0, 0, 0])
    law.assert_decays(z[:4] - z[4:], law.run.errors)


def test_the_rendezvous(tmp_path):
    law = Shipped("rendezvous", tmp_path)

    def slope(t, x):
        u = law.update(t, [0.5], x, size=2)
        return [x[2], x[3], 3 * x[0] / (1 + 0.5 * np.cos(t)) + 2 * x[3] + u[0], -2 * x[2] + u[1]]

    law.assert_decays(law.integrated(slope, np.ones(4)), law.run.states)


def test_the_tracker(tmp_path):
    law, states, estimates = Shipped("jittering-tracker", tmp_path), [np.ones(2)], [np.zeros(2)]
    for k in range(60):
        h, (position, speed) = 0.125 + 0.075 * np.sin(k**2), states[-1]
        estimates.append(law.update(k, [h], estimates[-1], [position], size=2))
        states.append([position + h * speed, speed])
    law.assert_decays(np.subtract(states, estimates).T, law.run.errors)


def test_the_induction_machine(tmp_path):
    law = Shipped("induction-machine", tmp_path)

    def slope(t, z):
        w, u = np.cos(t / 15), 0.2 * np.exp(1j * t)  # the speed passes through zero
        current, flux = z[0] + 1j * z[1], z[2] + 1j * z[3]
        rates = np.array(
            [-1.2 * current + 4 * (0.04 - 1j * w) * flux + 4 * u, 0.04 * current - (0.04 - 1j * w) * flux]
        )
        return [*rates.view(float), *law.update(t, [w], z[4:], [u.real, u.imag], z[:2], size=4)]

    z = law.integrated(slope, [1, 1, 1, 1, 0, 0, 0, 0])
    law.assert_decays(z[:4] - z[4:], law.run.errors)
