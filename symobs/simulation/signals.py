"""Times, vectors and signals as users give them. Signals have time last."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
import sympy as sp
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from symobs import limits
from symobs.algebra.functions import has_switches
from symobs.algebra.pieces import smooth_pieces
from symobs.algebra.symbols import Matrix, k, plain, t
from symobs.display import brief, suggestion
from symobs.errors import InputLimitError, ModelError
from symobs.numerics.doubles import Floats, as_double, sample
from symobs.numerics.evaluate import several
from symobs.reading.matrices import as_matrix, as_scalar, is_sequence, parameter_names
from symobs.simulation.interpolation import Curve

_DEGREES = {"spline": 5, "linear": 1, "hold": 0}
_FIT_DEGREE = 16


def _require_count(count: float, name: str) -> None:
    if count > limits.TIMES:
        raise InputLimitError(f"{name} is past the limit of {limits.TIMES} times; run it in parts.")


def masked_as_nan(value: Any) -> Any:
    """numpy drops a mask in silence, and leaves whatever number lies under it."""
    if isinstance(value, np.ma.MaskedArray):
        return np.ma.filled(value.astype(float) if value.dtype.kind in "biu" else value, np.nan)
    if isinstance(value, list | tuple) and any(isinstance(x, np.ndarray | list | tuple) for x in value):
        return list(map(masked_as_nan, value))
    return value


def as_floats(value: object, name: str, *, may_miss: bool = False) -> Floats:
    """With `may_miss`, masked entries and NaN come back as NaN."""
    _require_count(limits.count(value), name)
    try:
        array = np.asarray(masked_as_nan(value))
        if array.dtype.kind == "c":
            raise TypeError
        array = array.astype(float)
    except (TypeError, ValueError):
        raise ModelError(
            f"{name} is not an array of real numbers with rows of one length; give one."
        ) from None
    if (is_bad := np.isinf(array) if may_miss else ~np.isfinite(array)).any():
        where = ", ".join(map(str, np.argwhere(np.atleast_1d(is_bad))[0]))
        raise ModelError(f"{name}[{where}] is not finite, or masked; drop that sample, or fill it in.")
    return array


def _in_seconds(time: Any) -> Any:
    """numpy's durations in seconds, as their numbers count some other unit. Anything else as it is."""
    first = time[0] if isinstance(time, list | tuple) and time else time
    kind = getattr(getattr(first, "dtype", None), "kind", None)
    if kind == "M":
        raise ModelError("time holds dates; subtract the moment at which t is 0, as in time - time[0].")
    if kind != "m":
        return time
    try:
        return np.asarray(time) / np.timedelta64(1, "s")
    except TypeError:
        raise ModelError("time is in months or years, whose lengths vary; give it as numbers.") from None


def as_times(value: object, *, discrete: bool) -> Floats:
    """Increasing times. For a discrete design, a number stands for that many steps from 0."""
    times = as_floats(_in_seconds(value), "time")
    if discrete and times.ndim == 0 and times % 1 == 0:
        _require_count(float(times), "time")
        times = np.arange(float(times))
    if times.ndim != 1 or len(times) < 2:
        example = "range(50)" if discrete else "numpy.linspace(0, 10, 1001)"
        raise ModelError(f"time must hold two or more times; give them as in {example}.")
    if discrete and (times[0] % 1 or np.any(np.diff(times) != 1)):
        raise ModelError("A discrete time counts steps; give consecutive whole numbers, as in range(50).")
    if np.any(np.diff(times) <= 0):
        raise ModelError(f"time does not increase after time[{np.argmax(np.diff(times) <= 0)}]; sort it.")
    return times.astype(int) if discrete else times


