"""What a `Design` and an `AdaptiveObserver` share, and how the rest of the package asks for it."""

from symobs.algebra.zeros import Span


class Designed:
    _span: Span

    @property
    def _parameters(self) -> list[str]:
        return []


def span_of(design: Designed) -> Span:
    """The times for which the design holds."""
    return design._span


def parameters_of(design: Designed) -> list[str]:
    """The names that have no value yet, in the plant or in what was asked of it."""
    return design._parameters
