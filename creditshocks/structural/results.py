"""Results are labelled arrays of draws. They drop an attribute, such as their units, once it would be false."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.arrays import Array, Coords, Indices
from creditshocks.data import seal
from creditshocks.data.dates import calendar
from creditshocks.data.netcdf import write_netcdf
from creditshocks.dims import CHAIN, DRAW, DRAW_DIMS, HORIZON, REGIME, SAMPLE, SIZE, TIME
from creditshocks.errors import SpecificationError
from creditshocks.structural.meaning import MEANING, WRITTEN, Meaning
from creditshocks.structural.older_results import meaning_in_words

if TYPE_CHECKING:
    from xarray.core.types import DaCompatible

SOURCE_CHAIN, SOURCE_DRAW = "source_chain", "source_draw"
# These describe the axes, so they hold whatever is done to the values.
_OF_THE_AXES = ("frequency", "horizon_frequency", "countries")
# The name under which xarray stores an array that has none.
_UNNAMED = "__xarray_dataarray_variable__"


class ResultArray(xr.DataArray):  # type: ignore[no-untyped-call]
    """A ``DataArray`` whose attributes are true of the values that it holds.

    Selections keep them all, and so do means, medians and quantiles over the draws. A multiple keeps its kind and its
    cumulation. A sum over horizons keeps what is known of the prior on the regimes. After any other work only the
    frequency is left, which follows ``resample``.
    """

    __slots__ = ()

    def __init__(self, *arguments: Any, **options: Any) -> None:
        # xarray builds whatever it derives from an array by calling that array's class.
        super().__init__(*arguments, **options)
        self._drop_false_attrs()
        dates = _dates(self)
        if dates is not None and dates.freq is not None:
            if "frequency" not in self.attrs:
                self._set_attrs(self.attrs | {"frequency": calendar.resampled_frequency(dates)})
            # With a frequency on the index, pandas would take "2011Q1" for a quarter of a fiscal year.
            self.coords[TIME] = (TIME, dates.to_numpy(), self.coords.variables[TIME].attrs)

    @property
    def attrs(self) -> dict[str, Any]:
        return self.variable.attrs

    @attrs.setter
    def attrs(self, value: Mapping[str, object]) -> None:
        # xr.concat hands the first array's attributes to the whole in this way.
        self._set_attrs(value)
        if seal.is_broken(self):
            self._set_attrs(_with_checked_frequency(self, seal.unsealed_attrs(value)))

    def _set_attrs(self, attrs: Mapping[str, object]) -> None:
        # The variable may be shared with the array that this one came from.
        self._variable = self.variable.copy(deep=False)
        self._variable.attrs = dict(attrs)

    def _drop_false_attrs(self) -> None:
        # Checking a lazy array would compute it, so that waits until it is loaded or passed to one of our functions.
        if self.chunks is None and seal.is_broken(self):
            self._set_attrs(seal.unsealed_attrs(self.attrs))

    def isel(self, *arguments: Any, **options: Any) -> Any:
        return self._sealed_again(super().isel(*arguments, **options))

    def sel(self, *arguments: Any, **options: Any) -> Any:
        return self._sealed_again(super().sel(*arguments, **options))

    def mean(self, *arguments: Any, **options: Any) -> Any:
        return self._summary(super().mean(*arguments, **options), options)

    def median(self, *arguments: Any, **options: Any) -> Any:
        return self._summary(super().median(*arguments, **options), options)

    def quantile(self, *arguments: Any, **options: Any) -> Any:
        return self._summary(super().quantile(*arguments, **options), options)

    def sum(self, *arguments: Any, **options: Any) -> Any:
        return self._summed(super().sum(*arguments, **options))

    def cumsum(self, *arguments: Any, **options: Any) -> Any:
        return self._summed(super().cumsum(*arguments, **options))

    def _summed(self, derived: xr.DataArray) -> xr.DataArray:
        """Users sum responses over the horizons before they compare regimes, and should still hear of the prior."""
        over_horizons = REGIME in derived.dims and set(self.dims) - set(derived.dims) <= {HORIZON}
        if not over_horizons or self.chunks is not None or not seal.is_intact(self):
            return derived
        prior = Meaning.from_attrs(self.attrs).prior
        if prior is None:
            return derived
        return _sealed(derived, seal.unsealed_attrs(derived.attrs), {MEANING: Meaning(prior=prior).attrs()[MEANING]})

    def _summary(self, derived: xr.DataArray, options: Mapping[str, object]) -> xr.DataArray:
        over_draws = set(self.dims) - set(derived.dims) <= set(DRAW_DIMS)
        return self._sealed_again(derived) if over_draws and options.get("keep_attrs") is not False else derived

    def _sealed_again(self, derived: xr.DataArray) -> xr.DataArray:
        """Give ``derived`` this array's meaning, even if it lacks the first draw, which the seal was made from."""
        if self.chunks is not None or MEANING in derived.attrs or not seal.is_intact(self):
            return derived
        return _sealed(derived, seal.unsealed_attrs(self.attrs), seal.sealed_attrs(self.attrs))

    def __mul__(self, other: Any) -> Any:
        return self._multiple(super().__mul__(other), other)

    def __rmul__(self, other: "DaCompatible") -> Self:
        return self._multiple(super().__rmul__(other), other)

    def __truediv__(self, other: Any) -> Any:
        factor = 1 / float(other) if isinstance(other, Real) and float(other) else None
        return self._multiple(super().__truediv__(other), factor)

    # Because these two are defined, a plain array plus or less a result is a result too.
    def __radd__(self, other: "DaCompatible") -> Self:
        return super().__radd__(other)

    def __rsub__(self, other: "DaCompatible") -> Self:
        return super().__rsub__(other)

    def __neg__(self) -> Self:
        return self._multiple(super().__neg__(), -1.0)

    def _multiple(self, derived: Self, factor: object) -> Self:
        if not isinstance(factor, Real) or not np.isfinite(float(factor)):
            return derived
        if self.chunks is not None or not seal.is_intact(self):
            return derived
        before = Meaning.from_attrs(self.attrs)
        after = Meaning(
            kind=before.kind,
            factor=before.factor * float(factor),
            start=before.start,
            frequency=before.frequency,
            horizon_frequency=before.horizon_frequency,
            cumulated=before.cumulated,
            difference=before.difference if float(factor) > 0 else before.difference[::-1],
            prior=before.prior,
        )
        own = {name: value for name, value in seal.unsealed_attrs(self.attrs).items() if name not in WRITTEN}
        return cast(Self, described(derived, after, {}).assign_attrs(own))

    def __array_ufunc__(self, *arguments: Any, **options: Any) -> Any:
        found = xr.DataArray.__array_ufunc__(self, *arguments, **options)
        return ResultArray(found) if isinstance(found, xr.DataArray) else found

    def _inplace_binary_op(self, *arguments: Any, **options: Any) -> Any:
        super()._inplace_binary_op(*arguments, **options)
        self._drop_false_attrs()
        return self

    def rolling(self, *arguments: Any, **options: Any) -> Any:
        # xarray builds a plain array here, which would keep every attribute.
        return xr.DataArray.rolling(ResultArray(self, attrs=seal.unsealed_attrs(self.attrs)), *arguments, **options)

    def resample(self, *arguments: Any, **options: Any) -> Any:
        return xr.DataArray.resample(self._for_other_dates(), *arguments, **options)

    def coarsen(self, *arguments: Any, **options: Any) -> Any:
        windows = arguments[0] if arguments else options.get("dim", options)
        return xr.DataArray.coarsen(self._for_other_dates() if TIME in windows else self, *arguments, **options)

    def _for_other_dates(self) -> "ResultArray":
        return ResultArray(self, attrs=_without_frequency(self, seal.unsealed_attrs(self.attrs)))

    def to_netcdf(self, path: Any = None, *arguments: Any, **options: Any) -> Any:
        """As in xarray. Given only a path, it writes as ``Fit.to_netcdf`` does, so that a full disk loses nothing."""
        is_plain = not arguments and options in ({}, {"engine": "h5netcdf"}) and not self.encoding
        if not is_plain or not isinstance(path, str | os.PathLike) or self.name in self.coords:
            return xr.DataArray.to_netcdf(self, path, *arguments, **options)
        write_netcdf(path, self.to_dataset(name=_UNNAMED if self.name is None else self.name))
        return None

    def __repr__(self) -> str:
        return repr(self._for_display())

    def _repr_html_(self) -> str:
        return str(self._for_display()._repr_html_())  # type: ignore[no-untyped-call]

    def _for_display(self) -> xr.DataArray:
        """Without the attributes that only programs read."""
        shown = xr.DataArray(self)
        shown.attrs = {name: own for name, own in seal.without_seals(self.attrs).items() if name != MEANING}
        return shown


