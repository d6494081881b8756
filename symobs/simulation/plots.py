"""Pictures of responses, gains and multipliers. matplotlib is imported only when one is drawn."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import mpmath
import numpy as np
from numpy.typing import ArrayLike

from symobs.algebra.balls import approximate
from symobs.analysis.floquet.floquet import Floquet
from symobs.axes import Panels, axes_for, finish
from symobs.design.controllers import Controller
from symobs.design.design import Design, solution_of
from symobs.design.designed import parameters_of, span_of
from symobs.errors import ModelError
from symobs.numerics.doubles import as_double
from symobs.precision import entry_point
from symobs.proof.certificate import Certificate
from symobs.systems.loops import GAIN_NAME

if TYPE_CHECKING:
    from symobs.simulation.response import Response


def _panels(response: Response) -> list[Callable[[Response, Panels], None]]:
    has_parameters = response.parameter_estimates is not None and len(response.parameter_estimates) > 0
    return [
        _draw_states,
        *[_draw_decay] * (response.states is not None),
        *[_draw_parameters] * has_parameters,
    ]


def panel_count(response: Response) -> int:
    return len(_panels(response))


def plot_response(response: Response, ax: Panels) -> Panels:
    panels = _panels(response)
    ax = axes_for(ax, len(panels), 1 + 2 * len(panels))
    axes = np.ravel(ax)[: len(panels)]
    for draw, panel in zip(panels, axes, strict=False):
        draw(response, panel)
    axes[-1].set_xlabel("step $k$" if response.time.dtype.kind == "i" else "time $t$")
    return ax


def _draw_states(response: Response, ax: Panels) -> None:
    style = "steps-post" if response.time.dtype.kind == "i" else "default"
    names = dict(enumerate(name.replace("$", "") for name in response.names.states))
    for j, state in enumerate(() if response.states is None else response.states):
        label: str | None = names.get(j, f"$x_{{{j + 1}}}$")
        ax.plot(response.time, state, color=f"C{j % 10}", drawstyle=style, linewidth=1.2, label=label)
    for j, values in enumerate(() if response.estimates is None else response.estimates):
        own = names.get(j, rf"$\hat{{x}}_{{{j + 1}}}$")
        label = own if response.states is None else "estimates" if j == 0 else None
        ax.plot(response.time, values, "--", color=f"C{j % 10}", drawstyle=style, linewidth=1.8, label=label)
    finish(ax, "estimates" if response.states is None else "states")


def _draw_decay(response: Response, ax: Panels) -> None:
    values = response.states if response.errors is None else response.errors
    assert values is not None
    sizes, time = np.hypot.reduce(np.nan_to_num(np.abs(values))), response.time
    shown = np.where(sizes > 0, sizes, np.nan)
    ax.plot(
        time, shown, "C0", linewidth=1.2, label="$|x|$" if response.errors is None else r"$|x - \hat{x}|$"
    )
    if sizes.any():
        ax.set_yscale("log")
    if response.rate is not None and sizes.any():
        early = (time - time[0] <= (time[-1] - time[0]) / 2) & (sizes > 0)
        height = np.max(
            np.log(sizes[early]) - response.rate * (time[early] - time[0]), initial=np.log(sizes.max()) - 50
        )
        limits = ax.get_ylim()
        line = np.exp(np.clip(height + response.rate * (time - time[0]), -700, 700))
        ax.plot(time, line, "k:", label=f"designed rate {response.rate:.3g}")
        ax.set_ylim(limits)
    if response.excitation_time is not None:
        ax.axvline(response.excitation_time, color="k", linestyle=":", label="exciting from here")
    finish(ax, "size of the state" if response.errors is None else "error")


def _draw_parameters(response: Response, ax: Panels) -> None:
    assert response.parameter_estimates is not None
    for j, values in enumerate(response.parameter_estimates):
        ax.plot(response.time, values, label=rf"$\hat{{\theta}}_{{{j + 1}}}$")
    finish(ax, "parameters")


@entry_point
def plot_gain(design: Design, ax: Panels = None, *, time: ArrayLike | None = None) -> Panels:
    """Draw each entry of a design's gain.

    Args:
        design: A `Design` without parameters.
        ax: The matplotlib Axes to draw on; new ones by default.
        time: The times, or steps, to draw. By default one period, or the design's interval.

    Returns:
        The Axes.

    Raises:
        ModelError: If `design` is no design, or has parameters.

    Example:
        >>> ax = so.plot_gain(so.observer(so.System("[1 0; 0 2]", C="[1, cos(t)]"), [-1, -2]))
        >>> len(ax.lines)
        2
    """
    if not isinstance(design, Design):
        raise ModelError("plot_gain takes the result of observer or state_feedback.")
    solution, (start, end) = solution_of(design), span_of(design)
    if names := parameters_of(design):
        value = (
            f"a formula in {design.system.time}" if set(names) <= set(solution.plant.signals) else "a value"
        )
        raise ModelError(
            f"A plot needs numbers; give {', '.join(names)} {value}, with subs or under [parameters]."
        )
    is_discrete, period = solution.plant.time.discrete, solution.loop.period
    if time is None:
        first, last = (
            as_double(start),
            as_double(end if end.is_finite else start + (period or 10 + 10 * is_discrete)),
        )
        time = np.arange(int(first), int(last)) if is_discrete else np.linspace(first, last, 600)
    values, letter = design.to_numpy()(time), GAIN_NAME[design.goal]
    ax = axes_for(ax)
    for i, j in np.ndindex(values.shape[1:]):
        ax.plot(
            time,
            values[:, i, j],
            "o-" if is_discrete and np.size(time) < 40 else "-",
            label=f"${letter}_{{{i + 1},{j + 1}}}$",
        )
    if is_discrete:
        ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set_xlabel("step $k$" if is_discrete else "time $t$")
    finish(ax, "gain")
    return ax


@entry_point
def plot_multipliers(result: Design | Controller | Certificate | Floquet, ax: Panels = None) -> Panels:
    """Draw multipliers and their targets.

    Modulus is drawn against angle, on a log scale, as multipliers lie many orders of magnitude apart.

    Args:
        result: A `Design` or a `Controller`, which is certified for it, a `Certificate`, or a result of
            `floquet`.
        ax: The matplotlib Axes to draw on; new ones by default.

    Returns:
        The Axes.

    Raises:
        ModelError: If there are no multipliers, for want of a period or of numbers.

    Example:
        >>> ax = so.plot_multipliers(so.floquet(so.System("-1 + cos(t)")))
        >>> ax.get_xlabel()
        'angle'
    """
    result = result.certify(digits=8) if isinstance(result, Design | Controller) else result
    if not getattr(result, "multipliers", ()):
        raise ModelError(
            "There are no multipliers to plot; they need a period, and values for all parameters."
        )
    values: list[mpmath.mpc] = list(result.multipliers)
    targets = []
    if isinstance(result, Certificate):
        values = [value.center if abs(value.center) > value.radius else 0 for value in values]
        targets = [mpmath.mpmathify(target.evalf(20)) for target in result.targets]
        targets = (
            [mpmath.exp(approximate(pole)) for pole in result.targets] if result.eigenvalues else targets
        )
    ax = axes_for(ax)
    logarithms = [float(mpmath.log10(abs(z))) for z in (*values, *targets, 1) if z]
    bottom = min(logarithms) - max(1, np.ptp(logarithms) / 5)
    for numbers, style, label in ((targets, "oC1", "targets"), (values, "xC0", "multipliers")):
        heights = [float(mpmath.log10(abs(z))) if z else bottom for z in numbers]
        if numbers:
            ax.plot(
                [float(mpmath.arg(z)) for z in numbers],
                heights,
                style,
                markersize=9,
                fillstyle="none",
                label=label,
            )
    if not all((*values, *targets)):
        ax.annotate("  0", (0.05, bottom), va="center")
    ax.axhline(0, color="k", linewidth=1, label="unit circle")
    ax.set_xticks(np.pi * np.linspace(-1, 1, 5), [r"$-\pi$", r"$-\pi/2$", "0", r"$\pi/2$", r"$\pi$"])
    ax.set(xlim=(-3.4, 3.4), xlabel="angle")
    finish(ax, r"$\log_{10}$ of the modulus")
    return ax
