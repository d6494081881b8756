"""A linear system in doubles as a sequence of steps, with its Lyapunov and Riccati equations.

Numerical verbs are written on `Steps`, and its three classes hold all that differs between the kinds of time.
Arrays have the node as their first axis. In discrete time the nodes are the steps.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from symobs import limits
from symobs.errors import LimitError
from symobs.numerics.collocation import Grid, collocate, collocation
from symobs.numerics.cyclic import solve_cyclic
from symobs.numerics.doubles import Floats
from symobs.numerics.products import growth, largest_transition, log_multipliers, transposed
from symobs.numerics.riccati import Maps, sweep

Four = tuple[Floats, Floats, Floats, Floats]

_BORDER = 1e-12  # doubles cannot tell a multiplier this near the unit circle from one on it


@dataclass(frozen=True, eq=False)
class Steps:
    """x[k+1] = F_k x[k], around a cycle if it is `periodic`."""

    F: Floats
    periodic: bool = True

    @property
    def transitions(self) -> Floats:
        """Across each step."""
        return self.F

    @property
    def length(self) -> float:
        return float(len(self.F))

    @property
    def weights(self) -> Floats:
        """Of the nodes, in a mean over time."""
        return np.full(len(self.F), 1 / len(self.F))

    def mean(self, values: Floats) -> Floats:
        return np.tensordot(self.weights, values, 1)

    def with_matrix(self, F: Floats) -> Self:
        return replace(self, F=F)

    def in_units(self, sizes: Floats) -> Self:
        """The same motion, of the states divided by these sizes."""
        return replace(self, F=self.F * sizes / sizes[:, None])

    def damped(self, rate: float) -> Self:
        """The steps whose every solution decays faster by that rate."""
        return replace(self, F=self.F * self.discount(rate))

    def discount(self, rate: float) -> float:
        """The factor by which damping at that rate shrinks a gain in F."""
        return float(np.exp(-rate))

    def fading(self, rate: float) -> float:
        """The share of its energy that a mode of that rate loses in a unit of time."""
        return -float(np.expm1(-2 * rate))

    @property
    def natural_rate(self) -> float:
        """A rate for a system of which nothing is asked: that of its own motion."""
        return 1 / len(self.F[0])

    @cached_property
    def exponents(self) -> Floats:
        """The logarithms of the multipliers, over the length."""
        logarithms = log_multipliers(self.transitions)
        return np.asarray(logarithms.real / self.length + 1j * (logarithms.imag / self.length))

    @cached_property
    def rate(self) -> float:
        """Of decay: minus the largest real part of an exponent."""
        return -growth(self.transitions) / self.length

    @property
    def is_stable(self) -> bool:
        """Whether every mode decays, by more than rounding."""
        return self.rate * self.length > _BORDER

    @property
    def is_resonant(self) -> bool:
        """Whether two multipliers, or one taken twice, have the product 1, as far as doubles can tell."""
        with np.errstate(all="ignore"):
            gaps = np.expm1((self.exponents + self.exponents[:, None]) * self.length)
        return bool(np.any(np.abs(gaps) < 100 * _BORDER))

    def transient(self) -> float:
        """The largest 2-norm of a transition."""
        return largest_transition(self.transitions, periodic=self.periodic)

    def gathered(self, W: Floats) -> Floats:
        """The covariance that noise of the intensity W adds over each step."""
        return np.array(np.broadcast_to(W, self.F.shape))

    def covariance(self, W: Floats) -> Floats:
        """P_k of P_(k+1) = F P_k F^T + W: the periodic one of stable steps, or the one that starts from 0."""
        return self._swept(self.transitions, self.gathered(W))

    def cost_to_go(self, S: Floats) -> Floats:
        """Y_(k+1) of Y_k = F^T Y_(k+1) F + S: what a unit of W at each node adds to the mean trace of S P."""
        return self._swept(transposed(self.F[::-1]), self.gathered(S)[::-1])[::-1]

    def periodic_solution(self, W: Floats) -> Floats:
        """P at the start of each step, for any W, and for steps that are stable or not resonant."""
        F, H = self.transitions, self.gathered(W)
        if self.is_stable and np.abs(H - transposed(H)).max() <= 1e-14 * np.abs(H).max():
            return self._swept(F, H)
        # A sweep would magnify its errors, so this solves for all steps at once, with n^2 unknowns in each.
        if F.size * F[0].size > limits.DENSE_ENTRIES // 10:
            raise LimitError(
                f"The equation of an unstable plant of this size is past the limit of "
                f"{limits.DENSE_ENTRIES:.0e} entries; stabilise the plant, or reduce it."
            )
        squares = np.einsum("kia,kjb->kijab", F, F).reshape(len(F), F[0].size, -1)
        return solve_cyclic(squares, H.reshape(len(F), -1, 1)).reshape(F.shape)

    def riccati(self, G: Floats, Q: Floats, start: Floats | None = None) -> Floats:
        """P of the Kalman filter at the nodes, where G = C^T R^-1 C.

        Off a cycle it runs from `start`, or else from where it would settle on the first step.

        Raises:
            numpy.linalg.LinAlgError: If there is no periodic solution.
        """
        return self._settled(Maps(self.F, self.gathered(Q), G), start)

    def best_gain(self, P: Floats, C: Floats, R: Floats) -> tuple[Floats, Floats]:
        """(the gain that is optimal for the covariance P, the covariance of the innovation)."""
        seen = C @ P
        S = R + seen @ transposed(C)
        return transposed(np.linalg.solve(S, seen @ transposed(self.F))), S

    def lifted(self, B: Floats, C: Floats, D: Floats) -> Four:
        """A discrete plant with as many steps, and with the norms of x+ = F x + B u, y = C x + D u."""
        return self.F, B, C, D

    def around_nodes(self, before: Floats, after: Floats) -> tuple[Floats, Floats]:
        """Transitions up to the start of each step and on from its end, as those up to and from each node."""
        return before, after

    def _swept(self, F: Floats, H: Floats) -> Floats:
        return sweep(Maps(F, H), None if self.periodic else np.zeros(F.shape[1:]))

    def _settled(self, maps: Maps, start: Floats | None) -> Floats:
        if start is None and not self.periodic:
            first = int(np.argmax(self.weights.reshape(len(maps), -1).any(axis=1)))  # that is no reset
            start = sweep(maps[first : first + 1])[0]
        return sweep(maps, None if self.periodic else start)


class _Continuous(Steps):
    """x' = F x, where P' = F P + P F^T + W, and -Y' = F^T Y + Y F + S."""

    def damped(self, rate: float) -> Self:
        return replace(self, F=self.F - rate * np.eye(self.F.shape[1]))

    def discount(self, rate: float) -> float:
        return 1.0

    def fading(self, rate: float) -> float:
        return 2 * rate

    @property
    def natural_rate(self) -> float:
        return self._mean_speed

    @cached_property
    def _mean_speed(self) -> float:
        return float(np.abs(np.linalg.eigvals(self.F[:: 1 + len(self.F) // 64])).mean())

    def best_gain(self, P: Floats, C: Floats, R: Floats) -> tuple[Floats, Floats]:
        S = np.broadcast_to(R, (len(C), *R.shape[-2:]))
        return transposed(np.linalg.solve(S, C @ P)), S


@dataclass(frozen=True, eq=False, kw_only=True)
class CollocatedSteps(_Continuous):
    """x' = F(t) x at the nodes of a grid. At its steps without width, the `resets` J make x into J x."""

    grid: Grid
    resets: Floats | None = None

    @cached_property
    def _collocated(self) -> tuple[Floats, Floats]:
        """The transitions from the start of each step: to its nodes, and to its end."""
        inside, across = collocate(self.grid.slopes(self.F))
        return inside, self._with_resets(across)

    def _with_resets(self, transitions: Floats) -> Floats:
        if self.resets is not None:
            transitions[self.grid.widths == 0] = self.resets
        return transitions

    @cached_property
    def _back(self) -> Floats:
        """From each node to the start of its step. By the adjoint equation, which makes gradients exact."""
        return transposed(collocate(-transposed(self.grid.slopes(self.F)))[0])

    @property
    def transitions(self) -> Floats:
        return self._collocated[1]

    @property
    def length(self) -> float:
        return self.grid.length

    @property
    def weights(self) -> Floats:
        return self.grid.weights

    @property
    def natural_rate(self) -> float:
        return max(super().natural_rate, 1 / self.length)

    def in_units(self, sizes: Floats) -> Self:
        resets = None if self.resets is None else self.resets * sizes / sizes[:, None]
        return replace(super().in_units(sizes), resets=resets)

    def gathered(self, W: Floats) -> Floats:
        return np.asarray(self.transitions @ self._integrals(self._back, W)[1] @ transposed(self.transitions))

    def covariance(self, W: Floats) -> Floats:
        (inside, across), (partial, whole) = self._collocated, self._integrals(self._back, W)
        P = self._swept(across, across @ whole @ transposed(across))
        return np.reshape(inside @ (P[:, None] + partial) @ transposed(inside), self.F.shape)

    def cost_to_go(self, S: Floats) -> Floats:
        inside, across = self._collocated
        partial, whole = self._integrals(transposed(inside), S)
        Y = transposed(across) @ self._swept(transposed(across[::-1]), whole[::-1])[::-1] @ across + whole
        return np.reshape(transposed(self._back) @ (Y[:, None] - partial) @ self._back, self.F.shape)

    def riccati(self, G: Floats, Q: Floats, start: Floats | None = None) -> Floats:
        n, (inside, across) = self.F.shape[1], collocate(self.grid.slopes(hamiltonian(self.F, G, Q)))
        maps = Maps.of_hamiltonian(across)
        P = self._settled(replace(maps, F=self._with_resets(maps.F)), start)
        frames = transposed(inside[..., :n] + inside[..., n:] @ P[:, None]).reshape(-1, n, 2 * n)
        return np.linalg.solve(frames[..., :n], frames[..., n:])

    def lifted(self, B: Floats, C: Floats, D: Floats) -> Four:
        """A step's input stacks sqrt(w) u at its nodes, for the quadrature's weights w. Outputs alike."""
        count, stages, n = len(self.grid.low), self.grid.stages, self.F.shape[1]
        root = np.sqrt(self.weights * self.length)[:, None, None]

        def at_own_node(values: Floats) -> Floats:
            by_step = values.reshape(count, stages, *values.shape[1:])
            blocks = np.einsum("ab,kaij->kaibj", np.eye(stages), by_step)
            return np.reshape(blocks, (count * stages, values.shape[1], stages * values.shape[2]))

        forcing = at_own_node(B / np.where(root > 0, root, 1))
        inside, across = collocate(self.grid.slopes(np.concatenate([self.F, forcing], axis=2)))
        outputs = C * root @ inside.reshape(count * stages, n, -1)
        outputs[..., n:] += at_own_node(D * (root > 0))
        outputs = outputs.reshape(count, stages * C.shape[1], across.shape[2])
        return self._with_resets(across[..., :n]), across[..., n:], outputs[..., :n], outputs[..., n:]

    def around_nodes(self, before: Floats, after: Floats) -> tuple[Floats, Floats]:
        inside, across = self._collocated
        up_to, on_from = inside @ before[:, None], (after @ across)[:, None] @ self._back
        return up_to.reshape(self.F.shape), on_from.reshape(self.F.shape)

    def _integrals(self, frames: Floats, W: Floats) -> tuple[Floats, Floats]:
        """Of frame W frame^T, from the start of each step: to its nodes, and to its end."""
        _, weights, tableau = collocation(self.grid.stages)
        terms = frames @ self.grid.slopes(np.broadcast_to(W, self.F.shape)) @ transposed(frames)
        flat = terms.reshape(*terms.shape[:2], -1)
        return (tableau @ flat).reshape(terms.shape), (weights @ flat).reshape(terms[:, 0].shape)


class ConstantSteps(_Continuous):
    """x' = F x, with a single node. Its one "transition" is F, whose eigenvalues are the poles."""

    @cached_property
    def exponents(self) -> Floats:
        return np.linalg.eigvals(self.F[0]) + 0j

    @cached_property
    def rate(self) -> float:
        return -float(self.exponents.real.max())

    @property
    def natural_rate(self) -> float:
        return super().natural_rate or 1.0

    @property
    def is_stable(self) -> bool:
        return bool(self.rate > 1e-15 * np.abs(self.F).sum())

    @property
    def is_resonant(self) -> bool:
        return bool(np.abs(self.exponents + self.exponents[:, None]).min() <= 1e-15 * np.abs(self.F).sum())

    def transient(self) -> float:
        return largest_transition(_short_step(self.F, 0.125), periodic=True)

    def covariance(self, W: Floats) -> Floats:
        if not self.rate > 0:
            raise np.linalg.LinAlgError("the steps do not decay")
        return self.periodic_solution(W)

    def cost_to_go(self, S: Floats) -> Floats:
        return ConstantSteps(transposed(self.F)).covariance(S)

    def periodic_solution(self, W: Floats) -> Floats:
        from scipy.linalg import solve_continuous_lyapunov

        return np.asarray(solve_continuous_lyapunov(self.F[0], -np.reshape(W, self.F.shape[1:])))[None]

    def riccati(self, G: Floats, Q: Floats, start: Floats | None = None) -> Floats:
        return sweep(Maps.of_hamiltonian(_short_step(hamiltonian(self.F, G, Q), 0.5)))

    def lifted(self, B: Floats, C: Floats, D: Floats) -> Four:
        """One stage of collocation is the bilinear transform, which keeps the peak gain at any width."""
        sizes = np.abs(self.exponents)
        grid = Grid(np.zeros(1), np.array([2 / np.sqrt(sizes.min() * sizes.max())]), stages=1)
        return CollocatedSteps(self.F, grid=grid).lifted(B, C, D)


def hamiltonian(A: Floats, G: Floats, Q: Floats) -> Floats:
    """The matrix of the linear system behind P' = A P + P A^T - P G P + Q."""
    return np.block([[-transposed(A), G], [np.broadcast_to(Q, A.shape), A]])


def _short_step(F: Floats, reach: float) -> Floats:
    """exp(F h) for one constant matrix, where h is `reach` times its shortest time constant."""
    speed = np.abs(np.linalg.eigvals(F)).max() or np.abs(F).max() or 1.0
    return collocate(np.repeat(F[:, None] * reach / speed, 6, axis=1))[1]
