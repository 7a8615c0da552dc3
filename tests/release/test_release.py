"""Programs written against a release keep working. The text files here record each release: never edit them.

A line of ``api_*.txt`` is an import path with its arguments, those after a star being keyword-only.
"""

import inspect
import os
import pkgutil
import re
import subprocess
import sys
import tomllib
from contextlib import nullcontext
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest

import creditshocks as cs
from tests.test_examples import BLOCK, MANUAL, NEEDS_DATA, ROOT, fred_with_the_readmes_series

HERE = Path(__file__).parent
PAGES = {
    f"{manual.stem} {name}": code
    for manual in sorted(HERE.glob("manual_*.txt"))
    for name, code in re.findall(r"^#### (.*)\n((?:(?!####).*\n)*)", manual.read_text(encoding="utf-8"), re.MULTILINE)
}
TODAY = {block for page in [ROOT / "README.md", *MANUAL] for block in BLOCK.findall(page.read_text(encoding="utf-8"))}


def is_in_todays_manual(code):
    """Whether it consists of examples that the manual still has, word for word, and that run with the manual."""
    return not code or any(is_in_todays_manual(code.removeprefix(block)) for block in TODAY if code.startswith(block))


def marks_of(page):
    return [pytest.mark.slow if is_in_todays_manual(PAGES[page]) else pytest.mark.long]


@pytest.mark.parametrize("listing", sorted(HERE.glob("api_*.txt")), ids=lambda path: path.stem)
def test_every_path_and_argument_is_still_there(listing):
    for path, *arguments in map(str.split, listing.read_text().splitlines()):
        found, star = pkgutil.resolve_name(path), [*arguments, "*"].index("*")
        if arguments:
            signature = inspect.signature(found)
            spellings = getattr(found.__init__ if isinstance(found, type) else found, "spellings", {})
            arguments = [{old: new for new, old in spellings.items()}.get(name, name) for name in arguments]
            assert list(signature.parameters)[:star] == arguments[:star], path
            signature.bind(*arguments[:star], **dict.fromkeys(arguments[star + 1 :]))


@pytest.mark.filterwarnings("ignore::creditshocks.errors.CreditShocksWarning")
@pytest.mark.parametrize("page", [pytest.param(page, marks=marks_of(page)) for page in PAGES])
def test_the_examples_of_a_released_manual_run(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    code, namespace, fred = PAGES[page], {}, nullcontext()
    if "fetch.fred" in code:
        fred = fred_with_the_readmes_series(request.getfixturevalue("data_folder"), monkeypatch, tmp_path)
    elif "how-to/" in page and NEEDS_DATA.search(code):
        request.getfixturevalue("data_folder")
    with fred:
        exec(compile(code, page, "exec"), namespace)
    plt.close("all")
    assert namespace["cs"] is cs


def test_a_moved_module_imports_in_every_way():
    import creditshocks.assessment.report
    from creditshocks.models.global_var.fit import GlobalFit

    from creditshocks.inference import regime_fit

    assert creditshocks.assessment.report.Report is cs.diagnostics.report.Report
    assert issubclass(regime_fit.RegimeFit, cs.Fit) and issubclass(GlobalFit, cs.Fit)


def test_the_backtests_and_the_reports_modules_keep_their_released_paths():
    from creditshocks.diagnostics.record import yardsticks
    from creditshocks.diagnostics.record.scores import Backtest
    from creditshocks.note.page import write

    assert yardsticks is cs.yardsticks and Backtest is cs.Backtest and write is cs.report.page.write


def test_importing_the_package_loads_no_slow_library():
    slow = {"pymc", "pytensor", "arviz", "matplotlib", "numba", "pandas"}
    script = f"import sys, creditshocks; print(*{slow} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []


@pytest.mark.long
def test_the_demo_warns_of_nothing(tmp_path):
    """With an empty cache folder, since ArviZ 0.23 gives its warning only once a day."""
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path), "MPLCONFIGDIR": matplotlib.get_cachedir()}
    result = subprocess.run(
        [sys.executable, ROOT / "examples" / "quickstart.py"],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
        check=True,
    )
    assert [line for line in result.stderr.splitlines() if not line.startswith("Sampling")] == []


def test_the_metadata_name_the_bundled_datas_terms():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    notices = "".join((ROOT / name).read_text() for name in project["license-files"])
    assert "Moodys" in project["license"] and all(name in notices for name in project["license"].split(" AND "))
