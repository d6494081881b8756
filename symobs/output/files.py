"""Write a file so that a failure leaves what was there."""

import os
import re
import shutil
import tempfile
from collections.abc import Callable, Collection
from pathlib import Path

from symobs.errors import ModelError
from symobs.numerics.arguments import plain_text

# Keywords, and functions that the file would hide from its own code.
_MATLAB_WORDS = frozenset(
    (
        "break case catch classdef continue do else elseif end for function global if otherwise parfor "
        "persistent return spmd switch try until while abs atan ceil choose cos exp floor log max min mod "
        "nargout power reshape sign sin sqrt zeros"
    ).split()
)


def checked_path(path: object, suffixes: Collection[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ModelError(
            f"The path is {path!r}; give the name of a file, such as design{next(iter(suffixes))}."
        )
    target = Path(path)
    if target.suffix.lower() not in suffixes:
        raise ModelError(f"Cannot tell the format of {target}; end its name in one of {', '.join(suffixes)}.")
    if not target.parent.is_dir():
        raise ModelError(f"Cannot write {target}, as there is no folder {target.parent}; create it first.")
    if target.suffix.lower() == ".m":
        _require_function_name(target)
    return target


def _require_function_name(target: Path) -> None:
    """MATLAB calls a function by the name of its file."""
    if not re.fullmatch(r"[A-Za-z]\w{0,39}", target.stem, re.ASCII) or target.stem in _MATLAB_WORDS:
        name = plain_text(target.stem)
        name = name if name[:1].isalpha() and name not in _MATLAB_WORDS else f"design_{name}"[:40]
        raise ModelError(f"MATLAB could not call a file named {target.name}; name it {name}.m.")


def replace_file(path: Path, write: Callable[[Path], object]) -> None:
    """Let `write` fill a file beside the target, and then put it in the target's place."""
    target = path.resolve()
    try:
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".symobs") as folder:
            draft = Path(folder, path.name)
            write(draft)
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
    except OSError as error:
        raise ModelError(f"Cannot write {path}: {error.strerror}; choose another place.") from None


def write_text(path: Path, text: str) -> None:
    replace_file(path, lambda draft: draft.write_text(text, encoding="utf-8"))
