"""How far noise on a constant plant moves the poles of a gain, and the gain whose poles it moves least.

With several channels many gains have the same poles. The rows of X in X A - F X = G C are the left
eigenvectors of the loop with L = X^-1 G, and noise moves its poles by about the condition of X.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
import sympy as sp

from symobs import progress
from symobs.algebra.balls import approximate
from symobs.algebra.derivation import NamedMatrices
from symobs.algebra.symbols import Matrix
from symobs.design.methods.accuracy import digits_needed
from symobs.design.methods.discrete.by_monodromy import SharedMultiplierError
from symobs.design.methods.discrete.free_matrices import Parameters, first_gain
from symobs.design.methods.discrete.sylvester import solve_with
from symobs.design.methods.method import Method, Result, Task
from symobs.design.methods.reference_gain import is_measurable, yardstick
from symobs.design.methods.sylvester.conditioning import Family, best_conditioned
from symobs.design.methods.targets import target_blocks
from symobs.display import is_printable
from symobs.errors import DesignError
from symobs.formulas.digits import short_number
from symobs.numerics.doubles import Floats, double_matrix
from symobs.reading.matrices import exact
from symobs.reading.poles import conjugate
from symobs.systems.time import steps_time
from symobs.systems.varying import Varying

FINE_NOISE = 1e-9  # small enough that poles which lie close together are still told apart
_TRIALS = 7  # of the noise
_MOST_ENTRIES = 600  # of the gain; beyond them the search takes longer than the design
_G_DIGITS = (1, 2, 3, 5, 8, 12)
_ROUNDING_COST = 1.5  # the factor by which rounding G may add to the drift


def has_eigenvector_freedom(task: Task) -> bool:
    """Whether the pair is constant, with several channels, and the task names all poles of a stable loop."""
    return (
        not task.time.varies
        and task.channel_count > 1
        and len(task.poles) == task.states
        and task.states * task.channel_count <= _MOST_ENTRIES
        and not task.span[1].is_finite
        and is_measurable(task)
        and all(conjugate(pole) in task.poles for pole in task.poles)
        and yardstick(task).rate > 0
    )


def drift(task: Task, gain: Varying, noise: float) -> float:
    """The share by which that share of noise on the scaled A typically moves the worst pole."""
    return _drift(task, yardstick(task).glance(gain).L[0], noise)


def least_drift(task: Task, noise: float) -> float:
    """As `drift`, for the best gain found with the task's poles; infinite if none is."""
    found = _eigenvectors(task)
    return np.inf if found is None else _drift(task, np.linalg.solve(found.X, found.G), noise)


def _drift(task: Task, L: Floats, noise: float) -> float:
    """In discrete time sizes count from 1, where a mode is at rest."""
    from scipy.optimize import linear_sum_assignment

    sampled, n = yardstick(task).sampled, task.states
    rest = float(task.is_discrete)
    A, poles = sampled.A[0] - rest * np.eye(n), np.array([approximate(exact(p)) for p in task.poles]) - rest
    size = max(np.linalg.norm(A), np.linalg.norm(poles)) / n
    loops = A - L @ sampled.C[0] + noise * size * np.random.default_rng(0).standard_normal((_TRIALS, n, n))
    distances = np.abs(np.linalg.eigvals(loops)[:, :, None] / poles - 1)
    return float(np.median([table[linear_sum_assignment(table)].max() for table in distances]))


@dataclass(frozen=True)
class _Eigenvectors:
    """X and G are in the scaled units of the yardstick."""

    F: Matrix
    X: Floats
    G: Floats


@lru_cache(maxsize=2)
def _eigenvectors(task: Task) -> _Eigenvectors | None:
    progress.report("Conditioning the poles")
    ruler, n = yardstick(task), task.states
    power = 0 if task.is_discrete else int(np.round(np.log10(2 * ruler.rate)))
    tick, unit = sp.Integer(10) ** power, 10.0**power
    A, C = ruler.sampled.A[0] / unit, ruler.sampled.C[0]
    for chains in (task.channel_count, 1):
        blocks = target_blocks(tuple(sp.expand(exact(pole) / tick) for pole in task.poles), chains)
        families = [_solutions(A, C, double_matrix(block)) for block in blocks]
        if best := best_conditioned(families, n, np.inf):
            parts = (np.tensordot(y, x.samples[:, 0], 1) for y, x in zip(best, families, strict=True))
            rows = np.vstack([part / np.abs(part[:, :n]).max() for part in parts])
            return _Eigenvectors(Matrix(sp.diag(*blocks)) * tick, rows[:, :n], rows[:, n:] * unit)
    return None


def _solutions(A: Floats, C: Floats, F: Floats) -> Family:
    """The rows [X G] for one block of F."""
    m, (p, n) = len(F), C.shape
    equations = np.kron(np.eye(m), np.vstack([A, -C]).T) - np.kron(F, np.eye(n, n + p))
    return Family(np.linalg.svd(equations)[2][-m * p :].reshape(m * p, 1, m, n + p))


def _short_parameters(task: Task, found: _Eigenvectors) -> Iterator[Parameters]:
    """G with the fewest digits that keep the drift. Where A has one of the poles, that takes a first gain."""
    from scipy.linalg import solve_sylvester

    sampled, random = yardstick(task).sampled, np.random.default_rng(0)
    A, C, F = sampled.A[0], sampled.C[0], double_matrix(found.F)
    most = _ROUNDING_COST * least_drift(task, FINE_NOISE)
    for N in (None, *(first_gain(_as_discrete(task), random, largest) for largest in (3, 9))):
        first = N.doubles[0] / sampled.gain_units if N else 0 * C.T
        wanted = (found.G - found.X @ first) / sampled.outputs
        for digits in _G_DIGITS:
            G = Matrix([[exact(short_number(sp.Float(x), digits)) for x in row] for row in wanted])
            scaled = double_matrix(G) * sampled.outputs
            with suppress(np.linalg.LinAlgError):
                L = first + np.linalg.solve(solve_sylvester(-F, A - first @ C, scaled @ C), scaled)
                if _drift(task, L, FINE_NOISE) <= most:
                    yield Parameters(Varying([found.F], True), Varying([G], True), N)
                    break


def _as_discrete(task: Task) -> Task:
    """A constant pair has the same equation in either kind of time."""
    return replace(
        task, A=Varying(task.A.steps, True), channel=Varying(task.channel.steps, True), time=steps_time(1)
    )


def _build(task: Task, *, exactly: bool) -> Result:
    found = _eigenvectors(task)
    discrete = task if task.is_discrete else replace(_as_discrete(task), digits=digits_needed(task))
    for parameters in _short_parameters(task, found) if found else ():
        with suppress(SharedMultiplierError, ZeroDivisionError, DesignError):
            result = solve_with(discrete, parameters, exactly=exactly)
            if not is_printable(result.gain.matrix):
                result = solve_with(discrete, parameters, exactly=False)
            return result if task.is_discrete else _as_continuous(result, parameters)
    raise DesignError("No well conditioned eigenvectors were found for these poles; choose other poles.")


def _as_continuous(result: Result, parameters: Parameters) -> Result:
    gain, X = result.gain.matrix, partial(result.steps.__getitem__, "X_0")
    G = (lambda: X() * gain) if parameters.N else parameters.G.matrix
    return replace(
        result,
        gain=Varying.of(gain),
        steps=NamedMatrices({"F": parameters.F.matrix, "G": G, "X": X}),
        notes=() if result.exact else result.notes[-1:],  # the last tells the proven error
    )


STURDY = Method("sylvester", _build, "observer", discrete=None)
