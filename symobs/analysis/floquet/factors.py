"""The Floquet factors: Phi(t, 0) = P(t) exp(R t), with a constant R and a periodic P.

P = Phi(t, 0) exp(-R t) cancels as many digits as the multipliers span, so it is formed in high precision
at the start of each step. Doubles suffice within a step.
"""

from collections.abc import Sequence
from itertools import accumulate

import mpmath
import numpy as np
from flint import acb, acb_mat, arb, arb_mat

from symobs import limits
from symobs.analysis.arguments import as_moments
from symobs.analysis.timeline import Timeline
from symobs.errors import DesignError, LimitError
from symobs.numerics.doubles import Floats
from symobs.numerics.steps import Steps
from symobs.precision import MOST_BITS, precision
from symobs.proof.kernel.arithmetic import magnitude, ordered_product
from symobs.systems.linear import Linear

_GOAL = 64  # bits
_CUT = 1e-3 - np.pi


class FloquetFactors:
    """R, and P at any times, of a loop with these multipliers."""

    R: Floats

    def __init__(self, loop: Linear, multipliers: Sequence[mpmath.mpc]) -> None:
        self._timeline = Timeline(loop).resolved()
        steps = self._timeline.steps()
        if not (loop.time.discrete or loop.time.varies):
            self.R, self._table = steps.F[0], np.eye(loop.states)[None]
            return
        if not all(multipliers):
            raise DesignError("A multiplier is 0, so the monodromy has no logarithm and no Floquet factors.")
        is_real = not any(mu.real < 0 and abs(mu.imag) < 1e-12 * abs(mu) for mu in multipliers)
        sizes = list(map(mpmath.mag, multipliers))
        bits = 2 * (_GOAL + 32 + int(max(sizes) - min(sizes)))
        while bits <= MOST_BITS and (found := _factors(steps, bits, is_real)) is None:
            bits *= 2
        if bits > MOST_BITS or found is None or not np.isfinite(found[1]).all():
            raise LimitError(
                f"The Floquet factors are past the range of doubles, or the limit of {limits.WORKING_DIGITS} "
                "working digits."
            )
        self.R, self._table = (x.real.copy() if is_real else x for x in found)

    def P(self, times: object) -> Floats:
        from scipy.linalg import expm

        moments = as_moments(times, discrete=self._timeline.plant.time.discrete)
        places, parts = self._timeline.reaching(moments.ravel())
        values = self._table[places]
        if parts and parts.grid and moments.size:
            values = parts.steps().transitions @ values @ expm(-self.R * parts.grid.widths[:, None, None])
        return np.reshape(values, moments.shape + self.R.shape)


def _factors(steps: Steps, bits: int, is_real: bool) -> tuple[Floats, Floats] | None:
    """(R, P at the start of each step); None if P does not come back to the identity at so many bits."""
    count, n, _ = steps.transitions.shape
    durations = steps.weights.reshape(count, -1).sum(axis=1) * steps.length
    with precision(bits):
        factors, ends = list(map(arb_mat, steps.transitions.tolist())), list(accumulate(map(arb, durations)))
        monodromy = ordered_product(factors).mid()
        # A nudge gives a defective monodromy a full set of eigenvectors.
        size = arb(2) ** (max(map(magnitude, monodromy.entries())) - bits // 2)
        nudge = arb_mat(np.random.default_rng(0).uniform(-1, 1, (n, n)).tolist()) * size
        multipliers, V = acb_mat(monodromy + nudge).eig(right=True, algorithm="approx")
        inverse = V.solve(_diagonal([acb(1)] * n), algorithm="approx")
        logarithms = (mu.mid().log().mid() for mu in multipliers)
        # A negative multiplier gets + pi i, to whichever side rounding has moved it.
        exponents = [
            (x if is_real or x.imag > _CUT else x + acb(0, 2 * arb.pi())) / ends[-1] for x in logarithms
        ]
        table, columns = [np.eye(n)], V
        for step, end in zip(factors, ends, strict=True):
            columns = (acb_mat(step) * columns).mid()
            table.append(_doubles(columns * _diagonal([(-p * end).exp() for p in exponents]) * inverse))
        R = _doubles(V * _diagonal(exponents) * inverse)
    return (R, np.array(table)) if np.abs(table[-1] - np.eye(n)).max() < 2.0**-_GOAL else None


def _diagonal(values: list[acb]) -> acb_mat:
    return acb_mat([[value if i == j else 0 for j in range(len(values))] for i, value in enumerate(values)])


def _doubles(matrix: acb_mat) -> Floats:
    return np.array([[complex(entry.mid()) for entry in row] for row in matrix.tolist()])
