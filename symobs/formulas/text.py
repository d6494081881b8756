"""Definitions in the language that users type. The text is exact, so it can be read back."""

import re
from collections.abc import Collection

import sympy as sp
from sympy.core.function import AppliedUndef

from symobs.algebra.roots import AlgebraicRoot
from symobs.algebra.symbols import Matrix
from symobs.display import TextPrinter, decimal_text
from symobs.formulas.coefficients import exact_text
from symobs.formulas.nodes import Named, Rate, Value, grid, is_matrix, split_product

_SPELLINGS = {"Abs": "abs", "Mod": "mod", "Max": "max", "Min": "min", "ceiling": "ceil"}


class _Printer(TextPrinter):
    printmethod = None

    def __init__(self, defined: Collection[str]) -> None:
        super().__init__()
        self._defined = defined

    def decimal(self, number: sp.Number) -> str | None:
        return exact_text(number) if number.is_Float else decimal_text(number)

    def _print_Float(self, number: sp.Float) -> str:
        return exact_text(number)

    def _print_Pow(self, power: sp.Pow, rational: bool = False) -> str:
        text = str(super()._print_Pow(power))
        return text.replace("e**", "(e)**", 1) if power.base == sp.Symbol("e") else text

    def _print_Exp1(self, _: sp.Expr) -> str:
        return "exp(1)"

    def _print_Function(self, call: sp.Function) -> str:
        name = call.func.__name__
        if isinstance(call, AppliedUndef) and name in self._defined:
            return str(name)
        return f"{_SPELLINGS.get(name, name)}({self.stringify(call.args, ', ')})"

    _print_Max = _print_Min = _print_Function

    def _print_Heaviside(self, step: sp.Heaviside) -> str:
        x, middle = map(self._print, step.args)
        return (
            f"heaviside({x})" if step.args[1] == sp.S.Half else f"piecewise(0, {x} < 0, 1, {x} > 0, {middle})"
        )

    def _print_AlgebraicRoot(self, root: AlgebraicRoot) -> str:
        return f"root([{self.stringify(root.args[0][::-1], ', ')}], {self.stringify(root.args[1:], ', ')})"

    def _print_PolynomialRoot(self, root: sp.Expr) -> str:
        return f"rootof([{self.stringify(root.args[0][::-1], ', ')}], {root.args[1]})"

    def _print_Piecewise(self, choice: sp.Piecewise) -> str:
        text = None
        for value, condition in reversed(choice.args):
            text = self._chosen(self._print(value), sp.to_nnf(condition, simplify=False), text)
        return str(text)

    def _chosen(self, value: str, condition: sp.Basic, other: str | None) -> str:
        """The language has comparisons, and no words to join them."""
        if condition == sp.true:
            return value
        if isinstance(condition, sp.And | sp.Or):
            first, *rest = condition.args
            inner = self._chosen(value, condition.func(*rest), other)
            is_all = isinstance(condition, sp.And)
            return self._chosen(inner, first, other) if is_all else self._chosen(value, first, inner)
        left, right = map(self._print, condition.args)
        equalities = {"==": f"abs({left} - ({right})) <= 0", "!=": f"abs({left} - ({right})) > 0"}
        test = equalities.get(condition.rel_op, f"{left} {condition.rel_op} {right}")
        return f"piecewise({value}, {test})" if other is None else f"piecewise({value}, {test}, {other})"

    def value(self, value: Value) -> str:
        if not is_matrix(value):
            return str(self.doprint(value))
        match value:
            case Named():
                return str(value.name)
            case Rate():
                return f"diff({self.value(value.args[0])})"
            case sp.Inverse():
                return f"inv({self.value(value.arg)})"
            case sp.Transpose():
                return f"{self._factor(value.arg)}'"
            case sp.MatAdd():
                return " + ".join(map(self.value, value.args)).replace("+ -", "- ")
            case sp.MatMul():
                return self._product(value)
        rows = grid(value) if isinstance(value, sp.BlockMatrix) else Matrix(value).tolist()
        return "[" + "; ".join(", ".join(map(self.value, row)) for row in rows if row) + "]"

    def _factor(self, value: Value) -> str:
        return f"({self.value(value)})" if isinstance(value, sp.MatAdd | sp.MatMul) else self.value(value)

    def _product(self, product: sp.MatMul) -> str:
        scalar, matrices = split_product(product)
        sign = "-" if scalar.could_extract_minus_sign() else ""
        above, below = (
            sp.fraction(-scalar if sign else scalar) if not scalar.is_Number else (abs(scalar), sp.S.One)
        )
        factors = list(map(self._factor, matrices))
        if above != 1:
            factors.insert(0, f"({self.value(above)})" if above.is_Add else self.value(above))
        if below == 1:
            return sign + "*".join(factors)
        divisor = f"({self.value(below)})" if below.is_Add or below.is_Mul else self.value(below)
        return f"{sign}{'*'.join(factors)}/{divisor}"


def value_text(value: Value, defined: Collection[str] = ()) -> str:
    """`defined` are the names of the chain, which go without their (t)."""
    return _Printer(defined).value(value)


def without_brackets(text: str) -> str:
    """With e^2 for (e)^2. The parser takes e for a parameter only in a text that also has it alone."""
    if not re.search(r"(?<![\w.(])e\b|\(e\b(?!\)\^)", text):
        power = re.compile(r"(?<![/^\w])\(e\)\^(\d+)")
        text, count = power.subn(lambda x: f"e*e^{int(x[1]) - 1}" if x[1] != "2" else "e*e", text, count=1)
        if not count:
            return text
    return re.sub(r"(?<!\w)\(e\)\^(?=\d)", "e^", text)