def as_vector(value: object, name: str, sizes: Sequence[int]) -> Floats:
    """Numbers of one of the `sizes`. None, or a lone 0, stands for zeros."""
    entries = [sp.S.Zero] if value is None else list(as_matrix(value, name))
    if entries == [0]:
        return np.zeros(sizes[0])
    if len(entries) not in sizes or not all(entry.is_number for entry in entries):
        raise ModelError(f"{name} is {brief(entries)}; give {sizes[0]} numbers.")
    return as_floats([as_double(entry) for entry in entries], name)


def as_samples(value: object, name: str, channels: int, count: int, *, may_miss: bool = False) -> Floats:
    samples = as_floats(value, name, may_miss=may_miss)
    samples = samples[None] if samples.ndim == 1 and channels == 1 else samples
    if samples.shape != (channels, count):
        remedy = "transpose it" if samples.shape == (count, channels) else "give one column for each time"
        raise ModelError(f"{name} has the shape {samples.shape}, not {(channels, count)}; {remedy}.")
    return samples


class Signal:
    """A function of an array of times and the order of a derivative; this base class is 0.

    Integration stops at its `breaks`.
    """

    breaks: Floats = np.zeros(0)
    is_opaque = False  # it may hide a pulse between two steps of an integrator

    def __init__(self, channels: int) -> None:
        self._channels = channels

    def __call__(self, times: Floats, order: int = 0) -> Floats:
        return np.zeros((self._channels, len(times)))


class Samples(Signal):
    def __init__(self, times: Floats, values: Floats, interpolation: str) -> None:
        if interpolation not in _DEGREES:
            raise ModelError(
                f"interpolation is {brief(repr(interpolation))}{suggestion(interpolation, _DEGREES)}"
            )
        self._curve = Curve(times, values, _DEGREES[interpolation])
        self.breaks = times

    def __call__(self, times: Floats, order: int = 0) -> Floats:
        if order > self._curve.degree:
            raise ModelError(f"The plant needs derivative {order} of its input; give a formula, or a spline.")
        return self._curve(times, order)


class Formula(Signal):
    def __init__(self, column: Matrix, times: Floats) -> None:
        self._column, self._derivative = column, cache(self._differentiated)
        self._values = several([column])
        self._span = [as_scalar(float(time), "time") for time in times[[0, -1]]]
        self.breaks = switching_times(column, times)

    def _differentiated(self, order: int) -> list[Matrix]:
        pieces = [piece.matrix for piece in smooth_pieces(self._column, *self._span)]
        for _ in range(order):
            for time, before, after in zip(self.breaks, pieces, pieces[1:], strict=False):
                left, right = (
                    sample(side, np.array([time, *map(float, self._span)])) for side in (before, after)
                )
                if np.abs(left - right)[0].max() > 1e-9 * np.nanmax(np.abs([left, right])):
                    raise ModelError(_rough(time))
            pieces = [piece.diff(t) for piece in pieces]
        return pieces

    def __call__(self, times: Floats, order: int = 0) -> Floats:
        if not order:
            return self._values(times)[0][:, :, 0].T
        values, places = (
            np.empty((len(self._column), len(times))),
            np.searchsorted(self.breaks, times, "right"),
        )
        for place in np.unique(places):
            values[:, places == place] = sample(self._derivative(order)[place], times[places == place])[
                :, :, 0
            ].T
        return values


