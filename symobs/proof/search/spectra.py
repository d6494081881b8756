"""Have the kernel enclose multipliers and eigenvalues, at a precision that rises until they are narrow."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache

import sympy as sp
from flint import acb_mat, arb_mat

from symobs import progress
from symobs.algebra.balls import enclose
from symobs.errors import SymobsError
from symobs.precision import MOST_BITS, bits_for, precision
from symobs.proof.kernel.arithmetic import magnitude, ordered_product
from symobs.proof.kernel.loops import Flow, Loop, Spectrum, constant_matrix
from symobs.proof.kernel.root_discs import Disc, as_ball
from symobs.proof.kernel.spectra import BallProduct, ExactProduct, Factors, Polynomial, Roots
from symobs.proof.search.cycles import guessed_cycle
from symobs.proof.search.roots import guessed_roots
from symobs.proof.search.steps import Integrator
from symobs.systems.linear import Linear

_MOST_EXACT_BITS = 1_000_000  # in the characteristic polynomial of a product of fractions
_QUICK_EXACT_BITS = 4000  # past this, discs cost less, and the polynomial waits until they fail
_MOST_EXACT_ENTRIES = 100  # of irrational matrices
_MOST_EXACT_TERMS = 30  # in an entry of their product
_MOST_GENERATORS = 5
_FAR_APART_BITS = 1000  # up to here, more digits cost less than eigenvectors do


class _Search(ABC):
    """For the eigenvalues of one block."""

    spread = 0  # the bits that the smallest root is thought to lose to the largest
    patience = 0  # the bits that are tried before a disc around 0 is accepted

    @abstractmethod
    def roots(self, bits: int) -> Roots:
        """From a computation at about `bits`."""

    def narrow(self, digits: int, zeros: int = 0) -> Roots:
        """Discs of relative radius 10^-digits, or the best that the limit on precision allows.

        Up to `zeros` discs around 0 may have that radius in absolute terms.
        """
        goal = bits_for(digits) + 2
        bits = min(goal + 24 + self.spread, MOST_BITS)
        while True:
            progress.checkpoint()
            discs = (found := self.roots(bits)).discs
            with precision(64):
                small = [d for d in discs if not abs(d[0]) > d[1] and magnitude(d[1]) < -goal - 2][:zeros]
                small = small if bits >= self.patience else []
                shortfalls = [
                    (goal + magnitude(radius) - magnitude(centre) + 2, discs.count((centre, radius)))
                    for centre, radius in discs
                    if not radius.is_zero() and (centre, radius) not in small
                ]
            if all(short <= 0 for short, _ in shortfalls) or bits >= MOST_BITS or self.spread > MOST_BITS:
                return found
            # A cluster of m roots gains one bit for every m. A disc around 0 tells nothing.
            more = max(count * (short + 8) if short < goal - 4 else bits for short, count in shortfalls)
            bits = min(max(bits + more + 16, goal + 24 + self.spread), MOST_BITS)


class _OfPolynomial(_Search):
    def __init__(self, polynomial: Polynomial) -> None:
        self._polynomial = polynomial

    def roots(self, bits: int) -> Roots:
        with precision(bits):
            return _by_polynomial(self._polynomial)


class _OfProduct(_Search):
    def __init__(self, block: BallProduct) -> None:
        self._block = block

    def roots(self, bits: int) -> Roots:
        with precision(bits):
            factors = self._block.factors()
            found = _by_polynomial(factors.polynomial())
            if bits < _FAR_APART_BITS or len(factors.balls) == 1 or _widths(found)[0] < -bits // 2:
                return found
            return min(found, _along_cycle(factors, bits) or found, key=_widths)


class _OfFlow(_Search):
    def __init__(self, flow: Flow, batch: bool) -> None:
        self._flow, self._integrator = flow, Integrator(flow.period, batch=batch)
        self.spread = min(3 * (flow.states - 2) // 2, 10)
        self.patience = _FAR_APART_BITS if flow.zeros else 0
        self.latest: Factors | None = None

    def factors(self, bits: int) -> Factors:
        crossings = [self._integrator.enclosures(piece, bits) for piece in self._flow.pieces]
        with precision(bits + 64):
            return self._flow.factors(crossings)

    def narrow(self, digits: int, zeros: int = 0) -> Roots:
        # A singular reset may leave more multipliers at 0 than its rank tells.
        return super().narrow(digits, self._flow.states if self._flow.zeros else zeros)

    def roots(self, bits: int) -> Roots:
        factors = self.latest = self.factors(bits)
        found = _along_cycle(factors, bits) if self._flow.states > 1 and not factors.zeros else None
        with precision(bits + 64):
            if found and _widths(found)[0] < -2 * bits // 3:
                return found
            # Repeated multipliers may have no eigenvectors, but their polynomial needs none.
            candidates = [_by_polynomial(factors.polynomial()), found]
            is_finite = all(entry.is_finite() for entry in factors.product.entries())
            if found is None and self._flow.states > 2 and is_finite and not factors.zeros:
                basis = acb_mat(factors.product).mid().eig(right=True, algorithm="approx")[1]
                candidates.append(factors.roots_in_basis(basis))
            return min(filter(None, candidates), key=_widths)


def _by_polynomial(polynomial: Polynomial) -> Roots:
    return polynomial.roots(list(map(guessed_roots, polynomial.balls())))


def _along_cycle(factors: Factors, bits: int) -> Roots | None:
    guess = guessed_cycle(factors.balls, bits + 30)
    with precision(bits + 30):
        return guess and factors.roots_along_cycle(guess)


def _widths(roots: Roots) -> list[int]:
    """The relative radii as powers of 2, widest first. Of several valid enclosures, this tells the best."""
    widths = (min(0, magnitude(r) - magnitude(c)) if abs(c) > r else 0 for c, r in roots.discs)
    return sorted(widths, reverse=True)


class _OfExactProduct(_OfProduct):
    """A long polynomial is needed only for roots that are 0, repeated, or on the border of stability."""

    def __init__(self, block: ExactProduct) -> None:
        super().__init__(block)
        self._polynomial = cache(lambda: _exact_polynomial(block, _MOST_EXACT_BITS))
        self._needs_it, self._few_bits = False, 200 + 20 * block.steps.rows

    def narrow(self, digits: int, zeros: int = 0) -> Roots:
        self._needs_it |= zeros > 0
        return super().narrow(digits, zeros)

    def roots(self, bits: int) -> Roots:
        if self._needs_it and (polynomial := self._polynomial()):
            return _OfPolynomial(polynomial).roots(bits)
        found = super().roots(bits)
        with precision(bits):
            is_clear = all(abs(c.real) > r and abs(abs(c) - 1) > r for c, r in found.discs)
        is_clear &= all(found.discs.count(disc) == 1 for disc in found.discs)
        # At few bits, a root that is merely small looks like 0.
        if is_clear or self._needs_it or (bits < self._few_bits and _widths(found)[0] > -20):
            return found
        self._needs_it = True
        return self.roots(bits) if self._polynomial() else found


def _exact_polynomial(block: ExactProduct, most_bits: int) -> Polynomial | None:
    """The characteristic polynomial, where it is short."""
    n, bits = block.steps.rows, 0
    if block.steps.rationals is not None:
        for above, below in (step.numer_denom() for step in block.steps.rationals):
            bits += n * max(c.bit_length() for c in (*above.entries(), below))
            if bits >= most_bits:
                return None
        return block.rational_polynomial()
    if block.steps.count * n * n <= _MOST_EXACT_ENTRIES:
        with suppress(SymobsError):  # the balls need no zero test
            return block.irrational_polynomial(_MOST_GENERATORS, _MOST_EXACT_TERMS)
    return None


def _search_for(block: object, batch: bool) -> _Search:
    if isinstance(block, Flow):
        return _OfFlow(block, batch)
    assert isinstance(block, BallProduct)
    if not isinstance(block, ExactProduct):
        return _OfProduct(block)
    polynomial = _exact_polynomial(block, _QUICK_EXACT_BITS)
    return _OfPolynomial(polynomial) if polynomial else _OfExactProduct(block)


def product_discs(
    factors: Callable[[], Sequence[arb_mat]], digits: int, zeros: int = 0, *, spare_bits: int = 0
) -> list[Disc]:
    """Discs around the eigenvalues of a product, whose `factors` come at flint's current precision."""
    search = _OfProduct(BallProduct(factors))
    search.spread = spare_bits
    return search.narrow(digits, zeros).discs


