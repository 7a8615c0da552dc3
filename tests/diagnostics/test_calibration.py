import itertools
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from zlib import crc32

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import creditshocks as cs
from benchmarks import calibrate as table
from creditshocks.compat import groups_of
from creditshocks.diagnostics.replications import autocorrelation, quantities, rank_of
from creditshocks.diagnostics.uniformity import Uniformity
from creditshocks.errors import ImproperPriorError, SpecificationError
from creditshocks.models.rules import one_regime
from creditshocks.models.samplers import EngineSampler
from tests.economies import noise, quick

DATA = noise(13)
CONJUGATE = cs.priors.Conjugate(own_lag=0.3, intercept_sd=1)


def linear():
    return cs.VAR(DATA, 1, prior=CONJUGATE)


def run(model, replications=10, **changes):
    arguments = {"draws": 19, "tune": 0, "thin": 1, "random_seed": 1, "cores": 1, "progressbar": False}
    return cs.diagnostics.calibrate(model, replications, **arguments | changes)


@pytest.fixture(scope="module")
def right():
    return run(linear(), 50)


@pytest.fixture(scope="module")
def broken():
    return run(table.with_extra_rows(linear(), 10), 40)


def test_p_values_and_bands_are_those_of_enumeration():
    test, every = Uniformity(5, 3), np.array(list(itertools.product(range(4), repeat=5))).T
    p_values, counts = test.p_values(every), test.counts(every)
    for p in np.unique(p_values):
        assert (p_values <= p).mean() == pytest.approx(p)
    for level in (0.001, 0.01, 0.1, 0.3):
        lower, upper = test.band(level)[..., None]
        assert (((counts < lower) | (counts > upper)).any(axis=0) == (p_values <= level)).all()


def test_the_band_has_its_level_at_full_size():
    test = Uniformity(500, 49)
    counts = np.random.default_rng(0).multinomial(500, np.full(50, 0.02), 40_000).cumsum(axis=1)[:, :-1]
    lower, upper = test.band(0.05)
    assert ((counts < lower) | (counts > upper)).any(axis=1).mean() == pytest.approx(0.05, abs=0.004)


def test_ties_are_broken_so_that_a_discrete_rank_is_uniform():
    rng = np.random.default_rng(0)
    values = rng.choice(3, (10, 20_000), p=[0.8, 0.15, 0.05])
    np.testing.assert_allclose(np.bincount(rank_of(values[0], values[1:], rng)) / 20_000, 0.1, atol=0.01)


def test_a_right_sampler_passes_on_every_distinct_quantity(right):
    assert right.passed
    counts = {"lag_coefs": 4, "covariance": 3, "responses": 11, "log_likelihood": 1}
    assert right.table["quantities"][list(counts)].to_dict() == counts
    assert right.autocorrelation.abs().max() < 0.1
    assert "Calibrated" in repr(right)


def test_a_broken_conditional_is_caught_and_described(broken):
    assert not broken.passed
    assert broken.p_value < 1e-4
    assert broken.table.loc["variances", "verdict"] == "too low"
    assert "NOT calibrated" in broken._repr_html_()


def test_a_sampler_that_ignores_the_data_is_caught_by_the_log_likelihood(monkeypatch):
    right = one_regime.KnownMoments
    monkeypatch.setattr(one_regime, "KnownMoments", lambda moments, counts: right(0 * moments, 0 * counts))
    verdicts = run(linear(), 20).table["verdict"]
    assert verdicts[verdicts != "pass"].to_dict() == {"log_likelihood": "too low"}


@pytest.mark.parametrize(
    ("shape", "verdict"), [((3, 1), "too low"), ((1, 3), "too high"), ((0.4, 0.4), "too narrow"), ((4, 4), "too wide")]
)
def test_the_verdict_names_the_fault(right, shape, verdict):
    ranks = right.ranks.copy()
    ranks.iloc[:, -1] = (20 * np.random.default_rng(0).beta(*shape, len(ranks))).astype(int)
    assert replace(right, ranks=ranks).table.loc["log_likelihood", "verdict"] == verdict


