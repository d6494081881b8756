"""The prover against loops whose exponents are known: constant loops in other coordinates."""

import time
from collections import Counter, defaultdict
from functools import cache

import mpmath
import numpy as np
import sympy as sp

import symobs as so
from tests.judges import t
from tests.plants import periodic_coordinates

KINDS = (
    "smooth",
    "stiff",
    "defective",
    "switched",
    "nearly singular",
    "wrong gain",
    "discrete",
    "long discrete",
    "reset",
)
_SHARES = (0.2, 0.05, 0.08, 0.1, 0.04, 0.1, 0.25, 0.1, 0.08)


@cache
def _coordinates(n, number):
    """(P' P^-1, P, P^-1) for one of a few periodic P."""
    P, inverse = periodic_coordinates(np.random.default_rng(number), n)
    return (P.diff(t) * inverse).expand(), P.expand(), inverse.expand()


def _constant(random, n, kind):
    """(a triangular matrix or one with a complex pair, its eigenvalues)."""
    rates = [sp.Rational(int(x), 8) for x in random.choice(np.arange(-16, 5), n, replace=False)]
    if kind == "stiff":
        rates[-1] = sp.Integer(-int(random.integers(20, 120)))
    if kind == "defective":
        rates[1] = rates[0]
    R = sp.diag(*rates) + sp.Matrix(np.triu(random.integers(1, 5, (n, n)), 1).tolist()) / 4
    if kind != "defective" and kind != "stiff" and random.random() < 0.4:
        turn = sp.Rational(int(random.integers(1, 30)), 17)
        R[:2, :2] = sp.Matrix([[rates[0], turn], [-turn, rates[0]]])
        rates[:2] = rates[0] + sp.I * turn, rates[0] - sp.I * turn
    return R, rates


def _whole_coordinates(random, n):
    """A matrix of whole numbers and its inverse."""
    lower, upper = (np.eye(n, dtype=int) + np.tril(random.integers(-2, 3, (n, n)), -1) for _ in range(2))
    matrix = lower @ upper.T
    return matrix.astype(object), np.rint(np.linalg.inv(matrix)).astype(int).astype(object)


def _discrete(random, kind):
    n = int(random.integers(2, 5))
    length = int(random.integers(1, 6) if kind == "discrete" else random.integers(10, 40))
    bases = [_whole_coordinates(random, n) for _ in range(length)]
    # An irrational factor keeps the prover from the exact polynomial.
    factor = sp.sqrt(2) / 8 if kind == "long discrete" else sp.Rational(1, 8)
    diagonals = (
        random.integers(-9, 10, (length, n)) if kind == "discrete" else random.integers(1, 4, (length, n))
    )
    if kind == "long discrete":
        diagonals = diagonals.astype(object) * [2 ** (int(random.choice([0, 40])) * j) for j in range(n)]
    steps = []
    for k, diagonal in enumerate(diagonals):
        triangle = np.diag(diagonal).astype(object) + np.triu(random.integers(-3, 4, (n, n)), 1).astype(
            object
        )
        whole = bases[(k + 1) % length][0] @ triangle @ bases[k][1]
        steps.append(sp.Matrix(whole.tolist()) * (factor if k == 0 else sp.S.One))
    truths = [factor * sp.prod(map(int, column)) for column in diagonals.T]
    return {"system": so.DiscreteSystem(steps), "poles": truths}, truths


