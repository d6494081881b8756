"""The linear models of a wind turbine at several azimuths, as FAST, OpenFAST and their toolbox save them."""

import glob
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import sympy as sp

from symobs import limits
from symobs.display import brief
from symobs.errors import InputLimitError, ModelError
from symobs.numerics.doubles import Floats
from symobs.reading.data.encodings import decoded, read_bytes
from symobs.reading.data.samples import read_arrays

AXES = {
    "A": ("states", "states"),
    "B": ("states", "inputs"),
    "C": ("outputs", "states"),
    "D": ("outputs", "inputs"),
}

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[EeDd][-+]?\d+)?"
_CHANNEL = re.compile(rf"\s*\d+\s+(?:{_NUMBER}|NaN)(?:,\s*{_NUMBER})*\s+([TF])\s+(?:\d\s+)?(.*)")
_OLD_CHANNEL = re.compile(rf"\s*(?:Row/column|Column|Row)\s+\d+\s*=\s*(.*?)(?:\s+{_NUMBER}\s+op)?\s*")
_SPEED_SPREAD = 0.05


@dataclass(frozen=True)
class Turbine:
    """`channels` describes the "states", "inputs" and "outputs". The last `disturbances` inputs are winds.

    Azimuths are in radians. A rotor that stands still has no period.
    """

    azimuths: Floats
    period: sp.Expr | None
    matrices: dict[str, Floats]
    channels: dict[str, list[str]]
    rotating: frozenset[str] = frozenset()
    disturbances: int = 0


def read_turbine(paths: object) -> Turbine:
    """From a path, a pattern, or a list of either."""
    files = [
        name for path in (paths if isinstance(paths, list | tuple) else [paths]) for name in _matches(path)
    ]
    if not files:
        raise ModelError("No file is given; name the .lin files, as in 'turbine.*.lin'.")
    if len(files) > limits.SAMPLES or sum(map(_size, files)) > limits.DATA_BYTES:
        raise InputLimitError(
            f"The files pass the limit of {limits.SAMPLES} samples or {limits.DATA_BYTES} bytes; give fewer."
        )
    first, *others = turbines = list(map(_read_file, files))
    for name, other in zip(files[1:], others, strict=True):
        if other.channels != first.channels:
            raise ModelError(f"{name} has other states, inputs or outputs than {files[0]}; give one model.")
    if not others:
        return first
    speeds = np.array([float(2 * sp.pi / x.period) if x.period else 0 for x in turbines])
    if np.ptp(speeds) > _SPEED_SPREAD * speeds.max():
        raise ModelError(
            f"The rotor speed is {speeds.min():.4g} rad/s in {files[speeds.argmin()]} and "
            f"{speeds.max():.4g} in {files[speeds.argmax()]}; give the files of one operating point."
        )
    return replace(
        first,
        azimuths=np.concatenate([x.azimuths for x in turbines]),
        period=first.period if len({x.period for x in turbines}) == 1 else _period_at(speeds.mean()),
        matrices={name: np.concatenate([x.matrices[name] for x in turbines]) for name in first.matrices},
    )


def _matches(path: object) -> list[str]:
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"A path is a {type(path).__name__}; give a name, a pattern or a list of them.")
    name = os.path.expanduser(path)
    if Path(name).is_dir():
        name = str(Path(glob.escape(name), "*.lin"))
    if Path(name).exists() or not re.search(r"[*?\[]", name):
        return [name]
    if not (found := sorted(glob.glob(name))):
        raise ModelError(f"No file matches {name}; check the folder and the pattern.")
    # Beside turbine.1.lin, OpenFAST may write turbine.1.ED.lin and the like for single modules.
    return [x for x in found if re.sub(r"\.[A-Z]\w*\.lin$", ".lin", x) not in set(found) - {x}]


def _size(path: str) -> int:
    return Path(path).stat().st_size if Path(path).is_file() else 0


def _period_at(speed: float) -> sp.Expr | None:
    if speed < 0:
        raise ModelError(f"The rotor speed is {speed:.4g} rad/s; linearise a rotor that turns forwards.")
    return 2 * sp.pi / sp.Rational(f"{speed:.5g}") if speed else None


