"""The free parameters F and G of the Sylvester equation, and good defaults for them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import count, product
from typing import Any

import numpy as np
import sympy as sp

from symobs.algebra.balls import approximate
from symobs.algebra.derivation import NamedMatrices
from symobs.algebra.symbols import Matrix
from symobs.design.methods.method import Result, Task
from symobs.design.methods.targets import target_blocks
from symobs.display import listed
from symobs.systems.varying import Decimals, Varying

_FIRST_GAIN = (
    "The equation is solved for A_k - N_k C_k, as a first gain N_k "
    "moves the plant's multipliers off the poles."
)


@dataclass(frozen=True)
class Parameters:
    """With a first gain N, the equation is solved for A_k - N_k C_k, and N is added to its gain."""

    F: Varying
    G: Varying
    N: Varying | None = None
    stand_ins: tuple[sp.Expr, ...] = ()  # poles of F that go to 0 afterwards

    def matrices(self, task: Task) -> list[Varying]:
        """A, C, F, G and N."""
        return [task.A, task.channel, self.F, self.G, self.N or task.zero_gain()]

    def result(self, task: Task, gain: Varying, X: Mapping[str, Any]) -> Result:
        """The gain with its steps, and with notes on N and the stand-ins."""
        given = {"N": self.N, "F": self.F, "G": self.G}
        steps = {
            f"{name}_{k}": partial(_step, x, k) for name, x in given.items() if x for k in range(x.count)
        }
        moved = f"F has {listed(self.stand_ins)} in place of 0; a change of rank one then takes each to 0."
        notes = (*[_FIRST_GAIN] * bool(self.N), *[moved] * bool(self.stand_ins))
        return Result("sylvester", gain, task.poles + task.fixed, NamedMatrices({**steps, **X}), notes=notes)


def _step(matrix: Varying, k: int) -> Matrix:
    return matrix.picked([k]).matrix


def with_stand_ins(task: Task) -> tuple[Task, tuple[sp.Expr, ...]]:
    """(the task with other poles in place of 0, those poles)."""
    unused = (x for j in count(2) if (x := sp.Rational((-1) ** j, j)) not in (*task.poles, *task.fixed))
    stand_ins = tuple(next(unused) for pole in task.poles if pole == 0)
    return replace(task, poles=(*(pole for pole in task.poles if pole != 0), *stand_ins)), stand_ins


def default_targets(task: Task, *, spread: bool, first: int = 0) -> list[Varying]:
    """Choices of F, with few Jordan blocks or none first. Step `first` completes the poles.

    With `spread`, each block shrinks evenly over the period, which keeps X well conditioned.
    """
    if 0 in task.poles:  # F is singular there, which takes an output
        C = task.channel
        first = max([first, *range(task.period)], key=lambda k: sum(map(any, _step(C, k).tolist())))
    choices = []
    repeats = max(map(task.poles.count, task.poles), default=1)
    counts = dict.fromkeys(min(c, repeats) for c in (task.channel_count * task.period, task.channel_count, 1))
    for blocks in dict.fromkeys(
        tuple(target_blocks(task.poles, chains, rootless=not spread)) for chains in counts
    ):
        rates = {block: _even_rate(block, task.period) if spread else sp.S.One for block in blocks}
        usual = Matrix(sp.diag(*(rates[block] * sp.eye(block.rows) for block in blocks)))
        rest = Matrix(
            sp.diag(*(_balanced(x) / rates[x] ** (task.period - 1) if spread else x for x in blocks))
        )
        choices.append(Varying((rest if k == first else usual for k in range(task.period)), discrete=True))
    return choices


def _size(block: Matrix) -> float:
    """The modulus of its eigenvalues, as a logarithm."""
    square = block[0, 0] ** 2 + (block[1, 0] ** 2 if block.rows > 1 else 0)
    return approximate(sp.log(square, evaluate=False)).real / 2 if square != 0 else 0.0


def _even_rate(block: Matrix, period: int) -> sp.Rational:
    return sp.Rational(f"{np.exp(_size(block) / period):.{len(str(period)) + 1}e}")


def _balanced(block: Matrix) -> Matrix:
    """A Jordan block whose couplings are about as large as its eigenvalue."""
    cell = 2 if block.rows > 1 and block[1, 0] != 0 else 1
    size = sp.Integer(2) ** round(_size(block) / np.log(2))
    return Matrix(*block.shape, lambda i, j: block[i, j] * (size if j == i + cell else 1))


def default_gains(task: Task, rows: int, random: np.random.Generator, largest: int) -> Varying:
    """Small whole numbers, none of them 0."""
    shape = (task.period, rows, task.channel_count)
    return Decimals(random.integers(1, largest + 1, shape) * random.choice([-1, 1], shape), discrete=True)


def first_gain(task: Task, random: np.random.Generator, largest: int) -> Varying:
    """A gain that moves the plant's multipliers off the poles."""
    unit = sp.S.One
    if not task.formulas.free_symbols:
        sizes = [np.abs(steps).max() or 1.0 for steps in (task.A.doubles, task.channel.doubles)]
        unit = sp.Integer(2) ** round(np.log2(sizes[0] / sizes[1] / 4))
    return default_gains(task, task.states, random, largest) @ task.A.constant(
        Matrix.eye(task.channel_count) * unit
    )


def settings(
    task: Task, F: Varying | None, G: Varying | None, *, spread: bool, first: int = 0
) -> Iterator[tuple[Varying, Varying | None]]:
    """(F, N) in order of preference. What the user gave is never changed."""
    random = np.random.default_rng(1)
    targets = [F] if F else default_targets(task, spread=spread, first=first)
    for attempt, target in product(range(1 if F and G else 4), targets):
        yield target, first_gain(task, random, 3**attempt) if attempt else None
