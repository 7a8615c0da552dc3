"""Model comparison, by the marginal likelihood and by leave-one-out and leave-future-out cross-validation."""

import html
import re
import textwrap
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

from creditshocks.arrays import Array, Date, Seed, Vector
from creditshocks.compat import groups_of, leave_one_out
from creditshocks.data.arguments import entropy_of, position, whole_number
from creditshocks.data.checks import check_frequency
from creditshocks.data.dates.labels import first_row
from creditshocks.data.text import quoted
from creditshocks.diagnostics.backtest.future_scores import pointwise_likelihood, score_stretch, stretches
from creditshocks.diagnostics.backtest.refits import REFIT_RHAT, Refits
from creditshocks.dims import MODEL, REGIME, SAMPLE
from creditshocks.errors import ConvergenceWarning, DataError, DataNotice, ImproperPriorError, SpecificationError, warn
from creditshocks.executors import Executor, task_mapper
from creditshocks.keywords import RefitKeywords
from creditshocks.structural.tables import Summary

if TYPE_CHECKING:
    from creditshocks.inference.fits.base import Fit


# The number of the fit's stream of random numbers that its refits use.
_REFIT_STREAM = 5


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Scores of several models on the same dates. :func:`compare` makes one. Higher scores are better.

    Attributes
    ----------
    table
        A row for each model, the best first by the leftmost score. ``log_evidence`` is the log marginal likelihood. It
        has a Monte Carlo ``evidence_error``, and gives each model's ``probability`` at equal prior odds. ``loo`` and
        ``lfo`` are sums of log predictive densities, and ``loo_gap_se`` and ``lfo_gap_se`` the standard errors of their
        gaps to the best. ``high_k`` counts the dates at which LOO is unreliable, and ``refits`` the fits that LFO took.
    pointwise
        By date, with columns (score, model): ``loo``, its ``pareto_k``, and ``lfo``.
    weights
        By date, with columns (model, regime): the posterior mean weight of each regime of each nonlinear model.
    notes
        Reasons to doubt a score.
    """

    table: pd.DataFrame
    pointwise: pd.DataFrame
    weights: pd.DataFrame
    notes: tuple[str, ...]

    def _heading(self) -> str:
        index = self.pointwise.index
        future = f"; LFO from {self.pointwise['lfo'].dropna().index[0]}" if "lfo" in self.table else ""
        return f"Comparison on {index[0]} to {index[-1]} ({len(index)} periods){future}. Higher is better."

    def __repr__(self) -> str:
        notes = [textwrap.fill(f"Note: {note}", 110, subsequent_indent="  ") for note in self.notes]
        return "\n".join([self._heading(), self.table.to_string(float_format="{:.2f}".format), *notes])

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
        body = f"<p>{self._heading()}</p>{self.table.to_html(float_format='{:.2f}'.format)}<ul>{notes}</ul>"
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def compare(
    fits: Mapping[str, "Fit"],
    *,
    evidence: bool = True,
    evidence_draws: int | None = None,
    lfo: bool | Date | None = False,
    lfo_method: str = "approx",
    refit_draws: int | None = None,
    random_seed: Seed = None,
    cores: int | None = None,
    executor: Executor | None = None,
) -> Comparison:
    r"""Compare fits of the same data by their marginal likelihood and by cross-validation.

    The marginal likelihood is also called the evidence. Cross-validation leaves one date out (LOO), or leaves the
    future out (LFO).

    Each score is a sum over dates, in the data's own units, of

    .. math:: \log \int p(y_t \mid y_1, \dots, y_{t-1}, \theta) \, q_t(\theta) \, d\theta

    For the evidence and LFO, :math:`q_t` is the posterior given the dates before t. The evidence sums over all dates,
    so it depends heavily on the prior, and LFO over the last ones. For LOO it leaves out date t's term alone.

    Refits rebuild the model on the earlier dates, its prior's scales included, and use the Gibbs sampler. A date far
    in a model's tail rests on few draws, so its score is noisy and tends to be too low. The gaps' standard errors take
    dates as independent.

    Parameters
    ----------
    fits
        Single-economy fits by name. Give models with different lags the same ``start``, as :func:`fit_grid` does.
    evidence, evidence_draws
        Whether to compute the marginal likelihood, which needs proper priors. The draws are those of
        ``fit.log_evidence``.
    lfo : bool or date
        The first date to predict, or True for the last quarter of the sample. It is off by default, since it refits.
    lfo_method : {"approx", "exact"}
        Refit only when Pareto k says that reweighting the last fit is unreliable, or at every date.
    refit_draws
        Draws in each chain of a refit, and at most as many for tuning. The default is each fit's own settings.
    random_seed
        By default each fit's own. One seed gives one result, whatever ``cores`` or ``executor`` is.
    cores, executor
        Where the evidence's chains and the refits run, as in ``fit``.

    References
    ----------
    Vehtari, Gelman and Gabry (2017), Statistics and Computing 27. Buerkner, Gabry and Vehtari (2020), Approximate
    leave-future-out cross-validation for Bayesian time series models, Journal of Statistical Computation and
    Simulation 90.

    Examples
    --------
    >>> model = cs.VAR(cs.datasets.us_credit()[:"1972Q4"], lags=1, prior=cs.priors.Conjugate())
    >>> comparison = cs.compare(cs.fit_grid(model, {"lags": [1, 2]}, random_seed=1))
    >>> comparison.table.columns.tolist()
    ['log_evidence', 'evidence_error', 'probability', 'loo', 'loo_gap_se', 'high_k']
    """
    named = _checked(fits)
    if evidence or lfo:
        for name, fit in named.items():
            what = f"The {'evidence' if evidence else 'LFO'} of {name!r}"
            fit.model.engine.require_complete(what, " Or pass `evidence=False`, and no `lfo`, for LOO alone.")
    index = _common_dates(named)
    position(lfo_method, ("approx", "exact"), "lfo_method")
    exact = lfo_method == "exact"
    first = _first_predicted(lfo, index)
    if evidence_draws is not None:
        evidence_draws = whole_number(evidence_draws, "evidence_draws", 20)
    entropy = None if random_seed is None else entropy_of(random_seed)
    for name, fit in named.items():
        if evidence and not fit.model.engine.parameters.prior.proper:
            raise ImproperPriorError(
                f"{name!r} has the Flat prior, which is improper and so has no evidence. Use another prior, or pass "
                "`evidence=False` to compare predictions alone."
            )
        if evidence and not fit.model.engine.has_gibbs:
            raise SpecificationError(
                f"{name!r} has a `Custom` prior, whose evidence is not computed. Pass `evidence=False`."
            )
        if evidence or first is not None:
            fit.require_own_prior(f"The evidence or LFO of {name!r}", " Pass `evidence=False`, and no `lfo`.")
        if fit.is_extended and (evidence or first is not None):
            raise SpecificationError(
                f"Only LOO covers what {name!r} has added to `pymc_model`. Pass `evidence=False`, and no `lfo`."
            )
    plans = [] if first is None else [_plan(name, fit, first, refit_draws, entropy) for name, fit in named.items()]

    notes = [
        f"{name!r} has not converged, so its LOO and weights may be off. See its `diagnose()`."
        for name, fit in named.items()
        if not fit.diagnose().converged
    ]
    parts = []
    if evidence:
        parts.append(_evidence(named, notes, draws=evidence_draws, random_seed=entropy, cores=cores, executor=executor))
    pointwise = _leave_one_out(named, index, notes)
    parts += [_totals(pointwise["loo"], "loo"), pointwise.pop("high_k").sum().rename("high_k")]
    if first is not None:
        with task_mapper(executor, cores) as run_tasks, warnings.catch_warnings():
            # Many refits cost time but no accuracy, and the table counts them.
            warnings.filterwarnings("ignore", "LFO-CV triggered")
            tasks = [(plan, *stretch) for plan in plans for stretch in stretches(plan, first, exact)]
            results = run_tasks(score_stretch, tasks)
        pointwise["lfo"], refits = _gather([plan.name for plan, *_ in tasks], results, index[first:], notes)
        parts += [_totals(pointwise["lfo"], "lfo"), refits]
    table = Summary(pd.concat(parts, axis=1)).rename_axis(MODEL)
    if notes:
        warn(" ".join(notes), ConvergenceWarning)
    return Comparison(
        table.sort_values(table.columns[0], ascending=False, kind="stable"),
        Summary(pd.concat(pointwise, axis=1, names=["score", MODEL])).reindex(index),
        regime_weights(named),
        tuple(notes),
    )


def regime_weights(fits: Mapping[str, "Fit"]) -> pd.DataFrame:
    """Posterior mean weights by date, with columns (model, regime): a mixture's logit, or else the smoothed ones."""
    tables = {}
    for name, fit in _checked(fits).items():
        if fit.regimes is not None:
            weights = fit.weights() if hasattr(fit, "weights") else fit.regime_probabilities()
            tables[name] = pd.DataFrame(weights.mean(SAMPLE).to_numpy(), fit.model.engine.sample.index, fit.regimes)
    for name, table in tables.items():
        check_frequency(table, next(iter(tables.values())).index, name)
    return Summary(pd.concat(tables, axis=1, names=[MODEL, REGIME]).sort_index() if tables else None)


