"""Poles at 0 for a plant that also has fixed multipliers at 0, where the Sylvester equation is singular.

The equation places stand-ins first. Each then goes to 0 by a change of rank one at a step that sees it.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np
import sympy as sp

from symobs.algebra.field import Array
from symobs.algebra.linear import over_period
from symobs.design.methods.discrete.by_monodromy import Arithmetic
from symobs.design.methods.method import Task


def with_stand_ins(task: Task) -> tuple[Task, tuple[sp.Expr, ...]]:
    """(the task with other poles in place of 0, those poles)."""
    unused = (x for j in count(2) if (x := sp.Rational((-1) ** j, j)) not in (*task.poles, *task.fixed))
    stand_ins = tuple(next(unused) for pole in task.poles if pole == 0)
    return replace(task, poles=(*(pole for pole in task.poles if pole != 0), *stand_ins)), stand_ins


def monodromy(A: list[Array], C: list[Array], L: list[Array]) -> Array:
    return over_period(a - gain @ c for a, c, gain in zip(A, C, L, strict=True))


def zeroed(
    arithmetic: Arithmetic,
    A: list[Array],
    C: list[Array],
    L: list[Array],
    pole: Any,
    merit: Callable[[Any], Any],
) -> list[Array]:
    """L with a simple multiplier moved to 0. The step with the highest `merit` of |C v|^2 / |v|^2 does it.

    The change points along the eigenvector v, so the other multipliers stay.
    """
    n, identity = len(A[0]), arithmetic.identity(len(A[0]) + 1)
    bordered = identity * 0
    bordered[:n, :n] = monodromy(A, C, L) - identity[:n, :n] * pole
    bordered[n, :n] = bordered[:n, n] = [identity[0, 0] * ((-7) ** j + 3 * j) for j in range(n)]
    v = [arithmetic.solve(bordered, identity[:, n:])[:n]]
    for a, c, gain in zip(A, C, L, strict=True):
        v.append(arithmetic.reduce(a @ v[-1] - gain @ (c @ v[-1])))
    seen = [c @ vector for c, vector in zip(C, v, strict=False)]
    k = max(range(len(A)), key=lambda k: merit(np.sum(seen[k] * seen[k]) / np.sum(v[k] * v[k])))
    return [*L[:k], arithmetic.reduce(L[k] + v[k + 1] @ seen[k].T / np.sum(seen[k] * seen[k])), *L[k + 1 :]]
