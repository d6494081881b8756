"""What the three kinds of system share: named matrices, immutability, symbols and display."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from types import MappingProxyType
from typing import Any, ClassVar, Self, TypeVar

import sympy as sp
from sympy.core.function import AppliedUndef

from symobs.algebra.symbols import Matrix, formulas, plain, t
from symobs.display import brief, escaped, math, matrix_math, matrix_text
from symobs.errors import ModelError
from symobs.precision import entry_points
from symobs.reading.matrices import Substitution, parameter_names, require_shape
from symobs.reading.typed_decimals import noting_decimals
from symobs.systems.linear import Linear

_SHOWN_STEPS = 12
_INHERITED = ("notes", "fit_error", "_own_time", "_time_name", "_lends_period", "_frequencies", "_widths")


@entry_points
class Model:
    """Base of System, DiscreteSystem and DescriptorSystem."""

    _names: ClassVar[tuple[str, ...]]
    _clock: ClassVar[sp.Symbol] = t
    _own_time: sp.Symbol | None = None  # the user's time, if it has another name than the clock
    _stated_period: object = None
    _decimals: frozenset[str] = frozenset()  # as typed; only these may be read as other numbers
    _frequencies: Mapping[sp.Expr, sp.Expr] = MappingProxyType({})  # from those typed to those read
    equation: ClassVar[str]

    period: Any
    notes: tuple[str, ...] = ()

    def _set(self, **fields: object) -> None:
        self.__dict__.update(fields)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("Systems are immutable; build a new one, or use subs.")

    def _matrices(self) -> list[Matrix]:
        return all_matrices(self)

    @cached_property
    def _symbols(self) -> dict[sp.Symbol, sp.Symbol]:
        symbols = user_symbols(all_matrices(self))
        if self._own_time is None:
            return symbols
        return {a: b for a, b in symbols.items() if b != self._own_time} | {self._clock: self._own_time}

    @cached_property
    def _plain(self) -> Self:
        return self._undressed()

    def _undressed(self) -> Self:
        if not self._symbols:
            return self
        period = plain(self.period) if isinstance(self.period, sp.Expr) else self.period
        matrices = mapped_matrices(self, partial(in_plain_symbols, self))
        return unchecked(self, **matrices, period=period, _own_time=None)

    def _unify_symbols(self) -> None:
        if symbols := self._symbols:
            self._set(
                **mapped_matrices(self, lambda matrix: in_plain_symbols(self, matrix).xreplace(symbols))
            )
        whole = formulas(all_matrices(self))
        functions = {part.name for part in whole.atoms(AppliedUndef)}
        if clash := functions & {symbol.name for symbol in whole.free_symbols}:
            name = min(clash)
            raise ModelError(
                f"{name} is both a parameter and a function {name}(t); write {name}*t, or rename one."
            )

    @property
    def time(self) -> sp.Symbol:
        """The symbol of time in this system and in every result computed from it."""
        return self._symbols.get(self._clock, self._clock)

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        """The names of the free parameters and undefined functions."""
        return tuple(parameter_names(all_matrices(self), self.time.name))

    @property
    def states(self) -> int:
        """The number of states."""
        return int(steps_of(given_matrices(self)["A"])[0].shape[1])

    def subs(self, values: Mapping[Any, object] | None = None, /, **named: object) -> Self:
        """The system with values, or other formulas, in place of parameters.

        Args:
            values: A mapping from names or symbols to values.
            **named: Values by name. A value is a number, a sympy expression or text, and may hold the time.

        Returns:
            A new system, whose period is found or verified afresh.

        Raises:
            ModelError: If a name is not a parameter, or a value makes an entry infinite or complex.

        Example:
            >>> so.System("-a + b*cos(w*t)").subs(a=1, w="2pi").period
            1
        """
        F = getattr(self, "F", None)  # a signal in it may get a value too
        names = [] if F is None else parameter_names(list(steps_of(F)), self.time.name)
        with noting_decimals(self._decimals):
            substitution = Substitution(values, named, sorted({*self.parameters, *names}))
            return self._substituted(substitution, as_typed=False)

    def _substituted(self, substitution: Substitution, *, as_typed: bool) -> Self:
        """With `as_typed`, no frequency is rounded."""
        return with_notes(type(self)(**self._arguments(substitution)), *self.notes)

    def _arguments(self, substitution: Substitution) -> dict[str, Any]:
        fields = mapped_matrices(self, substitution)
        stated = self._stated_period
        if stated is not None:
            fields["period"] = substitution(stated) if isinstance(stated, sp.Expr) else stated
        return fields

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, type(self)):
            return False
        return (given_matrices(self), self.period) == (given_matrices(other), other.period)

    def __hash__(self) -> int:
        return hash((*given_matrices(self).items(), self.period))

    def __repr__(self) -> str:
        lines = [matrix_text(name, matrix) for name, matrix in labelled_matrices(self)]
        if isinstance(self.period, int) and self.period > _SHOWN_STEPS:
            lines.append(f"period: {self.period} (first {_SHOWN_STEPS} steps shown)")
        elif self.period is not None:
            lines.append(f"period: {brief(self.period)}")
        elif not any(matrix.has(self.time) for matrix in all_matrices(self)):
            lines.append("constant in time")
        if self._own_time is not None:
            lines.append(f"time: {self._own_time}")
        if self.parameters:
            lines.append(f"parameters: {', '.join(self.parameters)}")
        return "\n".join([self.equation, *lines, *self.notes])

    def _repr_latex_(self) -> str:
        rows = [f"{math(sp.Symbol(name))} &= {matrix_math(m)}" for name, m in labelled_matrices(self)]
        if self.period is not None:
            rows.append(rf"\text{{period}} &= {math(sp.S(self.period))}")
        rows += [rf"&\text{{{escaped(note)}}}" for note in self.notes]
        return r"$$\begin{aligned}" + r" \\ ".join(rows) + r"\end{aligned}$$"


def steps_of(value: Matrix | tuple[Matrix, ...]) -> tuple[Matrix, ...]:
    """The matrices of a discrete coefficient, or a continuous one as its only step."""
    return value if isinstance(value, tuple) else (value,)


def per_step(name: str, value: Matrix | tuple[Matrix, ...]) -> list[tuple[str, Matrix]]:
    """The matrix under its name, or the steps under L_0, L_1, ..."""
    if isinstance(value, tuple):
        return [(f"{name}_{k}", step) for k, step in enumerate(value)]
    return [(name, value)]


def user_symbols(expressions: Iterable[sp.Basic]) -> dict[sp.Symbol, sp.Symbol]:
    """Plain symbols to the ones with assumptions that the user wrote in their place."""
    found: dict[sp.Symbol, sp.Symbol] = {}
    for expression in expressions:
        for symbol in sorted(formulas([expression]).free_symbols, key=sp.default_sort_key):
            if symbol != sp.Symbol(symbol.name):
                found.setdefault(sp.Symbol(symbol.name), symbol)
    return found


def check_shapes(
    A: Matrix, B: Matrix | None, C: Matrix | None, D: Matrix | None, suffix: str = ""
) -> Matrix | None:
    """Check that the matrices fit. Returns D, with a lone 0 grown to its shape."""
    require_shape(f"A{suffix}", A, A.rows, A.rows, "it must be square")
    if B is not None:
        require_shape(f"B{suffix}", B, A.rows, None, f"A is {A.rows} by {A.rows}")
    if C is not None:
        require_shape(f"C{suffix}", C, None, A.rows, f"A is {A.rows} by {A.rows}")
    if D is None:
        return None
    if B is None or C is None:
        raise ModelError("D is given without both B and C; add them, or leave D out.")
    if D.shape == (1, 1) and D[0] == 0:
        return Matrix.zeros(C.rows, B.cols)
    D = D.T if B.cols == 1 and D.shape == (1, C.rows) else D
    require_shape(f"D{suffix}", D, C.rows, B.cols, f"there are {C.rows} outputs and {B.cols} inputs")
    return D


# What the rest of the package asks of a system. These are functions, so that users do not see them.

AnyModel = TypeVar("AnyModel", bound=Model)


def unchecked(like: AnyModel | type[AnyModel], **fields: object) -> AnyModel:
    """A system of that kind, from matrices that need no reading and a period that needs no check.

    It inherits the notes and the name of time of a system `like`.
    """
    system: AnyModel = object.__new__(like if isinstance(like, type) else type(like))
    inherited = (
        {} if isinstance(like, type) else {key: x for key, x in vars(like).items() if key in _INHERITED}
    )
    system._set(**{**dict.fromkeys((*like._names, "period")), **inherited, **fields})
    return system


def with_notes(system: AnyModel, *notes: str) -> AnyModel:
    """A system that has just been built, with these notes before its own."""
    system._set(notes=tuple(dict.fromkeys((*notes, *system.notes))))
    return system


def plain_system(system: AnyModel) -> AnyModel:
    """The system in plain symbols and in t or k, on which everything is computed."""
    return system._plain


def frequencies_of(system: Model) -> Mapping[sp.Expr, sp.Expr]:
    """From the frequencies that were typed to those that were read."""
    return system._frequencies


def symbols_of(system: Model) -> dict[sp.Symbol, sp.Symbol]:
    """Plain symbols to those that the user wrote."""
    return system._symbols


def in_plain_symbols(system: Model, value: sp.Basic) -> sp.Basic:
    """An expression or matrix in the user's symbols and time, as it is in the plain system."""
    if system._own_time is None:
        return plain(value)
    return plain(value).xreplace({plain(system._own_time): system._clock})


