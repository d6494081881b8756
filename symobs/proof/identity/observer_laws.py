"""That a law is an observer, so that a claim about its loop is one about what the user runs.

With z' = F z + G_u u + G_y y and xhat = M z + N_u u + N_y y, these identities give e = T x - z the equation
e' = F e, and make x - xhat = M e. In discrete time, T_(k+1) A takes the place of T' + T A, and T_(k+1) B
of T B.

    T' + T A = F T + G_y C,    T B = G_u + G_y D,    M T + N_y C = I,    N_u + N_y D = 0
"""

import numpy as np
import sympy as sp

from symobs.algebra import linear
from symobs.algebra.field import FunctionField
from symobs.algebra.growth import Growth
from symobs.algebra.zeros import Span, growth
from symobs.proof.premises import Premises, real_and_finite
from symobs.systems.convert import Plant
from symobs.systems.law import four_matrices
from symobs.systems.linear import Linear
from symobs.systems.model import all_matrices, steps_of
from symobs.systems.pair import Coefficient


def observer_premises(law: Linear, plant: Plant, loop: Coefficient, span: Span) -> Premises:
    """What it takes for the error of the law to have the poles of the loop."""
    assert law.tracks is not None
    tracks, model = law.tracks.steps, four_matrices(plant)
    own = [step for value in law.matrices.values() for step in value.steps]
    premises = real_and_finite("The plant", all_matrices(plant), span)
    premises |= real_and_finite("The observer", [*own, *tracks], span)
    for k, claimed in enumerate(steps_of(loop)):
        matrices = {name: value.steps[k] for name, value in law.matrices.items()}
        given = [*(steps[k] for steps in model), tracks[k], tracks[(k + 1) % len(tracks)], claimed]
        field = FunctionField(given, list(matrices.values()))
        A, B, C, D, T, T_next, F = map(field.matrix, given)
        parts = law.realization({name: field.matrix(value) for name, value in matrices.items()})
        # As functions of (x, u): the signals (u, y), and the change of T x.
        s = np.block([[field.zeros(*B.T.shape), field.identity(B.shape[1])], [C, D]])
        change = np.hstack([T_next @ A if law.time.discrete else T @ A + linear.derivative(T), T_next @ B])
        x = field.identity(s.shape[1])[: len(A)]
        gaps = [parts.A - F, change - F @ T @ x - parts.B @ s, x - parts.C @ T @ x - parts.D @ s]
        if not all(linear.is_zero(gap + field.zero) for gap in gaps):
            return Premises(doubts=("the equations of the observer fail their check",))
        if (
            plant.period is None
            and span[1] is sp.oo
            and growth(np.vstack([parts.C.T, T]) + field.zero) > Growth.BOUNDED
        ):
            return Premises(doubts=("the coordinates of the observer are not proven to stay bounded",))
    return premises
