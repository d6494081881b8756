"""Split typed text into tokens, after ironing out typographic variants."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NoReturn, TypeVar

from symobs import limits
from symobs.errors import InputLimitError, ModelError
from symobs.reading.operations import FUNCTIONS

_Result = TypeVar("_Result")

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
    r"""(?P<skip>[ \t\f\v]+|\.\.\.[^\n]*\n?|%\{[ \t]*\n(?:.*\n)*?[ \t]*%\}|[%#][^\n]*)
      | (?P<number>(?:[0-9]+(?:\.(?!\.\.|\*[^*]|[/^])[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<library>(?:np|numpy|math|sp|sympy)\.[A-Za-z][\w.]*)
      | (?P<name>π|[^\W\d_π][^\Wπ]*)
      | (?P<sign>\*\*|\.?[*/^']|<=|>=|[-+±()\[\],;<>&|=@\\\n])""",
    re.VERBOSE,
)
_SIGNS = {"**": "^", "@": "*"}
_LIBRARY_NAMES = {"minimum": "min", "maximum": "max", "fabs": "abs", "arctan2": "atan2", "pi": "pi"} | {
    name: name for name in ("atan2", "hypot")
}
_OPERANDS = ("number", "name", ")", "]", "'")
_COMMANDS = ("clc", "clear", "clearvars", "close", "clf", "format", "syms")  # of MATLAB; they change no value
_KEYWORDS = ("function", "for", "while", "if", "else", "switch", "end")
_LETTERS = (
    "alpha beta gamma delta epsilon varepsilon zeta eta theta vartheta iota kappa lambda mu nu xi pi rho "
    "sigma tau upsilon phi varphi chi psi omega"
).split()
LATEX_WORDS = frozenset([*_LETTERS, *map(str.capitalize, _LETTERS), *FUNCTIONS, "cdot", "times", "frac"])


@dataclass(frozen=True)
class Token:
    kind: str  # "number", "name", "end", or the sign itself
    text: str
    position: int
    after_space: bool
    depth: int  # of the brackets round it

    @property
    def shown(self) -> str:
        return "a line break" if self.kind == "\n" else self.text


class Source:
    """Normalised text, a place among its tokens, and errors that point into it."""

    def __init__(self, text: str, place: str) -> None:
        self.place = place
        if len(text) > limits.TEXT_LENGTH:
            raise InputLimitError(
                f"{place} is {len(text)} characters long, past the limit of {limits.TEXT_LENGTH}; "
                "give it as sympy objects."
            )
        self.text = _normalised(text, place)
        self.tokens = self._as_definitions(self._without_latex(self._split()))
        self.index = 0

    def error(self, position: int, problem: str, kind: type[ModelError] = ModelError) -> ModelError:
        near = " ".join(self.text[max(0, position - 20) : position + 20].split())
        near = "".join(character if character.isprintable() else "?" for character in near)
        return kind(f'{self.place}, at character {position + 1} (near "{near}"): {problem}')

    @property
    def token(self) -> Token:
        return self.tokens[self.index]

    def peek(self, offset: int = 1) -> Token:
        return self.tokens[min(self.index + offset, len(self.tokens) - 1)]

    def take(self) -> Token:
        token = self.token
        if token.kind != "end":
            self.index += 1
        return token

    def accept(self, *kinds: str) -> bool:
        return self.token.kind in kinds and bool(self.take())

    def skip(self, *kinds: str) -> None:
        while self.accept(*kinds):
            pass

    def fail(self, problem: str, token: Token | None = None, kind: type[ModelError] = ModelError) -> NoReturn:
        raise self.error((token or self.token).position, problem, kind)

    def expect(self, kind: str) -> None:
        if not self.accept(kind):
            self.fail(f"expected {kind} but found {self.token.shown}; check the brackets and operators.")

    def unexpected(self) -> NoReturn:
        self.fail(f"did not expect {self.token.shown}; check the brackets and operators.")

    def apply(self, token: Token, operation: Callable[..., _Result], *arguments: object) -> _Result:
        """Run an operation, and give its error a place."""
        try:
            return operation(*arguments)
        except ModelError as error:
            raise self.error(token.position, str(error), type(error)) from None
        except (ArithmeticError, RecursionError, TypeError, ValueError):
            self.fail("this has no real value; correct it.", token)

    def _split(self) -> list[Token]:
        tokens: list[Token] = []
        brackets: list[str] = []
        position = 0
        after_space = False
        while position < len(self.text):
            match = _TOKEN.match(self.text, position)
            if match is None:
                raise self.error(position, _stray(self.text[position]))
            text, kind = match.group(), str(match.lastgroup)
            if text.startswith("%") and tokens and not after_space and tokens[-1].kind in ("number", "name"):
                raise self.error(position, "% starts a comment; write a fraction, or mod(x, y).")
            if text == "\n" and brackets[-1:] == ["("]:
                kind = "skip"
            elif kind == "sign":
                kind = _SIGNS.get(text, text.removeprefix("."))
            elif kind == "library":
                text = self._without_library(text, position)
                kind = "name"
            if kind in (")", "]"):
                del brackets[-1:]
            if kind != "skip":
                tokens.append(
                    Token(kind, "pi" if text == "π" else text, position, after_space, len(brackets))
                )
            if kind in ("(", "["):
                brackets.append(kind)
            if len(brackets) > limits.NESTING:
                problem = f"brackets nest deeper than the limit of {limits.NESTING}; flatten the formula."
                raise self.error(position, problem, InputLimitError)
            position = match.end()
            after_space = kind in ("skip", "\n")
        return [*tokens, Token("end", "the end", position, after_space=False, depth=0)]

    def _without_library(self, text: str, position: int) -> str:
        """The name without its library: cos for np.cos. numpy's arrays are no matrices, and are refused."""
        name = text.partition(".")[2]
        if name in FUNCTIONS or name in _LIBRARY_NAMES:
            return _LIBRARY_NAMES.get(name, name)
        remedy = {
            "e": "write exp(1)",
            **dict.fromkeys(("array", "matrix", "Matrix", "block"), f"remove {text} and keep its brackets"),
        }.get(name, "write it as in MATLAB, such as eye(2), zeros(2, 1), diag([1 2]) or inv(M)")
        raise self.error(position, f"{text} is not read; {remedy}.")

    def _without_latex(self, tokens: list[Token]) -> list[Token]:
        r"""The tokens with theta for \theta. A backslash that could also be a left division is refused."""
        result: list[Token] = []
        for token in tokens:
            if token.text in LATEX_WORDS and not token.after_space and result and result[-1].kind == "\\":
                slash = result.pop()
                if token.text in ("cdot", "times"):
                    result.append(replace(slash, kind="*", text="*"))
                    continue
                if result and result[-1].kind in _OPERANDS and not slash.after_space:
                    problem = f"write *{token.text} for a product, or \\({token.text}) for a left division."
                    raise self.error(slash.position, problem)
                token = replace(token, after_space=slash.after_space)
            result.append(token)
        return result

    def _as_definitions(self, tokens: list[Token]) -> list[Token]:
        """The tokens of a script, with each statement as name = expression."""
        if not any(token.kind == "=" and not token.depth for token in tokens):
            return tokens
        result: list[Token] = []
        statement: list[Token] = []
        for j, token in enumerate(tokens):
            if token.kind == "," and not token.depth:  # it ends a statement, unless it is a decimal comma
                token = token if tokens[j + 1].kind == "number" else replace(token, kind=";")
            if token.kind != "end" and (token.depth or token.kind not in (";", "\n")):
                statement.append(token)
                continue
            kept = self._definition(statement)
            result += [*kept, token] if kept or token.kind == "end" else []
            statement = []
        return result

    def _definition(self, statement: list[Token]) -> list[Token]:
        words = [token.text for token in statement]
        if not words or words[1:2] == ["="]:
            return statement
        if words[0] in _COMMANDS and all(token.kind == "name" for token in statement):
            return []
        if words[1:5] == ["(", "t", ")", "="]:
            return [statement[0], *statement[4:]]
        if words[0] in _KEYWORDS:
            self.fail(f"{words[0]} is not read; keep only the lines name = expression.", statement[0])
        if words[1:2] == ["("] and "=" in words:
            problem = f"an assignment to entries is not read; write all of {words[0]} in one definition."
            self.fail(problem, statement[0])
        self.fail("expected a definition; write each line as name = expression, or remove it.", statement[0])


def _stray(character: str) -> str:
    remedy = {
        **dict.fromkeys("{}", "use ( ), and write a fraction as (a)/(b)"),
        ":": "write the entries out, or remove the line",
        ".": "a decimal has digits, and a product is written with *",
        "°": "write *pi/180 in its place",
        "√": "write sqrt( )",
    }.get(character, "remove it")
    return f"{character!r} has no meaning here; {remedy}."


def _normalised(text: str, place: str) -> str:
    text = text.replace("\r\n", "\n").translate(_TYPOGRAPHY)
    text = re.sub(f"[{_RAISED}]+", lambda run: f"^({unicodedata.normalize('NFKC', run.group())})", text)
    for character in set(text):
        # Normalising would turn 1½ into 11/2, and a raised n into a factor.
        if unicodedata.decomposition(character).startswith(("<fraction>", "<super>", "<circle>")):
            raise ModelError(f"{place} holds {character!r}; write it with plain digits, / and ^.")
    return unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)
