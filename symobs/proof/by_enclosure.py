"""The certificate of a loop without parameters that is periodic, discrete or constant."""

import math
from collections.abc import Mapping
from dataclasses import replace

import mpmath
import sympy as sp
from flint import acb, arb
from sympy.simplify.fu import TR8

from symobs import limits
from symobs.algebra.balls import approximate, enclose, enclose_all, from_mpmath, rational, sign_of, to_mpmath
from symobs.algebra.constants import substituted
from symobs.algebra.functions import linear_parts
from symobs.algebra.symbols import t
from symobs.display import brief
from symobs.errors import ModelError
from symobs.precision import bits_for, precision
from symobs.proof.certificate import VERDICTS, Certificate, Enclosure, Verdict, bound_text
from symobs.proof.extensions.hold import parts_behind
from symobs.proof.kernel.loops import Loop, constant_matrix
from symobs.proof.kernel.pairing import Judgement, decay, judge
from symobs.proof.kernel.parts import in_order
from symobs.proof.kernel.root_discs import Disc
from symobs.proof.ranges import point_text
from symobs.proof.search.spectra import Multipliers
from symobs.reading.poles import Poles
from symobs.systems.linear import Linear, Reset

_SHORT_TRACE = 100  # operations
_CLOSER_LOOK = 70  # more digits, for a value that lies on a border


def enclosures(discs: list[Disc]) -> tuple[Enclosure, ...]:
    """A disc that is not finite becomes the whole plane."""
    return tuple(
        Enclosure(to_mpmath(centre), to_mpmath(radius))
        if centre.is_finite() and radius.is_finite()
        else Enclosure(mpmath.mpf(0), mpmath.inf)
        for centre, radius in discs
    )


def discs_of(certificate: Certificate) -> list[Disc]:
    """Those of its eigenvalues, or else of its multipliers."""
    return [
        (acb(from_mpmath(x.center.real), from_mpmath(x.center.imag)), from_mpmath(x.radius))
        for x in certificate.eigenvalues or certificate.multipliers
    ]


def decays(certificate: Certificate, rate: sp.Expr) -> bool | None:
    """Whether the certificate shows that no exponent lies right of -rate; for the rate 0, stability."""
    if not rate or certificate.stable is False:
        return certificate.stable
    with precision(4 * certificate.digits + 200):
        if not (discs := discs_of(certificate)):
            return None
        return decay(
            discs, enclose(rate), None if certificate.eigenvalues else enclose(sp.S(certificate.period))
        )


def has_multipliers(loop: Linear) -> bool:
    """Whether the loop is periodic or constant."""
    return loop.period is not None or (not loop.time.discrete and constant_matrix(loop.A) is not None)


def with_values(loop: Linear, point: Mapping[sp.Expr, sp.Expr]) -> Linear:
    """The periodic or constant loop at these values of its parameters, without B and C."""
    period = loop.period
    if isinstance(period, sp.Expr) and (period := substituted(period, point)).is_number:
        period = abs(period) if period.is_finite and period != 0 else None
    resets = tuple(Reset(substituted(time, point), substituted(J, point)) for time, J in loop.resets)
    found = Linear.plant(
        replace(loop.time, period=period), loop.A.each(lambda x: substituted(x, point)), resets=resets
    )
    if found.formulas.has(sp.I, sp.nan, sp.zoo) or not has_multipliers(found) or (resets and period is None):
        raise ModelError(f"The loop has no real value, or no period, at {point_text(point)}.")
    return found


def certify_numbers(
    loop: Linear, poles: Poles | None, digits: int, rtol: sp.Rational, *, batch: bool = True
) -> Certificate:
    """The verdict on the poles, or on stability, from discs around the multipliers."""
    blocks = Loop.of(loop)
    search, by_eigenvalues = Multipliers(blocks, batch=batch), blocks.constant and loop.period is None
    targets = [
        p if blocks.discrete or by_eigenvalues else sp.exp(sp.expand(p * loop.period)) for p in poles or ()
    ]
    zeros = sum(pole == 0 for pole in poles or ()) if blocks.discrete or blocks.constant else 0
    if not poles and parts_behind(loop):  # held steps cannot show that a delay's multiplier is exactly 0
        zeros = loop.states
    first = max(digits, 3 + math.ceil(math.log10(rtol.q) - math.log10(rtol.p))) if poles else digits
    noun = "eigenvalue" if by_eigenvalues else "multiplier"
    for working in (first, first + _CLOSER_LOOK):
        spectrum = search.spectrum(working, zeros)
        assert spectrum.loop is blocks
        multipliers, eigenvalues, stable = spectrum.multipliers, spectrum.eigenvalues, spectrum.stable
        with precision(bits_for(working) + 100):
            judged = eigenvalues if by_eigenvalues else multipliers
            balls = [acb(ball) for ball in enclose_all(targets)]
            judgement = judge(judged, balls, arb(rational(rtol))) if poles else None
            verdict, reason = _placement(judgement, noun, rtol) if judgement else _stability(stable, noun)
            if poles and verdict == "proved":
                period = None if by_eigenvalues else enclose(sp.S(loop.period))
                verdict, objection = _same_motion(judged, balls, period, stable, rtol)
                reason = f"{reason}, but {objection}" if objection else reason
            narrow = all(
                r * 10**digits <= abs(c) or ((zeros or loop.resets) and r * 10**digits < 1)
                for c, r in multipliers
            )
        if not narrow or verdict != "undecided":
            break
    reason += "."
    if not narrow:
        reason += (
            f" Not every {noun} is enclosed to {digits} digits within the limit of {limits.WORKING_DIGITS}."
        )
    return Certificate(
        verdict,
        reason,
        multipliers=enclosures(multipliers),
        eigenvalues=enclosures(eigenvalues) if by_eigenvalues else (),
        error=to_mpmath(judgement.most) if judgement else None,
        stable=stable,
        targets=tuple(targets[j] for j in judgement.pairing) if judgement else (),
        period=loop.period or sp.S.One,
        parts=in_order(spectrum.parts, parts_behind(loop)),
    )


