"""Carry a claim about a descriptor plant over to an ordinary plant.

The formulas of a reduction are read afresh and checked, as exact identities, against the plant's equations.
"""

from dataclasses import dataclass
from itertools import count

import numpy as np
import sympy as sp

from symobs.algebra.growth import Growth
from symobs.algebra.symbols import unknowns
from symobs.algebra.zeros import FUTURE, Span, growth
from symobs.errors import DesignError
from symobs.proof.kernel.premises import Premises, real_and_finite
from symobs.reading.matrices import exact
from symobs.systems.in_field import InField, Terms, added, advanced, in_field, product
from symobs.systems.linear import Linear
from symobs.systems.loops import Goal, channel_of, closed_loop
from symobs.systems.reduction.estimator import Estimator
from symobs.systems.reduction.ordinary import FinitePart, Reduction, reduced
from symobs.systems.reduction.pencil import Pencil
from symobs.systems.reduction.split import require_solvable, split
from symobs.systems.varying import Varying, beside, stacked


@dataclass(frozen=True)
class Origin:
    """The loop that a claim is really about, and what it takes for the two to have the same poles.

    `gain` is the user's, if it acts on the whole plant and not on the reduced one. `source` is that plant, if
    `finite_loop` can derive the claim from it again.
    """

    equation: str
    premises: Premises
    gain: Varying | None = None
    source: Linear | None = None
    name: str | None = None  # of that gain, if the claim has none


def finite_loop(
    source: Linear, name: str | None, gain: Varying | None, equation: str, span: Span = FUTURE
) -> tuple[Linear, Varying | None, Origin]:
    """(an ordinary plant, its gain, the origin) for a descriptor plant under a gain L, H or K, or none.

    A gain that acts on the finite part alone stays a gain. Any other is put into the plant first.
    """
    if name is None or gain is None:
        reduction = reduced(source, None, span)
        return reduction.plant, None, Origin(equation, verified(reduction), source=source)
    goal: Goal = "state_feedback" if name == "K" else "observer"
    premises, inner = real_and_finite(name, gain.formulas, span), None
    if found := _on_finite_part(source, goal, gain, span):
        reduction, inner = found
    else:
        written = [*source.A.formulas, *channel_of(source, goal).formulas]  # a fault may cancel in the loop
        premises |= real_and_finite("The plant", written, span, may_jump=True)
        loop = closed_loop(source, goal, -gain if name == "H" else gain)
        reduction = reduced(loop.changed(B=None, C=None), None, span)
    return reduction.plant, inner, Origin(equation, premises | verified(reduction), gain, source, name)


def _on_finite_part(
    source: Linear, goal: Goal, gain: Varying, span: Span
) -> tuple[Reduction, Varying] | None:
    """L = U L_z gives the finite part the loop A_z - L_z C_z and leaves the rest alone; so does K = K_z W."""
    try:
        reduction = reduced(source, goal, span)
    except DesignError:  # the gain may be what makes the plant solvable
        return None
    assert reduction.finite is not None
    V, W, Y, U, whole = in_field(*reduction.finite, gain)
    inner = Y @ whole if goal == "observer" else whole @ V
    rest = whole - (U @ inner if goal == "observer" else inner @ W)
    return (reduction, inner.varying) if rest.is_zero else None


def carries(reduction: Reduction, inner: Varying, gain: Varying) -> Premises:
    """That the user's gain is U L_z, or K_z W, for the `inner` one; with unknown inputs, that one itself."""
    doubt = Premises(doubts=("the gain is not that of the reduced plant",))
    if reduction.finite is None:
        return Premises() if gain == inner else doubt
    factors = (reduction.finite.U, inner) if reduction.estimator else (inner, reduction.finite.W)
    whole, first, second = in_field(gain, *factors)
    if (whole - first @ second).is_zero:
        return real_and_finite("The gain", gain.each(exact).formulas, reduction.span)
    return doubt


