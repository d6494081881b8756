"""Prove a saved certificate again, and hold each of its statements against the new proof."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import sympy as sp
from flint import acb, arb

from symobs import limits
from symobs.algebra.balls import from_mpmath
from symobs.display import brief
from symobs.errors import ModelError
from symobs.precision import bits_for, precision
from symobs.proof.certificate import Certificate, Enclosure, announced
from symobs.proof.certify import proved_on_terms
from symobs.proof.claim import Claim
from symobs.proof.kernel.arithmetic import magnitude
from symobs.proof.records import FORMAT, Record, claim_in, known, listing, names_in, statements, table
from symobs.proof.terms import Terms, read_terms
from symobs.reading.readings import readings_among

_MORE_DIGITS = 3  # so that each new disc fits inside the saved one
_NUMBER = r"\d{1,4000}(?:\.\d{1,4000})?(?:e[+-]?\d{1,400})?"
_COMPLEX = re.compile(rf"(-?{_NUMBER}|inf)(?: ([+-]) ({_NUMBER})i)?")
_CONDITIONAL = ("stable", "error", "bound")  # statements that rest on the conditions

Finding = tuple[bool | None, str]  # whether a statement holds, and what it is


def verify(text: str, budget: object = None, *, kernel_only: bool = False) -> tuple[Claim, Certificate]:
    """The claim of a saved certificate, and a new certificate of it."""
    claim, _, certificate = verified(text, budget, kernel_only=kernel_only)
    return claim, certificate


def verified(text: str, budget: object, *, kernel_only: bool) -> tuple[Claim, Terms, Certificate]:
    """(the claim, its terms, a new certificate).

    The new verdict is "refuted" if the file states something false, and "undecided" if it states something
    that is not proved again. With `kernel_only`, no other trusted part is used.
    """
    try:
        record = json.loads(text, object_pairs_hook=_each_key_once)
    except ModelError:
        raise
    except (ValueError, RecursionError):
        raise ModelError("The file is not JSON; give one that Certificate.save has written.") from None
    if not isinstance(record, Mapping) or record.get("format") != FORMAT:
        raise ModelError(
            f'The file is not of the format "{FORMAT}"; give one that Certificate.save has written.'
        )
    claim, stated = claim_in(record), table(record, "claim")
    options = {key: stated[key] for key in ("over", "rate", "scale") if stated.get(key) is not None}
    has_bound = stated.get("bound") is not None
    terms = read_terms(
        claim, stated.get("digits"), stated.get("rtol"), bound=has_bound, budget=budget, **options
    )
    if terms.over is not None and claim.poles is not None:
        raise ModelError("The certificate claims both poles and a box, which no proof does.")
    closer = replace(
        terms, digits=terms.digits + _MORE_DIGITS, claimed_bound=_bound(stated), kernel_only=kernel_only
    )
    fresh = proved_on_terms(claim, closer)
    if (digits := _digits_for_error(stated, fresh)) > closer.digits:
        fresh = proved_on_terms(claim, closer := replace(closer, digits=digits))
    if terms.over and stated.get("witness") is not None:
        fresh = _at_witness(claim, closer, table(stated, "witness")) or fresh
    fresh = replace(fresh, digits=min(fresh.digits, terms.digits), _rounding=None)
    spelling = {name: stand_in for stand_in, name in names_in(record).items()}
    with precision(bits_for(min(2 * closer.digits, limits.WORKING_DIGITS)) + 2000):
        failures = [finding for finding in _findings(stated, fresh, terms.rate, spelling) if not finding[0]]
    if not failures:
        unchecked = (
            " It also tells how the input was read, which no proof checks:"
            if readings_among(claim.notes)
            else ""
        )
        reason = f"{fresh.reason} Every statement of the file is confirmed.{unchecked}"
        return claim, terms, announced(replace(fresh, reason=reason))
    is_false = fresh.verdict == "refuted" or any(holds is False for holds, _ in failures)
    listed = "; ".join(
        f"{what} is {'not confirmed' if holds is None else 'false'}" for holds, what in failures
    )
    reason = f"in the file, {listed}. The new proof says {fresh.verdict}: {fresh.reason}"
    return (
        claim,
        terms,
        announced(replace(fresh, verdict="refuted" if is_false else "undecided", reason=reason)),
    )


def _digits_for_error(stated: Record, fresh: Certificate) -> int:
    """The digits that may confirm the saved error, if the first proof happened to gain more than this one."""
    if stated.get("error") is None or fresh.error is None or not fresh.multipliers:
        return 0
    error = _number(stated["error"]).real
    is_missed = error > 0 and error < from_mpmath(fresh.error)
    return min(-magnitude(error) // 3 + _MORE_DIGITS, 4 * fresh.digits + 60) if is_missed else 0


def _each_key_once(pairs: list[tuple[str, object]]) -> Record:
    """Of a doubled key, a reader may see the first and json the last."""
    if doubled := [key for key, count in Counter(key for key, _ in pairs).items() if count > 1]:
        raise ModelError(f"The certificate holds {brief(doubled[0])} twice; keep one.")
    return dict(pairs)


def _bound(stated: Record) -> tuple[float, float] | None:
    if stated.get("bound") is None:
        return None
    M, rate = (known(stated["bound"], "bound").get(key) for key in ("M", "rate"))
    if not (
        isinstance(M, int | float) and isinstance(rate, int | float) and 0 < M < 1e300 and 0 <= rate < 1e100
    ):
        raise ModelError(
            "The bound of the certificate must hold a positive M and a rate that is not negative."
        )
    return float(M), float(rate)


def _at_witness(claim: Claim, terms: Terms, witness: Record) -> Certificate | None:
    """The refutation at the saved values, if they lie in the box and do refute."""
    assert terms.over is not None
    if witness.keys() != set(map(str, terms.over)):  # signals are sought again
        return None
    point = read_terms(claim, terms.digits, terms.rtol, over={key: (x, x) for key, x in witness.items()}).over
    assert point is not None
    if not all(low <= point[name][0] <= high for name, (low, high) in terms.over.items()):
        return None
    found = proved_on_terms(claim, replace(terms, over=point))
    return replace(found, _throughout=None) if found.verdict == "refuted" else None


def _findings(
    stated: Record, fresh: Certificate, rate: sp.Expr, spelling: Mapping[str, str]
) -> Iterator[Finding]:
    now = statements(fresh, spelling)
    for key, open_value in (("verdict", "undecided"), ("stable", None)):
        if stated.get(key) != open_value and stated.get(key) != now[key]:
            yield (None if now[key] == open_value else False), f"{key} = {brief(json.dumps(stated.get(key)))}"
    if stated.get("verdict") == "proved" or any(stated.get(key) is not None for key in _CONDITIONAL):
        conditions = listing(stated.get("conditions", []), "conditions")
        for condition in listing(now["conditions"], "conditions"):
            yield (condition in conditions) or None, f"the claim without the condition {condition}"
    if stated.get("witness") is not None:
        yield (stated["witness"] == now["witness"]) or None, "the witness"
    if stated.get("error") is not None:
        is_within = fresh.error is not None and from_mpmath(fresh.error) <= _number(stated["error"]).real
        yield is_within or stated["error"] == "inf" or None, "the error"
    if (bound := _bound(stated)) is not None:
        yield (fresh.bound and fresh.bound[0] <= bound[0] and fresh.bound[1] >= bound[1]) or None, "the bound"
        if stated.get("verdict") == "proved":
            yield bound[1] >= float(rate) or None, "the claimed rate of the bound"
    if any(stated.get(key) not in (None, []) for key in ("period", "multipliers", "eigenvalues")):
        yield (stated.get("period") == now["period"]) or None, "the period"
    for name in ("multipliers", "eigenvalues"):
        if discs := [known(disc, "disc") for disc in listing(stated.get(name, []), name)]:
            yield _holds_all(discs, getattr(fresh, name)), f"the enclosure of the {name}"


def _number(text: object) -> acb:
    match = _COMPLEX.fullmatch(text) if isinstance(text, str) else None
    if match is None:
        raise ModelError(f"The certificate holds {brief(text)} where a number in quotes belongs.")
    return acb(arb(match[1]), arb(match[2] + match[3]) if match[2] else 0)


def _holds_all(saved: list[Record], fresh: tuple[Enclosure, ...]) -> bool | None:
    """Whether the new discs pair off, each inside a saved one. False if they cannot even meet them."""
    from scipy.optimize import linear_sum_assignment

    if len(saved) != len(fresh):
        return False if fresh else None
    inside, meeting = np.zeros((2, len(saved), len(fresh)))
    for i, item in enumerate(saved):
        centre, radius = (_number(item.get(key)) for key in ("center", "radius"))
        for j, disc in enumerate(fresh):
            gap = abs(centre - acb(from_mpmath(disc.center.real), from_mpmath(disc.center.imag)))
            inside[i, j] = not radius.is_finite() or gap + from_mpmath(disc.radius) <= radius.real
            meeting[i, j] = not gap - from_mpmath(disc.radius) > radius.real
    is_inside, is_meeting = (x[linear_sum_assignment(x, maximize=True)].all() for x in (inside, meeting))
    return True if is_inside else None if is_meeting else False
