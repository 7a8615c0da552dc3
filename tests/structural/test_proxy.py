import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.api import OLS, add_constant

import creditshocks as cs
from creditshocks.errors import CreditShocksError, IdentificationError, IdentificationWarning
from creditshocks.structural.identification.identify import identify
from tests.structural.posteriors import IMPACT, flat, point, simulate, switching, table

DATA, SHOCKS = simulate(800)
NOISY = SHOCKS + 0.5 * np.random.default_rng(1).standard_normal(SHOCKS.shape)
POLICY = cs.Proxy(NOISY["policy"], "rate", "policy")
pytestmark = pytest.mark.filterwarnings("error::creditshocks.errors.CreditShocksWarning")


def median(result):
    return result.median(("chain", "draw")).to_numpy()


def test_an_instrument_over_part_of_the_sample_recovers_the_shock_and_its_scale():
    oil = table(np.random.default_rng(2).standard_normal(len(DATA)), ["oil"])
    part = NOISY["policy"][200:].mask(lambda z: z.index.quarter == 2).to_timestamp()
    reduced = point(DATA.assign(rate=DATA["rate"] + 3 * oil["oil"]), shape=(2, 50), exog=_with_lags(oil))
    svar = identify(reduced, cs.Proxy(-100 * part, "rate", "policy"), random_seed=0)
    assert_allclose(median(svar.impact)[:, 0], IMPACT[:, 2], atol=0.12)
    assert np.corrcoef(median(svar.shocks())[:, 0], SHOCKS["policy"][2:])[0, 1] > 0.98
    assert_allclose(svar.matrix @ svar.matrix.swapaxes(-1, -2), reduced.covariance, atol=1e-12)
    assert svar.first_stage.loc["policy", "dates"] == 450
    assert (svar.impact.std(("chain", "draw")) > 0.005).all()


def _with_lags(exog):
    return pd.concat([exog.shift(lag, fill_value=0).add_suffix(f" {lag}") for lag in range(3)], axis=1)


@pytest.mark.filterwarnings("ignore:The instrument")
@pytest.mark.parametrize("samples", [150, pytest.param(1000, marks=pytest.mark.slow)])
def test_bands_cover_the_truth_at_their_nominal_rate(samples):
    ranks = []
    for seed in range(samples):
        data, shocks = simulate(200, seed)
        rng = np.random.default_rng([seed, 1])
        instrument = ((shocks["policy"] + rng.standard_normal(200)) * (rng.random(200) < 0.7))[60:]
        svar = identify(flat(data, shape=(1, 200), seed=seed + 1000), cs.Proxy(instrument, "rate"), random_seed=rng)
        ranks.append((svar.matrix[0, :, 0, :, 0] < IMPACT[:, 2]).mean(axis=0))
    distance = 2 * np.abs(np.array(ranks) - 0.5)
    for nominal in (0.68, 0.9):
        covered = (distance < nominal).mean(axis=0)
        print(f"{nominal:.0%} bands cover {covered}")
        assert_allclose(covered, nominal, atol=3 * np.sqrt(nominal * (1 - nominal) / samples))


def test_first_stage_statistics_are_squared_t_ratios():
    reduced = point(DATA)
    model = OLS(reduced.residuals[0, 0, :, 2], add_constant(NOISY["policy"].to_numpy()[2:]))
    expected = [model.fit(cov_type=kind).tvalues[1] ** 2 for kind in ("nonrobust", "HC1")]
    assert_allclose(identify(reduced, POLICY).first_stage.loc["policy", ["F", "robust_F"]].astype(float), expected)
    noise = table(np.random.default_rng(3).standard_normal(len(DATA)), ["noise"])
    with pytest.warns(IdentificationWarning, match="'rate' is weak: its first-stage F is"):
        identify(reduced, cs.Proxy(noise, "rate"))


def test_signs_rotate_only_what_the_instrument_leaves():
    reduced = flat(DATA)
    alone = identify(reduced, POLICY, random_seed=0)
    svar = identify(
        reduced, cs.Signs({"supply": [{"credit": "+"}, cs.Sign({"gdp": 3, "credit": -1}, 0)]}), POLICY, random_seed=0
    )
    assert svar.shock_names == ("policy", "supply")
    assert_allclose(svar.impact.sel(shock="policy"), alone.impact.isel(draw=svar.impact.source_draw.variable)[..., 0])
    assert_allclose(median(svar.impact), IMPACT[:, [2, 1]], atol=0.1)
    assert_allclose(svar.matrix @ svar.matrix.swapaxes(-1, -2), svar.reduced.covariance, atol=1e-12)


