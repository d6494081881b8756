"""What the regression of an adaptive observer determines, and what dies out by itself."""

from dataclasses import replace

import numpy as np
import sympy as sp

from symobs.algebra import linear
from symobs.algebra.field import NotSmoothError
from symobs.algebra.growth import Growth
from symobs.algebra.symbols import t, unknowns
from symobs.algebra.tidy import tidy
from symobs.algebra.zeros import growth, real_poles, real_zeros
from symobs.design.methods.adaptive.realization import Realization, state_names
from symobs.errors import SymobsError
from symobs.proof.certify import certify
from symobs.systems.chains import ExactChains
from symobs.systems.continuous import System
from symobs.systems.in_field import InField
from symobs.systems.reduction.bases import smooth_basis
from symobs.systems.reduction.pencil import Pencil
from symobs.systems.varying import stacked

_DIGITS = 5  # of the proof that an error decays
_LEAST_RATE = sp.Rational(1, 10**6)


def with_identifiability(pencil: Pencil, found: Realization) -> Realization:
    """The regression determines what the observability matrix of (A, psi) sees."""
    size, q, n = found.psi.columns, pencil.F.columns, pencil.states
    if not size:
        return replace(found, seen=0)
    A = found.A[:size, :size]
    try:
        seen = _seen_rows(A, found.psi)
    except NotSmoothError:
        return found
    readout = stacked(found.X[:, :size], A.identity(size)[size - q :])
    unseen = [j for j in (readout @ seen.kernel()).nonzero_rows() if j not in found.hidden]
    fading = tuple(j for j in unseen if j < n and _error_decays(pencil, A, seen, readout[[j]]))
    notes = found.notes
    if fading:
        notes += (
            f"The outputs do not reveal {state_names(fading)}, but the error of each estimate is proved to "
            "decay, at the plant's own rate.",
        )
    hidden = tuple(sorted({*found.hidden, *unseen} - set(fading)))
    return replace(found, hidden=hidden, fading=fading, seen=seen.rows, notes=notes)


def _seen_rows(A: InField, C: InField) -> InField:
    """Independent rows of the observability matrix."""
    chains = ExactChains("observer", A, C.T.independent().T)
    return chains.basis(chains.lengths()) if chains.lengths() else C[:0]


def _error_decays(pencil: Pencil, A: InField, seen: InField, row: InField) -> bool:
    """Whether it is proved that row e goes to 0, for every error e that the regression does not see."""
    try:
        blind = seen.kernel()
        irrelevant = stacked(seen, _seen_rows(A, row)).kernel()
        basis, faults = smooth_basis((blind @ (irrelevant.T @ blind).kernel()).array, pencil.span)
        S = A.each(lambda _: basis)
        quotient, weights = S.pseudo_inverse() @ (A @ S - S.slope), row @ S
        is_finite = faults.excluded and real_poles(quotient.entries + weights.entries, pencil.span).excluded
        if not is_finite or unknowns(quotient.varying.formulas) or growth(weights.array) > Growth.POLYNOMIAL:
            return False
        return _is_contracting(pencil, quotient) or bool(
            certify(System(quotient.varying.matrix), digits=_DIGITS).stable
        )
    except SymobsError:  # no proof was found
        return False


def _is_contracting(pencil: Pencil, A: InField) -> bool:
    """Whether A + A' stays below a negative multiple of I, which needs no period."""
    margin = -(A + A.T).array - pencil.field.identity(A.rows) * pencil.field(_LEAST_RATE)
    minors = [linear.determinant(margin[np.ix_(range(j), range(j))]) for j in range(1, A.rows + 1)]
    return all(
        tidy(minor).xreplace({t: pencil.span[0]}).is_positive and real_zeros(minor, pencil.span).excluded
        for minor in minors
    )
