"""Follow a path of characteristic polynomials by least-norm Newton steps, in doubles."""

from collections.abc import Sequence

import numpy as np

from symobs.design.methods.harmonic.equations import Equations, Target
from symobs.design.methods.refinement import StuckError
from symobs.numerics.doubles import Floats

_EVALUATIONS = 350  # for one start
_SHORTEST_STEP = 1e-5


class Path:
    def __init__(self, equations: Equations, target: Target, scale: float) -> None:
        """`scale` is the size of a gain that changes the monodromy markedly."""
        self.equations, self.target, self.scale, self.budget = equations, target, scale, _EVALUATIONS
        self.goal = np.array([float(value) for value in target.coordinates(target.coefficients)])
        self.is_logarithm = np.array(target.rows) == equations.n - 1

    def evaluate(self, theta: Floats) -> tuple[Floats, Floats]:
        self.budget -= 1
        return self.equations(theta.reshape(self.equations.shape), self.target)

    def follow(self, theta: Floats) -> Floats:
        """Each coefficient moves on the scale of asinh: geometrically when large, and through 0."""
        here = self.evaluate(theta)
        first, last = (
            np.where(self.is_logarithm, values, np.arcsinh(values)) for values in (here[0], self.goal)
        )
        position, stride = 0.0, min(1.0, 1 / (np.abs(last - first).max() + 1e-9))
        while position < 1:
            if self.budget < 0 or not stride > _SHORTEST_STEP:
                raise StuckError(f"{position:.0%} of the way")
            ahead = min(1.0, position + stride)
            line = first + ahead * (last - first)
            wanted = np.where(self.is_logarithm, line, np.sinh(np.clip(line, -700, 700)))
            outcome = self.newton(theta, here, wanted, 2e-3, shrink=0.15 * min(1, stride / 0.01))
            if outcome is None:
                stride /= 3
                continue
            theta, here, iterations = outcome
            position, stride = ahead, stride * (2 if iterations <= 2 else 1.3 if iterations == 3 else 0.8)
        return self.shrunk(theta, here)

    def shrunk(self, theta: Floats, here: tuple[Floats, Floats]) -> Floats:
        """Slide along the solutions towards the least norm."""
        self.budget, shrink = 80, 0.5
        outcome = self.newton(theta, here, self.goal, 1e-6, most=12)
        if outcome is None:
            raise StuckError("at the last step")
        theta, here, _ = outcome
        while self.budget > 0 and shrink > 0.01:
            outcome = self.newton(theta, here, self.goal, 1e-6, shrink=shrink, most=8)
            gain = (
                -1.0 if outcome is None else 1 - np.linalg.norm(outcome[0]) / (np.linalg.norm(theta) + 1e-300)
            )
            if outcome is None or gain < 0:
                shrink /= 3
                continue
            theta, here, _ = outcome
            if gain < 0.004 * shrink:
                break
        return theta

    def newton(
        self,
        theta: Floats,
        here: tuple[Floats, Floats],
        wanted: Floats,
        tolerance: float,
        *,
        shrink: float = 0.0,
        most: int = 6,
        columns: Sequence[int] | slice = slice(None),
    ) -> tuple[Floats, tuple[Floats, Floats], int] | None:
        """(theta, its evaluation, iterations), or None unless the steps contract.

        The first step also takes the share `shrink` off the part of theta that changes nothing.
        """
        previous = 3 * (self.scale + np.linalg.norm(theta))
        for iteration in range(most + 1):
            values, jacobian = here[0], here[1][:, columns]
            sizes = np.abs(jacobian).max(axis=1)
            if not (np.isfinite(values).all() and np.isfinite(sizes).all() and sizes.all()):
                return None
            inverse = np.linalg.pinv(jacobian / sizes[:, None], rcond=1e-13) / sizes
            step = np.zeros_like(theta)
            step[columns] = inverse @ (wanted - values)
            if iteration and np.linalg.norm(step) < tolerance * (self.scale + np.linalg.norm(theta)):
                return theta, here, iteration
            if shrink and not iteration:
                step -= shrink * (theta - inverse @ (jacobian @ theta))
            if not np.linalg.norm(step) < 0.7 * previous:
                return None
            theta, previous = theta + step, np.linalg.norm(step)
            here = self.evaluate(theta)
        return None
