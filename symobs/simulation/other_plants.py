"""The `plant=` of `simulate` for an adaptive observer, or an observer of a descriptor plant."""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np

from symobs.errors import ModelError
from symobs.numerics.doubles import Floats
from symobs.simulation.integration import integrate
from symobs.simulation.plants import as_true_plant, linear_plant
from symobs.simulation.response import Response
from symobs.simulation.signals import Signal, as_vector
from symobs.systems.continuous import System
from symobs.systems.convert import as_model
from symobs.systems.descriptor import DescriptorSystem, as_descriptor, without_E
from symobs.systems.discrete import DiscreteSystem
from symobs.systems.model import Model, plain_system, require_numbers, steps_of


class Motion(Protocol):
    """A run of a plant, which can be read at any of its times."""

    breaks: Floats

    def states(self, times: Floats) -> Floats: ...

    def outputs(self, times: Floats) -> Floats: ...


def linear_model(plant: object, model: DescriptorSystem) -> DescriptorSystem | None:
    """The plant in plain symbols if it is a linear system, once its channels are known to be the model's."""
    if not (isinstance(plant, Model) or (hasattr(plant, "A") and hasattr(plant, "B"))):
        return None
    given = as_model(plant)
    assert isinstance(given, System | DiscreteSystem | DescriptorSystem)
    require_numbers(given, "plant=")
    system = as_descriptor(plain_system(given))
    if _channels(system) != _channels(model):
        raise ModelError(f"plant is {_channels(system)}, but the design's model is {_channels(model)}.")
    return system


def _channels(system: DescriptorSystem) -> str:
    m = 0 if system.B is None else steps_of(system.B)[0].cols
    p = 0 if system.C is None else steps_of(system.C)[0].rows
    return f"{'discrete' if system.is_discrete else 'continuous'} with {m} inputs and {p} outputs"


def compared(response: Response, motion: Motion) -> Response:
    """The response with the plant's states, and with the errors if those are the model's states."""
    states, estimates = motion.states(response.time), response.estimates
    is_comparable = estimates is not None and states.shape == estimates.shape
    return replace(response, states=states, errors=states - estimates if is_comparable else None)


class FunctionMotion:
    """A run of a plant that is given by functions or formulas."""

    def __init__(self, plant: object, model: DescriptorSystem, times: Floats, u: Signal, x0: object) -> None:
        ordinary = without_E(model)
        true = as_true_plant(plant, ordinary, x0, times[[0, -1]], measures=True)
        if true.is_discrete != model.is_discrete:
            raise ModelError(f"The design's model is {_channels(model)}; give a plant of that kind.")
        self.breaks, self._u = true.breaks, u
        self._h = true.h or linear_plant(ordinary, times[[0, -1]]).h
        start = as_vector(x0, "x0", [true.states])

        def slope(time: float, x: Floats) -> Floats:
            return true.f(time, x, u(np.array([time]))[:, 0])

        def at_the_start(at: Floats) -> tuple[Floats, Floats]:
            return np.zeros((len(at), len(start), len(start))), np.array([slope(time, start) for time in at])

        self._x: Callable[[Floats], Floats]
        if model.is_discrete:
            course = [start]
            for step in times[:-1].tolist():
                course.append(slope(step, course[-1]))
            self._x = lambda at: np.array(course).T[:, at - times[0]]
        else:
            self._x = integrate(at_the_start, start, times, [u.breaks], opaque=True, nonlinear=slope)

    def states(self, times: Floats) -> Floats:
        return self._x(times)

    def outputs(self, times: Floats) -> Floats:
        assert self._h is not None
        samples = zip(times.tolist(), self.states(times).T, self._u(times).T, strict=True)
        return np.array([self._h(*sample) for sample in samples]).T
