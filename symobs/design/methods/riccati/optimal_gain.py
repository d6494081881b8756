"""With P' = A P + P A^T - P C^T R^-1 C P + Q, the gain L = P C^T R^-1 has the least error covariance.

In discrete time it is the predictor's, L_k = A_k P_k C_k^T (C_k P_k C_k^T + R_k)^-1. With A + mu I for A and
Q = 0, the gain mirrors each exponent right of -mu in that line and moves no other, with the least effort.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from numpy.linalg import LinAlgError

from symobs.analysis.gains.riccati_gains import polished, reaching, shifted_gain
from symobs.analysis.gains.sampled_pair import SampledPair
from symobs.design.methods.accuracy import gain_steps
from symobs.design.methods.loop_poles import estimated_poles, loop_poles
from symobs.design.methods.method import Result, Task
from symobs.design.methods.reference_gain import yardstick
from symobs.design.methods.riccati.cost import LEAST_WEIGHT, Optimal, Solved
from symobs.design.methods.riccati.equation import FINENESS, Equation
from symobs.design.methods.riccati.existence import no_solution
from symobs.design.methods.riccati.gain_formula import as_formula, in_pieces, resolved
from symobs.design.methods.riccati.weights import over_common_period
from symobs.display import brief
from symobs.errors import DesignError, ModelError
from symobs.numerics.doubles import Floats, as_double
from symobs.reading.matrices import parameter_names
from symobs.reading.poles import Poles
from symobs.systems.varying import Varying

_STAYS = 1e-3  # the share by which a series may move a mode that is fast enough
_MANY_STATES = 12
_MANY_ENTRIES = 4000  # of all the steps of a discrete loop
_CLEAR_DECAY = 1e-3  # over one period
_ESTIMATED = "The poles of a loop this large are estimated in doubles; certify() encloses them."


def optimal(task: Task, *, tol: float = 1e-3, **weights: Varying) -> Result:
    """The Kalman gain, or the LQ gain for state feedback. The weights are Q, R, N, and P0 or Qf."""
    if not weights.keys() >= {"Q", "R"}:
        raise ModelError("An optimal gain needs both weights; give Q for the states, and R.")
    formulas = [x for weight in weights.values() for x in weight.formulas]
    if names := parameter_names(formulas, task.time.clock.name):
        raise ModelError(f"The weights need numbers; give {', '.join(names)} a value.")
    name, end = ("kalman", "P0") if task.goal == "observer" else ("lqr", "Qf")
    first = weights.pop(end, None)
    if first and not (task.span[1].is_finite and first.is_constant):
        raise ModelError(f"{end} belongs to one end of a finite horizon; give one matrix, and an interval=.")
    equation = Equation(over_common_period(task, *weights.values()), **weights, first=first)
    with np.errstate(all="ignore"):
        solved = equation.solved()
        if solved.sampled.grid and not solved.sampled.periodic:
            gain, gap, note = in_pieces(equation.solve(solved.sampled.split(3)), tol, equation.weights)
        else:
            gain, gap, note = as_formula(solved, equation.solve, tol, lambda *_: True, equation.R)
        notes: tuple[str, ...] = (f"{note} {_cost_note(task, solved, gap)}",) if note else ()
    poles, stable, caveats = _poles(equation.task, gain, solved.sampled)
    notes += caveats
    if solved.sampled.periodic and not stable:
        raise no_solution(task, equation.obstacle)
    figures = {"cost": solved.cost}
    return Result(
        name, gain, poles, gain_steps(gain), exact=False, notes=notes, figures=figures, riccati=equation
    )


def _cost_note(task: Task, solved: Optimal, gap: float) -> str:
    where = "At every time and in every direction" if task.goal == "observer" else "From every time and state"
    note = f"{where}, its cost is estimated to be within a share {max(gap, 1e-12):.1e} of the optimal one"
    if solved.vanishes:
        note += f"; as that comes near 0, each state counts with {LEAST_WEIGHT:g} of its usual weight more"
    return f"{note}."


def least_effort(task: Task) -> Result:
    """The gain that reaches `task.decay`, and leaves the faster modes alone."""
    decay, units = as_double(task.decay), yardstick(task).sampled
    sampled = SampledPair.of(task, task.span, FINENESS, rate=2 * decay).in_units_of(units)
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
    poles, _, caveats = _poles(task, gain, sampled)
    notes = (*filter(None, [note]), *caveats)
    return Result("riccati", gain, poles, gain_steps(gain), exact=False, notes=notes)


def _poles(task: Task, gain: Varying, sampled: SampledPair) -> tuple[Poles, bool | None, tuple[str, ...]]:
    """(the poles, whether the loop is stable, notes). Enclosing those of a large loop would take longest."""
    nodes, n = sampled.A.shape[:2]
    is_large = n >= _MANY_STATES if sampled.grid else nodes > 1 and nodes * n**2 >= _MANY_ENTRIES
    if is_large and sampled.periodic and not task.resets:
        pair = SampledPair.of(task, task.span, FINENESS, gain=gain) if sampled.grid else sampled
        loop = pair.loop(pair.scaled_gain(gain))
        if loop.rate * loop.length > _CLEAR_DECAY:
            return estimated_poles(task, loop), True, (_ESTIMATED,)
    return *loop_poles(task, gain), ()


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
