"""Matrices from samples, functions of time or files."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp

from symobs import limits
from symobs.display import brief, suggestion
from symobs.errors import InputLimitError, ModelError, warn
from symobs.numerics.doubles import Floats, as_double
from symobs.numerics.polynomial_pieces import Function
from symobs.reading.data.aperiodic import PiecewiseFit, fit_in_pieces, through, too_rough
from symobs.reading.data.samples import read_samples
from symobs.reading.data.shortest_series import Fit, shortest_series
from symobs.reading.data.spoilt import UnstatedTolerance
from symobs.reading.matrices import (
    as_matrix,
    as_scalar,
    dense,
    is_sequence,
    is_sparse,
    require_entries,
    require_unmasked,
)
from symobs.reading.repetition import as_period

_TURNS = {"degrees": 360.0, "radians": 2 * np.pi}
_UNITS = ("time", *_TURNS)
_DENSE = 1025  # samples of a function without a period
_GOLDEN = (5**0.5 - 1) / 2
_LARGE_ERROR = 0.01
_NAMED_ENTRIES = 5


@dataclass(frozen=True)
class Fitted:
    """Each of the `matrices` is a `Fit`, or else the one matrix that was given."""

    matrices: dict[str, object]
    period: sp.Expr
    error: float
    notes: tuple[str, ...]


def fit_plant(
    times: object, given: Mapping[str, object], period: object, tol: object, unit: str | None
) -> Fitted | PiecewiseFit:
    matrices = {name: value for name, value in given.items() if value is not None}
    if isinstance(times, str | os.PathLike):
        file = read_samples(os.fspath(times))
        times = file.times
        matrices = {**file.matrices, **matrices}
        period = file.period if period is None else period
        unit = unit or file.unit
    if "A" in matrices and period is None and times is not None and unit in (None, "time"):
        return _without_period(as_numbers(times, "times").ravel(), matrices, tol)
    if "A" not in matrices or period is None:
        raise ModelError(
            f"Samples need {'A' if period is not None else 'a period, in the unit of time of A'}; give it."
        )
    if unit not in (None, *_UNITS):
        raise ModelError(f"unit is {brief(repr(unit))}{suggestion(unit, _UNITS)}")
    length = as_period(period)
    tolerance = tol if isinstance(tol, UnstatedTolerance) else as_tolerance(tol)
    clock = None if times is None else as_numbers(times, "times").ravel()
    fits = {
        name: _of_function(value, name, as_double(length), tolerance)
        for name, value in matrices.items()
        if callable(value) and not isinstance(value, sp.Basic)
    }
    sampled: dict[str, Floats] = {}
    states = fits["A"].spoilt.shape[1] if "A" in fits else None
    for name in sorted(matrices.keys() - fits.keys()):
        if (values := _samples(matrices[name], name, clock, states)) is not None:
            sampled[name] = values
        if name == "A":
            states = as_matrix(matrices["A"], "A").rows if values is None else values.shape[1]
    notes: list[str] = []
    if sampled:
        fits |= _of_arrays(sampled, clock, as_double(length), tolerance, unit, notes)
    for note in notes:
        warn(note)
    error = max((fit.error for fit in fits.values()), default=0.0)
    harmonics = max((fit.harmonics for fit in fits.values()), default=0)
    summary = (
        f"The plant is a series up to harmonic {harmonics}, fitted to samples with a relative error of "
        f"{error:.1e}. A design or a certificate speaks of this fitted plant."
    )
    return Fitted(matrices | fits, length, error, (summary, *notes))


def _without_period(times: Floats, given: Mapping[str, Any], tol: object) -> PiecewiseFit:
    """A function is sampled more densely than the times. An unstated tolerance grows as far as it must."""
    curves: dict[str, Function] = {}
    cuts, states = times, None
    for name, value in sorted(given.items()):
        at = times
        if callable(value) and not isinstance(value, sp.Basic):
            at = cuts = np.union1d(times, np.linspace(times.min(), times.max(), _DENSE))
            value = [np.atleast_2d(as_numbers(value(time), f"{name}({time:g})")) for time in at]
        if (values := _samples(value, name, at, states)) is not None:
            is_column = name == "B" and values.shape[1] == 1 != states
            curves[name] = through(at, values.swapaxes(1, 2) if is_column else values, name)
        if name == "A":
            states = as_matrix(value, "A").rows if values is None else values.shape[1]
    if not curves:
        raise ModelError(
            "No matrix is given as samples, one for each time; use System for a plant of formulas."
        )
    fit = fit_in_pieces(curves, cuts, tolerance := as_tolerance(tol))
    if fit.tolerance > tolerance and not isinstance(tol, UnstatedTolerance):
        raise InputLimitError(f"{too_rough(fit)}; give that as tol, or smooth the samples.")
    return replace(fit, matrices={**given, **fit.matrices})


def as_tolerance(value: object) -> float:
    tolerance = as_scalar(value, "tol")
    if not (tolerance.is_Rational and 1e-14 <= float(min(tolerance, 1)) < 1):
        raise ModelError(f"tol is {brief(tolerance)}; give a number from 1e-14 to below 1, such as 1e-6.")
    return float(tolerance)


def as_numbers(value: object, name: str, most: int = limits.SAMPLES) -> Floats:
    if not is_sparse(value) and limits.count(value) > most:
        raise InputLimitError(f"{name} is past the limit of {most} samples; thin them out.")
    if isinstance(value, list | tuple):
        value = [_unwrapped(item, f"{name}[{j}]") for j, item in enumerate(value)]
    value = _unwrapped(value, name)
    try:
        array = np.asarray(value)
        if array.dtype.kind == "c" and array.imag.any():
            raise TypeError
        array = array.real.astype(float)
    except (TypeError, ValueError):
        raise ModelError(f"{name} is not an array of real numbers of one shape; give one.") from None
    if not np.isfinite(array).all():
        where = ", ".join(map(str, np.argwhere(~np.isfinite(np.atleast_1d(array)))[0]))
        raise ModelError(f"{name}[{where}] is not finite; drop that sample, or fill it in.")
    return array


def _unwrapped(value: object, name: str) -> object:
    require_unmasked(value, name)
    return dense(value, name)


def _require_size(shape: tuple[int, ...], name: str) -> None:
    if max(shape, default=1) > limits.NUMERIC_STATES:
        raise InputLimitError(
            f"{name} is past the limit of {limits.NUMERIC_STATES} rows or columns; reduce the model."
        )


def _samples(value: Any, name: str, times: Floats | None, states: int | None) -> Floats | None:
    """The samples as an array (N, rows, columns), or None for what reads as one matrix."""
    if not is_sequence(value) or not limits.count(value):
        return None
    if is_sparse(value[0]):
        value = list(value)  # which may be an array of objects
    elif not (is_sequence(value[0]) or isinstance(value[0], sp.MatrixBase)):
        is_scalars = times is not None and limits.count(value) == len(times) != states
        return as_numbers(value, name)[:, None, None] if is_scalars else None
    shape = (limits.count(value), *np.shape(value[0]))
    count = shape[0] if times is None else len(times)
    is_one = {"A": shape[0] == shape[1], "B": shape[0] == states}.get(name, False)
    if len(shape) == 2 and (times is None or shape[0] != count or is_one):
        return None
    if len(shape) > 3 or count not in (shape[0], shape[-1]):
        raise ModelError(f"{name} has the shape {shape}; give it the shape ({count}, rows, columns).")
    _require_size(shape[1:] if shape[0] == count else shape[:-1], name)
    require_entries(name, math.prod(shape))
    values = as_numbers(value, name)
    if values.ndim == 2:
        return values[:, None]
    return values if shape[0] == count else np.moveaxis(values, 2, 0)


def _of_function(function: Callable[[float], object], name: str, period: float, tolerance: float) -> Fit:
    def at(time: float) -> Floats:
        try:
            value = function(time)
        except TypeError as error:
            raise ModelError(
                f"{name} cannot be called with a time alone ({error}); give a function of t."
            ) from None
        values = np.atleast_2d(as_numbers(value, f"{name}({time:g})"))
        _require_size(values.shape, name)
        return values

    count = 64
    while True:
        # Off an even grid, so that no high harmonic passes for a low one.
        shares = (np.arange(count) + 0.5 * (np.arange(count) * _GOLDEN % 1)) / count
        values = as_numbers([at(share * period) for share in shares], f"{name}(t)")
        drift = max(np.abs(at((1 + shares[j]) * period) - values[j]).max() for j in (1, count // 3))
        if drift > max(tolerance, 1e-10) * np.abs(values).max():
            raise ModelError(f"{name}(t + period) differs from {name}(t) by {drift:.3g}; correct the period.")
        fit = shortest_series(2 * np.pi * shares, values, tolerance / 2, finds_precision=False)
        if fit.coefficients is not None and 4 * fit.harmonics <= count:
            return fit
        if count >= 4 * limits.FITTED_HARMONICS:
            raise InputLimitError(
                f"{name} needs more than the limit of {limits.FITTED_HARMONICS} harmonics, which leave a "
                "relative "
                f"error of {fit.error:.2g}. Raise tol; or if it has jumps, write it as text with piecewise."
            )
        count *= 2


def _of_arrays(
    arrays: Mapping[str, Floats],
    times: Floats | None,
    period: float,
    tolerance: float,
    unit: str | None,
    notes: list[str],
) -> dict[str, Fit]:
    is_free = isinstance(tolerance, UnstatedTolerance)

    def fitted(reading: str) -> dict[str, Fit]:
        return {
            name: shortest_series(
                _angles(values, times, _TURNS.get(reading, period)),
                values,
                tolerance,
                finds_precision=is_free,
            )
            for name, values in arrays.items()
        }

    def length(fits: Mapping[str, Fit]) -> tuple[float, float]:
        """A series within the tolerance beats any that only meets the scatter of the samples."""
        error = max(tolerance, *(np.inf if x.coefficients is None else x.error for x in fits.values()))
        return float(np.round(np.log10(error / tolerance))), max(fit.harmonics for fit in fits.values())

    fits = fitted(unit or "time")
    reading = None
    if unit is None and times is not None:
        reading = next((name for name, turn in _TURNS.items() if 0.66 < np.ptp(times) / turn < 1.001), None)
    if reading and abs(period / _TURNS[reading] - 1) > 1e-9:
        as_angles = fitted(reading)
        is_checked = all(x.spare > 0 and x.coefficients is not None for x in as_angles.values())
        if is_checked and length(as_angles) < length(fits):
            fits = as_angles
            notes.append(
                f"The times are read as angles in {reading}; pass unit='{reading}' or 'time' to say so."
            )
    elif reading == "degrees":
        notes.append(
            "With the period 360, A is a rate per degree. If it is one per second, give the period in "
            "seconds "
            "and unit='degrees'."
        )
    words = {"degrees": "the azimuth {:.4g} degrees", "radians": "the azimuth {:.4g} rad"}
    word = "sample {}" if times is None else words.get(unit or "", "t = {:.6g}")
    for name, fit in fits.items():
        moments = [word.format(x) for x in (range(1, len(fit.spoilt) + 1) if times is None else times)]
        sample, i, j = fit.worst
        misfit = (
            f"a relative error of {fit.error:.2g}, the most in {name}({i + 1},{j + 1}) at {moments[sample]}"
        )
        if fit.coefficients is None:
            hint = f", and unit='{reading}' if the times are angles" if reading else ""
            raise ModelError(
                f"No series fits {name} within tol: the {fit.harmonics} harmonics that its samples pin down "
                f"leave {misfit}. Check that sample and the period{hint}; give more samples, or pass "
                f"tol={min(1.1 * fit.error, 0.99):.2g}."
            )
        if fit.spoilt.any():
            notes.append(_on_spoilt(name, arrays[name], fit.spoilt, moments, times))
        if is_free and fit.error > _LARGE_ERROR:
            notes.append(f"The series for {name} leaves {misfit}. Check the period, or give more samples.")
        elif fit.spare <= 0 or (
            fit.harmonics > 3 and 2 * fit.spare < fit.harmonics and fit.error <= tolerance
        ):
            notes.append(
                f"The series for {name} takes nearly as many terms as there are samples, so its error "
                "between them is unknown. Check the period, and give more samples or a larger tol."
            )
    return fits


def _on_spoilt(name: str, values: Floats, spoilt: Floats, moments: list[str], times: Floats | None) -> str:
    """Names the entry whose spoilt samples are the largest, and says where the others lie."""
    sizes = np.where(spoilt, np.abs(values), -1).max(axis=0)
    i, j = np.unravel_index(sizes.argmax(), sizes.shape)
    bad, rest = np.flatnonzero(spoilt[:, i, j]), values[~spoilt[:, i, j], i, j]
    bad = bad if times is None else bad[np.argsort(times[bad])]
    listed = ", ".join(f"{values[sample, i, j]:.4g} at {moments[sample]}" for sample in bad)
    others = [f"{name}({a + 1},{b + 1})" for a, b in np.argwhere(sizes >= 0) if (a, b) != (i, j)]
    more = f" and {len(others) - _NAMED_ENTRIES} more" if len(others) > _NAMED_ENTRIES else ""
    too = f" So are some of {', '.join(others[:_NAMED_ENTRIES])}{more}." if others else ""
    return (
        f"{name}({i + 1},{j + 1}) is {listed}, far from the series on which its other samples, from "
        f"{rest.min():.3g} to {rest.max():.3g}, agree. Such samples are left out as spoilt.{too}"
    )


def _angles(values: Floats, times: Floats | None, turn: float) -> Floats:
    if times is not None:
        return 2 * np.pi * (times / turn % 1)
    is_closed = np.abs(values[0] - values[-1]).max() <= 1e-9 * np.abs(values).max()
    return np.linspace(0, 2 * np.pi, len(values), endpoint=bool(is_closed))
