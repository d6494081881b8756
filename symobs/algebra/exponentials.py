"""Sums of exponentials times waves, in the form in which a person writes a solution.

A function field takes exp(-0.123 t) and exp(-45 t) for powers of one generator, and splits cos((a + b) t). So
exponentials are collected outside it, and each unrelated angle enters it as a symbol.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import combinations, product

import sympy as sp
from sympy.simplify.fu import TR8

from symobs.algebra.field import Array, FunctionField
from symobs.algebra.fraction import Fraction
from symobs.algebra.functions import DERIVED, linear_parts
from symobs.algebra.roots import AlgebraicRoot
from symobs.algebra.symbols import Matrix, k, t
from symobs.algebra.tidy import tidy

Growth = frozenset[tuple[sp.Expr, sp.Expr]]  # the product of each base to its exponent

_SUM_BONUS = 1.2  # a sum of waves reads better than a quotient that is a little shorter
_HIGHEST_RELATED = 64  # harmonic of an angle; a higher one counts as another angle
_FINEST_RELATED = 4  # and so does a finer fraction of it


def opaque_parts(formula: sp.Expr, *, roots: bool = False) -> Iterator[sp.Expr]:
    """The functions in which the formula is rational, or algebraic. With `roots`, those count too."""
    is_power = formula.is_Pow and (formula.exp.is_Integer if roots else formula.exp.is_Rational)
    if formula.is_Add or formula.is_Mul or is_power:
        for part in formula.args:
            yield from opaque_parts(part, roots=roots)
    elif not formula.is_Atom and not isinstance(formula, AlgebraicRoot):
        yield formula


class LooseField:
    """A field of formulas that knows only the simple relations between their functions, and no d/dt."""

    def __init__(self, formulas: Iterable[sp.Expr]) -> None:
        formulas = [_in_core_terms(formula) for formula in formulas]
        self._hidden: dict[sp.Expr, sp.Expr] = {}
        self._shown: dict[sp.Expr, sp.Expr] = {}
        parts = dict.fromkeys(part for formula in formulas for part in opaque_parts(formula))
        angles = {x: _multiple(x.args[0]) for x in parts if isinstance(x, sp.sin | sp.cos | sp.exp)}
        units: list[tuple[sp.Rational, sp.Expr, sp.Symbol]] = []
        for part, (size, angle) in sorted(angles.items(), key=lambda item: abs(item[1][0])):
            unit = next((x for x in units if x[1] == angle and _is_simple(size / x[0])), None)
            if unit is None:
                units.append(unit := (abs(size), angle, self._symbol(sp.factor_terms(abs(size) * angle))))
            self._hidden[part] = part.func(size / unit[0] * unit[2])
        self._hidden |= {part: self._symbol(part) for part in parts if part not in angles}
        self.field = FunctionField([formula.xreplace(self._hidden) for formula in formulas], derivatives=0)

    def _symbol(self, meaning: sp.Expr) -> sp.Symbol:
        self._shown[symbol := sp.Dummy()] = meaning
        return symbol

    def __call__(self, formula: sp.Expr) -> Fraction:
        return self.field(_in_core_terms(formula).xreplace(self._hidden))

    def matrix(self, matrix: Matrix) -> Array:
        return self.field.matrix(matrix.applyfunc(_in_core_terms).xreplace(self._hidden))

    def formula(self, fraction: Fraction) -> sp.Expr:
        """The fraction as one quotient, or as a sum of waves and powers of time, whichever is shorter."""
        whole = _quotient(fraction)
        above, below = whole.as_numer_denom()
        moving = (t, k, *self._shown)
        if above.has(*moving) and not below.has(*moving):
            sizes: dict[sp.Expr, sp.Expr] = defaultdict(lambda: sp.S.Zero)
            for term in sp.Add.make_args(sp.expand(above, power_exp=False, power_base=False)):
                size, wave = term.as_independent(*moving, as_Add=False)
                sizes[wave] += size
            field = FunctionField(list(sizes.values()), below)  # sympy may have rewritten a root
            terms = (_quotient(field(x) / field(below)) * wave for wave, x in sizes.items())
            if sp.count_ops(total := sp.Add(*terms)) <= _SUM_BONUS * sp.count_ops(whole):
                whole = total
        return whole.xreplace(self._shown)

    def formulas(self, array: Array) -> Matrix:
        return Matrix(*array.shape, list(map(self.formula, array.flat)))


def _quotient(fraction: Fraction) -> sp.Expr:
    """Tidy, with a root of parameters below the line if that is shorter."""
    best, field = tidy(fraction), fraction.field
    for place in fraction.reduced().places():
        root = field.generators[place].value
        if root.is_Pow and not root.is_number:
            best = min(best, tidy(fraction * field.variable(place)) / root.doit(), key=sp.count_ops)
    return best


def _in_core_terms(formula: sp.Expr) -> sp.Expr:
    derived = {x: DERIVED[x.func](x.args[0]) for x in formula.atoms(sp.tan, sp.sinh, sp.cosh, sp.tanh)}
    return formula.xreplace(derived)


def _multiple(argument: sp.Expr) -> tuple[sp.Rational, sp.Expr]:
    size, rest = sp.expand(argument).as_content_primitive()
    return (-size, -rest) if rest.could_extract_minus_sign() else (size, rest)


def _is_simple(ratio: sp.Rational) -> bool:
    return bool(ratio.q <= _FINEST_RELATED and abs(ratio) <= _HIGHEST_RELATED)


def by_growth(formula: sp.Expr) -> dict[Growth, sp.Expr]:
    """The factor of each product of exponentials. Powers such as (1 + t)^a and 2^k are exponentials too."""
    formula = sp.exp(1, evaluate=False) if formula is sp.E else formula
    if isinstance(formula, sp.sinh | sp.cosh):
        return by_growth(_in_core_terms(formula))
    if isinstance(formula, sp.exp) or (formula.is_Pow and not formula.exp.is_Rational):
        return _one_growth(*formula.as_base_exp())
    is_power = formula.is_Pow and formula.exp.is_Integer and formula.exp > 0
    if not (formula.is_Add or formula.is_Mul or is_power):
        return {frozenset(): formula}
    parts = [by_growth(formula.base)] * int(formula.exp) if is_power else list(map(by_growth, formula.args))
    if not any(growth for part in parts for growth in part):
        return {frozenset(): formula}
    if formula.is_Add:
        return _collected(item for part in parts for item in part.items())
    total = parts[0]
    for part in parts[1:]:
        total = _collected((_times(g, h), x * y) for (g, x), (h, y) in product(total.items(), part.items()))
    return total


def _one_growth(base: sp.Expr, exponent: sp.Expr) -> dict[Growth, sp.Expr]:
    growth: Growth = frozenset()
    factor = sp.S.One
    for term in sp.Add.make_args(sp.expand(exponent, log=False)):
        logs = [x for x in sp.Mul.make_args(term) if isinstance(x, sp.log) and base is sp.E]
        own, power = (logs[0].args[0], term / logs[0]) if logs else (base, term)
        if power.is_Rational and own is not sp.E:
            factor *= own**power
        else:
            growth = _times(growth, frozenset([(own, power)]))
    return {growth: factor}


def _times(first: Growth, second: Growth) -> Growth:
    return frozenset(item for item in _collected([*first, *second]).items() if item[1] != 0)


def _collected(items: Iterable[tuple[object, sp.Expr]]) -> dict[sp.Expr, sp.Expr]:
    groups = defaultdict(list)
    for key, value in items:
        groups[key].append(value)
    return {key: sp.Add(*values) for key, values in groups.items()}


def growth_formula(growth: Growth) -> sp.Expr:
    return sp.Mul(*(base ** _exponent(exponent) for base, exponent in growth))


def _exponent(exponent: sp.Expr) -> sp.Expr:
    return min(sp.collect(exponent, t), sp.factor_terms(exponent), exponent, key=sp.count_ops)


def _short(factor: sp.Expr) -> sp.Expr:
    if factor.is_Atom:
        return factor
    field = LooseField([factor])
    return field.formula(field(factor))


def gathered(formula: sp.Expr) -> sp.Expr:
    """The formula as a sum of exponentials, each with a tidy factor."""
    return sp.Add(*(_short(x) * growth_formula(growth) for growth, x in by_growth(formula).items()))


def gathered_matrix(matrix: sp.MatrixBase) -> Matrix:
    return Matrix(matrix.applyfunc(gathered))


def written(formula: sp.Expr) -> sp.Expr:
    """As `gathered`, with sinh, cosh and the sines of sums wherever they are shorter."""
    factors = {growth: _short(x) for growth, x in by_growth(formula).items()}
    terms = {growth: _joined_waves(x) * growth_formula(growth) for growth, x in factors.items() if x != 0}
    rates = {growth: dict(growth)[sp.E] for growth in terms if dict(growth).keys() == {sp.E}}
    for g, h in combinations(rates, 2):
        mean, half = (rates[g] + rates[h]) / 2, sp.expand((rates[g] - rates[h]) / 2)
        is_root = any(x.is_Pow and not x.exp.is_Integer for x in sp.Mul.make_args(_exponent(half)))
        if g in terms and h in terms and (mean == 0 or is_root or linear_parts(half, t) is None):
            even, odd, half = (
                _short(factors[g] + factors[h]),
                _short(factors[g] - factors[h]),
                _exponent(half),
            )
            pair = sp.exp(_exponent(mean)) * (even * sp.cosh(half) + odd * sp.sinh(half))
            if sp.count_ops(pair) < sp.count_ops(terms[g] + terms[h]):
                terms[g | h] = pair
                del terms[g], terms[h]
    return sp.Add(*terms.values())


def _joined_waves(factor: sp.Expr) -> sp.Expr:
    if len({_multiple(wave.args[0])[1] for wave in factor.atoms(sp.sin, sp.cos)}) != 2:
        return factor
    return min(factor, _short(TR8(sp.expand_mul(factor))), key=sp.count_ops)


def is_plainly_zero(formula: sp.Expr) -> bool:
    """True only for 0. A relation between unrelated angles or roots is not seen."""
    return all(LooseField([x])(x).reduced().numerator.is_zero() for x in by_growth(formula).values())
