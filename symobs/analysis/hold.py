"""`discretize`: a continuous plant whose input is held between samples.

[A_k, B_k] are the first rows of the transition matrix of [A, B; 0, 0] over step k.
"""

from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal

import numpy as np
import sympy as sp
from flint import arb, arb_mat, fmpq, fmpq_mat

from symobs import limits
from symobs.algebra.balls import sign_of
from symobs.algebra.symbols import t
from symobs.algebra.trigonometric import NoClosedFormError
from symobs.algebra.zeros import FUTURE
from symobs.analysis.arguments import whole_number
from symobs.analysis.closed_hold import closed_hold
from symobs.analysis.exact.switches import pieces_by_share
from symobs.errors import DesignError, LimitError, ModelError
from symobs.numerics.doubles import as_double, sample
from symobs.precision import MOST_BITS, bits_for, entry_point, precision
from symobs.proof.extensions.hold import HeldPlant
from symobs.proof.kernel.arithmetic import magnitude
from symobs.proof.kernel.loops import resets_between
from symobs.proof.search.steps import Integrator
from symobs.reading.matrices import checked_entry, parameter_names
from symobs.reading.readings import readings_among
from symobs.systems.convert import as_linear, as_model, system_of
from symobs.systems.discrete import DiscreteSystem
from symobs.systems.linear import Linear, Reset
from symobs.systems.model import Symbols, symbols_of
from symobs.systems.time import steps_time
from symobs.systems.varying import Fractions, Varying

_MOST_FORMULAS = 4000  # entries over all steps; sympy builds more of them slower than decimals


@entry_point
def discretize(system: object, steps: int, *, digits: int = 30, interval: object = None) -> DiscreteSystem:
    """The plant at `steps` evenly spaced samples a period, with the input held between them.

    Args:
        system: A periodic `System`. Give a constant one `period=`, the time that the steps fill. A reset
            is part of the step that it ends or lies in. Of a descriptor plant, the finite part is held.
        steps: The number of samples in a period. The first is at t = 0.
        digits: The significant digits of A_k and B_k, if they have no short closed form.
        interval: (start, end), for a plant that is used only then. The steps fill it in place of a period,
            and the first is at its start.

    Returns:
        A `DiscreteSystem` of the period `steps`. C_k and D_k are the values just after sample k.

    Raises:
        ModelError: If the plant is discrete, or has neither a period nor an interval.
        DesignError: If it has parameters and no closed form, or a parameter moves a switch.

    Example:
        >>> held = so.discretize(so.System("[0 1; 0 0]", "[0; 1]", period="h"), 1)
        >>> held.B[0].T
        Matrix([[h**2/2, h]])
    """
    model, plant, start = as_model(system), as_linear(system, "discretize"), sp.S.Zero
    if (interval is not None or plant.time.span != FUTURE) and not plant.time.discrete:
        start, end = plant.time.within(interval)
        if not end.is_finite:
            raise ModelError("discretize divides the interval into steps; give it an end.")
        resets = tuple(Reset(time - start, J) for time, J in resets_between(plant, start, end))
        shifted = plant.mapped(lambda x: x.with_clock(start + t))
        plant = shifted.changed(time=replace(plant.time, period=end - start, span=FUTURE), resets=resets)
    hold = Hold(plant, steps, "discretize", start)
    if "k" in plant.parameters:
        raise ModelError(
            "k is the step number of a discrete plant; rename the parameter, or give it a value."
        )
    digits = limits.checked_digits(digits)
    try:
        return hold.system(digits, symbols_of(model), [x for x in plant.notes if x not in model.notes])
    except ModelError as error:
        if start == 0:
            raise
        raise ModelError(f"{error} There t counts from {start}, the start of the interval.") from None


def hold_of(system: object) -> "Hold | None":
    """Where a result of `discretize` came from."""
    hold: Hold | None = vars(system).get("_hold")
    return hold


def spacing_of(system: object) -> "Hold | None":
    """The same, or the first step of a plant that was held without a period. Only runs may rely on that."""
    first_step: Hold | None = vars(system).get("_first_step")
    return hold_of(system) or first_step


