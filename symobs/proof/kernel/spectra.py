"""Enclosed multipliers and eigenvalues, at a precision that rises until they are narrow enough."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial

import sympy as sp
from flint import acb, arb, arb_mat, fmpq, fmpq_poly
from sympy.utilities.iterables import strongly_connected_components

from symobs import progress
from symobs.algebra.balls import enclose, rational, rational_matrix
from symobs.algebra.eigenvalues import characteristic_factors
from symobs.algebra.field import Array, FunctionField
from symobs.algebra.symbols import flat
from symobs.algebra.tidy import tidy
from symobs.errors import SymobsError
from symobs.precision import MOST_BITS, bits_for, precision
from symobs.proof.kernel.arithmetic import magnitude, ordered_product
from symobs.proof.kernel.product_discs import cyclic_discs
from symobs.proof.kernel.root_discs import Disc, enclose_eigenvalues, enclose_roots
from symobs.proof.search.steps import Propagator

_MOST_EXACT_BITS = 1_000_000  # in the characteristic polynomial of a product of fractions
_MOST_EXACT_ENTRIES = 100  # of irrational matrices
_MOST_EXACT_TERMS = 30  # in an entry of their product
_FAR_APART_BITS = 1000  # up to here, more digits cost less than eigenvectors do

Matrices = Sequence[sp.ImmutableMatrix]


class Spectrum(ABC):
    """The roots of one characteristic polynomial."""

    spread = 0  # the bits that the smallest root is thought to lose to the largest

    @abstractmethod
    def discs(self, bits: int) -> list[Disc]:
        """One disc for each root, from a computation at about `bits`."""

    def is_marginal(self, *, discrete: bool) -> bool:
        """True only if algebra shows a root on or beyond the border of stability."""
        return False

    def enclosed(self, digits: int, zeros: int = 0) -> list[Disc]:
        """Discs of relative radius 10^-digits, or the best that the limit on precision allows.

        Up to `zeros` discs around 0 may have that radius in absolute terms.
        """
        goal = bits_for(digits) + 2
        bits = min(goal + 24 + self.spread, MOST_BITS)
        while True:
            progress.checkpoint()
            discs = self.discs(bits)
            with precision(64):
                small = [d for d in discs if not abs(d[0]) > d[1] and magnitude(d[1]) < -goal - 2][:zeros]
                shortfalls = [
                    (goal + magnitude(radius) - magnitude(centre) + 2, discs.count((centre, radius)))
                    for centre, radius in discs
                    if not radius.is_zero() and (centre, radius) not in small
                ]
            if all(short <= 0 for short, _ in shortfalls) or bits >= MOST_BITS or self.spread > MOST_BITS:
                return discs
            # A cluster of m roots gains one bit for every m. A disc around 0 tells nothing.
            more = max(count * (short + 8) if short < goal - 4 else bits for short, count in shortfalls)
            bits = min(max(bits + more + 16, goal + 24 + self.spread), MOST_BITS)


class ExactSpectrum(Spectrum):
    """Monic factors with exact coefficients, lowest first, and their multiplicities.

    The coefficients are sympy numbers, or flint's fractions, which may be far too long for sympy.
    """

    def __init__(self, factors: list[tuple[list[sp.Expr | fmpq | int], int]]) -> None:
        self.factors = factors

    @classmethod
    def of_rational(cls, polynomial: fmpq_poly) -> "ExactSpectrum":
        zeros = next(j for j, c in enumerate(polynomial.coeffs()) if c)
        rest = polynomial.right_shift(zeros)
        _, found = rest.factor() if rest.numer().height_bits() < 20_000 else rest.factor_squarefree()
        factors = [((factor / factor[factor.degree()]).coeffs(), int(count)) for factor, count in found]
        return cls([*factors, ([0, 1], zeros)] if zeros else factors)

    def discs(self, bits: int) -> list[Disc]:
        discs = []
        with precision(bits):
            for factor, count in self.factors:
                discs += (
                    enclose_roots([enclose(c).real if isinstance(c, sp.Expr) else arb(c) for c in factor])
                    * count
                )
        return discs

    def is_marginal(self, *, discrete: bool) -> bool:
        # Roots that map to themselves under z -> 1/z, or under s -> -s, are not all stable.
        if discrete:
            return any(factor[::-1] in (factor, [-c for c in factor]) for factor, _ in self.factors)
        return any(all(c == 0 for c in factor[-2::-2]) for factor, _ in self.factors)


class ProductSpectrum(Spectrum):
    """The eigenvalues of a product of matrices, in ball arithmetic throughout."""

    def __init__(self, factors: Callable[[], list[arb_mat]]) -> None:
        """`factors` encloses the matrices at flint's current precision."""
        self.factors = factors

    def discs(self, bits: int) -> list[Disc]:
        with precision(bits):
            factors = self.factors()
            found = enclose_roots(ordered_product(factors).charpoly().coeffs())
            if bits < _FAR_APART_BITS or len(factors) == 1 or _widths(found)[0] < -bits // 2:
                return found
            return min(found, cyclic_discs(factors, bits) or found, key=_widths)


