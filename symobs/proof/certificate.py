"""The result of `certify`, and how it reads."""

import json
import os
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Literal

import mpmath
import sympy as sp

from symobs.display import (
    brief,
    condition_text,
    math,
    number_math,
    number_text,
)
from symobs.errors import ModelError
from symobs.formulas import layout
from symobs.formulas.formula import Formula
from symobs.formulas.shortening import formula_of
from symobs.formulas.typesetter import Typesetter, width
from symobs.precision import entry_points, mpmath_bits, mpmath_digits
from symobs.proof.kernel.parts import Part, in_order
from symobs.proof.subject import Subject
from symobs.reading.matrices import parameter_names
from symobs.reading.readings import readings_among
from symobs.report import Block, Report, display, prose, remark, sentence, table
from symobs.systems.varying import Varying
from symobs.words import in_words, inline

Verdict = Literal["proved", "refuted", "undecided"]

VERDICTS: dict[bool | None, Verdict] = {True: "proved", False: "refuted", None: "undecided"}

_TABLE_DIGITS = 10


@entry_points
@dataclass(frozen=True, repr=False)
class Enclosure:
    """A disc in the complex plane that provably holds a number. Both fields are mpmath numbers."""

    center: mpmath.mpf | mpmath.mpc
    radius: mpmath.mpf

    def __contains__(self, number: object) -> bool:
        return bool(abs(mpmath.fsub(number, self.center, exact=True)) <= self.radius)

    def printed(self, digits: int) -> tuple[str, str]:
        """(centre, radius) as text. No digit is finer than the radius, which also covers the rounding."""
        if not mpmath.isfinite(self.radius):
            return "0", "inf"
        with mpmath_digits(digits + 20):
            size = abs(self.center)
            if size <= 10 * self.radius:
                return "0", bound_text(size + self.radius)
            shown = min(digits, int(mpmath.log10(size / self.radius))) if self.radius else digits
            text = number_text(self.center, shown, relative=True)
            rounding = abs(mpmath.mpmathify(text.replace("i", "j")) - self.center)
            return text, bound_text(self.radius + rounding)

    def text(self, digits: int) -> str:
        centre, radius = self.printed(digits)
        return centre if radius == "0" else f"{centre} +- {radius}"

    def __repr__(self) -> str:
        return self.text(30)


def bound_text(bound: mpmath.mpf, *, upward: bool = True) -> str:
    """Two digits, rounded so that the bound still holds."""
    if not bound or not mpmath.isfinite(bound):
        return "inf" if bound else "0"
    with mpmath_bits(100 + 2 * int(mpmath.mag(bound)).bit_length()):  # the exponent may be long too
        exponent = int(mpmath.floor(mpmath.log10(bound))) - 1
        scaled = bound / mpmath.mpf(10) ** exponent
        leading = int(mpmath.ceil(scaled * (1 + 1e-15)) if upward else mpmath.floor(scaled * (1 - 1e-15)))
        return str(mpmath.nstr(leading * mpmath.mpf(10) ** exponent, 3, min_fixed=-3, max_fixed=4))


