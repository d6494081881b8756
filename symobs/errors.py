"""The exceptions, and the warning about input."""

import inspect
import re
import traceback
import warnings
from itertools import takewhile


class SymobsError(ValueError):
    """Base of every error that symobs raises on purpose. Its message reads "cause; remedy."

    Attributes:
        cause: What is wrong, without a full stop.
        remedy: What to do about it; empty if the message names nothing.

    Example:
        >>> try:
        ...     so.System("[1 2]")
        ... except so.SymobsError as error:
        ...     print(error.remedy)
        give it 1 row and 1 column
    """

    def __init__(self, message: object = "", *, cause: str = "", remedy: str = "") -> None:
        """Takes the two parts. An error that no code looks into may take the whole `message` instead."""
        super().__init__(message or f"{cause}{'; ' if remedy else ''}{remedy}.")
        self.cause, self.remedy = (cause, remedy) if cause else _parts(str(message))


def _parts(message: str) -> tuple[str, str]:
    """The message before and after its first semicolon that is not in a matrix."""
    cause, *remedy = re.split(r"; (?![^\[\]]*\])", message.removesuffix("."), maxsplit=1)
    return cause, "".join(remedy)


class ModelError(SymobsError):
    """The input is wrong. The message names the place and the remedy.

    Example:
        >>> try:
        ...     so.System("[1 2]")
        ... except so.ModelError as error:
        ...     print(error)
        A is 1 by 2, but it must be square; give it 1 row and 1 column.
    """


class DesignError(SymobsError):
    """The request is well formed but cannot be met. The message says why.

    Example:
        >>> try:
        ...     so.observer(so.System("[1 0; 0 2]", C="[1 0]"), [-1, -3])
        ... except so.DesignError:
        ...     print("the mode 2 is not observable")
        the mode 2 is not observable
    """


class LimitError(SymobsError):
    """The work would pass a stated limit. Input that is too large is a `ModelError` too.

    Example:
        >>> try:
        ...     so.System(np.eye(300))
        ... except so.LimitError as error:
        ...     print(error)
        A is past the limit of 256 rows or columns; reduce the model.
    """


class InputLimitError(LimitError, ModelError):
    """The input itself is past a limit, so it is both kinds of error."""


class ModelWarning(UserWarning):
    """The input was read in one of several ways. The message says which, and how to choose another.

    Example:
        >>> import warnings
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     plant = so.System("-1 + cos(psi)")  # is psi the time?
        >>> caught[0].category is so.ModelWarning
        True
    """


def warn(message: str, category: type[Warning] = ModelWarning) -> None:
    """Warn at the user's own line, however deep in the package this is called."""
    modules = (
        frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(inspect.currentframe())
    )
    inside = takewhile(lambda name: name.partition(".")[0] in ("symobs", "functools"), modules)
    warnings.warn(message, category, stacklevel=len(list(inside)) + 1)


class PoorGainWarning(UserWarning):
    """The gain has its poles, but its transient or peak is over 30 times that of a Riccati gain of its rate.

    Example:
        >>> import warnings
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     design = so.observer(so.System("[0 1; 0 0]", C="[1 0]"), [-1, -100])
        >>> caught[0].category is so.PoorGainWarning
        True
    """


def is_silenced(category: type[Warning]) -> bool:
    """Whether the user's filters ignore every warning of this kind."""
    for action, text, kind, module, line in warnings.filters:
        if issubclass(category, kind) and (action != "ignore" or not (text or module or line)):
            return action == "ignore"
    return False
