"""The named matrices of a derivation."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import TypeAlias

import numpy as np

from symobs.algebra.field import Array
from symobs.algebra.symbols import Matrix
from symobs.algebra.tidy import tidy_matrix
from symobs.precision import entry_points

_Step: TypeAlias = Matrix | Array | Callable[[], Matrix | Array]


class Portable(partial[Matrix | Array]):
    """A step that can be pickled before it is computed."""


@entry_points
class NamedMatrices(Mapping[str, Matrix]):
    """Named matrices, each turned into a sympy formula when it is first asked for."""

    def __init__(self, values: Mapping[str, _Step] | None = None) -> None:
        """A value is a sympy matrix, an array of fractions, or a function that returns one of these."""
        self._values = dict(values or {})

    def __getitem__(self, name: str) -> Matrix:
        value = self._values[name]
        value = value() if callable(value) else value
        if isinstance(value, np.ndarray):
            value = tidy_matrix(np.atleast_2d(value))
        self._values[name] = value
        return value

    def __contains__(self, name: object) -> bool:
        return name in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def mapped(self, function: Callable[[Matrix], Matrix]) -> "NamedMatrices":
        def step(name: str) -> Matrix:
            return function(self[name])

        return NamedMatrices({name: partial(step, name) for name in self})

    def __or__(self, other: "NamedMatrices") -> "NamedMatrices":
        return NamedMatrices(self._values | other._values)

    def __reduce__(self) -> tuple[type, tuple[dict[str, _Step]]]:
        return NamedMatrices, (
            {name: x if isinstance(x, Portable) else self[name] for name, x in self._values.items()},
        )

    def __repr__(self) -> str:
        return f"NamedMatrices({', '.join(self)})"
