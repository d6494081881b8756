"""What a design runs: z' = F z + G s, out = M z + N s, on signals s such as u and y.

A law keeps its matrices under their own names and joins them by a few linear equations, so that exported
code reads like the textbook and a long gain is evaluated once. `realization` multiplies them out.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from symobs.algebra.symbols import Matrix
from symobs.numerics.doubles import Floats
from symobs.reading.matrices import parameter_names
from symobs.systems.convert import Plant
from symobs.systems.model import steps_of
from symobs.systems.pair import Coefficient

Values = TypeVar("Values")

CHANGE = "change"  # the name of z', or of z[k+1]


class Term(NamedTuple):
    """A signal, times the matrix of that name if there is one."""

    sign: int
    matrix: str | None
    signal: str


@dataclass(frozen=True)
class Realization(Generic[Values]):
    """z' = F z + G s, out = M z + N s, where s stacks the inputs of a law."""

    F: Values
    G: Values
    M: Values
    N: Values


@dataclass(frozen=True)
class Law:
    """Everything is in plain symbols.

    `equations` define one signal after another, CHANGE and `output` among them, unless the output is the
    state itself. A static law has no `state`. `gain` names the matrix that exported code offers as the gain.
    An observer's state follows `tracks` times the plant's, or the plant's itself if that is None.
    """

    title: str
    matrices: Mapping[str, Coefficient]
    sizes: Mapping[str, int]  # of every signal
    equations: Mapping[str, tuple[Term, ...]]
    state: str | None
    inputs: tuple[str, ...]
    output: str
    gain: str | None = None
    tracks: Coefficient | None = None
    remarks: tuple[str, ...] = ()

    @property
    def is_discrete(self) -> bool:
        return any(isinstance(value, tuple) for value in self.matrices.values())

    @property
    def clock(self) -> str:
        return "k" if self.is_discrete else "t"

    @property
    def order(self) -> int:
        return self.sizes[self.state] if self.state else 0

    @property
    def arguments(self) -> tuple[str, ...]:
        """The state, if there is one, and the inputs."""
        return (self.state, *self.inputs) if self.state else self.inputs

    @property
    def parameters(self) -> list[str]:
        steps = [step for value in self.matrices.values() for step in steps_of(value)]
        return parameter_names(steps, self.clock)

    def shape(self, name: str) -> tuple[int, int]:
        rows, columns = steps_of(self.matrices[name])[0].shape
        return rows, columns

    def needed_for(self, signal: str) -> list[str]:
        """The equations that lead to a signal, in order."""
        needed = {signal}
        for name, terms in reversed(list(self.equations.items())):
            if name in needed:
                needed |= {term.signal for term in terms}
        return [name for name in self.equations if name in needed]

    def formula(self, signal: str, product: str = "{} {}") -> str:
        """The right side of an equation, with `product` as the template of a matrix times a signal."""
        parts = []
        for term in self.equations[signal]:
            text = product.format(term.matrix, term.signal) if term.matrix else term.signal
            parts.append(f"{'+' if term.sign > 0 else '-'} {text}")
        text = " ".join(parts).removeprefix("+ ")
        return "-" + text[2:] if text.startswith("- ") else text

    def text(self) -> list[str]:
        """The equations as people write them."""
        change = f"{self.state}[k+1]" if self.is_discrete else f"{self.state}'"
        return [f"{change if name == CHANGE else name} = {self.formula(name)}" for name in self.equations]

    def signals(self, values: Mapping[str, Floats], given: Mapping[str, Floats]) -> dict[str, Floats]:
        """Every signal, from arrays of the matrices and the `arguments`."""
        found = dict(given)
        for name, terms in self.equations.items():
            total = None
            for sign, matrix, signal in terms:
                part = values[matrix] @ found[signal] if matrix else found[signal]
                part = part if sign > 0 else -part
                total = part if total is None else total + part
            assert total is not None
            found[name] = total
        return found

    @cached_property
    def _selectors(self) -> dict[str, Floats]:
        """The rows that pick each argument out of all of them."""
        ends = list(accumulate(self.sizes[name] for name in self.arguments))
        return dict(zip(self.arguments, np.split(np.eye(ends[-1], dtype=int), ends[:-1]), strict=True))

    def realization(self, values: Mapping[str, Floats]) -> Realization[Floats]:
        """From arrays of the matrices, which may have time as a first axis, or exact entries."""
        rows, first, n = self.signals(values, self._selectors), next(iter(values.values())), self.order
        out = rows[self.output]
        if out.ndim < first.ndim:  # the output is the state itself
            out = out[None].repeat(len(first), axis=0)
        change = rows[CHANGE] if self.state else out[..., :0, :]
        return Realization(change[..., :n], change[..., n:], out[..., :n], out[..., n:])