def is_long(loop: Linear) -> bool:
    """Whether a wave turns so often in a period that crossing it would take about the limit of steps."""
    if loop.time.exponent_period is None or loop.resets:
        return False
    lines = (linear_parts(wave.args[0], t) for wave in loop.A.formulas.atoms(sp.sin, sp.cos))
    turns = (abs(approximate(line[0] * loop.period / (2 * sp.pi))) for line in lines if line)
    return max(turns, default=0) > limits.TAYLOR_STEPS / 4


def refuted_by_trace(loop: Linear) -> Certificate | None:
    """For a period too long to cross: the exponents add up to the mean of the trace (Liouville)."""
    trace = loop.A.matrix.trace()
    if sp.count_ops(trace) > _SHORT_TRACE or any(
        x.exp not in range(9) for x in trace.atoms(sp.Pow) if x.has(t)
    ):
        return None
    mean, waves = sp.expand_mul(TR8(sp.expand(trace))).as_independent(t, as_Add=True)
    for term in sp.Add.make_args(waves) if waves != 0 else ():
        wave = term.as_independent(t, as_Add=False)[1]
        line = linear_parts(wave.args[0], t) if isinstance(wave, sp.sin | sp.cos) else None
        if line is None or not sign_of(line[0]):
            return None
    if not mean.is_number or sign_of(mean) not in (0, 1):
        return None
    reason = (
        f"the exponents add up to the mean trace {brief(mean)}, so the loop is not asymptotically stable."
    )
    return Certificate("refuted", reason, stable=False, period=loop.period)


def _placement(judgement: Judgement, noun: str, rtol: sp.Rational) -> tuple[Verdict, str]:
    least, most = bound_text(to_mpmath(judgement.least), upward=False), bound_text(to_mpmath(judgement.most))
    tolerance = f"rtol = {sp.Float(rtol, 3):.3g}"
    reasons = {
        "proved": f"every {noun} is within {most} of its target, relative to the target ({tolerance})",
        "refuted": (
            f"in any pairing, some {noun} misses its target by at least {least} times its size ({tolerance})"
        ),
        "undecided": (
            f"the relative distance to the targets is between {least} and {most}, around {tolerance}"
        ),
    }
    return VERDICTS[judgement.holds], reasons[VERDICTS[judgement.holds]]


def _same_motion(
    discs: list[Disc], targets: list[acb], period: arb | None, stable: bool | None, rtol: sp.Rational
) -> tuple[Verdict, str]:
    """(whether values that are near their targets also move the loop as those would, why not).

    Near the border of stability that does not follow: over a short period, every multiplier is near 1.
    Without a `period`, the values are eigenvalues.
    """

    def margin(value: acb) -> acb:
        return acb(value.real if period is None else abs(value) - 1)

    decays = all(margin(target).real < 0 for target in targets)
    if decays and stable is not True:
        if stable is None:
            return "undecided", "the targets are stable, and the loop is not proven to be"
        return "refuted", "the targets are stable, and the loop is not"
    if rtol >= 1:
        return "proved", ""
    measures = {"rate of decay": (margin, arb(1))} if decays else {}
    if period is not None:  # (z - 1) / period is the exponent, where that matters
        measures["exponent"] = (lambda value: (value - 1) / period, period)
    tolerance = arb(rational(rtol)).sqrt()
    outcome: tuple[Verdict, str] = "proved", ""
    for name, (measure, shrinking) in measures.items():
        moved = [(measure(centre), radius / shrinking) for centre, radius in discs]
        found = judge(moved, list(map(measure, targets)), tolerance)
        limit = f"sqrt(rtol) = {sp.Float(rtol, 3) ** 0.5:.3g}"
        if found.holds is False:
            least = bound_text(to_mpmath(found.least), upward=False)
            return "refuted", f"some {name} misses its target by at least {least} times its size ({limit})"
        if found.holds is None:
            outcome = "undecided", f"not every {name} is shown to be near its target ({limit})"
    return outcome


def _stability(stable: bool | None, noun: str) -> tuple[Verdict, str]:
    region = "the unit circle" if noun == "multiplier" else "the left half-plane"
    if stable is None:
        return "undecided", f"some {noun} cannot be told from the border of {region}"
    if stable:
        return "proved", f"every {noun} is inside {region}, so the loop is stable"
    return "refuted", f"not every {noun} is inside {region}, so the loop is not asymptotically stable"
