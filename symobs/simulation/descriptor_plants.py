"""A descriptor plant of any index, alone or under a law, as the ordinary equations of its exact reduction."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import accumulate, combinations, islice
from math import lcm

import numpy as np

from symobs.algebra.field import NotSmoothError
from symobs.algebra.symbols import Matrix
from symobs.algebra.zeros import Span
from symobs.errors import DesignError, ModelError
from symobs.numerics.doubles import Floats
from symobs.reading.matrices import is_sequence, parameter_names
from symobs.simulation.blocks import Equations, sums_of_products
from symobs.simulation.runner import Aim, Course, Runner
from symobs.simulation.signals import as_vector
from symobs.simulation.timeline import Timeline
from symobs.systems.in_field import InField, Terms, added, advanced, product
from symobs.systems.linear import CHANGE, Linear
from symobs.systems.reduction.pencil import Pencil
from symobs.systems.reduction.split import Motion, consistent_states, finite_motion, motion, split
from symobs.systems.regressors import differentiates_signals, signals_as_symbols
from symobs.systems.time import Time, steps_time
from symobs.systems.varying import Varying, beside, stacked

_CONSISTENT = 1e-7  # relative to the size of the state
_MOST_CHOICES = 200  # of the equations that determine the motion, or of the states that they leave free
_RECORD = "run estimate on recorded samples"


class Nearest(tuple[int, ...]):
    """An x0 that need not be consistent: the run starts from the consistent state with the nearest E x."""


class Reduced(Equations):
    """E x+ = the `rows` named CHANGE, where each of the `rows` multiplies x and then the `ports`.

    The other `rows` define signals. If it `needs_rates`, they hold derivatives or later values of ports.
    Of more equations than states, some determine the motion, and the `spare` ones must then hold too.
    """

    free: Sequence[int] = ()  # the states that the equations leave free, which are the last entries of w

    def __init__(
        self,
        time: Time,
        E: Varying,
        rows: Mapping[str, Varying],
        ports: Mapping[str, int],
        timeline: Timeline,
        places: Mapping[str, int] = {},
    ) -> None:
        change, out = rows[CHANGE], stacked(*(x for name, x in rows.items() if name != CHANGE))
        parts = (x[:, part] for x in (change, out) for part in (slice(E.columns), slice(E.columns, None)))
        pencil = _pencil(time, E, *parts, span=timeline.span)
        found, self.spare = _solved(pencil)
        readings = [pencil.C @ found.X, *added([pencil.D], product(pencil.C, found.forced))]
        factors: dict[str, Terms] = {CHANGE: [found.A, found.B]}
        for name, part in _slices({name: x.rows for name, x in rows.items() if name != CHANGE}).items():
            factors[name] = [term[part] for term in readings]
        if self.spare:
            factors["left"], factors["right"] = _sides(pencil, found, self.spare)
        sums = {
            name: {"state": own.varying}
            | {
                time.advanced_name(port, order): term.varying[:, part]
                for order, term in enumerate(terms)
                for port, part in _slices(ports).items()
            }
            for name, (own, *terms) in factors.items()
        }
        system = sums_of_products(time, "state", sums)
        super().__init__(_with_plain_names(system, dict(places)) if places else system, timeline, places)
        self.kept = timeline.at(E.behind, timeline.times[:1])[0]
        self.needs_rates = len(readings) > 2
        self.breaks = np.union1d(self.breaks, timeline.breaks([E, *rows.values()]))

    def require_spare_equations(self, course: Course) -> None:
        if not self.spare:
            return
        left, right, *others = course.read("left", "right", "state", "u", "y")
        size = max(np.abs(part).max(initial=0) for part in (left, right, *others))
        if (wrong := np.argwhere(_CONSISTENT * size < np.abs(left - right).T)).size:
            sample, row = wrong[0]
            raise ModelError(
                f"The plant has more equations than states, and these inputs and x0 break equation "
                f"{self.spare[row] + 1} at the time {self.timeline.times[sample]:.9g}; give ones that "
                f"fit, or {_RECORD}."
            )


def _slices(sizes: Mapping[str, int]) -> dict[str, slice]:
    ends = accumulate(sizes.values())
    return {name: slice(end - sizes[name], end) for name, end in zip(sizes, ends, strict=True)}


def _pencil(time: Time, E: Varying, *matrices: Varying, span: Span) -> Pencil:
    if time.discrete and time.repeats:
        time = steps_time(lcm(*(x.count for x in (E, *matrices))))
    return Pencil(Linear.plant(time, *matrices, E=E), span)


def _solved(pencil: Pencil) -> tuple[Motion, list[int]]:
    """(the motion by the first equations that determine it, the other equations)."""
    if pencil.equations == pencil.states:
        return _motion(pencil), []
    for rows in islice(combinations(range(pencil.equations), pencil.states), _MOST_CHOICES):
        with suppress(DesignError):
            return _motion(pencil.with_rows(list(rows))), sorted(set(range(pencil.equations)) - set(rows))
    raise DesignError(cause="No equations were found that determine the plant", remedy=_RECORD)


def _motion(pencil: Pencil) -> Motion:
    try:
        return finite_motion(pencil, pencil.B)
    except NotSmoothError:
        raise DesignError(
            cause="The plant differentiates a coefficient that has jumps or kinks, so it cannot be simulated",
            remedy=f"smooth that, or {_RECORD}",
        ) from None
    except DesignError:  # coordinates may be all that is missing
        return motion(pencil, pencil.B)


def _sides(pencil: Pencil, found: Motion, rows: list[int]) -> list[list[InField]]:
    """E x+ and A x + B u in these rows, each as the factor of the state and the terms of u."""
    E, A, X = pencil.E[rows], pencil.A[rows], found.X
    left = added([E @ X.ahead @ found.B], product(E, advanced(found.forced)))
    right = added([pencil.B[rows]], product(A, found.forced))
    return [[E @ (X.slope + X.ahead @ found.A), *left], [A @ X, *right]]


def _with_plain_names(system: Linear, places: dict[str, int]) -> Linear:
    """With the symbols u1 and y1 in place of the functions that stood for them during the reduction."""
    held = parameter_names([system.matrices[str(term.matrix)].matrix for term in system.equations["y"]], "t")
    is_loop = any(places.get(name, -1) >= system.sizes["u"] for name in held)
    if is_loop or any(differentiates_signals(x.matrix, places) for x in system.matrices.values()):
        raise DesignError(
            cause="Through F and the algebraic equations, the plant holds a derivative of a measured signal, "
            "or y depends on itself, so it cannot be simulated",
            remedy=_RECORD,
        )
    return system.mapped(lambda x: x.each(lambda step: signals_as_symbols(step, places)))


def reduced_plant(plant: Linear, F: Varying, timeline: Timeline, places: Mapping[str, int]) -> Reduced:
    """The plant from u and w to x and y. F multiplies w, whose further entries are any states left free."""
    assert plant.E is not None
    (A, B, C, D), E, n = plant.state_space, plant.E, plant.states
    missing = max(n - A.rows, 0)
    algebraic_first = sorted(range(n), key=lambda j: not E[:, [j]].is_zero)
    for free in map(sorted, islice(combinations(algebraic_first, missing), _MOST_CHOICES)):
        change, ports = beside(A, B, F, A.zeros(A.rows, missing)), {"u": B.columns, "w": F.columns + missing}
        unit = A.identity(change.columns)
        rows = {
            CHANGE: stacked(change, unit[change.columns - missing :] - unit[free]),  # 0 = w_j - x_j
            "x": unit[:n],
            "y": beside(C, D, A.zeros(C.rows, ports["w"])),
        }
        try:
            found = Reduced(plant.time, stacked(E, A.zeros(missing, n)), rows, ports, timeline, places)
        except DesignError:
            if not missing:
                raise
            continue
        found.free = free
        return found
    raise DesignError(cause="No free states were found that determine the plant", remedy=_RECORD)


def reduced_loop(plant: Linear, law: Linear, timeline: Timeline, noisy: bool) -> Reduced:
    """The plant under a law, with the signals of a `Loop`, for an x or y that holds derivatives of u."""
    assert plant.E is not None
    (A, B, C, D), port = plant.state_space, "x" if "x" in law.inputs else "y"
    ports = {"v": B.columns, "noise": law.sizes[port] * noisy}
    sizes = {"x": plant.states, "law": law.states, "u": B.columns} | ports
    unit = A.identity(sum(sizes.values()))
    x, z, u, v, noise = (unit[part] for part in _slices(sizes).values())
    signals = {"x": x, "y": C @ x + D @ u}
    seen = signals[port] + noise if noisy else signals[port]
    own = law.evaluated(law.matrices, {port: seen, "v": v} | dict.fromkeys(law.changes, z))
    rows = {name: own[name] for name in ("z", "zhat", "xhat") if name in own} | signals | {"u": u}
    rows |= {"y": seen} if port == "y" else {}
    rows[CHANGE] = stacked(A @ x + B @ u, own.get(CHANGE, z), own["u"] - u)
    E = plant.E.each(lambda step: Matrix.diag(step, Matrix.eye(law.states), Matrix.zeros(u.rows, u.rows)))
    found = Reduced(plant.time.join(law.time), E, rows, ports, timeline)
    found.kept = timeline.at(plant.E.behind, timeline.times[:1])[0]
    return found


def direct_part(plant: Linear, span: Span) -> Varying:
    """The matrix by which u reaches y at once: through D, and the algebraic states if they are known."""
    if plant.E is None:
        return plant.state_space.D
    pencil = _pencil(plant.time, plant.E, *plant.state_space, span=span)
    through = pencil.D
    with suppress(DesignError):
        through += pencil.C @ split(pencil, consistent_states(pencil)).forced(pencil.B)[0]
    return through.varying


def consistent_state(runner: Runner, kept: Floats, x0: object, aim: Aim | None) -> Floats:
    """The first state of a block whose signal x is to be x0, once any observer in it meets its aim."""
    from scipy.linalg import null_space

    time, state, free = runner.timeline.times[:1], np.zeros(runner.block.states), np.eye(runner.block.states)
    if aim is not None:
        (M,), (g,) = runner.affine(aim.signal, time, state, free)
        state, free = (
            np.linalg.lstsq(aim.rows @ M, aim.value - aim.rows @ g, rcond=None)[0],
            null_space(aim.rows @ M),
        )
    # Through F the algebraic states can hold y, which follows from the others. So those are found first.
    for is_final in (True,) if runner.block.is_linear else (False, True):
        (X,), (forced,) = runner.affine("x", time, state, free)
        state = state + free @ _consistent(x0, kept, X, forced, is_final and not isinstance(x0, Nearest))
    return state


def _consistent(x0: object, E: Floats, X: Floats, forced: Floats, check: bool) -> Floats:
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
