"""Whether the Riccati equation has a solution that makes the loop stable, from the exact structure.

It has one just if no fixed mode fails to decay, and Q touches every mode that neither grows nor decays.
"""

import sympy as sp

from symobs.algebra.balls import approximate
from symobs.analysis.structure.observability import fixed_structure
from symobs.analysis.structure.structure import Structure
from symobs.errors import DesignError, LimitError
from symobs.reading.matrices import exact
from symobs.reading.poles import real_and_imaginary
from symobs.systems.pair import OTHER_GOAL, Pair
from symobs.systems.varying import Varying

_DIGITS = 30
_BORDER = 1e-25  # what those digits leave of a growth of 0

_WORDS = {"observer": ("the outputs", "see", "excite"), "state_feedback": ("the inputs", "reach", "weigh")}


def obstacle(pair: Pair, Q: Varying | None) -> str | None:
    """The cause and its remedy, if the equation is shown to have no such solution."""
    channels, see, excite = _WORDS[pair.goal]
    if (fixed := _fixed(pair)) is not None and any(growth > -_BORDER for growth in _growths(fixed)):
        return (
            f"the plant is not {fixed.quality}, and keeps {fixed.fixed_text()}. Change it so that "
            f"{channels} {see} every mode that does not decay"
        )
    if Q is None:
        return None
    dual = Pair(OTHER_GOAL[pair.goal], pair.A, Q.over(pair.A.count), pair.time, resets=pair.resets)
    if (fixed := _fixed(dual)) is not None and any(abs(growth) < _BORDER for growth in _growths(fixed)):
        return (
            f"Q does not {excite} a mode that neither grows nor decays, so the optimal gain leaves it so. "
            f"Add to Q, until Q {excite}s every such mode"
        )
    return None


def no_solution(pair: Pair, cause: str | None) -> DesignError:
    if cause:
        return DesignError(f"The Riccati equation has no solution that makes the loop stable: {cause}.")
    channels, see, excite = _WORDS[pair.goal]
    return DesignError(
        "Doubles find no solution of the Riccati equation that makes the loop stable, though one may exist. "
        f"See that {channels} {see} every mode that does not decay, and that Q {excite}s every mode that "
        "neither grows nor decays, each by more than rounding."
    )


def _fixed(pair: Pair) -> Structure | None:
    try:
        return fixed_structure(pair, _DIGITS)
    except LimitError:
        return None


def _growths(structure: Structure) -> list[float]:
    """For each fixed mode, a number without units that has the sign of its growth."""
    growths = []
    for mode in (exact(mode) for mode in structure.fixed_modes if mode is not -sp.oo):
        real, imaginary = real_and_imaginary(mode)
        growth = sp.expand(real**2 + imaginary**2 - 1) if structure.is_discrete else real
        growths.append(
            approximate(growth).real / ((not structure.is_discrete and abs(approximate(mode))) or 1)
        )
    return growths
