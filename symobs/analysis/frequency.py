"""`frequency_response`: the harmonic transfer function.

With Omega = 2 pi / T, a periodic plant answers the input exp(i (w + j Omega) t) with the sum over all k of
H_kj(w) exp(i (w + k Omega) t). That steady state is solved for over one period, so no matrix is truncated.
"""

from dataclasses import dataclass
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp
from numpy.typing import DTypeLike

from symobs import limits, progress
from symobs.analysis.arguments import as_moments, repeating, whole_number
from symobs.analysis.timeline import TO_ROUNDING, Timeline
from symobs.axes import axes_for, finish
from symobs.errors import DesignError, InputLimitError, ModelError
from symobs.numerics.cyclic import solve_cyclic
from symobs.numerics.doubles import Floats, as_double
from symobs.numerics.steps import ConstantSteps, Four
from symobs.precision import entry_point, entry_points
from symobs.systems.convert import as_linear

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CHUNK = 2_000_000  # samples of signals that are held at once
_SHOWN = 4  # side bands on each side


@entry_points
@dataclass(frozen=True, eq=False, repr=False)
class FrequencyResponse:
    """The harmonic transfer function at some frequencies. `numpy.asarray` of it is `values`.

    Attributes:
        frequencies: The N frequencies w, in radians per unit of time or per step.
        harmonics: The orders j of the harmonics, from the lowest to the highest.
        fundamental: Omega = 2 pi / period. It is 0 for a plant without a period.
        values: A complex array of the shape (N, harmonics * outputs, harmonics * inputs). Its block (k, j)
            leads from the input at w + j Omega to the output at w + k Omega.

    Example:
        >>> so.frequency_response(so.System("-1", "cos(t)", "1"), [0, 1], harmonics=1).values.shape
        (2, 3, 3)
    """

    frequencies: Floats
    harmonics: tuple[int, ...]
    fundamental: float
    values: Floats

    def block(self, output: int = 0, input: int = 0) -> Floats:
        """The response of one harmonic of the output to one of the input.

        Args:
            output: The order k of the output's frequency w + k Omega.
            input: The order j of the input's frequency w + j Omega.

        Returns:
            A complex array of the shape (N, outputs, inputs).

        Raises:
            ModelError: If an order is not among `harmonics`.

        Example:
            >>> response = so.frequency_response(so.System("-1", "2cos(t)", "1"), [0], harmonics=1)
            >>> response.block(1).round(9)
            array([[[0.5-0.5j]]])
        """
        if output not in self.harmonics or input not in self.harmonics:
            raise ModelError(
                f"The orders run from {self.harmonics[0]} to {self.harmonics[-1]}; ask for more harmonics."
            )
        row = np.split(self.values, len(self.harmonics), axis=1)[self.harmonics.index(output)]
        return np.split(row, len(self.harmonics), axis=2)[self.harmonics.index(input)]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the gain from an input at w to each side band, and the largest gain over all the harmonics.

        Args:
            ax: The matplotlib Axes to draw on; new ones by default.

        Returns:
            The Axes.

        Raises:
            ModelError: If `ax` is no Axes.

        Example:
            >>> ax = so.frequency_response(so.System("-1", "cos(t)", "1"), np.logspace(-1, 1)).plot()
        """
        axes: Axes = axes_for(ax)
        largest = np.linalg.norm(self.values, 2, axis=(1, 2))
        for k in self.harmonics:
            gain = np.linalg.norm(self.block(k), 2, axis=(1, 2))
            if abs(k) <= _SHOWN and gain.max() > 1e-11 * largest.max():
                shift = f" {'+' if k > 0 else '-'} {abs(k) if abs(k) > 1 else ''}\\Omega" if k else ""
                axes.plot(self.frequencies, gain, linewidth=1.2 if k else 2, label=rf"to $\omega{shift}$")
        if len(self.harmonics) > 1:
            axes.plot(self.frequencies, largest, "k:", label="largest gain")
        is_wide = self.frequencies.min() > 0 and self.frequencies.max() > 20 * self.frequencies.min()
        axes.set(xscale="log" if is_wide else "linear", xlabel=r"frequency $\omega$ of the input")
        if largest.any():
            axes.set_yscale("log")
        finish(axes, "gain")
        return axes

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Floats:
        return np.array(self.values, dtype)

    def __repr__(self) -> str:
        largest = np.linalg.norm(self.values, 2, axis=(1, 2))
        return (
            f"Frequency response at {len(self.frequencies)} frequencies, with the harmonics "
            f"{self.harmonics[0]} to {self.harmonics[-1]} of {self.fundamental:.6g}, in doubles.\n"
            f"Largest gain: {largest.max():.6g}, at {self.frequencies[np.argmax(largest)]:.6g}"
        )


@entry_point
def frequency_response(system: object, frequencies: object, *, harmonics: int = 3) -> FrequencyResponse:
    """The harmonic transfer function of a periodic or constant plant.

    Args:
        system: A plant with B and C, and without parameters. It need not be stable.
        frequencies: In radians per unit of time, or per step.
        harmonics: The highest order to return. No entry depends on it. A discrete plant has only as many
            harmonics as steps, and a constant plant without a period only the order 0.

    Returns:
        A `FrequencyResponse`.

    Raises:
        ModelError: If the plant has no period, or lacks B or C.
        DesignError: If the plant has a pole at one of the frequencies.
        LimitError: If the plant or a frequency is too fast for the period.

    Example:
        >>> so.frequency_response(so.System("-1", "1", "1"), [1]).values
        array([[[0.5-0.5j]]])
    """
    given = as_linear(system, "frequency_response")
    plant = repeating(given, "frequency_response", needs="BC")
    omega = np.array(as_moments(frequencies, discrete=False, name="frequencies"), ndmin=1)
    if omega.ndim != 1 or not omega.size:
        raise ModelError("frequencies is a list of one or more numbers, as in numpy.logspace(-1, 2).")
    highest = whole_number(harmonics, "harmonics", 0, limits.HARMONICS) if plant.period is not None else 0
    orders = np.arange(-highest, highest + 1)
    fundamental = 0.0 if plant.period is None else 2 * np.pi / as_double(sp.S(plant.period))
    if plant.time.discrete:
        orders = orders[(-plant.period < 2 * orders) & (2 * orders <= plant.period)]
    p, m = plant.state_space.D.shape
    if len(omega) * len(orders) ** 2 * p * m > limits.DENSE_ENTRIES:
        raise InputLimitError(
            f"The response is past the limit of {limits.DENSE_ENTRIES:.0e} entries; ask for fewer harmonics."
        )
    waves = omega[:, None] + fundamental * orders
    try:
        values = _responses(Timeline(plant).resolved(), omega, waves)
    except np.linalg.LinAlgError:
        raise DesignError(
            "The plant has a pole at one of the frequencies, so its response is infinite; leave that one out."
        ) from None
    if given.leads:  # those are the responses to the input of the lagged plant
        change = np.exp(1j * waves) if plant.time.discrete else 1j * waves
        values = values * ((change - plant.time.stable_pole) ** len(given.leads))[:, None, None, :, None]
    values = values.reshape(len(omega), len(orders) * p, len(orders) * m)
    omega.flags.writeable = values.flags.writeable = False
    return FrequencyResponse(omega, tuple(orders.tolist()), fundamental, values)


def _lifted(timeline: Timeline, frequency: float) -> tuple[Four, Floats, Floats]:
    """Steps that resolve inputs up to that frequency, with the times and the weights of the nodes in each."""
    if timeline.grid:
        if frequency * timeline.grid.length > TO_ROUNDING.reach * limits.GRID_STEPS:
            raise InputLimitError(
                f"A frequency near {frequency:.1e} takes more than the limit of {limits.GRID_STEPS} steps a "
                f"period; ask for lower frequencies."
            )
        timeline = timeline.resolved(rate=frequency)
    steps, B, C, D = timeline.balanced()
    lifted = steps.lifted(B, C, D)
    times, weights = (x.reshape(len(lifted[0]), -1) for x in (timeline.times, steps.weights * steps.length))
    return lifted, times, weights


def _responses(timeline: Timeline, omega: Floats, waves: Floats) -> Floats:
    """With the axes (frequency, output harmonic, output, input harmonic, input)."""
    steps, B, C, D = timeline.balanced()
    (p, m), count, nodes_for = D.shape[1:], waves.shape[1], cache(partial(_lifted, timeline))
    if isinstance(steps, ConstantSteps):
        blocks = C @ np.linalg.solve(1j * waves[..., None, None] * np.eye(B.shape[1]) - steps.F, B[None]) + D
        return np.asarray(np.einsum("kj,wkab->wkajb", np.eye(count), blocks))
    values = np.empty((len(omega), count, p, count, m), complex)
    fastest = np.abs(waves).max(axis=1)
    waiting = np.argsort(-fastest)  # so that a frequency past the limit is refused at once
    while len(waiting):
        progress.report("Frequency response", 1 - len(waiting) / len(omega))
        (A, B, C, D), times, weights = nodes_for(2.0 ** np.ceil(np.log2(fastest[waiting[0]] or 1e-300)))
        size = max(1, _CHUNK // (times.size * count * m * max(p, m, A.shape[1])))
        chosen, waiting = waiting[:size], waiting[size:]
        inputs = np.sqrt(weights)[..., None, None] * np.exp(1j * times[..., None, None] * waves[chosen])
        u = np.einsum("kawj,bc->kabwjc", inputs, np.eye(m)).reshape(len(A), B.shape[2], -1)
        turns = np.repeat(np.exp(1j * omega[chosen] * weights.sum()), count * m)
        y = (C @ solve_cyclic(A, B @ u, turns) + D @ u).reshape(times.size, p, len(chosen), count * m)
        tests = inputs.conj().reshape(times.size, len(chosen), count).transpose(1, 2, 0)
        means = tests @ y.transpose(2, 0, 1, 3).reshape(len(chosen), times.size, -1) / weights.sum()
        values[chosen] = means.reshape(len(chosen), count, p, count, m)
    return values
