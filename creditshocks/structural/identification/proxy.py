"""Identification by external instruments, on plain arrays of residuals."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd

from creditshocks.arrays import Array, Matrix
from creditshocks.data import checks
from creditshocks.data.sample import Sample
from creditshocks.data.text import plural, quoted
from creditshocks.dims import REGIME, SHOCK
from creditshocks.errors import DataNotice, IdentificationError, IdentificationWarning, SpecificationError, warn
from creditshocks.structural.identification.relevance import by_likelihood
from creditshocks.structural.responses import select
from creditshocks.structural.tables import Summary

# The rule of thumb for the first-stage F statistic (Staiger and Stock 1997).
WEAK = 10.0
# Two instruments get a warning if their shocks have a higher correlation.
_OVERLAP = 0.5
_FEW_EVENTS = 10


@dataclass(frozen=True, eq=False, repr=False)
class Proxy:
    r"""Identification by an external instrument (a proxy SVAR), correlated with one shock and with no other.

    With :math:`c` the covariance of the residuals and the instrument, the impact column is
    :math:`c / \sqrt{c' \Sigma^{-1} c}`. Each draw gets its own :math:`c` from a Bayesian bootstrap of its residuals,
    so the bands carry the instrument's uncertainty. Other shocks can be identified by :class:`Signs` in the same call.

    Parameters
    ----------
    instrument
        A Series at the data's frequency, which may cover part of the sample. A missing value drops its date, and a
        zero does not. The columns of a DataFrame are combined by two-stage least squares.
    target
        The series that the shock raises on impact, and whose residual the first stage explains. With a list, as many
        shocks are identified jointly, and told apart recursively in that order as in Mertens and Ravn.
    name
        The shock's name, or one for each target. The default is the target's.
    pooled
        Estimate :math:`c` once over all dates, instead of in each regime. Relative impacts are then the same in every
        regime. A smooth transition has one covariance, so it is always pooled.
    likelihood
        Add the instrument to the likelihood instead, as :math:`m_t = c + \beta \varepsilon_t + \sigma \nu_t`
        (Caldara and Herbst). It then informs the VAR too, and its bands cover better if it is weak. ``svar.relevance``
        has the posterior of :math:`\beta^2 / (\beta^2 + \sigma^2)`. It takes one instrument for one shock.
    controls
        Add the VAR's regressors to that equation, so that the instrument need only be a surprise given them. It then
        says little of the coefficients. Use it where ``likelihood`` alone leaves few effective draws.

    References
    ----------
    Mertens and Ravn (2013), The dynamic effects of personal and corporate income tax changes in the United States,
    American Economic Review 103. Cesa-Bianchi and Sokol (2022), Journal of International Economics 135.
    Caldara and Herbst (2019), Monetary policy, real activity, and credit spreads, AEJ: Macroeconomics 11.

    Examples
    --------
    >>> surprises = pd.Series([0.1, -0.2, 0.0], pd.period_range("1991Q1", periods=3, freq="Q"), name="ff4")
    >>> cs.Proxy(surprises, target="rate", name="policy")
    Proxy(ff4 from 1991Q1 to 1991Q3, target='rate', name='policy')
    """

    instrument: pd.Series | pd.DataFrame
    target: str | Sequence[str]
    name: str | Sequence[str] | None = None
    _: KW_ONLY
    pooled: bool = False
    likelihood: bool = False
    controls: bool = False

    def __post_init__(self) -> None:
        table = checks.as_table(self.instrument, "instrument")
        checks.check_finite(table.fillna(0.0), "instrument")
        if table.dropna().empty:
            raise IdentificationError("`instrument` has no date on which each of its columns has a value.")
        object.__setattr__(self, "instrument", table.dropna())
        if len(self.names) != len(self.targets):
            raise SpecificationError(f"`name` must give one name for each target, {list(self.targets)}.")
        if len(self.targets) > table.shape[1]:
            raise IdentificationError(f"{len(self.targets)} targets need as many instruments, not {table.shape[1]}.")
        if self.controls and not self.likelihood:
            raise SpecificationError("`controls=True` needs `likelihood=True`.")
        if self.likelihood and table.shape[1] > 1:
            raise SpecificationError(f"`likelihood=True` takes one instrument, not {table.shape[1]}. Choose one.")

    @property
    def targets(self) -> tuple[str, ...]:
        return _as_names(self.target, "target")

    @property
    def names(self) -> tuple[str, ...]:
        return self.targets if self.name is None else _as_names(self.name, "name")

    def on_dates(self, index: pd.PeriodIndex, whole: Array | bool = True) -> tuple[Array, Matrix]:
        """Which of the ``whole`` dates of ``index`` the instrument covers, and its standardised values there.

        Missing values were drawn without the instrument, so the residuals that they touch would show too little of it.
        """
        checks.check_frequency(self.instrument, index, "instrument")
        covered = index.isin(self.instrument.index)
        if not covered.any():
            raise IdentificationError(
                f"The instrument, {self._span}, has no overlap with the residuals, {index[0]} to {index[-1]}."
            )
        lost = int((covered & np.logical_not(whole)).sum())
        if lost and covered.sum() - lost < self.instrument.shape[1] + 2:
            raise IdentificationError(
                f"Estimated values touch the residuals on {lost} of the {covered.sum()} dates of the instrument, "
                f"{self._span}. Put it in `data` as the first series instead, and use `cs.Cholesky()`."
            )
        if lost:
            warn(f"The instrument is used without {lost} dates whose residuals rest on estimated values.", DataNotice)
        covered &= whole
        table = self.instrument.loc[index[covered]]
        if (events := _informative(table.to_numpy()).sum(axis=0).min()) < table.shape[1] + 2:
            raise IdentificationError(
                f"The instrument, {self._span}, varies on only {events} dates of the sample, which cannot identify a "
                "shock. For single events use `cs.NarrativeSign`."
            )
        checks.check_independent(table - table.mean())
        return covered, ((table - table.mean()) / table.std()).to_numpy()

    @property
    def _span(self) -> str:
        return f"{', '.join(self.instrument.columns)} from {self.instrument.index[0]} to {self.instrument.index[-1]}"

    def __repr__(self) -> str:
        name = "" if self.name is None else f", name={self.name!r}"
        options = "".join(
            f", {option}=True" for option in ("pooled", "likelihood", "controls") if getattr(self, option)
        )
        return f"Proxy({self._span}, target={self.target!r}{name}{options})"


def _as_names(names: object, argument: str) -> tuple[str, ...]:
    listed = [names] if isinstance(names, str) else names
    if not isinstance(listed, list | tuple) or not listed or not all(isinstance(name, str) for name in listed):
        raise SpecificationError(f"`{argument}` must be a name or a list of names, not {names!r}.")
    return tuple(listed)


def _informative(values: Matrix) -> Array:
    """Where each instrument departs from its median, which for a series of events is its usual zero."""
    return np.asarray(values != np.median(values, axis=0))


@dataclass(frozen=True, eq=False)
class Instrumented:
    """The shocks that external instruments identify.

    ``columns`` (chain, draw, regime, size, shock) are orthonormal: the impact is the factor times them.

    ``weights`` (chain, draw) has any likelihood of the instrument, and is zero where a regime holds too few of its
    values. ``relevance`` (chain, draw, regime) comes with that likelihood.
    """

    columns: Array
    names: tuple[str, ...]
    weights: Array
    first_stage: pd.DataFrame
    relevance: Array | None


def instrument(
    proxies: Sequence[Proxy],
    residuals: Array,
    factor: Array,
    sample: Sample,
    rng: np.random.Generator,
    weights: Array | None = None,
    regimes: Sequence[str] | None = None,
) -> Instrumented:
    """The shocks of ``proxies``. Each is made orthogonal to those of the proxies before it.

    ``residuals`` is (chain, draw, time, series) and ``factor`` (chain, draw, regime, series, size), with ``factor``
    times its transpose the covariance. Without one-hot ``weights`` (chain, draw, time, regime), all dates are pooled.
    """
    names, series = tuple(name for proxy in proxies for name in proxy.names), sample.series
    if len(names) > len(series):
        raise IdentificationError(f"{len(names)} shocks are named, but there are {len(series)} series. Drop some.")
    if len(proxies) > 1 and any(proxy.likelihood for proxy in proxies):
        raise SpecificationError("A `Proxy` with `likelihood=True` must be the only one. `Signs` can add more shocks.")
    bootstrap = rng.standard_exponential(residuals.shape[:3])
    likelihood, relevance = np.ones(residuals.shape[:2]), None
    inverse = np.linalg.inv(factor)
    usable, columns, stages = np.ones(residuals.shape[:2], dtype=bool), [], []
    for proxy in proxies:
        targets = select(proxy.targets, series, "target")
        covered, values = proxy.on_dates(sample.index, sample.whole)
        errors = residuals[:, :, covered]
        groups = np.ones((*errors.shape[:3], 1)) if weights is None or proxy.pooled else weights[:, :, covered]
        labels = list(regimes) if regimes is not None and groups.shape[-1] > 1 else ["all"]
        enough = (groups.mT @ _informative(values)).min(axis=-1) >= values.shape[1] + 2
        if starved := [labels[group] for group in np.flatnonzero(enough.mean(axis=(0, 1)) < 0.5)]:
            raise IdentificationError(
                f"The {plural(len(starved), 'regime')} {quoted(starved)} {plural(len(starved), 'holds', 'hold')} too "
                f"few values of the instrument for {proxy.names[0]!r}. Use `Proxy(..., pooled=True)`."
            )
        usable &= enough.all(axis=-1)
        for group, label in enumerate(labels):
            stages += _first_stage(proxy, errors[..., targets], values, groups[..., group], label)
        if proxy.likelihood:
            controls = sample.regressors[covered, : None if proxy.controls else 0]
            likelihood, directions, relevance = by_likelihood(errors, values[:, 0], controls, groups, inverse, rng)
        else:
            members = np.where(enough[:, :, None], groups, 1.0) * bootstrap[:, :, covered, None]
            covariances = [_covariance(errors, values, member, targets) for member in np.moveaxis(members, -1, 0)]
            directions = inverse @ np.stack(covariances, axis=2)
        columns.append(_within_block(directions, inverse[..., targets]))
    basis = np.linalg.qr(np.concatenate(columns, axis=-1))[0]
    rows = [row for proxy in proxies for row in select(proxy.targets, series, "target")]
    basis *= np.where((factor @ basis)[..., rows, np.arange(len(rows))] < 0, -1.0, 1.0)[..., None, :]
    _warn_if_overlapping(columns, proxies)
    if not usable.all():
        warn(
            f"In {(~usable).sum()} of {usable.size} draws a regime holds too few values of an instrument, so other "
            "draws of their chains replace them. Use `Proxy(..., pooled=True)` to keep them.",
            IdentificationWarning,
        )
    table = Summary(stages).set_index(SHOCK if regimes is None else [SHOCK, REGIME])
    return Instrumented(basis, names, usable * likelihood, table.drop(columns=REGIME, errors="ignore"), relevance)


def _covariance(errors: Array, values: Matrix, weights: Array, targets: list[int]) -> Array:
    """(chain, draw, series, target): the weighted covariance of the errors and each target's first-stage fit."""
    weights = weights / weights.sum(axis=-1, keepdims=True)
    centred = values - (weights @ values)[..., None, :]
    weighted = centred * weights[..., None]
    cross = errors.mT @ weighted
    return cross @ np.linalg.pinv(centred.mT @ weighted) @ cross[..., targets, :].mT


