"""Every example that users are shown runs: docstrings, the manual's pages, the README and the notebooks."""

import doctest
import importlib
import os
import pkgutil
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import creditshocks as cs

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [page for page in sorted((ROOT / "docs").glob("*.md")) if BLOCK.search(page.read_text(encoding="utf-8"))]
LONG_PAGES = ("priors.md", "risk.md", "scenarios.md", "comparison.md")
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


@pytest.mark.parametrize(
    "page", [pytest.param(page, id=page.name, marks=[pytest.mark.long] * (page.name in LONG_PAGES)) for page in PAGES]
)
def test_pages(page):
    namespace = {}
    for block in BLOCK.findall(page.read_text(encoding="utf-8")):
        exec(compile(block, page.name, "exec"), namespace)
    assert namespace["cs"] is cs


def test_the_readme_opens_with_the_quickstart_which_converges(capsys):
    script = (ROOT / "examples" / "quickstart.py").read_text(encoding="utf-8")
    assert BLOCK.findall((ROOT / "README.md").read_text(encoding="utf-8")) == [script]
    exec(script, {})
    assert "\nConverged." in capsys.readouterr().out
    assert plt.imread("quickstart.png").std() > 0
    assert cs.load("quickstart.nc").regimes == ("calm", "stressed")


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