class MonodromySpectrum(Spectrum):
    """The multipliers of x' = A(t) x."""

    def __init__(self, A: sp.ImmutableMatrix, period: sp.Expr) -> None:
        self.propagator = Propagator(A, period)
        self.spread = 3 * (A.rows - 2) // 2
        self.factors: list[arb_mat] = []  # of the monodromy, from the latest crossing

    def discs(self, bits: int) -> list[Disc]:
        self.factors = [step.transition for step in self.propagator.steps(bits, proven=True)]
        found = cyclic_discs(self.factors, bits) if self.factors[0].nrows() > 1 else None
        with precision(bits + 64):
            if found and _widths(found)[0] < -2 * bits // 3:
                return found
            # Repeated multipliers may have no eigenvectors, but their polynomial needs none.
            monodromy = ordered_product(self.factors)
            candidates = [enclose_roots(monodromy.charpoly().coeffs()), found]
            if found is None and monodromy.nrows() > 2:
                candidates.append(enclose_eigenvalues(monodromy))
            return min(filter(None, candidates), key=_widths)


def _widths(discs: list[Disc]) -> list[int]:
    """The relative radii as powers of 2, widest first. Of several valid enclosures, this tells the best."""
    return sorted((min(0, magnitude(r) - magnitude(c)) if abs(c) > r else 0 for c, r in discs), reverse=True)


def ball_matrices(matrices: Matrices) -> list[arb_mat]:
    balls: dict[int, arb_mat] = {}
    for step in matrices:
        if id(step) not in balls:
            entries = [rational(x) if x.is_Rational else enclose(x).real for x in flat(step)]
            balls[id(step)] = arb_mat(*step.shape, entries)
    return [balls[id(step)] for step in matrices]


def product_spectrum(matrices: Matrices) -> Spectrum:
    """The eigenvalues of matrices[-1] ... matrices[0], from an exact polynomial where that is short."""
    n, exact = matrices[0].rows, list(map(rational_matrix, matrices))
    if all(step is not None for step in exact):
        whole = [
            step.numer_denom() for step in exact if step is not None
        ]  # whole numbers multiply without a gcd
        if (
            n * sum(max(c.bit_length() for c in (*above.entries(), below)) for above, below in whole)
            < _MOST_EXACT_BITS
        ):
            above, below = (ordered_product(part) for part in zip(*whole, strict=True))
            return ExactSpectrum.of_rational(fmpq_poly(above.charpoly())(fmpq_poly([0, below])) / below**n)
        return ProductSpectrum(lambda: list(map(arb_mat, exact)))
    if len(matrices) * n * n <= _MOST_EXACT_ENTRIES:
        try:
            if (product := _short_product(matrices)) is not None:
                factors = characteristic_factors(product)
                return ExactSpectrum([(list(map(tidy, factor)), count) for factor, count in factors])
        except SymobsError:
            pass  # the balls need no zero test
    return ProductSpectrum(partial(ball_matrices, matrices))


def _short_product(matrices: Matrices) -> Array | None:
    field = FunctionField(list(matrices))
    if len(field.generators) > 5:
        return None
    product = field.matrix(matrices[0])
    for matrix in matrices[1:]:
        product = field.matrix(matrix) @ product
        if max(entry.size() for entry in product.flat) > _MOST_EXACT_TERMS:
            return None
    return product


def diagonal_blocks(matrices: Matrices) -> list[list[int]]:
    """Groups of states such that all the matrices are block triangular in them."""
    n = matrices[0].rows
    entries = [flat(matrix) for matrix in matrices]
    edges = [(i, j) for i in range(n) for j in range(n) if any(step[i * n + j] != 0 for step in entries)]
    return [sorted(block) for block in strongly_connected_components((range(n), edges))]


def as_ball(disc: Disc) -> acb:
    return disc[0] + acb(arb(0, disc[1]), arb(0, disc[1]))


def as_disc(ball: acb) -> Disc:
    centre = ball.mid() if not ball.imag.contains(0) else acb(ball.real.mid())
    return centre, abs(ball - centre).upper()
