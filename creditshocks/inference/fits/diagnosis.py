"""What a fit says of whether it can be trusted."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from creditshocks import dims
from creditshocks.arrays import Array, Coords
from creditshocks.diagnostics.convergence import JUDGED_HORIZONS, MOST_ELEMENTS, Mixing, assess, spread
from creditshocks.diagnostics.report import Findings, Report
from creditshocks.diagnostics.residuals import autocorrelation_table, outlier_warnings
from creditshocks.diagnostics.roots import root_table
from creditshocks.errors import ConvergenceWarning, warn
from creditshocks.executors import task_mapper
from creditshocks.inference.fits.completion import Completion
from creditshocks.structural.meaning import Meaning
from creditshocks.structural.responses import responses
from creditshocks.structural.results import labelled, new_result
from creditshocks.structural.volatility import deviations

if TYPE_CHECKING:
    from creditshocks.models.engine import VAREngine
    from creditshocks.models.likelihood import Likelihood


class Diagnosis(Completion):
    """The part of a ``Fit`` that checks its draws."""

    _many_explosive = 0.25

    @property
    def _engine(self) -> "VAREngine":
        engine: VAREngine = self.model.engine.single("This")
        return engine

    def _result(self, values: Array, name: str, coords: Coords, unit: str = "", **attrs: str) -> xr.DataArray:
        return new_result(labelled(values, name, coords), Meaning(unit=unit), self.model.engine.sample.index, **attrs)

    def _over_time(self, values: Array, name: str) -> xr.DataArray:
        sample = self.model.engine.sample
        return self._result(values, name, {dims.TIME: sample.time, dims.SERIES: sample.series})

    def diagnose(self) -> Report:
        """Check R-hat and ESS on what users read, the roots, the regimes and the residuals.

        Returns
        -------
        Report
            It prints in plain words, and ``.converged`` is a bool.
        """
        return self._report

    def raise_alarm(self) -> None:
        """:meta private:"""
        if alarm := self.diagnose().alarm:
            warn(alarm, ConvergenceWarning)

    def _findings(self) -> Findings:
        """Convergence is judged on recursive responses at a few horizons, and on what the rule names."""
        engine, given, series = self._engine, self._engine.given(self._values), self._engine.sample.series
        shocks = spread(len(series), MOST_ELEMENTS // (len(series) * len(JUDGED_HORIZONS)))

        def recursive(few: "Likelihood") -> Array:
            impact = np.linalg.cholesky(few.typical_covariance)[..., shocks]
            paths = responses(few.coefs[..., : engine.parameters.lagged], impact, max(JUDGED_HORIZONS))
            return paths[:, :, :, JUDGED_HORIZONS]

        paths = given.collect(recursive)
        coords = {dims.REGIME: self.regimes, dims.HORIZON: JUDGED_HORIZONS, dims.RESPONSE: series}
        coords[dims.SHOCK] = [series[shock] for shock in shocks]
        roots = root_table(self._values["lag_coefs"], self.regimes)
        explosive = [
            f"{share:.0%} of draws are explosive{f' in regime {name!r}' if self.regimes else ''}. They are kept; "
            "`stable=True` limits the prior to stable VARs."
            for name, share in roots["explosive share"].items()
            if share > self._many_explosive
        ]
        few = engine.given({name: value[:, :: max(1, value.shape[1] // 50)] for name, value in self._values.items()})
        standard = few.quantile_residuals()
        residuals = autocorrelation_table(self._over_time(standard, ""), engine.sample.lags)
        correlated = ", ".join(map(repr, map(str, residuals.index[residuals["p-value"] < 0.01])))
        filled = [assess(dims.IMPUTED, self._posterior[dims.IMPUTED])] if engine.sample.gaps else []
        return Findings(
            [assess("responses", labelled(paths, "response", coords)), *self._volatility_mixing(given), *filled],
            {"Largest root": roots, "Residual autocorrelation": residuals},
            [*outlier_warnings(standard.mean(axis=(0, 1)), engine.sample), *explosive],
            [f"The residuals of {correlated} are autocorrelated. Consider more lags."] * bool(correlated),
            skipped=("variances", "split", *engine.volatility.latent),
        )

    def _volatility_mixing(self, given: "Likelihood") -> list[Mixing | None]:
        """Forecasts start from the last date's. With regimes it is judged in each, so no path of them is needed."""
        if not given.volatility.varies:
            return []
        last = deviations(given.impact, given.scale[:, :, None, -1:])
        coords = {dims.REGIME: self.regimes, dims.SERIES: given.sample.series}
        return [assess("the last volatility", labelled(last, "", coords))]

    @cached_property
    def _report(self) -> Report:
        with task_mapper(cores=1):
            findings = self._findings()
            done = {*findings.skipped, *(row.name for row in findings.mixing if row)}
            others = [
                assess(str(name), draws, judged=False)
                for name, draws in self._posterior.items()
                if name not in done and draws.size and not str(name).endswith(("_raw", "_local", "_included"))
            ]
        return Report.of(
            repr(self), findings._replace(mixing=findings.mixing + others), self._sampler_problems(), self._advice()
        )
