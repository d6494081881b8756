"""The motion of a descriptor plant of any index, from its exact reduction to an ordinary equation."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from itertools import combinations, islice

import numpy as np

from symobs.algebra.field import NotSmoothError
from symobs.algebra.symbols import Matrix
from symobs.algebra.zeros import Span
from symobs.errors import DesignError, ModelError
from symobs.numerics.doubles import Floats, doubles
from symobs.numerics.evaluate import several
from symobs.reading.matrices import is_sequence, parameter_names
from symobs.simulation.gain_runs import applied
from symobs.simulation.integration import Coefficients, integrate, recurrence
from symobs.simulation.signals import Signal, as_vector, switching_times
from symobs.systems.descriptor import DescriptorSystem
from symobs.systems.in_field import InField, added, advanced, product
from symobs.systems.model import all_matrices, steps_of
from symobs.systems.pair import Coefficient
from symobs.systems.reduction.pencil import Pencil
from symobs.systems.reduction.split import Motion, consistent_states, finite_motion, motion, split
from symobs.systems.regressors import differentiates_signals, signal_places, signals_as_symbols
from symobs.systems.varying import beside

_CONSISTENT = 1e-7  # relative to the size of the state
_MOST_CHOICES = 200  # of the equations that determine the motion

# From times, and the signals s = (u, y) at them, to some matrices with time first.
Matrices = Callable[[Floats, Floats], list[Floats]]


class Nearest(tuple[int, ...]):
    """An x0 that need not be consistent: the run starts from the consistent state with the nearest E x."""


def with_signals(matrices: Sequence[Coefficient], places: Mapping[str, int]) -> Matrices:
    """The matrices as numbers. The names in `places` stand for those rows of s."""
    if isinstance(matrices[0], tuple):
        tables = list(map(doubles, matrices))
        return lambda steps, _: [table[steps % len(table)] for table in tables]
    names = [name for name in parameter_names(list(matrices), "t") if name in places]
    function = several(matrices, names)
    return lambda times, s: function(times, *(s[places[name]] for name in names))


def plant_breaks(system: DescriptorSystem, times: Floats) -> Floats:
    """The times at which a coefficient switches. Those at which a signal in F does are not known."""
    if times.dtype.kind == "i":
        return np.zeros(0)
    entries = [entry for matrix in all_matrices(system) for entry in matrix]
    return switching_times(Matrix([x for x in entries if not parameter_names([x], "t")]), times)


def derivative_of(signal: Signal, times: Floats, order: int) -> Floats:
    """Derivative `order` of a signal, or its value so many steps later."""
    return signal(times + order) if times.dtype.kind == "i" else signal(times, order)


def _solved(pencil: Pencil) -> tuple[Motion, list[int]]:
    """(the motion by the first equations that determine it, the other equations)."""
    if pencil.equations == pencil.states:
        return _motion(pencil), []
    for rows in islice(combinations(range(pencil.equations), pencil.states), _MOST_CHOICES):
        with suppress(DesignError):
            return _motion(pencil.with_rows(list(rows))), sorted(set(range(pencil.equations)) - set(rows))
    raise DesignError("No equations were found that determine the plant; run estimate on recorded samples.")


def _sides(pencil: Pencil, found: Motion, rows: list[int]) -> list[list[InField]]:
    """E x+ and A x + B u + F w in these rows, each as the factor of z and the terms of (u, w)."""
    E, A, X = pencil.E[rows], pencil.A[rows], found.X
    left = added([E @ X.ahead @ found.B], product(E, advanced(found.forced)))
    right = added([beside(pencil.B, pencil.F)[rows]], product(A, found.forced))
    return [[E @ (X.slope + X.ahead @ found.A), *left], [A @ X, *right]]


def _motion(pencil: Pencil) -> Motion:
    drive = beside(pencil.B, pencil.F)
    try:
        return finite_motion(pencil, drive)
    except NotSmoothError:
        raise DesignError(
            "The plant differentiates a coefficient that has jumps or kinks, so it cannot be simulated; "
            "smooth that, or run estimate on recorded samples."
        ) from None
    except DesignError:  # coordinates may be all that is missing
        return motion(pencil, drive)


def direct_part(system: DescriptorSystem, span: Span) -> Callable[[Floats], Floats]:
    """The matrix by which u reaches y at once: through D, and the algebraic states if they are known."""
    pencil = Pencil(system, span)
    through = pencil.D
    with suppress(DesignError):
        through += pencil.C @ split(pencil, consistent_states(pencil)).forced(pencil.B)[0]
    function = with_signals([through.varying.formula], {})
    return lambda times: function(times, times)[0]


class Reduced:
    """A plant in plain symbols as z+ = A z + B (u, w), where w is the signal that F multiplies.

    Of more equations than states, some determine the motion, and the `spare` ones must then hold too.
    """

    def __init__(self, system: DescriptorSystem, span: Span) -> None:
        if system.equations < system.states:
            raise DesignError(
                "The plant has fewer equations than states, so u does not determine its motion; run estimate "
                "on recorded samples."
            )
        self.system, self.places = system, signal_places(system)
        pencil = Pencil(system, span)
        found, self.spare = _solved(pencil)
        self.m, self.p = pencil.B.columns, pencil.C.rows
        self.orders = len(found.forced)
        outputs = product(pencil.C, found.forced)
        outputs = [outputs[0] + beside(pencil.D, pencil.D.zeros(self.p, pencil.F.columns)), *outputs[1:]]
        self.dynamics = self._numbers([found.A, found.B])
        self.states = self._numbers([found.X, *found.forced])
        self.outputs = self._numbers([pencil.C @ found.X, *outputs], before_y=True)
        self.E = self._numbers([pencil.E.behind])
        if self.spare:
            self.sides = [self._numbers(side) for side in _sides(pencil, found, self.spare)]

    def _numbers(self, matrices: Sequence[InField], *, before_y: bool = False) -> Matrices:
        formulas = [matrix.varying.formula for matrix in matrices]
        if self.places:
            held = parameter_names([step for value in formulas for step in steps_of(value)], "t")
            is_loop = before_y and any(self.places.get(name, -1) >= self.m for name in held)
            if is_loop or any(differentiates_signals(matrix, self.places) for matrix in formulas):
                raise DesignError(
                    "Through F and the algebraic equations, the plant holds a derivative of a measured "
                    "signal, or y depends on itself. So it cannot be simulated; run estimate on recorded "
                    "samples."
                )
            formulas = [signals_as_symbols(matrix, self.places) for matrix in formulas]
        return with_signals(formulas, self.places)

    def forced(self, terms: Sequence[Floats], times: Floats, u: Signal, w: Signal) -> Floats:
        """The sum of the terms times the derivatives of (u, w), with time first."""
        total = np.zeros(terms[0].shape[:2])
        for order, term in enumerate(terms):
            for signal, block in ((u, term[:, :, : self.m]), (w, term[:, :, self.m :])):
                if block.any():
                    total += applied(block, derivative_of(signal, times, order))
        return total


class DescriptorMotion:
    """A run from x0 under the input u, with F times the signal w."""

    def __init__(self, plant: Reduced, times: Floats, u: Signal, w: Signal, x0: object) -> None:
        self._plant, self._u, self._w = plant, u, w
        start = self._start(x0, times[:1])
        self.breaks = np.append(plant_breaks(plant.system, times), w.breaks)
        breaks = [self.breaks, u.breaks]
        is_opaque = u.is_opaque or w.is_opaque
        if any(place >= plant.m for place in plant.places.values()):

            def at_the_start(at: Floats) -> tuple[Floats, Floats]:
                return self._coefficients(at, self._signals(at, np.tile(start[:, None], len(at))))

            self._z = _solution(at_the_start, start, times, breaks, is_opaque, self._slope)
        else:
            self._z = _solution(lambda at: self._coefficients(at, u(at)), start, times, breaks, is_opaque)
        if plant.spare:
            self._require_spare_equations(times)

    def _require_spare_equations(self, times: Floats) -> None:
        z = self._z(times)
        s = self._signals(times, z)
        left, right = (
            applied(first, z) + self._plant.forced(terms, times, self._u, self._w)
            for first, *terms in (side(times, s) for side in self._plant.sides)
        )
        size = max(np.abs(part).max(initial=0) for part in (left, right, z, s))
        if (wrong := np.argwhere(np.abs(left - right) > _CONSISTENT * size)).size:
            sample, row = wrong[0]
            raise ModelError(
                f"The plant has more equations than states, and these inputs and x0 break equation "
                f"{self._plant.spare[row] + 1} at the time {times[sample]:.9g}; give ones that fit, or run "
                "estimate on recorded samples."
            )

    def _coefficients(self, times: Floats, s: Floats) -> tuple[Floats, Floats]:
        A, B = self._plant.dynamics(times, s)
        u = s[: self._plant.m]
        return A, applied(B, np.vstack([u, self._w(times)]) if B.shape[2] > len(u) else u)

    def _slope(self, time: float, z: Floats) -> Floats:
        times = np.array([time])
        A, g = self._coefficients(times, self._signals(times, z[:, None]))
        return np.asarray(A[0] @ z + g[0])

    def _signals(self, times: Floats, z: Floats) -> Floats:
        u = self._u(times)
        C, *terms = self._plant.outputs(times, u)
        return np.vstack([u, (applied(C, z) + self._plant.forced(terms, times, self._u, self._w)).T])

    def _parts(self, times: Floats, z: Floats) -> tuple[Floats, Floats]:
        """x = X z + forced."""
        X, *terms = self._plant.states(times, self._signals(times, z) if self._plant.places else z)
        return X, self._plant.forced(terms, times, self._u, self._w)

    def _start(self, x0: object, time: Floats) -> Floats:
        z = np.zeros(self._plant.dynamics(time, np.ones((self._plant.m + self._plant.p, 1)))[0].shape[1])
        (E,) = self._plant.E(time, z)[0]
        if self._plant.places:  # the algebraic states can hold y, which follows from the others
            (X,), (forced,) = self._parts(time, z[:, None])
            z = consistent_start(x0, E, X, forced, check=False)
        (X,), (forced,) = self._parts(time, z[:, None])
        return consistent_start(x0, E, X, forced, check=not isinstance(x0, Nearest))

    def states(self, times: Floats) -> Floats:
        z = self._z(times)
        X, forced = self._parts(times, z)
        return (applied(X, z) + forced).T

    def outputs(self, times: Floats) -> Floats:
        return self._signals(times, self._z(times))[self._plant.m :]


def _solution(
    coefficients: Coefficients,
    start: Floats,
    times: Floats,
    breaks: Sequence[Floats],
    is_opaque: bool,
    nonlinear: Callable[[float, Floats], Floats] | None = None,
) -> Callable[[Floats], Floats]:
    """The solution of z+ = A z + g, or of z' = nonlinear(t, z), as a function of times."""
    if not len(start):
        return lambda at: np.zeros((0, len(at)))
    if times.dtype.kind != "i":
        return integrate(coefficients, start, times, breaks, opaque=is_opaque, nonlinear=nonlinear)
    values = recurrence(*coefficients(times[:-1]), start)
    return lambda at: values[:, at - times[0]]


