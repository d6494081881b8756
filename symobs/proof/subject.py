"""The plant and the gain that a certificate belongs to."""

from dataclasses import dataclass

from symobs.errors import SymobsError
from symobs.systems.in_field import in_field
from symobs.systems.linear import Linear
from symobs.systems.varying import Varying


@dataclass(frozen=True, eq=False)
class Subject:
    """A `system` under a `gain` named L, H or K, or under none.

    A gain that acts on a `reduced` plant alone means something else in other coordinates, so that counts too.
    """

    system: Linear
    name: str | None
    gain: Varying | None
    reduced: Linear | None = None

    def difference(self, other: "Subject") -> str | None:
        """Which of "plant" and "gain" is not shown to be the same in both; None if both are."""
        if not _is_same_plant(self.system, other.system):
            return "plant"
        if self.gain is None or other.gain is None:
            return None if self.name == other.name else "gain"
        if (self.name == "K") != (other.name == "K") or not _is_same_plant(self.reduced, other.reduced):
            return "gain"
        return None if _is_same(self.gain, other.gain if self.name == other.name else -other.gain) else "gain"


def _is_same_plant(first: Linear | None, second: Linear | None) -> bool:
    if first is None or second is None:
        return first is second
    if first.resets != second.resets or (first.resets and first.period != second.period):
        return False
    return all(_is_same(getattr(first, name), getattr(second, name)) for name in "EABCD")


def _is_same(first: Varying | None, second: Varying | None) -> bool:
    """Whether two matrices, which may be written in different ways, are proven equal."""
    if first is None or second is None or first is second:
        return first is second
    if (first.discrete, first.shape) != (second.discrete, second.shape):
        return False
    try:
        if first == second:
            return True
        if not (first.formulas or second.formulas):
            return False
        ours, theirs = in_field(first, second)
        return (ours - theirs).is_zero
    except SymobsError:
        return False
