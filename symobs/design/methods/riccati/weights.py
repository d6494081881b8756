"""The weights Q, R and N: their period, and their values at the nodes."""

import numpy as np

from symobs import limits
from symobs.analysis.arguments import shared_time
from symobs.analysis.gains.sampled_pair import SampledPair
from symobs.design.methods.method import Task
from symobs.errors import InputLimitError, ModelError
from symobs.numerics.doubles import Floats
from symobs.numerics.products import transposed
from symobs.systems.varying import Varying

_ROUNDING = 1e-12


def over_common_period(task: Task, *weights: Varying) -> Task:
    """The task with a period that the weights have too."""
    if task.span[1].is_finite and not task.is_discrete:
        return task
    time = shared_time(task.plant, *weights)
    if not (time.repeats or task.span[1].is_finite):
        raise ModelError("The plant, Q and R have no common period; give them one, or give an interval=.")
    if task.is_discrete and (time.period or 1) > limits.DISCRETE_PERIOD:
        raise InputLimitError(
            f"The plant, Q and R repeat together after {time.period} steps, past the limit of "
            f"{limits.DISCRETE_PERIOD}; give them one period."
        )
    return task.with_period(time.period)


def sampled_weight(pair: SampledPair, weight: Varying, name: str) -> Floats:
    """A square weight in the pair's units. R must be positive definite, and the others semidefinite."""
    sizes = pair.outputs if name == "R" else pair.states
    values = pair.timeline.values(weight) / np.outer(sizes, sizes)
    if not np.isfinite(values).all():
        raise ModelError(f"{name} is not finite at every time; correct it.")
    roots = np.sqrt(np.abs(np.diagonal(values, axis1=1, axis2=2)).max(axis=0))
    unit = values[: 1 if weight.is_constant and not pair.timeline.resets else None] / np.outer(
        roots, roots
    ).clip(1e-300)
    if np.abs(unit - transposed(unit)).max() > _ROUNDING * 1000:
        raise ModelError(f"{name} is not symmetric; give ({name} + {name}')/2 if that is what you mean.")
    least = np.linalg.eigvalsh(unit).min()
    when = " at every time" if np.ptp(values, axis=0).any() else ""
    if name == "R" and not least > _ROUNDING:
        raise ModelError(f"R is not positive definite{when}; give every channel a positive weight.")
    if least < -_ROUNDING:
        lowest = np.linalg.eigvalsh(pair.timeline.values(weight)).min()
        raise ModelError(
            f"{name} is not positive semidefinite{when}: it has the eigenvalue {lowest:.3g}, so it is no "
            "cost or covariance. If that comes from rounding, add a little more than its size to the "
            "diagonal."
        )
    return np.asarray((values + transposed(values)) / 2)


def without_cross_term(pair: SampledPair, Q: Floats, R: Floats, N: Varying) -> tuple[Floats, Floats]:
    """(Q - S N^T, S) for S = N R^-1, in the pair's units."""
    values = pair.timeline.values(N.T if pair.timeline.backwards else N) / np.outer(pair.states, pair.outputs)
    if not np.isfinite(values).all():
        raise ModelError("N is not finite at every time; correct it.")
    S = transposed(np.linalg.solve(R, transposed(values)))
    taken = S @ transposed(values)
    roots = np.sqrt(np.diagonal(Q + taken, axis1=1, axis2=2).max(axis=0))
    if np.linalg.eigvalsh((Q - taken) / np.outer(roots, roots).clip(1e-300)).min() < -_ROUNDING:
        raise ModelError(
            "[Q N; N' R] is not positive semidefinite, so it is no cost or covariance; raise Q, or lower N."
        )
    return Q - (taken + transposed(taken)) / 2, S
