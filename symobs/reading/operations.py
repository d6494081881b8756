"""The functions that text may name, and arithmetic that refuses to run away."""

import difflib
import math
from collections.abc import Callable
from decimal import Decimal

import sympy as sp
from flint import arb

from symobs import limits
from symobs.algebra.balls import enclose
from symobs.algebra.constants import applied
from symobs.display import brief
from symobs.errors import InputLimitError, ModelError
from symobs.precision import precision
from symobs.reading.typed_decimals import note_decimals

_ONE_ARGUMENT = "sin cos tan cot sec csc exp log sqrt sinh cosh tanh asin acos atan sign floor"
_LARGEST_ROOT_BITS = 700  # sympy looks for factors of a radicand
_NUMBER_BITS = int(limits.NUMBER_DIGITS * math.log2(10))

# name: (function, number of arguments); None for two or more
FUNCTIONS: dict[str, tuple[Callable[..., sp.Expr], int | None]] = {
    **{name: (getattr(sp, name), 1) for name in _ONE_ARGUMENT.split()},
    **{f"arc{name}": (getattr(sp, f"a{name}"), 1) for name in ("sin", "cos", "tan")},
    **dict.fromkeys(("abs", "Abs"), (sp.Abs, 1)),
    **dict.fromkeys(("heaviside", "Heaviside"), (sp.Heaviside, 1)),
    **dict.fromkeys(("ceil", "ceiling"), (sp.ceiling, 1)),
    **dict.fromkeys(("mod", "Mod"), (sp.Mod, 2)),
    **dict.fromkeys(("min", "Min"), (sp.Min, None)),
    **dict.fromkeys(("max", "Max"), (sp.Max, None)),
    "ln": (sp.log, 1),
    "sgn": (sp.sign, 1),
}
PIECEWISE = ("piecewise", "Piecewise")

# Names that mean a function to most readers, so they must not pass as an undefined one.
_UNSUPPORTED = frozenset(
    (
        "acosh asinh atanh cbrt cosd coth csch diff dirac erf erfc log10 log2 ramp rect round sawtooth sech "
        "sinc sind square step tand"
    ).split()
)
_SPELLED_OUT = {"sine": "sin", "cosine": "cos", "tangent": "tan", "tg": "tan", "sen": "sin"}


def misspelling(name: str) -> str | None:
    """Why `name(...)` cannot be taken as an undefined function of time, if it cannot."""
    known = sorted(known for known in (*FUNCTIONS, *PIECEWISE) if known.islower())
    if name.lower() in _UNSUPPORTED:
        return f"{name} is not supported; write it with {', '.join(known)}."
    close = difflib.get_close_matches(name.lower(), known, 1, 0.75) if 2 < len(name) < 20 else []
    close += [
        other for other in ("sin", "cos", "tan", "exp", "sqrt") if sorted(other) == sorted(name.lower())
    ]
    if name.lower() in known or name.lower() in _SPELLED_OUT:
        close = [_SPELLED_OUT.get(name.lower(), name.lower())]
    if close:
        return (
            f"{name} is not a known function; did you mean {close[0]}? An undefined one needs another name."
        )
    return None


def number(text: str) -> sp.Rational:
    """A decimal, exactly."""
    mantissa, _, exponent = text.lower().partition("e")
    if len(exponent) > 6 or len(mantissa) + abs(int(exponent or 0)) > limits.NUMBER_DIGITS:
        raise InputLimitError(f"the number is past the limit of {limits.NUMBER_DIGITS} digits; rescale it.")
    note_decimals(text)
    above, below = Decimal(text).as_integer_ratio()
    return sp.Integer(above) if below == 1 else sp.Rational.from_coprime_ints(above, below)


def _bits(expression: sp.Expr) -> int:
    return max((max(abs(x.p), x.q).bit_length() for x in expression.atoms(sp.Rational)), default=1)


def checked(expression: sp.Expr) -> sp.Expr:
    """The expression, unless its leading number has outgrown the limit."""
    require_bits(_bits(expression.as_coeff_Mul()[0]) + _bits(expression.as_coeff_Add()[0]) - 1)
    return expression


def require_bits(bits: int) -> None:
    if bits > _NUMBER_BITS + 1:
        raise InputLimitError(f"a number is past the limit of {limits.NUMBER_DIGITS} digits; rescale it.")


def size(expression: sp.Basic) -> int:
    """The nodes of an expression's tree, once it is known to be within the limits on formulas."""
    return _extent(expression, {}, 0)[0]


