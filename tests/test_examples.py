"""Every example that users are shown runs: docstrings, the manual's pages, the README and the notebooks."""

import doctest
import importlib
import os
import pkgutil
import re
from contextlib import contextmanager
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import creditshocks as cs
from tests.data.server import FRED, fred_file, serving

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
NEEDS_DATA = re.compile(r"datasets\.(?!us_credit\(|us_recessions\()")
MANUAL = sorted([*ROOT.glob("docs/*.md"), *ROOT.glob("docs/how-to/*.md")])
PAGES = [page for page in MANUAL if BLOCK.search(page.read_text(encoding="utf-8"))]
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


def run(page, blocks=slice(None)):
    namespace = {"cs": cs} if blocks.start else {}
    for block in BLOCK.findall(page.read_text(encoding="utf-8"))[blocks]:
        exec(compile(block, page.name, "exec"), namespace)
    assert namespace["cs"] is cs
    return namespace


@pytest.mark.parametrize("page", [page for page in PAGES if page.parent.name == "docs"], ids=lambda page: page.name)
def test_pages(page):
    run(page)


@pytest.mark.long
@pytest.mark.parametrize("page", [page for page in PAGES if page.parent.name == "how-to"], ids=lambda page: page.name)
def test_a_how_to_runs_as_written_and_its_fit_converges(page, request):
    if NEEDS_DATA.search(page.read_text(encoding="utf-8")):
        request.getfixturevalue("data_folder")
    namespace = run(page)
    fits = [*namespace.values(), *namespace.get("fits", {}).values()]
    assert {fit.diagnose().converged for fit in fits if isinstance(fit, cs.Fit)} == {True}


def test_the_readme_opens_with_the_quickstart_and_says_what_its_figure_shows(capsys):
    script = (ROOT / "examples" / "quickstart.py").read_text(encoding="utf-8")
    assert BLOCK.findall((ROOT / "README.md").read_text(encoding="utf-8"))[0] == script
    output = run(ROOT / "README.md", slice(1))["irf"].sel(response="gdp", shock="spread")
    assert "\nConverged." in capsys.readouterr().out and plt.imread("quickstart.png").std() > 0
    lowest, median, likely, highest = output.sel(horizon=4).quantile([0.05, 0.5, 0.75, 0.95])
    assert round(median.item(), 1) == -0.1 and lowest < likely < 0 < highest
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
        namespace = run(ROOT / "README.md", slice(1, None))
    assert namespace["fit"].diagnose().converged and namespace["stress"]["time"][0].dt.year == 2026


def test_the_manual_is_short_and_uses_todays_spellings():
    pages = {page.name: page.read_text(encoding="utf-8") for page in [ROOT / "README.md", *MANUAL]}
    assert sum(len(text.split()) for text in pages.values()) < 20_000
    older = re.compile(r"steps=|until=|size=\{[^(]*\}|horizons=\d|\.report\[|(summar|plot_irf).*prob=")
    assert [name for name, text in pages.items() if older.search(text)] == ["upgrading.md"]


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
