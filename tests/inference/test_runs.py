"""A seed fixes the draws, however the run is spread out, broken off or continued."""

import multiprocessing
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from functools import cache

import numpy as np
import pytest
import xarray as xr

import creditshocks as cs
from creditshocks.compat import groups_of, to_idata
from creditshocks.errors import ConvergenceWarning, FileFormatError, SpecificationError
from tests.economies import credit, posterior, quick

pytestmark = pytest.mark.usefixtures("trusted_files")

MODELS = {
    "linear": lambda: cs.VAR(credit(), 1),
    "threshold": lambda: cs.ThresholdVAR(credit(), 1, threshold_variable="spread"),
    "markov": lambda: cs.MarkovSwitchingVAR(credit(), 1),
}


@cache
def unbroken(name):
    return quick(MODELS[name](), 100)


def assert_same_fit(first, second):
    first, second = groups_of(first.idata), groups_of(second.idata)
    assert set(first) == set(second)
    for name in first:
        (xr.testing.assert_allclose if name == "log_likelihood" else xr.testing.assert_equal)(first[name], second[name])


class StopsAt(Executor):
    """Runs tasks at once, and raises ``failure`` when a chain has reached ``iteration``."""

    def __init__(self, iteration, failure):
        self.iteration, self.failure = iteration, failure

    def submit(self, wrapper, function, task):
        if task[1].iteration >= self.iteration:
            raise self.failure
        future = Future()
        future.set_result(function(*task))
        return future


@pytest.mark.parametrize("name", MODELS)
def test_one_seed_gives_one_result_whatever_the_cores(name):
    one, two, other = (
        quick(MODELS[name](), 20, cores=cores, random_seed=seed) for cores, seed in ((1, 1), (2, 1), (2, 2))
    )
    assert_same_fit(one, two)
    draws = posterior(one)["covariance"].to_numpy().reshape(40, -1)[:, 0]
    assert len(set(draws)) == 40
    assert not np.isin(draws, posterior(other)["covariance"]).any()


def test_spawned_processes_give_the_same_result():
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        assert_same_fit(quick(MODELS["threshold"](), 20, executor=pool), quick(MODELS["threshold"](), 20))


@pytest.mark.parametrize("name", MODELS)
def test_extending_equals_the_unbroken_run_also_after_loading(name, tmp_path):
    options = {"temperatures": 3} if name == "markov" else {}
    fit = quick(MODELS[name](), 20, **options).extend(10, progressbar=False)
    loaded = cs.load(fit.to_netcdf(tmp_path / "fit.nc")).extend(10, progressbar=False)
    assert_same_fit(loaded, quick(MODELS[name](), 40, **options))
    assert loaded.identify().impact.sizes["draw"] == 40


def test_extending_keeps_groups_that_the_user_added():
    fit = quick(MODELS["linear"](), 5)
    fit.idata = to_idata(groups_of(fit.idata) | {"predictions": fit.forecast(2, random_seed=1).to_dataset(name="y")})
    assert groups_of(fit.extend(5, progressbar=False).idata)["predictions"].sizes["draw"] == 5


def test_extending_keeps_the_users_labels():
    fit = quick(MODELS["markov"](), 20).relabel("variance", "gdp", descending=True, names=["wild", "tame"])
    variance = posterior(fit.extend(20, progressbar=False))["covariance"].sel(equation="gdp", series="gdp")
    assert (variance.sel(regime="wild") > variance.sel(regime="tame")).all()


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("stop", [20, 110], ids=["in tuning", "at draw 60"])
def test_a_killed_run_resumes_to_the_unbroken_result(name, stop, tmp_path):
    path = tmp_path / "run.nc"
    with pytest.raises(MemoryError):
        quick(MODELS[name](), 100, checkpoint=path, executor=StopsAt(stop, MemoryError))
    assert path.exists()
    assert_same_fit(quick(MODELS[name](), 100, checkpoint=path, random_seed=None), unbroken(name))


def test_ctrl_c_returns_the_draws_so_far_and_saves_them(tmp_path):
    model, path = MODELS["linear"](), tmp_path / "run.nc"
    with pytest.warns(ConvergenceWarning, match="Interrupted after"):
        fit = quick(model, 100, executor=StopsAt(110, KeyboardInterrupt), checkpoint=path)
    done = posterior(fit).sizes["draw"]
    assert 60 <= done < 100
    assert_same_fit(quick(model, done, checkpoint=path, executor=StopsAt(0, MemoryError)), fit)
    assert_same_fit(fit.extend(100 - done, progressbar=False), unbroken("linear"))


def test_a_checkpoint_from_another_run_is_refused(tmp_path):
    model, path = MODELS["linear"](), tmp_path / "run.nc"
    quick(model, 10, checkpoint=path)
    for other, arguments, message in [
        (model.replace(data=credit() + 1e-9), {}, "other data"),
        (model.replace(lags=2), {}, "another model"),
        (model, {"random_seed": 2}, "`random_seed`"),
        (model, {"thin": 2}, "`thin`"),
        (model, {"draws": 5}, "already has 10"),
    ]:
        with pytest.raises(FileFormatError, match=message):
            quick(other, **({"draws": 10, "checkpoint": path} | arguments))


def test_until_converged_goes_on_up_to_its_cap():
    model = cs.VAR(credit(), 1, prior=cs.priors.Conjugate())
    fit = quick(model, 100, until_converged=True)
    assert fit.diagnose().converged
    assert posterior(fit).sizes["draw"] in (400, 800, 1600)
    with pytest.warns(ConvergenceWarning, match="Do not rely"):
        capped = quick(model, 20, until_converged=True, max_draws=50, compute_convergence_checks=True)
    assert_same_fit(capped, quick(model, 50))


def test_thinning_keeps_every_nth_draw():
    model = MODELS["linear"]()
    np.testing.assert_array_equal(
        posterior(quick(model, 10, thin=3, tune=0))["covariance"],
        posterior(quick(model, 30, tune=0))["covariance"][:, 2::3],
    )


@pytest.mark.parametrize("name", MODELS)
def test_a_fit_without_its_bulky_variables_still_works(name, tmp_path):
    fit = cs.load(quick(MODELS[name](), 20, omit="all").to_netcdf(tmp_path / "fit.nc")).extend(5, progressbar=False)
    assert "coef_raw" not in posterior(fit)
    assert "log_likelihood" not in groups_of(fit.idata)
    assert not fit.diagnose().converged
    xr.testing.assert_equal(fit.identify().irf(2), quick(MODELS[name](), 25).identify().irf(2))


def test_the_progress_bar_counts_to_the_end(capsys):
    quick(MODELS["linear"](), 10, progressbar=True)
    assert "60/60" in capsys.readouterr().err


@pytest.mark.parametrize(
    "arguments",
    [
        {"draws": 0},
        {"chains": 0},
        {"cores": 0},
        {"sampler": "metropolis"},
        {"omit": ["lag_coefs"]},
        {"random_seed": -1},
        {"target_accept": 0.9},
        {"max_draws": 10},
        {"executor": 4},
        {"checkpoint": "a.nc", "sampler": "nuts"},
    ],
    ids=lambda arguments: next(iter(arguments)),
)
def test_bad_arguments_are_named(arguments):
    with pytest.raises(SpecificationError, match=f"`{next(iter(arguments))}`"):
        quick(MODELS["linear"](), **arguments)
