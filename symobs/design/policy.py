"""The numbers that steer `auto` and its warnings, and the ranking of two gains by them."""

from dataclasses import dataclass

import numpy as np

from symobs.design.methods.method import Result, Task
from symobs.design.methods.reference_gain import yardstick
from symobs.errors import LimitError, ModelError


@dataclass(frozen=True)
class Policy:
    """Transients and peaks are multiples of a Riccati gain's of the same rate. Lengths are characters."""

    tame_transient: float = 2.5  # a short formula within both of these is taken without a search
    tame_peak: float = 4
    poor: float = 30  # a gain past this, in either figure, gets a warning

    # The most that an exact gain's transient may be, as a multiple of the numerical gain's.
    short_formula: float = 1.25  # a formula that fits on a page is worth a little more transient
    long_formula: float = 0.64  # a long one must be clearly better
    peaky: float = 2  # the same for a peak that is not tame
    more_work: int = 10  # of the numerical search, under prefer="transient"

    page: int = 1000  # a formula up to this length is short
    short_enough: int = 500  # the search for a shorter formula stops here
    longest: int = 100_000  # a longer formula is worse than a numerical gain
    far_shorter: float = 2  # a gain with only the real parts is pointed out if it is shorter by this factor
    modest_peak: float = 3  # the shortest formula may peak this much higher than another
    few_states: int = 4  # with more, a second formula is slow to find, and no shorter
    few_steps: int = 12  # a discrete gain with more is no formula to read

    fragile: float = 10  # times the least drift of the poles under noise, past which `auto` changes the gain
    noise: float = 1e-6  # on A, for the warning of fragile poles
    harmless_drift: float = 1e-4

    ranking_steps: int = 1500  # beside the plant's own; a loop that takes more to cross has narrow peaks
    warning_steps: int = 600  # the same for the warning, which must stay quick
    raises: int = 8  # of the poles, for a rate from end to end of an interval

    def is_short(self, result: Result) -> bool:
        return result.length <= self.page


POLICY = Policy()


@dataclass(frozen=True)
class Candidate:
    """A gain with its estimated transient and scaled peak, each over the Riccati gain's."""

    result: Result
    transient: float
    peak: float

    @classmethod
    def of(cls, result: Result, task: Task) -> "Candidate":
        ruler = yardstick(task)
        try:
            with np.errstate(all="ignore"):
                found = ruler.measure(result.gain, most=POLICY.ranking_steps + 2 * len(ruler.sampled.A))
                transient, peak = found.transient, found.scaled_peak
        except (LimitError, ModelError):
            return cls(result, np.inf, np.inf)
        if (reference := ruler.reference) is None:
            return cls(result, transient, 1.0)
        # A plant that decays by itself has a Riccati gain near 0, but other poles take a gain of their size.
        return cls(
            result, transient / reference.transient, peak / max(reference.scaled_peak, ruler.finite_rate)
        )

    @property
    def fault(self) -> str | None:
        """Why a numerical search might do better; None for a short and tame formula."""
        if self.transient == np.inf:
            return "has peaks too high and narrow to measure"
        if self.transient > POLICY.tame_transient:
            return f"has an estimated transient {self.transient:.3g} times the Riccati gain's"
        if self.peak > POLICY.tame_peak:
            return f"peaks at {self.peak:.3g} times the Riccati gain"
        return None if POLICY.is_short(self.result) else "is long, and not much tamer"

    def beats(self, numerical: "Candidate", *, by_transient_alone: bool) -> bool:
        allowance = POLICY.short_formula if POLICY.is_short(self.result) else POLICY.long_formula
        is_peaky = self.peak > max(POLICY.tame_peak, POLICY.peaky * numerical.peak)
        if is_peaky and numerical.transient < POLICY.tame_transient * max(1, self.transient):
            return False
        return self.transient <= (1 if by_transient_alone else allowance) * numerical.transient
