"""`Page`: the parts of a derivation as a paper would set them, in names that are none of the user's."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from itertools import groupby

import sympy as sp

from symobs.algebra.symbols import Matrix
from symobs.display import decimal_text, is_larger, math, name_math
from symobs.formulas import layout
from symobs.formulas.coefficients import TYPED_DIGITS, has_decimals, map_scalars
from symobs.formulas.expansion import inlined
from symobs.formulas.factoring import factored
from symobs.formulas.formula import Formula
from symobs.formulas.lengths import length
from symobs.formulas.nodes import Definition, Names, is_matrix, is_statement, names_in
from symobs.formulas.number_tables import series_table, steps_table
from symobs.formulas.own_terms import in_names
from symobs.formulas.typesetter import LINE, Typesetter, packed, text_width, width
from symobs.report import Block, Equation, Report, display, fragment, heading, prose, sentence
from symobs.systems.model import Model, labelled_matrices, linear_of
from symobs.words import MATH_MARK, inline

Named = Sequence[tuple[str, Matrix]]

_OTHER_LETTER = {"x": "xi", "y": "eta", "u": "nu", "z": "chi", "w": "xi", "s": "z", "theta": "phi"}
_DOUBLE_DIGITS = 17  # the model is shown with all its digits, up to so many
_ALL_DIGITS = 4000
_MOST_LISTED = 24  # steps of a matrix that are no table
_LARGEST_ON_SCREEN = 1500  # nodes
_LONGEST_REPEATED = 60  # characters
_PAGE_ROWS = 54


class Page:
    """Sentences and equations are templates, with LaTeX between dollar signs in a sentence.

    In them <A> is the name that the page has for A, and <A'> its derivative. <A.> is its value now, which in
    discrete time is A_k, and <x+> is the derivative of x or its next value.
    """

    def __init__(
        self,
        system: Model,
        title: str,
        names: Iterable[str] = (),
        values: Sequence[sp.Basic] = (),
        *,
        abridge: bool = False,
    ) -> None:
        """`names` are taken beside the system's, and `values` decide with its own on the style of numbers."""
        self._system, self._plant, self._abridge = system, linear_of(system), abridge
        self._model = labelled_matrices(system, abridge=abridge)
        self.taken = {*names, *system.parameters, system.time.name}
        self.aliases: dict[str, str] = {}
        decimals = has_decimals([*values, *(matrix for _, matrix in self._model[:_MOST_LISTED])])
        self.typesetter = Typesetter(self.taken, system.time.name, decimals=decimals, terse=True)
        self.blocks: list[Block] = [heading(title, 1)]

    @property
    def report(self) -> Report:
        return Report(self.blocks)

    def name(self, wish: str) -> str:
        wish, names = self.aliases.get(wish, wish), Names(self.taken)
        return names(wish if names.is_free(wish) else _OTHER_LETTER.get(wish, wish))

    def latex(self, template: str) -> str:
        def named(match: re.Match[str]) -> str:
            wish, accent, mark = match.groups()
            name = self.name(wish)
            if not self._plant.time.discrete:
                text = name_math(name + "'" * (mark in ("+", "'") and not accent))
                text = rf"\{accent}{{{text}}}" if accent else text
                return rf"\dot{{{text}}}" if accent and mark == "+" else text
            text = rf"\{accent}{{{name_math(name)}}}" if accent else name_math(name)
            step = {".": "k", "+": "k+1"}.get(mark)
            return text if not step else f"{text[:-1]},{step}}}" if "_{" in text else f"{text}_{{{step}}}"

        text = re.sub(r"<(\w+)(?: (hat|tilde))?([.+']?)>", named, template)
        return re.sub(r"(?<=[(\-])t(?=\))", lambda _: name_math(self._system.time.name), text)

    def heading(self, title: str) -> None:
        self.blocks.append(heading(title))

    def say(self, template: str, *parts: str) -> None:
        """The `parts` take the places of %s."""
        self.blocks.append(prose(self.latex(template).replace("$", MATH_MARK) % parts))

    def quote(self, *sentences: str) -> None:
        """Plain sentences of the program's."""
        self.blocks += [sentence(text, self.taken) for text in sentences]

    def show(self, *templates: str) -> None:
        """Equations, side by side where they fit."""
        rows = [self.latex(template).replace("=", "&=", 1) for template in templates]
        self.blocks.append(display(packed(([row], text_width(row)) for row in rows)))

    def value(self, expression: sp.Expr | int) -> str:
        """A scalar, to stand in a sentence. A long number is shortened."""
        shown, sign = self.typesetter.shown(sp.S(expression))
        return inline(math(shown) if sign == "=" else rf"{{\approx}}\,{math(shown)}")

    def _period(self) -> str:
        """As 2 pi over a frequency, if that is shorter."""
        period = sp.S(self._system.period)
        frequency = 2 * sp.pi / period
        is_shorter = frequency.is_Rational and frequency.q > 1000 and decimal_text(frequency)
        return inline(rf"2 \pi / {math(frequency)}") if is_shorter else self.value(period)

    def model(self, entries: Sequence[Definition] = ()) -> None:
        """The plant. `entries` are names for some entries of its matrices."""
        plant, letters = self._plant, {name.partition("_")[0] for name, _ in self._model}

        def terms(*pairs: str) -> str:
            return " + ".join(f"<{x[0]}.> <{x[2:]}>" for x in pairs if x[0] in letters)

        self.heading("Model")
        self.say("The plant is")
        self.show(
            f"{'<E.> ' * ('E' in letters)}<x+> = {terms('A x.', 'B u.', 'F theta')}",
            *([f"<y.> = {terms('C x.', 'D u.')}"] if "C" in letters else []),
        )
        self.say("with")
        self.typesetter.longest = _DOUBLE_DIGITS
        self.matrices(self._model, entries=entries)
        if entries:
            self.say("where")
            self.lines(entries)
        self.typesetter.longest, clock = TYPED_DIGITS, inline(name_math(self._system.time.name))
        if plant.signals and not plant.time.discrete:
            signals = listing([inline(name_math(name)) for name in plant.signals])
            self.say(
                f"Here %s {'are functions' if plant.signals[1:] else 'is a function'} of %s.", signals, clock
            )
        if self._system.time.name != plant.time.clock.name and not plant.time.discrete:
            self.say("A dot is a derivative by %s.", clock)
        if plant.period is not None and (plant.time.varies or plant.resets):
            self.say(f"Its period is %s{' steps' * plant.time.discrete}.", self._period())
        for j, reset in enumerate(plant.resets, 1):
            self.say(
                f"At %s in each period, $<x>$ becomes $<J_{j}> <x>$.",
                inline(f"{name_math(self._system.time.name)} = {math(reset.time)}"),
            )
        self.quote(*self._system.names.text(), *self._system.notes)
        if self._system.assume:
            self.say("It is assumed that %s.", _comparisons(sp.And(*self._system.assume)))

    def matrices(
        self,
        named: Named,
        meanings: Callable[[str], str] = lambda name: "",
        entries: Sequence[Definition] = (),
    ) -> None:
        """Each matrix after the template that `meanings` has for it. Many steps of numbers become a table.

        A template that ends in a space says all that a long matrix would, which is then left out.
        """
        equations: list[Equation] = []
        plain: list[tuple[str, Matrix]] = []
        for letter, group in groupby(named, lambda item: re.sub(r"_\d+$", "", item[0])):
            steps = list(group)
            if table := steps_table(self.name(letter), [matrix for _, matrix in steps]):
                equations += self.typesetter.matrices(plain) + table.equations(
                    _MOST_LISTED if self._abridge else None, self.typesetter.longest
                )
                plain, steps = [], []
            for name, matrix in steps[:_MOST_LISTED]:
                label, meaning = self.typesetter.label(self.name(name), matrix), self.latex(meanings(name))
                matrix = in_names(matrix, entries)
                if self._abridge and is_larger(matrix, _LARGEST_ON_SCREEN):
                    found = [[rf"{label} &= \text{{(a long formula)}}"]]
                elif table := series_table(self.name(name), matrix, "theta" not in self.taken):
                    found = table.equations(_MOST_LISTED if self._abridge else None, self.typesetter.longest)
                elif meaning.endswith(" ") and length(matrix) > _LONGEST_REPEATED:
                    found = [[f"{label} &= {meaning}"]]
                elif meaning:
                    found = self.typesetter.matrix(label, map_scalars(matrix, factored), meaning)
                else:
                    plain.append((label, matrix))
                    continue
                equations, plain = equations + self.typesetter.matrices(plain) + found, []
            if len(steps) > _MOST_LISTED:
                equations += [
                    *self.typesetter.matrices(plain),
                    [rf"&\text{{and {len(steps) - _MOST_LISTED} more steps}}"],
                ]
                plain = []
        self.blocks.append(display(equations + self.typesetter.matrices(plain)))

    def lines(
        self, lines: Sequence[Definition], steps: int = 0, meanings: Callable[[str], str] = lambda name: ""
    ) -> None:
        """Lines of a formula. On paper they have all their digits, as the certificate is about those."""
        usual, self.typesetter.longest = (
            self.typesetter.longest,
            TYPED_DIGITS if self._abridge else _ALL_DIGITS,
        )
        found = layout.equations(
            lines,
            steps,
            self.typesetter,
            self.taken,
            lambda name: self.latex(meanings(name)),
            abridge=self._abridge,
        )
        self.typesetter.longest = usual
        self.blocks.append(display(found))

    def conditions(
        self, conditions: Sequence[sp.Basic | str], subject: str, lines: Sequence[Definition] = ()
    ) -> None:
        """What the `subject` rests on, in the names of the `lines` where they have one.

        A condition that is neither `Ne` nor a sentence is the solved form of those that hold the time.
        """
        if not conditions:
            return
        self.heading("Conditions")
        sides = dict.fromkeys(_by_name(x.lhs, lines) for x in conditions if isinstance(x, sp.Ne))
        short = [x for x in sides if width(x) < LINE / 2]
        clock, parts = self._system.time.name, []
        for moves, group in groupby(
            sorted(short, key=lambda x: _moves(x, clock)), lambda x: _moves(x, clock)
        ):
            unequal = listing([inline(rf"{math(self.typesetter.shown(x)[0])} \ne 0") for x in group])
            parts.append(unequal + f" for every {inline(name_math(clock))}" * moves)
        if parts:
            self.say(f"The {subject} holds provided that %s.", ", and that ".join(parts))
        for side in (x for x in sides if x not in short):
            self.say(f"The {subject} holds provided that this is never zero:")
            too_long = self._abridge and is_larger(side, _LARGEST_ON_SCREEN)
            rows = [[r"&\text{(a long formula)}"]] if too_long else self.typesetter.scalar("", side)
            self.blocks.append(display([[re.sub(r"^ &=", "&", rows[0][0]), *rows[0][1:]], *rows[1:]]))
        for solved in (x for x in conditions if not isinstance(x, sp.Ne | str)):
            self.say(
                f"What is needed for every {inline(name_math(clock))} comes to %s.", _comparisons(solved)
            )
        self.quote(*(f"It is assumed that {x}." for x in conditions if isinstance(x, str)))


