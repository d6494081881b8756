"""The formula of any gain, and the choice between a chain and its expansion."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import count, starmap

import sympy as sp

from symobs.algebra import linear
from symobs.algebra.field import Array
from symobs.algebra.symbols import Matrix, formulas
from symobs.algebra.tidy import tidy_matrix
from symobs.display import is_larger, is_printable
from symobs.formulas.chain import Chain, chain_of
from symobs.formulas.coefficients import has_long_numbers, in_decimals, map_scalars, scalars_in
from symobs.formulas.expansion import Expansion, TooLongError, size
from symobs.formulas.factoring import factored
from symobs.formulas.formula import Formula, is_typeable
from symobs.formulas.lengths import length
from symobs.formulas.nodes import (
    Definition,
    Names,
    Value,
    blocks,
    is_matrix,
    names_in,
)
from symobs.systems.varying import Varying

SMALL_BUDGET = 4000  # terms; what is tried just to see whether it is short
_LARGE_BUDGET = 40_000
SHORT = 360  # characters; no chain improves on a gain this short
_SHORT_WITH_PARAMETERS = 100
_TERMS_PER_CHARACTER = 0.6  # in the field; more than this never prints within the characters
_LEAST_SAVING = 25  # characters; a denominator is named for less
_MOST_NAMES = 40
_LARGEST_SEARCHED = 40_000  # nodes
_OTHER_NAME = {"L": "L_obs", "H": "H_obs", "K": "K_fb"}


def formula_length(formula: Iterable[Definition]) -> int:
    return sum(len(line.name) + 4 + length(line.value) for line in formula)


def formula_of(
    gain: Varying | Matrix | tuple[Matrix, ...],
    letter: str,
    parameters: Iterable[str],
    plant: Mapping[str, object] | None = None,
) -> Formula:
    """The chain to print for L or K. It uses no name of the `parameters`, and of a `plant` only its own."""
    taken = set(parameters)
    name = Names(taken)(_OTHER_NAME[letter]) if letter in taken else letter
    gain = Varying.of(gain).presented
    steps = gain.steps if gain.discrete else ()
    if len(steps) > 1:
        names = Names(taken)
        lines = [Definition(names(f"{letter}_{k}"), step) for k, step in enumerate(steps)]
        symbols = [line.symbol for line in lines]
        listed = blocks([symbols] if letter != "K" else [[symbol] for symbol in symbols])
        return with_repeats_named(Formula([*lines, Definition(name, listed)], steps=len(steps)), taken)
    chain = chain_of(gain) or Formula([Definition(name, gain.matrix)])
    foreign = {x: m for x, m in chain.plant.items() if x in taken or (plant and plant.get(x) != m)}
    lines = _renamed([*starmap(Definition, foreign.items()), *chain], {*taken, *foreign, name})
    own = {x: matrix for x, matrix in chain.plant.items() if x not in foreign}
    return with_repeats_named(Formula([*lines[:-1], Definition(name, lines[-1].value)], own), taken)


def _renamed(lines: list[Definition], taken: set[str]) -> list[Definition]:
    """The definitions, with new names in place of those that are taken."""
    fresh = Names({*taken, *(line.name for line in lines)})
    changes: dict[Value, Value] = {}
    result = []
    for line in lines:
        name = line.name if Names(taken)(line.name) == line.name else fresh(line.name)
        result.append(Definition(name, line.value.xreplace(changes)))
        if name != line.name:
            changes[line.symbol] = result[-1].symbol
    return result


def with_repeats_named(formula: Formula, taken: set[str]) -> Formula:
    """Factor the sums, and name each denominator that recurs. A long formula names other repeats too."""
    whole = formulas(entry for line in formula for entry in scalars_in(line.value))
    if not whole or is_larger(whole, _LARGEST_SEARCHED) or not is_printable(whole):
        return formula
    lines = [
        Definition(line.name, map_scalars(line.value, lambda x: factored(in_decimals(x)))) for line in formula
    ]
    taken = {*taken, *(line.name for line in lines), *formula.plant, *names_in(whole)}
    for _ in range(_MOST_NAMES):
        divisors = {x.base for line in lines for x in line.value.atoms(sp.Pow) if x.exp.is_negative}
        if (part := _best_repeat(lines, divisors, formula_length(lines) > SHORT)) is None:
            break
        is_divisor = part in divisors
        wishes = (
            f"{'Delta' if is_divisor else 's'}_{number}".removesuffix("_0")
            for number in count(0 if is_divisor else 1)
        )
        new = Definition(next(wish for wish in wishes if Names(taken)(wish) == wish), part)
        taken.add(new.name)
        changed = [Definition(line.name, line.value.xreplace({part: new.symbol})) for line in lines]
        first = next(j for j, line in enumerate(lines) if line != changed[j])
        changed.insert(min(first, len(lines) - 1 - formula.steps), new)  # the steps stay together
        lines = changed
    return Formula(lines, formula.plant, formula.steps)


def _best_repeat(lines: Sequence[Definition], divisors: set[sp.Expr], is_long: bool) -> sp.Expr | None:
    uses: Counter[sp.Expr] = Counter()

    def visit(part: sp.Basic) -> None:
        is_nameable = part.is_Add or (part.is_Pow and not part.exp.is_Integer) or part.is_Function
        is_harmonic = isinstance(part, sp.sin | sp.cos) and not part.args[0].is_Add
        if is_nameable and not is_harmonic and not is_matrix(part):
            uses[part] += 1
            if uses[part] > 1:
                return
        if not isinstance(part, sp.Derivative | sp.Piecewise):
            for argument in part.args:
                visit(argument)

    for line in lines:
        visit(line.value)
    savings = {part: (n - 1) * length(part) - 4 * n - 8 for part, n in uses.items() if n > 1}
    worthwhile = [
        part
        for part, saving in savings.items()
        if length(part) > 14 and (part in divisors or (is_long and saving >= _LEAST_SAVING))
    ]
    return max(worthwhile, key=savings.__getitem__, default=None)


def is_expandable(chain: Formula) -> bool:
    """Whether the gain can be written out within seconds."""
    try:
        return bool(
            sum(map(size, Expansion(chain, chain.plant, _LARGE_BUDGET).table(chain[-1].symbol).flat))
            < _LARGE_BUDGET
        )
    except TooLongError:
        return False


def short_expansion(expansion: Expansion, name: Value, characters: int) -> Value | None:
    """The name written out, if that could take no more than about so many characters."""
    try:
        terms = sum(map(size, expansion.table(name).flat))
    except TooLongError:
        return None
    return expansion.tidy(name) if terms <= _TERMS_PER_CHARACTER * characters else None


def typeable_expansion(expansion: Expansion, name: Value, characters: int) -> Value | None:
    """The name written out, if that has no long numbers, and no more than so many characters."""
    found = short_expansion(expansion, name, characters)
    return None if found is None or has_long_numbers(found) or length(found) > characters else found


def shortest_gain(chain: Formula, expansion: Expansion | None = None) -> Varying:
    """The gain of a chain: written out if that is short, or no longer, and otherwise a `Chain`."""
    own = formula_length(chain)
    if any(
        x.p.bit_length() + x.q.bit_length() > 600 for line in chain for x in line.value.atoms(sp.Rational)
    ):
        return Varying.of(Chain(chain).matrix)  # in doubles, the scales of its lines would have to cancel
    expansion = expansion or Expansion(chain, chain.plant, SMALL_BUDGET)
    gain = short_expansion(expansion, chain[-1].symbol, max(SHORT, own))
    if gain is None or (has_long_numbers(gain) and is_typeable(chain)):
        return Chain(chain)
    shown = formula_length(formula_of(gain, "L", ())) if length(gain) > SHORT else 0
    return Varying.of(gain) if shown <= max(SHORT, own) else Chain(chain)


def gain_from(gain: Array, lines: Callable[[Names], list[Definition]], parameters: Iterable[str]) -> Varying:
    """A gain that is at hand in a field: written out if it is short, and otherwise by the chain of `lines`.

    With parameters a chain is taken sooner, as its lines show the prover the coordinates.
    """
    short = _SHORT_WITH_PARAMETERS if parameters else SHORT
    is_constant = linear.is_constant(gain) and not parameters
    if is_constant or sum(map(size, gain.flat)) <= _TERMS_PER_CHARACTER * short:
        written = tidy_matrix(gain)
        if is_constant or (length(written) <= short and not has_long_numbers(written)):
            return Varying.of(written)
    chain = Formula(lines(Names(parameters)))
    return Chain(chain) if parameters and not linear.is_constant(gain) else shortest_gain(chain)


def entries_or_scalar(array: Array) -> Value:
    matrix = tidy_matrix(array)
    return matrix[0, 0] if matrix.shape == (1, 1) else matrix
