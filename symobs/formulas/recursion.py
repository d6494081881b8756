"""Ackermann's recursion as a chain of definitions, for either goal."""

from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp

from symobs.algebra.symbols import Matrix, t
from symobs.formulas.nodes import Definition, Named, Names, Rate, Value, blocks, names_in, times, total
from symobs.formulas.text import value_text
from symobs.systems.chains import Chains, Companion, Lengths
from symobs.systems.loops import GAIN_NAME
from symobs.systems.pair import Pair

_LONGEST_UNNAMED = 20  # characters of a coefficient


@dataclass(frozen=True)
class _Statement:
    """A continuous matrix, or a scalar, as it is written. The derivative of a constant has the value None."""

    value: Value
    moves: bool = False

    @property
    def ahead(self) -> "_Statement":
        return self

    behind = ahead

    @property
    def slope(self) -> "_Statement":
        return _Statement(Rate(self.value) if self.moves else None, self.moves)

    def __add__(self, other: "_Statement") -> "_Statement":
        if other.value is None:
            return self
        terms = self.value.args if isinstance(self.value, sp.MatAdd) else [self.value]
        return _Statement(total([*terms, other.value]), self.moves or other.moves)

    def __sub__(self, other: "_Statement") -> "_Statement":
        return self if other.value is None else self + _Statement(sp.S.NegativeOne) @ other

    def __matmul__(self, other: "_Statement") -> "_Statement":
        return _Statement(times(self.value, other.value), self.moves or other.moves)

    def inverse(self) -> "_Statement":
        return _Statement(sp.Inverse(self.value), self.moves)

    def constant(self, matrix: Matrix) -> "_Statement":
        return _Statement(matrix)

    def joined(self, others: Sequence["_Statement"], axis: int) -> "_Statement":
        values = [part.value for part in (self, *others)]
        moves = any(part.moves for part in (self, *others))
        return _Statement(blocks([values] if axis else [[value] for value in values]), moves)


class Recursion:
    """`lengths` maps channels to the lengths of their chains. The loop is M in the coordinates of the c_k.

    `links` are the names of the b_k or N_k, `basis` is that of U, and `rows[i]` are the c_k of chain i.
    `coordinates` is T, and for an observer, whose loop is M^T, the inverse of its T.
    """

    def __init__(self, pair: Pair, lengths: Lengths, M: Matrix) -> None:
        self.is_observer = pair.goal == "observer"
        self.lines: list[Definition] = []
        self.plant: dict[str, Matrix] = {}
        self.names = Names({*names_in(pair.A.matrix), *names_in(pair.channel.matrix), *names_in(M)})
        self._varies, self._is_single = pair.varies, pair.channel_count == 1
        A = _Statement(self._given("A", pair.A.matrix), pair.varies)
        channel = pair.channel.matrix
        parts = [channel[j, :] if self.is_observer else channel[:, j] for j in range(pair.channel_count)]
        chains = Chains(pair.goal, A, [_Statement(part, part.has(t)) for part in parts], self._named)
        basis = self._defined("U" if self.is_observer else "U_c", chains.basis(lengths))
        companion = Companion(chains, lengths, basis)
        self.links = [chains.link(j, i).value for j, length in lengths.items() for i in range(length)]
        self.basis, self.ends = basis.value, companion.ends
        self.rows = [[x.value for x in c] for c in companion.c.values()]
        self.coordinates, self.decoupling = companion.T.value, companion.decoupling.value
        self.gain = self._defined(GAIN_NAME[pair.goal], self._gain(companion, M)).value

    def _defined(self, wish: str, statement: _Statement) -> _Statement:
        self.lines.append(Definition(self.names(wish), statement.value))
        return _Statement(self.lines[-1].symbol, statement.moves)

    def _given(self, letter: str, matrix: Matrix) -> Named:
        """The plant's matrix by its own name, unless a parameter has that."""
        name = self.names(letter)
        if name == letter:
            self.plant[name] = matrix
        else:
            self.lines.append(Definition(name, matrix))
        return Named(name, *matrix.shape)

    def _named(self, letter: str, channel: int, order: int, statement: _Statement) -> _Statement:
        if self._is_single and letter in "Nb" and order == 0:
            return _Statement(self._given("C" if self.is_observer else "B", statement.value), statement.moves)
        moves = self._varies if letter == "c" else statement.moves
        letter = "v" if letter == "c" and self.is_observer else letter  # its steps c_k are the adjoint's
        label = f"{letter}_{order}" if self._is_single else f"{letter}{channel + 1}_{order}"
        return self._defined(label, _Statement(statement.value, moves))

    def _gain(self, companion: Companion[_Statement], M: Matrix) -> _Statement:
        sums = {}
        for channel, end in zip(companion.lengths, companion.ends, strict=True):
            a = {i: _Statement(-x) for i, x in enumerate(M[end, :]) if x != 0}
            for i in [i for i, x in a.items() if len(value_text(x.value)) > _LONGEST_UNNAMED]:
                a[i] = self._named("a", channel, i, a[i])
            sums[channel] = companion.combination(channel, a)
        if not self._is_single:
            sums = {channel: self._defined(f"d_{channel + 1}", value) for channel, value in sums.items()}
        is_coupled = len(set(companion.lengths.values())) > 1
        return companion.gain(sums, self._defined("D_c", companion.decoupling) if is_coupled else None)
