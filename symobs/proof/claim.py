"""What is to be proved: a plant, a gain and poles, read from anywhere."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from symobs.algebra.deferred import expanded
from symobs.algebra.zeros import FUTURE, Span
from symobs.errors import ModelError
from symobs.formulas.typed_gains import read_gain
from symobs.proof.identity.by_identity import Witness
from symobs.proof.identity.reductions import Origin, finite_loop
from symobs.proof.premises import Premises, real_and_finite, true_period
from symobs.reading.poles import Poles, as_poles, plain_poles, require_count
from symobs.reading.readings import readings_among, recording
from symobs.systems.convert import Plant, as_model, as_plant
from symobs.systems.descriptor import Coefficient, DescriptorSystem, without_E
from symobs.systems.discrete import DiscreteSystem
from symobs.systems.loops import Goal, closed_system, each_step, own_period, port
from symobs.systems.model import given_matrices, plain_system, steps_of, unchecked
from symobs.systems.reduction.ordinary import square

_EQUATIONS = {"L": "A - L C", "H": "A + H C", "K": "A - B K"}


@dataclass(frozen=True)
class Claim:
    """That a gain, named L, H or K, gives a plant some poles. Everything is in plain symbols."""

    plant: Plant
    name: str | None
    gain: Coefficient | None
    poles: Poles | None
    witnesses: Sequence[Witness] = ()
    span: Span = FUTURE
    origin: Origin | None = None  # if the plant stands for a descriptor plant
    gain_readings: tuple[str, ...] = ()

    @property
    def readings(self) -> tuple[str, ...]:
        """Sentences that say how the plant and the gain differ from what the user typed."""
        return tuple(dict.fromkeys((*readings_among(self.plant.notes), *self.gain_readings)))

    @property
    def equation(self) -> str:
        return self.origin.equation if self.origin else _EQUATIONS.get(self.name or "", "A")

    def loop(self) -> Plant:
        if self.name is None:
            return unchecked(self.plant, **given_matrices(self.plant), period=own_period(self.plant))
        gain = each_step(self.gain, lambda step: -step) if self.name == "H" else self.gain
        return closed_system(self.plant, _goal(self.name), gain)

    def premises(self, loop: Plant, span: Span) -> Premises:
        """That the plant and the gain are real and finite on the span, and that the loop has its period."""
        premises = real_and_finite("A", steps_of(self.plant.A), span, may_jump=True)
        if self.origin:
            premises |= self.origin.premises
        if self.name is not None:
            through = steps_of(port(self.plant, _goal(self.name)))
            premises |= real_and_finite("B" if self.name == "K" else "C", through, span, may_jump=True)
            premises |= real_and_finite(self.name, steps_of(self.gain), span, may_jump=True)
        if loop.period is not None and not isinstance(loop, DiscreteSystem):
            premises |= true_period(loop.A, loop.period)
        return premises


def _goal(name: str) -> Goal:
    return "state_feedback" if name == "K" else "observer"


def read_claim(system: object, gains: Mapping[str, object], poles: object, purpose: str) -> Claim:
    model = plain_system(as_model(system))
    plant = without_E(square(model)) if isinstance(model, DescriptorSystem) else as_plant(model, purpose)
    given = {name: gain for name, gain in gains.items() if gain is not None}
    if len(given) > 1:
        raise ModelError(f"{' and '.join(given)} are both given; certify one gain at a time.")
    name = next(iter(given), None)
    with recording() as readings:
        gain = None if name is None else read_gain(plant, _goal(name), given[name], name)
    wanted = None if poles is None else plain_poles(as_poles(poles, plant.time.name))
    origin = None
    if isinstance(model, DescriptorSystem):
        plant, gain, origin = finite_loop(
            model, name, expanded(gain), f"(E, {_EQUATIONS.get(name or '', 'A')})"
        )
        name = None if gain is None else name
        if wanted is not None and len(wanted) != plant.states:
            raise ModelError(
                f"There are {len(wanted)} poles, but {origin.equation} has {plant.states} finite modes; give "
                "one pole for each."
            )
    if wanted is not None:
        require_count(wanted, plant.states)
    return Claim(
        plant, name, gain, wanted, origin=origin, gain_readings=(*readings_among(model.notes), *readings)
    )
