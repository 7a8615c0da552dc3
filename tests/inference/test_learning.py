"""What a run learns while tuning."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.signal import lfilter

import creditshocks as cs
from creditshocks.inference import run
from creditshocks.inference.learning import mixing_time
from creditshocks.inference.options import Execution
from creditshocks.inference.protocol import Sampler
from creditshocks.models.engine import VAREngine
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

    def digest(self, seen, window):
        return seen[:, -window:], np.zeros((0, 0))


def test_each_part_gets_the_effort_that_it_needs_up_to_the_ceiling():
    samplers, settings = list(map(Autoregression, (0.0, 0.95, 1.0))), run.Settings("gibbs", 1000, 4, 1, 0)
    done = run.continue_run(samplers, run.Run.begin(samplers, settings), 1, Execution(cores=1))
    easy, slow, stuck = run.sweeps_a_draw(samplers, done.chains)
    assert (easy, stuck) == (1, 60)
    assert 0.1 < 0.95**slow < 0.5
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
    assert f"Sampling 2 chains at {sweeps} sweeps a draw" in shown


@pytest.mark.usefixtures("trusted_files")
def test_a_full_run_that_has_not_converged_samples_again_with_more_effort(monkeypatch, tmp_path):
    sweep, calls = VAREngine.sweep, []

    def sticky(self, state, power, sweeps, rng, modes):
        """It moves in one call of 20 if its draws are short, but only once tuning is over."""
        calls.append(sweeps)
        stuck = len(calls) > 400 and sweeps < 32 and rng.random() > 0.05
        return 0.0 if stuck else sweep(self, state, power, 4, rng, modes)

    monkeypatch.setattr(VAREngine, "sweep", sticky)
    fit = quick(MARKOV, 500, tune=100, chains=4, cores=1, checkpoint=tmp_path / "run.nc")
    attrs = posterior(fit).attrs
    assert fit.diagnose().converged and posterior(fit).sizes["draw"] == 500
    assert attrs["attempts"] > 1 and attrs["sweeps_per_draw"] >= 32
    resumed = quick(MARKOV, 500, tune=100, chains=4, checkpoint=tmp_path / "run.nc")
    assert posterior(resumed).identical(posterior(fit))