def _extent(part: sp.Basic, known: dict[int, tuple[int, int]], depth: int) -> tuple[int, int]:
    """(nodes, functions inside one another). A part that is used many times counts so, but is walked once."""
    if part.is_Rational:
        require_bits(max(abs(part.p), part.q).bit_length())
    if not part.args:
        return 1, 0
    if id(part) not in known:
        if depth > 4 * limits.NESTING:
            raise InputLimitError(f"the formula nests deeper than the limit of {limits.NESTING}; flatten it.")
        inner = [_extent(argument, known, depth + 1) for argument in part.args]
        nodes = 1 + sum(count for count, _ in inner)
        calls = max(count for _, count in inner)
        require_formula_size(nodes)
        if isinstance(part, sp.Function | sp.Max | sp.Min) and not isinstance(part, sp.Piecewise):
            calls += 1
            _require_simple_call(type(part).__name__, len(inner), calls)
        known[id(part)] = nodes, calls
    return known[id(part)]


def _require_simple_call(name: str, arguments: int, nesting: int) -> None:
    """Refuse many arguments or deep nesting, in both of which sympy's evaluation takes exponential time."""
    if arguments > limits.ARGUMENTS or nesting > limits.FUNCTION_NESTING:
        raise InputLimitError(
            f"{name} is past the limit of {limits.ARGUMENTS} arguments, or of {limits.FUNCTION_NESTING} "
            "functions inside one another; flatten the formula."
        )


def require_formula_size(nodes: int) -> None:
    if nodes > limits.FORMULA_SIZE:
        raise InputLimitError(
            f"the formula grows past the limit of {limits.FORMULA_SIZE} operations; give its parameters "
            "values, or simplify it."
        )


def _exceeds(expression: sp.Expr, bound: int) -> bool:
    """Whether a constant, or a constant factor of one of its terms, is larger than `bound`."""
    with precision(64):
        constants = (
            sp.Mul(*(factor for factor in sp.Mul.make_args(term) if factor.is_number))
            for term in sp.Add.make_args(expression)
        )
        return any(abs(enclose(constant)) > bound for constant in constants)


def power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    outer = max((abs(part.exp) for part in base.atoms(sp.Pow) if part.exp.is_Rational), default=1)
    constant = exponent.as_coeff_Add()[0]
    is_large = exponent.is_number and _exceeds(exponent * max(outer, 1), limits.EXPONENT)
    if is_large or abs(constant) > limits.EXPONENT or (constant.q > limits.EXPONENT and base.is_number):
        raise InputLimitError(
            f"the exponent {brief(exponent, 20)} is past the limit of {limits.EXPONENT}; lower or round it."
        )
    if _bits(base) * max(
        abs(constant.p) if base.is_number else abs(constant), 1
    ) > _NUMBER_BITS * constant.q or (
        constant.q > 1 and _bits(base) * constant.q > 2 * _LARGEST_ROOT_BITS * (10 if _bits(base) < 12 else 1)
    ):
        raise InputLimitError(f"the power is past the limit of {limits.NUMBER_DIGITS} digits; rescale it.")
    return _real(applied(sp.Pow, base, exponent), base, exponent)


def call(name: str, arguments: list[sp.Expr]) -> sp.Expr:
    function, count = FUNCTIONS[name]
    if len(arguments) != count and not (count is None and len(arguments) > 1):
        wanted = {1: "one argument", 2: "two arguments", None: "two arguments or more"}[count]
        raise ModelError(f"{name} takes {wanted}; a decimal is written with a point.")
    _require_simple_call(name, len(arguments), 1 + max(_extent(x, {}, 0)[1] for x in arguments))
    if name == "sqrt":
        return power(arguments[0], sp.S.Half)
    if name in ("exp", "sinh", "cosh"):
        for term in sp.Add.make_args(arguments[0]):
            if term.is_number and _exceeds(term, limits.NUMBER_DIGITS * 2):
                raise InputLimitError(
                    f"{name} is past the limit of {limits.NUMBER_DIGITS} digits; rescale it."
                )
            for logarithm in term.atoms(sp.log):  # sympy turns exp(n log x) into x^n
                power(logarithm.args[0], term.as_coeff_Mul()[0])
    elif name not in ("log", "ln") and any(
        x.is_number and _exceeds(x, limits.LARGEST_ARGUMENT) for x in arguments
    ):
        raise InputLimitError(
            f"the argument of {name} is past the limit of {limits.LARGEST_ARGUMENT:.0e}; rescale it."
        )
    try:
        return _real(applied(function, *arguments), *arguments)
    except (ZeroDivisionError, ValueError, TypeError):
        raise ModelError(f"{name} has no real value there; correct its argument.") from None


def _real(result: sp.Expr, *inputs: sp.Expr) -> sp.Expr:
    if result.has(sp.nan, sp.zoo, sp.oo, -sp.oo):
        raise ModelError("the value is infinite or undefined; look for a division by 0.")
    if result.is_number and not any(part.has(sp.I) for part in inputs) and not is_real(result):
        raise ModelError(f"{brief(result, 40)} is not a finite real number; correct it.")
    return result


def is_real(number: sp.Expr) -> bool:
    """Whether a constant is finite, and no step of its evaluation leaves the real numbers."""
    with precision(256):
        ball = enclose(number)
    return isinstance(ball, arb) and ball.is_finite()
