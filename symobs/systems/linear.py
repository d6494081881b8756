"""`Linear`, the one type of a plant, an observer, a controller and a loop: E x+ = A x + B u, y = C x + D u.

A system keeps its matrices under their own names and joins them by a few linear equations, so that exported
code reads like the textbook and a long gain is evaluated once. A, B, C and D multiply them out on demand.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from symobs.algebra.symbols import Matrix
from symobs.numerics.doubles import Floats
from symobs.reading.matrices import parameter_names
from symobs.systems.names import NO_NAMES, Names
from symobs.systems.nonlinear import Call, Nonlinear
from symobs.systems.time import Time
from symobs.systems.varying import Decimals, Varying, stacked

Values = TypeVar("Values")

CHANGE = "change"  # the name of x+ in a system that has one state vector


class Term(NamedTuple):
    """A signal, times the matrix of that name if there is one."""

    sign: int
    matrix: str | None
    signal: str


class Reset(NamedTuple):
    """x becomes J x at this time of every period. The time lies in (0, period]."""

    time: sp.Expr
    J: Matrix


class StateSpace(NamedTuple, Generic[Values]):
    """x+ = A x + B u, y = C x + D u. What a system lacks has no rows or no columns."""

    A: Values
    B: Values
    C: Values
    D: Values


@dataclass(frozen=True)
class Linear:
    """Everything is in plain symbols.

    `equations` define one signal after another, from the states and the `inputs`. `changes` names, for each
    state, the signal that is its x+. x, u and y stack the states, the inputs and the `outputs`.
    """

    time: Time
    matrices: Mapping[str, Varying]
    sizes: Mapping[str, int]  # of every signal
    equations: Mapping[str, tuple[Term, ...]]
    changes: Mapping[str, str]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    E: Varying | None = None
    resets: tuple[Reset, ...] = ()
    leads: tuple[Varying, ...] = ()  # y also holds these times u', u'', ..., or times u[k+1], u[k+2], ...
    title: str = "Plant"
    gain: str | None = None  # the matrix that exported code offers as the gain
    tracks: Varying | None = None  # an observer's state follows this times the plant's, if not that itself
    notes: tuple[str, ...] = ()
    names: Names = NO_NAMES
    waiting_switches: tuple[sp.Expr, ...] = ()  # their times hang on parameters, and must lie in the period
    assume: tuple[sp.Rel, ...] = ()  # of the parameters
    coordinates: Mapping[str, Matrix] = field(default_factory=dict, compare=False)  # of a loop: its witness
    nonlinear: Nonlinear | None = field(default=None, compare=False)  # the model of a linearised plant
    calls: Mapping[str, Call] = field(default_factory=dict)  # see `call_of`

    @staticmethod
    def plant(
        time: Time,
        A: Varying,
        B: Varying | None = None,
        C: Varying | None = None,
        D: Varying | None = None,
        **fields: Any,
    ) -> "Linear":
        """The system of these matrices, from u to y. Periodic discrete ones are listed over the period."""
        given = {name: x for name, x in zip("ABCD", (A, B, C, D), strict=True) if x is not None}
        if B is None or C is None:
            given.pop("D", None)
        if time.discrete and time.period is not None:
            given = {name: x.over(time.period) for name, x in given.items()}
            fields["E"] = fields.get("E") and fields["E"].over(time.period)
        sizes = {"x": A.columns, CHANGE: A.rows, "u": B.columns if B else 0, "y": C.rows if C else 0}
        equations = {CHANGE: terms_of("A x + B u", given)} | (
            {"y": terms_of("C x + D u", given)} if C else {}
        )
        ports = ("u",) if B else (), ("y",) if C else ()
        return Linear(time, given, sizes, equations, {"x": CHANGE}, *ports, **fields)

    def changed(self, **changes: Any) -> "Linear":
        """The plant with some of time, A, B, C, D, E and the like replaced. None leaves a matrix out."""
        names = ("time", "A", "B", "C", "D", "E", "resets", "leads", "notes", "names", "assume")
        kept: dict[str, Any] = {} if "A" in changes else {"coordinates": self.coordinates}
        kept |= {} if changes.keys() & set("ABCD") else {"nonlinear": self.nonlinear}
        return Linear.plant(
            **{name: changes[name] if name in changes else getattr(self, name) for name in names}, **kept
        )

    def mapped(self, function: Callable[[Varying], Varying]) -> "Linear":
        """The system with the function of each of its matrices."""
        return replace(
            self,
            matrices={name: function(x) for name, x in self.matrices.items()},
            E=self.E and function(self.E),
            leads=tuple(map(function, self.leads)),
            tracks=self.tracks and function(self.tracks),
            resets=tuple(Reset(x.time, function(Varying.of(x.J)).matrix) for x in self.resets),
        )

    @property
    def period(self) -> Any:
        return self.time.period

    @property
    def states(self) -> int:
        """The number of states."""
        return sum(self.sizes[name] for name in self.changes)

    @property
    def state(self) -> str | None:
        """The name of the only state vector, or None for a static system."""
        (only,) = self.changes or [None]
        return only

    @property
    def output(self) -> str:
        """The name of the only output vector."""
        (only,) = self.outputs
        return only

    @property
    def arguments(self) -> tuple[str, ...]:
        """The names of the states and the inputs."""
        return (*self.changes, *self.inputs)

    @cached_property
    def formulas(self) -> sp.Tuple:
        """The entries of all matrices that are not plain numbers; of a chain, its sources."""
        matrices = [
            *self.matrices.values(),
            *filter(None, [self.E]),
            *self.leads,
            *(Varying.of(x.J) for x in self.resets),
        ]
        times = [x.time for x in self.resets if not x.time.is_Number]
        times += [x for call in self.calls.values() for x in call.function.unknowns]
        return sp.Tuple(*(entry for matrix in matrices for entry in matrix.sources), *times, sympify=False)

    @cached_property
    def parameters(self) -> list[str]:
        """The names that have no value: constants and signals."""
        return parameter_names(list(self.formulas), self.time.clock.name)

    @cached_property
    def signals(self) -> list[str]:
        """The names of the undefined functions of time."""
        return sorted({part.name for part in self.formulas.atoms(AppliedUndef)})

    @property
    def A(self) -> Varying:
        return self.matrices["A"] if self._is_plant else self.state_space.A

    @property
    def B(self) -> Varying | None:
        return self.matrices.get("B") if self._is_plant else self.state_space.B if self.inputs else None

    @property
    def C(self) -> Varying | None:
        return self.matrices.get("C") if self._is_plant else self.state_space.C if self.outputs else None

    @property
    def D(self) -> Varying | None:
        return self.matrices.get("D") if self._is_plant else self.state_space.D if self.B and self.C else None

    @cached_property
    def _is_plant(self) -> bool:
        own = {CHANGE: terms_of("A x + B u", self.matrices), "y": terms_of("C x + D u", self.matrices)}
        return self.changes == {"x": CHANGE} and all(own.get(name) == x for name, x in self.equations.items())

    @cached_property
    def state_space(self) -> StateSpace[Varying]:
        """The four matrices, exactly."""
        n, like = self.states, next(iter(self.matrices.values()))
        if self._is_plant:
            B, C = self.B or like.zeros(self.A.rows, 0), self.C or like.zeros(0, n)
            return StateSpace(self.A, B, C, self.D or like.zeros(C.rows, B.columns))
        given = {name: Decimals(rows[None], like.discrete) for name, rows in self._selectors.items()}
        found, nothing = (
            self.evaluated(self.matrices, given),
            like.zeros(0, sum(x.rows for x in given.values())),
        )
        change, out = (stacked(*[found[x] for x in names] or [nothing]) for names in self._results)
        return StateSpace(change[:, :n], change[:, n:], out[:, :n], out[:, n:])

    def realization(self, values: Mapping[str, Floats]) -> StateSpace[Floats]:
        """The four matrices, from arrays of the named ones. Those may have time as a first axis."""
        found, n = self.evaluated(values, self._selectors), self.states
        times = max((x.shape[:-2] for x in values.values()), key=len)
        nothing = np.zeros((0, sum(self.sizes[name] for name in self.arguments)), dtype=int)
        groups = ([nothing, *(found[name] for name in names)] for names in self._results)
        change, out = (
            np.concatenate([np.broadcast_to(x, times + x.shape[-2:]) for x in rows], -2) for rows in groups
        )
        return StateSpace(change[..., :n], change[..., n:], out[..., :n], out[..., n:])

    @property
    def _results(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        return tuple(self.changes.values()), self.outputs

    @cached_property
    def _selectors(self) -> dict[str, Floats]:
        """The rows that pick each argument out of all of them."""
        ends = list(accumulate(self.sizes[name] for name in self.arguments))
        return dict(zip(self.arguments, np.split(np.eye(ends[-1], dtype=int), ends[:-1]), strict=True))

    def evaluated(self, values: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
        """Every signal, from values of the matrices and of the `arguments`."""
        found = dict(given)
        for name, terms in self.equations.items():
            if called := self.call_of(name):
                found[name] = values[called[0]](*(found[signal] for signal in called[1]))
                continue
            total = None
            for sign, matrix, signal in terms:
                part = values[matrix] @ found[signal] if matrix else found[signal]
                part = part if sign > 0 else -part
                total = part if total is None else total + part
            found[name] = total
        return found

    def call_of(self, signal: str) -> tuple[str, list[str]] | None:
        """(its key in `calls`, its arguments), for a signal of a nonlinear law that is not a sum."""
        terms = self.equations[signal]
        key = terms[0].matrix if terms else None
        return (key, [x.signal for x in terms if x.signal]) if key and key in self.calls else None

    def needed_for(self, signal: str) -> list[str]:
        """The equations that lead to a signal, in order."""
        needed = {signal}
        for name, terms in reversed(list(self.equations.items())):
            if name in needed:
                needed |= {term.signal for term in terms}
        return [name for name in self.equations if name in needed]

    def right_side(self, signal: str, product: str = "{} {}") -> str:
        """An equation as text, with `product` as the template of a matrix times a signal."""
        if called := self.call_of(signal):
            return self.calls[called[0]].text(self.time.clock.name, called[1])
        parts = []
        for term in self.equations[signal]:
            text = product.format(term.matrix, term.signal) if term.matrix else term.signal
            parts.append(f"{'+' if term.sign > 0 else '-'} {text}")
        text = " ".join(parts).removeprefix("+ ")
        return "-" + text[2:] if text.startswith("- ") else text

    def text(self) -> list[str]:
        """The equations as people write them."""
        left = {change: self.time.change(state) for state, change in self.changes.items()}
        return [f"{left.get(name, name)} = {self.right_side(name)}" for name in self.equations]

    def __hash__(self) -> int:
        return hash((self.time, *self.matrices.items()))


def terms_of(text: str, matrices: Mapping[str, Varying]) -> tuple[Term, ...]:
    """The terms of "y - C xhat - D u", without those whose matrix is absent."""
    terms = []
    for part in text.replace("- ", "+ -").removeprefix("+ ").split("+ "):
        *matrix, signal = part.removeprefix("-").split()
        if not matrix or matrix[0] in matrices:
            terms.append(Term(-1 if part.startswith("-") else 1, matrix[0] if matrix else None, signal))
    return tuple(terms)
