"""What is to be proved: a plant, a gain and poles, read from anywhere."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from symobs.algebra.symbols import k, unknowns
from symobs.algebra.zeros import FUTURE, Span
from symobs.display import condition_text, counted, there_are
from symobs.errors import ModelError
from symobs.formulas.chain import chain_of
from symobs.formulas.formula import Formula
from symobs.formulas.typed_gains import read_gain
from symobs.proof.extensions.identity.coordinates import Witness
from symobs.proof.extensions.reduction.descriptors import Origin, finite_loop
from symobs.proof.extensions.signals.conditions import doubt_of_condition
from symobs.proof.extensions.signals.region import Domain
from symobs.proof.kernel.premises import (
    PremiseError,
    Premises,
    hold_at,
    real_and_finite,
    true_period,
    without_alternations,
)
from symobs.proof.subject import Subject
from symobs.reading.poles import Poles, as_poles, plain_poles, require_count
from symobs.reading.readings import readings_among, recording
from symobs.systems.convert import as_model
from symobs.systems.linear import Linear
from symobs.systems.loops import Goal, channel_of, closed_loop, time_of, with_padded_poles
from symobs.systems.model import linear_of, plain_system
from symobs.systems.reduction.finite_part import square
from symobs.systems.time import Time
from symobs.systems.varying import Varying

_EQUATIONS = {"L": "A - L C", "H": "A + H C", "K": "A - B K"}
_FIRST_STEPS = 100  # at which a condition on k is tried by itself


@dataclass(frozen=True)
class Claim:
    """That a gain, named L, H or K, gives a plant some poles, or without poles that it makes it stable.

    The `witnesses` and the matrix P of a `lyapunov` function are hints, which are checked like any guess.
    """

    plant: Linear
    name: str | None = None
    gain: Varying | None = None
    poles: Poles | None = None
    witnesses: Sequence[Witness] = ()
    span: Span = FUTURE
    origin: Origin | None = None  # if the plant stands for another
    gain_readings: tuple[str, ...] = ()
    lyapunov: Varying | None = None
    series: tuple[sp.Symbol, int] | None = None  # the poles are claimed up to this order in this parameter

    @property
    def goal(self) -> Goal:
        return "state_feedback" if self.name == "K" else "observer"

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.plant.notes, *self.gain_readings)))

    @property
    def equation(self) -> str:
        return self.origin.equation if self.origin else _EQUATIONS.get(self.name or "", "A")

    @property
    def chain(self) -> Formula | None:
        """The definitions of a long gain, as they are printed. What is printed is what is proved."""
        return chain_of(self.gain) if self.gain else None

    @property
    def gain_sources(self) -> sp.Tuple:
        """The formulas that the gain is computed from."""
        return self.gain.sources if self.gain else sp.Tuple()

    def expanded(self) -> "Claim":
        """The claim with the entries of a long gain written out."""
        if self.gain is None or self.gain.discrete or self.gain.is_held:
            return self
        return replace(self, gain=Varying.of(self.gain.presented.matrix))

    def loop(self) -> Linear:
        plant = self.plant
        if self.gain is None:
            return plant.changed(time=time_of(plant, plant.A))
        return closed_loop(plant, self.goal, -self.gain if self.name == "H" else self.gain)

    def with_own_channel(self, loop: Linear) -> Linear:
        """The loop without the channel that the gain does not use, whose chains would be slow to fail."""
        return loop.changed(**{"C" if self.name == "K" else "B": None}) if self.name else loop

    def real_and_finite(self, name: str, entries: Iterable[sp.Expr], span: Span) -> Premises:
        """That the entries of a matrix of that name are, at all times or steps of the span."""
        time = self.plant.time
        entries = without_alternations(entries) if time.discrete else entries
        return at_every_step(real_and_finite(name, entries, span, may_jump=True), name, time, span)

    def premises(self, loop: Linear, span: Span) -> Premises:
        """That the plant and the gain are real and finite on the span, and that the loop has its period."""
        written = {"A": self.plant.A.formulas, "A reset": [J for _, J in self.plant.resets]}
        if self.name and self.gain:
            channel = channel_of(self.plant, self.goal)
            written |= {"B" if self.name == "K" else "C": channel.formulas, self.name: self.gain.formulas}
        premises = self.origin.premises if self.origin else Premises()
        for name, entries in written.items():
            premises |= self.real_and_finite(name, entries, span)
        if (period := loop.time.exponent_period) is not None:
            premises |= true_period(sp.ImmutableMatrix(list(loop.A.formulas)), period)
        return premises

    def subject(self, system: Linear) -> Subject:
        """The user's plant and gain, for which the claim stands."""
        if self.origin is None or self.gain is self.origin.gain is None:
            return Subject(system, self.name, self.gain)
        if self.origin.gain is None:
            return Subject(system, self.name, self.gain, reduced=self.plant)
        return Subject(system, self.name, self.origin.gain)


