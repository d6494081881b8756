"""`sweep`: certified stability over a grid of parameters."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from functools import partial
from itertools import product
from math import prod
from types import MappingProxyType

import mpmath
import numpy as np
import sympy as sp

from symobs import limits
from symobs.algebra.field import FunctionField
from symobs.algebra.harmonics import fourier, time_angle
from symobs.axes import Panels, axes_for
from symobs.design.controllers import Controller
from symobs.design.design import Design
from symobs.display import suggestion, without_values
from symobs.errors import InputLimitError, ModelError
from symobs.numerics.doubles import Floats, as_double
from symobs.precision import entry_point
from symobs.progress import listening, on_terminal, report
from symobs.proof.certificate import Certificate
from symobs.proof.certify import certify
from symobs.reading.matrices import as_scalar, is_sequence
from symobs.report import Report, prose, remark, table
from symobs.systems.convert import as_model
from symobs.systems.linear import Linear
from symobs.systems.model import Model, linear_of

_COLOURS = {
    "stable": "#4477aa",
    "neutral": "#a8d0e6",
    "unstable": "#ee8866",
    "undecided": "#dddddd",
    "failed": "#222222",
}

Outcome = tuple[str, Certificate | str]  # a region, with its certificate or the message of the failure


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """The result of `sweep`. Its arrays have one axis for each parameter, in the order of `grid`.

    Attributes:
        grid: The values of each parameter.
        regions: "stable", "unstable", "neutral" (bounded, not decaying), "undecided" or "failed".
        certificates: The `Certificate` of each point, or None where it failed.
        failures: The message for each index that failed.

    Example:
        >>> so.sweep(so.System("a + cos(t)"), {"a": [-1, 1]}).stable.tolist()
        [True, False]
    """

    grid: Mapping[str, Floats]
    regions: Floats
    certificates: Floats
    failures: Mapping[tuple[int, ...], str]

    @property
    def stable(self) -> Floats:
        """Asymptotic stability: True or False where that is proven, and otherwise None."""
        known = {"stable": True, "unstable": False, "neutral": False}
        return np.array([known.get(region) for region in self.regions.flat], object).reshape(
            self.regions.shape
        )

    def plot(self, ax: Panels = None) -> Panels:
        """Draw the regions over one or two parameters.

        Args:
            ax: The matplotlib Axes to draw on; new ones by default.

        Returns:
            The Axes.

        Raises:
            ModelError: If the grid has more than two parameters.

        Example:
            >>> so.sweep(so.System("a + cos(t)"), {"a": [-1, 1]}).plot().get_xlabel()
            'a'
        """
        from matplotlib.colors import ListedColormap
        from matplotlib.patches import Patch

        if len(self.grid) > 2:
            raise ModelError(f"A plot shows two parameters, not {len(self.grid)}; fix the others with subs.")
        ax = axes_for(ax, height=4.2 if len(self.grid) > 1 else 1.6)
        (across, x), (up, y), *_ = *self.grid.items(), ("", np.zeros(1))
        codes = np.vectorize(list(_COLOURS).index)(self.regions).reshape(len(x), len(y))
        (x, by_x), (y, by_y) = (np.unique(values, return_index=True) for values in (x, y))
        colours = ListedColormap(list(_COLOURS.values()))
        ax.pcolormesh(
            _edges(x), _edges(y), codes[np.ix_(by_x, by_y)].T, cmap=colours, vmin=0, vmax=len(_COLOURS) - 1
        )
        patches = [
            Patch(color=colour, label=name) for name, colour in _COLOURS.items() if name in self.regions
        ]
        ax.legend(handles=patches, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
        ax.set_xlabel(across, parse_math=False)
        ax.set_ylabel(up, parse_math=False)
        ax.yaxis.set_visible(bool(up))
        return ax

    def _report(self) -> Report:
        """A notebook has a table of the regions, with the range of each parameter over them."""
        rows = []
        for region in _COLOURS:
            places = np.nonzero(self.regions == region)
            if len(places[0]):
                spans = (values[place] for values, place in zip(self.grid.values(), places, strict=True))
                rows.append([region, str(len(places[0])), *(f"{x.min():g} to {x.max():g}" for x in spans)])
        title, counts = f"Sweep over {' and '.join(self.grid)}", ", ".join(f"{x[1]} {x[0]}" for x in rows)
        failures = (remark(f"Point {index} failed: {why}") for index, why in list(self.failures.items())[:3])
        return Report(
            [prose("", title), table(["region", "points", *self.grid], rows, f"{title}: {counts}"), *failures]
        )

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_markdown_(self) -> str:
        return self._report().markdown()

    def __reduce__(self) -> tuple[object, ...]:
        return _frozen, (dict(self.grid), self.regions, self.certificates, dict(self.failures))


def _edges(centres: Floats) -> Floats:
    halves = np.diff(centres) / 2 if len(centres) > 1 else np.array([0.5])
    return np.concatenate([centres[:1] - halves[0], centres[:-1] + halves, centres[-1:] + halves[-1]])


def _frozen(
    grid: dict[str, Floats], regions: Floats, certificates: Floats, failures: dict[tuple[int, ...], str]
) -> Sweep:
    for array in (*grid.values(), regions, certificates):
        array.flags.writeable = False
    return Sweep(MappingProxyType(grid), regions, certificates, MappingProxyType(failures))


def sweep(
    system: object,
    grid: Mapping[str | sp.Symbol, object],
    *,
    executor: Executor | None = None,
    digits: int = 6,
    progress: Callable[[float], object] | None = None,
) -> Sweep:
    """Certify the stability of a system, or of a design's loop, at every point of {parameter: values}.

    Args:
        system: A system, a `Design` or a `Controller`.
        grid: A mapping from each parameter, or its name, to its values.
        executor: Any concurrent.futures executor, to judge the points in parallel.
        digits: The digits to which each multiplier is enclosed.
        progress: A function that gets the finished share. Without it, a terminal shows a bar.

    Returns:
        A `Sweep`. A point that fails is recorded there, and the others go on.

    Raises:
        ModelError: If the grid misses a parameter, or names something else.
        LimitError: If the grid has too many points.

    Example:
        >>> so.sweep(so.System("a + cos(t)"), {"a": [-1, 1]})
        Sweep over a: 1 stable, 1 unstable
    """
    plant = as_model(system.closed_loop if isinstance(system, Design | Controller) else system)
    axes = _axes(plant, grid)
    shape = tuple(map(len, axes.values()))
    digits = limits.checked_digits(digits)
    jobs = [
        partial(_judged, plant, dict(zip(axes, point, strict=True)), digits)
        for point in product(*axes.values())
    ]
    if not (callable(progress) or progress is None):
        raise ModelError(
            "progress is a function of the finished share, such as print; give one, or leave it out."
        )
    with on_terminal() if progress is None else listening(lambda _, share: progress(share or 0.0)):
        outcomes = _outcomes(jobs, executor)
    regions, certificates, failures = np.empty(shape, dtype=object), np.empty(shape, dtype=object), {}
    for index, (region, detail) in zip(np.ndindex(shape), outcomes, strict=True):
        regions[index] = region
        if isinstance(detail, str):
            failures[index] = detail
        else:
            certificates[index] = detail
    values = {name: np.array([as_double(value) for value in axis]) for name, axis in axes.items()}
    return _frozen(values, regions, certificates, failures)


@entry_point
def _axes(plant: Model, grid: object) -> dict[str, list[sp.Expr]]:
    if not isinstance(grid, Mapping) or not grid:
        raise ModelError("grid maps each parameter to its values, as in {'a': numpy.linspace(0, 4, 41)}.")
    if prod(max(1, limits.count(values)) for values in grid.values()) > limits.SWEEP_POINTS:
        raise InputLimitError(
            f"The grid is past the limit of {limits.SWEEP_POINTS} points; sweep it in parts."
        )
    axes = {}
    for key, values in grid.items():
        name = str(getattr(key, "name", key))
        if name not in plant.parameters:
            raise ModelError(f"{name} is not a parameter{suggestion(name, plant.parameters or ['none'])}")
        axes[name] = [
            as_scalar(x, f"A value of {name}") for x in (values if is_sequence(values) else [values])
        ]
        if not axes[name] or not all(value.is_number and not value.has(sp.I) for value in axes[name]):
            raise ModelError(f"The values of {name} are not one or more real numbers; give such.")
    if missing := [name for name in linear_of(plant).changed(B=None, C=None).parameters if name not in axes]:
        raise ModelError(f"{without_values(missing)}; extend the grid, or use subs({missing[0]}=...).")
    return axes


def _outcomes(jobs: Sequence[Callable[[], Outcome]], executor: Executor | None) -> list[Outcome]:
    if executor is not None and not hasattr(executor, "submit"):
        raise ModelError(
            "executor is no concurrent.futures executor; pass one, such as ProcessPoolExecutor()."
        )
    futures: list[Future[Outcome]] = []
    outcomes = []
    try:
        if executor is not None:
            futures.extend(_submitted(executor, job) for job in jobs)
        for number, job in enumerate([future.result for future in futures] or jobs):
            with listening(lambda *_: None):
                outcomes.append(_attempt(job))
            report("Sweep", (number + 1) / len(jobs))
    finally:
        for future in futures[len(outcomes) :]:  # after Ctrl-C
            future.cancel()
    return outcomes


def _submitted(executor: Executor, job: Callable[[], Outcome]) -> Future[Outcome]:
    try:
        return executor.submit(job)
    except Exception as error:  # a broken pool refuses further work
        refused: Future[Outcome] = Future()
        refused.set_exception(error)
        return refused


def _attempt(job: Callable[[], Outcome]) -> Outcome:
    try:
        return job()
    except Exception as error:  # a lost worker too must cost only its own points
        return "failed", str(error) or type(error).__name__


@entry_point
def _judged(plant: Model, values: dict[str, sp.Expr], digits: int) -> Outcome:
    point = plant.subs(values)
    certificate = certify(point, digits=digits)
    if certificate.stable is not True and _is_neutral(linear_of(point), certificate):
        return "neutral", certificate
    return {True: "stable", False: "unstable", None: "undecided"}[certificate.stable], certificate


def _is_neutral(plant: Linear, certificate: Certificate) -> bool:
    """Two complex multipliers whose product is exactly 1 are simple and lie on the unit circle."""
    discs = certificate.eigenvalues or certificate.multipliers
    if plant.time.discrete or plant.E or plant.resets:  # the trace does not give their product
        return False
    if len(discs) != 2 or not abs(mpmath.im(discs[0].center)) > 2 * discs[0].radius:
        return False
    field = FunctionField(trace := plant.A.matrix.trace())
    harmonics = fourier(field(trace), time_angle(field))
    return harmonics is not None and harmonics.get(0, field.zero).is_zero()
