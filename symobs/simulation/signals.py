"""Times, vectors and signals as users give them. Signals have time last."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import sympy as sp
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from symobs import limits
from symobs.algebra.constants import substituted
from symobs.algebra.functions import SWITCHES, has_switches
from symobs.algebra.pieces import smooth_pieces
from symobs.algebra.symbols import Matrix, advanced_name, k, plain, t
from symobs.display import brief, counted, suggestion
from symobs.errors import InputLimitError, ModelError
from symobs.numerics.doubles import Floats, as_double, sample
from symobs.numerics.evaluate import several
from symobs.numerics.interpolation import Curve
from symobs.reading.matrices import as_matrix, as_scalar, checked_entry, is_sequence, parameter_names
from symobs.systems.varying import Varying

_DEGREES = {"spline": 5, "linear": 1, "hold": 0}
_FIT_DEGREE = 16
_DERIVATIVE = re.compile(r"diff\((\w+)(?:\(\w+\))?(?:,[^\W\d]\w*)?(?:,([1-9]))?\)")
_CALL, _SHIFT = re.compile(r"(\w+)\([^\W\d]\w*\)()"), re.compile(r"(\w+)\(k([+-][0-9]{1,3})?\)")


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


def applied(matrices: Floats, signal: Floats) -> Floats:
    """Matrices with time first, times a signal with time last. The product has time first."""
    product: Floats = (matrices @ signal.T[..., None])[..., 0]
    return product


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


class Derived(Signal):
    """A function of an array of times that is made of other signals, and has their breaks."""

    def __init__(self, function: Callable[[Floats], Floats], *breaks: Floats) -> None:
        self._function, self.breaks = function, np.concatenate([self.breaks, *breaks])

    def __call__(self, times: Floats, order: int = 0) -> Floats:
        return self._function(times)


class Samples(Signal):
    """Discrete samples keep their first and their last value beyond their ends."""

    def __init__(self, name: str, times: Floats, values: Floats, interpolation: str) -> None:
        if interpolation not in _DEGREES:
            raise ModelError(
                f"interpolation is {brief(repr(interpolation))}{suggestion(interpolation, _DEGREES)}"
            )
        self._name, self._is_discrete, self.breaks = name, times.dtype.kind == "i", times
        self._curve = Curve(times, values, 0 if self._is_discrete else _DEGREES[interpolation])

    def __call__(self, times: Floats, order: int = 0) -> Floats:
        if order > self._curve.degree:
            raise ModelError(
                f"The run needs derivative {order} of {self._name}; give a formula, or a spline."
            )
        return self._curve(times, order)

    def caveat(self, order: int) -> str:
        """A note on what is assumed for a derivative of the samples, or for their value at another step."""
        if not self._is_discrete:
            return (
                f"Derivatives of {self._name} are those of a curve through its samples, which magnifies "
                "their noise; give a formula, or smooth them."
            )
        side, end = ("later", "last") if order > 0 else ("earlier", "first")
        return f"The run needs {side} values of {self._name} than are given; the {end} stands in for them."


class StepFormula(Signal):
    """Formulas in k. A switch such as floor(k/3) is worked out exactly, as rounding could flip it."""

    def __init__(self, name: str, column: Matrix) -> None:
        self._name, self._column, self._at = name, column, cache(self._worked_out)
        self._in_doubles = None if column.has(*SWITCHES) else several([Varying([column], True)])

    def _worked_out(self, step: int) -> list[float]:
        entries = (substituted(entry, {k: sp.Integer(step)}) for entry in self._column)
        return [as_double(checked_entry(entry, f"{self._name} at k = {step}")) for entry in entries]

    def __call__(self, times: Floats, order: int = 0) -> Floats:
        with np.errstate(all="ignore"):
            if self._in_doubles and np.isfinite(values := self._in_doubles(times)[0]).all():
                return values[:, :, 0].T
        return np.array(list(map(self._at, times.tolist()))).T


class Formula(Signal):
    def __init__(self, name: str, column: Matrix, times: Floats) -> None:
        self._name, self._column, self._derivative = name, column, cache(self._differentiated)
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
                    raise ModelError(_rough(self._name, time))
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

    def __init__(
        self, name: str, function: Callable[[float], ArrayLike], channels: int, times: Floats
    ) -> None:
        self._name, self._function, self._channels, self._times = name, function, channels, times
        self._fit = cache(self._fitted)
        try:
            function(times[0].item())
        except TypeError as error:
            raise ModelError(
                f"{name} cannot be called with a time alone ({error}); give a function of t."
            ) from None

    def __call__(self, times: Floats, order: int = 0) -> Floats:
        if order:
            edges, series = self._fit()
            place = np.clip(np.searchsorted(edges, times) - 1, 0, len(edges) - 2)
            half = np.diff(edges)[place] / 2
            slopes = chebyshev.chebder(series, order)[:, :, place]
            derivative: Floats = chebyshev.chebval((times - edges[place]) / half - 1, slopes, tensor=False)
            return derivative / half**order
        values = as_floats([np.ravel(self._function(time)) for time in times.tolist()], f"{self._name}(t)").T
        if len(values) != self._channels:
            raise ModelError(
                f"{self._name} returns {len(values)} values; return {self._channels}, one for each channel."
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
                raise ModelError(_rough(self._name, low))
            else:
                waiting.append((low + high) / 2)
        return np.array(edges), np.stack(found, axis=-1)


def _rough(name: str, time: float) -> str:
    return (
        f"{name} is not smooth at t = {time:.9g}, and the run needs its derivative, which would hold an "
        "impulse; give a smoother signal."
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
        return Callback(name, value, channels, times)
    if isinstance(value, list | tuple) and value and all(map(_is_function, value)):
        return Callback(name, lambda time: [function(time) for function in value], channels, times)
    is_list = is_sequence(value) and len(value) > 0
    if (
        is_list
        and (len(value) != channels or np.size(value[0]) > 1)
        and not isinstance(value[0], str | sp.Expr)
    ):
        return Samples(name, times, as_samples(value, name, channels, len(times)), interpolation)
    column, clock = plain(as_matrix(value, name)), k if times.dtype.kind == "i" else t
    column = Matrix.zeros(channels, 1) if list(column) == [0] else Matrix(list(column))
    if len(column) != channels:
        raise ModelError(
            f"{name} has {counted(len(column), 'entry')}; give {channels}, one for each channel."
        )
    if names := parameter_names([column], clock.name):
        raise ModelError(f"{name} holds {names[0]}, which has no value; write it in {clock} alone.")
    return StepFormula(name, column) if clock == k else Formula(name, column, times)


def _is_function(value: object) -> bool:
    return callable(value) and not isinstance(value, sp.Symbol | sp.MatrixBase)


def at_full_width(widths: Sequence[int] | None, samples: Any, steps: Floats) -> object:
    """Samples of a signal whose `widths` change from step to step, with 0 for what a step does not have.

    They are a list of one vector for each step, or an array with anything, such as NaN, in those places.
    Other values are returned as they are.
    """
    if widths is None or not isinstance(samples, list | tuple | np.ndarray):
        return samples
    samples = masked_as_nan(samples)
    counts = np.array(widths)[steps % len(widths)]
    is_there = np.arange(max(widths))[:, None] < counts
    try:
        if [np.size(sample) for sample in samples] == counts.tolist():
            values = np.zeros(is_there.shape)
            values.T[is_there.T] = np.concatenate([np.ravel(sample) for sample in samples])
            return values
        values = np.atleast_2d(np.asarray(samples, dtype=float))
    except (TypeError, ValueError):
        return samples
    return np.where(is_there, values, 0) if values.shape == is_there.shape else samples


def by_signal_names(signals: object, time_name: str) -> dict[str, object]:
    """The `signals` of a run, with the keys w, dw and h_prev1 for w(t), diff(w(t)) and h(k - 1)."""
    if not isinstance(signals, Mapping | None):
        raise ModelError("signals maps each name to its values, as in {'w': '1 + sin(t)/2'}.")
    found: dict[str, object] = {}
    for key, value in (signals or {}).items():
        name, discrete = str(key).replace(" ", ""), time_name == "k"
        if not discrete and (match := _DERIVATIVE.fullmatch(name)):
            name = advanced_name(match[1], int(match[2] or 1), discrete)
        elif match := (_SHIFT if discrete else _CALL).fullmatch(name):
            name = advanced_name(match[1], int(match[2] or 0), discrete)
        if found.setdefault(name, value) is not value:
            raise ModelError(f"signals gives {name} twice; keep one.")
    return found
