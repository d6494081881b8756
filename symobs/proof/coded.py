"""A matrix as exported code holds it: with its coefficients rounded to the type of its numbers."""

from functools import partial

import numpy as np
import sympy as sp
from flint import fmpq, fmpq_mat

from symobs.algebra.balls import enclose, to_mpmath
from symobs.display import brief
from symobs.errors import ModelError
from symobs.precision import precision
from symobs.reading.matrices import exact
from symobs.systems.varying import Fractions, Varying

_BITS = {"double": 53, "float": 24}


def as_dtype(value: object) -> str:
    """The name in C of a type of numbers."""
    names = {np.float64: "double", np.float32: "float", "float64": "double", "float32": "float"}
    if not isinstance(value, str | type) or (name := names.get(value, value)) not in _BITS:
        raise ModelError(f"dtype is {brief(repr(value))}; give 'double' or 'float'.")
    return str(name)


def as_coded(matrix: Varying, dtype: str) -> Varying:
    """The matrix with each coefficient as the exact value of its nearest number of the type."""
    if not matrix.formulas:
        with np.errstate(over="ignore"):
            values = matrix.doubles.astype(np.float32 if dtype == "float" else float)
        if np.isfinite(values).all():
            rows = values.reshape(matrix.count, -1).tolist()
            steps = (fmpq_mat(*matrix.shape, [fmpq(*x.as_integer_ratio()) for x in row]) for row in rows)
            return Fractions(steps, matrix.discrete)
    return matrix.each(lambda step: exact(step).applyfunc(partial(_rounded, _BITS[dtype])))


def _rounded(bits: int, expression: sp.Expr) -> sp.Expr:
    """Frequencies stay, or the loop would lose its period."""
    rounded = partial(_rounded, bits)
    if expression.is_number:
        with precision(200):  # to so many bits at any size, as exported code scales huge ones by a power of 2
            return sp.Rational(sp.Float(to_mpmath(enclose(expression).real), precision=bits))
    if expression.is_Add or expression.is_Mul:
        constant = expression.func(*(part for part in expression.args if part.is_number))
        return expression.func(rounded(constant), *(rounded(x) for x in expression.args if not x.is_number))
    if isinstance(expression, sp.Abs | sp.Max | sp.Min):
        return expression.func(*map(rounded, expression.args))
    if isinstance(expression, sp.Piecewise):
        return sp.Piecewise(*((rounded(value), condition) for value, condition in expression.args))
    return rounded(expression.base) ** expression.exp if expression.is_Pow else expression
