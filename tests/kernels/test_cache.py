"""Compiled kernels outlive the process, also where the package's folder cannot be written, but not an upgrade."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import creditshocks

SCRIPT = """
import numpy as np
from creditshocks.kernels.algebra.linalg import cholesky
assert cholesky(np.eye(60), 60)
print(sum(cholesky.stats.cache_hits.values()))
"""


@pytest.fixture
def package(tmp_path):
    package, source = tmp_path / "creditshocks", Path(creditshocks.__file__).parent
    shutil.copytree(source / "kernels", package / "kernels", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(source / "arrays.py", package)
    (package / "__init__.py").touch()
    return package


def run(script, package, **variables):
    environment = os.environ | {"PYTHONPATH": str(package.parent), "NUMBA_CACHE_DIR": "", **variables}
    return subprocess.check_output([sys.executable, "-c", script], cwd=package.parent, env=environment, text=True)


def test_a_change_in_a_called_kernel_reaches_its_callers(package):
    head = "from creditshocks.kernels.compiling import kernel\n"
    (package / "kernels" / "outer.py").write_text(f"{head}from .inner import inner\nouter = kernel(lambda: inner())")
    script = "from creditshocks.kernels.outer import outer; print(outer(), sum(outer.stats.cache_hits.values()))"
    for value in (1, 20):
        (package / "kernels" / "inner.py").write_text(f"{head}inner = kernel(lambda: {value})")
        assert [run(script, package), run(script, package)] == [f"{value} 0\n", f"{value} 1\n"]


@pytest.mark.long
def test_a_kernel_runs_its_own_copy_of_those_that_it_calls(package):
    """A shared copy would be the first one loaded, which differs between the first run and those from the cache."""
    script = (
        "import numpy as np; from creditshocks.kernels.algebra.linalg import is_stable; is_stable(np.eye(2))\n"
        "print(is_stable.inspect_llvm(is_stable.signatures[0]))"
    )
    code = run(script, package)
    assert "define internal" in code and "define linkonce_odr" not in code


def test_a_cache_that_names_a_module_which_has_moved_is_passed_over(package):
    kernels = package / "kernels"
    (kernels / "outer.py").write_text("from .compiling import kernel\nfirst = kernel(lambda pair: pair.a)")
    for name in ("old", "new"):
        (kernels / f"{name}.py").write_text("from typing import NamedTuple\nclass Pair(NamedTuple): a: int")
        script = f"from creditshocks.kernels import outer, {name}; print(outer.first({name}.Pair(3)))"
        assert run(script, package) == "3\n"
        (kernels / f"{name}.py").unlink()


@pytest.mark.skipif(sys.platform != "linux", reason="moves the user's cache by XDG_CACHE_HOME")
@pytest.mark.parametrize(("home", "hits"), [("cache", [0, 1]), ("file/cache", [0])], ids=["user cache", "no cache"])
@pytest.mark.long
def test_a_read_only_install(tmp_path, package, home, hits):
    # A file in a folder's place stops even the superuser from writing there.
    for path in (package / "kernels" / "__pycache__", tmp_path / "file"):
        path.touch()
    assert [int(run(SCRIPT, package, XDG_CACHE_HOME=str(tmp_path / home))) for _ in hits] == hits
