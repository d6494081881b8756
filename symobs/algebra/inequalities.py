"""Inequalities in real parameters: the signs that they leave to a formula, and their solved form.

Polynomials in one name are decided exactly, between their real roots. For several names the test is only
sufficient: each range is mapped onto the positive numbers, and the coefficients must then agree in sign.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import groupby, pairwise, product
from math import prod
from typing import NamedTuple, TypeAlias

import sympy as sp
from flint import fmpq_poly
from sympy.logic.boolalg import Boolean

from symobs.algebra.balls import rational, sign_of
from symobs.algebra.constants import substituted
from symobs.algebra.exponentials import by_growth, opaque_parts
from symobs.algebra.field import FunctionField
from symobs.algebra.roots import exact_roots
from symobs.algebra.tidy import tidy
from symobs.algebra.zeros import in_order
from symobs.display import balanced

Signs: TypeAlias = frozenset[int]
Given: TypeAlias = tuple[Boolean, ...]  # all of them hold

ANY_SIGN = frozenset({-1, 0, 1})
SIGNS = {sp.Gt: {1}, sp.Ge: {0, 1}, sp.Lt: {-1}, sp.Le: {-1, 0}, sp.Ne: {-1, 1}, sp.Eq: {0}}
_RELATIONS = {frozenset(allowed): relation for relation, allowed in SIGNS.items()}
_MOST_LINKS = 2  # conditions on several names, that are used together
_MOST_CASES = 4  # comparisons in an `or` that is simplified
_MOST_NAMES = 8  # of a formula whose sign is sought; the work triples with each


class Cell(NamedTuple):
    """An open interval, or a point if the ends are equal."""

    low: sp.Expr
    high: sp.Expr

    @property
    def sample(self) -> sp.Expr:
        if self.low is -sp.oo:
            return sp.S.Zero if self.high is sp.oo else self.high - 1
        return self.low + 1 if self.high is sp.oo else (self.low + self.high) / 2


def relation(formula: sp.Expr, allowed: Iterable[int]) -> Boolean:
    """That the formula has one of these signs."""
    allowed = frozenset(allowed)
    if formula.is_number or allowed not in _RELATIONS:
        return sp.S(allowed == ANY_SIGN or (formula.is_number and (sign_of(formula) or 0) in allowed))
    return _RELATIONS[allowed](formula, 0, evaluate=False)


def holds(condition: Boolean, values: dict[sp.Expr, sp.Expr]) -> Boolean:
    """The condition with these values, where balls decide each comparison of numbers."""
    parts = condition.atoms(sp.Rel)
    return condition.xreplace({x: relation(substituted(x.lhs - x.rhs, values), SIGNS[x.func]) for x in parts})


def cells(name: sp.Symbol, formulas: Iterable[sp.Expr]) -> list[Cell] | None:
    """The pieces of the real line on which no formula changes its sign; None unless that is known."""
    found = [_real_roots(formula, name) for formula in formulas]
    if None in found:
        return None
    ends = [-sp.oo, *in_order({root for roots in found for root in roots or ()}), sp.oo]
    return [cell for low, high in pairwise(ends) for cell in (Cell(low, low), Cell(low, high))][1:]


@lru_cache(maxsize=1024)
def _real_roots(formula: sp.Expr, name: sp.Symbol) -> tuple[sp.Expr, ...] | None:
    if not (formula.free_symbols <= {name} and formula.is_polynomial(name)):
        return None
    coefficients = sp.Poly(formula, name).all_coeffs()[::-1]
    if all(x.is_Rational for x in coefficients):
        factors = fmpq_poly(list(map(rational, coefficients))).factor()[1]
        return tuple(root for factor, _ in factors for root in exact_roots(factor, real_only=True))
    return None if len(coefficients) > 2 else tuple(-coefficients[0] / x for x in coefficients[1:])


def _sides(conditions: Iterable[Boolean]) -> list[sp.Expr]:
    return [x.lhs - x.rhs for condition in conditions for x in condition.atoms(sp.Rel)]


def _about(name: sp.Symbol, conditions: Iterable[Boolean]) -> list[Boolean]:
    """Those that are polynomial in that name alone."""
    return [x for x in conditions if x.free_symbols == {name} and cells(name, _sides([x]))]


def allowed_cells(name: sp.Symbol, formulas: Iterable[sp.Expr], given: Given) -> list[Cell] | None:
    """As `cells`, without those that the given conditions exclude."""
    own = _about(name, clauses(given))
    found = cells(name, [*formulas, *_sides(own)])
    return found and [cell for cell in found if holds(sp.And(*own), {name: cell.sample})]


def clauses(conditions: Iterable[Boolean]) -> Given:
    """The same conditions as comparisons with 0, without absolute values, and with each `and` taken apart."""
    opened = (x.xreplace({part: _opened(part) for part in x.atoms(sp.Rel)}) for x in conditions)
    return tuple(dict.fromkeys(part for x in opened for part in sp.And.make_args(x) if part is not sp.true))


def _opened(comparison: sp.Rel) -> Boolean:
    side, allowed = comparison.lhs - comparison.rhs, SIGNS[comparison.func]
    for part in sorted(side.atoms(sp.Abs), key=sp.default_sort_key):
        slope = sp.expand(side).coeff(part)
        if comparison.func not in (sp.Eq, sp.Ne) and slope.is_number and slope != 0:
            either = (relation(side.xreplace({part: sign * part.args[0]}), allowed) for sign in (1, -1))
            return (sp.Or if sign_of(slope) in allowed else sp.And)(*(sp.And(*clauses([x])) for x in either))
    return relation(side, allowed)


def _hidden(formulas: Sequence[sp.Expr]) -> dict[sp.Expr, sp.Symbol]:
    """A name for each function of the parameters."""
    parts = (part for formula in formulas for part in opaque_parts(formula, roots=True))
    return {part: sp.Dummy() for part in dict.fromkeys(parts) if not part.is_number}


@lru_cache(maxsize=1024)
def _factors(formula: sp.Expr) -> tuple[int, tuple[tuple[sp.Expr, int], ...]]:
    """(the sign of the constant, each other factor with its power). For exp(x) - 1 stands x."""
    terms = list(by_growth(formula).items())
    if len(terms) == 2 and all(x.is_number and dict(growth).keys() <= {sp.E} for growth, x in terms):
        (g, a), (h, b) = ((dict(growth).get(sp.E, 0), x) for growth, x in terms)
        if sign_of(a * b) == -1 and not (g - h).is_number:
            formula = sign_of(a) * (g - h + sp.log(-a / b))
    names = _hidden([formula]) | {x: sp.Dummy() for x in formula.atoms(sp.Function) if x.is_number}
    field, meanings = FunctionField(formula.xreplace(names)), {name: x for x, name in names.items()}
    fraction = field(formula.xreplace(names)).reduced()
    sign, factors = 1, []
    for polynomial, way in ((fraction.numerator, 1), (fraction.denominator, -1)):
        constant, parts = polynomial.factor()
        sign *= (constant > 0) - (constant < 0)
        for part, count in parts:
            factor = sp.expand(tidy(field.polynomial(part))).xreplace(meanings)
            turn = (sign_of(factor) or 0) if factor.is_number else 1 - 2 * factor.could_extract_minus_sign()
            sign *= turn ** int(count)
            factors += [] if factor.is_number else [(turn * factor, way * int(count))]
    return sign, tuple(sorted(factors, key=sp.default_sort_key))


@lru_cache(maxsize=4096)
def signs(formula: sp.Expr, given: Given = ()) -> Signs:
    """The signs that a real formula may have, wherever it is finite and the given conditions hold."""
    if formula.is_number:
        return ANY_SIGN if (sign := sign_of(formula)) is None else frozenset({sign})
    given = clauses(given)
    sign, factors = _factors(formula)
    if len(factors) == 1 and factors[0][1] == 1:
        each = [_irreducible_signs(factors[0][0], given)]
    else:
        each = [frozenset(x ** abs(n) for x in signs(factor, given) if x or n > 0) for factor, n in factors]
    possible = frozenset(sign * prod(choice) for choice in product(*each))
    for comparison in (x for x in given if x.is_Relational):
        own_sign, own = _factors(comparison.lhs)
        if [(x, n % 2) for x, n in own] == [(x, n % 2) for x, n in factors]:
            possible &= {sign * own_sign * x for x in SIGNS[comparison.func]}
        elif 0 not in SIGNS[comparison.func] and sign and dict(factors).keys() <= dict(own).keys():
            possible -= {0}
    return possible


def _irreducible_signs(factor: sp.Expr, given: Given) -> Signs:
    names = _hidden([factor, *_sides(given)])
    known = [x.xreplace(names) for x in given]
    for part, name in names.items():
        if isinstance(part, sp.sin | sp.cos):
            known += [relation(1 - name, {0, 1}), relation(1 + name, {0, 1})]
        elif isinstance(part, sp.exp | sp.cosh):
            known.append(relation(name, {1}))
        elif isinstance(part, sp.Abs) or (part.is_Pow and part.exp.is_Rational):
            may_vanish = not factor.has(part) or 0 in signs(part.args[0], given)
            known.append(relation(name, {0, 1} if may_vanish else {1}))
    return _polynomial_signs(factor.xreplace(names), tuple(known))


def _polynomial_signs(polynomial: sp.Expr, given: Given, links: int = _MOST_LINKS) -> Signs:
    names = sorted(polynomial.free_symbols, key=sp.default_sort_key)
    if len(names) > _MOST_NAMES or not polynomial.is_polynomial(*names):
        return ANY_SIGN
    if len(names) == 1 and (line := allowed_cells(names[0], [polynomial], given)) is not None:
        possible = frozenset(sign_of(polynomial.xreplace({names[0]: cell.sample})) or 0 for cell in line)
    else:
        possible = _by_coefficients(polynomial, [(x, allowed_cells(x, [x], given) or []) for x in names])
    square = next((x for x in names if (top := polynomial.diff(x, 2)).is_number and top != 0), None)
    if square and possible == ANY_SIGN and len(names) > 1 and links == _MOST_LINKS:  # complete that square
        top = polynomial.diff(square, 2)
        rest = signs(sp.expand(polynomial - polynomial.diff(square) ** 2 / (2 * top)), given)
        possible = possible if -(sign_of(top) or 0) in rest else rest | signs(top)
    for link in given:  # a condition on several names takes the place of one of them
        if links and len(possible) > 1 and link.is_Relational and len(link.free_symbols) > 1:
            for name in (x for x in names if link.lhs.has(x) and link.lhs.diff(x).is_number):
                slack = sp.Dummy()
                change = {name: sp.expand(name + (slack - link.lhs) / link.lhs.diff(name))}
                others = tuple(holds(x, change) for x in given if x is not link)
                moved = sp.expand(polynomial.xreplace(change))
                return possible & _polynomial_signs(moved, (*others, link.func(slack, 0)), links - 1)
    return possible


def _by_coefficients(polynomial: sp.Expr, ranges: list[tuple[sp.Symbol, list[Cell]]]) -> Signs:
    """The names that have no range here are positive."""
    if not ranges:
        names = polynomial.free_symbols
        sizes = sp.Poly(polynomial, *names).coeffs() if names else [polynomial]
        found = frozenset(sign_of(size) or 0 for size in sizes)
        return found if len(found) == 1 else ANY_SIGN
    (x, line), possible = ranges[0], frozenset[int]()
    for low, high in line:
        if low == high or low.is_infinite or high.is_infinite:
            moved = polynomial.xreplace({x: low if low == high else high - x if low.is_infinite else low + x})
        else:
            moved = sp.Poly(polynomial, x).transform(sp.Poly(low + high * x, x), sp.Poly(1 + x, x)).as_expr()
        if (possible := possible | _by_coefficients(sp.expand(moved), ranges[1:])) == ANY_SIGN:
            break
    return possible


def solved(conditions: Iterable[Boolean], given: Given = ()) -> Boolean:
    """All the conditions, as simply as they can be said where the given ones hold."""
    given, kept = clauses(given), list(clauses(conditions))
    for _ in range(2):  # a condition that has become simpler may simplify an earlier one
        for condition in sorted(kept, key=sp.count_ops, reverse=True):
            others = [x for x in kept if x != condition]
            kept = list(clauses([*others, _reduced(condition, (*given, *others))]))
            if sp.false in kept:
                return sp.false
    parts = []
    for name in sp.Tuple(*kept).free_symbols:
        if own := _about(name, kept):
            line = allowed_cells(name, _sides(own), given) or []
            parts.append(region(name, {x: bool(holds(sp.And(*own), {name: x.sample})) for x in line}))
            kept = [x for x in kept if x not in own]
    return sp.And(*parts, *(x.xreplace({part: balanced(part) for part in x.atoms(sp.Rel)}) for x in kept))


def _reduced(condition: Boolean, given: Given) -> Boolean:
    """Without the factors whose sign is known."""
    if sp.false in (condition, *given):
        return sp.false
    if isinstance(condition, sp.Or):
        is_small = len(condition.atoms(sp.Rel)) <= _MOST_CASES
        return sp.Or(*(solved([branch], given) for branch in condition.args)) if is_small else condition
    allowed, possible = SIGNS[condition.func], signs(condition.lhs, given)
    if not possible & allowed:
        return sp.false
    sign, factors = _factors(condition.lhs)
    rest, nonzero = sp.S.One, []
    for factor, power in factors:
        own = signs(factor, given)
        if 0 in own and (0 not in allowed or power < 0):
            nonzero.append(factor)
            own -= {0}
        if len(values := {x ** abs(power) for x in own}) == 1:
            sign *= values.pop()
        else:
            rest *= factor ** (1 if power % 2 else 2)
    if possible <= allowed:
        return sp.And(*(relation(x, {-1, 1}) for x, power in factors if power < 0 and x in nonzero))
    main = sp.true if condition.func is sp.Ne else relation(sign * rest, allowed)
    needed = (x for x in nonzero if main is sp.true or 0 in allowed or x not in sp.Mul.make_args(rest))
    return sp.And(main, *(relation(x, {-1, 1}) for x in needed))


def region(name: sp.Symbol, is_inside: dict[Cell, bool]) -> Boolean:
    """The condition that picks these cells among those listed, which are in order."""
    line, inside = list(is_inside), list(is_inside.values())
    holes = [
        j
        for j in range(1, len(line) - 1)
        if line[j].low == line[j].high and inside[j - 1] > inside[j] < inside[j + 1]
    ]
    runs = []
    for is_in, group in groupby(range(len(line)), lambda j: inside[j] or j in holes):
        if is_in:
            places = list(group)
            first, last = line[places[0]], line[places[-1]]
            above = (sp.Ge if first.low == first.high else sp.Gt)(name, first.low, evaluate=False)
            below = (sp.Le if last.low == last.high else sp.Lt)(name, last.high, evaluate=False)
            bounds = [above] * (places[0] > 0) + [below] * (places[-1] < len(line) - 1)
            runs.append(sp.Eq(name, first.low) if first.low == last.high else _mirrored(sp.And, bounds))
    return sp.And(_mirrored(sp.Or, runs), *(sp.Ne(name, line[j].low) for j in holes))


def _mirrored(join: type[Boolean], bounds: list[Boolean]) -> Boolean:
    """The bounds joined, or as one on the absolute value."""
    if len(bounds) == 2 and all(x.is_Relational for x in bounds):
        low, high = bounds
        if low.rhs == -high.rhs and low.reversed.func is high.func and high.func is not sp.Eq:
            return high.func(sp.Abs(high.lhs), high.rhs, evaluate=False)
    return join(*bounds)
