"""From the factors of a product to discs around its eigenvalues, by four routes. Each is valid alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import sympy as sp
from flint import acb, acb_mat, arb, arb_mat, fmpq, fmpq_poly

from symobs.algebra.balls import enclose, rational
from symobs.algebra.eigenvalues import characteristic_factors
from symobs.algebra.field import FunctionField
from symobs.algebra.symbols import Matrix, flat
from symobs.algebra.tidy import tidy
from symobs.proof.kernel.arithmetic import ordered_product
from symobs.proof.kernel.parts import Part
from symobs.proof.kernel.product_discs import CycleGuess, cyclic_discs
from symobs.proof.kernel.root_discs import Disc, discs_around_eigenvalues, discs_around_roots
from symobs.systems.varying import Varying

_LONGEST_FACTORED = 20_000  # bits of a coefficient; beyond it, only repeated factors are split off


@dataclass(frozen=True)
class Roots:
    """A fact: the discs hold the eigenvalues of the block's product.

    `is_reciprocal` says that some of them map to themselves under z -> 1/z, and `is_even` under s -> -s.
    """

    block: object
    discs: list[Disc]
    parts: tuple[Part, ...] = ()
    is_reciprocal: bool = False
    is_even: bool = False


@dataclass(frozen=True)
class Polynomial:
    """A fact: the block's characteristic polynomial, as monic factors with their multiplicities.

    Coefficients come lowest first. They are balls, sympy numbers, or flint's fractions.
    """

    block: object
    factors: list[tuple[list[arb | sp.Expr | fmpq | int], int]]
    parts: tuple[Part, ...] = ()

    def balls(self) -> list[list[arb]]:
        return [[enclose(c).real if isinstance(c, sp.Expr) else arb(c) for c in f] for f, _ in self.factors]

    def roots(self, guesses: list[list[acb]]) -> Roots:
        """From a guess at the roots of each factor."""
        found = zip(self.balls(), guesses, self.factors, strict=True)
        discs = [disc for p, guess, (_, count) in found for disc in discs_around_roots(p, guess) * count]
        exact = [p for p, _ in self.factors if not any(isinstance(c, arb) for c in p)]
        is_reciprocal = any(p[::-1] in (p, [-c for c in p]) for p in exact)
        return Roots(self.block, discs, self.parts, is_reciprocal, any(not any(p[-2::-2]) for p in exact))


@dataclass(frozen=True)
class Factors:
    """A fact: the block's product lies in balls[-1] ... balls[0], and has at least `zeros` eigenvalues 0."""

    block: object
    balls: Sequence[arb_mat]
    parts: tuple[Part, ...] = ()
    zeros: int = 0

    @cached_property
    def product(self) -> arb_mat:
        return ordered_product(self.balls)

    def polynomial(self) -> Polynomial:
        coefficients = [arb(0)] * self.zeros + self.product.charpoly().coeffs()[self.zeros :]
        return Polynomial(self.block, [(coefficients, 1)], self.parts)

    def roots_in_basis(self, guess: acb_mat) -> Roots:
        """From a guess at the eigenvectors."""
        return Roots(self.block, discs_around_eigenvalues(self.product, guess), self.parts)

    def roots_along_cycle(self, guess: CycleGuess) -> Roots | None:
        """From a guess at the eigenvectors between the factors."""
        discs = cyclic_discs(self.balls, guess)
        return Roots(self.block, discs, self.parts) if discs else None


class BallProduct:
    """A block that is the product of matrices, which `enclosed` gives at flint's current precision."""

    def __init__(self, enclosed: Callable[[], Sequence[arb_mat]]) -> None:
        self._enclosed = enclosed

    def factors(self) -> Factors:
        return Factors(self, self._enclosed())


class ExactProduct(BallProduct):
    """A block that is the product of exact steps."""

    def __init__(self, steps: Varying) -> None:
        super().__init__(lambda: step_balls(steps))
        self.steps = steps

    def rational_polynomial(self) -> Polynomial:
        """For steps of fractions."""
        whole = [step.numer_denom() for step in self.steps.rationals or ()]  # these multiply without a gcd
        above, below = (ordered_product(part) for part in zip(*whole, strict=True))
        polynomial = fmpq_poly(above.charpoly())(fmpq_poly([0, below])) / below**self.steps.rows
        zeros = next(j for j, c in enumerate(polynomial.coeffs()) if c)
        rest = polynomial.right_shift(zeros)
        is_short = rest.numer().height_bits() < _LONGEST_FACTORED
        _, found = rest.factor() if is_short else rest.factor_squarefree()
        factors = [((factor / factor[factor.degree()]).coeffs(), int(count)) for factor, count in found]
        return Polynomial(self, [*factors, ([0, 1], zeros)] if zeros else factors)

    def irrational_polynomial(self, most_generators: int, most_terms: int) -> Polynomial | None:
        """For steps of any exact numbers; None if their product would be too long."""
        field = FunctionField(list(self.steps.steps))
        if len(field.generators) > most_generators:
            return None
        product, *later = map(field.matrix, self.steps.steps)
        for step in later:
            product = step @ product
            if max(entry.size() for entry in product.flat) > most_terms:
                return None
        return Polynomial(self, [(list(map(tidy, p)), count) for p, count in characteristic_factors(product)])


def step_balls(steps: Varying) -> list[arb_mat]:
    """Balls around the steps of a matrix of numbers."""
    return ball_matrices(steps.steps) if steps.rationals is None else list(map(arb_mat, steps.rationals))


def ball_matrices(matrices: Sequence[Matrix]) -> list[arb_mat]:
    balls: dict[int, arb_mat] = {}
    for step in matrices:
        if id(step) not in balls:
            entries = [rational(x) if x.is_Rational else enclose(x).real for x in flat(step)]
            balls[id(step)] = arb_mat(*step.shape, entries)
    return [balls[id(step)] for step in matrices]
