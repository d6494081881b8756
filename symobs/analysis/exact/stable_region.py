"""`stable_for`: the parameters for which a plant is stable, by the tests of Hurwitz and of Jury."""

from collections.abc import Iterable, Sequence

import numpy as np
import sympy as sp
from sympy.logic.boolalg import Boolean

from symobs.algebra import linear
from symobs.algebra.exponentials import LooseField, gathered
from symobs.algebra.inequalities import relation, solved
from symobs.algebra.lasting import at_all_times
from symobs.algebra.zeros import FUTURE
from symobs.analysis.exact.closed_floquet import mode_blocks, periodic_transition
from symobs.analysis.exact.closed_transition import in_closed_form, stated_plant
from symobs.analysis.exact.spectral import polynomial_factors
from symobs.precision import entry_point
from symobs.proof.kernel.premises import real_and_finite
from symobs.systems.convert import as_model
from symobs.systems.model import linear_of
from symobs.systems.reduction.finite_part import ordinary


@entry_point
def stable_for(system: object) -> Boolean:
    """The condition on the parameters under which every solution decays.

    Args:
        system: A constant or periodic plant whose monodromy has a closed form. What it assumes is left out.

    Returns:
        A sympy Boolean in the parameters. An undamped plant gives False.

    Raises:
        ModelError: If the plant has no period.
        DesignError: If no closed form is found.

    Example:
        >>> so.stable_for(so.System("[0 1; -k, -c]"))
        (c > 0) & (k > 0)
    """
    plant, symbols = stated_plant(system)
    transition = periodic_transition(plant)
    with in_closed_form("the multipliers", "call certify with over= for ranges, or sweep for a chart"):
        finite = real_and_finite("A", plant.A.steps, FUTURE, may_jump=True).conditions
        finite += ordinary(linear_of(as_model(system)).changed(B=None, C=None)).conditions
        demands = [at_all_times(condition, plant.assume) for condition in finite]
        if transition.flow is None:
            demands += transition.given[len(plant.assume) :]
        elif transition.period is not None:  # cos(w t) is no wave for w = 0
            demands.append(relation(sp.denom(transition.period), (-1, 1)))
        unsolved = []
        for block, turn in mode_blocks(transition):
            for factor, _ in polynomial_factors(block):
                sizes = _inside_circle(factor) if turn is None else _left_of_axis(factor)
                if (
                    turn is None
                    and len(factor) == 3
                    and factor[1].has(sp.sin, sp.cos)
                    and factor[1].free_symbols
                ):
                    unsolved.append(sp.Lt(sp.Abs(-factor[1], evaluate=False), 1 + factor[0], evaluate=False))
                    sizes = [1 - factor[0]]
                for demand in (relation(gathered(size), (1,)) for size in sizes):
                    # The formula is real, but the roots in it need not be, and `solved` takes them to be.
                    roots = {x for x in demand.atoms(sp.Pow) if not (x.exp.is_Integer or x.is_number)}
                    (unsolved if roots - plant.formulas.atoms(sp.Pow) else demands).append(demand)
        return sp.And(solved(demands, plant.assume), *unsolved).xreplace(symbols)


def _left_of_axis(p: Sequence[sp.Expr]) -> Iterable[sp.Expr]:
    """What is positive just if all roots lie to the left, for a positive p[-1] (Lienard and Chipart)."""
    n, loose = len(p) - 1, LooseField(p)
    falling = [*map(loose, p[::-1])]
    hurwitz = np.array(
        [
            [falling[2 * j - i + 1] if 0 <= 2 * j - i + 1 <= n else loose.field.zero for j in range(n)]
            for i in range(n)
        ]
    )
    yield from p[:-1:2]
    yield from (loose.formula(linear.determinant(hurwitz[:size, :size])) for size in range(n - 1, 0, -2))


def _inside_circle(p: Sequence[sp.Expr]) -> list[sp.Expr]:
    """The same for roots in the unit circle, which z = (1 + s) / (1 - s) takes to the left half plane."""
    n, s = len(p) - 1, sp.Dummy()
    powers = [sp.Poly((1 + s) ** j * (1 - s) ** (n - j), s).all_coeffs()[::-1] for j in range(n + 1)]
    mapped = [gathered(sp.Add(*(x * row[i] for x, row in zip(p, powers, strict=True)))) for i in range(n + 1)]
    return [mapped[-1], *_left_of_axis(mapped)]
