"""The discrete Sylvester observer. X has one row for each pole that can move."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import sympy as sp

from symobs.algebra.symbols import Matrix
from symobs.algebra.tidy import tidy_matrix
from symobs.analysis.structure.discrete_pairs import Ranks
from symobs.design.methods.discrete.by_monodromy import SharedMultiplierError
from symobs.design.methods.discrete.exact import exact_gain, is_modest
from symobs.design.methods.discrete.free_matrices import Parameters, default_gains, settings, with_stand_ins
from symobs.design.methods.discrete.many_digits import NumericalDesign, shifted
from symobs.design.methods.discrete.solvers import ConjugateGradients, DirectSolver
from symobs.design.methods.method import Result, Task
from symobs.display import is_printable
from symobs.errors import DesignError, ModelError
from symobs.numerics.doubles import Floats
from symobs.proof.certify import certify_claim
from symobs.proof.claim import Claim
from symobs.reading.matrices import parameter_names
from symobs.systems.linear import Linear
from symobs.systems.varying import Varying

_TRIALS = 6  # of G, for the smallest gain
_WORST_CONDITION = 1e11  # of X in doubles
_SHARED = "F and A have a multiplier in common, so the equation has no single solution"
_SINGULAR = "Some X_k is singular, so the equation gives no gain"


def sylvester(
    task: Task,
    *,
    F: Varying | None = None,
    G: Varying | None = None,
    solver: str = "direct",
    tol: float | None = None,
    X0: Varying | None = None,
) -> Result:
    check_target(task, F)
    if solver == "cg":
        return _by_conjugate_gradients(task, F, G, tol, X0)
    if tol or X0:
        raise ModelError("tol and X0 belong to the iteration; add solver='cg', or leave them out.")
    if is_modest(task, F, G):
        result = _by_monodromy(task, F, G, exactly=True)
        if all(is_printable(step) or step.free_symbols for step in result.gain.steps):
            return result
    for parameters, direct in solvable_settings(task, F, G):
        design = NumericalDesign(task, parameters)
        with suppress(ZeroDivisionError, DesignError):
            return design.result(partial(design.refined, direct))
    return _by_monodromy(task, F, G, exactly=False)


def check_target(task: Task, F: Varying | None) -> None:
    if F is None:
        return
    size = len(task.poles)
    if F.shape != (size, size):
        raise ModelError(
            f"F is {F.rows} by {F.columns}; give it {size} rows and columns, one for each pole that moves."
        )
    claim = Claim(Linear.plant(task.time, F), poles=task.poles)
    if certify_claim(claim, task.digits, sp.Rational(1, 10**task.digits)).verdict != "proved":
        raise ModelError(
            "The product F_(T-1) ... F_0 does not have the poles as its eigenvalues; correct F, or leave "
            "it out."
        )


def solvable_settings(
    task: Task, F: Varying | None, G: Varying | None, *, spread: bool = True
) -> Iterator[tuple[Parameters, DirectSolver]]:
    """Parameters that work in doubles, each with the best of a few G."""
    random = np.random.default_rng(0)
    for target, N in settings(task, F, G, spread=spread):
        A = shifted(task, N)
        trials = [G] if G else [default_gains(task, len(task.poles), random, 99) for _ in range(_TRIALS)]
        try:
            direct = DirectSolver(A, target.doubles)
            sizes = [_gain_size(direct, trial.doubles, A, task.channel.doubles) for trial in trials]
        except np.linalg.LinAlgError:
            continue
        if min(sizes) < np.inf:
            yield Parameters(target, trials[int(np.argmin(sizes))], N), direct


def _gain_size(direct: DirectSolver, G: Floats, A: Floats, C: Floats) -> float:
    with np.errstate(all="ignore"):
        X = np.roll(direct.solve(G @ C), -1, axis=0)
        if np.abs(X).max() * np.abs(A).max() > _WORST_CONDITION * np.abs(G @ C).max():
            return np.inf  # the equation is all but singular
        turned = X.swapaxes(1, 2)
        inverse = np.linalg.inv(X) if X.shape == turned.shape else turned @ np.linalg.inv(X @ turned)
        condition = (np.abs(X) @ np.abs(inverse)).max()
        return float(np.sum((inverse @ G) ** 2)) if condition < _WORST_CONDITION else np.inf


def _by_conjugate_gradients(
    task: Task, F: Varying | None, G: Varying | None, tol: float | None, X0: Varying | None
) -> Result:
    """On the parameters that the direct solver would take, so that the two give one gain."""
    given = [entry for matrix in (F, G, X0) if matrix for entry in matrix.formulas]
    if names := sorted({*task.parameters, *parameter_names(given, "k")}):
        raise DesignError(
            f"Conjugate gradients need numbers; give {', '.join(names)} a value, or use solver='direct'."
        )
    parameters = Parameters(F, G) if F and G else next((x for x, _ in solvable_settings(task, F, G)), None)
    if parameters is None:
        raise DesignError("The equation is too ill conditioned for conjugate gradients; use solver='direct'.")
    if X0 and X0.rows != len(task.poles):
        raise ModelError("X0 goes with the poles that can move; leave the fixed ones out of the request.")
    solver = ConjugateGradients(
        shifted(task, parameters.N), parameters.F.doubles, tol, X0.doubles if X0 else None
    )
    design = NumericalDesign(task, parameters)
    try:
        result = design.unrefined(solver) if tol else design.result(partial(design.refined, solver))
    except ZeroDivisionError:
        raise DesignError(
            "Conjugate gradients stalled, or left some X_k singular; lower tol, or use solver='direct'."
        ) from None
    residuals = tuple(solver.residuals)
    return replace(result, figures={"iterations": len(residuals) - 1, "residuals": residuals})


def _by_monodromy(task: Task, F: Varying | None, G: Varying | None, *, exactly: bool) -> Result:
    start, seen = 0, None
    if len(task.poles) < task.states:
        start, rows = Ranks(task).least_seen
        seen = tidy_matrix(rows)
    aims: list[tuple[Task, tuple[sp.Expr, ...]]] = [(task, ())]
    if 0 in task.poles and not (F or G):
        aims = [*([] if 0 in task.fixed else aims), with_stand_ins(task)]
    choices = (
        (*x, stand_ins)
        for aim, stand_ins in aims
        for x in settings(aim, F, G, spread=not exactly, first=start)
    )
    random, failure = np.random.default_rng(0), _SINGULAR
    is_unique = task.period == task.channel_count == 1
    for target, N, stand_ins in choices:
        results = []
        for trial in range(1 if G else _TRIALS):
            parameters = Parameters(
                target, G or default_gains(task, len(task.poles), random, 2 + trial), N, stand_ins
            )
            try:
                results.append(solve_with(task, parameters, start, seen, exactly=exactly))
            except SharedMultiplierError:
                failure = _SHARED
                break
            except (ZeroDivisionError, DesignError):
                failure = _SINGULAR
                continue
            if is_unique or not exactly or results[0].gain.formulas.free_symbols:
                return results[0]
        if results:
            return min(results, key=lambda result: float(np.sum(result.gain.doubles**2)))
    raise DesignError(cause=failure, remedy="choose another F or G, or leave them out")


def solve_with(
    task: Task, parameters: Parameters, start: int = 0, seen: Matrix | None = None, *, exactly: bool
) -> Result:
    if exactly:
        return exact_gain(task, parameters, start, seen)
    design = NumericalDesign(task, parameters)
    return design.result(partial(design.lifted, start, seen))
