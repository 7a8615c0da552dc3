import pytest
from numpy.testing import assert_array_equal

import creditshocks as cs
from creditshocks.errors import ConvergenceWarning, SpecificationError
from tests.studies.regime_fits import DATA, PRIOR, SHORT, Pickling

LINEAR = cs.VAR(DATA, 1, prior=PRIOR)


def draws(fit):
    return fit.idata.posterior["lag_coefs"]


def test_each_fit_is_the_model_s_own_on_common_dates_wherever_it_runs():
    models = {"linear": LINEAR, "threshold": cs.ThresholdVAR(DATA, 1, threshold_variable="gdp", delay=3, prior=PRIOR)}
    with Pickling(2) as executor:
        fits = cs.fit_grid(models, {"lags": [1, 2]}, **SHORT, executor=executor)
    assert list(fits) == ["linear, lags=1", "linear, lags=2", "threshold, lags=1", "threshold, lags=2"]
    assert {str(fit.model.engine.sample.index[0]) for fit in fits.values()} == {"1970Q4"}
    alone = LINEAR.replace(lags=2, start="1970Q4").fit(**SHORT, progressbar=False)
    assert_array_equal(draws(fits["linear, lags=2"]), draws(alone))


def test_subsamples_and_chosen_starts_keep_their_dates():
    for vary, options in [
        ({"data": {"all": DATA, "late": DATA.iloc[80:]}}, {}),
        ({"start": ["1971Q1", "1980Q1"]}, {}),
        ({"lags": [1, 2]}, {"same_dates": False}),
    ]:
        first, second = cs.fit_grid(LINEAR, vary, **SHORT, **options).values()
        assert first.model.engine.sample.index[0] < second.model.engine.sample.index[0]


def test_a_warning_names_its_fit():
    with pytest.warns(ConvergenceWarning, match="'lags=2': The"):
        cs.fit_grid(LINEAR, {"lags": [2]}, draws=20, tune=0, random_seed=1)


def test_a_folder_of_checkpoints_resumes_each_run(tmp_path):
    cs.fit_grid(LINEAR, {"lags": [1, 2]}, **(SHORT | {"draws": 40}), checkpoint=tmp_path / "runs")
    assert len(list((tmp_path / "runs").iterdir())) == 2
    resumed = cs.fit_grid(LINEAR, {"lags": [1, 2]}, **(SHORT | {"random_seed": 1}), checkpoint=tmp_path / "runs")
    assert_array_equal(draws(resumed["lags=2"]), draws(cs.fit_grid(LINEAR, {"lags": [1, 2]}, **SHORT)["lags=2"]))


def test_a_grid_without_a_seed_resumes_with_the_seeds_of_its_checkpoints(tmp_path):
    first, again = (
        cs.fit_grid(LINEAR, {"lags": [1, 2]}, **(SHORT | {"random_seed": None}), checkpoint=tmp_path) for _ in range(2)
    )
    assert_array_equal(draws(first["lags=2"]), draws(again["lags=2"]))


@pytest.mark.parametrize(
    ("models", "vary", "message"),
    [
        (LINEAR, {"lag": [1]}, "Did you mean 'lags'"),
        (LINEAR, {"lags": 2}, "list or a dict"),
        (LINEAR, {"lags": []}, "one or more"),
        (LINEAR, {"lags": [1, 0]}, "'lags=0': `lags`"),
        (LINEAR, {"prior": [PRIOR, cs.priors.Conjugate()]}, "distinct names"),
        (LINEAR, [1, 2], "`vary` must be a dict"),
        ([LINEAR], None, "`models`"),
    ],
)
def test_a_bad_grid_is_refused(models, vary, message):
    with pytest.raises(SpecificationError, match=message):
        cs.fit_grid(models, vary)
