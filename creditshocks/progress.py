"""Progress bars, which draw themselves in a terminal and in Jupyter."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(description: str, done: int, total: int | None, shown: bool) -> Iterator[Callable[..., None]]:
    """Yield a function that takes the number done, and perhaps a new description."""
    if not shown:
        yield lambda *_: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

    console = Console() if "ipykernel" in sys.modules else Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(*columns, console=console, auto_refresh=False, redirect_stdout=False, redirect_stderr=False) as bar:
        task = bar.add_task(escape(description), total=total, completed=done)
        yield lambda done, words=description: bar.update(task, completed=done, description=escape(words), refresh=True)
