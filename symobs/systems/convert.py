"""Between the systems that users hold, those of other libraries, and `Linear`."""

from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
import sympy as sp

from symobs.errors import ModelError
from symobs.systems.continuous import System
from symobs.systems.descriptor import DescriptorSystem
from symobs.systems.discrete import DiscreteSystem
from symobs.systems.linear import Linear
from symobs.systems.model import Model, given_matrices, plain_system, symbols_of, unchecked
from symobs.systems.time import ContinuousTime, Time, steps_time
from symobs.systems.varying import Varying

Plant = System | DiscreteSystem
ControlSystem: TypeAlias = Any  # python-control has no type annotations


def as_model(system: object) -> Model:
    """One of our systems, from itself or from a StateSpace of python-control, scipy or sympy."""
    if isinstance(system, Model):
        return system
    names = ("state_matrix", "input_matrix", "output_matrix", "feedforward_matrix")
    if not all(hasattr(system, name) for name in names):
        names = ("A", "B", "C", "D")
    if not all(hasattr(system, name) for name in names):
        raise ModelError(
            f"Expected a system but got {type(system).__name__}; build one with System(A, B, C), "
            "or convert a transfer function to state space first."
        )
    matrices = [getattr(system, name) for name in names]
    step = getattr(system, "dt", None) or getattr(system, "sampling_time", None)
    return (DiscreteSystem if step else System)(*(m if 0 not in np.shape(m) else None for m in matrices))


def as_plant(system: object, purpose: str) -> Plant:
    model = as_model(system)
    if isinstance(model, DescriptorSystem):
        raise ModelError(
            f"{purpose} takes a System or a DiscreteSystem, not a descriptor plant; if E is invertible, "
            "write System(A, B, C, E=E), and otherwise eliminate the algebraic states."
        )
    if isinstance(model, System) and model.F is not None:  # a known drive moves no pole
        return unchecked(model, **{**given_matrices(model), "F": None}, period=model.period)
    assert isinstance(model, Plant)
    return model


def linear_of(system: Model) -> Linear:
    """The system in plain symbols, on which everything is computed."""
    if "_linear" not in vars(system):
        plain = plain_system(system)
        given = {name: Varying.of(x) for name, x in given_matrices(plain).items() if name != "F"}
        if given["A"].discrete:
            time: Time = steps_time(plain.period)
        else:
            time = ContinuousTime(plain.period, any(x.holds_clock for x in given.values()))
        vars(system)["_linear"] = Linear.plant(time, **given, notes=system.notes)
    found: Linear = vars(system)["_linear"]
    return found


def as_linear(system: object, purpose: str) -> Linear:
    """The ordinary plant that a verb works on, from anything that users pass as a system."""
    return linear_of(as_plant(system, purpose))


def system_of(linear: Linear, like: Model | None = None) -> Any:
    """The system as users hold it: in the symbols and the time of the one `like` it, or else plain."""
    kind = DescriptorSystem if linear.E else DiscreteSystem if linear.time.discrete else System
    symbols = symbols_of(like) if like else {}
    given = {name: x for name in "EABCD" if (x := getattr(linear, name))}
    fields = {name: x.each(lambda step: step.xreplace(symbols)).formula for name, x in given.items()}
    period = linear.period.xreplace(symbols) if isinstance(linear.period, sp.Expr) else linear.period
    return unchecked(
        like if isinstance(like, kind) else kind,
        **fields,
        period=period,
        _stated_period=period,
        notes=linear.notes,
        _linear=linear,
    )


def python_control(purpose: str) -> ModuleType:
    try:
        import control
    except ImportError:
        raise ModelError(f"{purpose} needs python-control; install it with pip install control.") from None
    module: ModuleType = control
    return module
