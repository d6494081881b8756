"""From a problem file to its tables. What is not quite TOML is read too, if it has one meaning."""

import re
import tomllib
from decimal import Decimal
from typing import Any, NoReturn, TypeAlias

from symobs import limits
from symobs.errors import InputLimitError, ModelError
from symobs.reading.data.encodings import UNKNOWN, decoded, read_bytes
from symobs.reading.tokens import LATEX_WORDS

Table: TypeAlias = dict[str, Any]

_TYPOGRAPHY = str.maketrans(
    {**dict.fromkeys("“”„«»", '"'), **dict.fromkeys("‘’′", "'"), **dict.fromkeys("−–", "-"), "＝": "="}
    | dict.fromkeys("\u00a0\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u200b\ufeff\x1a", "")
)
_STRING_OR_COMMENT = re.compile(
    r"""#[^\n]*|(?<=[=\s\[,])(?:\'\'\'[^\0]*?\'\'\'|'[^'\n]*')|"{3}[^\0]*?"{3}|"(?:[^"\\\n]|\\.)*\""""
)
_ESCAPE = re.compile(r"\\(\\|[A-Za-z]+|.)")
_HEADER = re.compile(r"\[\[?\s*[\"']?([A-Za-z][\w .-]{2,}?)[\"']?\s*\]\]?\s*(?:[#%;].*)?")
_KEY = re.compile(r"""\s*("[^"]*"|'[^']*'|\\?[^\W\d][\w.\- ]*?(?:\(\w+\))?)\s*(?:=|:(?=\s))(.*)""")
_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,6})?")
_QUOTED = re.compile(r"(\"{3}|'{3}|\"|')(.*?)\1(?=\s*(?:[,;#%\]]|$))", re.DOTALL | re.MULTILINE)
_COMMENT = re.compile(r"(?:#|(?<!\S)%|(?<!\S)//).*")
_FLAT_LIST = re.compile(r"^[ \t]*(\w+)[ \t]*=[ \t]*\[([^\[\]\"']*)", re.MULTILINE)
_SIGNALS = ("inputs", "theta")
_AFTER_QUOTE = "something follows the closing quote; put it inside, or after a #"


def read_tables(path: object) -> Table:
    data = read_bytes(path, limits.FILE_BYTES, "; `symobs examples` prints a file to start from")
    return parse_tables(decoded(data, str(path)), str(path))


def parse_tables(text: str, name: str) -> Table:
    for key, items in _FLAT_LIST.findall(text) if len(text) > limits.DISCRETE_PERIOD else ():
        if items.count(",") > (limits.TIMES if key.lower().endswith(_SIGNALS) else limits.DISCRETE_PERIOD):
            raise InputLimitError(
                f"{name}: {key} is past the limit of {limits.DISCRETE_PERIOD} items; cut it."
            )
    try:
        try:
            tables = _toml(text)
        except tomllib.TOMLDecodeError as error:
            if len(text) > limits.TEXT_LENGTH:
                raise ModelError(f"{name} is not valid TOML, as so long a file must be: {error}.") from None
            tables = _Lines(text.translate(_TYPOGRAPHY), name).tables()
    except ModelError:
        raise
    except (RecursionError, ValueError, ArithmeticError):
        raise InputLimitError(
            f"{name} nests too deeply, or has a number past the limit; simplify it."
        ) from None
    if UNKNOWN in repr({key: table for key, table in tables.items() if isinstance(table, dict | list)}):
        lines = enumerate(text.split("\n"), 1)
        _refuse_code_page(name, next((j for j, line in lines if UNKNOWN in line.partition("#")[0]), 1))
    return tables


def _refuse_code_page(name: str, line: int) -> NoReturn:
    raise ModelError(
        f"{name}, line {line}: the file's encoding is a Windows code page, which leaves a character there in "
        "doubt; save it as UTF-8."
    )


def _toml(text: str) -> Table:
    if "\\" in text:
        text = _STRING_OR_COMMENT.sub(lambda m: _with_backslashes(m[0]) if m[0][0] == '"' else m[0], text)
    return tomllib.loads(text, parse_float=Decimal)


def _with_backslashes(text: str) -> str:
    r"""A string in which TOML will leave \theta and M\K alone, and still read its own \n and \t."""

    def escape(match: re.Match[str]) -> str:
        word = match[1]
        follows_entry = word == "nu" and re.match(r"[\w)\]]", text[match.start() - 1])
        is_code = re.match(r"\\(?:u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})|\\[ \t]*\n", text[match.start() :][:40])
        is_tomls = is_code or (word[0] in '\\"ntr' and (word not in LATEX_WORDS or follows_entry))
        return match[0] if is_tomls else "\\" + match[0]

    return _ESCAPE.sub(escape, text)


