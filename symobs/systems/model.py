"""What the three public kinds of system share: each reads its input into a `Linear`, and shows that."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from types import MappingProxyType
from typing import Any, ClassVar, Self, TypeVar

import sympy as sp
from sympy.core.function import AppliedUndef

from symobs.algebra.derivation import NamedMatrices
from symobs.algebra.symbols import Matrix, formulas, plain
from symobs.display import brief, counted, escaped, math, matrix_math, matrix_text, without_values
from symobs.errors import ModelError
from symobs.precision import entry_points
from symobs.reading.assumptions import as_assumptions, assumed_text, with_values
from symobs.reading.clock import in_t
from symobs.reading.matrices import Substitution, parameter_names, require_shape
from symobs.reading.typed_decimals import noting_decimals
from symobs.systems.connections import parallel, series, static_gain
from symobs.systems.internal_model import InternalModel
from symobs.systems.linear import Linear
from symobs.systems.multirate import Widths, true_sizes, unpadded
from symobs.systems.names import Names
from symobs.systems.time import ContinuousTime, Time
from symobs.systems.varying import Shown, Varying

Symbols = Mapping[sp.Symbol, sp.Symbol]  # from plain symbols to those that the user wrote

_SHOWN_STEPS = 12
_INHERITED = ("fit_error", "_own_time", "_time_name", "_lends_period", "_frequencies", "_widths", "_is_plain")


class _ShownMatrix:
    """An attribute such as `A`, which becomes sympy in the user's symbols when it is first read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, system: "Model | None", owner: type) -> Any:
        if system is None:
            return self
        shown = vars(system)[self._name] = _shown(system, self._name)
        return shown


def shown_matrix() -> Any:
    """The class attribute behind a matrix of a public system."""
    return _ShownMatrix()


