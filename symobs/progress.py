"""Long computations report here; a caller that wants to show progress listens, and may set a budget."""

import ctypes
import inspect
import math
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import takewhile
from traceback import walk_stack

Listener = Callable[[str, float | None], object]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)

_GRACE = 0.25  # seconds, in which work that stopped at a checkpoint can sum up what it knows
# These store a result only once it is whole. mpmath fills its tables in steps, and catches everything.
_STOPPABLE = re.compile(r"sympy\.|symobs\.(?!progress|precision)")
_UNBROKEN = ("<module>", "__enter__", "__exit__", "__del__")  # imports, and what sets or restores a state


class OutOfTimeError(BaseException):
    """The `budget` is spent. Whoever set it catches this.

    Like Ctrl-C it is no Exception, which a library might take for a failure of its own, and remember.
    """


def checkpoint() -> None:
    """A place at which work stops at once, if its budget is spent."""
    if time.monotonic() > _deadline.get():
        raise OutOfTimeError


@contextmanager
def budget(seconds: float | None) -> Iterator[None]:
    """End the block with OutOfTimeError once the seconds have passed, or those of a budget around it.

    Work that comes to no report or checkpoint is interrupted a moment later, wherever it is, so catch the
    error outside the block. A call into flint cannot be interrupted; `algebra` keeps each one short.
    """
    deadline = math.inf if seconds is None else time.monotonic() + seconds
    if deadline >= _deadline.get():
        yield
        return
    watch = _Watch(deadline)
    token = _deadline.set(deadline)
    try:
        watch.start()
        yield
    finally:
        watch.is_over = True  # first, and without a call, at which an interruption could arrive
        _deadline.reset(token)
        watch.woken.set()


class _Watch(threading.Thread):
    """Interrupts the thread that made it, again and again, from shortly after the deadline."""

    def __init__(self, deadline: float) -> None:
        super().__init__(name="symobs budget", daemon=True)
        self.is_over, self.woken = False, threading.Event()
        self._deadline, self._worker = deadline, threading.get_ident()
        self._callers = {frame for frame, _ in walk_stack(inspect.currentframe())}

    def run(self) -> None:
        while not self.woken.wait(_GRACE):
            if time.monotonic() > self._deadline and not self.woken.wait(_GRACE):
                while not (self._interrupt() or self.woken.wait(_GRACE / 100)):
                    pass

    def _interrupt(self) -> bool:
        """Whether the worker was at a place where it may stop. It stands still while this thread runs."""
        top = sys._current_frames().get(self._worker)
        if top is None or not _STOPPABLE.match(top.f_globals.get("__name__", "")):
            return False
        begun = takewhile(lambda frame: frame not in self._callers, (frame for frame, _ in walk_stack(top)))
        if any(frame.f_code.co_name in _UNBROKEN for frame in begun):
            return False
        worker, error = ctypes.c_ulong(self._worker), ctypes.py_object(OutOfTimeError)
        return self.is_over or bool(ctypes.pythonapi.PyThreadState_SetAsyncExc(worker, error))


def report(task: str, fraction: float | None = None) -> None:
    """Say what is being done and, if known, which fraction of it is finished."""
    checkpoint()
    listener = _listener.get()
    if listener is not None:
        listener(task, fraction)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Send the reports made inside the block to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def on_terminal(after: float = 0) -> Iterator[None]:
    """Show the reports as a bar on standard error, if that is a terminal and nobody else listens.

    The bar appears with the first report that comes `after` so many seconds, or at once.
    """
    if _listener.get() or not (sys.stderr and sys.stderr.isatty()):
        yield
        return
    with ExitStack() as stack:
        due = time.monotonic() + after
        bar = cache(lambda: stack.enter_context(_bar()))

        def show(description: str, fraction: float | None) -> None:
            if time.monotonic() >= due:
                bar()(description, fraction)

        with listening(show):
            show("Working", None)
            yield


@contextmanager
def _bar() -> Iterator[Listener]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Working", total=None)

        def show(description: str, fraction: float | None) -> None:
            bar.tasks[0].total = None if fraction is None else 1.0001  # a finished task would stop the clock
            bar.update(task, description=description, completed=fraction or 0)

        yield show
