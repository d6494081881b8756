"""`Chain`: a continuous gain that is held as a `Formula`, and written out only on demand."""

from collections.abc import Sequence
from functools import cached_property
from typing import Protocol

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from symobs import limits
from symobs.algebra.jets import Jet, Jets, Part
from symobs.algebra.symbols import Matrix, formulas, t
from symobs.formulas.expansion import given_parts, inlined, written_out
from symobs.formulas.formula import Formula, negated
from symobs.formulas.interpreter import Interpreter
from symobs.formulas.nodes import Definition, Named, Rate, Value, blocks, grid, split_product, times
from symobs.systems.varying import Varying


class Work(Protocol):
    """The derivation that a chain came from, which can do more than the chain's text."""

    def expansion(self) -> Matrix: ...

    def presentation(self) -> Varying:
        """The same gain in its best form: written out, or as a chain that is worked out into entries."""


class Chain(Varying):
    """Numbers come from its `lines` by Taylor arithmetic, which is quick.

    Its `steps` and `formulas` are the expansion, which may take long, or raise LimitError.
    """

    discrete = False

    def __init__(self, lines: Formula, work: Work | None = None) -> None:
        self.lines = lines
        self._work = work

    @cached_property
    def steps(self) -> tuple[Matrix, ...]:  # type: ignore[override]
        if self._work:
            return (self._work.expansion(),)
        return (written_out(self.lines, self.lines.plant, limits.EXPANDED_TERMS),)

    @cached_property
    def presented(self) -> Varying:
        return self._work.presentation() if self._work else self

    @property
    def count(self) -> int:
        return 1

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.lines[-1].value.shape
        return int(rows), int(columns)

    @cached_property
    def _computed(self) -> list[Definition]:
        return inlined(self.lines, lambda _: False)

    @cached_property
    def sources(self) -> sp.Tuple:
        return formulas(given_parts(self._computed, self.lines.plant))

    @property
    def is_constant(self) -> bool:
        return not self.holds_clock

    @property
    def is_zero(self) -> bool:
        return False

    @property
    def parts(self) -> Sequence[Part]:
        return [self]

    def jets(self, jets: Jets) -> Sequence[Jet]:
        return list(np.ravel(Interpreter(jets, self._computed, self.lines.plant)(self._computed[-1].symbol)))

    def __neg__(self) -> Varying:
        return Chain(negated(self.lines)) if self.presented is self else -self.presented

    @property
    def dual(self) -> Varying:
        values = sp.Tuple(*(line.value for line in self.lines), sympify=False)
        if values.has(sp.Derivative) or self.sources.has(AppliedUndef):
            return super().dual
        *lines, last = (Definition(line.name, _transposed(line.value)) for line in self.lines)
        plant = {name: _transposed(matrix) for name, matrix in self.lines.plant.items()}
        return Chain(Formula([*lines, Definition("L" if last.name == "K" else "K", last.value)], plant))

    def __eq__(self, other: object) -> bool:
        ours = (list(self.lines), self.lines.plant)
        return isinstance(other, Chain) and ours == (list(other.lines), other.lines.plant)

    def __hash__(self) -> int:
        return hash(self.lines[-1])

    def __reduce__(self) -> tuple[object, ...]:
        """Work under way holds flint's objects, which cannot be pickled."""
        return (Chain, (self.lines,)) if self.presented is self else self.presented.__reduce__()

    def __repr__(self) -> str:
        return f"Chain({', '.join(line.name for line in self.lines)})"


def chain_of(gain: Varying) -> Formula | None:
    """The lines of a gain that is printed as a chain; None if it is printed in entries."""
    return gain.presented.lines if isinstance(gain.presented, Chain) else None


def _transposed(value: Value) -> Value:
    """The statement for the dual plant, in which matrices are transposed and time runs backwards."""
    match value:
        case Named():
            return Named(value.name, value.cols, value.rows)
        case sp.ImmutableMatrix():
            return value.T.applyfunc(_transposed)
        case Rate():
            return times(sp.S.NegativeOne, Rate(_transposed(value.args[0])))
        case sp.BlockMatrix():
            return blocks([list(map(_transposed, column)) for column in zip(*grid(value), strict=True)])
        case sp.MatMul():
            scalar, factors = split_product(value)
            return times(_transposed(scalar), *map(_transposed, reversed(factors)))
        case sp.MatAdd():
            return sp.MatAdd(*map(_transposed, value.args))
        case sp.Inverse() | sp.Transpose():
            return value.func(_transposed(value.arg))
    names = {call: call for call in value.atoms(AppliedUndef)}  # their own definitions are reversed
    return value.xreplace({t: -t, **names})
