"""A size for each state that follows any change of the units of states, outputs and time.

It is the size at which the state, left alone, shows in the outputs with the size 1 over a few time constants.
"""

import numpy as np

from symobs.analysis.gains.sampled_pair import SampledPair
from symobs.numerics.doubles import Floats
from symobs.numerics.products import transposed

_BALANCING_ROUNDS = 8
_UNSEEN = 1e-22  # a Gramian's entry beside what it would be without cancellation


def scaled(sampled: SampledPair, rate: float, scale: Floats | None) -> SampledPair:
    """The pair in the user's `scale`, or in its own for a loop that decays at `rate`."""
    if scale is not None:
        return sampled.in_units(scale if sampled.pair.goal == "observer" else 1 / scale)
    sampled = _roughly_balanced(sampled, rate)
    by_output = _gramian_diagonals(sampled, rate)
    by_output = np.where(by_output > _UNSEEN, by_output, 0)
    weights = np.ones(len(by_output))
    for _ in range(_BALANCING_ROUNDS if len(weights) > 1 else 0):  # until each output has an equal say
        says = weights * (by_output @ _inverse(weights @ by_output))
        weights = weights * _inverse(says / says.mean())
    sizes = np.sqrt(_inverse(weights @ by_output))
    return sampled.in_units(sampled.states * np.where(sizes > 0, sizes, 1))


def _inverse(values: Floats) -> Floats:
    return np.divide(1, values, out=np.zeros_like(values), where=values > 0)


def _roughly_balanced(sampled: SampledPair, rate: float) -> SampledPair:
    """By how strongly each state can reach each output, which needs only the sizes of the entries."""
    A, reach = (sampled.steps.mean(np.abs(matrix)) for matrix in (sampled.A, sampled.C))
    A = A / (np.abs(np.linalg.eigvals(A)).max() + (1 if sampled.pair.is_discrete else rate))
    for _ in A:
        reach = np.maximum(reach, (reach[:, :, None] * A).max(axis=1))
    p, n = reach.shape
    rows, columns = np.nonzero(reach)
    # Least squares in the logarithms: reach[j, i] is about outputs[j] / states[i].
    equations = np.vstack([np.hstack([np.eye(p)[rows], -np.eye(n)[columns]]), np.eye(1, p + n)])
    logarithms = np.linalg.lstsq(equations, np.append(np.log(reach[rows, columns]), 0), rcond=None)[0]
    outputs, states = np.split(np.exp(logarithms), [p])
    unseen = ~reach.any(axis=0)
    states[unseen] = 0
    for _ in A:  # a state that no output sees gets the size to which the others drive it
        states = np.where(unseen, np.maximum(states, (A * states).max(axis=1)), states)
    return sampled.in_units(np.where(states > 0, states, 1) * sampled.states, outputs * sampled.outputs)


def _gramian_diagonals(sampled: SampledPair, rate: float) -> Floats:
    """[output, state], as mean squares."""
    steps = sampled.steps.damped(rate - min(0, sampled.steps.rate))
    rows = (sampled.C[:, j : j + 1] for j in range(sampled.C.shape[1]))
    costs = (steps.mean(steps.cost_to_go(transposed(c) @ c)) for c in rows)
    return np.array([steps.fading(rate) * cost.diagonal() for cost in costs])
