"""`observability` and `controllability`."""

from dataclasses import replace

from symobs.algebra.lasting import unimplied
from symobs.analysis.structure.continuous_pairs import chains_of, continuous_structure, generic_lengths
from symobs.analysis.structure.discrete_pairs import Ranks, discrete_structure
from symobs.analysis.structure.structure import Structure, in_symbols
from symobs.errors import DesignError
from symobs.precision import entry_point
from symobs.systems.convert import as_model
from symobs.systems.loops import Goal
from symobs.systems.model import linear_of, symbols_of
from symobs.systems.pair import Pair
from symobs.systems.reduction.finite_part import ordinary


@entry_point
def observability(system: object) -> Structure:
    """Decide whether the output determines the state. The matrix stacks N_0 = C and N_(k+1) = N_k A + N_k'.

    Args:
        system: A plant with C. For a descriptor plant the answer is about its finite part.

    Returns:
        A `Structure`.

    Raises:
        ModelError: If the plant has no C.
        DesignError: If jumps or resets in a plant with parameters, or with no period, leave the answer open.

    Example:
        >>> so.observability(so.System("[0 1; -2 0]", C="[cos(t), 0]")).singular_times
        (pi/2, 3*pi/2)
    """
    return _structure(system, "observer")


@entry_point
def controllability(system: object) -> Structure:
    """Decide whether the input reaches every state. The matrix holds B_0 = B and B_(k+1) = A B_k - B_k'.

    Args:
        system: A plant with B. For a descriptor plant the answer is about its finite part.

    Returns:
        A `Structure`.

    Raises:
        ModelError: If the plant has no B.
        DesignError: If jumps or resets in a plant with parameters, or with no period, leave the answer open.

    Example:
        >>> found = so.controllability(so.System("[1 0; 0 -3]", B="[cos(t); 0]"))
        >>> found.holds, found.fixed_modes
        (False, (-3,))
    """
    return _structure(system, "state_feedback")


def structure_of(pair: Pair, digits: int = 30) -> Structure:
    """`digits` is the accuracy of fixed modes that have no closed form."""
    return discrete_structure(pair, digits) if pair.is_discrete else continuous_structure(pair, digits)


def fixed_structure(pair: Pair, digits: int) -> Structure | None:
    """The structure of a pair that has fixed modes, and otherwise None, which is much quicker to find."""
    if _has_full_rank(pair):
        return None
    try:
        structure = structure_of(pair, digits)
    except DesignError:  # it cannot be told; a method may succeed all the same
        return None
    return None if structure.holds else structure


def _has_full_rank(pair: Pair) -> bool:
    if pair.is_discrete and pair.period:
        ranks = Ranks(pair.as_observer())
        return ranks.is_plainly_observable() or len(ranks.least_seen[1]) == pair.states
    if pair.is_discrete:
        return False
    feedback = pair.as_feedback()
    if generic_lengths(feedback):
        return True
    try:
        lengths = chains_of(feedback.A.matrix, feedback.channel.matrix).lengths(range(pair.channel_count))
    except DesignError:
        return False
    return sum(lengths.values()) == pair.states


def _structure(system: object, goal: Goal) -> Structure:
    """That of a descriptor plant is that of its finite part."""
    model = as_model(system)
    found = ordinary(linear_of(model).changed(**{"B" if goal == "observer" else "C": None}))
    structure = structure_of(Pair.of(found.plant, goal))
    conditions = unimplied(found.conditions + structure.conditions, linear_of(model).assume)
    return in_symbols(replace(structure, conditions=conditions), symbols_of(model))
