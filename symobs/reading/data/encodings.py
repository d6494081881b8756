"""From the bytes of a file to its text, however an editor saved it."""

import codecs
import os
from pathlib import Path

from symobs.errors import InputLimitError, ModelError

UNKNOWN = "\ufffd"  # stands for a character of an unknown code page

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAME_IN_EVERY_CODE_PAGE = frozenset(b"\x91\x92\x93\x94\x96\x97\xa0\xb0\xb1\xb5\xb7")


def read_bytes(path: object, most: int, hint: str = "") -> bytes:
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"The path is a {type(path).__name__}; give the name of a file.")
    try:
        with Path(path).open("rb") as file:
            is_large = os.fstat(file.fileno()).st_size > most
            data = b"" if is_large else file.read(most + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise ModelError(f"Cannot read {path}: {reason}. Check the name{hint}.") from None
    if is_large or len(data) > most:
        raise InputLimitError(f"{path} is past the limit of {most} bytes; split it, or work from Python.")
    return data


def decoded(data: bytes, name: str) -> str:
    """The text, with plain line ends."""
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data.rstrip(b"\0"):
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        if encoding:
            raise ModelError(f"{name} is not text in {encoding.upper()}; save it as UTF-8.") from None
        # The code page is not known. Its letters may stand in comments, but could change a formula.
        known = {byte: bytes([byte]).decode("cp1252") for byte in _SAME_IN_EVERY_CODE_PAGE}
        text = data.decode("latin-1").translate({byte: known.get(byte, UNKNOWN) for byte in range(128, 256)})
    return text.rstrip("\0\x1a").replace("\r\n", "\n").replace("\r", "\n")
