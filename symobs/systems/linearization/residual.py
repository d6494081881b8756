"""Whether a trajectory solves its model: exactly, or to the rounding of its numbers."""

import math
from dataclasses import dataclass, replace

import sympy as sp
from flint import arb

from symobs.algebra.balls import approximate, enclose, enclose_all
from symobs.algebra.field import FunctionField
from symobs.algebra.functions import SWITCHES
from symobs.algebra.symbols import t
from symobs.display import brief
from symobs.errors import SymobsError
from symobs.reading.angles import with_values
from symobs.reading.typed_decimals import last_unit, significant_digits, to_digits
from symobs.systems.linearization.short_jacobians import shortest, without_headings
from symobs.systems.linearization.slopes import derivative
from symobs.systems.linearization.trajectory import Motion

# What a solver leaves: a share of each value, a share of the largest, and what it calls 0.
_OWN_SHARE = 1e-7
_LARGEST_SHARE = 1e-9
_NOTHING = 1e-12
_EXACT = 1e-40  # of the allowance
_DIGITS = 12


@dataclass(frozen=True)
class Residual:
    """The worst sample of x' - f. `excess` is its size over what rounding allows."""

    excess: float = 0.0
    size: float = 0.0
    text: str = ""

    @property
    def is_exact(self) -> bool:
        return self.excess < _EXACT

    @property
    def is_rounding(self) -> bool:
        return self.excess <= 1


def residual_of(motion: Motion) -> Residual:
    formulas = [
        derivative(entry, t) - with_values(rate, motion.values)
        for entry, rate in zip(motion.path, motion.rate, strict=True)
    ]
    open_rows = [i for i, formula in enumerate(formulas) if not _is_zero(formula)]
    samples = []
    for time in motion.times if open_rows else ():
        point = motion.at(time)
        gaps = enclose_all(formulas, point)
        allowances = _allowances(motion, point, gaps)
        for i in open_rows:
            if gaps[i].is_finite():
                size = float(abs(gaps[i]).lower())
                excess = size / max(float(allowances[i]), 1e-300) if size > 0 else 0.0
                samples.append((excess, size, i, time))
    if undefined := set(open_rows) - {i for _, _, i, _ in samples}:
        text = f"the rate of {motion.states[min(undefined)]} has no real value on it"
        return Residual(math.inf, math.inf, text)
    if not samples or max(samples)[0] <= 1:
        return Residual(*max(samples, default=(0.0, 0.0))[:2])
    excess, size, i, time = max(samples)
    shown = brief(shortest(without_headings(formulas[i])), 60)
    text = f"the residual {motion.states[i]}' - f has the size {size:.3g}{motion.when(time)}"
    return Residual(excess, size, text if formulas[i].is_number else f"{text}; it is {shown}")


def _is_zero(formula: sp.Expr) -> bool:
    if formula == 0 or formula.has(sp.atan, sp.nan, sp.zoo, *SWITCHES):
        return bool(formula == 0)
    try:
        return FunctionField(formula)(formula).is_zero()
    except SymobsError:
        return False


def _allowances(motion: Motion, point: dict[sp.Expr, arb], gaps: list[arb]) -> list[arb]:
    """How far each entry of f moves when each state and input is off by its rounding.

    A jump excuses nothing: steps keep their values, and the lesser of the two sides counts.
    """
    rates = enclose_all(motion.rate, point)
    jumps = {
        part: enclose(part, point) for part in motion.rate.atoms(sp.sign, sp.Heaviside, sp.floor, sp.ceiling)
    }
    allowances = [_OWN_SHARE * abs(rate + gap) for rate, gap in zip(rates, gaps, strict=True)]
    largest = max(abs(point[x]).mid() for x in motion.states)
    for x, value in motion.values.items():
        error = _OWN_SHARE * abs(point[x]) + _LARGEST_SHARE * largest + _NOTHING
        if value.is_Rational and significant_digits(value) >= 5:
            error += float(last_unit(value))
        sides = [enclose_all(motion.rate, point | jumps | {x: point[x] + side * error}) for side in (1, -1)]
        for i, rate in enumerate(rates):
            changes = [abs(side[i] - rate).mid() for side in sides if (side[i] - rate).is_finite()]
            allowances[i] += min(changes, default=0)
    return allowances


def cleaned(motion: Motion) -> Motion:
    """The motion with 0, pi and 2 for the 1e-17, 3.141592653589793 and 1.9999999999 of a solver."""
    constants = [abs(approximate(value)) for value in motion.path if value.is_number]
    nothing = _LARGEST_SHARE * max(constants, default=0) + _NOTHING

    def clean(value: sp.Expr) -> sp.Expr:
        if not value.is_Rational or (significant_digits(value) < 5 and abs(value) > nothing):
            return value
        turns = sp.pi * sp.Rational(round(12 * value / sp.pi), 12) if abs(value) < 100 else value
        for simple in (sp.S.Zero, to_digits(value, 3), turns):
            if abs(approximate(simple - value)) <= nothing + _LARGEST_SHARE * abs(value):
                return simple
        return turns if abs(approximate(turns - value)) <= last_unit(value) else value

    return replace(motion, path=motion.path.applyfunc(clean), drive=motion.drive.applyfunc(clean))


def with_short_numbers(entry: sp.Expr) -> sp.Expr:
    """Coefficients that hold rounded numbers as decimals, since their further digits mean nothing."""
    if entry.is_number:
        is_rounded = any(
            significant_digits(x) >= 5 or abs(x.p) * x.q > 10**12 for x in entry.atoms(sp.Rational)
        )
        return to_digits(entry, _DIGITS) if is_rounded else entry
    if not (entry.is_Add or entry.is_Mul):
        return entry
    constant, rest = entry.as_independent(*entry.free_symbols, as_Add=entry.is_Add)
    return entry.func(with_short_numbers(constant), *map(with_short_numbers, entry.func.make_args(rest)))
