"""From the bytes of a problem file to its tables, however an editor saved it."""

import codecs
import os
import re
import tomllib
from decimal import Decimal
from pathlib import Path
from typing import Any

from symobs import limits
from symobs.errors import InputLimitError, ModelError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAME_IN_EVERY_CODE_PAGE = frozenset(b"\x91\x92\x93\x94\x96\x97\xa0\xb1\xb7")
_UNKNOWN = "\ufffd"
_TYPOGRAPHY = str.maketrans(
    {**dict.fromkeys("“”„«»", '"'), **dict.fromkeys("‘’", "'"), **dict.fromkeys("−–", "-")}
    | dict.fromkeys("\u00a0\u2009\u202f", " ")
    | dict.fromkeys("\u200b\ufeff\x1a", "")
)


def read_tables(path: Any) -> dict[str, Any]:
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"The path is a {type(path).__name__}; give the name of a problem file.")
    try:
        with Path(path).open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise ModelError(
            f"Cannot read {path}: {reason}. Check the name; `symobs examples` prints a file to start from."
        ) from None
    if len(data) > limits.FILE_BYTES:
        raise InputLimitError(
            f"{path} is past the limit of {limits.FILE_BYTES} bytes; build the system in Python."
        )
    return parse_tables(_decoded(data, str(path)), str(path))


def _decoded(data: bytes, name: str) -> str:
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        if encoding:
            raise ModelError(f"{name} is not text in {encoding.upper()}; save it as UTF-8.") from None
    # The code page is not known. Its letters may stand in comments, but could change a formula.
    known = {byte: bytes([byte]).decode("cp1252") for byte in _SAME_IN_EVERY_CODE_PAGE}
    return data.decode("latin-1").translate({byte: known.get(byte, _UNKNOWN) for byte in range(128, 256)})


def parse_tables(text: str, name: str) -> dict[str, Any]:
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    try:
        try:
            tables = tomllib.loads(text, parse_float=Decimal)
        except tomllib.TOMLDecodeError:
            tables = tomllib.loads(text.translate(_TYPOGRAPHY), parse_float=Decimal)
        is_readable = _UNKNOWN not in repr(tables)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        if _UNKNOWN not in line:
            shown = f" The line is: {line[:80]!r}." if line else ""
            raise ModelError(
                f"{name} is not valid TOML: {error}.{shown} Write key = value, with formulas in quotes and "
                'decimals with a point, as in A = "[0 1; -2.5 0]".'
            ) from None
        is_readable = False
    except (RecursionError, ValueError, ArithmeticError):
        raise InputLimitError(
            f"{name} nests too deeply, or has a number past the limit; see docs/limits.md."
        ) from None
    if not is_readable:
        number = next(
            (j for j, line in enumerate(text.split("\n"), 1) if _UNKNOWN in line.partition("#")[0]), 1
        )
        raise ModelError(
            f"{name}, line {number}: the file's encoding is a Windows code page, which leaves a character "
            "there in doubt; save it as UTF-8."
        )
    return tables
