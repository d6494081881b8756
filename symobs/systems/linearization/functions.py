"""A model that is given as Python functions of (t, x, u), or as a system of python-control.

A function is called once on symbols. If it does only arithmetic and numpy's elementary functions, that gives
its formula, with exact slopes and code to export. Otherwise it stays a function.
"""

import inspect
import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partialmethod
from typing import Any, NoReturn

import numpy as np
import sympy as sp

from symobs.algebra.symbols import Matrix, t
from symobs.display import counted
from symobs.errors import ModelError
from symobs.numerics.doubles import Floats
from symobs.systems.linearization.variables import Variables

_ELEMENTARY: dict[str, Callable[..., sp.Expr]] = {
    **{name: getattr(sp, name) for name in "sin cos tan exp log sqrt sinh cosh tanh".split()},
    **{f"arc{name}": getattr(sp, f"a{name}") for name in ("sin", "cos", "tan", "tan2")},
    **{f"__{name}__": getattr(operator, name) for name in "add sub mul truediv pow neg pos abs".split()},
    **{
        f"__r{name}__": lambda a, b, name=name: getattr(operator, name)(b, a)
        for name in "add sub mul truediv pow".split()
    },
    "hypot": lambda a, b: sp.sqrt(a**2 + b**2),
}


class _Traced:
    """A formula that numpy can compute with. It refuses to be compared, so no branch is taken for it."""

    def __init__(self, formula: sp.Expr) -> None:
        self.formula = formula

    def applied(self, function: Callable[..., sp.Expr], *others: object) -> Any:
        if any(isinstance(other, np.ndarray) for other in others):
            return NotImplemented
        return _Traced(function(self.formula, *map(_formula, others)))

    def _refuse(self, *_: object) -> NoReturn:
        raise TypeError

    __bool__ = __eq__ = __ne__ = __hash__ = _refuse


for _name, _function in _ELEMENTARY.items():
    setattr(_Traced, _name, partialmethod(_Traced.applied, _function))


def _formula(value: Any) -> sp.Expr:
    return value.formula if isinstance(value, _Traced) else sp.Rational(repr(float(value) + 0.0))


@dataclass(frozen=True)
class PythonFunction:
    """f or h. python-control's own functions take their parameters as a fourth argument."""

    name: str
    function: Callable[..., object]

    @cached_property
    def _takes_parameters(self) -> bool:
        arguments = inspect.signature(self.function).parameters.values()
        return sum(x.default is x.empty and x.kind <= x.POSITIONAL_OR_KEYWORD for x in arguments) == 4

    def _values(self, time: object, x: Floats, u: Floats) -> Floats:
        found: Any = self.function(time, x.copy(), u.copy(), *([{}] if self._takes_parameters else []))
        return np.hstack(
            [np.ravel(part) for part in found] if isinstance(found, list | tuple) else [np.ravel(found)]
        )

    def __call__(self, time: float, x: Floats, u: Floats) -> Floats:
        try:
            return self._values(time, x, u).astype(float, casting="same_kind")
        except (TypeError, IndexError, ValueError) as error:
            raise ModelError(
                f"{self.name} fails on (t, x, u) with {counted(len(x), 'state')} and "
                f"{counted(len(u), 'input')}: {error}; give a function of those that returns real numbers, "
                "and check states and inputs."
            ) from error

    def formula(self, x: Variables, u: Variables) -> Matrix | None:
        """None if the function does something that has no formula, such as a test or math.sin."""
        vectors = (np.array([_Traced(symbol) for symbol in names], dtype=object) for names in (x, u))
        try:
            return Matrix(list(map(_formula, self._values(_Traced(t), *vectors))))
        except Exception:  # any true fault shows when it is called on numbers
            return None


def is_python(value: object) -> bool:
    return callable(value) and not isinstance(value, sp.Basic | sp.MatrixBase)


def is_control_system(value: object) -> bool:
    return all(hasattr(value, name) for name in ("dynamics", "output", "nstates", "ninputs"))
