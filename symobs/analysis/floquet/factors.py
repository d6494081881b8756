"""The Floquet factors: Phi(t, 0) = P(t) exp(R t), with a constant R and a periodic P.

P = Phi(t, 0) exp(-R t) cancels as many digits as the multipliers span, so it is formed in high precision
at the edges of a grid. They lie so close that doubles suffice between them.
"""

from collections.abc import Sequence
from itertools import pairwise

import mpmath
import numpy as np
import sympy as sp
from flint import acb, acb_mat, arb, arb_mat

from symobs import limits
from symobs.algebra.balls import enclose
from symobs.algebra.pieces import smooth_pieces
from symobs.algebra.symbols import Matrix
from symobs.errors import DesignError, LimitError
from symobs.numerics.doubles import Floats, as_double, double_matrix
from symobs.numerics.evaluate import MatrixFunction
from symobs.numerics.mesh import as_moments, crossings, resolving_grid
from symobs.precision import MOST_BITS, precision
from symobs.proof.kernel.arithmetic import magnitude, ordered_product
from symobs.proof.kernel.loops import constant_matrix
from symobs.proof.kernel.spectra import ball_matrices
from symobs.proof.search.steps import Propagator
from symobs.systems.convert import Plant
from symobs.systems.discrete import DiscreteSystem

_GOAL = 64  # bits


def period_breaks(matrices: Sequence[Matrix], period: sp.Expr) -> list[float]:
    """0, the times at which the matrices switch, and the period."""
    pieces = smooth_pieces(Matrix([entry for matrix in matrices for entry in matrix]), sp.S.Zero, period)
    return [0.0, *(as_double(piece.end) for piece in pieces)]


class Factors:
    def __init__(self, loop: Plant, multipliers: Sequence[mpmath.mpc]) -> None:
        self._loop, self._is_discrete = loop, isinstance(loop, DiscreteSystem)
        self._constant = None if self._is_discrete else constant_matrix(loop.A)
        if self._constant is not None:
            self.R = double_matrix(self._constant)
            return
        if not all(multipliers):
            raise DesignError("A multiplier is 0, so the monodromy has no logarithm and no Floquet factors.")
        if isinstance(loop, DiscreteSystem):
            self._edges = np.arange(loop.period + 1)
        else:
            self._A = MatrixFunction(loop.A)
            cuts = period_breaks([loop.A], loop.period)
            self._edges = resolving_grid(lambda times: [self._A(times)], cuts).edges
        sizes = list(map(mpmath.mag, multipliers))
        bits = 2 * (_GOAL + 32 + int(max(sizes) - min(sizes)))
        while bits <= MOST_BITS and (found := self._attempt(bits)) is None:
            bits *= 2
        if bits > MOST_BITS or found is None or not np.isfinite(found[1]).all():
            raise LimitError(
                f"The Floquet factors are past the range of doubles, or the limit of {limits.WORKING_DIGITS} "
                "working digits."
            )
        is_real = not any(mu.real < 0 and abs(mu.imag) < 1e-12 * abs(mu) for mu in multipliers)
        self.R, self._table = (x.real.copy() if is_real else x for x in found)

    def _attempt(self, bits: int) -> tuple[Floats, Floats] | None:
        """R, and P at the edges; None if P does not come back to the identity."""
        times = [*map(sp.Rational, self._edges[:-1].tolist()), sp.S(self._loop.period)]
        with precision(bits):
            if self._is_discrete:
                steps = [step.mid() for step in ball_matrices(self._loop.A)]
            else:
                propagator = Propagator(self._loop.A, self._loop.period)
                steps = [propagator.transition(start, end, bits) for start, end in pairwise(times)]
            monodromy, n = ordered_product(steps).mid(), self._loop.states
            # A nudge gives a defective monodromy a full set of eigenvectors.
            size = arb(2) ** (max(map(magnitude, monodromy.entries())) - bits // 2)
            nudge = arb_mat(np.random.default_rng(0).uniform(-1, 1, (n, n)).tolist()) * size
            multipliers, V = acb_mat(monodromy + nudge).eig(right=True, algorithm="approx")
            inverse = V.solve(_diagonal([acb(1)] * n), algorithm="approx")
            exponents = [_logarithm(mu) / enclose(times[-1]) for mu in multipliers]
            table, columns = [], V
            for step, time in zip([None, *steps], times, strict=True):
                columns = columns if step is None else (acb_mat(step) * columns).mid()
                table.append(
                    _doubles(columns * _diagonal([(-p * enclose(time)).exp() for p in exponents]) * inverse)
                )
            R = _doubles(V * _diagonal(exponents) * inverse)
        return (R, np.array(table)) if np.abs(table[-1] - np.eye(n)).max() < 2.0**-_GOAL else None

    def P(self, times: object) -> Floats:
        from scipy.linalg import expm

        moments = as_moments(times, discrete=self._is_discrete)
        if self._constant is not None:
            return np.tile(np.eye(len(self.R)), (*moments.shape, 1, 1))
        phases = moments.ravel() % self._edges[-1]
        places = np.searchsorted(self._edges[:-1], phases, "right") - 1
        values = self._table[places]
        if not self._is_discrete and len(phases):
            low = self._edges[places]
            values = (
                crossings(self._A, low, phases)[1] @ values @ expm(-self.R * (phases - low)[:, None, None])
            )
        return np.reshape(values, moments.shape + self.R.shape)


def _logarithm(multiplier: acb) -> acb:
    """The principal one. A negative multiplier gets + pi i, to whichever side it was nudged."""
    logarithm = multiplier.mid().log().mid()
    return logarithm + acb(0, 2 * arb.pi()) if logarithm.imag < 1e-12 - arb.pi() else logarithm


def _diagonal(values: list[acb]) -> acb_mat:
    return acb_mat([[value if i == j else 0 for j in range(len(values))] for i, value in enumerate(values)])


def _doubles(matrix: acb_mat) -> Floats:
    return np.array([[complex(entry.mid()) for entry in row] for row in matrix.tolist()])
