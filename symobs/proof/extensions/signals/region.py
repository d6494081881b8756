"""From formulas in signals and the clock to formulas in variables that each range over an interval."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache, reduce

import sympy as sp
from flint import arb
from sympy.core.function import AppliedUndef

from symobs.algebra.balls import enclose, sign_of
from symobs.algebra.constants import substituted
from symobs.algebra.functions import in_core_terms
from symobs.algebra.symbols import k, t
from symobs.errors import ModelError
from symobs.precision import precision
from symobs.proof.extensions.signals.tails import NoRangeError, outward, range_after
from symobs.proof.kernel.premises import without_alternations

Ranges = Mapping[sp.Expr, tuple[sp.Expr, sp.Expr]]

_HIGHEST_MULTIPLE = 32  # of one angle; frequencies that need more count as unrelated
_WAVES = (sp.sin, sp.cos, sp.tan, sp.cot, sp.sec, sp.csc)


@dataclass(frozen=True)
class Domain:
    """All times from `start` on, and all signals and parameters within the `ranges`.

    A key is a parameter, a signal w(t) or h(k), or a derivative. That of h(k) stands for h(k + 1) - h(k).
    """

    ranges: Ranges = field(default_factory=dict, hash=False)
    discrete: bool = False
    start: int = 0

    @property
    def clock(self) -> sp.Symbol:
        return k if self.discrete else t


def key_text(key: sp.Expr) -> str:
    """A key as users write it."""
    if not isinstance(key, sp.Derivative):
        return str(key)
    return f"diff({key.expr})" if key.derivative_count == 1 else f"diff({key.expr}, {key.derivative_count})"


class MissingRangeError(ModelError):
    """A formula holds a `quantity` that has no range."""

    def __init__(self, quantity: sp.Expr) -> None:
        super().__init__(
            cause=f"{key_text(quantity)} has no range", remedy="give it one in over, or a value with subs"
        )
        self.quantity = quantity

    def __reduce__(self) -> tuple[object, ...]:
        return MissingRangeError, (self.quantity,)


def quantities(part: sp.Basic) -> set[sp.Expr]:
    """The symbols, signals and derivatives of a formula, without what stands inside them."""
    if isinstance(part, sp.Symbol | AppliedUndef | sp.Derivative):
        return {part}
    return set() if part.is_number else set().union(*map(quantities, part.args))


@cache
def _numbered(place: int) -> sp.Dummy:
    """All regions share their variables, so that what is cached about a formula serves again."""
    return sp.Dummy(f"z{place}")


class Region:
    """At each time, and for all signals of the domain, the formulas equal their `images` somewhere in `box`.

    The upper end of a variable may be infinite. Each variable stands for its entry of `meanings`.

    Raises:
        MissingRangeError: If a signal or a parameter has no range, and is not just an angle.
        NoRangeError: If a function of the clock has none.
    """

    def __init__(self, formulas: Iterable[sp.Expr], domain: Domain) -> None:
        self.box: dict[sp.Symbol, tuple[float, float]] = {}
        self.meanings: dict[sp.Symbol, sp.Expr] = {}
        self.angles: list[sp.Symbol] = []
        self._domain, self._clock = domain, domain.clock
        self._known: dict[sp.Basic, sp.Basic] = {}
        whole = sp.Tuple(*formulas, sympify=False)
        if whole.has(sp.Dummy):  # it would be taken for a variable
            raise NoRangeError
        if domain.discrete:
            whole = without_alternations(substituted(whole, self._increments(whole)))
        self._multiples = self._angle_multiples(whole.atoms(*_WAVES))
        self.images: list[sp.Expr] = list(map(self._image, whole))

    def _variable(self, meaning: sp.Expr, low: float, high: float) -> sp.Symbol:
        variable = _numbered(len(self.box))
        self.box[variable], self.meanings[variable] = (low, high), meaning
        self._known[variable] = variable
        return variable

    def _ranged(self, meaning: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Symbol:
        with precision(128):
            return self._variable(meaning, outward(enclose(low))[0], outward(enclose(high))[1])

    def _increments(self, whole: sp.Tuple) -> dict[sp.Expr, sp.Expr]:
        """Each later value of a signal with a rate, as its first value plus the changes since."""
        changes = {}
        for rate, ends in self._domain.ranges.items():
            head = rate.expr.func if isinstance(rate, sp.Derivative) else None
            shifts = [x.args[0] - k for x in whole.atoms(AppliedUndef) if x.func == head]
            if head and shifts and all(shift.is_Integer for shift in shifts):
                value = head(k + min(shifts))
                for j in range(min(shifts), max(shifts)):
                    value += self._ranged(head(k + j + 1) - head(k + j), *ends)
                    changes[head(k + j + 1)] = value
        return changes

    def _key(self, quantity: sp.Expr) -> sp.Expr:
        """All values of a discrete signal have one range."""
        is_shifted = isinstance(quantity, AppliedUndef) and (quantity.args[0] - k).is_Integer
        return quantity.func(k) if self._domain.discrete and is_shifted else quantity

    def _is_free(self, part: sp.Expr) -> bool:
        """Whether it has no bounds, so that a sine or a remainder of it may be anything."""
        names = quantities(part) - self.box.keys()
        if any(self._key(name) not in self._domain.ranges for name in names - {self._clock}):
            return True
        if self._clock not in names or not self._drifts(part):
            return False
        try:
            return names != {self._clock} or math.isinf(sum(self._range(part)))
        except NoRangeError:
            return True

    def _drifts(self, part: sp.Basic) -> bool:
        """Whether it holds the clock outside of waves, remainders and signals."""
        if isinstance(part, (*_WAVES, sp.Mod, AppliedUndef, sp.Derivative)):
            return False
        return part == self._clock or any(map(self._drifts, part.args))

    def _range(self, part: sp.Expr) -> tuple[float, float]:
        return range_after(part, self._clock, self._domain.start, whole=self._domain.discrete)

    def _angle_multiples(self, waves: Iterable[sp.Expr]) -> dict[sp.Expr, sp.Expr]:
        """Each free term inside a wave, as a whole multiple of an angle from 0 to 2 pi."""
        ratios: dict[sp.Expr, dict[sp.Expr, sp.Rational]] = defaultdict(dict)
        terms = {term for wave in waves for term in sp.Add.make_args(sp.expand_mul(wave.args[0]))}
        for term in sorted(filter(self._is_free, terms), key=sp.default_sort_key):
            ratio, unit = term.as_coeff_Mul(rational=True)
            ratios[unit][term] = ratio
        multiples: dict[sp.Expr, sp.Expr] = {}
        for unit, waiting in ratios.items():
            while waiting:
                group: dict[sp.Expr, sp.Rational] = {}
                for term, ratio in sorted(waiting.items(), key=lambda item: abs(item[1])):
                    if abs(ratio) <= _HIGHEST_MULTIPLE * reduce(sp.gcd, group.values(), abs(ratio)):
                        group[term] = waiting.pop(term)
                base = reduce(sp.gcd, map(abs, group.values()))
                self.angles.append(self._variable(base * unit, 0.0, outward(2 * arb.pi())[1]))
                multiples |= {term: ratio / base * self.angles[-1] for term, ratio in group.items()}
        return multiples

    def _image(self, part: sp.Basic) -> sp.Basic:
        if part not in self._known:
            self._known[part] = part if not quantities(part) else self._new_image(part)
        return self._known[part]

    def _new_image(self, part: sp.Basic) -> sp.Basic:
        if isinstance(part, sp.Expr) and quantities(part) == {self._clock} and self._is_one_variable(part):
            low, high = self._range(part)
            if low == -math.inf == -high:
                raise NoRangeError
            return self._variable(part, low, high) if low > -math.inf else -self._variable(-part, -high, -low)
        if isinstance(part, sp.Symbol | AppliedUndef | sp.Derivative):
            if (key := self._key(part)) not in self._domain.ranges:
                raise MissingRangeError(key)
            return self._ranged(part, *self._domain.ranges[key])
        if isinstance(part, sp.sin | sp.cos):
            terms = sp.Add.make_args(sp.expand_mul(part.args[0]))
            return part.func(
                sp.Add(*(self._multiples.get(x) or self._image(x) for x in terms)), evaluate=False
            )
        if isinstance(part, _WAVES):
            return self._image(in_core_terms(part))
        if isinstance(part, sp.Mod) and part.args[1].is_number and sign_of(part.args[1]) == 1:
            return self._ranged(part, sp.S.Zero, part.args[1])
        if part.is_Mul:  # t exp(-t) is bounded, though t is not
            drifting = [x for x in part.args if quantities(x) == {self._clock} and self._drifts(x)]
            if 1 < len(drifting) < len(part.args):
                return self._image(sp.Mul(*drifting)) * self._image(sp.Mul(*set(part.args) - set(drifting)))
        return substituted(part, {x: self._image(x) for x in part.args})

    def _is_one_variable(self, part: sp.Expr) -> bool:
        """Whether a function of the clock is taken whole. A wave beside it keeps its angle."""
        if part.is_Add or part.is_Mul:
            return self._drifts(part) and all(self._drifts(x) for x in part.args if not x.is_number)
        return self._drifts(part)
