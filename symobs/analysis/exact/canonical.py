"""`canonical`: the observer and the controller form of a plant, with the change of coordinates."""

from dataclasses import dataclass
from functools import reduce
from operator import or_
from typing import Any

import sympy as sp

from symobs.algebra import linear
from symobs.algebra.lasting import unimplied
from symobs.algebra.symbols import k, t
from symobs.algebra.zeros import FUTURE, Zeros, at_steps, real_poles, real_zeros
from symobs.analysis.exact.closed_transition import in_closed_form
from symobs.analysis.floquet.closed_form import short
from symobs.display import aligned, condition_text, matrix_math, matrix_text, suggestion
from symobs.errors import DesignError, ModelError
from symobs.precision import entry_point, entry_points
from symobs.systems.chains import Companion, ExactChains
from symobs.systems.convert import as_model, system_of
from symobs.systems.in_field import InField, in_field
from symobs.systems.linear import Linear, Reset
from symobs.systems.loops import Goal
from symobs.systems.model import in_symbols, linear_of, required_matrix, shown, symbols_of
from symobs.systems.reduction.finite_part import ordinary
from symobs.systems.varying import Shown, Varying

_GOALS: dict[str, Goal] = {"observer": "observer", "controller": "state_feedback"}


@entry_points
@dataclass(frozen=True, repr=False)
class Canonical:
    """The result of `canonical`.

    Attributes:
        T: The matrix of z = T x; for a periodic discrete plant a tuple, with one for each step.
        system: The plant in the coordinates z.
        conditions: `Ne(expression, 0)`, for all times, wherever T exists only for some parameters or steps.

    Example:
        >>> so.canonical(so.System("[0 1; 0 0]", B="[0; 2]"), "controller").T.tolist()
        [[1/2, 0], [0, 1/2]]
    """

    T: Shown
    system: Any
    conditions: tuple[sp.Ne, ...]

    def __repr__(self) -> str:
        lines = (matrix_text(name, x) for name, x in Varying.of(self.T).named("T"))
        rests = (f"Rests on: {condition_text(x)}." for x in self.conditions)
        return "\n".join(["z = T x", *lines, repr(self.system), *rests])

    def _repr_latex_(self) -> str:
        named = {"T": self.T} | {name: x for name in "ABCD" if (x := getattr(self.system, name)) is not None}
        steps = (step for name, x in named.items() for step in Varying.of(x).named(name))
        return aligned(["z = T x", *(f"{sp.latex(sp.Symbol(name))} = {matrix_math(x)}" for name, x in steps)])


@entry_point
def canonical(system: object, form: str) -> Canonical:
    """The plant in companion form, with the change of coordinates z = T x.

    In the controller form, A has ones above its diagonal and the coefficients in its last row, and B is the
    last unit column. The observer form is its transpose: the coefficients stand in the last column of A, and
    C is the last unit row. Several inputs or outputs get a block each.

    Args:
        system: A plant, continuous or discrete. It may have parameters and signals.
        form: "observer" or "controller".

    Returns:
        `T`, the `system` in z, and the `conditions` that they rest on.

    Raises:
        ModelError: If the form is unknown, or the plant lacks C or B.
        DesignError: If the plant is not observable, or not controllable, at some time.

    Example:
        >>> found = so.canonical(so.System("[0 1; -a(t), -c]", C="[1 0]"), "observer")
        >>> found.T.tolist(), found.system.A.tolist()
        ([[c, 1], [1, 0]], [[0, -a(t)], [1, -c]])
    """
    if not isinstance(form, str) or form not in _GOALS:
        raise ModelError(f"form is {form!r}{suggestion(form, _GOALS)}")
    model = as_model(system)
    given, symbols = linear_of(model), symbols_of(model)
    plant, _, W, _, premises = ordinary(given)
    required_matrix(plant, "C" if form == "observer" else "B", f"The {form} form")
    with in_closed_form(f"the {form} form", "give some parameters values, or design a gain as a chain"):
        A, B, C, _ = in_field(*plant.state_space, reach=2 * plant.states + 1)
        T, inverse, singular = _coordinates(plant, form, A, C if form == "observer" else B)
        moved = {"A": (T.ahead @ A + T.slope) @ inverse, "B": T.ahead @ B, "C": C @ inverse}
        forth, back = T.varying, inverse.varying
        resets = (Reset(x, short((forth.matrix * J * back.matrix).xreplace({t: x}))) for x, J in plant.resets)
        changes = {name: x.varying for name, x in moved.items() if name in plant.matrices}
        found = plant.changed(**changes, resets=tuple(resets))
    conditions = unimplied((*premises, *singular.conditions()), given.assume)
    return Canonical(
        shown(in_symbols(forth @ W if given.E else forth, symbols), plant.time),
        system_of(found, model),
        tuple(sp.Ne(x.lhs.xreplace(symbols), 0, evaluate=False) for x in conditions),
    )


def _coordinates(plant: Linear, form: str, A: InField, channel: InField) -> tuple[InField, InField, Zeros]:
    """(T, its inverse, where either may fail), from the first choice of chains that fails at no time."""
    chains, quality = (
        ExactChains(_GOALS[form], A, channel),
        "observable" if form == "observer" else "controllable",
    )
    place = "at some step" if plant.time.discrete and plant.period != 1 else ""
    for attempt, lengths in enumerate(chains.selections()):
        companion = Companion(chains, lengths)
        try:
            T, inverse = companion.T, companion.T.inverse()
        except ZeroDivisionError:
            continue
        zeros = [real_zeros(linear.determinant(step)) for step in companion.U.steps]
        singular = reduce(or_, zeros, real_poles([*T.entries, *inverse.entries]))
        singular = at_steps(singular, FUTURE) if plant.time.discrete else singular
        if plant.time.discrete and plant.period is None:  # the form holds at the other steps
            singular = Zeros(open_factors=(*singular.open_factors, *(k - step for step in singular.times)))
        if not singular.found:
            return (inverse, T, singular) if form == "observer" else (T, inverse, singular)
        if not attempt:
            where = singular.within(None if plant.time.discrete else plant.period, FUTURE).where()
            place = "at " + where.replace("t =", f"{plant.time.clock} =")
    lacking = f"uniformly {quality} {place}" if place else quality
    raise DesignError(
        cause=f"The plant is not {lacking}, so it has no {form} form",
        remedy=f"{quality[:-2]}ility(system) tells more, and a gain may exist all the same",
    )
