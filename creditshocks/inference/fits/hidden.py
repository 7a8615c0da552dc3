"""Fits whose regimes are hidden, so that their labels have to be chosen after sampling."""

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Self, cast

import numpy as np
import xarray as xr

from creditshocks.arrays import Array
from creditshocks.data.arguments import position
from creditshocks.diagnostics.relabel import fewest_dates, orders_by_agreement, orders_by_key
from creditshocks.errors import SpecificationError
from creditshocks.inference.fits import regime_features
from creditshocks.inference.fits.regime import RegimeFit
from creditshocks.inference.fits.regime_features import FEATURES
from creditshocks.inference.run import Settings
from creditshocks.inference.tempering import Chain
from creditshocks.moved import formerly

if TYPE_CHECKING:
    from creditshocks.models.base import AnyModel
    from creditshocks.models.rules.hidden import Hidden


class HiddenRegimeFit(RegimeFit):
    """A fit whose regimes are hidden, so that the likelihood does not say which is which (label switching).

    :meth:`relabel` puts them in order, and the posterior's attribute "labelling" records the order chosen.
    """

    @classmethod
    def from_draws(
        cls,
        model: "AnyModel",
        posterior: xr.Dataset,
        stats: xr.Dataset,
        settings: Settings,
        chains: tuple[Chain, ...] = (),
    ) -> Self:
        """The fit with its regimes sorted, in the way that the draws record or else in the default way.

        :meta private:
        """
        fit = super().from_draws(model, posterior, stats, settings, chains)
        if "labelling" in posterior.attrs:
            return fit.relabel(**json.loads(posterior.attrs["labelling"]))
        return fit.relabel() if settings.options.get("relabel", True) else fit

    def _advice(self) -> str:
        advice = super()._advice()
        if "labelling" in self._posterior.attrs:
            return advice
        return f"sort the regimes with `fit.relabel()` if the chains differ only in their order, or else {advice}"

    def regime_feature(self, feature: str, series: str | None = None) -> xr.DataArray:
        """A feature of each regime, by which the regimes may be told apart: (chain, draw, regime).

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
        if series is None:
            return self._by_regime(regime_features.of_system(self, feature), feature)
        return self._by_regime(regime_features.of_series(self, feature, series), f"{feature} of {series}")

    def _natural_order(self, series: str | None) -> Array:
        """(chain, draw, regime): the default key for sorting. It is the variance, or the mean if they share one.

        Where each shock has its own volatility, that takes the place of the variance.
        """
        if self._engine.parameters.pools > 1:
            return np.log(self.regime_feature("variance", series).to_numpy())
        if self._engine.volatility.model.by_shock and series is None:
            return regime_features.loudness(self)
        return regime_features.of_series(self, "mean", series or self._engine.sample.series[0])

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
        rule = cast("Hidden", self._engine.rule)
        sign = -1 if descending else 1
        position(feature, ("auto", *FEATURES), "feature")
        if feature == "auto":
            regimes = self._engine.infer_regimes(self._values)
            key = self._natural_order(series)
            log_likelihood = regimes.pointwise.sum(axis=-1)
            fewest = fewest_dates(len(self._engine.sample.series))
            chosen = orders_by_agreement(regimes.smoothed, log_likelihood, key, rule.orders, fewest, sign)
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
