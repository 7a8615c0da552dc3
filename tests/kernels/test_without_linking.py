"""The kernels draw the same as Python functions and under plain ``njit`` as they do when they are linked."""

import os
import pickle
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from numba.core import codegen

from creditshocks.structural.identification.identify import identify
from tests.models.test_geweke import MODELS
from tests.structural.posteriors import point, simulate, switching

ROOT = Path(__file__).parents[2]
SCRIPT = """
import pickle, sys
{before}
from creditshocks.kernels import compiling
from tests.kernels.test_without_linking import swept
assert not compiling.LINKED
pickle.dump([swept(name) for name in sys.argv[2:]], open(sys.argv[1], "wb"))
"""


def swept(name):
    if name == "girf":
        # These kernels use records and each other as a sweep's do, and compile in a tenth of the time.
        svar = identify(switching(point(simulate()[0]), "threshold"))
        return svar.girf(2, paths=2, split=True, random_seed=0).to_numpy()
    engine, rng = MODELS[name]().engine, np.random.default_rng(0)
    state = engine.start(0.5, rng)
    return np.append(engine.sweep(state, 1.0, 4, rng), state)


def run_elsewhere(names, folder, before="", **variables):
    """Compare ``names`` in another process with this one. Returns what that process warned of."""
    script, file = SCRIPT.format(before=before), folder / "states.pickle"
    command = [sys.executable, "-c", script, file, *names]
    result = subprocess.run(command, cwd=ROOT, env=os.environ | variables, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    for name, state in zip(names, pickle.loads(file.read_bytes()), strict=True):
        np.testing.assert_allclose(state, swept(name), rtol=1e-6, atol=1e-9, err_msg=name)
    return result.stderr


def test_sweeps_run_as_python_functions_for_a_debugger(tmp_path):
    names = ["threshold", "markov, covariates", "mixture", "smooth transition", "hierarchical", "horseshoe", "breaks"]
    names += ["country, common volatility", "gaps, conjugate", "episode"]
    assert run_elsewhere(names, tmp_path, NUMBA_DISABLE_JIT="1") == ""


@pytest.mark.long
@pytest.mark.parametrize("name", ["girf", pytest.param("threshold", marks=pytest.mark.slow)])
def test_a_numba_with_other_internals_falls_back_on_plain_njit(name, tmp_path):
    # Only numba's cache on disk uses this method, and the fallback keeps nothing there.
    hide = "from numba.core import caching; del caching.IndexDataCacheFile._open_for_write"
    # Without the optimiser the same code compiles in half the time.
    warned = run_elsewhere([name], tmp_path, hide, NUMBA_OPT="0")
    assert "cannot make full use of numba" in warned and "_open_for_write" in warned


def test_an_untested_numba_or_a_missing_internal_is_noticed(monkeypatch):
    from creditshocks.kernels import linking

    linking._require_known_internals()
    with monkeypatch.context() as patch:
        patch.setattr(linking, "LAST_NUMBA", (0, 61))
        with pytest.raises(ImportError, match="have not been tested"):
            linking._require_known_internals()
    monkeypatch.setitem(linking._OVERRIDDEN, codegen.JITCodeLibrary, ("_renamed",))
    with pytest.raises(ImportError, match="JITCodeLibrary has no _renamed"):
        linking._require_known_internals()


def test_the_package_asks_for_the_numbas_that_it_can_link():
    from creditshocks.kernels import linking

    (major, minor), last = linking.FIRST_NUMBA, linking.LAST_NUMBA
    required = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert f"numba>={major}.{minor},<{last[0]}.{last[1] + 1}" in required