def given_matrices(system: Model) -> dict[str, Any]:
    """Each matrix, or tuple of steps, that the system has."""
    return {name: value for name in system._names if (value := getattr(system, name)) is not None}


def all_matrices(system: Model) -> list[Matrix]:
    return [matrix for value in given_matrices(system).values() for matrix in steps_of(value)]


def mapped_matrices(system: Model, function: Callable[[Matrix], Matrix]) -> dict[str, Any]:
    return {
        name: tuple(map(function, value)) if isinstance(value, tuple) else function(value)
        for name, value in given_matrices(system).items()
    }


def labelled_matrices(system: Model, *, abridge: bool = True) -> list[tuple[str, Matrix]]:
    """Each matrix under its name, or under A_0, A_1, ... if it changes from step to step."""
    labelled = []
    for name, value in given_matrices(system).items():
        steps = steps_of(value)
        if len(set(steps)) == 1:
            labelled.append((name, steps[0]))
        else:
            labelled += per_step(name, steps[:_SHOWN_STEPS] if abridge else steps)
    return labelled


def substituted_system(system: AnyModel, substitution: Substitution) -> AnyModel:
    """The system with exactly these values, as the gain beside it gets them."""
    return system._substituted(substitution, as_typed=True)


def required_matrix(system: object, name: str, purpose: str) -> Any:
    if getattr(system, name) is None:
        raise ModelError(f"{purpose} needs the matrix {name}; add it to the system.")
    return getattr(system, name)


def require_numbers(system: Model | Linear, purpose: str) -> None:
    if system.parameters:
        raise ModelError(
            f"{purpose} needs numbers, but {', '.join(system.parameters)} has no value; "
            f"use subs({system.parameters[0]}=...) or a [parameters] table."
        )
