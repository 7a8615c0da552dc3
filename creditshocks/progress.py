"""Progress bars, which draw themselves in a terminal and in Jupyter."""

import itertools
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import IO, cast

COMPILING = "Compiling, which happens only once"

_OPEN: list[Callable[[], None]] = []


class _ErrorStream:
    """``sys.stderr``, without its failures. A job's log may be on a full disk, which must not end the job."""

    def __getattr__(self, name: str) -> object:
        return getattr(sys.stderr, name)

    def write(self, text: str) -> None:
        with suppress(OSError):
            sys.stderr.write(text)

    def flush(self) -> None:
        with suppress(OSError):
            sys.stderr.flush()


def note_compiling() -> None:
    """Say so on the innermost bar, until it next advances."""
    # A slice, unlike a test and an index, is safe while another thread closes the last bar.
    for say in _OPEN[-1:]:
        say()


@contextmanager
def progress_bar(description: str, done: int, total: int | None, shown: bool) -> Iterator[Callable[..., None]]:
    """Yield a function that takes the number done, and perhaps a new description and the time left in words.

    Without those words, the bar estimates the time left as if all steps took equally long.
    """
    if not shown or sys.stderr is None:
        yield lambda *_: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import MofNCompleteColumn, Progress, Task, TimeElapsedColumn, TimeRemainingColumn
    from rich.text import Text

    class TimeLeftColumn(TimeRemainingColumn):
        def render(self, task: Task) -> Text:
            left = task.fields.get("left")
            return super().render(task) if left is None else Text(left, style="progress.remaining")

    console = Console() if "ipykernel" in sys.modules else Console(file=cast(IO[str], _ErrorStream()))
    columns = (*Progress.get_default_columns()[:-1], MofNCompleteColumn(), TimeElapsedColumn(), TimeLeftColumn())
    with Progress(*columns, console=console, auto_refresh=False, redirect_stdout=False, redirect_stderr=False) as bar:
        task = bar.add_task(escape(description), total=total, completed=done)
        with _listening(lambda: bar.update(task, description=COMPILING, refresh=True)):
            yield lambda done, words=description, left=None: bar.update(
                task, completed=done, description=escape(words), left=left, refresh=True
            )


@contextmanager
def compiling_bar(shown: bool) -> Iterator[None]:
    """A bar that appears only if something is compiled, and counts the kernels."""
    if not shown:
        yield
        return
    with ExitStack() as stack:

        def begin() -> None:
            show, count = stack.enter_context(progress_bar(COMPILING, 0, None, True)), itertools.count(1)
            stack.enter_context(_listening(lambda: show(next(count))))

        stack.enter_context(_listening(begin))
        yield


@contextmanager
def _listening(say: Callable[[], None]) -> Iterator[None]:
    _OPEN.append(say)
    try:
        yield
    finally:
        _OPEN.remove(say)
