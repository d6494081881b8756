"""Reduced-order observers, which estimate only what is not measured.

Rows R complete C to coordinates, x = V_1 C x + V_2 R x. The change of C x then measures w = R x, so an
ordinary observer of the pair A_22 = (R' + R A) V_2, A_12 = (C' + C A) V_2 gives L. Running z = (R - L C) x
in place of w spares the derivative of y. In discrete time R_(k+1) A stands for R' + R A, and z_k holds
L_(k-1).
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from itertools import combinations, islice
from types import MappingProxyType
from typing import Self

import numpy as np
import sympy as sp

from symobs.algebra import linear
from symobs.algebra.field import Array, FunctionField, NotSmoothError
from symobs.algebra.ranks import rank, rank_drops
from symobs.algebra.symbols import Matrix, plain, t, unknowns
from symobs.algebra.tidy import tidy_matrix
from symobs.algebra.zeros import Span, hidden_jumps, real_poles, real_zeros
from symobs.design.lifts.lift import Lift, Options, steps_around
from symobs.design.methods.method import Result
from symobs.display import counted, there_are
from symobs.errors import DesignError, ModelError
from symobs.numerics.doubles import double_matrix
from symobs.proof.claim import Claim
from symobs.proof.extensions.reduction.descriptors import Origin
from symobs.proof.extensions.reduction.observer_laws import observer_premises
from symobs.reading.matrices import Substitution, as_matrix
from symobs.systems.in_field import InField, in_field
from symobs.systems.law import general_law
from symobs.systems.linear import Linear, StateSpace
from symobs.systems.loops import channel_of
from symobs.systems.varying import Varying, beside, stacked

_MOST_CHOICES = 200  # of the states that y stands in for


class ReducedOrder(Lift):
    """Its plant has A_22 and A_12 as A and C. Without `R`, such rows are searched for."""

    loop_text = "F = A_22 - L A_12"
    prefix = "Reduced-order "
    account = (
        "Beside the outputs, the coordinates $<R> <x>$ remain to be estimated. They move themselves through "
        "$<A_22>$, and the outputs through $<A_12>$. The gain is that of an observer for this pair."
    )
    letters = MappingProxyType({"A": "A_22", "C": "A_12"})

    def __init__(self, source: Linear, span: Span, R: Varying | None = None) -> None:
        self.source, self._span = source, span
        self.R = R or _completion(source, span)
        self._conditions: tuple[sp.Ne, ...] = ()
        A, C, R_in = in_field(source.A, channel_of(source, "observer"), self.R)
        for step in stacked(C, R_in).steps:
            determinant = linear.determinant(step)
            if determinant.is_zero() or (zeros := real_zeros(determinant, span)).found:
                raise DesignError("With these values y cannot stand in for the same states; design again.")
            self._conditions += zeros.conditions()
        V_2 = stacked(C, R_in).inverse()[:, C.rows :]
        with _differentiating():
            A_22, A_12 = ((_change(rows, A) @ V_2).each(linear.reduced).varying for rows in (R_in, C))
        self.plant = Linear.plant(source.time, A_22, C=A_12, notes=source.notes)

    def options(self, options: Options) -> Options:
        return {**options, "scale": self.scale(options["scale"])} if "scale" in options else options

    def scale(self, scale: object) -> object:
        sizes, (rows, columns) = as_matrix(scale, "scale"), self.R.shape
        if len(sizes) != columns:
            raise ModelError(f"scale has {counted(len(sizes), 'entry')}; give {columns}, one for each state.")
        steps = set(self.R.steps)
        return [
            max(sizes[j] for step in steps for j in range(columns) if step[i, j] != 0) for i in range(rows)
        ]

    def result(self, inner: Result) -> Result:
        law = _law(self, inner.gain)
        assert law.tracks is not None
        before, after = (
            {"R": self.R, "A_22": self.plant.A, "A_12": self.plant.matrices["C"]},
            {"T": law.tracks, **law.matrices},
        )
        taken = {name for letter, matrix in after.items() for name, _ in matrix.named(letter)}
        count = f"{self.plant.states} of the {self.source.states} states"
        return replace(
            inner.introduced(f"The observer has {count}. L is the gain for A_22 and A_12."),
            steps=steps_around(before, inner.steps, after, taken, "w"),
            conditions=tuple(dict.fromkeys(self._conditions + inner.conditions)),
        )

    def observer(self, inner: Linear, gain: Varying, *, in_loop: bool) -> Linear:
        return _law(self, gain)

    def claim(self, inner: Claim, gain: Varying) -> Claim:
        premises = observer_premises(_law(self, gain), self.source, inner.loop().A, self._span)
        return replace(inner, origin=Origin(self.loop_text, premises))

    def substituted(self, source: Linear, substitution: Substitution) -> Self:
        return type(self)(source, self._span, self.R.each(lambda rows: plain(substitution(rows))))


def _change(M: InField, A: InField) -> InField:
    """The matrix by which x gives the change of M x."""
    return M.ahead @ A + M.slope


@contextmanager
def _differentiating() -> Iterator[None]:
    try:
        yield
    except NotSmoothError as error:
        raise DesignError(
            f"{error} A reduced observer differentiates C and L; use the full-order one."
        ) from None


@lru_cache(maxsize=2)
def _law(lift: ReducedOrder, gain: Varying) -> Linear:
    A, B, C, D, R, L = in_field(*lift.source.state_space, lift.R, gain.behind)
    V = stacked(C, R).inverse()
    V_1, V_2 = V[:, : C.rows], V[:, C.rows :]
    T, N_y = R - L @ C, V_1 + V_2 @ L
    with _differentiating():
        change = _change(T, A)
    G_y = change @ N_y
    parts = (change @ V_2, beside(T.ahead @ B - G_y @ D, G_y), V_2, beside(-N_y @ D, N_y))
    law = general_law(
        lift.source.time,
        StateSpace(*(x.each(linear.reduced).varying for x in parts)),
        {"u": B.columns, "y": C.rows},
    )
    notes = ("z estimates T x, and the loop is F.",)
    return replace(law, title="Reduced-order observer", tracks=T.each(linear.reduced).varying, notes=notes)


def _completion(plant: Linear, span: Span) -> Varying:
    """Rows that make [C; R] invertible at all times, as far as that can be decided."""
    C = channel_of(plant, "observer")
    if C.rows >= plant.states:
        raise DesignError(
            f"{there_are(C.rows, 'output')} for {counted(plant.states, 'state')}, so a reduced observer "
            "has none; solve "
            "y = C x + D u for x, or leave out the outputs that repeat others."
        )
    if plant.resets:
        raise DesignError(
            "A reduced observer differentiates y, which may jump at a reset; use the full-order one."
        )
    if not C.discrete and (jumps := hidden_jumps(C.matrix, span)).found:
        raise DesignError(
            f"An atan in C jumps at {jumps.where()}. A reduced observer differentiates C; use the "
            "full-order one."
        )
    names = {step: name for name, step in reversed(C.named("C"))}
    found = {step: _completing_rows(step, span, names[step]) for step in dict.fromkeys(C.steps)}
    return C.each(found.__getitem__)


def _completing_rows(C: Matrix, span: Span, name: str) -> Matrix:
    field = FunctionField(C)
    outputs, hopeful = field.matrix(C), None
    if rank(outputs) < C.rows:
        raise DesignError(
            f"The rows of {name} are dependent; leave out an output, or use the full-order observer."
        )
    for R in _candidates(C, outputs, field, span):
        determinant = linear.determinant(np.vstack([outputs, R]))
        if determinant.is_zero():
            continue
        zeros = real_zeros(determinant, span)
        if zeros.excluded:
            return tidy_matrix(R)
        if not zeros.found and hopeful is None:
            hopeful = tidy_matrix(R)
    if hopeful is not None:
        return hopeful
    drops = rank_drops(outputs, span)
    reason = (
        f"C loses rank at {drops.where()}" if drops.found else "No smooth rows were found that complete C"
    )
    raise DesignError(f"{reason}, so y cannot stand in for states; use the full-order observer.")


def _candidates(C: Matrix, outputs: Array, field: FunctionField, span: Span) -> Iterator[Array]:
    """Some of the states, and failing that the kernel of C."""
    from scipy.linalg import qr

    choices = list(islice(combinations(range(C.cols), C.rows), _MOST_CHOICES))
    if not C.has(t) and not unknowns([C]):
        choices.insert(0, tuple(qr(double_matrix(C), pivoting=True)[2][: C.rows]))
    for measured in choices:
        yield np.delete(field.identity(C.cols), measured, axis=0)
    minor = linear.determinant(outputs[:, linear.independent_columns(outputs)])
    kernel = linear.null_space(outputs).T
    yield np.array([row if real_poles(row, span).excluded else row * minor for row in kernel])
