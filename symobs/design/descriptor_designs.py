"""Pole placement for descriptor plants and unknown inputs: an ordinary design for the reduced plant."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from symobs.algebra.derivation import Steps
from symobs.algebra.zeros import FUTURE
from symobs.design.descriptor_law import in_decimals, multiplied, observer_law, shortened
from symobs.design.descriptor_options import as_columns, with_structure
from symobs.design.design import Design, asked_poles, claim_of, result_of
from symobs.design.designed import parameters_of, span_of
from symobs.errors import DesignError, ModelError
from symobs.formulas.formula import Formula, in_symbols
from symobs.formulas.nodes import Definition, Names, times
from symobs.formulas.shortening import SHORT, formula_length, formula_of
from symobs.precision import entry_points
from symobs.proof.claim import Claim
from symobs.proof.extensions.reduction.descriptors import Origin, carries, verified
from symobs.reading.matrices import Substitution
from symobs.reading.poles import Poles
from symobs.reading.spans import as_span
from symobs.systems.convert import Plant, linear_of
from symobs.systems.descriptor import Coefficient, DescriptorSystem, as_descriptor, descriptor_loop, without_E
from symobs.systems.linear import Linear
from symobs.systems.loops import GAIN_NAME, LOOP_TEXT, Goal, closed_system, each_step
from symobs.systems.model import (
    given_matrices,
    in_plain_symbols,
    mapped_matrices,
    per_step,
    plain_system,
    steps_of,
    substituted_system,
    symbols_of,
    unchecked,
    user_symbols,
)
from symobs.systems.reduction.ordinary import Reduction, over_steps, reduced
from symobs.systems.reduction.pencil import Pencil
from symobs.systems.varying import Varying

_SIZED_OPTIONS = ("scale", "Q", "F", "G", "modes")  # they refer to the states of the reduced plant


def descriptor_design(
    system: Plant | DescriptorSystem,
    goal: Goal,
    poles: Poles | None,
    options: Mapping[str, object],
    place: Callable[[Plant, Mapping[str, object]], Design],
) -> "DescriptorDesign":
    """`place` designs for an ordinary plant, with the options that are left."""
    options = {name: value for name, value in options.items() if value is not None}
    span = as_span(options["interval"]) if "interval" in options else FUTURE
    unknown = as_columns(system, options.pop("unknown_inputs", None))
    if unknown is not None and goal != "observer":
        raise ModelError("unknown_inputs is an option of observer; leave it out for state feedback.")
    plant = as_descriptor(plain_system(system))
    reduction = reduced(plant, goal, span, unknown_inputs=unknown)
    is_full = False
    if poles is not None and len(poles) > reduction.plant.states:
        reduction, is_full = _larger(reduction, plant, unknown, len(poles)), True
    if reduction.finite:
        options = with_structure(options, reduction.finite, goal)
    try:
        inner = place(reduction.plant, options)
    except ModelError as error:
        is_miscounted = poles is not None and len(poles) != reduction.plant.states
        if not (is_miscounted or options.keys() & _SIZED_OPTIONS):
            raise
        raise ModelError(f"{_order_text(reduction)} {error}") from None
    except DesignError as error:
        if reduction.finite:
            raise
        raise DesignError(f"The zeros from the unknown inputs to y are fixed modes. {error}") from None
    return _around(inner, system, reduction, unknown, is_full)


def _order_text(reduction: Reduction) -> str:
    count = reduction.plant.states
    if reduction.finite:
        return f"The finite part of the plant has {count} states."
    return f"The unknown-input observer has {count} states."


def _larger(least: Reduction, plant: DescriptorSystem, unknown: Coefficient | None, count: int) -> Reduction:
    """An unknown-input observer may filter the algebraic states too."""
    try:
        if not least.finite:
            full = reduced(plant, "observer", least.span, unknown_inputs=unknown, full=True)
            if count <= full.plant.states:
                return full
    except DesignError:
        pass
    raise ModelError(f"{_order_text(least)} There are {count} poles; give one for each that can move.")


def _around(
    inner: Design,
    system: Plant | DescriptorSystem,
    reduction: Reduction,
    unknown: Coefficient | None,
    full: bool,
) -> "DescriptorDesign":
    result, letter = result_of(inner), GAIN_NAME[inner.goal]
    if (
        reduction.source.is_discrete and len(result.gain.formula) > reduction.source.period
    ):  # as for a long interval
        reduction = over_steps(reduction, len(result.gain.formula))
    shown = {f"{name}_z": value for name, value in given_matrices(reduction.plant).items()}
    if reduction.finite:
        factors = (
            (reduction.finite.U, result.gain.formula)
            if letter == "L"
            else (result.gain.formula, reduction.finite.W)
        )
        gain = each_step(multiplied(*factors), shortened if result.exact else in_decimals)
        shown = {"V": reduction.finite.V, "W": reduction.finite.W, **shown}
        last = {f"{letter}_z": result.gain.formula}
    else:
        assert reduction.estimator is not None
        gain, last = result.gain.formula, {}
        shown = {"W": reduction.estimator.W, **shown}
    result = replace(
        result,
        gain=Varying.of(gain),
        steps=_steps(shown) | _renamed(result.steps, reduction) | _steps(last),
        conditions=tuple(dict.fromkeys(reduction.conditions + result.conditions)),
        notes=(*_notes(reduction, system.states), *result.notes),
    )
    return DescriptorDesign(
        system=system,
        goal=inner.goal,
        _result=result,
        _span=span_of(inner),
        _symbols=user_symbols(inner.poles) | symbols_of(system),
        _asked=asked_poles(inner),
        _inner=inner,
        _reduction=reduction,
        _unknown=unknown,
        _is_full=full,
    )


def _steps(values: Mapping[str, Coefficient]) -> Steps:
    """A discrete matrix is listed step by step, unless it is constant."""
    single = {name: steps_of(x)[0] if len(set(steps_of(x))) == 1 else x for name, x in values.items()}
    return Steps(dict(item for name, value in single.items() for item in per_step(name, value)))


def _renamed(steps: Steps, reduction: Reduction) -> Steps:
    """The method's own steps, where their names would be misread as the descriptor plant's."""
    taken = ("V", "W", "H") if reduction.finite else ("W",)
    return Steps({f"{name}_z" if name in taken else name: lambda name=name: steps[name] for name in steps})


def _notes(reduction: Reduction, states: int) -> list[str]:
    count, estimator = reduction.plant.states, reduction.estimator
    if reduction.finite:
        notes = [
            f"The poles and the quality are those of z = W x, the finite part: {count} of {states} states."
        ]
    else:
        notes = ["The error of z = W x obeys the loop whatever the unknown inputs are."]
    if estimator and (missing := [f"x_{j + 1}" for j in range(states) if j not in estimator.estimated]):
        notes.append(
            f"No observer has {', '.join(missing)} without differentiating y; the estimates are NaN."
        )
    if estimator and len(estimator.X) > 1:
        needed = "later values" if reduction.source.is_discrete else "derivatives"
        notes.append(f"Some states hold {needed} of u, so the observer takes those as further signals.")
    return notes


@entry_points
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DescriptorDesign(Design):
    """A `Design` for a descriptor plant, or one with unknown inputs. `_inner` is the reduced plant's."""

    system: Plant | DescriptorSystem  # type: ignore[assignment]
    _inner: Design
    _reduction: Reduction
    _unknown: Coefficient | None
    _is_full: bool

    def __post_init__(self) -> None:
        """The gain keeps its shape: with unknown inputs, its columns are not the plant's outputs."""

    @cached_property
    def gain(self) -> Coefficient:
        """L or K, as a sympy Matrix; for a discrete plant a tuple of them, one per step."""
        return self._in_user_symbols(self._result.gain.formula)

    def _rounded(self, digits: int | None, tol: object) -> Design:
        return self._with(self._inner.rounded(digits, tol=tol))

    @cached_property
    def formula(self) -> Formula:
        """The gain as a short chain of definitions. A long one goes through the gain of the finite part."""
        whole, finite = super().formula, self._reduction.finite
        if finite is None or self._reduction.source.is_discrete or formula_length(whole) <= SHORT:
            return whole
        taken = [*self._parameters, self.system.time.name, whole[-1].name]
        names, letter = Names(taken), GAIN_NAME[self.goal]
        factor = Definition(names("U"), finite.U) if letter == "L" else Definition(names("W"), finite.W)
        plant = given_matrices(self._reduction.source)
        inner = formula_of(
            result_of(self._inner).gain.formula, names(f"{letter}_z"), [*taken, factor.name], plant
        )
        pair = (factor, inner[-1]) if letter == "L" else (inner[-1], factor)
        last = Definition(whole[-1].name, times(*(line.symbol for line in pair)))
        chain = in_symbols(Formula([*inner, factor, last], inner.plant), self._symbols)
        return min(whole, chain, key=formula_length)

    def _with(self, inner: Design) -> "DescriptorDesign":
        return _around(inner, self.system, self._reduction, self._unknown, self._is_full)

    @cached_property
    def closed_loop(self) -> Plant | DescriptorSystem:  # type: ignore[override]
        """The descriptor plant with A - L C, or A - B K, in place of A; with unknown inputs, A_z - L C_z."""
        if not self._reduction.finite:
            return self._inner.closed_loop
        source = self._reduction.source
        loop = descriptor_loop(source, closed_system(without_E(source), self.goal, self._result.gain.formula))
        period = self._in_user_symbols(loop.period) if isinstance(loop.period, sp.Expr) else loop.period
        return unchecked(loop, **mapped_matrices(loop, self._in_user_symbols), period=period)

    @cached_property
    def _parameters(self) -> list[str]:
        return sorted({*parameters_of(self._inner), *self._reduction.source.parameters})

    def subs(self, values: Mapping[object, object] | None = None, /, **named: object) -> Design:
        """The design with values in place of parameters. Values that change the reduction are refused."""
        only_in_poles = set(self._parameters) - set(self._reduction.source.parameters)
        substitution = Substitution(values, named, self._parameters, only_in_poles)
        system = substituted_system(self.system, substitution)
        substitution.values = {name: in_plain_symbols(system, x) for name, x in substitution.values.items()}
        unknown = None if self._unknown is None else each_step(self._unknown, substitution)
        plant = as_descriptor(plain_system(system))
        reduction = reduced(plant, self.goal, self._span, unknown_inputs=unknown, full=self._is_full)
        known = parameters_of(self._inner)
        inner = self._inner.subs({name: x for name, x in substitution.values.items() if name in known})
        if not _is_same(reduction, plain_system(inner.system)):
            raise DesignError("These values change the reduction of the plant; design again with them.")
        return _around(inner, system, reduction, unknown, self._is_full)

    def _claim(self) -> Claim:
        premises = carries(self._reduction, result_of(self._inner).gain.formula, self._result.gain.formula)
        whole = self._result.gain if self._reduction.finite else None
        origin = Origin(
            self._loop_text,
            verified(self._reduction) | premises,
            whole,
            linear_of(self._reduction.source) if whole else None,
        )
        return replace(claim_of(self._inner), plant=linear_of(self._reduction.plant), origin=origin)

    @cached_property
    def _cached_law(self) -> Linear:
        return observer_law(self._reduction, result_of(self._inner).gain.formula, self._result.gain.formula)

    def _law(self) -> Linear:
        return self._cached_law if self.goal == "observer" else super()._law()

    @property
    def _loop_text(self) -> str:
        return f"(E, {LOOP_TEXT[self.goal]})" if self._reduction.finite else "A_z - L C_z"

    @property
    def _law_text(self) -> str:
        return ", ".join(self._law().text()) if self.goal == "observer" else super()._law_text

    @property
    def _equations(self) -> list[str]:
        x, estimate, e, z = (
            f"{v}[k+1]" if self._reduction.source.is_discrete else rf"\dot{{{v}}}"
            for v in ("x", r"\hat{x}", "e", "z")
        )
        if self.goal == "state_feedback":
            return [rf"u = -K x, \qquad E {x} = (A - B K) x", rf"z = W x, \qquad {z} = (A_z - B_z K_z) z"]
        if not self._reduction.finite:
            return [rf"z = W x, \qquad e = z - \hat{{z}}, \qquad {e} = (A_z - L C_z) e"]
        return [
            rf"E {estimate} = A \hat{{x}} + B u + L (y - C \hat{{x}} - D u)",
            rf"E {e} = (A - L C) e, \qquad H = -L",
        ]


def _is_same(reduction: Reduction, plant: Plant) -> bool:
    ours, theirs = given_matrices(reduction.plant), given_matrices(plant)
    if reduction.plant.states != plant.states or any(
        steps_of(ours[name])[0].shape != steps_of(theirs[name])[0].shape for name in ours
    ):
        return False
    pencil = Pencil(reduction.source, reduction.span, list(ours.values()), list(theirs.values()))
    return all((pencil.matrix(ours[name]) - pencil.matrix(theirs[name])).is_zero for name in ours)


def reduction_of(design: DescriptorDesign) -> Reduction:
    return design._reduction


def unknown_columns(design: DescriptorDesign) -> Coefficient | None:
    return design._unknown
