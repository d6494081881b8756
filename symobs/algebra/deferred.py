"""No entry of a matrix is deferred any longer; a long gain is a `formulas.chain.Chain`."""

from typing import Any


def behind(matrix: object) -> Any:
    return None


def expanded(value: Any) -> Any:
    return value
