"""The chains of a pair, and Ackermann's formula on them, in either kind of time. For one output:

    N_0 = C,  N_i = N_(i-1).ahead A + N_(i-1).slope,  U = [N_0; ...; N_(n-1)]
    c_0 = the last column of U^-1,  c_i = (A c_(i-1) - c_(i-1).slope).behind
    L = a_0 c_0.ahead + ... + a_(n-1) c_(n-1).ahead + c_n.ahead

In x = [c_0 ... c_(n-1)] w the loop is the companion matrix of the a_i. For one input, rows and columns
change places: the links are columns, from b_0 = B.behind, the c_i are rows, and w = [c_0; ...; c_(n-1)] x.
Several channels have a chain each, and the gain is divided by the matrix that couples them.

The matrices may be `InField`s, `Varying`s of fractions, or the statements of a printed formula.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, reduce
from itertools import accumulate, chain, combinations, islice, permutations
from operator import add
from typing import Any, Generic, Protocol, Self, TypeVar

from symobs.algebra.linear import independent_columns
from symobs.algebra.symbols import Matrix
from symobs.systems.in_field import InField
from symobs.systems.loops import Goal

Lengths = dict[int, int]  # for each channel that is used, the links in its chain

_MOST_ORDERS = 40


class Term(Protocol):
    """What the recursion needs of a matrix."""

    @property
    def ahead(self) -> Self: ...
    @property
    def behind(self) -> Self: ...
    @property
    def slope(self) -> Self: ...
    def __add__(self, other: Self, /) -> Self: ...
    def __sub__(self, other: Self, /) -> Self: ...
    def __matmul__(self, other: Self, /) -> Self: ...
    def inverse(self) -> Self: ...
    def constant(self, matrix: Matrix, /) -> Self: ...
    def joined(self, others: Sequence[Self], axis: int) -> Self: ...


M = TypeVar("M", bound=Term)


def next_row(A: M, row: M) -> M:
    """The row that gives (row x)+."""
    return row.ahead @ A + row.slope


def next_column(A: M, column: M) -> M:
    return (A @ column - column.slope).behind


class Chains(Generic[M]):
    """The links of each of the `channels`, the rows of C or the columns of B, computed as they are needed.

    `named(letter, channel, order, value)` sees each link and each c_i, and returns what stands for it.
    """

    def __init__(
        self,
        goal: Goal,
        A: M,
        channels: Sequence[M],
        named: Callable[[str, int, int, M], M] = lambda letter, channel, order, value: value,
    ) -> None:
        self.goal, self.A, self.channels, self.named = goal, A, channels, named
        self.is_observer = goal == "observer"
        self._links: dict[tuple[int, int], M] = {}

    def link(self, channel: int, order: int) -> M:
        if (channel, order) not in self._links:
            if order:
                value = (next_row if self.is_observer else next_column)(self.A, self.link(channel, order - 1))
            else:
                value = self.channels[channel] if self.is_observer else self.channels[channel].behind
            self._links[channel, order] = self.named("N" if self.is_observer else "b", channel, order, value)
        return self._links[channel, order]

    def basis(self, lengths: Lengths) -> M:
        """U: the chosen links, one chain after another."""
        return self.as_links([self.link(j, i) for j, length in lengths.items() for i in range(length)])

    def matrix(self, blocks: int) -> M:
        """The links of all channels, level by level."""
        return self.as_links([self.link(j, i) for i in range(blocks) for j in range(len(self.channels))])

    def as_links(self, parts: Sequence[M]) -> M:
        """The parts, joined as the links are."""
        return parts[0].joined(parts[1:], 0 if self.is_observer else 1)

    def as_coordinates(self, parts: Sequence[M]) -> M:
        """The parts, joined as the c_i are."""
        return parts[0].joined(parts[1:], 1 if self.is_observer else 0)

    def times(self, first: M, second: M) -> M:
        """An observer's product. For state feedback the order is reversed."""
        return first @ second if self.is_observer else second @ first

    def column(self, entries: Matrix) -> M:
        """An observer's constant matrix. For state feedback it is transposed."""
        return self.A.constant(entries if self.is_observer else entries.T)


