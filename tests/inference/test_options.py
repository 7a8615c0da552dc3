"""The shape of a fit's class, and the records in which options reach the samplers."""

import inspect
from concurrent.futures import ThreadPoolExecutor

import pytest

import creditshocks as cs
from creditshocks.errors import FileFormatError, SpecificationError
from creditshocks.inference.options import SamplerKeywords
from creditshocks.models.grid import GridKeywords
from creditshocks.structural.origin import ReportOptions
from tests.economies import noise, quick
from tests.saved_fits import MODELS

VAR = cs.VAR(noise(40), 1, prior=cs.priors.Conjugate())


def keywords_of(function):
    parameters = inspect.signature(function).parameters.values()
    return {parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY}


def test_fit_inherits_from_nothing():
    assert cs.Fit.__mro__ == (cs.Fit, object)


@pytest.mark.parametrize("kind", [cs.MarkovSwitchingFit, cs.MixtureFit, cs.GlobalFit])
def test_every_class_that_a_fit_inherits_from_is_public(kind):
    assert all(getattr(cs, parent.__name__) is parent for parent in kind.__mro__[:-1])


def test_the_typed_keywords_are_those_of_the_signatures():
    assert set(ReportOptions.__annotations__) == keywords_of(cs.Fit.report)
    handed_on = {"draws", *keywords_of(cs.Model.fit)} - keywords_of(cs.fit_grid)
    assert set(GridKeywords.__annotations__) - set(SamplerKeywords.__annotations__) == handed_on


def test_every_unknown_option_of_nuts_is_named():
    with pytest.raises(SpecificationError, match="`temperatures` and `steps` are not options of NUTS"):
        quick(VAR, sampler="nuts", temperatures=2, target_accept=0.9, steps=3)


@pytest.mark.parametrize("model", ["var", "global"])
def test_every_argument_that_needs_gibbs_is_named(model, tmp_path):
    message = "`checkpoint`, `until_converged` and `executor` need the Gibbs sampler"
    with ThreadPoolExecutor(1) as executor, pytest.raises(SpecificationError, match=message):
        quick(MODELS[model](), sampler="nuts", checkpoint=tmp_path / "run.nc", until_converged=True, executor=executor)


def test_every_setting_that_differs_from_a_checkpoint_is_named(tmp_path):
    quick(VAR, 4, checkpoint=tmp_path / "run.nc")
    with pytest.raises(FileFormatError, match="another `thin` and `random_seed`"):
        quick(VAR, 4, checkpoint=tmp_path / "run.nc", thin=2, random_seed=99)


def test_every_unknown_keyword_of_a_report_is_named(tmp_path):
    with pytest.raises(TypeError, match="does not take `titel` and `horizons`"):
        quick(VAR, 4).identify().report(tmp_path / "report.html", titel="A", horizons=4)
