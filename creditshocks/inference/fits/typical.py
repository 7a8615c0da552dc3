"""The typical economy of a panel."""

import html
from functools import cached_property
from typing import TYPE_CHECKING, NoReturn, Unpack

import numpy as np
import xarray as xr

from creditshocks import dims
from creditshocks.arrays import Seed
from creditshocks.compat import InferenceData, to_idata
from creditshocks.diagnostics.overview import overview
from creditshocks.inference.fits.base import Fit
from creditshocks.inference.fits.regime import RegimeFit
from creditshocks.structural.identification.identify import Scheme, SearchOptions, identify
from creditshocks.structural.reduced_form import ReducedForm
from creditshocks.structural.responses import Labels
from creditshocks.structural.results import labelled
from creditshocks.structural.svar import Structural
from creditshocks.structural.tables import Bands, Summary
from creditshocks.structural.unidentified import exog_responses

if TYPE_CHECKING:
    from creditshocks.inference.fits.panel import PanelFit


class TypicalFit:
    """The centre of a panel, towards which its countries are shrunk. ``PanelFit.typical`` gives it.

    Its lags are the mean of the population that the countries come from, and its covariance in each regime is the
    average of theirs over all their dates in it.
    It has impulse responses and variance decompositions. It has no history, so forecasts, generalised responses and
    decompositions of history are for the countries.

    Attributes
    ----------
    regimes
        The regimes' names, or None for a linear model.
    """

    def __init__(self, panel: "PanelFit") -> None:
        self._panel, self.regimes = panel, panel.regimes

    @cached_property
    def _form(self) -> ReducedForm:
        panel = self._panel
        engine, values = panel.model.engine, panel._values
        fits = [panel.country(name) for name in panel.countries]
        # (chain, draw, country, regime)
        dates = np.array([[len(fit._engine.sample.index)] for fit in fits]) * np.ones(
            (*values["covariance"].shape[:3], 1)
        )
        if self.regimes:
            dates = dates * panel.regime_shares().to_numpy()
        # A country that never enters a regime knows nothing of its covariance, so each counts by its dates there.
        weights = (dates + 1e-9) / (dates + 1e-9).sum(axis=2, keepdims=True)
        covariance = sum(
            weights[:, :, number, :, None, None] * fit._engine.given(fit._values).typical_covariance
            for number, fit in enumerate(fits)
        )
        shares = dates.sum(axis=2) / dates.sum(axis=(2, 3))[..., None]
        return engine.typical.reduced_form(engine.sample, values, np.asarray(covariance), shares, self.regimes)

    @cached_property
    def idata(self) -> InferenceData:
        """The draws of ``lag_coefs`` and ``covariance``, and of ``exog_coefs`` if the countries share any ``exog``."""
        posterior, series = self._panel._posterior, self._form.sample.series
        names = {dims.TYPICAL_LAG_COEFS: "lag_coefs", dims.TYPICAL_EXOG_COEFS: "exog_coefs"}
        coords = {dims.REGIME: self.regimes, dims.EQUATION: series, dims.SERIES: series}
        found = {new: posterior[old] for old, new in names.items() if old in posterior}
        found["covariance"] = labelled(self._form.covariance, "covariance", coords)
        return to_idata({"posterior": xr.Dataset(found, attrs=posterior.attrs), "sample_stats": self._panel._stats})

    def summary(self, bands: Bands = 0.68) -> Summary:
        """Each series' persistence and residual standard deviation, as in ``Fit.summary``."""
        return overview(self._quantities(), bands)

    def _quantities(self) -> dict[str, xr.DataArray]:
        form = self._form
        own_lags = np.einsum("...lii->...i", self._panel._values[dims.TYPICAL_LAG_COEFS])
        deviations = np.sqrt(np.einsum("...ii->...i", form.covariance))
        coords = {dims.REGIME: self.regimes, dims.SERIES: form.sample.series}
        return {"persistence": labelled(own_lags, "", coords), "residual sd": labelled(deviations, "", coords)}

    def identify(self, *schemes: Scheme, random_seed: Seed = None, **options: Unpack[SearchOptions]) -> Structural:
        """Identify its shocks by ``Cholesky`` (the default), ``Generalized``, ``LongRun`` or ``Signs``."""
        return identify(self._form, *schemes, random_seed=random_seed, **options)

    def exog_irf(
        self,
        horizon: int = 20,
        cumulative: bool | Labels = False,
        regressors: Labels = None,
        responses: Labels = None,
        *,
        rise: float = 1.0,
        lasting: bool = False,
    ) -> xr.DataArray:
        """As ``Fit.exog_irf``, for the columns of ``exog`` that all countries have."""
        return exog_responses(self._form, horizon, cumulative, regressors, responses, rise, bool(lasting))

    def __getattr__(self, name: str) -> NoReturn:
        if not name.startswith("_") and (hasattr(Fit, name) or hasattr(RegimeFit, name)):
            raise AttributeError(
                f"The typical economy has no history of its own, and so no `{name}`. Ask the panel's fit for it, or "
                "`fit.country(name)`."
            )
        raise AttributeError(f"'TypicalFit' object has no attribute {name!r}")

    def __repr__(self) -> str:
        return f"The typical economy of a {self._panel!r}"

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"