class Companion(Generic[M]):
    """The coordinates in which a gain makes the loop a companion matrix. `c[j]` is c_0 ... c_m of chain j.

    `basis` may stand for `chains.basis(lengths)`. Raises ZeroDivisionError if that is singular.
    """

    def __init__(self, chains: Chains[M], lengths: Lengths, basis: M | None = None) -> None:
        self.chains, self.lengths = chains, lengths
        self.U = basis or chains.basis(lengths)
        self.ends = [end - 1 for end in accumulate(lengths.values())]
        inverse, units = self.U.inverse(), Matrix.eye(sum(lengths.values()))
        following = next_column if chains.is_observer else next_row
        self.c: dict[int, list[M]] = {}
        for (j, length), end in zip(lengths.items(), self.ends, strict=True):
            c = [chains.named("c", j, 0, chains.times(inverse, chains.column(units[:, end])))]
            for order in range(1, length + 1):
                c.append(chains.named("c", j, order, following(chains.A, c[-1])))
            self.c[j] = c

    def mapped(self, function: Callable[[M], Any]) -> "Companion[Any]":
        """The same c_i in another arithmetic, in which they can be combined."""
        other: Companion[Any] = object.__new__(Companion)
        chains = self.chains
        other.chains = Chains(chains.goal, function(chains.A), list(map(function, chains.channels)))
        other.lengths, other.ends = self.lengths, self.ends
        other.c = {j: list(map(function, c)) for j, c in self.c.items()}
        return other

    @cached_property
    def T(self) -> M:
        """Every c_i but the last of each chain: x = T w for an observer, and w = T x for state feedback."""
        return self.chains.as_coordinates([x for c in self.c.values() for x in c[:-1]])

    @cached_property
    def decoupling(self) -> M:
        """How the channels meet the ends of the chains. It is I if the chains have one length."""
        chains = self.chains
        ends = chains.as_coordinates([c[-2] for c in self.c.values()])
        met = chains.times(chains.as_links([chains.link(j, 0) for j in self.lengths]), ends)
        return met if chains.is_observer else met.ahead

    def combination(self, channel: int, a: Mapping[int, M]) -> M:
        """The sum of a_i c_i and the chain's last c. `a` has a 1 by 1 matrix for places among those of T."""
        c = [*(x for c in self.c.values() for x in c[:-1]), self.c[channel][-1]]
        c = [x.ahead for x in c] if self.chains.is_observer else c
        return reduce(add, [*(self.chains.times(c[i], a_i) for i, a_i in a.items()), c[-1]])

    def gain(self, sums: Mapping[int, M], decoupling: M | None = None) -> M:
        """L or K, from the `combination` of each chain. `decoupling` may stand for that matrix."""
        chains, count = self.chains, len(self.chains.channels)
        if len(set(self.lengths.values())) == 1:
            zero = chains.column(Matrix.zeros(sum(self.lengths.values()), 1))
            return chains.as_coordinates([sums.get(j, zero) for j in range(count)])
        gain = chains.times(
            chains.as_coordinates(list(sums.values())), (decoupling or self.decoupling).inverse()
        )
        if list(self.lengths) == list(range(count)):
            return gain
        return chains.times(gain, chains.column(Matrix.eye(count)[list(self.lengths), :]))


def even_lengths(states: int, channels: int) -> Lengths:
    """The lengths that almost every pair has."""
    return {j: len(range(j, states, channels)) for j in range(min(states, channels))}


class ExactChains(Chains[InField]):
    """Chains in a field, where it is decided which links are independent. `channel` is C or B."""

    def __init__(self, goal: Goal, A: InField, channel: InField) -> None:
        rows = channel if goal == "observer" else channel.T
        parts = [rows[[j]] if goal == "observer" else rows[[j]].T for j in range(rows.rows)]
        super().__init__(goal, A, parts)
        self._lengths: dict[tuple[int, ...], Lengths] = {}

    def lengths(self, order: Sequence[int] | None = None) -> Lengths:
        """The pair's indices: the links, taken level by level while they are independent at each step."""
        key = tuple(range(len(self.channels)) if order is None else order)
        if key not in self._lengths:
            self._lengths[key] = self._independent_lengths(key)
        return self._lengths[key]

    def _independent_lengths(self, order: Sequence[int]) -> Lengths:
        size = self.A.rows
        kept: list[tuple[int, int]] = []
        alive, level = list(order), 0
        while alive and len(kept) < size:
            depth = -(-(size - len(kept)) // len(alive))  # the fewest levels that could fill the space
            offered = [(j, i) for i in range(level, level + depth) for j in alive]
            trial = kept + offered[: size - len(kept) if len(alive) == 1 else None]
            links = self.as_links([self.link(*place) for place in trial])
            places = [set(independent_columns(step.T if self.is_observer else step)) for step in links.steps]
            kept = [trial[place] for place in sorted(set.intersection(*places))]
            level += depth
            alive = [j for j in alive if (j, level - 1) in kept]
        counts = {j: sum(channel == j for channel, _ in kept) for j in order}
        return {j: count for j, count in counts.items() if count}

    def selections(self) -> Iterator[Lengths]:
        """Different lengths whose links span the space: with all channels first, then with fewer."""
        channels, seen = range(len(self.channels)), []
        subsets = (x for count in range(len(channels) - 1, 0, -1) for x in combinations(channels, count))
        for order in chain(islice(permutations(channels), _MOST_ORDERS), islice(subsets, _MOST_ORDERS)):
            lengths = self.lengths(order)
            if sum(lengths.values()) == self.A.rows and lengths not in seen:
                seen.append(lengths)
                yield lengths
