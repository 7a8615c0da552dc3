"""A panel's posterior against NUTS, its jumps, the scan of a shared threshold, and panels whose answer is known."""

import numpy as np
import pytest

import creditshocks as cs
from benchmarks.known.panel import DESIGNS, bands
from creditshocks.models.panel.rules import OwnRules
from creditshocks.models.panel.scan import log_ratios
from creditshocks.models.panel.shared_threshold import SharedThreshold
from creditshocks.models.rounds import Rounds
from tests.economies import assert_same_distribution, noise, posterior, quick, table
from tests.models.jumping import POOLED, jump, rough_jumps
from tests.models.panel.panels import panel
from tests.models.test_jumps import BATCHES, LIMIT, shifts

pytestmark = pytest.mark.filterwarnings("ignore::creditshocks.errors.CreditShocksWarning")


@pytest.mark.long
def test_nuts_on_the_pymc_model_agrees_with_the_gibbs_steps():
    tables = {"A": noise(25, 1), "B": 2 * noise(30, 1, seed=1).iloc[3:].cumsum().diff(2).dropna()}
    model = panel(tables=tables, prior=cs.priors.Minnesota())
    nuts, gibbs = (posterior(quick(model, 1500, tune=500, sampler=name)) for name in ("nuts", "gibbs"))
    for name in ("lag_coefs", "typical_lag_coefs", "covariance", "country_spread"):
        assert_same_distribution(nuts[name], gibbs[name])