class _Lines:
    """A reader for `key = value` as people type it: without quotes, or over several lines."""

    def __init__(self, text: str, name: str) -> None:
        self._lines = text.split("\n")
        self._name = name
        self._next = 0

    def _fail(self, number: int, problem: str) -> NoReturn:
        line = self._lines[number - 1].strip()
        if UNKNOWN in line and not re.search(r"[\0-\x08\x0e-\x1f]", "".join(self._lines)):
            _refuse_code_page(self._name, number)
        raise ModelError(f"{self._name}, line {number} ({line[:60]!r}): {problem}.")

    def tables(self) -> Table:
        top: Table = {}
        table = top
        while self._next < len(self._lines):
            line = self._lines[self._next].strip()
            self._next += 1
            number = self._next
            if not line.strip("-=* ") or line.startswith(("#", "%", ";", "//", "```")):
                continue
            if header := _HEADER.fullmatch(line):
                table = self._table(top, header[1].split("."), number)
            elif pair := _KEY.fullmatch(line):
                *path, key = [pair[1][1:-1]] if pair[1][0] in "\"'" else pair[1].split(".")
                owner = self._table(table, path, number)
                if key in owner:
                    self._fail(number, f"{key} is given twice; keep one")
                owner[key] = self._value(self._whole(pair[2].strip(), number), number)
            elif table is top and line.isprintable() and not re.search(r"[=\[]", line):
                top["title"] = f"{top.get('title', '')} {line}".strip()
            else:
                self._fail(
                    number, "this is not TOML; write key = value or [table], or start a comment with #"
                )
        return top

    def _table(self, table: Table, path: list[str], number: int) -> Table:
        for name in path:
            table = table.setdefault(name.strip(), {})
            if not isinstance(table, dict):
                self._fail(number, f"{name} is both a key and a table; keep one")
        return table

    def _whole(self, first: str, number: int) -> str:
        """A value with the lines on which it goes on."""
        lines = [first]
        is_triple = first.startswith(('"' * 3, "'" * 3))
        while self._next < len(self._lines):
            line = self._lines[self._next].strip()
            if is_triple and (first[:3] in first[3:] if len(lines) == 1 else first[:3] in lines[-1]):
                break
            if not is_triple and first[:1] in ('"', "'") and _QUOTED.match("\n".join(lines)):
                break
            # In quotes, a line with = may be a definition, if the quote closes further on.
            is_key = _KEY.fullmatch(line) and not (first[:1] == '"' and self._closes_later())
            if not is_triple and (is_key or _HEADER.fullmatch(line)):
                break
            lines.append(line)
            self._next += 1
            if first[:1] == '"' and len(lines) > 1000:
                self._fail(number, "this value does not end; close its quotes and brackets")
        return "\n".join(lines).strip()

    def _closes_later(self) -> bool:
        line = next(
            (line for line in self._lines[self._next :] if '"' in line or _HEADER.fullmatch(line)), ""
        )
        return line.count('"') == 1

    def _value(self, text: str, number: int) -> object:
        try:
            found = _toml(f"value = {text}")
            if len(found) == 1:
                return found["value"]
        except tomllib.TOMLDecodeError:
            pass
        if quoted := _QUOTED.match(text):
            if _COMMENT.sub("", text[quoted.end() :]).strip(" \n\t;,"):
                self._fail(number, _AFTER_QUOTE)
            return quoted[2]
        if text.startswith('"') and text.count('"') == 2:
            self._fail(number, _AFTER_QUOTE)
        if text.startswith(('"', "'")):
            self._fail(number, f"the quote is not closed; end the value with {text[0]}")
        bare = re.sub(r"(?m)^;[^\]\n]*$(?![^\[]*\])", "", _COMMENT.sub("", text)).strip().rstrip(";,").strip()
        if not bare:
            self._fail(number, "the key has no value; give it one, or remove the line")
        if re.fullmatch(r"[-+]?\d+,\d+", bare):
            self._fail(number, "write a decimal with a point, and a list in [ ]")
        if re.fullmatch(rf"{_NUMBER.pattern} +(?!pi\b|[ij]$)[^\W\d][\w/^*]*", bare):
            self._fail(number, "put # before a unit, or * before a factor")
        if bare.count("[") != bare.count("]") or bare.count("(") != bare.count(")"):
            self._fail(number, "the brackets do not match; close each one")
        if (
            "\n" in bare
            and not bare.startswith("[")
            and "...\n" not in bare
            and text.split("\n")[0].count(" ") < 1
        ):
            self._fail(number + 1, "this is not TOML; write key = value, or start a comment with #")
        if _NUMBER.fullmatch(bare):
            return int(bare) if bare.lstrip("+-").isdigit() else Decimal(bare)
        if bare.lower() in ("true", "false"):
            return bare.lower() == "true"
        if (items := _items(bare)) is not None:
            return [self._value(item, number) for item in items]
        if '"' in bare:
            self._fail(
                number, "put quotes round the whole value, or commas between the quoted items of a list"
            )
        return bare


def _items(text: str) -> list[str] | None:
    """The items of a list with commas. None for anything else, such as a matrix that MATLAB would read."""
    if not (text.startswith("[") and text.endswith("]")):
        return None
    items = [""]
    depth = 0
    for part in re.findall(r'"[^"]*"|[^"]', text[1:-1]):
        depth += (part in "[(") - (part in "])")
        if depth < 0 or (part == ";" and not depth):
            return None
        if part == "," and not depth:
            items.append("")
        else:
            items[-1] += part
    items = [item.strip() for item in items[: -1 if len(items) > 1 and not items[-1].strip() else None]]
    is_single = all(
        item and not re.search(r"\s", re.sub(r'(?s)^\[.*\]$|^"[^"]*"$|\(.*\)| [-+*/] ', "", item))
        for item in items
    )
    return items if is_single and not any(re.search(r"\]\s*\[", item) for item in items) else None
