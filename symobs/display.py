"""Short text and LaTeX for results, abridged where a formula would flood the screen."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import islice

import mpmath
import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from symobs.precision import mpmath_digits

LARGEST_SHOWN = 1500  # nodes of the expression tree

_TIME, _LAST = sp.Symbol("t"), sp.Symbol("\uffff")
_GREEK = frozenset(
    (
        "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi rho sigma tau upsilon phi "
        "chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
    ).split()
)
_OPERATORS = {
    **{name: "\\" + name for name in "sin cos tan cot sec csc sinh cosh tanh log".split()},
    **{"asin": r"\arcsin", "acos": r"\arccos", "atan": r"\arctan", "sign": r"\operatorname{sign}"},
}
_TEXT_ESCAPES = {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    **{sign: "\\" + sign for sign in "{}$&#_%"},
}


def is_larger(expression: sp.Basic, nodes: int) -> bool:
    """Whether the tree has more than `nodes` nodes, without walking the rest of it."""
    return next(islice(sp.preorder_traversal(expression), nodes, None), None) is not None


def is_printable(expression: sp.Basic) -> bool:
    """Python refuses to print a whole number of more than 4300 digits."""
    return all(max(abs(x.p), x.q).bit_length() < 14_000 for x in expression.atoms(sp.Rational))


def brief(expression: object, width: int = 100) -> str:
    """One line of text for a message."""
    if isinstance(expression, sp.Basic) and is_larger(expression, LARGEST_SHOWN):
        return "(a long formula)"
    if isinstance(expression, sp.Basic) and not is_printable(expression):
        return "(a formula with very long numbers)"
    text = str(expression).replace("**", "^")
    return text if len(text) <= width else text[: width - 3] + "..."


def _time_last(product: sp.Mul) -> sp.Expr:
    """sympy sorts by name, and would write t*w."""
    return sp.Mul(*(_LAST if x == _TIME else x for x in product.args)) if _TIME in product.args else product


class TextPrinter(StrPrinter):  # type: ignore[misc]
    """sympy's text, with decimals as they were typed, and with diff(x) for a derivative."""

    def decimal(self, number: sp.Number) -> str | None:
        return None if number.is_Float else decimal_text(number)

    def doprint(self, expression: sp.Basic) -> str:
        return str(super().doprint(expression)).replace("**", "^").replace(_LAST.name, "t")

    def _as_ordered_terms(self, expression: sp.Add, order: str | None = None) -> list[sp.Expr]:
        return ordered_terms(expression)

    def _print_Rational(self, number: sp.Number) -> str:
        return self.decimal(number) or str(number)

    _print_Integer = _print_Rational

    def _print_Mul(self, product: sp.Mul) -> str:
        number, rest = _time_last(product).as_coeff_Mul()
        decimal = self.decimal(abs(number))
        if decimal is None:
            return str(super()._print_Mul(_time_last(product)))
        if rest.is_Add:
            text = f"{decimal}*({self._print(rest)})"
        else:  # the 2 holds the place of the decimal
            text = decimal + str(super()._print_Mul(2 * rest))[1:]
        text = text.removeprefix("1*")
        return f"-{text}" if number < 0 else text

    def _print_Derivative(self, derivative: sp.Derivative) -> str:
        order = int(derivative.derivative_count)
        return "diff(" * order + str(self._print(derivative.expr)) + ")" * order

    def _print_Determinant(self, determinant: sp.Determinant) -> str:
        return f"det({determinant.arg})"


def typed(expression: sp.Basic, width: int | None = None) -> str:
    """As a user would type it. With a `width`, it is abridged."""
    if width and (is_larger(expression, LARGEST_SHOWN) or not is_printable(expression)):
        return brief(expression)
    text = TextPrinter().doprint(expression)
    return brief(text, width) if width else text


def listed(values: Iterable[object]) -> str:
    return ", ".join(brief(value) for value in values)


def counted(number: int, noun: str) -> str:
    """As in 1 pole, or 2 poles."""
    plural = f"{noun[:-1]}ies" if noun.endswith("y") else f"{noun}s"
    return f"{number} {noun if number == 1 else plural}"


