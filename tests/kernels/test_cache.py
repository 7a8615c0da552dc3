"""Compiled kernels outlive the process, also in a read-only install, but neither an upgrade nor damage."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import creditshocks

# Each starts several interpreters, which compile into an empty cache.
pytestmark = pytest.mark.long

SCRIPT = """
import numpy as np
from creditshocks.kernels.algebra.linalg import cholesky
assert cholesky(np.eye(60), 60)
print(sum(cholesky.entry.stats.cache_hits.values()))
"""


@pytest.fixture
def package(tmp_path):
    package, source = tmp_path / "creditshocks", Path(creditshocks.__file__).parent
    shutil.copytree(source / "kernels", package / "kernels", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("arrays.py", "progress.py"):
        shutil.copy(source / name, package)
    (package / "__init__.py").touch()
    return package


def run(script, package, **variables):
    environment = os.environ | {"PYTHONPATH": str(package.parent), "NUMBA_CACHE_DIR": "", **variables}
    return subprocess.check_output([sys.executable, "-c", script], cwd=package.parent, env=environment, text=True)


HEAD = "from creditshocks.kernels.compiling import inlined, kernel\n"


@pytest.mark.parametrize("kind", ["kernel", "inlined"])
def test_a_change_in_a_called_kernel_reaches_its_callers(package, kind):
    (package / "kernels" / "outer.py").write_text(f"{HEAD}from .inner import inner\nouter = kernel(lambda: inner())")
    script = "from creditshocks.kernels.outer import outer; print(outer(), sum(outer.entry.stats.cache_hits.values()))"
    for value in (1, 20):
        (package / "kernels" / "inner.py").write_text(f"{HEAD}@{kind}\ndef inner(): return {value}")
        assert [run(script, package), run(script, package)] == [f"{value} 0\n", f"{value} 1\n"]


def test_the_process_that_compiles_draws_what_later_ones_do(tmp_path):
    script = (
        "import creditshocks as cs, numpy as np; engine = cs.VAR(cs.datasets.us_credit(), 2).engine\n"
        "rng = np.random.default_rng(1); state = engine.start(0.5, rng); engine.sweep(state, 1.0, 50, rng)\n"
        "print(state.tobytes().hex())"
    )
    source = Path(creditshocks.__file__).parent
    assert run(script, source, NUMBA_CACHE_DIR=str(tmp_path)) == run(script, source, NUMBA_CACHE_DIR=str(tmp_path))
    compiled = " ".join(path.name for path in tmp_path.rglob("*.nbc"))
    assert "update_normal_gamma" in compiled and not re.search("horseshoe|ssvs|conjugate", compiled)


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
def test_a_read_only_install(tmp_path, package, home, hits):
    # A file in a folder's place stops even the superuser from writing there.
    for path in (package / "kernels" / "__pycache__", tmp_path / "file"):
        path.touch()
    assert [int(run(SCRIPT, package, XDG_CACHE_HOME=str(tmp_path / home))) for _ in hits] == hits


HITS = "from creditshocks.kernels.outer import outer; print(outer(), sum(outer.entry.stats.cache_hits.values()))"
# Each kernel's file is spoilt in its own way.
DAMAGE = {
    "empty": lambda content: b"",
    "header_only": lambda content: content[:32],
    "truncated": lambda content: content[: len(content) // 2],
    "zeroed": lambda content: content[:-2000] + bytes(2000),
    "one_bit": lambda content: content.replace(b"\x7fELF", b"\x7eELF") if b"ELF" in content else content[:-1] + b"/",
    "garbage": lambda content: content[:32] + b"not a pickle",
}


def test_a_damaged_file_is_compiled_again_and_replaced(package):
    names = [*DAMAGE, "whole"]
    kernels = [f"@kernel\ndef {name}(): return {value}\n" for value, name in enumerate(names)]
    (package / "kernels" / "outer.py").write_text(HEAD + "".join(kernels))
    script = (
        f"from creditshocks.kernels import outer; every = [getattr(outer, name) for name in {names}]\n"
        "print([own() for own in every], [sum(own.entry.stats.cache_hits.values()) for own in every])"
    )
    run(script, package)
    for name, damage in DAMAGE.items():
        (path,) = package.rglob(f"outer.{name}-*.nbc")
        path.write_bytes(damage(path.read_bytes()))
    assert run(script, package) == "[0, 1, 2, 3, 4, 5, 6] [0, 0, 0, 0, 0, 0, 1]\n"
    assert run(script, package) == "[0, 1, 2, 3, 4, 5, 6] [1, 1, 1, 1, 1, 1, 1]\n"


# Modes do not bind the superuser, for whom an audit hook refuses what a read-only mount would.
READ_ONLY = """
import errno, os, sys
def refuse(event, arguments):
    writes = event == "os.mkdir" or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR))
    if writes and str(arguments[0]).startswith(os.environ["READ_ONLY"]):
        raise OSError(errno.EROFS, "Read-only file system")