@entry_points
class Model:
    """Base of System, DiscreteSystem and DescriptorSystem."""

    _names: ClassVar[tuple[str, ...]]
    _linear: Linear
    _symbols: Symbols
    _regressor: Varying | None = None  # F, which only adaptive observers read
    _widths: Widths = MappingProxyType({})
    _own_time: sp.Symbol | None = None  # the user's time, if it has another name than the clock
    _stated_period: object = None
    _decimals: frozenset[str] = frozenset()  # as typed; only these may be read as other numbers
    _frequencies: Mapping[sp.Expr, sp.Expr] = MappingProxyType({})  # from those typed to those read
    _internal: InternalModel | None = None  # the last states of a result of `servo`
    __array_ufunc__ = None  # so that an array times a system is a connection
    _is_plain = False
    equation: ClassVar[str]

    def _set(self, **fields: object) -> None:
        self.__dict__.update(fields)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("Systems are immutable; build a new one, or use subs.")

    def _adopt(self, linear: Linear, symbols: Symbols) -> Self:
        """Become that system. Only the symbols that it holds are kept, and the time."""
        clock = linear.time.clock
        self._set(_linear=linear)
        used = {clock, *self._formulas.free_symbols, *sp.S(linear.period or 1).free_symbols}
        kept = {ours: theirs for ours, theirs in symbols.items() if ours in used}
        self._set(_symbols=kept if self._own_time is None else kept | {clock: self._own_time})
        functions = {part.name for part in self._formulas.atoms(AppliedUndef)}
        if clash := functions & {symbol.name for symbol in self._formulas.free_symbols}:
            name = min(clash)
            raise ModelError(
                f"{name} is both a parameter and a function {name}({clock}); write {name}*{clock}, or rename "
                "one."
            )
        return self

    def _assuming(self, assume: object) -> Self:
        """Take on what the user assumes of the parameters."""
        if assume is None:
            return self
        clock = self._linear.time.clock
        names = parameter_names([*self._formulas, sp.S(self._linear.period or 1)], clock.name)
        return amended(self, assume=as_assumptions(in_t(assume, self.time.name), names, clock))

    @property
    def assume(self) -> tuple[sp.Rel, ...]:
        """What is assumed of the parameters, as sympy relations."""
        return tuple(
            x.func(*(y.xreplace(self._symbols) for y in x.args), evaluate=False) for x in self._linear.assume
        )

    @property
    def _formulas(self) -> sp.Tuple:
        return self._linear.formulas + self._regressor.formulas if self._regressor else self._linear.formulas

    @cached_property
    def _plain(self) -> Self:
        if self._is_plain or not (self._symbols or self._widths or self.period is None):
            return self
        found: Self = dressed(
            self._linear, self, {}, _own_time=None, _is_plain=True, _regressor=self._regressor
        )
        return found

    @property
    def period(self) -> Any:
        """The period; a number of steps in discrete time. None for a system that has none."""
        period = self._linear.period
        return period.xreplace(self._symbols) if isinstance(period, sp.Expr) else period

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed in reading the plant. Designs and certificates repeat them."""
        return self._linear.notes

    @property
    def names(self) -> Names:
        """Tuples `.states`, `.inputs` and `.outputs`, which are empty unless a file has named them."""
        return self._linear.names

    @property
    def time(self) -> sp.Symbol:
        """The symbol of time in this system and in every result computed from it."""
        return self._symbols.get(self._linear.time.clock, self._linear.time.clock)

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        """The names of the free parameters and undefined functions."""
        return tuple(parameter_names(list(self._formulas), self._linear.time.clock.name))

    @property
    def states(self) -> int:
        """The number of states."""
        return self._linear.states

    def subs(self, values: Mapping[Any, object] | None = None, /, **named: object) -> Self:
        """The system with values, or other formulas, in place of parameters.

        Args:
            values: A mapping from names or symbols to values.
            **named: Values by name. A value is a number, a sympy expression or text, and may hold the time.

        Returns:
            A new system, whose period is found or verified afresh.

        Raises:
            ModelError: If a name is not a parameter, or a value makes an entry infinite or complex, or breaks
                what the system assumes.

        Example:
            >>> so.System("-a + b*cos(w*t)").subs(a=1, w="2pi").period
            1
        """
        # A signal in F is no parameter, but may get a value too; and so may a name in a nonlinear model.
        hidden = self._linear.nonlinear.unknowns if self._linear.nonlinear else []
        names = parameter_names([*self._formulas, *hidden], self._linear.time.clock.name)
        with noting_decimals(self._decimals):
            return self._with_values(Substitution(values, named, names), as_typed=False)

    def _with_values(self, substitution: Substitution, *, as_typed: bool) -> Self:
        linear = self._linear

        def changed(formula: sp.Basic) -> sp.Basic:
            return in_plain_symbols(self, substitution(formula))

        assume = with_values(linear.assume, changed, linear.time.clock)
        system = self._substituted(substitution, as_typed=as_typed)
        amended(
            system,
            assume=assume,
            coordinates=linear.coordinates and NamedMatrices(linear.coordinates).mapped(changed),
        )
        if self._internal:
            system._set(_internal=self._internal._replace(S=self._internal.S.each(substitution)))
        return system

    def _substituted(self, substitution: Substitution, *, as_typed: bool) -> Self:
        """With `as_typed`, no frequency is rounded."""
        return with_notes(type(self)(**self._arguments(substitution)), *self.notes)

    def _arguments(self, substitution: Substitution) -> dict[str, Any]:
        fields = mapped_matrices(self, substitution)
        stated = self._stated_period
        if stated is not None:
            fields["period"] = substitution(stated) if isinstance(stated, sp.Expr) else stated
        return fields

    def __mul__(self, first: object) -> Any:
        """`second * first` is the two in series. Either may be a number or a matrix."""
        return joined(lambda second, first: series(first, second), self, first, "u")

    def __rmul__(self, second: object) -> Any:
        return joined(series, self, second, "y")

    def __add__(self, other: object) -> Any:
        """`one + other` is the two in parallel."""
        return joined(parallel, self, other, "y")

    def __sub__(self, other: object) -> Any:
        return joined(partial(parallel, sign=-1), self, other, "y")

    def __neg__(self) -> Any:
        return -1 * self

    __radd__ = __add__

    def __rsub__(self, other: object) -> Any:
        return -self + other

    @property
    def _identity(self) -> tuple[object, ...]:
        linear = self._linear
        symbols = {x for x in self._symbols.items() if self._formulas.has(x[0])}
        parts = (*linear.matrices.items(), linear.E, self._regressor, linear.resets, linear.assume)
        return (*parts, self.period, frozenset(symbols), *self._widths.items())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __repr__(self) -> str:
        lines = [matrix_text(name, matrix) for name, matrix in labelled_matrices(self)]
        for place, reset in enumerate(self._linear.resets, 1):
            lines.append(f"x becomes J_{place} x at {self.time} = {brief(reset.time)}")
        if isinstance(self.period, int) and self.period > _SHOWN_STEPS:
            lines.append(f"period: {self.period} (first {_SHOWN_STEPS} steps shown)")
        elif self.period is not None:
            lines.append(f"period: {brief(self.period)}")
        elif not self._formulas.has(self._linear.time.clock):
            lines.append("constant in time")
        if self._own_time is not None:
            lines.append(f"time: {self._own_time}")
        if self.parameters:
            lines.append(f"parameters: {', '.join(self.parameters)}")
        lines += assumed_text(self.assume)
        return "\n".join([self.equation, *lines, *self.names.text(), *self.notes])

    def _repr_latex_(self) -> str:
        rows = [f"{math(sp.Symbol(name))} &= {matrix_math(m)}" for name, m in labelled_matrices(self)]
        for place, reset in enumerate(self._linear.resets, 1):
            rows.append(rf"x &\to J_{{{place}}} x \text{{ at }} {math(self.time)} = {math(reset.time)}")
        if self.period is not None:
            rows.append(rf"\text{{period}} &= {math(sp.S(self.period))}")
        rows += [rf"&\text{{assuming }} {math(x)}" for x in self.assume]
        rows += [rf"&\text{{{escaped(note)}}}" for note in self.notes]
        return r"$$\begin{aligned}" + r" \\ ".join(rows) + r"\end{aligned}$$"


def _held(system: Model, name: str) -> Varying | None:
    held: Varying | None = system._regressor if name == "F" else getattr(system._linear, name)
    return held


def _shown(system: Model, name: str, count: int | None = None) -> Shown:
    """A matrix as the user reads it, or its first `count` steps."""
    if (held := _held(system, name)) is None:
        return None
    held = in_symbols(held.over(min(held.count, count or held.count)), system._symbols)
    if system._is_plain:
        return held.formula
    return shown(in_true_sizes(system, name, held), system._linear.time)


def in_true_sizes(system: Model, name: str, matrix: Varying) -> Varying:
    """A matrix or a gain of that name, without the zeros with which its steps were padded."""
    return unpadded(matrix, *true_sizes(system._widths, name))


def shown(matrix: Varying, time: Time) -> Shown:
    """One formula, or for a periodic discrete system the tuple of its steps."""
    return matrix.matrix if time.period is None and matrix.count == 1 else matrix.formula


def in_symbols(matrix: Varying, symbols: Symbols) -> Varying:
    return matrix.each(lambda step: step.xreplace(symbols)) if symbols and matrix.formulas else matrix


def in_plain(matrix: Varying) -> Varying:
    """The matrix with the plain symbol of each name."""
    return matrix.each(plain) if user_symbols([matrix.formulas]) else matrix


def user_symbols(expressions: Iterable[sp.Basic]) -> dict[sp.Symbol, sp.Symbol]:
    """Plain symbols to the ones with assumptions that the user wrote in their place."""
    found: dict[sp.Symbol, sp.Symbol] = {}
    for expression in expressions:
        whole = expression if isinstance(expression, sp.Tuple) else formulas([expression])
        for symbol in sorted(whole.free_symbols, key=sp.default_sort_key):
            if symbol != sp.Symbol(symbol.name):
                found.setdefault(sp.Symbol(symbol.name), symbol)
    return found


def check_shapes(
    A: Matrix | Varying, B: Matrix | Varying | None, C: Matrix | Varying | None, D: Any, suffix: str = ""
) -> Any:
    """D, once the matrices are known to fit. A lone 0 grows to its shape."""
    n = A.rows
    require_shape(f"A{suffix}", A, n, n, "it must be square")
    if B is not None:
        require_shape(f"B{suffix}", B, n, None, f"A is {n} by {n}")
    if C is not None:
        require_shape(f"C{suffix}", C, None, n, f"A is {n} by {n}")
    if D is None:
        return None
    if B is None or C is None:
        raise ModelError("D is given without both B and C; add them, or leave D out.")
    p, m = C.rows, B.shape[1]
    if D.shape == (1, 1) and Varying.of(D).is_zero:
        return D.zeros(p, m)
    D = D.T if m == 1 and D.shape == (1, p) else D
    require_shape(f"D{suffix}", D, p, m, f"the plant has {counted(p, 'output')} and {counted(m, 'input')}")
    return D


# What the rest of the package asks of a system. These are functions, so that users do not see them.

AnyModel = TypeVar("AnyModel", bound=Model)


def linear_of(system: Model) -> Linear:
    """The system in plain symbols and in t or k, on which everything is computed."""
    return system._linear


def dressed(linear: Linear, like: Model | type[Model], symbols: Symbols, **fields: object) -> Any:
    """A public system of that kind, which needs no reading. It reads its gains as a system `like` it does."""
    system = object.__new__(like if isinstance(like, type) else type(like))
    inherited = {} if isinstance(like, type) else {x: y for x, y in vars(like).items() if x in _INHERITED}
    system._set(**inherited | fields)
    return system._adopt(linear, symbols)


def joined(connection: Callable[[Linear, Linear], Linear], system: Model, other: object, port: str) -> Any:
    """The public system of a connection. An `other` that is a number has the size of the system's `port`."""
    models = [x for x in (system, other) if isinstance(x, Model)]
    ours = system._linear
    theirs = other._linear if isinstance(other, Model) else static_gain(other, ours, ours.sizes[port] or 1)
    linear, like = connection(ours, theirs), max(models, key=lambda x: x._linear.E is not None)
    symbols = {key: x for model in reversed(models) for key, x in model._symbols.items()}
    period = linear.period.xreplace(symbols) if isinstance(linear.period, sp.Expr) else linear.period
    return dressed(linear, like, symbols, _stated_period=period, _widths={})


