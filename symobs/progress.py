"""Long computations report here; a caller that wants to show progress listens."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str, float | None], object]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def report(task: str, fraction: float | None = None) -> None:
    """Say what is being done and, if known, which fraction of it is finished."""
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
def on_terminal() -> Iterator[None]:
    """Show the reports as a bar on standard error, if that is a terminal and nobody else listens."""
    if _listener.get() or not (sys.stderr and sys.stderr.isatty()):
        yield
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Working", total=None)

        def show(description: str, fraction: float | None) -> None:
            bar.tasks[0].total = None if fraction is None else 1.0001  # a finished task would stop the clock
            bar.update(task, description=description, completed=fraction or 0)

        with listening(show):
            yield