def _checked(fits: Mapping[str, "Fit"]) -> dict[str, "Fit"]:
    if not isinstance(fits, Mapping) or not fits:
        raise SpecificationError('`fits` must be a dict of fits by name, such as {"linear": fit, "threshold": other}.')
    for name, fit in fits.items():
        if not hasattr(fit, "idata"):
            raise SpecificationError(
                f"{name!r} in `fits` must be the result of a model's `fit()`, not a {type(fit).__name__}."
            )
        fit.model.engine.single(f"The comparison of {name!r}")
    return dict(fits)


def _common_dates(fits: Mapping[str, "Fit"]) -> pd.PeriodIndex:
    """Densities can be compared only if they are of the same numbers."""
    samples = {name: fit.model.engine.sample for name, fit in fits.items()}
    (leader, wanted), *others = [(name, sample.given.loc[sample.index]) for name, sample in samples.items()]
    for name, table in others:
        pair = f"{name!r} and {leader!r}"
        if odd := sorted(set(table.columns) ^ set(wanted.columns)):
            raise DataError(f"Only one of {pair} explains {odd[0]!r}. Scores compare models of the same series.")
        if not table.index.equals(wanted.index):
            fix = "Fit them to the same data."
            if all(sample.index[-1] == wanted.index[-1] for sample in samples.values()):
                start = max(sample.index[0] for sample in samples.values())
                fix = f"Fit every model with `start='{start}'`, or through `cs.fit_grid`, which sees to it."
            spans = " against ".join(f"{own.index[0]} to {own.index[-1]}" for own in (table, wanted))
            raise DataError(f"{pair} explain different dates, {spans}. {fix}")
        table = table[wanted.columns]
        differs = ((table - wanted).abs() > 1e-9 * wanted.std()) | (table.isna() != wanted.isna())
        if len(series := wanted.columns[differs.any()]):
            raise DataError(
                f"{pair} have different values of {quoted(series)}, first at {differs.any(axis=1).idxmax()}. Scores "
                "compare models of the same data, in the same units."
            )
    whole = np.all([sample.whole for sample in samples.values()], axis=0)
    if not whole.any():
        raise DataError("Estimated values touch every date, so none can be scored. Compare models of complete series.")
    if not whole.all():
        warn(f"The scores leave out {(~whole).sum()} of {len(whole)} dates, which estimated values touch.", DataNotice)
    return wanted.index[whole]


