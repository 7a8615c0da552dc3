"""The meaning of a result that was exported before results recorded one, from the words in its attributes.

Such a result has no seal, so it is taken at its word.
"""

import re
from dataclasses import replace

import numpy as np
import xarray as xr

from creditshocks.data import units
from creditshocks.dims import RESPONSE, SHOCK
from creditshocks.structural.meaning import Meaning, ShockSize

_NUMBER = r"(?P<amount>-?[\d.]+(?:e[-+]\d+)?)"
_SUMMED = ("level", "sum")


def meaning_in_words(result: xr.DataArray) -> Meaning:
    attrs, known = result.attrs, Meaning.from_attrs(result.attrs)
    is_ours = units.RESULT in attrs or known.unit.startswith("share of") or "cumulated" in attrs
    listed = f", {attrs.get('cumulated', '')}, "
    cumulated = [name for name in _labels(result, RESPONSE) if f", {name}, " in listed]
    if known.series_units:
        # "GDP, real" in the list does not mean that a series called "real" is cumulated.
        cumulated = [name for name in cumulated if known.series_units.get(name, units.Unit()).transform in _SUMMED]
    sizes = {shock: _size(shock, str(attrs.get("size", ""))) for shock in _labels(result, SHOCK)}
    first, minus, second = str(attrs.get("difference", "")).partition(" minus ")
    return replace(
        known,
        kind=str(result.name) if is_ours and result.name else "",
        cumulated=tuple(cumulated),
        sizes={shock: size for shock, size in sizes.items() if size},
        difference=(first, second) if minus else (),
        target=str(attrs.get("measure", "")).partition(" over the next ")[0],
    )


def _labels(result: xr.DataArray, dim: str) -> list[str]:
    return [str(label) for label in np.ravel(result[dim])] if dim in result.coords else []


def _size(shock: str, words: str) -> ShockSize | None:
    if found := re.search(rf"(?:^|; ){re.escape(shock)}: {_NUMBER} on (?P<series>.*?)(?:; |$)", words):
        return ShockSize(float(found["amount"]), found["series"])
    if found := re.fullmatch(rf"{_NUMBER} on the regressor, (?P<lasts>.*)", words):
        return ShockSize(float(found["amount"]), lasts=found["lasts"])
    if found := re.search(rf"{_NUMBER} standard deviations?$", words):
        return ShockSize(float(found["amount"]))
    return None
