"""A gain in the plant's own terms: the entries of the plant keep names, and are not multiplied out."""

from collections import Counter
from collections.abc import Iterable, Mapping

import sympy as sp

from symobs.algebra.symbols import Matrix, flat
from symobs.formulas.coefficients import has_long_numbers, map_scalars
from symobs.formulas.expansion import Expansion
from symobs.formulas.factoring import factored
from symobs.formulas.formula import Formula
from symobs.formulas.lengths import length
from symobs.formulas.nodes import Definition, Names, is_matrix, names_in
from symobs.formulas.recursion import Recursion
from symobs.formulas.shortening import SMALL_BUDGET, short_expansion

LONGEST_UNNAMED = 12  # characters
_LONGEST_GAIN = 120  # as `short_expansion` counts, that is some 70 terms


def entry_names(
    plant: Mapping[str, Matrix], names: Names, longest: int = LONGEST_UNNAMED
) -> list[Definition]:
    """A line for each long entry. Entries that differ in sign at most share one."""
    lines: list[Definition] = []
    for letter, matrix in plant.items():
        is_oscillator = letter == "A" and list(matrix[0, :]) == [0, 1]  # x'' + c x' + k x = 0
        for place, entry in enumerate(flat(matrix) if len(matrix) < 100 else ()):
            if length(entry) <= longest or any(line.value in (entry, -entry) for line in lines):
                continue
            i, j = divmod(place, matrix.cols)
            if is_oscillator and names.is_free("kc"[j]):
                lines.append(Definition(names("kc"[j]), -entry))
            else:
                index = f"{i + 1}{j + 1}" if min(matrix.shape) > 1 else place + 1
                lines.append(Definition(names(f"{letter}_{index}"), entry))
    return lines


def in_names(matrix: Matrix, lines: Iterable[Definition]) -> Matrix:
    """The matrix with the name of each entry that one of the lines defines."""
    scalars = [line for line in lines if not is_matrix(line.value)]
    known = {sign * line.value: sign * line.symbol for line in scalars for sign in (-1, 1)}
    return Matrix(*matrix.shape, [known.get(entry, entry) for entry in flat(matrix)])


def in_own_terms(recursion: Recursion) -> Formula | None:
    """The gain as one line in the long entries of the plant; None if it has none, or if that is long too."""
    taken = {name for line in recursion.lines for name in (line.name, *names_in(line.value))}
    given = entry_names(recursion.plant, Names(taken.union(*map(names_in, recursion.plant.values()))))
    if not given:
        return None
    plant = {letter: in_names(matrix, given) for letter, matrix in recursion.plant.items()}
    gain = short_expansion(Expansion(recursion.lines, plant, SMALL_BUDGET), recursion.gain, _LONGEST_GAIN)
    if gain is None or has_long_numbers(gain):
        return None
    gain = map_scalars(gain, factored)
    uses = Counter(sp.preorder_traversal(gain))
    differentiated = {rate.expr for rate in gain.atoms(sp.Derivative)}
    lone = {x.symbol: x.value for x in given if uses[x.symbol] < 2 and x.symbol not in differentiated}
    if len(lone) < len(given):  # beside other names, only a short entry goes back in its place
        lone = {name: x for name, x in lone.items() if not uses[name] or length(x) < 2 * LONGEST_UNNAMED}
    kept = [line for line in given if line.symbol not in lone]
    return Formula([*kept, Definition(recursion.gain.name, gain.xreplace(lone))])
