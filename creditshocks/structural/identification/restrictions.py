"""Sign, zero, magnitude and narrative restrictions, as users write them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

from creditshocks.arrays import Date
from creditshocks.data.arguments import finite_number, position, whole_number
from creditshocks.errors import SpecificationError
from creditshocks.moved import formerly

Combination = str | Mapping[str, float]
Horizons = int | Iterable[int]

_SIGNS = {"+": "+", "-": "-", "\N{MINUS SIGN}": "-", "0": "0", 1: "+", -1: "-", 0: "0"}


def _as_sign(sign: object, about: object) -> str:
    if isinstance(sign, bool) or not isinstance(sign, str | Real) or sign not in _SIGNS:
        raise SpecificationError(f"The sign of {about!r} must be '+', '-' or 0, not {sign!r}.")
    return _SIGNS[sign]


def _as_horizons(horizons: Horizons) -> tuple[int, ...]:
    if not isinstance(horizons, Iterable):
        return tuple(range(whole_number(horizons, "horizons", 0, most=10_000) + 1))
    listed = sorted({whole_number(horizon, "horizons", 0, most=10_000) for horizon in horizons})
    if not listed:
        raise SpecificationError("`horizons` is empty. Use 0 for impact alone.")
    return tuple(listed)


def _as_combination(series: Combination) -> Combination:
    if isinstance(series, str):
        return series
    if isinstance(series, Mapping):
        weights = {name: finite_number(weight, f"the weight of {name}") for name, weight in series.items()}
        if any(weights.values()):
            return weights
    raise SpecificationError(f"Name a series, or give weights like {{'lending': 1, 'rate': -1}}, not {series!r}.")


def _settle(specification: object, **fields: object) -> None:
    for name, value in fields.items():
        object.__setattr__(specification, name, value)


def in_words(series: Combination) -> str:
    """A combination as it would be written by hand."""
    if isinstance(series, str):
        return series
    terms = []
    for name, weight in series.items():
        if weight:
            sign = "+" if weight > 0 else "-"
            terms.append(f"{sign} {name}" if abs(weight) == 1 else f"{sign} {abs(weight):g} {name}")
    return " ".join(terms).removeprefix("+ ")


@dataclass(frozen=True)
class Sign:
    """A sign restriction on one impulse response, or on a weighted sum of them, for :class:`Signs`.

    Parameters
    ----------
    series
        A name, or weights by name. ``Sign({"credit": 1, "gdp": -1}, "-")`` says that credit falls below output.
    sign
        ``"+"``, ``"-"``, or 0 for an exact zero.
    horizons
        A list or a range. By default a sign takes those of its ``Signs``, and a zero holds on impact.
    cumulative
        Restrict the response summed from impact. The default is that of its ``Signs``.

    Examples
    --------
    >>> cs.Sign({"lending_rate": 1, "rate": -1}, "+", horizons=range(2)).horizons
    (0, 1)
    """

    series: Combination
    sign: str | int
    horizons: Horizons | None = None
    cumulative: bool | None = None

    def __post_init__(self) -> None:
        horizons = None if self.horizons is None else _as_horizons(self.horizons)
        _settle(self, series=_as_combination(self.series), sign=_as_sign(self.sign, self.series), horizons=horizons)


@dataclass(frozen=True)
class Magnitude:
    """A restriction that one impulse response exceeds another in absolute value, for :class:`Signs`.

    Parameters
    ----------
    larger, smaller
        Names, or weights by name, in the data's units. ``Magnitude({"price": 0.1}, "output")`` bounds an elasticity.
    horizons, cumulative
        As in :class:`Sign`.

    Examples
    --------
    >>> cs.Magnitude("credit", "gdp", horizons=[0])
    Magnitude(larger='credit', smaller='gdp', horizons=(0,), cumulative=None)
    """

    larger: Combination
    smaller: Combination
    horizons: Horizons | None = None
    cumulative: bool | None = None

    def __post_init__(self) -> None:
        horizons = None if self.horizons is None else _as_horizons(self.horizons)
        _settle(self, larger=_as_combination(self.larger), smaller=_as_combination(self.smaller), horizons=horizons)


@dataclass(frozen=True)
class NarrativeSign:
    """A narrative sign restriction, for :class:`Signs`: the shock had this sign on this date.

    A longer date, such as a year, restricts each of its periods.

    References
    ----------
    Antolin-Diaz and Rubio-Ramirez (2018), Narrative sign restrictions for SVARs, American Economic Review 108.

    Examples
    --------
    >>> cs.NarrativeSign("1979-10", "+")
    NarrativeSign(date='1979-10', sign='+')
    """

    date: Date
    sign: str | int

    def __post_init__(self) -> None:
        _settle(self, sign=_as_sign(self.sign, self.date))
        if self.sign == "0":
            raise SpecificationError(f"The shock's sign on {self.date} must be '+' or '-', not 0.")


@formerly(end="until")
@dataclass(frozen=True)
class MainDriver:
    """A narrative restriction, for :class:`Signs`: the shock contributed most to a series' unexpected change.

    Parameters
    ----------
    date, series
        When, and to what.
    end
        The last date of a longer episode. What counts is the effect on that date of the shocks since ``date``.
    overwhelming
        The contribution exceeds all the others' together, in absolute value, and not just each of them.

    References
    ----------
    Antolin-Diaz and Rubio-Ramirez (2018), Narrative sign restrictions for SVARs, American Economic Review 108.

    Examples
    --------
    >>> cs.MainDriver("1979-10", "fedfunds", overwhelming=True).series
    'fedfunds'
    """

    date: Date
    series: str
    end: Date | None = None
    overwhelming: bool = False

    @property
    def until(self) -> Date | None:
        """:meta private:"""
        return self.end


Restriction = Sign | Magnitude | NarrativeSign | MainDriver


def _as_restrictions(shock: str, given: object) -> tuple[Restriction, ...]:
    found: list[Restriction] = []
    for item in given if isinstance(given, list | tuple) else [given]:
        if isinstance(item, Mapping):
            found += [Sign(series, sign) for series, sign in item.items()]
        elif isinstance(item, Restriction):
            found.append(item)
        else:
            raise SpecificationError(
                f"The restrictions on {shock!r} must be a dict like {{'gdp': '+'}}, or a list of such dicts and of "
                f"Sign, Magnitude, NarrativeSign and MainDriver objects, not {item!r}."
            )
    if not found:
        raise SpecificationError(f"The shock {shock!r} has no restriction. Leave it out, and it stays unidentified.")
    return tuple(found)


@dataclass(frozen=True, repr=False)
class Signs:
    r"""Identification by sign restrictions, and by zero, magnitude and narrative restrictions.

    The impact matrix is :math:`B = LQ`, with :math:`LL' = \Sigma` and :math:`Q` uniform over the orthogonal matrices
    that meet the restrictions. Shocks left out stay unidentified. Each regime has a rotation of its own.

    Parameters
    ----------
    restrictions
        For each shock, a dict from series to ``"+"``, ``"-"`` or 0; or a list of such dicts and of :class:`Sign`,
        :class:`Magnitude`, :class:`NarrativeSign` and :class:`MainDriver` objects.
    horizons
        Where signs hold, as a list or a range. The default is impact alone. Zeros hold on impact.
    cumulative
        Restrict responses summed from impact.
    rejection
        ``"rotation"`` redraws the rotation until it passes, so signs leave the reduced form's posterior as it is.
        ``"pair"`` rejects reduced form and rotation together, which favours draws with many admissible rotations.
    max_tries
        The most rotations tried for one draw.
    standardize
        Compute the importance weights of zeros on standardised series, so that units do not matter. False uses the
        data's units, as Arias, Rubio-Ramirez and Waggoner do.

    References
    ----------
    Rubio-Ramirez, Waggoner and Zha (2010), Review of Economic Studies 77. Arias, Rubio-Ramirez and Waggoner (2018),
    Econometrica 86.

    Examples
    --------
    >>> cs.Signs({"credit supply": [{"spread": "+", "gdp": "-"}, cs.NarrativeSign("2008Q4", "+")]}, horizons=[0, 1])
    Signs(credit supply: spread +, gdp -, shock + on 2008Q4; horizons=[0, 1], rejection='rotation')
    """

    restrictions: Mapping[str, Any]
    horizons: Horizons = 0
    _: KW_ONLY
    cumulative: bool = False
    rejection: str = "rotation"
    max_tries: int = 20_000
    standardize: bool = True

    def __post_init__(self) -> None:
        given = self.restrictions
        if not isinstance(given, Mapping) or not given or not all(isinstance(shock, str) for shock in given):
            raise SpecificationError("`restrictions` must map shocks' names to signs, like {'supply': {'gdp': '+'}}.")
        position(self.rejection, ("rotation", "pair"), "rejection")
        _settle(
            self,
            restrictions={shock: _as_restrictions(shock, items) for shock, items in given.items()},
            horizons=_as_horizons(self.horizons),
            max_tries=whole_number(self.max_tries, "max_tries"),
        )

    def horizons_of(self, restriction: Sign | Magnitude) -> Sequence[int]:
        """The horizons at which a restriction holds."""
        if restriction.horizons is not None:
            return _as_horizons(restriction.horizons)
        return (0,) if isinstance(restriction, Sign) and restriction.sign == "0" else _as_horizons(self.horizons)

    def __repr__(self) -> str:
        shocks = [f"{shock}: {', '.join(map(describe, items))}" for shock, items in self.restrictions.items()]
        options = f"horizons={list(_as_horizons(self.horizons))}, "
        if self.cumulative:
            options += "cumulative=True, "
        return f"Signs({'; '.join(shocks)}; {options}rejection={self.rejection!r})"


def describe(restriction: Restriction) -> str:
    """A restriction in a few words."""
    if isinstance(restriction, NarrativeSign):
        return f"shock {restriction.sign} on {restriction.date}"
    if isinstance(restriction, MainDriver):
        when = f"on {restriction.date}" if restriction.end is None else f"{restriction.date} to {restriction.end}"
        return f"{'overwhelming' if restriction.overwhelming else 'main'} driver of {restriction.series} {when}"
    if isinstance(restriction, Sign):
        series = in_words(restriction.series)
        words = f"{series if isinstance(restriction.series, str) else f'({series})'} {restriction.sign}"
    else:
        words = f"|{in_words(restriction.larger)}| > |{in_words(restriction.smaller)}|"
    where = "" if restriction.horizons is None else f" at {list(_as_horizons(restriction.horizons))}"
    return f"cumulated {words}{where}" if restriction.cumulative else f"{words}{where}"