@pytest.mark.long
@pytest.mark.parametrize(
    ("model", "rule", "arguments"),
    [
        (cs.ThresholdVAR, "own", {"threshold_variable": "a", "trim": 0.25}),
        (cs.MarkovSwitchingVAR, "shared", {}),
        (cs.MarkovSwitchingVAR, "shared_slopes", {"transition_covariates": "a"}),
        (cs.MixtureVAR, "shared", {"weight_covariates": "a"}),
    ],
)
def test_a_countrys_jump_shifts_no_statistic_and_leaves_what_is_shared(model, rule, arguments):
    """As in ``tests/models/test_jumps.py``."""
    tables = {"A": noise(14), "B": noise(14, seed=1)}
    engine, rng, count = (
        panel(model, {"rule": rule}, tables, prior=POOLED, **arguments).engine,
        np.random.default_rng(0),
        2000,
    )
    sampler, member, place = engine.samplers({})[0], engine.members[0], engine.country_places[0]
    state, before, paths = sampler.start(0.5, rng), [], []
    for _ in range(200 + count):
        sampler.run(state, 1, rng)
        rounds = Rounds(member, state[place], 1.0, rng)
        rounds.sweep(2, sampler.steps[0])
        before.append(state[place].copy())
        paths.append(rounds.path)
    jumps = rough_jumps(sampler.search.searches[0].engine, np.array(before[:200]), rng)
    states, paths = np.array(2 * before[200:]), np.array(2 * paths[200:])
    for state, path in zip(states[count:], paths[count:], strict=True):
        rounds = Rounds(member, state, 1.0, rng)
        rounds.path = path
        jump(rounds, jumps)
    batches = shifts(member, states, paths).reshape(BATCHES, count // BATCHES, -1).mean(axis=1)
    assert np.abs(batches.mean(axis=0) / (batches.std(axis=0, ddof=1) + 1e-12)).max() * np.sqrt(BATCHES) < LIMIT
    moved = states[:count] != states[count:]
    assert moved.any(axis=1).mean() > 0.05
    assert not moved[:, member.places["rule"]][:, engine.rules.shared_place].any()


def test_bennetts_estimate_finds_the_ratio_of_two_normals_constants():
    rng, sd = np.random.default_rng(0), np.array([[2.0], [0.3]])
    from_below, from_above = ((1 - sd**-2) * np.square(own * rng.standard_normal((2, 20_000))) / 2 for own in (1, sd))
    np.testing.assert_allclose(log_ratios(from_below, from_above), np.log(sd[:, 0]), atol=0.03)


def with_two_hills():
    """A lag changes sign where the signal passes -0.8. In each country, other lags of its own change less at 0.8."""
    rng, models = np.random.default_rng(0), {}
    for number in range(6):
        signal, values = rng.uniform(-1.6, 1.6, 100), rng.standard_normal((100, 2))
        for t in range(1, 100):
            values[t, 0] += (-0.7 if signal[t - 1] < -0.8 else 0.7) * values[t - 1, 0]
            values[t, 1] += (-0.55 if signal[t - 1] > 0.8 else 0.55) * values[t - 1, 1]
        models[str(number)] = cs.ThresholdVAR(table(values), 1, threshold_variable=table(signal, "z")["z"])
    return cs.Panel(models)


@pytest.mark.long
def test_the_scan_brings_a_chain_from_the_lower_hill_to_the_higher(monkeypatch):
    model = with_two_hills()
    assert abs(posterior(quick(model, 10, tune=100, chains=3))["threshold"] + 0.8).max() < 0.15
    monkeypatch.setattr(SharedThreshold, "explore", OwnRules.explore)
    stuck = quick(model, 50, tune=100, chains=3)
    assert posterior(stuck)["threshold"].max() > 0.5
    assert any("different peaks" in text for text in stuck.diagnose().warnings)


def test_a_country_with_ten_years_borrows_a_band_that_is_narrower_and_nearer_the_truth():
    rng, tables = np.random.default_rng(0), {}
    for number in range(9):
        values = rng.standard_normal((120, 2))
        for t in range(1, 120):
            values[t] += np.array([[0.3, -0.5], [0.0, 0.6]]) @ values[t - 1]
        tables[str(number)] = table(values)
    new = cs.VAR(tables.pop("8")[-40:], 1)
    borrowed = quick(panel(tables=tables), 200).borrow(new, 200, tune=50, chains=2, random_seed=1, progressbar=False)
    with_help, alone = (posterior(fit)["lag_coefs"].sel(equation="a", series="b") for fit in (borrowed, quick(new)))
    assert with_help.std() < 0.6 * alone.std()
    assert np.square(with_help + 0.5).mean() < 0.5 * np.square(alone + 0.5).mean()


@pytest.mark.long
def test_a_threefold_effect_is_found_in_a_panel():
    mean, *_ = bands(DESIGNS["Threefold"], 1000)
    assert mean["upper"] < 0 and abs(mean["median"] - mean["truth"]) < mean["upper"] - mean["lower"]


def under_a_common_shock(seed, time_effects):
    """Ten countries share 70% of their shocks, and in all of them the lag of "b" moves "a" by 0.5."""
    rng = np.random.default_rng(seed)
    values = np.sqrt(0.7) * rng.standard_normal((50, 2)) + np.sqrt(0.3) * rng.standard_normal((10, 50, 2))
    values[:, 1:, 0] += 0.5 * values[:, :-1, 1]
    tables = {str(number): table(own) for number, own in enumerate(values)}
    return quick(panel(options={"time_effects": time_effects}, tables=tables), 60, tune=20, chains=1, omit="all")


@pytest.mark.long
def test_time_effects_restore_the_coverage_that_a_common_shock_takes_away_and_the_fit_asks_for_them():
    covered = {}
    for time_effects in (False, True):
        fits = [under_a_common_shock(seed, time_effects) for seed in range(20)]
        below = np.array([float((posterior(fit)["typical_lag_coefs"][:, :, 0, 0, 1] < 0.5).mean()) for fit in fits])
        covered[time_effects] = (abs(below - 0.5) < 0.45).mean()
        assert any("time_effects=True" in text for text in fits[0].diagnose().warnings) != time_effects
    assert covered[False] < 0.65 and covered[True] >= 0.75
