"""Check a Lyapunov function x^T P x of a loop F, and the signals that are offered against a claim."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from symobs.algebra.balls import enclose, sign_of
from symobs.algebra.constants import substituted
from symobs.algebra.functions import SWITCHES
from symobs.algebra.leaves import leaves
from symobs.algebra.symbols import Matrix, k, t
from symobs.precision import precision
from symobs.proof.extensions.signals.positivity import Doubt, doubt_of_positive
from symobs.proof.extensions.signals.region import Domain, quantities
from symobs.proof.extensions.signals.sums import Sum
from symobs.proof.extensions.signals.tails import outward
from symobs.systems.varying import Varying


class LyapunovGuess(NamedTuple):
    """P, and numbers with floor I < P < ceiling I in the scaled states. They may be wrong."""

    P: Varying
    floor: sp.Rational
    ceiling: sp.Rational


@dataclass(frozen=True)
class Decay:
    """A fact: throughout the domain, |Phi(t, s)| <= M exp(-rate (t - s)) in the states divided by `scale`."""

    F: Varying
    domain: Domain
    scale: tuple[sp.Expr, ...]
    guess: LyapunovGuess
    rate: sp.Expr
    M: float


def decay_by(
    F: Varying, guess: LyapunovGuess, rate: sp.Expr, domain: Domain, scale: tuple[sp.Expr, ...]
) -> Decay | Doubt:
    """The fact that the guess proves, or where it fails. F must be real, and bounded on bounded spans."""
    if doubt := _doubt_of_falling(F, guess.P, rate, domain):
        return doubt
    M = overshoot(guess, domain, scale)
    return M if isinstance(M, Doubt) else Decay(F, domain, scale, guess, rate, M)


def is_unstable_by(F: Varying, P: Matrix, x: Matrix, domain: Domain) -> bool:
    """True only if the form of a constant P is negative at x, and falls along every solution."""
    is_negative = all(entry.is_Rational for entry in (*P, *x)) and (x.T * P * x)[0] < 0
    return bool(is_negative) and _doubt_of_falling(F, F.constant(P), sp.S.Zero, domain) is None


def _doubt_of_falling(F: Varying, P: Varying, rate: sp.Expr, domain: Domain) -> Doubt | None:
    """None only if exp(2 rate t) x^T P x falls along every solution."""
    assert F.discrete == P.discrete == domain.discrete
    if any(step != step.T for step in P.steps) or not (P.discrete or _are_smooth(P.formulas)):
        return Doubt({}, plain=True)
    count = math.lcm(F.count, P.count)
    loops, forms = (list(map(Sum.of, x.over(count).steps)) for x in (F, P))
    for loop, now, then in zip(loops, forms, [*forms[1:], forms[0]], strict=True):
        if F.discrete:
            later = then.mapped(lambda f: f.xreplace({k: k + 1}))
            G = now.mapped(lambda f: sp.exp(-2 * rate) * f) + -(loop.T @ (later @ loop))
        else:
            half = now @ loop
            G = -(half + half.T + now.mapped(lambda f: f.diff(t) + 2 * rate * f))
        if doubt := doubt_of_positive(G, domain):
            return doubt
    return None


def _are_smooth(entries: Iterable[sp.Expr]) -> bool:
    """Whether they are built from t, signals and their derivatives by sums, products and sines alone."""
    moving = (
        x for x in leaves(entries) if x.has(t) and not isinstance(x, sp.Symbol | AppliedUndef | sp.Derivative)
    )
    return all(isinstance(x, sp.sin | sp.cos) and _are_smooth(x.args) for x in moving)


@lru_cache(maxsize=1)
def overshoot(guess: LyapunovGuess, domain: Domain, scale: tuple[sp.Expr, ...]) -> float | Doubt:
    """The root of ceiling / floor, once P is proven to lie between them."""
    if not 0 < guess.floor < guess.ceiling:
        return Doubt({}, plain=True)
    D, identity = Sum.of(Matrix.diag(*scale)), Matrix.eye(len(scale))
    for step in guess.P.steps:
        P = D @ Sum.of(step) @ D
        for G in (P + Sum.of(-guess.floor * identity), Sum.of(guess.ceiling * identity) + -P):
            if doubt := doubt_of_positive(G, domain):
                return doubt
    with precision(64):
        return outward(enclose(guess.ceiling / guess.floor).sqrt())[1]


def driven(F: Varying, values: Mapping[sp.Expr, sp.Expr | tuple[sp.Expr, ...]]) -> Varying:
    """The matrix with these values for its parameters and signals: formulas in t, or cycles of steps."""
    held = quantities(F.formulas) - {t, k if F.discrete else t}

    def value(quantity: sp.Expr, step: int) -> sp.Expr:
        if isinstance(quantity, sp.Derivative):
            assert not values[quantity.expr].has(*SWITCHES)  # type: ignore[union-attr]
            return sp.diff(values[quantity.expr], t, quantity.derivative_count)
        if not F.discrete or quantity.is_Symbol:
            return values[quantity]
        cycle = values[quantity.func(k)]
        return cycle[(step + int(quantity.args[0] - k)) % len(cycle)]

    count = math.lcm(F.count, *(len(x) for x in values.values() if isinstance(x, tuple)))
    steps = enumerate(F.over(count).steps)
    return Varying((substituted(step, {x: value(x, j) for x in held}) for j, step in steps), F.discrete)


def admits(domain: Domain, name: sp.Expr, value: sp.Expr | tuple[sp.Expr, ...]) -> bool:
    """Whether a parameter or a signal with this value keeps to its ranges at all times.

    That is shown for a cycle of steps, a square wave, and a line or a constant plus one sine.
    """
    for key, (low, high) in domain.ranges.items():
        order = key.derivative_count if isinstance(key, sp.Derivative) else 0
        if (key.expr if order else key) == name:
            extremes = _extremes(value, order) if isinstance(name, AppliedUndef) else [value]
            gaps = (gap for x in extremes for gap in (x - low, high - x))
            if not all(gap.is_number and sign_of(gap) in (0, 1) for gap in gaps):
                return False
    return True


def _extremes(value: sp.Expr | tuple[sp.Expr, ...], order: int) -> list[sp.Expr]:
    """Values between which a derivative stays. They are not numbers if none are known."""
    if isinstance(value, tuple):
        return [b - a for a, b in zip(value, (*value[1:], value[0]), strict=True)] if order else list(value)
    if value.has(*SWITCHES):
        is_square = isinstance(value, sp.Piecewise) and value.args[-1].cond == sp.true
        return [pair.expr for pair in value.args] if is_square and not order else [t]
    level, rest = value.diff(t, order).as_independent(t, as_Add=True)
    amplitude, wave = rest.as_independent(t, as_Add=False)
    return [level - amplitude, level + amplitude] if isinstance(wave, sp.sin | sp.cos) else [level + rest]
