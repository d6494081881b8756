"""`certify`: prove or refute that a gain from anywhere places some poles."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

import sympy as sp

from symobs import progress
from symobs.algebra.balls import enclose, to_mpmath
from symobs.algebra.symbols import unknowns
from symobs.algebra.zeros import FUTURE
from symobs.errors import ModelError, SymobsError
from symobs.formulas.entries import chain_behind
from symobs.precision import entry_point, precision
from symobs.proof.by_enclosure import certify_numbers, is_long, refuted_by_trace
from symobs.proof.certificate import Certificate, about
from symobs.proof.claim import Claim, read_claim
from symobs.proof.decay_claims import over_box, require_bounded_claim, with_bound, with_rate
from symobs.proof.identity.by_identity import certify_identity, counterexample
from symobs.proof.identity.by_recursion import by_its_chain, written_out
from symobs.proof.kernel.multipliers import constant_matrix
from symobs.proof.premises import PremiseError, Premises, merged, real_and_finite
from symobs.proof.records import record_of
from symobs.proof.subject import Subject
from symobs.proof.terms import Terms, read_terms
from symobs.reading.matrices import exact
from symobs.reading.spans import as_span
from symobs.systems.convert import Plant, as_model
from symobs.systems.descriptor import DescriptorSystem
from symobs.systems.discrete import DiscreteSystem
from symobs.systems.loops import each_step
from symobs.systems.model import Model, plain_system, steps_of, unchecked

__all__ = ["Claim", "certify", "certify_claim", "notes_of", "proved_on_terms", "read_claim", "subject_of"]

_ROUNDING_DIGITS = 22
_FIRST_DIGITS = 12  # under a budget, so that something is known early
_SILENT_SECONDS = 2
_OTHER_SIGN = {"L": "A + L C; give it as H", "H": "A - H C; give it as L", "K": "A + B K; negate it"}


@entry_point
def certify(
    system: object,
    *,
    L: object = None,
    H: object = None,
    K: object = None,
    poles: object = None,
    digits: int = 30,
    rtol: object = 1e-9,
    bound: bool = False,
    over: Mapping[object, object] | None = None,
    rate: object = 0,
    scale: object = None,
    interval: object = None,
    budget: float | None = None,
) -> Certificate:
    """Prove or refute that A - L C, A + H C or A - B K has the `poles`, within the relative tolerance.

    With no gain the system itself is judged, and with no poles its stability.

    Args:
        system: A continuous, discrete or descriptor plant.
        L: An observer's gain, for the loop A - L C. A discrete gain is a list, one matrix for each step.
        H: The same with the other sign, for A + H C.
        K: A state feedback, for A - B K.
        poles: Floquet exponents, or in discrete time the multipliers per period.
        digits: Each multiplier is enclosed to this many digits of its own size.
        rtol: How far a multiplier may lie from its target, relative to the target.
        bound: Also prove M and a rate with |Phi(t, s)| <= M exp(-rate (t - s)) for all t >= s.
        over: Ranges (low, high) of parameters, by name. The claim is then that the loop decays at `rate` or
            faster for every value in that box, and takes no poles.
        rate: The least rate of decay that is claimed; per step if discrete. If it is 0, `bound` chooses one.
        scale: A typical size for each state. The bound is on the 2-norm of the states divided by it.
        interval: The times (start, end) that the claim covers, for a loop without a period.
        budget: Seconds, after which the verdict is "undecided", with what is known by then.

    Returns:
        The verdict, its reason and the proven numbers.

    Raises:
        ModelError: If an argument is wrong, or the gain or a periodic plant has a pole.
        LimitError: If the loop is too stiff for its period.

    Example:
        >>> plant = so.System("[0 1; -k - cos(t)/4, 0]", C="[1 0]")
        >>> so.certify(plant.subs(k=1), L="[3; 1 - cos(t)/4]", poles=[-1, -2]).verdict
        'proved'
        >>> so.certify(plant, L="[3; 1 - cos(t)/4]", over={"k": (0.9, 1.1)}, rate=0.8).verdict
        'proved'
    """
    model, gains = as_model(system), {"L": L, "H": H, "K": K}
    if interval is not None and isinstance(model, DescriptorSystem):
        raise ModelError(
            "certify takes no interval for a descriptor plant; leave it out, or design with interval= and "
            "use the certify of the design."
        )
    claim = read_claim(model, gains, poles, "certify")
    claim = _over_interval(claim, interval)
    if over is not None and poles is not None:
        raise ModelError("poles move with the parameters, so over takes none; claim a rate= of decay.")
    if claim.name and not chain_behind(claim.gain):  # a gain that cannot be run is bad input
        real_and_finite(claim.name, steps_of(claim.gain), claim.span, may_jump=True)
    found = certify_claim(claim, digits, rtol, bound=bound, over=over, rate=rate, scale=scale, budget=budget)
    name = next((name for name, gain in gains.items() if gain is not None), None)
    return about(found, replace(subject_of(model, claim), name=name))


def subject_of(system: Model, claim: Claim) -> Subject:
    """The user's plant and gain, for which the claim stands."""
    if claim.origin is None or claim.name is claim.origin.gain is None:
        return Subject(plain_system(system), claim.name, claim.gain)
    if claim.origin.gain is None:
        return Subject(plain_system(system), claim.name, claim.gain, reduced=claim.plant)
    return Subject(plain_system(system), claim.name, claim.origin.gain)


