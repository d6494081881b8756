"""Systems from other libraries."""

from types import ModuleType
from typing import Any, TypeAlias

import numpy as np

from symobs.errors import ModelError
from symobs.systems.continuous import System
from symobs.systems.descriptor import DescriptorSystem
from symobs.systems.discrete import DiscreteSystem
from symobs.systems.model import Model, given_matrices, unchecked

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


def python_control(purpose: str) -> ModuleType:
    try:
        import control
    except ImportError:
        raise ModelError(f"{purpose} needs python-control; install it with pip install control.") from None
    module: ModuleType = control
    return module
