"""Every call that a warning about convergence advises can be made."""

import re

import numpy as np
import pymc as pm
import pytest

import creditshocks as cs
from creditshocks.inference.pymc_routes import compile_for_any_data
from tests.economies import QUIET, quick
from tests.saved_fits import DATA, MODELS

pytestmark = pytest.mark.filterwarnings("ignore::creditshocks.errors.CreditShocksWarning")


def extended():
    model = cs.VAR(DATA, 1, prior=cs.priors.Conjugate())
    with model.pymc_model:
        pm.Deterministic("extra", 2 * model.pymc_model["variances"].sum())
    return model


def compiled_once():
    model = cs.VAR(DATA[["a"]], 1, prior=cs.priors.Conjugate(tightness=0.2))
    model.engine.compiled = compile_for_any_data(model.engine, model.pymc_model, np.random.default_rng(0))
    return model


FITS = {
    **{name: lambda build=build: quick(build(), 8, tune=4) for name, build in MODELS.items()},
    "flat": lambda: quick(cs.VAR(DATA, 1, prior=cs.priors.Flat()), 8, tune=4),
    "tempered": lambda: quick(cs.VAR(DATA, 1), 8, tune=4, temperatures=8),
    "country": lambda: quick(MODELS["global"](), 8, tune=4).country("USA"),
    "extended": lambda: quick(extended(), 8, tune=4, cores=1),
    "nuts": lambda: quick(compiled_once(), 8, tune=1, sampler="nuts"),
}


@pytest.mark.parametrize("name", FITS)
@pytest.mark.long
def test_the_advice_can_be_followed(name):
    fit = FITS[name]()
    calls = re.findall(r"`(fit[.(][^`]*\))`", " ".join([*fit.diagnose().problems, fit.diagnose().advice]))
    assert calls and not fit.diagnose().converged and fit.diagnose().advice in fit.diagnose().alarm
    assert ("fit(temperatures=8)" in calls) == (name in MODELS)
    assert any("target_accept" in call for call in calls) == (name == "nuts")

    def again(**arguments):
        cap = {"max_draws": 16} if "until_converged" in arguments else {}
        return fit.model.fit(**{"draws": 8, "tune": 4, "chains": 2, "cores": 1, **QUIET, **cap, **arguments})

    again.extend = lambda draws: fit.extend(draws, progressbar=False)
    for call in calls:
        assert eval(call, {"fit": again, "draws": 2}).idata.posterior.sizes["draw"] >= 8