def test_the_plot_marks_just_the_quantities_that_fail(broken):
    figure = cs.plot_calibration(broken)
    marked = {ax.get_title(): sum(line.get_linestyle() == "--" for line in ax.lines) for ax in figure.axes}
    assert marked == (broken.p_values <= broken.level).groupby("variable").sum().to_dict()
    (ax,) = cs.plot_calibration(broken, variables="log_likelihood").axes
    assert ax.lines[0].get_ydata()[10] == pytest.approx((broken.ranks.iloc[:, -1] < 10).mean() - 0.5)
    plt.close("all")


@pytest.mark.parametrize(
    "model",
    [
        lambda: cs.MarkovSwitchingVAR(DATA, 1, regimes=3, switching="lags"),
        lambda: cs.MixtureVAR(DATA, 1, weight_covariates=["a"]),
    ],
    ids=["markov", "mixture"],
)
def test_quantities_do_not_depend_on_the_labels(model):
    fit = quick(model(), 20, tune=5, chains=1, relabel=False)
    found = []
    for own in (fit, fit.relabel(), fit.relabel("share", descending=True)):
        values = {name: value.to_numpy() for name, value in groups_of(own.idata)["posterior"].items()}
        found.append(quantities(fit.model.engine, values, [0, 2]))
    np.testing.assert_allclose(found[1:], [found[0]] * 2, atol=1e-9)


@pytest.mark.parametrize("name", ["threshold-bias", "threshold-tempering", "markov", "country-ecm"])
def test_each_kind_of_model_in_the_table_runs(name):
    study = table.STUDIES[name]
    result = run(study.build(), draws=4, **study.arguments)
    assert len(result.ranks) == 10
    assert {"lag_coefs", "responses", "log_likelihood"} <= set(result.table.index)


def test_an_error_correction_chain_visits_both_signs_of_its_raw_loadings():
    trend = np.random.default_rng(0).standard_normal((60, 1)).cumsum(axis=0)
    panel, alone = {"A": noise(60) + 20 * trend}, pd.DataFrame([[0.0]], ["A"], ["A"])
    model = cs.GlobalVAR(panel, alone, form="ecm", rank=1).country("A")
    loadings = quick(model, 200, chains=1).idata.posterior["loadings_raw"]
    assert 0.35 < (loadings[..., 0, 1] > 0).mean() < 0.65
    engine, rng = model.engine, np.random.default_rng(0)
    states = np.tile(engine.start(0.5, rng), (8, 1))
    for state in states:
        engine.rule.correction.reflect(state, rng)
    assert np.ptp(engine.read(states)["lag_coefs"], axis=0).max() < 1e-12


def test_the_pilots_thin_a_slow_chain(monkeypatch):
    draws = EngineSampler.draws

    def lazy(self, chain, count):
        states = [
            draws(self, chain, 1)[0][0] if chain.rng.random() < 0.4 else chain.states[0].copy() for _ in range(count)
        ]
        return np.array(states), np.zeros(count)

    monkeypatch.setattr(EngineSampler, "draws", lazy)
    assert "Raise `thin`" in run(linear())._repr_html_()
    # The autocorrelation is 0.6 to the lag, which is under 0.1 from lag 5.
    assert 5 <= run(linear(), thin=None).thin <= 7
    assert not autocorrelation(np.ones((9, 1)), 2).any()


class Elsewhere(ThreadPoolExecutor):
    """Tasks travel as they would to another process, without the cost of starting one."""

    def submit(self, function, *arguments):
        return super().submit(*pickle.loads(pickle.dumps((function, *arguments))))


def spawned(workers):
    return ProcessPoolExecutor(workers, get_context("spawn"))


@pytest.mark.parametrize("executor", [Elsewhere, pytest.param(spawned, marks=pytest.mark.slow)])
def test_one_seed_gives_one_result_wherever_it_runs(executor):
    with executor(2) as pool:
        pd.testing.assert_frame_equal(run(linear(), executor=pool).ranks, run(linear(), cores=2).ranks)