class Multipliers:
    """The search for the spectrum of a loop of numbers that is periodic or constant."""

    def __init__(self, loop: Loop, *, batch: bool = True) -> None:
        self.loop = loop
        self._searches = [_search_for(block, batch) for block in loop.blocks]

    def spectrum(self, digits: int, zeros: int = 0) -> Spectrum:
        """Discs of relative radius 10^-digits, but for up to `zeros` of each block around 0."""
        if self.loop.constant:  # an exponential needs its exponent to absolute digits
            rough = [disc for search in self._searches for disc in search.narrow(5, 10**9).discs]
            size = max(magnitude(as_ball(disc) * enclose(sp.S(self.loop.period or 1))) for disc in rough)
            digits += 1 + max(0, min(size, 10_000)) // 3
        roots = [search.narrow(digits, zeros) for search in self._searches]
        with precision(bits_for(digits) + 100):
            return self.loop.spectrum(roots)

    def monodromy(self, system: Linear, digits: int) -> arb_mat:
        """That of the system behind the loop, to 10^-digits of its largest entry if the limits allow."""
        goal, (search, *others) = bits_for(digits), self._searches
        known = search.latest if isinstance(search, _OfFlow) and not others else None
        bits = goal + 32
        while True:
            with precision(bits + 64):
                monodromy = ordered_product((known or _whole_factors(system, bits)).balls)
                error = max(magnitude(x.rad()) for x in monodromy.entries())
                size = max(magnitude(x.mid()) for x in monodromy.entries())
            if error < size - goal or bits > MOST_BITS:
                return monodromy
            known = None
            bits += min(bits, goal + error - size + 32)


def _whole_factors(system: Linear, bits: int) -> Factors:
    """Without the split into blocks."""
    if system.time.discrete:
        return ExactProduct(system.A).factors()
    A = system.A if (constant := constant_matrix(system.A)) is None else constant
    return _OfFlow(Flow(A, system.period or sp.S.One, system.resets), batch=True).factors(bits)