def _continuous(random, kind):
    n = 3 if random.random() < 0.2 else 2
    R, rates = _constant(random, n, kind)
    drift, P, inverse = _coordinates(n, int(random.integers(12)))
    core = P * R * inverse
    if kind == "switched":  # R runs at another speed for a part of the period
        end, speed = sp.Rational(int(random.integers(1, 60)), 10), sp.Rational(int(random.integers(-4, 9)), 4)
        core *= sp.Piecewise((speed, sp.Mod(t, 2 * sp.pi) < end), (1, True))
        rates = [rate * (1 + (speed - 1) * end / (2 * sp.pi)) for rate in rates]
    loop = drift + core
    if kind == "nearly singular":  # the first state is multiplied by something that almost vanishes
        size = 1 + sp.Rational(1, 10 ** int(random.integers(1, 5))) + sp.cos(t)
        loop[0, 1:] *= size
        loop[1:, 0] /= size
        loop[0, 0] += size.diff(t) / size
    shift = (
        sp.Rational(int(random.choice([-1, 1])), 10 ** int(random.integers(1, 9)))
        if kind == "wrong gain"
        else 0
    )
    plant = so.System(sp.eye(n) * shift, C=sp.eye(n), period=2 * sp.pi)
    return {"system": plant, "H": loop, "poles": rates}, [sp.exp(2 * sp.pi * (x + shift)) for x in rates]


def _with_resets(random):
    """In the coordinates in which the loop is triangular, so are its resets. One may be singular."""
    n = 3 if random.random() < 0.2 else 2
    R, rates = _constant(random, n, "defective" if random.random() < 0.3 else "stiff")
    drift, P, inverse = _coordinates(n, int(random.integers(12)))
    truths, resets = [sp.exp(2 * sp.pi * rate) for rate in rates], []
    for time_ in [sp.pi, 2 * sp.pi][int(random.integers(2)) :]:
        J = sp.Matrix(np.triu(random.integers(-3, 4, (n, n))).tolist()) / 2
        truths = [truth * J[j, j] for j, truth in enumerate(truths)]
        resets.append((time_, (P * J * inverse).subs(t, time_)))
    return {"system": so.System(drift + P * R * inverse, period=2 * sp.pi, resets=resets)}, truths


def trial(seed, kind=None):
    """(the kind, whether every disc holds its multiplier and is narrow, whether the verdict is right)."""
    random = np.random.default_rng(seed)
    kind = kind or str(random.choice(KINDS, p=_SHARES))
    build = _discrete if "discrete" in kind else _continuous
    claim, truths = _with_resets(random) if kind == "reset" else build(random, kind)
    digits = int(random.choice([1, 5, 12, 20, 30]))
    # Without poles the prover works to just the digits asked for, which tries its bounds at their coarsest.
    if kind != "wrong gain" and seed % 2:
        claim.pop("poles", None)
    certificate = so.certify(**claim, digits=digits)
    discs = list(certificate.multipliers)
    with mpmath.workdps(300):
        values = [mpmath.mpmathify(sp.N(truth, 300)) for truth in truths]
        holds = len(discs) == len(values)
        for value in values if holds else ():
            discs.remove(disc := min(discs, key=lambda disc: abs(disc.center - value)))
            holds &= abs(disc.center - value) <= disc.radius + abs(value) / mpmath.mpf(10) ** 290
            holds &= disc.radius * 10**digits <= (abs(value) or 1)
        margin = max(map(abs, values)) - 1
    right = {"refuted" if kind == "wrong gain" else "proved"}
    if "poles" not in claim:  # on the unit circle, balls cannot decide
        right = {"undecided", "refuted"} if abs(margin) < 1e-250 else {"proved" if margin < 0 else "refuted"}
    return kind, holds, certificate.verdict in right


def campaign(cases=10_000):
    counts = defaultdict(Counter)
    for seed in range(cases):
        start = time.process_time()
        kind, holds, is_right = trial(seed)
        counts[kind].update(cases=1, misses=not holds, wrong=not is_right, time=time.process_time() - start)
        if not (holds and is_right):
            print(f"Seed {seed} fails.", flush=True)
    counts["all"] = sum(counts.values(), Counter())
    print("| kind | cases | discs that miss or are wide | wrong verdicts | seconds |\n" + "| --- " * 5 + "|")
    for kind in (*KINDS, "all"):
        row = counts[kind]
        print(f"| {kind} | {row['cases']} | {row['misses']:d} | {row['wrong']:d} | {row['time']:.0f} |")
