"""Exact Sylvester gains, for data of modest size."""

from dataclasses import replace

import numpy as np
import sympy as sp

from symobs.algebra import linear
from symobs.algebra.balls import rational
from symobs.algebra.field import FunctionField
from symobs.algebra.symbols import Matrix, flat
from symobs.algebra.tidy import tidy_matrix
from symobs.algebra.zeros import real_poles
from symobs.design.methods.discrete.by_monodromy import Arithmetic, monodromy, solved, zeroed
from symobs.design.methods.discrete.free_matrices import Parameters
from symobs.design.methods.method import Result, Task
from symobs.errors import DesignError
from symobs.reading.matrices import parameter_names
from symobs.reading.poles import real_and_imaginary
from symobs.systems.in_field import in_field
from symobs.systems.varying import Varying

_MOST_BITS = 6000  # an estimate of the length of the gain's fractions
_MOST_IRRATIONAL = 120  # entries of A over a period, where the data hold square roots or pi
_MOST_PRODUCTS = 20_000  # of two fractions, in one pass over the period
_STEPWISE = 10  # times as many, where flint's own matrices do them


def is_modest(task: Task, *others: Varying | None, stepwise: bool = False) -> bool:
    """Whether an exact gain would be short enough. With parameters, or no period, there is no other kind.

    A `stepwise` gain takes each step from the plant's steps around it, so the period does not lengthen it.
    """
    n, given = task.states, [entry for x in others if x for step in x.steps for entry in flat(step)]
    if task.parameters or task.period is None or parameter_names(given, "k"):
        return True
    if task.period * n**3 > _MOST_PRODUCTS * (_STEPWISE if stepwise and not task.formulas else 1):
        return False
    entries = {*task.formulas, *given, *(part for pole in task.poles for part in real_and_imaginary(pole))}
    if any(entry.has(sp.Function) for entry in entries):
        return False
    if not all(entry.is_Rational for entry in entries) and (
        task.period * n * n > _MOST_IRRATIONAL or len(FunctionField(list(entries)).generators) > 4
    ):
        return False
    numbers = [rational(x) for entry in entries for x in entry.atoms(sp.Rational)]
    for matrix in (task.A, task.channel):
        numbers += [x for step in matrix.rationals or () for x in step.entries()]
        numbers += [
            rational(x) for step in (matrix.steps if matrix.formulas else ()) for x in step.atoms(sp.Rational)
        ]
    growth = 4 ** task.poles.count(0) if 0 in task.fixed else 1  # for each pole that goes to 0 afterwards
    bits = max(1, *(x.height_bits() for x in numbers))
    return bool(n * n * bits * (0.8 if stepwise else task.period * growth) <= _MOST_BITS)


def exact_gain(task: Task, parameters: Parameters, start: int, seen: Matrix | None) -> Result:
    """Raises SharedMultiplierError, or ZeroDivisionError if some X_k is singular."""
    found = in_field(*parameters.matrices(task))
    field, matrices = found[0].field, [list(x.steps) for x in found]
    arithmetic = Arithmetic(field.identity, linear.solve, linear.reduced, lambda share: not share.is_zero())
    X, L = solved(arithmetic, matrices, start, None if seen is None else field.matrix(seen))
    A, C, F = matrices[:3]
    if not all(
        linear.is_zero(X[(k + 1) % len(X)] @ (A[k] - L[k] @ C[k]) - F[k] @ X[k]) for k in range(len(X))
    ):
        raise DesignError(
            "The gain fails its defining identity X_(k+1) (A_k - L_k C_k) = F_k X_k; please report this."
        )
    for pole in map(field, parameters.stand_ins):
        before = np.array(linear.characteristic_polynomial(monodromy(A, C, L)))
        L = zeroed(arithmetic, A, C, L, pole)
        after = np.array(linear.characteristic_polynomial(monodromy(A, C, L)))
        if not linear.is_zero(
            np.convolve(after, np.array([-pole, field.one])) - np.array([field.zero, *before])
        ):
            raise DesignError("Moving a pole to 0 has moved another; please report this.")
    # The poles are an identity in the parameters, so they hold wherever the gain is finite.
    conditions = real_poles(np.concatenate([gain.ravel() for gain in L])).conditions()
    result = parameters.result(
        task, Varying(map(tidy_matrix, L), True), {f"X_{k}": x for k, x in enumerate(X)}
    )
    return replace(result, conditions=conditions)
