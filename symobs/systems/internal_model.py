"""An internal model, q+ = S q + G (y - r). Any stable loop around it takes its frequencies out of y - r."""

from collections.abc import Sequence
from typing import NamedTuple

import sympy as sp

from symobs.algebra.symbols import Matrix
from symobs.systems.linear import Linear
from symobs.systems.time import Time
from symobs.systems.varying import Varying, beside, stacked


class InternalModel(NamedTuple):
    """`picks` are the rows that take the tracked outputs out of y, and G has a column for each."""

    S: Varying
    G: Varying
    picks: Varying

    @staticmethod
    def of(time: Time, frequencies: Sequence[sp.Expr], picks: Matrix) -> "InternalModel":
        """For each tracked output, a sum for the frequency 0 and an oscillator for any other."""
        blocks = [_oscillator(time, frequency) for frequency in frequencies]
        S, G = sp.diag(*blocks), sp.Matrix.vstack(*(sp.eye(block.rows)[:, 0] for block in blocks))
        matrices = (sp.diag(*[S] * picks.rows), sp.diag(*[G] * picks.rows), picks)
        return InternalModel(*(Varying([Matrix(x)], time.discrete) for x in matrices))

    def behind(self, plant: Linear) -> Linear:
        """The plant with the model on its outputs, for r = 0. Its states are x and then q."""
        A, B, C, D = plant.state_space
        count, drive = self.S.rows, self.G @ self.picks

        def widened(matrix: Varying) -> Varying:
            return beside(matrix, matrix.zeros(matrix.rows, count))

        return plant.changed(
            E=plant.E and stacked(widened(plant.E), beside(A.zeros(count, A.columns), A.identity(count))),
            A=stacked(widened(A), beside(drive @ C, self.S)),
            B=stacked(B, drive @ D),
            C=widened(C),
            resets=tuple(x._replace(J=Matrix(sp.diag(x.J, sp.eye(count)))) for x in plant.resets),
        )

    def taken_from(self, plant: Linear) -> Linear:
        """The plant without the model that is `behind` it."""
        own = slice(None, -self.S.rows)
        return plant.changed(
            E=plant.E and plant.E[own, own],
            A=plant.A[own, own],
            B=plant.state_space.B[own],
            C=plant.state_space.C[:, own],
            resets=tuple(x._replace(J=x.J[own, own]) for x in plant.resets),
        )


def _oscillator(time: Time, frequency: sp.Expr) -> Matrix:
    """The least real matrix whose free motion is a wave of that frequency."""
    real, imaginary = (sp.cos(frequency), sp.sin(frequency)) if time.discrete else (sp.S.Zero, frequency)
    return Matrix([[real]] if imaginary == 0 else [[real, -imaginary], [imaginary, real]])