def _within_block(directions: Array, to_targets: Array) -> Array:
    """The basis of ``directions`` in which each shock's equation leaves out the later targets."""
    basis = np.linalg.qr(directions)[0]
    return np.asarray(basis @ np.linalg.qr((basis.mT @ to_targets)[..., ::-1])[0][..., ::-1])


def _warn_if_overlapping(columns: list[Array], proxies: Sequence[Proxy]) -> None:
    for later in range(len(columns)):
        for earlier in range(later):
            overlap = np.abs(columns[earlier].mT @ columns[later]).max(axis=(-1, -2))
            if (typical := np.median(overlap, axis=(0, 1)).max()) > _OVERLAP:
                warn(
                    f"The instruments of {proxies[earlier].names[0]!r} and {proxies[later].names[0]!r} pick out shocks "
                    f"with correlation {typical:.2f}. The later shock is what the earlier leaves, so order matters.",
                    IdentificationWarning,
                )


def _first_stage(proxy: Proxy, errors: Array, values: Matrix, member: Array, regime: str) -> list[dict[str, object]]:
    """F statistics of the posterior mean residuals, on the dates that probably belong to the regime.

    With several targets, each is first cleared of what the others' fits explain (Sanderson and Windmeijer 2016).
    """
    from statsmodels.regression.linear_model import OLS

    dates = member.mean(axis=(0, 1)) >= 0.5
    mean = (errors * member[..., None]).sum(axis=(0, 1))[dates] / member.sum(axis=(0, 1))[dates, None]
    design = np.column_stack([np.ones(dates.sum()), values[dates]])
    count, events = values.shape[1], int(_informative(values)[dates].sum(axis=0).min())
    consequence = "Its responses may be biased and their bands too narrow."
    if proxy.likelihood:
        consequence = "Its responses then lean on the prior, under which every direction is as likely."
    elif count == 1:
        consequence += " `Proxy(..., likelihood=True)` covers better, and gives the posterior of its relevance."
    rows = []
    for column, (name, target) in enumerate(zip(proxy.names, proxy.targets, strict=True)):
        plain = robust = np.nan
        if events >= count + 2 and np.linalg.matrix_rank(design) > count:
            others = np.column_stack([design[:, 0], np.delete(mean, column, axis=1)])
            fitted = design @ np.linalg.lstsq(design, others)[0]
            model = OLS(mean[:, column] - others @ np.linalg.lstsq(fitted, mean[:, column])[0], design)
            scale = count / (count - len(proxy.targets) + 1)
            plain, robust = (scale * float(model.fit(cov_type=kind).fvalue) for kind in ("nonrobust", "HC1"))
        where = "" if regime == "all" else f" in the regime {regime!r}"
        if not min(plain, robust) >= WEAK:
            warn(
                f"The instrument for {name!r} is weak{where}: its first-stage F is {plain:.1f} (robust {robust:.1f}), "
                f"against the usual minimum of {WEAK:.0f}. {consequence}",
                IdentificationWarning,
            )
        elif events < _FEW_EVENTS:
            warn(
                f"The instrument for {name!r} varies on only {events} dates{where}, so its bands may be too narrow.",
                IdentificationWarning,
            )
        rows.append({SHOCK: name, REGIME: regime, "target": target, "dates": len(mean), "F": plain, "robust_F": robust})
    return rows
