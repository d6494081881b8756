"""Prove that a symmetric matrix is positive definite on a whole domain, by halving cells of its region."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import sympy as sp
from flint import arb_mat, fmpq_mat

from symobs import progress
from symobs.algebra.balls import rational
from symobs.algebra.leaves import is_polynomial
from symobs.precision import precision
from symobs.proof.extensions.intervals import Floats, Intervals, rounded_up, transposed
from symobs.proof.extensions.signals.models import Models
from symobs.proof.extensions.signals.region import Domain, Region
from symobs.proof.extensions.signals.sums import Sum

_MOST_CELLS = 400_000
_BATCH_ENTRIES = 400_000
_NARROWEST = 2.0**-24  # of a side of the box

# For a batch of cells: (which are proved, which fail at their very centre, the weight of each function).
_Test = Callable[[Models], tuple[Floats, Floats, Floats]]


@dataclass(frozen=True)
class Doubt:
    """Where a proof failed, by the meanings of the variables. It is `plain` if no finer cell would help."""

    point: dict[sp.Expr, float]
    plain: bool


def doubt_of_positive(G: Sum, domain: Domain) -> Doubt | None:
    """None only if the matrix is real, finite and positive definite throughout."""
    assert G.terms == G.T.terms
    region, matrices = Region(G.terms, domain), list(G.terms.values())
    growing = [x for x, (_, high) in region.box.items() if high == math.inf]
    for variable in growing:  # if the matrix only rises with it, its least value decides
        slopes = [image.diff(variable) for image in region.images]
        if any(_degree(image, growing) > 1 for image in region.images):
            return Doubt({}, plain=True)
        if all(slope.is_Rational for slope in slopes):
            total = sum((x * rational(s) for s, x in zip(slopes, matrices, strict=True)), fmpq_mat(*G.shape))
            if not all(c >= 0 for c in (-total).charpoly().coeffs()):  # it has a negative eigenvalue
                return Doubt({}, plain=True)
            continue
        rising = {j: x.tolist() for j, x in enumerate(matrices) if slopes[j] != 0}
        rows = [i for i in range(G.shape[0]) if any(any(x[i]) for x in rising.values())]  # the rest are 0
        blocks = [fmpq_mat([[x[i][j] for j in rows] for i in rows]) for x in rising.values()]
        slopes = [slopes[j] for j in rising]
        if doubt := _doubt(region, slopes, _Definite(slopes, blocks), len(rows)):
            return doubt
    if not matrices:
        return Doubt({}, plain=True)
    return _doubt(region, region.images, _Definite(region.images, matrices), G.shape[0])


def doubt_of_bounded(functions: Iterable[sp.Expr], domain: Domain) -> Doubt | None:
    """None only if the functions are real and bounded throughout."""
    region = Region(functions, domain)
    if any(high == math.inf for _, high in region.box.values()):
        return Doubt({}, plain=True)

    def test(models: Models) -> tuple[Floats, Floats, Floats]:
        is_finite = np.isfinite(sum(models.of(image).size for image in [sp.S.One, *region.images]))
        return is_finite, np.zeros_like(is_finite), np.ones(len(region.images))

    return _doubt(region, region.images, test, 1)


def _degree(image: sp.Expr, variables: Sequence[sp.Symbol]) -> float:
    """At least the total degree in the variables; infinite unless it is a polynomial in them."""
    if not image.has(*variables) or image in variables:
        return int(image in variables)
    if not is_polynomial(image):
        return math.inf
    degrees = [_degree(part, variables) for part in image.args]
    return max(degrees) if image.is_Add else sum(degrees) if image.is_Mul else degrees[0] * int(image.exp)


def affine_variables(region: Region, images: Sequence[sp.Expr]) -> list[sp.Symbol]:
    """Those in which every image is of degree 1 at most, so that their two ends decide."""
    return [x for x in region.box if all(_degree(image, [x]) <= 1 for image in images)]


def _doubt(region: Region, images: Sequence[sp.Expr], test: _Test, size: int) -> Doubt | None:
    """Halve the box until the test has proved every cell."""
    variables, affine = (
        [x for x in region.box if any(f.has(x) for f in images)],
        affine_variables(region, images),
    )
    sides = []
    for x in variables:
        ends = sorted({*region.box[x]} - {math.inf})
        sides.append([(end, end) for end in ends] if x in affine else [region.box[x]])
    if math.prod(map(len, sides)) > _MOST_CELLS:
        return Doubt({}, plain=False)
    first = np.array(list(product(*sides))).reshape(math.prod(map(len, sides)), len(variables), 2)
    # An angle is split as if it were as many times longer as a sine has room to turn.
    units = np.array([2.0 if x in region.angles else np.ptp(region.box[x]) or 1.0 for x in variables])
    most = max(
        1, _BATCH_ENTRIES // (size**2 * 2 ** len(set(variables) - set(affine)) + len(images) * len(variables))
    )
    waiting, count = [first], 0
    while waiting:
        progress.checkpoint()
        cells = waiting.pop()
        if len(cells) > most:
            waiting += [cells[most:], cells[:most]]
            continue
        low, high = cells[..., 0], cells[..., 1]
        centres = np.clip(low / 2 + high / 2, low, high)
        halves = np.where(low < high, rounded_up(np.maximum(high - centres, centres - low)), 0)
        with np.errstate(all="ignore"):
            is_proved, is_false, weights = test(models := Models(variables, centres, halves))
            shares, count = 2 * halves / units, count + len(cells)
            urgency = shares if is_proved.all() else shares * models.blame(images, weights)
        is_stuck = ~is_proved & ((urgency.max(axis=1, initial=0) < _NARROWEST) | (count > _MOST_CELLS))
        if is_false.any() or is_stuck.any():
            centre = centres[(is_false if is_false.any() else is_stuck).argmax()].tolist()
            point = {region.meanings[x]: value for x, value in zip(variables, centre, strict=True)}
            return Doubt(point, plain=bool(is_false.any()) or count <= _MOST_CELLS)
        if not is_proved.all():
            left, right, widest = cells[~is_proved], cells[~is_proved], urgency[~is_proved].argmax(axis=1)
            rows = np.arange(len(widest))
            left[rows, widest, 1] = right[rows, widest, 0] = centres[~is_proved][rows, widest]
            waiting.append(np.concatenate([left, right]))
    return None


class _Definite:
    """The test that the sum of the functions f_m times the symmetric matrices G_m is positive definite."""

    def __init__(self, functions: Sequence[sp.Expr], matrices: Sequence[fmpq_mat]) -> None:
        self._functions, self._n = functions, matrices[0].nrows()
        with precision(64):
            self._G = Intervals.around(
                [x for G in matrices for x in arb_mat(G).entries()], (-1, self._n, self._n)
            )
        self._U: Floats | None = None
        self._weights = np.ones(len(matrices))

    def __call__(self, models: Models) -> tuple[Floats, Floats, Floats]:
        found = [models.of(function) for function in self._functions]
        linear, rests = (np.stack(part, axis=-1) for part in zip(*found, strict=True))
        is_finite = np.isfinite(rests).all(axis=-1) & np.isfinite(linear).all(axis=(0, 2))
        linear, rests = np.where(is_finite[:, None], linear, 0), np.where(is_finite[:, None], rests, 0)
        centre, *slopes = (_combined(x, self._G) for j, x in enumerate(linear) if j == 0 or x.any())
        values = np.tensordot(np.nan_to_num(models.at_centres(self._functions)), self._G.middle, 1)
        if (is_false := ~(_spectra(values)[0][:, 0] > 0)).any():
            return np.zeros_like(is_false), is_false, self._weights
        if self._U is None:
            self._U = _majorants(self._G, values.mean(axis=0))
            self._weights = np.nan_to_num(np.tensordot(self._U, np.linalg.pinv(values.mean(axis=0))))
        least, is_proved = centre + -_combined(rests, Intervals.exact(self._U)), is_finite
        for signs in product((1, -1), repeat=len(slopes)):
            corner = sum((x if sign > 0 else -x for sign, x in zip(signs, slopes, strict=True)), least)
            is_proved[is_proved] = _are_positive(corner[is_proved])
        return is_proved, is_false, self._weights


def _combined(weights: Floats, matrices: Intervals) -> Intervals:
    """For each row of weights, the sum of the matrices times them."""
    shape = matrices.middle.shape
    sums = Intervals.exact(weights) @ Intervals(
        *(x.reshape(shape[0], -1) for x in (matrices.middle, matrices.radius))
    )
    return Intervals(sums.middle.reshape(-1, *shape[1:]), sums.radius.reshape(-1, *shape[1:]))


def _spectra(matrices: Floats) -> tuple[Floats, Floats]:
    """Guesses: the eigenvalues with the diagonal scaled to 1, and W with W^T M W near a matrix of signs."""
    matrices = np.nan_to_num(matrices, posinf=0, neginf=0)
    scale = (np.abs(matrices.diagonal(axis1=-2, axis2=-1)) + 1e-200)[..., None] ** -0.5
    values, vectors = np.linalg.eigh(np.clip(scale * matrices * transposed(scale), -1e100, 1e100))
    return values, scale * vectors / np.sqrt(np.abs(values) + 1e-200)[..., None, :]


def _are_positive(matrices: Intervals) -> Floats:
    """Whether all symmetric members are positive definite: for any W, so it is if |W^T M W - I| < 1."""
    W = Intervals.exact(_spectra(matrices.middle)[1])
    are_positive: Floats = (W.T @ matrices @ W).off_identity() < 1
    return are_positive


def _majorants(G: Intervals, typical: Floats) -> Floats:
    """Symmetric U_m with -U_m < G_m < U_m, that are small beside a typical value. NaN where that fails."""
    W = _spectra(typical)[1]
    values, vectors = np.linalg.eigh(np.nan_to_num(W.T @ G.middle @ W))
    back = np.linalg.pinv(W.T) @ vectors
    U = back * np.abs(values)[:, None, :] @ transposed(back)
    diagonal = U.diagonal(axis1=1, axis2=2) + np.abs(values).max(axis=1, keepdims=True) * typical.diagonal()
    U = U / 2 + transposed(U) / 2 + 1e-6 * diagonal[:, None, :] * np.eye(len(W))
    holds = _are_positive(Intervals.exact(U) + G) & _are_positive(Intervals.exact(U) + -G)
    return np.where(holds[:, None, None], U, np.nan)
