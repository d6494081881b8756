"""The free parameters F and G of the Sylvester equation, and good defaults for them."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import sympy as sp

from symobs.algebra.balls import approximate
from symobs.algebra.derivation import NamedMatrices
from symobs.algebra.symbols import Matrix
from symobs.design.methods.method import Task
from symobs.design.methods.targets import target_blocks
from symobs.numerics.doubles import Floats

Matrices = tuple[Matrix, ...]


@dataclass(frozen=True)
class Parameters:
    """With a first gain N, the equation is solved for A_k - N_k C_k, and N is added to its gain.

    G is one matrix per step, or an array of whole numbers, which is cheaper for a long period.
    """

    F: Matrices
    G: Any
    N: Matrices | None = None
    stand_ins: tuple[sp.Expr, ...] = ()  # poles of F that go to 0 afterwards

    def exact_G(self) -> Matrices:
        return self.G if isinstance(self.G, tuple) else tuple(Matrix(step) for step in self.G.tolist())

    def steps(self) -> NamedMatrices:
        period = range(len(self.F))
        G = {
            f"G_{k}": lambda k=k: self.G[k] if isinstance(self.G, tuple) else Matrix(self.G[k].tolist())
            for k in period
        }
        N = {f"N_{k}": step for k, step in enumerate(self.N or ())}
        return NamedMatrices({**N, **{f"F_{k}": self.F[k] for k in period}, **G})


def default_targets(task: Task, *, spread: bool, first: int = 0) -> list[Matrices]:
    """Choices of F, with few Jordan blocks or none first. Step `first` completes the poles.

    With `spread`, each block shrinks evenly over the period, which keeps X well conditioned.
    """
    if 0 in task.poles:  # F is singular there, which takes an output
        first = max([first, *range(task.period)], key=lambda k: sum(map(any, task.channel.steps[k].tolist())))
    choices = []
    repeats = max(map(task.poles.count, task.poles), default=1)
    counts = dict.fromkeys(min(c, repeats) for c in (task.channel_count * task.period, task.channel_count, 1))
    for blocks in dict.fromkeys(tuple(target_blocks(task.poles, count)) for count in counts):
        rates = [_even_rate(block, task.period) if spread else sp.S.One for block in blocks]
        usual = Matrix(
            sp.diag(*(rate * sp.eye(block.rows) for rate, block in zip(rates, blocks, strict=True)))
        )
        rest = Matrix(
            sp.diag(
                *(
                    _balanced(block) / rate ** (task.period - 1) if spread else block
                    for rate, block in zip(rates, blocks, strict=True)
                )
            )
        )
        choices.append(tuple(rest if k == first else usual for k in range(task.period)))
    return choices


def _size(block: Matrix) -> float:
    """The modulus of its eigenvalues, as a logarithm."""
    square = block[0, 0] ** 2 + (block[1, 0] ** 2 if block.rows > 1 else 0)
    return approximate(sp.log(square, evaluate=False)).real / 2 if square != 0 else 0.0


def _even_rate(block: Matrix, period: int) -> sp.Rational:
    return sp.Rational(f"{np.exp(_size(block) / period):.{len(str(period)) + 1}e}")


def _balanced(block: Matrix) -> Matrix:
    """A Jordan block whose couplings are about as large as its eigenvalue."""
    cell, size = (
        2 if block.rows > 1 and block[1, 0] != 0 else 1,
        sp.Integer(2) ** round(_size(block) / np.log(2)),
    )
    return Matrix(*block.shape, lambda i, j: block[i, j] * (size if j == i + cell else 1))


def default_gains(task: Task, rows: int, random: np.random.Generator, largest: int) -> Floats:
    """Small whole numbers, none of them 0."""
    shape = (task.period, rows, task.channel_count)
    return np.asarray(random.integers(1, largest + 1, shape) * random.choice([-1, 1], shape))


def first_gain(task: Task, random: np.random.Generator, largest: int) -> Matrices:
    """A gain that moves the plant's multipliers off the poles."""
    unit = sp.S.One
    if not task.formulas.free_symbols:
        sizes = [np.abs(steps).max() or 1.0 for steps in (task.A.doubles, task.channel.doubles)]
        unit = sp.Integer(2) ** round(np.log2(sizes[0] / sizes[1] / 4))
    return tuple(Matrix(step) * unit for step in default_gains(task, task.states, random, largest).tolist())


def settings(
    task: Task, F: Matrices | None, G: Any, *, spread: bool, first: int = 0
) -> Iterator[tuple[Matrices, Matrices | None]]:
    """(F, N) in order of preference. What the user gave is never changed."""
    random = np.random.default_rng(1)
    targets = [F] if F else default_targets(task, spread=spread, first=first)
    for attempt, target in product(range(1 if F and G is not None else 4), targets):
        yield target, first_gain(task, random, 3**attempt) if attempt else None
