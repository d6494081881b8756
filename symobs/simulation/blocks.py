"""What can run: the equations of a `Linear`, a plant under a law, and an observer that skips missing samples.

Here a signal has the shape (N, size, columns), for N times. A run needs one column. A linear block takes
several at once, which gives its matrices.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import TypeAlias

import numpy as np

from symobs.errors import DesignError
from symobs.numerics.doubles import Floats
from symobs.simulation.timeline import Timeline
from symobs.systems.linear import CHANGE, Linear, Term
from symobs.systems.time import Time
from symobs.systems.varying import Varying

Names: TypeAlias = tuple[str, ...]
Values: TypeAlias = Mapping[str, Floats]


class OnDemand(dict[str, Floats]):
    """The `known` values, and any other from the function when it is first asked for."""

    def __init__(self, function: Callable[[str], Floats], known: Values | None = None) -> None:
        self._function = function
        self.update(known or {})

    def __missing__(self, name: str) -> Floats:
        return self.setdefault(name, self._function(name))


class Block(ABC):
    """A system in doubles, with `states` states. At each time of `jumps`, that matrix multiplies them."""

    states: int
    sizes: Mapping[str, int]  # of its signals
    breaks: Floats = np.zeros(0)
    jumps: Mapping[float, Floats] = {}
    kept: Floats | None = None  # where x is constrained: the E of the first time, as E x cannot jump
    is_linear = True
    is_opaque = False  # it may hide a pulse between two steps of an integrator

    @abstractmethod
    def signals(self, names: Names, times: Floats, state: Floats, given: Values) -> dict[str, Floats]:
        """At least these signals, from the `given` inputs. CHANGE is the state's derivative or next value."""

    def passes(self, source: str, target: str) -> bool:
        """Whether an input may reach a signal at once."""
        return True


class Equations(Block):
    """A `Linear`. Its matrices may hold the names in `places`, which stand for those entries of (u, y)."""

    def __init__(self, system: Linear, timeline: Timeline, places: Mapping[str, int] = {}) -> None:
        self.system, self.timeline, self._places = system, timeline, places
        self.states, self.sizes = system.states, system.sizes
        self.breaks, self.jumps = timeline.breaks(system.matrices.values()), timeline.jumps(system)
        self._reads_y = any(place >= self.sizes["u"] for place in places.values())
        self.is_linear = not (self._reads_y or system.calls)
        self._formulas = {
            name: Varying.of(x.function.formula) for name, x in system.calls.items() if x.function.formula
        }
        self._part = cache(self._leading_to)
        self._constants = {
            name: x.doubles for name, x in system.matrices.items() if x.count == 1 and not x.sources
        }

    def _leading_to(self, names: Names) -> tuple[Linear, set[str]]:
        """(the equations that lead to some signals, the inputs that those read)."""
        needed = {x for name in names for x in self.system.needed_for(name)}
        equations = {name: terms for name, terms in self.system.equations.items() if name in needed}
        read = {*names, *(term.signal for terms in equations.values() for term in terms)}
        return replace(self.system, equations=equations), read & set(self.system.inputs)

    def passes(self, source: str, target: str) -> bool:
        return source in self._part((target,))[1]

    def _called(self, name: str, times: Floats, *vectors: Floats) -> Floats:
        _, function, start, width = self.system.calls[name]
        values = np.concatenate([np.zeros((len(times), 0, 1)), *vectors], axis=1)[..., 0]
        if name in self._formulas:
            named = dict(zip(function.names, values.T, strict=True))
            return self.timeline.at(self._formulas[name], start + width * times, named)
        return (
            function.called(start + width * times, values)[..., None]
            if function.size
            else values[:, :0, None]
        )

    def signals(self, names: Names, times: Floats, state: Floats, given: Values) -> dict[str, Floats]:
        def evaluated(names: Names, named: Values) -> dict[str, Floats]:
            part, ports = self._part(names)
            matrices = OnDemand(
                lambda name: self.timeline.at(part.matrices[name], times, named), self._constants
            )
            matrices |= {name: partial(self._called, name, times) for name in part.calls}  # type: ignore[misc]
            arguments = {name: given[name] for name in ports} | dict.fromkeys(part.changes, state)
            return part.evaluated(matrices, arguments if part.changes else arguments | {CHANGE: state})

        def entries(s: Floats) -> Values:
            return {name: s[:, place, -1] for name, place in self._places.items() if place < s.shape[1]}

        named = entries(given["u"]) if self._places else {}
        if self._reads_y:
            named = entries(np.concatenate([given["u"], evaluated(("y",), named)["y"]], axis=1))
        return evaluated(names, named)


def sums_of_products(time: Time, state: str, factors: Mapping[str, Mapping[str, Varying]]) -> Linear:
    """The system in which each signal is the sum of its `factors` times the state and the inputs."""
    matrices: dict[str, Varying] = {}
    sizes: dict[str, int] = {}
    equations = {}
    for target, row in factors.items():
        sizes |= {target: row[state].rows} | {source: matrix.columns for source, matrix in row.items()}
        kept = [source for source, matrix in row.items() if source == state or not matrix.is_zero]
        matrices |= {f"{target} by {source}": row[source] for source in kept}
        equations[target] = tuple(Term(1, f"{target} by {source}", source) for source in kept)
    inputs = tuple(name for name in sizes if name != state and name not in factors)
    return Linear(time, matrices, sizes, equations, {state: CHANGE}, inputs, ("y",))


