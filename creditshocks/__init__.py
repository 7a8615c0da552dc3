"""Bayesian regime and shock models of credit and the business cycle."""

import lazy_loader

from creditshocks import lazy, moved

__version__ = "0.1.0"

_public, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name in __all__:
        return _public(name)
    return lazy.submodules(__name__)(name)


moved.keep_old_paths()
