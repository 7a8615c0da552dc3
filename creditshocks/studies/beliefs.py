"""An AR(1) with stochastic volatility: the rational belief that diagnostic expectations distort."""

from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.arrays import Array, Matrix, Seed, Vector
from creditshocks.compat import InferenceData, groups_of, to_idata
from creditshocks.data import checks
from creditshocks.data.arguments import entropy_of, position, whole_number
from creditshocks.data.dates.calendar import time_coordinate
from creditshocks.data.sizes import check_size
from creditshocks.dims import CHAIN, DRAW, SAMPLE, TIME
from creditshocks.errors import ConvergenceWarning, DataError, warn
from creditshocks.executors import task_mapper
from creditshocks.kernels.volatility import stochastic as volatility
from creditshocks.kernels.volatility.stochastic import CONSTANT, LEVEL, PATH, PERSISTENCE, RHO, SCALE
from creditshocks.lazy import PyMCModel, Tensor, nutpie, pm, pt

FEWEST_VALUES = 12

# The volatility's scale mixes slowest, and needs these for an R-hat under 1.01 at the default number of draws.
_SWEEPS_A_DRAW = 4
_PARAMETERS = {"rho": RHO, "constant": CONSTANT, "level": LEVEL, "persistence": PERSISTENCE, "scale": SCALE}


def checked_series(series: pd.Series, fewest: int) -> pd.Series:
    """One finite series on consecutive dates, without the missing values at its ends."""
    table = checks.as_table(series, "series")
    if table.shape[1] != 1:
        raise DataError(f"`series` must be one series, not {table.shape[1]}. Choose a column.")
    table = checks.trim_edges(table, "series")
    table = checks.consecutive_rows(table, "series")
    checks.check_finite(table, "series")
    if len(table) < fewest:
        raise DataError(f"`series` has too few values: {len(table)}, where at least {fewest} are needed.")
    return table.iloc[:, 0]


def prior_for(values: Vector, constant: bool) -> Vector:
    """The kernel's prior, in the units of ``values`` so that rescaling them changes nothing else."""
    prior = np.empty(volatility.SCALE_SD + 1)
    prior[volatility.RHO_SD] = 1.0
    prior[volatility.CONSTANT_SD] = np.sqrt(np.mean(values**2)) if constant else 0.0
    prior[volatility.LEVEL_MEAN] = np.log(np.mean(np.diff(values) ** 2))
    prior[volatility.LEVEL_SD] = 3.0
    prior[volatility.BETA_A], prior[volatility.BETA_B] = 20.0, 1.5
    prior[volatility.SCALE_SD] = 1.0
    return prior


def first_state(prior: Vector, dates: int, rng: np.random.Generator) -> Vector:
    """A dispersed start with a flat path of volatility."""
    state = np.full(PATH + dates, prior[volatility.LEVEL_MEAN] + rng.standard_normal())
    state[RHO] = rng.uniform(0.8, 1)
    state[CONSTANT] = 0.0
    state[PERSISTENCE] = rng.uniform(0.5, 0.98)
    state[SCALE] = rng.uniform(0.1, 0.8)
    return state


def chain_generators(chains: int, random_seed: Seed) -> list[np.random.Generator]:
    return np.random.default_rng(entropy_of(random_seed)).spawn(whole_number(chains, "chains"))


