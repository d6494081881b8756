"""What compiled code takes beside the time: parameters, and signals with their derivatives or shifts."""

import keyword
import re
import unicodedata
from collections.abc import Collection, Iterable

import sympy as sp
from sympy.core.function import AppliedUndef

from symobs.algebra.symbols import advanced_name, k, t
from symobs.display import brief
from symobs.errors import ModelError


def plain_text(name: str) -> str:
    """A name in ASCII letters, digits and underscores, which is safe in code and in a comment."""
    spelled = (c if c.isascii() else unicodedata.name(c, "x").split()[-1].lower() for c in name)
    return re.sub(r"[^A-Za-z0-9_]", "_", "".join(spelled))[:40]


class Arguments:
    """Each has a name that users know, such as a, dw or h_prev1, and a `variable` in the code.

    The signals are found as formulas are compiled. A variable starts with p_, unless `reserved` words are
    given: a name that Python can take as a keyword argument then stays, if it is none of those. The code's
    own variable t is the clock times `rate`.
    """

    def __init__(
        self,
        parameters: Iterable[str],
        discrete: bool = False,
        reserved: Collection[str] | None = None,
        rate: sp.Expr = sp.S.One,
    ) -> None:
        self.parameters = list(parameters)
        self.discrete = discrete
        self.rate = rate
        self.clock = k if discrete else t
        self.leaves: dict[sp.Expr, str] = {}  # the name of each signal that was met in a formula
        self._signals: dict[str, tuple[str, int]] = {}
        self._variables: dict[str, str] = {}
        self._reserved = reserved

    @property
    def signals(self) -> dict[str, tuple[str, int]]:
        """{name: (signal, order)}, in the order w, dw, d2w, or h, h_prev1, h_prev2, h_next1."""
        return dict(sorted(self._signals.items(), key=lambda x: (x[1][0], x[1][1] > 0, abs(x[1][1]))))

    @property
    def names(self) -> list[str]:
        return [*self.parameters, *self.signals]

    def variable(self, name: str) -> str:
        if name not in self._variables:
            stays = (
                self._reserved is not None
                and re.fullmatch(r"(?!w[0-9]|p_|matrix_)[A-Za-z][A-Za-z0-9_]*", name)
                and not (name in self._reserved or keyword.iskeyword(name))
            )
            spelled = name if stays else f"p_{plain_text(name)}"
            while spelled in self._variables.values():
                spelled += "_"
            self._variables[name] = spelled
        return self._variables[name]

    def add_signal(self, signal: str, order: int) -> str:
        name = advanced_name(signal, order, self.discrete)
        if name in self.parameters or self._signals.setdefault(name, (signal, order)) != (signal, order):
            raise ModelError(f"In code, {name} would mean two things, as {signal} is a signal; rename one.")
        return name

    def name_of(self, leaf: AppliedUndef | sp.Derivative) -> str:
        """The name of a signal, of one of its derivatives, or of its value at another step."""
        call, order = (leaf.expr, leaf.derivative_count) if leaf.is_Derivative else (leaf, 0)
        shift = call.args[0] - self.clock if isinstance(call, AppliedUndef) else sp.nan
        if not (shift.is_Integer if self.discrete else shift == 0):
            raise ModelError(f"{brief(leaf, 60)} has no numerical value; give it one with subs.")
        self.leaves[leaf] = self.add_signal(call.name, int(order + shift))
        return self.leaves[leaf]

    def meaning(self, name: str) -> str:
        """What an argument is, for a comment or a message."""
        if name not in self._signals:
            return f"the parameter {plain_text(name)}"
        signal, order = self._signals[name]
        text = f"{plain_text(signal)}({self.clock})"
        if not order:
            return f"the signal {text}"
        if self.discrete:
            return f"{text[:-1]}{order:+d}), {'a future' if order > 0 else 'an earlier'} value of the signal"
        return f"the derivative of {text}" if order == 1 else f"derivative {order} of {text}"
