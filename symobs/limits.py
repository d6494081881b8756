"""The stated limits, which docs/limits.md lists."""

from collections.abc import Sized
from numbers import Integral

from symobs.errors import InputLimitError, ModelError

TEXT_LENGTH = 200_000
NESTING = 40
PARAMETER_NESTING = 10
PARAMETER_SIZE = 5000
FUNCTION_NESTING = 6
ARGUMENTS = 12
EXPONENT = 1000
NUMBER_DIGITS = 4000
FORMULA_SIZE = 10**6
DEFINITIONS = 150  # a continuous gain is evaluated by recursion through them
INVERSE_SYMBOLS = 30
LARGEST_ARGUMENT = 10**32
FREQUENCY = 10**100  # no unit of time comes near it; it keeps rates within the range of doubles
HARMONICS = 1000
EXPANDED_TERMS = 10**6
FACTORED_DEGREE = 400  # the time for factors and roots grows as its cube, in calls that nothing interrupts
PIECES = 5000
CLOSED_FORM_SECONDS = 20
SERIES_SECONDS = 120
SERIES_ORDER = 40
STATES = 64
NUMERIC_STATES = 256
DISCRETE_PERIOD = 100_000
DELAY = 32
DIGITS = 2000
WORKING_DIGITS = 10_000
MPMATH_DIGITS = 500
TAYLOR_STEPS = 20_000
SHORT_STEPS = 200_000
BOXES = 10_000
BOX_PARAMETERS = 8
GRID_STEPS = 50_000
SERIES_TERMS = 2400
TIMES = 10**7
SIMULATION_STEPS = 2_000_000
DENSE_ENTRIES = 10**8
SWEEP_POINTS = 10**6
SAMPLES = 20_000
FITTED_HARMONICS = 200
FITTED_PIECES = 200
DATA_BYTES = 10**9
FILE_BYTES = 20 * 10**6


def checked_digits(digits: object) -> int:
    """The number of digits that a caller asked for, once it is known to be sensible."""
    if isinstance(digits, bool) or not isinstance(digits, Integral) or int(digits) < 1:
        raise ModelError(f"digits is {digits!r}; give a whole number from 1 to {DIGITS}.")
    if int(digits) > DIGITS:
        raise InputLimitError(f"digits is {digits}, past the limit of {DIGITS}; ask for fewer.")
    return int(digits)


def count(value: object) -> int:
    """The length of a sequence, which may be a range too long for `len`; 1 for anything else."""
    if isinstance(value, range):
        return max(0, -((value.start - value.stop) // value.step))
    is_single = isinstance(value, str) or not isinstance(value, Sized) or getattr(value, "ndim", 1) == 0
    is_single |= hasattr(value, "nnz")  # a sparse matrix has no length
    return 1 if is_single else len(value)  # type: ignore[arg-type]
