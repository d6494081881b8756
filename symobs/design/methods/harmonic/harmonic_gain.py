"""The harmonic gain: L is a short Fourier series, with any self-conjugate poles."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
import sympy as sp

from symobs import progress
from symobs.algebra.balls import approximate
from symobs.algebra.derivation import NamedMatrices
from symobs.algebra.pieces import smooth_pieces
from symobs.design.methods.accuracy import proven_to_digits
from symobs.design.methods.harmonic.equations import Equations, Target, highest_harmonic
from symobs.design.methods.harmonic.harmonic_digits import Refinement
from symobs.design.methods.harmonic.path import Path
from symobs.design.methods.method import Result, Task
from symobs.design.methods.refinement import StuckError
from symobs.errors import DesignError
from symobs.numerics.doubles import Floats, as_double
from symobs.precision import precision
from symobs.systems.varying import Varying

_PLAN = (2, 2, 3, 4, 4, 6, 6, 8, 12)  # the harmonics of each start, for a plant with one
_WIDEST_SPREAD = 600  # natural logarithm; doubles must hold the coefficients' ratios


def harmonic(task: Task, *, harmonics: int | None = None) -> Result:
    rates = [approximate(pole * task.period).real for pole in (*task.poles, *task.fixed)]
    if sum(map(abs, rates)) > _WIDEST_SPREAD:
        raise DesignError(
            f"The multipliers asked for reach exp({min(rates):.0f}), too extreme for the harmonic search; "
            "choose slower poles, or ask only for a rate with decay=."
        )
    tried: list[str] = []
    with precision(200 + int(3 * task.states * max(map(abs, rates)))), np.errstate(all="ignore"):
        for count, path, start in _starts(task, harmonics):
            progress.report(f"Harmonic gain: start {len(tried) + 1}, with {count} harmonics")
            try:
                refinement = Refinement(task, path.follow(start).reshape(path.equations.shape), path.scale)
                return proven_to_digits(task, partial(_result, task, refinement, count))
            except (StuckError, np.linalg.LinAlgError) as error:
                tried.append(f"{count} harmonics stopped {error}")
    raise DesignError(
        f"No harmonic gain was found from {len(tried)} starts ({'; '.join(tried)}). Choose poles nearer to "
        "the plant's own exponents, give more harmonics=, or ask only for a rate with decay=."
    )


def _starts(task: Task, harmonics: int | None) -> Iterator[tuple[int, Path, Floats]]:
    random, target, period = np.random.default_rng(0), Target.of(task), as_double(task.period)
    pieces = smooth_pieces(task.channel.matrix, sp.S.Zero, task.period)
    extra = max(1, *(highest_harmonic(p.matrix, as_double(p.start), as_double(p.end)) for p in pieces)) - 1
    for attempt, planned in enumerate(_PLAN):
        count = planned + extra if harmonics is None else int(harmonics)
        equations = Equations(task, count)
        scale = 1 / (period * math.sqrt(np.mean(equations.C**2)))
        noise = random.standard_normal(math.prod(equations.shape)) / math.sqrt(math.prod(equations.shape))
        yield count, Path(equations, target, scale), noise * scale * (0.3 if attempt % 3 == 0 else 3)


def _result(task: Task, refinement: Refinement, harmonics: int, digits: int) -> Result:
    gain = refinement.gain(digits)
    note = f"The gain has {harmonics} harmonics of the frequency {sp.S(2 * sp.pi / task.period)}."
    return Result(
        "harmonic", Varying.of(gain), task.poles + task.fixed, NamedMatrices({"H": -gain}), notes=(note,)
    )
