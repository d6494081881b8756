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
from symobs.systems.convert import linear_of, system_of
from symobs.systems.descriptor import Coefficient, DescriptorSystem, descriptor_loop, with_matrices
from symobs.systems.in_field import InField, Terms, added, advanced, product
from symobs.systems.linear import Linear
from symobs.systems.loops import Goal, channel_of, closed_loop, each_step
from symobs.systems.model import all_matrices, given_matrices, steps_of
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
    system = system_of(source)
    if name is None or gain is None:
        reduction = reduced(system, None, span)
        return linear_of(reduction.plant), None, Origin(equation, verified(reduction), source=source)
    goal: Goal = "state_feedback" if name == "K" else "observer"
    premises, inner = real_and_finite(name, gain.formulas, span), None
    if found := _on_finite_part(system, goal, gain.formula, span):
        reduction, inner = found[0], Varying.of(found[1])
    else:
        plant = source.changed(E=None)
        written = [*plant.A.formulas, *channel_of(plant, goal).formulas]  # a fault may cancel in the loop
        premises |= real_and_finite("The plant", written, span, may_jump=True)
        loop = descriptor_loop(system, system_of(closed_loop(plant, goal, -gain if name == "H" else gain)))
        reduction = reduced(with_matrices(loop, B=None, C=None, D=None), None, span)
    return (
        linear_of(reduction.plant),
        inner,
        Origin(equation, premises | verified(reduction), gain, source, name),
    )


def _on_finite_part(
    system: DescriptorSystem, goal: Goal, gain: Coefficient, span: Span
) -> tuple[Reduction, Coefficient] | None:
    """L = U L_z gives the finite part the loop A_z - L_z C_z and leaves the rest alone; so does K = K_z W."""
    if system.is_discrete and system.period % len(gain):
        return None
    try:
        reduction = reduced(system, goal, span)
    except DesignError:  # the gain may be what makes the plant solvable
        return None
    assert reduction.finite is not None
    gain = each_step(gain, exact)
    pencil = Pencil(system, span, gain, reduction.finite)
    V, W, Y, U = map(pencil.matrix, reduction.finite)
    whole = pencil.matrix(gain)
    inner = Y @ whole if goal == "observer" else whole @ V
    rest = whole - (U @ inner if goal == "observer" else inner @ W)
    return (reduction, inner.varying.formula) if rest.is_zero else None


def carries(reduction: Reduction, inner: Coefficient, gain: Coefficient) -> Premises:
    """That the user's gain is U L_z, or K_z W, for the `inner` one; with unknown inputs, that one itself."""
    doubt = Premises(doubts=("the gain is not that of the reduced plant",))
    if reduction.finite is None:
        return Premises() if gain == inner else doubt
    inner, gain = each_step(inner, exact), each_step(gain, exact)
    U, W = reduction.finite.U, reduction.finite.W
    pencil = Pencil(reduction.source, reduction.span, inner, gain, U, W)
    first, second = map(pencil.matrix, (U, inner) if reduction.estimator else (inner, W))
    if (pencil.matrix(gain) - first @ second).is_zero:
        return real_and_finite("The gain", steps_of(gain), reduction.span)
    return doubt


def verified(reduction: Reduction) -> Premises:
    """What it takes for the poles of the ordinary plant to be those of its source."""
    source, span, estimator = reduction.source, reduction.span, reduction.estimator
    ordinary = given_matrices(reduction.plant)
    formulas = [*ordinary.values(), *(reduction.finite or ())]
    formulas += estimator.matrices if estimator else []
    pencil = Pencil(source, span, formulas)
    claimed = {name: pencil.matrix(value) for name, value in ordinary.items()}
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
    premises = real_and_finite("The plant", all_matrices(source), span)
    premises |= real_and_finite("The reduction", [x for value in formulas for x in steps_of(value)], span)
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


def _bounded(pencil: Pencil, coordinates: list[Coefficient]) -> Premises:
    """Without a period, z and x have the same rates only if each is bounded by the other."""
    entries = [entry for matrix in coordinates for entry in pencil.matrix(matrix).entries]
    if growth(np.array(entries)) is Growth.BOUNDED:
        return Premises()
    remedy = "; give its parameters values" if unknowns(coordinates) else ""
    return Premises(doubts=(f"the coordinates of the finite part are not proven to stay bounded{remedy}",))
