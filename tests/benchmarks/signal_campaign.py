"""Proofs over signals and without a period, against loops whose worst rate of decay is known.

Each loop is a triangular one in other coordinates. A rate is claimed below or above the true one. Every
proved bound is then held against runs under signals that try to break it.
"""

import time
from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np
import sympy as sp
from scipy.linalg import expm
from scipy.optimize import brentq

import symobs as so
from tests.judges import t

KINDS = ("jumps", "narrow dip", "bounded rate", "angle", "discrete", "unrelated waves", "settling")
_SHARES = (0.3, 0.6, 0.9, 0.99, 1.002, 1.1)  # of the true rate, that are claimed

k = sp.Symbol("k")
w, h = sp.Function("w")(t), sp.Function("h")(k)
value, change = sp.symbols("value change")  # of the signal; in discrete time, `change` is the value before


@dataclass
class Case:
    F: sp.Matrix  # in t, value and change
    rate: float
    values: tuple = ()
    changes: tuple = ()
    over: dict = field(default_factory=dict)


def _number(random, low, high):
    return sp.Rational(int(random.integers(100 * low, 100 * high + 1)), 100)


def _triangular(random, slow, fast):
    T = sp.Matrix([[1, 0], [_number(random, -2, 2), 1]])
    return T * sp.Matrix([[slow, _number(random, -1, 1)], [0, fast]]) * T.inv()


def _case(random, kind):
    a, b = _number(random, 0.3, 1), _number(random, 0.1, 1)
    low = _number(random, -1, 1)
    ends = low, low + _number(random, 0.2, 2)
    worst = ends[0] + (ends[1] - ends[0]) * sp.Rational(int(random.integers(1, 997)), 997)
    slow = -a - b * (value - worst) ** 2
    if kind == "narrow dip":  # which no grid meets
        slow = -a - b + b / (1 + 10 ** int(random.integers(3, 9)) * (value - worst) ** 2)
    if kind in ("jumps", "narrow dip"):
        return Case(_triangular(random, slow, -3 + sp.cos(t)), float(a), ends, over={"w(t)": ends})
    if kind == "bounded rate":
        T, speed = sp.Matrix([[1, _number(random, -2, 2) * value], [0, 1]]), _number(random, 0.1, 2)
        F = (T.diff(value) * change + T * _triangular(random, slow, -3)) * T.inv()
        over = {"w(t)": ends, "diff(w(t))": (-speed, speed)}
        return Case(F.expand(), float(a), ends, (-speed, speed), over)
    if kind == "angle":  # at its worst, it lingers where the loop grows
        speeds = _number(random, 0.7, 1), _number(random, 1, 1.3)
        gains = float(b) * np.cos(np.linspace(0, 2 * np.pi, 20_000, endpoint=False))
        mean = brentq(lambda x: np.sum((gains - x) / np.where(gains > x, *map(float, speeds))), -2, 2)
        F = _triangular(random, -a + b * sp.cos(value), -3)
        return Case(F, float(a) - mean, (-sp.oo, sp.oo), speeds, {"diff(w(t))": speeds})
    if kind == "discrete":
        T, size = sp.Matrix([[1, _number(random, -1, 1) * value], [0, 1]]), _number(random, 0.4, 0.95)
        M = _triangular(random, size * (1 - (value - worst) ** 2 / 4), sp.Rational(1, 4))
        return Case(T * M * T.subs(value, change).inv(), -np.log(float(size)), ends, over={"h(k)": ends})
    if kind == "unrelated waves":
        return Case(_triangular(random, -a + b * (sp.cos(t) + sp.sin(sp.sqrt(7) * t)) / 2, -3), float(a))
    fading = [1 / (1 + t), sp.exp(-t), t * sp.exp(-t / 2), sp.cos(t) / (2 + t**2)][random.integers(4)]
    return Case(_triangular(random, -a + _number(random, -2, 2) * fading, -3), float(a))


def hostile_peak(case, rate, random, is_discrete):
    """The largest |Phi(t, s)| exp(rate (t - s)) under signals that steer towards growth, or at random."""
    F, peak = sp.lambdify((t, value, change), case.F), 1.0
    width = 1 if is_discrete else 0.04
    low, high = map(float, case.values or (0, 0))
    levels = np.linspace(max(low, -4), min(high, 4), 9) if case.values else [0.0]
    for is_greedy in (True, True, False):
        Phi, now, start = np.eye(len(case.F[0, :])), random.choice(levels), random.uniform(0, 3)
        for step in range(100):
            if is_discrete:
                options = [(F(0, x, now), x) for x in levels]
            elif case.changes:
                speeds = np.clip(np.array(case.changes, float), (low - now) / width, (high - now) / width)
                options = [(F(0, now + v * width / 2, v), now + v * width) for v in speeds]
            else:
                options = [(F(start + (step + 0.5) * width, x, 0), x) for x in levels]
            steps = np.array([matrix for matrix, _ in options], dtype=float)
            outcomes = (steps if is_discrete else expm(steps * width)) @ Phi * np.exp(rate * width)
            norms = np.linalg.norm(outcomes, 2, axis=(1, 2))
            best = norms.argmax() if is_greedy else random.integers(len(norms))
            Phi, now, peak = outcomes[best], options[best][1], max(peak, norms[best])
    return peak


def trial(seed, kind=None):
    """(the kind, the verdict, whether it is right, whether every run keeps within the bound)."""
    random = np.random.default_rng(seed)
    kind = kind or str(random.choice(KINDS))
    case, share = _case(random, kind), random.choice(_SHARES)
    if kind == "discrete":
        plant = so.DiscreteSystem(case.F.subs({value: h, change: h.subs(k, k - 1)}))
    else:
        plant = so.System(case.F.subs({value: w, change: w.diff(t)}))
    certificate = so.certify(plant, over=case.over or None, rate=round(share * case.rate, 6))
    is_right = (
        certificate.verdict != ("refuted" if share < 1 else "proved") and certificate.stable is not False
    )
    is_within = True
    if certificate.bound:
        M, rate = certificate.bound
        is_right &= rate <= case.rate
        is_within = hostile_peak(case, rate, random, kind == "discrete") <= M
    return kind, certificate.verdict, bool(is_right), bool(is_within)


def signal_campaign(cases=700):
    counts = defaultdict(Counter)
    for seed in range(cases):
        start = time.process_time()
        kind, verdict, is_right, is_within = trial(seed)
        counts[kind].update({verdict: 1}, wrong=not is_right, past=not is_within)
        counts[kind].update(time=time.process_time() - start)
        if not (is_right and is_within):
            print(f"Seed {seed} fails.", flush=True)
    counts["all"] = sum(counts.values(), Counter())
    print("| kind | proved | refuted | undecided | wrong | runs past the bound | seconds |")
    print("| --- " * 7 + "|")
    for kind in (*KINDS, "all"):
        row = [
            round(counts[kind][key]) for key in ("proved", "refuted", "undecided", "wrong", "past", "time")
        ]
        print(f"| {kind} | {' | '.join(map(str, row))} |")
