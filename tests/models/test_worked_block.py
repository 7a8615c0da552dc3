"""The block that the manual works through, and with it all that a volatility must reach."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

import creditshocks as cs
from examples import louder_from
from examples.louder_from import LouderFrom
from tests.economies import assert_mean, noise, posterior, quick
from tests.models.oracles import conjugate_evidence, conjugate_prior, standardised

DATA = noise(30) * np.where(np.arange(30) < 20, 1, 3)[:, None]
LOUD = {"volatility": LouderFrom("1985Q1"), "prior": cs.priors.Conjugate(own_lag=0)}


@pytest.fixture(scope="module")
def fit():
    return quick(cs.VAR(DATA, 1, **LOUD), 1000)


def test_it_is_short():
    assert len(Path(louder_from.__file__).read_text().splitlines()) < 60


def test_its_posterior_and_evidence_are_those_of_quadrature(fit):
    (x, y, jacobian), prior = standardised(fit.model), conjugate_prior(fit.model, 0.2)
    logs, step = np.linspace(-3, 5, 200, retstep=True)
    scales = np.exp(0.5 * logs[:, None] * (np.arange(29) >= 19))[..., None]
    joint = [conjugate_evidence(x / s, y / s, *prior) - 2 * np.log(s).sum() for s in scales]
    joint += stats.invgamma.logpdf(np.exp(logs), 3, scale=3) + logs
    assert_mean(np.log(posterior(fit)["loudness"]), softmax(joint) @ logs)
    evidence = fit.log_evidence(draws=100, temperatures=10)
    assert abs(evidence - logsumexp(joint) - np.log(step) - jacobian) < 4 * evidence.error < 1


def test_forecasts_and_predictions_are_as_loud_as_their_date(fit):
    draws = posterior(fit)
    variance = draws["covariance"].to_numpy()[..., 0, 0]
    loud = variance * draws["loudness"].to_numpy()
    mean = draws["lag_coefs"].to_numpy()[:, :, 0, 0] @ DATA.to_numpy()[-1] + draws["exog_coefs"].to_numpy()[..., 0, 0]
    assert_mean((fit.forecast(1, random_seed=1).to_numpy()[:, :, 0, 0] - mean) ** 2 / loud, 1)
    errors = (fit.to_arviz(random_seed=1).posterior_predictive["y"] - fit.fitted()).to_numpy()[..., 0]
    assert_mean(np.stack([errors[..., 0] ** 2 / variance, errors[..., -1] ** 2 / loud], axis=-1), [1, 1])


def test_it_is_saved_and_goes_on(fit, tmp_path):
    loaded = cs.load(fit.to_netcdf(tmp_path / "fit.nc")).extend(2, progressbar=False)
    assert "volatility: LouderFrom(start='1985Q1')" in repr(loaded) and "loudness" in loaded.summary().index
    np.testing.assert_allclose(loaded.identify().girf(2, paths=2), loaded.identify().irf(2), atol=1e-10)
