"""Every example that users are shown runs: docstrings, the manual's pages, the README and the notebooks."""

import doctest
import importlib
import os
import pkgutil
import re
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import creditshocks as cs
from creditshocks.compat import interpreted
from tests.data.server import ECB, FRED, ecb_file, fred_file, serving

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
NEEDS_DATA = re.compile(r"datasets\.(?!us_credit\(|us_recessions\()")
MANUAL = sorted([*ROOT.glob("docs/*.md"), *ROOT.glob("docs/how-to/*.md")])
PAGES = [page for page in MANUAL if BLOCK.search(page.read_text(encoding="utf-8"))]
# The examples of these pages have tests of their own.
TESTED_APART = {"datasets.md", "pymc.md", "quickstart.md", "scenarios.md"}
TOPICS = [page for page in PAGES if page.parent == DOCS and page.name not in TESTED_APART]
FOR_DEVELOPERS = {"contributing.md", "extending.md", "samplers.md"}
STANDARD_TERMS = {
    "responses.md": ["impulse response", "variance decomposition", "historical decomposition", "credible band"],
    "local-projections.md": ["impulse response", "two-stage least squares", "confidence interval", "newey-west"],
    "identification.md": ["sign restriction", "zero restriction", "narrative restriction", "external instrument"],
    "scenarios.md": ["conditional forecast", "structural scenario", "growth at risk", "out-of-sample"],
    "volatility.md": ["stochastic volatility", "heteroskedasticity", "student-t"],
    "priors.md": ["minnesota prior", "shrinkage", "marginal likelihood", "sum-of-coefficients"],
    "sampling.md": ["gibbs", "burn-in", "jumps between modes", "metropolis-hastings"],
    "missing.md": ["mixed-frequency", "ragged edge", "nowcast"],
    "global-var.md": ["weakly exogenous", "error-correction", "cointegration rank"],
    "markov-switching-var.md": ["transition probabilities", "hamilton filter"],
    "how-to/compare.md": ["marginal likelihood", "bayes factor", "cross-validation"],
    "how-to/chains-disagree.md": ["r-hat", "effective sample size"],
}
MODULES = [
    module.name
    for module in pkgutil.walk_packages(cs.__path__, "creditshocks.")
    if ">>>" in Path(module.module_finder.find_spec(module.name).origin).read_text(encoding="utf-8")
]

pytestmark = pytest.mark.filterwarnings("ignore::creditshocks.errors.CreditShocksWarning")


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize("name", MODULES)
def test_docstrings(name):
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    result = doctest.testmod(
        importlib.import_module(name), extraglobs={"cs": cs, "np": np, "pd": pd}, optionflags=flags
    )
    # Examples that download are marked to be skipped, so they are found but not attempted.
    assert any(test.examples for test in doctest.DocTestFinder().find(importlib.import_module(name)))
    assert not result.failed


def text_of(page):
    return page.read_text(encoding="utf-8")


def run(page):
    # Nearly every page imports the package itself. The FRED scenario does not, and stays as it was released.
    namespace = {"cs": cs} if page.name == "scenarios.md" else {}
    for block in BLOCK.findall(text_of(page)):
        exec(compile(block, page.name, "exec"), namespace)
    assert namespace["cs"] is cs
    return namespace


@pytest.fixture
def short_fits(monkeypatch):
    """Any fit that names no number of draws gets a few, which is enough to show that an example runs."""
    fit = partial(cs.Model.fit, tune=10, chains=2)
    monkeypatch.setattr(cs.Model, "fit", lambda model, draws=20, **options: fit(model, draws, **options))
    monkeypatch.setattr(cs, "robustness", partial(cs.robustness, draws=20))


@pytest.fixture
def made_up_datasets(monkeypatch):
    """Tables with the names and dates of the data sets that the pages download."""
    rng = np.random.default_rng(0)
    months, quarters = pd.period_range("1991-01", "2009-12", freq="M"), pd.period_range("1990Q2", "2019Q4", freq="Q")
    surprises = pd.DataFrame({"MAR_IV1": rng.normal(size=len(months))}, months)
    lending = pd.DataFrame(rng.uniform(1, 2, (len(quarters), 3)), quarters, ["FEDFUNDS", "BUSLOANS", "DRTSCIS"])
    monkeypatch.setattr(cs.datasets, "us_policy_surprises", lambda: surprises)
    monkeypatch.setattr(cs.datasets, "us_lending", lambda: lending)

    def panel(dates, countries, series):
        rows = pd.MultiIndex.from_product([dates, countries], names=["date", "country"])
        return pd.DataFrame(rng.uniform(1, 3, (len(rows), len(series))), rows, series)

    bis = panel(quarters, ["US", "GB", "DE", "FR", "ES", "SE"], ["gdp_growth", "gap"])
    history = panel(pd.period_range("1970", "2008", freq="Y"), ["A", "B"], ["rgdpbarro", "tloans", "gdp", "cpi"])
    history["crisisJST"] = history.index.get_level_values("date").year.isin([1980, 1991, 2008]).astype(float)
    monkeypatch.setattr(cs.datasets, "bis_panel", lambda: bis)
    monkeypatch.setattr(cs.datasets, "macrohistory", lambda: history)