def test_several_proxies_identify_their_own_shocks():
    svar = identify(flat(DATA), POLICY, cs.Proxy(NOISY["supply"], "credit"), random_seed=0)
    assert svar.shock_names == ("policy", "credit")
    assert_allclose(median(svar.impact), IMPACT[:, [2, 1]], atol=0.1)
    with pytest.warns(IdentificationWarning, match="order matters"):
        identify(flat(DATA), POLICY, cs.Proxy(NOISY["policy"] + 0.3 * NOISY["supply"], "gdp"))


def test_several_instruments_for_one_shock_are_combined():
    second = SHOCKS["policy"] + 0.5 * np.random.default_rng(4).standard_normal(len(DATA))
    both = identify(flat(DATA), cs.Proxy(NOISY[["policy"]].assign(second=second), "rate"), random_seed=0)
    assert_allclose(median(both.impact)[:, 0], IMPACT[:, 2], atol=0.1)


def test_a_block_of_shocks_is_recursive_as_in_mertens_and_ravn():
    mixed = NOISY[["supply", "policy"]] @ np.array([[1, 0.7], [-0.4, 1]])
    svar = identify(flat(DATA), cs.Proxy(mixed, ["credit", "rate"]), random_seed=0)
    columns = median(svar.impact)
    assert_allclose(columns @ columns.T, IMPACT[:, 1:] @ IMPACT[:, 1:].T, atol=0.12)
    assert_allclose(np.linalg.inv(svar.matrix)[..., 0, 2], 0, atol=1e-12)


def test_an_instrument_works_regime_by_regime_or_pooled():
    reduced = switching(point(DATA), "threshold", equal=True).take(np.zeros((1, 100), int))
    stress = pd.Series(reduced.weights[0, 0, :, 1] == 1, reduced.sample.index)
    instrument = NOISY["supply"][2:].mask(stress, NOISY["demand"][2:])
    svar = identify(reduced, cs.Proxy(instrument, "credit", "s"), random_seed=0)
    assert_allclose(median(svar.impact)[..., 0], IMPACT[:, [1, 0]].T, atol=0.15)
    assert svar.first_stage.loc[("s", "stress"), "dates"] == stress.sum()
    pooled = identify(switching(point(DATA), "threshold"), cs.Proxy(instrument, "credit", pooled=True))
    relative = pooled.irf(0, size=("credit", 1.0))
    assert_allclose(relative.sel(regime="calm"), relative.sel(regime="stress"))
    with pytest.raises(IdentificationError, match=r"'stress' holds too few.*pooled=True"):
        identify(reduced, cs.Proxy(instrument[~stress], "credit"))


def test_draws_whose_regime_misses_the_instrument_are_replaced_and_reported():
    reduced = switching(point(DATA, shape=(1, 10)), "markov", equal=True)
    reduced.weights[0, 3] = [1, 0]
    with pytest.warns(IdentificationWarning, match="In 1 of 10 draws"):
        assert 3 not in identify(reduced, POLICY).source_draw


def test_a_smooth_transition_keeps_one_impact_matrix():
    svar = identify(switching(flat(DATA), "blend"), POLICY, cs.Signs({"s": {"credit": "+"}}, horizons=1))
    assert_allclose(svar.matrix[:, :, 0], svar.matrix[:, :, 1])


@pytest.mark.parametrize(
    ("proxy", "message"),
    [
        (lambda z: cs.Proxy(z.set_axis(z.index - 2000), "rate"), "no overlap"),
        (lambda z: cs.Proxy(z.set_axis(z.index.asfreq("M")), "rate"), "frequency"),
        (lambda z: cs.Proxy(0 * z, "rate"), "varies on only 0 dates"),
        (lambda z: cs.Proxy(z * np.inf, "rate"), "infinite"),
        (lambda z: cs.Proxy(z.to_numpy(), "rate"), "Series"),
        (lambda z: cs.Proxy(z, "rates"), "Did you mean 'rate'"),
        (lambda z: cs.Proxy(z, ["rate", "gdp"]), "as many instruments"),
        (lambda z: cs.Proxy(z.to_frame().assign(twice=2 * z), "rate"), "collinear"),
    ],
)
def test_bad_instruments_are_named(proxy, message):
    with pytest.raises(CreditShocksError, match=message):
        identify(point(DATA), proxy(NOISY["policy"]))
