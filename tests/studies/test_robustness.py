import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import creditshocks as cs
from creditshocks.errors import ConvergenceWarning, SpecificationError
from creditshocks.studies.robustness.influence import most_influential
from creditshocks.studies.robustness.variants import default_variants
from tests.economies import QUIET, noise, quick, ragged
from tests.models.global_var.worlds import quick_fit, rich_model
from tests.structural.posteriors import simulate

pytestmark = pytest.mark.filterwarnings("ignore::creditshocks.errors.CreditShocksWarning")

DATA = simulate(100)[0].set_axis(pd.period_range("1999Q1", periods=100, freq="Q"))
MODEL = cs.VAR(DATA, 2, prior=cs.priors.Conjugate())
RUN = {"random_seed": 1, "progressbar": False}
SHORT = {"draws": 10, "tune": 10, "chains": 2}


def effect(fit, *schemes):
    return fit.identify(*schemes, random_seed=1).irf(2, True, "rate", "gdp", size=("rate", 1))


@cache
def by_default():
    return cs.robustness(MODEL, effect, draws=100, tune=30, **RUN)


def test_each_default_variant_is_the_fit_that_its_name_says():
    result, loose = by_default(), cs.priors.Conjugate(tightness=0.4)
    episode = result["variant"][result["choice"] == "most influential episode"].item()
    expected = {
        "baseline": MODEL,
        "1 lag": MODEL.replace(lags=1),
        "4 lags": MODEL.replace(lags=4),
        "looser prior": MODEL.replace(prior=loose),
        "tighter prior": MODEL.replace(prior=cs.priors.Conjugate(tightness=0.1)),
        "default prior": cs.VAR(DATA, 2),
        "stochastic volatility": MODEL.replace(volatility=cs.volatility.Common(outliers=True)),
        "Student-t errors": MODEL.replace(volatility=cs.volatility.StudentT()),
        "2020 alone discounted": MODEL.replace(volatility=cs.volatility.Episode("2020Q1")),
        "to 2019Q4": MODEL.replace(data=DATA[:"2019"]),
        "to 2015Q4": MODEL.replace(data=DATA[:"2015"]),
        "from 2007Q3": MODEL.replace(start="2007Q3"),
        episode: MODEL.replace(dummies=list(pd.period_range(*episode.split()[1::2], freq="Q"))),
    }
    assert result.get_index("variant").tolist() == list(expected)
    for name, model in expected.items():
        assert_allclose(result.sel(variant=name), effect(model.fit(100, tune=30, random_seed=1, **QUIET)), atol=1e-9)


def test_the_table_the_figure_and_the_verdict_agree_with_the_draws():
    result = by_default()
    medians = result.sel(horizon=2).median(["chain", "draw"]).squeeze().to_series()
    assert_allclose(result.table()["median"], medians)
    assert cs.summarize(result)["status"].tolist() == result["status"].to_numpy().tolist()
    assert_allclose(cs.plot_robustness(result).axes[0].lines[0].get_xdata(), medians)
    plt.close("all")
    farthest = (medians - medians["baseline"]).abs().idxmax()
    assert "The sign survives: the median is negative" in result.verdict and repr(farthest) in result.verdict
    assert " ".join(repr(result).split()).endswith(result.verdict)
    assert pickle.loads(pickle.dumps(result)).verdict == result.verdict


