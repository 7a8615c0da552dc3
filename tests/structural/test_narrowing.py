"""A difference between regimes says how far the data narrowed its prior, and warns when the prior decides."""

import warnings
from functools import cache

import pytest
import xarray as xr

import creditshocks as cs
from creditshocks.errors import PriorWarning
from tests.economies import noise, posterior, quick, ragged

priors = cs.priors
ASKED = {"shocks": "b", "responses": "a", "size": ("b", 1.0)}


@cache
def fitted(prior=None, rows=120, draws=400, **options):
    model = cs.ThresholdVAR(noise(rows), 1, threshold_variable="a", threshold=3.6, prior=prior or priors.NormalGamma())
    return quick(model, draws, **options)


def quietly(result, *pair):
    with warnings.catch_warnings(action="error"):
        return cs.regime_difference(result, *pair)


def narrowing(difference):
    return cs.summarize(difference, horizons=1)["narrowing"].item()


@pytest.mark.filterwarnings("ignore::creditshocks.errors.PriorWarning")
@pytest.mark.parametrize("difference_sd", [0.05, 0.2, 0.6])
def test_the_narrowing_is_that_of_the_coefficient_behind_the_response(difference_sd):
    # One period on, the response of the first series to the last shock is one coefficient.
    fit = fitted(priors.NormalGamma(difference_sd=difference_sd), draws=4000)
    before, after = (
        float(drawn["lag_coefs"].sel(lag=1, equation="a", series="b").diff("regime").std())
        for drawn in (fit.model.sample_prior(2000, random_seed=0).prior, posterior(fit))
    )
    svar = fit.identify()
    assert 1 - narrowing(cs.regime_difference(svar.irf(1, **ASKED))) == pytest.approx(after / before, rel=0.15)


def test_informative_data_are_stated_without_a_warning():
    svar = fitted().identify()
    for result in (svar.irf(1, **ASKED), svar.girf(1, **ASKED, paths=20, random_seed=1)):
        difference = quietly(result)
        assert narrowing(difference) > 0.5
        assert f"at horizon 1, by {narrowing(difference):.0%} for a after a shock to b." in difference.attrs["prior"]


def test_an_answer_that_is_mostly_the_priors_warns():
    svar = fitted(priors.NormalGamma(difference_sd=0.02)).identify()
    for result in (svar.irf(4, **ASKED), svar.girf(4, **ASKED, paths=20, random_seed=1)):
        with pytest.warns(PriorWarning, match="mostly the prior's.* for a after a shock to b"):
            assert "mostly the prior's" in cs.regime_difference(result).attrs["prior"]


@pytest.mark.parametrize(
    ("prior", "remedy"),
    [
        (priors.Conjugate(), "Use the default"),
        (priors.Hierarchical(), "Use the default"),
        (priors.SSVS(), "Use the default"),
        (priors.Minnesota(), "`pooled=True`"),
        (priors.Horseshoe(), "`pooled=True`"),
        (priors.NormalGamma(sparse=True), "`pooled=True`"),
    ],
    ids=lambda given: type(given).__name__,
)
@pytest.mark.filterwarnings("ignore:The answer is mostly")
def test_a_prior_that_shrinks_regimes_apart_gives_notice(prior, remedy):
    svar = fitted(prior, draws=60).identify()
    for result in (svar.irf(2), svar.fevd(2)):
        with pytest.warns(PriorWarning, match=f"{type(prior).__name__}.* shrinks each regime on its own.*{remedy}"):
            difference = cs.regime_difference(result)
        assert ("The data narrowed" in difference.attrs["prior"]) == (result.name == "irf")
    assert "prior" not in quietly(svar.impact).attrs


@pytest.mark.filterwarnings("ignore:The answer is mostly")
def test_the_notice_survives_selection_sums_multiples_and_files(tmp_path):
    irf = fitted(priors.Conjugate(), draws=60).identify().irf(3)
    irf.to_netcdf(tmp_path / "irf.nc")
    one = irf.sel(shock="b", response="a")
    for result in (one, one.sum("horizon"), irf.cumsum("horizon"), 100 * irf, xr.load_dataarray(tmp_path / "irf.nc")):
        with pytest.warns(PriorWarning, match="on its own"):
            assert "The data narrowed" in cs.regime_difference(result).attrs["prior"]
    assert "prior" not in quietly(irf - irf.mean("draw")).attrs


def test_a_table_gives_each_row_its_own_narrowing():
    irf = fitted().identify().irf(3)
    with warnings.catch_warnings(action="ignore", category=PriorWarning):
        whole, part = cs.regime_difference(irf), cs.regime_difference(irf.sel(shock="b", response="a", horizon=2))
        backwards = cs.regime_difference(irf.isel(response=[1, 0]), "low", "high")
    table = cs.summarize(whole, horizons=[0, 1, 2, 3])["narrowing"]
    assert table.xs(0, level="horizon").isna().all()
    assert table.dropna().nunique() > 3
    assert cs.summarize(part)["narrowing"].item() == table["b", "a", 2]
    assert cs.summarize(backwards, horizons=[2])["narrowing"]["b", "a", 2] == table["b", "a", 2]
    peaks = cs.summarize(whole).loc["b", "a"]
    assert peaks["narrowing"] == table["b", "a", peaks["peak_horizon"]]
    assert "narrowing" not in cs.summarize(irf)


def test_the_regimes_probabilities_have_no_narrowing_and_leave_the_series_theirs():
    girf = fitted().identify().girf(1, **ASKED, paths=20, probabilities=True, random_seed=1)
    assert cs.summarize(quietly(girf), horizons=1)["narrowing"].isna().tolist() == [False, True, True]


def test_responses_that_are_aggregated_lose_the_narrowing_of_their_months_and_keep_the_notice():
    model = cs.MarkovSwitchingVAR(ragged(), 1, aggregation={"b": "average"}, prior=priors.Minnesota())
    fit = quick(model, 50, tune=5)
    with pytest.warns(PriorWarning, match="on its own"):
        difference = cs.regime_difference(fit.aggregate(fit.identify().irf(8)))
    assert "narrowed" not in difference.attrs["prior"]


def test_under_a_flat_prior_the_data_alone_speak():
    assert "the data alone" in quietly(fitted(priors.Flat(), draws=60).identify().irf(2)).attrs["prior"]


def test_a_pooled_fit_needs_none_of_its_priors_variables():
    assert narrowing(quietly(fitted(omit="all").identify().irf(1, **ASKED))) > 0.5


def test_three_hidden_regimes_with_zeros_and_ties_in_white_noise_leave_the_prior_wide():
    restricted = {"tie": [("b", "a")], "zero": {"regime 3": [("b", "b")]}}
    irf = quick(cs.MarkovSwitchingVAR(noise(80), 1, regimes=3, **restricted), 60).identify().irf(1, **ASKED)
    with warnings.catch_warnings(action="ignore", category=PriorWarning):
        found = [narrowing(cs.regime_difference(irf, "regime 1", other)) for other in ("regime 2", "regime 3")]
    # White noise tells three regimes apart hardly at all.
    assert 0 <= min(found) <= max(found) < 0.5


@pytest.mark.long
def test_the_report_says_who_is_speaking(tmp_path):
    with warnings.catch_warnings(action="error", category=PriorWarning):
        page = fitted(priors.Minnesota(tightness=0.02)).report(tmp_path / "page.html", shocks="b").read_text()
    for words in ("The data narrowed the prior", "The answer is mostly the prior", "shrinks each regime on its own"):
        assert words in page