@pytest.mark.usefixtures("short_fits", "made_up_datasets")
@pytest.mark.parametrize("page", TOPICS, ids=lambda page: page.name)
def test_pages(page):
    run(page)


def test_the_downloads_run_against_a_local_server(monkeypatch, tmp_path):
    quarterly = pd.Series([1.0, 2.0], pd.period_range("2000Q1", periods=2, freq="Q"))
    monthly = pd.Series(np.arange(6.0), pd.period_range("2000-01", periods=6, freq="M"))
    key = "Q.U2.ALL.O.E.Z.B3.ST.S.WFNET"
    with serving(monkeypatch, tmp_path) as server:
        server.replies[FRED.format("GDPC1")] = fred_file("GDPC1", quarterly)
        server.replies[FRED.format("BUSLOANS")] = fred_file("BUSLOANS", monthly)
        server.replies[ECB.format("BLS", key)] = ecb_file(f"BLS.{key}", quarterly)
        namespace = run(DOCS / "datasets.md")
    assert namespace["us"].to_dict("list") == {"gdp": [1.0, 2.0], "loans": [2.0, 5.0]}
    assert namespace["standards"].squeeze().tolist() == [1.0, 2.0]


@pytest.mark.long
@pytest.mark.filterwarnings("ignore")
def test_pymcs_own_samplers_run_as_the_manual_shows(monkeypatch):
    """On a few draws, and interpreted, since compiling would take far longer than sampling."""
    few = {"chains": 1, "cores": 1, "progressbar": False, "compute_convergence_checks": False}
    few["compile_kwargs"] = {"mode": interpreted()}
    monkeypatch.setattr(pm, "sample_smc", partial(pm.sample_smc, 30, correlation_threshold=0.9, **few))
    monkeypatch.setattr(pm, "sample", partial(pm.sample, 5, tune=5, nuts_sampler="pymc", **few))
    namespace = run(DOCS / "pymc.md")
    assert isinstance(namespace["by_smc"], cs.Fit) and isinstance(namespace["by_gibbs"], cs.Fit)
    np.testing.assert_allclose(namespace["fit"].idata.posterior["covariance"][0, -1], np.diag([4.0, 0.01]), atol=1e-12)


@pytest.mark.long
@pytest.mark.parametrize("page", [page for page in PAGES if page.parent.name == "how-to"], ids=lambda page: page.name)
def test_a_how_to_runs_as_written_and_its_fit_converges(page, request, monkeypatch):
    """But for the many refits of two checks, which are short here, and run in full under `slow`."""
    short = {"draws": 10, "tune": 10, "chains": 2}
    monkeypatch.setattr(cs, "robustness", partial(cs.robustness, **short))
    monkeypatch.setattr(cs, "power", partial(cs.power, samples=2, **short))
    if NEEDS_DATA.search(page.read_text(encoding="utf-8")):
        request.getfixturevalue("data_folder")
    namespace = run(page)
    fits = [*namespace.values(), *namespace.get("fits", {}).values()]
    assert {fit.diagnose().converged for fit in fits if isinstance(fit, cs.Fit)} == {True}


@pytest.mark.slow
def test_the_checks_of_the_guide_to_stress_say_what_it_reports():
    namespace = run(DOCS / "how-to" / "larger-under-stress.md")
    assert "does not survive" in namespace["variants"].verdict and "is the volatility" in namespace["variants"].verdict
    assert "no evidence of a difference" in namespace["power"].verdict and not abs(namespace["power"].smallest) < 0.8


@pytest.mark.long
def test_the_readme_opens_with_five_lines_and_says_what_their_figure_shows():
    script = text_of(ROOT / "examples" / "credit_shock.py")
    assert BLOCK.findall(text_of(ROOT / "README.md")) == [script] and len(list(filter(None, script.split("\n")))) == 5
    namespace = run(ROOT / "README.md")
    assert namespace["fit"].diagnose().converged and plt.imread("credit_shock.png").std() > 0
    output = namespace["irf"].sel(response="gdp", shock="spread", horizon=4)
    lowest, median, highest = output.quantile([0.05, 0.5, 0.95]).to_numpy()
    assert abs(lowest + 0.75) < 0.04 and round(median, 1) == -0.4 and -0.1 < highest < 0