sys.addaudithook(refuse)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="moves the user's cache by XDG_CACHE_HOME")
def test_a_read_only_install_uses_what_was_compiled_ahead(tmp_path, package):
    def hits(read_only, **variables):
        return run(READ_ONLY + HITS, package, READ_ONLY=str(read_only), XDG_CACHE_HOME=str(home), **variables)

    home, chosen = tmp_path / "home", str(tmp_path / "chosen")
    (package / "kernels" / "outer.py").write_text(f"{HEAD}outer = kernel(lambda: 7)")
    assert run(HITS, package) == "7 0\n"
    assert [hits(package), hits(tmp_path), hits(package, NUMBA_CACHE_DIR=chosen)] == ["7 1\n"] * 3
    # What is damaged there cannot be replaced, so it is kept elsewhere, and found even once that is read-only too.
    (path,) = tmp_path.rglob("*.nbc")
    path.write_bytes(path.read_bytes()[:100])
    assert [hits(package, NUMBA_CACHE_DIR=chosen), hits(tmp_path, NUMBA_CACHE_DIR=chosen)] == ["7 0\n", "7 1\n"]


@pytest.mark.skipif(sys.platform == "win32", reason="limits the size of files")
def test_a_full_disk_leaves_no_file_in_the_cache(package):
    (package / "kernels" / "outer.py").write_text(f"{HEAD}outer = kernel(lambda: 7)")
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))\n"
    assert run(limit + HITS, package, PYTHONDONTWRITEBYTECODE="1") == "7 0\n"
    assert not list(package.rglob("*.nbc*"))


def test_the_bar_says_that_it_is_compiling_only_when_it_is(package):
    (package / "kernels" / "outer.py").write_text(f"{HEAD}outer = kernel(lambda: 1)")
    script = (
        "import sys; from creditshocks import progress; from creditshocks.kernels.outer import outer\n"
        "sys.stderr = sys.stdout\n"
        "with progress.compiling_bar(True): outer()"
    )
    assert "Compiling, which happens only once" in run(script, package)
    assert run(script, package) == ""


USES = """
import creditshocks as cs
data = cs.datasets.us_credit()
for model in (
    cs.VAR(data, 4, volatility=cs.volatility.Stochastic(outliers=True)),
    cs.ThresholdVAR(data, 2, threshold_variable="spread"),
    cs.MarkovSwitchingVAR(data, 2, prior=cs.priors.Minnesota()),
    cs.MixtureVAR(data, 2),
    cs.SmoothTransitionVAR(data, 2),
):
    fit = model.fit(20, tune=100, random_seed=1)
    fit.forecast(4)
    fit.identify().girf(4, paths=4)
"""


@pytest.mark.slow
def test_nothing_compiles_after_the_command(tmp_path):
    source = Path(creditshocks.__file__).parent
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-m", "creditshocks", "compile"], cwd=source.parent, env=environment, check=True)
    compiled = set(tmp_path.rglob("*.nbc"))
    run(USES, source, NUMBA_CACHE_DIR=str(tmp_path))
    assert compiled and set(tmp_path.rglob("*.nbc")) == compiled
