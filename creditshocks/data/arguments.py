"""Checks of single arguments: counts, choices, labels and seeds."""

import difflib
import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import TypeVar

import numpy as np

from creditshocks.arrays import Seed
from creditshocks.errors import SpecificationError

Choice = TypeVar("Choice")
# The most choices that an error lists.
_MOST_LISTED = 20


def whole_number(value: object, argument: str, minimum: int = 1, most: float = math.inf) -> int:
    """``value`` as an int from ``minimum`` to ``most``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise SpecificationError(f"`{argument}` must be a whole number of at least {minimum}, not {value!r}.")
    if int(value) > most:
        raise SpecificationError(f"`{argument}` is {value}, and can be at most {most}.")
    return int(value)


def finite_number(value: object, argument: str) -> float:
    """``value`` as a finite float."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise SpecificationError(f"`{argument}` must be a finite number, not {value!r}.")
    return float(value)


def distinct_numbers(values: Iterable[object], argument: str) -> list[float]:
    """One or more finite floats, none of them twice."""
    numbers = [finite_number(value, argument) for value in values]
    if not numbers or len(set(numbers)) < len(numbers):
        raise SpecificationError(f"`{argument}` must list at least one number, and none twice.")
    return numbers


def positive_number(value: object, argument: str) -> float:
    """``value`` as a finite float above zero."""
    number = finite_number(value, argument)
    if number <= 0:
        raise SpecificationError(f"`{argument}` must be above zero, not {value!r}.")
    return number


def positive_pair(pair: object, argument: str) -> tuple[float, float]:
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise SpecificationError(f"`{argument}` must be a pair of positive numbers, not {pair!r}.")
    return positive_number(pair[0], argument), positive_number(pair[1], argument)


def as_label(name: object) -> str:
    """A name as text. A code such as 111 is "111", even where a table has made a float of it."""
    return str(int(name)) if isinstance(name, float | np.floating) and name.is_integer() else str(name)


def as_labels(names: object) -> list[str]:
    """One name or several."""
    return list(map(as_label, names if isinstance(names, Iterable) and not isinstance(names, str) else [names]))


def position(label: object, known: Sequence[object], argument: str) -> int:
    """Where ``label`` stands in ``known``; an unknown one is refused with its nearest match."""
    labels = list(known)
    if isinstance(label, str | Integral | None) and label in labels:
        return labels.index(label)
    near = difflib.get_close_matches(str(label), [str(name) for name in labels], n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    listed = ", ".join(map(repr, labels[:_MOST_LISTED])) + (", ..." if len(labels) > _MOST_LISTED else "")
    raise SpecificationError(f"`{argument}` names {label!r}, which is not one of {listed}.{hint}")


def positions(labels: str | Iterable[object] | None, known: Sequence[object], argument: str) -> list[int]:
    """Positions of one label, of several, or of all for ``None``."""
    if labels is None:
        return list(range(len(known)))
    return [position(label, known, argument) for label in ([labels] if isinstance(labels, str) else labels)]


def by_column(choice: Mapping[str, Choice] | Choice | None, known: Sequence[str], argument: str) -> dict[str, Choice]:
    """One choice for all of ``known``, a mapping for some, or None for none."""
    if isinstance(choice, Mapping):
        positions(choice, known, argument)
        return dict(choice)
    return {} if choice is None else dict.fromkeys(known, choice)


def generator(random_seed: Seed) -> np.random.Generator:
    """The generator of a ``random_seed`` argument."""
    try:
        return np.random.default_rng(random_seed)
    except (TypeError, ValueError) as error:
        raise SpecificationError(
            f"`random_seed` must be a whole number of at least 0, or a Generator, not {random_seed!r}."
        ) from error


def repeatable(random_seed: Seed) -> Seed:
    """The seed, or for None a fresh number that a user can pass to get the same draws again."""
    generator(random_seed)
    return int(generator(None).integers(2**48)) if random_seed is None else random_seed


def entropy_of(random_seed: Seed) -> int:
    """One integer that stands for a seed of any kind, and can be saved."""
    return int(generator(random_seed).integers(2**63))
