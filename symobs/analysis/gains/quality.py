"""How well a gain runs: its peak, its transient, its rate and its noise, beside those of a Riccati gain."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from symobs import limits
from symobs.algebra.zeros import Span
from symobs.analysis.gains.riccati_gains import reference_gain, shifted_gain
from symobs.analysis.gains.sampled_pair import SampledPair
from symobs.analysis.gains.scale import scaled
from symobs.analysis.timeline import Fineness
from symobs.display import markdown_text
from symobs.numerics.doubles import Floats
from symobs.numerics.products import transposed
from symobs.numerics.steps import Steps
from symobs.systems.pair import Pair
from symobs.systems.varying import Varying

_FASTEST_PER_PERIOD = 14  # stands in for the infinite rate of a deadbeat loop


@dataclass(frozen=True, repr=False)
class Quality:
    """How well a gain runs. All figures are estimates in doubles; none is proved.

    Norms are taken of the states divided by `scale`. State feedback is measured as its dual observer is.

    Attributes:
        peak_gain: The largest entry of the gain at any time, in the user's units.
        transient: The largest factor by which an error can grow before it dies: sup |Phi(t, s)| over t >= s.
        rate: Of decay, per unit of time or per step; positive if the loop decays. On an interval it is
            taken from end to end.
        noise: The root mean square error that unit white noise on every output causes. For state feedback,
            the input that unit white noise on every scaled state causes.
        scale: The size of each state.
        reference: The quality of the Riccati gain of the same rate. None if there is no such gain, and in
            the reference itself.
        J_1: For a periodic discrete loop, the index of sensitivity that `method="robust"` lowers; else None.
        J_2: Likewise, the sum of the squares of the gain's entries.

    Example:
        >>> found = so.quality(so.System("[0 1; 0 0]", C="[1 0]"), L="[3; 2]", scale=[1, 1])
        >>> found.peak_gain, round(found.rate, 9), found.transient < found.reference.transient * 3
        (3.0, 1.0, True)
    """

    peak_gain: float
    transient: float
    rate: float
    noise: float
    scale: tuple[float, ...]
    reference: "Quality | None" = None
    J_1: float | None = None
    J_2: float | None = None

    def _figures(self) -> dict[str, float]:
        return {
            "peak gain": self.peak_gain,
            "transient": self.transient,
            "rate": self.rate,
            "noise": self.noise,
        }

    def _scale_text(self) -> str:
        return f"states divided by {', '.join(f'{size:.3g}' for size in self.scale)}"

    def __repr__(self) -> str:
        def listed(quality: Quality) -> str:
            return ", ".join(f"{name} {value:.3g}" for name, value in quality._figures().items())

        lines = [f"Estimated quality: {listed(self)} ({self._scale_text()})."]
        if self.reference:
            lines.append(f"A Riccati gain has: {listed(self.reference)}.")
        return "\n".join(lines)

    def _repr_markdown_(self) -> str:
        rows = [["estimated", *self._figures()], ["---"] * 5]
        for label, quality in (("this gain", self), ("Riccati gain", self.reference)):
            if quality:
                rows.append([label, *(f"{value:.3g}" for value in quality._figures().values())])
        table = "\n".join(f"| {' | '.join(row)} |" for row in rows)
        return f"{table}\n\nWith the {markdown_text(self._scale_text())}."


@dataclass(frozen=True)
class Measured:
    """A loop on a grid, with its gain L in scaled units."""

    sampled: SampledPair
    L: Floats

    @cached_property
    def loop(self) -> Steps:
        return self.sampled.loop(self.L)

    @cached_property
    def transient(self) -> float:
        return self.loop.transient()

    @property
    def peak_gain(self) -> float:
        return float(np.abs(self.L * self.sampled.gain_units).max())

    @property
    def scaled_peak(self) -> float:
        """The peak that no change of units alters."""
        return float(np.abs(self.L).max())

    def quality(self) -> Quality:
        sampled, loop, noise = self.sampled, self.loop, np.inf
        heard = self.L / sampled.outputs
        if loop.rate > 0 or not loop.periodic:
            with suppress(np.linalg.LinAlgError):
                noise = abs(float(np.trace(loop.mean(loop.covariance(heard @ transposed(heard)))))) ** 0.5
        scale = sampled.states if sampled.pair.goal == "observer" else 1 / sampled.states
        return Quality(self.peak_gain, self.transient, self.loop.rate, noise, tuple(map(float, scale)))


@dataclass(frozen=True)
class Yardstick:
    """Measures gains of one pair, whose loops decay at `rate`, in one scale and beside one Riccati gain."""

    pair: Pair
    span: Span
    rate: float
    scale: Floats | None = None

    @cached_property
    def sampled(self) -> SampledPair:
        rate = self.rate if 0 < self.rate < np.inf else 0.0
        sampled = SampledPair.of(self.pair, self.span, Fineness(32, 0.7), rate=2 * rate)
        return scaled(sampled, self._finite_rate(sampled), self.scale)

    @property
    def finite_rate(self) -> float:
        """The rate, or a stand-in for that of a loop that is deadbeat or does not decay."""
        return self._finite_rate(self.sampled)

    def _finite_rate(self, sampled: SampledPair) -> float:
        if self.rate == np.inf:
            return _FASTEST_PER_PERIOD / max(sampled.steps.length, 2 / sampled.steps.natural_rate)
        return self.rate if self.rate > 0 else sampled.steps.natural_rate

    @cached_property
    def reference(self) -> Measured | None:
        return self._reference(finer=1)

    def _reference(self, finer: int) -> Measured | None:
        sampled = self.sampled.split(finer) if finer > 1 else self.sampled
        try:
            with np.errstate(all="ignore"):
                if self.rate > 0:
                    L = reference_gain(sampled, self.finite_rate)
                else:
                    L = shifted_gain(sampled, self.finite_rate / 10, 0)
        except np.linalg.LinAlgError:
            return None
        return None if L is None else Measured(sampled, L)

    def glance(self, gain: Varying) -> Measured:
        """The gain on the plant's own grid, which gives a lower bound on its peak at little cost."""
        return Measured(self.sampled, self.sampled.scaled_gain(gain))

    def measure(self, gain: Varying, *, steps: int = 48, most: int = limits.GRID_STEPS) -> Measured:
        """Raises LimitError if the loop takes more than `most` steps to cross."""
        sampled = SampledPair.of(self.pair, self.span, Fineness(steps, 24 / steps, most=most), gain=gain)
        sampled = sampled.in_units_of(self.sampled)
        return Measured(sampled, sampled.scaled_gain(gain))

    def quality(self, gain: Varying) -> Quality:
        with np.errstate(all="ignore"):
            found = self.measure(gain, steps=96).quality()
            reference = self._reference(finer=3)
            return replace(found, reference=reference.quality() if reference else None)


def loop_rate(pair: Pair, span: Span, gain: Varying) -> float:
    """The rate at which the loop with the gain is seen to decay."""
    sampled = SampledPair.of(pair, span, Fineness(48, 0.5), gain=gain)
    with np.errstate(all="ignore"):
        return sampled.loop(sampled.scaled_gain(gain)).rate
