"""The samples of a plant in a .npz, .mat or CSV file."""

import io
import os
import re
import zipfile
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from symobs import limits
from symobs.errors import InputLimitError, ModelError, warn
from symobs.numerics.doubles import Floats
from symobs.reading.data.encodings import read_bytes
from symobs.reading.data.table import Heading, key_of, read_table
from symobs.reading.matrices import is_sparse

_CLOCK = re.compile(r"(?:t|times?|azimuths?|psi|ψ|angles?|theta|θ|phi|phase)(deg|degrees|rad|radians|s)?")
_STEP = re.compile(r"(?:k|steps?|t|times?)(s)?")
_ENTRY = re.compile(r"([A-Da-d])[\s_(\[]*(?:(\d)(\d)|(\d+)[\s_,\]\[]+(\d+)|(\d+)?)[)\]]?")
_UNITS = {
    **dict.fromkeys(("deg", "degree", "degrees", "°"), "degrees"),
    **dict.fromkeys(("rad", "radian", "radians"), "radians"),
    "s": "time",
}


@dataclass(frozen=True)
class SampleFile:
    """`unit` is what the file says that its `times` are, if it does."""

    times: Floats | None
    matrices: Mapping[str, Floats]
    unit: str | None = None
    period: float | None = None


def read_arrays(path: str | Path) -> dict[str, Floats]:
    """The variables of a .npz or a .mat file."""
    suffix, stream = Path(path).suffix.lower(), io.BytesIO(read_bytes(path, limits.DATA_BYTES))
    try:
        return _npz(stream) if suffix == ".npz" else _mat(stream)
    except InputLimitError:
        raise InputLimitError(
            f"{path} unpacks past the limit of {limits.DATA_BYTES} bytes; trim it."
        ) from None
    except (OSError, ValueError, TypeError, IndexError, NotImplementedError, zipfile.BadZipFile, zlib.error):
        remedy = "numpy.savez, as arrays of numbers" if suffix == ".npz" else "save(..., '-v7')"
        raise ModelError(f"{path} cannot be read as a {suffix} file; save it with {remedy}.") from None


def is_file_name(value: object) -> bool:
    return isinstance(value, os.PathLike) or (
        isinstance(value, str) and value.lower().endswith((".mat", ".npz", ".csv"))
    )


