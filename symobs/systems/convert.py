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
from symobs.systems.model import (
    Model,
    Symbols,
    dressed,
    linear_of,
    symbols_of,
)
from symobs.systems.reduction.finite_part import ordinary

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


def as_linear(system: object, purpose: str) -> Linear:
    """The ordinary plant that a verb works on. That of a descriptor plant is its finite part."""
    return ordinary(linear_of(as_model(system))).plant


def system_of(
    linear: Linear, like: Model | None = None, symbols: Symbols | None = None, **fields: object
) -> Any:
    """The system as users hold it: in the symbols and the time of the one `like` it, or else plain."""
    kind = DescriptorSystem if linear.E else DiscreteSystem if linear.time.discrete else System
    symbols = {**(symbols or {}), **(symbols_of(like) if like else {})}
    period = linear.period.xreplace(symbols) if isinstance(linear.period, sp.Expr) else linear.period
    if like and not isinstance(like, kind) and linear_of(like).time.discrete == linear.time.discrete:
        fields = {"_own_time": None if like.time.name in "tk" else like.time, **fields}
    return dressed(linear, like if isinstance(like, kind) else kind, symbols, _stated_period=period, **fields)


def python_control(purpose: str) -> ModuleType:
    try:
        import control
    except ImportError:
        raise ModelError(f"{purpose} needs python-control; install it with pip install control.") from None
    module: ModuleType = control
    return module
