"""The program's sentences for print: their formulas become mathematics, and their advice on calls goes."""

import re
from collections.abc import Iterable

from symobs.display import name_math, number_math

MATH_MARK = "\x02"  # stands before and after LaTeX in a text

_CODE = re.compile(r"\w=|\b(design|certificate|symobs)\.\w|\w\(\)|--\w")
_FORMULA = re.compile(r"\(?-?\d|.*([_^*/=<>|]|\w'*\(|\w\[)|[-+]$|\(?[b-zB-Z]'?\)?$|\(?-?(oo|pi)\)?$")
_FUNCTIONS = frozenset("sin cos tan exp log sinh cosh tanh det".split())
_SIGNS = {
    **{x: rf"\operatorname{{{x}}}" for x in ("sqrt", "abs")},
    "<=": r"\le",
    ">=": r"\ge",
    "!=": r"\ne",
    "+-": r"\pm",
    "*": r"\,",
    "oo": r"\infty",
    "pi": r"\pi",
}
_TOKEN = re.compile(r"\d+\.?\d*(?:e[-+]?\d+)?|[^\W\d]\w*'*|[<>!]=|\+-|\^-?[\w.]+|.")


def inline(latex: str) -> str:
    """Mathematics to stand in a text."""
    return f"{MATH_MARK}{latex}{MATH_MARK}"


def in_words(text: str, names: Iterable[str] = ()) -> str:
    """A plain text with its formulas, and the `names`, as `inline` mathematics."""
    text = re.sub(r"\(rtol = ", "(the tolerance is ", text.replace(MATH_MARK, "").replace("**", "^"))
    sentences = (x.removesuffix(".").split("; ") for x in re.split(r"(?<=\.) (?=[A-Z])", text))
    kept = ("; ".join(filter(None, map(_without_advice, clauses))) for clauses in sentences)
    text = ". ".join(filter(None, kept)) + "." * text.endswith(".")
    text = re.sub(r"Derivative\((\w+)(\(\w+\)), (?:\(\w+, (\d)\)|\w+)\)", _with_primes, text)
    text = re.sub(r"diff\((\w+)(\(\w+\)), (\d)\)", _with_primes, text)
    while (shorter := re.sub(r"diff\((\w+'*)(\(\w+\))?\)", r"\1'\2", text)) != text:
        text = shorter
    words, known = text.split(), set(names) - {"a", "A"}
    runs: list[tuple[bool, str]] = []
    for word, following in zip(words, [*words[1:], ""], strict=False):
        bare = word.rstrip(".,;:")
        # A and a are articles, unless an operator or a word that follows only a name comes next.
        is_name = bare.strip("(") in ("a", "A") and (
            word != bare or re.fullmatch(r"\W+|from|is|and", following)
        )
        is_math = bool(is_name or bare in known or _FORMULA.match(bare)) and not re.match(r"\d-[a-z]", bare)
        if runs and runs[-1][0] == is_math and not (is_math and runs[-1][1].endswith((".", ",", ";", ":"))):
            runs[-1] = is_math, f"{runs[-1][1]} {word}"
        else:
            runs.append((is_math, word))
    return " ".join(_as_math(run) if is_math else run for is_math, run in runs)


def _without_advice(clause: str) -> str:
    """Nothing, if the clause ends in advice on a call. An aside on one goes, and what it limits stays."""
    parts = clause.split(", ")
    return "" if _CODE.search(parts[-1]) else ", ".join(x for x in parts if not _CODE.search(x))


def _with_primes(match: re.Match[str]) -> str:
    return match[1] + "'" * int(match[3] or 1) + match[2]


def _as_math(run: str) -> str:
    formula = run.rstrip(".,;:")

    def token(match: re.Match[str]) -> str:
        word = match[0]
        if word in _SIGNS or word in _FUNCTIONS:
            return (_SIGNS.get(word) or f"\\{word}") + " "
        if word[0] == "^" and len(word) > 1:
            return "{}^{" + _TOKEN.sub(token, word[1:]) + "}"
        if word[0].isdigit():
            word = (
                f"{float(word):.3g}".replace("e-0", "e-") if re.fullmatch(r"0\.0000+[1-9]0*", word) else word
            )
            return re.sub(r"^1(\.0+)? \\cdot ", "", number_math(word))
        return word if word in "()[]+-=<>|/,.: " else r"\wedge " if word == "^" else name_math(word)

    return inline(_TOKEN.sub(token, formula)) + run[len(formula) :]