def test_users_add_models_changes_orderings_and_schemes_and_nothing_is_dropped():
    signs = cs.Signs({"rate": {"rate": "+", "gdp": "+"}})
    own = {
        "trend": {"trend": "ct"},
        "<b>two series</b>": cs.VAR(DATA[["gdp", "rate"]], 1, prior=cs.priors.Flat()),
        "rate first": lambda fit: effect(fit, cs.Cholesky(["rate", "gdp", "credit"])),
        "signs": ({"lags": 1}, lambda fit: effect(fit, signs)),
        "projections": lambda _: cs.local_projections(DATA, "rate", 2, size=("rate", 1), responses="gdp", draws=7),
        "too long": {"lags": 99},
        "no output": MODEL.replace(data=DATA[["credit", "rate"]]),
        "broken": lambda fit: {}["key"],
        "stuck": cs.MarkovSwitchingVAR(DATA, 1),
    }
    with pytest.warns(ConvergenceWarning, match="'too long' \\(failed\\)"):
        result = cs.robustness(MODEL.fit(random_seed=1, **QUIET), effect, own, defaults=False, **RUN, **SHORT)
    status = result["status"].to_series()
    assert status.index.tolist() == ["baseline", *own] and result.sizes["draw"] == 1000
    assert status[["rate first", "trend", "too long"]].tolist() == ["converged", "not converged", "failed"]
    assert result.isnull().all(["chain", "draw"]).any("horizon").squeeze().to_series().equals(status == "failed")
    for name, cause in {"too long": "too few", "no output": "'gdp'", "broken": "KeyError", "stuck": "regime"}.items():
        assert cause in result.notes[name]
    assert_allclose(result.sel(variant="rate first"), own["rate first"](result.fits["baseline"]))
    assert "does not survive" in result.verdict and "failed, and are not counted" in result.verdict
    assert "did not converge" in result.verdict and "<b>two" not in result._repr_html_()
    labels = [label.get_text() for label in cs.plot_robustness(result).axes[0].get_yticklabels()]
    assert {"too long (failed)", "trend (not converged)", "rate first"} <= set(labels)
    plt.close("all")


def test_cores_an_executor_and_a_checkpoint_change_nothing(tmp_path):
    model, own = cs.VAR(DATA, 1), {"longer": {"lags": 2}, "again": {"lags": 2}, "trend": {"trend": "ct"}}

    def table(effect=effect, **options):
        return cs.robustness(model, effect, own, defaults=False, **RUN | SHORT | options)

    first = table(cores=1)
    with ThreadPoolExecutor(2) as pool:
        assert_allclose(table(executor=pool, checkpoint=tmp_path / "fits"), first)
    assert len(list((tmp_path / "fits").iterdir())) == 3
    # Without the checkpoint, a call with no seed would draw others. The effect is computed anew.
    assert_allclose(table(lambda fit: 2 * effect(fit), checkpoint=tmp_path / "fits", random_seed=None), 2 * first)


def test_an_interrupted_fit_ends_the_call(monkeypatch):
    fit, whole = quick(MODEL, 10), cs.Model.fit
    monkeypatch.setattr(cs.Model, "fit", lambda model, **options: whole(model, **options | {"draws": 3}))
    with pytest.raises(KeyboardInterrupt):
        cs.robustness(fit, effect, cores=1, **RUN, **SHORT)


def test_the_episode_that_is_left_out_is_the_one_whose_absence_matters_most():
    data = DATA[:60].copy()
    data.loc["2008Q3", "rate"] += 3
    data.loc["2008Q4", "gdp"] += 4
    model = cs.VAR(data, 1, prior=cs.priors.Flat())
    fit = model.fit(2000, random_seed=1, **QUIET)
    found = most_influential(fit, effect(fit))
    x, y = model.engine.sample.regressors, model.engine.sample.observed

    def without(first):
        kept = np.r_[: max(first, 0), first + 4 : len(y)]
        coefs = np.linalg.lstsq(x[kept], y[kept])[0][:3].T
        return (coefs + coefs @ coefs)[0, 2]

    moves = np.abs([without(first) - without(-4) for first in range(len(y) - 3)])
    assert pd.Period("2008Q4") in found and moves[model.engine.sample.index.get_loc(found[0])] > 0.9 * moves.max()


@pytest.mark.parametrize("prior", ["NormalGamma", "Minnesota", "Horseshoe", "SSVS", "Conjugate", "Hierarchical"])
def test_a_widened_prior_has_that_much_wider_lags(prior):
    def spread(own):
        drawn = cs.VAR(noise(40), 1, prior=own)
        states = drawn.engine.draw_prior(drawn.pymc_model, 1500, np.random.default_rng(0))
        return np.median(np.abs(states["lag_coefs"][:, 0, 0, 1]))

    given = getattr(cs.priors, prior)()
    # The dummy observations of `Hierarchical` keep their own scales.
    assert (1.3 if prior == "Hierarchical" else 1.7) < spread(given.widened(2.0)) / spread(given) < 2.3


def two_countries(kind, **options):
    return cs.Panel(
        {"A": kind(DATA, 1, **options), "B": kind(simulate(70, 1)[0].set_axis(DATA.index[30:]), 1, **options)}
    )


