"""The zero-order hold in closed form: the transition matrix of [A, B; 0, 0] over each step."""

from functools import reduce
from itertools import pairwise

import sympy as sp

from symobs.algebra.balls import sign_of
from symobs.algebra.roots import ExactNumber
from symobs.algebra.symbols import Matrix, t
from symobs.algebra.trigonometric import NoClosedFormError
from symobs.analysis.exact.spectral import polynomial_factors
from symobs.analysis.exact.switches import pieces_by_share
from symobs.analysis.floquet.closed_form import closed_flow, short
from symobs.display import is_larger

_MOST_STATES = 8
_LONGEST = 600  # nodes of an entry; decimals serve better than a longer formula


def closed_hold(augmented: Matrix, states: int, period: sp.Expr, steps: int) -> list[Matrix]:
    """[A_k, B_k] for each step, from [A, B; 0, 0]. Raises NoClosedFormError."""
    if states > _MOST_STATES:
        raise NoClosedFormError("it has too many states")
    pieces = pieces_by_share(augmented, period, "The plant")
    flows = [closed_flow(piece.matrix) for piece in pieces]
    if any(len(factor) > 3 for flow in flows for factor, _ in polynomial_factors(flow.J)):
        raise NoClosedFormError("the exponents are roots of a polynomial of high degree")
    whole = [_usable(flow.between(t, t + period / steps)) for flow in flows]
    held, place = [], 0
    for start, end in pairwise(sp.Rational(k, steps) for k in range(steps + 1)):
        while place + 1 < len(pieces) and sign_of(pieces[place].end - start) != 1:
            place += 1
        factors = []
        while place + 1 < len(pieces) and sign_of(end - pieces[place].end) == 1:
            factors.append(flows[place].between(period * start, period * pieces[place].end))
            start, place = pieces[place].end, place + 1
        if factors:
            factors.append(flows[place].between(period * start, period * end))
            held.append(_usable(reduce(lambda earlier, later: short(later * earlier), factors))[:states, :])
        else:
            held.append(whole[place][:states, :].xreplace({t: period * start}))
    return held


def _usable(step: Matrix) -> Matrix:
    # The root of a parameter may be real or imaginary, and the entries of a plant must be real.
    has_root = any(not x.exp.is_Integer and x.base.free_symbols - {t} for x in step.atoms(sp.Pow))
    if has_root or step.has(ExactNumber):
        raise NoClosedFormError("the exponents are roots without a real formula")
    if any(is_larger(entry, _LONGEST) for entry in step):
        raise NoClosedFormError("the formulas are too long")
    return step
