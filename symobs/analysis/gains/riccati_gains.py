"""Riccati gains of a sampled pair: the optimal one, and those that reach a rate of decay."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from numpy.linalg import LinAlgError

from symobs.analysis.gains.sampled_pair import SampledPair
from symobs.errors import ModelError
from symobs.numerics.balance import balancing_sizes
from symobs.numerics.doubles import Floats
from symobs.numerics.products import transposed

_NEWTON_STEPS = 60
_SHIFT_TRIALS = 24


def shifted_gain(sampled: SampledPair, noise: float, shift: float) -> Floats:
    """The Kalman gain of the pair sped up by `shift`, for R = I and Q = noise^2 I."""
    n, p = sampled.gain_units.shape
    return sampled.riccati_gain(noise**2 * np.eye(n), np.eye(p), shift)


def balanced(sampled: SampledPair, Q: Floats, R: Floats) -> SampledPair:
    """The pair in units that even out the Hamiltonian of these weights, so that rounding does least harm."""
    sizes = sampled.steps.mean(np.abs(sampled.hamiltonian(Q, R)))
    if not np.isfinite(sizes).all():
        raise ModelError("The plant and the weights pass the range of doubles together; rescale them.")
    adjoint, direct = np.split(balancing_sizes(sizes), 2)
    return sampled.in_units(sampled.states * np.exp2(np.round(np.log2(direct / adjoint) / 2)))


def polished(sampled: SampledPair, L: Floats, Q: Floats, R: Floats, shift: float = 0.0) -> Floats:
    """Newton's method on the Riccati equation, from a gain that stabilises the pair sped up by `shift`.

    Raises:
        numpy.linalg.LinAlgError: If it does not end at such a gain.
    """
    before = np.inf
    for _ in range(_NEWTON_STEPS):
        loop = sampled.loop(L).damped(-shift)
        if not loop.rate > 0:
            break
        noise = Q + loop.discount(-2 * shift) * L @ R @ transposed(L)
        better = sampled.best_gain(loop.covariance(noise), R)[0]
        change = np.abs(better - L).max() / max(np.abs(better).max(), 1e-300)
        L = better
        is_exact = change < max(1e-13, min(1e-9, before**1.5))  # the next change would be its square
        if is_exact or 0.8 * before < change < 1e-4:  # or rounding has ended the progress
            return L
        before = change
    raise LinAlgError("Newton's method does not settle")


def reaching(
    sampled: SampledPair, gain_at: Callable[[float], Floats], least: float, most: float
) -> Floats | None:
    """The gain of a shift, 0 if that will do, whose loop decays at a rate from `least` to about `most`.

    None if no shift reaches `least`.
    """
    low, high = (0.0, 0.0), (np.inf, np.inf)  # each a shift and its rate
    shift, found, aim = 0.0, None, (least + most) / 2
    for trial in range(_SHIFT_TRIALS):
        # A shift past a fixed mode has no gain, and is too large. Nor has 0 with a mode on the border.
        rate = np.inf if shift else 0.0
        with suppress(LinAlgError), np.errstate(all="ignore"):
            L = gain_at(shift)
            if np.isfinite(L).all() and (reached := sampled.loop(L).rate) > -np.inf:
                rate = reached
                found = L if rate >= least else found
        if least <= rate <= most or (rate > most and shift - low[0] <= aim - least):
            break
        low, high = ((shift, rate), high) if rate < least else (low, (shift, rate))
        if high[0] == np.inf:
            shift = max(shift + (aim - rate) / 2, min(aim, 2 * shift)) * 1.2**trial
        else:
            share = (aim - low[1]) / (high[1] - low[1]) if high[1] < np.inf else 0.5
            shift = low[0] + np.clip(share, 0.1, 0.9) * (high[0] - low[0])
    return found


def reference_gain(sampled: SampledPair, rate: float) -> Floats | None:
    """The yardstick for a gain whose loop decays at `rate`."""
    return reaching(
        sampled, lambda shift: shifted_gain(sampled, rate / 10, shift), 0.995 * rate, 1.005 * rate
    )
