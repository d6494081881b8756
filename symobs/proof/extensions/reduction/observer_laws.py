"""That a law is an observer, so that a claim about its loop is one about what the user runs.

With z' = F z + G_u u + G_y y and xhat = M z + N_u u + N_y y, these identities give e = T x - z the equation
e' = F e, and make x - xhat = M e. In discrete time, T_(k+1) A takes the place of T' + T A, and T_(k+1) B
of T B.

    T' + T A = F T + G_y C,    T B = G_u + G_y D,    M T + N_y C = I,    N_u + N_y D = 0
"""

import numpy as np
import sympy as sp

from symobs.algebra.growth import Growth
from symobs.algebra.zeros import Span, growth
from symobs.proof.kernel.premises import Premises, real_and_finite
from symobs.systems.in_field import in_field
from symobs.systems.linear import Linear
from symobs.systems.varying import Varying, stacked


def observer_premises(law: Linear, plant: Linear, loop: Varying, span: Span) -> Premises:
    """What it takes for the error of the law to have the poles of the loop."""
    assert law.tracks is not None
    premises = real_and_finite("The plant", plant.formulas, span)
    premises |= real_and_finite("The observer", [*law.formulas, *law.tracks.formulas], span)
    A, B, C, D, T, F, *own = in_field(*plant.state_space, law.tracks, loop, *law.matrices.values())
    # Everything is a function of (x, u, z).
    n, m = B.rows, B.columns
    whole = A.identity(n + m + T.rows)
    x, u, z = whole[:n], whole[n : n + m], whole[n + m :]
    (state, change), (estimate,) = *law.changes.items(), law.outputs
    found = law.evaluated(dict(zip(law.matrices, own, strict=True)), {state: z, "u": u, "y": C @ x + D @ u})
    error, M = T @ x - z, found[estimate][:, n + m :]
    gaps = [
        T.ahead @ (A @ x + B @ u) + T.slope @ x - found[change] - F @ error,
        x - found[estimate] - M @ error,
    ]
    if not all(gap.is_zero for gap in gaps):
        return Premises(doubts=("the equations of the observer fail their check",))
    coordinates = stacked(M.T, T)
    is_bounded = growth(np.array(coordinates.entries)) is Growth.BOUNDED if plant.period is None else True
    if span[1] is sp.oo and (not is_bounded or (T.is_discrete and coordinates.varying.holds_clock)):
        doubt = "the coordinates of the observer are not proven to stay bounded"
        premises |= Premises(doubts=(doubt,), unbounded=tuple(coordinates.varying.formulas))
    return premises
