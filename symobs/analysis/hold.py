"""`discretize`: a continuous plant whose input is held between samples.

[A_k, B_k] are the first rows of the transition matrix of [A, B; 0, 0] over step k.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import sympy as sp
from flint import arb, arb_mat

from symobs import limits
from symobs.algebra.balls import sign_of
from symobs.algebra.symbols import Matrix, t
from symobs.algebra.trigonometric import NoClosedFormError
from symobs.analysis.arguments import whole_number
from symobs.analysis.closed_hold import closed_hold, pieces_by_share
from symobs.errors import DesignError, LimitError, ModelError
from symobs.numerics.doubles import as_double, sample
from symobs.precision import MOST_BITS, bits_for, entry_point, precision
from symobs.proof.extensions.hold import HeldPlant
from symobs.proof.kernel.arithmetic import magnitude
from symobs.proof.search.steps import Integrator
from symobs.reading.matrices import checked_entry, parameter_names
from symobs.reading.operations import number
from symobs.reading.readings import readings_among
from symobs.reading.spans import as_span
from symobs.systems.continuous import System
from symobs.systems.convert import as_plant, linear_of
from symobs.systems.discrete import DiscreteSystem
from symobs.systems.model import all_matrices, given_matrices, plain_system, symbols_of, unchecked

_MOST_FORMULAS = 4000  # entries over all steps; sympy builds more of them slower than decimals


@entry_point
def discretize(system: object, steps: int, *, digits: int = 30, interval: object = None) -> DiscreteSystem:
    """The plant at `steps` evenly spaced samples a period, with the input held between them.

    Args:
        system: A periodic `System`. Give a constant one `period=`, the time that the steps fill.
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
    plant = as_plant(system, "discretize")
    plain, start = plain_system(plant), sp.S.Zero
    if interval is not None and isinstance(plain, System):
        start, end = as_span(interval)
        if not end.is_finite:
            raise ModelError("discretize divides the interval into steps; give it an end.")
        shifted = {name: x.xreplace({t: start + t}) for name, x in given_matrices(plain).items()}
        plain = unchecked(plain, **shifted, period=end - start)
    hold = Hold(plain, steps, "discretize", start)
    if "k" in plant.parameters:
        raise ModelError(
            "k is the step number of a discrete plant; rename the parameter, or give it a value."
        )
    digits = limits.checked_digits(digits)
    try:
        return hold.system(digits, symbols_of(plant))
    except ModelError as error:
        if start == 0:
            raise
        raise ModelError(f"{error} There t counts from {start}, the start of the interval.") from None


def hold_of(system: object) -> "Hold | None":
    """Where a result of `discretize` came from."""
    hold: Hold | None = vars(system).get("_hold")
    return hold


