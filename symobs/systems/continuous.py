"""Continuous-time systems x' = A x + B u, y = C x + D u, and the ways to state one."""

from typing import Any, Self

import sympy as sp

from symobs.algebra.symbols import Matrix
from symobs.precision import entry_points
from symobs.reading.clock import UNSTATED_TIME
from symobs.reading.matrices import Substitution, as_doubles, require_shape
from symobs.reading.readings import recording
from symobs.reading.repetition import as_period
from symobs.systems.implicit import first_order, solved_for_rates
from symobs.systems.linear import Linear
from symobs.systems.model import check_shapes, shown_matrix, with_notes
from symobs.systems.regressors import as_regressor
from symobs.systems.time import ContinuousTime
from symobs.systems.timed import Timed
from symobs.systems.varying import Decimals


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
            held["D"] = check_shapes(held["A"], held.get("B"), held.get("C"), held.get("D"))
            self._adopt(Linear.plant(ContinuousTime(), **held), {})

    @property
    def resets(self) -> tuple[tuple[sp.Expr, Matrix], ...]:
        """The pairs (time, J) in their order. One that was given at time 0 stands at the period's end."""
        return tuple(
            (time.xreplace(self._symbols), J.xreplace(self._symbols)) for time, J in self._linear.resets
        )

    def _arguments(self, substitution: Substitution) -> dict[str, Any]:
        resets = [tuple(map(substitution, reset)) for reset in self.resets]
        return super()._arguments(substitution) | {"resets": resets}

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
        return cls.__new__(cls)._as_mechanical({"M": M, "D": D, "K": K, "F": F, "C": C}, period, time)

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
        tol: float = 1e-6,
        unit: str | None = None,
    ) -> Self:
        """The periodic plant with the shortest trigonometric series that fits samples of its matrices.

        Args:
            times: The N times of the samples, in any order and spacing; an end point may repeat the start.
                None stands for even spacing, and serves for functions. The path of a .npz, .mat or CSV file
                takes the times and the matrices from there.
            A: An array of the shape (N, n, n), a function of time, or one matrix.
            B: Likewise.
            C: Likewise.
            D: Likewise.
            period: The period, in the unit of time of A. Only a file that holds one can do without.
            tol: The largest error at a sample, relative to the largest entry of that matrix.
            unit: "degrees" or "radians" if `times` are angles, of which a turn is one period; or "time".

        Returns:
            A system whose `fit_error` is the error reached. Designs and certificates speak of this fit.

        Raises:
            ModelError: If the data cannot be read, or no series meets `tol`.

        Example:
            >>> azimuth = np.arange(0, 360, 30)
            >>> A = -1 + 0.5 * np.cos(np.radians(2 * azimuth))
            >>> so.System.from_samples(azimuth, A, period=2 * np.pi, unit="degrees").A
            Matrix([[cos(2*t)/2 - 1]])
        """
        from symobs.reading.data.fitting import fit_plant  # here, as most programs read no files of samples

        fitted = fit_plant(times, {"A": A, "B": B, "C": C, "D": D}, period, tol, unit)
        return cls(**fitted.matrices, period=fitted.period, time="t")._as_fit(fitted.error, fitted.notes)

    def _as_fit(self, error: float, notes: tuple[str, ...]) -> Self:
        self._set(fit_error=error)
        return with_notes(self, *notes)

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
        from symobs.reading.data.coefficients import from_coefficients

        with recording() as readings:
            length = as_period(period, shapes_the_plant=True)
        A, B, C, D = (
            from_coefficients(x, name, length) for name, x in zip("ABCD", (A, B, C, D), strict=True)
        )
        return with_notes(cls(A, B, C, D, period=length, time="t"), *readings)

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
