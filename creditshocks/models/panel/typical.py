"""The top of a panel's hierarchy, as a block: the typical economy's coefficients, and the countries' spreads."""

from collections.abc import Sequence

import numpy as np

from creditshocks import dims
from creditshocks.arrays import Array, Matrix, Values, Vector
from creditshocks.data.sample import NoHistory
from creditshocks.dims import COUNTRY_SPREAD, TYPICAL_EXOG_COEFS, TYPICAL_LAG_COEFS
from creditshocks.kernels.structural.paths import LARGEST
from creditshocks.lazy import Tensor, pm, pt
from creditshocks.models.block import Block
from creditshocks.models.named import Numbers, from_lags, to_lags
from creditshocks.models.panel.parameters import REGIMES_CONSTANTS, SPREADS, CountryParameters, TypicalParameters
from creditshocks.models.priors.regime_prior import regime_prior
from creditshocks.structural.reduced_form import ReducedForm, RegimeRule

_KIND, _TERM = "spread_of", "typical_term"

# The scale of each spread's half-normal prior. At this spread countries differ about as much as two regimes may.
SPREAD_SD = 0.5


class TypicalEconomy(Block):
    """Its part of a state is the coefficients, as a single economy holds them, and then all :data:`SPREADS`.

    The spreads that are not ``learned`` stay at zero.
    """

    def __init__(self, parameters: TypicalParameters, countries: Sequence[CountryParameters], is_full: bool) -> None:
        self.parameters, self.is_full = parameters, is_full
        used = np.concatenate([level.kind for own in countries for level in own.levels])
        kinds = [REGIMES_CONSTANTS] if is_full else range(len(SPREADS))
        self.learned = np.array([kind for kind in kinds if kind in used], dtype=np.int64)
        self.length = parameters.stop + len(SPREADS)
        self.spreads = slice(parameters.stop, self.length)

        centre, coefs, exog = parameters.centre, parameters.coefs, list(parameters.units.exog)
        regime = (dims.REGIME,) if parameters.regimes > 1 else ()
        self.dims = {
            TYPICAL_LAG_COEFS: (*regime, dims.LAG, dims.EQUATION, dims.SERIES),
            **({TYPICAL_EXOG_COEFS: (*regime, dims.EQUATION, _TERM)} if exog else {}),
            **({COUNTRY_SPREAD: (_KIND,)} if len(self.learned) else {}),
        }
        self.prior_dims = {**centre.dims, **coefs.dims}
        self.coords = {**centre.coords, **coefs.coords, _KIND: [SPREADS[kind] for kind in self.learned], _TERM: exog}

    def _named(self, coefs: Numbers) -> dict[str, Numbers]:
        """From (..., regime, equation, regressor) in the user's units. The constant is each country's own."""
        parameters = self.parameters
        coefs = coefs if parameters.regimes > 1 else coefs[..., 0, :, :]
        found = {TYPICAL_LAG_COEFS: to_lags(coefs[..., : parameters.lagged], parameters.size)}
        if TYPICAL_EXOG_COEFS in self.dims:
            found[TYPICAL_EXOG_COEFS] = coefs[..., -len(parameters.units.exog) :]
        return found

    def shifts_and_spreads(self) -> tuple[Tensor, Tensor]:
        """Create the variables in the current PyMC model, and return what the countries' priors depend on."""
        parameters, spreads = self.parameters, pt.zeros(len(SPREADS))
        shifts = parameters.shift_variables()
        coefs = parameters.tensor_in_units(parameters.mean + parameters.coefs.spread_tensor(shifts))
        for name, value in self._named(coefs).items():
            pm.Deterministic(name, value, dims=self.dims[name])
        if COUNTRY_SPREAD in self.dims:
            spreads = spreads[self.learned].set(pm.HalfNormal(COUNTRY_SPREAD, SPREAD_SD, dims=_KIND))
        return shifts, spreads

    def read(self, parts: Matrix) -> dict[str, Array]:
        parameters = self.parameters
        standard = parameters.mean + parameters.coefs.spread_out(parameters.shifts(parts))
        found = self._named(parameters.in_units(standard, parts))
        if COUNTRY_SPREAD in self.dims:
            found[COUNTRY_SPREAD] = parts[:, self.spreads][:, self.learned]
        for own in (parameters.centre, parameters.coefs):
            if own.size:
                found[f"{own.name}_raw"] = parts[:, own.places.deviation] / own.sd(parts[:, own.places.local])
                found |= own.read_scales(parts)
        return found

    def write(self, values: Values, draws: int) -> Matrix:
        parts, spreads = [], np.zeros((draws, len(SPREADS)))
        for own in (self.parameters.centre, self.parameters.coefs):
            if own.size:
                scales = own.write_scales(values, draws)
                parts += [values[f"{own.name}_raw"] * own.sd(scales.local), *scales]
        if COUNTRY_SPREAD in self.dims:
            spreads[:, self.learned] = values[COUNTRY_SPREAD]
        return np.hstack([*parts, spreads])

    def check(self, values: Values) -> None:
        if COUNTRY_SPREAD in self.dims and values[COUNTRY_SPREAD].min() < 0:
            raise ValueError(f"a draw of {COUNTRY_SPREAD!r} is negative")

    def start(self, rng: np.random.Generator) -> Vector:
        spreads = np.zeros(len(SPREADS))
        spreads[self.learned] = rng.uniform(0.05, 0.3, len(self.learned))
        return np.concatenate([self.parameters.centre.start(rng), self.parameters.coefs.start(rng), spreads])

    def reduced_form(
        self, sample: NoHistory, values: Values, covariance: Array, shares: Array, names: tuple[str, ...] | None
    ) -> ReducedForm:
        """With this ``covariance`` and these ``shares`` of the sample, both (chain, draw, regime, ...)."""
        parameters, shape = self.parameters, shares.shape[:2]
        by_regime = (*shape, parameters.regimes, parameters.size, -1)
        coefs = np.zeros((*by_regime[:-1], parameters.width))
        coefs[..., : parameters.lagged] = from_lags(values[TYPICAL_LAG_COEFS]).reshape(by_regime)
        if TYPICAL_EXOG_COEFS in values:
            coefs[..., -len(parameters.units.exog) :] = values[TYPICAL_EXOG_COEFS].reshape(by_regime)
        weights = np.broadcast_to(shares[:, :, None], (*shape, len(sample.index), parameters.regimes))
        rule = RegimeRule.blank(LARGEST, shape, parameters.regimes, 0, sample)
        prior = regime_prior(parameters, {**values, "covariance": covariance})
        places = np.arange(shape[0] * shape[1]).reshape(shape)
        return ReducedForm(sample, names, coefs, covariance, rule, weights, weights, place=places, regime_prior=prior)