def _first_predicted(lfo: bool | Date | None, index: pd.PeriodIndex) -> int | None:
    if lfo is None or isinstance(lfo, bool | np.bool_):
        return len(index) - max(len(index) // 4, 1) if lfo else None
    return first_row(lfo, index, "lfo")


def _plan(name: str, fit: "Fit", first: int, draws: int | None, entropy: int | None) -> Refits:
    settings, sizes = fit._settings, groups_of(fit.idata)["posterior"].sizes
    # A trace from elsewhere says nothing of what our own sampler needs.
    tune, chains = (1000, 4) if settings.sampler == "external" else (settings.tune, settings.chains)
    options: RefitKeywords = {
        "draws": sizes["draw"] if draws is None else whole_number(draws, "refit_draws", 20),
        "tune": tune if draws is None else min(tune, draws),
        "chains": chains,
    }
    if settings.sampler == "gibbs":
        options |= cast(RefitKeywords, {"thin": settings.thin, **settings.options})
    plan = Refits(name, fit.model, options, entropy_of(settings.seed(_REFIT_STREAM)) if entropy is None else entropy)
    plan.shortened(first)  # a date that is too early is refused before any sampling
    return plan


def _evidence(
    fits: Mapping[str, "Fit"],
    notes: list[str],
    draws: int | None,
    random_seed: Seed,
    cores: int | None,
    executor: Executor | None,
) -> pd.DataFrame:
    rows = {}
    for name, fit in fits.items():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ConvergenceWarning)
            estimate = fit.log_evidence(draws=draws, random_seed=random_seed, cores=cores, executor=executor)
        # Of the advice of `log_evidence`, only the draws can be followed here.
        notes += [re.sub(r"Raise `draws`.*", "Raise `evidence_draws`.", f"{name!r}: {each.message}") for each in caught]
        rows[name] = {"log_evidence": estimate.value, "evidence_error": estimate.error}
    table = pd.DataFrame(rows.values(), list(rows))
    return table.assign(probability=np.exp(table["log_evidence"] - np.logaddexp.reduce(table["log_evidence"].array)))


