"""Phrases that messages and reprs share."""

from collections.abc import Iterable

from creditshocks.data.text import plural


def counted(count: int, noun: str) -> str:
    """A count with its noun in the right number: "1 chain", "4 chains"."""
    return f"{count} {plural(count, noun)}"


def in_backticks(arguments: Iterable[str]) -> str:
    """The names of arguments as a message lists them: "`tune`", or "`tune`, `thin` and `chains`"."""
    *others, last = (f"`{name}`" for name in arguments)
    return f"{', '.join(others)} and {last}" if others else last
