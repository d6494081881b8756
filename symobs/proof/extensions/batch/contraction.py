"""Whether periodic steps that are linear in some offsets, each from -1 to 1, all contract or all expand.

docs/proofs.md holds the proofs, with the same letters.
"""

import math
from collections.abc import Iterable, Sequence
from itertools import product
from typing import Protocol

import numpy as np
import sympy as sp
from flint import arb

from symobs import progress
from symobs.algebra.symbols import Matrix
from symobs.precision import precision
from symobs.proof.extensions.batch.expansions import Expander, Expansion
from symobs.proof.extensions.intervals import Floats, Intervals, frobenius, rough_norms, rounded_up


class Guide(Protocol):
    """The guesses for a proof over a box. None of them is trusted."""

    def plan(self, source: Expander) -> Iterable[Expansion]:
        """Steps that should cover a piece."""

    def unit_of_time(self, A: Matrix) -> sp.Rational:
        """A period for a constant loop."""

    def margin(self, steps: Floats) -> float:
        """Minus the logarithm of the largest multiplier."""

    def frames(self, steps: Floats, widths: Floats) -> Floats:
        """W_k such that each step shrinks |W_k x|."""

    def frame_slope(self, steps: Floats, slope: Floats, widths: Floats, W: Floats) -> Floats:
        """X_k such that (I + X_k) W_k does that for the steps plus the slope."""

    def forms(self, steps: Floats, falls: Floats) -> tuple[Floats, Floats] | None:
        """(sizes of the states, P_k) such that x^T P_k x drops by `falls` |x|^2 in those states."""


def all_contract(
    centre: Intervals, slopes: Sequence[Intervals], widths: Floats, guide: Guide
) -> tuple[bool, Floats]:
    """(whether all multipliers are proven inside the unit circle, how much each offset counts against that).

    The steps are `centre` plus the `slopes` times the offsets, and take about the `widths` in time.
    """
    W = guide.frames(centre.middle, widths)
    S, W_next = Intervals.exact(W).inverse(), Intervals.exact(np.roll(W, -1, axis=0))
    B = W_next @ centre @ S
    D = [W_next @ slope @ S for slope in slopes]
    weights = np.array([frobenius(slope.size()).sum() for slope in D])
    if _is_below_one(_corner_norms(B, D)):
        return True, weights
    # A lightly damped loop needs a norm that follows the parameters.
    X = [guide.frame_slope(centre.middle, slope.middle, widths, W) for slope in slopes]
    return bool(X) and _is_below_one(_norms_in_moving_frames(B, D, X)), weights


def all_expand(centre: Intervals, slopes: Sequence[Intervals], falls: Floats, guide: Guide) -> bool:
    """Whether some multiplier is proven outside the unit circle for all offsets.

    A quadratic form x^T P_k x must fall at every step, and be negative somewhere.
    """
    if (guess := guide.forms(centre.middle, falls)) is None:
        return False
    scale, forms = guess
    B, D = centre.scaled(scale), [slope.scaled(scale) for slope in slopes]
    P, P_next = Intervals.exact(forms), Intervals.exact(np.roll(forms, -1, axis=0))
    misfit = B.T @ P_next @ B + -P + Intervals.exact(falls[:, None, None] * np.eye(len(scale)))
    linear = _corner_norms(misfit, [slope.T @ P_next @ B + B.T @ P_next @ slope for slope in D]).max(axis=0)
    quadratic = P_next.norms() * np.sum([slope.norms() for slope in D], axis=0) ** 2
    x = Intervals.exact(np.linalg.eigh(forms[0])[1][:, :1])
    value = x.T @ Intervals.exact(forms[0]) @ x
    return bool((rounded_up(linear + quadratic) < falls).all() and value.middle < -value.radius)


def _corner_norms(B: Intervals, slopes: Sequence[Intervals]) -> Floats:
    """The norms of B plus or minus each slope, by corner and step."""
    corners = []
    for signs in product((1, -1), repeat=len(slopes)):
        progress.checkpoint()
        offsets = (slope if sign > 0 else -slope for sign, slope in zip(signs, slopes, strict=True))
        corners.append(sum(offsets, B).norms())
    return np.array(corners)


def _norms_in_moving_frames(B: Intervals, D: Sequence[Intervals], X: Sequence[Floats]) -> Floats:
    """As `_corner_norms`, for (I + X_(k+1)) (B + D) (I + X_k)^-1, where D and X are linear in the offsets."""
    R = [
        slope + Intervals.exact(np.roll(change, -1, axis=0)) @ B + -(B @ Intervals.exact(change))
        for slope, change in zip(D, X, strict=True)
    ]
    x = rounded_up(rough_norms(np.array(X)).sum(axis=0))
    d, r = (rounded_up(np.sum([part.norms() for part in parts], axis=0)) for parts in (D, R))
    cross = np.roll(x, -1) * d
    rest = np.where(x < 0.75, cross + (r + cross) * x / (1 - x), np.inf)
    return rounded_up(_corner_norms(B, R) + rest)


def _is_below_one(norms: Floats) -> bool:
    """Whether the product of the norms, given for each corner and step, is below 1 on the whole box.

    log x <= log b + x / b - 1 for any b > 0, and the right side is convex, so it is largest at a corner.
    """
    if not np.isfinite(norms).all():
        return False
    b = norms[np.log(norms).sum(axis=1).argmax()]
    with precision(128):
        logarithm = math.prod(map(arb, b.tolist()), start=arb(1)).log()
        return bool(logarithm + float(rounded_up((norms / b).sum(axis=1).max())) - len(b) < 0)