def consistent_start(x0: object, E: Floats, X: Floats, forced: Floats, *, check: bool = True) -> Floats:
    """z with x0 = X z + forced. Entries that are None follow from the others; without x0, E x is least."""
    n = len(X)
    entries = [None] * n if x0 is None else x0
    is_open = np.zeros(1, dtype=bool)
    if isinstance(entries, list | tuple | np.ndarray) and is_sequence(entries):
        is_open = np.array([entry is None for entry in entries])
        entries = [0 if entry is None else entry for entry in entries] if is_open.any() else entries
    given = as_vector(entries, "x0", [n])
    stated = ~np.broadcast_to(is_open, n)
    E = E / np.maximum(np.abs(E).max(axis=1, keepdims=True), 1e-300)
    _, values, directions = np.linalg.svd(X, full_matrices=False)
    free = directions[values > 1e-13 * values.max(initial=0)].T  # X may be a projector
    # The stated entries first. Failing that, keep E x: the charges and fluxes, which cannot jump.
    for rows in (np.eye(n)[stated], E) if stated.any() else (E,):
        z: Floats = free @ np.linalg.lstsq(rows @ X @ free, rows @ (given - forced), rcond=1e-10)[0]
        consistent = X @ z + forced
        size = max(np.abs(consistent).max(), np.abs(forced).max())
        wrong = np.flatnonzero(stated & (np.abs(consistent - given) > _CONSISTENT * size))
        if not len(wrong):
            return z
    if not check:
        return z
    shown = [f"{value:.12g}" if abs(value) > 1e-13 * size else "0" for value in consistent]
    raise ModelError(
        f"x0 is inconsistent with the algebraic equations, hidden ones included: x_{wrong[0] + 1} is "
        f"{given[wrong[0]]:.12g} but must be {shown[wrong[0]]}. The consistent value is x0 = "
        f"[{', '.join(shown)}]; give it, or None for an entry that should follow from the others."
    )
