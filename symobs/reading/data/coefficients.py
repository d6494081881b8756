"""A periodic matrix from its Fourier coefficients."""

import re
from collections.abc import Mapping

import numpy as np
import sympy as sp

from symobs import limits
from symobs.algebra.symbols import Matrix
from symobs.errors import InputLimitError, ModelError
from symobs.numerics.fourier import wave_formulas
from symobs.reading.matrices import as_matrix, dense, require_shape, require_unmasked


def from_coefficients(value: object, name: str, period: sp.Expr) -> object:
    """The series of {0: M, "cos1": M, "sin1": M, ...}, or of {m: the complex coefficient of exp(i m w t)}."""
    if not isinstance(value, Mapping):
        return value
    terms: dict[int, Matrix] = {}
    value = {key: dense(coefficient, name) for key, coefficient in value.items()}
    for key, coefficient in value.items():
        place = f"{name}[{key!r}]"
        require_unmasked(coefficient, place)
        match = re.fullmatch(r"(?:(cos|sin)[_ ]?|-)?(\d{1,9})", str(key))
        if match is None:
            raise ModelError(f"{name} has the key {key!r}; write 0, 'cos1', 'sin1', ..., or whole numbers.")
        harmonic = int(match[2])
        if harmonic > limits.HARMONICS:
            raise InputLimitError(f"{place} is past the limit of {limits.HARMONICS} harmonics; drop it.")
        if match[1] or not harmonic:
            parts = {-harmonic if match[1] == "sin" else harmonic: as_matrix(_real_if_so(coefficient), place)}
            parts = {} if str(key).startswith("sin") and not harmonic else parts
        else:
            parts = _conjugate_pair(value, int(key), place)
        for order, matrix in parts.items():
            first = next(iter(terms.values()), matrix)
            require_shape(place, matrix, first.rows, first.cols, "its first term is not")
            terms[order] = terms[order] + matrix if order in terms and match[1] else matrix
    if not terms:
        raise ModelError(f"{name} is empty; give it terms, or leave it out.")
    products = [
        matrix * wave for matrix, wave in zip(terms.values(), wave_formulas(list(terms), period), strict=True)
    ]
    total = sum(products[1:], products[0])
    return list(total) if name != "A" and total.rows == 1 else total


def _real_if_so(value: object) -> object:
    is_real = isinstance(value, np.ndarray) and np.abs(value.imag).max() <= 1e-12 * np.abs(value).max()
    return np.real(value) if is_real else value  # type: ignore[call-overload]


def _conjugate_pair(series: Mapping[object, object], harmonic: int, place: str) -> dict[int, Matrix]:
    try:
        given = np.asarray(series.get(harmonic, series.get(str(harmonic))), dtype=complex)
        mirror = np.asarray(series.get(-harmonic, given.conj()), dtype=complex)
        is_real = np.abs(mirror - given.conj()).max() <= 1e-9 * np.abs(given).max()
    except (TypeError, ValueError):
        raise ModelError(
            f"{place} is not an array of numbers; give one, or use the keys 'cos1' and 'sin1'."
        ) from None
    if not is_real:
        raise ModelError(
            f"{place} is not the conjugate of the term {-harmonic}, so the plant is not real; correct it."
        )
    sine = -2 * np.sign(harmonic) * given.imag
    return {abs(harmonic): as_matrix(2 * given.real, place), -abs(harmonic): as_matrix(sine, place)}
