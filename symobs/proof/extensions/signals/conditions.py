"""Conditions that hold throughout a domain, and functions that stay bounded on it."""

from collections.abc import Iterable
from contextlib import suppress

import sympy as sp
from sympy.core.function import AppliedUndef

from symobs.algebra.leaves import leaves
from symobs.algebra.symbols import Matrix
from symobs.proof.extensions.signals.positivity import Doubt, doubt_of_bounded, doubt_of_positive
from symobs.proof.extensions.signals.region import Domain, MissingRangeError, quantities
from symobs.proof.extensions.signals.sums import Sum
from symobs.proof.extensions.signals.tails import NoRangeError
from symobs.proof.kernel.premises import Condition


def doubt_of_condition(condition: Condition, domain: Domain) -> Doubt | None:
    """None only if the condition holds throughout."""
    doubt: Doubt | None = Doubt({}, plain=False)
    for sign in (1, -1) if isinstance(condition, sp.Ne) else (1,):
        with suppress(NoRangeError):
            doubt = doubt and doubt_of_positive(Sum.of(Matrix([sign * condition.lhs])), domain)
    if isinstance(condition, sp.Ne):
        with suppress(NoRangeError):
            doubt = doubt and doubt_of_bounded([1 / condition.lhs], domain)
    return doubt


def is_bounded(function: sp.Expr, domain: Domain) -> bool:
    """True only if that is proven."""
    with suppress(MissingRangeError, NoRangeError):
        return doubt_of_bounded([function], domain) is None
    return False


def left_to_assume(entries: Iterable[sp.Expr], domain: Domain) -> list[sp.Expr] | None:
    """The signals, and functions of them, that must stay bounded for real entries to; None if more must."""
    assumed = []
    for entry in dict.fromkeys(entries):
        if not entry.has(domain.clock) or (not entry.has(AppliedUndef) and is_bounded(entry, domain)):
            continue
        for leaf in leaves([entry]):
            if isinstance(leaf, sp.sin | sp.cos) or not leaf.has(domain.clock):
                continue
            if any(name.has(AppliedUndef) for name in quantities(leaf)):
                assumed.append(1 / leaf.base if leaf.is_Pow and leaf.exp.is_Integer else leaf)
            elif not is_bounded(leaf, domain):
                return None
    return sorted(set(assumed), key=lambda leaf: (sp.count_ops(leaf), str(leaf)))
