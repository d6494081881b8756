"""`zeros`: the modes of the motions that keep the output at 0.

In continuous time, y = 0 confines the state to the kernel of some rows S(t), which differentiating the output
finds exactly. The input that stays there leaves the zero dynamics A - B D^+ C. Modes that a spare input still
moves are no zeros.
"""

from collections.abc import Callable
from typing import NamedTuple

import mpmath
import numpy as np
import sympy as sp
from flint import acb, arb_mat, ctx

from symobs.algebra import linear
from symobs.algebra.balls import to_mpmath
from symobs.algebra.field import Array, FunctionField
from symobs.algebra.pieces import Piece, smooth_pieces
from symobs.algebra.ranks import pseudo_inverse, rank, spanning_rows
from symobs.algebra.symbols import Matrix, t
from symobs.algebra.tidy import tidy_matrix
from symobs.algebra.zeros import real_poles, time_text
from symobs.analysis.plant_arrays import is_constant, repeating_plant, step_arrays
from symobs.analysis.staircase import zero_steps
from symobs.errors import DesignError
from symobs.numerics.doubles import Floats, as_double, double_matrix
from symobs.precision import entry_point, precision
from symobs.proof.kernel.spectra import ball_matrices
from symobs.proof.search.spectra import product_discs
from symobs.proof.search.steps import Propagator
from symobs.systems.continuous import System
from symobs.systems.discrete import DiscreteSystem
from symobs.systems.law import four_matrices

_DIGITS = 16


@entry_point
def zeros(system: object) -> Floats:
    """The invariant zeros of a periodic or constant plant, in the convention of its poles.

    Args:
        system: A `System` or `DiscreteSystem` with B and C, and without parameters.

    Returns:
        The finite zeros as a complex array in ascending order. Continuous zeros are exponents. Discrete zeros
        are multipliers per period, which are the zeros of `lift(system)`; if one is past the range of
        doubles, the array holds mpmath numbers.

    Raises:
        ModelError: If the plant has no period, or lacks B or C.
        DesignError: If the relative degree of a continuous plant changes with time.

    Example:
        >>> plant = so.System("[-1 + sin(t), 0; 1 - cos(t), -3]", "[-1 - cos(t); 2 - sin(t)]", "[0 1]")
        >>> so.zeros(plant).round(6)
        array([-0.690599+0.j])
    """
    plant = repeating_plant(system, "zeros", needs="BC")
    if isinstance(plant, System) and not is_constant(plant):
        return np.sort_complex(np.array(_exponents(plant), dtype=complex))
    steps = zero_steps(step_arrays(plant))
    if not isinstance(plant, DiscreteSystem) or len(steps) == 1:
        return np.sort_complex(np.linalg.eigvals(steps[0]))
    # Where the zero dynamics have fewer states than at step 0, the rest of the zeros are at 0.
    start = int(np.argmin([step.shape[1] for step in steps]))
    values = [mpmath.mpc(0)] * (steps[0].shape[1] - steps[start].shape[1])
    if steps[start].size:
        factors = [arb_mat(step.tolist()) for step in steps[start:] + steps[:start]]
        values += [mpmath.mpc(to_mpmath(value)) for value in _eigenvalues(lambda: factors)]
    values.sort(key=lambda value: (value.real, value.imag))
    fits = all(not value or 1e-300 < abs(value) < 1e300 for value in values)
    return np.array(values, dtype=complex if fits else object)


def _eigenvalues(factors: Callable[[], list[arb_mat]]) -> list[acb]:
    """Of the product, each to the digits of a double however small it is."""
    discs = product_discs(factors, _DIGITS)
    return [centre if abs(centre) > radius else acb(0) for centre, radius in discs]


class _Dynamics(NamedTuple):
    """On a smooth piece: the zero dynamics, and projectors on the states with y = 0 and on the modes."""

    A: Matrix
    nulling: Matrix
    modes: Matrix


def _exponents(plant: System) -> list[complex]:
    from scipy.linalg import qr

    A, B, C, D = (steps[0] for steps in four_matrices(plant))
    pieces = smooth_pieces(A.row_join(B).col_join(C.row_join(D)), sp.S.Zero, plant.period)
    found = [_zero_dynamics(piece, plant.states) for piece in pieces]
    for j, piece in enumerate(pieces if len(pieces) > 1 else ()):
        before, after = (Matrix.vstack(each.nulling, each.modes) for each in (found[j - 1], found[j]))
        jump = before.xreplace({t: pieces[j - 1].end}) - after.xreplace({t: piece.start})
        if np.abs(double_matrix(jump)).max() > 1e-12:
            raise DesignError(
                f"The states that keep y at 0 jump at t = {time_text(piece.start)}, so there are no zero "
                "dynamics; take the zeros of discretize(system, steps)."
            )
    projector = found[0].modes.xreplace({t: 0})
    count = round(as_double(projector.trace()))
    if not count:
        return []
    basis = projector[:, qr(double_matrix(projector), pivoting=True)[2][:count].tolist()]

    def joined(i: int, j: int) -> sp.Expr:
        branches = [(each.A[i, j], t < piece.end) for each, piece in zip(found, pieces, strict=True)]
        return sp.Piecewise(*branches[:-1], (branches[-1][0], True))

    propagator = Propagator(Matrix(*A.shape, joined), plant.period)

    def factors() -> list[arb_mat]:
        (V,) = ball_matrices([basis])
        steps = propagator.enclosures(ctx.prec)
        return [V, *steps, (V.transpose() * V).solve(V.transpose())]

    multipliers = _eigenvalues(factors)
    with precision(128):
        return [complex(value.log()) / as_double(plant.period) for value in multipliers]


def _zero_dynamics(piece: Piece, n: int) -> _Dynamics:
    field, span = FunctionField(piece.matrix, derivatives=2 * n), (piece.start, piece.end)
    whole = field.matrix(piece.matrix)
    A, B = whole[:n, :n], whole[:n, n:]
    S, C, D = A[:0], whole[n:, :n], whole[n:, n:]
    while rank(wider := np.vstack([S, linear.null_space(D.T).T @ C])) > rank(S):
        S = spanning_rows(wider, span)
        C = np.vstack([whole[n:, :n], linear.derivative(S) + S @ A])
        D = np.vstack([whole[n:, n:], S @ B])
    nulling = field.identity(n) - _projector(S, field)
    dynamics = linear.reduced(A - B @ pseudo_inverse(D) @ C)
    reached = (B @ linear.null_space(D)).T
    while rank(wider := np.vstack([reached, reached @ dynamics.T - linear.derivative(reached)])) > rank(
        reached
    ):
        reached = wider[linear.independent_columns(wider.T)]
    modes = linear.reduced(nulling - _projector(reached, field))
    if not linear.is_zero(modes) and real_poles(dynamics.flat, span).found:
        # Only the motion of the modes counts. With this matrix, their subspace stays invariant.
        dynamics = linear.reduced((modes @ dynamics + linear.derivative(modes)) @ modes)
        if (poles := real_poles(dynamics.flat, span)).found:
            raise DesignError(
                f"The input loses its hold on the output at {poles.where()}, where the relative degree "
                f"changes, so the zeros are not defined; take those of discretize(system, steps)."
            )
    return _Dynamics(*map(tidy_matrix, (dynamics, linear.reduced(nulling), modes)))


def _projector(rows: Array, field: FunctionField) -> Array:
    """The orthogonal projector on the span of some rows."""
    n = rows.shape[1]
    return pseudo_inverse(rows) @ rows if rank(rows) else field.zeros(n, n)