@entry_points
@dataclass(frozen=True, repr=False)
class Certificate:
    """What is proven about a loop. It is the result of `certify`.

    Attributes:
        verdict: "proved", "refuted" or "undecided".
        reason: Why. It ends with every reading that changed the plant or the gain from what was typed.
        multipliers: Discs with a `center` and a `radius`, largest first. Each holds its multiplier.
        error: A bound on the relative distance from the multipliers to their targets.
        stable: True or False if that is proven, else None.
        targets: The target of each disc.
        eigenvalues: Discs for a loop that is constant, or equivalent to a constant one, and judged by them.
        conditions: What a proof with parameters rests on, as sympy relations that must hold at all times.
        period: The period that the multipliers refer to.
        equation: The loop, such as "A - L C".
        digits: The digits that were asked for.
        notes: How the plant and the gain were read.
        bound: (M, rate) with |Phi(t, s)| <= M exp(-rate (t - s)) for all t >= s, if that was asked for.
        scale: The sizes by which the states are divided in that 2-norm; None if they are not.
        interval: The times (start, end) that the bound covers; None if it covers all.
        witness: The values of the parameters at which a claim over a box fails. A signal is given by its
            name, as a formula in t or a list of steps that repeat.
        assumptions: What must stay bounded, in a proof with signals that have no ranges.
        parts: The trusted parts of the prover that the verdict rests on, such as ("kernel", "batch").

    Example:
        >>> certificate = so.certify(so.System("-1 + cos(t)"), poles=[-1], digits=10)
        >>> certificate.verdict, certificate.stable, round(float(certificate.multipliers[0].center), 6)
        ('proved', True, 0.001867)
    """

    verdict: Verdict
    reason: str
    multipliers: tuple[Enclosure, ...] = ()
    error: mpmath.mpf = None  # None without poles
    stable: bool | None = None
    targets: tuple[sp.Expr, ...] = ()
    eigenvalues: tuple[Enclosure, ...] = ()
    conditions: tuple[sp.Rel, ...] = ()
    period: sp.Expr | int | None = None
    equation: str = ""
    digits: int = 30
    notes: tuple[str, ...] = ()
    bound: tuple[float, float] | None = None
    scale: tuple[sp.Expr, ...] | None = None
    interval: tuple[sp.Expr, sp.Expr] | None = None
    witness: Mapping[object, sp.Expr | list[sp.Expr]] | None = field(default=None, hash=False)
    assumptions: tuple[str, ...] = ()
    parts: tuple[Part, ...] = ("kernel",)
    _finding: str | None = field(default=None, compare=False)
    _lyapunov: Varying | None = field(default=None, compare=False)
    _record: Callable[..., object] | None = field(default=None, compare=False)
    _throughout: Callable[[], bool] | None = field(default=None, compare=False)
    dtype: str = field(default="double", compare=False)  # of the gain, in a certificate from `rounding`
    _rounding: Callable[[], "Certificate | None"] | None = field(default=None, compare=False)
    _subject: Subject | None = field(default=None, compare=False)

    @cached_property
    def lyapunov(self) -> Formula | None:
        """The matrix P of the Lyapunov function x^T P x, where the proof has one.

        Returns:
            A `Formula`, or None.

        Example:
            >>> print(so.certify(so.System("-2 + w(t)"), over={"w(t)": (-1, 1)}).lyapunov)
            P = [1]
        """
        P = self._lyapunov
        if P is None:
            return None
        return formula_of(P, "P", set(parameter_names(list(P.formulas), "")) - {"P"})

    @cached_property
    def rounding(self) -> "Certificate | None":
        """The certificate of the gain with its coefficients rounded to doubles, or to the `dtype` asked for.

        It is proved when first read.

        Returns:
            A `Certificate`; None if there is no gain, or there are no multipliers.

        Example:
            >>> so.certify(so.System("0", "1"), K="1/3", poles=["-1/3"], rtol=1e-20).rounding.verdict
            'refuted'
        """
        found = self._rounding() if self._rounding else None
        return found and announced(found, self.notes)

    @cached_property
    def fails_throughout(self) -> bool:
        """Whether a claim over a box fails at every value. It is proved when first read.

        Returns:
            True only if that is proven.

        Example:
            >>> so.certify(so.System("k + cos(t)"), over={"k": (1, 2)}).fails_throughout
            True
        """
        return self._throughout is not None and self._throughout()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the problem, the claim and the result as JSON, which `symobs verify` proves again.

        Args:
            path: The file to write.

        Raises:
            ModelError: If the file cannot be written, or the loop holds a number that has no formula.

        Example:
            >>> import json, pathlib, tempfile
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     so.certify(so.System("-1 + cos(t)")).save(path := pathlib.Path(folder, "proof.json"))
            ...     json.loads(path.read_text())["claim"]["verdict"]
            'proved'
        """
        if not isinstance(path, str | os.PathLike):
            raise ModelError(f"The path is {brief(path)}; give the name of a file, such as proof.json.")
        if self._record is None:
            raise ModelError("This certificate is not of one loop and claim; save one from certify itself.")
        text = json.dumps(self._record(self), indent=1, ensure_ascii=False)
        try:
            Path(path).write_text(text + "\n", encoding="utf-8")
        except OSError as error:
            raise ModelError(f"Cannot write {path}: {error.strerror}; choose another place.") from None

    def latex(self) -> str:
        """The certificate as a statement with a table, for LaTeX's text or math mode. It needs amsmath.

        Returns:
            A minipage of nearly the width of the text.

        Example:
            >>> "tabular" in so.certify(so.System("-1 + cos(t)")).latex()
            True
        """
        return f"\\begin{{minipage}}{{0.95\\linewidth}}\n{report_of(self).latex()}\n\\end{{minipage}}"

    def __repr__(self) -> str:
        return report_of(self).text()

    def _repr_markdown_(self) -> str:
        return report_of(self).markdown()

    def _repr_latex_(self) -> str:
        return report_of(self).math()


def announced(certificate: Certificate, notes: Iterable[str] = ()) -> Certificate:
    """The certificate as users get it: its reason also tells how the problem differs from the typed one."""
    finding, notes = finding_of(certificate), tuple(dict.fromkeys((*notes, *certificate.notes)))
    return replace(
        certificate, reason=" ".join([finding, *readings_among(notes)]), notes=notes, _finding=finding
    )


def finding_of(certificate: Certificate) -> str:
    """The reason without the readings, to be quoted in another."""
    return certificate._finding or certificate.reason


def resting_on(certificate: Certificate, *parts: Part) -> Certificate:
    """The certificate, with these trusted parts beside its own."""
    return replace(certificate, parts=in_order(certificate.parts, parts))


def lyapunov_of(certificate: Certificate) -> Varying | None:
    return certificate._lyapunov


def about(certificate: Certificate, subject: Subject) -> Certificate:
    """The certificate as one of that plant and gain, with the notes of the plant."""
    return replace(announced(certificate, subject.system.notes), _subject=subject)


def require_about(certificate: object, subject: Subject) -> None:
    """Refuse anything but a certificate of that plant and gain."""
    remedy = "give one from this design's certify(), or leave it out"
    if not isinstance(certificate, Certificate):
        raise ModelError(f"certificate is {brief(certificate)}, and not a Certificate; {remedy}.")
    other = "loop" if certificate._subject is None else certificate._subject.difference(subject)
    if other:
        raise ModelError(f"The certificate is of another {other} than this design's; {remedy}.")


def saved_with_rate(certificate: Certificate, rate: sp.Expr) -> Certificate:
    """The certificate, whose file claims the rate too."""
    record = certificate._record
    return replace(certificate, _record=record and partial(record, rate=rate))


def report_of(
    certificate: Certificate,
    typesetter: Typesetter | None = None,
    loop: str = "",
    known: Collection[object] = (),
) -> Report:
    """`loop` is the equation in LaTeX, and `known` are conditions that a page has stated already."""
    subject, verdict, reason = certificate._subject, certificate.verdict.capitalize(), certificate.reason
    names = subject.system.parameters if subject else ()
    typesetter = typesetter or Typesetter(names)
    about = inline(loop) if loop else in_words(certificate.equation, "A")
    blocks = [
        prose(f"For the loop {about}, {in_words(reason, names)}", f"{verdict}.")._replace(
            text=f"{verdict}: {reason}\nLoop: {certificate.equation}"
        ),
        *_enclosures(certificate, typesetter),
    ]
    if (P := certificate.lyapunov) is not None:
        text = "\n".join(["Lyapunov function: x^T P x, with", *(f"  {x}" for x in str(P).splitlines())])
        usual, typesetter.longest = typesetter.longest, 100
        equations = layout.equations(P, P.steps, typesetter, layout.names_of(P))
        typesetter.longest = usual
        blocks += [prose(in_words("The Lyapunov function is x^T P x, with")), display(equations, text)]
    stable = {True: "yes, proven", False: "no, proven", None: "not decided"}[certificate.stable]
    is_told = certificate.stable is None or (certificate.error is None and certificate.verdict == "proved")
    blocks.append(prose("" if is_told else f"The loop is {'' if certificate.stable else 'not '}stable."))
    blocks.append(Block(f"Stable: {stable}."))
    if certificate.bound is not None:
        bound = _bound_text(certificate, *certificate.bound)
        blocks.append(sentence(f"Its transition matrix obeys {bound}")._replace(text=f"Bound: {bound}"))
    if certificate.conditions:
        texts = list(map(condition_text, certificate.conditions))
        is_known = all(x in known for x in certificate.conditions)
        provided = "under the conditions above" if is_known else f"provided that {', and that '.join(texts)}"
        lines = "\n".join(f"Rests on: {text}." for text in texts)
        blocks.append(sentence(f"This holds {provided}.", names)._replace(text=lines))
    blocks += [Block(f"Rests on: {assumption}.") for assumption in certificate.assumptions]
    if not loop:  # a page has no use for these, and the first costs a proof
        notes = (note for note in certificate.notes if note not in readings_among(certificate.notes))
        blocks += map(
            remark, [*_rounding_text(certificate), f"Trusted parts: {', '.join(certificate.parts)}.", *notes]
        )
    return Report(blocks)


def _enclosures(certificate: Certificate, typesetter: Typesetter) -> list[Block]:
    discs, targets = certificate.eigenvalues or certificate.multipliers, certificate.targets
    if not discs:
        return []
    noun = "eigenvalue" if certificate.eigenvalues else "multiplier"
    over = "" if certificate.eigenvalues else f" over the period {brief(certificate.period)}"
    lines, rows = [f"{noun.capitalize()}s{over}, each with a proven radius:"], []
    for j, disc in enumerate(discs):
        lines.append(
            f"  {disc.text(certificate.digits)}"
            + (f"   target {_target_text(targets[j])}" if targets else "")
        )
        cells = list(disc.printed(min(certificate.digits, _TABLE_DIGITS)))
        rows.append(
            [_number_math(x) for x in cells] + ([_target_math(targets[j], typesetter)] if targets else [])
        )
    header = [noun, "radius", "target"][: len(rows[0])]
    return [
        prose(f"Each {noun} lies within the radius of its value in this table."),
        table(header, [list(map(inline, row)) for row in rows], "\n".join(lines)),
    ]


def _number_math(text: str) -> str:
    return re.sub(r"i$", r"\\,\\mathrm{i}", number_math(text))


def _target_text(target: sp.Expr) -> str:
    """A computed target has more digits than anyone reads."""
    is_long = any(len(str(x).strip("-0.")) > 20 for x in target.atoms(sp.Float))
    return (
        f"about {number_text(target, 12, relative=True)}" if is_long and target.is_number else brief(target)
    )


def _target_math(target: sp.Expr, typesetter: Typesetter) -> str:
    shown, sign = typesetter.shown(target)
    is_plain = sign == "=" and width(shown) < 30 and (isinstance(shown, sp.exp) or not shown.has(sp.exp))
    is_plain &= not (shown.has(sp.exp) and any(x.q > 100 for x in shown.atoms(sp.Rational)))
    if is_plain or not target.is_number:
        return math(shown)
    return r"{\approx}\," + _number_math(number_text(target.evalf(20), _TABLE_DIGITS, relative=True))


def _bound_text(certificate: Certificate, M: float, rate: float) -> str:
    sizes = ", ".join(number_text(size.evalf(20), 6) for size in certificate.scale or ())
    states, times = f"the states divided by {sizes}" if sizes else "the states", "all t >= s"
    if certificate.interval:
        start, end = certificate.interval
        times = f"{start} <= s <= t <= {end}" if end.is_finite else f"{times} >= {start}"
    return f"|Phi(t, s)| <= {M:g} exp(-{rate:.12g} (t - s)) for {times}, in the 2-norm of {states}."


def _rounding_text(certificate: Certificate) -> list[str]:
    if (rounded := certificate.rounding) is None:
        return []
    effect = ""
    if rounded.error is not None:
        kind = "eigenvalues" if rounded.eigenvalues else "multipliers"
        effect = f"the {kind} are within a relative {bound_text(rounded.error)} of their targets, and "
    state = {True: "stable", False: "not stable", None: "not proven stable"}[rounded.stable]
    outcome = f"the loop is {state}"
    if rounded.bound:
        outcome = f"the bound has M = {rounded.bound[0]:g} and the rate {rounded.bound[1]:.12g}"
    return [f"With the gain's coefficients rounded to {rounded.dtype}s, {effect}{outcome}."]