def _comparisons(condition: sp.Basic) -> str:
    if isinstance(condition, sp.And | sp.Or):
        parts = list(map(_comparisons, condition.args))
        return listing(parts) if isinstance(condition, sp.And) else ", or ".join(parts)
    return inline(math(condition))


def _moves(side: sp.Expr, clock: str) -> bool:
    return clock in names_in(side) or side.has(sp.Determinant)


def _by_name(side: sp.Expr, lines: Sequence[Definition]) -> sp.Expr:
    """The name of a line that is this formula up to its sign, or else the formula in short."""
    scalars = [x for x in lines if not is_matrix(x.value) and not is_statement(x.value)]
    if is_larger(side, _LARGEST_ON_SCREEN) or any(is_larger(x.value, _LARGEST_ON_SCREEN) for x in scalars):
        return side
    for line, written in zip(scalars, inlined(scalars, lambda _: True), strict=True):
        if not is_larger(written.value, 200) and 0 in (
            sp.expand(written.value + sign * side) for sign in (1, -1)
        ):
            clock = [x for x in written.value.free_symbols if x.name == "t"]
            return sp.Function(line.name)(*clock) if clock else line.symbol
    return factored(side)


def listing(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def pasteable(named: Named | Formula, taken: Collection[str], clock: str = "t") -> str:
    """Named matrices, or a formula, for math mode. What would run past the end of a page is left out."""
    is_formula = isinstance(named, Formula)
    lines = (
        list(named)
        if isinstance(named, Formula)
        else [Definition(Names(taken)(name), x) for name, x in named]
    )
    taken = {*taken, *layout.names_of(lines)}
    steps = named.steps if isinstance(named, Formula) else 0
    decimals = has_decimals(line.value for line in lines[:_MOST_LISTED])
    typesetter = Typesetter(
        taken, clock, decimals=decimals, terse=is_formula and len(lines) > 1 and not steps
    )
    rows = [row for x in layout.equations(lines, steps, typesetter, taken) for row in x]
    room = float(_PAGE_ROWS)
    for number, row in enumerate(rows):
        if (room := room - _height(row)) < 0 and number:
            return fragment([rows[:number], [r"&\text{and further lines, which would not fit on a page}"]])
    return fragment([rows])


def _height(row: str) -> float:
    """In lines of text, and on the high side."""
    inner, spaced = row.count(r"\\"), row.count(r"\\[2.6ex]")
    return 1.3 + inner * (0.85 if r"\scriptstyle" in row else 1) + 1.9 * spaced + 1.2 * (r"\frac" in row)
