"""What stands behind a `Design`, in plain symbols: a method's result, and its lifts to the user's plant."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import sympy as sp

from symobs.algebra.derivation import NamedMatrices
from symobs.algebra.lasting import unimplied
from symobs.algebra.zeros import FUTURE, Span
from symobs.analysis.gains.quality import Quality
from symobs.analysis.hold import hold_of
from symobs.design.assessment import quality_of, warn_if_poor
from symobs.design.lifts.descriptor import Descriptor
from symobs.design.lifts.lift import Lift
from symobs.design.methods.method import Condition, Result, Task
from symobs.design.poor_gains import with_warning
from symobs.design.shorten_gain import measured_again, rounded
from symobs.design.substitution import substituted
from symobs.formulas.factored_steps import factored
from symobs.formulas.formula import Formula
from symobs.formulas.shortening import formula_of
from symobs.proof.certificate import Certificate
from symobs.proof.claim import Claim
from symobs.proof.design_claims import Promise, certify_design
from symobs.proof.extensions.identity.coordinates import Witness
from symobs.reading.matrices import Substitution, exact, parameter_names
from symobs.reading.poles import Poles
from symobs.systems.convert import system_of
from symobs.systems.law import feedback_law, observer_law
from symobs.systems.linear import Linear
from symobs.systems.loops import GAIN_NAME, LOOP_TEXT, Goal, closed_loop, true_shapes
from symobs.systems.model import (
    Model,
    Symbols,
    in_plain_symbols,
    internal_model,
    linear_of,
    substituted_system,
    user_symbols,
)
from symobs.systems.multirate import padded
from symobs.systems.varying import Varying

SAMPLED = "sampled"  # the method of a design from `Design.sampled`


@dataclass(frozen=True, eq=False)
class Solution:
    """`inner` is the result for the plant of the last lift, or without lifts for the user's `system`.

    `asked` are the poles that the user named, and `symbols` those that the user wrote.
    """

    system: Model
    goal: Goal
    inner: Result
    span: Span = FUTURE
    asked: Poles = ()
    symbols: Symbols = field(default_factory=dict)
    lifts: tuple[Lift, ...] = ()
    delay: int = 0  # the steps that pass before a feedback's u is applied
    has_digits: bool = False  # the user said how many the gain is to have

    @property
    def plant(self) -> Linear:
        return linear_of(self.system)

    @property
    def reduced_plant(self) -> Linear:
        """The ordinary plant that the method saw."""
        return self.lifts[-1].plant if self.lifts else self.plant

    @property
    def task(self) -> Task:
        return replace(Task.of(self.reduced_plant, self.goal), span=self.span)

    @cached_property
    def _stages(self) -> list[Result]:
        """The inner result, and then the result after each lift on the way out."""
        gain = self.inner.gain if self.lifts else padded(true_shapes(self.system, self.goal, self.inner.gain))
        stages = [self.inner if gain is self.inner.gain else replace(self.inner, gain=gain)]
        for lift in reversed(self.lifts):
            stages.append(lift.result(stages[-1]))
        return stages

    @property
    def result(self) -> Result:
        """For the user's plant."""
        return self._stages[-1]

    @property
    def _outwards(self) -> list[tuple[Lift, Varying]]:
        """Each lift from the innermost on, with the gain of its plant."""
        return list(zip(reversed(self.lifts), (stage.gain for stage in self._stages), strict=False))

    @property
    def shown_gain(self) -> Varying:
        """With the shape that each step has for the user."""
        return self.result.gain if self.lifts else true_shapes(self.system, self.goal, self.result.gain)

    @cached_property
    def parameters(self) -> list[str]:
        """The names that have no value yet, in the plant or in what was asked of it."""
        sources = [
            *self.inner.gain.sources,
            *self.inner.poles,
            *(self.unknown.formulas if self.unknown else ()),
        ]
        return sorted({*parameter_names(sources, self.plant.time.clock.name), *self.plant.parameters})

    @cached_property
    def formula(self) -> Formula:
        taken, gain = [*self.parameters, self.system.time.name], self.shown_gain
        plant = {} if gain.discrete else {name: x.matrix for name, x in self.plant.matrices.items()}
        # The steps of such a design belong to the dual plant, so its lines must not take their names.
        is_dual = self.goal != "observer" and not gain.discrete and self.inner.method != "ackermann"
        found = formula_of(
            gain, GAIN_NAME[self.goal], [*taken, *(self.inner.steps if is_dual else ())], plant
        )
        if gain.discrete:
            found = factored(found, gain.steps, self.result.steps, taken)
        for lift, inner in self._outwards:
            found = lift.formula(found, inner, taken)
        return found

    @cached_property
    def loop(self) -> Linear:
        """A - B K, or the system of an observer's error."""
        loop = closed_loop(self.reduced_plant, self.goal, self._stages[0].gain)
        for lift, result in zip(reversed(self.lifts), self._stages[1:], strict=True):
            loop = lift.loop(loop, result)
        return replace(loop, assume=self.plant.assume, coordinates=self._stages[0].witness)

    @cached_property
    def conditions(self) -> tuple[Condition, ...]:
        """Those of the result that the plant's assumptions do not imply."""
        return unimplied(self.result.conditions, self.plant.assume, self.span)

    @property
    def loop_text(self) -> str:
        return self.lifts[-1].loop_text if self.lifts else LOOP_TEXT[self.goal]

    @cached_property
    def law(self) -> Linear:
        """What the design runs."""
        return feedback_law(self.plant.time, self.result.gain) if self.goal != "observer" else self.observer()

    def observer(self, *, in_loop: bool = False) -> Linear:
        """The law of an observer. One `in_loop` with a feedback reads no derivative of u, if it can."""
        law = observer_law(self.reduced_plant, self._stages[0].gain)
        for lift, gain in self._outwards:
            law = lift.observer(law, gain, in_loop=in_loop)
        return law

    @property
    def descriptor(self) -> Descriptor | None:
        """The lift of a descriptor plant, or of one with unknown inputs."""
        return next((lift for lift in self.lifts if isinstance(lift, Descriptor)), None)

    @property
    def unknown(self) -> Varying | None:
        """The columns by which unknown inputs enter."""
        return self.descriptor.unknown if self.descriptor else None

    @property
    def estimated(self) -> tuple[int, ...]:
        """The states that an observer's xhat holds."""
        estimator = self.descriptor and self.descriptor.reduction.estimator
        return estimator.estimated if estimator else tuple(range(self.plant.states))

    @property
    def claim(self) -> Claim:
        """What the method says of its gain, for the prover to check."""
        result, plant, hold = self._stages[0], self.reduced_plant, hold_of(self.system)
        needs_identity = self.parameters or plant.period is None or self.span != FUTURE
        if hold and result.method == SAMPLED and self.goal == "state_feedback":
            plant = hold.unrounded.system  # an observer's loop is its own rounded model
            plant = model.behind(plant) if (model := internal_model(self.system)) else plant
        witnesses = _Witnesses(result.witness) if needs_identity else ()
        claim = Claim(
            plant, GAIN_NAME[self.goal], result.gain, tuple(map(exact, result.poles)), witnesses, self.span
        )
        claim = replace(claim, lyapunov=result.over.lyapunov if result.over else None, series=result.series)
        for lift, gain in self._outwards:
            claim = lift.claim(claim, gain)
        return (
            replace(claim, plant=replace(claim.plant, assume=self.plant.assume))
            if self.plant.assume
            else claim
        )

    def certify(self, digits: int, rtol: object, interval: object = None, **options: object) -> Certificate:
        promise = Promise(self.asked, self.inner.poles, self.inner.decay, self.inner.is_rounded)
        options = {"bound": False, "over": None, "rate": 0} | options
        if self.inner.over and options["over"] is None:
            own = self.inner.over.terms(self.parameters, self.inner.decay)
            options |= own | {"rate": options["rate"] or own["rate"]}
        return certify_design(self.plant, self.claim, promise, digits, rtol, interval, **options)

    def quality(self, scale: object = None) -> Quality:
        for lift in self.lifts if scale is not None else ():
            scale = lift.scale(scale)
        return quality_of(self.task, self._stages[0], scale)

    def substituted(self, substitution: Substitution) -> "Solution":
        symbols = {**user_symbols(substitution.values.values()), **self.symbols}
        system = substituted_system(self.system, substitution)
        substitution.values = {name: in_plain_symbols(system, x) for name, x in substitution.values.items()}
        lifts: list[Lift] = []
        for lift in self.lifts:
            lifts.append(lift.substituted(lifts[-1].driven if lifts else linear_of(system), substitution))
        changed = replace(self, system=system, symbols=symbols, lifts=tuple(lifts))
        task, asked = changed.task, tuple(sp.expand(substitution(pole)) for pole in self.asked)
        result = substituted(self.inner, substitution, task)
        if task.is_discrete and task.period and not self.task.period:  # the poles were per step
            asked = tuple(sp.expand(pole**task.period) for pole in asked)
        if result.is_rounded:
            result = measured_again(result, task)
        if not (result.is_rounded and result.warning):
            result = with_warning(result, task)
        warn_if_poor(result, self.inner)
        return replace(changed, inner=result, asked=asked)

    def rounded(self, digits: int | None, tol: object) -> "Solution":
        innermost = replace(self, system=system_of(self.reduced_plant), lifts=()) if self.lifts else self

        def prove(result: Result, places: int, rtol: sp.Rational) -> Certificate:
            return replace(innermost, inner=result).certify(places, rtol)

        result = rounded(self._stages[0], self.task, digits, tol, prove)
        if result.gain is not self._stages[0].gain:
            warn_if_poor(result, self.inner)
        return replace(self, inner=result, has_digits=True)


class _Witnesses(Sequence[Witness]):
    """Each is expanded only if the prover asks for it."""

    def __init__(self, steps: NamedMatrices) -> None:
        self._steps = steps

    def __len__(self) -> int:
        return len(self._steps)

    def __getitem__(self, index: int) -> Witness:  # type: ignore[override]
        kind = list(self._steps)[index]
        return Witness(Varying.of(self._steps[kind]), kind == "adjoint")
