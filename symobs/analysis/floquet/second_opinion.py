"""The monodromy and its multipliers in plain mpmath, straight from the sympy expressions.

This is a check on the prover, so it uses none of its code: not its balls, its search for switches, its Taylor
series or its eigenvalues. Steps are extrapolated from the midpoint rule (Gragg, Bulirsch and Stoer).
"""

from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from functools import cache, partial
from itertools import accumulate, pairwise, product
from typing import TypeAlias

import mpmath
import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symobs import limits, progress
from symobs.errors import LimitError, ModelError
from symobs.precision import mpmath_digits

Number: TypeAlias = mpmath.mpf | mpmath.mpc
Resets = Sequence[tuple[sp.Expr, sp.MatrixBase]]
Square = NDArray[np.object_]  # of mpmath numbers

_GUARD_DIGITS = 8
_SAMPLES = 500  # in a period, in the search for switches

_NAMED = "sin cos tan cot sec csc sinh cosh tanh asin acos atan exp log floor sign".split()
_OPERATIONS: dict[type, Callable[..., object]] = {
    **{getattr(sp, name): getattr(mpmath, name) for name in _NAMED},
    sp.Add: lambda *terms: mpmath.fsum(terms),
    sp.Mul: lambda *factors: mpmath.fprod(factors),
    sp.Pow: mpmath.power,
    sp.Abs: abs,
    sp.ceiling: mpmath.ceil,
    sp.Mod: lambda x, y: x - y * mpmath.floor(x / y),
    sp.Max: max,
    sp.Min: min,
    sp.Heaviside: lambda x, middle: middle if x == 0 else mpmath.mpf(x > 0),
    sp.And: lambda *parts: all(parts),
    sp.Or: lambda *parts: any(parts),
    sp.Not: lambda part: not part,
    sp.Lt: lambda x, y: x < y,
    sp.Le: lambda x, y: x <= y,
    sp.Gt: lambda x, y: x > y,
    sp.Ge: lambda x, y: x >= y,
    sp.Eq: lambda x, y: x == y,
    sp.Ne: lambda x, y: x != y,
}


class _Evaluator:
    """Expressions in one symbol, time, at mpmath's current precision."""

    def __init__(self) -> None:
        self._constants: dict[sp.Basic, Number] = {sp.true: True, sp.false: False}
        self._varying: set[sp.Basic] = set()

    def matrix(self, A: sp.MatrixBase, time: Number = None) -> Square:
        known: dict[sp.Basic, Number] = {}
        try:
            entries = [self.value(entry, time, known) for entry in A.flat()]
        except (ZeroDivisionError, TypeError):  # a complex number cannot be compared
            entries = [mpmath.nan]
        if not all(isinstance(x, mpmath.mpf) and mpmath.isfinite(x) for x in entries):
            raise ModelError(f"The matrix has no real value at t = {mpmath.nstr(time, 12)}; correct it.")
        return np.array(entries, dtype=object).reshape(A.shape)

    def value(self, part: sp.Basic, time: Number, known: dict[sp.Basic, Number]) -> Number:
        if part in self._constants:
            return self._constants[part]
        if part not in self._varying:
            if not part.free_symbols:
                self._constants[part] = mpmath.mpmathify(part.evalf(mpmath.mp.dps + 5))
                return self._constants[part]
            self._varying.add(part)
        if part.is_Symbol:
            return time
        if part not in known:
            if isinstance(part, sp.Piecewise):
                chosen = (value for value, condition in part.args if self.value(condition, time, known))
                known[part] = self.value(next(chosen, sp.nan), time, known)
            else:
                known[part] = _OPERATIONS[part.func](*(self.value(x, time, known) for x in part.args))
        return known[part]


def _choices(A: sp.MatrixBase) -> list[sp.Basic]:
    """Expressions that are constant between switches, and of which one changes at each."""
    choices = [*A.atoms(sp.Rel, sp.floor, sp.ceiling)]
    choices += [sp.sign(x.args[0], evaluate=False) for x in A.atoms(sp.Abs, sp.sign, sp.Heaviside)]
    choices += [sp.floor(x.args[0] / x.args[1], evaluate=False) for x in A.atoms(sp.Mod)]
    for x in A.atoms(sp.Max, sp.Min):
        choices += [sp.sign(a - b, evaluate=False) for a, b in product(x.args, repeat=2) if a != b]
    return [choice for choice in choices if choice.free_symbols]


