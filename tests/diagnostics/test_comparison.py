import arviz as az
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp, multigammaln
from scipy.stats import multivariate_normal

import creditshocks as cs
from creditshocks.diagnostics.backtest.future_scores import likelihood_given, stretches
from creditshocks.diagnostics.backtest.refits import Refits
from creditshocks.errors import ConvergenceWarning, DataError, ImproperPriorError, SpecificationError
from tests.studies.regime_fits import DATA, PRIOR, SHORT, Pickling, fitted

pytestmark = pytest.mark.filterwarnings("ignore::creditshocks.errors.ConvergenceWarning")
SMALL = DATA.iloc[:41]


def quick(model, **options):
    return model.fit(**(SHORT | {"progressbar": False} | options))


def log_marginal(x, y, s):
    """Normal-inverse-Wishart, from the Conjugate prior's docstring."""
    rows, size = y.shape
    precision, scale, freedom = np.diag([*(s / 0.5) ** 2, 1 / 100]), np.diag(s**2), size + 2
    updated = precision + x.T @ x
    squares = scale + y.T @ y - y.T @ x @ np.linalg.solve(updated, x.T @ y)
    before, after, prior, posterior = (np.linalg.slogdet(a)[1] for a in (precision, updated, scale, squares))
    gammas = multigammaln((freedom + rows) / 2, size) - multigammaln(freedom / 2, size)
    return (
        gammas + (size * (before - after - rows * np.log(np.pi)) + freedom * prior - (freedom + rows) * posterior) / 2
    )


def exact_prediction(data, date, scaled_at, threshold=False):
    """log p(row ``date`` | the rows before) for one lag, under the prior that the rows before ``scaled_at`` set."""
    known = data.to_numpy()[:scaled_at]
    z = (data.to_numpy() - known.mean(axis=0)) / known.std(axis=0)
    x, y, count = np.column_stack([z[:-1], np.ones(len(z) - 1)]), z[1:], scaled_at - 1
    s = np.sqrt([np.linalg.lstsq(x[:count, [j, -1]], y[:count, j])[1][0] / (count - 2) for j in range(3)])
    ranked, fewest = np.sort(x[:count, 2]), int(np.ceil(0.15 * count))
    cuts = ((ranked[1:] + ranked[:-1]) / 2)[fewest - 1 : count - fewest] if threshold else [np.inf]

    def evidence(rows):
        sides = [[np.flatnonzero((x[:rows, 2] > cut) == side) for side in (0, 1)] for cut in cuts]
        return logsumexp([sum(log_marginal(x[own], y[own], s) for own in pair) for pair in sides])

    return evidence(date) - evidence(date - 1) - np.log(known.std(axis=0)).sum()


@pytest.mark.parametrize("threshold", [False, True])
def test_lfo_with_refits_is_the_exact_conjugate_predictive_density(threshold, monkeypatch):
    errors = []

    def recorded(plan, count):
        draws = likelihood_given(plan, count)
        density = np.exp(draws[..., count])
        errors.append(density.std() / density.mean() / np.sqrt(density.size))
        return draws

    monkeypatch.setattr("creditshocks.diagnostics.backtest.future_scores.likelihood_given", recorded)
    model = fitted("threshold" if threshold else "linear").model.replace(data=SMALL)
    fits = {"model": quick(model, tune=0)}
    result = cs.compare(fits, lfo=SMALL.index[37], lfo_method="exact", refit_draws=2000, cores=1)
    exact = [exact_prediction(SMALL, date, date, threshold) for date in range(37, 41)]
    # The draws are independent, so each date's Monte Carlo error is known. It is largest in the tails.
    assert (np.abs(result.pointwise["lfo", "model"].dropna() - exact) < 3.5 * np.array(errors)).all()
    assert np.median(errors) < 0.02
    assert result.table.loc["model", "refits"] == 4


def test_reweighted_lfo_is_exact_too_and_refits_after_an_outlier():
    data = SMALL.copy()
    data.iloc[33, 0] += 25
    fits = {"model": quick(cs.VAR(data, 1, prior=PRIOR), tune=0)}
    result = cs.compare(fits, lfo=data.index[29], refit_draws=3000)
    scores = result.pointwise["lfo", "model"].to_numpy()
    assert_allclose(scores[28:32], [exact_prediction(data, date, 29) for date in range(29, 33)], atol=0.1)
    assert_allclose(scores[33], exact_prediction(data, 34, 34), atol=0.1)
    assert 2 <= result.table.loc["model", "refits"] < 8


@pytest.mark.parametrize("kind", ["threshold", "markov", "mixture", "smooth"])
def test_a_refit_sees_no_later_date_and_scores_its_own_dates_as_its_fit_does(kind):
    options = {"draws": 5, "tune": 2, "chains": 2}
    model, changed = fitted(kind).model, DATA.copy()
    changed.iloc[62:] *= 3
    scores, other = (
        likelihood_given(Refits(kind, own, options, 7), 60) for own in (model, model.replace(data=changed))
    )
    assert_allclose(scores[..., :61], other[..., :61], rtol=1e-10)
    assert not np.allclose(scores[..., 61], other[..., 61])
    own = quick(model.replace(data=DATA.iloc[:61]), **options, random_seed=np.random.default_rng([7, 60]))
    assert_allclose(scores[..., :60], own.idata.log_likelihood["y"], rtol=1e-8)


