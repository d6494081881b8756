"""Whether periodic steps that are linear in some offsets, each from -1 to 1, all contract or all expand.

docs/certificate.md holds the proofs, with the same letters.
"""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np
from flint import arb

from symobs import progress
from symobs.numerics.doubles import Floats
from symobs.numerics.flow import Flow
from symobs.numerics.intervals import Intervals, balancing, frobenius, rough_norms, rounded_up
from symobs.numerics.products import growth, running_products, transposed
from symobs.precision import precision

_SHARE = 0.6  # of the centre's margin, which its Lyapunov norm shows in every direction
_NUDGE = 1e-4  # of the box, for the slope of that norm


def all_contract(centre: Intervals, slopes: Sequence[Intervals], widths: Floats) -> tuple[bool, Floats]:
    """(whether all multipliers are proven inside the unit circle, how much each offset counts against that).

    The steps are `centre` plus the `slopes` times the offsets, and take about the `widths` in time.
    """
    n, scale = centre.middle.shape[-1], _scale(centre)
    W = _lyapunov_factors(centre.middle, widths, scale)
    S, W_next = Intervals.exact(W).inverse(), Intervals.exact(np.roll(W, -1, axis=0))
    B = W_next @ centre @ S
    D = [W_next @ slope @ S for slope in slopes]
    weights = np.array([frobenius(slope.size()).sum() for slope in D])
    if _is_below_one(_corner_norms(B, D)):
        return True, weights
    # A lightly damped loop needs a norm that follows the parameters.
    X = []
    for slope in slopes:
        nudged = _lyapunov_factors(centre.middle + _NUDGE * slope.middle, widths, scale)
        change = (nudged - W) @ S.middle / _NUDGE
        X.append(change - np.eye(n) * change.trace(axis1=1, axis2=2).mean() / n)
    return bool(X) and _is_below_one(_norms_in_moving_frames(B, D, X)), weights


def all_expand(centre: Intervals, slopes: Sequence[Intervals], widths: Floats) -> bool:
    """Whether some multiplier is proven outside the unit circle for all offsets.

    A quadratic form x^T P_k x must fall at every step, and be negative somewhere.
    """
    from scipy.linalg import solve_discrete_lyapunov

    n, scale = centre.middle.shape[-1], _scale(centre)
    B, D = centre.scaled(scale), [slope.scaled(scale) for slope in slopes]
    falls = widths[:, None, None] * np.eye(n)
    Phi = np.concatenate([np.eye(n)[None], running_products(B.middle)])
    total = (transposed(Phi[:-1]) @ falls @ Phi[:-1]).sum(axis=0)
    if not np.abs(total).max() < 1e12 * widths.sum():
        return False
    forms = [solve_discrete_lyapunov(Phi[-1].T, total, method="bilinear")]
    for step, fall in zip(B.middle[:0:-1], falls[:0:-1], strict=True):
        forms.append(step.T @ forms[-1] @ step + fall)
    P_next = Intervals.exact(np.array(forms[::-1]))
    P = Intervals.exact(np.roll(P_next.middle, 1, axis=0))
    misfit = B.T @ P_next @ B + -P + Intervals.exact(falls)
    linear = _corner_norms(misfit, [slope.T @ P_next @ B + B.T @ P_next @ slope for slope in D]).max(axis=0)
    quadratic = P_next.norms() * np.sum([slope.norms() for slope in D], axis=0) ** 2
    x = Intervals.exact(np.linalg.eigh(forms[0])[1][:, :1])
    value = x.T @ Intervals.exact(forms[0]) @ x
    return bool((rounded_up(linear + quadratic) < widths).all() and value.middle < -value.radius)


def _scale(centre: Intervals) -> Floats:
    scale: Floats = np.exp2(balancing(np.abs(centre.middle - np.eye(centre.middle.shape[-1])).mean(axis=0)))
    return scale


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


def _lyapunov_factors(steps: Floats, widths: Floats, scale: Floats) -> Floats:
    """Estimates of W_k such that each step shrinks |W_k x| by its share of the margin."""
    shares = widths / widths.sum()
    faster = steps * np.exp(_SHARE * min(-growth(steps), 3.0 * len(steps)) * shares)[:, None, None]
    costs = Flow(faster * scale / scale[:, None]).cost_to_go(shares[:, None, None] * np.eye(len(scale)))
    factors: Floats = transposed(np.linalg.cholesky(np.roll(costs, 1, axis=0))) / scale
    return factors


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
