"""What a run learns while tuning."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.signal import lfilter

import creditshocks as cs
from creditshocks.inference import learning, pace, run
from creditshocks.inference.learning import Schedule, mixing_time
from creditshocks.inference.options import Execution
from creditshocks.inference.protocol import Sampler
from creditshocks.inference.tempering import Chain
from creditshocks.models.samplers import CEILING, EngineSampler
from tests.economies import noise, posterior, quick, two_volatilities

MARKOV = cs.MarkovSwitchingVAR(two_volatilities(60)[0], 1)


class Autoregression(Sampler):
    effort, ceiling, learns = 2, 60, True

    def __init__(self, persistence):
        self.persistence = persistence

    def start(self, quantile, rng):
        return rng.standard_normal(10)

    def sweep(self, state, power, rounds, chain, tuning):
        kept = self.persistence**rounds
        state[:] = kept * state + np.sqrt(1 - kept**2) * chain.rng.standard_normal(len(state))
        return 0.0

    def read(self, states):
        return {f"at {self.persistence}": states}

    def watch(self, states):
        return states

    def digest(self, seen, window, modes):
        return seen[:, -window:], modes


def test_each_part_gets_the_effort_that_it_needs_up_to_the_ceiling():
    samplers, settings = list(map(Autoregression, (0.0, 0.95, 1.0))), run.Settings("gibbs", 1000, 4, 1, 0)
    done = run.continue_run(samplers, run.Run.begin(samplers, settings), 1, Execution(cores=1))
    easy, slow, stuck = run.sweeps_a_draw(samplers, done.chains)
    assert (easy, stuck) == (1, 60)
    assert 0.4 < 0.95**slow < 0.7, "an autocorrelation time of 3.5 is a correlation of 0.56"
    assert not any(chain.seen.size for chain in done.chains)


@pytest.mark.parametrize("persistence", [0.0, 0.5, 0.8])
def test_the_mixing_time_is_close_below_the_true_one(persistence):
    draws = lfilter([1], [1, -persistence], np.random.default_rng(0).standard_normal((4, 400, 50)), axis=1)
    assert 0.6 < mixing_time(draws) * (1 - persistence) / (1 + persistence) < 1.25
    assert mixing_time(1.0 * (draws > 1)) < 1.25 * (1 + persistence) / (1 - persistence), "ties are not slowness"
    draws[0, :, 7] += 10
    assert mixing_time(draws) > 20


@pytest.mark.usefixtures("trusted_files")
def test_what_is_learned_survives_a_kill_while_tuning(tmp_path, monkeypatch):
    whole, learn = quick(MARKOV, 10, tune=100), run.learn

    def kill(sampler, chains, schedule, draw):
        if draw > 45:
            raise KeyboardInterrupt
        learn(sampler, chains, schedule, draw)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(run, "learn", kill)
        quick(MARKOV, 10, tune=100, checkpoint=tmp_path / "run.nc")
    resumed = quick(MARKOV, 6, tune=100, checkpoint=tmp_path / "run.nc", cores=1)
    resumed = cs.load(resumed.to_netcdf(tmp_path / "fit.nc")).extend(4, progressbar=False)
    assert len(whole._chains[0].modes) > 1
    assert_array_equal(posterior(resumed)["covariance"], posterior(whole)["covariance"])


def test_thinning_multiplies_the_learned_effort():
    model = cs.VAR(noise(40), 1)
    thinned, every = (posterior(quick(model, 12 // thin, tune=300 // thin, thin=thin)) for thin in (3, 1))
    assert_array_equal(thinned["lag_coefs"], every["lag_coefs"][:, 2::3])
    assert thinned.attrs["sweeps_per_draw"] == 3 * every.attrs["sweeps_per_draw"]


def test_the_progress_bar_says_what_is_happening(monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "150")
    sweeps = posterior(quick(MARKOV, 10, tune=100, progressbar=True)).attrs["sweeps_per_draw"]
    shown = capsys.readouterr().err
    assert "Looking for modes" in shown and "Tuning 2 chains" in shown
    assert f"Sampling 2 chains at {sweeps} sweeps a draw" in shown and " s left" in shown


@pytest.mark.usefixtures("trusted_files")
def test_a_full_run_that_falls_short_goes_on_with_more_sweeps_and_keeps_its_draws(monkeypatch, tmp_path):
    sweep, first = EngineSampler.sweep, []

    def sticky(self, state, power, rounds, chain, tuning):
        """Once tuning is over, only one round in eight moves."""
        moves = rounds if tuning else chain.rng.binomial(rounds, 1 / 8)
        return sweep(self, state, power, moves, chain, tuning) if moves else 0.0

    def note_first(self, samplers, factor, more_effort=run.Run.with_more_effort):
        first.append(self.values()["variances"])
        return more_effort(self, samplers, factor)

    monkeypatch.setattr(EngineSampler, "sweep", sticky)
    monkeypatch.setattr(run.Run, "with_more_effort", note_first)
    model = cs.VAR(noise(40), 1, volatility=cs.volatility.Common())
    monkeypatch.setattr(learning, "_SAFE", 0.0)
    fit = quick(model, 500, tune=100, chains=4, cores=1, checkpoint=tmp_path / "run.nc")
    report, drawn = fit.diagnose(), posterior(fit)
    assert report.converged and report.convergence.query("judged")["ess"].min() >= 800
    assert drawn.sizes["draw"] == 500 and drawn.attrs["attempts"] == 1 and drawn.attrs["sweeps_per_draw"] > 8
    assert np.isin(drawn["variances"][:, 0], first[0]).all(), "the first draws are kept, thinned"
    resumed = quick(model, 500, tune=100, chains=4, checkpoint=tmp_path / "run.nc")
    assert posterior(resumed).identical(drawn)


def test_a_run_that_can_do_no_more_stops_at_its_ceiling(monkeypatch):
    monkeypatch.setattr(EngineSampler, "sweep", lambda *_: 0.0)
    fit = quick(cs.VAR(noise(40), 1, volatility=cs.volatility.StudentT()), 500, tune=100, chains=4)
    assert not fit.diagnose().converged and posterior(fit).attrs["sweeps_per_draw"] == CEILING


def chains_at(sampler, iteration, effort):
    chain = Chain.begin(sampler, 0.5, np.random.SeedSequence(0))
    chain.iteration, chain.effort = iteration, effort
    return [chain]


def test_the_time_left_counts_sweeps_and_ignores_a_stretch_that_compiled():
    sampler = Autoregression(0.5)
    timer = pace.Pace([sampler], Schedule(1000), total=2000)
    for seconds in (30.0, 0.2, 0.2):
        assert timer.time_left(chains_at(sampler, 10, 2)) is None
        timer.record(chains_at(sampler, 0, 2), 10, seconds)
    # A sweep takes 0.01 s. Nothing is known of the mixing yet, so later draws count as one round each.
    assert str(timer.time_left(chains_at(sampler, 100, 2))) == "at least 20 s"
    # Tuning aims half as high as sampling will.
    assert timer.time_left(chains_at(sampler, 600, 10)) == pytest.approx((0.01 * (400 * 10 + 1000 * 19), False))
    assert str(timer.time_left(chains_at(sampler, 1400, 50))) == "about 5 min"


def test_a_long_fit_says_so_once_and_early_with_what_would_shorten_it(monkeypatch):
    clock, told, warn = itertools.count(0.0, 20.0), [], run.warn_of_long_run
    monkeypatch.setattr(run, "time", SimpleNamespace(perf_counter=lambda: next(clock)))
    monkeypatch.setattr(run, "warn_of_long_run", lambda left, *rest: (told.append(next(clock)), warn(left, *rest)))
    with pytest.warns(
        cs.errors.CreditShocksWarning, match=r"take at least \d+ min more.*`fit\(draws=20, tune=20\)`.*`cores`"
    ):
        quick(MARKOV, 100, tune=100, cores=1)
    assert told == [120.0], "after the third stretch"
