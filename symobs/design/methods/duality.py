"""Run a row of the table on a task: refuse what it cannot take, and use the dual for the other goal."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import sympy as sp

from symobs.algebra.derivation import NamedMatrices
from symobs.algebra.roots import PolynomialRoot
from symobs.algebra.symbols import Matrix
from symobs.design.methods.method import Aim, Method, Need, Result, Task
from symobs.errors import DesignError
from symobs.systems.pair import backwards
from symobs.systems.varying import Varying

_MODE_BY_MODE = ("shift", "weighted", "gramian", "modulated")


def _require_needs(method: Method, task: Task) -> None:
    for need in method.needs:
        remedy = None
        if need is Need.NUMBERS:
            if names := task.parameters:
                remedy = f"give {', '.join(names)} a value"
                if Aim.COST not in method.aims:
                    remedy += ", or use method='auto'"
        elif need is Need.BOUNDS:
            if not task.time.repeats and not task.span[1].is_finite:
                remedy = "give interval="
        elif not task.time.repeats:
            remedy = "use method='auto'"
        elif task.period is None and need is Need.PERIOD:
            remedy = "give a constant one a period=, or use method='auto'"
        if remedy:
            raise DesignError(cause=f"The method {method.name!r} needs {need.value}", remedy=remedy)


def run(method: Method, task: Task, options: Mapping[str, object]) -> Result:
    _require_needs(method, task)
    if method.name in _MODE_BY_MODE and sp.Tuple(*task.poles).has(PolynomialRoot):
        raise DesignError(
            cause=f"The method {method.name!r} takes the poles apart, so it needs each of them",
            remedy="give them, or use method='auto'",
        )
    if method.written_for in (None, task.goal):
        return method.build(task, **options)
    reversed_ = {name for name, option in method.options.items() if option.reverses}
    turned = {name: Varying.of(x).dual if name in reversed_ else x for name, x in options.items()}
    return _forwards_again(method.build(task.as_observer(), **turned), task)


def _forwards_again(result: Result, task: Task) -> Result:
    """State feedback, from the observer of the pair reversed in time."""
    gain = result.gain.dual
    if task.is_discrete:
        return replace(result, gain=gain, steps=_renumbered(result.steps, task.period))
    return replace(
        result,
        gain=gain,
        steps=result.steps.mapped(backwards),
        conditions=tuple(
            sp.Ne(backwards(item.lhs), 0, evaluate=False) if isinstance(item, sp.Ne) else item
            for item in result.conditions
        ),
        witness=_swapped(result.witness).mapped(backwards),
        notes=(*result.notes, "The steps are those of the observer for (A^T, B^T), run backwards in time."),
    )


def _renumbered(steps: NamedMatrices, period: int) -> NamedMatrices:
    """For A_k X_k - X_(k+1) F_k = B_k G_k. X belongs to a time, and the others to the step after it."""

    def step(name: str) -> Matrix:
        letter, k = name.split("_")
        last = period if letter == "X" else period - 1
        return steps[f"{letter}_{(last - int(k)) % period}"].T

    return NamedMatrices({name: partial(step, name) for name in steps})


def _swapped(witness: NamedMatrices) -> NamedMatrices:
    other = {"direct": "adjoint", "adjoint": "direct"}
    return NamedMatrices({other[name]: partial(witness.__getitem__, name) for name in witness})
