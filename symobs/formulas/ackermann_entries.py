"""Work a recursion out into entries, as far as that fits on a page."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import sympy as sp

from symobs import limits
from symobs.algebra.symbols import Matrix, flat, formulas, t, unknowns
from symobs.formulas.chain import Chain
from symobs.formulas.coefficients import has_long_numbers, map_scalars
from symobs.formulas.expansion import Expansion, TooLongError, written_out
from symobs.formulas.formula import Formula
from symobs.formulas.interpreter import Interpreter, Table
from symobs.formulas.lengths import length
from symobs.formulas.nodes import Definition, Named, Names, Value, is_matrix, is_statement, names_in, times
from symobs.formulas.own_terms import entry_names, in_names, in_own_terms
from symobs.formulas.recursion import Recursion
from symobs.formulas.shortening import (
    SHORT,
    SMALL_BUDGET,
    formula_length,
    formula_of,
    short_expansion,
    shortest_gain,
    typeable_expansion,
)
from symobs.systems.varying import Varying

_PAGE = 1200  # characters
_LONGEST_LINK = 700
_LONGEST_FIRST = 110  # a c_0 this short needs no links before it
_LONGEST_ROW = 160  # a later c_k says little more than its statement, so it must be short
_LONGEST_GIVEN = 30
_LONGEST_UNNAMED = 14
_MOST_COFACTORS = 4


class _Formulas:
    """The arithmetic of sympy's formulas, which leaves the names of scalars as they are."""

    def __call__(self, expression: sp.Expr) -> sp.Expr:
        return expression

    def product(self, left: Table, right: Table) -> Table:
        result: Table = left @ right
        return result

    def solve(self, matrix: Table, right: Table) -> Table:
        return np.array(Matrix(matrix).LUsolve(Matrix(right)))

    def derivative(self, entry: sp.Expr) -> sp.Expr:
        return entry.diff(t)


class _Work:
    """`written` holds, for a name, the lines that take the place of its statement."""

    def __init__(self, recursion: Recursion, expansion: Expansion) -> None:
        self.recursion = recursion
        self.expansion = expansion
        self.statements = {line.symbol: line for line in recursion.lines}
        self.written: dict[Value, list[Definition]] = {}
        self.given = entry_names(recursion.plant, recursion.names, _LONGEST_GIVEN)
        self.plant = {letter: in_names(matrix, self.given) for letter, matrix in recursion.plant.items()}

    def lines(self, written: dict[Value, list[Definition]] | None = None) -> list[Definition]:
        chosen = self.written | (written or {})
        return self.given + [
            new for name, line in self.statements.items() for new in chosen.get(name, [line])
        ]

    def cost(self, name: Value, option: list[Definition]) -> int:
        """The length of the chain up to the name."""
        lines = self.lines({name: option})
        return formula_length(Formula(_without_lone_names(lines[: lines.index(option[-1]) + 1])))

    def in_entries(self, value: Value) -> Matrix | None:
        """From the entries of the matrices that it names, if they have any."""
        lines = [line for line in self.lines() if isinstance(line.value, sp.ImmutableMatrix)]
        known = {*self.recursion.plant, *(line.name for line in lines)}
        if any(part.name not in known for part in value.atoms(Named)):
            return None
        return Matrix(Interpreter(_Formulas(), lines, self.plant)(value))

    def is_expandable(self, name: Value) -> bool:
        """The prover confirms a worked line by expanding it, so that must be possible."""
        try:
            self.expansion(name)
        except TooLongError:
            return False
        return True

    def named(self, matrix: Matrix, stem: str) -> tuple[list[Definition], Matrix]:
        """(the long entries under names, the matrix in those names)."""
        lines, entries = [], []
        for place, entry in enumerate(flat(matrix), 1):
            if length(entry) > _LONGEST_UNNAMED:
                lines.append(Definition(self.recursion.names(f"{stem}{place}"), entry))
                entry = lines[-1].symbol
            entries.append(entry)
        return lines, Matrix(*matrix.shape, entries)

    def choose(self, name: Value, options: Sequence[list[Definition]]) -> bool:
        fitting = [lines for lines in options if not any(has_long_numbers(line.value) for line in lines)]
        costs = [self.cost(name, lines) for lines in fitting]
        if not costs or min(costs) > _PAGE:
            return False
        self.written[name] = fitting[costs.index(min(costs))]
        return True

    def link(self, name: Named) -> bool:
        forms = [short_expansion(self.expansion, name, _LONGEST_LINK)]
        if self.is_expandable(name):
            forms.append(self.in_entries(self.statements[name].value))
        forms = [form for form in forms if form is not None and length(form) <= _LONGEST_LINK]
        if not forms:
            return False
        entries = (
            min(options, key=lambda x: (has_long_numbers(x), length(x)))
            for options in zip(*map(flat, forms), strict=True)
        )
        lines, matrix = self.named(Matrix(*name.shape, list(entries)), name.name.lower())
        return self.choose(name, [[*lines, Definition(name.name, matrix)]])

    def first_row(self, name: Named, end: int) -> bool:
        options = []
        if (full := short_expansion(self.expansion, name, _LONGEST_LINK)) is not None:
            shown = formula_of(full, "L", ())
            if formula_length(shown) <= _LONGEST_LINK and not has_long_numbers(full):
                options.append([Definition(name.name, full)])
        basis = self.in_entries(self.statements[self.recursion.basis].value)
        is_single = len(self.recursion.rows) == 1
        if basis is not None and is_single and 1 < basis.rows <= _MOST_COFACTORS and self.is_expandable(name):
            rows = (basis if self.recursion.is_observer else basis.T).tolist()
            cofactors = [
                (-1) ** (end + j) * _determinant([row[:j] + row[j + 1 :] for row in rows[:end]])
                for j in range(len(rows))
            ]
            lines, vector = self.named(Matrix(*name.shape, cofactors), "m_")
            determinant = sp.Add(*(x * y for x, y in zip(rows[end], vector, strict=True)))
            if not determinant.is_Add:
                options.append([*lines, Definition(name.name, vector / determinant)])
            lines.append(Definition(self.recursion.names("Delta"), determinant))
            options.append([*lines, Definition(name.name, times(1 / lines[-1].symbol, vector))])
        return self.choose(name, options)

    def later_row(self, name: Named) -> bool:
        forms = [typeable_expansion(self.expansion, name, _LONGEST_ROW)]
        if self.is_expandable(name):
            forms.append(self.in_entries(self.statements[name].value))
        short = (form for form in forms if form is not None and length(form) <= _LONGEST_ROW)
        return self.choose(name, [[Definition(name.name, form)] for form in short])


