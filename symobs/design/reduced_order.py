"""Reduced-order observers, which estimate only what is not measured.

Rows R complete C to coordinates, x = V_1 C x + V_2 R x. The change of C x then measures w = R x, so an
ordinary observer of the pair A_22 = (R' + R A) V_2, A_12 = (C' + C A) V_2 gives L. Running z = (R - L C) x
in place of w spares the derivative of y. In discrete time R_(k+1) A stands for R' + R A, and z_k holds
L_(k-1).
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import combinations, islice

import numpy as np
import sympy as sp

from symobs.algebra import linear
from symobs.algebra.derivation import Steps
from symobs.algebra.field import Array, FunctionField, NotSmoothError
from symobs.algebra.ranks import rank, rank_drops
from symobs.algebra.symbols import Matrix, plain, t, unknowns
from symobs.algebra.tidy import tidy_matrix
from symobs.algebra.zeros import FUTURE, Span, hidden_jumps, real_poles, real_zeros
from symobs.analysis.gains.quality import Quality
from symobs.analysis.structure.near_unobservable import refuse_rounded_structure
from symobs.design.design import Design, asked_poles, claim_of, result_of
from symobs.design.designed import parameters_of, span_of
from symobs.design.methods.method import Condition
from symobs.design.sampling import Sampling
from symobs.errors import DesignError, ModelError
from symobs.numerics.doubles import double_matrix, doubles
from symobs.precision import entry_points
from symobs.proof.claim import Claim
from symobs.proof.extensions.reduction.descriptors import Origin
from symobs.proof.extensions.reduction.observer_laws import observer_premises
from symobs.reading.matrices import Substitution, as_matrix, as_scalar, exact
from symobs.reading.poles import Poles
from symobs.reading.spans import as_span
from symobs.systems.convert import Plant, linear_of
from symobs.systems.discrete import DiscreteSystem
from symobs.systems.law import four_matrices, general_law
from symobs.systems.linear import Linear, StateSpace
from symobs.systems.loops import each_step, port
from symobs.systems.model import (
    per_step,
    plain_system,
    steps_of,
    substituted_system,
    symbols_of,
    unchecked,
    user_symbols,
)
from symobs.systems.pair import Coefficient, Pair
from symobs.systems.varying import Varying

_MOST_CHOICES = 200  # of the states that y stands in for


def reduced_design(
    system: Plant,
    poles: Poles | None,
    options: Mapping[str, object],
    place: Callable[[Plant, Mapping[str, object]], Design],
) -> "ReducedDesign":
    """`place` designs an ordinary observer."""
    plant = plain_system(system)
    span = as_span(options["interval"]) if options.get("interval") is not None else FUTURE
    C = port(plant, "observer")
    p, n = steps_of(C)[0].shape
    if p >= n:
        raise DesignError(
            f"There are {p} outputs for {n} states, so a reduced observer has none; solve y = C x + D u for "
            f"x, or leave out the outputs that repeat others."
        )
    if poles is not None and len(poles) > n - p:
        raise ModelError(
            f"There are {len(poles)} poles, but the reduced observer has {n - p} states, the plant's less "
            f"its outputs; give one pole for each."
        )
    decay = None if options.get("decay") is None else as_scalar(options["decay"], "decay")
    if poles is not None or (decay is not None and decay.is_number):  # A_12 alone may not show it
        refuse_rounded_structure(Pair.of(linear_of(plant), "observer"), decay)
    if isinstance(plant, DiscreteSystem):
        found = {step: _completion(step, span, f"C_{C.index(step)}") for step in dict.fromkeys(C)}
        R = tuple(found[step][0] for step in C)
        conditions = tuple(dict.fromkeys(item for _, items in found.values() for item in items))
    else:
        if (jumps := hidden_jumps(C, span)).found:
            raise DesignError(
                f"An atan in C jumps at {jumps.where()}. A reduced observer differentiates C; use the "
                "full-order one."
            )
        R, conditions = _completion(C, span, "C")
    if options.get("scale") is not None:
        options = {**options, "scale": _unmeasured_sizes(R, options["scale"])}
    try:
        return _around(place(_pair(plant, R), options), system, R, conditions)
    except NotSmoothError as error:
        raise DesignError(
            f"{error} A reduced observer differentiates C and L; use the full-order one."
        ) from None


def _completion(C: Matrix, span: Span, name: str) -> tuple[Matrix, tuple[Condition, ...]]:
    """Rows that make [C; R] invertible at all times, and what that rests on."""
    field = FunctionField(C)
    outputs, hopeful = field.matrix(C), None
    if rank(outputs) < C.rows:
        raise DesignError(
            f"The rows of {name} are dependent; leave out an output, or use the full-order observer."
        )
    for R in _candidates(C, outputs, field, span):
        determinant = linear.determinant(np.vstack([outputs, R]))
        if determinant.is_zero():
            continue
        zeros = real_zeros(determinant, span)
        if zeros.excluded:
            return tidy_matrix(R), ()
        if not zeros.found:
            hopeful = hopeful or (tidy_matrix(R), zeros.conditions())
    if hopeful:
        return hopeful
    drops = rank_drops(outputs, span)
    reason = (
        f"C loses rank at {drops.where()}" if drops.found else "No smooth rows were found that complete C"
    )
    raise DesignError(f"{reason}, so y cannot stand in for states; use the full-order observer.")


def _candidates(C: Matrix, outputs: Array, field: FunctionField, span: Span) -> Iterator[Array]:
    """Some of the states, and failing that the kernel of C."""
    from scipy.linalg import qr

    choices = list(islice(combinations(range(C.cols), C.rows), _MOST_CHOICES))
    if not C.has(t) and not unknowns([C]):
        choices.insert(0, tuple(qr(double_matrix(C), pivoting=True)[2][: C.rows]))
    for measured in choices:
        yield np.delete(field.identity(C.cols), measured, axis=0)
    minor = linear.determinant(outputs[:, linear.independent_columns(outputs)])
    kernel = linear.null_space(outputs).T
    yield np.array([row if real_poles(row, span).excluded else row * minor for row in kernel])


def _unmeasured_sizes(R: Coefficient, scale: object) -> list[sp.Expr]:
    sizes, steps = as_matrix(scale, "scale"), steps_of(R)
    if len(sizes) != steps[0].cols:
        raise ModelError(f"scale has {len(sizes)} entries; give {steps[0].cols}, one for each state.")
    return [
        max(sizes[j] for step in steps for j in range(step.cols) if step[i, j] != 0)
        for i in range(steps[0].rows)
    ]


class _Step:
    """The plant at one step, or at all times, in the coordinates [C; R] x."""

    def __init__(self, model: list[tuple[Matrix, ...]], R: Coefficient, k: int, *others: Matrix) -> None:
        rows, later = steps_of(R), (k + 1) % len(steps_of(R))
        given = [*(steps[k] for steps in model), rows[k], model[2][later], rows[later], *others]
        field = FunctionField(given)
        self.A, self.B, self.C, self.D, self.R, self.C_next, self.R_next, *self.others = map(
            field.matrix, given
        )
        self._is_discrete = isinstance(R, tuple)
        self.V_1, self.V_2 = np.hsplit(linear.inverse(np.vstack([self.C, self.R])), [len(self.C)])
        self.zero = field.zero

    def change(self, now: Array, later: Array) -> Array:
        """The matrix by which x gives the change of `now` x."""
        return later @ self.A if self._is_discrete else now @ self.A + linear.derivative(now)

    def formula(self, matrix: Array) -> Matrix:
        return tidy_matrix(linear.reduced(matrix + self.zero))


def _gathered(found: list[list[Matrix]], like: Coefficient) -> list[Coefficient]:
    return [steps if isinstance(like, tuple) else steps[0] for steps in zip(*found, strict=True)]


def _pair(plant: Plant, R: Coefficient) -> Plant:
    """A_22 and A_12, as the A and C of a plant."""
    model = four_matrices(plant)
    steps = (_Step(model, R, k) for k in range(len(model[0])))
    found = [
        [x.formula(x.change(*rows) @ x.V_2) for rows in ((x.R, x.R_next), (x.C, x.C_next))] for x in steps
    ]
    A, C = _gathered(found, R)
    return unchecked(plant, A=A, C=C, period=plant.period, _stated_period=plant.period)


def _reduced_law(plant: Plant, R: Coefficient, gain: Coefficient) -> Linear:
    model, gains, found = four_matrices(plant), list(map(exact, steps_of(gain))), []
    for k in range(len(gains)):
        x = _Step(model, R, k, gains[k - 1], gains[k])
        L, L_next = x.others
        T, T_next = x.R - L @ x.C, x.R_next - L_next @ x.C_next
        N_y, change = x.V_1 + x.V_2 @ L, x.change(T, T_next)
        G_y = change @ N_y
        G, N = np.hstack([T_next @ x.B - G_y @ x.D, G_y]), np.hstack([-N_y @ x.D, N_y])
        found.append(list(map(x.formula, (change @ x.V_2, G, x.V_2, N, T))))
    *parts, T = _gathered(found, R)
    p, m = model[3][0].shape
    remarks = ("z estimates T x, and the loop is F.",)
    law = general_law(linear_of(plant).time, StateSpace(*map(Varying.of, parts)), {"u": m, "y": p})
    return replace(law, title="Reduced-order observer", tracks=Varying.of(T), notes=remarks)


def _around(
    inner: Design, system: Plant, R: Coefficient, conditions: tuple[Condition, ...]
) -> "ReducedDesign":
    result, pair = result_of(inner), plain_system(inner.system)
    law = _reduced_law(plain_system(system), R, result.gain.formula)
    before = {"R": R, "A_22": pair.A, "A_12": pair.C}
    after = {name: x.formula for name, x in {"T": law.tracks, **law.matrices}.items() if x}
    before_steps, after_steps = (
        dict(x for item in named.items() for x in per_step(*item)) for named in (before, after)
    )
    # The method's own steps keep their names, unless the observer needs them.
    own = {
        f"{name}_w" if name in after_steps else name: partial(result.steps.__getitem__, name)
        for name in result.steps
    }
    note = f"The observer has {pair.states} of the {system.states} states. L is the gain for A_22 and A_12."
    result = replace(
        result.introduced(note),
        steps=Steps(before_steps | own | after_steps),
        conditions=tuple(dict.fromkeys(conditions + result.conditions)),
    )
    return ReducedDesign(
        system=system,
        goal="observer",
        _result=result,
        _span=span_of(inner),
        _symbols=user_symbols(inner.poles) | symbols_of(system),
        _asked=asked_poles(inner),
        _inner=inner,
        _R=R,
        _needed=conditions,
        _own_law=law,
    )


@entry_points
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ReducedDesign(Design):
    """A `Design` of reduced order. `_inner` is that for A_22 and A_12."""

    _inner: Design
    _R: Coefficient
    _needed: tuple[Condition, ...]  # for R to complete C
    _own_law: Linear

    def _rounded(self, digits: int | None, tol: object) -> Design:
        return self._with(self._inner.rounded(digits, tol=tol))

    def _with(self, inner: Design) -> "ReducedDesign":
        return _around(inner, self.system, self._R, self._needed)

    @cached_property
    def closed_loop(self) -> Plant:
        """The system of the error T x - z, with the matrix A_22 - L A_12."""
        return self._inner.closed_loop

    def subs(self, values: Mapping[object, object] | None = None, /, **named: object) -> Design:
        """The design with values in place of parameters. Values that break a condition are refused."""
        only_in_poles = set(self._parameters) - set(self.system.parameters)
        substitution = Substitution(values, named, self._parameters, only_in_poles)
        system, R = (
            substituted_system(self.system, substitution),
            each_step(self._R, lambda x: plain(substitution(x))),
        )
        conditions: tuple[Condition, ...] = ()
        for C, rows in set(zip(steps_of(plain_system(system).C), steps_of(R), strict=True)):
            determinant = linear.determinant(FunctionField(C, rows).matrix(C.col_join(rows)))
            if determinant.is_zero() or (zeros := real_zeros(determinant, self._span)).found:
                raise DesignError("With these values y cannot stand in for the same states; design again.")
            conditions += zeros.conditions()
        known = parameters_of(self._inner)
        inner = self._inner.subs({name: x for name, x in substitution.values.items() if name in known})
        return _around(inner, system, R, conditions)

    def quality(self, *, scale: object = None) -> Quality:
        """That of the gain L on its own pair. `scale` has a size for each state of the plant."""
        return super().quality(scale=None if scale is None else _unmeasured_sizes(self._R, scale))

    def _sampled(self, sampling: Sampling) -> Design:
        R, gain = (
            tuple(sampling.hold.samples(self._R, "R")),
            sampling.hold.samples(self._result.gain.formula, "L"),
        )
        pair = _pair(sampling.held, R)
        assert isinstance(pair, DiscreteSystem)
        result = sampling.result(pair, "observer", doubles(gain[1:] + gain[:1]), self._result.fixed_modes)
        return _around(Design(pair, "observer", result, FUTURE), sampling.held, R, ())

    def _claim(self) -> Claim:
        claim = claim_of(self._inner)
        premises = observer_premises(self._own_law, linear_of(self.system), claim.loop().A, self._span)
        return replace(claim, origin=Origin(self._loop_text, premises))

    def _law(self) -> Linear:
        return self._own_law

    @property
    def _title(self) -> str:
        return super()._title.replace("Observer", "Reduced-order observer")

    @property
    def _loop_text(self) -> str:
        return "F = A_22 - L A_12"

    @property
    def _law_text(self) -> str:
        return ", ".join(self._own_law.text())

    @property
    def _equations(self) -> list[str]:
        z = "z[k+1]" if self._own_law.time.discrete else r"\dot{z}"
        change, estimate = map(self._own_law.right_side, self._own_law.equations)
        return [rf"{z} = {change}, \qquad \hat{{x}} = {estimate}", r"z \to T x, \qquad F = A_{22} - L A_{12}"]
