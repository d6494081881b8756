"""A pair in doubles, in the form of an observer, with its states and outputs divided by their sizes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from symobs.algebra.zeros import Span
from symobs.analysis.timeline import Fineness, Timeline
from symobs.errors import ModelError
from symobs.numerics.collocation import Grid
from symobs.numerics.doubles import Floats
from symobs.numerics.products import transposed
from symobs.numerics.steps import Steps, hamiltonian
from symobs.systems.pair import Pair
from symobs.systems.varying import Varying


@dataclass(frozen=True)
class SampledPair:
    """The `steps` of A, and C at their nodes.

    The user's state is `states` times this one, and the user's output `outputs` times this one. State
    feedback is transposed and runs backwards in time, so its `states` are the inverse of the user's scale.
    """

    pair: Pair
    timeline: Timeline
    steps: Steps
    C: Floats
    states: Floats
    outputs: Floats

    @classmethod
    def of(
        cls,
        pair: Pair,
        span: Span,
        fineness: Fineness,
        *,
        rate: float = 0.0,
        beside: Sequence[Varying] = (),
        gain: Varying | None = None,
    ) -> Self:
        """On a grid that follows the plant, or its loop with the `gain`. See `Timeline.resolved`."""
        timeline = Timeline(pair.plant, span, backwards=pair.goal != "observer")
        if gain is None:
            return cls.on(pair, timeline.resolved(fineness, rate=rate, beside=beside))

        def loop(times: Floats) -> list[Floats]:
            A, C, L = (timeline.values(matrix, times) for matrix in (pair.A, pair.channel, gain))
            return [A - L @ C, C, L]

        return cls.on(pair, timeline.resolved(fineness, beside=[gain], follow=loop))

    @classmethod
    def on(cls, pair: Pair, timeline: Timeline) -> Self:
        steps, C = timeline.steps(), timeline.values(pair.channel)
        if not (np.isfinite(steps.F).all() and np.isfinite(C).all()):
            raise ModelError("The plant has a number past the range of doubles; rescale it.")
        return cls(pair, timeline, steps, C, np.ones(C.shape[2]), np.ones(C.shape[1]))

    def split(self, parts: Floats | int) -> Self:
        """On the grid with each step cut into that many, if there is a grid."""
        return self.on(self.pair, self.timeline.split(parts)).in_units_of(self) if self.grid else self

    @property
    def A(self) -> Floats:
        return self.steps.F

    @property
    def grid(self) -> Grid | None:
        return self.timeline.grid

    @property
    def periodic(self) -> bool:
        return self.steps.periodic

    def in_units(self, states: Floats, outputs: Floats | None = None) -> Self:
        """With these sizes. By default each output gets the size that makes its row of C peak at 1."""
        change = states / self.states
        C = self.C * change * self.outputs[:, None]
        if outputs is None:
            outputs = np.linalg.norm(C, axis=2).max(axis=0)
            outputs = np.where(outputs > 0, outputs, 1.0)
        steps = self.steps.in_units(change)
        return replace(self, steps=steps, C=C / outputs[:, None], states=states, outputs=outputs)

    def in_units_of(self, other: "SampledPair") -> Self:
        return self.in_units(other.states, other.outputs)

    @property
    def gain_units(self) -> Floats:
        """The user's gain, in the observer's form, is this times the scaled one, entry by entry."""
        return np.outer(self.states, 1 / self.outputs)

    def scaled_gain(self, gain: Varying) -> Floats:
        """A gain of the user's at the nodes, in this form and these units."""
        return np.asarray(self.timeline.values(gain) / self.gain_units)

    def loop(self, L: Floats) -> Steps:
        return self.steps.with_matrix(self.A - L @ self.C)

    def best_gain(self, P: Floats, R: Floats) -> tuple[Floats, Floats]:
        """(the gain that is optimal for the covariance P, the covariance of the innovation)."""
        return self.steps.best_gain(P, self.C, R)

    def hamiltonian(self, Q: Floats, R: Floats) -> Floats:
        return hamiltonian(self.A, self._information(R), Q)

    def riccati_gain(self, Q: Floats, R: Floats, shift: float = 0.0, start: Floats | None = None) -> Floats:
        """The Kalman gain of the pair sped up by `shift`. See `Steps.riccati`."""
        return self.best_gain(self.steps.damped(-shift).riccati(self._information(R), Q, start), R)[0]

    def _information(self, R: Floats) -> Floats:
        return np.asarray(transposed(self.C) @ np.linalg.solve(R, self.C))
