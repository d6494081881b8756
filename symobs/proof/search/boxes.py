"""The guesses behind a proof over a box of parameters: norms in which steps contract, and falling forms."""

from collections.abc import Iterator

import numpy as np
import sympy as sp

from symobs.algebra.symbols import Matrix
from symobs.numerics.doubles import Floats
from symobs.numerics.products import growth, running_products, transposed
from symobs.numerics.steps import Steps
from symobs.proof.extensions.batch.expansions import Expander, Expansion
from symobs.proof.search.batches import planned
from symobs.proof.search.scales import balancing, unit_of_time

_SHARE = 0.6  # of the centre's margin, which its Lyapunov norm shows in every direction
_NUDGE = 1e-4  # of the box, for the slope of that norm


class BoxGuide:
    """A `Guide`, whose methods say what each guess is for."""

    def plan(self, source: Expander) -> Iterator[Expansion]:
        return planned(source)

    def unit_of_time(self, A: Matrix) -> sp.Rational:
        return unit_of_time(A)

    def margin(self, steps: Floats) -> float:
        return -growth(steps)

    def frames(self, steps: Floats, widths: Floats) -> Floats:
        return _lyapunov_factors(steps, widths, _scale(steps))

    def frame_slope(self, steps: Floats, slope: Floats, widths: Floats, W: Floats) -> Floats:
        n, nudged = steps.shape[-1], _lyapunov_factors(steps + _NUDGE * slope, widths, _scale(steps))
        change = (nudged - W) @ np.linalg.inv(W) / _NUDGE
        X: Floats = change - np.eye(n) * change.trace(axis1=1, axis2=2).mean() / n
        return X

    def forms(self, steps: Floats, falls: Floats) -> tuple[Floats, Floats] | None:
        from scipy.linalg import solve_discrete_lyapunov

        scale, identity = _scale(steps), np.eye(steps.shape[-1])
        B, costs = steps * scale / scale[:, None], falls[:, None, None] * identity
        Phi = np.concatenate([identity[None], running_products(B)])
        total = (transposed(Phi[:-1]) @ costs @ Phi[:-1]).sum(axis=0)
        if not np.abs(total).max() < 1e12 * falls.sum():
            return None
        forms = [solve_discrete_lyapunov(Phi[-1].T, total, method="bilinear")]
        for step, cost in zip(B[:0:-1], costs[:0:-1], strict=True):
            forms.append(step.T @ forms[-1] @ step + cost)
        return scale, np.roll(forms[::-1], 1, axis=0)


def _scale(steps: Floats) -> Floats:
    scale: Floats = np.exp2(balancing(np.abs(steps - np.eye(steps.shape[-1])).mean(axis=0)))
    return scale


def _lyapunov_factors(steps: Floats, widths: Floats, scale: Floats) -> Floats:
    """Estimates of W_k such that each step shrinks |W_k x| by its share of the margin."""
    shares = widths / widths.sum()
    faster = steps * np.exp(_SHARE * min(-growth(steps), 3.0 * len(steps)) * shares)[:, None, None]
    costs = Steps(faster * scale / scale[:, None]).cost_to_go(shares[:, None, None] * np.eye(len(scale)))
    factors: Floats = transposed(np.linalg.cholesky(np.roll(costs, 1, axis=0))) / scale
    return factors
