"""The exceptions."""


class SymobsError(ValueError):
    """Base of every error that symobs raises on purpose."""


class ModelError(SymobsError):
    """The input is wrong. The message names the place and the remedy."""


class DesignError(SymobsError):
    """The request is well formed but cannot be met. The message says why."""


class LimitError(SymobsError):
    """The work would pass a stated limit."""


class InputLimitError(LimitError, ModelError):
    """The input itself is past a limit, so it is both kinds of error."""