def test_exploding_data_sets_are_replaced_and_reported():
    result = run(cs.VAR(noise(40), 1, prior=cs.priors.Conjugate(tightness=0.5, own_lag=1)))
    assert len(result.ranks) == 10
    assert result.exploded > 0.1
    assert "replaced" in repr(result)
    with pytest.raises(SpecificationError, match="explode"):
        run(cs.VAR(noise(40, 1), 1, prior=cs.priors.Minnesota(own_lag=3)))


def test_a_fit_that_breaks_down_fails_the_calibration_and_ctrl_c_stops_it(monkeypatch):
    draws, calls = EngineSampler.draws, itertools.count()

    def fragile(*arguments):
        if (call := next(calls)) in (30, 190):
            raise FloatingPointError("singular") if call == 30 else KeyboardInterrupt
        return draws(*arguments)

    monkeypatch.setattr(EngineSampler, "draws", fragile)
    result = run(linear())
    assert (result.passed, result.failures, len(result.ranks)) == (False, ("singular",), 9)
    with pytest.warns(cs.errors.ConvergenceWarning), pytest.raises(KeyboardInterrupt):
        run(linear())


@pytest.mark.parametrize(
    "bad",
    [{"level": 1}, {"horizons": ()}, {"horizons": -1}, {"chains": 4}, {"thin": 0}, {"sampler": "hmc"}, {"mixing": 1}],
    ids=str,
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(SpecificationError, match=next(iter(bad))):
        run(linear(), **bad)


def test_what_cannot_be_calibrated_is_refused_with_a_reason():
    with pytest.raises(ImproperPriorError, match="Calibration"):
        run(cs.VAR(DATA, 1, prior=cs.priors.Flat()))
    with pytest.raises(SpecificationError, match=r"model\.country\(name\)"):
        run(cs.GlobalVAR({"A": DATA}, pd.DataFrame([[0.0]], ["A"], ["A"])))
    with pytest.raises(SpecificationError, match="must be a model"):
        run(DATA)
    with pytest.raises(SpecificationError, match="executor"):
        run(linear(), sampler="nuts", executor=object())


@pytest.mark.parametrize(
    ("outcomes", "passes"),
    [
        (["right"], True),
        (["wrong", "right"], True),
        (["wrong", "wrong"], False),
        (["breakdown"], False),
        (["wrong", "breakdown"], False),
    ],
    ids=str,
)
@pytest.mark.parametrize("row", ["var-conjugate", "broken"])
def test_the_command_repeats_failed_ranks_once_and_fails_unless_each_row_has_its_verdict(
    row, outcomes, passes, right, broken, monkeypatch, capsys
):
    results, calls = {"right": right, "wrong": broken, "breakdown": replace(right, failures=("singular",))}, []

    def calibrate(model, replications, *, random_seed, level, **_):
        calls.append((replications, random_seed, level))
        return results[outcomes[len(calls) - 1]]

    monkeypatch.setattr(cs.diagnostics, "calibrate", calibrate)
    assert table.main([row]) == int(passes == (row == "broken"))
    # The rule was fixed before it was run. Another seed or size must not be a way to make a row pass.
    first, repeat = (500, crc32(row.encode()), table.LEVEL), (2000, crc32(f"{row}, repeated".encode()), table.LEVEL)
    assert calls == [first, repeat][: len(outcomes)]

    cells = [cell.strip() for cell in capsys.readouterr().out.splitlines()[2].split("|")[1:-1]]
    shown = [f"{results[outcome].p_value:.2g}" for outcome in outcomes]
    assert cells[:4] == [table.STUDIES[row].model, table.STUDIES[row].route, "30", "1"]
    assert cells[6:8] == [*shown, ""][:2]
    assert cells[8] == ("pass" if passes else "caught" if row == "broken" else "FAIL")


@pytest.mark.slow
def test_nuts_compiled_once_follows_each_data_set():
    model = linear()
    result = run(model, 60, sampler="nuts", tune=150, thin=3)
    assert result.passed
    assert model.engine.compiled is None
