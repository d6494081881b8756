"""What a plant assumes, as premises of a proof, in place of the conditions that follow from it."""

import sympy as sp

from symobs.algebra.inequalities import Given
from symobs.algebra.lasting import unimplied
from symobs.algebra.zeros import Span
from symobs.proof.kernel.premises import Condition


def as_conditions(assumptions: Given) -> tuple[Condition, ...]:
    """Each as an expression against 0."""
    turned = (x.reversed if isinstance(x, sp.Lt | sp.Le) else x for x in assumptions)
    return tuple(x.func(x.lhs - x.rhs, 0, evaluate=False) for x in turned)


def assuming(assumptions: Given, conditions: tuple[Condition, ...], span: Span) -> tuple[Condition, ...]:
    """The assumptions, and then the conditions that they are not proved to imply."""
    return tuple(dict.fromkeys((*as_conditions(assumptions), *unimplied(conditions, assumptions, span))))
