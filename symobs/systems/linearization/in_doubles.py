"""Linearisation in doubles: along samples, along an orbit, or of a Python function."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import sympy as sp

from symobs.algebra.symbols import Matrix, t
from symobs.errors import InputLimitError, ModelError, warn
from symobs.numerics.collocation import Grid, collocation
from symobs.numerics.decimals import to_digits
from symobs.numerics.doubles import Floats, as_double, sample
from symobs.numerics.evaluate import Evaluator
from symobs.reading.data.aperiodic import fit_in_pieces, through, too_rough
from symobs.reading.data.fitting import as_numbers
from symobs.systems.continuous import System, of_pieces
from symobs.systems.linearization.slopes import derivative
from symobs.systems.model import with_notes
from symobs.systems.nonlinear import Function

Signal = Callable[[Floats], Floats]  # from N times to an array (N, entries)

_STEP = 1e-5  # of a difference quotient, relative to the variable, or to 0.1 if that is larger
_DIGITS = 8  # that such a quotient has
_ROUNDING = 1e-4  # the relative error that samples may have, and still solve the model
_FINER = 100  # the trajectory's fit than the matrices'


class Slopes:
    """Call it with N times and the variables (N, n + m), for the function beside its slopes by them."""

    def __init__(self, function: Function) -> None:
        self._function, self._evaluate = function, None
        if (column := function.formula) is not None and function.size:
            rows = [[y, *(derivative(y, x) for vector in function.variables for x in vector)] for y in column]
            self._evaluate = Evaluator([Matrix(rows)], function.names)

    def __call__(self, times: Floats, values: Floats) -> Floats:
        if self._evaluate:
            return self._evaluate(times, *values.T)[0]
        if not self._function.size:
            return np.zeros((len(times), 0, 1 + values.shape[1]))
        at, steps = partial(self._function.called, times), _STEP * np.maximum(np.abs(values), 0.1)
        here = at(values)[..., None]
        changes = np.stack(
            [at(values + steps * x) - at(values - steps * x) for x in np.eye(values.shape[1])], -1
        )
        changes *= np.abs(changes) > 1e-14 * np.abs(here) + 1e-10 * np.abs(changes).max(-1, keepdims=True)
        return np.concatenate([here, to_digits(changes / (2 * steps[:, None]), _DIGITS)], -1)


class Sampled:
    """The curve through samples of a column, which have time last."""

    def __init__(self, times: object, values: object, name: str, rows: int | None) -> None:
        self.times, samples = (
            as_numbers(times, f"The times of {name}").ravel(),
            np.atleast_2d(as_numbers(values, name)),
        )
        self.rows = rows or len(samples)
        if samples.shape != (shape := (self.rows, len(self.times))):
            remedy = "transpose it" if samples.shape[::-1] == shape else "give a column for each time"
            raise ModelError(f"The samples of {name} have the shape {samples.shape}, not {shape}; {remedy}.")
        self._curve = through(self.times, samples.T, name)

    def __call__(self, times: Floats) -> Floats:
        return self._curve(times)

    def times_with(self, drive: "Sampled") -> Floats:
        """Its own times, and those of the input between them. That may lack a step at either end."""
        own, other = np.sort(self.times), np.sort(drive.times)
        if (
            other[0] - 1.01 * (other[1] - other[0]) > own[0]
            or other[-1] + 1.01 * (other[-1] - other[-2]) < own[-1]
        ):
            raise ModelError(
                f"input_along runs from {other[0]:g} to {other[-1]:g}, but along from {own[0]:g} to "
                f"{own[-1]:g}; give the input for all those times."
            )
        return np.union1d(own, other.clip(own[0], own[-1]))


def signal_of(given: Matrix | Signal) -> Signal:
    if not isinstance(given, sp.MatrixBase):
        return given
    return lambda at: sample(given, at)[..., 0] if len(given) else np.zeros((len(at), 0))


@dataclass(frozen=True)
class Course:
    """A model with its trajectory and input, which are smooth between the `times`. Those span a `period`."""

    f: Function
    h: Function
    path: Matrix | Signal
    drive: Matrix | Signal
    times: Floats
    period: sp.Expr | None = None

    @cached_property
    def _slopes(self) -> dict[str, Slopes]:
        return {"f": Slopes(self.f), "h": Slopes(self.h)}

    def _variables(self, times: Floats) -> Floats:
        return np.hstack([signal_of(self.path)(times), signal_of(self.drive)(times)])

    def along(self, name: str, times: Floats) -> Floats:
        """f or h, beside its slopes."""
        with np.errstate(all="ignore"):
            found = self._slopes[name](times, self._variables(times))
        if not (good := np.isfinite(found).all(axis=(1, 2))).all():
            raise ModelError(f"{name} has no finite slope at t = {times[~good][0]:.6g}; avoid that point.")
        return found

    def miss(self) -> tuple[float, str]:
        """(how far the path leaves the integral of f, over what sampling and rounding explain; in words)."""
        grid, n = Grid(self.times[:-1], self.times[1:], 3), self.f.size
        both, x = self.along("f", grid.times), signal_of(self.path)(self.times)
        gains = collocation(3)[1] @ both[..., 0].reshape(-1, 3, n) * grid.widths[:, None]
        misses = np.abs(x[1:] - x[0] - np.cumsum(gains, axis=0))
        sizes = np.abs(both[..., 1:]) @ (np.abs(self._variables(grid.times))[..., None] + 1e-8)
        euler = grid.widths[:, None] * np.diff(
            self.along("f", self.times)[..., 0], axis=0
        )  # twice its errors
        allowed = (
            np.abs(np.cumsum(euler, axis=0)).max(axis=0) + np.abs(np.diff(euler, axis=0)).sum(axis=0) / 10
        )
        allowed += _ROUNDING * (np.abs(x).max(axis=0) + grid.length * grid.weights @ sizes[..., 0]) + 1e-300
        step, row = np.unravel_index(np.argmax(misses / allowed), misses.shape)
        text = f"{self.f.names[row]} is {misses[step, row]:.2g} from the integral of its rate"
        return misses[step, row] / allowed[row], f"{text} at t = {self.times[step + 1]:.6g}"

    def driven(self) -> "Course":
        """With the input that comes nearest to the path's own rates, by Gauss and Newton's method."""
        n, x = self.f.size, signal_of(self.path)(self.times)
        rates = through(self.times, x, "along", order=1)(self.times)
        u = np.full((len(x), len(self.f.variables[1])), 0.5)
        for _ in range(30):
            both = np.nan_to_num(self._slopes["f"](self.times, np.hstack([x, u])))
            u += (np.linalg.pinv(both[..., 1 + n :]) @ (rates - both[..., 0])[..., None])[..., 0]
        return replace(self, drive=through(self.times, u, "input_along"))

    def system(self, tolerance: float, *, is_steady: bool = False) -> System:
        """A series if there is a period and one will do, and otherwise polynomials."""
        n, clock = self.f.size, t if self.period is None else sp.Mod(t, self.period)
        columns = {"A": slice(1, n + 1), "B": slice(n + 1, None)}
        places = {
            **{x: ("f", y) for x, y in columns.items()},
            "C": ("h", columns["A"]),
            "D": ("h", columns["B"]),
        }

        def block(name: str, part: slice, times: Floats) -> Floats:
            return self.along(name, np.ravel(times))[..., part].reshape(
                *np.shape(times), getattr(self, name).size, -1
            )

        blocks = {
            x: partial(block, *y)
            for x, y in places.items()
            if self.along(y[0], self.times[:1])[..., y[1]].size
        }
        if self.period is not None:
            try:
                return System.from_samples(None, *map(blocks.get, "ABCD"), period=self.period, tol=tolerance)
            except InputLimitError:
                pass  # a sharp turn takes too many harmonics
        fit = fit_in_pieces(blocks, self.times, tolerance, clock)
        if is_steady and any(x.has(t) for x in fit.matrices.values()):
            raise ModelError(
                "The model changes with t and has no formula, so give the trajectory as samples."
            )
        if is_steady:
            return with_notes(
                System(**fit.matrices), f"The slopes are difference quotients of {_DIGITS} digits."
            )
        if fit.tolerance > tolerance:
            warn(f"{too_rough(fit)}. That one is taken; give it as tol to confirm it.")
        return of_pieces(fit, self.period)

    def nominal(self, tolerance: float) -> list[Matrix]:
        """The trajectory and the input as formulas."""
        given = {"x": self.path, "u": self.drive}
        signals = {name: x for name, x in given.items() if not isinstance(x, sp.MatrixBase)}
        columns = {name: lambda at, x=x: x(at)[..., None] for name, x in signals.items()}
        clock = t if self.period is None else sp.Mod(t, self.period)
        fitted = fit_in_pieces(columns, self.times, tolerance / _FINER, clock).matrices if columns else {}
        return list((given | fitted).values())


def times_over(period: sp.Expr) -> Floats:
    return np.linspace(0, as_double(period), 1025)
