"""The plant of a run, as a block from u and w to x and y: a system or functions, perhaps with u held."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from sympy.core.function import AppliedUndef

from symobs.algebra.symbols import plain, t
from symobs.algebra.zeros import FUTURE
from symobs.analysis.hold import Hold, spacing_of
from symobs.display import counted
from symobs.errors import ModelError
from symobs.numerics.doubles import Floats, as_double
from symobs.reading.clock import in_t
from symobs.reading.matrices import as_matrix, parameter_names
from symobs.simulation.blocks import Block, Equations, Names, OnDemand, Values, sums_of_products
from symobs.simulation.descriptor_plants import reduced_plant
from symobs.simulation.integration import Pace, drive
from symobs.simulation.runner import Runner
from symobs.simulation.signals import Derived
from symobs.simulation.timeline import Timeline
from symobs.systems.convert import as_model
from symobs.systems.linear import CHANGE, Linear, Term
from symobs.systems.model import Model, linear_of, plain_system, require_numbers
from symobs.systems.nonlinear import Call, Nonlinear
from symobs.systems.regressors import regressor_in_time, signal_places
from symobs.systems.time import ContinuousTime
from symobs.systems.varying import Varying

Function = Callable[[float, Floats, Floats], Floats]


def is_system(value: object) -> bool:
    """Whether it is a linear system, of ours or of another library."""
    return isinstance(value, Model) or (hasattr(value, "A") and hasattr(value, "B"))


def linear_plant(plant: Linear, F: Varying | None, timeline: Timeline, places: dict[str, int]) -> Equations:
    """The plant in which F multiplies a further input w. F may hold the `places` of (u, y)."""
    A, B, C, D = plant.state_space
    F = F if F and F.rows == A.rows else A.zeros(A.rows, 0)
    if plant.E:
        return reduced_plant(plant, F, timeline, places)
    system = sums_of_products(plant.time, "x", {CHANGE: {"x": A, "u": B, "w": F}, "y": {"x": C, "u": D}})
    return Equations(replace(system, resets=plant.resets), timeline, places)


def nonlinear_plant(model: Nonlinear, timeline: Timeline) -> Equations:
    """x' = f(t, x, u), y = h(t, x, u)."""
    sizes = {"x": model.f.size, CHANGE: model.f.size, "u": model.drive.size, "y": model.h.size, "w": 0}
    equations = {
        target: (Term(1, name, "x"), Term(1, name, "u")) for target, name in ((CHANGE, "f"), ("y", "h"))
    }
    calls = {"f": Call("f", model.f), "h": Call("h", model.h)}
    return Equations(
        Linear(ContinuousTime(), {}, sizes, equations, {"x": CHANGE}, ("u", "w"), ("y",), calls=calls),
        timeline,
    )


def with_regressor(system: Model, timeline: Timeline) -> Equations:
    """The plant whose w is the theta that its own F multiplies."""
    plant, own = linear_of(system), plain_system(system)
    F = regressor_in_time(own) if plant.E else getattr(own, "F", None)
    return linear_plant(plant, None if F is None else Varying.of(F), timeline, signal_places(own))


class Functions(Block):
    """x+ = f(t, x, u), and y = h(t, x, u). Without h, the C and D of the `model` give y."""

    is_linear, is_opaque = False, True

    def __init__(self, f: Function, h: Function | None, states: int, model: Equations) -> None:
        self._functions, self._model = {CHANGE: f} | ({"y": h} if h else {}), model
        self.states, self.sizes, self.breaks = states, {**model.sizes, "x": states, "w": 0}, model.breaks

    def passes(self, source: str, target: str) -> bool:
        return target == "y" and ("y" in self._functions or self._model.passes(source, target))

    def signals(self, names: Names, times: Floats, state: Floats, given: Values) -> dict[str, Floats]:
        found = {"x": state}
        for name in {*names} - {"x"}:
            if name in self._functions:
                moments = zip(times.tolist(), state[..., 0], given["u"][..., 0], strict=True)
                found[name] = np.array([self._functions[name](*moment) for moment in moments])[..., None]
            else:
                found |= self._model.signals((name,), times, state, given)
        return found


class Held(Block):
    """A continuous plant from one sample to the next, with its inputs held."""

    is_linear = False

    def __init__(self, plant: Block, hold: Hold, timeline: Timeline) -> None:
        """The `timeline` has the times of the samples."""
        self._plant, self._start, self._width = plant, as_double(hold.start), hold.width
        self._held: Values = {}
        inputs = {name: Derived(partial(self._value, name)) for name in "uw"}
        self._runner = Runner(plant, inputs, timeline)
        self.states, self.sizes, self.kept = plant.states, plant.sizes, plant.kept
        self._stops = np.union1d(plant.breaks, list(plant.jumps))

    def passes(self, source: str, target: str) -> bool:
        return self._plant.passes(source, target)

    def signals(self, names: Names, times: Floats, state: Floats, given: Values) -> dict[str, Floats]:
        def held(name: str) -> Floats:
            return given[name] if name in ("u", "w") else np.zeros((len(times), self.sizes[name], 1))

        inputs, (start, end) = OnDemand(held), (self._start + (times + j) * self._width for j in (0, 1))
        late = start + 4 * np.spacing(np.abs(start))  # a sample is taken just after any jump
        found = self._plant.signals(tuple({*names} - {CHANGE}), late, state, inputs)
        if CHANGE in names:  # a run asks for one step at a time
            self._held = inputs
            found[CHANGE] = self._later(start.item(), end.item(), state.ravel())[None, :, None]
        return found

    def _value(self, name: str, times: Floats) -> Floats:
        return np.asarray(self._held[name][0].repeat(len(times), axis=1))

    def _later(self, start: float, end: float, x: Floats) -> Floats:
        edges = np.array([start, *self._stops[(start < self._stops) & (self._stops < end)], end])
        floor = 1e-2 * np.abs(self._runner.slope((start + end) / 2, x)).max() * self._width or 1e-9
        change = (None, self._runner.coefficients) if self._plant.is_linear else (self._runner.slope, None)
        solution = drive(Pace(1e-11, floor, end - start, np.inf), edges, self._plant.jumps, x, *change)
        return solution.states(edges[-1:])[:, 0]