def labelled(values: Array, name: str, coords: Coords, source_draw: Indices | None = None) -> xr.DataArray:
    """Label ``values`` (chain, draw, *coords). An axis whose labels are None is left out, if it is there at all."""
    kept = {dim: list(labels) if isinstance(labels, tuple) else labels for dim, labels in coords.items()}
    kept = {dim: labels for dim, labels in kept.items() if labels is not None}
    values = values.reshape(*values.shape[:2], *map(len, kept.values()))
    draws = {CHAIN: np.arange(values.shape[0]), DRAW: np.arange(values.shape[1])}
    result = xr.DataArray(values, dims=(*SAMPLE, *kept), coords={**draws, **kept}, name=name)
    return result if source_draw is None else result.assign_coords({SOURCE_DRAW: (SAMPLE, source_draw)})


def new_result(array: xr.DataArray, meaning: Meaning, index: pd.PeriodIndex, **attrs: object) -> ResultArray:
    """A result of a model whose dates are ``index``. Its kind is its name, and ``attrs`` say how it came about."""
    meaning = replace(meaning, kind=str(array.name), frequency=index.freqstr, horizon_frequency=index.freqstr)
    return described(array, replace(meaning, start=first_date(array)), attrs)


def described(array: xr.DataArray, meaning: Meaning, attrs: Mapping[str, object]) -> ResultArray:
    """``array`` with this meaning and these other attributes, in place of any that it had."""
    others = {name: value for name, value in seal.without_seals(attrs).items() if name not in WRITTEN}
    every = meaning.attrs() | others
    of_axes = {name: value for name, value in every.items() if name in _OF_THE_AXES}
    return _sealed(array, of_axes, {name: value for name, value in every.items() if name not in of_axes})