def verified(reduction: Reduction) -> Premises:
    """What it takes for the poles of the ordinary plant to be those of its source."""
    source, span, estimator = reduction.source, reduction.span, reduction.estimator
    matrices = [*reduction.plant.matrices.values(), *(reduction.finite or ())]
    matrices += estimator.matrices if estimator else []
    pencil = Pencil(source, span, *matrices)
    claimed = {name: pencil.matrix(value) for name, value in reduction.plant.matrices.items()}
    holds, coordinates = True, []
    if reduction.finite:
        holds = _is_finite_part(pencil, reduction.finite, claimed)
        coordinates += [reduction.finite.V, reduction.finite.W]
    if estimator:
        found = estimator.mapped(pencil.matrix)
        holds = holds and (found.A - claimed["A"]).is_zero and (found.C - claimed["C"]).is_zero
        holds = holds and _is_estimator(pencil, found)
        coordinates += [estimator.M, estimator.W]
    if not holds:
        return Premises(doubts=("the reduction of the descriptor plant fails its check",))
    divisors = [1 / factor for factor in pencil.assumed.open_factors]
    premises = real_and_finite("The plant", source.formulas, span)
    premises |= real_and_finite("The reduction", [x for matrix in matrices for x in matrix.formulas], span)
    premises |= real_and_finite("The reduction", divisors, span)
    if reduction.plant.period is None and span[1] is sp.oo:
        premises |= _bounded(pencil, coordinates)
    return premises


def _is_finite_part(pencil: Pencil, finite: FinitePart, claimed: dict[str, InField]) -> bool:
    """Whether x = V z + T z_b gives z+ = A_z z + Y f and N z_b+ = z_b + f_b, with a nilpotent N."""
    V, W, Y, U = map(pencil.matrix, finite)
    parts = split(pencil, V)
    require_solvable(pencil, parts, V.identity(pencil.states))
    channels = {"A": parts.A_z, "B": Y @ pencil.B, "C": pencil.C @ V}
    differences = [W - parts.W, Y - parts.Y, U - pencil.E @ V.ahead]
    differences += [pencil.drift(V) - U @ claimed["A"], Y @ pencil.E @ parts.T.ahead]
    differences += [matrix - channels[name] for name, matrix in claimed.items()]
    # require_solvable has summed the powers of N until they vanished, so N is nilpotent.
    return all(difference.is_zero for difference in differences)


def _is_estimator(pencil: Pencil, found: Estimator[InField]) -> bool:
    """Whether its three equations follow from the plant's, and from their derivatives or later steps."""
    n, m = pencil.states, pencil.B.columns
    whole = pencil.A.identity(n + m)  # everything is a sum over the derivatives of (x, u)
    x, s = whole[:n], stacked(whole[n:], beside(pencil.C, pencil.D))
    z = found.W @ x
    residuals = [
        added(advanced([z - found.N @ s]), [-found.A @ z - found.G @ s]),
        added([-found.C @ z], product(found.C.identity(found.C.rows), found.R, s)),
        added([found.M @ z - x[list(found.estimated)]], product(found.M.identity(found.M.rows), found.X, s)),
    ]
    equations: list[Terms] = [[-beside(pencil.A, pencil.B), pencil.E @ x]]
    for depth in count():
        orders = max(map(len, [*equations, *residuals]))
        known = stacked(*(_joined(terms, orders) for terms in equations))
        if stacked(known, *(_joined(terms, orders) for terms in residuals)).ranks == known.ranks:
            return True
        if depth > n * len(whole.steps):
            break
        equations.append(advanced(equations[-1]))
    return False


def _joined(terms: Terms, orders: int) -> InField:
    """The terms side by side, the highest order first."""
    return beside(terms[0].zeros(terms[0].rows, terms[0].columns * (orders - len(terms))), *reversed(terms))


def _bounded(pencil: Pencil, coordinates: list[Varying]) -> Premises:
    """Without a period, z and x have the same rates only if each is bounded by the other."""
    entries = [entry for matrix in coordinates for entry in pencil.matrix(matrix).entries]
    holds_steps = any(matrix.discrete and matrix.holds_clock for matrix in coordinates)
    if not holds_steps and growth(np.array(entries)) is Growth.BOUNDED:
        return Premises()
    functions = tuple(entry for matrix in coordinates for entry in matrix.formulas)
    remedy = "; give its parameters values" if unknowns(functions) else ""
    doubt = f"the coordinates of the finite part are not proven to stay bounded{remedy}"
    return Premises(doubts=(doubt,), unbounded=functions)
