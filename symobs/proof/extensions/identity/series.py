"""Check that a change of coordinates makes a loop constant, up to an order in a small parameter."""

import sympy as sp

from symobs.algebra import linear
from symobs.algebra.functions import SWITCHES
from symobs.algebra.periods import has_period
from symobs.algebra.symbols import Matrix
from symobs.algebra.wave_series import taylor_terms
from symobs.algebra.zeros import Zeros, real_poles
from symobs.proof.extensions.identity.coordinates import Witness
from symobs.reading.poles import Poles
from symobs.systems.in_field import in_field
from symobs.systems.linear import Linear
from symobs.systems.varying import Varying


def up_to_order(loop: Linear, witness: Witness, poles: Poles, name: sp.Symbol, order: int) -> Zeros | None:
    """Where the identity is singular, or None if it does not hold.

    The identity is T' + T F = F_0 T in each power of the parameter up to the order. F_0 is the loop F at the
    value 0: a constant matrix with the poles. T is I there, and has the loop's period.
    """
    F, T, period = loop.A.matrix, witness.T.matrix, loop.period
    switches = sp.Tuple(F, T).atoms(*SWITCHES)
    if loop.resets or period is None or switches or sp.Tuple(period, *poles).has(name):
        return None
    terms = [taylor_terms(x, name, order + 1)[:-1] for x in (F, T)]  # the rest must be of the next order
    if not all(has_period(entry, period) for term in terms[1] for entry in term):
        return None
    roots, *found = in_field(*map(Varying.of, (Matrix([poles]), *terms[0], *terms[1])))
    loops, changes = found[: order + 1], found[order + 1 :]
    wanted = linear.polynomial_with_roots(roots.entries)
    actual = linear.characteristic_polynomial(loops[0].array)
    if not (
        linear.is_constant(loops[0].array)
        and all((a - b).is_zero() for a, b in zip(actual, wanted, strict=True))
    ):
        return None
    loops = [-x.T for x in loops] if witness.adjoint else loops
    misses = (
        sum((changes[j] @ loops[k - j] for j in range(k + 1)), changes[k].slope - loops[0] @ changes[k])
        for k in range(1, order + 1)
    )
    if not (changes[0] - roots.identity(loop.states)).is_zero or not all(miss.is_zero for miss in misses):
        return None
    return real_poles(entry for matrix in found for entry in matrix.entries)
