"""Formulas built so that balls, not sympy, decide the sign or the branch of a constant.

sympy judges a constant by an estimate of two digits, which is wrong for 1e6*acos(0.9999999999) - 1. Here a
switch of constants is decided by balls, and a constant that sympy would misjudge is `Sealed`, so that later
rewriting asks balls too.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, reduce
from typing import Any, TypeVar

import sympy as sp
from flint import acb, arb, ctx
from sympy.core.function import Application, AppliedUndef
from sympy.printing.precedence import precedence

from symobs.algebra.balls import Ball, Enclosed, enclose, sign_of, to_mpmath
from symobs.algebra.field import FunctionField
from symobs.algebra.functions import CORE, DERIVED
from symobs.algebra.symbols import flat
from symobs.errors import SymobsError
from symobs.precision import precision

_Formula = TypeVar("_Formula")

_SYMPY_BITS = 300  # sympy follows a cancellation about this far
_MOST_BITS = 4000
# The bits that a function may lose of its argument before sympy's estimate of it is wrong.
_SPARE_BITS = {**dict.fromkeys(DERIVED, 6), sp.log: 14}


class Sealed(Enclosed, sp.UnevaluatedExpr):  # type: ignore[misc]
    """A real constant whose digits and sign come from balls. It prints as the formula inside."""

    is_commutative = True
    is_real = True

    @property
    def precedence(self) -> int:
        return int(precedence(self.args[0]))

    def ball(self) -> Ball:
        """An enclosure that is as accurate as flint's current precision, if 4000 more bits make it so."""
        goal = ctx.prec
        for spare in (64, 2 * _SYMPY_BITS, _MOST_BITS):
            with precision(goal + spare):
                ball = enclose(self.args[0])
            if ball.rel_accuracy_bits() >= goal:
                break
        return ball

    def doit(self, **hints: object) -> "Sealed":
        return self

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        with precision(prec + 20):
            ball = self.ball()
        return sp.Expr._from_mpmath(to_mpmath(ball), prec) if ball.rel_accuracy_bits() >= prec else None

    def _eval_is_extended_positive(self) -> bool | None:
        return {1: True, -1: False}.get(sign_of(self.args[0]) or 0)

    def _eval_is_extended_negative(self) -> bool | None:
        return {1: False, -1: True}.get(sign_of(self.args[0]) or 0)

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return sp.S.Zero


def applied(head: Callable[..., Any], *arguments: sp.Expr) -> sp.Expr:
    """`head(*arguments)` for a sympy function, power or relation, with constants decided by balls."""
    arguments = tuple(map(_with_sure_signs, arguments))
    if head in (sp.Max, sp.Min):
        constants = [x for x in arguments if _is_real(x)]
        if len(constants) > 1:
            best = reduce(lambda a, b: _extreme(head, a, b), constants)
            arguments = (best, *(x for x in arguments if x not in constants))
    elif head in _SWITCHES and all(map(_is_real, arguments)) and not all(x.is_Rational for x in arguments):
        decided = _SWITCHES[head](head, *arguments)
        return Sealed(head(*arguments, evaluate=False)) if decided is None else decided
    elif head is sp.Abs and (rising := _exponentials(arguments[0])) != 1:  # sympy would write exp(re(t))
        return rising * applied(sp.Abs, arguments[0] / rising)
    value = head(*arguments)
    if not (isinstance(value, sp.Expr) and value.is_number):
        return value
    value = _with_sealed_functions(value)
    if head in (*CORE, *DERIVED, sp.Pow) and not all(map(_is_simple, arguments)):
        # sympy has rules such as acos(cos(x)) = x - 2 pi n, with n from its estimate.
        as_written = head(*arguments, evaluate=False)
        if _is_real(as_written) and not acb(_ball(as_written)).overlaps(acb(_ball(value))):
            return Sealed(as_written)
    return value


def substituted(formula: _Formula, changes: Mapping[Any, Any]) -> _Formula:
    """`formula.xreplace(changes)` for an expression, a condition or a matrix, rebuilt by `applied`."""
    return _rebuilt(formula, dict(changes), everywhere=False) if changes else formula


def guarded(formula: _Formula) -> _Formula:
    """A formula that sympy built, with each constant that it would misjudge decided or sealed."""
    rebuilt: _Formula = _rebuilt(formula, {}, everywhere=True)
    return rebuilt


def _rebuilt(part: Any, known: dict[Any, Any], *, everywhere: bool) -> Any:
    if isinstance(part, sp.MatrixBase):
        old = flat(part)
        new = [_rebuilt(entry, known, everywhere=everywhere) for entry in old]
        return part if _are_same(new, old) else type(part)(*part.shape, new)
    if part in known:
        return sp.Integer(known[part]) if isinstance(known[part], int) else known[part]
    if not getattr(part, "args", ()) or isinstance(part, Sealed):
        return part
    arguments = [_rebuilt(argument, known, everywhere=everywhere) for argument in part.args]
    is_applied = isinstance(part, sp.Pow | sp.Rel | Application) and not isinstance(
        part, AppliedUndef | sp.Piecewise | sp.logic.boolalg.BooleanFunction
    )
    if _are_same(arguments, part.args) and not (everywhere and is_applied and not part.free_symbols):
        known[part] = part
    else:
        known[part] = applied(part.func, *arguments) if is_applied else part.func(*arguments)
    return known[part]


