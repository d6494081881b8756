"""The chain of a gain that is held as a matrix of deferred entries."""

from symobs.algebra.deferred import behind
from symobs.formulas.chain import Chain
from symobs.formulas.formula import Formula


def chain_behind(gain: object) -> Formula | None:
    found = behind(gain) or gain
    return found.lines if isinstance(found, Chain) else None