class StochasticVolatilityAR:
    r"""An AR(1) with stochastic volatility, whose log variance follows another AR(1).

    .. math::
        x_t = c + \rho x_{t-1} + e^{h_t / 2} \varepsilon_t, \qquad h_t = \mu + \phi (h_{t-1} - \mu) + \sigma \eta_t

    The first value is conditioned on, and h starts from its stationary distribution. The priors are ``rho`` ~ N(0, 1),
    ``level`` (mu) ~ N(log of the mean squared change, 3^2), (``persistence`` + 1) / 2 ~ Beta(20, 1.5), ``scale``
    (sigma) ~ half-normal(1), and ``constant`` ~ N(0, the mean square of the series).

    Parameters
    ----------
    series : Series
        At least 12 values, on a PeriodIndex or DatetimeIndex.
    constant : bool
        Whether to estimate c. The paper has none.

    References
    ----------
    Boeck and Zoerner (2019), The impact of credit market sentiment shocks: a TVAR approach, equation C.2.

    Examples
    --------
    >>> model = cs.sentiment.StochasticVolatilityAR(cs.datasets.us_credit()["spread"])
    >>> posterior = model.fit(draws=200, tune=200, random_seed=1).posterior
    >>> round(float(posterior["rho"].mean()), 1)
    1.0
    """

    def __init__(self, series: pd.Series, constant: bool = False) -> None:
        self.series = checked_series(series, FEWEST_VALUES)
        checks.check_varies(self.series.to_frame(), "series")
        self.constant = bool(constant)
        self._values = np.array(self.series, dtype=float)
        self._prior = prior_for(self._values, self.constant)

    def __repr__(self) -> str:
        index = self.series.index
        return f"StochasticVolatilityAR({self.series.name!r}, {index[0]} to {index[-1]}, constant={self.constant})"

    @cached_property
    def pymc_model(self) -> PyMCModel:
        """The generative PyMC model. Its predictive draws of ``observed`` are whole paths from the first value."""
        prior, count = self._prior, len(self._values) - 1
        with pm.Model(coords={TIME: time_coordinate(self.series.index[1:])}) as model:
            rho = pm.Normal("rho", 0, prior[volatility.RHO_SD])
            constant = pm.Normal("constant", 0, prior[volatility.CONSTANT_SD]) if self.constant else 0.0
            level = pm.Normal("level", prior[volatility.LEVEL_MEAN], prior[volatility.LEVEL_SD])
            unit = pm.Beta("persistence_unit", prior[volatility.BETA_A], prior[volatility.BETA_B])
            persistence = pm.Deterministic("persistence", 2 * unit - 1)
            scale = pm.HalfNormal("scale", prior[volatility.SCALE_SD])
            # Standard shocks, and not the path itself, spare NUTS the funnel between the path and its scale.
            shocks = pm.Normal("volatility_shocks", dims=TIME)
            shocks = pt.set_subtensor(shocks[0], shocks[0] / pt.sqrt(1 - persistence**2))
            log_variance = pm.Deterministic(
                "log_variance", level + scale * _accumulate(shocks, persistence, count), dims=TIME
            )
            pm.CustomDist(
                "observed",
                rho,
                constant,
                log_variance,
                self._values[0],
                logp=_path_logp,
                random=_random_path,
                signature="(),(),(t),()->(t)",
                observed=self._values[1:],
                dims=TIME,
            )
        return model

    def fit(
        self,
        draws: int = 1000,
        tune: int = 200,
        chains: int = 4,
        *,
        cores: int | None = None,
        random_seed: Seed = None,
        sampler: str = "gibbs",
    ) -> InferenceData:
        """The posterior of ``rho``, ``level``, ``persistence``, ``scale`` and ``log_variance``, for ArviZ.

        Parameters
        ----------
        sampler : {"gibbs", "nuts"}
            Our compiled sampler, or nutpie on `pymc_model`. Both target the exact posterior.
        """
        position(sampler, ("gibbs", "nuts"), "sampler")
        draws, tune = whole_number(draws, "draws"), whole_number(tune, "tune", 0)
        check_size((whole_number(chains, "chains"), draws, len(self.series)), "Use fewer `draws` or `chains`")
        generators = chain_generators(chains, random_seed)
        if sampler == "nuts":
            return self._fit_by_nuts(draws, tune, chains, cores, int(generators[0].integers(2**31)))

        def run(rng: np.random.Generator) -> tuple[Matrix, float]:
            state = first_state(self._prior, len(self._values) - 1, rng)
            states = np.empty((draws, len(state)))
            return states, volatility.run_chain(self._values, self._prior, state, tune, _SWEEPS_A_DRAW, states, rng)

        with task_mapper(cores=cores) as run_all:
            states, acceptance = map(np.array, zip(*run_all(run, [(rng,) for rng in generators]), strict=True))
        names = [name for name in _PARAMETERS if self.constant or name != "constant"]
        variables: dict[str, tuple[tuple[str, ...], Array]] = {
            name: (SAMPLE, states[..., _PARAMETERS[name]]) for name in names
        }
        variables["log_variance"] = ((*SAMPLE, TIME), states[..., PATH:])
        dates = {TIME: time_coordinate(self.series.index[1:])}
        groups = {
            "posterior": xr.Dataset(
                variables,
                {CHAIN: np.arange(chains), DRAW: np.arange(draws), **dates},
                {"acceptance_rate": acceptance.mean()},
            ),
            "observed_data": xr.Dataset({"observed": (TIME, self._values[1:])}, dates),
        }
        return to_idata(groups)

    def _fit_by_nuts(self, draws: int, tune: int, chains: int, cores: int | None, seed: int) -> InferenceData:
        # A small residual lets its variance fall, which pins rho: only short steps get through such funnels.
        settings = {"draws": draws, "tune": tune, "chains": chains, "cores": cores, "target_accept": 0.99}
        compiled = nutpie.compile_pymc_model(self.pymc_model)
        groups = groups_of(nutpie.sample(compiled, seed=seed, progress_bar=False, save_warmup=False, **settings))
        if count := int(groups["sample_stats"]["diverging"].sum()):
            warn(f"NUTS diverged in {count} of {chains * draws} draws. Use `sampler='gibbs'`.", ConvergenceWarning)
        return to_idata(groups)


def _accumulate(shocks: Tensor, persistence: Tensor, count: int) -> Tensor:
    """x(t) = persistence x(t - 1) + shock(t), by doubling the span at each step, which compiles faster than a scan."""
    span = 1
    while span < count:
        shocks = pt.inc_subtensor(shocks[span:], persistence**span * shocks[:-span])
        span *= 2
    return shocks


def _path_logp(value: Tensor, rho: Tensor, constant: Tensor, log_variance: Tensor, first: Tensor) -> Tensor:
    residuals = value - constant - rho * pt.concatenate([pt.atleast_1d(first), value[:-1]])
    return -0.5 * pt.sum(np.log(2 * np.pi) + log_variance + residuals**2 * pt.exp(-log_variance), axis=-1)


def _random_path(
    rho: Array,
    constant: Array,
    log_variance: Array,
    first: Array,
    rng: np.random.Generator,
    size: tuple[int, ...] | None = None,
) -> Array:
    shape = log_variance.shape if size is None else (*size, log_variance.shape[-1])
    path, last = np.exp(log_variance / 2) * rng.standard_normal(shape), first
    for t in range(shape[-1]):
        last = path[..., t] = constant + rho * last + path[..., t]
    return np.asarray(path)
