"""What a new block must write, and what happens to one that does not."""

import ast
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import creditshocks as cs
from creditshocks.models.priors.shrinkage import ShrinkagePrior
from creditshocks.models.rules.base import Rule
from examples.laplace import Laplace
from tests.economies import noise, quick

KERNELS = Path(cs.__file__).parent / "kernels"


def test_a_shrinkage_prior_without_a_kernel_of_its_own_is_an_error():
    @dataclass(frozen=True)
    class Unknown(cs.priors.Horseshoe):
        update_step = ShrinkagePrior.update_step

    @dataclass(frozen=True)
    class Numbered(cs.priors.Horseshoe):
        def update_step(self, of):
            return 7

    with pytest.raises(TypeError, match="update_step"):
        Unknown()
    with pytest.raises(TypeError, match=r"Numbered\.update_step must return a `Step`"):
        cs.VAR(noise(30), 1, prior=Numbered())


def test_an_unknown_form_of_prior_is_an_error():
    @dataclass(frozen=True)
    class Unknown(cs.priors.Minnesota):
        def form(self, kronecker):
            return 7

    with pytest.raises(TypeError, match="no form that the kernels know"):
        cs.VAR(noise(30), 1, prior=Unknown())


def test_a_prior_from_outside_the_package_is_saved_and_keeps_its_variables_in_a_global_var(tmp_path):
    panel = {"home": noise(30), "abroad": noise(30, seed=1)}
    model = cs.GlobalVAR(panel, 1 - pd.DataFrame(np.eye(2), list(panel), list(panel)), 1, prior=Laplace(decay=2))
    fit = quick(model, 10)
    loaded = cs.load(fit.to_netcdf(tmp_path / "fit.nc"))
    assert loaded.model.country("home").engine.parameters.prior == Laplace(decay=2)
    penalties = loaded.idata.posterior["coef_squared_penalty"]
    assert penalties.equals(fit.idata.posterior["coef_squared_penalty"])
    assert "home: lag 1" in penalties["coef_squared_penalty_element"]


def test_a_new_rule_writes_five_methods():
    assert Rule.__abstractmethods__ == {"log_density", "infer", "scores", "start", "steps"}


def imports_of(folder):
    nodes = (node for file in (KERNELS / folder).glob("*.py") for node in ast.walk(ast.parse(file.read_text())))
    return {node.module.removeprefix("creditshocks.kernels.") for node in nodes if isinstance(node, ast.ImportFrom)}


@pytest.mark.parametrize("block", ["rules", "priors", "volatility"])
def test_no_block_calls_another(block):
    """A rule that integrates the coefficients out may ask for their prior, but never reaches into a prior's file."""
    others = tuple({"rules", "priors", "volatility", "jumps", "sweep"} - {block})
    allowed = {"priors.requests"} if block == "rules" else set()
    assert {name for name in imports_of(block) if name.startswith(others)} == allowed


def test_the_older_name_of_the_jumps_gives_the_same_draws():
    model = cs.ThresholdVAR(noise(40), 1, threshold_variable="a", prior=cs.priors.Conjugate())
    new, old, exact = (
        quick(model, 20, mixing=mixing).idata.posterior["lag_coefs"] for mixing in ("jumps", "leaps", "auto")
    )
    np.testing.assert_array_equal(new, old)
    assert not np.array_equal(new, exact)


def test_every_unknown_option_of_the_gibbs_sampler_is_named():
    with pytest.raises(cs.errors.SpecificationError, match="`mixing` and `rungs` are not options"):
        cs.VAR(noise(30), 1).fit(rungs=2, mixing="jumps")