def _sealed(array: xr.DataArray, lasting: Mapping[str, object], lapsing: Mapping[str, object]) -> ResultArray:
    result = ResultArray(array, attrs={})
    result._set_attrs({**lapsing, **lasting, **seal.seal_for(array, lapsing)})
    return result


def check_result(result: object, argument: str, dims: Sequence[str] = ()) -> ResultArray:
    """What a user gave, with only true attributes, and with each of ``dims`` even if one label of it was selected."""
    if not isinstance(result, xr.DataArray):
        raise SpecificationError(f"`{argument}` must be a result such as `svar.irf()`, not a {type(result).__name__}.")
    attrs = seal.true_attrs(result)
    if not isinstance(result, ResultArray) and not seal.is_intact(result):
        # A plain array, as from a file, may have been resampled without our seeing it.
        attrs = _with_checked_frequency(result, attrs)
    checked = ResultArray(result, attrs=attrs)
    for dim in dims:
        if dim not in checked.coords:
            raise SpecificationError(f"`{argument}` needs the dimension {dim!r}, and has {list(result.dims)}.")
        if dim not in checked.dims:
            checked = checked.expand_dims(dim)
    if checked.size == 0:
        raise SpecificationError(f"`{argument}` is empty.")
    return checked


def meaning_of(result: xr.DataArray) -> Meaning:
    """What is known of a result that :func:`check_result` has passed, or of a part of one."""
    meaning = Meaning.from_attrs(result.attrs) if MEANING in result.attrs else meaning_in_words(result)
    if SIZE not in result.coords or result[SIZE].size != 1:
        return meaning
    # One of several sizes has been selected.
    amount = result[SIZE].item()
    sizes = {
        name: own._replace(amount=amount, varies=False) if own.varies else own for name, own in meaning.sizes.items()
    }
    return replace(meaning, sizes=sizes)


def first_date(array: xr.DataArray) -> str:
    dates = _dates(array)
    return "" if dates is None or dates.empty else str(dates.to_numpy().min().astype("datetime64[D]"))


def _dates(array: xr.DataArray) -> pd.DatetimeIndex | None:
    index = array.get_index(TIME) if TIME in array.dims and TIME in array.xindexes else None
    return index if isinstance(index, pd.DatetimeIndex) else None


def _without_frequency(array: xr.DataArray, attrs: Mapping[str, object]) -> dict[str, object]:
    """The attributes for an array whose dates change. Its horizons still count the periods that they did."""
    attrs = dict(attrs)
    frequency = attrs.pop("frequency", None)
    if frequency and HORIZON in array.coords:
        attrs.setdefault("horizon_frequency", frequency)
    return attrs


def _with_checked_frequency(array: xr.DataArray, attrs: Mapping[str, object]) -> dict[str, object]:
    """The attributes, with the frequency only if the dates still bear it out.

    Dates that skip periods could be a selection, or could stand for longer periods.
    """
    dates = _dates(array)
    if dates is None or "frequency" not in attrs:
        return dict(attrs)
    periods = calendar.periods_of(dates.unique().sort_values(), str(attrs["frequency"]))
    is_run = periods is not None and not len(calendar.gaps(periods))
    if is_run and (len(dates) > 1 or dates.freq is None):
        return dict(attrs)
    return _without_frequency(array, attrs) | {"frequency": calendar.resampled_frequency(dates)}