def internal_model(system: Model) -> InternalModel | None:
    """That of a result of `servo`."""
    return system._internal


def amended(system: AnyModel, **fields: Any) -> AnyModel:
    """A system that has just been built, with these fields of its `Linear`."""
    system._set(_linear=replace(system._linear, **fields))
    vars(system).pop("_plain", None)
    return system


def with_notes(system: AnyModel, *notes: str) -> AnyModel:
    """A system that has just been built, with these notes before its own."""
    return amended(system, notes=tuple(dict.fromkeys((*notes, *system.notes))))


def frequencies_of(system: Model) -> Mapping[sp.Expr, sp.Expr]:
    """From the frequencies that were typed to those that were read."""
    return system._frequencies


def symbols_of(system: Model) -> dict[sp.Symbol, sp.Symbol]:
    """Plain symbols to those that the user wrote."""
    return dict(system._symbols)


def step_widths(system: Model, name: str) -> tuple[int, ...] | None:
    """The number of states (A), inputs (B) or outputs (C) at each step, if that changes."""
    return system._widths.get(name)


def in_plain_symbols(system: Model, value: sp.Basic) -> sp.Basic:
    """An expression or matrix in the user's symbols and time, as it is in the `Linear`."""
    if system._own_time is None:
        return plain(value)
    return plain(value).xreplace({plain(system._own_time): ContinuousTime.clock})