def _smooth_spans(
    A: sp.MatrixBase, start: Number, end: Number, evaluator: _Evaluator
) -> list[tuple[Number, Number]]:
    """Spans that leave out a negligible gap around each switch, found by sampling and bisection."""
    gap, choices = end * mpmath.eps * 1000, _choices(A)

    def state(time: Number) -> list[Number]:
        known: dict[sp.Basic, Number] = {}
        states = []
        for choice in choices:
            try:
                states.append(evaluator.value(choice, time, known))
            except (ZeroDivisionError, TypeError):  # in a branch that is not taken
                states.append(None)
        return states

    ends = [start + gap]
    inner = (start + (end - start) * (j + mpmath.euler) / _SAMPLES for j in range(_SAMPLES if choices else 0))
    for low, last in pairwise([start + gap, *inner, end - gap]):
        while (before := state(low)) != state(last):
            high = last
            while high - low > gap:
                middle = (low + high) / 2
                low, high = (middle, high) if state(middle) == before else (low, middle)
            ends += [low - gap, high + gap]
            low = min(high + gap, last)
            if len(ends) > 2 * limits.TAYLOR_STEPS:
                raise LimitError(f"The matrix switches more than {limits.TAYLOR_STEPS} times in a period.")
    ends.append(end - gap)
    return [(low, high) for low, high in zip(ends[::2], ends[1::2], strict=True) if low < high]


def _size(matrix: Square) -> Number:
    return np.abs(matrix).max()


def _extrapolated(
    A: Callable[[Number], Square], start: Number, width: Number, digits: int
) -> tuple[Square, int] | None:
    """The transition matrix of one step and the number of midpoint rules it took; None if it is too wide."""
    at = cache(lambda share: A(start + width * share.numerator / share.denominator))
    n = len(at(Fraction(0)))
    identity = np.eye(n, dtype=int).astype(object)
    table: list[Square] = []
    for row in range(1, _most_rules(digits) + 1):
        h = width / (2 * row)
        first, *inner, last = (at(Fraction(j, 2 * row)) for j in range(2 * row + 1))
        earlier, Y = identity, identity + first * h
        for slope in inner:
            earlier, Y = Y, earlier + slope @ Y * (2 * h)
        # The midpoint rule can step over a pole unharmed. The integral of A, carried along, cannot.
        values = [np.vstack([(earlier + Y + last @ Y * h) / 2, identity + sum(inner[::2]) * (2 * h)])]
        for column, above in enumerate(table, 1):  # the error is a series in h^2
            weight = mpmath.mpf((row - column) ** 2) / (row**2 - (row - column) ** 2)
            values.append(values[-1] + (values[-1] - above) * weight)
        if row > 2 and _size(values[-1] - table[-1]) * 10**digits < _size(values[-1][:n]):
            return values[-1][:n], row
        table = values
    return None


def _most_rules(digits: int) -> int:
    return 6 + digits // 2


def _period_steps(A: sp.MatrixBase, period: sp.Expr, resets: Resets, digits: int) -> list[Square]:
    evaluator, steps, start = _Evaluator(), [], mpmath.mpf(0)
    length = evaluator.value(period, None, {})
    for time, J in [*resets, (period, None)]:
        steps += _integrated(A, start, end := evaluator.value(time, None, {}), length, digits)
        steps, start = steps if J is None else [*steps, evaluator.matrix(J)], end
    return steps


def _integrated(A: sp.MatrixBase, start: Number, stop: Number, length: Number, digits: int) -> list[Square]:
    """The steps from start to stop, within a period of that length."""
    evaluator, steps = _Evaluator(), []
    for time, end in _smooth_spans(A, start, stop, evaluator) if start < stop else ():
        width = length / 13
        while time < end:
            progress.report(f"Monodromy in mpmath at {digits} digits", float(time / length))
            is_last = width >= end - time
            width = min(width, end - time)
            step = _extrapolated(lambda at: evaluator.matrix(A, at), time, width, digits)
            if step is None:
                width /= 2
                if width * 10**14 < length:
                    raise ModelError(f"The matrix is not smooth at t = {mpmath.nstr(time, 12)}; correct it.")
                continue
            steps.append(step[0])
            time = end if is_last else time + width
            width *= min(2, 0.9 * (_most_rules(digits) / step[1]) ** 1.5)
            if len(steps) > limits.TAYLOR_STEPS:
                raise LimitError(f"One period takes more than the limit of {limits.TAYLOR_STEPS} steps.")
    return steps


def _eigenvalues(matrix: Square) -> list[Number]:
    if len(matrix) == 1:
        return [matrix[0, 0]]
    try:
        return list(mpmath.eig(mpmath.matrix(matrix.tolist()), right=False))
    except RuntimeError:  # QR can stall on a defective matrix; the next precision perturbs it
        return [mpmath.mpf(0)] * len(matrix)