def _over_interval(claim: Claim, interval: object) -> Claim:
    """The claim for those times alone, if any are given."""
    if interval is None:
        return claim
    if isinstance(claim.plant, DiscreteSystem) or claim.origin:
        raise ModelError("interval goes only with an ordinary plant in continuous time; leave it out.")
    return replace(claim, span=as_span(interval))


def certify_claim(
    claim: Claim, digits: int, rtol: object, interval: object = None, **options: object
) -> Certificate:
    """`options` are those of `read_terms`."""
    claim = _over_interval(claim, interval)
    terms = read_terms(claim, digits, rtol, **options)
    if terms.over is not None:
        claim = replace(claim, poles=None, witnesses=())
    certificate = proved_on_terms(claim, terms)
    if certificate.witness is not None and isinstance(over := options["over"], Mapping):  # the caller's keys
        certificate = replace(certificate, witness={x: certificate.witness[sp.Symbol(str(x))] for x in over})
    return replace(certificate, _record=partial(record_of, claim, terms))


def proved_on_terms(claim: Claim, terms: Terms) -> Certificate:
    known = Certificate("undecided", "")
    try:
        with progress.on_terminal(after=_SILENT_SECONDS), progress.budget(terms.budget):
            for certificate in _stages(claim, terms):
                known = certificate
    except progress.OutOfTimeError:
        so_far = f" What is known is {known.verdict}: {known.reason}" if known.reason else ""
        reason = f"the budget of {terms.budget:g} s ran out.{so_far}"
        known = replace(known, verdict="undecided", reason=reason, _rounding=None)
    return replace(known, equation=claim.equation, notes=notes_of(claim))


def notes_of(claim: Claim) -> tuple[str, ...]:
    return tuple(dict.fromkeys((*claim.plant.notes, *claim.readings)))


def _stages(claim: Claim, terms: Terms) -> Iterator[Certificate]:
    """Ever more complete certificates, of which the last is the answer."""
    if terms.over is None and not terms.bound and (found := by_its_chain(claim, terms)):
        if found.multipliers:
            found = replace(found, _rounding=partial(_certify_rounded, claim, terms))
        yield with_rate(found, terms.rate) if terms.rate else found
        return
    claim = written_out(claim)
    loop = claim.loop()
    if terms.over is not None:
        yield over_box(claim, loop, terms)
        return
    if terms.bound:
        require_bounded_claim(claim, loop)
        if claim.span[1] is not sp.oo and not claim.poles:  # the bound is then the whole claim
            reason = "the bound is for t from {} to {}, and says nothing of stability.".format(*claim.span)
            yield with_bound(Certificate("proved", reason, digits=terms.digits), claim, loop, terms)
            return
    if terms.budget is not None and terms.digits > _FIRST_DIGITS:
        yield _decided(claim, loop, _FIRST_DIGITS, terms.rtol)
    certificate = _decided(claim, loop, terms.digits, terms.rtol)
    if claim.name and certificate.multipliers:
        certificate = replace(certificate, _rounding=partial(_certify_rounded, claim, terms))
    if claim.name and certificate.verdict == "refuted" and _passes_negated(claim, terms.rtol):
        hint = f" The gain passes with the other sign convention, as {_OTHER_SIGN[claim.name]}."
        certificate = replace(certificate, reason=certificate.reason + hint)
    if terms.rate and claim.span[1] is sp.oo:
        certificate = with_rate(certificate, terms.rate)
    yield certificate
    if terms.bound:
        yield with_bound(certificate, claim, loop, terms)