def four_matrices(plant: Plant) -> list[tuple[Matrix, ...]]:
    """The steps of A, B, C and D. What the plant lacks is empty or 0."""
    n, count = plant.states, len(steps_of(plant.A))
    B = (Matrix.zeros(n, 0),) * count if plant.B is None else steps_of(plant.B)
    C = (Matrix.zeros(0, n),) * count if plant.C is None else steps_of(plant.C)
    D = (Matrix.zeros(C[0].rows, B[0].cols),) * count if plant.D is None else steps_of(plant.D)
    return [steps_of(plant.A), B, C, D]


def terms_of(text: str, matrices: Mapping[str, Coefficient]) -> tuple[Term, ...]:
    """The terms of "y - C xhat - D u", without those whose matrix is absent."""
    terms = []
    for part in text.replace("- ", "+ -").removeprefix("+ ").split("+ "):
        *matrix, signal = part.removeprefix("-").split()
        if not matrix or matrix[0] in matrices:
            terms.append(Term(-1 if part.startswith("-") else 1, matrix[0] if matrix else None, signal))
    return tuple(terms)


def gain_law(matrices: Mapping[str, Coefficient]) -> Law:
    """State feedback from K alone, or the full-order observer from L, A, C and perhaps B and D."""
    shapes = {name: steps_of(value)[0].shape for name, value in matrices.items()}
    if "K" in matrices:
        return Law(
            title="State feedback",
            matrices=matrices,
            sizes={"u": shapes["K"][0], "x": shapes["K"][1]},
            equations={"u": terms_of("- K x", matrices)},
            state=None,
            inputs=("x",),
            output="u",
            gain="K",
            remarks=("The gain is K, and the loop is A - B K.",),
        )
    n, p = shapes["L"]
    inputs = {"u": shapes["B"][1], "y": p} if "B" in matrices else {"y": p}
    return Law(
        title="Observer",
        matrices=matrices,
        sizes={"xhat": n, CHANGE: n, "error": p, **inputs},
        equations={
            "error": terms_of("y - C xhat - D u", matrices),
            CHANGE: terms_of("A xhat + B u + L error", matrices),
        },
        state="xhat",
        inputs=tuple(inputs),
        output="xhat",
        gain="L",
        remarks=("The gain is L, and the loop is A - L C.",),
    )


def general_law(
    title: str,
    parts: Realization[Coefficient],
    inputs: Mapping[str, int],
    *,
    output: str = "xhat",
    tracks: Coefficient | None = None,
    remarks: tuple[str, ...] = (),
) -> Law:
    """The law of F, G, M and N. G and N are split into G_u, G_y, ... by the sizes of the `inputs`."""
    inputs = {name: size for name, size in inputs.items() if size}
    order = steps_of(parts.F)[0].rows
    matrices: dict[str, Coefficient] = {}
    equations = {}
    for target, (first, own), (second, stacked) in (
        (CHANGE, ("F", parts.F), ("G", parts.G)),
        (output, ("M", parts.M), ("N", parts.N)),
    ):
        if target == CHANGE and not order:
            continue
        terms = []
        if order:
            matrices[first] = own
            terms.append(Term(1, first, "z"))
        for name, end in zip(inputs, accumulate(inputs.values()), strict=True):
            block = tuple(step[:, end - inputs[name] : end] for step in steps_of(stacked))
            if not terms or any(entry != 0 for step in block for entry in step):
                matrices[f"{second}_{name}"] = block if isinstance(stacked, tuple) else block[0]
                terms.append(Term(1, f"{second}_{name}", name))
        equations[target] = tuple(terms)
    return Law(
        title=title,
        matrices=matrices,
        sizes={"z": order, CHANGE: order, output: steps_of(parts.N)[0].rows, **inputs},
        equations=equations,
        state="z" if order else None,
        inputs=tuple(inputs),
        output=output,
        tracks=tracks,
        remarks=remarks,
    )
