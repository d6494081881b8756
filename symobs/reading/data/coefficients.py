"""A periodic matrix from its Fourier coefficients."""

import re
from collections.abc import Mapping

import numpy as np

from symobs import limits
from symobs.algebra.symbols import Matrix
from symobs.errors import InputLimitError, ModelError
from symobs.numerics.doubles import Floats
from symobs.reading.matrices import (
    as_doubles,
    as_matrix,
    dense,
    require_shape,
    require_size,
    require_unmasked,
)


def read_coefficients(value: Mapping[object, object], name: str) -> dict[int, Matrix | Floats]:
    """By order, from {0: M, "cos1": M, "sin1": M, ...} or {m: the complex coefficient of exp(i m w t)}."""
    terms: dict[int, Matrix | Floats] = {}
    value = {key: dense(coefficient, name) for key, coefficient in value.items()}
    for key, coefficient in value.items():
        place = f"{name}[{key!r}]"
        require_unmasked(coefficient, place)
        require_size(place, 1, *getattr(coefficient, "shape", ()))
        match = re.fullmatch(r"(?:(cos|sin)[_ ]?|-)?(\d{1,9})", str(key))
        if match is None:
            raise ModelError(f"{name} has the key {key!r}; write 0, 'cos1', 'sin1', ..., or whole numbers.")
        harmonic = int(match[2])
        if harmonic > limits.HARMONICS:
            raise InputLimitError(f"{place} is past the limit of {limits.HARMONICS} harmonics; drop it.")
        if match[1] or not harmonic:
            parts = {-harmonic if match[1] == "sin" else harmonic: _held(_real_if_so(coefficient), place)}
            parts = {} if str(key).startswith("sin") and not harmonic else parts
        else:
            parts = _conjugate_pair(value, int(str(key)), place)
        for order, matrix in parts.items():
            first = next(iter(terms.values()), matrix)
            require_shape(place, matrix, first.shape[0], first.shape[1], "its first term is not")
            terms[order] = (
                as_matrix(terms[order], place) + as_matrix(matrix, place)
                if order in terms and match[1]
                else matrix
            )
    if not terms:
        raise ModelError(f"{name} is empty; give it terms, or leave it out.")
    return terms


def _held(value: object, place: str) -> Matrix | Floats:
    numbers = as_doubles(value, place, 2)
    return as_matrix(value, place) if numbers is None else numbers


def _real_if_so(value: object) -> object:
    is_real = isinstance(value, np.ndarray) and np.abs(value.imag).max() <= 1e-12 * np.abs(value).max()
    return np.real(value) if is_real else value  # type: ignore[call-overload]


def _conjugate_pair(series: Mapping[object, object], harmonic: int, place: str) -> dict[int, Matrix | Floats]:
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
    return {abs(harmonic): _held(2 * given.real, place), -abs(harmonic): _held(sine, place)}
