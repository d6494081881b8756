"""Continuous-time systems x' = A x + B u, y = C x + D u, and the ways to state one."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import sympy as sp

from symobs import limits
from symobs.algebra.symbols import Matrix, plain
from symobs.errors import ModelError, warn
from symobs.numerics.doubles import Floats
from symobs.precision import entry_points
from symobs.reading.clock import UNSTATED_TIME
from symobs.reading.data.aperiodic import PiecewiseFit
from symobs.reading.data.coefficients import read_coefficients
from symobs.reading.data.fitting import as_numbers, fit_plant
from symobs.reading.data.shortest_series import Fit
from symobs.reading.data.spoilt import UNSTATED_TOLERANCE
from symobs.reading.matrices import Substitution, as_doubles, as_matrix, require_shape
from symobs.reading.readings import recording
from symobs.reading.repetition import as_period
from symobs.systems.implicit import first_order, solved_for_rates
from symobs.systems.linear import Linear
from symobs.systems.model import amended, check_shapes, shown_matrix, with_notes
from symobs.systems.names import Names
from symobs.systems.regressors import as_regressor
from symobs.systems.time import ContinuousTime
from symobs.systems.timed import Timed
from symobs.systems.varying import Decimals, Varying
from symobs.systems.waves import series


@entry_points
class System(Timed):
    """The plant x' = A(t) x + B(t) u, y = C(t) x + D(t) u.

    A matrix is a sympy Matrix, a numpy array, nested lists, or MATLAB-style text. Decimals are exact, except
    that frequencies such as 314.159 and 628.319 are read, with a warning, as the harmonics that they
    plainly are.

    Args:
        A: The state matrix.
        B: The input matrix. A flat list is a column.
        C: The output matrix. A flat list is a row.
        D: The feedthrough from u to y.
        period: A period, which is verified. With it, an entry that switches at stated times, such as
            abs(t - 1/3), describes [0, period) and repeats; a later switch is refused. Without it, the least
            period is found.
        time: The name or symbol of the independent variable.
        E: An invertible matrix, for a plant written as E x' = A x + B u. `A` and `B` of the result are
            solved for x'.
        F: Adds F theta to x', with unknown constants theta. Only `adaptive_observer` reads it, and it may
            hold the signals u1, ... and y1, ...
        resets: A list of pairs (time, J), for impacts and the like: x becomes J x at these times, in every
            period. The state at such a time is the one after the reset.
        assume: Comparisons that the parameters meet, such as "k > 0, abs(e) < 1". Results leave out the
            conditions that these imply, and `subs` refuses values that break them.

    Attributes:
        period: The period, or None for a plant that is constant or has none.
        notes: What was assumed in reading the plant. Designs and certificates repeat them.
        fit_error: The relative error of a plant from samples; otherwise None.

    Raises:
        ModelError: If a matrix cannot be read or has the wrong shape, the period is false, or E is singular.
        LimitError: If the input is past a stated limit.

    Example:
        >>> plant = so.System("[0 1; -1 - cos(2psi)/3, 0]", C="[1 0]", time="psi")
        >>> plant.states, plant.period, plant.time
        (2, pi, psi)
    """

    _names = ("A", "B", "C", "D", "F")
    _mass = "E"  # what the user calls E
    equation = "x' = A x + B u,  y = C x + D u"

    A: Matrix = shown_matrix()
    B: Matrix | None = shown_matrix()
    C: Matrix | None = shown_matrix()
    D: Matrix | None = shown_matrix()
    F: Matrix | None = shown_matrix()
    fit_error: float | None = None

    def __init__(
        self,
        A: object,
        B: object = None,
        C: object = None,
        D: object = None,
        *,
        period: object = None,
        time: str | sp.Symbol = UNSTATED_TIME,
        E: object = None,
        F: object = None,
        resets: object = None,
        assume: object = None,
    ) -> None:
        given = {"A": A, "B": B, "C": C, "D": D}
        arrays = {name: as_doubles(x, name, 2) for name, x in given.items() if x is not None or name == "A"}
        held = {name: Decimals(x[None], discrete=False) for name, x in arrays.items() if x is not None}
        if (
            len(held) < len(arrays)
            or time is not UNSTATED_TIME
            or any(x is not None for x in (period, E, F, resets))
        ):
            self._build(self._read(given | {"E": E, "F": F}, time), period, resets)
        else:
            self._hold(dict(held), None)
        self._assuming(assume)

    def _hold(self, held: dict[str, Varying], period: sp.Expr | None) -> Self:
        """Become the plant of these matrices, which are numbers or have that period as they stand."""
        held["D"] = check_shapes(held["A"], held.get("B"), held.get("C"), held.get("D"))
        time = ContinuousTime(period, any(x.holds_clock for x in held.values() if x))
        self._set(_stated_period=period, _lends_period=period is not None)
        return self._adopt(Linear.plant(time, **held), {})

    @classmethod
    def _of_series(cls, given: Mapping[str, object], period: sp.Expr) -> Self:
        """From series, as `Varying`s, and from matrices as the user gave them."""
        held: dict[str, Varying] = {}
        for name, value in given.items():
            is_column = name == "B" and held["A"].rows > 1
            if isinstance(value, Varying):
                held[name] = value.T if is_column and value.rows == 1 else value
            elif (numbers := as_doubles(value, name, 2)) is not None:
                held[name] = Decimals(numbers[None], discrete=False)
            elif value is not None or name == "A":
                held[name] = Varying.of(as_matrix(value, name, flat_is_column=is_column))
        if all(x.is_held or not x.formulas for x in held.values()):
            return cls.__new__(cls)._hold(held, period)
        typed = {x: held[x].matrix if isinstance(given[x], Varying) else given[x] for x in held}
        return cls(**typed, period=period, time="t")

    @property
    def resets(self) -> tuple[tuple[sp.Expr, Matrix], ...]:
        """The pairs (time, J) in their order. One that was given at time 0 stands at the period's end."""
        return tuple(
            (time.xreplace(self._symbols), J.xreplace(self._symbols)) for time, J in self._linear.resets
        )

    def _arguments(self, substitution: Substitution) -> dict[str, Any]:
        resets = [tuple(map(substitution, reset)) for reset in self.resets]
        return super()._arguments(substitution) | {"resets": resets}

    def _substituted(self, substitution: Substitution, *, as_typed: bool) -> Self:
        system, model = super()._substituted(substitution, as_typed=as_typed), self._linear.nonlinear
        time = replace(system._linear.time, span=self._linear.time.span)
        return amended(system, time=time, nonlinear=model and model.mapped(lambda x: plain(substitution(x))))

    def trajectory(self, times: object) -> Floats:
        """The states x*(t) about which a plant from `linearize` was taken.

        Args:
            times: A time, or an array of N.

        Returns:
            Doubles of the shape (n,), or (n, N).

        Raises:
            ModelError: If the plant is not linearised, a parameter has no value, or its samples end earlier.

        Example:
            >>> so.linearize("u - x^2", states="x", inputs="u", along="t").trajectory([0, 2]).tolist()
            [[0.0, 2.0]]
        """
        return self._nominal("path", times)

    def nominal_input(self, times: object) -> Floats:
        """The input u*(t) that keeps the model of a plant from `linearize` on its trajectory.

        Args:
            times: A time, or an array of N.

        Returns:
            Doubles of the shape (m,), or (m, N).

        Raises:
            ModelError: As for `trajectory`.

        Example:
            >>> so.linearize("u - x^2", states="x", inputs="u", along="t").nominal_input([0, 2]).tolist()
            [[1.0, 5.0]]
        """
        return self._nominal("drive", times)

    def _nominal(self, name: str, times: object) -> Floats:
        if self._linear.nonlinear is None:
            raise ModelError("Only a plant from linearize has a trajectory; make it with that.")
        moments = as_numbers(times, "times", most=limits.TIMES)
        self._linear.time.require(moments)
        values: Floats = getattr(self._linear.nonlinear, name).at(moments)
        return np.moveaxis(values, -1, 0)

    @classmethod
    def mechanical(
        cls,
        M: object,
        D: object,
        K: object,
        F: object = None,
        C: object = None,
        *,
        period: object = None,
        time: str | sp.Symbol = UNSTATED_TIME,
        assume: object = None,
    ) -> Self:
        """The plant M(t) q'' + D(t) q' + K(t) q = F(t) u, with the states (q, q').

        Args:
            M: The mass matrix, n by n and invertible at all times.
            D: The damping and gyroscopic matrix, or 0 or None.
            K: The stiffness matrix, or 0 or None.
            F: The input matrix, with n rows.
            C: The output matrix: n columns for q, or 2n for q and q'.
            period: As for `System`.
            time: As for `System`.
            assume: As for `System`.

        Returns:
            The system of first order.

        Raises:
            ModelError: If a matrix cannot be read or has the wrong shape, or M is singular at some time.

        Example:
            >>> so.System.mechanical("2 + cos(t)", 0, 1, F=1, C=1).A
            Matrix([
            [              0, 1],
            [-1/(cos(t) + 2), 0]])
        """
        given = {"M": M, "D": D, "K": K, "F": F, "C": C}
        return cls.__new__(cls)._as_mechanical(given, period, time)._assuming(assume)

    def _as_mechanical(self, given: dict[str, object], period: object, time: object) -> Self:
        self._set(_mass="M")
        self._build(first_order(self._read(given, time)), period)
        return self

    @classmethod
    def from_samples(
        cls,
        times: object,
        A: object = None,
        B: object = None,
        C: object = None,
        D: object = None,
        *,
        period: object = None,
        tol: float = UNSTATED_TOLERANCE,
        unit: str | None = None,
    ) -> Self:
        """The plant that fits samples of its matrices.

        With a period it is the shortest trigonometric series. Without one it is a polynomial in pieces, and
        holds from the first time to the last.

        Args:
            times: The N times of the samples, in any order and spacing; an end point may repeat the start.
                None stands for even spacing, and serves for functions. The path of a .npz, .mat or CSV file
                takes the times and the matrices from there.
            A: An array of the shape (N, n, n), a function of time, or one matrix.
            B: Likewise.
            C: Likewise.
            D: Likewise.
            period: The period, in the unit of time of A. A file may hold one.
            tol: The largest error at a sample, relative to the largest entry of that matrix. If it is left
                out, samples that are rounded or noisy are fitted as closely as they deserve.
            unit: "degrees" or "radians" if `times` are angles, of which a turn is one period; or "time".

        Returns:
            A system whose `fit_error` is the error reached. Designs and certificates speak of this fit. A
            spoilt sample is left out, with a warning that names it.

        Raises:
            ModelError: If the data cannot be read, or no series meets `tol`.

        Example:
            >>> azimuth = np.arange(0, 360, 30)
            >>> A = -1 + 0.5 * np.cos(np.radians(2 * azimuth))
            >>> so.System.from_samples(azimuth, A, period=2 * np.pi, unit="degrees").A
            Matrix([[cos(2*t)/2 - 1]])
        """
        fitted = fit_plant(times, {"A": A, "B": B, "C": C, "D": D}, period, tol, unit)
        if isinstance(fitted, PiecewiseFit):
            return cls._of_pieces(fitted)
        given = {name: _fitted(x, fitted.period) for name, x in sorted(fitted.matrices.items())}
        return cls._of_series(given, fitted.period)._as_fit(fitted.error, fitted.notes)

    @classmethod
    def _of_pieces(cls, fit: PiecewiseFit, period: sp.Expr | None = None) -> Self:
        system = cls(**fit.matrices, period=period, time="t")._as_fit(fit.error, (fit.note,))
        return system if period else amended(system, time=ContinuousTime(None, True, fit.span))

    def _as_fit(self, error: float, notes: tuple[str, ...]) -> Self:
        self._set(fit_error=error)
        return with_notes(self, *notes)

    @classmethod
    def from_openfast(
        cls, paths: object, *, states: object = None, inputs: object = None, outputs: object = None
    ) -> Self:
        """The periodic plant of a wind turbine, from its linear models at several azimuths.

        Time is in seconds, and t = 0 is the azimuth 0. The matrices are fitted as by `from_samples`.

        Args:
            paths: A path, a pattern or a list, of the .lin files of OpenFAST or FAST at one operating point;
                or the .mat file of their toolbox.
            states: Those to keep, by name or counted from 1; by default all. A part of a name will do.
            inputs: Likewise. FAST's wind disturbances follow its inputs, and are there only if picked.
            outputs: Likewise.

        Returns:
            A system with `names` and a `fit_error`.

        Raises:
            ModelError: If a file cannot be read, a pick is unknown, or the azimuths are too few.

        Example:
            >>> from pathlib import Path
            >>> _ = Path("parked.1.lin").write_text('''Rotor Speed: 0 rad/s
            ... Azimuth: 0 rad
            ... Number of continuous states: 1
            ... Number of discrete states: 0
            ... Order of continuous states:
            ... Row  Operating Point  Rotating Frame?  Derivative Order  Description
            ... 1  0.0  F  1  ED Tower, m
            ... Linearized state matrices:
            ... A: 1 x 1
            ... -0.5''')
            >>> so.System.from_openfast("parked.*.lin").states
            1
        """
        from symobs.reading.data import openfast, rotor

        turbine = openfast.read_turbine(paths)
        places = rotor.chosen(turbine, {"states": states, "inputs": inputs, "outputs": outputs})
        turbine, notes = rotor.prepared(turbine, places)
        for note in notes:
            warn(note)
        samples, degrees = rotor.only(turbine, places), np.degrees(turbine.azimuths) % 360
        if turbine.period is None:
            plant = cls(**{name: x[0] for name, x in samples.items()})
        else:
            plant = cls.from_samples(degrees, **samples, period=turbine.period, unit="degrees")  # type: ignore[arg-type]
        every = {kind: rotor.names_of(descriptions) for kind, descriptions in turbine.channels.items()}
        names = Names(**{kind: tuple(every[kind][j] for j in places[kind]) for kind in every})
        plant._set(_linear=replace(plant._linear, names=names))
        return with_notes(plant, *notes)

    @classmethod
    def from_fourier(
        cls, A: object, B: object = None, C: object = None, D: object = None, *, period: object
    ) -> Self:
        """The periodic plant with these Fourier coefficients, exactly.

        Args:
            A: One matrix, or a mapping. Its keys are 0, "cos1", "sin1", "cos2", ...; or whole numbers m for
                the complex coefficients of exp(2 pi i m t / period), where -m may be left out.
            B: Likewise.
            C: Likewise.
            D: Likewise.
            period: The period of the first harmonic.

        Returns:
            The system.

        Raises:
            ModelError: If a key or a matrix cannot be read, or the series is not real.

        Example:
            >>> so.System.from_fourier({0: -1, "cos1": 0.5, 2: 1j}, period="2pi").A
            Matrix([[-2*sin(2*t) + cos(t)/2 - 1]])
        """
        with recording() as readings:
            length = as_period(period, shapes_the_plant=True)
        given = {
            name: _of_coefficients(x, name, length) if isinstance(x, Mapping) else x
            for name, x in zip("ABCD", (A, B, C, D), strict=True)
        }
        return with_notes(cls._of_series(given, length), *readings)

    def _checked(self, given: dict[str, Matrix]) -> dict[str, Matrix]:
        n = given["A"].rows
        if (D := check_shapes(given["A"], given.get("B"), given.get("C"), given.get("D"))) is not None:
            given["D"] = D
        if "F" in given:
            as_regressor(given["F"], n)
            self._set(equation="x' = A x + B u + F theta,  y = C x + D u")
        if "E" in given:
            require_shape("E", given["E"], n, n, f"A is {n} by {n}, and this is no descriptor system")
        return given

    def _rearranged(self, matrices: dict[str, Matrix]) -> tuple[dict[str, Matrix], list[str]]:
        return (
            solved_for_rates(matrices.pop("E"), matrices, self._mass) if "E" in matrices else (matrices, [])
        )


def _fitted(fit: object, period: sp.Expr) -> object:
    if not isinstance(fit, Fit) or fit.coefficients is None:
        return fit
    return series(period, fit.orders, Decimals(fit.coefficients, discrete=False))


def _of_coefficients(value: Mapping[object, object], name: str, period: sp.Expr) -> Varying:
    terms = read_coefficients(value, name)
    if all(isinstance(x, np.ndarray) for x in terms.values()):
        return series(period, list(terms), Decimals(np.array(list(terms.values())), discrete=False))
    steps = (as_matrix(x, name) if isinstance(x, np.ndarray) else x for x in terms.values())
    return series(period, list(terms), Varying(steps, discrete=False))


def of_pieces(fit: PiecewiseFit, period: sp.Expr | None) -> System:
    """The plant of a fit over one period, or over its span."""
    return System._of_pieces(fit, period)
