"""Choose the local form of each smooth piece, and refuse a piece that has a pole."""

from collections import defaultdict
from collections.abc import Sequence

import sympy as sp
from flint import fmpq_mpoly

from symobs.algebra.bisection import first_doubt
from symobs.algebra.field import Array, FunctionField
from symobs.algebra.functions import DERIVED, linear_parts
from symobs.algebra.harmonics import Terms, fourier, time_angle
from symobs.algebra.leaves import leaves
from symobs.algebra.linear import common_denominator
from symobs.algebra.pieces import Piece, smooth_pieces
from symobs.algebra.symbols import t
from symobs.algebra.tidy import tidy
from symobs.algebra.zeros import real_poles, real_zeros
from symobs.display import brief
from symobs.errors import InputLimitError, ModelError
from symobs.proof.kernel.local_equations import AnalyticSource, FourierSource, Quotients, RationalSource

_HIGHEST_RATIONAL_DEGREE = 400
_HIGHEST_POLYNOMIAL_DEGREE = 24  # beyond it, a series in t is the cheaper form of a sum of harmonics

Source = RationalSource | FourierSource | AnalyticSource


def source_of(piece: Piece) -> Source:
    """The best local form of a piece. A pole on it is refused by name."""
    try:
        field = FunctionField(piece.matrix)
        matrix = field.matrix(piece.matrix)
    except InputLimitError:  # frequencies too far apart for one angle
        return AnalyticSource(list(piece.matrix))
    poles = real_poles(matrix.flat, (piece.start, piece.end))
    if poles.found:
        raise ModelError(
            f"The matrix is infinite at {poles.where()}, so no solution crosses the period; remove the pole."
        )
    for part in piece.matrix.atoms(sp.Pow, sp.log):
        if part.args[0].has(t) and not (part.is_Pow and part.exp.is_Integer):
            zeros = real_zeros(FunctionField(part.args[0])(part.args[0]), (piece.start, piece.end))
            if zeros.found:
                raise ModelError(
                    f"{brief(part)} has a branch point at {zeros.where()}; write it with abs, or avoid it."
                )
    return _rational_source(field, matrix) or AnalyticSource(
        # Tidying cancels whatever divides by 0 only in appearance, as in cos(t) tan(t).
        [
            tidy(entry) if divides(given) else given
            for given, entry in zip(piece.matrix, matrix.flat, strict=True)
        ]
    )


def require_integrable(entries: Sequence[sp.Expr], period: sp.Expr) -> None:
    """Refuse entries that are not real and bounded over the period, without crossing it."""
    doubtful = [entry for entry in entries if not all(map(_is_entire, leaves([entry])))]
    for piece in smooth_pieces(sp.ImmutableMatrix(doubtful), sp.S.Zero, period) if doubtful else ():
        source = source_of(piece)
        if isinstance(source, AnalyticSource):
            unproven = source.entries
        else:
            fractions = FunctionField(piece.matrix).matrix(piece.matrix).ravel()
            unproven = [1 / factor for factor in real_poles(fractions, (piece.start, piece.end)).open_factors]
        for function in unproven:
            if (time := first_doubt(function, piece.start, piece.end)) is not None:
                raise ModelError(
                    f"The matrix has a pole or no real value at t = {time:.12g}; remove that point."
                )


def _is_entire(leaf: sp.Expr) -> bool:
    if isinstance(leaf, sp.sin | sp.cos | sp.exp):
        return all(map(_is_entire, leaves(leaf.args)))
    return leaf == t or not leaf.has(t)


def divides(entry: sp.Expr) -> bool:
    return entry.has(*DERIVED) or any(
        part.exp.is_negative and part.base.has(t) for part in entry.atoms(sp.Pow)
    )


def _rational_source(field: FunctionField, matrix: Array) -> RationalSource | FourierSource | None:
    place = time_angle(field)
    moving = {j for entry in matrix.flat for j in entry.places() if field.generators[j].moves}
    if place is None or moving != {place}:
        return None
    line = linear_parts(field.generators[place].value, t)
    assert line is not None
    by_denominator: dict[str, tuple[fmpq_mpoly, list[int]]] = {}
    for i, row in enumerate(matrix):
        denominator = common_denominator(row).numerator
        by_denominator.setdefault(str(denominator), (denominator, []))[1].append(i)
    groups = {}
    for denominator, rows in by_denominator.values():
        polynomials = [denominator, *(x.numerator * (denominator / x.denominator) for x in matrix[rows].flat)]
        degree = max(int(polynomial.degrees()[place]) for polynomial in polynomials)
        has_poles = denominator != (1 + field.context.gen(place) ** 2) ** (degree // 2)
        if degree > (_HIGHEST_RATIONAL_DEGREE if has_poles else _HIGHEST_POLYNOMIAL_DEGREE):
            sums = [terms for entry in matrix.flat if (terms := fourier(entry, place)) is not None]
            if len(sums) == matrix.size:
                return FourierSource(line[0], [{m: tidy(c) for m, c in terms.items()} for terms in sums])
            if has_poles:
                return None
        groups[tuple(rows)] = Quotients([_coefficients(field, p, place, degree) for p in polynomials])
    return RationalSource(line[0], groups)


def _coefficients(field: FunctionField, polynomial: fmpq_mpoly, place: int, degree: int) -> list[sp.Expr]:
    groups: dict[int, Terms] = defaultdict(dict)
    for exponents, value in polynomial.terms():
        groups[int(exponents[place])][(*exponents[:place], 0, *exponents[place + 1 :])] = value
    return [tidy(field.polynomial(field.context.from_dict(groups[j]))) for j in range(degree + 1)]
