"""The matrices of a law as C holds them best: in the type asked for, and in little memory."""

import re
from dataclasses import replace

import numpy as np

from symobs.errors import LimitError
from symobs.numerics.doubles import Floats
from symobs.output.tables import Table

_ROUNDING = {"double": 1e-15, "float": 2.0**-24}  # of a series; in doubles, the transform itself loses that
_LITERAL = re.compile(r"(?<![\w.])(\d+\.\d*(e[-+]?\d+)?|\d+e[-+]?\d+)")
_CALL = re.compile(r"\b([a-z]\w*)\(")
_LEAST_SAVING = 3  # the factor by which a series must be shorter than its table
_MOST_INLINE = 64  # entries other than 0, for a constant matrix that is written into the equations


def for_c(table: Table, dtype: str) -> Table:
    """A long table as its series, if that is short; and with the literals and functions of the type."""
    if table.is_fixed and len(table.rows) > 1:
        series = _short_series(np.array(table.rows, dtype=float), _ROUNDING[dtype])
        if series is not None:
            table = replace(
                table, rows=[list(map(repr, row)) for row in series.tolist()], cycle=len(table.rows)
            )
    if dtype == "double":
        return table
    lines = [(name, in_floats(value)) for name, value in table.lines]
    return replace(table, lines=lines, rows=[list(map(in_floats, row)) for row in table.rows])


def _short_series(steps: Floats, rounding: float) -> Floats | None:
    """For each entry its mean, and then the cosine and sine of each harmonic, to within the rounding."""
    count = len(steps)
    allowed = np.abs(steps).max(axis=0) * rounding
    spectrum = np.fft.rfft(steps, axis=0)
    spectrum.real[np.abs(spectrum.real) < allowed * count / 16] = 0
    spectrum.imag[np.abs(spectrum.imag) < allowed * count / 16] = 0
    for highest in range((count // _LEAST_SAVING - 1) // 2):
        if (np.abs(np.fft.irfft(spectrum[: highest + 1], count, axis=0) - steps) <= allowed).all():
            waves = np.stack([spectrum.real, -spectrum.imag], axis=1)[1 : highest + 1] * 2
            series = np.vstack([spectrum[:1].real, waves.reshape(-1, steps.shape[1])]) / count + 0.0
            series[0] = np.where(np.ptp(steps, axis=0) == 0, steps[0], series[0])
            return np.asarray(series.T)
    return None


def in_floats(text: str) -> str:
    """C in doubles as C in floats."""

    def literal(match: re.Match[str]) -> str:
        if (value := float(match[0])) > float(np.finfo(np.float32).max):
            raise LimitError(
                f"The number {match[0]} is past the range of floats; export with dtype='double'."
            )
        return f"{np.float32(value)!s}f"

    return _LITERAL.sub(literal, _CALL.sub(r"\1f(", text))


def inline_rows(table: Table, signal: str) -> list[tuple[int, str]] | None:
    """The rows of a small constant matrix times a signal, without their zeros. None for any other matrix."""
    if not table.is_fixed or table.cycle or len(table.rows) > 1:
        return None
    terms = [(place, text) for place, text in enumerate(table.rows[0]) if float(text.rstrip("f"))]
    rows: dict[int, list[str]] = {}
    for place, text in terms:
        row, column = divmod(place, table.shape[1])
        factor = {1: "", -1: "-"}.get(float(text.rstrip("f")), f"{text}*")  # type: ignore[call-overload]
        rows.setdefault(row, []).append(f"{factor}{signal}[{column}]")
    return (
        [(i, " + ".join(x).replace("+ -", "- ")) for i, x in rows.items()]
        if len(terms) <= _MOST_INLINE
        else None
    )
