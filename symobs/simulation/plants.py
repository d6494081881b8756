"""The `plant=` of `simulate`, in any of its forms, as two functions of (t, x, u)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy as sp

from symobs.algebra.symbols import k, plain, t
from symobs.errors import ModelError
from symobs.numerics.doubles import Floats
from symobs.numerics.evaluate import compiled
from symobs.reading.matrices import as_matrix, parameter_names
from symobs.simulation.gain_runs import evaluator
from symobs.systems.convert import Plant, as_plant
from symobs.systems.law import four_matrices
from symobs.systems.model import Model, plain_system, require_numbers

Function = Callable[[float, Floats, Floats], Floats]


@dataclass(frozen=True)
class TruePlant:
    """x' = f(t, x, u), or x[k+1] = f(k, x, u), and y = h(t, x, u). Without h, the model's C and D give y."""

    f: Function
    h: Function | None
    states: int
    is_discrete: bool
    breaks: Floats
    is_opaque: bool = False  # it may hide a pulse between two steps of an integrator


def linear_plant(system: Plant, span: Floats) -> TruePlant:
    """`span` holds the first and the last time of the run."""
    is_discrete = isinstance(system.A, tuple)
    values, breaks = evaluator([x if is_discrete else x[0] for x in four_matrices(system)], span)

    @lru_cache(maxsize=1)  # f and h are called in turn
    def matrices(time: float) -> list[Floats]:
        return values(np.array([time]))

    def part(first: int) -> Function:
        def function(time: float, x: Floats, u: Floats) -> Floats:
            of_x, of_u = matrices(time)[first : first + 2]
            return np.asarray(of_x[0] @ x + of_u[0] @ u)

        return function

    return TruePlant(f=part(0), h=part(2), states=system.states, is_discrete=is_discrete, breaks=breaks)


def as_true_plant(value: object, model: Plant, x0: object, span: Floats, *, measures: bool) -> TruePlant:
    """`model` tells the channels, and whether functions are discrete. A design that `measures` needs y."""
    p, m = four_matrices(model)[3][0].shape
    is_discrete, n = isinstance(model.A, tuple), model.states
    if isinstance(value, Model) or (hasattr(value, "A") and hasattr(value, "B")):
        system = plain_system(as_plant(value, "plant="))
        require_numbers(system, "plant=")
        outputs, inputs = four_matrices(system)[3][0].shape
        if inputs != m or (measures and outputs != p):
            raise ModelError(
                f"plant has {inputs} inputs and {outputs} outputs, but the design's model has {m} and {p}; "
                f"give it the same."
            )
        return linear_plant(system, span)
    if hasattr(value, "dynamics") and hasattr(value, "output") and hasattr(value, "nstates"):
        f, h, n = value.dynamics, value.output, value.nstates or n  # a system of python-control
        step = getattr(value, "dt", None)
        is_discrete = is_discrete if step is None else bool(step)
        if is_discrete:  # its functions take a time, and ours a step
            f, h = (lambda j, x, u, g=g: g(j * step if step else j, x, u) for g in (f, h))
    elif isinstance(value, tuple) and len(value) == 2:
        f, h = value
        n = len(as_matrix(x0, "x0")) if np.ndim(x0) or isinstance(x0, str) else n  # type: ignore[arg-type]
    else:
        f, h = value, None
    names, clock = (
        [*(f"x{j + 1}" for j in range(n)), *(f"u{j + 1}" for j in range(m))],
        k if is_discrete else t,
    )
    return TruePlant(
        f=_checked(f if callable(f) else _formula(f, "f", names, clock), "f", n),
        h=None
        if h is None
        else _checked(h if callable(h) else _formula(h, "h", names, clock), "h", p if measures else None),
        states=n,
        is_discrete=is_discrete,
        breaks=np.zeros(0),
        is_opaque=True,
    )


def _formula(value: object, name: str, names: list[str], clock: sp.Symbol) -> Function:
    column = plain(as_matrix(value, f"The plant's {name}"))
    if stray := [x for x in parameter_names([column], clock.name) if x not in names]:
        raise ModelError(f"The plant's {name} holds {stray[0]}; write it in {clock}, {', '.join(names)}.")
    function = compiled(list(column.xreplace({clock: t})), names)
    return lambda time, x, u: np.array(function(np.float64(time), *x, *u), dtype=float)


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