def _determinant(rows: list[list[sp.Expr]]) -> sp.Expr:
    if not rows:
        return sp.S.One
    minors = ([row[:j] + row[j + 1 :] for row in rows[1:]] for j in range(len(rows)))
    return sp.Add(*((-1) ** j * rows[0][j] * _determinant(minor) for j, minor in enumerate(minors)))


def _without_lone_names(lines: Sequence[Definition]) -> list[Definition]:
    """The lines that the last one needs. An entry named only to stand in its matrix goes back there."""
    needed, kept = {lines[-1].name}, list[Definition]()
    for line in reversed(lines):
        if line.name in needed:
            kept.insert(0, line)
            needed |= names_in(line.value)
    uses = Counter(part for line in kept for part in sp.preorder_traversal(line.value))
    entries = {
        entry for line in kept if isinstance(line.value, sp.ImmutableMatrix) for entry in flat(line.value)
    }
    lone = {
        line.symbol: line.value
        for line in kept
        if not is_matrix(line.value) and line.symbol in entries and uses[line.symbol] == 1
    }
    return [
        Definition(line.name, map_scalars(line.value, lambda entry: lone.get(entry, entry)))
        for line in kept
        if line.symbol not in lone
    ]


class Working:
    """The gain of a recursion. With `may_be_short` False, no c_k is tried in entries."""

    def __init__(self, recursion: Recursion, expansion: Expansion, *, may_be_short: bool) -> None:
        self._recursion = recursion
        self._expansion = expansion
        self._may_be_short = may_be_short
        firsts = [chain[0] for chain in recursion.rows] if may_be_short else []
        forms = {name: typeable_expansion(expansion, name, _LONGEST_FIRST) for name in firsts}
        self._firsts = {name: [Definition(name.name, x)] for name, x in forms.items() if x is not None}
        self._short = typeable_expansion(expansion, recursion.gain, SHORT) if may_be_short else None

    def _may_be_shorter(self) -> bool:
        """Whether names could improve on a short gain. One of numbers and harmonics is best written out."""
        plant = formulas(self._recursion.plant.values())
        is_plain = not unknowns([plant]) and not any(x.args[0].is_Add for x in plant.atoms(sp.sin, sp.cos))
        return not is_plain and bool(entry_names(self._recursion.plant, Names(())))

    def gain(self) -> Varying:
        """Written out if that is short. Otherwise the rest of the work waits until someone needs it."""
        recursion = self._recursion
        if self._short is not None and not self._may_be_shorter():
            return Varying.of(self._short)
        lines = [new for line in recursion.lines for new in self._firsts.get(line.symbol, [line])]
        return Chain(Formula(_without_lone_names(lines), recursion.plant), self)

    def expansion(self) -> Matrix:
        self._expansion.allow(limits.EXPANDED_TERMS)
        try:
            return self._expansion.tidy(self._recursion.gain)
        except TooLongError:  # perhaps only for want of derivatives in this field
            return written_out(self._recursion.lines, self._recursion.plant, limits.EXPANDED_TERMS)

    def presentation(self) -> Varying:
        if not self._may_be_short:
            return Chain(self.formula)
        self._expansion.allow(SMALL_BUDGET)
        own = in_own_terms(self._recursion) if len(self._recursion.links) <= _MOST_COFACTORS else None
        found = (
            shortest_gain(self.formula, self._expansion) if self._short is None else Varying.of(self._short)
        )
        # The model is printed in any case, so the lines that name its entries count for little.
        if (
            own
            and formula_length(own[:-1]) / 3 + length(own[-1].value)
            < formula_length(formula_of(found, "L", ())) - 5
        ):
            return Chain(own) if len(own) > 1 else Varying.of(own[-1].value)
        return found

    @cached_property
    def formula(self) -> Formula:
        """The chain with its links and its c_k in entries, as long as they stay short."""
        recursion = self._recursion
        self._expansion.allow(SMALL_BUDGET)
        work = _Work(recursion, self._expansion)
        work.written |= self._firsts
        for link in recursion.links if len(self._firsts) < len(recursion.rows) else ():
            is_open = link in work.statements and is_statement(work.statements[link].value)
            if is_open and not work.link(link) and len(recursion.rows) == 1:
                break
        for chain, end in zip(recursion.rows if self._may_be_short else (), recursion.ends, strict=False):
            if chain[0] in work.written or work.first_row(chain[0], end):
                for row in chain[1:]:
                    if not work.later_row(row):
                        break
        return Formula(_without_lone_names(work.lines()), recursion.plant)
