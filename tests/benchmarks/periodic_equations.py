"""The discrete periodic Riccati and Lyapunov solvers, beside scipy on the lifted plant."""

import time

import numpy as np
from scipy import linalg

from symobs.numerics.riccati import Maps, sweep
from symobs.numerics.steps import Steps

STATES, OUTPUTS = 4, 2


def plant(period):
    """Random steps near rotations, so that the lifted plant stays within the range of doubles."""
    random = np.random.default_rng(period)
    turns = np.linalg.qr(random.normal(size=(period, STATES, STATES)))[0]
    A = turns * (1 + random.uniform(-1, 1, (period, 1, STATES)) / period**0.5) * 0.3 ** (1 / period)
    return A, random.normal(size=(period, OUTPUTS, STATES))


def our_riccati(A, C):
    return sweep(Maps(A, np.tile(np.eye(STATES), (len(A), 1, 1)), C.swapaxes(1, 2) @ C))[0]


def our_lyapunov(A, C):
    return Steps(A).periodic_solution(np.eye(STATES))[0]


def lifted(A, C):
    """The maps from x[0] and the noise of a period to x[T], and to the outputs of the period."""
    state, outputs = np.eye(STATES, STATES * (len(A) + 1)), []
    for k, (step, rows) in enumerate(zip(A, C, strict=True)):
        outputs.append(rows @ state)
        state = step @ state
        state[:, STATES * (k + 1) : STATES * (k + 2)] = np.eye(STATES)
    return *np.hsplit(state, [STATES]), *np.hsplit(np.vstack(outputs), [STATES])


def scipy_riccati(A, B, C, D):
    return linalg.solve_discrete_are(A.T, C.T, B @ B.T, D @ D.T + np.eye(len(D)), s=B @ D.T)


def scipy_lyapunov(A, B, C, D):
    return linalg.solve_discrete_lyapunov(A, B @ B.T)


def timed(function, *arguments):
    """(the least processor time of a few runs, the result)."""
    seconds = []
    while len(seconds) < 20 and sum(seconds) < 2:
        start = time.process_time()
        result = function(*arguments)
        seconds.append(time.process_time() - start)
    return min(seconds), result


def periodic_equations():
    print(
        "| equation | period | symobs, ms | lifting, ms | scipy, ms | relative difference |\n"
        + "| --- " * 6
        + "|"
    )
    for name, ours, theirs in (
        ("Riccati", our_riccati, scipy_riccati),
        ("Lyapunov", our_lyapunov, scipy_lyapunov),
    ):
        for period in (10, 100, 1000, 10_000):
            A, C = plant(period)
            seconds, X = timed(ours, A, C)
            cells = [name, period, f"{seconds * 1e3:.2g}", "", "", ""]
            if period <= 1000:
                lifting, matrices = timed(lifted, A, C)
                solving, expected = timed(theirs, *matrices)
                difference = np.abs(X - expected).max() / np.abs(expected).max()
                assert difference < 1e-8
                cells[3:] = f"{lifting * 1e3:.3g}", f"{solving * 1e3:.4g}", f"{difference:.0e}"
            print(f"| {' | '.join(map(str, cells))} |", flush=True)
