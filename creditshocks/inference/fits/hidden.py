"""Fits whose regimes are hidden, so that their labels have to be chosen after sampling."""

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Self, cast

import numpy as np
import xarray as xr

from creditshocks.arrays import Array
from creditshocks.data.arguments import position
from creditshocks.diagnostics.relabel import fewest_dates, orders_by_agreement, orders_by_key
from creditshocks.dims import IMPUTED
from creditshocks.errors import SpecificationError
from creditshocks.inference.fits.regime import RegimeFit
from creditshocks.inference.run import Settings
from creditshocks.inference.tempering import Chain
from creditshocks.moved import formerly

if TYPE_CHECKING:
    from creditshocks.models.base import AnyModel
    from creditshocks.models.rules.hidden import Hidden

FEATURES = ("variance", "mean", "intercept", "persistence", "share")


class HiddenRegimeFit(RegimeFit):
    """A fit whose regimes can be put in any order. The posterior's attribute "labelling" says which it is."""

    @classmethod
    def from_draws(
        cls,
        model: "AnyModel",
        posterior: xr.Dataset,
        stats: xr.Dataset,
        settings: Settings,
        chains: tuple[Chain, ...] = (),
    ) -> Self:
        """:meta private:"""
        fit = super().from_draws(model, posterior, stats, settings, chains)
        if "labelling" in posterior.attrs:
            return fit.relabel(**json.loads(posterior.attrs["labelling"]))
        return fit.relabel() if settings.options.get("relabel", True) else fit

    def _advice(self) -> str:
        unsorted = "sort the regimes with `fit.relabel()` if the chains differ only in their order, or else "
        return unsorted * ("labelling" not in self._posterior.attrs) + super()._advice()

    def regime_feature(self, feature: str, series: str | None = None) -> xr.DataArray:
        """Something that may tell the regimes apart: (chain, draw, regime).

        Parameters
        ----------
        feature : {"variance", "mean", "intercept", "persistence", "share"}
            The error variance of ``series``, or without one the n-th root of the covariance's determinant; the mean
            of ``series`` over the regime's dates; its constant; the sum of its own lags, or without a series the
            probability of staying in the regime; or the regime's share of the sample.
        """
        position(feature, FEATURES, "feature")
        if feature == "share":
            return self.regime_shares()
        values = self._overall(feature) if series is None else self._of_series(feature, series)
        return self._by_regime(values, feature if series is None else f"{feature} of {series}")

    def _overall(self, feature: str) -> Array:
        values = self._values
        if feature == "variance":
            return np.asarray(np.exp(np.linalg.slogdet(values["covariance"])[1] / values["covariance"].shape[-1]))
        if feature != "persistence":
            raise SpecificationError(f"The {feature} belongs to one series. Name it in `series`.")
        if "transition" in values:
            return np.diagonal(values["transition"], axis1=-2, axis2=-1)
        shares = self.regime_probabilities().to_numpy()
        return np.asarray((shares[:, :, 1:] * shares[:, :, :-1]).sum(axis=2) / (shares[:, :, :-1].sum(axis=2) + 1e-300))

    def _of_series(self, feature: str, series: str) -> Array:
        values, sample = self._values, self._engine.sample
        j = position(series, sample.series, "series")
        if feature == "variance":
            return values["covariance"][..., j, j]
        if feature == "persistence":
            return values["lag_coefs"][..., j, j].sum(axis=-1)
        if feature == "intercept":
            return values["exog_coefs"][..., j, position("const", list(sample.terms.columns), "feature")]
        shares = self.regime_probabilities().to_numpy() + 1e-300
        own = sample.completed(values.get(IMPUTED))[..., None, sample.presample :, j]
        return np.asarray((own @ shares)[:, :, 0] / shares.sum(axis=2))

    def _natural_order(self, series: str | None) -> Array:
        if self._engine.parameters.pools > 1:
            return np.log(self.regime_feature("variance", series).to_numpy())
        return self._of_series("mean", series or self._engine.sample.series[0])

    @formerly(feature="by")
    def relabel(
        self,
        feature: str = "auto",
        series: str | None = None,
        *,
        descending: bool = False,
        names: Sequence[str] | None = None,
    ) -> Self:
        """A copy of this fit with the regimes reordered in every variable at once.

        Only regimes with the same restrictions and lags can trade places. Names stay with their positions.

        Parameters
        ----------
        feature : str
            One of :meth:`regime_feature`, which every draw is then sorted by. "auto" instead makes the draws
            agree on which dates belong together, and puts the calmest regime first (in a mixture, the most common).
            A nearly empty regime comes last, since its variance is only the prior's.
        series : str, optional
            The series whose feature it is.
        descending : bool
            Largest first.
        names : sequence of str, optional
            New names, in the new order.
        """
        rule, sign = cast("Hidden", self._engine.rule), -1 if descending else 1
        position(feature, ("auto", *FEATURES), "feature")
        if feature == "auto":
            regimes = self._engine.infer_regimes(self._values)
            key, quality = self._natural_order(series), regimes.pointwise.sum(axis=-1)
            fewest = fewest_dates(len(self._engine.sample.series))
            chosen = orders_by_agreement(regimes.smoothed, quality, key, rule.orders, fewest, sign)
        else:
            key = self.regime_feature(feature, series).to_numpy()
            if (np.ptp(key, axis=-1) == 0).all():
                raise SpecificationError(
                    f"The {feature} is the same in all regimes, so this `feature` cannot order them."
                )
            chosen = orders_by_key(sign * key, rule.orders)
        posterior = rule.reordered(self._posterior, chosen)
        labelling = json.dumps({"by": feature, "series": series, "descending": bool(descending)})
        fit = self._with_posterior(posterior.assign_attrs(labelling=labelling))
        return fit if names is None else fit.name_regimes(names)