def test_getting_started_shows_the_quickstart_and_says_what_its_figure_shows(capsys):
    assert BLOCK.findall(text_of(DOCS / "quickstart.md")) == [text_of(ROOT / "examples" / "quickstart.py")]
    output = run(DOCS / "quickstart.md")["irf"].sel(response="gdp", shock="spread")
    assert "\nConverged." in capsys.readouterr().out and plt.imread("quickstart.png").std() > 0
    lowest, median, likely, highest = output.sel(horizon=4).quantile([0.05, 0.5, 0.75, 0.95])
    assert round(median.item(), 1) == -0.3 and lowest < likely < 0 < highest
    assert cs.load("quickstart.nc").diagnose().converged


@contextmanager
def fred_with_the_readmes_series(data_folder, monkeypatch, tmp_path):
    quarterly = cs.read_series(data_folder / "benchmarks" / "fred_qd_2026-02.csv")
    with serving(monkeypatch, tmp_path) as server:
        for name in ("GDPC1", "PCECTPI", "FEDFUNDS", "BAA10YM"):
            server.replies[FRED.format(name)] = fred_file(name, quarterly[name])
        yield


@pytest.mark.long
def test_the_readmes_scenario_runs_on_what_fred_sends(data_folder, monkeypatch, tmp_path):
    with fred_with_the_readmes_series(data_folder, monkeypatch, tmp_path):
        namespace = run(DOCS / "scenarios.md")
    assert namespace["fit"].diagnose().converged and namespace["stress"]["time"][0].dt.year == 2026


def test_the_manual_uses_todays_spellings():
    pages = {page.name: text_of(page) for page in [ROOT / "README.md", *MANUAL]}
    older = re.compile(r"steps=|until=|size=\{[^(]*\}|horizons=\d|\.report\[|(summar|plot_irf).*prob=")
    assert [name for name, text in pages.items() if older.search(text)] == ["upgrading.md"]
    # The pages for developers may name a function in the code, whatever it is called.
    for_users = {name: text for name, text in pages.items() if name not in FOR_DEVELOPERS}
    assert [name for name, text in for_users.items() if re.search(r"(?i)\bleap(s|ing)?\b", text)] == ["upgrading.md"]


@pytest.mark.parametrize(("name", "terms"), STANDARD_TERMS.items(), ids=STANDARD_TERMS)
def test_a_search_for_the_standard_term_finds_its_page(name, terms):
    prose = " ".join(BLOCK.sub("", text_of(DOCS / name)).lower().split())
    assert [term for term in terms if term not in prose] == []


@pytest.mark.parametrize(
    "model", ["linear", "threshold", "markov-switching", "mixture", "smooth-transition", "global", "panel"]
)
def test_a_models_page_gives_its_equations_prior_and_steps(model):
    sections = dict(re.findall(r"^## (.*)\n((?:(?!## ).*\n)*)", text_of(DOCS / f"{model}-var.md"), re.MULTILINE))
    assert "$$" in sections["Equations"] and "|" in sections["Default prior"] and "\n3. " in sections["Sampler"]


def test_no_example_escapes_these_tests_by_its_fence():
    assert [page.name for page in [ROOT / "README.md", *MANUAL] if re.search(r"```py(?!thon\n)", text_of(page))] == []


NOTEBOOKS = pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.name)


@NOTEBOOKS
def test_notebooks_are_kept_with_their_figures_and_without_local_paths(path):
    text = path.read_text(encoding="utf-8")
    assert '"image/png"' in text
    assert not re.search(r"site-packages|ipykernel_\d|\"output_type\": \"error\"", text)


@pytest.mark.notebook
@NOTEBOOKS
def test_notebooks_run_at_reduced_draws(path, monkeypatch, request):
    import nbformat
    from nbclient import NotebookClient

    if not path.name.startswith("00"):
        request.getfixturevalue("data_folder")
    monkeypatch.setenv("CREDITSHOCKS_QUICK", "1")
    monkeypatch.setenv("PYTHONPATH", str(path.parent), prepend=os.pathsep)
    monkeypatch.delenv("MPLBACKEND", raising=False)
    executed = NotebookClient(nbformat.read(path, as_version=4), timeout=1200, kernel_name="python3").execute()
    assert any("image/png" in output.get("data", {}) for cell in executed.cells for output in cell.get("outputs", []))


def test_the_reference_lists_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in cs.__all__ if f":: creditshocks.{name}\n" not in page and f"`cs.{name}`" not in page] == []