def other_plant(
    value: object,
    model: Model,
    x0: object,
    timeline: Timeline,
    build: Callable[[Model, Timeline], Block],
    measures: bool,
    nonlinear: Nonlinear | None,
) -> Block:
    """The `plant=` of `simulate`. `build` makes the block of a system. A design that `measures` needs y.

    A function f alone gets its y from the model, or from the `nonlinear` one.
    """
    hold, step = spacing_of(model), getattr(value, "dt", None)
    discrete = (
        linear_of(as_model(value)).time.discrete if is_system(value) else None if step is None else bool(step)
    )
    if hold and not discrete:
        timeline = Timeline(as_double(hold.start) + timeline.times * hold.width, FUTURE, {})
        if is_system(value):
            require_numbers(as_model(value), "A plant whose input is held")
    elif discrete not in (None, timeline.discrete):
        raise ModelError(
            "plant is discrete, but the design is continuous; use design.sampled(steps)."
            if discrete
            else "plant is continuous, but the design has no sampling time; make it with "
            "design.sampled(steps), or for discretize(system, steps)."
        )
    like = linear_of(model)
    if is_system(value):
        _require_channels(linear_of(as_model(value)), like, measures)
        linear_of(as_model(value)).time.require(timeline.times)
        block = build(as_model(value), timeline)
    else:
        if hold and not discrete:
            like = hold.plant.mapped(lambda x: x.with_clock(t - hold.start))
        like = like.changed(E=None, resets=())
        own = nonlinear_plant(nonlinear, timeline) if nonlinear else linear_plant(like, None, timeline, {})
        block = _functions(value, own, model.time.name, x0, measures)
    return Held(block, hold, timeline) if hold and not discrete else block


def _require_channels(plant: Linear, model: Linear, measures: bool) -> None:
    (m, p), (inputs, outputs) = ((x.sizes["u"], x.sizes["y"]) for x in (model, plant))
    if inputs != m or (measures and outputs != p):
        raise ModelError(
            f"plant has {counted(inputs, 'input')} and {counted(outputs, 'output')}, but the design's "
            f"model has {m} and {p}; give it the same."
        )


def _functions(value: Any, model: Equations, time_name: str, x0: Any, measures: bool) -> Functions:
    n, time = model.states, model.system.time
    if hasattr(value, "dynamics") and hasattr(value, "output") and hasattr(value, "nstates"):
        f, h, n = value.dynamics, value.output, value.nstates or n  # a system of python-control
        if time.discrete:  # its functions take a time, and ours a step
            f, h = (lambda j, x, u, g=g: g(j * (value.dt or 1), x, u) for g in (f, h))
    elif isinstance(value, tuple) and len(value) == 2:
        f, h = value
        n = len(as_matrix(x0, "x0")) if np.ndim(x0) or isinstance(x0, str) else n
    else:
        f, h = value, None
    names = [*(f"x{j + 1}" for j in range(n)), *(f"u{j + 1}" for j in range(model.sizes["u"]))]

    def function(given: Any, name: str, size: int | None) -> Function:
        found = given if callable(given) else _formula(in_t(given, time_name), name, names, model.timeline)
        return _checked(found, name, size)

    output = None if h is None else function(h, "h", model.sizes["y"] if measures else None)
    return Functions(function(f, "f", n), output, n, model)


def _formula(value: object, name: str, names: list[str], timeline: Timeline) -> Function:
    """It may hold the time, the `names` of the states and inputs, and the run's signals."""
    column, clock = plain(as_matrix(value, f"The plant's {name}")), "k" if timeline.discrete else "t"
    signals = {call.name for call in column.atoms(AppliedUndef)} & timeline.signals.keys()
    if stray := [x for x in parameter_names([column], clock) if x not in {*names, *signals}]:
        raise ModelError(f"The plant's {name} holds {stray[0]}; write it in {clock}, {', '.join(names)}.")
    matrix = Varying([column], timeline.discrete)

    def function(time: float, x: Floats, u: Floats) -> Floats:
        named = dict(zip(names, np.append(x, u)[:, None], strict=True))
        return timeline.at(matrix, np.array([time]), named)

    return function


def _checked(function: Function, name: str, size: int | None) -> Function:
    def checked(time: float, x: Floats, u: Floats) -> Floats:
        try:
            result = function(time, x.copy(), u.copy())
        except TypeError as error:
            raise ModelError(
                f"The plant's {name} fails on (t, x, u): {error}; give a function of those."
            ) from error
        values = np.ravel(result)
        if values.dtype.kind not in "iuf" or size not in (None, len(values)):
            raise ModelError(
                f"The plant's {name} returns {len(values)} values of the type {values.dtype}; return "
                f"{size or 'only'} real numbers."
            )
        return values.astype(float)

    return checked