def _spectrum(
    factors: Callable[[int], list[Square]], digits: int, most_digits: int
) -> tuple[Square, list[Number], list[Number]]:
    """(product, eigenvalues, their errors), at a precision that rises until noise does not move them."""
    working = digits + _GUARD_DIGITS
    while True:
        with mpmath_digits(working + 10 + working // 5):  # extrapolation cancels some
            steps = factors(working)
            early = list(accumulate(steps, lambda before, step: step @ before))
            late = list(
                accumulate(reversed(steps[1:]), np.matmul, initial=np.eye(len(steps[0]), dtype=object))
            )
            peak = max(_size(a) * _size(b) for a, b in zip(early, reversed(late), strict=True))
            noise = np.random.default_rng(0).uniform(-1, 1, steps[0].shape) * (
                peak * len(steps) / 10**working
            )
            values, moved = _eigenvalues(early[-1]), _eigenvalues(early[-1] + noise)
            errors = [min(abs(z - other) for other in moved) for z in values]
            reached = min(
                mpmath.log10(abs(z) / e) if e else working for z, e in zip(values, errors, strict=True)
            )
        if reached >= digits + 1 or working >= most_digits:
            return early[-1], values, errors
        # A value of multiplicity m has one in m of the digits.
        repeats = max(sum(abs(z - w) <= 10 * e for w in values) for z, e in zip(values, errors, strict=True))
        more = int(repeats * (digits + 3 - reached)) if reached > 1 else working
        working = min(working + more, most_digits)


def _is_singular(matrix: Square) -> bool:
    try:
        mpmath.inverse(mpmath.matrix(matrix.tolist()))
    except (ZeroDivisionError, TypeError):  # the second is mpmath's answer to a column of zeros
        return True
    return False


def _product(
    factors: Callable[[int], list[Square]],
    given: Iterable[sp.MatrixBase],
    digits: int,
    most: tuple[int, int],
    order: Callable[[Number], Number] = abs,
) -> tuple[mpmath.matrix, list[Number]]:
    """(the product, its eigenvalues), at working digits up to the first of `most`.

    The second is for a singular factor among those `given`, as an eigenvalue 0 never rises above the noise.
    """
    with mpmath_digits(digits + limits.MPMATH_DIGITS):
        is_singular = any(map(_is_singular, map(_Evaluator().matrix, set(given))))
    monodromy, values, errors = _spectrum(factors, digits, most[is_singular])
    if not is_singular and any(error * 10**digits > abs(z) for z, error in zip(values, errors, strict=True)):
        raise LimitError('The multipliers are too far apart for the engine "mpmath"; use "flint".')
    return mpmath.matrix(monodromy.tolist()), _in_order(values, errors, order)


def periodic(
    A: sp.MatrixBase, period: sp.Expr, digits: int, resets: Resets = ()
) -> tuple[mpmath.matrix, list[Number]]:
    """The monodromy of x' = A(t) x with its resets, and its eigenvalues to `digits` digits each."""
    most = digits + limits.MPMATH_DIGITS, 2 * (digits + _GUARD_DIGITS)
    return _product(partial(_period_steps, A, period, resets), (J for _, J in resets), digits, most)


def product_of(
    steps: Sequence[sp.MatrixBase], digits: int, order: Callable[[Number], Number] = abs
) -> tuple[mpmath.matrix, list[Number]]:
    """The product of constant matrices, last first, and its eigenvalues."""
    most = limits.WORKING_DIGITS, digits + limits.MPMATH_DIGITS
    return _product(lambda _: list(map(_Evaluator().matrix, steps)), steps, digits, most, order)


def constant(
    A: sp.MatrixBase, period: sp.Expr, digits: int
) -> tuple[mpmath.matrix, list[Number], list[Number]]:
    """exp(A period), its eigenvalues, and those of A."""
    with mpmath_digits(20):
        evaluator = _Evaluator()
        size = _size(evaluator.matrix(A)) * evaluator.value(period, None, {}) * A.rows
        digits += int(mpmath.log10(1 + size)) + 1  # an exponential needs its exponent to absolute digits
    eigenvalues = product_of([A], digits, mpmath.re)[1]
    with mpmath_digits(digits + 20):
        evaluator = _Evaluator()
        length = evaluator.value(period, None, {})
        monodromy = mpmath.expm(mpmath.matrix(evaluator.matrix(A).tolist()) * length)
        return monodromy, [mpmath.exp(z * length) for z in eigenvalues], eigenvalues


def _in_order(values: list[Number], errors: list[Number], order: Callable[[Number], Number]) -> list[Number]:
    """Largest first, and the upper of a pair first. A value or imaginary part lost in the noise is 0."""
    cleaned = [
        mpmath.mpf(0) if abs(z) <= 10 * error else z.real if abs(z.imag) <= 10 * error else z
        for z, error in zip(values, errors, strict=True)
    ]
    return sorted(cleaned, key=lambda z: -order(z) - z.imag / 10**6)
