"""Split typed text into tokens, after ironing out typographic variants."""

import re
import unicodedata
from dataclasses import dataclass

from symobs import limits
from symobs.errors import InputLimitError, ModelError

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺"
_TYPOGRAPHY = str.maketrans(
    {
        **dict.fromkeys("−–—‐‑﹣", "-"),
        **dict.fromkeys("×·⋅∗∙", "*"),
        **dict.fromkeys("’‘′´", "'"),
        **dict.fromkeys("\u200b\u200c\u200d\u2060\ufeff", ""),
        **{"÷": "/", "∕": "/", "≤": "<=", "≥": ">=", "\r": "\n"},
    }
)
_TOKEN = re.compile(
    r"""(?P<skip>[ \t\f\v]+|\.\.\.[^\n]*\n?|[%#][^\n]*)
      | (?P<number>(?:[0-9]+(?:\.(?!\.\.)[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<name>π|[^\W\d_π][^\Wπ]*)
      | (?P<sign>\*\*|\.?[*/^']|<=|>=|[-+±()\[\],;<>&|\n])""",
    re.VERBOSE,
)


@dataclass(frozen=True)
class Token:
    kind: str  # "number", "name", "end", or the sign itself
    text: str
    position: int
    after_space: bool


class Source:
    """Normalised text and its tokens, and errors that point into it."""

    def __init__(self, text: str, place: str) -> None:
        self.place = place
        if len(text) > limits.TEXT_LENGTH:
            raise InputLimitError(
                f"{place} is {len(text)} characters long, past the limit of {limits.TEXT_LENGTH}; "
                "give it as sympy objects."
            )
        self.text = _normalised(text, place)
        self.tokens = self._split()

    def error(self, position: int, problem: str, kind: type[ModelError] = ModelError) -> ModelError:
        near = " ".join(self.text[max(0, position - 20) : position + 20].split())
        near = "".join(character if character.isprintable() else "?" for character in near)
        return kind(f'{self.place}, at character {position + 1} (near "{near}"): {problem}')

    def _split(self) -> list[Token]:
        tokens: list[Token] = []
        position, depth, after_space = 0, 0, False
        while position < len(self.text):
            match = _TOKEN.match(self.text, position)
            if match is None:
                raise self.error(position, f"{self.text[position]!r} has no meaning here; remove it.")
            text, kind = match.group(), str(match.lastgroup)
            if text.startswith("%") and tokens and not after_space and tokens[-1].kind in ("number", "name"):
                raise self.error(position, "% starts a comment; write a fraction, or mod(x, y).")
            if kind == "sign":
                kind = "^" if text == "**" else text.removeprefix(".")
            if kind != "skip":
                tokens.append(Token(kind, "pi" if text == "π" else text, position, after_space))
            depth += (kind in ("(", "[")) - (kind in (")", "]"))
            if depth > limits.NESTING:
                problem = f"brackets nest deeper than the limit of {limits.NESTING}; flatten the formula."
                raise self.error(position, problem, InputLimitError)
            position, after_space = match.end(), kind in ("skip", "\n")
        return [*tokens, Token("end", "the end", position, False)]


def _normalised(text: str, place: str) -> str:
    text = text.replace("\r\n", "\n").translate(_TYPOGRAPHY)
    text = re.sub(f"[{_RAISED}]+", lambda run: f"^({unicodedata.normalize('NFKC', run.group())})", text)
    for character in set(text):
        # Normalising would turn 1½ into 11/2, and a raised n into a factor.
        if unicodedata.decomposition(character).startswith(("<fraction>", "<super>", "<circle>")):
            raise ModelError(f"{place} holds {character!r}; write it with plain digits, / and ^.")
    return unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)
