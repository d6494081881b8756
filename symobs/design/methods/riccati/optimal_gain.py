"""With P' = A P + P A^T - P C^T R^-1 C P + Q, the gain L = P C^T R^-1 has the least error covariance.

In discrete time it is the predictor's, L_k = A_k P_k C_k^T (C_k P_k C_k^T + R_k)^-1. With A + mu I for A and
Q = 0, the gain mirrors each exponent right of -mu in that line and moves no other, with the least effort.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial

import numpy as np
from numpy.linalg import LinAlgError

from symobs.analysis.gains.riccati_gains import balanced, polished, reaching, shifted_gain
from symobs.analysis.gains.sampled_pair import SampledPair
from symobs.analysis.timeline import Fineness
from symobs.design.methods.accuracy import gain_steps
from symobs.design.methods.loop_poles import loop_poles
from symobs.design.methods.method import Result, Task
from symobs.design.methods.reference_gain import yardstick
from symobs.design.methods.riccati.cost import LEAST_WEIGHT, Optimal, Solved, with_end_nodes
from symobs.design.methods.riccati.existence import no_solution, obstacle
from symobs.design.methods.riccati.gain_formula import as_formula, resolved
from symobs.design.methods.riccati.weights import over_common_period, sampled_weight
from symobs.display import brief
from symobs.errors import DesignError, ModelError
from symobs.numerics.doubles import Floats, as_double
from symobs.reading.matrices import parameter_names
from symobs.systems.varying import Varying

_FINENESS = Fineness(24, 1.0, stages=6)
_FLOOR = 1e-6  # a share of noise with which the equation is regular, and its grid can be found
_SLOW = 1e-9  # of the plant's rate; doubles cannot tell a slower loop from one that does not decay
_STAYS = 1e-3  # the share by which a series may move a mode that is fast enough


def optimal(task: Task, *, Q: Varying | None = None, R: Varying | None = None, tol: float = 1e-3) -> Result:
    """The Kalman gain, or the LQ gain for state feedback."""
    if Q is None or R is None:
        raise ModelError("An optimal gain needs both weights; give Q for the states, and R.")
    if names := parameter_names([*Q.formulas, *R.formulas], task.time.clock.name):
        raise ModelError(f"The weights need numbers; give {', '.join(names)} a value.")
    task = over_common_period(task, Q, R)
    sampled = with_end_nodes(SampledPair.of(task, task.span, _FINENESS, beside=[Q, R]))
    cause = cache(lambda: obstacle(task, Q))

    def weights(pair: SampledPair) -> tuple[Floats, Floats]:
        return sampled_weight(pair, Q, "Q"), sampled_weight(pair, R, "R")

    def solve(pair: SampledPair, floor: float = 0.0) -> Optimal:
        Q_k, R_k = weights(pair)
        L = _stabilising(pair, Q_k + floor * _noise_floor(pair, Q_k, R_k), R_k, lambda: not cause())
        if L is None:
            raise no_solution(task, cause())
        return Optimal(pair, L, Q_k, R_k)

    with np.errstate(all="ignore"):
        sampled = balanced(sampled, *weights(sampled))
        if sampled.grid and sampled.periodic:
            sampled = resolved(sampled, partial(solve, floor=_FLOOR), weights).sampled
        solved = resolved(sampled, solve, weights)
        gain, gap, note = as_formula(solved, solve, tol, lambda *_: True, R)
        notes = (f"{note} {_cost_note(task, solved, gap)}",) if note else ()
    name = "kalman" if task.goal == "observer" else "lqr"
    poles, stable = loop_poles(task, gain)
    if sampled.periodic and not stable:
        raise no_solution(task, cause())
    return Result(
        name, gain, poles, gain_steps(gain), exact=False, notes=notes, figures={"cost": solved.cost}
    )


def _cost_note(task: Task, solved: Optimal, gap: float) -> str:
    where = "At every time and in every direction" if task.goal == "observer" else "From every time and state"
    note = f"{where}, its cost is estimated to be within a share {max(gap, 1e-12):.1e} of the optimal one"
    if solved.vanishes:
        note += f"; as that comes near 0, each state counts with {LEAST_WEIGHT:g} of its usual weight more"
    return f"{note}."


def _noise_floor(pair: SampledPair, Q: Floats, R: Floats) -> Floats:
    """Noise on every state keeps the doubling away from a solution that does not stabilise."""
    size = max(np.trace(Q.mean(axis=0)), pair.steps.natural_rate**2 * np.linalg.eigvalsh(R).min())
    return np.diag(np.full(Q.shape[1], size))


def _stabilising(pair: SampledPair, Q: Floats, R: Floats, may_be_slow: Callable[[], bool]) -> Floats | None:
    """The optimal gain, or None if none was found that makes the loop stable."""
    if not pair.periodic:
        return pair.riccati_gain(Q, R, start=np.zeros(Q.shape[1:]))
    for extra in (0, _FLOOR, 1):
        with suppress(LinAlgError):
            L = pair.riccati_gain(Q + extra * _noise_floor(pair, Q, R), R)
            if extra or pair.grid is None:
                L = polished(pair, L, Q, R)
            rate = pair.loop(L).rate
            if rate > _SLOW * pair.steps.natural_rate or (rate > 0 and pair.grid is None and may_be_slow()):
                return L
    return None


def least_effort(task: Task) -> Result:
    """The gain that reaches `task.decay`, and leaves the faster modes alone."""
    decay, units = as_double(task.decay), yardstick(task).sampled
    sampled = SampledPair.of(task, task.span, _FINENESS, rate=2 * decay).in_units_of(units)
    n, p = sampled.gain_units.shape
    with np.errstate(all="ignore"):
        rates = -sampled.steps.exponents.real if sampled.periodic else np.zeros(0)
        fast = _measurable(sampled, rates[rates >= decay])
        margin = min(0.06, fast.min(initial=np.inf) / decay - 1)

        def gain_at(pair: SampledPair, shift: float) -> Floats:
            if not pair.periodic:
                return shifted_gain(pair, decay / 10, shift)
            L = shifted_gain(pair, decay / 1000, shift)
            with suppress(LinAlgError):  # it fails until the grid follows the gain
                L = polished(pair, L, np.zeros((n, n)), np.eye(p), shift)
            return L

        def solve(pair: SampledPair) -> Solved:
            L = reaching(
                pair, lambda shift: gain_at(pair, shift), decay * (1 + margin / 3), decay * (1 + margin)
            )
            if L is None:
                raise DesignError(
                    f"No Riccati gain reaches the rate {brief(task.decay)}; ask for a lower decay."
                )
            return Solved(pair, L, (decay / 10) ** 2 * np.eye(n), np.eye(p))

        gain, _, note = as_formula(
            resolved(sampled, solve), solve, 1e-2, _keeps(decay * (1 + margin / 30), fast)
        )
    return Result(
        "riccati",
        gain,
        loop_poles(task, gain)[0],
        gain_steps(gain),
        exact=False,
        notes=(note,) if note else (),
    )


def _measurable(sampled: SampledPair, rates: Floats) -> Floats:
    """The rates of the plant, without those that rounding makes of a multiplier 0 after a singular reset."""
    if not (sampled.pair.resets and len(rates)):
        return rates
    again = -sampled.split(2).steps.exponents.real
    changes = np.abs(again / rates[:, None] - 1).min(axis=1, where=again < np.inf, initial=1)
    return np.compress(changes < _STAYS / 10, rates)


def _keeps(rate: float, fast: Floats) -> Callable[[SampledPair, Floats], bool]:
    def is_kept(pair: SampledPair, L: Floats) -> bool:
        loop = pair.loop(L)
        if not loop.rate >= rate:
            return False
        reached = -loop.exponents.real if len(fast) else fast
        return all(np.abs(reached / one - 1).min() < _STAYS for one in fast)

    return is_kept
