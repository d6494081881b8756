"""Matrices as numpy functions of time, of parameters and of signals."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from numbers import Real
from typing import NamedTuple, TypeAlias

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from symobs.algebra.jets import Part, sources_of
from symobs.algebra.symbols import Matrix, flat, k, t
from symobs.errors import ModelError, warn
from symobs.numerics.agreement import check_agreement
from symobs.numerics.arguments import Arguments
from symobs.numerics.doubles import Floats, Sampled, Source, at_own_steps, step_places
from symobs.numerics.languages import NUMPY
from symobs.numerics.program import Program

Compiled = Callable[..., list[Sampled]]
Given: TypeAlias = Source | Matrix  # a Varying, or a formula in t

_LINE = re.compile(r"\bw\d+\b")  # the name of a line of a program
_CHUNK = 8192  # times; so that the temporaries stay in the cache


def compiled(entries: Sequence[sp.Expr], parameters: Sequence[str] = ()) -> Compiled:
    """f(t, *parameters), which returns a list with a number or an array for each entry."""
    arguments = Arguments(parameters)
    function = checked_program(entries, arguments)[1]
    _require_values(arguments, len(parameters))
    return function


def checked_program(parts: Sequence[Part], arguments: Arguments) -> tuple[Program, Compiled]:
    """A program and its numpy function, once that agrees with the formulas."""
    program = Program(parts, arguments)
    function = _runnable(program, ["t", *map(arguments.variable, arguments.names)])
    check_agreement(function, parts, arguments)
    return program, function


def _runnable(program: Program, arguments: Sequence[str]) -> Compiled:
    # lambdify sees placeholders only, and gets their text from the program.
    assignments, results = _with_names_reused(program)
    texts = {sp.Symbol(f"line{j}"): text for j, (_, text) in enumerate(assignments)}
    lines = [(sp.Symbol(name), holder) for (name, _), holder in zip(assignments, texts, strict=True)]
    outputs = [sp.Symbol(f"entry{j}") for j in range(len(results))]
    texts |= dict(zip(outputs, results, strict=True))

    def printer(symbol: sp.Symbol) -> str:
        return texts.get(symbol, str(symbol))

    function: Compiled = sp.lambdify(
        list(map(sp.Symbol, arguments)),
        outputs,
        [{"np": np}],
        printer,
        use_imps=False,
        cse=lambda _: (lines, outputs),
        docstring_limit=0,
    )
    return function


def _with_names_reused(program: Program) -> tuple[list[tuple[str, str]], list[str]]:
    """(lines, outputs) as text. A name that is done with serves again, so that few arrays are alive."""
    texts, outputs = [NUMPY.text(value) for _, value in program.lines], list(map(NUMPY.text, program.outputs))
    last_use = {name: j for j, text in enumerate([*texts, " ".join(outputs)]) for name in _LINE.findall(text)}
    names: dict[str, str] = {}
    lines, free = [], []
    for j, ((name, _), text) in enumerate(zip(program.lines, texts, strict=True)):
        free += [names[used] for used in dict.fromkeys(_LINE.findall(text)) if last_use[used] == j]
        names[name] = free.pop() if free else name
        lines.append((names[name], _LINE.sub(lambda x: names[x[0]], text)))
    return lines, [_LINE.sub(lambda x: names[x[0]], text) for text in outputs]


def _require_values(arguments: Arguments, count: int) -> None:
    if count < len(arguments.parameters) + len(arguments.signals):
        name = min(signal for signal, _ in arguments.signals.values())
        raise ModelError(
            f"{name}({arguments.clock}) is undefined, so it has no numerical value; give it one with "
            f"subs({name}=...) or under [parameters]."
        )


class _Block(NamedTuple):
    """A matrix as formulas, by steps and rows, or else as `numbers` that need no program."""

    shape: tuple[int, int]
    length: int  # of its cycle of steps
    discrete: bool
    parts: Sequence[Part] = ()
    numbers: Source | None = None


def _block(matrix: Given) -> _Block:
    if isinstance(matrix, sp.MatrixBase):
        return _Block(matrix.shape, 1, False, flat(matrix))
    if matrix.sources and not matrix.is_held:
        return _Block(matrix.shape, matrix.count, matrix.discrete, matrix.presented.parts)
    return _Block(matrix.shape, matrix.count, matrix.discrete, numbers=matrix)


class Evaluator:
    """Matrices that share their subexpressions. Call it with N times, for an array (N, rows, columns) each.

    After the times come the values of the `parameters`, and then those of the `signals`: one each, or N.
    By default the parameters are all that the matrices hold, in order of name.
    """

    def __init__(self, matrices: Sequence[Given], parameters: Sequence[str] | None = None) -> None:
        self._blocks = list(map(_block, matrices))
        parts = [part for block in self._blocks for part in block.parts]
        discrete, symbols = any(block.discrete for block in self._blocks), sources_of(parts).free_symbols
        if parameters is None:
            parameters = sorted(symbol.name for symbol in symbols - {k if discrete else t})
        self.arguments = Arguments(parameters, discrete)
        self._function = checked_program(parts, self.arguments)[1] if parts else lambda *_: []
        self.signals = self.arguments.signals
        self._count = len(self.arguments.names)
        sizes = [x.length * x.shape[0] * x.shape[1] * (x.numbers is None) for x in self._blocks]
        self._ends = np.cumsum([0, *sizes]).tolist()
        self._last: Sampled = None  # held, or the allocator returns its pages after each call and faults anew
        self._is_cycle = discrete and k not in symbols
        self._tables = lru_cache(1)(lambda *values: self._steps(np.zeros(1), values))

    def __call__(self, times: Floats, *values: Floats | float) -> list[Floats]:
        if len(values) < self._count:
            _require_values(self.arguments, len(values))
        if not self._ends[-1] and all(x.numbers for x in self._blocks):
            return [x.numbers.at(times) for x in self._blocks if x.numbers]
        if self._is_cycle and not any(map(np.ndim, values)):
            tables = self._tables(*map(float, values))
            found = [x[0][step_places(times, x.shape[1])] if x.shape[1] else x for x in tables]
        else:
            found = [at_own_steps(x, times) if x.shape[1] else x for x in self._steps(times, values)]
        return [x.numbers.at(times) if x.numbers else own for x, own in zip(self._blocks, found, strict=True)]

    def _steps(self, times: Floats, values: Sequence[Floats | float]) -> list[Floats]:
        """Every step of each matrix of formulas at each time."""
        if len(times) == 1:  # numpy is several times faster on a scalar
            found = self._function(np.float64(times[0]), *(np.ravel(value)[0] for value in values))
            table = np.array([found], dtype=float)
        else:
            table = np.empty((len(times), self._ends[-1]))
            for column, value in enumerate(self._function(np.asarray(times, dtype=float), *values)):
                table[:, column] = self._last = value
        return [
            table[:, first:end].reshape(len(times), 0 if x.numbers else x.length, *x.shape)
            for x, first, end in zip(self._blocks, self._ends, self._ends[1:], strict=False)
        ]


def several(matrices: Sequence[Given], parameters: Sequence[str] = ()) -> Evaluator:
    """The `Evaluator` of matrices that may hold no parameters but these."""
    return Evaluator(matrices, parameters)


class MatrixFunction:
    """Call it with a time, or an array of N times, and any free parameters and signals as keywords.

    It returns the shape (rows, columns), or (N, rows, columns). Discrete times are whole steps. A signal has
    one value, or one for each time. Its derivatives are dw, d2w, ..., and its values at other steps h_prev1,
    h_next1, .... `parameters` lists the keywords that are needed.
    """

    def __init__(
        self,
        value: Given,
        ignored: Sequence[str] = (),
        bound: Mapping[str, float] | None = None,
        within: Sequence[float] | None = None,
    ) -> None:
        """`ignored` are parameters and signals of the design that this matrix happens not to hold.

        `within` holds the first and the last time of a matrix that means nothing at others.
        """
        self._given, self._within = (value, ignored, bound, within), within
        self._evaluate, self.shape = Evaluator([value]), _block(value).shape
        self.parameters = self._evaluate.arguments.names
        self._known = {*ignored, *self.parameters, *(name for name, _ in self._evaluate.signals.values())}
        self._bound = dict(bound or {})
        self._numbers = None if within else _block(value).numbers

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return MatrixFunction, self._given

    def __call__(self, time: ArrayLike, /, **parameters: ArrayLike) -> Floats:
        if (numbers := self._numbers) and not parameters:  # an integrator calls this at every step
            if numbers.discrete and isinstance(time, int | np.integer):
                return np.array((table := numbers.doubles)[time % len(table)])
            if isinstance(time, float | int) and not numbers.discrete:
                return numbers.at(np.asarray(time))
        values, times = self._values({**self._bound, **parameters}), np.asarray(time)
        if times.dtype.kind not in "iufO":
            raise ModelError("The time must be a real number or an array of them.")
        if self._within and times.size:
            (start, end), slack = self._within, 1e-9 * np.ptp(self._within)
            if times.min() < start - slack or times.max() > end + slack:
                warn(f"The gain is designed only from {start:g} to {end:g}; design with another interval=.")
        if not self._evaluate.arguments.discrete:
            times = times.astype(float, copy=False)
        elif times.dtype.kind not in "iu" and np.any(times.astype(float) % 1):
            raise ModelError("A discrete time is a whole number of steps.")
        if self._evaluate.signals:
            try:
                times, *values = np.broadcast_arrays(times, *values)
            except ValueError:
                raise ModelError("A signal needs one value, or one for each time.") from None
        row, result = times.ravel(), np.empty((times.size, *self.shape))
        values = [value.ravel() if value.ndim else value[()] for value in values]
        for first in range(0, times.size, _CHUNK):
            chunk = slice(first, first + _CHUNK)
            (result[chunk],) = self._evaluate(row[chunk], *(x[chunk] if x.ndim else x for x in values))
        return result.reshape(times.shape + self.shape)

    def _values(self, given: Mapping[str, object]) -> list[Floats]:
        for name in sorted(given.keys() - self._known):
            if re.sub(r"^d\d*|_(prev|next)\d+$", "", name, count=1) not in self._known:
                raise ModelError(
                    f"{name} is not a parameter; the parameters are: "
                    f"{', '.join(sorted(self._known)) or 'none'}."
                )
        for name in self.parameters:
            is_signal, value = name in self._evaluate.signals, given.get(name)
            if name not in given:
                meaning = self._evaluate.arguments.meaning(name)
                subject = f"{name}, which is {meaning}," if is_signal else f"The parameter {name}"
                raise ModelError(f"{subject} has no value; pass it as a keyword, as in f(t, {name}=1.0).")
            is_number = isinstance(value, Real | sp.Number | sp.NumberSymbol)
            if not (is_number or (is_signal and np.asarray(value).dtype.kind in "iuf")):
                raise ModelError(
                    f"The value of {name} is not one real number; give one, or use subs on the design."
                )
        return [np.asarray(given[name], dtype=float) for name in self.parameters]
