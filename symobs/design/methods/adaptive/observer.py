"""Choose the form of an adaptive observer, check its assumptions, and write it as formulas."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from symobs import progress
from symobs.algebra.field import NotSmoothError
from symobs.algebra.symbols import Matrix
from symobs.algebra.zeros import Span
from symobs.design.methods.adaptive.canonical import canonical_form
from symobs.design.methods.adaptive.decoupled import decoupled, unknown_input
from symobs.design.methods.adaptive.identifiability import with_identifiability
from symobs.design.methods.adaptive.realization import Realization, named_steps
from symobs.design.methods.adaptive.semi_explicit import RankError, semi_explicit
from symobs.errors import DesignError
from symobs.systems.adaptive_law import AdaptiveLaw
from symobs.systems.descriptor import DescriptorSystem
from symobs.systems.reduction.pencil import Pencil, on_pencil
from symobs.systems.reduction.split import consistent_states, require_solvable, split
from symobs.systems.regressors import differentiates_signals, signal_places, signals_as_symbols
from symobs.systems.varying import beside

FORMS = ("auto", "semi_explicit", "canonical", "unknown_input")


def adaptive_design(
    system: DescriptorSystem, form: str, span: Span, given: Mapping[str, Matrix]
) -> AdaptiveLaw:
    """`given` may hold P and Q of the canonical form, and the free vector L."""
    if form == "auto" and given:
        form = "unknown_input" if "L" in given else "canonical"
    return on_pencil(partial(_design, signal_places(system), form, given), system, span, *given.values())


def _design(signals: dict[str, int], form: str, given: Mapping[str, Matrix], pencil: Pencil) -> AdaptiveLaw:
    progress.report("Descriptor system: its structure")
    solvability = _solvability(pencil)
    progress.report("Descriptor system: the observer")
    found = with_identifiability(pencil, _realization(pencil, form, given))
    if len(found.hidden) == pencil.states + pencil.F.columns:
        raise DesignError(
            "No state or parameter can be identified from u and y without differentiating them; add an "
            "output."
        )
    law = named_steps(A=found.A, B=found.B, R=found.R, psi=found.psi, X=found.X, X_s=found.X_s, V=found.V)
    if signals and any(differentiates_signals(matrix, signals) for matrix in law.values()):
        raise DesignError(
            "F holds a measured signal in an equation that the reduction differentiates, so the observer "
            "would need the derivative of that signal; add an output that determines the algebraic states."
        )
    as_symbols = partial(signals_as_symbols, names=signals)
    return AdaptiveLaw(
        form=found.form,
        steps=found.steps.mapped(as_symbols),
        law=law.mapped(as_symbols),
        signals=signals,
        notes=found.notes,
        conditions=pencil.assumed.conditions() + found.conditions + solvability,
        hidden=found.hidden,
        fading=found.fading,
        seen=found.seen,
    )


def _solvability(pencil: Pencil) -> tuple[str, ...]:
    """Refuse a square plant that has no unique solution. Returns what could not be checked."""
    try:
        if pencil.equations == pencil.states:
            require_solvable(pencil, split(pencil, consistent_states(pencil)), beside(pencil.B, pencil.F))
    except NotSmoothError:
        return ("the system is solvable across the jumps and kinks of its algebraic rows",)
    return ()


def _realization(pencil: Pencil, form: str, given: Mapping[str, Matrix]) -> Realization:
    is_square, why = pencil.equations == pencil.states, ""
    if form in ("auto", "semi_explicit"):
        try:
            return semi_explicit(pencil)
        except RankError as error:
            if not is_square:
                raise DesignError(f"{error.cause}; add an output, or use observer for this plant.") from None
            if form == "semi_explicit":
                raise DesignError(f"{error.cause}; add an output, or use form='canonical'.") from None
            why = f"{error.cause}. "
    if not is_square:
        raise DesignError("The canonical form needs as many equations as states; leave form, P and Q out.")
    try:
        P, Q, L = (pencil.matrix(given[name]) if name in given else None for name in "PQL")
        canonical = canonical_form(pencil, P, Q)
        found = (
            unknown_input(pencil, canonical, L) if form == "unknown_input" else decoupled(pencil, canonical)
        )
    except NotSmoothError as error:
        raise DesignError(f"{why}The canonical form needs smooth coefficients, but {error}") from None
    return replace(found, notes=(f"{why}So the canonical form is used.", *found.notes)) if why else found
