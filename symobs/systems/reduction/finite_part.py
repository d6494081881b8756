"""The ordinary system that a square descriptor plant comes to, with its inputs and outputs."""

from functools import partial
from math import comb
from typing import NamedTuple

import sympy as sp

from symobs.algebra.periods import common_period, has_period, least_period
from symobs.algebra.symbols import Matrix
from symobs.algebra.zeros import FUTURE, Span
from symobs.errors import DesignError
from symobs.systems.in_field import added, product
from symobs.systems.linear import Linear
from symobs.systems.reduction.pencil import Pencil, on_pencil
from symobs.systems.reduction.split import finite_part
from symobs.systems.time import ContinuousTime, Time
from symobs.systems.varying import Varying, beside, stacked


class Ordinary(NamedTuple):
    """z = W x is the state of `plant`, and x = V z + the sum of X[j] u^(j).

    u^(j) is derivative j of u, or u[k + j]. `conditions` are what must not be 0.
    """

    plant: Linear
    V: Varying
    W: Varying
    X: tuple[Varying, ...]
    conditions: tuple[sp.Ne, ...]


def ordinary(plant: Linear, span: Span = FUTURE) -> Ordinary:
    """The plant without E, with the same map from u to y. Where y holds derivatives of u, it has `leads`."""
    if plant.E is None:
        identity = plant.A.identity(plant.states)
        return Ordinary(plant, identity, identity, (), ())
    return on_pencil(partial(_ordinary, square(plant)), plant, span)


def square(plant: Linear) -> Linear:
    if plant.A.rows != plant.states:
        raise DesignError(
            f"The plant has {plant.A.rows} equations for {plant.states} states, so it has no poles of "
            "its own. Use observer, and the certify of its result."
        )
    return plant


def _ordinary(plant: Linear, pencil: Pencil) -> Ordinary:
    parts = finite_part(pencil)
    require_modes(parts.V.columns)
    X = parts.forced(pencil.B)
    D, *leads = (term.varying for term in added([pencil.D], product(pencil.C, X)))
    V, W, A = parts.V.varying, parts.W.varying, parts.A_z.varying
    B, C = plant.B and (parts.Y @ pencil.B).varying, plant.C and (pencil.C @ parts.V).varying
    time = reduced_time(plant, [V, A, *filter(None, [B, C])], list(plant.matrices.values()))
    notes = (*plant.notes, finite_part_note(W))
    found = Linear.plant(time, A, B, C, None if D.is_zero else D, leads=tuple(leads), notes=notes)
    return Ordinary(found, V, W, tuple(term.varying for term in X) if B else (), pencil.assumed.conditions())


def lagged(plant: Linear) -> Linear:
    """The plant without its r leads, from the input v = (d - p)^r u. It has the same zeros.

    d is the derivative or the shift, and p the `stable_pole`. u and its first r - 1 changes join the state.
    """
    if not (r := len(plant.leads)):
        return plant
    A, B, C, D = plant.state_space
    n, m = B.shape
    # In the columns of (x, u, d u, ..., d^(r-1) u, v), d^r u is v less the lower terms of the power.
    whole = A.identity(n + (r + 1) * m)
    u = [whole[n + j * m : n + (j + 1) * m] for j in range(r + 1)]
    for j in range(r):
        u[r] -= A.constant(Matrix.eye(m) * comb(r, j) * (-plant.time.stable_pole) ** (r - j)) @ u[j]
    change = stacked(A @ whole[:n] + B @ u[0], *u[1:])
    out = C @ whole[:n] + beside(D, *plant.leads) @ stacked(*u)
    return plant.changed(A=change[:, :-m], B=change[:, -m:], C=out[:, :-m], D=out[:, -m:], leads=())


def require_modes(count: int) -> None:
    if not count:
        raise DesignError("The plant has no finite modes: its input and the derivatives of that determine x.")


def finite_part_note(W: Varying) -> str:
    """A sentence that says what the states of the ordinary system are."""
    rows = W.steps[0].tolist()
    if W.is_constant and all([x for x in row if x != 0] == [1] for row in rows):
        names = ", ".join(f"x_{row.index(1) + 1}" for row in rows)
        return f"The states are the finite part of the plant: {names}."
    first = f"W{'_0' if W.count > 1 else ''} = [{'; '.join(', '.join(map(str, row)) for row in rows)}]"
    return f"The states are the finite part of the plant: z = W x, with {first}."


def reduced_time(source: Linear, found: list[Varying], used: list[Varying]) -> Time:
    """The source's time, with twice its period if the coordinates among `found` come back reversed.

    `used` are the matrices of the source that matter, for one whose period another matrix spoils.
    """
    if source.time.discrete:
        return source.time
    assert source.E is not None
    period = source.period or least_period([x for matrix in (source.E, *used) for x in matrix.formulas])
    entries = [x for matrix in found for x in matrix.formulas]
    if period is not None and not all(has_period(entry, period) for entry in entries):
        own = least_period(entries)
        period = None if own is None else common_period([period, own])
    return ContinuousTime(period, any(matrix.holds_clock for matrix in found))
