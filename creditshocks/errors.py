"""The errors and warnings that the package raises."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_PACKAGE = os.path.dirname(__file__) + os.sep
_heard: ContextVar[list[str] | None] = ContextVar("heard", default=None)

EARLIER_DEFAULT_PRIOR = (
    "The checkpoint was made under an earlier release's default prior, and this run keeps it. For today's, give "
    "`checkpoint` another path."
)

_held: ContextVar[list[tuple[type["CreditShocksWarning"], str]] | None] = ContextVar("held", default=None)


class CreditShocksError(ValueError):
    """Base of every error that bad input causes."""


class DataError(CreditShocksError):
    """A table, column, date or value cannot be used."""


class SpecificationError(CreditShocksError):
    """An argument is unknown, out of range or at odds with another."""


class IdentificationError(CreditShocksError):
    """Restrictions or instruments cannot identify the shocks."""


class ImproperPriorError(SpecificationError):
    """The result exists only under a proper prior."""


class BreakdownError(SpecificationError, FloatingPointError):
    """The model leaves something so undetermined that a sampler's arithmetic failed.

    :meta private:
    """


class FileFormatError(CreditShocksError):
    """A saved file is damaged, foreign, or from a newer release."""


class CreditShocksWarning(UserWarning):
    """Base of every warning."""


class DataNotice(CreditShocksWarning):
    """The data were trimmed, rescaled or imputed."""


class ConvergenceWarning(CreditShocksWarning):
    """The draws may not represent the posterior."""


class IdentificationWarning(CreditShocksWarning):
    """The shocks are weakly identified, or few draws survived."""


class PriorWarning(CreditShocksWarning):
    """The prior rather than the data decides a result, or biases it."""


def warn(message: str, category: type[CreditShocksWarning]) -> None:
    """Warn from the user's own line, however deep in the package the cause lies."""
    if (held := _held.get()) is not None:
        held.append((category, message))
        return
    if (heard := _heard.get()) is not None:
        heard.append(message)
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def overheard() -> Iterator[list[str]]:
    """The messages of the warnings given meanwhile, even if the user has silenced them.

    :meta private:
    """
    heard: list[str] = []
    token = _heard.set(heard)
    try:
        yield heard
    finally:
        _heard.reset(token)


@contextmanager
def held_back() -> Iterator[list[tuple[type[CreditShocksWarning], str]]]:
    """The categories and messages of the warnings that would have been given meanwhile.

    :meta private:
    """
    held: list[tuple[type[CreditShocksWarning], str]] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


@contextmanager
def naming(country: str, part: str = "model") -> Iterator[None]:
    """Say which country an error is about.

    :meta private:
    """
    try:
        yield
    except CreditShocksError as error:
        raise type(error)(f"In the {part} of {country!r}: {error}") from None