class Loop(Block):
    """A plant whose u is that of a law, which reads v, and x or y plus the noise. The law's state is last."""

    def __init__(self, plant: Block, law: Equations) -> None:
        self._plant, self._law = plant, law
        self._port = "x" if "x" in law.system.inputs else "y"
        self.states, self.sizes = plant.states + law.states, {**law.sizes, **plant.sizes}
        self.breaks = np.append(plant.breaks, law.breaks)
        self.kept, self.is_linear, self.is_opaque = (
            plant.kept,
            plant.is_linear and law.is_linear,
            plant.is_opaque,
        )
        self.jumps = {time: np.eye(self.states) for time in {**plant.jumps, **law.jumps}}
        for block, part in ((plant, slice(plant.states)), (law, slice(plant.states, None))):
            for time, J in block.jumps.items():
                self.jumps[time][part, part] = J

    def signals(self, names: Names, times: Floats, state: Floats, given: Values) -> dict[str, Floats]:
        u = given["v"]
        if self._plant.passes("u", self._port):
            u = self._answer(times, state, given, u)
            u = self._agreeing(times, state, given, u) if self._law.passes(self._port, "u") else u
        law = self._of_law((*(name for name in names if name not in ("x", "y")), "u"), times, state, given, u)
        own = tuple(name for name in names if name in ("x", "y", CHANGE))
        plant = self._of_plant(own, times, state, given, law["u"])
        found = law | plant | {name: law[name] for name in ("u", "y") if name in law}
        if CHANGE in names:
            found[CHANGE] = np.concatenate([plant[CHANGE], law[CHANGE]], axis=1)
        return found

    def _of_plant(
        self, names: Names, times: Floats, state: Floats, given: Values, u: Floats
    ) -> dict[str, Floats]:
        inputs = OnDemand(given.__getitem__, {"u": u})
        return self._plant.signals(names, times, state[:, : self._plant.states], inputs)

    def _of_law(
        self, names: Names, times: Floats, state: Floats, given: Values, u: Floats
    ) -> dict[str, Floats]:
        """Some signals of the law, while the plant has this u."""
        seen = {
            self._port: self._of_plant((self._port,), times, state, given, u)[self._port] + given["noise"]
        }
        inputs = OnDemand(given.__getitem__, seen)
        return seen | self._law.signals(names, times, state[:, self._plant.states :], inputs)

    def _answer(self, times: Floats, state: Floats, given: Values, u: Floats) -> Floats:
        return self._of_law(("u",), times, state, given, u)["u"]

    def _agreeing(self, times: Floats, state: Floats, given: Values, first: Floats) -> Floats:
        """The u that is its own answer, where u reaches y at once and y reaches u. `first` answers v."""
        if self.is_linear:
            unit = np.eye(first.shape[1])
            zeros = OnDemand(lambda name: np.zeros_like(given[name][..., :1]))
            gap = unit - self._answer(times, 0 * state[..., :1], zeros, np.tile(unit, (len(times), 1, 1)))
            if (is_singular := np.linalg.det(gap) == 0).any():
                raise _no_input(times[is_singular][0])
            return np.asarray(given["v"] + np.linalg.solve(gap, first - given["v"]))
        from scipy.optimize import root

        def miss(u: Floats, j: int) -> Floats:
            now = OnDemand(lambda name: given[name][[j]])
            return np.asarray(self._answer(times[[j]], state[[j]], now, u.reshape(1, -1, 1)).ravel() - u)

        for j, u in enumerate(first[..., 0]):
            if np.isfinite(u).all() and miss(u, j).any():
                found = root(miss, u, (j,), tol=1e-13)
                if np.abs(found.fun).max() > 1e-9 * max(np.abs(u).max(), np.abs(found.x).max()):
                    raise _no_input(times[j])
                u[:] = found.x
        return first


def _no_input(time: float) -> DesignError:
    return DesignError(f"At {time:.9g}, no input agrees with the output that it causes at once.")


class Skipping(Block):
    """An observer that takes its model's own output where `in_gap` says that y is missing.

    A discrete one whose estimate holds y at once needs the model's prediction, which is then a further state.
    """

    def __init__(self, law: Equations, model: Equations, in_gap: Callable[[Floats], Floats]) -> None:
        self._law, self._model, self._in_gap = law, model, in_gap
        self._predicts = law.passes("y", "xhat")
        self.states, self.sizes = law.states + self._predicts * model.states, law.sizes
        self.breaks, self.jumps = law.breaks, law.jumps

    def signals(self, names: Names, times: Floats, state: Floats, given: Values) -> dict[str, Floats]:
        z, predicted = state[:, : self._law.states], state[:, self._law.states :]
        if not self._predicts:
            predicted = self._law.signals(("xhat",), times, z, given)["xhat"]
        own = self._model.signals(("y",), times, predicted, given)["y"]
        y = np.where(self._in_gap(times).T[..., None], own, given["y"])
        found = self._law.signals((*names, "xhat"), times, z, OnDemand(given.__getitem__, {"y": y}))
        if self._predicts and CHANGE in names:
            later = self._model.signals((CHANGE,), times, found["xhat"], given)[CHANGE]
            found[CHANGE] = np.concatenate([found[CHANGE], later], axis=1)
        return found