def _decided(claim: Claim, loop: Plant, digits: int, rtol: sp.Rational) -> Certificate:
    if claim.poles and len(claim.poles) < claim.plant.states:
        reason = (
            "the fixed modes have no closed form, so only stability was judged. Give the parameters values "
            "in the plant, and design again."
        )
        stability = _decided(replace(claim, poles=None), loop, digits, rtol)
        return replace(stability, verdict="undecided", reason=reason)
    if claim.name and not isinstance(loop, DiscreteSystem):
        # The chains of the other channel hold every derivative of the gain, and would only be slow to fail.
        own = {"B": loop.B} if claim.name == "K" else {"C": loop.C}
        loop = unchecked(loop, A=loop.A, period=loop.period, **own)
    steps = loop.A if isinstance(loop, DiscreteSystem) else [loop.A]
    has_monodromy = loop.period is not None or constant_matrix(steps[0]) is not None
    certificate = None
    if has_monodromy and not unknowns([*steps, *(claim.poles or ()), sp.S(loop.period or 1)]):
        try:
            premises = claim.premises(loop, (claim.span[0], sp.oo))
            if claim.span == FUTURE and not claim.poles and is_long(loop):
                certificate = refuted_by_trace(loop)
            certificate = certificate or certify_numbers(loop, claim.poles, digits, rtol)
        except ModelError:
            if claim.span == FUTURE:  # otherwise the pole may lie outside the span
                raise
    if (
        certificate is not None
        and certificate.verdict == "refuted"
        and claim.poles
        and claim.span[1].is_finite
    ):
        # There, some change of coordinates gives any loop any poles.
        found = certify_identity(loop, claim.poles, digits, rtol, claim.witnesses, claim.span)
        reason = f"a finite span refutes no poles, but over all time, {certificate.reason}"
        certificate = (
            found if found.verdict == "proved" else replace(certificate, verdict="undecided", reason=reason)
        )
    if (
        certificate is not None
        and certificate.stable is not None
        and claim.origin
        and claim.span[1].is_finite
    ):
        limit = "The reduction is proven only for t from {} to {}, so that says nothing of stability."
        reason = f"{certificate.reason} {limit.format(*claim.span)}"
        certificate = replace(certificate, reason=reason, stable=None)
    if certificate is None:
        try:
            premises = claim.premises(loop, claim.span)
            certificate = certify_identity(loop, claim.poles, digits, rtol, claim.witnesses, claim.span)
            if certificate.verdict == "undecided" and claim.poles and claim.span == FUTURE:
                certificate = counterexample(loop, claim.poles, rtol, premises.conditions) or certificate
        except PremiseError as error:
            premises = Premises()
            certificate = Certificate("undecided", str(error))
    if premises.doubts and (certificate.verdict != "undecided" or certificate.stable is not None):
        certificate = Certificate("undecided", f"{premises.doubts[0]}.")
    conditions = merged(certificate.conditions, premises.conditions)
    return replace(certificate, conditions=conditions, equation=claim.equation, digits=digits)


def _passes_negated(claim: Claim, rtol: sp.Rational) -> bool:
    negated = replace(claim, gain=each_step(claim.gain, lambda step: -step))
    try:
        return _decided(negated, negated.loop(), 3, rtol).verdict == "proved"
    except (SymobsError, progress.OutOfTimeError):
        return False


def _certify_rounded(claim: Claim, terms: Terms) -> Certificate | None:
    claim = written_out(claim)
    rounded = replace(claim, gain=each_step(claim.gain, lambda step: exact(step).applyfunc(_rounded)))
    try:
        with progress.budget(terms.budget):
            return _decided(rounded, rounded.loop(), _ROUNDING_DIGITS, terms.rtol)
    except (SymobsError, progress.OutOfTimeError):  # rounding may make a pole
        return None


def _rounded(expression: sp.Expr) -> sp.Expr:
    """Each coefficient as the nearest double. Frequencies stay, or the loop would lose its period."""
    if expression.is_number:
        with precision(200):  # to 53 bits at any size, as exported code scales huge ones by a power of 2
            return sp.Rational(sp.Float(to_mpmath(enclose(expression).real), precision=53))
    if expression.is_Add or expression.is_Mul:
        constant = expression.func(*(part for part in expression.args if part.is_number))
        return expression.func(
            _rounded(constant), *(_rounded(part) for part in expression.args if not part.is_number)
        )
    if isinstance(expression, sp.Abs | sp.Max | sp.Min):
        return expression.func(*map(_rounded, expression.args))
    if isinstance(expression, sp.Piecewise):
        return sp.Piecewise(*((_rounded(value), condition) for value, condition in expression.args))
    return _rounded(expression.base) ** expression.exp if expression.is_Pow else expression
