"""Guess coordinates in which a loop is constant."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice

import sympy as sp

from symobs.formulas.expansion import Expansion, TooLongError
from symobs.formulas.formula import Formula
from symobs.formulas.nodes import Named, blocks, is_matrix
from symobs.proof.extensions.identity.coordinates import Witness
from symobs.proof.extensions.identity.recursion import MOST_TERMS
from symobs.systems.chains import Companion, ExactChains
from symobs.systems.in_field import InField
from symobs.systems.varying import Varying

_MOST_SELECTIONS = 6


def companion_guesses(F: InField, B: InField, C: InField) -> Iterator[tuple[InField, bool]]:
    """(T, whether it is for the adjoint), from the chains of B and of C."""
    for chains in (ExactChains("state_feedback", F, B), ExactChains("observer", F, C)):
        for lengths in islice(chains.selections(), _MOST_SELECTIONS):
            with suppress(ZeroDivisionError):
                T = Companion(chains, lengths).T
                yield (T.T, True) if chains.is_observer else (T, False)


def witnesses_in(chain: Formula) -> Iterator[Witness]:
    """Guesses at a chain's coordinates: its square matrices, and those of one letter side by side."""
    gain = chain[-1].value
    n, expansion = max(gain.shape), Expansion(chain, chain.plant, MOST_TERMS)
    groups: dict[str, list[Named]] = defaultdict(list)
    for line in chain[:-1]:
        if is_matrix(line.value):
            groups[line.name.partition("_")[0]].append(line.symbol)
    for group in groups.values():
        for square in _squares(group, n):
            try:
                matrix = expansion.tidy(square)
            except TooLongError:
                continue
            yield from (Witness(Varying.of(matrix)), Witness(Varying.of(matrix.T), adjoint=True))


def _squares(group: Sequence[Named], n: int) -> Iterator[sp.MatrixExpr]:
    for count in range(1, len(group) + 1):
        first = group[:count]
        if all(x.rows == n for x in first) and sum(x.cols for x in first) == n:
            yield blocks([first])
        elif all(x.cols == n for x in first) and sum(x.rows for x in first) == n:
            yield blocks([[x] for x in first])
