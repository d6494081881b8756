"""Designs for descriptor plants and unknown inputs, through the ordinary pair of their `Reduction`."""

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
import sympy as sp

from symobs.algebra.zeros import Span
from symobs.design.lifts.descriptor_laws import around_observer, carried, driven_plant, full_observer, tidied
from symobs.design.lifts.lift import Lift, Options, steps_around
from symobs.design.methods.method import Result
from symobs.display import counted, there_are
from symobs.errors import DesignError, ModelError, SymobsError
from symobs.formulas.formula import Formula
from symobs.formulas.nodes import Definition, Names, times
from symobs.formulas.shortening import SHORT, formula_length, formula_of
from symobs.proof.claim import Claim
from symobs.proof.extensions.reduction.descriptors import Origin, carries, verified
from symobs.reading.matrices import Substitution, as_matrix, require_shape
from symobs.systems.in_field import in_field
from symobs.systems.linear import Linear
from symobs.systems.loops import GAIN_NAME, LOOP_TEXT, Goal, closed_loop
from symobs.systems.reduction.ordinary import reduced
from symobs.systems.varying import Varying

_SIZED_OPTIONS = ("scale", "Q", "F", "G", "modes")  # they refer to the states of the reduced plant


class Descriptor(Lift):
    """A square plant is reduced to its finite part, whose gain L_z or K_z gives L = U L_z or K = K_z W.

    In any other, and with `unknown` inputs, the unknown signals are eliminated. If `full`, that observer also
    filters the algebraic states.
    """

    def __init__(
        self, source: Linear, goal: Goal, span: Span, unknown: Varying | None = None, full: bool = False
    ) -> None:
        self.source, self.goal, self.unknown, self._full = source, goal, unknown, full
        self.reduction = reduced(source, goal, span, unknown_inputs=unknown, full=full)
        self.plant, self.finite = self.reduction.plant, self.reduction.finite
        self.loop_text = f"(E, {LOOP_TEXT[goal]})" if self.finite else "A_z - L C_z"
        self.letters = {name: f"{name}_z" for name in ("ABCLK" if self.finite else "ABC")}
        part = "The unknown inputs leave the part $<W> <x>$ of the state, given $<y>$."
        if self.finite:
            part = "The finite part of the state is $<z> = <W> <x>$, and the free motion is $<x> = <V> <z>$."
        self.account = f"{part} Its matrices have the index $z$, and the poles are placed for those."

    def for_poles(self, count: int) -> "Descriptor":
        """Itself, or the larger unknown-input observer if there are more poles than it has states."""
        if count <= self.plant.states:
            return self
        try:
            if not self.finite:
                full = Descriptor(self.source, self.goal, self.reduction.span, self.unknown, full=True)
                if count <= full.plant.states:
                    return full
        except DesignError:
            pass
        raise ModelError(f"{self._order_text} {there_are(count, 'pole')}; give one for each that can move.")

    @property
    def _order_text(self) -> str:
        owner = "The finite part of the plant" if self.finite else "The unknown-input observer"
        return f"{owner} has {counted(self.plant.states, 'state')}."

    @cached_property
    def driven(self) -> Linear:
        return driven_plant(self.reduction)

    def options(self, options: Options) -> Options:
        """Those under which the user's gain, U L_z or K_z W, is constant or has its pattern."""
        if not self.finite:
            return options
        is_observer = self.goal == "observer"
        carrier = self.finite.U if is_observer else self.finite.W.T
        if options.get("constant") and not carrier.is_constant:
            raise DesignError("The finite part moves with time, and its gain with it; leave constant out.")
        if "pattern" not in options:
            return options
        marks = as_matrix(_as_numbers(options["pattern"]), "pattern", flat_is_column=is_observer)
        rows, columns = (carrier.rows, None) if is_observer else (None, carrier.rows)
        require_shape("pattern", marks, rows, columns, "it has the shape of the gain")
        forbidden = np.array((marks if is_observer else marks.T).tolist()) == 0
        reaches = np.any([np.array(step.tolist()) != 0 for step in carrier.steps], axis=0)
        allowed = ~(reaches.T @ forbidden)
        if not allowed.any():
            raise DesignError(
                "Every gain that keeps the constraints has an entry where pattern is 0; free more."
            )
        return {**options, "pattern": allowed if is_observer else allowed.T}

    def explained(self, error: SymobsError, options: Options, poles: int | None) -> SymobsError:
        if isinstance(error, ModelError) and (
            poles not in (None, self.plant.states) or options.keys() & _SIZED_OPTIONS
        ):
            return ModelError(f"{self._order_text} {error}")
        if isinstance(error, DesignError) and not self.finite:
            return DesignError(f"The zeros from the unknown inputs to y are fixed modes. {error}")
        return error

    def _is_own(self, gain: Varying) -> bool:
        """Whether the gain is that of the finite part itself, and not of a reduced observer for it."""
        return self.finite is not None and (self.goal != "observer" or gain.rows == self.plant.states)

    def _whole_gain(self, gain: Varying) -> Varying:
        if not (self.finite and self._is_own(gain)):
            return gain
        return tidied(
            carried(self.finite.U, gain) if self.goal == "observer" else carried(gain, self.finite.W), gain
        )

    def result(self, inner: Result) -> Result:
        estimator, letter = self.reduction.estimator, GAIN_NAME[self.goal]
        shown = (
            {"V": self.finite.V, "W": self.finite.W}
            if self.finite
            else {"W": estimator.W}
            if estimator
            else {}
        )
        before = shown | {f"{name}_z": x for name, x in self.plant.matrices.items()}
        after = {f"{letter}_z": inner.gain} if self._is_own(inner.gain) else {}
        before, after = ({name: _once(x) for name, x in named.items()} for named in (before, after))
        return replace(
            inner,
            gain=self._whole_gain(inner.gain),
            steps=steps_around(before, inner.steps, after, [*shown, "H"] if self.finite else shown, "z"),
            conditions=tuple(dict.fromkeys(self.reduction.conditions + inner.conditions)),
            notes=(*self._notes(), *inner.notes),
        )

    def _notes(self) -> list[str]:
        count, states, estimator = self.plant.states, self.source.states, self.reduction.estimator
        notes = ["The error of z = W x obeys the loop whatever the unknown inputs are."]
        if self.finite:
            notes = [
                f"The poles and the quality are those of z = W x, the finite part: {count} of {states} "
                "states."
            ]
        if estimator and (missing := [f"x_{j + 1}" for j in range(states) if j not in estimator.estimated]):
            notes.append(
                f"No observer has {', '.join(missing)} without differentiating y; the estimates are NaN."
            )
        if estimator and len(estimator.X) > 1:
            needed = self.source.time.advanced_words
            notes.append(f"Some states hold {needed} of u, so the observer takes those as further signals.")
        return notes

    def formula(self, whole: Formula, gain: Varying, taken: list[str]) -> Formula:
        if not (self.finite and self._is_own(gain)) or gain.discrete or formula_length(whole) <= SHORT:
            return whole
        taken = [*taken, whole[-1].name]
        names, letter = Names(taken), GAIN_NAME[self.goal]
        name, carrier = ("U", self.finite.U) if letter == "L" else ("W", self.finite.W)
        factor = Definition(names(name), carrier.matrix)
        plant = {name: x.matrix for name, x in self.source.matrices.items()}
        inner = formula_of(gain, names(f"{letter}_z"), [*taken, factor.name], plant)
        pair = (factor, inner[-1]) if letter == "L" else (inner[-1], factor)
        last = Definition(whole[-1].name, times(*(line.symbol for line in pair)))
        return min(whole, Formula([*inner, factor, last], inner.plant), key=formula_length)

    def loop(self, inner: Linear, result: Result) -> Linear:
        is_whole = self.finite is not None and inner.states == self.plant.states
        return closed_loop(self.reduction.source, self.goal, result.gain) if is_whole else inner

    def observer(self, inner: Linear, gain: Varying, *, in_loop: bool) -> Linear:
        if gain.rows < self.plant.states:
            return around_observer(self.reduction, inner)
        return full_observer(self.reduction, gain, self._whole_gain(gain), in_loop=in_loop)

    def claim(self, inner: Claim, gain: Varying) -> Claim:
        premises = verified(self.reduction)
        if inner.origin:
            return replace(inner, origin=replace(inner.origin, premises=premises | inner.origin.premises))
        whole = self._whole_gain(gain)
        premises |= carries(self.reduction, gain, whole)
        origin = (
            Origin(self.loop_text, premises, whole, self.source)
            if self.finite
            else Origin(self.loop_text, premises)
        )
        return replace(inner, origin=origin)

    def substituted(self, source: Linear, substitution: Substitution) -> Self:
        unknown = self.unknown and self.unknown.each(substitution)
        lift = type(self)(source, self.goal, self.reduction.span, unknown, self._full)
        for name, ours in self.plant.matrices.items():
            ours, theirs = ours.each(substitution), lift.plant.matrices[name]
            is_comparable = ours.shape == theirs.shape and not ours.formulas.has(sp.nan, sp.zoo)
            if not (is_comparable and in_field(ours - theirs)[0].is_zero):
                raise DesignError("These values change the reduction of the plant; design again with them.")
        return lift


def _once(matrix: Varying) -> Varying:
    """A discrete matrix is listed step by step, unless it is constant."""
    return Varying.of(matrix.steps[0]) if matrix.discrete and matrix.is_constant else matrix


def _as_numbers(pattern: object) -> object:
    if isinstance(pattern, list | tuple) or (isinstance(pattern, np.ndarray) and pattern.ndim):
        return [_as_numbers(entry) for entry in pattern]
    return int(pattern) if isinstance(pattern, bool | np.bool_) else pattern