OWN_CHOICES = {
    "flat": (lambda: cs.VAR(DATA[:70], 1, prior=cs.priors.Flat(), dummies={"event": ("2001Q1", "2001Q2")}), {"prior"}),
    "mixed frequency": (lambda: cs.VAR(ragged(90), 1, aggregation={"b": "average"}), set()),
    "gap": (lambda: cs.VAR(DATA.drop(DATA.index[50]), 1, missing="estimate"), set()),
    "threshold": (lambda: cs.ThresholdVAR(DATA, 1, threshold_variable="rate", delay=[1, 2]), {"threshold", "delay"}),
    "three": (lambda: cs.ThresholdVAR(DATA, 1, threshold_variable="rate", regimes=3, threshold=[0, 1]), {"threshold"}),
    "smooth": (lambda: cs.SmoothTransitionVAR(DATA, 1), {"threshold", "delay"}),
    "markov": (
        lambda: cs.MarkovSwitchingVAR(DATA, 1, volatility=cs.volatility.Episode("2020Q1")),
        {"prior on the regimes"},
    ),
    "mixture": (lambda: cs.MixtureVAR(DATA, [1, 2], weight_covariates="rate"), {"form of the weights"}),
    "panel": (
        lambda: two_countries(cs.ThresholdVAR, threshold_variable="rate"),
        {"threshold", "pooling", "time effects"},
    ),
    "global": (lambda: rich_model("varx", countries={}, dummies=["1991Q1"], breaks=["1992Q1"]), set()),
}


@pytest.mark.parametrize("name", OWN_CHOICES)
def test_every_kind_of_model_has_eight_or_more_variants_that_can_be_built(name):
    make, choices = OWN_CHOICES[name]
    fit = quick_fit(make(), 5) if name == "global" else quick(make(), 5, tune=5)
    variants = default_variants(fit, fit.volatility().mean("time"))
    assert len(variants) >= 8 and {own.choice for own in variants} >= {
        "number of lags",
        "volatility",
        "sample",
        *choices,
    }
    fingerprints = {own.model().specification.fingerprint() for own in variants}
    assert len(fingerprints - {fit.model.specification.fingerprint()}) == len(variants)


def test_a_moved_threshold_gives_a_tenth_of_the_dates_to_the_other_regime():
    fit = quick(cs.ThresholdVAR(DATA, 1, threshold_variable="rate", threshold=DATA["rate"].median()), 5, tune=5)
    moved = [own.model() for own in default_variants(fit, fit.forecast(1)) if "er threshold" in own.name]
    shares = [(DATA["rate"] > own.specification.arguments["threshold"][0]).mean() for own in moved]
    assert_allclose(shares, [0.6, 0.4], atol=0.02)


def test_refits_keep_the_users_order_and_names_of_hidden_regimes():
    fit = quick(cs.MarkovSwitchingVAR(DATA, 1), 10, tune=10).relabel(
        "mean", "gdp", descending=True, names=["boom", "bust"]
    )

    def gap(own):
        return cs.regime_difference(own.regime_feature("mean", "gdp"), "boom", "bust")

    assert (cs.robustness(fit, gap, {"longer": {"lags": 2}}, defaults=False, **RUN, **SHORT) >= 0).all()


def test_a_variant_that_names_its_regimes_the_other_way_round_keeps_its_names():
    model = cs.ThresholdVAR(DATA, 1, threshold_variable="rate", threshold=0.3, regimes=["calm", "tight"])
    mirrored = {"threshold_variable": -DATA["rate"].rename("ease"), "threshold": -0.3, "regimes": ["tight", "calm"]}
    result = cs.robustness(
        model, lambda fit: fit.regime_shares(), {"mirrored": mirrored}, defaults=False, **RUN, **SHORT
    )
    assert_allclose(result.sel(variant="mirrored"), result.sel(variant="baseline"))
    assert "For tight: the sign survives" in result.verdict


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": DATA}, "must be a model"),
        ({"effect": "gdp"}, "function of a fit"),
        ({"effect": lambda fit: effect(fit).median("draw")}, "chains and draws"),
        ({"variants": [MODEL]}, "dict by name"),
        ({"variants": {"baseline": MODEL}}, "Rename"),
        ({"variants": {"order": cs.Cholesky()}}, "Another scheme is another effect"),
        ({"variants": {"longer": {"lag": 3}}}, "Did you mean 'lags'"),
        ({"defaults": False}, "give some"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(SpecificationError, match=message):
        cs.robustness(**{"model": MODEL, "effect": effect, "progressbar": False} | changes)
