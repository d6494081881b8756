"""Poles: read, counted, and checked to come in conjugate pairs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp

from symobs import limits
from symobs.algebra.balls import approximate
from symobs.algebra.field import FunctionField
from symobs.algebra.roots import AlgebraicRoot, ExactNumber
from symobs.algebra.symbols import plain
from symobs.display import brief, counted, there_are
from symobs.errors import InputLimitError, ModelError
from symobs.reading.matrices import as_scalar, is_sequence
from symobs.reading.parser import PLUS_MINUS, parse_rows

Poles = tuple[sp.Expr, ...]


def as_poles(value: Any, time: str = "t") -> Poles:
    """Exact poles, in the user's symbols, from a list, an array, text or one number."""
    if (value.size if isinstance(value, np.ndarray) else limits.count(value)) > limits.NUMERIC_STATES:
        raise InputLimitError(
            f"The poles are past the limit of {limits.NUMERIC_STATES}; give one for each state."
        )
    if isinstance(value, sp.MatrixBase):
        value = list(value)
    items = list(getattr(value, "flat", value)) if is_sequence(value) else [value]
    items = _paired_floats(items)
    poles = []
    for number, item in enumerate(items, 1):
        place = f"Pole {number}" if len(items) > 1 else "poles"
        if isinstance(item, str) and len(items) == 1:
            entries = [entry for row in parse_rows(item, place, imaginary=True)[0] for entry in row]
        else:
            entries = [as_scalar(item, place, imaginary=True)]
        for entry in entries:
            if any(symbol.name == time for symbol in entry.free_symbols):
                raise ModelError(f"{place} holds the time {time}; poles are constants.")
            signs = (1, -1) if entry.has(PLUS_MINUS) else (1,)
            poles += [entry.xreplace({PLUS_MINUS: sp.Integer(sign)}) for sign in signs]
    return tuple(poles)


def _paired_floats(items: list[Any]) -> list[Any]:
    """The poles, with floats moved onto their conjugates or the real axis where only rounding parts them."""
    result = list(items)
    rest = [j for j, z in enumerate(items) if isinstance(z, complex) and z.imag]
    while rest:
        z = items[j := rest.pop(0)]
        partner = min(rest, key=lambda other: abs(items[other] - z.conjugate()), default=j)
        if partner != j and abs(items[partner] - z.conjugate()) <= 1e-14 * abs(z):
            result[partner] = z.conjugate()
            rest.remove(partner)
        elif abs(z.imag) <= 1e-14 * abs(z):
            result[j] = z.real
    return result


def plain_poles(poles: Poles) -> Poles:
    return tuple(map(plain, poles))


def real_and_imaginary(pole: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """The two parts, with every parameter taken as real."""
    if pole.has(AlgebraicRoot) and approximate(pole).imag:
        return (pole + conjugate(pole)) / 2, (pole - conjugate(pole)) / (2 * sp.I)
    if not pole.has(sp.I):
        return pole, sp.S.Zero
    if pole.is_polynomial(*pole.free_symbols) and not pole.is_number:
        imaginary = sp.expand(pole).coeff(sp.I)
        return sp.expand(pole - sp.I * imaginary), imaginary
    real, imaginary = sp.expand(pole).as_independent(sp.I, as_Add=True)
    imaginary = sp.expand(imaginary / sp.I)
    return pole.as_real_imag() if imaginary.has(sp.I) else (real, imaginary)


def conjugate(pole: sp.Expr) -> sp.Expr:
    roots = {root: AlgebraicRoot(*root.args[:2], -root.args[2]) for root in pole.atoms(AlgebraicRoot)}
    return pole.xreplace({sp.I: -sp.I, **roots})


def half_turns(pole: sp.Expr, period: sp.Expr | None) -> sp.Expr | None:
    """Im(pole) period / pi if it is whole, so that the multiplier exp(pole period) is real."""
    imaginary = real_and_imaginary(pole)[1]
    turns = imaginary if period is None else sp.expand(imaginary * period / sp.pi)
    return turns if turns == 0 or (period is not None and turns.is_Integer) else None


def grouped(poles: Sequence[sp.Expr], period: sp.Expr | None = None) -> list[Poles]:
    """The poles as conjugate pairs and singles, in order; an unpaired complex pole is refused.

    With a period, a complex pole whose multiplier is real needs no partner.
    """
    groups: list[Poles] = []
    rest = list(poles)
    while rest:
        pole = rest.pop(0)
        mirror = conjugate(pole)
        partners = [other for other in rest if other == mirror or sp.expand(other - mirror) == 0]
        if partners and real_and_imaginary(pole)[1] != 0:
            rest.remove(partners[0])
            groups.append((pole, partners[0]))
        elif half_turns(pole, period) is not None:
            groups.append((pole,))
        else:
            raise ModelError(
                f"The complex pole {brief(pole)} has no partner; a real gain needs its conjugate "
                f"{brief(mirror)} too."
            )
    return groups


def require_count(poles: Poles, states: int) -> None:
    if len(poles) != states:
        raise ModelError(
            f"{there_are(len(poles), 'pole')} for {counted(states, 'state')}; give one pole for each state."
        )


_SAME = 1e-13  # for exponents that are known only as numbers


def same_multiplier(first: sp.Expr, second: sp.Expr, period: sp.Expr | None) -> bool:
    gap = first - second
    if gap.has(sp.Float, ExactNumber) and gap.is_number and sp.S(period or 1).is_number:
        value, turn = approximate(gap), approximate(2 * sp.pi / period).real if period else float("inf")
        miss = complex(value.real, min(abs(value.imag), -abs(value.imag) % turn, abs(value.imag) % turn))
        return abs(miss) < _SAME * (1 + abs(approximate(first)))
    real, imaginary = real_and_imaginary(gap)
    turns = half_turns(sp.I * imaginary, period)
    return turns is not None and turns % 2 == 0 and FunctionField(real)(real).is_zero()
