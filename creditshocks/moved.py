"""Keeps older programs working: a module that moved imports under its old path, and an argument under its old name."""

import functools
import importlib
import sys
from collections.abc import Callable
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, TypeVar, cast

from creditshocks.errors import SpecificationError
from creditshocks.lazy import submodules

Function = TypeVar("Function", bound=Callable[..., object])

_BACKTEST_MODULES = ("backtest", "equal_accuracy", "future_scores", "refits", "scores", "skewed_t", "yardsticks")
MOVED = {
    "assessment.report": "diagnostics.report",
    "inference.regime_fit": "inference.fits.regime",
    "inference.hidden_fit": "inference.fits.hidden",
    "models.global_var.fit": "inference.fits.global_var",
    "studies.comparison": "diagnostics.comparison",
    **{f"diagnostics.record.{name}": f"diagnostics.backtest.{name}" for name in _BACKTEST_MODULES},
    **{f"note.{name}": f"report.{name}" for name in ("blocks", "page", "sections")},
}
# Packages that now exist only to hold old paths.
_EMPTIED = ("assessment", "diagnostics.record", "note")


class _OldPaths(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        package, _dot, old = name.partition(".")
        if package == "creditshocks" and (old in MOVED or old in _EMPTIED):
            return ModuleSpec(name, self, is_package=old not in MOVED)
        return None

    def exec_module(self, module: ModuleType) -> None:
        if new := MOVED.get(module.__name__.removeprefix("creditshocks.")):
            sys.modules[module.__name__] = importlib.import_module(f"creditshocks.{new}")
        else:
            vars(module)["__getattr__"] = submodules(module.__name__)


def keep_old_paths() -> None:
    sys.meta_path.append(_OldPaths())


def formerly(**spellings: str) -> Callable[[Function], Function]:
    """Let a function or a class take each named argument by its older spelling too, which its signature leaves out."""

    def decorate(target: Any) -> Any:
        function = cast(Any, target).__init__ if isinstance(target, type) else target

        @functools.wraps(function)
        def respelt(*arguments: object, **options: object) -> object:
            for new, old in spellings.items():
                if old in options and new in options:
                    raise SpecificationError(f"`{old}` is the older spelling of `{new}`. Pass only `{new}`.")
                if old in options:
                    options[new] = options.pop(old)
            return function(*arguments, **options)

        vars(respelt)["spellings"] = spellings
        if function is target:
            return respelt
        target.__init__ = respelt
        return target

    return cast(Callable[[Function], Function], decorate)
