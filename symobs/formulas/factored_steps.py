"""The chain of a discrete gain with symbols: each step as X^-1 G, which is far shorter than written out."""

from collections.abc import Iterable, Mapping

import sympy as sp

from symobs.algebra import linear
from symobs.algebra.field import FunctionField
from symobs.algebra.symbols import Matrix, formulas
from symobs.formulas.formula import Formula
from symobs.formulas.nodes import Definition, Names, times, total
from symobs.formulas.shortening import SHORT, formula_length, with_repeats_named


def factored(
    written: Formula, gain: tuple[Matrix, ...], steps: Mapping[str, Matrix], taken: Iterable[str]
) -> Formula:
    """The `written` formula of the gain, or one in the X_k and G_k among the steps if that is shorter."""
    period = len(gain)
    is_long = period > 1 and formula_length(written) > 2 * SHORT and formulas(gain).free_symbols
    if not is_long or not all(f"{letter}_{k}" in steps for letter in "XG" for k in range(period)):
        return written
    *listed, last = written[-period - 1 :]
    is_observer = last.name.startswith("L")
    used = {*taken, *(line.name for line in (*listed, last))}
    names = Names(used)
    known = {name: Definition(names(name), steps[name]) for name in steps if name[:2] in ("X_", "G_", "N_")}
    lines = []
    for k, (line, step) in enumerate(zip(listed, gain, strict=True)):
        X, G, N = known[f"X_{(k + 1) % period if is_observer else k}"], known[f"G_{k}"], known.get(f"N_{k}")
        if not _solves(
            X.value, G.value, step - N.value if N and N.value.shape == step.shape else step, is_observer
        ):
            return written
        factors = (sp.Inverse(X.symbol), G.symbol) if is_observer else (G.symbol, sp.Inverse(X.symbol))
        lines.append(Definition(line.name, total([times(*factors), *([N.symbol] if N else [])])))
    chain = with_repeats_named(Formula([*known.values(), *lines, last], steps=period), used)
    return min(written, chain, key=formula_length)


def _solves(X: Matrix, G: Matrix, gain: Matrix, is_observer: bool) -> bool:
    """What is printed must be the gain that is proved."""
    X, G, gain = (matrix if is_observer else matrix.T for matrix in (X, G, gain))
    if G.shape != gain.shape or X.shape != (gain.rows, gain.rows):
        return False
    field = FunctionField(X, G, gain)
    return linear.is_zero(field.matrix(X) @ field.matrix(gain) - field.matrix(G))
