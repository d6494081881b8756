"""The monodromy, the multipliers and the Floquet factors as formulas."""

from collections.abc import Iterator
from functools import cached_property

import sympy as sp

from symobs.algebra.exponentials import written
from symobs.algebra.symbols import Matrix, t
from symobs.analysis.exact.closed_transition import (
    ClosedTransition,
    in_closed_form,
    numerical_call,
    or_quadrature,
)
from symobs.analysis.exact.spectral import logarithm, power, scalar_logarithm, spectrum
from symobs.analysis.floquet.closed_form import Flow, at, components, halves, is_reflection, short
from symobs.display import aligned, math, typed
from symobs.errors import DesignError, ModelError
from symobs.precision import entry_points
from symobs.reading.matrices import as_scalar
from symobs.systems.linear import Linear
from symobs.systems.loops import time_of
from symobs.systems.model import Symbols

_WIDEST = 600  # characters of a formula in a display


def periodic_transition(plant: Linear) -> ClosedTransition:
    """That of a plant which has multipliers. Its integrals may stay as they are."""
    time = plant.time if plant.resets else time_of(plant, plant.A)
    if not time.repeats:
        raise ModelError(
            "A has no period, so it has no multipliers; use transition or certify, or give period=."
        )
    return ClosedTransition(plant.changed(time=time), or_quadrature)


def mode_blocks(transition: ClosedTransition) -> Iterator[tuple[Matrix, sp.Expr | None]]:
    """Matrices whose eigenvalues are exponents once the turn beside them is added, or else multipliers."""
    flow, period = transition.flow, transition.period or sp.S.One
    if flow is None:
        yield transition.monodromy, None
        return
    K = flow.return_map(period)
    for group in components(K, flow.J):
        J, back = flow.J.extract(group, group), K.extract(group, group)
        if is_reflection(back, J):
            yield from ((part, sp.I * sp.pi / period * int(flips)) for _, part, flips in halves(back, J))
        else:
            identity = Matrix.eye(len(group))
            yield short(back * Flow(identity, J, identity).between(sp.S.Zero, period)), None


@entry_points
class FormulaModes:
    """Multipliers and exponents in sympy, in the same order."""

    multipliers: tuple[sp.Expr, ...]
    exponents: tuple[sp.Expr, ...]
    period: sp.Expr
    _title: str

    def _keep(self, modes: list[tuple[sp.Expr, sp.Expr]], period: sp.Expr, symbols: Symbols) -> None:
        if all(multiplier.is_number and not multiplier.has(sp.Integral) for multiplier, _ in modes):
            modes.sort(key=lambda mode: (-abs(value := complex(mode[0].evalf())), -value.imag))
        self.multipliers, self.exponents = (
            tuple(x.xreplace(symbols) for x in side) for side in zip(*modes, strict=True)
        )
        self.period = sp.S(period).xreplace(symbols)

    def __repr__(self) -> str:
        return "\n".join([f"{self._title}:", *(f"  {typed(x, _WIDEST)}" for x in self.exponents)])

    def _repr_latex_(self) -> str:
        return aligned(f"p_{{{j}}} = {math(x)}" for j, x in enumerate(self.exponents, 1))


@entry_points
class ExactFloquet(FormulaModes):
    """The result of `floquet(system, exact=True)`.

    Attributes:
        monodromy: The transition matrix over one period, from t = 0.
        multipliers: Its eigenvalues; largest first if they are numbers.
        exponents: A logarithm of each multiplier, over the period.
        period: The period that they refer to.
    """

    def __init__(self, plant: Linear, symbols: Symbols) -> None:
        self._transition, self._symbols = periodic_transition(plant), symbols
        self._period = period = sp.S(self._transition.period or 1)
        self._remedy = numerical_call(plant, "floquet(system)")
        modes = []
        with in_closed_form("the multipliers", self._remedy):
            for block, turn in mode_blocks(self._transition):
                if turn is None:
                    modes += [
                        (x, sp.expand_mul(scalar_logarithm(x) / period, deep=False))
                        for x in spectrum(block, None)
                    ]
                else:
                    roots = spectrum(block, self._transition.given)
                    modes += [(sp.exp(x * period) * sp.exp(turn * period), x + turn) for x in roots]
        self._keep(modes, period, symbols)

    @cached_property
    def monodromy(self) -> Matrix:
        """The transition matrix over one period, from t = 0."""
        with in_closed_form("the monodromy", self._remedy):
            return self._transition.monodromy.xreplace(self._symbols)

    @cached_property
    def _factors(self) -> tuple[Matrix, Matrix]:
        flow, period, clock = self._transition.flow, self._period, self._transition.plant.time.clock
        if 0 in self.multipliers:
            raise DesignError("A multiplier is 0, so the monodromy has no logarithm and no Floquet factors.")
        with in_closed_form("the Floquet factors", self._remedy):
            if flow and is_reflection(K := flow.return_map(period), flow.J):
                flipping, start = (self._transition.identity - K) / 2, at(flow.W, sp.S.Zero)
                R = at(flow.V, sp.S.Zero) * (flow.J + flipping * sp.I * sp.pi / period) * start
                P = flow.V * (K + flipping + flipping * sp.exp(-sp.I * sp.pi * t / period)) * start
                return short(R), P.applyfunc(written)
            M = self._transition.monodromy
            P = self._transition.first_period * power(M, -clock / period)
            return logarithm(M) / period, P.subs(clock, sp.Mod(clock, period))

    @property
    def R(self) -> Matrix:
        """The constant matrix of Phi(t, 0) = P(t) exp(R t), which is complex if a multiplier is negative."""
        return self._factors[0].xreplace(self._symbols)

    def P(self, time: object = None) -> Matrix:
        """The periodic factor of Phi(t, 0) = P(t) exp(R t): its formula, or its value at a `time`."""
        P, clock = self._factors[1].xreplace(self._symbols), self._transition.plant.time.clock
        return P if time is None else P.subs(clock.xreplace(self._symbols), as_scalar(time, "time"))

    def __repr__(self) -> str:
        pairs = zip(self.multipliers, self.exponents, strict=True)
        rows = (f"  {typed(mu, _WIDEST)}   exponent {typed(p, _WIDEST)}" for mu, p in pairs)
        return "\n".join([f"Multipliers over the period {typed(self.period)}, exactly:", *rows])

    def _repr_latex_(self) -> str:
        pairs = zip(self.multipliers, self.exponents, strict=True)
        return aligned(rf"\mu = {math(mu)}, \quad p = {math(p)}" for mu, p in pairs)