def _read_file(path: str) -> Turbine:
    if path.lower().endswith(".mat"):
        turbine = _from_toolbox(path)
    else:
        text = decoded(read_bytes(path, limits.DATA_BYTES), path).replace("\xa0", " ")
        turbine = (_from_fast if re.search(r"^-+ *Azimuth *=", text, re.M) else _from_openfast)(text, path)
    sizes = {kind: len(names) for kind, names in turbine.channels.items()}
    wanted = {x: (len(turbine.azimuths), *map(sizes.get, axes)) for x, axes in AXES.items()}
    if not sizes["states"]:
        raise ModelError(f"{path} has no continuous states; linearise with some degree of freedom on.")
    for name, shape in wanted.items():
        if all(shape) and np.shape(turbine.matrices.get(name, ())) != shape:
            raise ModelError(
                f"{path} lacks {name} of {shape[1]} by {shape[2]} at some azimuth; it may be cut short."
            )
    return replace(turbine, matrices={x: turbine.matrices[x] for x, shape in wanted.items() if all(shape)})


def _figure(text: str, label: str, path: str) -> str:
    if (match := re.search(rf"{label}[^\n\d]*?({_NUMBER})", text)) is None:
        raise ModelError(
            f"{path} has no line '{label}'; give a .lin file of FAST or OpenFAST, or a .mat file."
        )
    return match[1].upper().replace("D", "E")


def _section(text: str, title: str, line: re.Pattern[str]) -> list[re.Match[str]]:
    """The lines of that form under "Order of" the title."""
    block = re.search(rf"^Order of {title}.*\n((?:(?!Order of|Linearized).*\n)*)", text, re.M | re.I)
    return [match for row in (block[1] if block else "").split("\n") if (match := line.fullmatch(row))]


def _rows(lines: Sequence[str], place: str) -> Floats:
    """Fortran writes 1.0D-3, and leaves the letter out of 1.0-100."""
    try:
        return np.array([line.split() for line in lines], dtype=float)
    except ValueError:
        rows = [re.sub(r"(?<=\d)(?:[Dd]|(?=[-+]\d{3}\b(?!\.)))", "E", line).split() for line in lines]
    if bad := next((x for row in rows for x in row if not re.fullmatch(_NUMBER, x)), None):
        raise ModelError(f"{place} holds {brief(repr(bad), 30)}, which is no number; linearise again.")
    if len(set(map(len, rows))) > 1:
        raise ModelError(f"The rows of {place} differ in length; it may be cut short.")
    return np.array(rows, dtype=float)


def _from_openfast(text: str, path: str) -> Turbine:
    speed, azimuth = (float(_figure(text, label, path)) for label in ("Rotor Speed:", "Azimuth:"))
    if float(_figure(text, "Number of discrete states:", path)):
        raise ModelError(f"{path} has discrete states, which are not read; switch those modules off.")
    titles = {"states": "continuous states", "inputs": "inputs", "outputs": "outputs"}
    lines = {kind: _section(text, f"{title}:", _CHANNEL) for kind, title in titles.items()}
    matrices = {}
    for match in re.finditer(r"^([ABCD]): *(\d{1,9}) *x *\d+ *\n", text, re.M):
        rows = text[match.end() :].lstrip("\n").split("\n", int(match[2]))[: int(match[2])]
        matrices[match[1]] = _rows(rows, f"{match[1]} in {path}")[None]
    channels = {kind: [x[2].strip() for x in found] for kind, found in lines.items()}
    rotating = frozenset(x[2].strip() for found in lines.values() for x in found if x[1] == "T")
    return Turbine(np.array([azimuth]), _period_at(speed), matrices, channels, rotating)