class Callback(Signal):
    """A function of one time. Its derivatives come from Chebyshev fits that are accurate to rounding."""

    is_opaque = True

    def __init__(self, function: Callable[[float], ArrayLike], channels: int, times: Floats) -> None:
        self._function, self._channels, self._times = function, channels, times
        self._fit = cache(self._fitted)
        try:
            function(times[0].item())
        except TypeError as error:
            raise ModelError(
                f"inputs cannot be called with a time alone ({error}); give a function of t."
            ) from None

    def __call__(self, times: Floats, order: int = 0) -> Floats:
        if order:
            edges, series = self._fit()
            place = np.clip(np.searchsorted(edges, times) - 1, 0, len(edges) - 2)
            half = np.diff(edges)[place] / 2
            slopes = chebyshev.chebder(series, order)[:, :, place]
            derivative: Floats = chebyshev.chebval((times - edges[place]) / half - 1, slopes, tensor=False)
            return derivative / half**order
        values = as_floats([np.ravel(self._function(time)) for time in times.tolist()], "inputs(t)").T
        if len(values) != self._channels:
            raise ModelError(
                f"inputs returns {len(values)} values; return {self._channels}, one for each input."
            )
        return values

    def _fitted(self) -> tuple[Floats, Floats]:
        nodes, (start, end) = chebyshev.chebpts2(_FIT_DEGREE + 5), self._times[[0, -1]]
        size = np.abs(self(np.linspace(start, end, 997))).max(axis=1)
        cuts = np.linspace(start, end, 18)
        edges, waiting, found = [start], list(cuts[:0:-1]), []
        while waiting:
            low, high = edges[-1], waiting[-1]
            values = self(low + (nodes + 1) / 2 * (high - low))
            series = chebyshev.chebfit(nodes, values.T, _FIT_DEGREE)
            size = np.maximum(size, np.abs(values).max(axis=1))
            # A time is rounded too, which blurs a fast signal late in a run.
            blur = np.ptp(values, axis=1) * max(abs(low), abs(high)) / (end - start) * 1e-12
            if np.all(np.abs(series[-3:]) <= 1e-13 * size + blur):
                edges.append(waiting.pop())
                found.append(series)
            elif high - low < 1e-13 * max(abs(start), abs(end)) or len(found) > 100_000:
                raise ModelError(_rough(low))
            else:
                waiting.append((low + high) / 2)
        return np.array(edges), np.stack(found, axis=-1)


def _rough(time: float) -> str:
    return (
        f"The input is not smooth at t = {time:.9g}, and this plant differentiates it, so its state would "
        "hold an impulse; give a smoother input."
    )


def switching_times(matrix: Matrix, times: Floats) -> Floats:
    if not has_switches(matrix):
        return np.zeros(0)
    pieces = smooth_pieces(matrix, *(as_scalar(float(time), "time") for time in times[[0, -1]]))
    return np.array([as_double(piece.start) for piece in pieces[1:]])


def as_signal(value: Any, name: str, channels: int, times: Floats, interpolation: str) -> Signal:
    """From None, numbers, formulas, a function of time or one for each channel, or samples at the times."""
    if value is not None and not channels:
        if is_sequence(value) and not np.size(value):
            return as_signal(None, name, 0, times, interpolation)
        raise ModelError(f"{name} is given, but the system has no B; add it, or pass None.")
    if value is None:
        return Signal(channels)
    if _is_function(value):
        return Callback(value, channels, times)
    if isinstance(value, list | tuple) and value and all(map(_is_function, value)):
        return Callback(lambda time: [function(time) for function in value], channels, times)
    is_list = is_sequence(value) and len(value) > 0
    if (
        is_list
        and (len(value) != channels or np.size(value[0]) > 1)
        and not isinstance(value[0], str | sp.Expr)
    ):
        return Samples(times, as_samples(value, name, channels, len(times)), interpolation)
    column, clock = plain(as_matrix(value, name)), k if times.dtype.kind == "i" else t
    column = Matrix.zeros(channels, 1) if list(column) == [0] else Matrix(list(column))
    if len(column) != channels:
        raise ModelError(f"{name} has {len(column)} entries; give {channels}, one for each channel.")
    if names := parameter_names([column], clock.name):
        raise ModelError(f"{name} holds {names[0]}, which has no value; write it in {clock} alone.")
    if clock == k:  # exactly, as (-1)^k and sin(pi k) are not what doubles make of them
        steps = [[as_double(entry.xreplace({k: sp.Integer(j)})) for j in times.tolist()] for entry in column]
        return Samples(times, as_floats(steps, name), "hold")
    return Formula(column, times)


def _is_function(value: object) -> bool:
    return callable(value) and not isinstance(value, sp.Symbol | sp.MatrixBase)