def there_are(number: int, noun: str) -> str:
    return f"There {'is' if number == 1 else 'are'} {counted(number, noun)}"


def without_values(names: Sequence[str]) -> str:
    """The clause that these parameters have no values."""
    *first, last = names
    return f"{', '.join(first)} and {last} have no values" if first else f"{last} has no value"


def matrix_text(name: str, matrix: sp.MatrixBase, *, abridge: bool = True, timed: bool = False) -> str:
    """`name = [a, b; c, d]`, with a row to a line when it is long. A `timed` name that varies gets (t)."""
    name += "(t)" if timed and any(symbol.name == "t" for symbol in matrix.free_symbols) else ""
    rows = [", ".join(typed(entry, 2000 if abridge else None) for entry in row) for row in matrix.tolist()]
    separator = "; " if sum(map(len, rows)) < 70 else ";\n" + " " * (len(name) + 4)
    return f"{name} = [{separator.join(rows)}]"


def matrix_math(matrix: sp.MatrixBase) -> str:
    """LaTeX for a notebook; entries too long to typeset are named as such."""
    allowance = max(40, LARGEST_SHOWN // max(1, len(matrix)))
    rows = [
        " & ".join(r"\text{(long formula)}" if is_larger(entry, allowance) else math(entry) for entry in row)
        for row in matrix.tolist()
    ]
    return r"\begin{bmatrix}" + r" \\ ".join(rows) + r"\end{bmatrix}"


def aligned(rows: Iterable[str]) -> str:
    """LaTeX rows as one display for a notebook, flush left."""
    return r"$$\begin{aligned}&" + r" \\ &".join(rows) + r"\end{aligned}$$"


class Printer(LatexPrinter):  # type: ignore[misc]
    """sympy's LaTeX, except that a name from the user is never read as markup."""

    def _deal_with_super_sub(self, string: str, style: str = "plain") -> str:
        return "t" if string == _LAST.name else name_math(string)

    def _hprint_Function(self, func: str) -> str:
        return _OPERATORS.get(func) or name_math(func)

    def _print_Heaviside(self, step: sp.Heaviside, exp: str | None = None) -> str:
        """sympy's theta would pass for a parameter."""
        text = rf"\operatorname{{step}}\left({self._print(step.args[0])}\right)"
        return f"{text}^{{{exp}}}" if exp else text

    def _print_Function(self, call: sp.Function, exp: str | None = None) -> str:
        """An angle stays on the line, as in sin(t/2)."""
        usual = self._settings["fold_short_frac"]
        self._settings["fold_short_frac"] = call.args[0].is_Mul and not call.args[0].atoms(sp.Add, sp.Pow)
        text = str(super()._print_Function(call, exp))
        self._settings["fold_short_frac"] = usual
        return text

    def _print_Derivative(self, rate: sp.Derivative) -> str:
        if not isinstance(rate.expr, AppliedUndef):
            return str(super()._print_Derivative(rate))
        return str(self._print(sp.Function(rate.expr.name + "'" * rate.derivative_count)(*rate.expr.args)))

    def _print_exp(self, power: sp.exp, exp: str | None = None) -> str:
        """An italic e would pass for a parameter."""
        text = rf"\mathrm{{e}}^{{{self._print(power.args[0])}}}"
        return rf"\left({text}\right)^{{{exp}}}" if exp else text

    def _print_Exp1(self, _: sp.Expr) -> str:
        return r"\mathrm{e}"

    def _print_Determinant(self, determinant: sp.Determinant) -> str:
        return rf"\det {name_math(determinant.arg.name)}"

    def _as_ordered_terms(self, expression: sp.Add, order: str | None = None) -> list[sp.Expr]:
        return ordered_terms(expression)

    def _decimal(self, number: sp.Number) -> str | None:
        if not number.is_Float:
            return decimal_text(number)
        return number_text(number, max(15, mpmath.libmp.prec_to_dps(number._prec)))

    def _print_Rational(self, number: sp.Number) -> str:
        decimal = self._decimal(number)
        return number_math(decimal) if decimal else str(super()._print_Rational(number))

    _print_Float = _print_Rational

    def _print_Mul(self, product: sp.Mul) -> str:
        product = _time_last(product)
        number, rest = product.as_coeff_Mul()
        decimal = self._decimal(abs(number))
        if decimal is None and not self._settings["fold_short_frac"] and stands_apart(number, rest):
            decimal = self._print(abs(number))
        if decimal is None:
            return str(super()._print_Mul(product))
        text = rf"\left({self._print(rest)}\right)" if rest.is_Add else self._print(rest)
        if text.startswith(r"\frac{1}"):
            text = rf"\frac{{{number_math(decimal)}}}{text[8:]}"
        elif decimal != "1":
            text = number_math(decimal) + (r" \cdot " if text[0].isdigit() else " ") + text
        return f"- {text}" if number < 0 else text


def stands_apart(number: sp.Number, rest: sp.Expr) -> bool:
    """Whether a fraction is set before the rest of its product, as in 28/5 cos t, and not around it."""
    factors = sp.Mul.make_args(rest)
    has_divisor = any(x.is_Pow and x.exp.is_negative for x in factors)
    return number.is_Rational and number.q > 1 and not has_divisor and rest.has(sp.Add, sp.sin, sp.cos)


def math(expression: sp.Basic) -> str:
    return str(Printer({"imaginary_unit": "ri"}).doprint(expression))


def decimal_text(number: sp.Rational) -> str | None:
    """A fraction as a decimal, where that is exact and reads better: 0.35 and 2e-9, but 28/5 and 1/3."""
    places = number.q.bit_length()
    if number.p == 0 or max(places, number.p.bit_length()) > 4000 or 10**places % number.q:
        return None
    digits = str(abs(number.p) * 10**places // number.q)
    kept = digits.rstrip("0")
    exponent = len(digits) - places - 1
    decimal = Decimal((int(number.p < 0), tuple(map(int, kept)), exponent - len(kept) + 1))
    is_far = exponent < -4 or exponent > max(6, len(kept) + 2)
    text = f"{decimal:e}".replace("e+", "e") if is_far else f"{decimal:f}"
    if number.q == 1:
        return text if is_far else None
    return text if number.q >= 10 and len(text) <= len(f"{number.p}/{number.q}") + 1 else None


def ordered_terms(expression: sp.Expr) -> list[sp.Expr]:
    """The terms of a sum as people write them: harmonics by rising frequency, and no minus sign first."""
    terms = list(sp.Add.make_args(expression))
    terms = expression.as_ordered_terms() if len(terms) < 40 else terms
    if any(sp.I in sp.Mul.make_args(term) for term in terms):
        return sorted(terms, key=lambda term: term.has(sp.I))
    terms.sort(key=_harmonic_place)
    lowest = [term for term in terms if _harmonic_place(term) == _harmonic_place(terms[0])]
    if len(lowest) > 2 and expression.free_symbols == {_TIME}:  # powers of t stay in their order
        return terms
    first = next((term for term in lowest if not term.as_coeff_Mul()[0].is_negative), terms[0])
    return [first, *(term for term in terms if term is not first)]


def _harmonic_place(term: sp.Expr) -> tuple[sp.Number, bool]:
    waves = [part for part in sp.Mul.make_args(term) if isinstance(part, sp.sin | sp.cos)]
    return (abs(waves[0].args[0].as_coeff_Mul()[0]), isinstance(waves[0], sp.sin)) if waves else (0, False)


def name_math(name: str) -> str:
    """alpha_2, k1, ω, chat_0 and a'' as a reader expects them; anything else as literal text."""
    if starred := re.fullmatch(r"([A-Za-z]+)_star", name):
        return f"{name_math(starred[1])}^{{*}}"
    match = re.fullmatch(r"([^\W\d_]+?)(hat|bar)?([0-9]*)(?:_([A-Za-z0-9]+))?('*)", name)
    head = match and _letter_math(match[1])
    if not match or not head:
        return rf"\text{{{escaped(name)}}}"
    order, index = len(match[5]), ",".join(filter(None, match.group(3, 4)))
    head = rf"\{match[2]}{{{head}}}" if match[2] else head
    head = rf"\{'d' * order}ot{{{head}}}" if order in (1, 2) else head
    index = rf"\mathrm{{{index}}}" if len(index) > 2 and index.isalpha() else index
    text = f"{head}_{{{index}}}" if index else head
    return f"{{{text}^{{({order})}}}}" if order > 2 else text


def _letter_math(word: str) -> str | None:
    if len(word) == 1 and unicodedata.name(word, "").startswith("GREEK"):
        letter = unicodedata.name(word).split()[-1].lower().replace("lamda", "lambda")
        word = letter.capitalize() if word.isupper() else letter
    if word in _GREEK:
        return "\\" + word
    return None if not word.isascii() else word if len(word) == 1 else rf"\mathit{{{word}}}"


def number_text(number: object, digits: int, *, relative: bool = False) -> str:
    """A real or complex number. With `relative`, a small part gets no finer digit than the large one."""
    with mpmath_digits(digits + 10):
        value = mpmath.mpmathify(number)
        texts = []
        for part in (value.real, value.imag):
            lost = int(mpmath.log10(abs(value) / abs(part))) if relative and part else 0
            texts.append(
                mpmath.nstr(part, digits - lost, min_fixed=-5, max_fixed=8) if lost < digits else "0.0"
            )
    real, imaginary = (re.sub(r"\.0(?=e|$)", "", text).replace("e+", "e") for text in texts)
    if imaginary == "0":
        return real
    return f"{real} - {imaginary[1:]}i" if imaginary.startswith("-") else f"{real} + {imaginary}i"


def number_math(text: str) -> str:
    return re.sub(r"e\+?(-?)0*(\d+)", r" \\cdot 10^{\1\2}", text).replace("inf", r"\infty")


def balanced(comparison: sp.Rel) -> sp.Rel:
    """A comparison with 0, with its negative terms on the other side."""
    if comparison.rhs != 0:
        return comparison
    side = min(comparison.lhs, sp.expand(comparison.lhs, power_exp=False), key=sp.count_ops).primitive()[1]
    right = -sp.Add(*(term for term in sp.Add.make_args(side) if term.could_extract_minus_sign()))
    moved = comparison.func(side + right, right, evaluate=False)
    return moved.reversed if moved.lhs.is_number else moved


def condition_text(condition: sp.Basic | str) -> str:
    if isinstance(condition, sp.And | sp.Or):
        parts = (
            f"({condition_text(x)})" if isinstance(x, sp.And | sp.Or) else condition_text(x)
            for x in condition.args
        )
        return f" {type(condition).__name__.lower()} ".join(parts)
    if not isinstance(condition, sp.Rel):
        return str(condition)
    if not (isinstance(condition, sp.Ne) or is_larger(condition, 30)):
        condition = balanced(condition)
    left, right = (typed(side, 300).replace("Abs(", "abs(") for side in condition.args)
    return f"{left} { {'!=': 'is not', '==': 'is'}.get(condition.rel_op, condition.rel_op) } {right}"


def escaped(text: str) -> str:
    """`text` as LaTeX that typesets it literally, in characters that pdflatex knows."""
    return "".join(
        _TEXT_ESCAPES.get(character, character) if " " <= character <= "~" else _foreign(character)
        for character in text
    )


def markdown_text(text: str) -> str:
    """`text` as Markdown that shows it literally."""
    return re.sub(r"([\\`*_$<\[\]])", r"\\\1", text)


def _foreign(character: str) -> str:
    if character.isspace():
        return " "
    letter = _letter_math(character)
    return f"${letter}$" if letter else f"[U+{ord(character):04X}]"


def suggestion(given: object, known: Iterable[str]) -> str:
    """The end of a message about a name that is not among the known ones."""
    names = list(known)
    close = difflib.get_close_matches(str(given).lower()[:60], [name.lower() for name in names], 1)
    guess = (
        f" did you mean {next(name for name in names if name.lower() == close[0])}? The" if close else " the"
    )
    return f";{guess} choices are: {', '.join(names)}."
