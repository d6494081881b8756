"""Enclosed multipliers of a loop that is periodic, discrete or constant."""

from collections.abc import Sequence
from itertools import permutations

import sympy as sp
from flint import acb, arb, arb_mat

from symobs.algebra.balls import enclose
from symobs.algebra.field import FunctionField
from symobs.algebra.periods import is_constant
from symobs.algebra.symbols import t
from symobs.algebra.tidy import tidy
from symobs.precision import MOST_BITS, bits_for, precision
from symobs.proof.kernel.arithmetic import magnitude, ordered_product
from symobs.proof.kernel.local_forms import require_integrable
from symobs.proof.kernel.product_discs import estimated_eigenvalues
from symobs.proof.kernel.root_discs import Disc
from symobs.proof.kernel.spectra import (
    MonodromySpectrum,
    Spectrum,
    as_ball,
    as_disc,
    ball_matrices,
    diagonal_blocks,
    product_spectrum,
)
from symobs.proof.search.steps import Propagator
from symobs.systems.convert import Plant
from symobs.systems.discrete import DiscreteSystem


def constant_matrix(A: sp.ImmutableMatrix) -> sp.ImmutableMatrix | None:
    """A without t, if it only appears to vary."""
    if not all(map(is_constant, A)):
        return None
    return A.applyfunc(lambda entry: tidy(FunctionField(entry)(entry)) if entry.has(t) else entry)


class Multipliers:
    """The multipliers of a loop, or its eigenvalues if it is constant."""

    def __init__(self, loop: Plant) -> None:
        self.period, self.discrete = loop.period, isinstance(loop, DiscreteSystem)
        constant = None if isinstance(loop, DiscreteSystem) else constant_matrix(loop.A)
        self.constant = constant is not None
        self.matrices: Sequence[sp.ImmutableMatrix] = (
            loop.A if self.discrete else [loop.A if constant is None else constant]
        )
        self.spectra: list[Spectrum] = []
        blocks = diagonal_blocks(self.matrices)
        if len(blocks) > 1 and not (self.discrete or self.constant):
            # No step meets the entries between the blocks.
            between = [self.matrices[0][i, j] for a, b in permutations(blocks, 2) for i in a for j in b]
            require_integrable(between, loop.period)
        for block in blocks:
            steps = [step.extract(block, block) if len(block) < step.rows else step for step in self.matrices]
            if self.discrete or self.constant:
                self.spectra.append(product_spectrum(steps))
            else:
                self.spectra.append(MonodromySpectrum(steps[0], loop.period))

    def discs(self, digits: int, zeros: int = 0) -> list[Disc]:
        """Largest multiplier first."""
        discs = [disc for spectrum in self.spectra for disc in spectrum.enclosed(digits, zeros)]
        with precision(128):  # the small share of the imaginary part orders a conjugate pair
            return sorted(
                discs, key=lambda d: -((d[0].real if self.constant else abs(d[0])) + d[0].imag / 2**40).mid()
            )

    def multipliers(self, digits: int, zeros: int = 0) -> tuple[list[Disc], list[Disc]]:
        """(multipliers, eigenvalues). A constant loop without a period counts as having the period 1."""
        if not self.constant:
            return self.discs(digits, zeros), []
        period = self.period or sp.S.One
        size = max(
            magnitude(as_ball(disc) * enclose(period)) for disc in self.discs(5, len(self.matrices[0]))
        )
        digits += 1 + max(0, min(size, 10_000)) // 3  # an exponential needs its exponent to absolute digits
        eigenvalues = self.discs(digits, zeros)
        with precision(bits_for(digits) + 40):
            return [as_disc((as_ball(disc) * enclose(period)).exp()) for disc in eigenvalues], eigenvalues

    def monodromy(self, digits: int) -> arb_mat:
        """Balls whose radii are at most 10^-digits of the largest entry, if the limit on precision allows."""
        goal, (spectrum, *others) = bits_for(digits), self.spectra
        factors = spectrum.factors if isinstance(spectrum, MonodromySpectrum) and not others else None
        bits = goal + 32
        while True:
            with precision(bits + 64):
                monodromy = ordered_product(factors or self._factors(bits))
                entries = monodromy.entries()
                error, size = (
                    max(magnitude(x.rad()) for x in entries),
                    max(magnitude(x.mid()) for x in entries),
                )
            if error < size - goal or bits > MOST_BITS:
                return monodromy
            factors = None
            bits += min(bits, goal + error - size + 32)

    def _factors(self, bits: int) -> list[arb_mat]:
        if self.discrete:
            return ball_matrices(self.matrices)
        if self.constant:
            return [(ball_matrices(self.matrices)[0] * enclose(self.period or sp.S.One)).exp()]
        return [
            step.transition for step in Propagator(self.matrices[0], self.period).steps(bits, proven=True)
        ]


def log_multipliers(A: sp.ImmutableMatrix | Sequence[arb_mat], period: sp.Expr | int, bits: int) -> list[acb]:
    """Unproved logarithms of the multipliers, largest real part first, for a refinement to call repeatedly.

    Each is good to about 2^-bits times its condition number, however far apart they lie.

    Args:
        A: The matrix of x' = A(t) x without parameters, or the steps of a discrete loop.
        period: The period of a continuous loop, which is not checked.
        bits: The accuracy of each step.

    Raises:
        ZeroDivisionError: If a step is singular to within those bits.
    """
    if isinstance(A, sp.MatrixBase):
        A = [step.transition for step in Propagator(A, period).steps(bits, proven=False)]
    multipliers = estimated_eigenvalues(A, bits + 30)
    if multipliers is None:
        raise ZeroDivisionError("a step of the loop is singular")
    with precision(bits + 60):
        # Rounding must not send a negative multiplier to either side of the cut.
        real = [acb(z.real) if abs(z.imag) < abs(z) * arb((1, -bits)) else z for z in multipliers]
        return sorted((z.log().mid() for z in real), key=lambda z: -(z.real + z.imag / 2**40).mid())
