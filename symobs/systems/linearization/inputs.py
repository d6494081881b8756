"""The input that keeps a model on a given path."""

import numpy as np
import sympy as sp

from symobs.algebra.constants import applied, substituted
from symobs.algebra.symbols import Matrix, t
from symobs.errors import ModelError
from symobs.numerics.doubles import as_double
from symobs.reading.angles import with_values
from symobs.reading.matrices import as_scalar
from symobs.reading.matrix_operations import solved
from symobs.systems.linearization.short_jacobians import shortest, without_headings, without_idle_switches
from symobs.systems.linearization.slopes import derivative
from symobs.systems.linearization.trajectory import Motion

_INVERSES = {
    sp.tan: sp.atan,
    sp.atan: sp.tan,
    sp.sin: sp.asin,
    sp.exp: sp.log,
    sp.log: sp.exp,
    sp.tanh: lambda y: applied(sp.log, (1 + y) / (1 - y)) / 2,
}

Values = dict[sp.Symbol, sp.Expr]


def drive_for(motion: Motion) -> Matrix | None:
    """An input that may solve the model, for the caller to check. None if it cannot be worked out."""
    states = dict(zip(motion.states, motion.path, strict=True))
    equations = [
        without_idle_switches(with_values(rate, states) - shortest(derivative(entry, t)))
        for entry, rate in zip(motion.path, motion.rate, strict=True)
    ]
    known: Values = {}
    while unknown := [u for u in motion.inputs if any(equation.has(u) for equation in equations)]:
        holding = [equation for equation in equations if equation.has(*unknown)]
        found = _linear_part(holding, unknown) or _inverted(holding, unknown) or _by_search(holding, unknown)
        if not found:
            return None
        known |= found
        equations = [with_values(equation, found) for equation in equations]
    return Matrix([known.get(u, 0) for u in motion.inputs])


def _is_affine(equation: sp.Expr, unknown: list[sp.Symbol]) -> bool:
    rough = any(part.has(*unknown) for part in equation.atoms(sp.Function, sp.Max, sp.Min))
    return not rough and not any(equation.diff(u).has(*unknown) for u in unknown)


def _linear_part(equations: list[sp.Expr], unknown: list[sp.Symbol]) -> Values:
    """By least squares, which divides by nothing that one equation alone would, such as a cosine."""
    linear = Matrix([equation for equation in equations if _is_affine(equation, unknown)])
    unknown = [u for u in unknown if linear.has(u)]
    if not unknown:
        return {}
    G = linear.jacobian(unknown).applyfunc(without_headings)
    rest = -substituted(linear, dict.fromkeys(unknown, sp.S.Zero))
    left, right = (G, rest) if G.is_square else ((G.T * G).applyfunc(shortest), G.T * rest)
    try:
        return dict(zip(unknown, map(shortest, solved(left, right)), strict=True))
    except ZeroDivisionError:
        if len(linear) < len(equations):
            return {}
        raise ModelError(
            f"More than one input keeps the model on this path; choose {', '.join(map(str, unknown))} "
            "with input_along."
        ) from None


def _inverted(equations: list[sp.Expr], unknown: list[sp.Symbol]) -> Values:
    """From an equation in one function of one input, such as the tangent of a steering angle."""
    value = sp.Dummy()
    for equation in equations:
        for part in sorted(equation.atoms(*_INVERSES), key=sp.default_sort_key):
            rest = equation.xreplace({part: value})
            if part.args[0] in unknown and not rest.has(*unknown) and _is_affine(rest, [value]):
                solution = shortest(-rest.xreplace({value: sp.S.Zero}) / rest.diff(value))
                return {part.args[0]: applied(_INVERSES[part.func], solution)}
    return {}


def _by_search(equations: list[sp.Expr], unknown: list[sp.Symbol]) -> Values:
    """The constant input of an equilibrium, in doubles."""
    from scipy.optimize import least_squares

    if Matrix(equations).free_symbols != set(unknown):
        return {}

    def exact(numbers: np.ndarray) -> Values:
        return {u: as_scalar(float(number), "input") for u, number in zip(unknown, numbers, strict=True)}

    def gaps(numbers: np.ndarray) -> list[float]:
        return [as_double(substituted(equation, exact(numbers))) for equation in equations]

    try:
        return exact(least_squares(gaps, np.full(len(unknown), 0.5), xtol=1e-15, ftol=1e-15, gtol=1e-15).x)
    except ValueError:
        return {}
