"""Sums in several symbols as a person would factor them: (p + c)*(q + c) - k, and not five terms."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache

import sympy as sp
from flint import fmpq_mpoly, fmpq_mpoly_ctx
from sympy.core.function import AppliedUndef

from symobs.algebra.balls import rational, to_sympy
from symobs.algebra.symbols import t
from symobs.formulas.coefficients import has_decimals
from symobs.formulas.lengths import length

_MOST_TERMS = 40
_HIGHEST_POWER = 12
_SHORTER = 0.9  # a factored form is taken only if it is this much shorter


@lru_cache(maxsize=4096)
def factored(expression: sp.Expr) -> sp.Expr:
    """The same formula, with each sum in its shortest form. The arguments of functions stay as they are."""
    if expression.is_Pow and expression.exp.is_Integer:
        return _rebuilt(expression, [factored(expression.base), expression.exp])
    if not (expression.is_Add or expression.is_Mul):
        return expression
    expression = _rebuilt(expression, list(map(factored, expression.args)))
    if expression.is_Mul and not expression.has(sp.Float):
        return min(expression, _divided(expression), key=length)
    if not expression.is_Add or len(expression.args) > _MOST_TERMS or expression.has(sp.Float):
        return expression
    if has_decimals([expression]):  # a decimal in front of brackets reads worse than the sum
        return expression
    terms = [x for term in expression.args for x in _distributed(term)]
    forms = {expression.args, tuple(terms)} if len(terms) <= _MOST_TERMS else {expression.args}
    shortest = min((_shortest(form) for form in sorted(forms, key=len)), key=length)
    return shortest if length(shortest) < _SHORTER * length(expression) else expression


def _divided(product: sp.Mul) -> sp.Expr:
    """A sum over a product of names, as fractions with different denominators: 1/h - a*h."""
    number, rest = product.as_coeff_Mul()
    above, below = sp.fraction(rest)
    if not above.is_Add or len(above.args) > _MOST_TERMS or any(x.is_Add for x in _powers(below)):
        return product
    groups: dict[sp.Expr, list[sp.Expr]] = defaultdict(list)
    for term in (x for part in above.args for x in _distributed(part)):
        scale, fraction = (number * term / below).as_coeff_Mul()
        groups[sp.fraction(fraction)[1]].append(scale * sp.fraction(fraction)[0])
    parts = []
    for divisor, terms in groups.items():
        sign = -1 if all(term.could_extract_minus_sign() for term in terms) else 1
        parts.append(sp.Mul(sign, factored(sign * sp.Add(*terms)), 1 / divisor))
    return sp.Add(*parts) if len(parts) > 1 else product


def _rebuilt(expression: sp.Expr, arguments: list[sp.Expr]) -> sp.Expr:
    return expression if tuple(arguments) == expression.args else expression.func(*arguments)


def _distributed(term: sp.Expr) -> list[sp.Expr]:
    """The terms of a product that has one sum among its factors."""
    sums = [x for x in term.args if x.is_Add] if term.is_Mul else []
    rest = [x for x in term.args if not x.is_Add]
    return [sp.Mul(x, *rest) for x in sums[0].args] if len(sums) == 1 else [term]


def _powers(term: sp.Expr) -> dict[sp.Expr, int]:
    """{factor: power} of a term, without its number."""
    pairs = ((x, *x.as_base_exp()) for x in sp.Mul.make_args(term) if not x.is_Rational)
    return dict(
        (base, int(n)) if n.is_Integer and 0 < n <= _HIGHEST_POWER else (x, 1) for x, base, n in pairs
    )


def _shortest(terms: Sequence[sp.Expr], *, is_inner: bool = False) -> sp.Expr:
    """Within a factor less is tried, since deep brackets are hard to read."""
    whole = sp.Add(*terms)
    is_plain = whole.free_symbols <= {t} and not whole.atoms(AppliedUndef)
    return whole if len(terms) < 2 or is_plain else min(whole, *_forms(terms, is_inner), key=length)


def _forms(terms: Sequence[sp.Expr], is_inner: bool) -> Iterator[sp.Expr]:
    yield _product(terms)
    groups = _apart(terms)
    numbers = [term for term in terms if term.is_Rational]
    if len(groups) + len(numbers) > 1:  # each group by itself, and the number with one of them or alone
        alone = [_shortest(group, is_inner=is_inner) for group in groups]
        yield sp.Add(*alone, *numbers)
        for j, group in enumerate(groups if numbers else ()):
            yield sp.Add(*alone[:j], _product([*group, *numbers]), *alone[j + 1 :])
    if is_inner or len(groups) + len(numbers) > 1:
        return
    holders: dict[sp.Expr, list[sp.Expr]] = defaultdict(list)
    for term in terms:
        for factor in _powers(term):
            holders[factor].append(term)
    # A factor that few terms hold may be all that keeps the others from factoring.
    by_count = sorted(holders.values(), key=lambda some: (len(some), sp.default_sort_key(tuple(some))))
    for some in [some for some in by_count if len(some) < len(terms)][:4]:
        yield _product(some) + _product([term for term in terms if term not in some])


def _apart(terms: Sequence[sp.Expr]) -> list[list[sp.Expr]]:
    """The terms but for a number, in groups that share no factor."""
    groups: list[tuple[set[sp.Expr], list[sp.Expr]]] = []
    for term in terms:
        if factors := set(_powers(term)):
            met = [group for group in groups if group[0] & factors]
            joined = factors.union(*(x for x, _ in met)), [term, *(x for _, some in met for x in some)]
            groups = [*(group for group in groups if group not in met), joined]
    return [some for _, some in groups]


def _product(terms: Sequence[sp.Expr]) -> sp.Expr:
    """The sum in irreducible factors, if that is shorter."""
    powers, whole = list(map(_powers, terms)), sp.Add(*terms)
    names = sorted({name for some in powers for name in some}, key=sp.default_sort_key)
    if len(terms) < 2 or not names:
        return whole
    ring = fmpq_mpoly_ctx.get(("x", len(names)))
    monomials = [tuple(some.get(name, 0) for name in names) for some in powers]
    numbers = (rational(term.as_coeff_Mul(rational=True)[0]) for term in terms)
    parts = (ring.from_dict({x: n}) for x, n in zip(monomials, numbers, strict=True))
    content, factors = sum(parts, ring.constant(0)).factor()

    def terms_of(factor: fmpq_mpoly) -> list[sp.Expr]:
        return [to_sympy(n) * sp.Mul(*map(pow, names, map(int, x))) for x, n in factor.terms()]

    if sum(count for _, count in factors) < 2:
        return whole
    sign, found = to_sympy(content), []
    for factor, count in factors:
        some = terms_of(factor)
        if 2 * sum(x.could_extract_minus_sign() for x in some) > len(some):
            sign, some = sign * (-1) ** count, [-x for x in some]
        found.append(_shortest(some, is_inner=True) ** count)
    return min(whole, sp.Mul(sign, *found), key=length)
