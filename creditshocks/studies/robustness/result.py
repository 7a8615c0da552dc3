"""One effect under each variant, as an array, a table and a verdict."""

import html
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.arrays import Matrix
from creditshocks.data.text import first_few, plural
from creditshocks.dims import CHOICE, HORIZON, SAMPLE, STATUS, VARIANT
from creditshocks.errors import SpecificationError
from creditshocks.inference.fits.base import Fit
from creditshocks.structural.meaning import Meaning
from creditshocks.structural.results import SOURCE_CHAIN, SOURCE_DRAW, ResultArray, described, meaning_of
from creditshocks.structural.summary import pooled, summarize
from creditshocks.structural.tables import Bands, Summary, rounded, tails
from creditshocks.studies.effects import at_last_horizon

CONVERGED, NOT_CONVERGED, FAILED = "converged", "not converged", "failed"
# The band by which a sentence judges a sign, and the most elements of an effect that get a sentence.
_BAND, _MOST_JUDGED = 0.9, 6
_MOST_NAMED = 4


class Outcome(NamedTuple):
    """One variant's ``draws``, which are None if it failed. ``note`` says why, or what else needs attention."""

    choice: str
    status: str
    note: str
    draws: xr.DataArray | None
    fit: Fit | None


def like(draws: xr.DataArray, baseline: xr.DataArray) -> xr.DataArray:
    """A variant's ``draws`` under the baseline's labels. Another number of draws is thinned or repeated to match."""
    plain, own = xr.DataArray(draws, attrs={}), _varying(baseline)
    if set(_varying(draws)) != set(own):
        raise SpecificationError(f"Its effect varies along {_varying(draws)}, and the baseline's along {own}.")
    for dim in own:
        if len(lacking := baseline.get_index(dim).difference(plain.get_index(dim))) == baseline.sizes[dim]:
            raise SpecificationError(
                f"Its effect has none of the baseline's labels of {dim!r}: {first_few(lacking, 4)}."
            )
    plain = plain.reindex({dim: baseline.get_index(dim) for dim in own}).transpose(*SAMPLE, *own, ...)
    flat, count = plain.to_numpy().reshape(plain.shape[0] * plain.shape[1], -1), baseline.shape[0] * baseline.shape[1]
    values = flat[np.arange(count) * len(flat) // count].reshape(baseline.shape)
    return described(xr.DataArray(values, baseline.coords, baseline.dims), meaning_of(draws), {})


def _varying(result: xr.DataArray) -> list[str]:
    return [str(dim) for dim in result.dims if dim not in SAMPLE and result.sizes[dim] > 1]


class Robustness(ResultArray):  # type: ignore[no-untyped-call]
    """The draws (chain, draw, variant, ...) of one effect under each variant, which :func:`robustness` gives.

    It is a ``DataArray``, and prints as its table and its verdict. The coordinate ``choice`` says what each variant
    changes, and ``status`` is "converged", "not converged" or "failed". A variant that failed is NaN. Selections and
    sums of it are ordinary results, without the attributes below.

    Attributes
    ----------
    fits
        Each variant's fit by name, if it has one.
    notes
        By name, why a variant failed or has not converged, and any warning that its fit or its effect gave.
    """

    __slots__ = ("fits", "notes")
    fits: dict[str, Fit]
    notes: dict[str, str]

    def __new__(cls, *arguments: object, **options: object) -> Any:
        # xarray builds what it derives from an array by calling that array's class.
        return ResultArray(*arguments, **options) if arguments or options else super().__new__(cls)

    @classmethod
    def _of(cls, baseline: xr.DataArray, outcomes: Mapping[str, Outcome]) -> "Robustness":
        plain = xr.DataArray(baseline, attrs={}).drop_vars([SOURCE_CHAIN, SOURCE_DRAW], errors="ignore")
        each = [np.full(plain.shape, np.nan) if own.draws is None else own.draws for own in outcomes.values()]
        whole = plain.expand_dims({VARIANT: list(outcomes)}, axis=2).copy(data=np.stack(each, axis=2))
        labels = {CHOICE: [own.choice for own in outcomes.values()], STATUS: [own.status for own in outcomes.values()]}
        whole = whole.assign_coords({name: (VARIANT, own) for name, own in labels.items()})
        meanings = [meaning_of(own.draws) for own in outcomes.values() if own.draws is not None]
        self = cls.__new__(cls)
        ResultArray.__init__(self, described(whole, _shared(meanings), {}))
        self.fits = {name: own.fit for name, own in outcomes.items() if own.fit is not None}
        self.notes = {name: own.note for name, own in outcomes.items() if own.note}
        return self  # type: ignore[no-any-return]

    def table(self, bands: Bands = _BAND) -> Summary:
        """Each variant's median, bands, probability of being positive, and status. A path is taken at its end."""
        last = at_last_horizon(self)
        return summarize(last.squeeze([dim for dim in last.dims[3:] if last.sizes[dim] == 1]), bands=bands)

    @property
    def verdict(self) -> str:
        """In plain words: whether the sign survives, and which choice moves the answer most."""
        return " ".join([*self._doubts(), *self._findings()])

    def _doubts(self) -> Iterator[str]:
        status = self[STATUS].to_series()
        if len(failed := status.index[status == FAILED]):
            yield f"{_listed(failed)} failed, and {plural(len(failed), 'is', 'are')} not counted."
        if len(stuck := status.index[status == NOT_CONVERGED]):
            yield f"{_listed(stuck)} did not converge, so {plural(len(stuck), 'its', 'their')} figures may be wrong."

    def _findings(self) -> Iterator[str]:
        last = at_last_horizon(self)
        others = [dim for dim in _varying(last) if dim != VARIANT]
        cells = list(np.ndindex(*(last.sizes[dim] for dim in others)))
        if self.sizes.get(HORIZON, 1) > 1:
            yield f"The effect is judged at horizon {last[HORIZON].item()}."
        for cell in cells[:_MOST_JUDGED]:
            own = last.isel(dict(zip(others, cell, strict=True)))
            draws = pooled(own, VARIANT, *(str(dim) for dim in own.dims[3:])).reshape(-1, self.sizes[VARIANT])
            words = _judged(draws, self[CHOICE].to_series())
            labels = ", ".join(str(own[dim].to_numpy()) for dim in others)
            yield f"For {labels}: {words[0].lower()}{words[1:]}" if others else words
        if len(cells) > _MOST_JUDGED:
            yield f"The table has the other {len(cells) - _MOST_JUDGED} elements of the effect."

    def _failures(self) -> list[str]:
        """Why each variant failed, or the first reason to doubt that it has converged."""
        return [
            f"{name}: {self.notes[name] if own == FAILED else self.fits[name].diagnose().problems[0]}"
            for name, own in self[STATUS].to_series().items()
            if own != CONVERGED
        ]

    def __repr__(self) -> str:
        lines = [textwrap.fill(line, 110) for line in (*self._failures(), self.verdict)]
        return "\n\n".join([self.table().to_string(float_format=rounded), *lines])

    def _repr_html_(self) -> str:
        lines = "".join(f"<p>{html.escape(line)}</p>" for line in (*self._failures(), self.verdict))
        return f'<div class="tex2jax_ignore mathjax_ignore">{self.table().to_html(float_format=rounded)}{lines}</div>'


def _shared(meanings: list[Meaning]) -> Meaning:
    """What holds of all variants, whose effects may be the user's own. The prior's part differs among them."""
    first, differing = meanings[0], {"prior": None}
    for name in ("unit", "series_units", "cumulated", "sizes", "difference", "target"):
        if any(_comparable(getattr(own, name)) != _comparable(getattr(first, name)) for own in meanings):
            differing[name] = getattr(Meaning(), name)
    return replace(first, **differing)  # type: ignore[arg-type]


def _comparable(field: object) -> object:
    """Another scheme may give the same shock another name."""
    return list(field.values()) if isinstance(field, Mapping) else field


def _listed(names: pd.Index) -> str:
    return f"The {plural(len(names), 'variant')} {first_few(map(repr, names), _MOST_NAMED)}"


def _judged(draws: Matrix, choices: pd.Series) -> str:
    """Of the ``draws`` (draw, variant), the first of which are the baseline's."""
    is_known = ~np.isnan(draws).any(axis=0)
    if not is_known[0] or not draws[:, 0].any():
        return "The baseline's effect is zero or missing, so it has no sign."
    if is_known.sum() == 1:
        return "No variant gave an answer, so nothing can be said of robustness."
    draws, choices = draws[:, is_known], choices[is_known]
    medians, sign = pd.Series(np.median(draws, axis=0), choices.index), np.sign(np.median(draws[:, 0])) or 1.0
    word, count = "positive" if sign > 0 else "negative", len(medians)
    chances = (sign * draws > 0).mean(axis=0)
    clear = int((chances >= tails(_BAND)[1]).sum())
    if len(against := medians.index[sign * medians <= 0]):
        survival = (
            f"The sign does not survive: the median is {word} in the baseline, but not in {len(against)} of the "
            f"{count - 1} variants ({first_few(map(repr, against), _MOST_NAMED)})."
        )
    else:
        survival = f"The sign survives: the median is {word} in the baseline and in every variant."
    evidence = (
        f"The probability that the effect is {word} runs from {chances.min():.2f} to {chances.max():.2f}, and the "
        f"{_BAND:.0%} band is wholly {word} in {clear or 'none'} of the {count} rows."
    )
    farthest = (medians - medians.iloc[0]).abs().iloc[1:].idxmax()
    choice = f"the {choices[farthest]} ({farthest!r})" if choices[farthest] else repr(farthest)
    move = f"from {rounded(medians.iloc[0])} to {rounded(medians[farthest])}"
    return f"{survival} {evidence} The choice that moves the answer most is {choice}, which takes the median {move}."
