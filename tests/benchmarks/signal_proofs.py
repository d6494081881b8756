"""What a proof over signals costs in processor time, and how near it comes to the worst frozen rate."""

import numpy as np
import sympy as sp

import symobs as so
from symobs.proof.ranges import read_over
from symobs.proof.search.lyapunov import LyapunovSearch
from symobs.systems.varying import Varying
from tests.benchmarks.proofs import timed
from tests.benchmarks.tables import heading, row
from tests.judges import t

SHAFT = "[0.56w(t) - 4.31, 1, 0; 1.75w(t) - 6.44 - w(t)^2, -0.1w(t), 1; -2.23 - 1.42w(t), 0, 0]"


def rotor(n):
    """Damped modes that stiffen with the speed w, and are coupled through the azimuth psi."""
    random, w, psi = np.random.default_rng(n), sp.Function("w")(t), sp.Function("psi")(t)
    A = sp.zeros(n, n)
    for j in range(0, n, 2):
        A[j : j + 2, j : j + 2] = sp.Matrix([[0, 1], [-1 - j / sp.S(2) - w**2, -1]])
    for wave in (sp.cos(psi), sp.sin(psi)):
        coupling = np.kron(random.integers(-2, 3, (n // 2, n // 2)), [[0, 0], [1, 0]])
        A += w * wave * sp.Matrix(coupling) / 10
    return A, {"w(t)": (0.7, 1.3), "diff(w(t))": (-0.05, 0.05), "diff(psi(t))": (0.7, 1.3)}


def _measure(name, A, over):
    plant = so.System(A)
    search = LyapunovSearch(Varying.of(plant.A), read_over(over, [plant.A], discrete=False))
    seconds, fastest = timed(search.fastest, runs=1)
    times = []
    for share in (0.5, 0.95):
        rate = round(share * float(fastest.rate), 3)
        cost, certificate = timed(lambda rate=rate: so.certify(plant, over=over, rate=rate), runs=1)
        assert certificate.verdict == "proved"
        times.append(cost)
    row(name, float(fastest.rate) / search.frozen_rate, seconds, *times)


def signal_proofs():
    heading(
        "loop", "fastest proved over frozen rate", "seconds to find it", "to prove half of it", "95% of it"
    )
    _measure("Spring, 2 states", "[0 1; -2 - r(t), -1]", {"r(t)": (0, 20), "diff(r(t))": (-2, 2)})
    _measure("Shaft observer, 3 states", SHAFT, {"w(t)": (0.5, 2), "diff(w(t))": (-0.2, 0.2)})
    for n in (4, 10):
        _measure(f"Rotor, {n} states, an angle and a speed", *rotor(n))
