"""Matrices without a period, from samples: polynomials in pieces, from the first time to the last."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from symobs import limits
from symobs.algebra.symbols import Matrix, t
from symobs.algebra.zeros import Span
from symobs.errors import ModelError
from symobs.numerics.decimals import to_powers
from symobs.numerics.doubles import Floats, sample
from symobs.numerics.interpolation import Curve
from symobs.numerics.polynomial_pieces import Function, PolynomialPieces
from symobs.reading.matrices import exact

_NOISE = 1e-12  # of the largest entry of a matrix


@dataclass(frozen=True)
class PiecewiseFit:
    """`error` is relative to the largest entry of each matrix. `tolerance` is the one that could be kept."""

    matrices: dict[str, Any]
    span: Span
    error: float
    tolerance: float

    @property
    def note(self) -> str:
        entries = [
            x for matrix in self.matrices.values() if isinstance(matrix, sp.MatrixBase) for x in matrix
        ]
        count = max((len(x.args) for x in entries if isinstance(x, sp.Piecewise)), default=1)
        return (
            f"The plant is a polynomial{f' in {count} pieces' * (count > 1)}, fitted to samples from t = "
            f"{float(self.span[0]):.12g} to {float(self.span[1]):.12g} with a relative error of "
            f"{self.error:.1e}. A design or a certificate speaks of this fitted plant."
        )


def through(times: Floats, values: Floats, name: str, order: int = 0) -> Function:
    """A smooth curve through samples that have time first, or its derivative of that order.

    Beyond the ends it keeps their values.
    """
    ranks = np.argsort(times)
    if len(times) < 2 or not np.diff(times[ranks]).all():
        raise ModelError(
            f"{name} needs samples at two or more times, and only one at each; correct the times."
        )
    curve = Curve(times[ranks], values[ranks].reshape(len(times), -1).T, 5)
    is_constant = np.ptp(values, axis=0) == 0

    def at(moments: Floats) -> Floats:
        found = curve(moments.clip(times.min(), times.max()), order).T.reshape(-1, *values.shape[1:])
        return np.where(is_constant, 0 if order else values[0], found)

    return at


def fit_in_pieces(
    functions: Mapping[str, Function], times: Floats, tolerance: float, clock: sp.Expr = t
) -> PiecewiseFit:
    """Of matrices that are smooth between the times. The tolerance grows until the pieces are few enough.

    Each entry is fitted to its own size, since it may be small only by its unit.
    """
    cuts = np.unique(to_powers(times, np.floor(np.log10(np.abs(times).max())) - 14))
    shapes = {name: function(cuts[:1]).shape[1:] for name, function in functions.items()}
    ends = np.cumsum([np.prod(shape) for shape in shapes.values()])

    def entries(at: Floats) -> Floats:
        return np.hstack([function(at).reshape(len(at), -1) for function in functions.values()])

    pieces = PolynomialPieces(entries, cuts)
    sizes = np.abs(pieces.values).max(axis=0)
    largest = np.concatenate([np.full(len(x), x.max() or 1.0) for x in np.split(sizes, ends[:-1])])
    floor = np.where(sizes > _NOISE * largest, 1e-14 * largest, largest)  # rounding noise becomes 0
    while (found := pieces.formulas(np.maximum(tolerance * sizes, floor), clock)) is None:
        tolerance *= 10
    column = Matrix(found)
    error = (np.abs(sample(column, pieces.probes)[..., 0] - pieces.values) / largest).max()
    matrices = {
        name: exact(Matrix(*shape, found[end - np.prod(shape) : end]))
        for (name, shape), end in zip(shapes.items(), ends, strict=True)
    }
    start, end = (sp.Rational(repr(x)) for x in cuts[[0, -1]].tolist())
    return PiecewiseFit(matrices, (start, end), float(error), tolerance)


def too_rough(fit: PiecewiseFit) -> str:
    return (
        f"The samples are so rough that a fit within tol takes more than the limit of {limits.FITTED_PIECES} "
        f"pieces, but one within {fit.tolerance:.0e} does not"
    )
