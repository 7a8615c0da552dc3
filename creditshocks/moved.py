"""Modules that a release documented under another path. The old path imports the same module."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

from creditshocks.lazy import submodules

MOVED = {
    "assessment.report": "diagnostics.report",
    "inference.regime_fit": "inference.fits.regime",
    "inference.hidden_fit": "inference.fits.hidden",
    "models.global_var.fit": "inference.fits.global_var",
    "studies.comparison": "diagnostics.comparison",
}


class _OldPaths(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        package, _dot, old = name.partition(".")
        if package == "creditshocks" and (old in MOVED or old == "assessment"):
            return ModuleSpec(name, self, is_package=old not in MOVED)
        return None

    def exec_module(self, module: ModuleType) -> None:
        if new := MOVED.get(module.__name__.partition(".")[2]):
            sys.modules[module.__name__] = importlib.import_module(f"creditshocks.{new}")
        else:
            vars(module)["__getattr__"] = submodules(module.__name__)


def keep_old_paths() -> None:
    sys.meta_path.append(_OldPaths())