def test_a_dummy_enters_once_its_date_is_past_and_regressors_are_used():
    oil = pd.Series(np.random.default_rng(1).standard_normal(41), SMALL.index, name="oil")
    model = cs.VAR(SMALL, 1, prior=PRIOR, exog=oil, dummies=[(SMALL.index[36], SMALL.index[38])])
    plan = Refits("model", model, {"draws": 1, "tune": 0, "chains": 1}, 3)
    assert stretches(plan, 33, exact=False) == [(33, 36), (36, 40)]
    for count, terms in [(35, [1, oil.iloc[37]]), (36, [1, 1, oil.iloc[37]])]:
        seed = np.random.default_rng([3, count])
        draw = quick(plan.shortened(count), **plan.options, random_seed=seed).idata.posterior
        mean = draw["lag_coefs"].data[0, 0, 0] @ SMALL.iloc[36] + draw["exog_coefs"].data[0, 0] @ terms
        density = multivariate_normal(mean, draw["covariance"].data[0, 0]).logpdf(SMALL.iloc[37])
        assert_allclose(likelihood_given(plan, count)[0, 0, 36], density)


def test_five_models_are_ranked_with_the_true_one_first():
    fits = {kind: fitted(kind) for kind in ("linear", "threshold", "markov", "mixture", "smooth")}
    result = cs.compare(fits, evidence=False)
    assert result.table.index[0] == "mixture"
    assert result.table.loc["mixture", "loo_gap_se"] == 0 < result.table.loc["linear", "loo_gap_se"]
    assert list(result.weights.columns.unique("model")) == list(fits)[1:]
    assert_allclose(result.weights["mixture"], fits["mixture"].weights().mean(("chain", "draw")))
    assert_allclose(result.weights["markov"], fits["markov"].regime_probabilities().mean(("chain", "draw")))


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_evidence_and_loo_are_the_fits_own_and_arviz_s():
    fits = {"<b>": fitted("linear"), "threshold": fitted("threshold")}
    result = cs.compare(fits)
    evidence = np.array([fits[name].log_evidence() for name in result.table.index])
    assert_allclose(result.table["log_evidence"], evidence)
    assert_allclose(result.table["probability"], np.exp(evidence - logsumexp(evidence)))
    theirs = az.loo(fits["<b>"].idata, reff=1.0)
    assert_allclose(result.table.loc["<b>", "loo"], getattr(theirs, "elpd", None) or theirs.elpd_loo, atol=0.1)
    assert "<b>" in repr(result) and "<b>" not in result._repr_html_()


def test_a_high_pareto_k_is_named_with_its_date():
    data = SMALL.copy()
    data.iloc[-1, 0] += 40
    fit = quick(cs.VAR(data, 1, prior=PRIOR), omit="all", draws=500)
    with pytest.warns(ConvergenceWarning, match="LOO is unreliable for 'odd'.* at 1980Q1"):
        assert cs.compare({"odd": fit}).table.loc["odd", "high_k"] >= 1


def test_one_seed_gives_one_result_on_any_executor():
    fits = {"linear": fitted("linear"), "threshold": fitted("threshold")}
    options = {"lfo": DATA.index[-3], "refit_draws": 50}
    local = cs.compare(fits, **options, random_seed=2, cores=1)
    with Pickling(2) as executor:
        pd.testing.assert_frame_equal(cs.compare(fits, **options, random_seed=2, executor=executor).table, local.table)
    assert (cs.compare(fits, **options, random_seed=3).table["lfo"] != local.table["lfo"]).all()


@pytest.mark.slow
def test_a_dask_cluster_gives_the_local_results():
    from distributed import Client

    def run(executor):
        fits = cs.fit_grid(fitted("threshold").model, {"lags": [1, 2]}, **SHORT, executor=executor)
        return cs.compare(fits, lfo=DATA.index[-3], executor=executor).table

    with Client(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
        pd.testing.assert_frame_equal(run(client), run(None))


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"lags": 3}, DataError, "start='1970Q4'"),
        ({"data": DATA.iloc[:-1]}, DataError, "different dates.*same data"),
        ({"data": DATA[["gdp", "rate"]]}, DataError, "explains 'spread'"),
        ({"data": DATA.assign(rate=100 * DATA["rate"])}, DataError, "different values of 'rate'"),
        ({"prior": cs.priors.Flat()}, ImproperPriorError, "'other' has the Flat prior.*evidence=False"),
    ],
)
def test_fits_that_cannot_be_compared_are_refused(changes, error, message):
    with pytest.raises(error, match=message):
        cs.compare({"linear": fitted("linear"), "other": quick(fitted("linear").model.replace(**changes))})


def test_the_flat_prior_and_another_order_of_series_are_scored_by_prediction():
    flat = quick(cs.VAR(DATA.iloc[:, ::-1], 1, prior=cs.priors.Flat()))
    table = cs.compare({"linear": fitted("linear"), "flat": flat}, evidence=False, lfo=DATA.index[-2]).table
    assert "log_evidence" not in table
    assert np.ptp(table["lfo"]) < 0.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lfo": "1970Q3"}, "'linear' cannot be fitted to the dates before 1970Q3"),
        ({"lfo": "1970Q2"}, "cannot be fitted"),
        ({"lfo": "2050Q1"}, "`lfo` names 2050Q1"),
        ({"lfo_method": "fast"}, "lfo_method"),
        ({"lfo": True, "refit_draws": 0}, "refit_draws"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(cs.errors.CreditShocksError, match=message):
        cs.compare({"linear": fitted("linear")}, **options)


def test_only_a_dict_of_fits_is_taken():
    for fits in ({}, [fitted("linear")], {"model": fitted("linear").model}):
        with pytest.raises(SpecificationError, match="`fits`"):
            cs.compare(fits)