def read_step_file(path: str | Path) -> Mapping[str, object]:
    """The matrices of a discrete plant, each as one matrix or with the step first."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".npz", ".mat"):
        file = _from_table(path, _STEP, "k")
        assert file.times is not None
        if sorted(file.times - file.times.min()) != list(range(len(file.times))):
            raise ModelError(f"The steps of {path} do not follow one another; give each of one period once.")
        return {name: x[np.argsort(file.times)] for name, x in file.matrices.items()}
    matrices = _matrices(read_arrays(path), path)
    is_last = suffix == ".mat"
    return {
        name: list(x) if x.dtype == object else list(np.moveaxis(x, 2, 0)) if is_last and x.ndim == 3 else x
        for name, x in matrices.items()
    }


def _matrices(arrays: Mapping[str, Floats], path: str | Path) -> dict[str, Floats]:
    matrices = {name: arrays[key] for name in "ABCD" for key in (name.lower(), name) if key in arrays}
    if "A" not in matrices:
        raise ModelError(f"{path} holds {', '.join(arrays) or 'nothing'}; call the state matrices A.")
    if (
        "E" in arrays
        and arrays["E"].shape[:2] == matrices["A"].shape[:2]
        and matrices["A"].shape[:2] != (1, 1)
    ):
        warn(f"{path} holds E, which is not read; if the plant is E x' = A x + B u, save inv(E) A, inv(E) B.")
    return matrices


def read_samples(path: str | Path) -> SampleFile:
    suffix = Path(path).suffix.lower()
    if suffix not in (".npz", ".mat"):
        return _from_table(path, _CLOCK, "t or azimuth")
    arrays = read_arrays(path)
    matrices = _matrices(arrays, path)
    period = next((arrays[key] for key in ("period", "T") if key in arrays and arrays[key].size == 1), None)
    clocks = [(m, values) for key, values in arrays.items() if (m := _CLOCK.fullmatch(key_of(key)))]
    clock, times = next(((m, values.ravel()) for m, values in clocks if values.size > 1), (None, None))
    if suffix == ".mat":  # where the samples lie along the last axis
        matrices = {
            name: np.moveaxis(x, 2, 0) if _is_time_last(x, times) else x for name, x in matrices.items()
        }
    if clock is None:
        raise ModelError(f"{path} holds {', '.join(arrays)}; call the times t, or the angles azimuth.")
    return SampleFile(times, matrices, _UNITS.get(clock[1]), None if period is None else period.item())


def _is_time_last(values: Floats, times: Floats | None) -> bool:
    return values.ndim == 3 and times is not None and values.shape[2] == len(times)


def _npz(stream: io.BytesIO) -> dict[str, Floats]:
    with zipfile.ZipFile(stream) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.DATA_BYTES:
            raise InputLimitError
    stream.seek(0)
    with np.load(stream, allow_pickle=False) as arrays:
        return dict(arrays)


def _mat(stream: io.BytesIO) -> dict[str, Floats]:
    from scipy.io import loadmat, whosmat
    from scipy.io.matlab import MatReadError

    try:
        _require_room(shape for _, shape, kind in whosmat(stream) if kind != "sparse")
        arrays = {name: x for name, x in loadmat(stream).items() if isinstance(x, np.ndarray) or is_sparse(x)}
    except MatReadError:
        raise ValueError from None
    for record in [x for x in arrays.values() if x.dtype.names and x.size == 1]:
        arrays |= {name: record[name].item() for name in record.dtype.names if name not in arrays}
    return {name: _full(x) if _is_read(name, x) else x for name, x in arrays.items()}


def _is_read(name: str, value: Any) -> bool:
    """Whether a variable of the file is used. Others may be large, or cells of anything."""
    is_clock = name in ("period", "T") or _CLOCK.fullmatch(key_of(name))
    return name in tuple("ABCD") or (is_sparse(value) and bool(is_clock or name in tuple("abcd")))


def _full(value: Any) -> Floats:
    """A variable as one array. A cell array holds one matrix for each sample, and any may be sparse."""
    cells = list(value.flat) if value.dtype == object else [value]
    _require_room(cell.shape for cell in cells)
    arrays = [cell.toarray() if is_sparse(cell) else cell for cell in cells]
    if len({x.shape for x in arrays}) > 1:  # the steps of a plant whose sizes change
        return np.fromiter(arrays, object, len(arrays))
    return np.dstack(arrays) if value.dtype == object else arrays[0]


def _require_room(shapes: Iterable[tuple[int, ...]]) -> None:
    if 8 * sum(np.prod(shape, dtype=float) for shape in shapes) > limits.DATA_BYTES:
        raise InputLimitError


def _entry_of(heading: Heading) -> re.Match[str] | None:
    return _ENTRY.fullmatch(heading.name)


def _from_table(path: str | Path, clocks: re.Pattern[str], clock_name: str) -> SampleFile:
    def is_header(headings: list[Heading]) -> bool:
        return any(clocks.fullmatch(key_of(h.name)) for h in headings) and any(map(_entry_of, headings))

    table = read_table(path, is_header, f"{clock_name}, and a column for each entry, such as A11 or A_1_1")
    entries: dict[str, dict[tuple[int, ...], int]] = {}
    for column, heading in enumerate(table.headings):
        if match := _entry_of(heading):
            name, *digits = (part for part in match.groups() if part)
            place = tuple(map(int, digits)) or (1,)
            if len(place) == 1:
                place = (1, *place) if name.upper() == "C" else (*place, 1)
            if entries.setdefault(name.upper(), {}).setdefault(place, column) != column:
                raise ModelError(f"{path} has two columns for {heading.name}; keep one.")
    first = min(min(place) for columns in entries.values() for place in columns)
    matrices: dict[str, Floats] = {}
    for name, columns in entries.items():
        rows, width = (range(min(first, 1), max(axis) + 1) for axis in zip(*columns, strict=True))
        missing = next(((i, j) for i in rows for j in width if (i, j) not in columns), None)
        if missing:
            raise ModelError(
                f"{path} has no column {name}_{missing[0]}_{missing[1]}; add it, even if it is 0."
            )
        values = [[table.complete(columns[i, j]) for j in width] for i in rows]
        matrices[name] = np.moveaxis(np.array(values), 2, 0)
    if "A" not in matrices:
        raise ModelError(f"{path} has no column A_1_1; add the entries of A.")
    clock, match = next(
        (j, m) for j, h in enumerate(table.headings) if (m := clocks.fullmatch(key_of(h.name)))
    )
    return SampleFile(
        table.complete(clock), matrices, _UNITS.get(match[1] or table.headings[clock].unit.lower())
    )