def given_matrices(system: Model) -> dict[str, Any]:
    """Each matrix, or tuple of steps, that the system has."""
    return {name: value for name in system._names if (value := getattr(system, name)) is not None}


def mapped_matrices(system: Model, function: Callable[[Matrix], Matrix]) -> dict[str, Any]:
    return {name: Varying.of(x).each(function).formula for name, x in given_matrices(system).items()}


def labelled_matrices(system: Model, *, abridge: bool = True) -> list[tuple[str, Matrix]]:
    """Each matrix under its name, or under A_0, A_1, ... if it changes from step to step; then each J."""
    labelled = []
    for name in system._names:
        if (held := _held(system, name)) is not None:
            steps = Varying.of(_shown(system, name, _SHOWN_STEPS if abridge else None))
            is_one = (held.count == 1 or held.is_constant) and len(set(steps.steps)) == 1
            labelled += [(name, steps.steps[0])] if is_one else steps.named(name)
    jumps = (reset.J.xreplace(system._symbols) for reset in system._linear.resets)
    return labelled + [(f"J_{place}", J) for place, J in enumerate(jumps, 1)]


def substituted_system(system: AnyModel, substitution: Substitution) -> AnyModel:
    """The system with exactly these values, as the gain beside it gets them."""
    return system._with_values(substitution, as_typed=True)


def required_matrix(system: object, name: str, purpose: str) -> Any:
    if getattr(system, name) is None:
        raise ModelError(f"{purpose} needs the matrix {name}; add it to the system.")
    return getattr(system, name)


def require_numbers(system: Model | Linear, purpose: str) -> None:
    if names := system.parameters:
        raise ModelError(
            f"{purpose} needs numbers, but {without_values(names)}; "
            f"use subs({names[0]}=...) or a [parameters] table."
        )


def plain_system(system: AnyModel) -> AnyModel:
    """The system in plain symbols and in t or k. Unlike its `Linear`, it knows F and how gains are read."""
    return system._plain
