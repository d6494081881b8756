"""A gain whose entries stand for a chain. It passes for any other matrix, and expands only on demand."""

from functools import cached_property
from typing import Protocol, Self
from uuid import uuid4

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.core.symbol import Str

from symobs import limits
from symobs.algebra.deferred import Deferred
from symobs.algebra.jets import Jet, Jets
from symobs.algebra.symbols import Matrix, flat
from symobs.formulas.coefficients import scalars_in
from symobs.formulas.expansion import inlined, written_out
from symobs.formulas.formula import Formula
from symobs.formulas.interpreter import Interpreter
from symobs.formulas.nodes import Definition
from symobs.systems.varying import Varying


class Work(Protocol):
    """The derivation that a chain came from, which can do more than the chain's text."""

    def expansion(self) -> Matrix: ...

    def presentation(self) -> Matrix:
        """The same gain in its best form: written out, or as a chain that is worked out into entries."""


class _Chain:
    """What the entries of one gain share."""

    def __init__(self, formula: Formula, work: Work | None) -> None:
        self.formula = formula
        self.key = uuid4().hex
        self._work = work

    def __getstate__(self) -> dict[str, object]:
        """Work under way holds flint's objects, which cannot be pickled."""
        return {"formula": self.formula, "key": self.key, "_work": None, "presentation": self.presentation}

    @cached_property
    def presentation(self) -> Matrix | None:
        return self._work.presentation() if self._work else None

    @cached_property
    def sources(self) -> sp.Tuple:
        values = [*self.formula.plant.values(), *(line.value for line in self.formula)]
        return sp.Tuple(*(scalar for value in values for scalar in scalars_in(value)))

    @cached_property
    def unknowns(self) -> tuple[sp.Expr, ...]:
        """Time, the parameters and the undefined functions."""
        parts = self.sources.free_symbols | self.sources.atoms(AppliedUndef)
        return tuple(sorted(parts - {line.symbol for line in self.formula}, key=str))

    @cached_property
    def expansion(self) -> Matrix:
        if self._work:
            return self._work.expansion()
        return written_out(self.formula, self.formula.plant, limits.EXPANDED_TERMS)

    @cached_property
    def computed(self) -> list[Definition]:
        return inlined(self.formula, lambda _: False)


class _Handle(Str):  # type: ignore[misc]
    __slots__ = ("chain",)
    chain: _Chain

    def __new__(cls, chain: _Chain) -> Self:
        handle: Self = super().__new__(cls, chain.key)
        handle.chain = chain
        return handle

    def __getnewargs__(self) -> tuple[_Chain]:
        return (self.chain,)


class _Entry(Deferred):
    """Its arguments are a handle, its place by rows, and the chain's unknowns."""

    def __new__(cls, handle: _Handle, place: sp.Integer, *unknowns: sp.Expr) -> sp.Expr:
        own = handle.chain.unknowns
        if unknowns != own:  # something was substituted
            return flat(handle.chain.expansion)[place].xreplace(dict(zip(own, unknowns, strict=True)))
        return super().__new__(cls, handle, place, *unknowns)

    @property
    def chain(self) -> _Chain:
        chain: _Chain = self.args[0].chain
        return chain

    def expansion(self) -> sp.Expr:
        return flat(self.chain.expansion)[self.args[1]]

    def presentation(self) -> sp.Expr:
        better = self.chain.presentation
        return self if better is None else flat(better)[self.args[1]]

    def sources(self) -> sp.Tuple:
        return self.chain.sources

    def jet(self, jets: Jets) -> Jet:
        chain = self.chain
        if chain not in jets.memo:
            interpreter = Interpreter(jets, chain.computed, chain.formula.plant)
            jets.memo[chain] = np.ravel(interpreter(chain.computed[-1].symbol))
        jet: Jet = jets.memo[chain][int(self.args[1])]
        return jet

    def _sympystr(self, printer: sp.StrPrinter) -> str:
        row, column = divmod(int(self.args[1]), self.chain.formula[-1].value.cols)
        return f"{self.chain.formula[-1].name}({row + 1}, {column + 1})"


def deferred(formula: Formula, work: Work | None = None) -> Matrix:
    """The gain of a continuous chain."""
    handle, shape = _Handle(_Chain(formula, work)), formula[-1].value.shape
    places = map(sp.Integer, range(shape[0] * shape[1]))
    return Matrix(*shape, [_Entry(handle, place, *handle.chain.unknowns) for place in places])


def chain_behind(gain: object) -> Formula | None:
    """The formula of a gain that came from `deferred`, and has not been changed since."""
    gain = gain.formula if isinstance(gain, Varying) else gain
    if not isinstance(gain, sp.ImmutableMatrix) or not isinstance(first := flat(gain)[0], _Entry):
        return None
    expected = [(first.args[0], place) for place in range(len(gain))]
    is_whole = [entry.args[:2] if isinstance(entry, _Entry) else None for entry in flat(gain)] == expected
    return first.chain.formula if is_whole and gain.shape == first.chain.formula[-1].value.shape else None
