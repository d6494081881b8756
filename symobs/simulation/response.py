"""The result of `simulate` and `estimate`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property

import numpy as np

from symobs.axes import Panels
from symobs.display import markdown_text
from symobs.numerics.doubles import Floats
from symobs.simulation.plots import plot_response
from symobs.systems.names import NO_NAMES, Names

_SYMBOLS = {
    "states": "x",
    "estimates": r"\hat{x}",
    "errors": "e",
    "parameter_estimates": r"\hat{\theta}",
    "inputs": "u",
    "outputs": "y",
}


@dataclass(frozen=True, eq=False, repr=False)
class Response:
    """The signals of `simulate` or `estimate`, in doubles. They have time last; what a run lacks is None.

    Attributes:
        time: The N times, or steps.
        states: x, of the shape (n, N).
        estimates: The observer's xhat.
        errors: The states less their estimates.
        inputs: u, with any feedback in it.
        outputs: y, with any noise that an observer saw.
        parameter_estimates: Those of an adaptive observer.
        rate: The designed exponent of decay, per unit of time or per step.
        excitation_time: From when the regression of an adaptive observer has one solution; None if never.
        unidentified: The states and parameters whose estimates are NaN.
        notes: Remarks on the run.
        regressor: Of an adaptive observer, (rows, unknowns, N): psi(t) Phi(t, t_0), which multiplies the
            first (x_a, theta) in its regression.
        initial_estimates: What an adaptive observer takes the first state x(t_0) to be, at each time.
        names: Those of the plant.
        signals: The N values of each measured signal, by its name.

    Example:
        >>> run = so.simulate(so.observer(so.System("0", C="1"), [-1]), [0, 1], x0=[1])
        >>> run.errors.round(4)
        array([[1.    , 0.3679]])
    """

    time: Floats
    states: Floats | None = None
    estimates: Floats | None = None
    errors: Floats | None = None
    inputs: Floats | None = None
    outputs: Floats | None = None
    parameter_estimates: Floats | None = None
    rate: float | None = None
    excitation_time: float | None = None
    unidentified: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    names: Names = NO_NAMES
    signals: Mapping[str, Floats] = field(default_factory=dict)
    _regression: Callable[[], tuple[Floats, Floats]] | None = None

    @cached_property
    def regressor(self) -> Floats | None:
        """psi(t) Phi(t, t_0) of an adaptive observer, with time last."""
        return self._regression()[0] if self._regression else None

    @cached_property
    def initial_estimates(self) -> Floats | None:
        """An adaptive observer's estimates of the first state, with time last."""
        return self._regression()[1] if self._regression else None

    def __post_init__(self) -> None:
        for item in fields(self):
            if isinstance(value := getattr(self, item.name), np.ndarray):
                value.flags.writeable = False

    def plot(self, ax: Panels = None) -> Panels:
        """Draw the states with their estimates, the error on a log scale, and any parameter estimates.

        Args:
            ax: One matplotlib Axes, or one for each panel; new ones by default.

        Returns:
            What it drew on.

        Raises:
            ModelError: If `ax` is no Axes.

        Example:
            >>> len(so.simulate(so.observer(so.System("0", C="1"), [-1]), [0, 1], x0=[1]).plot())
            2
        """
        return plot_response(self, ax)

    def __repr__(self) -> str:
        clock = "k" if self.time.dtype.kind == "i" else "t"
        lines = [
            (
                f"Response at {len(self.time)} times, {clock} from {self.time[0]:g} to {self.time[-1]:g}, in "
                "doubles."
            )
        ]
        for name in ("states", "estimates", "errors", "parameter_estimates"):
            if (values := getattr(self, name)) is not None and len(values):
                lines.append(f"Last {name.replace('_', ' ')}: {', '.join(f'{x:.9g}' for x in values[:, -1])}")
        return "\n".join([*lines, *self.notes])

    def _repr_markdown_(self) -> str:
        """A table of each signal at the start and at the end, and its largest size."""
        rows = ["| signal | first | last | largest size |", "| --- | --- | --- | --- |"]
        for name, symbol in _SYMBOLS.items():
            signals = getattr(self, name)
            called = dict(enumerate(getattr(self.names, name, ()), 1))
            for j, values in enumerate(() if signals is None else signals, 1):
                cells = (f"{value:.6g}" for value in (values[0], values[-1], np.abs(values).max()))
                label = f"${symbol}_{{{j}}}$ {markdown_text(called.get(j, ''))}"
                rows.append(f"| {label.strip()} | {' | '.join(cells)} |")
        title = markdown_text(repr(self).splitlines()[0])
        return "\n\n".join([f"**{title}**", "\n".join(rows), *map(markdown_text, self.notes)])
