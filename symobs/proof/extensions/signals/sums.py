"""A matrix as a sum of scalar functions times matrices of fractions, so that what cancels does so exactly."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import lru_cache, reduce

import sympy as sp
from flint import fmpq, fmpq_mat

from symobs import progress
from symobs.algebra.balls import rational
from symobs.algebra.leaves import is_polynomial
from symobs.algebra.symbols import Matrix, flat

_MOST_TERMS = 2000  # a product with more is not multiplied out

Terms = dict[sp.Expr, fmpq]


class Sum:
    """The sum of each function in `terms` times its matrix."""

    def __init__(self, shape: tuple[int, int], terms: Iterable[tuple[sp.Expr, fmpq_mat]]) -> None:
        zero = fmpq_mat(*shape)
        totals: dict[sp.Expr, fmpq_mat] = {}
        for function, matrix in terms:
            totals[function] = totals[function] + matrix if function in totals else matrix
        self.shape = shape
        self.terms: dict[sp.Expr, fmpq_mat] = {f: matrix for f, matrix in totals.items() if matrix != zero}

    @staticmethod
    def of(matrix: Matrix) -> "Sum":
        terms: dict[sp.Expr, fmpq_mat] = defaultdict(lambda: fmpq_mat(*matrix.shape))
        for place, entry in enumerate(flat(matrix)):
            for function, weight in _terms(entry).items():
                terms[function][divmod(place, matrix.cols)] = weight
        return Sum(matrix.shape, terms.items())

    @property
    def T(self) -> "Sum":
        return Sum(self.shape[::-1], ((f, matrix.transpose()) for f, matrix in self.terms.items()))

    def __add__(self, other: "Sum") -> "Sum":
        return Sum(self.shape, [*self.terms.items(), *other.terms.items()])

    def __neg__(self) -> "Sum":
        return Sum(self.shape, ((f, -matrix) for f, matrix in self.terms.items()))

    def __matmul__(self, other: "Sum") -> "Sum":
        terms = []
        for f, left in self.terms.items():
            progress.checkpoint()
            for g, right in other.terms.items():
                terms += [(h, left * right * weight) for h, weight in _terms(f * g).items()]
        return Sum((self.shape[0], other.shape[1]), terms)

    def mapped(self, change: Callable[[sp.Expr], sp.Expr]) -> "Sum":
        """The matrix under a linear map of its entries, such as the derivative."""
        images = ((_terms(change(f)), matrix) for f, matrix in self.terms.items())
        return Sum(
            self.shape, ((g, matrix * weight) for image, matrix in images for g, weight in image.items())
        )


@lru_cache(maxsize=2**14)
def _terms(entry: sp.Expr) -> Terms:
    """The entry multiplied out, as the fraction beside each function."""
    if entry.is_Rational:
        return {sp.S.One: rational(entry)}
    if not is_polynomial(entry):
        return {entry: fmpq(1)}
    if entry.is_Add:
        return _gathered(item for part in entry.args for item in _terms(part).items())
    factors = list(map(_terms, [entry.base] * entry.exp.p if entry.is_Pow else entry.args))
    product = reduce(lambda x, y: x and _product(x, y), factors)
    return product or {entry: fmpq(1)}


def _product(left: Terms, right: Terms) -> Terms:
    """Empty if it would be too long."""
    if len(left) * len(right) > _MOST_TERMS:
        return {}
    pairs = (((f * g).as_coeff_Mul(rational=True), x * y) for f, x in left.items() for g, y in right.items())
    return _gathered((function, weight * rational(share)) for (share, function), weight in pairs)


def _gathered(items: Iterable[tuple[sp.Expr, fmpq]]) -> Terms:
    totals: Terms = defaultdict(fmpq)
    for function, weight in items:
        totals[function] += weight
    return dict(totals)
