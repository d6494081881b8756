"""`zeros`: the modes of the motions that keep the output at 0.

In continuous time, y = 0 confines the state to the kernel of some rows S(t), which differentiating the output
finds exactly. The input that stays there leaves the zero dynamics A - B D^+ C. Modes that a spare input still
moves are no zeros.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import mpmath
import numpy as np
import sympy as sp
from flint import acb, arb_mat, ctx

from symobs.algebra import linear
from symobs.algebra.balls import to_mpmath
from symobs.algebra.constants import substituted
from symobs.algebra.field import Array, FunctionField
from symobs.algebra.pieces import Piece
from symobs.algebra.ranks import pseudo_inverse, rank, spanning_rows
from symobs.algebra.symbols import Matrix, t
from symobs.algebra.tidy import tidy_matrix
from symobs.algebra.zeros import real_poles, time_text
from symobs.analysis.arguments import repeating
from symobs.analysis.staircase import zero_steps
from symobs.analysis.timeline import Timeline
from symobs.errors import DesignError
from symobs.numerics.doubles import Floats, as_double, double_matrix
from symobs.precision import entry_point, precision
from symobs.proof.kernel.loops import Stretch, stretches
from symobs.proof.kernel.spectra import ball_matrices
from symobs.proof.search.spectra import product_discs
from symobs.proof.search.steps import Integrator
from symobs.systems.convert import as_linear
from symobs.systems.linear import Linear
from symobs.systems.varying import beside, stacked

_DIGITS = 16


@entry_point
def zeros(system: object) -> Floats:
    """The invariant zeros of a periodic or constant plant, in the convention of its poles.

    Args:
        system: A plant with B and C, and without parameters.

    Returns:
        The finite zeros as a complex array in ascending order. Continuous zeros are exponents. Discrete zeros
        are multipliers per period, which are the zeros of `lift(system)`; if one is past the range of
        doubles, the array holds mpmath numbers.

    Raises:
        ModelError: If the plant has no period, or lacks B or C.
        DesignError: If the relative degree of a continuous plant changes with time, or a reset moves
            the state away from those that keep y at 0.

    Example:
        >>> plant = so.System("[-1 + sin(t), 0; 1 - cos(t), -3]", "[-1 - cos(t); 2 - sin(t)]", "[0 1]")
        >>> so.zeros(plant).round(6)
        array([-0.690599+0.j])
    """
    plant = repeating(as_linear(system, "zeros"), "zeros", needs="BC")
    if (timeline := Timeline(plant)).needs_grid():
        return np.sort_complex(np.array(_exponents(plant), dtype=complex))
    steps = zero_steps(*map(timeline.values, plant.state_space))
    if len(steps) == 1:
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


def _eigenvalues(factors: Callable[[], list[arb_mat]], zeros: int = 0) -> list[acb]:
    """Of the product, each to the digits of a double however small it is."""
    discs = product_discs(factors, _DIGITS, zeros)
    return [centre if abs(centre) > radius else acb(0) for centre, radius in discs]


class _Dynamics(NamedTuple):
    """On a smooth piece: the zero dynamics, and projectors on the states with y = 0 and on the modes."""

    A: Matrix
    nulling: Matrix
    modes: Matrix

    def at(self, time: sp.Expr) -> "_Dynamics":
        return _Dynamics(self.A, *(substituted(x, {t: time}) for x in self[1:]))


def _exponents(plant: Linear) -> list[complex]:
    from scipy.linalg import qr

    A, B, C, D = plant.state_space
    cycle = stretches(stacked(beside(A, B), beside(C, D)).matrix, sp.S.Zero, plant.period, plant.resets)
    found = {piece: _zero_dynamics(piece, plant.states) for piece in cycle if isinstance(piece, Piece)}
    motion: list[Stretch] = []
    for earlier, piece in pairwise([next(reversed(found)), *found]):
        J = next((reset.J for reset in plant.resets if reset.time == earlier.end), Matrix.eye(plant.states))
        motion.append(_carried(J, found[earlier].at(earlier.end), found[piece].at(piece.start), piece.start))
        motion.append(Piece(piece.start, piece.end, found[piece].A))
    projector = found[piece].at(piece.end).modes
    if not (count := round(as_double(projector.trace()))):
        return []
    basis = projector[:, qr(double_matrix(projector), pivoting=True)[2][:count].tolist()]
    integrator = Integrator(plant.period)

    def factors() -> list[arb_mat]:
        (V,) = steps = ball_matrices([basis])
        for x in motion:
            steps += (
                [s.balls for s in integrator.enclosures(x, ctx.prec)]
                if isinstance(x, Piece)
                else ball_matrices([x])
            )
        return [*steps, (V.transpose() * V).solve(V.transpose())]

    # Only a reset can make a zero's multiplier 0, which has no digits of its own.
    multipliers = _eigenvalues(factors, count if plant.resets else 0)
    with precision(128):
        return [complex(x.log()) / as_double(plant.period) if x != 0 else -np.inf for x in multipliers]


def _carried(J: Matrix, before: _Dynamics, after: _Dynamics, time: sp.Expr) -> Matrix:
    """What x -> J x does to the modes, if it keeps y at 0 and keeps apart what a spare input reaches."""
    jump, identity = double_matrix(J), np.eye(J.rows)
    for spaces in ((before.nulling, after.nulling), (x.nulling - x.modes for x in (before, after))):
        old, new = map(double_matrix, spaces)
        if (
            np.abs((identity - new) @ jump @ old).max() > 1e-12 * np.abs(jump).max()
            or abs(np.trace(old - new)) > 0.5
        ):
            raise DesignError(
                f"The states that keep y at 0 jump at t = {time_text(time)}, so there are no zero "
                "dynamics; take the zeros of discretize(system, steps)."
            )
    return after.modes * J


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
