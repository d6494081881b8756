"""The parameters for which a design holds."""

from collections.abc import Iterable
from contextlib import suppress

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import Boolean

from symobs.algebra.inequalities import solved
from symobs.algebra.lasting import at_all_times, without_signals
from symobs.algebra.symbols import t, unknowns
from symobs.algebra.trigonometric import NoClosedFormError
from symobs.analysis.exact.closed_transition import in_closed_form, with_signs
from symobs.design.solution import Solution
from symobs.display import condition_text, is_larger
from symobs.errors import SymobsError
from symobs.proof.kernel.premises import real_and_finite

_LARGEST_REPORTED = 60  # nodes of a condition that a report solves, and of its solution


def valid_for(solution: Solution) -> Boolean:
    """Where the conditions hold at all times, and the plant and the gain are real and finite."""
    clock, entries = solution.plant.time.clock, [*solution.task.formulas, *solution.result.gain.sources]
    with in_closed_form("the parameters", "read design.conditions, or call certify with over= for ranges"):
        own = real_and_finite("The gain", (x for x in entries if unknowns([x])), solution.span, may_jump=True)
        conditions = [x for x in (*solution.result.conditions, *own.conditions) if not isinstance(x, str)]
        found = _solved(solution, (x for x in conditions if x.free_symbols != {clock} or x.has(AppliedUndef)))
        for part in found.atoms(sp.Rel):
            if {x.name for x in without_signals(part).free_symbols if not x.is_Dummy} - set(
                solution.parameters
            ):
                raise NoClosedFormError(f"it is not known when {condition_text(part)}")
    return found.xreplace(solution.symbols)


def _solved(solution: Solution, conditions: Iterable[sp.Rel]) -> Boolean:
    given = with_signs(solution.plant, solution.symbols).assume
    return solved([at_all_times(x, given, solution.span) for x in conditions], given)


def solved_for_reports(solution: Solution) -> tuple[list[sp.Ne], Boolean] | None:
    """(the short conditions that hold the time, what they say of the parameters), if that is short too."""
    timed = [
        x
        for x in solution.conditions
        if isinstance(x, sp.Ne) and x.has(t) and unknowns([x]) and not x.has(AppliedUndef)
        if not is_larger(x, _LARGEST_REPORTED) and {y.name for y in unknowns([x])} <= set(solution.parameters)
    ]
    with suppress(SymobsError), in_closed_form("a report", "", seconds=2):
        if (
            timed
            and (found := _solved(solution, timed)).free_symbols
            and not is_larger(found, _LARGEST_REPORTED)
        ):
            return timed, found.xreplace(solution.symbols)
    return None