def _are_same(new: Sequence[object], old: Sequence[object]) -> bool:
    return all(a is b for a, b in zip(new, old, strict=True))


def _ball(number: sp.Expr) -> Ball:
    """An enclosure, which is not finite for a number that symobs cannot evaluate."""
    try:
        with precision(_SYMPY_BITS):
            return enclose(number)
    except SymobsError:
        return arb.nan()


def _is_real(value: sp.Basic) -> bool:
    """Whether it is a finite real constant."""
    if value.is_Rational or not value.is_number:
        return bool(value.is_Rational)
    return isinstance(ball := _ball(value), arb) and ball.is_finite()


def _exponentials(product: sp.Expr) -> sp.Expr:
    """The factors such as exp(a t) and 2^t, which are positive as every name is real."""
    powers = (x for x in sp.Mul.make_args(product) if not (x.is_number or x.has(sp.I)))
    return sp.Mul(*(x for x in powers if _is_real(base := x.as_base_exp()[0]) and sign_of(base) == 1))


def _is_simple(number: sp.Expr) -> bool:
    """Whether a constant shows its sign, as a fraction times pi does."""
    return all(factor.is_Atom for factor in sp.Mul.make_args(number))


@lru_cache(maxsize=4096)
def _with_sure_signs(argument: sp.Expr) -> sp.Expr:
    """The argument, in which each constant factor is sealed unless balls confirm what sympy holds of it."""
    if argument.is_Mul or argument.is_Pow:
        parts = list(map(_with_sure_signs, argument.args))
        return argument if parts == list(argument.args) else argument.func(*parts)
    if not (argument.is_Add and _is_real(argument)):
        return argument
    if _ball(argument).rel_accuracy_bits() > 60:
        is_positive = bool(_ball(argument) > 0)
        if argument.is_positive is not (not is_positive) and argument.is_negative is not is_positive:
            return argument
    return sp.S.Zero if _sign(argument) == 0 else Sealed(argument)


def _with_sealed_functions(number: sp.Expr) -> sp.Expr:
    """A constant in which each function that magnifies the error of its argument is sealed."""
    if number.is_Add or number.is_Mul or number.is_Pow:
        parts = list(map(_with_sealed_functions, number.args))
        return number if _are_same(parts, number.args) else number.func(*parts)
    if number.func not in _SPARE_BITS or not _is_real(number):
        return number
    with precision(_SYMPY_BITS):
        blurred = enclose(number.args[0]) * arb(1, 2.0**-100)
        lost = 100 - getattr(blurred, number.func.__name__)().rel_accuracy_bits()
    return Sealed(number) if lost > _SPARE_BITS[number.func] else number


def _sign(number: sp.Expr) -> int | None:
    """The sign of a real constant: by balls, or 0 by an identity. None if neither tells."""
    if (sign := sign_of(number)) is not None:
        return sign
    number = sp.expand_log(number, factor=True)
    try:
        return 0 if FunctionField(number)(number).is_zero() else None
    except SymobsError:
        return None


def _by_sign(head: Any, x: sp.Expr, *rest: sp.Expr) -> sp.Expr | None:
    if (sign := _sign(x)) is None:
        return None
    return sign * x if head is sp.Abs else head(sp.Integer(sign), *rest)


def _compared(head: Any, left: sp.Expr, right: sp.Expr) -> sp.Basic:
    sign = _sign(left - right)
    return head(Sealed(left - right), 0, evaluate=False) if sign is None else head(sp.Integer(sign), 0)


def _extreme(head: Any, a: sp.Expr, b: sp.Expr) -> sp.Expr:
    if (sign := _sign(a - b)) is None:
        return Sealed(head(a, b, evaluate=False))
    return a if (sign > 0) == (head is sp.Max) else b


def _whole_part(head: Any, x: sp.Expr) -> sp.Expr | None:
    with precision(_MOST_BITS):
        ball = enclose(x)
        if not ball.rad() < 0.25:
            return None
        nearest = sp.Integer(int((ball.mid() + 0.5).mid().floor().unique_fmpz()))
    if (side := _sign(x - nearest)) is None:
        return None
    return nearest + (min(side, 0) if head is sp.floor else max(side, 0))


def _remainder(head: Any, x: sp.Expr, modulus: sp.Expr) -> sp.Expr | None:
    if modulus == 0:
        raise ZeroDivisionError("Modulo by zero")
    whole = _whole_part(sp.floor, x / modulus)
    return None if whole is None else x - whole * modulus


_SWITCHES: dict[Any, Callable[..., Any]] = {sp.Mod: _remainder}
_SWITCHES |= dict.fromkeys((sp.Abs, sp.sign, sp.Heaviside), _by_sign)
_SWITCHES |= dict.fromkeys((sp.Lt, sp.Le, sp.Gt, sp.Ge, sp.Eq, sp.Ne), _compared)
_SWITCHES |= dict.fromkeys((sp.floor, sp.ceiling), _whole_part)
