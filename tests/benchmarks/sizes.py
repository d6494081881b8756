"""Public calls on plants of real sizes, as processor time over the plain way in numpy and scipy.

python -m tests.benchmarks.sizes [ROW [SIZE ...]] measures one row, perhaps at other sizes, as in `kalman 60`
or `discrete_certify 4x1000`. Each time runs from the user's arrays to the result, and each result is checked.
"""

import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import symobs as so
from tests.benchmarks.tables import heading, row

TURN = 2 * np.pi
solved = partial(solve_ivp, method="DOP853", rtol=1e-12, atol=1e-14)


def timed(work, runs=5):
    """(the least seconds of a few runs, the answer). Slow work runs once."""
    seconds = []
    while len(seconds) < runs and sum(seconds) < 0.5:
        start = time.process_time()
        answer = work()
        seconds.append(time.process_time() - start)
    return min(seconds), answer


class Dense:
    """A0 + A1 cos t + A2 sin t, with n/4 inputs and outputs. About half of its modes grow."""

    def __init__(self, n):
        random, self.n, p = np.random.default_rng(n), n, max(2, n // 4)
        self.terms = random.normal(size=(3, n, n)) * np.array([1, 0.5, 0.5])[:, None, None] / n**0.5
        self.B, self.C = random.normal(size=(n, p)) / n**0.5, random.normal(size=(p, n)) / n**0.5

    def A(self, t):
        return self.terms[0] + self.terms[1] * np.cos(t) + self.terms[2] * np.sin(t)

    def system(self):
        terms = dict(zip((0, "cos1", "sin1"), self.terms, strict=True))
        return so.System.from_fourier(terms, self.B, self.C, period="2pi")

    def steps(self, period):
        return expm(self.A(np.arange(period)[:, None, None] * TURN / period) * TURN / period)

    def multipliers(self, loop=None):
        n, F = self.n, loop or self.A
        run = solved(lambda t, x: (F(t) @ x.reshape(n, n)).ravel(), (0, TURN), np.eye(n).ravel())
        return np.linalg.eigvals(run.y[:, -1].reshape(n, n))

    def riccati(self):
        """P(0) of the Kalman filter for unit weights: integrated period after period, until it repeats."""
        n, G = self.n, self.C.T @ self.C

        def slope(t, flat):
            P = flat.reshape(n, n)
            half = (self.A(t) - P @ G / 2) @ P
            return (half + half.T + np.eye(n)).ravel()

        before, P = 0, np.eye(n).ravel()
        while np.abs(P - before).max() > 1e-9 * np.abs(P).max():
            before, P = P, solved(slope, (0, TURN), P).y[:, -1]
        return P.reshape(n, n)


def poles(n):
    dense, wanted = Dense(n), -np.linspace(0.5, 1.5, n).round(3)
    ours, design = timed(lambda: so.observer(dense.system(), wanted), 1)
    gain = design.to_numpy()
    largest = np.abs(dense.multipliers(lambda t: dense.A(t) - gain(t) @ dense.C)).max()
    assert abs(np.log(largest) / TURN + 0.5) < 1e-3
    return ours, timed(dense.riccati)[0]


def kalman(n):
    dense = Dense(n)
    (ours, design), (theirs, P) = timed(lambda: so.kalman(dense.system(), 1, 1)), timed(dense.riccati)
    assert np.abs(design.to_numpy()(0) - P @ dense.C.T).max() < 0.1 * np.abs(P @ dense.C.T).max()
    return ours, theirs


def lqr(n):
    dense = Dense(n)
    ours, design = timed(lambda: so.lqr(dense.system(), 1, 1))
    gain = design.to_numpy()
    assert np.abs(dense.multipliers(lambda t: dense.A(t) - dense.B @ gain(t))).max() < 1
    return ours, timed(dense.riccati)[0]


def decay(n):
    dense = Dense(n)
    ours, design = timed(lambda: so.observer(dense.system(), decay=0.2))
    gain = design.to_numpy()
    assert np.abs(dense.multipliers(lambda t: dense.A(t) - gain(t) @ dense.C)).max() < np.exp(-0.2 * TURN)
    return ours, timed(dense.riccati)[0]


def discrete_kalman(n, period):
    dense = Dense(n)
    steps, C, h = dense.steps(period), dense.C, TURN / period
    Q, R = h * np.eye(n), np.eye(len(C)) / h

    def iterated():
        before, P = 0, np.eye(n)
        while np.abs(P - before).max() > 1e-9 * np.abs(P).max():
            before, gains = P, []
            for A in steps:
                gains.append(np.linalg.solve(C @ P @ C.T + R, C @ P @ A.T).T)
                P = (A - gains[-1] @ C) @ P @ A.T + Q
                P = (P + P.T) / 2
        return gains

    ours, design = timed(lambda: so.kalman(so.DiscreteSystem(steps, C=C), Q, R))
    theirs, gains = timed(iterated)
    assert np.allclose(design.to_numpy()(np.arange(period)), gains, atol=1e-6)
    return ours, theirs


def floquet(n):
    dense = Dense(n)
    (ours, found), (theirs, plain) = timed(lambda: so.floquet(dense.system())), timed(dense.multipliers)
    assert abs(abs(found.multipliers[0]) / np.abs(plain).max() - 1) < 1e-8
    return ours, theirs


def certify(n):
    dense = Dense(n)
    (ours, found), (theirs, plain) = timed(lambda: so.certify(dense.system())), timed(dense.multipliers)
    assert abs(abs(found.multipliers[0].center) / np.abs(plain).max() - 1) < 1e-8
    return ours, theirs


def discrete_certify(n, period):
    steps = Dense(n).steps(period)

    def product():
        whole = np.eye(n)
        for step in steps:
            whole = step @ whole
        return np.linalg.eigvals(whole)

    (ours, found), (theirs, plain) = (
        timed(lambda: so.certify(so.DiscreteSystem(steps), digits=10)),
        timed(product),
    )
    assert abs(abs(found.multipliers[0].center) / np.abs(plain).max() - 1) < 1e-8
    return ours, theirs


def _fourier_sum(gain, harmonics):
    """The same gain as a user would write it, from its coefficients."""
    orders = np.arange(harmonics + 1)

    def waves(t):
        return np.concatenate([np.cos(orders * t), np.sin(orders * t)])

    times = np.arange(2 * harmonics + 2) * TURN / (2 * harmonics + 2)
    values = gain(times)
    table = np.linalg.lstsq(list(map(waves, times)), values.reshape(len(times), -1), rcond=None)[0]
    return lambda t: (waves(t) @ table).reshape(values.shape[1:])


def _filter(dense):
    design = so.kalman(dense.system(), 1, 1)
    return design, _fourier_sum(design.to_numpy(), 16)


def to_numpy(n):
    design, plain = _filter(Dense(n))
    gain, times = design.to_numpy(), np.linspace(0, 7, 1000).tolist()
    (ours, found), (theirs, values) = (timed(lambda f=f: list(map(f, times))) for f in (gain, plain))
    assert np.allclose(found, values)
    return ours / len(times), theirs / len(times)


def discrete_to_numpy(n, period):
    dense = Dense(n)
    gain = so.kalman(so.DiscreteSystem(dense.steps(period), C=dense.C), 1, 1).to_numpy()
    table = gain(np.arange(period))
    ours, theirs = (
        timed(lambda f=f: list(map(f, range(1000))))[0] for f in (gain, lambda k: table[k % period].copy())
    )
    return ours / 1000, theirs / 1000


def simulate(n):
    dense, times, x0 = Dense(n), np.linspace(0, 2 * TURN, 1001), np.ones(n)
    design, L = _filter(dense)

    def slope(t, both):
        (x, xhat), A = both.reshape(2, n), dense.A(t)
        return np.concatenate([A @ x, A @ xhat + L(t) @ (dense.C @ (x - xhat))])

    ours, run = timed(lambda: so.simulate(design, times, x0=x0))
    theirs, plain = timed(lambda: solved(slope, times[[0, -1]], np.append(x0, 0 * x0), t_eval=times))
    assert np.allclose(run.estimates, plain.y[n:], atol=1e-6 * np.abs(plain.y).max())
    return ours, theirs


_REPLAY = """
import resource, sys, time, numpy, scipy.interpolate, symobs
design, start = symobs.load(example="ltv-observer").design(), time.process_time()
last = symobs.estimate(design, sys.argv[1]).estimates[:, -1]
seconds, peak = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
assert numpy.isfinite(last).all()
print(seconds, peak / (2**20 if sys.platform == "darwin" else 2**10))
"""


def estimate(rows):
    """Over reading the log with numpy, and one Runge-Kutta step for each row in a loop."""
    times = np.arange(rows) / 100
    with tempfile.TemporaryDirectory() as folder:
        table = np.column_stack([times, np.sin(times), np.cos(times)])
        np.savetxt(path := Path(folder, "log.csv"), table, "%.5f", ",", header="t,u,y", comments="")
        ours, megabytes = map(float, subprocess.check_output([sys.executable, "-c", _REPLAY, path]).split())
        reading = timed(lambda: np.loadtxt(path, delimiter=",", skiprows=1))[0]

    def stepped(F=-np.eye(2), x=np.ones(2)):  # noqa: B008
        for forcing in table[:10_000, 1:]:
            k1 = F @ x + forcing
            k2 = F @ (x + k1 / 200) + forcing
            k3 = F @ (x + k2 / 200) + forcing
            x = x + (k1 + 2 * k2 + 2 * k3 + F @ (x + k3 / 100) + forcing) / 600

    return ours, reading + timed(stepped)[0] * rows / 10_000, f"{megabytes:.0f} MB"


ROWS = {
    poles: "10 20 30",
    kalman: "20 40 100",
    lqr: "20 40 100",
    decay: "20 40 100",
    discrete_kalman: "4x100 4x10000 40x100",
    floquet: "16 32 64 128",
    certify: "16 32 64",
    discrete_certify: "4x100 4x10000 10x1000 40x100",
    to_numpy: "4 20",
    discrete_to_numpy: "4x1000",
    simulate: "4 20 40",
    estimate: "1000000",
}


def sizes(name=None, *chosen):
    warnings.simplefilter("ignore", so.PoorGainWarning)
    so.simulate(design := so.kalman(Dense(2).system(), 1, 1), [0, 1], x0=[1, 1]), design.certify()  # imports
    heading("call", "size", "seconds", "the plain way", "ratio")
    for measure, usual in ROWS.items():
        for size in (chosen or usual.split()) if name in (None, measure.__name__) else ():
            ours, theirs, *more = measure(*map(int, size.split("x")))
            row(measure.__name__, " ".join([size, *more]), ours, theirs, ours / theirs)


if __name__ == "__main__":
    sizes(*sys.argv[1:])
