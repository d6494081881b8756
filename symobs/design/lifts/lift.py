"""The one pattern of designs that are not for the plant itself: reduce, design, lift."""

from abc import ABC, abstractmethod
from collections.abc import Container, Mapping
from functools import partial
from typing import Self

from symobs.algebra.derivation import NamedMatrices
from symobs.design.methods.method import Result
from symobs.errors import SymobsError
from symobs.formulas.formula import Formula
from symobs.proof.claim import Claim
from symobs.reading.matrices import Substitution
from symobs.systems.linear import Linear
from symobs.systems.varying import Varying

Options = Mapping[str, object]


class Lift(ABC):
    """A `source` plant, the ordinary `plant` whose design serves it, and how that design is carried back.

    Lifts nest: the source of a further one is `driven`. Each method gets what is known of the design for
    `plant` (with `gain` as its L or K), and gives the same for the source.
    """

    source: Linear
    plant: Linear
    loop_text: str
    account: str  # a sentence on the reduction, as a template for `output.page.Page`
    letters: Mapping[str, str]  # what the steps call the matrices of the plant
    prefix = ""  # of the design's title

    @property
    def driven(self) -> Linear:
        """The plant with all its inputs and outputs."""
        return self.plant

    def options(self, options: Options) -> Options:
        """Those that speak of the source, as they hold for the plant."""
        return options

    def scale(self, scale: object) -> object:
        """The sizes of the plant's states, from those that the user gives."""
        return scale

    def explained(self, error: SymobsError, options: Options, poles: int | None) -> SymobsError:
        """A refusal of the plant's design, in words that fit the source."""
        return error

    def formula(self, whole: Formula, gain: Varying, taken: list[str]) -> Formula:
        """The formula of the lifted gain, or a shorter one that goes through the plant's."""
        return whole

    def loop(self, inner: Linear, result: Result) -> Linear:
        """The closed loop that users get, from the plant's and the lifted result."""
        return inner

    @abstractmethod
    def result(self, inner: Result) -> Result: ...

    @abstractmethod
    def observer(self, inner: Linear, gain: Varying, *, in_loop: bool) -> Linear:
        """The law that estimates x. One `in_loop` with a feedback reads no derivative of u, if it can."""

    @abstractmethod
    def claim(self, inner: Claim, gain: Varying) -> Claim: ...

    @abstractmethod
    def substituted(self, source: Linear, substitution: Substitution) -> Self:
        """The same reduction of the source with these values. A DesignError if they need another."""


def steps_around(
    before: Mapping[str, Varying],
    own: NamedMatrices,
    after: Mapping[str, Varying],
    taken: Container[str],
    suffix: str,
) -> NamedMatrices:
    """A method's steps between those of a lift. Its names that are `taken` get the suffix."""
    kept = {f"{name}_{suffix}" if name in taken else name: partial(own.__getitem__, name) for name in own}
    return _named(before) | NamedMatrices(kept) | _named(after)


def _named(matrices: Mapping[str, Varying]) -> NamedMatrices:
    steps = {name: partial(getattr, x, "matrix") for name, x in matrices.items() if not x.discrete}
    listed = (item for name, x in matrices.items() if x.discrete for item in x.named(name))
    return NamedMatrices(steps | dict(listed))