def _leave_one_out(fits: Mapping[str, "Fit"], index: pd.PeriodIndex, notes: list[str]) -> dict[str, pd.DataFrame]:
    columns: dict[str, dict[str, Array]] = {"loo": {}, "pareto_k": {}, "high_k": {}}
    for name, fit in fits.items():
        with warnings.catch_warnings():
            # The note below says the same, with the model's name and the dates.
            warnings.filterwarnings("ignore", "Estimated shape parameter")
            sample, own = fit.model.engine.sample, pointwise_likelihood(fit.model.engine, fit.idata)
            scores, pareto_k, limit = leave_one_out(own[..., sample.index[sample.whole].isin(index)])
        high = ~(pareto_k <= limit)
        columns["loo"][name], columns["pareto_k"][name], columns["high_k"][name] = scores, pareto_k, high
        if high.any():
            worst = pareto_k.argmax()
            notes.append(
                f"LOO is unreliable for {name!r}, and likely too high: Pareto k is above {limit:.2f} at {high.sum()} "
                f"of {len(index)} dates, and {pareto_k[worst]:.2f} at {index[worst]}."
            )
    return {score: pd.DataFrame(own, index) for score, own in columns.items()}


def _gather(
    names: list[str], results: list[tuple[Vector, list[float]]], index: pd.PeriodIndex, notes: list[str]
) -> tuple[pd.DataFrame, pd.Series]:
    """Each model's LFO scores by date and its number of refits, from the results of its stretches."""
    scores, counts = {}, {}
    for name in dict.fromkeys(names):
        own = [result for owner, result in zip(names, results, strict=True) if owner == name]
        scores[name], r_hats = (np.concatenate(part) for part in zip(*own, strict=True))
        counts[name] = len(r_hats)
        if stuck := (r_hats > REFIT_RHAT).sum():
            notes.append(
                f"LFO is unreliable for {name!r}: in {stuck} of {len(r_hats)} refits the chains disagree, with R-hat "
                f"up to {np.nanmax(r_hats):.2f}. Raise `refit_draws`."
            )
    return pd.DataFrame(scores, index), pd.Series(counts, name="refits")


def _totals(scores: pd.DataFrame, name: str) -> pd.DataFrame:
    totals = scores.sum(skipna=False)
    gaps = scores.sub(scores[totals.idxmax()], axis=0)
    return pd.DataFrame({name: totals, f"{name}_gap_se": np.sqrt(len(gaps) * gaps.var())})
