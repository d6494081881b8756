"""The certificate of a gain that is Ackermann's recursion for one channel, without expanding it."""

from dataclasses import replace

import sympy as sp
from flint import acb
from sympy.core.function import AppliedUndef

from symobs.algebra.balls import approximate, enclose_all
from symobs.algebra.field import FunctionField
from symobs.algebra.symbols import Matrix, unknowns
from symobs.algebra.zeros import FUTURE, is_analytic
from symobs.errors import DesignError, LimitError
from symobs.formulas.formula import Formula
from symobs.formulas.shortening import is_expandable
from symobs.precision import bits_for, precision
from symobs.proof.by_enclosure import enclosures
from symobs.proof.by_identity import judge_equivalence
from symobs.proof.certificate import Certificate
from symobs.proof.claim import Claim
from symobs.proof.extensions.identity.recursion import Recursion
from symobs.proof.kernel.premises import PremiseError, Premises, real_and_finite, true_period
from symobs.proof.kernel.root_discs import as_disc
from symobs.proof.search.coordinates import witnesses_in
from symobs.proof.terms import Terms
from symobs.systems.pair import Pair

_MANY_STATES = 5


def _needs_identity(claim: Claim, pair: Pair) -> bool:
    has_names = bool(unknowns([*pair.formulas, *claim.gain_sources, *(claim.poles or ())]))
    return has_names or not pair.time.repeats or claim.span != FUTURE


def by_its_chain(claim: Claim, terms: Terms) -> Certificate | None:
    """A verdict for which the gain is not expanded, if there is one."""
    if (chain := claim.chain) is None or claim.plant.resets or terms.kernel_only:
        return None
    pair = Pair.of(claim.plant, claim.goal)
    if not _needs_identity(claim, pair):
        return _with_exact_multipliers(chain, pair, claim, terms)
    is_plain = claim.name != "H" and (claim.origin is None or claim.origin.premises == Premises())
    if is_plain and (found := _certify_recursion(chain, pair, claim, terms)):
        return replace(found, digits=terms.digits)
    if unknowns(claim.gain_sources) and not is_expandable(chain):
        return Certificate("undecided", "the gain is too long to write out; give its parameters values.")
    return None


def _with_exact_multipliers(chain: Formula, pair: Pair, claim: Claim, terms: Terms) -> Certificate | None:
    """For many states the identity costs far less than integration, and gives the multipliers exactly."""
    poles = claim.poles
    if pair.states < _MANY_STATES or not (poles and pair.varies) or claim.name == "H" or claim.origin:
        return None
    found = _certify_recursion(chain, pair, claim, terms)
    if found is None or found.verdict != "proved" or found.error != 0 or found.conditions:
        return None
    ordered = sorted(poles, key=lambda pole: (-approximate(pole).real, -approximate(pole).imag))
    targets = tuple(sp.exp(sp.expand(pole * pair.period)) for pole in ordered)
    with precision(bits_for(terms.digits) + 400):
        discs = [as_disc(acb(ball)) for ball in enclose_all(targets)]
        if not all(radius * 10**terms.digits <= abs(centre) for centre, radius in discs):
            return None
    return replace(
        found, multipliers=enclosures(discs), targets=targets, period=pair.period, digits=terms.digits
    )


def written_out(claim: Claim) -> Claim:
    """The claim with its gain expanded. A chain's matrices become witnesses, if it needs any and has none."""
    chain = claim.chain
    if chain and not claim.witnesses and _needs_identity(claim, Pair.of(claim.plant, claim.goal)):
        claim = replace(claim, witnesses=tuple(witnesses_in(chain)))
    return claim.expanded()


def _certify_recursion(chain: Formula, pair: Pair, claim: Claim, terms: Terms) -> Certificate | None:
    """None if the chain is not of that form, or if its expansion can tell more."""
    entries, span, n = pair.formulas, claim.span, pair.states
    has_functions = entries.has(AppliedUndef)
    is_bounded = span[1] is not sp.oo or pair.time.repeats
    if pair.channel_count > 1 or n == 1 or not (is_bounded or has_functions):
        return None
    try:
        premises = real_and_finite("The plant", entries, span)
        recursion = Recursion(chain, pair)
        coefficients = recursion.coefficients if is_analytic(entries, span) else None
        if coefficients is None:
            return None
        singular = recursion.singular_times(span)
        premises |= real_and_finite(chain[-1].name, coefficients, span)
    except (PremiseError, DesignError, LimitError):
        return None
    if pair.period is not None:
        premises |= true_period(Matrix([list(entries)]), pair.period)
    field = FunctionField(coefficients, claim.poles)
    equivalence = recursion.equivalence(field, singular, premises, is_bounded=is_bounded)
    wanted = list(map(field, claim.poles or ()))
    found = judge_equivalence(equivalence, wanted, pair.plant, claim.poles, terms, span)
    return found if found.verdict != "undecided" or has_functions else None
