"""What ``make replicate`` promises, without running it."""

import runpy
import warnings

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import creditshocks as cs
from tests.economies import noise

pytest.importorskip("nbclient", reason="the notebooks need the dev extra")
from benchmarks import replicate


def test_the_manuals_table_is_what_the_notebooks_found():
    assert replicate.TABLE.findall(replicate.PAGE.read_text(encoding="utf-8")) == [replicate.table()]


@pytest.mark.parametrize("name", replicate.PAPERS)
def test_a_papers_notebook_ran_in_one_go_and_fits_only_through_the_check(name):
    code = [cell for cell in replicate.read(name).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert [cell.source for cell in code if ".fit(" in cell.source or "fit_grid(" in cell.source] == []


def test_a_fit_that_has_not_converged_stops_the_run(monkeypatch):
    monkeypatch.delenv("CREDITSHOCKS_QUICK", raising=False)
    # The module sets how a notebook prints.
    monkeypatch.setattr(warnings, "formatwarning", warnings.formatwarning)
    monkeypatch.setattr(pd, "set_option", lambda *_: None)
    with plt.rc_context():
        converged = runpy.run_path(str(replicate.ROOT / "notebooks" / "replication.py"))["converged"]
        assert converged(cs.VAR(noise(60), 1), 100).diagnose().converged
        with pytest.raises(RuntimeError, match="has not converged"):
            converged(cs.VAR(noise(60), 1), 4)
