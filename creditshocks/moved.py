"""Modules that a release documented under another path. The old path imports the same module."""

import importlib
import sys
from types import ModuleType

MOVED = {
    "assessment.report": "diagnostics.report",
    "inference.regime_fit": "inference.fits.regime",
    "inference.hidden_fit": "inference.fits.hidden",
    "models.global_var.fit": "inference.fits.global_var",
    "studies.comparison": "diagnostics.comparison",
}


def keep_old_paths() -> None:
    """Register each old path, as a module and as an attribute of its package."""
    modules = {"assessment": ModuleType("creditshocks.assessment")}
    modules |= {old: importlib.import_module(f"creditshocks.{new}") for old, new in MOVED.items()}
    for old, module in modules.items():
        package, _, name = f"creditshocks.{old}".rpartition(".")
        sys.modules[f"creditshocks.{old}"] = module
        setattr(sys.modules[package], name, module)