class Hold:
    """A continuous plant, sampled `steps` times a period. Its time 0 is the user's `start`."""

    def __init__(self, plant: Linear, steps: object, purpose: str, start: sp.Expr = sp.S.Zero) -> None:
        plant = plant.changed(leads=())  # a held input has no derivatives after a sample
        if plant.time.discrete:
            raise ModelError(f"{purpose} takes a continuous plant, and this one is discrete already.")
        if plant.period is None:
            raise ModelError(
                f"{purpose} needs a period to divide into steps. Give a constant plant period=, the time "
                "that the steps fill, or hold a plant with discretize(system, steps, interval=(start, end))."
            )
        self.plant, self.period, self.start = plant, plant.period, start
        self.steps = whole_number(steps, "steps", 1, limits.DISCRETE_PERIOD)
        self.unrounded = HeldPlant(plant, self.steps, Integrator(self.period).enclosures)  # for a proof

    def __reduce__(self) -> tuple[object, ...]:
        return Hold, (self.plant, self.steps, "discretize", self.start)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Hold) and self._identity == other._identity

    @property
    def _identity(self) -> tuple[object, ...]:
        return self.plant.matrices, self.plant.resets, self.period, self.steps

    def __hash__(self) -> int:
        return hash((self.period, self.steps))

    @property
    def width(self) -> float:
        return as_double(self.period / self.steps)

    @property
    def remark(self) -> str:
        return (
            f"The sampling time is {self.width!r}, the input is held between samples, and step 0 is at "
            f"t = {self.start}."
        )

    def system(self, digits: int, symbols: Symbols, notes: Sequence[str]) -> DiscreteSystem:
        """In closed form, or else in decimals. `symbols` are those that the user wrote."""
        try:
            held = self._closed()
        except NoClosedFormError as error:
            if missing := self._parameters:
                raise DesignError(
                    cause=f"The held plant has no closed form, as {error}",
                    remedy=f"give {', '.join(missing)} a value with subs",
                ) from None
            held = self._decimals(digits)
        return self._system(held, symbols, notes)

    def decimal_system(self, digits: int) -> DiscreteSystem:
        return self._system(self._decimals(digits), {}, ())

    @property
    def _parameters(self) -> list[str]:
        """Those of the motion, without those of the outputs."""
        return parameter_names([*self.plant.changed(C=None).formulas, self.period], "t")

    def _system(self, held: Varying, symbols: Symbols, notes: Sequence[str]) -> DiscreteSystem:
        plant, n = self.plant, self.plant.states
        C, D = (x and self.samples(x, name) for name, x in (("C", plant.C), ("D", plant.D)))
        notes = (*readings_among(plant.notes), *notes)
        A, B, assume = held[:, :n], plant.B and held[:, n:], plant.assume
        linear = Linear.plant(steps_time(self.steps), A, B, C, D, notes=notes, assume=assume)
        found: DiscreteSystem = system_of(
            linear, None, symbols, _hold=None if plant.parameters or self._parameters else self
        )
        return found

    def time(self, step: int) -> sp.Expr:
        return self.period * step / self.steps

    def _closed(self) -> Varying:
        augmented = self.unrounded.augmented
        if augmented.has(t) and self.steps * len(augmented) > _MOST_FORMULAS and not self._parameters:
            raise NoClosedFormError("the formulas are too many")
        if self.plant.resets:
            raise NoClosedFormError("it has resets")
        return Varying(closed_hold(augmented, self.plant.states, self.period, self.steps), True)

    def _decimals(self, digits: int) -> Varying:
        goal, n = bits_for(digits), self.plant.states
        # The integrator's error is absolute, so entries that are small in the user's units take more bits.
        times = as_double(self.period) * np.linspace(0.013, 0.987, 37)
        sizes = np.abs(sample(self.unrounded.augmented, times)).max(axis=0)
        least = np.min(sizes * self.width, initial=1, where=sizes > 0)
        bits = goal + 48 - int(np.log2(max(least, 1e-300)))
        while bits <= MOST_BITS:
            held = self.unrounded.enclosed(bits)
            rows = [step.tolist() for step in held]
            groups = [[x for row in step for x in row[:n]] for step in rows]
            # B_k may be 0 in one step, so each is measured against the largest of all.
            inputs = [x for step in rows for row in step for x in row[n:]]
            if any(abs(x) > 0 for x in inputs):
                groups.append(inputs)
            lost = goal + max(
                (_relative_width(x) for x in groups if not all(y.is_zero() for y in x)), default=-goal
            )
            if lost <= 0:
                with precision(bits):
                    return Fractions([_decimal_matrix(step, digits) for step in held], True)
            bits += min(lost + 16, bits)
        raise LimitError(
            f"One step shrinks the state by more than the limit of {limits.WORKING_DIGITS} digits; take "
            "more steps."
        )

    def samples(self, matrix: Varying, name: str) -> Varying:
        """The values at the samples, or just after one where a formula jumps."""
        if not matrix.holds_clock:
            return Varying(matrix.steps * self.steps, True)
        pieces, values = pieces_by_share(matrix.matrix, self.period, name), []
        for step in range(self.steps):
            while sign_of(pieces[0].end - sp.Rational(step, self.steps)) != 1:
                pieces.pop(0)
            values.append(pieces[0].matrix.xreplace({t: self.time(step)}))
        for step, value in enumerate(values):
            for entry in value:
                checked_entry(entry, f"{name} at sample {step}")
        return Varying(values, True)


def _relative_width(balls: list[arb]) -> int:
    """In bits, of the widest ball beside the largest."""
    return max(magnitude(x.rad()) for x in balls) - max(magnitude(x.mid()) for x in balls)


def _decimal_matrix(balls: arb_mat, digits: int) -> fmpq_mat:
    """The midpoints as exact decimals. A ball that holds 0 is 0."""
    texts = (x.mid().str(digits, radius=False, more=True) if abs(x) > 0 else "0" for x in balls.entries())
    return fmpq_mat(balls.nrows(), balls.ncols(), [fmpq(*Decimal(x).as_integer_ratio()) for x in texts])