class Hold:
    """A plain continuous plant, sampled `steps` times a period. Its time 0 is the user's `start`."""

    def __init__(
        self, plant: System | DiscreteSystem, steps: object, purpose: str, start: sp.Expr = sp.S.Zero
    ) -> None:
        if isinstance(plant, DiscreteSystem):
            raise ModelError(f"{purpose} takes a continuous plant, and this one is discrete already.")
        if plant.period is None:
            raise ModelError(
                f"{purpose} needs a period to divide into steps. Give a constant plant period=, the time "
                "that the steps fill, or hold a plant with discretize(system, steps, interval=(start, end))."
            )
        self.plant, self.period, self.start = plant, plant.period, start
        self.steps = whole_number(steps, "steps", 1, limits.DISCRETE_PERIOD)
        top = plant.A if plant.B is None else plant.A.row_join(plant.B)
        self.augmented = top.col_join(Matrix.zeros(top.cols - top.rows, top.cols))

    def __reduce__(self) -> tuple[object, ...]:
        return Hold, (self.plant, self.steps, "discretize", self.start)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Hold) and (self.plant, self.steps) == (other.plant, other.steps)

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

    def system(self, digits: int, symbols: Mapping[sp.Symbol, sp.Symbol]) -> DiscreteSystem:
        """In closed form, or else in decimals. `symbols` are those that the user wrote."""
        try:
            held = self._closed()
        except NoClosedFormError as error:
            if missing := parameter_names([self.augmented, self.period], "t"):
                raise DesignError(
                    f"The held plant has no closed form, as {error}; give {', '.join(missing)} a value with "
                    "subs."
                ) from None
            held = self._decimals(digits)
        return self._system(held, symbols)

    def decimal_system(self, digits: int) -> DiscreteSystem:
        return self._system(self._decimals(digits), {})

    def _system(self, held: list[Matrix], symbols: Mapping[sp.Symbol, sp.Symbol]) -> DiscreteSystem:
        names = parameter_names([*all_matrices(self.plant), self.period], "t")
        fields = {
            name: tuple(x.xreplace(symbols) for x in value) for name, value in self._fields(held).items()
        }
        return unchecked(
            DiscreteSystem,
            **fields,
            period=self.steps,
            notes=readings_among(self.plant.notes),
            _stated_period=self.steps,
            _hold=None if names else self,
        )

    def _fields(self, held: list[Matrix]) -> dict[str, tuple[Matrix, ...]]:
        n, outputs = self.plant.states, {"C": self.plant.C, "D": self.plant.D}
        fields = {name: tuple(self.samples(x, name)) for name, x in outputs.items() if x is not None}
        fields["A"] = tuple(step[:, :n] for step in held)
        if self.plant.B is not None:
            fields["B"] = tuple(step[:, n:] for step in held)
        return fields

    def time(self, step: int) -> sp.Expr:
        return self.period * step / self.steps

    def _closed(self) -> list[Matrix]:
        are_many = self.augmented.has(t) and self.steps * len(self.augmented) > _MOST_FORMULAS
        if are_many and not parameter_names([self.augmented, self.period], "t"):
            raise NoClosedFormError("the formulas are too many")
        return closed_hold(self.augmented, self.plant.states, self.period, self.steps)

    @cached_property
    def unrounded(self) -> HeldPlant:
        """The held plant for a proof."""
        return HeldPlant(linear_of(self.plant), self.steps, Integrator(self.period).enclosures)

    def _decimals(self, digits: int) -> list[Matrix]:
        goal, n = bits_for(digits), self.plant.states
        # The integrator's error is absolute, so entries that are small in the user's units take more bits.
        sizes = np.abs(sample(self.augmented, as_double(self.period) * np.linspace(0.013, 0.987, 37))).max(
            axis=0
        )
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
            lost = goal + max(map(_relative_width, groups))
            if lost <= 0:
                with precision(bits):
                    return [_decimal_matrix(step, digits) for step in held]
            bits += min(lost + 16, bits)
        raise LimitError(
            f"One step shrinks the state by more than the limit of {limits.WORKING_DIGITS} digits; take "
            "more steps."
        )

    def samples(self, matrix: Matrix, name: str) -> list[Matrix]:
        """The values at the samples, or just after one where a formula jumps."""
        if not matrix.has(t):
            return [matrix] * self.steps
        pieces, values = pieces_by_share(matrix, self.period, name), []
        for step in range(self.steps):
            while sign_of(pieces[0].end - sp.Rational(step, self.steps)) != 1:
                pieces.pop(0)
            values.append(pieces[0].matrix.xreplace({t: self.time(step)}))
        for step, value in enumerate(values):
            for entry in value:
                checked_entry(entry, f"{name} at sample {step}")
        return values


def _relative_width(balls: list[arb]) -> int:
    """In bits, of the widest ball beside the largest."""
    return max(magnitude(x.rad()) for x in balls) - max(magnitude(x.mid()) for x in balls)


def _decimal_matrix(balls: arb_mat, digits: int) -> Matrix:
    """The midpoints as exact decimals. A ball that holds 0 is 0."""

    def decimal(ball: arb) -> sp.Rational:
        return number(ball.mid().str(digits, radius=False, more=True)) if abs(ball) > 0 else sp.S.Zero

    return Matrix(balls.nrows(), balls.ncols(), list(map(decimal, balls.entries())))
