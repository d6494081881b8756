"""Plants in doubles that are observable, or controllable, only by the grace of their rounding errors.

Such a plant has an exact gain, of a size near 1e15 and of no use. It gives itself away: changing its long
decimals in their last digits changes the determinant of its Gramian many times over.
"""

import numpy as np
import sympy as sp
from flint import arb, arb_mat

from symobs.algebra.balls import enclose_all
from symobs.algebra.symbols import Matrix, flat, formulas, t
from symobs.analysis.structure.continuous_pairs import chains_of
from symobs.errors import DesignError
from symobs.numerics.doubles import as_double
from symobs.numerics.products import running_products
from symobs.precision import precision
from symobs.proof.kernel.spectra import step_balls
from symobs.systems.pair import Pair
from symobs.systems.varying import Varying

_LONG = 10**13  # a decimal with more significant digits came from a double
_RESIDUE = 1e-15  # beside its neighbours, an entry this small is what rounding left of 0
_BITS = 1000


def _is_long(number: sp.Expr) -> bool:
    """Whether a number is a decimal with about as many digits as a double."""
    if (
        not number.is_Rational
        or max(abs(number.p), number.q) < 1000
        or 10 ** number.q.bit_length() % number.q
    ):
        return False
    whole = abs(number.p) * (10 ** number.q.bit_length() // number.q)
    while whole % 10 == 0:
        whole //= 10
    return bool(_LONG < whole < 10**5 * _LONG)


def _residues(matrix: Matrix) -> list[int]:
    """The places of the long decimals that are negligible in their row and in their column."""
    values = np.array([abs(as_double(x)) if x.is_Rational else 0.0 for x in flat(matrix)]).reshape(
        matrix.shape
    )
    rows, columns = values.max(axis=1, keepdims=True), values.max(axis=0, keepdims=True)
    beside = np.minimum(np.where(rows > values, rows, columns), np.where(columns > values, columns, rows))
    return [
        int(j)
        for j in np.flatnonzero((values > 0) & (values < _RESIDUE * beside))
        if _is_long(matrix[int(j)])
    ]


def refuse_rounded_structure(pair: Pair, decay: sp.Expr | None) -> None:
    """A request for `decay` passes if the mode that hides in the rounding is fast enough."""
    if pair.plant.parameters:
        return
    observer, random = pair.as_observer(), np.random.default_rng(0)
    given = observer.A, observer.channel
    shaken = tuple(matrix.each(lambda step: _shaken(step, random)) for matrix in given)
    if shaken == given:
        return
    with precision(min(_BITS + 4 * pair.states * pair.A.count, 10 * _BITS)):
        try:
            ratio = _gramian(*shaken).det() / _gramian(*given).det()
        except DesignError:  # it has jumps
            return
        if not (ratio > 4 or ratio < 0.25):
            return
    mode = _faintest_mode(observer)
    if decay is not None and mode is not None:
        rate = -np.log(abs(mode) + 1e-300) / pair.period if pair.is_discrete else -mode.real
        if rate > 1.1 * as_double(decay):
            return
    noun = "multiplier" if pair.is_discrete else "mode"
    named = "a mode" if mode is None else f"the {noun} {mode if mode.imag else mode.real:.12g}"
    raise DesignError(
        f"The plant is not {pair.adjective} (un{pair.adjective}) to within the rounding of its numbers: "
        f"{named} is fixed but for their last digits, and only a gain near 1e15 would move it. Ask for a "
        "decay= that it already has, or give the plant in exact numbers and leave that pole out."
    )


def _shaken(matrix: Matrix, random: np.random.Generator) -> Matrix:
    numbers = {x for x in flat(matrix) if x.is_Rational} | formulas([matrix]).atoms(sp.Rational)
    changes = {
        x: x * (1 + sp.Rational(int(random.integers(20, 200)), 10**16))
        for x in sorted(numbers)
        if _is_long(x) or min(abs(x.p), x.q) > _LONG  # as in a plant that was derived from doubles
    }
    # Frequencies stay, or the plant would lose its period.
    waves = {wave: wave for wave in formulas([matrix]).atoms(sp.Function)}
    entries = [entry.xreplace(changes | waves) for entry in flat(matrix)]
    for place in _residues(matrix):
        entries[place] *= int(random.integers(10, 30))
    return Matrix(*matrix.shape, entries)


def _gramian(A: Varying, C: Varying) -> arb_mat:
    """Of an observer's pair, over as many steps, or derivatives, as can tell anything new."""
    n = A.rows
    if A.discrete:
        gramian = arb_mat(n, n)
        for step, seen in list(zip(step_balls(A), step_balls(C), strict=True))[::-1] * n:
            gramian = seen.transpose() * seen + step.transpose() * gramian * step
        return gramian
    U = chains_of(-A.matrix.T, C.matrix.T).matrix(n).varying.matrix
    values = arb_mat(*U.shape, enclose_all(U, {t: arb(311) / 997}))
    return values * values.transpose()


def _faintest_mode(pair: Pair) -> complex | None:
    """The eigenvalue, or multiplier, whose eigenvector shows least in the outputs."""
    if pair.varies:
        return None
    with np.errstate(all="ignore"):
        A, C = pair.A.doubles, pair.channel.doubles
        products = np.concatenate([np.eye(pair.states)[None], running_products(A)])
        if not np.isfinite(products).all():
            return None
        values, vectors = np.linalg.eig(products[-1])
        carried = products[:-1] @ vectors
        seen = np.linalg.norm(C @ carried, axis=1) / np.linalg.norm(carried, axis=1).clip(1e-300)
    return complex(values[seen.max(axis=0).argmin()])
