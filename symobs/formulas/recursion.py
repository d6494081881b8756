"""Ackermann's recursion as a chain, for either goal. In the form of state feedback:

    b_k = A b_(k-1) - b_(k-1)',  c_0 = the last row of [b_0 ... b_(n-1)]^-1,  c_k = c_(k-1) A + c_(k-1)'

An observer's is the transpose, with the sign of each derivative changed, N_k for b_k, and C for B.
"""

from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate

import sympy as sp

from symobs.algebra.symbols import Matrix, t
from symobs.formulas.nodes import Definition, Named, Names, Rate, Value, blocks, names_in, times, total
from symobs.formulas.text import value_text
from symobs.systems.loops import GAIN_NAME
from symobs.systems.pair import Pair

_LONGEST_UNNAMED = 20  # characters of a coefficient


class Recursion:
    """`lengths` maps channels to the lengths of their chains. The loop is M in the coordinates of the c_k.

    `links` are the names of the b_k, `basis` is that of U_c, and `rows[i]` are the c_k of chain i.
    """

    def __init__(self, pair: Pair, lengths: Mapping[int, int], M: Matrix) -> None:
        self.is_observer = pair.goal == "observer"
        self.lines: list[Definition] = []
        self.plant: dict[str, Matrix] = {}
        self.names = Names({*names_in(pair.A.matrix), *names_in(pair.channel.matrix), *names_in(M)})
        self._varies = pair.varies
        self._A = self._given("A", pair.A.matrix)
        self._channel = pair.channel.matrix.T if self.is_observer else pair.channel.matrix
        self._is_single = pair.channel_count == 1
        chains = [self._links(pair, channel, length) for channel, length in lengths.items()]
        self.links = [link for chain in chains for link in chain]
        self.basis = self._define("U" if self.is_observer else "U_c", self._blocks([self.links]))
        self.ends = [end - 1 for end in accumulate(lengths.values())]
        self.rows = [self._rows(*chain) for chain in zip(lengths.items(), self.ends, strict=True)]
        self.decoupling = self._times(
            self._blocks([[rows[-2]] for rows in self.rows]), self._blocks([[chain[0] for chain in chains]])
        )
        self.gain = self._define(GAIN_NAME[pair.goal], self._gain(lengths, M))

    @property
    def coordinates(self) -> sp.MatrixExpr:
        """T; for an observer, the inverse of its T."""
        return self._blocks([[row] for rows in self.rows for row in rows[:-1]])

    def _define(self, wish: str, value: Value) -> Value:
        self.lines.append(Definition(self.names(wish), value))
        return self.lines[-1].symbol

    def _given(self, letter: str, matrix: Matrix) -> Named:
        """The plant's matrix by its own name, unless a parameter has that."""
        name = self.names(letter)
        if name == letter:
            self.plant[name] = matrix
        else:
            self.lines.append(Definition(name, matrix))
        return Named(name, *matrix.shape)

    def _times(self, *factors: Value) -> sp.MatrixExpr:
        return times(*(factors[::-1] if self.is_observer else factors))

    def _blocks(self, rows: Sequence[Sequence[sp.MatrixExpr]]) -> sp.MatrixExpr:
        return blocks(list(zip(*rows, strict=True)) if self.is_observer else rows)

    def _explicit(self, matrix: sp.MatrixBase) -> Matrix:
        return Matrix(matrix.T if self.is_observer else matrix)

    def _with_rate(self, product: sp.MatrixExpr, sign: int, of: Named, *, moves: bool) -> sp.MatrixExpr:
        rate = times(sp.Integer(-sign if self.is_observer else sign), Rate(of))
        return total([product, rate]) if moves else product

    def _label(self, letter: str, channel: int, order: int) -> str:
        return f"{letter}_{order}" if self._is_single else f"{letter}{channel + 1}_{order}"

    def _links(self, pair: Pair, channel: int, length: int) -> list[Named]:
        letter, column = "N" if self.is_observer else "b", self._channel[:, channel]
        if self._is_single:
            links = [self._given("C" if self.is_observer else "B", pair.channel.matrix)]
        else:
            links = [self._define(self._label(letter, channel, 0), self._explicit(column))]
        for order in range(1, length):
            moves = self._varies if order > 1 else column.has(t)
            value = self._with_rate(self._times(self._A, links[-1]), -1, links[-1], moves=moves)
            links.append(self._define(self._label(letter, channel, order), value))
        return links

    def _rows(self, chain: tuple[int, int], end: int) -> list[Named]:
        channel, length = chain
        unit = self._explicit(Matrix.eye(self._A.rows)[end, :])
        rows = [self._define(self._label("c", channel, 0), self._times(unit, sp.Inverse(self.basis)))]
        for order in range(1, length + 1):
            value = self._with_rate(self._times(rows[-1], self._A), 1, rows[-1], moves=self._varies)
            rows.append(self._define(self._label("c", channel, order), value))
        return rows

    def _combination(self, channel: int, coefficients: Iterable[sp.Expr], last: Named) -> sp.MatrixExpr:
        terms = []
        stacked = (row for rows in self.rows for row in rows[:-1])
        for order, (a, row) in enumerate(zip(coefficients, stacked, strict=True)):
            if len(value_text(a)) > _LONGEST_UNNAMED:
                a = self._define(self._label("a", channel, order), a)
            if a != 0:
                terms.append(times(a, row))
        return total([*terms, last])

    def _gain(self, lengths: Mapping[int, int], M: Matrix) -> sp.MatrixExpr:
        sums = {
            channel: self._combination(channel, -M[end, :], rows[-1])
            for channel, end, rows in zip(lengths, self.ends, self.rows, strict=True)
        }
        if self._is_single:
            return sums[0]
        d = {channel: self._define(f"d_{channel + 1}", value) for channel, value in sums.items()}
        channels = range(self._channel.cols)
        if len(set(lengths.values())) == 1:  # the decoupling matrix is I
            zero = self._explicit(Matrix.zeros(1, self._A.rows))
            return self._blocks([[d.get(channel, zero)] for channel in channels])
        factors = [sp.Inverse(self._define("D_c", self.decoupling)), self._blocks([[x] for x in d.values()])]
        if list(lengths) != list(channels):
            factors.insert(0, self._explicit(Matrix.eye(len(channels))[:, list(lengths)]))
        return self._times(*factors)