def _from_fast(text: str, path: str) -> Turbine:
    """One file holds every azimuth. Bars part the operating point, A, B and Bd; or C, D and Dd."""
    if _figure(text, "MdlOrder", path) != "1":
        raise ModelError(f"{path} holds a model of second order; linearise with MdlOrder = 1.")
    titles = ("States", "Control Inputs", "Input Wind Disturbances", "Output Measurements")
    states, inputs, winds, outputs = ([x[1] for x in _section(text, title, _OLD_CHANNEL)] for title in titles)
    _, *parts = re.split(rf"^-+ *Azimuth *= *({_NUMBER}).*\n", text, flags=re.M)
    n, m, tables = 2 * len(states), len(inputs) + len(winds), []
    for azimuth, block in zip(parts[::2], parts[1::2], strict=True):
        rows = [
            " ".join(x.split("|")[2:])
            for x in block.split("\n")
            if "|" in x and not re.match(r"\s*(op|Deriv|Meas)", x)
        ]
        tables.append(_rows(rows, f"{path} at {azimuth} degrees"))
        if tables[-1].shape != (n + len(outputs), n + m):
            raise ModelError(f"{path} lacks rows or columns at {azimuth} degrees; it may be cut short.")
    if len(tables) != float(_figure(text, "NAzimStep", path)):
        raise ModelError(f"{path} has {len(tables)} azimuths, unlike its NAzimStep; it may be cut short.")
    top, bottom = np.split(np.array(tables), [n], axis=1)
    matrices = {"A": top[..., :n], "B": top[..., n:], "C": bottom[..., :n], "D": bottom[..., n:]}
    is_periodic = "Period of steady state" in text
    period = sp.Rational(_figure(text, "Period of steady state", path)) if is_periodic else None
    channels = {"states": states, "inputs": inputs + winds, "outputs": outputs}
    return _of_fast(np.array(parts[::2], dtype=float), period, matrices, channels, len(winds))


def _of_fast(
    degrees: Floats,
    period: sp.Expr | None,
    matrices: dict[str, Floats],
    channels: dict[str, list[str]],
    winds: int,
) -> Turbine:
    """FAST describes only the first half of its states, and marks nothing as rotating."""
    if 2 * len(channels["states"]) == matrices["A"].shape[1]:
        channels["states"] += [f"First time derivative of {x}" for x in channels["states"]]
    pattern = r"(?i:blade \d|teeter)|^(Root|Tip|OoPDefl|IPDefl|BldPitch|Spn\d)\w*\d\b"
    rotating = frozenset(x for names in channels.values() for x in names if re.search(pattern, x))
    return Turbine(
        np.radians(degrees), period if period and period > 0 else None, matrices, channels, rotating, winds
    )


def _from_toolbox(path: str) -> Turbine:
    """What the toolbox's GetMats leaves, as variables or in one struct."""
    arrays = read_arrays(path)

    def found(*names: str) -> Floats | None:
        return next((arrays[name] for name in names if name in arrays and arrays[name].size), None)

    def described(name: str, count: int, word: str) -> list[str]:
        texts = ["".join(map(str, np.ravel(cell))) for cell in np.ravel(arrays.get(name, []))]
        texts = [match[1] if (match := _OLD_CHANNEL.fullmatch(x)) else x.strip() for x in texts]
        return (
            texts
            if len(texts) in (count, count / 2 * (word == "x")) and texts
            else [f"{word}{j + 1}" for j in range(count)]
        )

    A, degrees, speed = found("AMat", "A"), found("Azimuth"), found("RotSpeed", "Omega")
    if A is None or degrees is None or speed is None:
        raise ModelError(
            f"{path} lacks AMat, Azimuth or Omega; save what GetMats leaves, or use from_samples."
        )
    try:
        parts = {x: found(f"{x}Mat", x) for x in ("A", "B", "Bd", "C", "D", "Dd")}
        held = {
            x: np.moveaxis(np.atleast_3d(v).astype(float), 2, 0) for x, v in parts.items() if v is not None
        }
        m, winds = (held[x].shape[2] if x in held else 0 for x in ("B", "Bd"))
        for name in "BD" if winds else ():
            blocks = [held[x] for x in (name, f"{name}d") if x in held]
            held |= {name: np.concatenate(blocks, axis=2)} if blocks else {}
        period = found("Period")
        length = (
            _period_at(float(speed.mean())) if period is None else sp.Rational(repr(float(period.item())))
        )
        degrees = degrees.ravel().astype(float)
    except (TypeError, ValueError):
        raise ModelError(
            f"{path} holds matrices that are not arrays of numbers; save what GetMats leaves."
        ) from None
    channels = {
        "states": described("DescStates", len(A), "x"),
        "inputs": described("DescCntrlInpt", m, "u") + described("DescDisturbnc", winds, "wind"),
        "outputs": described("DescOutput", held["C"].shape[1] if "C" in held else 0, "y"),
    }
    return _of_fast(degrees, length, held, channels, winds)
