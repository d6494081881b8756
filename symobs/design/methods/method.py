"""What a method is, what it is given and what it returns. Everything here is in plain symbols."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property
from typing import Self, TypeAlias

import sympy as sp

from symobs.algebra.derivation import NamedMatrices
from symobs.algebra.zeros import FUTURE, Span
from symobs.formulas.shortening import formula_length, formula_of
from symobs.numerics.doubles import Floats
from symobs.proof.extensions.signals.region import Ranges
from symobs.reading.matrices import Substitution, parameter_names
from symobs.reading.poles import Poles
from symobs.systems.loops import Goal
from symobs.systems.pair import Pair
from symobs.systems.varying import Varying

Condition: TypeAlias = sp.Ne | str


class PlantNote(str):
    """A note that holds whatever the gain is, and so stays when that is rounded."""


class RealPartsNote(str):
    """The note of a gain that has only the real parts of the poles."""


@dataclass(frozen=True)
class Task(Pair):
    """Give A - L C, or A - B K, the poles."""

    poles: Poles = ()
    digits: int = 30
    span: Span = FUTURE
    decay: sp.Expr | None = None  # in place of poles
    fixed: Poles = ()  # that the loop keeps beside `poles`
    scale: tuple[float, ...] | None = None  # a typical size of each state
    prefer: str | None = None  # "formula" or "transient"

    def as_observer(self) -> Self:
        if self.goal == "observer" or self.scale is None:
            return super().as_observer()
        return replace(super().as_observer(), scale=tuple(1 / size for size in self.scale))

    @cached_property
    def parameters(self) -> list[str]:
        """The names of the parameters and undefined functions, in the plant and in the poles."""
        return parameter_names([*self.formulas, *self.poles, sp.S(self.period or 1)], self.time.clock.name)

    def adjoint(self) -> Self:
        return replace(super().adjoint(), poles=tuple(-pole for pole in self.poles))


@dataclass(frozen=True)
class Coverage:
    """The ranges that a gain is designed for, with the matrix P that proved a rate of decay throughout."""

    ranges: Ranges
    lyapunov: Varying
    rate: sp.Expr
    weights: tuple[Varying, Varying] | None = None  # Q and R, if they were the aim

    def terms(self, left: Collection[str], decay: sp.Expr | None) -> dict[str, object]:
        """`over` and `rate` for its certificate, where only the names `left` have no value."""
        over = {x: ends for x, ends in self.ranges.items() if {*parameter_names([x], "")} & {*left}}
        return {"over": over or None, "rate": decay or (self.rate if over == self.ranges else 0)}


@dataclass(frozen=True)
class Result:
    """`poles` are those that the loop has: first one for each of the task's, in order, and then the others.

    `witness` may hold the change of coordinates behind the design, as "direct" or "adjoint" (see Witness).
    `notes` are sentences for the report, and `figures` numbers for it. The pipeline adds the `decay` that was
    asked for (0 for an optimal gain), the user's `scale`, and a `warning` if the gain is poor.

    A long `gain` is a `Chain`. `again` makes the same design for a task with values in place of parameters,
    where that is quicker than to expand the gain.
    """

    method: str
    gain: Varying
    poles: Poles
    steps: NamedMatrices = field(default_factory=NamedMatrices)
    conditions: tuple[Condition, ...] = ()
    exact: bool = True
    witness: NamedMatrices = field(default_factory=NamedMatrices)
    notes: tuple[str, ...] = ()
    figures: Mapping[str, object] = field(default_factory=dict)
    fixed_modes: Poles = ()
    decay: sp.Expr | None = None
    scale: tuple[float, ...] | None = None
    warning: str | None = None
    later_notes: Callable[[], tuple[str, ...]] | None = None  # has the warning, if the user silenced it
    is_rounded: bool = False  # it is judged by its poles, whatever was asked for
    tolerance: sp.Rational | None = None  # within which it was rounded
    reached: Poles | None = None  # measured, where the gain only comes near `poles`; empty if unknown
    series: tuple[sp.Symbol, int] | None = None  # it has the poles only up to this order in this parameter
    is_searched: bool = False  # a search has spent the freedom that the poles leave
    span: Span | None = None  # where the gain holds, if it starts later than the task
    over: Coverage | None = None
    again: Callable[[Task, Substitution], "Result"] | None = None
    riccati: Callable[[object], Floats] | None = None  # P at some times, for an optimal gain

    @cached_property
    def length(self) -> int:
        """The characters of the gain's formula."""
        return formula_length(formula_of(self.gain, "L", ()))

    def noted(self, *notes: str) -> "Result":
        """The result with these notes after its own."""
        return replace(self, notes=(*self.notes, *notes))

    def introduced(self, *notes: str) -> "Result":
        """The result with these notes before its own."""
        return replace(self, notes=(*notes, *self.notes))


class Aim(Enum):
    """What a request asks for. A method for POLES serves DECAY too, with poles just beyond the rate."""

    POLES = auto()
    DECAY = auto()
    COST = auto()  # the least, for weights Q and R


class FixedModes(Enum):
    """What a method gets of a plant that has modes which no gain moves."""

    PROJECTED = auto()  # only the part that can move
    KEPT = auto()  # the same; but with a pole for each state the whole, as it leaves modes at their poles
    TAKEN = auto()  # the whole plant, with `task.fixed`
    EITHER = auto()  # the part that can move if it has smooth coordinates, and else the whole


class Need(Enum):
    """What a method needs of a task. The pipeline refuses for it, so the method need not."""

    REPEATING = "a periodic or constant plant"
    PERIOD = "a periodic plant"
    BOUNDS = "a period or an interval"
    NUMBERS = "numbers"


@dataclass(frozen=True)
class Option:
    """`read` checks the user's value for the option of a name, and returns what the method gets."""

    read: Callable[[object, str, Task], object] = lambda value, name, task: value
    is_word: bool = False  # in a problem file it is a name, not a formula
    reverses: bool = False  # it holds one matrix for each step, which the dual must reverse
    picks_modes: bool = False  # the poles are then only those of the modes picked


@dataclass(frozen=True)
class Method:
    """A row of the table of methods. `build(task, **options)` raises DesignError where it does not apply."""

    name: str
    build: Callable[..., Result]
    written_for: Goal | None  # None if `build` takes either goal
    discrete: bool | None = False  # None if it takes either kind of time
    aims: tuple[Aim, ...] = (Aim.POLES,)
    needs: tuple[Need, ...] = ()
    options: Mapping[str, Option] = field(default_factory=dict)
    shared_options: tuple[str, ...] = ("decay",)  # those that go into the task
    fixed_modes: FixedModes = FixedModes.PROJECTED
