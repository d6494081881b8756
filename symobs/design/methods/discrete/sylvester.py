"""The discrete Sylvester observer. X has one row for each pole that can move."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import sympy as sp

from symobs.algebra.symbols import Matrix
from symobs.algebra.tidy import tidy_matrix
from symobs.analysis.structure.discrete_pairs import Ranks
from symobs.design.methods.discrete.by_monodromy import SharedMultiplierError
from symobs.design.methods.discrete.exact import exact_gain, is_modest
from symobs.design.methods.discrete.free_matrices import Matrices, Parameters, default_gains, settings
from symobs.design.methods.discrete.many_digits import NumericalDesign
from symobs.design.methods.discrete.solvers import ConjugateGradients, DirectSolver
from symobs.design.methods.discrete.zeroing import with_stand_ins
from symobs.design.methods.method import Result, Task
from symobs.display import is_printable, listed
from symobs.errors import DesignError, ModelError
from symobs.numerics.doubles import Floats, doubles
from symobs.proof.certify import certify_claim
from symobs.proof.claim import Claim
from symobs.reading.matrices import parameter_names
from symobs.systems.linear import Linear
from symobs.systems.time import steps_time
from symobs.systems.varying import Varying

_TRIALS = 6  # of G, for the smallest gain
_WORST_CONDITION = 1e11  # of X in doubles
_FIRST_GAIN = (
    "The equation is solved for A_k - N_k C_k, as a first gain N_k moves the plant's multipliers off the "
    "poles."
)
_SHARED = "F and A have a multiplier in common, so the equation has no single solution; leave F or G out."
_SINGULAR = "Some X_k is singular, so the equation gives no gain; choose another G or F, or leave them out."


def sylvester(
    task: Task,
    *,
    F: Matrices | None = None,
    G: Matrices | None = None,
    solver: str = "direct",
    tol: float | None = None,
    X0: Matrices | None = None,
) -> Result:
    if F:
        check_target(task, F)
    if solver == "cg":
        if names := parameter_names(
            [*task.A.steps, *task.channel.steps, *task.poles, *(F or ()), *(G or ()), *(X0 or ())], "k"
        ):
            raise DesignError(
                f"Conjugate gradients need numbers; give {', '.join(names)} a value, or use solver='direct'."
            )
        return _by_conjugate_gradients(task, F, G, tol, X0)
    if tol or X0:
        raise ModelError("tol and X0 belong to the iteration; add solver='cg', or leave them out.")
    if is_modest(task, (*(F or ()), *(G or ()))):
        result = _by_monodromy(task, F, G, exactly=True)
        if all(is_printable(step) or step.free_symbols for step in result.gain.steps):
            return result
    for parameters, direct in solvable_settings(task, F, G):
        design = NumericalDesign(task, parameters)
        try:
            return with_setting_notes(design.result(partial(design.refined, direct)), parameters)
        except (ZeroDivisionError, DesignError):
            continue
    return _by_monodromy(task, F, G, exactly=False)


def check_target(task: Task, F: Matrices) -> None:
    size = len(task.poles)
    if F[0].shape != (size, size):
        raise ModelError(
            f"F is {F[0].rows} by {F[0].cols}; give it {size} rows and columns, one for each pole that moves."
        )
    claim = Claim(Linear.plant(steps_time(len(F)), Varying.of(tuple(F))), poles=task.poles)
    if certify_claim(claim, task.digits, sp.Rational(1, 10**task.digits)).verdict != "proved":
        raise ModelError(
            "The product F_(T-1) ... F_0 does not have the poles as its eigenvalues; correct F, or leave "
            "it out."
        )


def with_setting_notes(result: Result, parameters: Parameters) -> Result:
    moved = f"F has {listed(parameters.stand_ins)} in place of 0; a change of rank one then takes each to 0."
    if parameters.stand_ins:
        result = result.introduced(moved)
    return result.introduced(_FIRST_GAIN) if parameters.N else result


def shifted_plant(task: Task, N: Matrices | None) -> tuple[Floats, Floats]:
    A, C = (task.A.doubles, task.channel.doubles)
    return (A - doubles(N) @ C if N else A), C


def solvable_settings(
    task: Task, F: Matrices | None, G: Matrices | None, *, spread: bool = True
) -> Iterator[tuple[Parameters, DirectSolver]]:
    """Parameters that work in doubles, each with the best of a few G."""
    random = np.random.default_rng(0)
    for target, N in settings(task, F, G, spread=spread):
        A, C = shifted_plant(task, N)
        trials = (
            [G]
            if G is not None
            else [default_gains(task, len(task.poles), random, 99) for _ in range(_TRIALS)]
        )
        try:
            direct = DirectSolver(A, doubles(target))
            sizes = [_gain_size(direct, doubles(trial), A, C) for trial in trials]
        except np.linalg.LinAlgError:
            continue
        if min(sizes) < np.inf:
            yield Parameters(target, trials[int(np.argmin(sizes))], N), direct


def _gain_size(direct: DirectSolver, G: Floats, A: Floats, C: Floats) -> float:
    with np.errstate(all="ignore"):
        X = np.roll(direct.solve(G @ C), -1, axis=0)
        if np.abs(X).max() * np.abs(A).max() > _WORST_CONDITION * np.abs(G @ C).max():
            return np.inf  # the equation is all but singular
        inverse = (
            np.linalg.inv(X)
            if X.shape[1] == X.shape[2]
            else X.swapaxes(1, 2) @ np.linalg.inv(X @ X.swapaxes(1, 2))
        )
        condition = (np.abs(X) @ np.abs(inverse)).max()
        return float(np.sum((inverse @ G) ** 2)) if condition < _WORST_CONDITION else np.inf


def _by_conjugate_gradients(
    task: Task, F: Matrices | None, G: Matrices | None, tol: float | None, X0: Matrices | None
) -> Result:
    """On the parameters that the direct solver would take, so that the two give one gain."""
    parameters = (
        Parameters(F, G) if F and G is not None else next((p for p, _ in solvable_settings(task, F, G)), None)
    )
    if parameters is None:
        raise DesignError("The equation is too ill conditioned for conjugate gradients; use solver='direct'.")
    start = None if X0 is None else doubles(X0)
    if start is not None and start.shape[1] != len(task.poles):
        raise ModelError("X0 goes with the poles that can move; leave the fixed ones out of the request.")
    solver = ConjugateGradients(shifted_plant(task, parameters.N)[0], doubles(parameters.F), tol, start)
    design = NumericalDesign(task, parameters)
    try:
        result = design.unrefined(solver) if tol else design.result(partial(design.refined, solver))
    except ZeroDivisionError:
        raise DesignError(
            "Conjugate gradients stalled, or left some X_k singular; lower tol, or use solver='direct'."
        ) from None
    return replace(
        with_setting_notes(result, parameters),
        figures={"iterations": len(solver.residuals) - 1, "residuals": tuple(solver.residuals)},
    )


def _by_monodromy(task: Task, F: Matrices | None, G: Matrices | None, *, exactly: bool) -> Result:
    start, seen = 0, None
    if len(task.poles) < task.states:
        start, rows = Ranks(task).least_seen
        seen = tidy_matrix(rows)
    random, failure = np.random.default_rng(0), _SINGULAR
    is_unique = task.period == task.channel_count == 1
    choices: Iterator[Any] = (
        (*setting, ()) for setting in settings(task, F, G, spread=not exactly, first=start)
    )
    if 0 in task.poles and not F and G is None:
        other, stand_ins = with_stand_ins(task)
        detours = (
            (*setting, stand_ins) for setting in settings(other, F, G, spread=not exactly, first=start)
        )
        choices = detours if 0 in task.fixed else chain(choices, detours)
    for target, N, stand_ins in choices:
        results = []
        for trial in range(1 if G is not None else _TRIALS):
            parameters = Parameters(
                target,
                default_gains(task, len(task.poles), random, 2 + trial) if G is None else G,
                N,
                stand_ins,
            )
            try:
                results.append(solve_with(task, parameters, start, seen, exactly=exactly))
            except SharedMultiplierError:
                failure = _SHARED
                break
            except (ZeroDivisionError, DesignError):
                failure = _SINGULAR
                continue
            if is_unique or not exactly or any(step.free_symbols for step in results[0].gain.steps):
                return results[0]
        if results:
            return min(results, key=lambda result: float(np.sum(result.gain.doubles**2)))
    raise DesignError(failure)


def solve_with(
    task: Task, parameters: Parameters, start: int = 0, seen: Matrix | None = None, *, exactly: bool
) -> Result:
    if exactly:
        return with_setting_notes(exact_gain(task, parameters, start, seen), parameters)
    design = NumericalDesign(task, parameters)
    return with_setting_notes(design.result(partial(design.lifted, start, seen)), parameters)