def at_every_step(premises: Premises, name: str, time: Time, span: Span) -> Premises:
    """The premises, with each condition on the step number alone proven on the span or left in doubt.

    Raises:
        PremiseError: If one fails at an early step. The message calls the matrix `name`.
    """
    own = [x for x in premises.conditions if time.discrete and unknowns([x]) == [k]]
    premises = replace(premises, conditions=tuple(x for x in premises.conditions if x not in own))
    for condition in own:
        start = int(sp.ceiling(span[0]))
        for step in range(start, int(min(span[1] + 1, start + _FIRST_STEPS))):
            if hold_at([condition], {k: sp.Integer(step)}) is False:
                raise PremiseError(
                    f"{name} has no real value at k = {step}; correct it, or give a later interval=."
                )
        later = Domain(discrete=True, start=start + _FIRST_STEPS)
        if span[1] >= later.start and (later.start < 0 or doubt_of_condition(condition, later)):
            premises |= Premises(doubts=(f"{name} needs {condition_text(condition)}, which is not proven",))
        premises |= Premises(parts=("signals",))
    return premises


def read_claim(system: object, gains: Mapping[str, object], poles: object) -> Claim:
    """The claim on a system of any kind, for the one gain that is given."""
    model = plain_system(as_model(system))
    plant = linear_of(model)
    given = {name: gain for name, gain in gains.items() if gain is not None}
    if len(given) > 1:
        raise ModelError(f"{' and '.join(given)} are both given; certify one gain at a time.")
    claim = Claim(plant, next(iter(given), None), span=plant.time.span)
    square(plant)
    if claim.name:
        with recording() as readings:
            gain = read_gain(model, claim.goal, given[claim.name], claim.name)
        claim = replace(claim, gain=gain, gain_readings=tuple(readings))
    return with_poles(
        claim,
        None if poles is None else plain_poles(with_padded_poles(model, as_poles(poles, model.time.name))),
    )


def with_poles(claim: Claim, poles: Poles | None) -> Claim:
    """The claim of these poles. One on a descriptor plant becomes one on its finite part."""
    if claim.plant.E:
        claim, readings = claim.expanded(), (*readings_among(claim.plant.notes), *claim.gain_readings)
        plant, gain, origin = finite_loop(
            claim.plant, claim.name, claim.gain, f"(E, {claim.equation})", claim.span
        )
        claim = replace(
            claim,
            plant=replace(plant, assume=claim.plant.assume),
            name=claim.name if gain else None,
            gain=gain,
            origin=origin,
            gain_readings=readings,
        )
        if poles is not None and len(poles) != plant.states:
            raise ModelError(
                f"{there_are(len(poles), 'pole')}, but {origin.equation} has "
                f"{counted(plant.states, 'finite mode')}; give one pole for each."
            )
    if poles is not None:
        require_count(poles, claim.plant.states)
    return replace(claim, poles=poles)
