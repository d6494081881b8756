"""The result of `observability` and `controllability`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import sympy as sp

from symobs.algebra.derivation import NamedMatrices
from symobs.algebra.zeros import time_text
from symobs.display import brief, condition_text, listed, matrix_math
from symobs.precision import entry_points
from symobs.report import Report, display, remark


@entry_points
@dataclass(frozen=True, repr=False)
class Structure:
    """The answer of `observability` or `controllability`. It is true if the plant has that quality.

    Attributes:
        holds: Whether the plant is observable, or controllable.
        matrix: The observability or controllability matrix, with its derivative terms.
        uniform: Whether that has full rank at every time; None if parameters decide, or it is not known.
        singular_times: Where it has not, exactly, over one period if there is one.
        fixed_modes: The poles that no gain moves. They are floats where they were computed numerically.
        fixed_count: Their number, which is known even where parameters leave them without a formula.
        reconstructible: Whether every fixed multiplier is 0, as a deadbeat gain needs.
        conditions: What the answer rests on.

    Example:
        >>> so.observability(so.System("[0 1; cos(t) 0]", C="[1 0]"))
        Observable, uniformly.
    """

    quality: str
    _matrix: NamedMatrices
    holds: bool
    uniform: bool | None
    singular_times: tuple[sp.Expr | int, ...] = ()
    fixed_modes: tuple[sp.Expr, ...] = ()
    fixed_count: int = 0
    conditions: tuple[sp.Ne, ...] = ()
    reconstructible: bool = False
    is_discrete: bool = False

    @property
    def matrix(self) -> sp.ImmutableMatrix:
        return self._matrix["matrix"]

    def __bool__(self) -> bool:
        return self.holds

    def fixed_text(self) -> str:
        """The fixed modes in words.

        Returns:
            A phrase for a sentence.

        Example:
            >>> so.observability(so.System("[1 0; 0 -3]", C="[1 0]")).fixed_text()
            'the fixed mode -3'
        """
        noun = ("multiplier" if self.is_discrete and self.fixed_modes else "mode") + (
            "s" if self.fixed_count > 1 else ""
        )
        if not self.fixed_modes:
            return f"{self.fixed_count} fixed {noun}"
        return f"the fixed {noun} {listed(map(_mode_text, self.fixed_modes))}"

    def __repr__(self) -> str:
        if not self.holds:
            text = f"Not {self.quality}: it has {self.fixed_text()}."
        elif self.singular_times:
            times = ", ".join(time_text(sp.S(time)) for time in self.singular_times[:12])
            text = (
                f"{self.quality.capitalize()}, but not uniformly: the rank drops at "
                f"{'k' if self.is_discrete else 't'} = {times}."
            )
        else:
            manner = {True: ", uniformly", False: ", but not uniformly", None: ""}[self.uniform]
            text = f"{self.quality.capitalize()}{manner}."
        return "\n".join(
            [text, *(f"Rests on: {condition_text(condition)}." for condition in self.conditions)]
        )

    def _repr_latex_(self) -> str:
        return Report(
            [*map(remark, repr(self).splitlines()), display([[f"&{matrix_math(self.matrix)}"]])]
        ).math()


def in_symbols(structure: Structure, symbols: Mapping[sp.Symbol, sp.Symbol]) -> Structure:
    """The structure in the symbols that the user wrote."""
    return replace(
        structure,
        _matrix=structure._matrix.mapped(lambda matrix: matrix.xreplace(symbols)),
        fixed_modes=tuple(mode.xreplace(symbols) for mode in structure.fixed_modes),
    )


def _mode_text(mode: sp.Expr) -> str:
    if mode.is_Integer or mode.is_infinite or not mode.is_number:
        return brief(mode)
    value = complex(mode.evalf(20))
    decimal = f"{value.real:.12g}" + (f"{value.imag:+.12g}i" if value.imag else "")
    return f"{brief(mode, 40)} ({decimal})" if mode.is_Rational else decimal
